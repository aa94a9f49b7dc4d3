"""Cut or corrupted, a file gives the right traces or one message, in little memory."""

import gzip
import os
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from field_files import csv_text, seg2_bytes, sps_texts, write_texts
from segy_files import line, trace_bytes, write_segy

from seisfill.errors import SeisfillError
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error", "ignore::seisfill.errors.SeisfillWarning")

TRIALS = int(os.environ.get("SEISFILL_TEST_TRIALS", 60))
CLEAN = line(3, 4, np.random.default_rng(2).standard_normal((12, 60)))


def damaged(content, structure, rng):
    """Cut anywhere, or with a few bytes in a row overwritten where `structure` says."""
    if rng.random() < 0.25:
        return content[: rng.integers(len(content))]
    size, start = rng.choice([1, 1, 2, 4]), rng.choice(structure)
    new = rng.choice([0, 1, 2, 0x20, 0x39, 0x7F, 0xFF, *rng.integers(256, size=5)], size)
    return content[:start] + bytes(new.tolist()) + content[start + size :]


def trace_file(form, path):
    """Its bytes, and the places of those that say where its samples are."""
    if form == "seg2":
        content = seg2_bytes(CLEAN)
        return content, np.arange(700)
    if form == "su":
        return trace_bytes(CLEAN, "<", 5), np.r_[:120, 480:600]
    binary = {(3501, "B"): 2, (3297, "I"): 0x01020304, (3507, "i"): form == "extended"}
    content = write_segy(path, CLEAN, binary=binary).read_bytes()
    places = np.r_[3216:3226, 3268:3280, 3296:3300, 3500:3532, 3600:3720, [3714] * 20]
    if form == "gzip":
        return gzip.compress(content), np.arange(2000)
    if form == "extended":
        rows = np.frombuffer(content[3600:], "u1").reshape(12, -1)
        return content[:3600] + np.insert(rows, [240] * 240, 0, 1).tobytes(), np.r_[
            places, 3840:4020
        ]
    if form == "uneven":
        short = replace(CLEAN, samples=CLEAN.samples[:, :50])
        content = content[: 3600 + 6 * 480] + trace_bytes(short[6:], ">", 5)
    return content, places


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize("form", ["segy", "extended", "uneven", "gzip", "su", "seg2"])
def test_files_of_traces(tmp_path, little_memory, form):
    path, rng, refused = tmp_path / "traces", np.random.default_rng(0), 0
    content, structure = trace_file(form, path)
    for _ in range(TRIALS):
        path.write_bytes(spoilt := damaged(content, structure, rng))
        try:
            scan = open_contents([path])
            count = scan.files.trace_count
            samples = scan.read(np.arange(count))[1][:, :50]
        except SeisfillError:
            refused += 1
            continue
        with suppress(SeisfillError):
            assert scan.dt() > 0 and np.isfinite(scan.delay()) and scan.unit()
        is_right = np.isclose(samples, CLEAN.samples[:count, : samples.shape[1]]).all(axis=1)
        # Nothing in SEG-2 shows that a trace's samples, or the count of traces, were changed.
        assert np.sum(~is_right) <= (2 if form == "seg2" else 0)
        assert count == 12 or len(spoilt) < len(content) or form == "seg2"
    assert 0 < refused < TRIALS or form == "gzip"


@pytest.mark.parametrize("form", ["csv", "sps", "old sps"])
def test_lists_of_positions(tmp_path, little_memory, form):
    traces, rng, refused = write_segy(tmp_path / "in", CLEAN), np.random.default_rng(0), 0
    texts = {"g": csv_text(CLEAN)} if form == "csv" else sps_texts(CLEAN, "old" in form)
    for _ in range(TRIALS):
        paths = write_texts(tmp_path, texts)
        content = (victim := paths[rng.integers(len(paths))]).read_bytes()
        victim.write_bytes(damaged(content, np.arange(len(content)), rng))
        try:
            scan = open_contents([traces], ReadOptions(geometry=paths))
            scan.read(np.arange(12))[0]
        except SeisfillError:
            refused += 1
            continue
        # A digit that became another moves one station, and no other.
        found = scan.acquisition
        for read, true in ((found.sources, CLEAN.sources), (found.receivers, CLEAN.receivers)):
            assert len(np.unique(true[read != true])) <= 1
    assert 0 < refused < TRIALS
