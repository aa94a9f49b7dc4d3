"""The figure of docs/benchmarks.md."""

from matplotlib.figure import Figure

STYLES = {"seisfill": ("#0072b2", "o"), "PyLops": ("#d55e00", "s"), "pydrr": ("#009e73", "^")}


def accuracy_against_time(rows):
    names = list(dict.fromkeys(row["data"] for row in rows))
    figure = Figure(figsize=(3.1 * max(len(names), 2), 3.8), layout="constrained")
    panels, legend = figure.subplots(1, len(names), squeeze=False)[0], {}
    for axes, name in zip(panels, names, strict=True):
        for row in (row for row in rows if row["data"] == name):
            colour, marker = STYLES[row["tool"]]
            place = (row["seconds"], row["snr"])
            legend[row["tool"]] = axes.scatter(*place, color=colour, marker=marker, zorder=3)
            if row["tool"] == "seisfill":
                label = row["setting"].removeprefix("method ")
                axes.annotate(
                    label, place, (0, 6), textcoords="offset points", ha="center", fontsize=8
                )
        axes.set(title=name, xscale="log", xlim=(0.2, 1000), xlabel="Time on one thread (s)")
        axes.margins(y=0.15)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("SNR on the removed traces (dB)")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return figure
