"""The reasons not to trust a result, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from seisfill.snr import decibels
from seisfill.validation.forecast import Forecast
from seisfill.validation.quality import Quality
from seisfill.validation.scores import ERROR, SIGNAL

NOTHING_DB, DOUBTFUL_DB = 1.0, 10.0
_NOTICEABLE, _MUCH = 0.01, 0.1  # shares
_DIM = 0.7  # the amplitude kept, below which a warning is given
# A stack gains if it is so many dB better than the recorded traces' and holds some signal. Where
# too little signal stacks to tell, its correlation with the blind traces' must be so much higher.
_STACK_GAIN_DB, _SOME_SIGNAL_DB, _CORRELATION_GAIN = 1.0, -10.0, 0.1


def stack_gains(quality: Quality) -> bool:
    """Whether the stack of the new traces is clearly better than that of the recorded ones."""
    snr, gain = quality.stack_snr, quality.stack_gain
    if snr is not None and gain is not None and gain > _STACK_GAIN_DB and snr > _SOME_SIGNAL_DB:
        return True
    if quality.stack_correlation is None or quality.recorded_stack_correlation is None:
        return False
    before = max(quality.recorded_stack_correlation, 0)
    return quality.stack_correlation > before + _CORRELATION_GAIN


def recovered_nothing(quality: Quality) -> bool:
    """Whether the blind traces came back no better than silence, and their stack gained nothing."""
    figures = quality.expected_snr, quality.median_trace_snr
    return max(figure or 0 for figure in figures) < NOTHING_DB and not stack_gains(quality)


def cautions(
    quality: Quality,
    forecasts: Sequence[Forecast],
    spectrum: np.ndarray,
    bins: np.ndarray,
    denoised: float,
) -> Iterator[str]:
    """Every warning on a result, the gravest first.

    `spectrum` holds the energies to expect at each frequency, of which the new traces hold `bins`.
    `denoised` is the share of the recorded energy that denoising took.
    """
    new = sum(len(part.evidence.wanted) for part in forecasts)
    unseen = list(_blind_spots(forecasts, new))
    yield from unseen
    if not quality.blind_traces:
        yield (
            "Too little was recorded to hold any out, so the result is unchecked."
            if new
            else "No trace is missing, so none was added. For more, give --densify, or a finer "
            "--source-spacing."
        )
    elif quality.expected_snr is not None:
        if outside := _outside_the_band(spectrum, bins):
            yield outside
        else:
            # If the blind traces came back well, it is a blind spot that lowered the figure.
            if not unseen or (quality.blind_snr or 0) < DOUBTFUL_DB:
                yield from _low_snr(quality)
            yield from _dim_or_beaten(quality)
    if stranded := sum(np.count_nonzero(part.stranded) for part in forecasts):
        yield (
            f"{stranded:,} of the {new:,} new traces lie too far from any recorded trace to be "
            "predicted, and come out faint. Check their positions, or leave them out."
        )
    if denoised > _MUCH:
        yield (
            f"Denoising took {denoised:.0%} of the recorded energy. Signal that is aliased along "
            "both sources and receivers counts as noise too, so look at the difference."
        )


def _outside_the_band(spectrum: np.ndarray, bins: np.ndarray) -> str | None:
    signal, error, _ = spectrum[:, bins].sum(axis=1)
    outside = spectrum[SIGNAL].sum() - signal
    if outside <= max(error, _NOTICEABLE * signal):
        return None
    return (
        f"The band leaves out {outside / (outside + signal):.0%} of the energy, and that is most "
        f"of the error: within it the expected SNR is {decibels(signal, error):.1f} dB. "
        "Widen the band."
    )


def _low_snr(quality: Quality) -> Iterator[str]:
    expected, median = quality.expected_snr or 0, quality.median_trace_snr or 0
    which = "for the median trace" if median < expected else "in total"
    worse = f"{min(expected, median):z.1f} dB {which}"
    if recovered_nothing(quality):
        stack = "" if quality.stack_correlation is None else ", and their stack gains nothing"
        yield (
            "Nothing was recovered: the blind traces are predicted no better than by "
            f"silence{stack}. Do not use the new traces."
        )
    elif min(expected, median) >= DOUBTFUL_DB:
        return
    elif stack_gains(quality):
        yield (
            "Judge the new traces by their stack, which gains. As single traces they promise "
            f"only {worse}, but the blind traces' own noise counts as error in that figure."
        )
    else:
        yield (
            f"Do not trust the new traces in detail: the blind ones promise only {worse}. The gaps "
            "are too wide for these data, or the records are noisy, which the blind traces count "
            "as error."
        )


def _dim_or_beaten(quality: Quality) -> Iterator[str]:
    gain = quality.gain_over_mean or 0
    if gain < 0.05 and not quality.method.endswith("mean") and (quality.expected_snr or 0) < 60:
        yield (
            f"This run does not beat the plain mean of neighbouring traces ({gain:+z.1f} dB on the "
            "blind ones), which --method mean gives."
        )
    if quality.stack_snr is None or recovered_nothing(quality):
        return
    for events, kept in (
        ("the signal", quality.amplitude_kept),
        ("events under the noise", quality.weak_amplitude_kept),
    ):
        if kept is not None and kept < _DIM:
            yield (
                f"The new traces keep only {kept:z.2f} of the amplitude of {events}. Do not use "
                "them for AVO or time lapse."
            )
            return


def _blind_spots(forecasts: Sequence[Forecast], new: int) -> Iterator[str]:
    """Each is named if it is a good part of the error, or leaves traces unchecked."""
    checked = [part for part in forecasts if len(part.evidence.blind)]
    error = sum(part.energies[ERROR].sum() for part in checked)
    aside = aliased = clipped = near_source = 0.0
    beside = alone = 0
    for part in checked:
        spots, groups = part.evidence.blind_spots, part.evidence.wanted_groups
        signal = part.energies[SIGNAL, : len(groups)]
        aside += signal @ spots.aside
        aliased += signal.sum() * spots.aliased
        clipped += spots.clipped / part.unit
        near_source += spots.near_source / part.unit
        beside += int(np.sum((spots.aside > 0) & ~part.stranded))
        alone += int(np.sum((groups < 0) & (spots.aside == 0) & ~part.stranded))
    if beside and aside > _MUCH * error:
        yield (
            f"{beside:,} of the {new:,} new traces lie beside the recorded line. Nothing tells the "
            "dip across it, so they cannot be checked, and may be wholly wrong."
        )
    if alone:
        yield (
            f"{alone:,} of the {new:,} new traces are unchecked: too few shots, receivers or "
            "offsets were recorded to hold out any like them."
        )
    if mirrored := sum(part.evidence.blind_spots.mirrored for part in checked):
        yield (
            f"{mirrored:,} of the {new:,} new traces were recorded only with source and receiver "
            "swapped. If reciprocity holds, as it does at sea, they can be as good as the blind "
            "traces. Nothing tests that here, so the expected SNR counts them as wholly wrong."
        )
    if aliased:
        yield (
            "An event is aliased between the recorded traces, and the new ones follow its alias. "
            "The blind traces cannot show that, so the expected SNR was lowered for it."
        )
    if clipped > _MUCH * error:
        yield (
            "The recorded traces are clipped, and the new ones inherit that. The expected SNR was "
            "lowered by an estimate of what was cut off."
        )
    if near_source > _MUCH * error:
        yield (
            "The amplitude grows steeply towards the source, as a direct wave does, and no trace "
            "was recorded as near as some new ones. The expected SNR was lowered for those."
        )
