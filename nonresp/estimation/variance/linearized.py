"""The default variance: the design's variance of each unit's influence, plus that of response."""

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
        return [
            Moments.of(own, self.is_local).variance + Respondents.of(own).borrowed(own)
            for own in quantities
        ]


class Moments(NamedTuple):
    """By statistic, what the units' influences show. Every method takes the last two from here."""

    variance: Floats
    together: Floats
    """What units that respond together add to the variance."""
    cubes: Floats
    """The sum of the cubes of the parts whose squares make up the variance."""

    @staticmethod
    def of(quantity: Quantity, local: bool = False) -> "Moments":
        """With `local`, the first stage's units are compared with their neighbours."""
        key = "local moments" if local else "moments"
        if key not in quantity.cache:
            stage = LocalStage.of(quantity.chain.sample) if local else None
            quantity.cache[key] = _moments(quantity, stage)
        return quantity.cache[key]


def influence_on(imputed: Imputed, combination: Floats) -> Influence:
    """Each row's influence on a quantity, through the steps and through any values that it gave."""
    quantity, values = imputed.quantity, imputed.quantity.linearized
    if not imputed.estimated:
        return quantity.chain.influence(quantity.domains, values, combination)
    own = quantity.chain.influence(quantity.domains, values + imputed.smoothing(), combination)
    return own + imputed.donated(combination)


def _moments(quantity: Quantity, local: LocalStage | None) -> Moments:
    chain, imputed = quantity.chain, Imputed(quantity)
    steps = [link.adjustment for link in chain.fitted_steps]
    cells = max(quantity.domains.size, *(step.coefficients or step.cells.size for step in steps))
    cells = max([cells, *(own.clusters.size for own in chain.sample.layout.stages if own.clusters)])
    if groups := chain.sample.together:
        cells = max(cells, groups.size)
    if local:
        cells = max(cells, len(local.points))
    cells = max([cells, *(part.cells for part in imputed.estimated)])
    apart, together = np.zeros((2, 2, len(quantity.estimate)))
    width = max(TABLE_ENTRIES // cells, 1)
    for start in range(0, len(quantity.estimate), width):
        block = slice(start, start + width)
        combination = quantity.combination(block)
        influence = influence_on(imputed, combination)
        if imputed.parts:
            apart[0, block] += imputed.remainder(combination)
        apart[:, block] += sum(_by_source(influence, quantity.response, local))
        if groups:
            together[:, block] = shared_response(influence, quantity.response, groups, local)
    return Moments(apart[0], together[0], apart[1] + together[1])


def at_stage(influence: Influence, response: Response, stage: Stage) -> Influence:
    """The influence as a stage of the first phase sees it, with its residuals inflated."""
    residual = influence.lost_if(Disposition.NONRESPONDENT)
    if response.first_phase_scale is not None:
        residual = residual.times(response.first_phase_scale)
    rest = influence.kept_if(Disposition.NONRESPONDENT)
    return residual.times(response.inflation_at(stage)) + rest


def _by_source(
    influence: Influence, response: Response, local: LocalStage | None
) -> Iterator[Floats]:
    """Sums of squares above sums of cubes, for each stage of sampling and phase of response."""
    sample = response.chain.sample
    for stage in (own for own in sample.layout.stages if own.fpc.any()):
        seen = at_stage(influence, response, stage)
        if local and stage is local.stage:
            yield local.moments(seen.sum_by(stage.units))
        else:
            yield _of_stage(stage, seen)
    residual = influence.lost_if(Disposition.NONRESPONDENT)
    rest = influence.kept_if(Disposition.NONRESPONDENT)
    for stage in response.followup_stages:
        lost = residual.times(response.inflation_at(stage)) + rest.lost_if(
            Disposition.NOT_FOLLOWED_UP
        )
        yield _of_stage(stage, lost)
    for phase in response.phases:
        lost = response.lost(influence, phase.disposition)
        yield lost.moments(phase.share / sample.count, sample.count)


def _of_stage(stage: Stage, influence: Influence) -> Floats:
    if stage.clusters is not None:
        return power_sums(stage.deviations(influence.sum_by(stage.clusters)))
    pulling = influence.times(stage.centre_weight) if stage.unequal_probabilities else influence
    centres = stage.centres(pulling.sum_by(stage.strata))
    centred = influence + Influence([Term(stage.strata, stage.count, -centres, frozenset())])
    return centred.moments(stage.coefficient, stage.count)
