"""A predictor that is large beside its spread gives what the same predictor gives near zero."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.diagnostics.waves import Waves, trend
from tests.support import ANSWERED, quiet

ORIGINS = {"date": 20250100, "northing": 5_200_000, "year": 2000}
far = pytest.mark.parametrize("origin", ORIGINS.values(), ids=ORIGINS)
formulas = pytest.mark.parametrize("formula", ["x", "x + square", "a * x"])
pytestmark = quiet


def rows(origin):
    """Synthetic rows, with x running from 1 to 30 above the origin."""
    random = np.random.default_rng(5)
    day = random.integers(1, 31, 300)
    answered = random.random(300) < 0.85 - (day - 10) ** 2 / 800
    y = 2 * day + (day - 15) ** 2 / 4 + random.normal(0, 2, 300)
    return pd.DataFrame(
        {
            "id": np.arange(300),
            "w": random.uniform(5, 15, 300),
            "a": random.choice(["p", "q"], 300),
            "x": day + float(origin),
            "square": (day + float(origin)) ** 2,
            "answered": answered * 1,
            "y": np.where(answered, y, np.nan),
            "wave": random.integers(1, 4, 300),
        }
    )


def survey(origin):
    return nr.Survey(rows(origin), nr.Design(weight="w"), ANSWERED)


def figures(result, **options):
    return result.mean("y", **options)[["estimate", "se"]].to_numpy()


def imputed(frame, *arguments, **options):
    return nr.Survey(frame, nr.Design(weight="w")).impute(nr.Impute(*arguments, **options))


@far
@pytest.mark.parametrize("by", [(), "a"])
def test_regression_imputation_recovers_an_exact_curve(origin, by):
    frame = rows(origin)
    curve = (frame.x - origin - 12) ** 2
    frame["y"] = curve.where(frame.answered == 1)
    completed = imputed(frame, "y", "regression", formula="x + I(x**2)", by=by).completed
    assert list(completed.y) == approx(list(curve), abs=1e-4)


@far
@formulas
@pytest.mark.parametrize("method", ["regression", "pmm"])
def test_imputation(origin, formula, method):
    options = {"formula": formula} | ({"draws": 2} if method == "pmm" else {})
    near, distant = (figures(imputed(rows(start), "y", method, **options)) for start in (0, origin))
    assert distant == approx(near, rel=1e-6)


@far
def test_a_chain_whose_own_column_is_large(origin):
    def chained(start):
        frame = rows(start)
        frame.loc[::9, "x"] = np.nan
        return figures(imputed(frame, ["x", "y"], "pmm", draws=2))

    assert chained(origin) == approx(chained(0), rel=1e-6)


@far
def test_donors_who_share_one_date_determine_no_slope(origin):
    frame = rows(origin)
    frame.loc[(frame.answered == 1) & (frame.a == "p"), "x"] = origin + 3
    with pytest.raises(nr.InputError, match="'p' of 'a' are too few or too alike"):
        imputed(frame, "y", "regression", formula="x", by="a")


@far
@formulas
def test_propensities(origin, formula):
    near, distant = (figures(survey(start).adjust(nr.Propensity(formula))) for start in (0, origin))
    assert distant == approx(near, rel=1e-6)


@far
@pytest.mark.parametrize("distance", ["linear", "raking"])
@pytest.mark.parametrize("keys", [["x"], ["x", "square"], ["a", "x", "x by a"]], ids=str)
@pytest.mark.parametrize("variance", [{}, {"variance": nr.Jackknife(groups=10)}], ids=["", "jk"])
def test_calibration_to_the_sample(origin, distance, keys, variance):
    step = nr.Calibrate(dict.fromkeys(keys, "sample"), distance)
    near, distant = (figures(survey(start).adjust(step), **variance) for start in (0, origin))
    # A squared date has 15 digits, so its curvature is in the last few that a float holds.
    assert distant == approx(near, rel=1e-3 if "square" in keys and origin > 1e6 else 1e-5)


@far
def test_calibration_meets_a_known_mean(origin):
    adjusted = survey(origin).adjust(nr.Calibrate({"x": 3000 * (origin + 16.0)}, size=3000))
    assert np.average(rows(0).x, weights=adjusted.weights) == approx(16, abs=1e-6)


@far
@pytest.mark.parametrize("column", ["x", "square"])
def test_screening_and_the_r_indicator(origin, column):
    near, distant = (survey(start).screen([column, "a"], ["y"]) for start in (0, origin))
    assert list(distant.joint.p) == approx(list(near.joint.p))
    assert list(distant.response.p) == approx(list(near.response.p))
    assert survey(origin).r_indicator([column]).r == approx(survey(0).r_indicator([column]).r)


@far
def test_the_trend_over_waves(origin):
    def slope(start):
        estimator = survey(start).adjust(nr.Propensity("x + square")).study.adjusted
        waves = Waves(column="wave").numbered(estimator.sample)
        return trend(estimator, "y", waves, estimator.chain)

    assert slope(origin) == approx(slope(0), rel=1e-6)
