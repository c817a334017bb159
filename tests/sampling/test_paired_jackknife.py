"""The paired jackknife, whose variance of a total is Σ (t_h1 - t_h2)² over the strata."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import DesignWarning
from tests.support import one

STRATA = 12
ROWS = pd.DataFrame({"y": np.random.default_rng(1).poisson(20, 6 * STRATA), "w": 10.0}).assign(
    stratum=np.repeat(range(STRATA), 6), half=np.tile([0, 0, 0, 1, 1, 1], STRATA)
)
HALVES = (ROWS.y * ROWS.w).groupby([ROWS.stratum, ROWS.half]).sum().unstack()
SE = np.sqrt(((HALVES[0] - HALVES[1]) ** 2).sum())


def survey(halves_left_out=(0,), noise=0.0, **options):
    """Synthetic pairs, with a replicate for each stratum and each of `halves_left_out`."""
    columns = [
        np.where(ROWS.stratum == stratum, 2 * (ROWS.half != half), 1) * ROWS.w
        for stratum in range(STRATA)
        for half in halves_left_out
    ]
    weights = pd.DataFrame(np.transpose(columns)).rename(columns=lambda number: f"r{number + 1}")
    weights *= np.random.default_rng(2).normal(1, noise, weights.shape)
    return nr.Survey(ROWS.join(weights), nr.Design("w", replicates={"prefix": "r", **options}))


def test_jk2_and_a_whole_jkn_give_the_textbook_variance_quietly():
    assert one(survey(method="jk2").total("y")).se == approx(SE)
    assert one(survey((0, 1), method="jkn").total("y")).se == approx(SE)
    assert one(survey((0, 1), scale=0.5).total("y")).se == approx(SE)


@pytest.mark.parametrize("method", ["jk1", "jkn"])
@pytest.mark.parametrize("noise", [0, 0.002])
def test_pairs_under_another_jackknifes_name_are_read_as_pairs(method, noise):
    with pytest.warns(DesignWarning, match="Set method: jk2"):
        misnamed = survey(noise=noise, method=method)
    assert one(misnamed.total("y")).se == approx(SE, rel=50 * noise + 1e-9)


def test_pairs_with_a_scale_of_a_half_draw_a_warning():
    with pytest.warns(DesignWarning, match="29% too small"):
        survey(noise=0.02, method="jkn", scale=0.5)


def test_two_replicates_for_a_stratum_are_not_jk2():
    with pytest.raises(nr.InputError, match="set method: jkn"):
        survey((0, 1), method="jk2")
