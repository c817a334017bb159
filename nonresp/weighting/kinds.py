"""The kinds of step, each with its rules.

A `Step` holds options. Bound to a sample, it is an `Adjustment`, most often of one of these kinds:

    Redistribution  weight passes from some units of a group to others      classes, eligibility
    InverseChance   each respondent's weight is divided by its chance       propensity, scores
    Calibration     the weights are made to meet totals                     poststratify, rake
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from nonresp.errors import InputError, WeightingWarning
from nonresp.sampling.groups import Floats, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import RESPONDENTS, Disposition
from nonresp.weighting.base import Adjustment, Failures, Step, StepInput

DRIFT_TOLERANCE = 0.05

Counted = Literal["eligible", "frame"]
# A step's option `of` hides the constructor of that name only on an instance, which never needs it.
warnings.filterwarnings("ignore", 'Field name "of" in "(Poststratify|Rake|Calibrate)"', UserWarning)


class ResponseStep(Step):
    """A step that takes the nonrespondents' weight, by what is known of the whole sample."""


class CalibrationStep(Step):
    """A step that meets totals. With no response step before it, it stands in for one."""

    @property
    def covariates(self) -> list[str]:
        return []

    @property
    def has_known_totals(self) -> bool:
        """Whether the population's size comes from outside the sample."""
        totals = getattr(self, "totals", None)
        from_sample = isinstance(totals, dict) and all(map(is_sample, totals.values()))
        return bool(getattr(self, "size", None)) or not (from_sample or dict(self).get("shares"))

    @property
    def is_of_frame(self) -> bool:
        return dict(self).get("of") == "frame"

    def counting(self, step_input: StepInput) -> StepInput:
        """The setting, with the ineligible units if the totals count them."""
        if not self.is_of_frame:
            return step_input
        step_input.sample.require_base_weights("A step with totals of the frame")
        if step_input.keeps == RESPONDENTS and step_input.sample.has(Disposition.FOUND_INELIGIBLE):
            raise InputError(
                "The follow-up found ineligible units, which totals of the frame count too. Put the"
                " step with those totals before it."
            )
        ineligible = frozenset(filter(step_input.sample.has, [Disposition.INELIGIBLE]))
        return replace(step_input, also_counted=ineligible)

    def for_response(self, sample: Sample) -> Step:
        """The step that weights respondents up to the eligible sample, on the same columns."""
        raise NotImplementedError


def is_sample(totals: object) -> bool:
    """In place of totals, the word "sample" asks for those that the full sample estimates."""
    return isinstance(totals, str) and totals.strip() == "sample"


class Scaling(Adjustment):
    """Its factors are ratios of groups' sums, so the result is the same if all the respondents of
    a class count a little more."""


class Calibration(Adjustment):
    """Its targets come from outside the respondents, so a lone one has no sampling error left."""

    fixes_size = True
    """Numeric totals alone leave the population's size free."""

    def check(self, later: Sequence[Adjustment], kept: float) -> None:
        if not self.fixes_size:
            remedy = "Add counts for some column, or the population's size."
            _check_size(self.title, later, kept, remedy)


class InverseChance(Adjustment):
    """One over a chance of responding, which need not keep the total weight."""

    remedy: str

    def check(self, later: Sequence[Adjustment], kept: float) -> None:
        _check_size(self.title, later, kept, self.remedy)


def _check_size(title: str, later: Sequence[Adjustment], kept: float, remedy: str) -> None:
    restored = any(isinstance(step, Calibration) and step.fixes_size for step in later)
    if abs(kept - 1) > DRIFT_TOLERANCE and not restored:
        WeightingWarning.warn(
            f"{title}: the adjusted weights sum to {kept:.0%} of the eligible sample's weight, so"
            f" totals may be off by as much. {remedy}"
        )


class Redistribution(Scaling):
    """A factor that is one sum over another: the weight to be carried, over the carriers'."""

    group: str
    """One of its cells, as a message names it."""

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        wanted, held = sums
        return divide(reachable(wanted, held, failures, self.group), held)

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        wanted, held = sums
        return [divide(log_factor_gradient, wanted), -divide(log_factor_gradient, held)]


def reachable(targets: Floats, sums: Floats, failures: Failures | None, what: str) -> Floats:
    """Share out the targets of groups that a replicate left empty, so that the total is kept."""
    lost = (sums <= 0) & (targets > 0)
    if failures is None or not lost.any():
        return targets
    failures[f"{what} lost all its respondents, and its weight went to the others"] += int(
        lost.any(axis=0).sum()
    )
    kept = np.where(lost, 0.0, targets)
    return kept * divide(targets.sum(axis=0), kept.sum(axis=0))
