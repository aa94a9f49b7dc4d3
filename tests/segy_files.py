"""SEG-Y and SU files built byte by byte from the standard, sharing no code with seisfill."""

import struct
from dataclasses import dataclass, replace

import numpy as np
import segyio

# First byte and struct code of the fields that tests set, under their Seismic Unix names.
FIELDS = {
    "tracl": (1, "i"), "fldr": (9, "i"), "tracf": (13, "i"), "ep": (17, "i"), "cdp": (21, "i"),
    "trid": (29, "h"), "nvs": (31, "h"), "offset": (37, "i"), "gelev": (41, "i"),
    "selev": (45, "i"), "sdepth": (49, "i"), "scalel": (69, "h"), "scalco": (71, "h"),
    "sx": (73, "i"), "sy": (77, "i"), "gx": (81, "i"), "gy": (85, "i"), "counit": (89, "h"),
    "delrt": (109, "h"), "muts": (111, "h"), "ns": (115, "H"), "dt": (117, "H"),
    "cdpx": (181, "i"), "cdpy": (185, "i"), "iline": (189, "i"), "xline": (193, "i"),
    "sstat": (99, "h"), "gstat": (101, "h"), "lagb": (107, "h"),
    "sctrh": (215, "h"), "flag": (237, "i"),
}  # fmt: skip
NUMPY_TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 16: "u1"}
FILL = int.from_bytes(b"FILL")
UTM = 512_345 + 6_212_345j


@dataclass
class Traces:
    """Map positions as x + iy, samples, and other fields by name or by (byte, struct code)."""

    sources: np.ndarray
    receivers: np.ndarray
    samples: np.ndarray
    fields: dict

    def __getitem__(self, rows):
        fields = {k: v[rows] if np.ndim(v) else v for k, v in self.fields.items()}
        return Traces(self.sources[rows], self.receivers[rows], self.samples[rows], fields)

    def __len__(self):
        return len(self.samples)

    def having(self, **fields):
        return replace(self, fields={**self.fields, **fields})

    def shots(self, records):
        return self[np.isin(self.fields["fldr"], records)]

    def shuffled(self, seed=0):
        return self[np.random.default_rng(seed).permutation(len(self))]


def stations(shape, spacing):
    """A line along x, or a grid in C order."""
    return np.indices(shape).reshape(len(shape), -1).T @ np.multiply(spacing, [1, 1j][: len(shape)])


def fixed_spread(shots, receivers, samples=12, *, turn=0.0, origin=UTM):
    """Every shot into every receiver, turned anticlockwise by some degrees.

    `samples` is an array, or how many small whole numbers to draw for each trace.
    """
    shot, receiver = np.indices((len(shots), len(receivers))).reshape(2, -1)
    if np.ndim(samples) == 0:
        samples = np.random.default_rng(0).integers(1, 100, (len(shot), samples))
    rotation = np.exp(1j * np.radians(turn))
    return Traces(
        origin + rotation * shots[shot],
        origin + rotation * receivers[receiver],
        np.reshape(samples, (len(shot), -1)).astype(np.float32),
        {"fldr": shot + 1, "tracf": receiver + 1},
    )


def line(shots=9, receivers=7, samples=12, **placing):
    return fixed_spread(stations([shots], 25), stations([receivers], 25), samples, **placing)


def end_on(shots=12, channels=8):
    """A streamer towed along x, its first channel 100 m behind the shot."""
    traces = fixed_spread(stations([shots], 25), -100 - stations([channels], 25), origin=0)
    return replace(
        traces, sources=traces.sources + UTM, receivers=traces.receivers + traces.sources + UTM
    )


def write_segy(
    path, traces, *, order=">", code=5, text="", encoding="cp037", binary=None, extended=()
):
    """`binary` maps (byte, struct code) to a value, over a plain revision 1 header."""
    header = bytearray(text.ljust(3200).encode(encoding) + bytes(400))
    values = {
        (3217, "H"): 4000,
        (3221, "H"): traces.samples.shape[1] % 65536,
        (3225, "h"): code,
        (3255, "h"): 1,
        (3501, "B"): 1,
        (3505, "h"): len(extended),
    }
    for (byte, kind), value in (values | (binary or {})).items():
        struct.pack_into(order + kind, header, byte - 1, value)
    texts = "".join(block.ljust(3200) for block in extended).encode(encoding)
    path.write_bytes(header + texts + trace_bytes(traces, order, code))
    return path


def write_su(path, traces, order="<"):
    path.write_bytes(trace_bytes(traces, order, 5))
    return path


def trace_bytes(traces, order, code):
    fields = {"trid": 1, "scalco": -100, "ns": traces.samples.shape[1] % 65536, "dt": 4000}
    scalar = np.asarray((fields | traces.fields)["scalco"], float)
    stored = np.where(scalar < 0, -scalar, 1 / np.maximum(scalar, 1))
    for prefix, places in (("s", traces.sources), ("g", traces.receivers)):
        fields |= {prefix + "x": places.real * stored, prefix + "y": places.imag * stored}
    headers = np.zeros((len(traces), 240), np.uint8)
    for name, values in (fields | traces.fields).items():
        byte, kind = FIELDS.get(name, name)
        column = np.broadcast_to(np.rint(values), len(traces)).astype(order + kind)[:, None]
        headers[:, byte - 1 : byte - 1 + column.itemsize] = column.view(np.uint8)
    return np.hstack([headers, _encode(traces.samples, order, code)]).tobytes()


def _encode(samples, order, code):
    if code == 1:
        # Whole numbers with the exponent 16⁶, which leaves the fraction unnormalised.
        words = (samples < 0) * 2**31 + 0x46000000 + np.abs(samples).astype(np.int64)
        return words.astype(order + "u4").view(np.uint8)
    if code in (7, 15):
        octets = samples.astype("<i4")[..., None].view(np.uint8)[..., :3]
        return octets[..., :: 1 if order == "<" else -1].reshape(len(samples), -1)
    return samples.astype(order + NUMPY_TYPES[code]).view(np.uint8)


def read_back(path):
    """A big-endian SEG-Y file as segyio sees it."""
    with segyio.open(path, ignore_geometry=True) as file:
        fields = {name: file.attributes(byte)[:] for name, (byte, _) in FIELDS.items()}
        samples = file.trace.raw[:]
    scalar = fields["scalco"].astype(float)
    scale = np.maximum(scalar, 1) / np.maximum(-scalar, 1)
    places = [(fields[end + "x"] + 1j * fields[end + "y"]) * scale for end in "sg"]
    return Traces(*places, samples, fields)
