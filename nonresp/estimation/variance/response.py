"""Response as further phases of sampling: their chances, and their coefficients in the variance.

Unit i is observed if it is sampled (f_i), its eligibility becomes known (q_i), any follow-up
subsamples it (φ_i), it responds (p_i), and it answers the item (ψ_i). The finite-population
correction in V_design removes part of the later phases' variance, and these terms restore it:

    eligibility     Σ f_i (1 − q_i) (d_i Δ_i^known)²
    response        Σ f_i q_i φ_i (1 − p_i) (d_i Δ_i)²
    an item         Σ f_i q_i φ_i p_i (1 − ψ_i) (d_i Δ_i^item)²

Each Δ is the influence that the unit would lose by dropping out at that phase. A residual from a
fit to few respondents is too small, so Δ_i is first multiplied by

    λ_i = √(m_h / (m_h − 1)),    or by 1 / √(1 − h_i) for a large model, if that is more.

The terms follow from the variance of multiphase sampling, and the rules for λ_i are ours. See
docs/variance.md, "Phases of response", "Small classes" and "Many coefficients".
"""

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

MANY_COEFFICIENTS = 10
"""A step's residuals are corrected for leverage only if it fits at least this many coefficients."""
RESPONDENTS_PER_COEFFICIENT = 20
"""With more respondents than this for each coefficient, leverage is slight and is left out."""
MOST_LEVERAGE = 0.75
"""The cap on the leverage h_i. Near 1, dividing by √(1 − h_i) would make the variance erratic."""


class Phase(NamedTuple):
    """One phase's term of the variance, Σ coefficient_i (d_i Δ_i)².

    See docs/variance.md, "Phases of response".
    """

    disposition: Disposition
    """The disposition of a unit that drops out at this phase, and so loses the influence Δ_i."""
    coefficient: Floats
    """The multiplier of each squared loss, such as f_i (1 − p_i), of shape (rows,)."""
    classes: Groups
    """The classes within which the weights make up for the units that dropped out."""


def stratum_factor_cancelled(stage: Stage, classes: Groups) -> Floats:
    """Return √((n − 1) / n) where a row's class is exactly a stratum of n elements, and else 1.

    Multiplying a residual by this cancels the stage's n / (n − 1) in V_design, so that the class's
    m_h / (m_h − 1) can take its place. The shape is (rows,). See docs/variance.md, "Small classes".
    """
    if stage.clusters is not None:
        return np.ones(len(classes.codes))
    stratum_of_class = stage.strata.codes[classes.example_row]
    rows_in_other_strata = classes.sum(stratum_of_class.take(classes.codes) != stage.strata.codes)
    stratum_size = stage.sample_size[stratum_of_class]
    is_stratum = (rows_in_other_strata == 0) & (classes.sum(stage.count) == stratum_size)
    return np.sqrt(np.where(is_stratum, 1 - 1 / stratum_size, 1)).take(classes.codes)


@dataclass(frozen=True, eq=False)
class Response:
    """What the variance needs to know about response under a chain of steps, for any outcome."""

    chain: Chain

    @staticmethod
    def of(chain: Chain) -> "Response":
        """Return the one instance that all the outcomes of a chain share.

        This method computes no term; it caches the object that holds p_i, ω_i and λ_i. See
        docs/variance.md, "Phases of response".
        """
        return chain.cache.setdefault("response", Response(chain))

    @cached_property
    def classes(self) -> Groups:
        """The classes h of the response step, or one class of all rows if the step has none.

        This property computes no term; it gives the classes of m_h and λ_i. See docs/variance.md,
        "Linearization" and "Small classes".
        """
        classes = self.chain.response_step.adjustment.classes
        return classes or Groups.whole(len(self.chain.sample))

    @cached_property
    def respondents(self) -> Floats:
        """The number of respondents m_h, of shape (classes,).

        See docs/variance.md, "Small classes".
        """
        return self.chain.sample.count_units(self.classes, RESPONDENTS)

    @cached_property
    def incomplete(self) -> Mask:
        """Whether each class has some nonresponse, of shape (classes,).

        This property computes no term; only such a class has p_i below 1, the factor λ_i for small
        classes, and a V_h. See docs/variance.md, "Small classes" and "Degrees of freedom".
        """
        sample, classes = self.chain.sample, self.classes
        nonrespondents = sample.count_units(classes, ASKED - RESPONDENTS)
        # Nonrespondents may have no poststratum label, and a census may list respondents alone.
        # A fitted chance below 1 is then the only sign that a class has nonresponse.
        if nonrespondents[self.respondents == 0].any() or sample.layout.is_census:
            has_chance_below_one = classes.sum(self._fitted_chance < 1 - 1e-9) > 0
            return has_chance_below_one | ((nonrespondents > 0) & (self.respondents > 0))
        return nonrespondents > 0

    @cached_property
    def _fitted_chance(self) -> Floats:
        """The chance p_i as the steps fit it, of shape (rows,); 1 for rows that gave no reply.

        `response_chance` goes on to set it to 1 in classes without nonresponse. See
        docs/variance.md, "Linearization".
        """
        chain, response_step = self.chain, self.chain.response_step
        chance = response_step.row_probability()
        calibrates_after_response = not isinstance(response_step.adjustment, Calibration) and any(
            isinstance(fitted.adjustment, Calibration) for fitted in chain.fitted_steps
        )
        if chain.sample.layout.is_census and calibrates_after_response:
            # Known totals beyond the census's count stand for nonrespondents that it omits.
            chance = chance * min(response_step.weights.sum() / chain.weights.sum(), 1)
        for fitted in chain.fitted_steps:  # A tilt makes the chance depend on the outcome.
            chance = fitted.adjustment.revised_chance(chance, fitted.factor)
        replied = RESPONDENTS | {Disposition.FOUND_INELIGIBLE, Disposition.ITEM_MISSING}
        return np.where(chain.sample.rows(replied), chance, 1.0)

    @cached_property
    def item_chance(self) -> Floats | float:
        """The chance ψ_i that a respondent who is asked the item answers it, of shape (rows,).

        It is the number 1 if no step makes up for the item's blanks. See docs/variance.md, "Phases
        of response".
        """
        item_steps = self.chain.item_steps
        if not item_steps:
            return 1.0
        factor = np.prod([fitted.row_factor() for fitted in item_steps], axis=0)
        return 1 / np.where(self.chain.sample.responded, factor, 1)

    @cached_property
    def response_chance(self) -> Floats:
        """The chance p_i that a unit known to be eligible responds, of shape (rows,).

        It is 1 in a class without nonresponse. It is also 1 for a row that gave no reply, which
        keeps that row out of sums with the factor 1 − p_i. See docs/variance.md, "Linearization".
        """
        return np.where(self.incomplete[self.classes.codes], self._fitted_chance, 1.0)

    @cached_property
    def known_chance(self) -> Floats:
        """The chance q_i that a unit's eligibility becomes known, of shape (rows,).

        See docs/variance.md, "Phases of response".
        """
        if self.chain.sample.has(Disposition.UNKNOWN):  # The eligibility step is then the first.
            return self.chain.fitted_steps[0].row_probability()
        return np.ones(len(self.chain.sample))

    @cached_property
    def inflation(self) -> Floats:
        """The factor λ_i on Δ_i, for residuals that a fit has made too small, of shape (rows,).

        It is √(m_h / (m_h − 1)) in a class with nonresponse, or 1 / √(1 − h_i) for a step with many
        coefficients if that is more. See docs/variance.md, "Small classes" and "Many coefficients".
        """
        squared = self.chain.response_step.adjustment.inflation(self.respondents)
        inflation = np.sqrt(np.where(self.incomplete, squared, 1.0)).take(self.classes.codes)
        many = max(MANY_COEFFICIENTS, self.respondents.sum() / RESPONDENTS_PER_COEFFICIENT)
        for fitted in self.chain.fitted_steps:
            adjustment = fitted.adjustment
            if adjustment.coefficients >= many:
                leverage = fitted.row_leverage().clip(0, MOST_LEVERAGE)
                inflation = np.maximum(inflation, (1 - leverage) ** -0.5)
        return inflation

    def inflation_at(self, stage: Stage) -> Floats:
        """Return λ_i for use in one stage's term of V_design, of shape (rows,).

        Where a class is exactly a stratum of elements, λ_i and the stage's n / (n − 1) would both
        correct for the same mean, so the stage's factor is cancelled. One class in a simple random
        sample thus gets the variance of a simple random sample of its respondents. See
        docs/variance.md, "Small classes".
        """
        if stage.clusters is not None:
            return self.inflation
        classes = self.classes
        if self.chain.sample.subsample:
            # Under a follow-up, n counts the class's units at this stage, whatever the strata.
            # That gives the exact variance of double sampling.
            class_size = np.maximum(classes.sum(stage.count), 1)
            cancelling = np.sqrt(1 - 1 / class_size).take(classes.codes)
        else:
            cancelling = stratum_factor_cancelled(stage, classes)
        return self.inflation * np.where(self.inflation > 1, cancelling, 1)

    def inflated_loss(self, influence: Influence, disposition: Disposition) -> Influence:
        """Return the part of d_i z_i that each row would lose by ending with this disposition.

        That is d_i Δ_i for NONRESPONDENT, d_i Δ_i^known for UNKNOWN, and d_i Δ_i^item for
        ITEM_MISSING. As much of it as is lost by not responding is a residual, and is multiplied
        by λ_i. See docs/variance.md, "Phases of response".
        """
        lost = influence.lost_if(disposition)
        residual = lost.lost_if(Disposition.NONRESPONDENT).times(self.inflation)
        return residual + lost.kept_if(Disposition.NONRESPONDENT)

    @cached_property
    def first_phase_scale(self) -> Floats | None:
        """The factor on Δ_i that takes a follow-up's noise out of V_design, of shape (rows,).

        It is None unless the follow-up drew clusters of units that the main sample drew one by
        one. V_design would treat those units as independent, so Δ_i is multiplied by the root of
        its chance of being subsampled and responding, and the follow-up's variance is counted
        apart and in full. See docs/variance.md, "A follow-up".
        """
        subsample = self.chain.sample.subsample
        if not (subsample and subsample.cuts_across):
            return None
        return np.sqrt(self.response_chance / subsample.layout.weight)

    @cached_property
    def _uncounted_share(self) -> Floats:
        """The share f_i q_i of later phases' variance that earlier terms miss, of shape (rows,).

        It is 1 for the rows whose noise `first_phase_scale` took out of V_design. See
        docs/variance.md, "Phases of response" and "A follow-up".
        """
        share = self.chain.sample.layout.fraction * self.known_chance
        subsample = self.chain.sample.subsample
        if subsample and subsample.cuts_across:
            return np.where(subsample.pool, 1.0, share)
        return share

    @property
    def _followup_fraction(self) -> Floats | float:
        """The follow-up's sampling fraction φ_i, of shape (rows,); the number 1 without one.

        See docs/variance.md, "Phases of response".
        """
        subsample = self.chain.sample.subsample
        return subsample.layout.fraction if subsample else 1.0

    @cached_property
    def followup_stages(self) -> list[Stage]:
        """The follow-up's stages that add variance, with each k_j multiplied by f_i q_i.

        See docs/variance.md, "A follow-up".
        """
        if not (subsample := self.chain.sample.subsample):
            return []
        stages = [stage.scaled(self._uncounted_share) for stage in subsample.layout.stages]
        return [stage for stage in stages if stage.fpc.any()]

    @cached_property
    def phases(self) -> list[Phase]:
        """The terms for eligibility, response and an item's blanks, as far as each occurs.

        Their coefficients are f_i (1 − q_i), f_i q_i φ_i (1 − p_i) and f_i q_i φ_i p_i (1 − ψ_i).
        See docs/variance.md, "Phases of response".
        """
        sample, fraction = self.chain.sample, self.chain.sample.layout.fraction
        if not (fraction.any() or sample.subsample):
            return []  # With every f_i = 0, V_design already holds all the variance of response.
        phases = []
        if sample.has(Disposition.UNKNOWN):
            coefficient = fraction * (1 - self.known_chance) * sample.rows(KNOWN)
            eligibility_classes = self.chain.fitted_steps[0].adjustment.cells
            phases.append(Phase(Disposition.UNKNOWN, coefficient, eligibility_classes))
        uncounted = self._uncounted_share * self._followup_fraction
        coefficient = uncounted * (1 - self.response_chance)
        phases.append(Phase(Disposition.NONRESPONDENT, coefficient, self.classes))
        if item_steps := self.chain.item_steps:
            coefficient = uncounted * self.response_chance * (1 - self.item_chance)
            item_cells = [fitted.adjustment.cells for fitted in item_steps]
            item_classes = Groups.whole(len(sample)).cross(*item_cells)
            phases.append(Phase(Disposition.ITEM_MISSING, coefficient, item_classes))
        return phases

    @cached_property
    def unobserved_chance(self) -> Floats:
        """The chance ω_i = 1 − f_i q_i φ_i p_i ψ_i of going unobserved, of shape (rows,).

        It is 0 in a complete census, and 1 where the design has no finite-population correction.
        See docs/variance.md, "Phases of response".
        """
        sample = self.chain.sample
        if not sample.layout.fraction.any():
            return np.ones(len(sample))
        observed_if_sampled = (
            self.known_chance * self._followup_fraction * self.response_chance * self.item_chance
        )
        return 1 - sample.layout.fraction * observed_if_sampled

    @cached_property
    def lone_rows(self) -> Integers:
        """The positions of the rows that are the only respondent of a class or a margin's level.

        Such a row has no residual to show its variance, so V_lone sums over these rows
        (docs/variance.md, "Small classes"). The first use of this property warns of them.
        """
        chain, sample = self.chain, self.chain.sample
        is_lone = np.zeros(len(sample), dtype=bool)
        for fitted in chain.fitted_steps[chain.steps_before_response :]:
            for margin in fitted.adjustment.margins:
                has_one_respondent = sample.count_units(margin, RESPONDENTS) == 1
                if not has_one_respondent.any():
                    continue
                rows = (
                    has_one_respondent[margin.codes]
                    & sample.responded
                    & (self.unobserved_chance > 0)
                )
                if not isinstance(fitted.adjustment, Calibration):
                    # A class of one sampled unit keeps its weight, and so its sampling variance.
                    rows &= self.incomplete[self.classes.codes]
                if rows.any():
                    PrecisionWarning.warn(
                        f"There is only one respondent in {margin.where(margin.sum(rows) > 0)}."
                        " Its variance was borrowed from classes like it; consider merging small"
                        " classes."
                    )
                is_lone |= rows
        return np.flatnonzero(is_lone)
