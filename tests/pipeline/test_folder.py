import errno
import fcntl
import os
import socket
import time
from pathlib import Path

import psutil
import pytest

from seisfill import SeisfillError
from seisfill.pipeline.folder import work_folder


def leave_claim(tmp_path, name, age=0):
    claim = tmp_path / "out.sgy.seisfill-work" / f"seisfill-claim-{name}"
    claim.parent.mkdir()
    claim.touch()
    os.utime(claim, (time.time() - age,) * 2)
    return claim


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_it_needs_no_flock_and_deletes_no_open_file(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    def unlink_as_windows_does(path, real=Path.unlink, **how):
        assert str(path) not in [file.path for file in psutil.Process().open_files()]
        real(path, **how)

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    monkeypatch.setattr(Path, "unlink", unlink_as_windows_does)
    with work_folder(tmp_path / "out.sgy") as store:
        store.adopt("any")
        store.put("tile", doubt=[1])
    assert not list(tmp_path.iterdir())


def test_a_live_run_on_another_machine_keeps_its_folder(tmp_path):
    claim = leave_claim(tmp_path, "7-7-node-12", age=20)
    (claim.parent / "manifest.json").write_text("theirs")
    with pytest.raises(SeisfillError, match="from node-12"), work_folder(tmp_path / "out.sgy"):
        pass
    assert sorted(path.name for path in claim.parent.iterdir()) == ["manifest.json", claim.name]


@pytest.mark.parametrize(
    ("name", "age"),
    [("7-7-node-12", 70), (f"{os.getppid()}-7-{socket.gethostname()}", 0)],
    ids=["lapsed", "reused"],
)
def test_a_claim_lapses_with_time_or_when_its_process_number_is_reused(tmp_path, name, age):
    claim = leave_claim(tmp_path, name, age)
    with work_folder(tmp_path / "out.sgy"):
        assert not claim.exists()


@pytest.mark.parametrize("is_link", [False, True])
def test_the_work_is_private_and_only_the_runs_own_files_are_deleted(tmp_path, is_link):
    folder, theirs = tmp_path / "out.sgy.seisfill-work", []
    if is_link:
        (tmp_path / "scratch").mkdir()
        folder.symlink_to("scratch")
        theirs = [".draft-0123abcd-other.sgy", "a.part", "claim-1-2-3", "manifest.json", "v.npz"]
    for name in theirs:
        (folder / name).write_text("mine")
    with work_folder(tmp_path / "out.sgy") as store:
        store.adopt("any")
        store.put("tile", samples=[1])
        assert store.file("tile.npz").stat().st_mode & 0o077 == 0
        assert is_link or folder.stat().st_mode & 0o077 == 0
    assert sorted(path.name for path in tmp_path.glob("scratch/*")) == theirs
