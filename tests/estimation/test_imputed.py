"""Variances after single imputation, against derivations that share no code with them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.project import DATA
from tests.support import STATUS, SURVEYS, gappy_frame, needs_surveys, one, quiet, small

NAN = np.nan


def answered(rows=300):
    frame = gappy_frame(rows=2 * rows).query("status == 'R'").reset_index(drop=True)
    return frame.assign(N=1000)


DESIGNS = [
    nr.Design(weight="w"),
    nr.Design(population="census"),
    nr.Design(strata="a", population="N"),
    nr.Design(weight="w", strata="stratum", cluster="psu"),
    nr.Design(weight="w", count="units"),
]


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_class_means_are_class_weighting(design, statistic):
    frame = answered(60)
    weighted = nr.Survey(frame.assign(status=np.where(frame.y.isna(), "N", "R")), design, STATUS)
    imputed = nr.Survey(frame, design).impute(nr.Impute("y", "mean", "a"))
    expected = one(getattr(weighted.adjust(nr.Classes("a")), statistic)("y"))
    actual = one(getattr(imputed, statistic)("y"))
    assert actual.estimate == approx(expected.estimate)
    assert actual.se == approx(expected.se, rel=0.005)
    assert actual.df == approx(expected.df, rel=0.35)


@quiet
def test_with_unit_nonresponse_too_they_match_reweighting():
    survey = nr.Survey(gappy_frame(), nr.Design(weight="w", strata="stratum"), STATUS)
    expected = one(survey.adjust(nr.Classes("a")).total("y"))
    actual = one(survey.impute(nr.Impute("y", "mean", "a")).adjust(nr.Classes("a")).total("y"))
    assert (actual.estimate, actual.se) == approx((expected.estimate, expected.se))


def test_a_class_of_two_donors_keeps_its_wide_interval():
    """Chang and Butar's sample, whose class-weighted SE is derived in their own test file."""
    town = nr.Survey(pd.read_csv(DATA / "electricity.csv"), nr.Design(population=120))
    total = one(town.impute(nr.Impute("kwh", "mean", "community")).total("kwh"))
    assert (total.estimate, total.se) == approx((270000, 34063), abs=1)
    assert total.df < 3


@needs_surveys
def test_nhis_class_means_against_r():
    frame = pd.read_csv(SURVEYS / "nhis.csv")
    frame["age"] = frame.age.where(frame.resp == 1)
    survey = nr.Survey(frame, nr.Design(weight="svywt", strata="stratum", cluster="psu"))
    mean = one(survey.impute(nr.Impute("age", "mean", "age_r")).mean("age"))
    assert mean.estimate == approx(45.541928)
    assert mean.se == approx(0.35749, rel=0.02)


def predictions(frame, weights, method):
    x = np.column_stack([np.ones(len(frame)), frame.x])
    d, y = weights * frame.y.notna().to_numpy(), frame.y.fillna(0).to_numpy()
    if method == "regression":
        return x @ np.linalg.solve(x.T @ (d[:, None] * x), x.T @ (d * y))
    size = x[:, int(method == "ratio")]
    return size * (d @ y) / (d @ size)


def jackknife(frame, estimate):
    n, weights = len(frame), frame.w.to_numpy()
    replicates = [estimate(weights * (np.arange(n) != i) * n / (n - 1)) for i in range(n)]
    return np.sqrt((n - 1) / n * np.sum((np.array(replicates) - estimate(weights)) ** 2))


@pytest.mark.parametrize("method", ["ratio", "regression"])
def test_the_backward_pass_agrees_with_imputing_afresh_in_a_jackknife(method):
    frame = answered()
    imputed = nr.Survey(frame, nr.Design(weight="w")).impute(nr.Impute("y", method, formula="x"))

    def ratio(weights):
        completed = np.where(frame.y.isna(), predictions(frame, weights, method), frame.y)
        return weights @ frame.x / (weights @ completed)

    expected = jackknife(frame, ratio)
    assert one(imputed.ratio("x", "y", variance="jackknife")).se == approx(expected, rel=1e-4)
    assert one(imputed.ratio("x", "y")).se == approx(expected, rel=0.01)


def test_the_jackknife_of_a_hot_deck_is_rao_and_shaos():
    frame = answered()
    imputed = nr.Survey(frame, nr.Design(weight="w")).impute(nr.Impute("y", "hotdeck"))
    drawn, real = imputed.completed.y.to_numpy(), predictions(frame, frame.w.to_numpy(), "mean")

    def mean(weights):
        shift = frame.y.isna() * (predictions(frame, weights, "mean") - real)
        return weights @ (drawn + shift) / weights.sum()

    assert one(imputed.mean("y", variance="jackknife")).se == approx(jackknife(frame, mean), 1e-4)


def equal_weights(n=600, r=400):
    y = np.random.default_rng(5).normal(10, 2, n)
    return pd.DataFrame({"id": range(n), "y": np.where(np.arange(n) < r, y, NAN)}), y[:r].var(
        ddof=1
    )


@pytest.mark.parametrize("population", [None, 1200, 600])
@pytest.mark.parametrize(
    ("variance", "tolerance"), [(None, 0.005), ("jackknife", 0.04), (nr.Bootstrap(600), 0.1)]
)
@pytest.mark.parametrize("limit", [None, 1])
@pytest.mark.slow
def test_a_hot_deck_adds_the_variance_of_its_draws(population, variance, tolerance, limit):
    """Drawn with replacement, m values add m s^2 / n^2. Evenly spread ones add almost nothing."""
    frame, s2 = equal_weights()
    survey = nr.Survey(frame, nr.Design(population=population))
    mean = survey.impute(nr.Impute("y", "hotdeck", limit=limit)).mean("y", variance=variance)
    draws = 0 if limit else s2 * 200 / 600**2
    if population == 600 and isinstance(variance, nr.Bootstrap):
        # Fresh draws centre on the donors' mean, so they measure the real draws' own error.
        draws = (one(mean).estimate - frame.y.mean()) ** 2
    expected = s2 * (1 / 400 - 1 / (population or np.inf)) + draws
    assert one(mean).se == approx(np.sqrt(expected), rel=tolerance)


def test_nearest_neighbours_count_each_donors_uses():
    """With y unrelated to x, sum((1 + k) y) / n has the variance s^2 sum((1 + k)^2) / n^2."""
    frame, s2 = equal_weights(6000, 4000)
    frame["x"] = np.random.default_rng(6).random(6000)
    imputed = nr.Survey(frame).impute(nr.Impute("y", "nearest", formula="x"))
    uses = imputed.completed.y.value_counts()
    assert one(imputed.mean("y")).se == approx(np.sqrt(s2 * (uses**2).sum()) / 6000, rel=0.04)


def test_a_share_under_a_hot_deck():
    frame, _ = equal_weights()
    p = (frame.y.dropna() <= 9).mean()
    share = one(nr.Survey(frame).impute(nr.Impute("y", "hotdeck")).distribution("y", 9))
    assert share.se == approx(np.sqrt(p * (1 - p) * (1 / 399 + 200 / 600**2)), rel=0.005)


def test_an_imputed_domain_goes_to_the_bootstrap():
    """A domain's size is the total of its indicator, so it has a hot deck's variance."""
    frame, _ = equal_weights()
    frame = frame.assign(unit=1.0, w=2, high=(frame.y > 10).astype(float).where(frame.y.notna()))
    imputed = nr.Survey(frame, nr.Design(weight="w")).impute(nr.Impute("high", "hotdeck"))
    with pytest.warns(nr.SurveyWarning, match="from 300 bootstrap replicates"):
        sizes = imputed.total("unit", by="high")
    p = frame.high.mean()
    expected = 1200 * np.sqrt(p * (1 - p) * (1 / 399 + 200 / 600**2))
    assert sizes.se.to_numpy() == approx([expected] * 2, rel=0.12)


def test_a_chain_of_imputations_near_a_census_says_that_it_errs_on_the_safe_side():
    frame = answered(60)
    frame["x"] = frame.x.mask(frame.index % 5 == 0)
    chain = nr.Impute("x", "mean"), nr.Impute("y", "regression", formula="x")

    def mean(population):
        survey = nr.Survey(frame, nr.Design(population=population))
        return survey.impute(*chain).mean("y", variance=nr.Bootstrap(100))

    with pytest.warns(nr.SurveyWarning, match="imputing 'x' twice"):
        mean("census")
    with warnings.catch_warnings(action="error"):
        mean(2 * len(frame))


@pytest.mark.slow
def test_the_bootstrap_of_a_words_share():
    frame, _ = equal_weights()
    frame["size"] = (frame.y <= 9).map({True: "low", False: "top"}).where(frame.y.notna())
    imputed = nr.Survey(frame).impute(nr.Impute("size", "hotdeck"))
    shares = imputed.proportion("size", variance=nr.Bootstrap(600))
    p = (frame.y.dropna() <= 9).mean()
    expected = np.sqrt(p * (1 - p) * (1 / 399 + 200 / 600**2))
    assert shares.se.to_numpy() == approx([expected] * 2, rel=0.1)


def test_a_cold_deck_leaves_error_in_a_census():
    frame = pd.DataFrame({"id": range(6), "y": [1, 2, 3, 4, NAN, NAN]})
    earlier = pd.DataFrame({"id": range(6), "y": [0, 3, 0, 7, 5, 5]})
    survey = nr.Survey(frame, nr.Design(population="census"))
    total = one(survey.impute(nr.Impute("y", "colddeck", data=earlier, id="id")).total("y"))
    assert (total.estimate, total.se**2) == approx((20, 2 * (1 + 1 + 9 + 9) / 4))


def test_a_lone_donor_borrows_its_variance():
    survey = small(
        "R" * 7, nr.Design(population="census"), c="aaaa bbb", y=[1, 2, 3, 6, 9, NAN, NAN]
    )
    with pytest.warns(nr.SurveyWarning, match="only one donor of 'y' in 'b'"):
        total = one(survey.impute(nr.Impute("y", "mean", "c")).total("y"))
    assert total.se**2 == approx(3**2 * (1 - 1 / 3) * 14 / 3)


def test_the_unadjusted_estimate_uses_no_imputed_outcome():
    survey = small("RRRRRR", c="aaaabb", y=[1, 3, NAN, NAN, 10, 14])
    means = survey.impute(nr.Impute("y", "mean", "c")).estimates("y").query("statistic == 'mean'")
    assert means.estimate.tolist() == approx([7, 32 / 6])
    assert means.n.tolist() == [4, 6]


def test_bounds_count_imputed_values_as_unknown():
    imputed = small("RRRRN", y=[1, 0, 1, NAN, NAN]).impute(nr.Impute("y", "mean"))
    assert imputed.sensitivity("y").bounds() == approx((2 / 5, 4 / 5))
    assert imputed.sensitivity("y").curve(0).estimate[0] == approx(2 / 3)


@pytest.mark.parametrize(
    ("imputation", "variance", "message"),
    [
        (nr.Impute("y", "nearest", formula="x"), "jackknife", "not valid after nearest"),
        (nr.Impute("y", "nearest", formula="x"), "bootstrap", "not valid after nearest"),
        (nr.Impute(["a", "y"], "hotdeck"), "jackknife", "would overstate the error"),
        (nr.Impute("y", "mean"), "oh-scheuren", "ignores imputation"),
    ],
)
@quiet
def test_invalid_pairings_are_refused(imputation, variance, message):
    frame = answered()
    frame.loc[:5, "a"] = None
    imputed = nr.Survey(frame).impute(imputation)
    with pytest.raises(nr.InputError, match=message):
        imputed.mean("y", by="a", variance=variance)
