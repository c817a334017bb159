"""One column's blanks, who can donate to them, and what filling them leaves on record."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from nonresp.errors import ImputationWarning, InputError, plural
from nonresp.imputation.drawing import Line
from nonresp.imputation.models import ClassModel
from nonresp.imputation.options import Impute, Otherwise, Rederived
from nonresp.imputation.schedule import Schedule
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.covariates import binning_advice
from nonresp.sampling.groups import Floats, Groups, Integers, Mask
from nonresp.sampling.sample import Sample
from nonresp.weighting.formula import Formula, ModelMatrix

TRACE = 1e-6
"""The share of its real weight that a donor keeps in a replicate, so that models still fit."""


class Replicate(NamedTuple):
    """What makes a bootstrap replicate's imputation differ from the real one."""

    multipliers: Floats
    settled: Floats
    """By row, the share of the imputation's error that resampling leaves out: 1 in a census."""
    random: np.random.Generator
    failures: Counter[str]


@dataclass(frozen=True, eq=False)
class Fill:
    """The blanks of one column that one imputation filled."""

    options: Impute
    column: str
    rows: Mask
    model: ClassModel | None = None
    """What is expected of each row's value, from the donors'."""
    places: Floats | None = None
    """By row, the random number in 0 to 1 that chose its donor."""
    donor: Integers | None = None
    """By row, the row whose value it has."""
    previous: Columns | None = None
    """A cold deck's values."""
    as_amounts: bool = False
    """Whether donors were matched on the size of the value."""
    line: Line | None = None
    """A hot deck's donors, in order."""


class Draw(NamedTuple):
    """Which completed data set is being made: a draw, or a replicate of the `real` fills."""

    number: int = 0
    replicate: Replicate | None = None
    real: Sequence[Fill] = ()


class Task:
    """One entry of the schedule, on the columns as earlier entries left them."""

    def __init__(self, schedule: Schedule, place: int, sample: Sample, draw: Draw) -> None:
        self.schedule, self.place, self.sample = schedule, place, sample
        self.options, self.column, batch, self.leftover = schedule.entries[place]
        self.columns, self.replicate, self.draw = sample.columns, draw.replicate, draw.number
        self.real = draw.real[place] if draw.real else None
        """In a replicate, this task's result on the real sample."""
        self.together = {own.column for own in schedule.entries if own.batch == batch}
        self.inputs = schedule.inputs(self.options, self.column)
        self.last = all(own.column != self.column for own in schedule.entries[place + 1 :])
        """Whether no later imputation could fill what this one leaves."""
        self.pool = schedule.pools[self.column]
        """The rows that should have a value."""
        follows = isinstance(self.options, Rederived) and self.column not in sample.edits.asked
        if sample.edits.pattern(self.columns, self.column) and not follows:
            asked, skipped = sample.route(self.column)
            self.pool = self.pool & (skipped if isinstance(self.options, Otherwise) else asked)
        self.left = self.pool & self.columns.gaps(self.column, self.pool)
        """The blanks that it is still to fill."""
        self.observed = self.pool & ~(self.left | sample.imputed_rows.get(self.column, False))
        """The rows whose value can be donated."""

    @property
    def has_fixed_inputs(self) -> bool:
        return not self.schedule.pools.keys() & self.inputs

    @cached_property
    def random(self) -> np.random.Generator:
        draw = self.draw if self.options.is_multiple else 0
        return np.random.default_rng([self.options.seed, self.place, draw])

    def uniforms(self) -> Floats:
        """A random number for each row, whatever the order of the rows."""
        numbers = np.empty(len(self.sample))
        numbers[self.schedule.order] = self.random.random(len(numbers))
        return numbers

    @cached_property
    def classes(self) -> Groups:
        classes, subsample = self.columns.groups(self.options.by), self.sample.subsample
        if self.options.missing == "stop" and self.last:
            remedy = "Impute it first, or set missing: class."
            require_labels(classes, self.left, f"Imputing '{self.column}' needs it there. {remedy}")
        if subsample and not (self.pool & ~self.sample.responded).any():
            # Those who needed a follow-up differ from the rest, which is why there was one.
            phases = Groups.labelled("phase", subsample.pool * 1, ["first", "follow-up"])
            return classes.cross(phases)
        return classes

    @property
    def predictor_names(self) -> list[str]:
        """Those that must be there beforehand, as a chain fills its own."""
        own = self.together if self.options.method == "pmm" else ()
        return [name for name in self.options.predictors if self.columns.name(name) not in own]

    @cached_property
    def usable(self) -> Mask:
        """The rows of the pool that have their class and every predictor."""
        usable = self.pool.copy()
        if self.options.missing == "stop":
            usable &= ~self.classes.rows(self.classes.blank())
        for name in self.predictor_names:
            blank = self.columns.gaps(name, self.pool)
            if self.last and (stuck := blank & self.left).any():
                raise InputError(
                    f"Predictor '{name}' is blank in {plural(stuck.sum(), 'row')} that need it."
                    f" Impute it first, or add a simpler imputation of '{self.column}' after this."
                )
            usable &= ~blank
        return usable

    @cached_property
    def donors(self) -> Mask:
        return self.usable & self.observed

    @cached_property
    def recipients(self) -> Mask:
        classes, wanting = self.classes, self.left & self.usable
        if self.real and self.has_fixed_inputs and np.array_equal(wanting, self.real.rows):
            return wanting  # The checks would find what they found in the real sample.
        donors, needy = classes.sum(self.sample.count * self.donors), classes.sum(wanting) > 0
        empty = (donors == 0) & needy
        if empty.any() and self.last:
            where = f"class {classes.where(empty)}" if classes.labels else "the sample"
            raise InputError(
                f"There is no donor in {where}, for"
                f" {plural(classes.sum(wanting)[empty].sum(), 'blank')}. Use wider classes, or add"
                " an imputation with wider ones after this."
                + binning_advice(self.sample, self.options.by)
            )
        wanting &= ~classes.rows(empty)
        if self.options.is_multiple and (lone := (donors == 1) & needy).any():
            ImputationWarning.warn(
                f"There is only one donor of '{self.column}' in {classes.where(lone)}. Every draw"
                " copies it, so the standard errors miss the doubt there. Use wider classes."
            )
        if self.options.is_random and (self.sample.count[wanting] > 1).any():
            raise InputError(
                "A random draw cannot stand for a row with a count above 1. Give each such unit its"
                " own row, or use mean, ratio or regression."
            )
        return wanting

    @cached_property
    def weights(self) -> Floats:
        """The donors' design weights; 0 for other rows."""
        subsample, replicate = self.sample.subsample, self.replicate
        weights = self.sample.base_weights * self.donors
        if "phase" in self.classes.labels and subsample:
            weights *= subsample.layout.weight
        if self.options.is_multiple:
            # The Bayesian bootstrap, so that the draws vary as much as the donors leave in doubt.
            return weights * gammaincinv(self.sample.count, self.uniforms()) / self.sample.count
        if replicate is None:
            return weights
        lost = self.classes.rows(self.classes.sum(replicate.multipliers * weights) <= 0)
        if replicate.multipliers[lost & self.recipients].any():
            replicate.failures[
                "an imputation class lost all its donors, and used the real ones"
            ] += 1
        multipliers = np.maximum(replicate.multipliers, 0)
        if replicate.settled.any():
            multipliers *= 1 + self.noise() / np.sqrt(self.sample.count)
        multipliers += TRACE
        weights *= multipliers
        return weights

    def noise(self) -> Floats:
        """By row, in a replicate, random signs that restore the variance that it leaves out."""
        assert self.replicate
        signs = np.sign(self.replicate.random.random(len(self.sample)) - 0.5)
        return signs * np.sqrt(self.replicate.settled)

    @property
    def holds_codes(self) -> bool:
        """Two codes may as well be amounts."""
        if self.columns.is_categorical(self.column, self.pool):
            return True
        values = self.columns.parsed(self.column)[self.observed]
        return self.column in self.schedule.categorical and len(np.unique(values)) > 2

    def numbers(self) -> Floats:
        """The column, for a method that needs numbers; 0 where blank."""
        if self.holds_codes:
            raise InputError(
                f"The column holds words or codes, so method {self.options.method} does not apply."
                " Use hotdeck, nearest or pmm."
            )
        return np.where(self.donors, self.columns.numbers(self.column, self.pool), 0.0)

    def predictors(self, columns: Columns | None = None) -> Floats:
        """The formula's matrix, by row."""
        formula = Formula.parse(str(self.options.formula)).with_codes(self.schedule.categorical)
        matrix = ModelMatrix.of(formula, columns or self.columns, self.usable)
        return matrix.values.take(matrix.cells.codes, axis=0)
