"""An accepted warning leaves the console and page one, and is listed with its reason."""

import pytest

from nonresp.reporting.report import Report
from tests.support import edit

BLANK, STRAY = "is blank for 1 respondent", "not marked as respondents"


@pytest.fixture
def warned(analysis):
    """An analysis with two warnings: of a blank answer, and of a nonrespondent's value."""
    edit(analysis.parent / "survey-2003.csv", "north,No,10,", "north,No,10,4\nnorth,yes,10,")
    return analysis


def accepting(analysis, keys):
    edit(analysis, "outcomes:", f"accept: {keys}\noutcomes:")


def test_the_console_names_each_warnings_kind(run, warned):
    lines = run("estimate", warned).stderr.splitlines()
    assert sorted(line.rpartition(" ")[2] for line in lines) == ["[blank]", "[design]"]


@pytest.mark.parametrize("key", ["blank", "BlankWarning", "IS  blank for"])
def test_an_accepted_warning_moves_to_the_end_of_the_report(run, warned, key):
    before = run("estimate", warned).stdout
    accepting(warned, f"{{{key}: The form was torn.}}")
    result = run("estimate", warned)
    assert (result.stdout, BLANK in result.stderr, STRAY in result.stderr) == (before, False, True)
    report = Report(warned)
    assert (BLANK in report.answer(), STRAY in report.answer()) == (False, True)
    assert BLANK in report.provenance()
    assert "The form was torn." in report.provenance()
    assert STRAY not in report.provenance()


def test_it_holds_for_each_of_several_years(run, warned):
    (warned.parent / "survey-2004.csv").write_text((warned.parent / "survey-2003.csv").read_text())
    accepting(warned, "{design: Checked with the field office.}")
    printed = run("estimate", warned, "-p", "year=2003,2004").stderr
    assert (f"for year 2004: 'y' {BLANK}" in printed, STRAY in printed) == (True, False)


def test_a_report_with_nothing_accepted_has_no_such_list(analysis):
    assert "ccepted" not in Report(analysis).provenance()


@pytest.mark.parametrize(
    ("keys", "message"),
    [("{blanks: Known.}", "Did you mean 'blank'?"), ("{blank: ' '}", "Give the reason")],
)
def test_a_mistake_under_accept_is_refused(run, warned, keys, message):
    accepting(warned, keys)
    result = run("estimate", warned)
    assert (result.exit_code, message in result.stderr) == (2, True)
