"""The figures of amplitudes, spectra and the verdict's numbers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft, ndimage

from seisfill.report.amplitudes import Amplitudes
from seisfill.report.drawing import BLUE, GREY, RED, new_figure
from seisfill.report.maps import as_a_map
from seisfill.snr import decibels
from seisfill.validation.quality import Quality
from seisfill.validation.scores import Row

_RATIOS = (0.5, 1.5)  # the range of the colours; it is fixed, so that a small change looks small
_OFFSET_CLASSES, _MAP_CELLS = 16, 28
_SPECTRUM_RANGE_DB = 60
# The fields of the verdict's rows that are drawn, each with the value that is marked by a line.
_FIGURES = {
    "expected_snr": ("Expected SNR (dB)", 0),
    "amplitude_kept": ("Amplitude kept", 1),
    "stack_gain": ("Gain of the stack (dB)", 0),
}


def amplitude_ratios(
    amplitudes: Amplitudes, quality: Quality, bin_size: float, unit: str
) -> Figure:
    """The made traces' amplitude over the recorded traces', by offset and on a map."""
    figure, at, ratios = new_figure(4.4), amplitudes.positions, amplitudes.ratios
    if np.ptp(at.offsets) > 1e-3 * at.offsets.max():
        by_offset, axes = figure.subplots(1, 2)
        _ratios_by_offset(by_offset, amplitudes, quality, unit)
    else:
        axes = figure.subplots()
    midpoints = at.midpoints
    extent = max(np.ptp(midpoints.real), np.ptp(midpoints.imag))
    size = bin_size * max(np.ceil(extent / _MAP_CELLS / bin_size), 1)  # whole bins, or stripes show
    cells, cell = np.unique(
        np.round((midpoints - midpoints[0]) / size + 0.1 + 0.1j), return_inverse=True
    )
    medians = ndimage.median(ratios, cell, np.arange(len(cells)))
    places = midpoints[0] + size * cells
    style = {"marker": "s", "cmap": "RdBu_r", "edgecolors": "0.8", "lw": 0.3}
    dots = axes.scatter(places.real, places.imag, 60, medians, **style)
    dots.set_clim(_RATIOS)
    as_a_map(axes, unit)
    axes.locator_params("x", nbins=3)
    axes.set_title("By midpoint")
    figure.colorbar(dots, label="rms amplitude, new over recorded", extend="both")
    return figure


def _ratios_by_offset(axes: Axes, amplitudes: Amplitudes, quality: Quality, unit: str) -> None:
    offsets = amplitudes.positions.offsets
    of_trace = np.round((_OFFSET_CLASSES - 1) * (offsets - offsets.min()) / np.ptp(offsets))
    classes = [of_trace == number for number in np.unique(of_trace)]
    middles = [np.median(offsets[rows]) for rows in classes]
    spreads = [np.quantile(amplitudes.ratios[rows], [0.1, 0.5, 0.9]) for rows in classes]
    low, median, high = np.transpose(spreads)
    axes.fill_between(middles, low, high, color=BLUE, alpha=0.2, lw=0)
    axes.plot(middles, median, ".-", color=BLUE, label="rms amplitude, noise included")
    if quality.stack_snr is not None:
        _steps(axes, quality.offsets, "amplitude_kept", c=RED, label="signal alone, on blind shots")
    axes.axhline(1, color="k", lw=0.8)
    axes.set(title="By offset", xlabel=f"Offset ({unit})", ylabel="New over recorded")
    axes.set_ylim(0, np.clip(1.1 * high.max(), 1.3, 3))
    axes.legend(loc="lower left", frameon=False)
    axes.grid(alpha=0.3)


def spectra(amplitudes: Amplitudes, sample_count: int, dt: float) -> Figure:
    """The mean spectra of the made traces and of recorded ones, on the scale of the latter."""
    figure, frequencies = new_figure(3.4), fft.rfftfreq(sample_count, dt)[1:]
    axes, (recorded, made) = figure.subplots(), amplitudes.spectra[:, 1:]
    peak = recorded.max(initial=0) or 1
    axes.plot(frequencies, decibels(recorded, peak), color="0.35", lw=2.5, label="Recorded")
    axes.plot(frequencies, decibels(made, peak), color=RED, lw=1.3, label="New")
    shown = frequencies[decibels(recorded, peak) > -_SPECTRUM_RANGE_DB]
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB)", ylim=(-_SPECTRUM_RANGE_DB, 6))
    axes.set_xlim(0, shown.max() if len(shown) else None)
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)
    return figure


def verdict_curves(quality: Quality, highest: float, unit: str) -> Figure:
    """The expected SNR, the amplitude kept and the stack's gain, by time and by offset; and the
    expected SNR by frequency."""
    tables = {"Time (s)": quality.times}
    if len(quality.offsets) > 1:
        tables[f"Offset ({unit})"] = quality.offsets
    known = [key for key in _FIGURES if any(row[key] is not None for row in quality.times)]
    figure = new_figure(2.3 * (len(known) + 1))
    names = [[key + label for label in tables] for key in known] + [["frequency"] * len(tables)]
    panels = figure.subplot_mosaic(names)  # type: ignore[arg-type]
    for key in known:
        for label, rows in tables.items():
            axes, (name, level) = panels[key + label], _FIGURES[key]
            _steps(axes, rows, key, c=BLUE)
            axes.axhline(level, color="k", lw=0.8)
            axes.set(xlabel=label, ylabel=name, xlim=(_span(rows[0])[0], _span(rows[-1])[1]))
            if key == "amplitude_kept":
                axes.set_ylim(min(axes.get_ylim()[0], 0.5), max(axes.get_ylim()[1], 1.2))
            axes.grid(alpha=0.3)

    table = [[row["hz"], row["expected_snr"], row["energy_share"]] for row in quality.frequencies]
    hz, snr, share = np.array([row for row in table if row[0] <= highest], float).T
    axes = panels["frequency"]
    axes.plot(hz, snr, color=BLUE)
    axes.axhline(0, color="k", lw=0.8)
    axes.set(xlabel="Frequency (Hz)", ylabel="Expected SNR (dB)")
    axes.grid(alpha=0.3)
    behind = axes.twinx()
    behind.fill_between(hz, share, color=GREY, alpha=0.4, lw=0)
    behind.set(ylim=(0, None), yticks=[], ylabel="Energy of the data (grey)")
    return figure


def _span(row: Row) -> list[float | None]:
    """The times or the offsets that a row of the verdict runs from and to."""
    return list(row.values())[:2]


def _steps(axes: Axes, rows: list[Row], key: str, **style: str) -> None:
    start, end, level = np.array([[*_span(row), row[key]] for row in rows], float).T
    axes.errorbar((start + end) / 2, level, xerr=(end - start) / 2, fmt="o", ms=4, **style)  # type: ignore[arg-type]
