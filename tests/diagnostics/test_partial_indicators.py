"""The conditional partial R-indicator among many covariates."""

import numpy as np
import pandas as pd
from pytest import approx

import nonresp as nr
from tests.support import ANSWERED


def partial(names):
    """Half the synthetic units respond with a chance of 0.35, and half with 0.65."""
    random, position = np.random.default_rng(4), np.arange(2000)
    rows = pd.DataFrame({f"noise{number}": random.integers(0, 4, 2000) for number in range(8)})
    rows["a"] = rows["copy"] = position % 2
    rows["answered"] = (position // 2 % 20 < 7 + 6 * rows.a) * 1
    return nr.Survey(rows, status=ANSWERED).r_indicator(names).partial


def test_noise_takes_nothing_from_a_covariate():
    table = partial(["a", *(f"noise{number}" for number in range(8))])
    assert table.conditional[0] == approx(0.15, abs=0.003)


def test_a_covariate_adds_nothing_to_its_copy():
    assert list(partial(["a", "copy", "noise0"]).conditional[:2]) == approx([0, 0], abs=1e-8)
