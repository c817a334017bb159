"""Running steps in order: forward for the weights, backward for each unit's influence."""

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
    gathered,
)
from nonresp.weighting.classes import ClassAdjustment, Classes
from nonresp.weighting.eligibility import Eligibility, EligibilityAdjustment
from nonresp.weighting.influence import Influence, Term
from nonresp.weighting.items import ItemAdjustment
from nonresp.weighting.kinds import Calibration, CalibrationStep, ResponseStep


@dataclass(frozen=True, eq=False)
class FittedStep:
    """An adjustment, as fitted to the real sample."""

    adjustment: Adjustment
    step_input: StepInput

    @cached_property
    def values(self) -> list[Floats]:
        """For each read, what each row adds to it."""
        return [self.step_input.values(read) for read in self.adjustment.required_sums]

    @cached_property
    def sums(self) -> list[Floats]:
        required_sums, cells = self.adjustment.required_sums, self.adjustment.cells
        return gathered(required_sums, [cells.sum(value)[:, None] for value in self.values])

    @cached_property
    def factor(self) -> Floats:
        return self.adjustment.forward(self.sums)

    @cached_property
    def weights(self) -> Floats:
        """The rows' weights after it."""
        weights = self.row_factor()
        weights *= self.step_input.weights("weights")
        weights *= self.step_input.rows
        return weights

    def summary(self) -> Summary:
        tables = self.adjustment.tables([column[:, 0] for column in self.sums], self.factor[:, 0])
        return Summary(self.adjustment.title, self.adjustment.description, tables)

    def row_factor(self) -> Floats:
        return self.factor[:, 0].take(self.adjustment.cells.codes)

    def row_probability(self) -> Floats:
        chance = self.adjustment.response_probability(self.sums, self.factor)
        return chance[self.adjustment.cells.codes]


@dataclass(eq=False)
class Chain:
    """Weights from steps. A row's weight here is that of all the units it stands for."""

    sample: Sample
    steps: tuple[Step, ...]
    fitted_steps: list[FittedStep] = field(default_factory=list)
    response: int | None = None
    """Which link took the nonrespondents' weight away."""
    cache: dict[Hashable, Any] = field(default_factory=dict)
    """What variance methods worked out from the chain, kept for the next outcome."""
    inputs: set[str] = field(default_factory=set)
    """The columns that the steps read."""

    @classmethod
    def fit(cls, sample: Sample, steps: Sequence[Step]) -> "Chain":
        chain = cls(sample, tuple(steps))
        with sample.columns.recording() as chain.inputs:
            for adjustment in chain._bind():
                if chain._add(adjustment).weights.max() > LARGEST:
                    raise InputError(
                        f"Some weights are over {LARGEST:g}. Check the design and any totals."
                    )
        chain._check_totals()
        return chain

    def rebound(self, columns: Columns) -> "Chain":
        """The steps on other values of their columns. A replicate has no need of the real fit."""
        chain = Chain(self.sample.with_columns(columns), self.steps)
        for adjustment in chain._bind():
            chain._add(adjustment)
        return chain

    def _bind(self) -> Iterator[Adjustment]:
        """Each adjustment in turn, once those before it have been added."""
        sample, steps = self.sample.before_item_blanks, _simple_steps(self.steps)
        for step in self.steps if sample.unweighted_full_sample else ():
            if isinstance(step, Classes):
                WeightingWarning.warn(
                    f"'{sample.design.weight}' holds final weights, so the classes make up only for"
                    " blank answers. To adjust for nonresponse here, name the base weights."
                )
            elif isinstance(step.parts(False)[0], ResponseStep):
                sample.require_base_weights("An adjustment for nonresponse")
        explicit = steps.pop(0) if steps and isinstance(steps[0], Eligibility) else None
        if response_place(steps) is None:
            steps.insert(0, Classes())
        response = response_place(steps) or 0
        first = steps[response]
        if (
            isinstance(first, CalibrationStep)
            and first.counting(self._setting(ELIGIBLE)).also_counted
        ):
            # Nonrespondents are eligible, so their weight must reach respondents alone, and first.
            steps.insert(response, first := first.for_response(sample))
        classes = first.form(sample) if isinstance(first, Classes) else None
        if explicit and not sample.has(Disposition.UNKNOWN):
            WeightingWarning.warn(
                "The eligibility step changed nothing: no unit's eligibility is unknown. Check the"
                " codes under unknown, or drop the step."
            )
        elif explicit:
            yield explicit.bind(self._setting(KNOWN))
        elif sample.has(Disposition.UNKNOWN):
            yield EligibilityAdjustment(classes or Groups.whole(len(sample)), sample)
        for place, step in enumerate(steps):
            if place == response:
                self.response = len(self.fitted_steps)
            if place == response and classes and isinstance(step, Classes):
                yield step.within(classes, sample)
            else:
                yield step.bind(self._setting(ELIGIBLE if place < response else RESPONDENTS))
            if self._has_dropped and not self.item_steps:
                for gap in self.sample.item_gaps:
                    yield ItemAdjustment(gap, self._setting(RESPONDENTS))

    @property
    def _has_dropped(self) -> bool:
        return any(link.adjustment.keeps == RESPONDENTS for link in self.fitted_steps)

    @property
    def item_steps(self) -> list[FittedStep]:
        return [link for link in self.fitted_steps if isinstance(link.adjustment, ItemAdjustment)]

    def covered(self, index: int, dispositions: Dispositions) -> Dispositions:
        """What a read at `index` covers: until they lose their weight, blanks are respondents."""
        if not self.sample.item_gaps or Disposition.RESPONDENT not in dispositions:
            return dispositions
        early = all(link is not self.response_step for link in self.fitted_steps[:index])
        return dispositions | {Disposition.ITEM_MISSING} if early else dispositions

    def _check_totals(self) -> None:
        """Point out weight that the response step lost, and known totals that classes undid."""
        adjustments = [link.adjustment for link in self.fitted_steps]
        since = adjustments[adjustments.index(self.response_step.adjustment) :]
        if not self.sample.is_complete:
            kept = self.weights.sum() / (self.weights_before_response @ self.sample.rows(ELIGIBLE))
            since[0].check(since[1:], kept)
        lasting = [step for step in since if isinstance(step, Calibration | ClassAdjustment)]
        calibrated = [isinstance(step, Calibration) for step in lasting]
        if any(calibrated) and not calibrated[-1]:
            WeightingWarning.warn(
                "A classes step comes after the known totals were met, and undoes them. Put it"
                " before."
            )

    @property
    def weights(self) -> Floats:
        return self.weights_after(len(self.fitted_steps))

    @cached_property
    def answered(self) -> Floats:
        """1 for respondents and 0 for others: the denominator of a mean."""
        return self.sample.responded * 1.0

    @property
    def response_step(self) -> FittedStep:
        """The link after which only respondents have weight."""
        return next(link for link in self.fitted_steps if link.adjustment.keeps == RESPONDENTS)

    @cached_property
    def perturbed(self) -> list["Chain"]:
        """The chain again, for each step with a parameter that another survey estimated."""
        moved = [(step, other) for step in self.steps if (other := step.perturbed(self.sample))]
        chains = [[other if own is step else own for own in self.steps] for step, other in moved]
        return [Chain.fit(self.sample, steps) for steps in chains]

    def weights_after(self, fitted_steps: int) -> Floats:
        return (
            self.fitted_steps[fitted_steps - 1].weights
            if fitted_steps
            else self.sample.base_weights
        )

    @property
    def steps_before_response(self) -> int:
        return len(self.fitted_steps) if self.response is None else self.response

    @property
    def weights_before_response(self) -> Floats:
        """The weights before nonrespondents lost theirs."""
        return self.weights_after(self.steps_before_response)

    def position(self, source: WeightSource, index: int) -> int:
        """How many links have acted on what the link at `index` reads from a source."""
        base = self.steps_before_response + 1 if self.sample.subsample else 0
        positions = {
            "weights": index,
            "sample": self.steps_before_response,
            "base": base,
            "counts": 0,
        }
        positions["frame"] = int(self.sample.has(Disposition.UNKNOWN))
        return min(positions[source], index)

    @property
    def rescaling(self) -> float:
        """By how much known totals changed the size of the population."""
        scale = 1.0
        for index, link in enumerate(self.fitted_steps):
            if isinstance(link.adjustment, Calibration):
                scale *= link.weights.sum() / (
                    self.weights_after(index) @ self.sample.rows(ELIGIBLE)
                )
        return float(scale)

    def _setting(self, keeps: frozenset[Disposition]) -> StepInput:
        dropped = self._has_dropped
        sample = self.sample if dropped else self.sample.before_item_blanks
        classes = self.response_step.adjustment.classes if dropped else None
        positions = {
            own: self.position(own, len(self.fitted_steps)) for own in get_args(WeightSource)
        }
        sources = {source: self._later_weights(position) for source, position in positions.items()}
        return StepInput(sample, sources, keeps, classes)

    def _later_weights(self, fitted_steps: int) -> Callable[[], Floats]:
        if fitted_steps:
            return partial(getattr, self.fitted_steps[fitted_steps - 1], "weights")
        return partial(getattr, self.sample, "base_weights")

    def _add(self, adjustment: Adjustment) -> FittedStep:
        dropped = self.fitted_steps and self.fitted_steps[-1].adjustment.keeps == RESPONDENTS
        wider = dropped and CellSum("sample", ELIGIBLE) in adjustment.required_sums
        if wider and self.sample.has(Disposition.FOUND_INELIGIBLE):
            raise InputError(
                f"{adjustment.title} aims at the full sample's weight, which includes the"
                " ineligible units that the follow-up found. Give it known counts, or leave it"
                " out."
            )
        self.fitted_steps.append(link := FittedStep(adjustment, self._setting(adjustment.keeps)))
        return link

    def influence(self, domains: Groups, values: Floats, combination: Floats) -> Influence:
        """Each row's derivative, by its multiplier, of weighted sums of `values` within domains.

        `combination`, domains by statistics, says which sums to take.
        """
        own = Term(domains, self.weights * values, combination, RESPONDENTS)
        placed = [(len(self.fitted_steps), own)]
        for index in reversed(range(len(self.fitted_steps))):
            link = self.fitted_steps[index]
            adjustment, inputs, sums, factor = link.adjustment, link.values, link.sums, link.factor
            # A factor scales every weight that is read after it.
            later = Influence([term for position, term in placed if position > index])
            log_factor_gradient = later.sum_by(adjustment.cells, adjustment.directions(factor))
            tables = adjustment.backward(sums, factor, log_factor_gradient)
            paths = list(zip(adjustment.required_sums, inputs, tables, strict=False))
            if len(sums) < len(inputs):  # The frame's sum is part of each of the others.
                paths += [(adjustment.required_sums[-1], inputs[-1], table) for table in tables]
            for read, scale, table in paths:
                term = Term(adjustment.cells, scale, table, self.covered(index, read.dispositions))
                placed.append((self.position(read.source, index), term))
        return Influence([term for _, term in placed])


def response_place(steps: Sequence[Step]) -> int | None:
    """Which step takes the nonrespondents' weight: a response step, or else a calibration."""
    for kind in (ResponseStep, CalibrationStep):
        for place, step in enumerate(steps):
            if isinstance(step, kind):
                return place
    return None


def check_order(steps: Sequence[Step]) -> None:
    for step in steps:
        if not isinstance(step, Step):
            raise InputError(f"{step!r} is not a step. Pass steps such as nr.Classes(by='region').")
    _simple_steps(steps)


def _simple_steps(steps: Sequence[Step]) -> list[Step]:
    """The steps' parts, once their order is known to make sense."""
    modelled, parts = False, list[Step]()
    for place, step in enumerate(steps):
        parts += (own := step.parts(modelled))
        name = type(step).__name__.lower()
        if isinstance(step, Eligibility) and place:
            raise InputError(f"eligibility is step {place + 1}, but must come first.")
        sized = any(
            isinstance(own, CalibrationStep) and own.has_known_totals for own in steps[:place]
        )
        if sized and isinstance(step, CalibrationStep) and step.is_of_frame:
            raise InputError(
                f"Step {place + 1} ({name}) has totals of the frame, but ineligible units had no"
                " part in the calibration before it. Put it first, or give all the totals in it."
            )
        # Weighted classes aim at the full sample's weight, so they can follow any other step.
        restores = isinstance(step, Classes) and step.rate == "weighted"
        if isinstance(own[0], ResponseStep) and modelled and not restores:
            raise InputError(
                f"Step {place + 1} ({name}) would adjust for nonresponse a second time. Put all "
                "the variables in one step, or follow the first with weighted classes."
            )
        modelled |= isinstance(own[0], ResponseStep)
    return parts
