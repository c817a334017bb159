"""Rubin's rules: one table of estimates from those of several completed data sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nonresp.errors import InputError
from nonresp.estimation.estimates import BOUNDS, LABELS, PRECISION, ROUNDING
from nonresp.estimation.limits.certain import within
from nonresp.estimation.limits.rules import DOWN_AND_UP
from nonresp.estimation.variance.intervals import critical_value
from nonresp.sampling.groups import Floats, divide

_POOLED = ["estimate", *PRECISION, *BOUNDS]


class Pooled(NamedTuple):
    estimate: Floats
    se: Floats
    df: Floats
    fmi: Floats
    """The fraction of missing information."""


def rubin(estimates: ArrayLike, variances: ArrayLike, df: ArrayLike = np.inf) -> Pooled:
    """Pool multiple imputations by Rubin's rules, with Barnard and Rubin's degrees of freedom.

    The variance is W + (1 + 1/m) B, for m estimates with mean variance W and variance B between
    them. See Rubin (1987), and Barnard and Rubin (1999).

    Parameters
    ----------
    estimates, variances : array
        One entry, or one row, for each completed data set.
    df : float or array
        The degrees of freedom that complete data would have had.

    Returns
    -------
    Pooled
        The `estimate`, its `se` and `df`, and `fmi`, the fraction of missing information.

    Examples
    --------
    Here W = 1 and B = 2, so the variance is 4.

    >>> import nonresp as nr
    >>> pooled = nr.formulas.rubin([9, 11], [1, 1])
    >>> float(pooled.estimate), float(pooled.se)
    (10.0, 2.0)
    """
    by_draw, within_draws = np.asarray(estimates, float), np.asarray(variances, float)
    complete_df = np.asarray(df, float)
    if (
        by_draw.shape != within_draws.shape
        or not by_draw.ndim
        or len(by_draw) < 2
        or (within_draws < 0).any()
    ):
        raise InputError("Pooling needs two or more estimates, each with a variance of 0 or more.")
    draws = len(by_draw)
    between = np.asarray((1 + 1 / draws) * by_draw.var(axis=0, ddof=1))
    total = np.asarray(within_draws.mean(axis=0) + between)
    missing_share = divide(between, total)
    observed_df = (1 - 2 / (complete_df + 3)) * complete_df * np.maximum(1 - missing_share, 1e-300)
    # With no variance within the data sets, as in a census, there is none to estimate.
    inverse_df = missing_share**2 / (draws - 1) + np.where(missing_share < 1, 1 / observed_df, 0)
    pooled_df = divide(np.ones(()), inverse_df, np.inf)
    fmi = missing_share + (1 - missing_share) * 2 / (pooled_df + 3)
    return Pooled(by_draw.mean(axis=0), np.sqrt(total), pooled_df[()], fmi)


def _keys(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(*(table[name].tolist() for name in LABELS), strict=True))


def pooled_table(tables: Sequence[pd.DataFrame], confidence: float) -> pd.DataFrame:
    """Pool the draws' tables, and add `fmi`. A row on which all draws agree stays as it was.

    Each arm of the interval is pooled as a standard error is, from the standard error that it
    implies in each draw. So the interval keeps its skew, and whatever else widened the draws' own.
    """
    keys, absent = _keys(tables[0]), np.full(len(_POOLED), np.nan)
    by_key = [dict(zip(_keys(draw), draw[_POOLED].to_numpy(float), strict=True)) for draw in tables]
    aligned = [[rows.get(key, absent) for key in keys] for rows in by_key]
    stacked: Floats = np.reshape(aligned, (len(tables), -1, len(_POOLED)))
    # Each of these has the shape (draws, rows).
    estimates, errors, lowers, uppers, dfs, least, most = stacked.transpose(2, 0, 1)
    # A draw whose answers are tied has limits but no standard error: it showed no variance.
    errors = np.where(np.isnan(errors) & np.isfinite(uppers), 0, errors)
    estimate, se, df, fmi = rubin(estimates, errors**2, dfs.mean(axis=0))
    df = np.maximum(df, 1)  # Below 1, the critical value runs to millions.
    arms = np.array([estimates - lowers, uppers - estimates])
    within_draws = ((arms / critical_value(dfs, confidence)) ** 2).mean(axis=1)
    # The variance between the draws reaches further on the side on which that within them does.
    lean = np.maximum(divide(within_draws, within_draws.mean(axis=0)), 1)
    between_draws = np.maximum(se**2 - (errors**2).mean(axis=0), 0)
    arm_errors = np.sqrt(within_draws + lean * between_draws)
    limits = estimate + DOWN_AND_UP * critical_value(df, confidence) * arm_errors
    limits = within(limits, estimate, np.array([least.min(axis=0), most.max(axis=0)]))
    table = tables[0].assign(fmi=np.where(np.isnan(se), np.nan, 0.0))
    varied = ~(np.ptp(estimates, axis=0) <= ROUNDING * np.abs(estimate))
    figures = estimate, se, *limits, np.where(np.isnan(se), np.nan, df), fmi
    for name, pooled in zip(["estimate", *PRECISION, "fmi"], figures, strict=True):
        table[name] = np.where(varied, pooled, table[name].to_numpy(float))
    return table
