"""The tiers of precision, on each side of their limits."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import nonresp as nr
from nonresp.diagnostics.publishable import Publishable, coefficient_of_variation
from tests.support import small


def rows(estimate, se, statistic="mean", n=100, df=None):
    table = pd.DataFrame({"estimate": estimate, "se": se, "statistic": statistic, "n": n})
    table = table.assign(outcome="y", df=table.n - 1 if df is None else df)
    margin = 1.9599 * table.se  # This is just under z, so the standard error sets the CV.
    return table.assign(lower=table.estimate - margin, upper=table.estimate + margin)


def test_two_tiers_of_cv():
    table = rows([10, 10, 10, -10, 10], [3, 3.1, 5, 5.1, np.nan])
    rule = Publishable(cv=[0.3, 0.5])
    assert list(rule.tiers(table)) == ["", "caution", "caution", "suppress", "suppress"]
    assert list(rule.flags(table)) == [False, False, False, True, True]
    assert rule.describe() == "fewer than 10 answers, no interval, or a CV over 50%"
    assert rule.describe("caution") == "a CV over 30%"


def test_one_cv_or_none_has_no_tier_of_caution():
    table = rows([10, 10], [2.9, 3.1])
    for rule in Publishable(cv=0.3), Publishable():
        assert list(rule.tiers(table)) == ["", "suppress"]
        assert rule.describe("caution") == ""


def test_a_margin_that_is_given_holds_beside_the_cv():
    table = rows([10, 10], [3.4, 3.6])
    assert list(Publishable(margin=0.7, cv=[0.3, 0.5]).tiers(table)) == ["caution", "suppress"]


def test_zeros_differences_and_no_rows():
    rule = Publishable(cv=[0.3, 0.5], proportions="NCHS")
    unseen = rows([0.0], [np.nan]).assign(lower=0.0, upper=4.0)
    exact, difference = rows([0.0], [0.0], "proportion", 3), rows([0.0], [1.0], "mean difference")
    table = pd.concat([unseen, exact, difference])
    assert list(rule.tiers(table)) == ["suppress", "", ""]
    assert rule.tiers(table[:0]).empty


@pytest.mark.parametrize("cv", [[0.5, 0.3], [0.3, 0.3], [0.1, 0.2, 0.3], [30, 50], 0])
def test_a_mistaken_cv(cv):
    with pytest.raises(nr.InputError, match="cv"):
        Publishable(cv=cv)


@pytest.mark.parametrize("n", [29, 31, 45, 60, 150, 400])
@pytest.mark.parametrize("design_effect", [0.5, 1, 2])
def test_nchs_against_exact_binomial_intervals(n, design_effect):
    """Korn and Graubard's interval is Clopper and Pearson's on the effective sample."""
    expected, shares = [], np.arange(1, n) / n
    for events, share in enumerate(shares, 1):
        width = np.diff(binomtest(events, n).proportion_ci())[0]
        fails = n < 30 or width >= 0.3 or (width > 0.05 and width / share > 1.3)
        expected.append("suppress" if fails else "")
    se = np.sqrt(shares * (1 - shares) / n * min(design_effect, 1))
    table = rows(shares, se, "proportion", n * max(design_effect, 1))
    assert list(Publishable(proportions="nchs").tiers(table)) == expected


def test_nchs_asks_for_review_of_few_degrees_of_freedom_and_of_no_events():
    rule = Publishable(proportions="nchs")
    assert list(rule.tiers(rows([0.5, 0.5], 0.02, "proportion", 900, [7, 8]))) == ["caution", ""]
    # With no event the upper limit is 1 - 0.025^(1/n), which is 0.05 at n = 71.9.
    none = rows([0.0, 0.0], 0.0, "proportion", [71, 72]).assign(upper=0.05)
    assert list(rule.tiers(none)) == ["suppress", "caution"]


def test_few_degrees_of_freedom_widen_the_interval():
    """An effective 50 gives a width of 0.289; with 10 df it is 41, and the width 0.32."""
    table = rows([0.5, 0.5], np.sqrt(0.25 / 50), "proportion", 200, [199, 10])
    assert list(Publishable(proportions="nchs").tiers(table)) == ["", "suppress"]


def test_the_mean_of_a_binary_outcome_is_a_proportion():
    """2 in 400 has a CV of 70%, but an interval under 2 points wide."""
    means = small("R" * 400, y=[1, 1] + [0] * 398).mean("y")
    rule = Publishable(proportions="nchs")
    assert list(rule.tiers(means)) == ["suppress"]
    assert list(rule.tiers(means, ["y"])) == [""]


@pytest.mark.parametrize(("confidence", "z"), [(0.95, 1.959964), (0.9, 1.644854)])
def test_the_cv_follows_the_interval(confidence, z):
    table = rows([100.0, 100, -100, 100], [0.2, np.nan, 30, 0])
    table = table.assign(lower=[89, 89, -110, 100], upper=[169, 169, -90, 100])
    cv = coefficient_of_variation(table, confidence)
    assert list(cv) == pytest.approx([0.4 / z, 0.4 / z, 0.3, 0])
    wide = "caution" if confidence == 0.95 else "suppress"
    tiers = Publishable(cv=[0.1, 0.22]).tiers(table, confidence=confidence)
    assert list(tiers) == [wide, wide, "suppress", ""]


def test_nchs_judges_a_proportion_without_a_standard_error_by_its_interval():
    """The interval of 0.45 to 0.55 is that of 384 answers, and 0.3 to 0.7 that of 24."""
    table = rows([0.0, 1, 0, 0.5, 0.5], np.nan, "proportion", 400)
    table = table.assign(lower=[0, 0.99, 0, 0.45, 0.3], upper=[0.01, 1, 0.2, 0.55, 0.7])
    tiers = Publishable(proportions="nchs").tiers(table)
    assert list(tiers) == ["caution", "caution", "suppress", "", "suppress"]


def test_nchs_does_not_pass_a_wide_interval_for_its_small_standard_error():
    table = rows([0.5, 0.5], 0.03, "proportion", 400).assign(lower=0.44, upper=[0.56, 0.8])
    assert list(Publishable(proportions="nchs").tiers(table)) == ["", "suppress"]
