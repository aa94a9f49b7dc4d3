"""Writing a plan's traces for Seismic Unix: SEG-Y's traces with no file header.

SU shares the first 180 bytes of a trace header with SEG-Y, and has its own uses for the rest.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.io.contents import Contents
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import SU_PRIVATE, TRACE, Fields
from seisfill.io.segy.time_headers import put_delay
from seisfill.io.segy.writing import SegyWriter, pack_traces

_BINS = slice(180, 196)  # SEG-Y's midpoint, inline and crossline; SU's d1, f1, d2 and f2
_TRACE_COUNT = slice(204, 208)  # SU's ntr
_MARKS = slice(232, 240)  # the distance and the flag, where SU has nothing


class SuWriter(SegyWriter):
    """Makes the bytes of an SU output."""

    is_segy = False

    def size(self) -> int:
        return self.count * self.record_bytes

    def check(self) -> None:
        check_su_axis(self.contents.dt(), self.contents.sample_count)
        super().check()
        has_inlines = self._states("inline") or np.ptp(self.plan.numbers.get("inline", 0)) > 0
        if has_inlines and not self._keeps_bins:
            warn("SU has no place for inline and crossline numbers. Write SEG-Y to keep them.")

    def head(self, notes: Sequence[str]) -> bytes:
        return b""

    def _correct(self, headers: np.ndarray) -> np.ndarray:
        return without_time_scalar(super()._correct(headers))

    def _pack(
        self, headers: np.ndarray, samples: np.ndarray, origins: np.ndarray, span: slice
    ) -> memoryview:
        """Give the headers SU's own bytes 181-240, and join them to the samples."""
        if self.plan.coordinates == "midpoints":
            put_stations_at_bins(headers, self.fields)
        own = headers.copy()
        own[:, SU_PRIVATE] = 0  # SU would take SEG-Y's fields there for its plotting steps
        if was_su(self.contents):
            self._restore_private(own, origins, span)
        if self._keeps_bins:
            own[:, _BINS] = headers[:, _BINS]
        is_marked = np.isin(TRACE.get(headers, "flag"), segy.FLAGS)
        own[is_marked, _MARKS] = headers[is_marked, _MARKS]
        headers = np.where(self.fields.is_moved, headers, own)
        return pack_su(headers, samples, self.fields, su_byte_order(self.contents))

    def _restore_private(self, headers: np.ndarray, origins: np.ndarray, span: slice) -> None:
        """Put back an SU input's own bytes. A new trace takes those of the row before it."""
        contents, options, (kept, density) = self.contents, self.contents.options, self._kept
        assert contents.files
        rows = np.r_[span] - self._carried_at.searchsorted(np.r_[span])
        earlier = kept[(kept.searchsorted(rows, "right") - 1).clip(0)] if kept.size else None
        models = 0 if earlier is None else self.plan.origins[earlier]
        headers[:, SU_PRIVATE] = contents.files.read_su_private(
            np.where(origins < 0, models, origins)
        )

        # SU prefers d1 and f1 to the interval and the delay, which the user may have corrected.
        d1, f1, d2, _ = headers[:, _BINS].view(">f4").T
        if options.dt is not None:
            d1[:] = 0
        if options.delay is not None:
            f1[:] = 0
        if density > 1:
            d2 /= density
        counts = headers[:, _TRACE_COUNT].view(">i4")
        counts[counts == contents.trace_count] = self.count

    @property
    def _keeps_bins(self) -> bool:
        """Whether the input is SU with SEG-Y's bin fields in it, as `segyread` leaves them."""
        return was_su(self.contents) and (self._states("inline") or self._states("midpoint"))

    def _states(self, name: str) -> bool:
        found = self.contents.acquisition
        return bool(self.contents.files and found and name in found.numbers)

    @cached_property
    def _kept(self) -> tuple[np.ndarray, int]:
        """The rows that the input had, and how many times denser the output is."""
        kept = np.flatnonzero(self.plan.origins >= 0)
        return kept, int(np.gcd.reduce(np.diff(kept))) or 1


def put_stations_at_bins(headers: np.ndarray, fields: Fields) -> None:
    """Fill blank station coordinates from the bin's, for which SU has no field."""
    for name in segy.COORDINATES[:4]:
        old, middle = (fields.get(headers, n) for n in (name, f"midpoint-{name[-1]}"))
        fields.put(headers, name, np.where(old, old, middle))


def was_su(contents: Contents) -> bool:
    return contents.files is not None and contents.files.files[0].source.kind == "SU"


def su_byte_order(contents: Contents | None) -> str:
    """Choose the flag's byte order; or an SU input's, so as to fit the same pipe; or big-endian.

    Seismic Unix as it ships is built with SUXDR, and then reads big-endian on every machine.
    """
    if contents and contents.options.su_byte_order:
        return contents.options.su_byte_order
    if contents and contents.files and was_su(contents):
        return "big" if contents.files.files[0].byte_order == "big" else "little"
    return "big"


def check_su_axis(dt: float, sample_count: int) -> None:
    """Refuse a time axis that SU's two unsigned fields cannot hold."""
    microseconds = 1e6 * dt
    is_whole = abs(microseconds - round(microseconds)) < 1e-6 * microseconds
    if not is_whole or max(round(microseconds), sample_count) >= 2**16:
        raise SeisfillError(
            f"SU holds up to 65,535 samples at whole microseconds, and these are "
            f"{sample_count:,} at {microseconds:g}. Write SEG-Y or .npz instead."
        )


def without_time_scalar(headers: np.ndarray) -> np.ndarray:
    """Restate the headers' times in whole milliseconds, in place, or refuse if they are not."""
    put_delay(headers, TRACE.measure(headers, "delay") / 1e3, scaled=False)
    return headers


def pack_su(headers: np.ndarray, samples: np.ndarray, fields: Fields, order: str) -> memoryview:
    """Return the bytes of SU traces, given their big-endian headers."""
    stored = headers if order == "big" else headers.take(fields.swap(is_su=True), axis=1)
    return pack_traces(stored, samples, order)
