"""A run that was stopped resumes, but never from work that is stale or damaged."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from segy_files import write_segy
from small_line import FULL, KEPT, MEAN, NEW, interrupt

from seisfill.estimators.mean import PlainMean
from seisfill.io.output import Output
from seisfill.pipeline import resuming, tiles, writing
from seisfill.stages import stage


@pytest.fixture
def fill(run, sparse, monkeypatch):
    """Run the command on one thread, keeping its stages from the start."""
    monkeypatch.setattr(resuming, "_WORTH_KEEPING", 0)

    def command(*flags, source=sparse, output="dense.sgy", fails=False):
        return run("interpolate", source, output, "--jobs", 1, *MEAN, *flags, fails=fails).output

    return command


def assert_as_unbroken(fill, *flags, **files):
    fill(*flags, output="unbroken.sgy", **files)
    assert Path("dense.sgy").read_bytes() == Path("unbroken.sgy").read_bytes()


def spoil(path, at):
    with path.open("r+b") as stream:
        stream.seek(at)
        stream.write(b"?" * 40)


def test_the_model_and_the_tiles_resume_though_the_file_has_moved(fill, sparse, monkeypatch):
    made = interrupt(monkeypatch, tiles, "_predict", at=4)
    fill(fails=True)
    said = fill("--memory", "3GB", source=sparse.rename("moved.sgy"))
    assert "Resumed: 180 traces" in said and "the model came" in said
    assert sum(len(targets) for *_, targets in made) == NEW.sum() + 60
    assert_as_unbroken(fill, source="moved.sgy")


def test_a_fit_resumes_from_its_last_stage(fill, monkeypatch):
    done, real = [], PlainMean.fit

    def second_stage():
        done.append("second")
        if done.count("second") == 1:
            raise KeyboardInterrupt

    def fit(*arguments):
        assert stage("first", int, lambda: done.append("first") or 7) == 7
        stage("second", None, second_stage)
        monkeypatch.setattr(PlainMean, "fit", real)  # the blind test fits a plain mean of its own
        return real(*arguments)

    monkeypatch.setattr(PlainMean, "fit", fit)
    fill(fails=True)
    fill()
    assert done == ["first", "second", "second"]


@pytest.mark.parametrize("change", ["sample", "option"])
def test_stale_work_is_never_reused(fill, sparse, monkeypatch, change):
    interrupt(monkeypatch, tiles, "_predict", at=4)
    fill(fails=True)
    flags = ["--band", "0,60"] if change == "option" else []
    if change == "sample":  # with the file's size and date as they were
        before = sparse.stat()
        sparse.write_bytes(sparse.read_bytes()[:-4] + np.array(0.01, ">f4").tobytes())
        os.utime(sparse, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "Resumed" not in fill(*flags)
    assert_as_unbroken(fill, *flags)


@pytest.mark.parametrize("damaged", ["*-tile-2.npz", "*.part", "*-stage-*.npz"])
def test_damaged_work_is_made_again(fill, tmp_path, monkeypatch, damaged):
    monkeypatch.setattr(writing, "BLOCK_BYTES", 2000)
    interrupt(monkeypatch, Output, "write_range", at=9)
    fill(fails=True)
    paths = list(tmp_path.glob(f"*-work/{damaged}"))
    for path in paths:
        spoil(path, path.stat().st_size // 4)
    assert paths and "Resumed" in fill()
    assert_as_unbroken(fill)


def before_writing(monkeypatch, act):
    real = writing.write_output
    monkeypatch.setattr(writing, "write_output", lambda *given: (act(), real(*given)))


def test_a_tile_that_is_damaged_during_the_run_fails_it(fill, tmp_path, monkeypatch):
    before_writing(monkeypatch, lambda: spoil(next(tmp_path.glob("*/*tile-2.*")), 4000))
    assert "is damaged" in fill(fails=True)
    assert not Path("dense.sgy").exists()


@pytest.mark.parametrize("output", ["dense.sgy", "dense.npz"])
def test_an_input_that_changes_during_the_run_fails_it(fill, sparse, monkeypatch, output):
    before = sparse.stat()

    def change():  # in place, and with its date set back
        spoil(sparse, 3900)
        os.utime(sparse, ns=(before.st_atime_ns, before.st_mtime_ns))

    before_writing(monkeypatch, change)
    said = fill("--report", "r.html", output=output, fails=True)
    assert "sparse.sgy changed during the run" in said
    assert list(Path().iterdir()) == [Path("sparse.sgy")]


def test_a_new_mode_is_no_change(fill, sparse, monkeypatch):
    before_writing(monkeypatch, lambda: sparse.chmod(0o400))
    assert "Wrote dense.sgy" in fill()


def test_a_file_that_appears_during_the_run_is_not_replaced(fill, monkeypatch):
    before_writing(monkeypatch, lambda: Path("dense.sgy").write_text("mine"))
    assert "--force" in fill(fails=True)
    assert Path("dense.sgy").read_text() == "mine"


def test_the_output_has_the_usual_mode_though_its_draft_was_private(fill):
    fill()
    Path("usual").touch()
    assert Path("dense.sgy").stat().st_mode == Path("usual").stat().st_mode


@pytest.mark.parametrize(
    ("name", "change"), [("a.sgy", None), ("a.npy", None), ("a.su", "header"), ("a.sgy", "draft")]
)
def test_the_writing_resumes_unless_its_bytes_would_differ(
    run, sparse, tmp_path, monkeypatch, name, change
):
    monkeypatch.setattr(writing, "BLOCK_BYTES", 2000)  # ranges then cut through traces and the head
    ranges = interrupt(monkeypatch, Output, "write_range", at=9)
    run("interpolate", sparse, name, "--jobs", 1, *MEAN, fails=True)
    assert not (tmp_path / name).exists()
    if change == "header":
        write_segy(sparse, FULL.shots(KEPT).having(tracl=0, sdepth=7))
    elif change == "draft":
        next(tmp_path.glob("*-work/*.part")).unlink()
    said = run("interpolate", sparse, name, *MEAN).stdout
    assert ("Resumed: 8 ranges" in said) == (change is None)
    assert sum(start == 0 for _, _, start, _ in ranges) == (2 if change else 1)
    monkeypatch.setattr(writing, "BLOCK_BYTES", 2**20)
    run("interpolate", sparse, whole := tmp_path / f"whole-{name}", *MEAN)
    assert (tmp_path / name).read_bytes() == whole.read_bytes()


def test_no_range_counts_as_written_if_the_disk_failed_while_it_was_open(
    run, sparse, tmp_path, monkeypatch
):
    """As on Linux, only the descriptors that were open at the time hear of the failure."""
    monkeypatch.setattr(writing, "BLOCK_BYTES", 2000)
    opened, told, real = [], [], Path.open

    def open_(path, *how, **more):
        stream = real(path, *how, **more)
        if path.suffix == ".part" and how == ("rb+",):
            opened.append(stream)
            if len(opened) == 4:
                told.extend(one for one in opened if not one.closed)
        return stream

    def fsync(descriptor):
        if descriptor in [one.fileno() for one in told if not one.closed]:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "open", open_)
    monkeypatch.setattr(os, "fsync", fsync)
    said = run("interpolate", sparse, "dense.sgy", "--jobs", 1, *MEAN, fails=True)
    assert "disk is full" in said.stderr and opened[3] in told
    starts = [int(path.stem.split("-")[-1]) for path in tmp_path.glob("*-work/*-output-*.npz")]
    step = sorted(starts)[1]
    assert {0, step} <= set(starts) and 3 * step not in starts
