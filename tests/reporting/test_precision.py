"""The digits of estimates, standard errors and CVs, beside intervals of any width."""

import numpy as np
import pandas as pd
import pytest

from nonresp.digits import cv_places, percent, row_rounding, se_text
from nonresp.reporting import tables


@pytest.mark.parametrize(
    ("figures", "decimals"),
    [
        ((100, 0.002, 89, 169), 0),
        ((30, np.nan, 30, 76), 0),
        ((24, 3, 24, 9000), 0),
        ((24, np.nan, 24, 9000), 0),
        ((0.004, np.nan, 0.004, 0.9), 3),
        ((0.004, 0.2, -0.4, 0.4), 2),
        ((52_000, 2000, 48_000, 56_000), -1),
        ((1.23456, 0, 1.23456, 1.23456), 3),
    ],
)
def test_rounding_follows_the_interval_and_keeps_the_estimate(figures, decimals):
    row = dict(zip(["estimate", "se", "lower", "upper"], figures, strict=True))
    assert row_rounding(row) == decimals
    if decimals <= 0:
        assert tables.shared_places(pd.DataFrame([row])) == decimals


def test_only_an_exact_figure_shows_an_error_or_a_cv_of_zero():
    assert [se_text(se, 0) for se in (0, 0.04, 0.5, 12.3, np.nan)] == ["0", "0.04", "0.5", "12", ""]
    shown = [percent(cv, cv_places(cv)) for cv in (0, 0.0031, 0.204, np.nan)]
    assert shown == ["0%", "0.3%", "20%", ""]
