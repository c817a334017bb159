"""The kinds of step, each with its rules.

A `Step` holds options. Bound to a sample, it is an `Adjustment`, most often of one of three kinds.
Each multiplies the weight v_i that enters it by a factor, and each is a row of the table of
z_i = a_i + r_i Δ_i in docs/variance.md:

    Kind             Factor                              a_i          Δ_i
    Redistribution   Σ v of a class / Σ v of carriers    ū            (u_i - ū) / p_i
    InverseChance    1 / p_i                             p_i x_i'B    u_i / p_i - x_i'B
    Calibration      g_i, so that Σ v_i g_i x_i = t      0            g_i (u_i - x_i'B)

The carriers are the units that keep a weight, such as a class's respondents, and ū is their
weighted mean of u_i, the derivative handed back by later steps. B is a regression of u_i on the
covariates x_i. The rows shown are for weighted classes (Oh and Scheuren, 1983), a weighted logit
propensity (Little, 1986), and calibration to known totals t (Deville and Särndal, 1992). Those are
the sources of the factors; the grouping into kinds is ours.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from nonresp.errors import InputError, WeightingWarning
from nonresp.sampling.groups import Floats, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import RESPONDENTS, Disposition
from nonresp.weighting.base import Adjustment, Failures, Step, StepInput

DRIFT_TOLERANCE = 0.05
"""The relative change in the total weight beyond which a response step draws a warning."""

Counted = Literal["eligible", "frame"]
"""Which units a step's known totals count: the eligible ones, or all those on the frame."""


@contextmanager
def allowing_option_named_of() -> Iterator[None]:
    """Silence pydantic's warning about an option named `of`, while a step's class is defined.

    The option hides the constructor `Options.of` only on an instance, which never needs it. This
    function computes no term, and serves only the definition of the steps' options. See
    docs/variance.md, "Setting up the steps".
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Field name "of" in ', UserWarning)
        yield


class ResponseStep(Step):
    """A step that passes the nonrespondents' weight to respondents, by what is known of both."""


class CalibrationStep(Step):
    """A step that meets totals. With no response step in the chain, the first stands in for one."""

    @property
    def covariates(self) -> list[str]:
        """A calibration to totals needs no column for nonrespondents, so the list is empty.

        This property computes no term; it describes the step's input. See docs/variance.md,
        "Setting up the steps".
        """
        return []

    @property
    def has_known_totals(self) -> bool:
        """Whether the population's size comes from outside the sample.

        This property computes no term; it serves the check on the order of the steps. See
        docs/variance.md, "Setting up the steps".
        """
        totals = getattr(self, "totals", None)
        from_sample = isinstance(totals, dict) and all(map(is_sample, totals.values()))
        return bool(getattr(self, "size", None)) or not (from_sample or dict(self).get("shares"))

    @property
    def is_of_frame(self) -> bool:
        """Whether the totals count ineligible units too, as `of="frame"` says.

        This property computes no term; if it is true, ineligible units enter the sums S_kc and have
        an influence. See docs/variance.md, "Linearization".
        """
        return dict(self).get("of") == "frame"

    def counting(self, step_input: StepInput) -> StepInput:
        """Return the step's input, with the ineligible units added if the totals count them.

        This method computes no term; it lets ineligible units enter the sums S_kc of a calibration
        to totals of the frame, and so have an influence. See docs/variance.md, "Linearization".
        """
        if not self.is_of_frame:
            return step_input
        step_input.sample.require_base_weights("A step with totals of the frame")
        if step_input.keeps == RESPONDENTS and step_input.sample.has(Disposition.FOUND_INELIGIBLE):
            raise InputError(
                "The follow-up found ineligible units, which totals of the frame count too. Put the"
                " step with those totals before the follow-up."
            )
        ineligible = (
            [Disposition.INELIGIBLE] if step_input.sample.has(Disposition.INELIGIBLE) else []
        )
        return replace(step_input, also_counted=frozenset(ineligible))

    def for_response(self, sample: Sample) -> Step:
        """Return a step that weights respondents up to the eligible sample, on the same columns.

        A chain with totals of the frame and no response step runs it first. Otherwise ineligible
        units would take a share of the nonrespondents' weight. This method computes no term; the
        step that it returns is the response step, which gives p_i. See docs/variance.md,
        "Linearization".
        """
        raise NotImplementedError


def is_sample(totals: object) -> bool:
    """Return whether `totals` is the word "sample", which asks for the full sample's estimates.

    This function computes no term; it reads an option of a calibration. See docs/variance.md,
    "Setting up the steps".
    """
    return isinstance(totals, str) and totals.strip() == "sample"


class Scaling(Adjustment):
    """An adjustment whose factors are ratios of groups' sums.

    The weights that it leaves are unchanged if all the respondents of a class count a little more.
    So replicates need not vary a class's number of respondents.
    """


class Calibration(Adjustment):
    """An adjustment whose factors g_i make the weights meet totals: Σ v_i g_i x_i = t.

    The totals come from outside the respondents, so a lone respondent in a level has no sampling
    error left to show.
    """

    fixes_size = True
    """Whether the totals fix the population's size. Numeric totals alone leave it free."""

    def check(self, later: Sequence[Adjustment], kept: float) -> None:
        """Warn if a calibration that leaves the population's size free let the total weight drift.

        This method computes no term. `kept` is Σ w_i over the eligible sample's weight, and `later`
        holds the steps that follow. See docs/variance.md, "Setting up the steps".
        """
        if not self.fixes_size:
            remedy = "Add counts for some column, or the population's size."
            _warn_of_drift(self.title, later, kept, remedy)


class InverseChance(Adjustment):
    """An adjustment whose factor is 1 / p_i, which need not keep the total weight."""

    remedy: str
    """What the warning advises if the total weight drifts."""

    def check(self, later: Sequence[Adjustment], kept: float) -> None:
        _warn_of_drift(self.title, later, kept, self.remedy)


def _warn_of_drift(title: str, later: Sequence[Adjustment], kept: float, remedy: str) -> None:
    """Warn if Σ w_i is far from the eligible sample's weight, and no later step fixes the size.

    `kept` is the first of those sums over the second. This function computes no term; it checks the
    response step, and `remedy` is the advice that ends the warning. See docs/variance.md,
    "Setting up the steps".
    """
    restored = any(isinstance(step, Calibration) and step.fixes_size for step in later)
    if abs(kept - 1) > DRIFT_TOLERANCE and not restored:
        WeightingWarning.warn(
            f"{title}: the adjusted weights sum to {kept:.0%} of the eligible sample's weight, so"
            f" totals may be off by as much. {remedy}"
        )


class Redistribution(Scaling):
    """An adjustment that passes the weight of some units in a cell to the others, the carriers.

    Its factor is φ_c = S_1c / S_2c: the weight to be carried, over the carriers' weight. For
    weighting classes, those are the sums over eligible units and respondents, and φ_c = 1 / p_i.
    """

    group: str
    """How a message names one of the cells, such as "a weighting class"."""

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return the factor S_1c / S_2c: the weight to be carried, over the carriers' weight.

        For weighting classes, that is 1 / p_i. Both sums and the result are (cells, replicates).
        The factor is φ_c, and the carriers are the units that keep a weight. See docs/variance.md,
        "Running the steps backward".
        """
        to_carry, of_carriers = sums
        return divide(
            reassign_emptied_targets(to_carry, of_carriers, failures, self.group), of_carriers
        )

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return ∂θ/∂S_1c = L_c / S_1c and ∂θ/∂S_2c = -L_c / S_2c, each (cells, statistics).

        L_c is `log_factor_gradient`, (cells, statistics), and the sums are (cells, 1). For weighted
        classes, L_c = S_1c ū for the respondents' mean ū of u_i. So the first derivative is
        a_i = ū, and the second is the part -ū / p_i of Δ_i = (u_i - ū) / p_i. See docs/variance.md,
        "Running the steps backward".
        """
        to_carry, of_carriers = sums
        return [divide(log_factor_gradient, to_carry), -divide(log_factor_gradient, of_carriers)]


def reassign_emptied_targets(
    targets: Floats, sums: Floats, failures: Failures | None, group_name: str
) -> Floats:
    """Return the targets, with those of groups that a replicate emptied shared among the others.

    `targets`, the groups' `sums` of weight and the result are (groups, replicates), though fixed
    targets may be (groups, 1). An emptied group gets 0, and the others are scaled alike to keep the
    total. Such replicates are counted in `failures`, under a message that starts with `group_name`.
    For the real sample, where `failures` is None, the targets are unchanged.

    This function applies the rule that the other classes take an emptied class's weight, on the way
    to w_ib. See docs/variance.md, "Replicates".
    """
    emptied = (sums <= 0) & (targets > 0)
    if failures is None or not emptied.any():
        return targets
    failure = f"{group_name} lost all its respondents, and its weight went to the others"
    failures[failure] += int(emptied.any(axis=0).sum())
    remaining = np.where(emptied, 0.0, targets)
    return remaining * divide(targets.sum(axis=0), remaining.sum(axis=0))
