"""What the examples share: writing their modelled data as field files, and drawing traces."""

import struct
import subprocess
import sys
from pathlib import Path

import numpy as np

import seisfill


def run(command):
    """As if typed at the shell."""
    subprocess.run([sys.executable, "-m", *command.split()], check=True)


def xy(places):
    """The modeller's x + iy as the (n, 2) that seisfill takes."""
    return np.column_stack([places.real, places.imag])


def show(axes, traces, dt, title, clip, across="Trace", span=None):
    extent = *(span or (0.5, len(traces) + 0.5)), dt * traces.shape[1], 0
    style = {"cmap": "gray", "aspect": "auto", "interpolation": "nearest"}
    axes.imshow(traces.T, vmin=-clip, vmax=clip, extent=extent, **style)
    axes.set(title=title, xlabel=across, ylabel="Time (s)")


def write_segy(path, traces):
    ends = xy(traces.positions.sources), xy(traces.positions.receivers)
    seisfill.write(
        path, seisfill.TraceSet.of(traces.read(), *ends, traces.dt, unit="m"), force=True
    )


def write_seg2(path, shot):
    def strings(*texts):
        packed = b"".join(struct.pack("<H", len(t) + 3) + t.encode() + b"\0" for t in texts)
        return packed + bytes(8 - len(packed) % 4)

    blocks, at = [], shot.positions
    for samples, source, receiver in zip(shot.read(), at.sources, at.receivers, strict=True):
        places = f"SOURCE_LOCATION {source.real}", f"RECEIVER_LOCATION {receiver.real}"
        notes = strings(*places, f"SAMPLE_INTERVAL {shot.dt}")
        sizes = struct.pack("<HHIIB19x", 0x4422, 32 + len(notes), samples.nbytes, len(samples), 4)
        blocks.append(sizes + notes + samples.astype("<f4").tobytes())
    start = struct.pack("<4H6B18x", 0x3A55, 1, 4 * len(shot), len(shot), 1, 0, 0, 1, 10, 0)
    notes = strings("UNITS METERS")
    pointers = np.cumsum([len(start) + 4 * len(shot) + len(notes), *map(len, blocks[:-1])])
    Path(path).write_bytes(start + pointers.astype("<u4").tobytes() + notes + b"".join(blocks))
