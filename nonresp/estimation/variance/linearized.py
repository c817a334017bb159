"""The default variance: the design's variance of the units' influences, plus that of response.

    V = V_design(Σ d_i z_i) + Σ_respondents f_i d_i² (1 − p_i) Δ_i²,    z_i = a_i + r_i Δ_i

Unit i has the base weight d_i, the influence z_i, the sampling fraction f_i and the chance p_i of
responding. Δ_i is the part of its influence that it adds by responding. V treats response as a
second phase of sampling. The form above, for any chain of steps, is ours and follows no one source.
See docs/variance.md, "Linearization".

An `Influence` holds d_i z_i for every row and statistic, and splits it by disposition:

    influence.lost_if(Disposition.NONRESPONDENT)    r_i d_i Δ_i
    influence.kept_if(Disposition.NONRESPONDENT)    d_i a_i

Every term of V is a sum of squares, Σ c². Hall's interval needs Σ c³ over the same parts, so the
two are computed together, as "moments" of shape (2, statistics).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.local import LocalStage
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.response import Response
from nonresp.estimation.variance.together import shared_response
from nonresp.sampling.groups import Floats
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import Disposition
from nonresp.weighting.algebra import TABLE_ENTRIES
from nonresp.weighting.influence import Influence, Term, power_sums


class Linearized(Variance):
    """Linearization through every step, so that the variance includes the adjustment."""

    def describe(self) -> str:
        return "linearization through every step"

    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return V + V_lone for each quantity, as an array of shape (statistics,).

        See docs/variance.md, "Linearization" for V, and "Small classes" for V_lone.
        """
        return [
            Moments.of(quantity, self.is_local).variance
            + Respondents.of(quantity).lone_variance(quantity)
            for quantity in quantities
        ]


class Moments(NamedTuple):
    """The sums of squares and cubes of the influences. Each field has the shape (statistics,).

    Replicates show neither `together` nor `cubes`, so they too take those from here.
    """

    variance: Floats
    """V of docs/variance.md, "Linearization", with what imputation adds, but without V_lone."""
    together: Floats
    """V_together of docs/variance.md, "Units that respond together"."""
    cubes: Floats
    """Σ c³ of docs/variance.md, "Skew", where the squares c² add up to the variance."""

    @staticmethod
    def of(quantity: Quantity, local: bool = False) -> "Moments":
        """Return V, V_together and Σ c³ for a quantity, computing them only once.

        With `local`, the first stage's part of V_design compares each unit with its neighbours. See
        docs/variance.md, "Linearization", "Units that respond together" and "Skew".
        """
        key = "local moments" if local else "moments"
        if key not in quantity.cache:
            local_stage = LocalStage.of(quantity.chain.sample) if local else None
            quantity.cache[key] = _compute_moments(quantity, local_stage)
        return quantity.cache[key]


def influence_on(imputed: Imputed, combination: Floats) -> Influence:
    """Return d_i z_i, each row's influence on `imputed.quantity`.

    The backward pass through the steps starts from u_i, the statistic's derivative by the final
    weight. A donor also has influence through the values that it helped to impute. `combination`,
    of shape (domains, statistics), says which statistics to take: see `Quantity.combination`.
    The influence is defined in docs/variance.md, "Linearization".
    """
    quantity = imputed.quantity
    chain, derivatives = quantity.chain, quantity.weight_derivatives
    if not imputed.modelled_effects:
        return chain.influence(quantity.domains, derivatives, combination)
    direct = chain.influence(
        quantity.domains, derivatives + imputed.change_to_expected(), combination
    )
    return direct + imputed.donor_effect(combination)


def influence_at_stage(influence: Influence, response: Response, stage: Stage) -> Influence:
    """Return d_i (a_i + r_i λ_i Δ_i), whose sum over a stage's unit j is t_j in V_design.

    This is d_i z_i with its residual Δ_i multiplied by the inflation λ_i. See docs/variance.md,
    "The design's variance" and "Small classes". `stage` is one of the main sample's stages.
    """
    from_responding = influence.lost_if(Disposition.NONRESPONDENT)
    if response.first_phase_scale is not None:
        from_responding = from_responding.times(response.first_phase_scale)
    from_being_sampled = influence.kept_if(Disposition.NONRESPONDENT)
    return from_responding.times(response.inflation_at(stage)) + from_being_sampled


def _compute_moments(quantity: Quantity, local_stage: LocalStage | None) -> Moments:
    """Add up V, V_together and Σ c³, for a block of statistics at a time.

    See docs/variance.md, "Linearization", "Units that respond together" and "Skew".
    """
    imputed, response = Imputed(quantity), quantity.response
    response_groups = quantity.chain.sample.together
    statistics = len(quantity.estimate)
    # In both arrays, row 0 holds the sums of squares and row 1 the sums of cubes.
    independent, together = np.zeros((2, statistics)), np.zeros((2, statistics))
    block_size = statistics_per_block(imputed, local_stage)
    for start in range(0, statistics, block_size):
        block = slice(start, start + block_size)
        combination = quantity.combination(block)
        influence = influence_on(imputed, combination)
        if imputed.effects:
            independent[0, block] += imputed.remainder(combination)
        independent[:, block] += sum(stage_and_phase_moments(influence, response, local_stage))
        if response_groups:
            together[:, block] = shared_response(influence, response, response_groups, local_stage)
    return Moments(independent[0], together[0], independent[1] + together[1])


def statistics_per_block(imputed: Imputed, local_stage: LocalStage | None) -> int:
    """Return how many statistics fit in memory at once. This computes no term of the variance.

    The work makes tables with a column for each statistic, and a row for each domain, cell,
    cluster or the like. The tallest of them must stay within TABLE_ENTRIES. The blocks serve the
    sums that make up V. See docs/variance.md, "Linearization".
    """
    quantity = imputed.quantity
    sample = quantity.chain.sample
    adjustments = [fitted.adjustment for fitted in quantity.chain.fitted_steps]
    heights = [quantity.domains.size]
    heights += [adjustment.coefficients or adjustment.cells.size for adjustment in adjustments]
    heights += [stage.clusters.size for stage in sample.layout.stages if stage.clusters]
    heights += [part.cells for part in imputed.modelled_effects]
    if response_groups := sample.together:
        heights.append(response_groups.size)
    if local_stage:
        heights.append(len(local_stage.points))
    return max(TABLE_ENTRIES // max(heights), 1)


def stage_and_phase_moments(
    influence: Influence, response: Response, local_stage: LocalStage | None
) -> Iterator[Floats]:
    """Yield the terms of V: one for each stage of sampling, and one for each phase of response.

    Each has the shape (2, statistics): row 0 holds the term, Σ c², and row 1 holds Σ c³. See
    docs/variance.md, "The design's variance" and "Phases of response".
    """
    sample = response.chain.sample

    # V_design(Σ d_i z_i). A stage that took all its units has k_j = 0, and adds nothing.
    for stage in sample.layout.stages:
        if not stage.fpc.any():
            continue
        inflated = influence_at_stage(influence, response, stage)
        if local_stage and stage is local_stage.stage:
            yield local_stage.moments(inflated.sum_by(stage.units))
        else:
            yield _stage_moments(stage, inflated)

    # A follow-up's stages, on what each unit would lose had it not been subsampled.
    from_responding = influence.lost_if(Disposition.NONRESPONDENT)
    from_being_sampled = influence.kept_if(Disposition.NONRESPONDENT)
    for stage in response.followup_stages:
        inflated = from_responding.times(response.inflation_at(stage))
        from_being_subsampled = from_being_sampled.lost_if(Disposition.NOT_FOLLOWED_UP)
        yield _stage_moments(stage, inflated + from_being_subsampled)

    # Σ f_i d_i² (1 − p_i) Δ_i², and the like terms for eligibility and for an item's blanks.
    for phase in response.phases:
        lost = response.inflated_loss(influence, phase.disposition)
        yield lost.moments(phase.coefficient / sample.count, sample.count)


def _stage_moments(stage: Stage, influence: Influence) -> Floats:
    """Return one stage's term of V_design, Σ k_j n / (n − 1) (t_j − t̄)², and its sum of cubes.

    The shape is (2, statistics): row 0 holds the term, and row 1 the sum of cubes. See
    docs/variance.md, "The design's variance". Under unequal probabilities, the stage supplies
    Deville's centre and coefficient in place of t̄ and k_j n / (n − 1).
    """
    if stage.clusters is not None:
        return power_sums(stage.deviations(influence.sum_by(stage.clusters)))
    # Each row is a unit, so `stage.deviations` would need an array of rows by statistics. The
    # stratum's centre is subtracted as one more term of the influence instead.
    weighted = influence.times(stage.centre_weight) if stage.unequal_probabilities else influence
    centres = stage.centres(weighted.sum_by(stage.strata))
    centred = influence + Influence([Term(stage.strata, stage.count, -centres, frozenset())])
    return centred.moments(stage.coefficient, stage.count)
