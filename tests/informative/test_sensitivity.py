import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import STATUS, mixed_frame, one, quiet, small

TOTALS = {"b": {"s": 300, "t": 280}}


def mixed():
    return nr.Survey(mixed_frame(), nr.Design(weight="w"), STATUS)


@quiet
@pytest.mark.parametrize(
    "steps",
    [
        [],
        [nr.Eligibility("b")],
        [nr.Classes("a", "unweighted")],
        [nr.Rake(TOTALS)],
        [nr.Propensity("x"), nr.Rake(TOTALS), nr.Trim(30)],
        [nr.Tilt("y", "a", odds_ratio=1.2)],
    ],
)
def test_the_curve_falls_through_the_surveys_own_estimate(steps):
    adjusted = mixed().adjust(*steps)
    sensitivity, reported = adjusted.sensitivity("y"), one(adjusted.mean("y"))
    at_own = one(sensitivity.curve([sensitivity.gamma]))
    assert (at_own.estimate, at_own.se) == approx((reported.estimate, reported.se))
    assert sensitivity.curve().estimate.is_monotonic_decreasing


def test_after_classes_the_curve_is_the_tilt_step():
    point = one(mixed().adjust(nr.Classes("a")).sensitivity("y", "total").curve([0.3]))
    tilted = one(mixed().adjust(nr.Tilt("y", "a", odds_ratio=np.exp(0.3))).total("y"))
    assert (point.estimate, point.lower) == approx((tilted.estimate, tilted.lower))


def test_the_tipping_point():
    sensitivity = small("RRRR NNNN", y=[1, 1, 0, 0] + [None] * 4).sensitivity("y", "total")
    # A total of 30 needs a quarter of the nonrespondents to succeed: odds of 1/3 against 1.
    assert sensitivity.tipping_point(30) == approx(np.log(3))
    assert sensitivity.tipping_point(50) == approx(-np.log(3))
    assert np.isnan(sensitivity.tipping_point(70))
    many = small("RN" * 40, y=[1, None, 0, None] * 20).sensitivity("y")
    assert one(many.curve([many.tipping_point(0.5, "upper")])).upper == approx(0.5)


def test_worst_case_bounds_allow_for_unknown_eligibility():
    survey = small("RR N U I", y=[2, 4, None, None, None])
    assert survey.sensitivity("y", "total").bounds(1, 5) == (70, 160)
    assert survey.sensitivity("y").bounds(1, 5) == (2, 4)
    with pytest.raises(nr.InputError, match="least and most"):
        survey.sensitivity("y").bounds()
    with pytest.raises(nr.InputError, match="outside its limits"):
        survey.sensitivity("y").bounds(0, 3)


def test_a_level_of_a_categorical_outcome():
    assert small("RRRN", c=["red", "blue", "green", None]).sensitivity("c=red").bounds() == (
        0.25,
        0.5,
    )


@quiet
def test_bounds_and_plans_are_on_the_calibrated_scale():
    survey = small("RRRR NNNN", y=[1, 1, 0, 0] + [None] * 4, c="a" * 8)
    calibrated = survey.adjust(nr.Poststratify("c", {"a": 8000}))
    assert calibrated.sensitivity("y", "total").bounds() == approx((2000, 6000))
    margins = [case.plan_followup("y", "total").margin for case in (survey, calibrated)]
    assert list(margins[1]) == approx(list(100 * margins[0]))


@quiet
def test_those_who_skipped_the_outcome_are_in_doubt_too():
    sensitivity = small("RRRR", y=[1, 0, None, None]).sensitivity("y")
    assert one(sensitivity.curve(np.log(4))).estimate == approx((1 + 2 * 0.2) / 4)
