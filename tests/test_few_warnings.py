"""Sound surveys draw few warnings, and the advice of those that remain can be followed."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import PrecisionWarning, WaitWarning, collected_warnings, condensed
from nonresp.estimation.asides import set_aside
from nonresp.reporting.report import Report
from tests.support import ROOT, SURVEYS, needs_surveys, one, small

NAN = np.nan
MOST_WARNINGS = 2
ANALYSES = ROOT / "analyses"
REAL_ANALYSES = {
    "FL_lakes.csv": """
design: {weight: wgt, strata: Basin}
status:
  column: Status
  respondent: [Sampled]
  nonrespondent: [Landowner_Denial, Physical_Barrier, Otherwise_Unsampleable]
  ineligible: [Dry, NonTarget]
outcomes: [Oxygen, Turbidity, pH_Cat, Coliform_Cat]
quantiles: {Oxygen: [0.5], Turbidity: [0.5, 0.9]}
domains: [Basin]
covariates: [Basin]
adjust: [classes: {by: Basin}]
""",
    "gss-panel.csv.gz": """
design: {weight: base, strata: vstrat, cluster: vpsu}
status: {column: s2, respondent: [R], nonrespondent: [NR], ineligible: [IN]}
outcomes: [happy2, cappun, realinc]
domains: [sex]
covariates: [age, degree, marital, born, happy]
adjust: [classes: {by: degree}]
""",
    "nla-2007-sampled.csv": """
design: {weight: WGT_NLA, coordinates: [ALBERS_X, ALBERS_Y], balanced: true}
status: {column: LAKE_SAMP, respondent: [Target_Sampled], ineligible: [Lake_Shallow]}
outcomes: [PTL, PTL_COND]
quantiles: {PTL: [0.5, 0.9]}
domains: [WSA_ECO9]
""",
}


def warnings_of(action):
    with collected_warnings() as notes:
        action()
    return list(notes)


def beyond_the_most(path):
    """Page one has the warnings of the estimates too, so this also bounds those of `estimate`."""
    notes = condensed(Report(path).warnings)
    return notes if len(notes) > MOST_WARNINGS else []


@pytest.mark.parametrize("path", sorted(ANALYSES.glob("*.yml")), ids=lambda path: path.stem)
def test_a_shipped_analysis_draws_at_most_two_warnings(path):
    assert beyond_the_most(path) == []


@needs_surveys
@pytest.mark.parametrize("name", REAL_ANALYSES)
def test_a_real_survey_draws_at_most_two_warnings(name, tmp_path):
    path = tmp_path / "analysis.yml"
    path.write_text(f"data: {json.dumps(str(SURVEYS / name))}{REAL_ANALYSES[name]}")
    assert beyond_the_most(path) == []


def test_a_rival_recipes_warnings_follow_its_table():
    report = Report(ANALYSES / "elk-synthetic.yml")
    drift = "the adjusted weights sum to"
    assert drift in report.results()
    assert drift not in report.answer()
    assert "before you quote a recipe" in report.answer()


def test_a_rough_test_is_noted_beside_it():
    report = Report(ANALYSES / "electricity.yml")
    assert "expected count under 5" in report.section("diagnostics")
    assert report.warnings == []


def test_a_warning_of_a_wait_is_not_held_back():
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        set_aside(PrecisionWarning),
    ):
        WaitWarning.warn("This will be slow.")
        assert len(caught) == 1


def test_quantiles_without_an_interval_share_one_warning():
    survey = small("R" * 12, d="aaaaaa bbbbbb")
    assert len(warnings_of(lambda: survey.quantile("y", [0.05, 0.9, 0.95], by="d"))) == 1


def test_the_levels_of_an_outcome_share_its_warnings():
    survey = small("RRRRNN", y=["a", "b", "a", None, "b", None])
    notes = warnings_of(lambda: [survey.mean(name) for name in ("y", "y=a", "y=b")])
    assert [note.split(" for ")[0] for note in notes] == ["'y' is filled in", "'y' is blank"]


def test_the_unadjusted_rows_add_no_warning():
    """Domain b has one first answer, and two more from the follow-up."""
    followup = [None] * 5 + ["R"] * 4 + [None] * 2
    y = [1, 2, 4, 7, 3, 5, 9, 2, 6, NAN, NAN]
    survey = small("RRRRR NNNN NN", d="aaaab bbaa ab", y=y, later=followup)
    adjusted = survey.adjust(nr.Followup(nr.Status("later", "R")))
    with collected_warnings() as notes:
        rows = adjusted.estimates("y", domains="d").query("level == 'b' and statistic == 'mean'")
    assert rows.se.isna().tolist() == [True, False]
    assert notes == []


@pytest.mark.parametrize(
    ("blank_respondents", "blank_nonrespondents", "warns"),
    [(2, 3, False), (2, 12, True), (0, 1, True), (30, 30, True)],
)
def test_a_frames_column_may_have_blanks(blank_respondents, blank_nonrespondents, warns):
    y = np.arange(80.0)
    y[:blank_respondents] = y[40 : 40 + blank_nonrespondents] = NAN
    notes = warnings_of(lambda: small("R" * 40 + "N" * 40, y=y).mean("y"))
    assert any("were ignored" in note for note in notes) == warns


def test_answers_under_one_code_of_nonresponse_are_not_the_frames():
    frame = pd.DataFrame({"code": ["R"] * 20 + ["Late"] * 19 + ["Refused"], "y": np.arange(40.0)})
    frame.loc[[0, 39], "y"] = NAN
    survey = nr.Survey(frame, status=nr.Status("code", "R", ["Late", "Refused"]))
    assert any("in 'Late' of 'code'" in note for note in warnings_of(lambda: survey.mean("y")))


@pytest.mark.parametrize(
    ("blank_respondents", "blank_nonrespondents", "warns"),
    [(2, 1, False), (0, 2, False), (30, 30, False), (0, 12, True), (20, 40, True)],
)
def test_a_covariates_blanks_matter_if_they_follow_nonresponse(
    blank_respondents, blank_nonrespondents, warns
):
    labels = np.array(["a", "b"] * 40, dtype=object)
    labels[:blank_respondents] = labels[40 : 40 + blank_nonrespondents] = None
    notes = warnings_of(lambda: small("R" * 40 + "N" * 40, c=labels).screen("c"))
    assert any("take it out of covariates" in note for note in notes) == warns


def test_the_remedy_for_negative_weights_works_whatever_the_size_of_the_factors():
    """The mean factor is 10, which bounds such as 0.2 to 5 could not give."""
    survey, totals = nr.Survey(pd.DataFrame({"x": [1, 2, 3, 4, 5]})), {"x": 220}
    with pytest.warns(nr.SurveyWarning, match="negative.*set distance: raking"):
        assert survey.adjust(nr.Calibrate(totals, size=50)).weights.min() < 0
    weights = survey.adjust(nr.Calibrate(totals, size=50, distance="raking")).weights
    assert weights.min() > 0
    assert [weights.sum(), weights @ np.arange(1, 6)] == approx([50, 220])


def test_a_domain_without_respondents_keeps_its_rows():
    """Six units of weight 10 have a mean of 2.5. Without domain b's rows, the total is 100."""
    adjusted = small("RRRRNN", d="aaaabb").adjust()
    with pytest.warns(nr.SurveyWarning, match="no respondent in 'b'.*Keep its rows"):
        adjusted.total("y", by="d")
    assert one(adjusted.total("y")).estimate == approx(150)


def test_a_survey_with_one_respondent_is_not_told_to_combine_groups():
    notes = warnings_of(lambda: small("RNN").mean("y"))
    assert any("only one respondent in the sample" in note for note in notes)
    assert not any("Combine" in note for note in notes)
