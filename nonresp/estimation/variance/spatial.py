"""Variances for spatially balanced samples: ours, and that of EPA's spsurvey."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from nonresp.errors import DesignWarning, InputError, PrecisionWarning
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.linearized import Linearized
from nonresp.estimation.variance.local import points_of
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.design import Design
from nonresp.sampling.groups import Floats, Groups, Integers, divide
from nonresp.sampling.neighbourhoods import CANCELLED, NEAREST, Neighbourhoods, local_means
from nonresp.sampling.sample import Sample


def _require_sites(name: str, sample: Sample) -> None:
    if not sample.design.coordinates:
        raise InputError(f"The variance {name} needs coordinates in the design, as in [x, y].")
    if sample.count.max() > 1 and not sample.design.cluster:
        raise InputError(
            f"The variance {name} compares single sites, but rows here count several. Give each"
            " site a row, or set variance: linearized."
        )


class Local(Linearized):
    """Linearization through every step, with each site compared with its neighbours."""

    is_local: ClassVar[bool] = True

    def describe(self) -> str:
        return "linearization through every step, comparing each site with its neighbours"

    def for_design(self, design: Design) -> Variance:
        if design.coordinates and not design.balanced:
            DesignWarning.warn(
                "The local variance is too small unless the sample was drawn spatially balanced."
                " If it was, set balanced: true in the design."
            )
        return self

    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        sample = quantities[0].chain.sample
        _require_sites("local", sample)
        if sample.together and sample.design.cluster:
            raise InputError(
                "The variance local cannot allow for both clusters and units that respond together."
                " Set variance: linearized, which ignores location."
            )
        return super().estimate(quantities)


class StevensOlsen(Variance):
    """Stevens and Olsen's (2003) local-mean variance, with the conventions of EPA's spsurvey."""

    is_local: ClassVar[bool] = True

    def describe(self) -> str:
        return "the local-mean formula as in spsurvey, which holds the final weights fixed"

    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        chain = quantities[0].chain
        _require_sites("stevens-olsen", chain.sample)
        if chain.sample.design.cluster:
            raise InputError("The variance stevens-olsen is for one stage of sites. Use local.")
        if chain.weights.min() < 0:
            raise InputError("The variance stevens-olsen cannot take negative weights. Bound them.")
        return [_stevens_olsen(quantity) for quantity in quantities]


def _cells(quantity: Quantity) -> tuple[Integers, Groups, Neighbourhoods]:
    """The responding sites, which spsurvey compares within each domain and stratum."""
    chain, domains = quantity.chain, quantity.domains
    if (key := ("cells", domains.identity)) not in chain.cache:
        rows = np.flatnonzero((chain.weights > 0) & domains.population)
        cells = domains.take(rows).cross(chain.sample.layout.strata.take(rows))
        means = local_means(points_of(chain.sample)[rows], chain.weights[rows], cells)
        chain.cache[key] = rows, cells, Neighbourhoods(means, np.ones(len(rows)))
    return chain.cache[key]


def _stevens_olsen(quantity: Quantity) -> Floats:
    rows, cells, neighbourhoods = _cells(quantity)
    weights, values, count = quantity.chain.weights[rows], quantity.linearized[rows], cells.sum()
    # What rounding could leave of a variance of 0, in the local sums and in a mean's residuals.
    whole = (quantity.numerator * quantity.slope(False))[rows]
    rounding = CANCELLED * cells.sum(weights**2 * (values**2 + CANCELLED * whole**2))
    if quantity.denominator is quantity.chain.answered:  # A mean takes the strata's sizes as known.
        values = values - (cells.sum(weights * values) / cells.sum(weights))[cells.codes]
    z = weights * values
    local = cells.sum(neighbourhoods.parts(z[:, None], z[:, None])[:, 0])
    simple = divide(count, count - 1) * cells.sum((z - (cells.sum(z) / count)[cells.codes]) ** 2)
    by_cell = np.where((count < NEAREST) | (local < -rounding), simple, local)
    within = quantity.domains.take(rows[cells.example_row])
    variance = within.sum(by_cell * (by_cell > rounding))
    if (zero := (variance == 0) & (within.sum(count) > 1)).any():
        PrecisionWarning.warn(
            f"As in spsurvey, some standard errors in {quantity.domains.where(zero)} are 0, since"
            " the sites there do not differ. That does not make those estimates certain: variance:"
            " local gives them an interval."
        )
    return quantity.variance_by_statistic(variance)
