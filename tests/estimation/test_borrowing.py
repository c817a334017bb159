"""Lone respondents and donors, and values that are copies of one answer."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.estimation.variance.borrowing import Lenders
from nonresp.sampling.groups import Groups
from tests.support import SURVEYS, needs_surveys, one, quiet, small

pytestmark = quiet
NAN = np.nan
CENSUS = nr.Design(population="census")
PONDS, LAKES = [1, 2, 3, 6], [1000, 2000, 3000, 6000]


def borrowed(lone, *classes, imputed=False, **estimating):
    """Return the variance s² that a lone answer borrows, in a census of complete classes."""
    y = [lone, NAN, *np.ravel(classes)]
    labels = [0, 0, *np.repeat(np.arange(len(classes)) + 1, 4)]
    survey = small(("RR" if imputed else "RN") + "R" * (len(y) - 2), CENSUS, c=labels, y=y)
    if imputed:
        return one(survey.impute(nr.Impute("y", "mean", "c")).total("y", **estimating)).se ** 2 / 2
    return one(survey.adjust(nr.Classes("c")).total("y", **estimating)).se ** 2 / 2


@pytest.mark.parametrize("imputed", [False, True])
@pytest.mark.parametrize("variance", [None, "jackknife", nr.Bootstrap(5)])
def test_a_pond_borrows_from_ponds_and_a_lake_from_lakes(imputed, variance):
    for lone, like in ((2.5, PONDS), (2500, LAKES)):
        lent = borrowed(lone, PONDS, LAKES, imputed=imputed, variance=variance)
        assert lent == approx(np.var(like, ddof=1))


def test_a_pond_borrows_from_ponds_in_the_textbook_formula():
    census = small("RN" + "R" * 8, CENSUS, c="aabbbbcccc", y=[2.5, NAN, *PONDS, *LAKES])
    terms = nr.formulas.oh_scheuren(census.adjust(nr.Classes("c")), "y")
    assert terms.within_classes["a"] == approx(2 * np.var(PONDS, ddof=1))


def test_a_lone_answer_unlike_any_class_borrows_the_coefficient_of_variation():
    for lone, others in ((2.5, LAKES), (2500, PONDS)):
        scale = lone**2 / np.mean(np.square(others))
        assert borrowed(lone, others) == approx(np.var(others, ddof=1) * scale)


def test_an_answer_of_zero_still_has_a_variance():
    assert borrowed(0, [0, 0, 0, 0], [0, 0, 1, 3]) == approx(np.var([0, 0, 1, 3], ddof=1) / 2)


@needs_surveys
def test_the_national_lakes_have_epas_weights_and_the_jackknifes_error():
    frame = pd.read_csv(SURVEYS / "nla-2022-sites.csv")
    others = [code for code in frame.EVAL_CAT.unique() if not code.startswith("Target")]
    status = nr.Status("EVAL_CAT", "Target_Sampled", ["Target_Denied", "Target_Inacc"], others)
    survey = nr.Survey(frame, nr.Design(weight="WGT_TP_EXT_NLA"), status)
    adjusted = survey.adjust(nr.Classes("WGT_CAT_NR_NLA"))
    assert list(adjusted.weights) == approx(list(frame.WGT_TP_CORE_NLA), rel=1e-8)
    assert one(adjusted.mean("AREA_HA")).se == approx(7.98, rel=0.05)


@pytest.mark.parametrize("variance", [None, nr.Bootstrap(5)])
@pytest.mark.parametrize(
    "options", [{"method": "hotdeck"}, {"method": "mean"}, {"method": "pmm", "draws": 2}]
)
def test_copies_of_one_answer_have_no_standard_error(options, variance):
    survey = small("R" * 8, c="aaaabbbb", y=[5, NAN, NAN, NAN, 1, 2, 4, NAN])
    with pytest.warns(nr.SurveyWarning, match="'a' of 'c' are copies of one answer"):
        means = survey.impute(nr.Impute("y", by="c", **options)).mean("y", "c", variance=variance)
    assert (means.estimate[0], list(means.se.isna())) == (approx(5), [True, False])
    alone = small("RRR", y=[5, NAN, NAN]).impute(nr.Impute("y", **options))
    assert np.isnan(one(alone.total("y", variance=variance)).se)


def test_lenders_whose_answers_are_all_0_lend_their_variance_unscaled():
    """A proportion's residuals can vary in a class of zeros, which has no size to scale by."""
    residuals = np.array([1.0, -1, 0, 0])
    lenders = Lenders.of(
        Groups.whole(4), np.ones(4), np.zeros(4), np.ones(4), residuals, np.array([3.0])
    )
    assert lenders.variance(answer=1, base_weight=1) == approx(np.var(residuals, ddof=1))
