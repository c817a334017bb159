"""Response as a further phase of sampling, and what small classes do to its variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nonresp.errors import PrecisionWarning
from nonresp.sampling.groups import Floats, Groups, Integers, Mask
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import ASKED, KNOWN, RESPONDENTS, Disposition
from nonresp.weighting.chain import Chain
from nonresp.weighting.influence import Influence
from nonresp.weighting.kinds import Calibration

MANY_COEFFICIENTS, RESPONDENTS_EACH = 10, 20
"""Leverage counts from this many coefficients, with no more respondents than this for each."""
MOST_LEVERAGE = 0.75
"""Near 1 a residual is noise, or 0, and dividing by so little would make the variance erratic."""


class Phase(NamedTuple):
    """The variance from which units ended as `disposition`, that the design's correction removed.

    It is the sum over rows of `share` times the square of what a unit would lose.
    """

    disposition: Disposition
    share: Floats
    classes: Groups


def own_correction(stage: Stage, classes: Groups) -> Floats:
    """By row, sqrt(1 - 1 / n) where a class is exactly one parent of a stage of n elements."""
    if stage.clusters is not None:
        return np.ones(len(classes.codes))
    parent = stage.strata.codes[classes.example_row]
    strays = classes.sum(parent.take(classes.codes) != stage.strata.codes)
    drawn = stage.sample_size[parent]
    same = (strays == 0) & (classes.sum(stage.count) == drawn)
    return np.sqrt(np.where(same, 1 - 1 / drawn, 1)).take(classes.codes)


@dataclass(frozen=True, eq=False)
class Response:
    """What the variance needs to know about a chain's response model, whatever the outcome."""

    chain: Chain

    @staticmethod
    def of(chain: Chain) -> "Response":
        return chain.cache.setdefault("response", Response(chain))

    @cached_property
    def classes(self) -> Groups:
        classes = self.chain.response_step.adjustment.classes
        return classes or Groups.whole(len(self.chain.sample))

    @cached_property
    def respondents(self) -> Floats:
        return self.chain.sample.units(self.classes, RESPONDENTS)

    @cached_property
    def incomplete(self) -> Mask:
        """By class, whether it has some nonresponse."""
        sample, classes = self.chain.sample, self.classes
        missed = sample.units(classes, ASKED - RESPONDENTS)
        # Nonrespondents may have no poststratum label, and a census may list respondents alone.
        if missed[self.respondents == 0].any() or sample.layout.is_census:
            doubted = classes.sum(self._answer_chance < 1 - 1e-9) > 0
            return doubted | ((missed > 0) & (self.respondents > 0))
        return missed > 0

    @cached_property
    def _answer_chance(self) -> Floats:
        chain, chance = self.chain, self.chain.response_step.row_probability()
        calibrated = any(isinstance(link.adjustment, Calibration) for link in chain.fitted_steps)
        calibrated_later = calibrated and not isinstance(
            chain.response_step.adjustment, Calibration
        )
        if chain.sample.layout.is_census and calibrated_later:
            # Known totals beyond the census's count stand for nonrespondents that it omits.
            chance = chance * min(chain.response_step.weights.sum() / chain.weights.sum(), 1)
        for link in chain.fitted_steps:
            chance = link.adjustment.revised_chance(chance, link.factor)
        answered = RESPONDENTS | {Disposition.FOUND_INELIGIBLE, Disposition.ITEM_MISSING}
        return np.where(self.chain.sample.rows(answered), chance, 1.0)

    @cached_property
    def item_chance(self) -> Floats | float:
        """By row, the chance that a respondent who is asked the item gives it."""
        fitted_steps = self.chain.item_steps
        factor = np.prod([link.row_factor() for link in fitted_steps], axis=0)
        return 1 / np.where(self.chain.sample.responded, factor, 1) if fitted_steps else 1.0

    @cached_property
    def answer_chance(self) -> Floats:
        """By row, the chance that a unit known to be eligible responds."""
        return np.where(self.incomplete[self.classes.codes], self._answer_chance, 1.0)

    @cached_property
    def known_chance(self) -> Floats:
        """By row, the chance that a unit's eligibility becomes known."""
        if self.chain.sample.has(Disposition.UNKNOWN):
            return self.chain.fitted_steps[0].row_probability()
        return np.ones(len(self.chain.sample))

    @cached_property
    def inflation(self) -> Floats:
        """By row, what makes up for residuals from a fit to few respondents being too small."""
        ratio = self.chain.response_step.adjustment.inflation(self.respondents)
        inflation = np.sqrt(np.where(self.incomplete, ratio, 1.0)).take(self.classes.codes)
        many = max(MANY_COEFFICIENTS, self.respondents.sum() / RESPONDENTS_EACH)
        for link in self.chain.fitted_steps:
            adjustment, values, sums = link.adjustment, link.values, link.sums
            if adjustment.coefficients >= many:
                own = values[0] / self.chain.sample.count
                leverage = own * adjustment.leverage(sums).take(adjustment.cells.codes)
                inflation = np.maximum(inflation, (1 - leverage.clip(0, MOST_LEVERAGE)) ** -0.5)
        return inflation

    def inflation_at(self, stage: Stage) -> Floats:
        """The same, less the stage's own n / (n - 1) where a class is exactly one of its parents.

        Both would correct for the one mean. So one class in a simple random sample gets just the
        variance of a simple random sample of its respondents.
        """
        if stage.clusters is not None:
            return self.inflation
        classes = self.classes
        if self.chain.sample.subsample:
            # Under a follow-up, this gives the exact variance of double sampling.
            own = np.sqrt(1 - 1 / np.maximum(classes.sum(stage.count), 1)).take(classes.codes)
        else:
            own = own_correction(stage, classes)
        return self.inflation * np.where(self.inflation > 1, own, 1)

    def lost(self, influence: Influence, disposition: Disposition) -> Influence:
        """What each unit would lose with this disposition, its residual inflated."""
        lost = influence.lost_if(disposition)
        residual = lost.lost_if(Disposition.NONRESPONDENT).times(self.inflation)
        return residual + lost.kept_if(Disposition.NONRESPONDENT)

    @cached_property
    def first_phase_scale(self) -> Floats | None:
        """By row, what takes a follow-up's noise out of the first phase's variance, where needed.

        That variance treats units as independent, which a follow-up of clusters makes untrue. So
        the follow-up's variance is then counted apart, and in full.
        """
        subsample = self.chain.sample.subsample
        if not (subsample and subsample.cuts_across):
            return None
        return np.sqrt(self.answer_chance / subsample.layout.weight)

    @cached_property
    def _uncounted(self) -> Floats:
        """By row, the share of later phases' variance that the earlier ones leave out."""
        share = self.chain.sample.layout.fraction * self.known_chance
        subsample = self.chain.sample.subsample
        if subsample and subsample.cuts_across:
            return np.where(subsample.pool, 1.0, share)
        return share

    @property
    def _followed(self) -> Floats | float:
        """By row, the sampling fraction of any follow-up."""
        subsample = self.chain.sample.subsample
        return subsample.layout.fraction if subsample else 1.0

    @cached_property
    def followup_stages(self) -> list[Stage]:
        if not (subsample := self.chain.sample.subsample):
            return []
        stages = [stage.scaled(self._uncounted) for stage in subsample.layout.stages]
        return [stage for stage in stages if stage.fpc.any()]

    @cached_property
    def phases(self) -> list[Phase]:
        sample, fraction = self.chain.sample, self.chain.sample.layout.fraction
        if not (fraction.any() or sample.subsample):
            return []
        phases = []
        if sample.has(Disposition.UNKNOWN):
            share = fraction * (1 - self.known_chance) * sample.rows(KNOWN)
            phases.append(
                Phase(Disposition.UNKNOWN, share, self.chain.fitted_steps[0].adjustment.cells)
            )
        uncounted = self._uncounted * self._followed
        share = uncounted * (1 - self.answer_chance)
        phases.append(Phase(Disposition.NONRESPONDENT, share, self.classes))
        if fitted_steps := self.chain.item_steps:
            share = uncounted * self.answer_chance * (1 - self.item_chance)
            classes = Groups.whole(len(sample)).cross(
                *(link.adjustment.cells for link in fitted_steps)
            )
            phases.append(Phase(Disposition.ITEM_MISSING, share, classes))
        return phases

    @cached_property
    def uncertainty(self) -> Floats:
        """By row, one minus the chance of being sampled and responding, as far as it is known."""
        sample = self.chain.sample
        if not sample.layout.fraction.any():
            return np.ones(len(sample))
        answering = self.known_chance * self._followed * self.answer_chance * self.item_chance
        return 1 - sample.layout.fraction * answering

    @cached_property
    def lone(self) -> Integers:
        """The rows that alone speak for a class, and so have no residual to show their variance."""
        sample, lone = self.chain.sample, np.zeros(len(self.chain.sample), dtype=bool)
        later = [
            link.adjustment for link in self.chain.fitted_steps[self.chain.steps_before_response :]
        ]
        for adjustment, classes in ((step, groups) for step in later for groups in step.margins):
            single = sample.units(classes, RESPONDENTS) == 1
            if not single.any():
                continue
            rows = single[classes.codes] & sample.responded & (self.uncertainty > 0)
            if not isinstance(adjustment, Calibration):
                # A class of one sampled unit keeps its weight, and with it its sampling variance.
                rows &= self.incomplete[self.classes.codes]
            if rows.any():
                PrecisionWarning.warn(
                    f"There is only one respondent in {classes.where(classes.sum(rows) > 0)}. Its "
                    "variance was borrowed from classes like it; consider merging small classes."
                )
            lone |= rows
        return np.flatnonzero(lone)
