import os
import resource
import shutil
import signal
import threading
import time

import pytest

from seisfill.cli.stopping import Terminated, signals_as_exceptions
from seisfill.errors import SeisfillError
from seisfill.files import atomic, check_output


def replace(path, **where):
    with atomic(path, **where) as draft:
        draft.write_text("new")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "far").mkdir()
    (path := tmp_path / "far" / "old.sgy").write_text("old")
    path.chmod(0o640)
    return path


@pytest.mark.parametrize("kind", ["symlink_to", "hardlink_to"])
def test_a_link_stays_and_its_file_keeps_its_mode(old, tmp_path, kind):
    getattr(link := tmp_path / "out.sgy", kind)(old)
    replace(link, draft_folder=tmp_path)
    assert (old.read_text(), old.stat().st_mode & 0o777, link.samefile(old)) == ("new", 0o640, True)
    assert {path.name for path in tmp_path.rglob("*")} == {"far", "old.sgy", "out.sgy"}


def test_a_failure_leaves_a_linked_file_as_it_was(old, tmp_path):
    (link := tmp_path / "out.sgy").hardlink_to(old)
    with pytest.raises(KeyError), atomic(link) as draft:
        draft.write_text("half")
        raise KeyError
    assert old.read_text() == "old"


def test_a_named_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "out.su")
    writer = threading.Thread(target=replace, args=[pipe], daemon=True)
    writer.start()
    assert pipe.read_text() == "new"
    writer.join()
    assert pipe.is_fifo()


def test_a_link_into_no_folder_is_refused_early(tmp_path):
    (link := tmp_path / "out.sgy").symlink_to(tmp_path / "gone" / "a.sgy")
    with pytest.raises(SeisfillError, match="gone does not exist"):
        check_output(link)


def test_a_full_disk_leaves_a_file_with_two_names_as_it_was(old, tmp_path):
    (link := tmp_path / "out.sgy").hardlink_to(old)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with pytest.raises(OSError, match="too large"), atomic(link) as draft:
            draft.write_text("new" * 1000)
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert old.read_text() == "old"


@pytest.mark.parametrize("text", ["n", "a longer one"])
def test_a_file_with_two_names_takes_the_new_length(old, tmp_path, text):
    (link := tmp_path / "out.sgy").hardlink_to(old)
    with atomic(link) as draft:
        draft.write_text(text)
        assert draft.stat().st_mode & 0o077 == 0
    assert old.read_text() == text


def test_the_second_of_two_numbered_files_is_replaced_only_if_seisfill_wrote_it(tmp_path):
    first, second = tmp_path / "shot1.sgy", tmp_path / "shot2.sgy"
    second.write_bytes("C 1 Field record".encode("cp037"))
    with pytest.raises(SeisfillError, match="named like the inputs"):
        check_output(second, [first], force=True)
    second.write_bytes("C 1 Interpolated by seisfill".encode("cp037"))
    check_output(second, [first], force=True)


@pytest.fixture(params=[signal.SIGTERM, signal.SIGHUP])
def number(request):
    """A signal that would end the process, even if the tests run under nohup."""
    before = signal.signal(request.param, signal.SIG_DFL)
    yield request.param
    signal.signal(request.param, before)


def test_a_signal_waits_while_a_linked_file_is_overwritten(old, tmp_path, monkeypatch, number):
    os.link(old, tmp_path / "twin.sgy")

    def copy(source, target):
        if target.mode == "rb+":
            signal.raise_signal(number)
        target.write(source.read())

    monkeypatch.setattr(shutil, "copyfileobj", copy)
    with pytest.raises(Terminated), signals_as_exceptions():
        replace(old)
    assert old.read_text() == "new"


def test_a_signal_that_comes_during_a_finaliser_is_not_lost():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Terminated), signals_as_exceptions():
        Unlucky()
        time.sleep(20)
