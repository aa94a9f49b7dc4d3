"""Writing a modelled survey and its list of wanted traces, without ever holding the samples."""

import numpy as np

from seisfill.io.segy.headers import TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.text import compose_text
from seisfill.io.segy.writing import pack_file_header, pack_traces

BLOCK = 2000


def write_survey(path, positions, samples, *, dt, sample_count):
    """`samples(positions)` gives the traces of a block. They must come shot by shot."""
    records = np.cumsum(np.diff(positions.sources, prepend=np.inf) != 0)
    channels = 1 + np.arange(len(records)) - np.searchsorted(records, records)
    with path.open("wb") as stream:
        times = {"sample-interval": dt * 1e6, "sample-count": sample_count}
        stream.write(pack_file_header(compose_text([], []), times))
        for start in range(0, len(positions), BLOCK):
            block = positions[rows := np.s_[start : start + BLOCK]]
            headers = np.zeros((len(block), TRACE_HEADER_BYTES), np.uint8)
            TRACE.put(headers, "coordinate-scalar", -100)
            TRACE.put(headers, "record", records[rows])
            TRACE.put(headers, "channel", channels[rows])
            for end, place in (("source", block.sources), ("receiver", block.receivers)):
                TRACE.put(headers, f"{end}-x", 100 * place.real)
                TRACE.put(headers, f"{end}-y", 100 * place.imag)
            stream.write(pack_traces(headers, samples(block)))


def write_targets(path, positions):
    names = "source_x,source_y,receiver_x,receiver_y"
    np.savetxt(path, positions.coordinates()[:, :4], "%.2f", ",", header=names, comments="")
