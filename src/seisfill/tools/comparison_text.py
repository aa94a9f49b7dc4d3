"""What `compare` prints."""

from collections.abc import Iterator
from typing import Any

# Each line is printed if its first figure was measured.
_FOR_A_RESULT = {
    "traces": "removed traces: {traces:,}",
    "snr_db": "total SNR: {snr_db:z.2f} dB",
    "median_trace_snr_db": "median-trace SNR: {median_trace_snr_db:z.2f} dB",
    "gain_over_mean_db": (
        "gain over the plain mean: {gain_over_mean_db:+z.2f} dB "
        "(it gives {plain_mean_snr_db:z.2f} dB)"
    ),
    "nrms_percent": "NRMS: {nrms_percent:.1f} %, median trace {median_trace_nrms_percent:.1f} %",
    "amplitude_kept": "amplitude kept: {amplitude_kept:z.2f}",
    "weak_amplitude_kept": "amplitude kept of events under the noise: {weak_amplitude_kept:z.2f}",
    "stack_snr_db": "SNR of the stack: {stack_snr_db:z.2f} dB",
    "stack_gain_db": (
        "gain over the recorded traces' stack: {stack_gain_db:+z.2f} dB "
        "(it gives {recorded_stack_snr_db:z.2f} dB)"
    ),
    "recorded_stack_correlation": (
        "correlation with the truth's stack: {stack_correlation:z.2f} "
        "(the recorded traces give {recorded_stack_correlation:z.2f})"
    ),
}
_FOR_VINTAGES = {
    "traces": "traces in common: {traces:,}",
    "nrms_percent": _FOR_A_RESULT["nrms_percent"],
    "amplitude_kept": "amplitude of the second over the first: {amplitude_kept:z.3f}",
}
_COLUMNS = {
    "snr": ("SNR", "{:z.2f} dB"),
    "nrms_percent": ("NRMS", "{:.1f} %"),
    "amplitude_kept": ("amplitude", "{:z.2f}"),
    "stack_gain_db": ("stack gain", "{:+z.1f} dB"),
}


def in_words(score: dict[str, Any], vintages: bool) -> Iterator[str]:
    """The lines that give the figures of `comparison.compare`."""
    for key, line in (_FOR_VINTAGES if vintages else _FOR_A_RESULT).items():
        if score[key] is not None:
            yield line.format(**score)
    if score["dead"]:
        yield f"dead in the result, scored as zeros: {score['dead']:,}"
    if score["absent"]:
        yield f"absent from the result, not scored: {score['absent']:,}"
    for axis in ("time", "offset"):
        if rows := score[f"by_{axis}"]:
            yield from _table(f"by {axis}:", rows)


def _table(title: str, rows: list[dict[str, Any]]) -> Iterator[str]:
    keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]
    yield f"{title:22}" + "".join(f"{_COLUMNS[key][0]:>12}" for key in keys)
    for row in rows:
        start, end, *_ = row.values()
        cells = ["-" if row[key] is None else _COLUMNS[key][1].format(row[key]) for key in keys]
        yield f"{start:9.5g} to {end:<9.5g}" + "".join(f"{cell:>12}" for cell in cells)
