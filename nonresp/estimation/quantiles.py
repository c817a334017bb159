"""Weighted quantiles, with Woodruff's intervals from the variance of the distribution function."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from nonresp.errors import InputError, PrecisionWarning
from nonresp.estimation.variance.intervals import critical_value, symmetric
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats
from nonresp.weighting.chain import Chain


class Distributions:
    """An outcome's weighted distribution function in each domain."""

    def __init__(self, chain: Chain, domains: Domains, values: Floats) -> None:
        self.chain, self.domains, self.values = chain, domains, values
        rows = np.flatnonzero(chain.sample.responded)
        rows = rows[np.lexsort((values[rows], domains.codes[rows]))]
        self.jumps = []
        """By domain: its distinct values, and the weighted share at or below each."""
        for part in np.split(rows, np.cumsum(domains.take(rows).sum()).astype(np.intp)[:-1]):
            last_of_tie = np.diff(values[part], append=np.inf) != 0
            below = np.cumsum(chain.weights[part])[last_of_tie]
            # Negative weights can make the share dip. A quantile is where it first gets so high.
            shares = np.maximum.accumulate(below / below[-1]) if len(part) else below
            self.jumps.append((values[part][last_of_tie], shares))

    def inverse(self, shares: Floats) -> Floats:
        """Return each domain's least value that reaches its share, or NaN outside 0 to 1."""
        quantiles = np.full(len(shares), np.nan)
        for domain, ((values, reached), share) in enumerate(zip(self.jumps, shares, strict=True)):
            if len(values) and 0 <= share <= 1:
                quantiles[domain] = values[np.searchsorted(reached, share - 1e-12)]
        return quantiles


@dataclass(frozen=True)
class Quantile:
    distributions: Distributions
    share: float

    def __post_init__(self) -> None:
        if not (isinstance(self.share, Real) and 0 < self.share < 1):
            raise InputError(
                f"A quantile must lie between 0 and 1, such as 0.5, but is {self.share!r}."
            )

    @cached_property
    def estimate(self) -> Floats:
        return self.distributions.inverse(np.full(self.distributions.domains.size, self.share))

    @property
    def thresholds(self) -> Floats:
        """For each row, the quantile of its domain."""
        return self.estimate[self.distributions.domains.codes]

    @property
    def share_below(self) -> Quantity:
        chain = self.distributions.chain
        below = (self.distributions.values <= self.thresholds) * chain.answered
        return Quantity(chain, self.distributions.domains, below, chain.answered)

    def woodruff(self, se: Floats, df: Floats, confidence: float) -> tuple[Floats, Floats, Floats]:
        """Return the estimate, standard error and limits, from those of `share_below`."""
        distributions, sample = self.distributions, self.distributions.chain.sample
        shares = symmetric(np.full(len(se), self.share), se, df, confidence)
        limits = np.array([distributions.inverse(side) for side in shares])
        # At the largest value the share below is always 1, which says nothing of the error.
        largest = distributions.inverse(np.ones(len(se))) == self.estimate
        if not (sample.layout.is_census and sample.is_complete):
            limits[:, largest] = np.nan
        open_ended = np.isnan(limits).any(axis=0) & np.isfinite(self.estimate)
        tied = (limits[0] == limits[1]) & (se > 0) & distributions.domains.in_population
        if (open_ended & distributions.domains.in_population | tied).any():
            # The empty cells show which quantiles and domains, so one message serves them all.
            PrecisionWarning.warn(
                "Some quantiles have no standard error, as too few distinct answers lie near them:"
                " the interval runs past the observed values, or falls among tied values. Quote"
                " those only as rough figures. For a figure with an interval, use larger groups,"
                " or ask under distribution for the share at or below a value."
            )
        width = np.where(tied, np.nan, limits[1] - limits[0])
        return self.estimate, width / (2 * critical_value(df, confidence)), limits
