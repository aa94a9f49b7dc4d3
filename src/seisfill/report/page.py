"""Filling the page's template."""

import base64
import json
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from seisfill import __version__
from seisfill.estimators.base import Learnt
from seisfill.report import curves, maps, panels
from seisfill.report.amplitudes import Amplitudes, Likes
from seisfill.report.midpoints import MidpointLine
from seisfill.report.pools import Pools, Reader
from seisfill.report.views import Views
from seisfill.snr import energy
from seisfill.summary import summary
from seisfill.survey import Survey
from seisfill.validation.cautions import DOUBTFUL_DB, recovered_nothing, stack_gains
from seisfill.validation.forecast import Forecast
from seisfill.validation.quality import Quality

_GOOD_DB, _USEFUL_DB = 20.0, 3.0
_MOST_JSON = 1_000_000  # characters; past it the longest lists are left to --json
_MOST_SCREENED = 100  # to list


def render(
    survey: Survey,
    rows: np.ndarray,
    read: Reader,
    forecast: Forecast,
    learnt: Learnt,
    quality: Quality,
    output: Path,
    command: str,
) -> str:
    """The report as HTML. It names files without their folders, since it is made to be passed on.

    The pictures are of the first component. `rows` are the rows of the plan that were made for it,
    and `read` gives the traces at ascending places among those.
    """
    shares = np.cumsum([row["energy_share"] for row in quality.frequencies])
    highest = quality.frequencies[np.count_nonzero(shares[:-1] < 0.9999)]["hz"]
    pools = Pools.of(survey, rows, read)
    figures = _figures(pools, forecast, learnt, quality, highest, survey.unit)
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
        inputs=[path.name for path in survey.paths],
        survey=survey,
        summary=summary(survey),
        quality=quality,
        numbers=numbers,
        verdict=_verdict(quality),
        remarks=list(_remarks(quality, forecast, highest, survey.unit)),
        screened=learnt.screened[:_MOST_SCREENED].coordinates().tolist() if learnt.screened else [],
        pictures={name: _embedded(figure) for name, figure in figures if figure},
    )


def _figures(
    pools: Pools, forecast: Forecast, learnt: Learnt, quality: Quality, highest: float, unit: str
) -> Iterator[tuple[str, Figure | None]]:
    """Each figure that this layout can have, by its name in the template."""
    evidence, likes = forecast.evidence, Likes(pools.before)
    views = Views(pools, evidence.dt)
    yield "map", maps.error_map(views, forecast, learnt.screened, unit)
    yield "coverage", maps.coverage(views, unit)
    yield "section", panels.sections(views, likes, unit)
    yield "fk", panels.fk_spectra(views, likes, highest, unit)
    if not (views.ensemble and views.is_line):
        yield "slice", panels.time_slices(views, likes, unit)
    if not views.ensemble:
        line = MidpointLine(views, evidence.stacks.moveout if evidence.stacks else None)
        yield "stack", panels.stacks(line, unit)
        yield "gathers", panels.midpoint_gathers(line, unit)
    if len(pools.made):
        amplitudes = Amplitudes.of(pools, likes)
        if len(amplitudes.ratios):
            yield "amplitudes", curves.amplitude_ratios(amplitudes, quality, views.bin_size, unit)
            yield "spectra", curves.spectra(amplitudes, len(pools.times), evidence.dt)
    if quality.expected_snr is not None:
        yield "curves", curves.verdict_curves(quality, highest, unit)
    if evidence.gathers:
        yield "blind", panels.blind_gathers(evidence.gathers, evidence.times, pools.before)


def _embedded(figure: Figure) -> str:
    kind, image = "jpeg" if figure.axes[0].images else "png", BytesIO()
    figure.savefig(image, format=kind, dpi=110, pil_kwargs={"quality": 85})
    return f"data:image/{kind};base64," + base64.b64encode(image.getvalue()).decode()


def _verdict(quality: Quality) -> str:
    """How good the result is, in one sentence."""
    expected, median = quality.expected_snr, quality.median_trace_snr
    if expected is None or median is None:
        return "Unchecked: no blind traces stand behind this result."
    worse = min(expected, median)
    if worse < DOUBTFUL_DB and stack_gains(quality):
        return "Fit to stack: single traces are rough or noisy, but their stack gains."
    if recovered_nothing(quality):
        grade = "Not usable"
    else:
        grade = "Good" if worse >= _GOOD_DB else "Fair" if worse >= DOUBTFUL_DB else "Rough"
    error = float(f"{10 ** (2 - min(expected, 80) / 20):.2g}")
    return f"{grade}: expect an error of about {error:g} % in rms amplitude."


def _remarks(quality: Quality, forecast: Forecast, highest: float, unit: str) -> Iterator[str]:
    """Where the result is at its worst."""
    if quality.expected_snr is None or not len(forecast.evidence.blind):
        return
    # Ahead of the first breaks there is only noise, which is no fault of the result.
    so_far = energy(forecast.evidence.blind.samples, axis=0).cumsum()
    onset = forecast.evidence.times[np.searchsorted(so_far, 0.01 * so_far[-1])]
    for words, rows, start in (
        ("from {:.3g} to {:.3g} s", quality.times, onset),
        ("at offsets of {:,.0f} to {:,.0f} " + unit, quality.offsets, 0),
    ):
        if quality.stack_snr is not None:  # nor is any other part that holds no signal
            rows = [row for row in rows if row["amplitude_kept"] is not None]
        table = np.array([list(row.values())[:3] for row in rows], float).reshape(-1, 3)
        table = table[np.isfinite(table[:, 2]) & (table[:, 1] > start)]
        if len(table) > 1:
            *span, snr = table[table[:, 2].argmin()]
            yield f"Weakest {words.format(*span)}: {snr:z.1f} dB."
    if np.isfinite(forecast.snr).any():
        yield f"One new trace in ten is below {np.nanquantile(forecast.snr, 0.1):z.1f} dB."
    good = [row["hz"] for row in quality.frequencies if (row["expected_snr"] or 0) > _USEFUL_DB]
    if good and min(good[-1], highest) > 1.5 * good[0]:
        band = f"{good[0]:.0f} to {min(good[-1], highest):.0f} Hz"
        yield f"The useful band, where the SNR passes {_USEFUL_DB:.0f} dB, is {band}."
