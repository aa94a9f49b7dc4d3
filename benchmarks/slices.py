"""The grid methods: on whole lines, and on single slices of the paper's size beside the dense
forms and the floor."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.dense import algorithm_2
from benchmarks.measuring import command, in_fresh_process, outside, timed
from benchmarks.peers import load, on_grid
from seisfill import complete_slice
from seisfill.geometry.sampling import keep_stations
from seisfill.lowrank.matricization import matricize
from seisfill.snr import decibels, energy, snr
from seisfill.synthetic.survey import SyntheticSurvey

SETTINGS = {
    "primal-dual": {"method": "primal-dual"},
    "primal-dual, fastest": {
        "method": "primal-dual",
        "subproblem": "closed-form",
        "grow_rank": True,
    },
    "primal-dual+smooth": {"method": "primal-dual+smooth"},
    "lr-bpdn": {"method": "lr-bpdn"},
    "kriging": {"method": "kriging"},
    "low-rank": {"method": "low-rank"},
    "auto": {"method": "auto"},
}
SWEEPS, DENSE_ITERATIONS = 15, 10
INNER_ITERATIONS, SAME_SNR = (20, 30, 40, 50, 60, 70, 85, 100, 150, 200), 0.2

# The runs on whole lines: the data, the method and its flags.
LINE_RUNS = (
    ("compass", "primal-dual", "--rank=16"),
    ("compass", "primal-dual+weighted", "--rank=16"),
    ("soda-lakes", "primal-dual"),
)
BANDS_HZ = ((0, 5), (5, 10), (10, 15), (15, 25), (25, 35), (35, 50), (50, 100), (100, 500))


def measure_lines(runs=LINE_RUNS):
    """Run the command on one worker. The version whose src folder `SEISFILL_TEST_BASELINE` names
    runs `primal-dual` on soda-lakes too."""
    baseline = outside("SEISFILL_TEST_BASELINE")
    for name, method, *flags in runs if outside("SEISFILL_TEST_DATA") else ():
        yield {"data": name, "method": method, **_fill_line(name, method, flags)}
        if baseline and (name, method) == ("soda-lakes", "primal-dual"):
            row = _fill_line(name, method, flags, baseline)
            yield {"data": name, "method": f"{method}, baseline", **row}


def _fill_line(name, method, flags, source=None):
    """Return the cost, and the SNR of the removed traces: in all, and band by band."""
    truth, _, removed, dt = load(name)
    with TemporaryDirectory() as scratch:
        files = outside("SEISFILL_TEST_DATA") / f"lines/{name}-sparse.sgy", Path(scratch, "out.sgy")
        flags = [f"--method={method}", "--jobs=1", *flags]
        _, cost = command("interpolate", *files, *flags, source=source)
        truth, made = truth[removed], on_grid(files[1])[0][removed]
    signal, error = (energy(np.fft.rfft(part), axis=0) for part in (truth, truth - made))
    hertz, row = np.fft.rfftfreq(truth.shape[1], dt), {"snr": snr(truth, made), **cost}
    for low, high in BANDS_HZ:
        if (band := (hertz >= low) & (hertz < high)).any():
            row[f"snr_{low}_{high}_hz"] = float(decibels(signal[band].sum(), error[band].sum()))
    return row


def measure():
    """Run every method on .npz files of `truth`, `observed`, `mask`, `rank` and `eta`."""
    with TemporaryDirectory() as scratch:
        for path in _slices(Path(scratch)):
            for name in SETTINGS:
                yield {"data": path.stem, "method": name, **in_fresh_process(_solve, path, name)}
            for name in ("primal-dual", "primal-dual+smooth") if path.stem == "full-20" else ():
                row = in_fresh_process(_solve_with_empty_lines, path, name)
                yield {"data": f"{path.stem}, empty lines", "method": name, **row}


def measure_kernels():
    with TemporaryDirectory() as scratch:
        path = max(_slices(Path(scratch)), key=lambda path: np.load(path)["rank"])
        reduced = in_fresh_process(_primal_dual, path)
        rows = {
            "floor": in_fresh_process(_floor, path),
            "primal-dual, fastest": in_fresh_process(_fastest, path),
            "primal-dual": reduced,
            "primal-dual, dense": in_fresh_process(
                _dense_primal_dual, path, reduced["inner_iterations"]
            ),
        }
    for work, row in rows.items():
        dense = rows.get(f"{work}, dense")
        ratios = {"times_floor": row["seconds"] / rows["floor"]["seconds"]}
        if dense:
            ratios["faster_than_dense"] = dense["seconds"] / row["seconds"]
        yield {"data": path.stem, "work": work, **row, **ratios}


def _slices(scratch):
    if folder := outside("SEISFILL_TEST_SLICES"):
        return sorted(folder.glob("*.npz"))
    truth, mask = SyntheticSurvey().signal(70), keep_stations((40, 40), 0.8)
    path = scratch / "synthetic-70.npz"
    np.savez(
        path, truth=truth, observed=truth * mask[..., None, None], mask=mask, rank=100, eta=0.03
    )
    return [path]


def _solve(path, name, emptied=(), **extra):
    warnings.simplefilter("ignore")
    case, options = np.load(path), SETTINGS[name] | extra
    if options["method"] not in ("kriging", "low-rank", "auto"):
        options |= {"rank": int(case["rank"]), "eta": float(case["eta"])}
    mask = case["mask"]
    for line in emptied:
        mask[line] = False
    result, seconds = timed(complete_slice, case["observed"], mask, **options)
    found = snr(case["truth"][~mask], result.to_array()[~mask])
    return {"seconds": seconds, "snr": found, "expected_snr": result.expected_snr}


def _solve_with_empty_lines(path, name):
    return _solve(path, name, emptied=(np.s_[17], np.s_[:, 9]))


def _floor(path):
    """Two passes over the observed data for each sweep, at the best matrix-product rate seen."""
    case = np.load(path)
    square = np.ones((2000, 2000), np.complex64)
    rate = len(square) ** 3 / min(timed(np.matmul, square, square)[1] for _ in range(3))
    observed = case["mask"].sum() * case["truth"][0, 0].size
    return {"seconds": float(2 * SWEEPS * observed * case["rank"] / rate)}


def _dense_problem(case):
    layout = matricize(None, case["observed"].shape)
    data = layout.to_matrix(case["observed"])
    mask = layout.to_matrix(np.broadcast_to(case["mask"][..., None, None], case["observed"].shape))
    return data / float(energy(data)) ** 0.5, mask


def _dense_primal_dual(path, inner_iterations):
    """Its iterations all cost the same, so some are timed and the rest counted."""
    case = np.load(path)
    data, mask = _dense_problem(case)
    factor = np.random.default_rng(0).standard_normal((len(data), 2 * case["rank"]), np.float32)
    factor = factor.view(np.complex64)
    few, more = (
        timed(algorithm_2, data, mask, factor, factor, 0.03, n)[1]
        for n in (2, 2 + DENSE_ITERATIONS)
    )
    return {"seconds": (more - few) / DENSE_ITERATIONS * 2 * SWEEPS * inner_iterations}


def _primal_dual(path):
    """At the fewest inner iterations that give the SNR of exactly solved subproblems."""
    exact = _solve(path, "primal-dual", sweeps=SWEEPS, subproblem="closed-form")["snr"]
    for count in INNER_ITERATIONS:
        row = _solve(path, "primal-dual", sweeps=SWEEPS, inner_iterations=count)
        if row["snr"] >= exact - SAME_SNR:
            break
    return {**row, "inner_iterations": count}


def _fastest(path):
    """The best of three, as the floor's rate is."""
    runs = [_solve(path, "primal-dual, fastest") for _ in range(3)]
    return {**min(runs, key=lambda run: run["seconds"]), "first_seconds": runs[0]["seconds"]}
