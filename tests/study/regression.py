"""Compare two toy studies, their numbers and their images, with those in reference/.

One is the main study of config/ci.yaml. The other is a sweep over what that leaves out: a 2D line
as well as a survey, and missing receivers. To renew the references after an intended change, run
`make references`.
"""

import re
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from matplotlib.testing.compare import compare_images, save_diff_image
from matplotlib.testing.exceptions import ImageComparisonFailure
from PIL import Image

from seisfill.study.claims import claims_table
from seisfill.study.figures import curves
from seisfill.study.figures.style import save_plot
from seisfill.study.figures.sweep import sweep
from seisfill.synthetic.survey import SyntheticSurvey

from .harness import CI_CONFIG, ROOT, snakemake, write_yaml

REFERENCE = Path(__file__).with_name("reference")
FAILURES = ROOT / "results" / "regression-failures"

TABLES = ("gather-scores", "masks", "race", "race-finishes", "ranks", "variants")
SNR_TOLERANCE_DB = 0.05
TOLERANCE = 0.002  # of the largest value in a column
# Rounding may move the end of an inner solve.
COUNTS, COUNT_TOLERANCE = ("operator_calls", "passes"), 0.15
IMAGE_TOLERANCE = 0.5  # RMS, in levels of 255
SHRINK = 4  # which also blurs away the finer points of font rendering
_NUMBER = re.compile(r"-?\d[\d,]*\.?\d*")

_STOPPED_EARLY = {"iterations": 30, "dtype": "complex128"}  # for the reason in config/ci.yaml
SWEEP = {
    "data": {"read": {"dt": 0.004}},
    "band": [8, 24],
    "sampling": {"sources_removed": 0.4},
    "rank": {"fixed": 3},
    "options": {
        "primal-dual": {"sweeps": 14},
        "primal-dual+weighted": {"sweeps": 14},
        "lr-bpdn": _STOPPED_EARLY,
        "lr-bpdn-published": _STOPPED_EARLY,
    },
    "sweep": {
        "vary": {"sampling.receivers_removed": [0, 0.3], "data.file": ["line.npy", "survey.npy"]},
        "seeds": [0],
        "frequencies": [16],
        "methods": ["primal-dual", "primal-dual+weighted", "lr-bpdn", "lr-bpdn-published"],
    },
}


def prepare_sweep(folder):
    """Write the sweep's data and its config to `folder`, and return the config's path."""
    line = SyntheticSurvey((24, 1), (24, 1), spacing=10.0, sample_count=128).shot_gathers()
    np.save(folder / "line.npy", line[:, 0, :, 0])
    np.save(folder / "survey.npy", SyntheticSurvey((8, 7), (5, 6), sample_count=128).shot_gathers())
    return write_yaml(folder / "sweep.yaml", SWEEP)


def run_studies(folder):
    for config in (CI_CONFIG, prepare_sweep(folder)):
        # Starting workers costs more than a toy's solves do, so jobs get none.
        printed = snakemake(folder, config, "--cores=2", "--max-threads=1")
        (folder / f"{config.stem}.txt").write_text(printed, encoding="utf-8")


def distil(results, folder):
    """Write to `folder` what is compared of the two finished studies."""
    folder.mkdir(parents=True)
    study, swept = results / "ci", results / "sweep"
    tables = [*(study / "tables" / f"{name}.csv" for name in TABLES), swept / "tables" / "runs.csv"]
    for path in [*results.glob("*/figures/*.csv"), *tables]:
        save_numbers(pd.read_csv(path), folder / path.name)
    with TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        histories = _untimed(study / "figures" / "10-convergence.csv", "passes", scratch)
        _claims(study, pd.read_csv(histories)).to_csv(folder / "claims.csv", index=False)
        redrawn = _timed_figures(study, swept, histories, scratch)
        for path in results.glob("*/figures/*.png"):
            drawn = path
            if path.stem in redrawn:
                drawn = scratch / "new.png"
                save_plot(redrawn[path.stem], drawn, scratch / "new.pdf", scratch / "new.csv")
            shrink(drawn, folder / path.name)
    return folder


def save_numbers(table, path):
    table.drop(columns="seconds", errors="ignore").to_csv(path, index=False, float_format="%.5g")


def _untimed(path, stand_in, scratch):
    """Copy a table, with a column that does not vary from run to run in place of its timings."""
    table = pd.read_csv(path)
    table.assign(seconds=table[stand_in]).to_csv(scratch / path.name, index=False)
    return scratch / path.name


def _timed_figures(study, swept, histories, scratch):
    scores = _untimed(study / "tables" / "scores.csv", "passes", scratch)
    further = _untimed(study / "figures" / "12-further-methods.csv", "frequency", scratch)
    runs = _untimed(swept / "tables" / "runs.csv", "passes", scratch)
    return {
        "07-snr-and-time": partial(curves.snr_and_time, [histories], scores),
        "10-convergence": partial(curves.convergence, [histories], eta=0.03),
        "12-further-methods": partial(curves.further_methods, [further], eta=0.01),
        "sweep": partial(sweep, runs, list(SWEEP["sweep"]["vary"])),
    }


def _claims(study, histories):
    """Take the study's own claims, but judge those about time again on the untimed histories."""
    claims = pd.read_csv(study / "tables" / "claims.csv").drop(columns="differs_at_the_papers_size")
    untimed = claims_table(
        singular_values=pd.read_csv(study / "work" / "singular-values.csv"),
        variants=pd.read_csv(study / "tables" / "variants.csv"),
        rank_scan=pd.read_csv(study / "figures" / "09-rank-scan.csv"),
        histories=histories,
    )
    is_timed = claims.claim.str.contains("as fast|time")
    claims.loc[is_timed] = untimed.loc[is_timed, claims.columns]
    return claims


def shrink(source, target):
    with Image.open(source) as image:
        image.convert("RGB").reduce(SHRINK).save(target, optimize=True)


def differences(distilled, failures):
    """A line for each file that departs from its reference. The evidence goes to `failures`."""
    shutil.rmtree(failures, ignore_errors=True)
    found = []
    for name in sorted(
        {path.name for folder in (REFERENCE, distilled) for path in folder.iterdir()}
    ):
        expected, actual = REFERENCE / name, distilled / name
        if not (expected.exists() and actual.exists()):
            found.append(f"{name}: only in the {'references' if expected.exists() else 'results'}")
            continue
        compare = _images if actual.suffix == ".png" else table_difference
        if problem := compare(expected, actual):
            found.append(f"{name}: {problem}")
            failures.mkdir(parents=True, exist_ok=True)
            _leave_evidence(actual, failures)
    return found


def _leave_evidence(actual, failures):
    """The file, and a diff image of its figure even if only the numbers are out of tolerance."""
    shutil.copy(actual, failures)
    image = actual.with_suffix(".png")
    if image.exists() and (REFERENCE / image.name).exists():
        diff = failures / f"{image.stem}-failed-diff.png"
        with suppress(ImageComparisonFailure):  # images of different sizes have no diff
            save_diff_image(str(REFERENCE / image.name), str(image), str(diff))


def _images(expected, actual):
    try:
        result = compare_images(str(expected), str(actual), IMAGE_TOLERANCE, in_decorator=True)
    except ImageComparisonFailure as error:
        return str(error)
    if result:
        Path(result["diff"]).unlink()
    return result and f"the images differ by {result['rms']:.2f} levels RMS"


def table_difference(expected, actual):
    """Say where a CSV file first departs from its reference, if it does."""
    expected, actual = pd.read_csv(expected), pd.read_csv(actual)
    if list(expected) != list(actual) or len(expected) != len(actual):
        return "the rows or columns differ"
    for column, values in expected.items():
        if column in COUNTS:
            same = np.isclose(actual[column], values, rtol=COUNT_TOLERANCE, equal_nan=True)
        elif column == "measurement":
            same = np.array([*map(_same_sentence, actual[column], values)])
        elif pd.api.types.is_float_dtype(values):
            allowed = SNR_TOLERANCE_DB if "snr" in column else TOLERANCE * values.abs().max()
            same = np.isclose(actual[column], values, rtol=0, atol=allowed, equal_nan=True)
        else:
            same = (actual[column].fillna("") == values.fillna("")).to_numpy()
        if not same.all():
            row = same.argmin()
            return f"{column} is {actual[column][row]} in row {row + 1}, not {values[row]}"
    return None


def _same_sentence(*sentences):
    """Whether the words agree, and the numbers do but for rounding."""
    words = [_NUMBER.sub("", str(text)) for text in sentences]
    numbers = [[float(n.replace(",", "")) for n in _NUMBER.findall(str(t))] for t in sentences]
    return words[0] == words[1] and np.allclose(*numbers, rtol=0.02, atol=0.11)


def renew():
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run_studies(folder)
        distilled = distil(folder / "results", folder / "distilled")
        shutil.rmtree(REFERENCE, ignore_errors=True)
        shutil.copytree(distilled, REFERENCE)
    print(f"Renewed {REFERENCE.relative_to(ROOT)}. Look at the changes before committing them.")


if __name__ == "__main__":
    renew()
