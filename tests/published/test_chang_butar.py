"""Chang and Butar, Table 2. The variances are recomputed from the table: the paper prints none."""

import pytest
from pytest import approx

import nonresp as nr
from nonresp.project import ANALYSES
from tests.support import one


@pytest.fixture(scope="module")
def town():
    return nr.load_analysis(ANALYSES / "electricity.yml")


def test_unadjusted_total(town):
    total = one(town.survey.total("kwh"))
    assert (total.estimate, total.se, total.n) == approx((249230.8, 21784.4, 26), abs=0.05)


def test_weighting_classes(town):
    total = one(town.adjusted.total("kwh"))
    assert total.estimate == approx(270000)
    # By hand: 9 (2/3) (40/39) (7.5e6 + a + b) + 9 (1/3) (a/5 + 4b/5), for residual sums a and b.
    a, b = 1.25**2 * 23.5e6 * 24 / 23, 5**2 * 2e6 * 2
    assert total.se**2 == approx(6 * 40 / 39 * (7.5e6 + a + b) + 3 * (a / 5 + 4 * b / 5))
    assert total.df < 3


def test_equations_7_9_and_10(town):
    classes = nr.formulas.chang_butar(town.adjusted, "kwh")
    assert (classes.variance, classes.mse) == approx((1092880434.8, 1138258586.0), abs=0.05)
    poststrata = town.survey.adjust(nr.Poststratify("community", {"After 1950": 90, "Older": 30}))
    assert nr.formulas.chang_butar(poststrata, "kwh").mse == approx(1092880434.8, abs=0.05)


def test_sarndal(town):
    assert nr.formulas.sarndal(town.adjusted, "kwh") ** 0.5 == approx(33029.0, abs=0.05)
