import pandas as pd
import pytest
from pytest import approx

from nonresp.project import ANALYSES
from nonresp.reporting.report import Report
from tests.support import edit


@pytest.fixture
def gappy(analysis):
    data = analysis.parent / "survey-2003.csv"
    data.write_text(data.read_text() + "north,yes,10,\n")
    return analysis


def test_the_report_says_that_blanks_were_reweighted(gappy):
    text = Report(gappy).items()
    assert "is y, at 85.7% of respondents" in text  # 60 of 70
    assert "those who answered it are reweighted to stand for all who were asked it" in text


def test_the_report_shows_what_was_imputed(gappy):
    edit(gappy, "adjust:", "impute: {column: y, method: mean, by: region}\nadjust:")
    report = Report(gappy)
    assert "1 value, by the weighted mean, within classes of region" in report.items()
    assert "the imputed values of y are right on average" in report.answer()
    assert "held fixed along the curve" in report.how_wrong()


@pytest.mark.slow
def test_a_wholly_imputed_survey_has_no_curve():
    report = Report(ANALYSES / "electricity-impute.yml")
    assert "Missing information" in report.items()
    assert "The doubt is in the imputed values" in report.how_wrong()


def test_a_cold_deck_from_a_file_is_written_out_with_flags(run, tmp_path):
    (tmp_path / "now.csv").write_text("site,y\n007,4\n008,\n009,6\n")
    (tmp_path / "then.csv").write_text("site,y\n009,5\n008,11\n007,3\n")
    (tmp_path / "a.yml").write_text(
        "data: now.csv\noutcomes: y\nimpute: {column: y, method: colddeck, data: then.csv, id:"
        " site}"
    )
    assert run("impute", tmp_path / "a.yml", "--out", tmp_path).exit_code == 0
    completed = pd.read_csv(tmp_path / "completed.csv", dtype={"site": str})
    assert list(completed.site) == ["007", "008", "009"]
    assert list(completed.y) == approx([4, 11, 6])
    assert list(completed.y_original.isna()) == [False, True, False]
    assert list(completed.y_imputed.fillna("")) == ["", "colddeck", ""]
