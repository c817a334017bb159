import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import nonresp as nr
from tests.support import STATUS, gappy_frame, one, quiet, reference


@pytest.mark.parametrize("row", [0, 1])
def test_pooling_agrees_with_mice_on_its_completed_data(row):
    means = pd.concat(
        nr.Survey(rows).mean("y") for _, rows in reference("mice_completed").groupby(".imp")
    )
    expected = reference("mice_pooled").iloc[row]
    pooled = nr.formulas.rubin(means.estimate, means.se**2, expected.dfcom)
    assert (pooled.estimate, pooled.se**2, pooled.df, pooled.fmi) == approx(
        (expected.estimate, expected.t, expected.df, expected.fmi), rel=1e-10
    )


def test_without_a_limit_on_the_complete_datas_df_they_are_rubins():
    assert nr.formulas.rubin([1, 2, 3], [2, 2, 2]).df == approx(2 * (1 + 2 / (4 / 3)) ** 2)


def test_one_estimate_cannot_be_pooled():
    with pytest.raises(nr.InputError, match="two or more"):
        nr.formulas.rubin([1], [1])


@quiet
def test_the_table_pools_each_completed_data_set_through_the_weighting():
    frame = gappy_frame()
    frame.loc[::7, "a"] = None
    design, steps = nr.Design(weight="w", strata="stratum"), [nr.Classes("a")]
    survey = nr.Survey(frame, design, STATUS)
    adjusted = survey.impute(nr.Impute(["a", "y"], "pmm", formula="x", draws=4)).adjust(*steps)
    by_draw = pd.concat(
        nr.Survey(rows, design, STATUS).adjust(*steps).total("y")
        for _, rows in adjusted.completed.groupby("draw")
    )
    pooled = one(adjusted.total("y", interval="symmetric"))
    assert pooled.estimate == approx(by_draw.estimate.mean())
    assert pooled.se**2 == approx((by_draw.se**2).mean() + 1.25 * by_draw.estimate.var())
    assert pooled.upper - pooled.estimate == approx(stats.t.ppf(0.975, pooled.df) * pooled.se)
    assert one(adjusted.total("x")).fmi > 0


def test_chained_equations_recover_what_the_complete_cases_lose():
    random = np.random.default_rng(4)
    x = random.normal(size=3000)
    y = 2 * x + random.normal(size=3000)
    gaps = random.random(3000)
    frame = pd.DataFrame(
        {"x": np.where(gaps > 0.85, np.nan, x), "y": np.where((gaps < 0.5) & (x > 0), np.nan, y)}
    )
    mean = one(nr.Survey(frame).impute(nr.Impute(["x", "y"], "pmm", draws=5)).mean("y"))
    assert frame.y.mean() < y.mean() - 0.4
    assert mean.estimate == approx(y.mean(), abs=0.05)


@pytest.mark.parametrize("part", ["weight", "strata", "cluster"])
def test_the_model_includes_the_design(part):
    """Only the design tells the two kinds of unit apart, and one kind skips far more."""
    random = np.random.default_rng(4)
    group = np.arange(2000) // 100
    kind = group % 2
    y = 10 * kind + random.normal(size=2000)
    blank = random.random(2000) < 0.1 + 0.6 * kind
    frame = pd.DataFrame({"weight": 1 + kind, "strata": kind, "cluster": group})
    survey = nr.Survey(frame.assign(y=np.where(blank, np.nan, y)), nr.Design(**{part: part}))
    completed = survey.impute(nr.Impute("y", "pmm", draws=2)).completed
    assert completed.groupby("strata").y.mean().tolist() == approx([0, 10], abs=0.4)


def test_hot_deck_draws_refuse_clusters():
    survey = nr.Survey(gappy_frame(), nr.Design(cluster="psu"), STATUS)
    with pytest.raises(nr.InputError, match="ignore the clusters"):
        survey.impute(nr.Impute("y", "hotdeck", draws=5))
