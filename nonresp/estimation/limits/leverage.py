"""What a few dominant units hide from the linearized variance.

An estimate follows a unit with a high leverage h, so that unit's residual is too small. Deleting
the unit, as the jackknife does, would show the residual divided by 1 − h. The usual n / (n − 1)
allows for the mean leverage h̄ already, so a residual whose leverage is large is multiplied by

    (1 − h̄) / (1 − h).

For a cluster, h is its share of a ratio's denominator. For a respondent, h is the diagonal of a
calibration's hat matrix. The variance then rests on few units. If each unit's part of it is in
proportion to h², Satterthwaite's rule gives it (Σ h²)² / Σ h⁴ degrees of freedom.

Applying these to large leverages alone is ours. See docs/variance.md, "Dominant units".
"""

from typing import NamedTuple

import numpy as np

from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.linearized import (
    influence_at_stage,
    influence_on,
    stage_and_phase_moments,
    statistics_per_block,
)
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.response import MOST_LEVERAGE, Response
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.status import Disposition
from nonresp.weighting.calibrate import MarginCalibration
from nonresp.weighting.influence import Influence

LARGE_LEVERAGE = 0.1
"""A large leverage is over twice the mean, and over this even when multiplied by ω."""
NOTABLE_RATIO = 1.05
"""A correction of less than this shows that the units of large leverage carry little variance."""
FEWEST_DF = 5
"""The other units carry some of the variance too. With fewer, the intervals covered too often."""


class Leverage(NamedTuple):
    """The effect of large leverages on each domain's statistic. The shapes are (domains,)."""

    variance_ratio: Floats
    """The linearized variance with the correction, over that without it."""
    df: Floats
    """The degrees of freedom in a domain that has a dominant unit, and infinity elsewhere."""

    @classmethod
    def none(cls, domains: int) -> "Leverage":
        """Return the effect where no leverage is large: a variance ratio of 1, and no cap on ν.

        This method computes no term; it leaves the interval as it is. See docs/variance.md,
        "Dominant units".
        """
        return cls(np.ones(domains), np.full(domains, np.inf))

    @classmethod
    def of(cls, quantity: Quantity) -> "Leverage":
        """Return the ratio by which large leverages h raise each domain's variance, and their df.

        The ratio comes from multiplying the dominant units' residuals by (1 − h̄) / (1 − h), and
        the degrees of freedom are (Σ h²)² / Σ h⁴. Without a large leverage, that takes no pass
        through the steps. See docs/variance.md, "Dominant units".
        """
        ratio, df = cls.none(quantity.domains.size)
        respondents, clusters = _in_calibration(quantity), _of_clusters(quantity)
        for units in filter(None, (respondents, clusters)):
            df = np.minimum(df, units.df)
        imputed, response = Imputed(quantity), quantity.response
        dominated, block_size = np.flatnonzero(np.isfinite(df)), statistics_per_block(imputed, None)
        for start in range(0, len(dominated), block_size):
            block = dominated[start : start + block_size]
            influence = influence_on(imputed, quantity.combination(block))
            corrected = plain = _variance(influence, response)
            if respondents:
                # The inflation λ_i has made up for some of the leverage already.
                factors = np.maximum(respondents.factors / response.inflation, 1)
                influence = _with_residuals_scaled(influence, factors)
                corrected = _variance(influence, response)
            if clusters:
                stage = quantity.chain.sample.layout.stages[0]
                totals = influence_at_stage(influence, response, stage).sum_by(stage.units)
                gain = clusters.factor_table(block) ** 2 - 1
                corrected = corrected + (gain * stage.deviations(totals) ** 2).sum(axis=0)
            ratio[block] = divide(corrected, plain, otherwise=1.0)
        return cls(np.maximum(ratio, 1), np.where(ratio > NOTABLE_RATIO, df, np.inf))


class _Cells(NamedTuple):
    """The leverage of each *cell*: a row, or the part of one cluster that lies in one domain."""

    units: Groups
    domains: Groups
    units_per_cell: Floats | float
    leverage: Floats
    mean_leverage: Floats | float
    unobserved_chance: Floats
    """ω. A unit that is nearly sure to be observed hides little."""

    @property
    def is_large(self) -> Mask:
        """A leverage h is large if ω h is over 0.1, and h is over twice the mean leverage h̄.

        See docs/variance.md, "Dominant units".
        """
        matters = self.unobserved_chance * self.leverage > LARGE_LEVERAGE
        return matters & (self.leverage > 2 * self.mean_leverage)

    @property
    def factors(self) -> Floats:
        """(1 − h̄) / (1 − h) where the leverage is large and 1 elsewhere, as (cells,).

        A cell is a row, or the part of one cluster that lies in one domain. See docs/variance.md,
        "Dominant units".
        """
        factors = (1 - self.mean_leverage) / (1 - np.minimum(self.leverage, MOST_LEVERAGE))
        return np.where(self.is_large, factors, 1)

    def factor_table(self, domains: Integers) -> Floats:
        """Return the factors in these domains, with the shape (units, the domains given).

        Each factor is (1 − h̄) / (1 − h) where the leverage h is large, and otherwise 1. See
        docs/variance.md, "Dominant units".
        """
        excess = self.units.table(self.domains, self.factors - 1)
        return 1 + excess @ np.equal.outer(np.arange(self.domains.size), domains)

    @property
    def df(self) -> Floats:
        """(Σ h²)² / Σ h⁴ in each domain that has a large leverage, and infinity in the others.

        The degrees of freedom are at least 5. See docs/variance.md, "Dominant units".
        """
        squares = self.domains.sum(self.units_per_cell * self.leverage**2)
        df = divide(squares**2, self.domains.sum(self.units_per_cell * self.leverage**4))
        return np.where(self.domains.sum(self.is_large) > 0, np.maximum(df, FEWEST_DF), np.inf)


def _in_calibration(quantity: Quantity) -> _Cells | None:
    """Return the respondents' leverages in raking or calibration, if any is large.

    The result holds h and h̄. See docs/variance.md, "Dominant units".
    """
    chain, sample = quantity.chain, quantity.chain.sample
    steps = [step for step in chain.fitted_steps if isinstance(step.adjustment, MarginCalibration)]
    if not steps:
        return None
    if "leverage" not in chain.cache:
        leverage = np.max([step.row_leverage() for step in steps], axis=0)
        chain.cache["leverage"] = (
            leverage * sample.responded if leverage.max() > LARGE_LEVERAGE else None
        )
    if (leverage := chain.cache["leverage"]) is None:
        return None
    mean = min(
        max(step.adjustment.coefficients for step in steps) / sample.responding_count.sum(), 1
    )
    cells = _Cells(
        Groups.singletons(len(sample)),
        quantity.domains,
        sample.count,
        leverage,
        mean,
        quantity.response.unobserved_chance,
    )
    return cells if cells.is_large.any() else None


def _of_clusters(quantity: Quantity) -> _Cells | None:
    """Return the primary clusters' leverages, from a cache for a total or a mean.

    This function computes no term; it caches the clusters' h and h̄. See docs/variance.md,
    "Dominant units".
    """
    if not (quantity.denominator is None or quantity.is_mean):
        return _cluster_cells(quantity)
    cache, key = quantity.chain.cache, ("leverage", quantity.domains.cache_key, quantity.is_mean)
    if key not in cache:
        cache[key] = _cluster_cells(quantity)
    return cache[key]


def _cluster_cells(quantity: Quantity) -> _Cells | None:
    """Return the primary clusters' leverages, if any is large.

    A total has none, unless a calibration has turned it into a ratio to the population's size. A
    cluster's h is then its share of all the weight. For a mean or ratio, h is its share of the
    domain's denominator. See docs/variance.md, "Dominant units".
    """
    chain = quantity.chain
    stage = chain.sample.layout.stages[0]
    if stage.clusters is None or (quantity.denominator is None and not chain.is_calibrated):
        return None
    crossed = stage.clusters.cross(quantity.domains)
    clusters = stage.clusters.take(crossed.example_row)
    domains = quantity.domains.take(crossed.example_row)
    if quantity.denominator is None:
        sizes = stage.clusters.sum(np.abs(chain.weights))
        shares = (sizes / sizes.sum())[clusters.codes]
        mean_shares: Floats | float = 1 / np.count_nonzero(sizes)
    else:
        sizes = crossed.sum(np.abs(chain.weights * quantity.denominator))
        shares = divide(sizes, domains.sum(sizes)[domains.codes])
        mean_shares = divide(np.ones(1), domains.sum(sizes > 0))[domains.codes]
    cells = _Cells(clusters, domains, 1.0, shares, mean_shares, stage.fpc[clusters.codes])
    return cells if cells.is_large.any() else None


def _variance(influence: Influence, response: Response) -> Floats:
    """Return V, the sum of the stages' and phases' terms, for the influences d_i z_i.

    It is found with and without the factors for large leverages, and the interval uses the ratio.
    See docs/variance.md, "Linearization" and "Dominant units".
    """
    moments = stage_and_phase_moments(influence, response, None)
    return sum(moments, np.zeros((2, influence.statistics)))[0]


def _with_residuals_scaled(influence: Influence, row_factors: Floats) -> Influence:
    """Return d_i (a_i + r_i Δ_i) with each Δ_i multiplied by its row's factor.

    The factor is what (1 − h̄) / (1 − h) adds to λ_i for a respondent with a large leverage. See
    docs/variance.md, "Dominant units".
    """
    residual_terms = influence.lost_if(Disposition.NONRESPONDENT).terms
    scaled = [term._replace(scale=term.scale * row_factors) for term in residual_terms]
    return influence.kept_if(Disposition.NONRESPONDENT) + Influence(scaled)
