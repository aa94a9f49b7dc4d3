"""Compare the figures of config/ci.yaml, numbers and images, with those in reference/.

To renew the references after an intended change, run `make references`.
"""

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

from seisfill.study.figures import curves
from seisfill.study.figures.style import save_plot

from .harness import CI_CONFIG, ROOT, snakemake

REFERENCE = Path(__file__).with_name("reference")
FAILURES = ROOT / "results" / "regression-failures"

TABLES = ("gather-scores", "race", "ranks", "variants")
SNR_TOLERANCE_DB = 0.05
TOLERANCE = 0.002  # of the largest value in a column
IMAGE_TOLERANCE = 0.5  # RMS, in levels of 255
SHRINK = 4  # which also blurs away the finer points of font rendering

# Figures that show timings are drawn again with a number that does not vary in their place.
TIMED = {
    "07-snr-and-time": (curves.snr_and_time, "frequency"),
    "10-convergence": (partial(curves.convergence, eta=0.03), "iteration"),
    "12-further-methods": (curves.further_methods, "frequency"),
}


def distil(study, folder):
    """Write to `folder` what is compared of a finished study."""
    folder.mkdir(parents=True)
    tables = [study / "tables" / f"{name}.csv" for name in TABLES]
    for path in [*study.glob("figures/*.csv"), *tables]:
        table = pd.read_csv(path).drop(columns=["seconds", "operator_calls"], errors="ignore")
        table.to_csv(folder / path.name, index=False, float_format="%.5g")
    for path in study.glob("figures/*.png"):
        with TemporaryDirectory() as scratch:
            drawn = _without_timings(path, Path(scratch)) if path.stem in TIMED else path
            shrink(drawn, folder / path.name)
    return folder


def shrink(source, target):
    with Image.open(source) as image:
        image.convert("RGB").reduce(SHRINK).save(target, optimize=True)


def _without_timings(path, scratch):
    draw, stand_in = TIMED[path.stem]
    table, numbers = pd.read_csv(path.with_suffix(".csv")), scratch / "numbers.csv"
    table.assign(seconds=table[stand_in]).to_csv(numbers, index=False)
    save_plot(partial(draw, numbers), *(scratch / f"new.{end}" for end in ("png", "pdf", "csv")))
    return scratch / "new.png"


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
        elif problem := (_images if actual.suffix == ".png" else _tables)(expected, actual):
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


def _tables(expected, actual):
    expected, actual = pd.read_csv(expected), pd.read_csv(actual)
    if list(expected) != list(actual) or len(expected) != len(actual):
        return "the rows or columns differ"
    for column, values in expected.items():
        if pd.api.types.is_float_dtype(values):
            allowed = SNR_TOLERANCE_DB if "snr" in column else TOLERANCE * values.abs().max()
            same = np.isclose(actual[column], values, rtol=0, atol=allowed, equal_nan=True)
        else:
            same = (actual[column] == values).to_numpy()
        if not same.all():
            row = same.argmin()
            return f"{column} is {actual[column][row]} in row {row + 1}, not {values[row]}"
    return None


def renew():
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        snakemake(folder, CI_CONFIG, "--cores=2", "--max-threads=1")
        distilled = distil(folder / "results" / "ci", folder / "distilled")
        shutil.rmtree(REFERENCE, ignore_errors=True)
        shutil.copytree(distilled, REFERENCE)
    print(f"Renewed {REFERENCE.relative_to(ROOT)}. Look at the changes before committing them.")


if __name__ == "__main__":
    renew()
