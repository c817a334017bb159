import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.informative.odds import log_odds
from nonresp.project import ANALYSES
from tests.support import (
    ANSWERED,
    FOLLOWUP_STATUS,
    STATUS,
    edit,
    mixed_frame,
    one,
    quiet,
    small,
    small_with_followup,
    with_followup_subsample,
)


def test_an_odds_ratio_of_one_is_the_class_adjustment():
    base = nr.Survey(mixed_frame(), nr.Design(population=300), STATUS)
    tilted, classes = base.adjust(nr.Tilt("y", "a", odds_ratio=1)), base.adjust(nr.Classes("a"))
    pd.testing.assert_frame_equal(tilted.estimates("y", "b"), classes.estimates("y", "b"))


def test_the_nonrespondents_weight_goes_by_d_exp_minus_gamma_y():
    adjusted = small("RRRN", w=[1, 2, 4, 12], y=[0, 1, 2, None]).adjust(nr.Tilt("y", odds_ratio=2))
    assert list(adjusted.weights) == approx([1 + 4, 2 + 4, 4 + 4, 0])


def test_a_huge_outcome_does_not_overflow():
    adjusted = small("RRN", y=[1e6, 2e6, None]).adjust(nr.Tilt("y", odds_ratio=2))
    assert list(adjusted.weights) == approx([20, 10, 0])


def test_respondents_without_the_outcome_are_not_tilted():
    with pytest.warns(nr.SurveyWarning, match="untilted"):
        adjusted = small("RRRN", y=[0, 1, None, None]).adjust(nr.Tilt("y", odds_ratio=4))
    assert list(adjusted.weights) == approx([15 + 8, 15 + 2, 0, 0])


@quiet
@pytest.mark.parametrize("by", [(), "size"])
def test_gamma_is_where_the_tilt_reproduces_the_follow_up(by):
    base = nr.Survey(with_followup_subsample(), nr.Design(weight="w"), ANSWERED)
    source = base.adjust(nr.Followup(FOLLOWUP_STATUS))
    assert one(base.adjust(nr.Tilt("y", by, source=source)).total("y")).estimate == approx(
        one(source.total("y")).estimate
    )


@pytest.mark.parametrize("followed", [[1, 0, 0], [0, 0, 0]])
def test_a_binary_outcome_gets_half_observations_and_woolfs_variance(followed):
    source = small_with_followup(
        "RRRRR NNNN", "..... RRR.", y=[1, 1, 1, 0, 0, *followed, None]
    ).adjust(nr.Followup(FOLLOWUP_STATUS))
    cells = np.array([3, 2, sum(followed), 3 - sum(followed)]) + 0.5
    gamma, se = log_odds(source.study.adjusted, "y")
    assert (np.exp(gamma), se**2) == approx(
        (cells[0] * cells[3] / (cells[1] * cells[2]), (1 / cells).sum())
    )


@quiet
def test_the_sources_variance_reaches_every_method_and_the_replicate_weights():
    analysis = nr.load_analysis(ANALYSES / "elk-tilt.yml")
    cells = np.array([4181, 7077, 517, 1858]) + 0.5
    odds_ratio = cells[0] * cells[3] / (cells[1] * cells[2])
    known = analysis.survey.adjust(nr.Tilt("harvest", odds_ratio=odds_ratio))
    implied = 3746 / (3746 + 6069 * odds_ratio)
    carried = (30688 * implied * (1 - implied)) ** 2 * (1 / cells).sum()
    for variance in ("linearized", "jackknife"):
        with_source, without = (
            one(case.total("harvest", variance=variance)) for case in (analysis.adjusted, known)
        )
        assert with_source.se**2 - without.se**2 == approx(carried, rel=1e-4)
    weights, scales = analysis.adjusted.replicate_weights("jackknife")
    totals = weights.iloc[:2].T @ [3746, 0]
    assert scales @ (totals - with_source.estimate) ** 2 == approx(with_source.se**2)


def test_a_follow_up_beyond_the_respondents_range_has_no_gamma():
    source = small_with_followup("RR NNN", ".. RR.").adjust(nr.Followup(FOLLOWUP_STATUS))
    with pytest.raises(nr.InputError, match="No odds ratio fits 'y'.*3.5.*1 to 2"):
        small("RRN").adjust(nr.Tilt("y", source=source))


def test_an_outcome_without_variation_stops():
    with pytest.raises(nr.InputError, match="'y' is 1 for every respondent of this survey"):
        small("RRN", y=[1, 1, None]).adjust(nr.Tilt("y", odds_ratio=2))
    source = small_with_followup("RR NNN", ".. RR.", y=[0, 0, 0, 0, None]).adjust(
        nr.Followup(FOLLOWUP_STATUS)
    )
    with pytest.raises(nr.InputError, match="source: 'y' is 0 for every"):
        small("RRN").adjust(nr.Tilt("y", source=source))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either odds_ratio or source"),
        ({"odds_ratio": 0}, "greater than 0"),
        ({"source": small("RRN")}, "followup step"),
        ({"source": ANALYSES / "elk.yml"}, "'elk.yml' has none"),
    ],
)
def test_bad_options_stop(options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Tilt("y", **options)


@pytest.mark.parametrize("source", ["survey.yml", "other.yml"])
def test_a_source_that_leads_back_to_itself_stops(analysis, source):
    edit(analysis, "classes: {by: region}", f"tilt: {{outcome: y, source: {source}}}")
    (analysis.parent / "other.yml").write_text(analysis.read_text().replace(source, "survey.yml"))
    with pytest.raises(nr.InputError, match="names itself"):
        nr.load_analysis(analysis)


def hunters_with_blank_days():
    """A synthetic census, in which some who hunted left their days blank."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"answered": np.arange(200) % 2, "success": random.integers(0, 2, 200)})
    frame["hunted"] = random.choice(["yes", "no"], 200, p=[0.9, 0.1])
    frame["days"] = random.poisson(6, 200).astype(float)
    frame["days"] = frame.days.where((frame.hunted == "yes") & (random.random(200) > 0.4))
    return frame.assign(
        **{name: frame[name].where(frame.answered == 1) for name in frame.columns[1:]}
    )


def tilted_days(frame):
    survey = nr.Survey(frame, nr.Design(population="census"), nr.Status("answered", 1, 0))
    survey = survey.asked(days={"when": {"hunted": "yes"}, "otherwise": 0})
    return survey.adjust(nr.Tilt("success", odds_ratio=4))


@pytest.mark.filterwarnings("ignore::nonresp.SurveyWarning")
@pytest.mark.parametrize("variance", ["linearized", "jackknife"])
def test_with_blanks_in_an_item_the_order_of_the_rows_does_not_matter(variance):
    frame = hunters_with_blank_days()
    first, second = (
        one(
            tilted_days(frame.sort_values("success", ascending=up)).total("days", variance=variance)
        )
        for up in (True, False)
    )
    assert (first.estimate, first.se) == approx((second.estimate, second.se))


@pytest.mark.filterwarnings("ignore::nonresp.SurveyWarning")
def test_the_weight_for_blanks_in_another_item_is_not_tilted():
    """Four respondents keep a weight of 1 on average, and the 4 nonrespondents go 1 to 4.

    So a successful hunter weighs 2 × (1/2 + 1/2 × 0.4), and the other 2 × (1/2 + 1/2 × 1.6). Each
    weight is then doubled for the blank days.
    """
    frame = pd.DataFrame(
        {
            "answered": [1] * 4 + [0] * 4,
            "hunted": ["yes"] * 4 + [None] * 4,
            "success": [1, 0, 1, 0] + [None] * 4,
            "days": [10, 2] + [None] * 6,
        }
    )
    assert one(tilted_days(frame).total("days")).estimate == approx(2.8 * 10 + 5.2 * 2)
