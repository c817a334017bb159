"""tests/stored/format-1 was written by the release of that format, less its rendered output."""

import shutil

import pytest

from nonresp.reporting.cells import as_markdown
from nonresp.reporting.execute import execute
from tests.support import ROOT, edit


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored", tmp_path / "stored")


def test_a_folder_of_format_1_still_follows(run, stored):
    result = run("verify", stored / "format-1")
    assert result.exit_code == 0
    assert "still follows" in result.stdout


def test_its_notebook_still_runs(stored):
    notebook = execute(stored / "format-1" / "report.ipynb", stored, {"analysis": "survey.yml"})
    assert "estimated mean of y is **5.6**" in as_markdown(notebook)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("survey-2003.csv", "20,9", "20,10", "The input 'survey-2003.csv' has changed"),
        ("survey-2003.csv", "south,yes,20,9", "south,maybe,20,9", "no longer runs"),
        ("survey.yml", "by: region", "rate: unweighted", "has changed, under 'adjust'"),
        ("format-1/estimates.csv", "620.0", "620.1", "estimate was 620.1 and is now 620.0"),
        ("format-1/weights.csv", "7,20.0,0.0\n", "", "other rows"),
    ],
)
def test_what_no_longer_follows_is_named(run, stored, file, old, new, message):
    edit(stored / file, old, new)
    result = run("verify", stored / "format-1", "--analysis", stored / "survey.yml")
    assert result.exit_code == 1
    assert message in result.stdout


def test_what_cannot_be_checked_is_bad_input(run, stored):
    assert "has no provenance.json" in run("verify", stored).stderr
    (stored / "survey.yml").unlink()
    assert "--analysis" in run("verify", stored / "format-1").stderr
    edit(stored / "format-1" / "provenance.json", '"format": 1', '"format": 99')
    result = run("verify", stored / "format-1")
    assert (result.exit_code, "later nonresp" in result.stderr) == (2, True)


def test_a_rerun_keeps_the_old_files_and_notices_stale_documents(run, stored):
    out = stored / "format-1"
    before = (out / "weights.csv").read_bytes()
    (out / "report.pdf").write_text("old")
    assert run("report", stored / "survey.yml", "--out", out, "--to", "docx").exit_code == 0
    assert (out / "replaced-1" / "weights.csv").read_bytes() == before
    (out / "report.docx").write_text("edited")
    printed = run("verify", out).stdout
    assert "'report.pdf' is left from an earlier run" in printed
    assert "'report.docx' was edited" in printed
