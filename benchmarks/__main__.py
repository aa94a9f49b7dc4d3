"""Run the benchmarks: all of them, or those named on the command line."""

import compileall
import csv
import json
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import joblib
import matplotlib
from threadpoolctl import threadpool_info

import seisfill
from benchmarks import (
    field_stack,
    gathers,
    geology,
    peers,
    plots,
    regularisation,
    scale,
    slices,
    surveys,
    throughput,
)

FOLDER = Path("results/benchmarks")
TABLES = {
    "kernels": slices.measure_kernels,
    "slices": slices.measure,
    "grid-lines": slices.measure_lines,
    "lines": surveys.measure_lines,
    "surveys": surveys.measure,
    "geology": geology.measure_known,
    "faulted": geology.measure_faulted,
    "field-stack": field_stack.measure,
    "scale": scale.measure,
    "workers": scale.measure_workers,
    "throughput": throughput.measure,
    "gathers": gathers.measure,
    "peers": peers.measure,
    "slow-peers": peers.measure_slow,  # only when named
    "regularisation": regularisation.measure,
}


def main(names):
    if strange := [name for name in names if name not in TABLES]:
        sys.exit(f"There is no benchmark {strange[0]!r}. Choose from: {', '.join(TABLES)}.")
    FOLDER.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(seisfill.__path__[0], quiet=1)  # as installing it does
    scale.compile_kernels()
    machine = {
        "system": f"{platform.system()} {platform.machine()}",
        "cores": joblib.cpu_count(),
        "blas_kernel": threadpool_info()[0].get("architecture"),
        **{name: version(name) for name in ("seisfill", "numpy", "scipy", "pylops", "pydrr")},
    }
    (FOLDER / "machine.json").write_text(json.dumps(machine, indent=2) + "\n")
    for name in names or [name for name in TABLES if not name.startswith("slow")]:
        matplotlib.rcdefaults()  # importing PyLops enlarges the fonts
        rows = []
        for row in TABLES[name]():
            rows.append({key: _rounded(value) for key, value in row.items()})
            print(name, *(f"{k}={v}" for k, v in rows[-1].items() if v is not None), flush=True)
        with (FOLDER / f"{name}.csv").open("w", newline="") as stream:
            columns = dict.fromkeys(key for row in rows for key in row)
            writer = csv.DictWriter(stream, list(columns), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
        if name == "peers":
            matplotlib.rcdefaults()
            plots.accuracy_against_time(rows).savefig(FOLDER / "accuracy-against-time.png", dpi=110)


def _rounded(value):
    return round(value, 2) if isinstance(value, float) else value


if __name__ == "__main__":
    main(sys.argv[1:])
