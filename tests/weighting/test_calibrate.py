import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import (
    ANSWERED,
    CALIBRATION_SIZES,
    CALIBRATION_STEPS,
    STRATIFIED_CLUSTER_DESIGN,
    one,
    quiet,
    reference,
    small,
    with_nonresponse,
)


@pytest.mark.parametrize("name", CALIBRATION_STEPS)
def test_weights_and_totals_agree_with_r_survey(name):
    adjusted = nr.Survey(reference("sample"), STRATIFIED_CLUSTER_DESIGN).adjust(
        CALIBRATION_STEPS[name]
    )
    assert adjusted.weights.to_numpy() == approx(reference("calibrated_weights")[name], rel=1e-8)
    expected, total = (
        reference("calibrated_totals").set_index("fit").loc[name],
        one(adjusted.total("y")),
    )
    assert total.estimate == approx(expected.total, rel=1e-8)
    # For the other distances R only approximates, so the jackknife and derivatives are the tests.
    if name in ("linear", "scaled"):
        assert total.se == approx(expected.se, rel=1e-8)


def test_the_samples_totals_keep_their_variance():
    frame = with_nonresponse()
    frame["copy"] = frame.x.where(frame.answered == 1)
    adjusted = nr.Survey(frame, STRATIFIED_CLUSTER_DESIGN, ANSWERED).adjust(
        nr.Calibrate({"x": "sample"})
    )
    whole = nr.Survey(frame, STRATIFIED_CLUSTER_DESIGN)
    for statistic in ("total", "mean"):
        ours, full = one(getattr(adjusted, statistic)("copy")), one(getattr(whole, statistic)("x"))
        assert (ours.estimate, ours.se) == approx((full.estimate, full.se))


def test_numbers_can_be_marked_as_codes():
    survey = small("RRN RRNN", c=[1, 1, 1, 5, 5, 5, 5])
    assert list(survey.adjust(nr.Calibrate({"C(c)": "sample"})).weights) == approx(
        [15, 15, 0, 20, 20, 0, 0]
    )


def test_a_scale_of_one_over_x_gives_the_ratio_estimator():
    x = np.array([1.0, 2, 5, 8])
    adjusted = small("RRRR", x=x, c=1 / x).adjust(nr.Calibrate({"x": 200}, scale="c"))
    assert one(adjusted.total("y")).estimate == approx(200 * 10 / 16)


@pytest.mark.parametrize(
    "options", [{}, {"distance": "raking"}, {"distance": "logit", "bounds": [0.3, 3]}]
)
def test_a_target_of_zero_and_huge_targets_converge(options):
    frame = reference("sample").eval("signed = x - 4\nhuge = y * 1e6")
    adjusted = nr.Survey(frame, STRATIFIED_CLUSTER_DESIGN).adjust(
        nr.Calibrate({"size": CALIBRATION_SIZES, "signed": 0, "huge": 1.6e10}, **options)
    )
    reached = adjusted.weights @ frame.assign(one=1)[["one", "signed", "huge"]]
    assert list(reached) == approx([950, 0, 1.6e10], rel=1e-9, abs=1e-6)


@quiet
def test_raking_distance_scales_weights_of_one_to_millions():
    adjusted = small("RRRR", nr.Design(), c="aabb").adjust(
        nr.Calibrate({"c": {"a": 2e6, "b": 8e7}}, "raking")
    )
    assert list(adjusted.weights) == approx([1e6, 1e6, 4e7, 4e7])


def test_bounds_need_not_include_one():
    adjusted = small("RRNN RRN", c="aaaabbb").adjust(nr.Calibrate({"c": "sample"}, "logit", [1, 3]))
    assert list(adjusted.weights) == approx([20, 20, 0, 0, 15, 15, 0])


def test_negative_weights_warn_and_so_do_domains_that_hold_them():
    survey = small("RRRRRR", c="aaaaaa", x=[1, 2, 3, 4, 5, 6], d="ppqqqq")
    with pytest.warns(nr.SurveyWarning, match="made 1 weight negative.*raking"):
        adjusted = survey.adjust(nr.Calibrate({"c": {"a": 60}, "x": 300}))
    with (
        pytest.warns(nr.SurveyWarning, match="'p' of 'd' lies outside the calibration margins"),
        pytest.warns(nr.SurveyWarning, match="lie beyond what the answers"),
    ):
        adjusted.mean("y", by="d")
    assert one(adjusted.mean("x", by="c")).estimate == approx(5)


@pytest.mark.parametrize("distance", ["linear", "raking", "logit"])
def test_bounds_that_cannot_be_met_stop(distance):
    with pytest.raises(
        nr.InputError, match="'c', level 'b', which reaches 24 of its target 28.*Widen the bounds"
    ):
        small("RRRR", c="aabb").adjust(
            nr.Calibrate({"c": {"a": 19, "b": 28}}, distance, [0.8, 1.2])
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance": "logit"}, "needs bounds"),
        ({"bounds": [2, 1]}, "lower and a greater"),
        ({"shares": True}, "applies to counts"),
        ({"scale": "z"}, "must be positive"),
        ({"totals": {"gap": 5}}, "'gap' is blank in 1 row"),
    ],
)
def test_options_that_do_not_apply_stop(options, message):
    with pytest.raises(nr.InputError, match=message):
        small("RRR", z=[1, 0, 1], gap=[1, None, 1]).adjust(
            nr.Calibrate(**{"totals": {"y": 70}} | options)
        )


def test_numeric_totals_alone_may_lose_the_nonrespondents_weight():
    with pytest.warns(nr.SurveyWarning, match="sum to 50% of the eligible.*Add counts"):
        small("RRNN", x=[-1, 1, -1, 1]).adjust(nr.Calibrate({"x": 0}))
