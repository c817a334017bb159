import errno
import os
from itertools import count
from pathlib import Path

import pytest

import nonresp as nr
from nonresp.files.staging import MANIFEST, checksum, read_manifest, staged_output
from tests.support import quiet


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.name != MANIFEST}


def write(out, fail=False, text="new"):
    with staged_output(out) as stage:
        (stage / "ours").write_text(text)
        if fail:
            raise KeyboardInterrupt


def test_success_replaces_our_files_and_keeps_others(tmp_path):
    write(tmp_path, text="old")
    (tmp_path / "theirs").write_text("kept")
    write(tmp_path)
    assert contents(tmp_path) == {"ours": "new", "theirs": "kept"}


@pytest.mark.parametrize("out", [".", "not/yet"])
def test_failure_leaves_no_trace(tmp_path, out):
    (tmp_path / "ours").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / out, fail=True)
    assert contents(tmp_path) == {"ours": "old"}


def test_a_file_is_no_output_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(nr.InputError, match="--out"):
        write(tmp_path / "file")


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_is_not_as_we_wrote_it_is_set_aside(tmp_path, edited):
    if edited:
        write(tmp_path, text="old")
    (tmp_path / "ours").write_text("a reviewer's notes")
    with pytest.warns(nr.SurveyWarning, match="now in 'replaced-1'"):
        write(tmp_path)
    assert (tmp_path / "ours").read_text() == "new"
    assert contents(tmp_path / "replaced-1") == {"ours": "a reviewer's notes"}


def tree(folder):
    return {path: path.is_file() and path.read_text() for path in folder.rglob("*")}


@pytest.fixture
def earlier(tmp_path):
    """A run of `write_three` here makes seven moves, the manifest's two among them."""
    write(tmp_path, text="old")
    (tmp_path / "theirs").write_text("notes")
    return tmp_path


def write_three(out):
    with staged_output(out) as stage:
        (stage / "2003").mkdir()
        for name in ("2003/fresh", "ours", "theirs"):
            (stage / name).write_text("new")


def fail_moves(patch, failing):
    replace, numbers = Path.replace, count()

    def move(file, target):
        if next(numbers) in failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(file, target)

    patch.setattr(Path, "replace", move)


def assert_finished(out):
    with staged_output(out):
        pass
    names = {path.name for path in out.iterdir()}
    assert names == {MANIFEST, "2003", "ours", "theirs", "replaced-1"}
    assert contents(out / "replaced-1") == {"theirs": "notes"}
    names = ("2003/fresh", "ours", "theirs")
    assert {(out / name).read_text() for name in names} == {"new"}
    assert read_manifest(out)["files"] == {name: checksum(out / name) for name in names}


@pytest.mark.parametrize("move", range(7))
def test_a_move_that_fails_is_rolled_back(earlier, monkeypatch, move):
    before = tree(earlier)
    fail_moves(monkeypatch, [move])
    with pytest.raises(nr.InputError, match="No space left on device. Any earlier output is as"):
        write_three(earlier)
    assert tree(earlier) == before


def test_a_disk_that_fills_during_the_writing(earlier, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = tree(earlier)
    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(nr.InputError, match="No space left on device"):
        write_three(earlier / "not" / "yet")
    assert tree(earlier) == before


def test_what_cannot_be_rolled_back_is_finished_by_the_next_run(earlier, monkeypatch):
    with monkeypatch.context() as patch:
        fail_moves(patch, range(4, 99))
        with pytest.raises(nr.InputError, match="only part written"):
            write_three(earlier)
    with pytest.warns(nr.SurveyWarning, match="cut off"):
        assert_finished(earlier)


def killed_before(move, out):
    """Run `write_three` in a process that ends with no cleaning up."""
    replace, numbers = Path.replace, count()
    if not (child := os.fork()):
        try:
            Path.replace = lambda *paths: os._exit(9) if next(numbers) == move else replace(*paths)
            write_three(out)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9


posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


@posix
@quiet
@pytest.mark.parametrize("move", range(1, 7))
def test_the_next_run_finishes_a_move_that_was_killed(earlier, move):
    killed_before(move, earlier)
    assert_finished(earlier)


@posix
def test_the_next_run_clears_a_stage_that_was_not_ready(earlier):
    before = tree(earlier)
    killed_before(0, earlier)
    assert tree(earlier) != before
    write(earlier, text="old")
    assert tree(earlier) == before


def test_a_live_run_is_left_alone(tmp_path):
    with staged_output(tmp_path) as stage:
        (stage / "slow").write_text("first")
        write(tmp_path)
    assert contents(tmp_path) == {"slow": "first", "ours": "new"}
    assert set(read_manifest(tmp_path)["files"]) == {"slow", "ours"}


@posix
def test_the_stage_is_as_open_as_any_folder_in_the_destination(tmp_path):
    (plain := tmp_path / "plain").mkdir()
    with staged_output(tmp_path) as stage:
        assert stage.parent.parent == tmp_path
        assert stage.stat().st_mode == stage.parent.stat().st_mode == plain.stat().st_mode
