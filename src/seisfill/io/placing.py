"""Map positions for traces whose headers hold something else: angles, or only offsets."""

from dataclasses import dataclass, replace

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import along, long_axis
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.segy.headers import DEGREES, DMS, SECONDS

ANGLES = {SECONDS: "seconds of arc", DEGREES: "degrees", DMS: "degrees, minutes and seconds"}
METRES_IN_A_FOOT = 0.3048
_METRES_IN_A_SECOND = 30.9


@dataclass(frozen=True)
class Projection:
    """Between longitude + i latitude, in the headers' unit, and metres in a UTM zone of WGS 84.

    Zero means "no position" on both sides.
    """

    code: int  # SEG-Y's, for the unit
    zone: int
    south: bool
    counts_to_360: bool = False  # whether longitudes run from 0 to 360 rather than from -180

    def to_map(self, stored: np.ndarray) -> np.ndarray:
        """Convert longitudes and latitudes, as the headers hold them, to metres."""
        x, y = self._project(_to_degrees(stored, self.code), inverse=False)
        return np.where(stored, x + 1j * y, 0)

    def to_file(self, places: np.ndarray) -> np.ndarray:
        """Convert metres to longitudes and latitudes, as the headers hold them."""
        angles = self._project(np.array([places.real, places.imag]), inverse=True)
        if self.counts_to_360:
            angles[0] %= 360
        if self.code == DMS:
            minutes, seconds = np.divmod(np.round(3600 * np.abs(angles), 3), 60)
            angles = np.sign(angles) * (minutes // 60 * 10_000 + minutes % 60 * 100 + seconds)
        x, y = angles * (3600 if self.code == SECONDS else 1)
        return np.where(places, x + 1j * y, 0)

    def _project(self, xy: np.ndarray, inverse: bool) -> np.ndarray:
        from pyproj import Proj

        utm = Proj(proj="utm", zone=self.zone, south=self.south, ellps="WGS84")
        return np.nan_to_num(utm(xy[0], xy[1], inverse=inverse), posinf=0)


def _to_degrees(stored: np.ndarray, code: int) -> np.ndarray:
    """Return longitudes and latitudes in degrees, as two rows."""
    angles = np.array([stored.real, stored.imag])
    if code != DMS:
        return angles / (3600 if code == SECONDS else 1)
    size = np.abs(angles)  # as DDDMMSS.ss
    return np.sign(angles) * (size // 10_000 + size % 10_000 // 100 / 60 + size % 100 / 3600)


def projection_of(found: Acquisition, code: int, name: str, is_sure: bool) -> Projection | None:
    """Choose the map for coordinates that are marked as angles; None if they are lengths after all.

    `is_sure` says that the user gave the unit, so that it is not doubted.
    """
    stored = np.concatenate([found.sources[found.seismic], found.receivers[found.seismic]])
    if not (stored := stored if stored.any() else found.numbers.get("midpoint", stored)).any():
        return None
    east, north = _to_degrees(stored[stored != 0], code)
    is_on_globe = np.abs(east).max() <= 360 and np.abs(north).max() <= 90
    if is_on_globe and (is_sure or not agrees(_live_offset_ratio(found))):
        middle = np.angle(np.exp(1j * np.radians(east)).sum(), deg=True)
        zone = int((middle + 180) // 6 % 60) + 1
        return Projection(code, zone, bool(north.mean() < 0), bool(east.max() > 180))
    if is_sure:
        raise SeisfillError(
            f"The coordinates of {name} are too large for {ANGLES[code]}. Check --coordinate-unit."
        )
    warn(
        f"{name} marks its coordinates as geographic ({ANGLES[code]}), but they are evidently "
        "lengths, and are read so. --coordinate-unit overrides this."
    )
    return None


def projected(found: Acquisition, onto: Projection, unit: str | None) -> Acquisition:
    """Put an acquisition in angles on the map, in metres. `unit` is that of its offsets."""
    numbers = {n: onto.to_map(v) if n == "midpoint" else v for n, v in found.numbers.items()}
    if unit == "ft" and "offset" in numbers:
        numbers["offset"] = METRES_IN_A_FOOT * numbers["offset"]
    sources, receivers = onto.to_map(found.sources), onto.to_map(found.receivers)
    step = found.resolution * _METRES_IN_A_SECOND * (3600 if onto.code == DEGREES else 1)
    return replace(found, sources=sources, receivers=receivers, numbers=numbers, resolution=step)


def signed_offsets(found: Acquisition) -> np.ndarray:
    """Return offsets with the standard's sign: negative against the direction of shooting.

    That direction is the one in which the records advance along the spread. For a single shot it
    is the one in which the channels do.
    """
    apart, used = found.receivers - found.sources, found.seismic
    axis = long_axis(apart[used])
    _, first, shot = np.unique(found.records[used], return_index=True, return_inverse=True)
    shots, ahead = along(found.sources[used][first], axis), along(apart, axis)
    if np.ptp(shots) > 0:
        # A boat sails lines in both directions, and its cable trails behind on each.
        if np.mean(np.gradient(shots)[shot] * ahead[used] < 0) > 0.9:
            return -np.abs(apart)
        trend = np.cov(np.arange(len(shots)), shots)[0, 1]
    else:
        trend = np.sum((found.channels[used] - found.channels[used].mean()) * ahead[used])
    return np.abs(apart) * np.where(ahead * (trend or 1) < 0, -1, 1)


def offset_ratio(sources: np.ndarray, receivers: np.ndarray, offsets: np.ndarray) -> float:
    """Return the distances between stations over the offsets that the headers state, or NaN."""
    distances, stated = np.abs(receivers - sources), np.abs(1.0 * offsets)
    long = stated > 0.5 * np.median(stated) + 2  # short ones are rounded too coarsely
    return float(np.median(distances[long] / stated[long])) if long.any() else np.nan


def agrees(ratio: float) -> bool:
    """Say whether a ratio of distances to offsets is near enough to 1 for both to be right."""
    return 0.7 < ratio < 1.4


def _live_offset_ratio(found: Acquisition) -> float:
    if "offset" not in found.numbers or not (rows := np.flatnonzero(found.live)).size:
        return np.nan
    rows = rows[:: 1 + len(rows) // 10_000]
    return offset_ratio(found.sources[rows], found.receivers[rows], found.numbers["offset"][rows])


def with_offsets(found: Acquisition, name: str) -> Acquisition:
    """Place one end of the traces by their offsets, if it has no coordinates; or check both."""
    if "offset" not in found.numbers or found.stacked or agrees(ratio := _live_offset_ratio(found)):
        return found
    rows = np.flatnonzero(found.seismic)
    has_sources = found.sources[rows].any()
    if has_sources == found.receivers[rows].any():
        if 1e-5 < ratio < 1e5:  # beyond any scalar's reach, the field holds something else
            warn(
                f"The stations of {name} are {ratio:.3g} times as far apart as its offsets say. "
                "The coordinates are used: check their scalar, and --coordinate-unit."
            )
        return found
    offsets = _signed(found.numbers["offset"][rows], found.records[rows], found.channels[rows])
    known, offsets = (found.sources, offsets) if has_sources else (found.receivers, -offsets)
    spread = (known[rows] - known[rows].mean()) ** 2
    if np.ptp(offsets) == 0 or abs(spread.sum()) < 0.8 * np.abs(spread).sum():  # which is no line
        return found
    axis, other = np.exp(0.5j * np.angle(spread.sum())), np.zeros_like(known)
    # Offsets may count either way. The right way brings a fixed spread back to the same places.
    along = (known[rows] / axis).real
    forwards, backwards = (len(np.unique(np.rint((along + s * offsets) / 2))) for s in (1, -1))
    other[rows] = known[rows] + (-axis if backwards < 0.8 * forwards else axis) * offsets
    sources, receivers = (known, other) if has_sources else (other, known)
    return replace(found, sources=sources, receivers=receivers, resolution=1.0)


def _signed(offsets: np.ndarray, records: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Give offsets a sign. If a split spread has none, the channels before the shot get minus."""
    _, shots = np.unique(records, return_inverse=True)
    order = np.lexsort((offsets, shots))
    nearest = channels[order[np.diff(shots[order], prepend=-1) > 0]][shots]
    sides = channels < nearest, channels > nearest
    before, after = gaps = np.full((2, shots.max() + 1), np.inf)  # each side's shortest offset
    for gap, side in zip(gaps, sides, strict=True):
        np.minimum.at(gap, shots[side], offsets[side])
    is_split = np.isfinite(before + after)
    if offsets.min() < 0 or not is_split.any():
        return offsets
    # The nearest channel lies on the side whose neighbour is only one interval further out.
    leans = np.where(is_split, before > after, np.isfinite(before))
    return np.where(sides[0] | (~sides[1] & leans[shots]), -offsets, offsets)
