"""Running the steps in order: forward for the weights, and backward for each unit's influence.

Forward, each step multiplies the weights by the factor φ_c of the row's cell:

    w_i = d_i × the product of the steps' factors,      θ = Σ w_i y_i over the respondents

Backward, give each unit a multiplier, 1 in the real sample, that scales its base weight and its
count. The derivative of θ by that multiplier is d_i z_i, as in "Linearization" in docs/variance.md.
The multiplier reaches θ directly, and through every cell sum S_kc to which the unit adds s_ki:

    d_i z_i = w_i y_i + Σ over the steps and their sums k of s_ki ∂θ/∂S_kc

The derivative is exact, and nonrespondents have one too. Finding it by one backward pass through
any chain of steps is our own method. `base` defines S_kc and φ_c, and `influence` splits z_i into
a_i + r_i Δ_i.

A row may stand for several like units. Its weights and its influence here are those of all its
units together.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, get_args

from nonresp.errors import InputError, WeightingWarning
from nonresp.sampling.columns import LARGEST, Columns
from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE, KNOWN, RESPONDENTS, Disposition, Dispositions
from nonresp.weighting.base import (
    Adjustment,
    CellSum,
    Step,
    StepInput,
    Summary,
    WeightSource,
    with_frame_sum_added,
)
from nonresp.weighting.classes import ClassAdjustment, Classes
from nonresp.weighting.eligibility import Eligibility, EligibilityAdjustment
from nonresp.weighting.influence import Influence, Term
from nonresp.weighting.items import ItemAdjustment
from nonresp.weighting.kinds import Calibration, CalibrationStep, ResponseStep


@dataclass(frozen=True, eq=False)
class FittedStep:
    """An adjustment with its sums S_kc, factors φ_c and weights in the real sample."""

    adjustment: Adjustment
    step_input: StepInput

    @cached_property
    def row_values(self) -> list[Floats]:
        """For each required sum, s_ki: what each row adds to that sum, (rows,).

        See docs/variance.md, "Running the steps backward".
        """
        return [self.step_input.row_values(cell_sum) for cell_sum in self.adjustment.required_sums]

    @cached_property
    def sums(self) -> list[Floats]:
        """The real sample's cell sums S_kc, each (cells, 1), with any "frame" sum added in.

        A "frame" sum is the ineligible units' weight, which totals of the frame count. See
        docs/variance.md, "Running the steps backward".
        """
        required_sums, cells = self.adjustment.required_sums, self.adjustment.cells
        return with_frame_sum_added(
            required_sums, [cells.sum(value)[:, None] for value in self.row_values]
        )

    @cached_property
    def factor(self) -> Floats:
        """Each cell's factor φ_c, (cells, 1): 1 / p_i for response, or g_i for a calibration.

        See docs/variance.md, "Running the steps backward".
        """
        return self.adjustment.forward(self.sums)

    @cached_property
    def weights(self) -> Floats:
        """The weights that leave the step, (rows,): d_i times every factor so far.

        Rows that the step drops get 0. After the last step, these are the final weights w_i. See
        docs/variance.md, "Running the steps backward".
        """
        weights = self.row_factor()
        weights *= self.step_input.weights("weights")
        weights *= self.step_input.rows
        return weights

    def summary(self) -> Summary:
        """Return the step's title, description and tables for a report.

        This method computes no term; it shows the sums S_kc and factors φ_c. See docs/variance.md,
        "Running the steps backward".
        """
        tables = self.adjustment.tables([column[:, 0] for column in self.sums], self.factor[:, 0])
        return Summary(self.adjustment.title, self.adjustment.description, tables)

    def row_leverage(self) -> Floats:
        """Return the leverage h_i of one of each row's units in the step's fit, as (rows,).

        See docs/variance.md, "Many coefficients".
        """
        # The step gives the leverage for each unit of the weight that it was fitted with.
        per_weight = self.adjustment.leverage(self.sums).take(self.adjustment.cells.codes)
        return self.row_values[0] / self.step_input.sample.count * per_weight

    def row_factor(self) -> Floats:
        """Return the factor φ_c of each row's cell, (rows,). For a calibration, that is g_i.

        See docs/variance.md, "Running the steps backward".
        """
        return self.factor[:, 0].take(self.adjustment.cells.codes)

    def row_probability(self) -> Floats:
        """Return each row's chance of keeping its weight, (rows,): p_i, for the response step.

        For the eligibility step, the chance is q_i. See docs/variance.md, "Linearization" and
        "Phases of response".
        """
        chance = self.adjustment.response_probability(self.sums, self.factor)
        return chance[self.adjustment.cells.codes]


@dataclass(eq=False)
class Chain:
    """The steps fitted to a sample, which give the final weights w_i and the influences d_i z_i."""

    sample: Sample
    steps: tuple[Step, ...]
    """The steps as the user gave them."""
    fitted_steps: list[FittedStep] = field(default_factory=list)
    """The simple steps in order, with those implied for eligibility, response and blank items."""
    response: int | None = None
    """The index in `fitted_steps` at which the adjustment for nonresponse starts."""
    cache: dict[Hashable, Any] = field(default_factory=dict)
    """What variance methods worked out from the chain, kept for the next outcome."""
    inputs: set[str] = field(default_factory=set)
    """The columns that the steps read."""

    @classmethod
    def fit(cls, sample: Sample, steps: Sequence[Step]) -> "Chain":
        """Return the chain fitted to the real sample: the forward pass from d_i to w_i.

        The pass finds each step's sums S_kc and factors φ_c. See docs/variance.md,
        "Running the steps backward".
        """
        chain = cls(sample, tuple(steps))
        with sample.columns.recording() as chain.inputs:
            for adjustment in chain._bind():
                if chain._append(adjustment).weights.max() > LARGEST:
                    raise InputError(
                        f"Some weights are over {LARGEST:g}. Check the design and any totals."
                    )
        chain._check_totals()
        return chain

    def rebound(self, columns: Columns) -> "Chain":
        """Return the chain bound to other values of the columns, as a replicate imputed them.

        A replicate has no use for the real sample's weights, so they are not computed here. This
        method computes no term; it sets up the steps from which a bootstrap replicate gets its
        w_ib, where they read imputed columns. See docs/variance.md, "After imputation".
        """
        chain = Chain(self.sample.with_columns(columns), self.steps)
        for adjustment in chain._bind():
            chain._append(adjustment)
        return chain

    def _bind(self) -> Iterator[Adjustment]:
        """Yield each adjustment in turn, including those that the user's steps only imply.

        Three kinds are implied: one for unknown eligibility, one for nonresponse, and one for each
        group of blanks in an item. The caller must `_append` each adjustment before it asks for the
        next, because a step is bound to the weights that the earlier ones leave. This method
        computes no term; it sets up the steps, and picks the response step that gives p_i. See
        docs/variance.md, "Setting up the steps".
        """
        sample, steps = self.sample.before_item_blanks, _simple_steps(self.steps)
        if sample.unweighted_full_sample:
            _check_steps_on_final_weights(self.steps, sample)
        eligibility_step = steps.pop(0) if steps and isinstance(steps[0], Eligibility) else None
        if response_step_index(steps) is None:
            steps.insert(0, Classes())
        response_index = response_step_index(steps) or 0
        response_step = steps[response_index]
        if (
            isinstance(response_step, CalibrationStep)
            and response_step.counting(self._step_input(ELIGIBLE)).also_counted
        ):
            # Nonrespondents are eligible, so their weight must reach respondents alone, and first.
            response_step = response_step.for_response(sample)
            steps.insert(response_index, response_step)
        classes = response_step.form(sample) if isinstance(response_step, Classes) else None
        if eligibility_step and not sample.has(Disposition.UNKNOWN):
            WeightingWarning.warn(
                "The eligibility step changed nothing: no unit's eligibility is unknown. Check the"
                " codes under unknown, or drop the step."
            )
        elif eligibility_step:
            yield eligibility_step.bind(self._step_input(KNOWN))
        elif sample.has(Disposition.UNKNOWN):
            yield EligibilityAdjustment(classes or Groups.whole(len(sample)), sample)
        for index, step in enumerate(steps):
            if index == response_index:
                self.response = len(self.fitted_steps)
            if index == response_index and classes and isinstance(step, Classes):
                yield step.within(classes, sample)
            else:
                yield step.bind(
                    self._step_input(ELIGIBLE if index < response_index else RESPONDENTS)
                )
            if self._has_dropped_nonrespondents and not self.item_steps:
                for gap in self.sample.item_gaps:
                    yield ItemAdjustment(gap, self._step_input(RESPONDENTS))

    @property
    def _has_dropped_nonrespondents(self) -> bool:
        """The nonrespondents have lost their weight if the response step is among those so far.

        This property computes no term; it serves to set up the steps in order. See
        docs/variance.md, "Linearization".
        """
        return any(fitted.adjustment.keeps == RESPONDENTS for fitted in self.fitted_steps)

    @property
    def item_steps(self) -> list[FittedStep]:
        """The steps that make up for blanks among the respondents who were asked an item.

        This property computes no term; the product of those steps' factors is 1 / ψ_i. See
        docs/variance.md, "Phases of response".
        """
        return [
            fitted for fitted in self.fitted_steps if isinstance(fitted.adjustment, ItemAdjustment)
        ]

    def covered_dispositions(self, index: int, dispositions: Dispositions) -> Dispositions:
        """Return the dispositions that a sum over `dispositions` really covers at step `index`.

        Up to and including the response step, a respondent who left the item blank still counts as
        a respondent. A sum over respondents there covers `ITEM_MISSING` too. This method computes
        no term; it decides whether the gain through a sum S_kc belongs to a_i, Δ_i or Δ_i^item. See
        docs/variance.md, "Running the steps backward" and "Phases of response".
        """
        if not self.sample.item_gaps or Disposition.RESPONDENT not in dispositions:
            return dispositions
        after_response = any(fitted is self.response_step for fitted in self.fitted_steps[:index])
        return dispositions if after_response else dispositions | {Disposition.ITEM_MISSING}

    def _check_totals(self) -> None:
        """Warn if the response step let the total weight drift, or classes undid known totals.

        This method computes no term. See docs/variance.md, "Setting up the steps".
        """
        adjustments = [fitted.adjustment for fitted in self.fitted_steps]
        response, *later = adjustments[adjustments.index(self.response_step.adjustment) :]
        if not self.sample.is_complete:
            eligible_weight = self.weights_before_response @ self.sample.rows(ELIGIBLE)
            response.check(later, self.weights.sum() / eligible_weight)
        is_calibration = [
            isinstance(step, Calibration)
            for step in (response, *later)
            if isinstance(step, Calibration | ClassAdjustment)
        ]
        if any(is_calibration) and not is_calibration[-1]:
            WeightingWarning.warn(
                "A classes step comes after the known totals were met, and undoes them. Put it"
                " before the step that meets them."
            )

    @property
    def weights(self) -> Floats:
        """The final weights w_i, (rows,), which are 0 for all but respondents.

        See docs/variance.md, "Linearization".
        """
        return self.weights_after(len(self.fitted_steps))

    @cached_property
    def answered(self) -> Floats:
        """The indicator r_i, (rows,): 1 for a respondent, else 0. A mean divides by Σ w_i r_i.

        See docs/variance.md, "Linearization".
        """
        return self.sample.responded * 1.0

    @property
    def response_step(self) -> FittedStep:
        """The first step after which only respondents have weight. Its factors give p_i.

        Under a follow-up this is later than `response`, which points at the subsampling step. This
        property computes no term; it finds the response step. See docs/variance.md,
        "Linearization".
        """
        return next(
            fitted for fitted in self.fitted_steps if fitted.adjustment.keeps == RESPONDENTS
        )

    @cached_property
    def perturbed(self) -> list["Chain"]:
        """A refitted chain for each step with a parameter that another survey estimated.

        Each has that one parameter moved a little, which gives the estimate's derivative by it. The
        derivative gives V_outside. See docs/variance.md, "A parameter from another survey".
        """
        moves = [
            (step, moved_step) for step in self.steps if (moved_step := step.perturbed(self.sample))
        ]
        return [
            Chain.fit(
                self.sample, [moved_step if step is original else step for step in self.steps]
            )
            for original, moved_step in moves
        ]

    def weights_after(self, steps_done: int) -> Floats:
        """Return the weights after the first `steps_done` steps, (rows,): d_i, after none.

        This method computes no term; it fetches the weights that a later step's sums S_kc add up.
        See docs/variance.md, "Running the steps backward".
        """
        return self.fitted_steps[steps_done - 1].weights if steps_done else self.sample.base_weights

    @property
    def steps_before_response(self) -> int:
        """The count is of the steps that come before the adjustment for nonresponse.

        This property computes no term; it locates the full sample's weights, which some sums S_kc
        add up. See docs/variance.md, "Running the steps backward".
        """
        return len(self.fitted_steps) if self.response is None else self.response

    @property
    def weights_before_response(self) -> Floats:
        """The weights before nonrespondents lost theirs, (rows,): the source "sample".

        This property computes no term; it fetches the full sample's weights, which some sums S_kc
        add up. See docs/variance.md, "Running the steps backward".
        """
        return self.weights_after(self.steps_before_response)

    def steps_acting_on(self, source: WeightSource, index: int) -> int:
        """Return how many steps have acted on the weights that step `index` takes from `source`.

        The values s_ki of such a sum carry the factors of just that many steps, so its derivative
        is handed back to those steps alone. `WeightSource` describes the five sources. This method
        computes no term; it decides which steps' L_c the sum adds to. See docs/variance.md,
        "Running the steps backward".
        """
        positions = {
            "weights": index,
            "sample": self.steps_before_response,
            # A follow-up's subsampling is the first step of the adjustment for nonresponse.
            "base": self.steps_before_response + 1 if self.sample.subsample else 0,
            "counts": 0,
            # If any unit's eligibility is unknown, the step for that comes first.
            "frame": 1 if self.sample.has(Disposition.UNKNOWN) else 0,
        }
        return min(positions[source], index)

    @property
    def is_calibrated(self) -> bool:
        """Whether some step meets totals.

        This property computes no term; it serves the bounds from C and U, and the clusters'
        leverages in a total. See docs/variance.md, "What is certain" and "Dominant units".
        """
        return any(isinstance(fitted.adjustment, Calibration) for fitted in self.fitted_steps)

    @property
    def rescaling(self) -> float:
        """The factor by which the calibrations, together, changed the eligible units' weight.

        The factor is no term of the variance. It serves the test that weights count units, and caps
        the weight w of one more answer. See docs/variance.md, "What is certain" and
        "The unseen part".
        """
        scale = 1.0
        for index, fitted in enumerate(self.fitted_steps):
            if isinstance(fitted.adjustment, Calibration):
                weight_before = self.weights_after(index) @ self.sample.rows(ELIGIBLE)
                scale *= fitted.weights.sum() / weight_before
        return float(scale)

    def _step_input(self, keeps: frozenset[Disposition]) -> StepInput:
        """Return the input of the next step, which leaves weight with the dispositions `keeps`.

        This method computes no term; it gathers the weights from which the step takes its sums
        S_kc. See docs/variance.md, "Running the steps backward".
        """
        dropped = self._has_dropped_nonrespondents
        sample = self.sample if dropped else self.sample.before_item_blanks
        classes = self.response_step.adjustment.classes if dropped else None
        sources = {
            source: self._lazy_weights_after(self.steps_acting_on(source, len(self.fitted_steps)))
            for source in get_args(WeightSource)
        }
        return StepInput(sample, sources, keeps, classes)

    def _lazy_weights_after(self, steps_done: int) -> Callable[[], Floats]:
        """Return a function that gives `weights_after(steps_done)` only when it is called.

        This method computes no term; it puts off finding the weights behind a step's sums S_kc
        until they are needed. See docs/variance.md, "Running the steps backward".
        """
        if steps_done:
            return partial(getattr, self.fitted_steps[steps_done - 1], "weights")
        return partial(getattr, self.sample, "base_weights")

    def _append(self, adjustment: Adjustment) -> FittedStep:
        """Add an adjustment to the end of the chain, and return it as a fitted step.

        This method computes no term; it refuses a step that would aim at weight that a follow-up
        found to be ineligible. See docs/variance.md, "Setting up the steps".
        """
        dropped = self.fitted_steps and self.fitted_steps[-1].adjustment.keeps == RESPONDENTS
        aims_at_full_sample = dropped and CellSum("sample", ELIGIBLE) in adjustment.required_sums
        if aims_at_full_sample and self.sample.has(Disposition.FOUND_INELIGIBLE):
            raise InputError(
                f"{adjustment.title} aims at the full sample's weight, which includes the"
                " ineligible units that the follow-up found. Give it known counts, or leave it"
                " out."
            )
        fitted = FittedStep(adjustment, self._step_input(adjustment.keeps))
        self.fitted_steps.append(fitted)
        return fitted

    def influence(self, domains: Groups, values: Floats, combination: Floats) -> Influence:
        """Return d_i z_i for every row and statistic, by the backward pass through the steps.

        For an estimate θ, and the value s_ki that a row adds to a step's cell sum S_kc,

            d_i z_i = w_i y_i + Σ over the steps and their sums k of s_ki ∂θ/∂S_kc

        `values` is y_i, (rows,). `combination` is (domains, statistics): statistic j is the sum of
        the domains' totals Σ w_i y_i, each times its entry in column j. The result has a `Term` for
        w_i y_i, and one for each derivative that a step hands back. For a mean or a ratio, `values`
        is the last step's u_i. See docs/variance.md, "Running the steps backward".
        """
        direct = Term(domains, self.weights * values, combination, RESPONDENTS)
        # Each term is listed with the number of steps whose factors its row values carry.
        terms = [(len(self.fitted_steps), direct)]
        for index in reversed(range(len(self.fitted_steps))):
            fitted = self.fitted_steps[index]
            adjustment, sums, factor = fitted.adjustment, fitted.sums, fitted.factor
            # The terms that carry this step's factor φ_c add up to u_i times the weight leaving
            # the step. Each is proportional to φ_c, so their sum over a cell is ∂θ/∂log φ_c.
            later = Influence([term for position, term in terms if position > index])
            log_factor_gradient = later.sum_by(adjustment.cells, adjustment.directions(factor))
            gradients = adjustment.backward(sums, factor, log_factor_gradient)  # ∂θ/∂S_kc
            paths = list(zip(adjustment.required_sums, fitted.row_values, gradients, strict=False))
            if len(sums) < len(fitted.row_values):
                # The "frame" sum was added to each of the others, so it has all their derivatives.
                frame_sum, frame_values = adjustment.required_sums[-1], fitted.row_values[-1]
                paths += [(frame_sum, frame_values, gradient) for gradient in gradients]
            for cell_sum, row_values, gradient in paths:
                dispositions = self.covered_dispositions(index, cell_sum.dispositions)
                term = Term(adjustment.cells, row_values, gradient, dispositions)
                terms.append((self.steps_acting_on(cell_sum.source, index), term))
        return Influence([term for _, term in terms])


def _check_steps_on_final_weights(steps: Sequence[Step], sample: Sample) -> None:
    """Warn of classes, and refuse other response steps, where the weights are already final.

    This function computes no term. See docs/variance.md, "Setting up the steps".
    """
    for step in steps:
        if isinstance(step, Classes):
            WeightingWarning.warn(
                f"'{sample.design.weight}' holds final weights, so the classes make up only for"
                " blank answers. To adjust for nonresponse here, name the base weights."
            )
        elif isinstance(step.parts(after_response=False)[0], ResponseStep):
            sample.require_base_weights("An adjustment for nonresponse")


def response_step_index(steps: Sequence[Step]) -> int | None:
    """Return the index of the step that takes the nonrespondents' weight, or None if none does.

    That is the first response step, or else the first calibration. This function computes no term;
    it picks the response step, which gives p_i. See docs/variance.md, "Linearization".
    """
    for kind in (ResponseStep, CalibrationStep):
        for index, step in enumerate(steps):
            if isinstance(step, kind):
                return index
    return None


def check_order(steps: Sequence[Step]) -> None:
    """Raise an error unless these are all steps, in an order that makes sense.

    This function computes no term. See docs/variance.md, "Setting up the steps".
    """
    for step in steps:
        if not isinstance(step, Step):
            raise InputError(f"{step!r} is not a step. Pass steps such as nr.Classes(by='region').")
    _simple_steps(steps)


def _simple_steps(steps: Sequence[Step]) -> list[Step]:
    """Return the simple steps that `steps` are made of, or raise an error if out of order.

    This function computes no term. A simple step has one set of cells c and factors φ_c. See
    docs/variance.md, "Setting up the steps".
    """
    after_response, parts = False, list[Step]()
    for index, step in enumerate(steps):
        step_parts = step.parts(after_response)
        parts += step_parts
        is_response_step = isinstance(step_parts[0], ResponseStep)
        name = type(step).__name__.lower()
        if isinstance(step, Eligibility) and index:
            raise InputError(f"The eligibility step is step {index + 1}, but must come first.")
        after_known_totals = any(
            isinstance(earlier, CalibrationStep) and earlier.has_known_totals
            for earlier in steps[:index]
        )
        if after_known_totals and isinstance(step, CalibrationStep) and step.is_of_frame:
            raise InputError(
                f"Step {index + 1} ({name}) has totals of the frame, but ineligible units had no"
                " part in the calibration before it. Put this step before that calibration, or"
                " give all the totals in this step."
            )
        # Weighted classes aim at the full sample's weight, so they can follow any other step.
        restores_classes = isinstance(step, Classes) and step.rate == "weighted"
        if is_response_step and after_response and not restores_classes:
            raise InputError(
                f"Step {index + 1} ({name}) would adjust for nonresponse a second time. Put all "
                "the variables in one step, or follow the first with weighted classes."
            )
        after_response |= is_response_step
    return parts
