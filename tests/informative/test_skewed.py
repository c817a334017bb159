"""Bounded scores and drift, on synthetic data and the Florida lakes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import nonresp as nr
from nonresp.informative.sensitivity import for_report
from tests.support import (
    FOLLOWUP_STATUS,
    STATUS,
    SURVEYS,
    needs_surveys,
    one,
    quiet,
    small,
    small_with_followup,
)

NORMAL = norm.ppf(np.linspace(0.005, 0.995, 100))
LOGNORMAL = np.exp(1.5 * NORMAL)


def half_answered(values):
    return small("R" * len(values) + "N" * len(values), y=[*values, *[None] * len(values)])


def followed(first, second):
    statuses = "R" * len(first) + "N" * len(second), "." * len(first) + "R" * len(second)
    return small_with_followup(*statuses, y=[*first, *second]).adjust(nr.Followup(FOLLOWUP_STATUS))


def test_any_treats_every_amount_alike():
    tilted = small("RRRN", y=[0, 1, 900, None]).adjust(nr.Tilt("y", odds_ratio=3, score="any"))
    assert list(tilted.weights) == approx([10 + 6, 10 + 2, 10 + 2, 0])


def test_ranks_are_weighted_and_ties_share_the_middle_one():
    # The values 0, 5 and 900 hold 1/2, 1/4 and 1/4 of the weight: scores of 2/4, 5/4 and 7/4.
    base = small("RRRRN", w=[1, 3, 2, 2, 148], y=[0, 0, 5, 900, None])
    tilted = base.adjust(nr.Tilt("y", odds_ratio=1 / 16, score="rank"))
    shares = np.array([1 * 2**2, 3 * 2**2, 2 * 2**5, 2 * 2**7])
    assert list(tilted.weights[:4]) == approx([1, 3, 2, 2] + 148 * shares / shares.sum())


@pytest.mark.parametrize("score", ["any", "rank"])
def test_on_a_binary_outcome_the_scores_are_the_same(score):
    base, source = half_answered([1, 0, 0, 0]), followed([1, 1, 1, 0, 0], [1, 0, 0])
    # Odds of 1/3 among respondents, over the odds ratio with half an observation in each cell.
    for options, ratio in (({"odds_ratio": 2}, 2), ({"source": source}, 3.5 / 1.5)):
        mean = one(base.adjust(nr.Tilt("y", score=score, **options)).mean("y"))
        assert mean.estimate == approx((1 / 4 + 1 / (1 + 3 * ratio)) / 2)


def test_any_with_a_source_is_the_table_of_any_by_phase():
    tilt = nr.Tilt("y", source=followed([7, 1, 90, 0, 0], [4, 0, 0, 0]), score="any")
    cells = np.array([3, 2, 1, 3]) + 0.5
    gamma, se = tilt.log_odds
    assert (np.exp(gamma), se**2) == approx((3.5 * 3.5 / (2.5 * 1.5), (1 / cells).sum()))


def test_ranks_come_from_the_source_whose_follow_up_they_reproduce():
    # The source's 2 and 10 score 1/2 and 3/2. A mean of 4 needs them 3 to 1: an odds ratio of 3.
    tilt = nr.Tilt("y", source=followed([2, 2, 10, 10], [1, 7]), score="rank")
    # Each phase's variance of the mean, over the tilted covariance of value and score.
    variance = 2 * (3 / 8 * 2) ** 2 + 2 * (1 / 8 * 6) ** 2 + 2 * (3 / 2) ** 2
    assert tilt.log_odds == approx((np.log(3), np.sqrt(variance) / (8 * 3 / 16)))
    # Below, between and above the source's values, the scores are 0, 1 and 2.
    tilted = small("RRRRN", w=[1, 1, 1, 1, 14], y=[0, 5, 11, 900, None]).adjust(tilt)
    assert list(tilted.weights) == approx([1 + 9, 1 + 3, 1 + 1, 1 + 1, 0])


@pytest.mark.parametrize("variance", ["linearized", "jackknife"])
@pytest.mark.parametrize(
    ("score", "top", "odds_ratio"),
    [("value", 1, 3), ("any", 50, 3), ("rank", 50, 3), ("value", 50, 3 ** (1 / 50))],
)
def test_drift_adds_its_variance_on_the_stated_scale(score, top, odds_ratio, variance):
    fixed, drifting = (
        one(
            half_answered([0, top] * 10)
            .adjust(nr.Tilt("y", odds_ratio=odds_ratio, score=score, drift=drift))
            .mean("y", variance=variance)
        )
        for drift in (1, 1.5)
    )
    # A quarter of the nonrespondents have `top`, which is two standard deviations above 0.
    steps = 2 if (score, top) == ("value", 50) else 1
    slope = top / 2 * (1 / 4 * 3 / 4) * steps
    assert drifting.estimate == fixed.estimate == approx(top * 3 / 8)
    assert drifting.se**2 - fixed.se**2 == approx((slope * np.log(1.5) / 1.96) ** 2, rel=1e-3)
    assert drifting.lower < fixed.lower < fixed.upper < drifting.upper


def test_drift_adds_to_the_sources_variance():
    base, source = half_answered([0, 1] * 10), followed([1, 1, 1, 0, 0], [1, 0, 0])
    known = one(base.adjust(nr.Tilt("y", odds_ratio=7 / 3)).mean("y"))
    carried = one(base.adjust(nr.Tilt("y", source=source, drift=2)).mean("y"))
    of_gamma = 1 / 3.5 + 2 / 2.5 + 1 / 1.5 + (np.log(2) / 1.96) ** 2
    assert carried.se**2 - known.se**2 == approx((0.3 * 0.7 / 2) ** 2 * of_gamma, rel=1e-3)


@pytest.mark.parametrize(
    ("values", "odds_ratio"),
    [([*NORMAL, 40], 0.9), (1000 * NORMAL, 2)],
    ids=["one outlier", "an odds ratio in the wrong units"],
)
def test_a_tilt_warns_where_a_few_take_the_weight(values, odds_ratio):
    shares = np.exp(-np.log(odds_ratio) * (np.array(values) - min(values)))
    with pytest.warns(nr.SurveyWarning, match=f"takes {shares.max() / shares.sum():.0%} of it"):
        half_answered(values).adjust(nr.Tilt("y", odds_ratio=odds_ratio))


def test_a_tilt_warns_where_each_of_many_classes_has_one_carrier():
    rows = small("RN" * 200, y=np.arange(400) // 2 * 1000, c=np.arange(400) // 2 % 10)
    with pytest.warns(nr.SurveyWarning, match="takes 10% of it, against 0.5%"):
        rows.adjust(nr.Tilt("y", "c", odds_ratio=2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("odds_ratio", [1 / 4, 4])
def test_sound_tilts_are_quiet(odds_ratio):
    half_answered(NORMAL).adjust(nr.Tilt("y", odds_ratio=odds_ratio)).sensitivity("y").curve()
    half_answered([1] + [0] * 99).adjust(nr.Tilt("y", odds_ratio=odds_ratio**4))
    half_answered(LOGNORMAL).adjust(nr.Tilt("y", odds_ratio=odds_ratio, score="rank"))


def test_the_curve_in_the_value_warns_only_where_the_tail_takes_over():
    sensitivity = half_answered(LOGNORMAL).sensitivity("y")
    sensitivity.curve([0, 0.1])
    with pytest.warns(nr.SurveyWarning, match="long tail"):
        point = one(sensitivity.curve(-0.3))
    rest = np.average(LOGNORMAL, weights=np.exp(0.3 * LOGNORMAL))
    assert point.estimate == approx((LOGNORMAL.mean() + rest) / 2)
    with pytest.warns(nr.SurveyWarning, match="long tail"):
        assert sensitivity.tipping_point(point.estimate) == approx(-0.3)


def test_the_curve_and_the_tipping_point_on_the_rank():
    sensitivity = half_answered(LOGNORMAL).sensitivity("y", score="rank")
    rest = np.average(LOGNORMAL, weights=4 ** (np.arange(100) / 50))
    end = sensitivity.curve().iloc[0]
    assert (end.odds_ratio, end.estimate) == approx((1 / 4, (LOGNORMAL.mean() + rest) / 2))
    assert sensitivity.tipping_point(end.estimate) == approx(-np.log(4))


def test_the_curve_keeps_the_score_of_the_surveys_own_tilt():
    tilted = half_answered([0, 0, 4, 8]).adjust(nr.Tilt("y", odds_ratio=3, score="any"))
    assert one(tilted.sensitivity("y").curve(np.log(2))).estimate == approx((3 + 6 / 3) / 2)
    with pytest.raises(nr.InputError, match="has the score 'any'"):
        tilted.sensitivity("y", score="rank")


@pytest.mark.parametrize(
    ("values", "score"),
    [
        (NORMAL, "value"),
        ([1] + [0] * 99, "value"),
        (LOGNORMAL, "rank"),
        (-LOGNORMAL, "rank"),
        ([*LOGNORMAL, *[0] * 99], "rank"),
        ([*LOGNORMAL, *[0] * 101], "any"),
        ([*LOGNORMAL, *[0] * 200, -1], "rank"),
    ],
)
def test_the_reports_score(values, score):
    assert for_report(half_answered(values).sensitivity("y")).score == score


def test_bad_scores_and_drifts_stop():
    positive, negative = half_answered([1, 2]), half_answered([-1, 0, 2])
    with pytest.raises(nr.InputError, match="score: should be 'value', 'any' or 'rank'"):
        nr.Tilt("y", odds_ratio=2, score="ranks")
    with pytest.raises(nr.InputError, match="Did you mean 'rank'"):
        positive.sensitivity("y", score="ranks")
    with pytest.raises(nr.InputError, match="drift: should be greater than or equal to 1"):
        nr.Tilt("y", odds_ratio=2, drift=0.5)
    with pytest.raises(nr.InputError, match="least 'y' in this survey is 1, not 0"):
        positive.adjust(nr.Tilt("y", odds_ratio=2, score="any"))
    with pytest.raises(nr.InputError, match="least 'y' in this survey is -1, not 0"):
        negative.sensitivity("y", score="any")
    with pytest.raises(nr.InputError, match="source: .* follow-up survey is 1, not 0"):
        half_answered([0, 2]).adjust(nr.Tilt("y", source=followed([1, 3], [2]), score="any"))


def test_those_not_asked_take_the_mean_score(tmp_path):
    rows = "R,yes,0\nR,yes,0\nR,yes,2\nR,yes,90\nR,no,\nN,,\n"
    (tmp_path / "rows.csv").write_text("status,hunted,y\n" + rows)
    (tmp_path / "survey.yml").write_text(
        "data: rows.csv\ndesign: {population: 6}\noutcomes: [y]\n"
        "status: {column: status, respondent: [R], nonrespondent: [N]}\n"
        "asked: {y: {when: {hunted: ['yes']}}}\n"
    )
    adjusted = nr.load_analysis(tmp_path / "survey.yml").adjusted
    point = one(adjusted.sensitivity("y", "total", score="any").curve(np.log(4)))
    # The nonrespondent's weight is shared as 4, 4, 1, 1 and, at the score 1/2, 2.
    assert point.estimate == approx(92 * (1 + 1 / 12))


@needs_surveys
@quiet
def test_the_lakes_turbidity_stays_near_its_estimate():
    frame = pd.read_csv(SURVEYS / "FL_lakes.csv")
    codes = {"Sampled": "R", "Dry": "I", "NonTarget": "I"}
    frame["status"] = frame.Status.map(codes).fillna("N")
    lakes = nr.Survey(frame, nr.Design(weight="wgt", strata="Basin"), STATUS)
    lakes = lakes.adjust(nr.Classes("Basin"))
    assert for_report(lakes.sensitivity("Oxygen")).score == "value"
    curve = for_report(lakes.sensitivity("Turbidity")).curve().estimate
    assert (
        1 < curve[0] / curve[4] < 2 < lakes.sensitivity("Turbidity").curve().estimate[0] / curve[4]
    )
