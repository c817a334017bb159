"""Unequal chances, shared response and many coefficients. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import nonresp as nr
from benchmarks import hard
from tests.support import ANSWERED, one, quiet

BY_SIZE = nr.Design(probability="p", replacement=False)


@pytest.fixture
def sized():
    """Sixty units in two strata, drawn by size. Some were taken with certainty."""
    random = np.random.default_rng(1999)
    chance = np.minimum(random.uniform(0.03, 1.2, 60), 1)
    frame = pd.DataFrame({"p": chance, "h": np.arange(60) % 2, "w": 1 / chance})
    return frame.assign(y=chance * random.normal(100, 10, 60))


def deville(t, chance):
    """Return Deville's variance of Σ t, in the symbols of docs/variance.md."""
    k = 1 - chance
    b = k / k.sum()
    return (k * (t - b @ t) ** 2).sum() / (1 - b @ b)


@pytest.mark.parametrize("named", [{"probability": "p"}, {"weight": "w"}])
@pytest.mark.parametrize(
    ("variance", "tolerance"),
    [("linearized", 1e-9), ("jackknife", 1e-9), (nr.Bootstrap(4000), 0.05)],
)
def test_devilles_formula_within_strata(sized, named, variance, tolerance):
    survey = nr.Survey(sized, nr.Design(**named, strata="h", replacement=False))
    expected = sum(deville(stratum.y / stratum.p, stratum.p) for _, stratum in sized.groupby("h"))
    assert one(survey.total("y", variance=variance)).se == approx(expected**0.5, rel=tolerance)


def test_the_grouped_jackknife_is_near_devilles_formula_on_average(sized):
    survey = nr.Survey(sized, BY_SIZE)
    errors = [one(survey.total("y", variance=nr.Jackknife(12, seed))).se for seed in range(60)]
    assert np.mean(np.square(errors)) == approx(deville(sized.y / sized.p, sized.p), rel=0.12)


def test_clusters_and_counts_are_units_like_any_other(sized):
    halves = pd.concat([sized.assign(y=sized.y * part) for part in (0.3, 0.7)]).reset_index()
    clustered = nr.Survey(halves, nr.Design(probability="p", cluster="index", replacement=False))
    assert one(clustered.total("y")).se ** 2 == approx(deville(sized.y / sized.p, sized.p))
    counted = nr.Survey(sized.assign(n=2), nr.Design("w", count="n", replacement=False))
    twice = pd.concat([sized, sized])
    assert one(counted.total("y")).se ** 2 == approx(deville(twice.y / twice.p, twice.p))


def test_equal_chances_give_the_finite_population_correction(sized):
    row = one(nr.Survey(sized.assign(p=0.25), BY_SIZE).mean("y"))
    assert (row.se**2, row.df) == approx((0.75 * sized.y.var() / 60, 59))


def test_only_a_probability_of_one_is_a_certainty_with_replacement(sized):
    drawn = sized[sized.p < 1]
    for design, rows in ((nr.Design(probability="p"), drawn), (nr.Design("w"), sized)):
        row = one(nr.Survey(sized, design).total("y"))
        assert (row.se**2, row.df) == approx((len(rows) * (rows.y / rows.p).var(), len(rows) - 1))


def test_certainties_come_off_the_population():
    frame = pd.DataFrame({"p": [1, 1, 0.5, 0.5, 0.5], "y": [900, 700, 1, 2, 6]})
    row = one(nr.Survey(frame, nr.Design(probability="p", population=8)).total("y"))
    assert row.se**2 == approx(6**2 * 0.5 * np.var([1, 2, 6], ddof=1) / 3)


def test_a_certainty_keeps_its_response_variance():
    frame = pd.DataFrame({"p": [1] * 6 + [0.5] * 3, "y": [1, 2, 6, 7, None, None, 3, 3, 3]})
    survey = nr.Survey(frame.assign(answered=frame.y.notna() * 1), BY_SIZE, ANSWERED)
    row = one(survey.adjust(nr.Classes("p")).total("y"))
    assert row.se**2 == approx(6**2 * (1 - 4 / 6) * np.var([1, 2, 6, 7], ddof=1) / 4)


def test_a_stratum_that_certainties_leave_with_one_unit_still_runs():
    frame = pd.DataFrame({"p": [1, 0.5, 0.2, 0.2], "h": list("aabb"), "y": [13, 4, 1, 2]})
    with pytest.warns(nr.SurveyWarning, match="Only one unit was sampled in 'a'"):
        row = one(nr.Survey(frame, nr.Design(probability="p", strata="h")).total("y"))
    assert row.se**2 == approx((10 - 5) ** 2 + (8 - np.mean([13, 8, 5, 10])) ** 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "p", "replacement": False}, "weights of 1 or more"),
        ({"replacement": False}, "weight or probability"),
        ({"weight": "w", "population": 900, "replacement": False}, "and no population"),
        ({"population": 900, "replacement": True}, "no population to correct for"),
    ],
)
def test_a_contradictory_design_is_refused(sized, options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Survey(sized, nr.Design(**options))


@pytest.fixture
def sites():
    """Twelve owners of three sites each, of whom eight let the crew in."""
    random = np.random.default_rng(5)
    owner = np.arange(36) // 3
    y = 10 + random.normal(0, 3, 12)[owner] + random.normal(size=36)
    return pd.DataFrame({"owner": owner, "answered": (owner < 8) * 1, "y": y})


def together(frame, design):
    frame = frame.assign(y=frame.y.where(frame.answered == 1))
    return nr.Survey(frame, design, nr.Status("answered", 1, 0, together="owner"))


@pytest.mark.parametrize("variance", ["linearized", "jackknife"])
def test_in_a_census_owners_are_a_cluster_sample(sites, variance):
    row = one(together(sites, nr.Design(population="census")).total("y", variance=variance))
    sums = sites.query("answered == 1").groupby("owner").y.sum()
    assert row.se**2 == approx(12**2 * (1 - 8 / 12) * sums.var() / 8, rel=1e-6)
    assert row.df == 7


def test_owners_of_one_site_and_blank_owners_change_nothing(sites):
    design = nr.Design(population=100)
    apart = one(nr.Survey(together(sites, design).study.frame, design, ANSWERED).total("y"))
    for owner in (np.arange(36), None):
        assert one(together(sites.assign(owner=owner), design).total("y")).se == approx(apart.se)


def test_together_adds_nothing_where_owners_are_the_clusters_of_a_large_population(sites):
    design = nr.Design(weight="w", cluster="owner")
    survey = together(sites.assign(w=50), design)
    apart = nr.Survey(survey.study.frame, design, ANSWERED)
    assert one(survey.total("y")).se == approx(one(apart.total("y")).se)


def test_bad_uses_of_together(sites):
    with pytest.raises(nr.InputError, match="no column 'owner'"):
        together(sites.rename(columns={"owner": "holder"}), nr.Design())
    with pytest.raises(nr.InputError, match="the survey's own status"):
        nr.Followup(nr.Status("again", 1, together="owner"))
    with pytest.warns(nr.SurveyWarning, match="respond together"):
        together(sites, nr.Design(population=99)).replicate_weights("jackknife")


@pytest.mark.parametrize(("rows", "corrected"), [(150, True), (600, False)])
def test_calibration_residuals_are_divided_by_one_less_their_leverage(rows, corrected):
    random = np.random.default_rng(37)
    frame = pd.DataFrame(random.normal(size=(rows, 13)), columns=list("abcdefghijkly"))
    covariates = frame.drop(columns="y").assign(one=1.0)
    survey = nr.Survey(covariates.assign(y=frame.y, w=10), nr.Design("w"))
    row = one(survey.adjust(nr.Calibrate((10 * covariates.sum()).to_dict())).total("y"))
    fit = sm.OLS(frame.y, covariates).fit()
    residuals = fit.resid / np.sqrt(1 - corrected * fit.get_influence().hat_matrix_diag)
    # Leverage counts the constant, and so takes the place of n / (n - 1).
    assert row.se**2 == approx(rows * (10 * residuals).var(ddof=1 - corrected))


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("name", ["Owners refuse together, half the sites", "Raking with 37"])
def test_the_standard_error_is_the_spread_in_repeated_samples(name):
    (case,) = (case for case in hard.CASES if case.name.startswith(name))
    assert hard.simulate(case, draws=300).se_ratio == approx(1, abs=0.12)
