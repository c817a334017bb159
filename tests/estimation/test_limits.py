"""Degrees of freedom, and the limits of 0/1 outcomes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import nonresp as nr
from tests.support import one, quiet, small


@pytest.mark.parametrize("variance", [nr.Jackknife(groups=5), nr.Bootstrap(5)])
def test_five_replicates_have_four_degrees_of_freedom(variance):
    assert one(small("R" * 20).mean("y", variance=variance)).df == 4


def test_a_difference_has_the_degrees_of_freedom_of_its_smaller_side():
    assert one(small("R" * 12, d="ppp qqqqqqqqq").difference("y", "d")).df == 2


def test_a_domain_has_no_degrees_of_freedom_from_strata_that_it_misses():
    design = nr.Design(weight="w", strata="s")
    means = small("R" * 9, design, s="aaabbbccc", d="ppppppqqq").mean("y", by="d")
    assert list(means.df) == [6 - 2, 3 - 1]


def test_a_share_of_none_rests_on_kishs_effective_size():
    w = np.array([10] * 8 + [50] * 4)
    size = w.sum() ** 2 / (w**2).sum()
    mean = one(small("R" * 12, w=w, y=[0] * 12).mean("y"))
    assert (mean.lower, mean.upper) == approx((0, stats.beta.ppf(0.975, 1, size)))


def test_few_clusters_lower_the_effective_size_as_korn_and_graubard_do():
    design = nr.Design(weight="w", cluster="psu")
    size = 12 * (stats.t.ppf(0.975, 12 - 1) / stats.t.ppf(0.975, 4 - 1)) ** 2
    mean = one(small("R" * 12, design, psu="aaabbbcccddd", y=[0] * 12).mean("y"))
    assert (mean.lower, mean.upper) == approx((0, stats.beta.ppf(0.975, 1, size)))


@quiet
@pytest.mark.parametrize("y", [[1, 0, 0, 0, 0, 0], [0, 1, 1, 1, 1, 1]])
def test_a_share_that_negative_weights_push_past_an_end_has_a_symmetric_arm_towards_the_possible(y):
    survey = small("R" * 6, c="a" * 6, x=[1, 2, 3, 4, 5, 6], y=y)
    mean = one(survey.adjust(nr.Calibrate({"c": {"a": 60}, "x": 300})).mean("y"))
    assert not 0 <= mean.estimate <= 1
    margin = stats.t.ppf(0.975, 5) * mean.se
    expected = (mean.estimate, margin) if mean.estimate < 0 else (1 - margin, mean.estimate)
    assert (mean.lower, mean.upper) == approx(expected)


def test_a_count_pooled_over_imputations_leans_as_its_draws_do():
    survey = small("R" * 20, y=[1, 0, 0, np.nan] * 5).impute(nr.Impute("y", "hotdeck", draws=5))
    total = one(survey.total("y"))
    draws = pd.concat(
        small("R" * 20, y=list(draw.y)).total("y") for _, draw in survey.completed.groupby("draw")
    )
    arms = np.array([draws.estimate - draws.lower, draws.upper - draws.estimate])
    below, above = np.sqrt((arms**2).mean(axis=1))
    assert total.fmi > 0
    assert total.upper - total.estimate > total.estimate - total.lower
    assert total.upper - total.lower > above + below
