"""The fields of SEG-Y's trace and binary headers, which are held as rows of big-endian bytes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from seisfill.errors import SeisfillError

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
LIVE_CODE, DEAD_CODE = 1, 2
LENGTHS, SECONDS, DEGREES, DMS = 1, 2, 3, 4  # the coordinate codes
# What the `flag` field holds on a trace that seisfill made, replaced by its fit, or completed.
NEW_FLAG, DENOISED_FLAG, COMPLETED_FLAG = map(int.from_bytes, (b"FILL", b"DNSD", b"PART"))
FLAGS = (NEW_FLAG, DENOISED_FLAG, COMPLETED_FLAG)
SEQUENCES = ("line-sequence", "file-sequence")
# Four-byte words that few programs use as the standard says, and many use for bin numbers.
SPARE_WORDS = ("word-205", "word-209", "word-217", "word-221", "word-225", "word-229")
SCALARS = np.array([-10000, -1000, -100, -10, 1, 10, 100, 1000, 10000])  # finest first
POINTS = ("source", "receiver", "midpoint")
COORDINATES = [f"{point}-{axis}" for point in POINTS for axis in "xy"]
HEIGHTS = {
    "source": ["source-elevation", "source-depth", "source-datum", "source-water-depth"],
    "receiver": ["receiver-elevation", "receiver-datum", "receiver-water-depth"],
}
STATION_TIMES = {
    "source": ["source-uphole", "source-static"],
    "receiver": ["receiver-uphole", "receiver-static"],
}
TIMES = slice(94, 114)  # the bytes that hold milliseconds, under one scalar
_SCALED_BY = {
    "coordinate-scalar": COORDINATES,
    "elevation-scalar": HEIGHTS["source"] + HEIGHTS["receiver"],
    "time-scalar": [
        *STATION_TIMES["source"],
        *STATION_TIMES["receiver"],
        *("total-static", "delay", "mute-start", "mute-end"),
    ],
}
SCALAR_OF = {name: scalar for scalar, names in _SCALED_BY.items() for name in names}
_LARGEST = 2**31 - 1


@dataclass(frozen=True)
class Fields:
    """Named fields, each with its first byte (counted from 1, as the standard does) and type."""

    places: Mapping[str, tuple[int, str]]
    moves: tuple[str, ...] = ()  # the fields that the user has put elsewhere

    @classmethod
    def of(cls, *runs: tuple[int, str, str]) -> "Fields":
        """Build the table from runs of adjacent fields: a first byte, a type and the names."""
        places: dict[str, tuple[int, str]] = {}
        for byte, kind, names in runs:
            places |= {n: (byte + i * int(kind[1]), kind) for i, n in enumerate(names.split())}
        return cls(places)

    def moved(self, first_bytes: Mapping[str, int]) -> "Fields":
        """Return the table with some fields at other first bytes."""
        moves = {name: (byte, self.places[name][1]) for name, byte in first_bytes.items()}
        return Fields(
            {**self.places, **moves}, tuple(n for n in moves if moves[n] != self.places[n])
        )

    @cached_property
    def is_moved(self) -> np.ndarray:
        """A mask of the bytes of a trace header that hold a moved field."""
        held = np.zeros(TRACE_HEADER_BYTES, bool)
        for name in self.moves:
            held[self.span(name)] = True
        return held

    def swap(self, is_su: bool) -> np.ndarray:
        """Return the permutation that takes a trace header from one byte order to the other."""
        order = (_SU_SWAP if is_su else _SEGY_SWAP).copy()
        for span in map(self.span, self.moves):
            order[span] = np.r_[span][::-1]
        return order

    def span(self, name: str) -> slice:
        byte, kind = self.places[name]
        return slice(byte - 1, byte - 1 + int(kind[1]))

    def get(self, headers: np.ndarray, name: str) -> np.ndarray:
        """Return a field of some headers as it is stored, with no scalar applied."""
        kind = self.places[name][1]
        return headers[..., self.span(name)].view(">" + kind)[..., 0].astype(kind)

    def put(self, headers: np.ndarray, name: str, values: ArrayLike) -> None:
        """Round and store values, refusing any that the field cannot hold."""
        span, kind = self.span(name), self.places[name][1]
        rounded, limits = np.rint(np.asarray(values, np.float64)), np.iinfo(kind)
        if (unfit := rounded[~((rounded >= limits.min) & (rounded <= limits.max))]).size:
            raise SeisfillError(
                f"SEG-Y cannot hold {unfit[0]:.0f} as the {name.replace('-', ' ')} (bytes "
                f"{span.start + 1}-{span.stop} take {limits.min} to {limits.max}). "
                "Write a .npz file instead."
            )
        headers[..., span].view(">" + kind)[..., 0] = rounded

    def measure(self, headers: np.ndarray, name: str) -> np.ndarray:
        """Return a field with its scalar applied; or one of the `POINTS`, as x + iy."""
        if name in POINTS:
            xy = np.column_stack([self.get(headers, f"{name}-{axis}") for axis in "xy"])
            scalars = self.get(headers, "coordinate-scalar")[:, None]
            return apply_scalar(xy, scalars).view(complex)[:, 0]
        if name in SCALAR_OF:
            return apply_scalar(self.get(headers, name), self.get(headers, SCALAR_OF[name]))
        return self.get(headers, name)

    def put_measures(self, headers: np.ndarray, measures: Mapping[str, np.ndarray]) -> None:
        """Store true values under the finest scalars that hold them. NaN keeps a header's value."""
        given = by_axis(measures)

        def take(name: str) -> np.ndarray:
            new = given.pop(name, np.nan)
            values = np.where(np.isnan(new), self.measure(headers, name), new)
            if (largest := np.abs(values).max(initial=0)) > _LARGEST:
                raise SeisfillError(
                    f"A trace has {largest:g} as its {name.replace('-', ' ')}, which cannot be "
                    "right. Check its header, or --geometry."
                )
            return values

        for name in given.keys() - SCALAR_OF.keys():
            self.put(headers, name, take(name))
        for scalar, names in _SCALED_BY.items():
            if not given.keys() & names:
                continue
            values = np.array([take(name) for name in names])
            if names is COORDINATES:  # no scalar holds degrees finely enough
                codes = self.get(headers, "coordinate-code")
                in_degrees = (codes == DEGREES) & (np.abs(values).max(axis=0) <= 360)
                values[:, in_degrees] *= 3600
                self.put(headers, "coordinate-code", np.where(in_degrees, SECONDS, codes))
            choices = SCALARS[1:]  # a thousandth is fine enough
            finest = choices[apply_scalar(_LARGEST, choices).searchsorted(abs(values).max(axis=0))]
            self.put(headers, scalar, finest)
            # A field that the user moved goes in last, over whatever the standard puts there.
            for name, value in zip(names[::-1], values[::-1], strict=True):
                self.put(headers, name, remove_scalar(value, finest))


TRACE = Fields.of(
    (1, "i4", "line-sequence file-sequence record channel source-point cdp cdp-trace"),
    (29, "i2", "trace-code vertical-stack"),
    (35, "i2", "data-use"),
    (37, "i4", "offset receiver-elevation source-elevation source-depth"),
    (53, "i4", "receiver-datum source-datum source-water-depth receiver-water-depth"),
    (69, "i2", "elevation-scalar coordinate-scalar"),
    (73, "i4", "source-x source-y receiver-x receiver-y"),
    (89, "i2", "coordinate-code weathering-velocity subweathering-velocity"),
    (95, "i2", "source-uphole receiver-uphole source-static receiver-static total-static"),
    (109, "i2", "delay mute-start mute-end"),
    (115, "u2", "sample-count sample-interval"),
    (169, "i2", "weighting"),
    # The standard's numbers of geophone groups mean nothing once traces are binned.
    (171, "i2", "first-class second-class azimuth bin-fold"),
    (181, "i4", "midpoint-x midpoint-y inline crossline shotpoint"),
    (201, "i2", "shotpoint-scalar"),
    (205, "i4", "word-205 word-209"),
    (215, "i2", "time-scalar"),
    (217, "i4", "word-217 word-221 word-225 word-229"),
    (233, "i4", "distance flag"),
)
# Revision 2's first extension header. A value that is not zero overrides the standard header's.
EXTENSION = Fields.of(
    (17, "i8", "record cdp"),
    (33, "f8", "receiver-elevation"),
    (49, "f8", "source-elevation source-depth"),
    (97, "f8", "source-x source-y receiver-x receiver-y offset"),
    (137, "u4", "sample-count"),
    (145, "f8", "sample-interval"),
    (157, "u2", "headers"),
    (161, "f8", "midpoint-x midpoint-y"),
)
BINARY = Fields.of(
    (3213, "i2", "traces-per-ensemble auxiliaries-per-ensemble"),
    (3217, "u2", "sample-interval original-interval sample-count"),
    (3225, "i2", "format fold sorting"),
    (3255, "i2", "measurement-system"),
    (3269, "i4", "extended-sample-count"),
    (3273, "f8", "extended-sample-interval"),
    (3297, "u4", "byte-order-mark"),
    (3501, "u1", "revision minor-revision"),
    (3503, "i2", "fixed-length extended-texts"),
    (3507, "i4", "extra-trace-headers"),
    (3513, "u8", "trace-count first-trace"),
    (3529, "i4", "trailers"),
)

# The size of every field in turn, named above or not. SU goes its own way from byte 181.
_SHARED_WIDTHS = [4] * 7 + [2] * 4 + [4] * 8 + [2] * 2 + [4] * 4 + [2] * 46
SEGY_WIDTHS = [*_SHARED_WIDTHS, *[4] * 5, 2, 2, 4, *[2] * 5, 4, 2, 4, 2, 2, 4, 4]
_SU_WIDTHS = [*_SHARED_WIDTHS, *[4] * 7, *[2] * 16]
SU_PRIVATE = slice(180, 240)
BINARY_WIDTHS = [4, 4, 4, *[2] * 24, 4, 4, 4, 8, 8, 4, 4, 4, *[1] * 202, 2, 2, 4, 2, 8, 8, 4]


def by_axis(measures: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Split each of the `POINTS` among the measures into a field for x and one for y."""
    fields = dict(measures)
    for point in fields.keys() & POINTS:
        fields[f"{point}-x"], fields[f"{point}-y"] = fields[point].real, fields.pop(point).imag
    return fields


def byte_swap(widths: list[int]) -> np.ndarray:
    """Return the permutation of a header's bytes that reverses each of its fields."""
    ends = np.cumsum(widths)
    return np.repeat(2 * ends - widths - 1, widths) - np.arange(ends[-1])


_SEGY_SWAP, _SU_SWAP = byte_swap(SEGY_WIDTHS), byte_swap(_SU_WIDTHS)


def apply_scalar(values: ArrayLike, scalars: ArrayLike) -> np.ndarray:
    """SEG-Y's rule: a positive scalar multiplies, a negative one divides, and zero means one."""
    factors = np.asarray(scalars, np.float64)
    return np.multiply(values, np.maximum(factors, 1)) / np.maximum(-factors, 1)


def remove_scalar(values: ArrayLike, scalars: ArrayLike) -> np.ndarray:
    """Return the numbers to store for some true values under their scalars."""
    return apply_scalar(values, -np.asarray(scalars, np.float64))


def is_standard_scalar(scalars: ArrayLike) -> np.ndarray:
    return np.isin(scalars, [0, -1, *SCALARS])
