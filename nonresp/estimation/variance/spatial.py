"""The two variance methods for spatially balanced samples: ours, and that of EPA's spsurvey.

Both use Stevens and Olsen's (2003) sum, in which g_ij is site j's weight in site i's local mean:

    Σ_i Σ_j g_ij (t_j − Σ_l g_il t_l)².

`Local` takes t_j = d_j z_j over all sampled sites, as the first stage of the linearization (see the
module `local`). `StevensOlsen` takes t_j = w_j u_j over each domain's respondents, and so holds
the final weights w_j fixed. See docs/variance.md, "Balanced samples", and docs/monitoring.md, "The
local variance".
"""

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


def _require_sites(method_name: str, sample: Sample) -> None:
    """Raise an InputError unless the design has coordinates, and clusters or one site a row.

    This function computes no term; it checks that V_local, or Stevens and Olsen's sum, can be
    formed. See docs/variance.md, "Balanced samples".
    """
    if not sample.design.coordinates:
        raise InputError(
            f"The variance {method_name} needs coordinates in the design, as in [x, y]."
        )
    if sample.count.max() > 1 and not sample.design.cluster:
        raise InputError(
            f"The variance {method_name} compares single sites, but rows here count several. Give"
            " each site a row, or set variance: linearized."
        )


class Local(Linearized):
    """Linearization through every step, with each site compared with its neighbours."""

    is_local: ClassVar[bool] = True

    def describe(self) -> str:
        return "linearization through every step, comparing each site with its neighbours"

    def for_design(self, design: Design) -> Variance:
        """Return this method, and warn if a design with coordinates is not said to be balanced.

        This method computes no term; it guards the use of V_local. See docs/variance.md,
        "Balanced samples".
        """
        if design.coordinates and not design.balanced:
            DesignWarning.warn(
                "The local variance is too small unless the sample was drawn spatially balanced."
                " If it was, set balanced: true in the design."
            )
        return self

    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return each quantity's linearized variance, with V_local as its first stage's term.

        Each array has the shape (statistics,). See docs/variance.md, "Balanced samples".
        """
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
        """Return each quantity's Σ_i Σ_j g_ij (t_j − Σ_l g_il t_l)², with t_j = w_j u_j.

        The double sum is the whole variance under `stevens-olsen`, which refuses clusters and
        negative weights. See docs/variance.md, "Balanced samples".
        """
        chain = quantities[0].chain
        _require_sites("stevens-olsen", chain.sample)
        if chain.sample.design.cluster:
            raise InputError(
                "The variance stevens-olsen is for one stage of sites, but this design has"
                " clusters. Set variance: local."
            )
        if chain.weights.min() < 0:
            raise InputError(
                "The variance stevens-olsen cannot take negative weights. Put bounds on the"
                " calibration that made them."
            )
        return [_stevens_olsen_variance(quantity) for quantity in quantities]


def _responding_sites(quantity: Quantity) -> tuple[Integers, Groups, Neighbourhoods]:
    """Return the responding sites' rows, their cells, and the weights g_ij of their local means.

    A cell is a domain within a stratum, and spsurvey finds neighbours only within it. See
    `stevens-olsen` in docs/monitoring.md, "The local variance". See docs/variance.md,
    "Balanced samples".
    """
    chain, domains = quantity.chain, quantity.domains
    if (key := ("cells", domains.cache_key)) not in chain.cache:
        rows = np.flatnonzero((chain.weights > 0) & domains.population)
        cells = domains.take(rows).cross(chain.sample.layout.strata.take(rows))
        mean_weights = local_means(points_of(chain.sample)[rows], chain.weights[rows], cells)
        chain.cache[key] = rows, cells, Neighbourhoods(mean_weights, np.ones(len(rows)))
    return chain.cache[key]


def _stevens_olsen_variance(quantity: Quantity) -> Floats:
    """Return spsurvey's variance Σ_i Σ_j g_ij (t_j − Σ_l g_il t_l)², of shape (statistics,).

    Here t_j = w_j u_j. A cell with too few sites, or with a negative sum, gets n var(t) instead.
    See docs/variance.md, "Balanced samples", and docs/monitoring.md, "The local variance".
    """
    rows, cells, neighbourhoods = _responding_sites(quantity)
    weights, derivatives = quantity.chain.weights[rows], quantity.weight_derivatives[rows]
    sites = cells.sum()

    # What rounding could leave of a variance of 0, in the local sums and in a mean's residuals.
    uncentred = (quantity.numerator * quantity.slope(False))[rows]
    rounding = CANCELLED * cells.sum(weights**2 * (derivatives**2 + CANCELLED * uncentred**2))

    if quantity.denominator is quantity.chain.answered:  # A mean takes the strata's sizes as known.
        cell_means = cells.sum(weights * derivatives) / cells.sum(weights)
        derivatives = derivatives - cell_means[cells.codes]
    terms = weights * derivatives
    local = cells.sum(neighbourhoods.parts(terms[:, None], terms[:, None])[:, 0])
    deviations = terms - (cells.sum(terms) / sites)[cells.codes]
    usual = divide(sites, sites - 1) * cells.sum(deviations**2)
    by_cell = np.where((sites < NEAREST) | (local < -rounding), usual, local)

    cell_domains = quantity.domains.take(rows[cells.example_row])
    variance = cell_domains.sum(by_cell * (by_cell > rounding))
    if (zero := (variance == 0) & (cell_domains.sum(sites) > 1)).any():
        PrecisionWarning.warn(
            f"As in spsurvey, some standard errors in {quantity.domains.where(zero)} are 0, since"
            " the sites there do not differ. That does not make those estimates certain. Set"
            " variance: local to give them an interval."
        )
    return quantity.variance_by_statistic(variance)
