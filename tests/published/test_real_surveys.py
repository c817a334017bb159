"""Public surveys that the project may not hold. Standard errors are R's, by a full jackknife."""

import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import SURVEYS, needs_surveys, one, quiet

pytestmark = [needs_surveys, quiet]


@pytest.fixture(scope="module")
def lakes():
    frame = pd.read_csv(SURVEYS / "FL_lakes.csv")
    frame = frame.assign(lake=1, low=frame.Oxygen < 5)
    missed = ["Landowner_Denial", "Physical_Barrier", "Otherwise_Unsampleable"]
    status = nr.Status("Status", "Sampled", missed, ["Dry", "NonTarget"])
    return nr.Survey(frame, nr.Design(weight="wgt", strata="Basin"), status)


@pytest.fixture(scope="module")
def nhis():
    design = nr.Design(weight="svywt", strata="stratum", cluster="psu")
    return nr.Survey(pd.read_csv(SURVEYS / "nhis.csv"), design, nr.Status("resp", 1, 0))


def check(table, estimate, jackknife):
    assert one(table).estimate == approx(estimate, rel=2e-7)
    assert one(table).se == approx(jackknife, rel=0.02)


def test_florida_lakes(lakes):
    adjusted = lakes.adjust(nr.Classes("Basin"))
    check(adjusted.total("lake"), 2062.3269, 85.356)
    check(lakes.mean("Oxygen"), 6.477253, 0.20256)
    check(adjusted.mean("Oxygen"), 6.513074, 0.19879)
    check(adjusted.total("low"), 545.1995, 75.307)
    assert lakes.response_rates().RR1[1] == approx(0.453523, abs=5e-7)


def test_nhis(nhis):
    check(nr.Survey(pd.read_csv(SURVEYS / "nhis.csv"), nhis.design).mean("age"), 45.580738, 0.36186)
    check(nhis.mean("age"), 44.806313, 0.41285)
    check(nhis.adjust(nr.Classes("age_r")).mean("age"), 45.541928, 0.35749)


@pytest.mark.parametrize(
    ("weighted", "coefficients"),
    [
        (
            False,
            [
                0.582741,
                -0.012667,
                0.306054,
                -0.159552,
                -0.373946,
                0.522474,
                0.248940,
                0.346231,
                0.275616,
            ],
        ),
        (
            True,
            [
                0.666748,
                -0.012807,
                0.219660,
                -0.214038,
                -0.448533,
                0.547079,
                0.340685,
                0.383197,
                0.310259,
            ],
        ),
    ],
)
def test_nhis_propensities(nhis, weighted, coefficients):
    formula = "age + C(hisp) + C(race) + C(parents_r) + C(educ_r)"
    adjusted = nhis.adjust(nr.Propensity(formula, weighted=weighted))
    assert list(adjusted.adjustments[0].tables["coefficients"].coefficient) == approx(
        coefficients, abs=1e-6
    )
    if weighted:
        check(adjusted.mean("age"), 45.568613, 0.35713)
        assert one(adjusted.mean("age", variance="jackknife")).se == approx(0.35713, abs=5e-6)


def test_the_jackknife_is_that_of_r(lakes, nhis):
    assert one(lakes.adjust(nr.Classes("Basin")).mean("Oxygen", variance="jackknife")).se == approx(
        0.19879, abs=5e-6
    )
    assert one(nhis.adjust(nr.Classes("age_r")).mean("age", variance="jackknife")).se == approx(
        0.35749, abs=5e-6
    )


def test_the_teachers_follow_up():
    answered = pd.read_csv(SURVEYS / "teachers.csv").query("dist == 'large'")[["hrwork"]]
    frame = answered.reset_index(drop=True).reindex(range(628))
    frame = frame.assign(id=frame.index, answered=frame.index < len(answered))
    second = pd.read_csv(SURVEYS / "teachnr.csv").assign(id=range(300, 326), reached=1)
    survey = nr.Survey(frame, status=nr.Status("answered", True, False))
    adjusted = survey.adjust(nr.Followup(nr.Status("reached", 1), data=second, id="id"))
    means = one(nr.compare_followups(adjusted, "hrwork").surveys)
    assert (means.first_mean, means.followup_mean) == approx((34.633, 36.4635), abs=5e-4)
    assert one(adjusted.mean("hrwork")).estimate == approx(35.735, abs=5e-4)
