"""The figures that show traces. The panels of each share one gain, taken from the input."""

import numpy as np
from matplotlib.figure import Figure
from scipy import fft, ndimage

from seisfill.geometry.grids.grid import as_xy
from seisfill.report.amplitudes import Likes
from seisfill.report.drawing import (
    before_and_after,
    gain_from,
    new_figure,
    number_traces,
    shared_numbers,
    show,
)
from seisfill.report.midpoints import MidpointLine
from seisfill.report.pools import Pool
from seisfill.report.views import Section, Views
from seisfill.snr import decibels, snr
from seisfill.validation.evidence import BlindGather

_SMOOTHED = 9  # traces over which a gain is averaged, so that a faint one still looks faint
_FK_RANGE_DB = 45


def stacks(line: MidpointLine, unit: str) -> Figure:
    """The brute stacks before and after the run, and their difference."""
    figure, (before, after), numbers = new_figure(5.4), line.stacks(), line.numbers()
    gain = gain_from(before, 4 * _SMOOTHED)
    panels = {"Before": before, "After": after, "After less before": after - before}
    for axes, (title, traces) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        show(axes, traces * gain, line.views.times, line.size)
        axes.set(title=title, xlabel=f"Midpoint along the line ({unit})", ylabel="Time (s)")
        axes.label_outer()
        number_traces(axes, numbers, line.size)
    figure.suptitle(", ".join(["Stack", *shared_numbers(numbers)]))
    return figure


def midpoint_gathers(line: MidpointLine, unit: str) -> Figure | None:
    """A few NMO-corrected midpoint gathers, with those before the run above those after it."""
    if not (gathers := line.gathers()):
        return None
    figure, times, numbers = new_figure(7.6), line.views.times, line.numbers()
    grid = figure.subplots(2, len(gathers), sharey=True, squeeze=False)
    for column, (number, before, after) in zip(grid.T, gathers, strict=True):
        names = shared_numbers({name: values[[number]] for name, values in numbers.items()})
        name = ", ".join(names[:2]) or f"at {number * line.size:,.0f} {unit}"
        # The gain changes only with time, so that amplitudes can be read along the offsets.
        fold = np.maximum(np.count_nonzero(before.samples, axis=0), 1)
        level = np.sqrt(np.sum(np.square(before.samples), axis=0, keepdims=True) / fold)
        for axes, when, gather in zip(column, ("Before", "After"), (before, after), strict=True):
            show(axes, gather.samples * gain_from(level, 1), times)
            ticks = np.unique(np.linspace(0, len(gather.offsets) - 1, 4).round().astype(int))
            axes.set_xticks(ticks, [f"{offset:,.0f}" for offset in gather.offsets[ticks]])
            axes.set(title=f"{when}, {name}", xlabel=f"Offset ({unit})")
    for axes in grid[:, 0]:
        axes.set_ylabel("Time (s)")
    return figure


def blind_gathers(gathers: tuple[BlindGather, ...], times: np.ndarray, recorded: Pool) -> Figure:
    """Blind gathers as recorded and as predicted, and the difference."""
    figure = new_figure(0.6 + 3.4 * len(gathers))
    for row, gather in zip(figure.subplots(len(gathers), 3, squeeze=False), gathers, strict=True):
        truth, predicted = gather.samples.astype(float), gather.predicted
        numbers = recorded.numbers_at(gather.positions)
        panels = {
            ", ".join(["Recorded", *shared_numbers(numbers)[-1:]]): truth,
            "Predicted": predicted,
            f"Difference (SNR {snr(truth, predicted):z.1f} dB)": truth - predicted,
        }
        for axes, (title, traces) in zip(row, panels.items(), strict=True):
            show(axes, traces * gain_from(truth, 1), times)
            axes.set(title=title, xlabel="Trace", ylabel="Time (s)")
            axes.label_outer()
            number_traces(axes, dict(reversed(numbers.items())))
    return figure


def _gained(section: Section, likes: Likes) -> np.ndarray:
    """Before and after, under the gain of the recorded traces that are most like those after."""
    recorded = np.zeros((len(section.rows[1]), len(section.times)))
    recorded[section.rows[1] >= 0] = likes.read(section.positions_after())
    return section.read() * gain_from(recorded, _SMOOTHED)


def sections(views: Views, likes: Likes, unit: str) -> Figure:
    """One line of traces through a gap, before and after."""
    figure, section, numbers = new_figure(5.4), views.main, views.main.numbers()
    title = ", ".join([section.title, *shared_numbers(numbers)[:1]])
    row = before_and_after(figure, title, f"Distance ({unit})", "Time (s)")
    for axes, traces in zip(row, _gained(section, likes), strict=True):
        show(axes, traces, views.times, section.step)
        number_traces(axes, numbers, section.step)
    return figure


def fk_spectra(views: Views, likes: Likes, highest: float, unit: str) -> Figure:
    """The f-k spectra of the line that best shows the gaps, on one scale."""
    figure, section, nyquist = new_figure(4.2), views.across, 0.5 / views.across.step
    panels = _gained(section, likes)
    count = panels.shape[1]
    tapered = fft.rfft(panels * np.hanning(count + 2)[1:-1, None])
    powers = np.abs(fft.fftshift(fft.ifft(tapered, 4 * count, axis=1), 1)) ** 2
    # 0 dB is the peak that the input would have without its gaps.
    had, has = np.count_nonzero(section.rows >= 0, axis=1)
    peak = powers[0].max() * (has / had) ** 2 if had else powers[1].max()
    title = ", ".join([section.title, *shared_numbers(section.numbers())[:1]])
    row = before_and_after(figure, title, f"Wavenumber (1/{unit})", "Frequency (Hz)")
    extent = (-nyquist, nyquist, 0, 0.5 / views.dt)
    for axes, power in zip(row, powers, strict=True):
        level = decibels(power.T, peak or 1)[::-1]
        image = axes.imshow(
            level, "magma", aspect="auto", vmin=-_FK_RANGE_DB, vmax=0, extent=extent
        )
        axes.set_ylim(0, highest or None)
        axes.locator_params("x", nbins=5)
    figure.colorbar(image, ax=row, label="dB")
    return figure


def time_slices(views: Views, likes: Likes, unit: str) -> Figure:
    """A slice at the input's strongest event past the first quarter of the record, with the input's
    decay by offset taken out."""
    patches, figure, early = views.patches(), new_figure(4.8), len(views.times) // 4
    places = patches[1][0][np.argsort(patches[1][0].offsets)]
    recorded = likes.read(places).astype(float)
    levels = ndimage.median_filter(recorded.std(axis=1), 31)
    levels[levels == 0] = np.inf
    sample = early + np.median(abs(recorded[:, early:]) / levels[:, None], axis=0).argmax()
    limit = np.quantile(abs(recorded[:, sample]) / levels, 0.95) or 1
    across = f"{'Signed offset' if views.is_line else 'Across it'} ({unit})"
    title = f"Time slice at {views.times[sample]:.3f} s"
    row = before_and_after(figure, title, f"Along the line ({unit})", across, facecolor="0.6")
    size = min(70_000 / len(np.unique(views.chart(places).round(1))), 100)
    for axes, (at, traces) in zip(row, patches, strict=True):
        values = traces[:, sample] / np.interp(at.offsets, places.offsets, levels)
        x, y = as_xy(views.chart(at)).T
        axes.scatter(x, y, size, values, marker="s", cmap="RdBu_r", vmin=-limit, vmax=limit, lw=0)
    return figure
