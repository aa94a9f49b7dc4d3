"""The figure of docs/benchmarks.md."""

from matplotlib.figure import Figure

COLOURS = {"seisfill": "#0072b2", "PyLops": "#d55e00", "pydrr": "#009e73"}
MARKERS = {"auto": "o", "kriging": "s", "primal-dual": "v", "fk": "P", "spatial": "X"}


def accuracy_against_time(rows):
    names = list(dict.fromkeys(row["data"] for row in rows))
    figure = Figure(figsize=(3.1 * max(len(names), 3), 3.8), layout="constrained")
    panels, legend = figure.subplots(1, len(names), squeeze=False)[0], {}
    for axes, name in zip(panels, names, strict=True):
        for row in (row for row in rows if row["data"] == name):
            kind = row["setting"].split(",")[0].split()[-1]
            label = f"{row['tool']} {kind}" if kind in MARKERS else row["tool"]
            style = {"edgecolor": COLOURS[row["tool"]], "marker": MARKERS.get(kind, "D"), "s": 55}
            legend[label] = axes.scatter(row["seconds"], row["snr"], facecolor="none", **style)
        axes.set(title=name, xscale="log", xlim=(0.5, 1000), xlabel="Time on one thread (s)")
        axes.margins(y=0.1)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("SNR on the removed traces (dB)")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    return figure
