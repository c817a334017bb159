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
