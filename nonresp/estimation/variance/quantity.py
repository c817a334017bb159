"""What is estimated: a total or a ratio of totals, in each domain."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nonresp.estimation.variance.response import Response
from nonresp.imputation.use import ImputationUse
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats, Integers, Mask, divide
from nonresp.weighting.chain import Chain


@dataclass(frozen=True, eq=False)
class Quantity:
    """The weighted sum of `values`, over that of `base` if given. Both are 0 for non-answers."""

    chain: Chain
    domains: Domains
    numerator: Floats
    denominator: Floats | None = None
    contrast: Floats | None = None
    """Domains by statistics, to estimate combinations of the domains rather than each."""
    imputation: ImputationUse | None = None
    """How imputation bears on it, if it does."""
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def response(self) -> Response:
        return Response.of(self.chain)

    @property
    def levels(self) -> NDArray[np.object_]:
        """By statistic, its domain's name; or both, for a difference."""
        names = np.array(self.domains.names, dtype=object)
        if self.contrast is None:
            return names
        return names[self.contrast.argmax(axis=0)] + " - " + names[self.contrast.argmin(axis=0)]

    def combine(self, totals: Floats, bases: Floats | None) -> Floats:
        """The statistics, from domain sums (a vector, or a column for each replicate)."""
        estimates = totals if bases is None else divide(totals, bases, np.nan)
        if self.contrast is None:
            return estimates
        undefined = np.abs(self.contrast.T) @ np.isnan(estimates) > 0
        return np.where(undefined, np.nan, self.contrast.T @ np.nan_to_num(estimates))

    @cached_property
    def _sums(self) -> tuple[Floats, Floats | None]:
        weights = self.chain.weights
        bases = None if self.denominator is None else self.domains.sum(weights * self.denominator)
        return self.domains.sum(weights * self.numerator), bases

    @cached_property
    def estimate(self) -> Floats:
        return self.combine(*self._sums)

    @property
    def undefined(self) -> Mask:
        """By domain, whether the denominator is 0."""
        bases = self._sums[1]
        return np.zeros(self.domains.size, dtype=bool) if bases is None else bases == 0

    @property
    def linearized(self) -> Floats:
        """By row, the derivative of its domain's statistic by its final weight."""
        totals, bases = self._sums
        if self.denominator is None or bases is None:
            return self.numerator
        codes = self.domains.codes
        residuals = self.numerator - divide(totals, bases).take(codes) * self.denominator
        return residuals * divide(np.ones(1), bases).take(codes)

    def slope(self, denominator: bool) -> Floats:
        """By row, the derivative of its domain's statistic by its weighted value, or base."""
        totals, bases = self._sums
        if bases is None:
            return np.ones(len(self.numerator))
        slopes = divide(-totals, bases**2) if denominator else divide(np.ones(1), bases)
        return slopes.take(self.domains.codes)

    def combination(self, statistics: slice | Integers = slice(None)) -> Floats:
        """Domains by statistics: which domains' linearized sums make up each statistic."""
        if self.contrast is not None:
            return self.contrast[:, statistics]
        domains = np.arange(self.domains.size)
        return np.equal.outer(domains, domains[statistics]).astype(np.float64)

    def variance_by_statistic(self, by_domain: Floats) -> Floats:
        """Carry independent variances by domain over to the statistics."""
        return by_domain if self.contrast is None else self.contrast.T**2 @ by_domain
