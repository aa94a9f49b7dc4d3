"""Filling the page's template."""

import base64
import json
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from seisfill import __version__
from seisfill.estimators.base import Learnt
from seisfill.report import figures
from seisfill.report.views import Pool, Views
from seisfill.snr import energy
from seisfill.survey import Survey
from seisfill.validation.cautions import DOUBTFUL_DB, NOTHING_DB
from seisfill.validation.forecast import Forecast
from seisfill.validation.quality import Quality

_GOOD_DB = 20.0
_MOST_JSON = 1_000_000  # characters; past it the longest lists are left to --json


def render(
    survey: Survey,
    forecast: Forecast,
    quality: Quality,
    learnt: Learnt,
    fill: Callable[[np.ndarray], np.ndarray],
    output: Path,
    command: str,
) -> str:
    """The pictures are of the first component. `fill` gives ascending rows of the plan."""
    plan, part, unit = survey.plan, survey.parts[0], survey.unit
    new = part.rows[~plan.recorded[part.rows]]

    def read(rows: np.ndarray) -> np.ndarray:
        rows, place = np.unique(new[rows], return_inverse=True)
        return fill(rows)[place] if len(rows) else np.zeros((0, survey.sample_count))

    views = Views(part.recorded, Pool(plan.positions[new], read))
    shares = np.cumsum([row["energy_share"] for row in quality.frequencies])
    highest = quality.frequencies[np.count_nonzero(shares[:-1] < 0.9999)]["hz"]
    drawn = {
        "map": figures.error_map(views, forecast, learnt.screened, unit),
        "coverage": figures.coverage(views, unit),
        "section": figures.sections(views, unit),
        "fk": figures.fk_spectra(views, survey.dt, highest, unit),
        "slice": not (views.ensemble and views.is_line) and figures.time_slices(views, unit),
        "curves": quality.expected_snr is not None and figures.curves(quality, highest, unit),
        "blind": forecast.evidence.gathers and figures.blind_panels(forecast.evidence),
    }
    numbers = quality.to_dict()
    for key in ("source_snr", "frequencies"):
        if len(json.dumps(numbers[key])) > _MOST_JSON:
            del numbers[key]
    loader = PackageLoader("seisfill", "report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return environment.get_template("page.html").render(
        version=__version__,
        command=command,
        output=output.name,
        survey=survey,
        quality=quality,
        numbers=numbers,
        verdict=list(_verdict(quality, forecast, highest, unit)),
        screened=learnt.screened[:100].coordinates().tolist() if learnt.screened else [],
        pictures={name: _embedded(figure) for name, figure in drawn.items() if figure},
    )


def _embedded(figure: Figure) -> str:
    kind, image = "jpeg" if figure.axes[0].images else "png", BytesIO()
    figure.savefig(image, format=kind, dpi=110, pil_kwargs={"quality": 85})
    return f"data:image/{kind};base64," + base64.b64encode(image.getvalue()).decode()


def _verdict(quality: Quality, forecast: Forecast, highest: float, unit: str) -> Iterator[str]:
    """How good, then where not."""
    expected, median = quality.expected_snr, quality.median_trace_snr
    if expected is None or median is None:
        yield "Unchecked: no blind traces stand behind this result."
        return
    worse = min(expected, median)
    grade = "Good" if worse >= _GOOD_DB else "Fair" if worse >= DOUBTFUL_DB else "Rough"
    grade = "Not usable" if max(expected, median) < NOTHING_DB else grade
    error = float(f"{10 ** (2 - min(expected, 80) / 20):.2g}")
    yield f"{grade}: expect an error of about {error:g} % in rms amplitude."
    # Ahead of the first breaks there is only noise, which is no fault of the result.
    blind = forecast.evidence.blind
    so_far = energy(blind.samples, axis=0).cumsum()
    onset = forecast.evidence.times[np.searchsorted(so_far, 0.01 * so_far[-1])]
    for words, rows, start in (
        ("from {:.3g} to {:.3g} s", quality.times, onset),
        ("at offsets of {:,.0f} to {:,.0f} " + unit, quality.offsets, 0),
    ):
        table = np.array([list(row.values())[:3] for row in rows], float)
        if len(table := table[np.isfinite(table[:, 2]) & (table[:, 1] > start)]) > 1:
            *span, snr = table[table[:, 2].argmin()]
            yield f"Weakest {words.format(*span)}: {snr:z.1f} dB."
    if np.isfinite(forecast.snr).any():
        yield f"One new trace in ten is below {np.nanquantile(forecast.snr, 0.1):.1f} dB."
    good = [row["hz"] for row in quality.frequencies if (row["expected_snr"] or 0) > 3]
    if good and (top := min(good[-1], highest)) > 1.5 * good[0]:
        yield f"The useful band, where the SNR passes 3 dB, is {good[0]:.0f} to {top:.0f} Hz."
