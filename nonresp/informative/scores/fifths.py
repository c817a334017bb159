"""Smooth estimates of quintiles, from cells of tied values, in one sample or many at once."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import betainc

from nonresp.informative.scores.schemes import COARSE
from nonresp.sampling.groups import Floats, Integers

Quantiles = Literal["sv3", "harrell-davis"]
DECILES = np.arange(1, 10) / 10
TIE = 1e-9
"""A value this close above a cut, relative to its size, counts as on it."""


def deciles(values: Floats, counts: Floats, method: Quantiles) -> Floats:
    """Estimate each sample's nine deciles, with shape (samples, 9).

    `values` and `counts` have shape (samples, cells). A decile is a weighted sum of the ordered
    values, with the weights of Harrell and Davis (1982) or of Sfakianakis and Verginis (2008).
    """
    order = np.argsort(values, axis=1, kind="stable")
    values = np.take_along_axis(values, order, 1)
    below = np.pad(np.take_along_axis(counts, order, 1).cumsum(axis=1), ((0, 0), (1, 0))).round(9)
    # Many samples share few distinct pairs of a cumulative count and a size, so each pair's weight
    # is worked out once. A complex number packs a pair into one value that can be factorized.
    pair_codes, pairs = pd.factorize((below + 1j * below[:, -1:]).ravel())
    ranks, n = pairs.real[:, None], pairs.imag[:, None]
    if method == "harrell-davis":
        cumulative_weight = betainc((n + 1) * DECILES, (n + 1) * (1 - DECILES), ranks / n)
    else:
        # Sfakianakis and Verginis weight the i-th value by the binomial chance of i.
        binomial = betainc(np.maximum(n - ranks, 1e-12), ranks + 1, 1 - DECILES)
        cumulative_weight = np.where(ranks < n, binomial, 1.0)
    cumulative_weight = cumulative_weight[pair_codes.reshape(below.shape)]
    samples = np.arange(len(values))
    first, second = (values[samples, (below[:, 1:] > rank + TIE).argmax(axis=1)] for rank in (0, 1))
    weighted_sum = np.einsum("sc,scq->sq", values, np.diff(cumulative_weight, axis=1))
    # The weight on rank 0, which only "sv3" has, goes to a value extrapolated from the two least.
    return weighted_sum + (2 * first - second)[:, None] * cumulative_weight[:, 0]


def fifths(values: Floats, counts: Floats, method: Quantiles) -> tuple[Integers, Floats]:
    """Return each cell's fifth, from 0 to 4, and that fifth's median.

    A fifth includes its upper quintile. All the arrays have shape (samples, cells).
    """
    cuts = deciles(values, counts, method)
    fifth = (values[:, :, None] > cuts[:, None, 1::2] * (1 + TIE)).sum(axis=2)
    return fifth, np.take_along_axis(cuts[:, ::2], fifth, 1)


def inverse(scores: Floats, name: str, units: float) -> Floats:
    """Return one over a response score. For a coarse score, it is at most a fifth of the `units`.

    Without that limit, a stray respondent in a fifth of nonrespondents can weigh millions.
    """
    return np.minimum(1 / scores, max(units / 5, 1)) if name.endswith(COARSE) else 1 / scores
