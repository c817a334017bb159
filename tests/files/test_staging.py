import pytest

import nonresp as nr
from nonresp.files.staging import MANIFEST, staged_output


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
