"""A small synthetic 3D survey as SEG-Y, for trying seisfill without data of one's own."""

from pathlib import Path
from typing import Any

import numpy as np

from seisfill import __version__
from seisfill.files import atomic
from seisfill.io.segy.headers import LIVE_CODE, TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.text import compose_text
from seisfill.io.segy.writing import pack_file_header, pack_traces
from seisfill.synthetic.survey import SyntheticSurvey
from seisfill.synthetic.waves import SOURCE_DEPTH

_CENTRE = 500_000 + 6_200_000j  # like UTM coordinates


def example_survey(seed: int = 0) -> SyntheticSurvey:
    """Return the survey of `seisfill synthesize`: 400 shots into 100 nodes."""
    return SyntheticSurvey((20, 20), (10, 10), sample_count=256, seed=seed)


def write_synthetic(survey: SyntheticSurvey, path: Path) -> None:
    """Model every shot of a survey, and write it with the headers of a field file."""
    shots = survey.source_positions.reshape(-1, 2) @ (1, 1j) + _CENTRE
    nodes = survey.receiver_positions.reshape(-1, 2) @ (1, 1j) + _CENTRE
    shot, node = np.indices((len(shots), len(nodes))).reshape(2, -1)
    ends = {"source": shots[shot], "receiver": nodes[node]}
    depths = survey.receiver_depths.flat[node]
    times = {"sample-interval": survey.dt * 1e6, "sample-count": survey.sample_count}
    values: dict[str, Any] = {"trace-code": LIVE_CODE, "record": shot + 1, "channel": node + 1}
    values |= dict.fromkeys(("line-sequence", "file-sequence"), 1 + np.arange(len(shot)))
    values |= {"offset": np.abs(nodes[node] - shots[shot]), "coordinate-code": 1}
    values |= {"elevation-scalar": -100, "coordinate-scalar": -100}  # centimetres
    values |= {"receiver-elevation": -100 * depths, "receiver-water-depth": 100 * depths}
    values["source-depth"] = 100 * SOURCE_DEPTH
    for name, at in {**ends, "midpoint": sum(ends.values()) / 2}.items():
        values |= {f"{name}-x": 100 * at.real, f"{name}-y": 100 * at.imag}
    headers = np.zeros((len(shot), TRACE_HEADER_BYTES), np.uint8)
    for name, value in (values | times).items():
        TRACE.put(headers, name, value)
    note = f"Synthetic ocean-bottom survey from seisfill {__version__}, seed {survey.seed}."
    binary = {**times, "traces-per-ensemble": len(nodes), "measurement-system": 1}
    with atomic(path) as draft, draft.open("wb") as stream:
        stream.write(pack_file_header(compose_text([], [note]), binary))
        stream.write(pack_traces(headers, survey.shot_gathers().reshape(len(shot), -1)))
