import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import quiet, small


def trimmed(weights, **limits):
    return list(small("R" * len(weights), w=weights).adjust(nr.Trim(**limits)).weights)


def test_weights_pushed_over_the_limit_are_trimmed_in_turn():
    assert trimmed([30, 15, 6, 3], upper=16) == approx([16, 16, 22 * 6 / 9, 22 * 3 / 9])


def test_a_weight_can_come_back_off_a_limit():
    assert trimmed([30, 4, 4, 2], upper=16, lower=3) == approx([16, 9.6, 9.6, 4.8])


@pytest.mark.parametrize("seed", range(20))
def test_limits_hold_and_the_total_is_kept(seed):
    weights = np.random.default_rng(seed).lognormal(size=30)
    weights *= 10 / weights.mean()
    result = np.array(trimmed(weights, upper=16, lower=7))
    assert 7 <= result.min() <= result.max() <= 16
    assert result.sum() == approx(300, rel=1e-12)


def test_trimming_alone_follows_the_one_class_adjustment():
    assert list(small("RRN", w=[2, 8, 10]).adjust(nr.Trim(upper=12)).weights) == approx([8, 12, 0])


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"upper": 5}, "their mean is 10"),
        ({"lower": 11}, "their mean is 10"),
        ({}, "upper, lower or both"),
        ({"upper": 2, "lower": 3}, "must be below"),
    ],
)
def test_impossible_limits_stop(limits, message):
    with pytest.raises(nr.InputError, match=message):
        trimmed([5, 15], **limits)


@quiet
def test_negative_weights_need_a_lower_limit():
    survey = small("R" * 6, c="aaaaaa", x=[1, 1, 2, 2, 9, 9]).adjust(
        nr.Calibrate({"c": {"a": 60}, "x": 600})
    )
    with pytest.raises(nr.InputError, match="negative"):
        survey.adjust(nr.Trim(upper=14))
    assert list(survey.adjust(nr.Trim(upper=40, lower=1)).weights) == approx([1, 1, 1, 1, 28, 28])
