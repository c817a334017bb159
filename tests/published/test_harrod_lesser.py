"""Harrod and Lesser (2006). Where the print is wrong, the value is recomputed from its tables."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.project import ANALYSES, DATA
from tests.support import one, quiet

AUC = "reconstructed_auc"


@pytest.fixture(scope="module")
def coho():
    return nr.load_analysis(ANALYSES / "coho.yml")


@pytest.fixture(scope="module")
def elk():
    return nr.load_analysis(ANALYSES / "elk.yml")


@pytest.mark.parametrize(
    ("year", "rate", "sites"), [(1998, 75, 605), (1999, 71, 627), (2000, 77, 620), (2001, 68, 643)]
)
def test_table_3_response_rates(year, rate, sites):
    rates = (
        nr.load_analysis(ANALYSES / "coho-status.yml", {"year": year})
        .survey.response_rates()
        .iloc[0]
    )
    assert round(100 * rates.RR1) == rate
    assert rates.respondents + rates.nonrespondents + rates.unknown == sites


def test_tables_4_and_6_chi_square(coho):
    areas = nr.Survey(
        pd.read_csv(DATA / "coho-1999-areas.csv"), nr.Design(count="sites"), coho.survey.status
    )
    by_area = one(areas.screen("area").response)
    assert (round(by_area.statistic, 2), by_area.df, round(by_area.p, 4)) == (3.67, 4, 0.4521)
    assert round(one(coho.survey.screen("landowners").response).statistic, 2) == 23.17


def test_table_5_respondent_mean_variance_and_standard_error(coho):
    mean = one(coho.survey.mean(AUC))
    assert (round(mean.estimate, 2), round(mean.se, 2)) == (8.40, 0.90)
    assert mean.se**2 * 464 / (1 - 464 / 3784) == approx(427.02, abs=0.02)


def test_table_5_totals(coho):
    poststrata = coho.survey.adjust(
        nr.Poststratify("landowners", DATA / "coho-1999-stream-miles.csv")
    )
    totals = [one(survey.total(AUC)) for survey in (coho.survey, coho.adjusted, poststrata)]
    assert [total.estimate for total in totals] == approx([31783.6, 33203.7, 33411.8], abs=0.05)
    assert np.sqrt(nr.formulas.sarndal(coho.adjusted, AUC)) == approx(3681.6, abs=0.05)
    assert totals[1].se == approx(3681.6, rel=0.002)


def test_table_14_anova(coho):
    anova = one(coho.survey.screen("landowners", AUC).outcome)
    assert (anova.between, anova.within) == approx((5689.5, 192026.1), abs=0.05)
    assert (round(anova.F, 2), anova.df, anova.residual_df) == (6.83, 2, 461)


@pytest.mark.parametrize(
    ("covariate", "printed"),
    [("weapon", 99.87), ("land", 5.20), ("age", 1066.87), ("residency", 281.08), ("gender", 0.11)],
)
def test_tables_8_to_12_chi_square(elk, covariate, printed):
    rows = pd.read_csv(DATA / "elk-2001-returns.csv").query("covariate == @covariate")
    survey = nr.Survey(rows, elk.survey.design, elk.survey.status)
    assert one(survey.screen("level").response).statistic == approx(printed, abs=0.005)


def test_table_16_anova_and_chi_square_on_table_22(elk):
    screening = elk.survey.screen("age", "harvest")
    anova = one(screening.outcome)
    assert (anova.between, anova.within, anova.F) == approx((6.65, 2621.61, 7.13), abs=0.005)
    assert one(screening.response).statistic == approx(1066.64, abs=0.005)


def test_tables_22_and_23_weighting_classes(elk):
    total = one(elk.adjusted.total("harvest"))
    assert (total.estimate, total.se) == approx((14334.26, 153.56), abs=0.005)
    assert list(elk.adjusted.total("harvest", by="age").estimate.round()) == [
        565,
        3302,
        6165,
        3534,
        768,
    ]
    printed = nr.formulas.oh_scheuren(elk.adjusted, "harvest", as_printed=True)
    assert list(printed.sum()) == approx([20.90, 23580.92, 15.65], abs=0.005)
    assert list(printed.within_classes) == approx(
        [1407.96, 8136.40, 9629.81, 3801.03, 605.73], abs=0.005
    )
    reach = 1.96 * np.sqrt(printed.to_numpy().sum())
    assert (round(total.estimate - reach), round(total.estimate + reach)) == (14033, 14635)


def test_a_census_has_no_class_sizes_to_estimate(elk):
    assert one(elk.adjusted.total("harvest", variance="oh-scheuren")).se ** 2 == approx(
        23596.58, abs=0.01
    )


def test_tables_24_and_25_poststrata(elk):
    sizes = {"<18": 1751, "18-34": 8477, "35-49": 15756, "50-64": 9825, "65+": 2402}
    adjusted = elk.survey.adjust(nr.Poststratify("age", sizes))
    total = one(adjusted.total("harvest"))
    assert (total.estimate, total.se) == approx((14334.26, 153.56), abs=0.005)
    assert list(nr.formulas.oh_scheuren(adjusted, "harvest").sum()) == approx(
        [0, 23580.92, 15.65], abs=0.005
    )


@quiet
def test_appendix_f_loses_no_hunter(elk):
    frame = pd.read_csv(DATA / "elk-2001-weapon-age.csv")
    survey = nr.Survey(frame, elk.survey.design, elk.survey.status)
    with pytest.raises(nr.InputError, match="'Impaired / <18'.*4 units"):
        survey.adjust(nr.Classes(["weapon", "age"]))
    assert survey.adjust(
        nr.Classes(["weapon", "age"], collapse=1)
    ).weights @ frame.hunters == approx(38211)
