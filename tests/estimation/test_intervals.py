"""The kind of interval that each estimate gets, and its degrees of freedom."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, logit

import nonresp as nr
from tests.support import one, small


def test_an_ordinary_interval_uses_t():
    mean = one(small("RRRRR").mean("y", confidence=0.9))
    assert (mean.lower, mean.upper) == approx(stats.t.interval(0.9, 4, 3, np.sqrt(2.5 / 5)))


def test_a_share_uses_the_logit_scale():
    mean = one(small("R" * 10, y=[1] + [0] * 9).mean("y"))
    assert [mean.lower, mean.upper] == approx(
        expit(stats.t.interval(0.95, 9, logit(0.1), 0.1 / 0.09))
    )


@pytest.mark.parametrize("value", [0, 1])
def test_none_or_all_gives_the_exact_binomial_interval(value):
    survey = small("R" * 12, y=[value] * 12)
    exact = stats.binomtest(12 * value, 12).proportion_ci()
    mean, total = one(survey.mean("y")), one(survey.total("y"))
    assert (mean.lower, mean.upper) == approx(exact)
    assert (total.lower, total.upper) == approx(120 * np.array(exact))


def test_a_count_has_no_ceiling_where_the_population_size_is_estimated():
    total = one(small("RRRRII", y=[1, 1, 1, 1, None, None]).total("y"))
    assert total.lower * total.upper == approx(40**2)
    assert total.upper > 40


def test_a_complete_census_has_no_uncertainty():
    mean = one(small("RRR", nr.Design(population="census"), y=[0, 0, 0]).mean("y"))
    assert (mean.se, mean.lower, mean.upper) == (0, 0, 0)


def test_degrees_of_freedom_are_satterthwaites():
    survey = small("RRNNNN RRRRRN", nr.Design(population="census"), c="aaaaaabbbbbb")
    parts = np.array([36 * (1 - 2 / 6) * 0.5 / 2, 36 * (1 - 5 / 6) * 2.5 / 5])
    expected = parts.sum() ** 2 / (parts**2 / [1, 4]).sum()
    assert one(survey.adjust(nr.Classes("c")).total("y")).df == approx(expected)


def test_a_percentage_is_no_confidence_level():
    with pytest.raises(nr.InputError, match="0.95"):
        small("RRR").mean("y", confidence=95)
