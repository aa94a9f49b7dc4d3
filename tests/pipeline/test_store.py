import errno
import os
import threading
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from seisfill import SeisfillError
from seisfill.pipeline.store import Store, fingerprint
from seisfill.pipeline.workers import Piece, RunContext
from seisfill.threads import threads

TABLE = np.arange(60, dtype=np.complex64).reshape(6, 10)


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "work")
    store.adopt("first")
    store.put("a", table=TABLE, turned=TABLE.T, none=TABLE[:0], note="text")
    return store


def test_results_come_back_whole_or_in_part(store):
    assert "a" in store and "b" not in store
    assert str(store.get("a")["note"]) == "text"
    np.testing.assert_array_equal(store.part("a", "table", np.s_[2:4, [1, 7]]), TABLE[2:4, [1, 7]])
    np.testing.assert_array_equal(store.part("a", "turned", 3), TABLE[:, 3])
    assert store.part("a", "none", np.s_[:]).shape == (0, 10)


def test_only_whole_results_of_the_same_fingerprint_are_kept(store):
    store.put("cut", table=TABLE)
    (store.folder / "cut.npz").write_bytes((store.folder / "cut.npz").read_bytes()[:300])
    with pytest.raises(SeisfillError, match="damaged or gone"):
        store.get("cut")
    store.adopt("first")
    assert "a" in store and "cut" not in store
    store.adopt("second")
    assert "a" not in store


def test_a_fingerprint_sees_every_value_of_a_long_array_and_its_shape():
    plain, changed = np.zeros((2, 5000))
    changed[2500] = 1e-30
    others = [(changed, 1), (plain.reshape(2, -1), 1), (plain.view(int), 1), (plain, 2)]
    assert fingerprint(plain, 1) == fingerprint(plain.copy(), 1)
    assert fingerprint(plain, 1) not in [fingerprint(*values) for values in others]


def test_a_part_is_read_from_the_newest_result_of_its_name(tmp_path):
    store = Store(tmp_path)
    for table in (TABLE, TABLE.T.copy(), TABLE[:3].astype("c16")):
        store.put("a", table=table)
        np.testing.assert_array_equal(store.part("a", "table", 2), table[2])


def test_a_result_appears_only_once_it_is_on_the_disk(store, monkeypatch):
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda fd: flushed.append((os.fstat(fd).st_ino, "b" in store)))
    commit = store.draft("b", table=TABLE)
    assert "b" not in store and not flushed
    commit()
    assert flushed == [((store.folder / "b.npz").stat().st_ino, False)]
    np.testing.assert_array_equal(store.get("b")["table"], TABLE)


def pieces(count, work):
    return [Piece(str(n), 1, lambda _, n=n: partial(work, n)) for n in range(count)]


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("failing", [0, 39])
def test_a_piece_that_never_reaches_the_disk_stops_the_run(store, monkeypatch, jobs, failing):
    made = []

    def fsync(descriptor):
        # Pieces reach the disk in any order, so the failing one is known by its file.
        for draft in store.folder.glob(f".draft-*-{failing}.npz"):
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), draft.stat()):
                    raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with threads(jobs), pytest.raises(OSError, match="No space"):
        RunContext(store).produce(pieces(40, lambda n: made.append(n) or {}), "piece")
    assert jobs > 1 or len(made) == min(failing + 2, 40)
    assert sum(str(n) in store for n in made) == len(made) - 1
    assert not list(store.folder.glob(".draft-*"))


def test_work_goes_on_while_the_disk_is_busy_but_only_by_one_piece(store, monkeypatch):
    ahead, made, seen = threading.Event(), [], []

    def work(number):
        made.append(number)
        if number == 1:
            threading.Timer(0.1, ahead.set).start()
        return {}

    monkeypatch.setattr(os, "fsync", lambda _: seen.append(ahead.wait(20) and len(made)))
    RunContext(store).produce(pieces(30, work), "piece")
    assert seen[0] == 2 and all(str(n) in store for n in range(30))


def test_damage_inside_an_array_is_found(store):
    store.put("long", table=np.ones(20_000))
    with store.file("long.npz").open("r+b") as stream:
        stream.seek(50_000)
        stream.write(bytes(16))
    with pytest.raises(SeisfillError, match=r"long\.npz is damaged"):
        store.verify()
    store.adopt("first")
    assert "a" in store and "long" not in store
