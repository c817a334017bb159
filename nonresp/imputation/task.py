"""One column's blanks, who can donate to them, and what filling them leaves on record."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from nonresp.errors import ImputationWarning, InputError, plural
from nonresp.imputation.drawing import DonorLine
from nonresp.imputation.models import ClassModel
from nonresp.imputation.options import Impute, Otherwise, Rederived
from nonresp.imputation.schedule import Schedule
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.covariates import binning_advice
from nonresp.sampling.groups import Floats, Groups, Integers, Mask
from nonresp.sampling.sample import Sample
from nonresp.weighting.formula import Formula, ModelMatrix

TRACE_WEIGHT = 1e-6
"""The share of its real weight that every donor keeps in a replicate, so that models still fit."""


class Replicate(NamedTuple):
    """What makes a bootstrap replicate's imputation differ from the real one."""

    multipliers: Floats
    """λ_ib, the replicate's multipliers of the base weights, of shape (rows,)."""
    removed_share: Floats
    """f_i p_i, the share of the imputation's error that resampling misses, of shape (rows,).

    The finite-population correction removes it, so it is 1 in a census with full response.
    """
    random: np.random.Generator
    failures: Counter[str]
    """What went wrong in the replicate, for a warning afterwards."""


@dataclass(frozen=True, eq=False)
class Fill:
    """The record of one imputation of one column, with what the variance needs to know of it."""

    options: Impute
    column: str
    rows: Mask
    """The rows that were filled, of shape (rows,)."""
    model: ClassModel | None = None
    """The model that gives each row's expected value ŷ_i. A rule or a cold deck has none."""
    uniforms: Floats | None = None
    """The random numbers, from 0 to 1, that chose the rows' donors, of shape (rows,)."""
    nearest_donor: Integers | None = None
    """Under nearest neighbours, the row whose value each row has, of shape (rows,)."""
    cold_deck: Columns | None = None
    """A cold deck's values, matched to the sample's rows."""
    as_amounts: bool = False
    """Whether pmm modelled the values as amounts, rather than as levels."""
    line: DonorLine | None = None
    """A hot deck's donors in order, which replicates reuse."""


class Draw(NamedTuple):
    """Which completed data set is being made: one of the draws, or a bootstrap replicate's."""

    number: int = 0
    """The draw of a multiple imputation, counted from 0."""
    replicate: Replicate | None = None
    real_fills: Sequence[Fill] = ()
    """For a replicate, the real sample's fill for each entry of the schedule."""


class Task:
    """One entry of the schedule, applied to the columns as the earlier entries left them.

    Every mask here has shape (rows,).
    """

    def __init__(self, schedule: Schedule, position: int, sample: Sample, draw: Draw) -> None:
        self.schedule, self.position, self.sample = schedule, position, sample
        self.options, self.column, batch, self.leftover = schedule.entries[position]
        self.columns, self.replicate, self.draw = sample.columns, draw.replicate, draw.number
        self.real_fill = draw.real_fills[position] if draw.real_fills else None
        """In a replicate, this task's result on the real sample."""
        self.batch_columns = {entry.column for entry in schedule.entries if entry.batch == batch}
        """The columns that are imputed together with this one, itself included."""
        self.inputs = schedule.inputs(self.options, self.column)
        later_entries = schedule.entries[position + 1 :]
        self.is_last = all(entry.column != self.column for entry in later_entries)
        """Whether no later imputation could fill the blanks that this one leaves."""
        self.pool = schedule.pools[self.column]
        """The rows that should have a value."""
        # Deriving a column again ignores any skip pattern that it only inherits from its inputs.
        follows_inputs = (
            isinstance(self.options, Rederived) and self.column not in sample.edits.asked
        )
        if sample.edits.pattern(self.columns, self.column) and not follows_inputs:
            asked, skipped = sample.route(self.column)
            self.pool = self.pool & (skipped if isinstance(self.options, Otherwise) else asked)
        self.blanks = self.pool & self.columns.gaps(self.column, self.pool)
        """The rows of the pool that still have no value."""
        self.observed = self.pool & ~(self.blanks | sample.imputed_rows.get(self.column, False))
        """The rows of the pool whose value was not imputed, and so can be donated."""

    @property
    def has_fixed_inputs(self) -> bool:
        """Whether no column that the task reads is itself imputed, so replicates share them all."""
        return not self.schedule.pools.keys() & self.inputs

    @cached_property
    def random(self) -> np.random.Generator:
        """The task's own stream of random numbers. Only a multiple imputation's varies by draw."""
        draw = self.draw if self.options.is_multiple else 0
        return np.random.default_rng([self.options.seed, self.position, draw])

    def uniforms(self) -> Floats:
        """Draw a number from 0 to 1 for each row, in a way that ignores the order of the rows."""
        numbers = np.empty(len(self.sample))
        numbers[self.schedule.order] = self.random.random(len(numbers))
        return numbers

    @cached_property
    def classes(self) -> Groups:
        """The classes of `by`, split by any follow-up's phases if only respondents are filled."""
        classes, subsample = self.columns.groups(self.options.by), self.sample.subsample
        if self.options.missing == "stop" and self.is_last:
            remedy = "Impute it first, or set missing: class."
            require_labels(
                classes, self.blanks, f"Imputing '{self.column}' needs it there. {remedy}"
            )
        if subsample and not (self.pool & ~self.sample.responded).any():
            # Units that needed a follow-up may differ from the rest, so the phases donate apart.
            phases = Groups.labelled("phase", subsample.pool * 1, ["first", "follow-up"])
            return classes.cross(phases)
        return classes

    @property
    def required_predictors(self) -> list[str]:
        """The predictors that must have values beforehand: all but those that a pmm chain fills."""
        chained = self.batch_columns if self.options.method == "pmm" else ()
        return [name for name in self.options.predictors if self.columns.name(name) not in chained]

    @cached_property
    def usable(self) -> Mask:
        """The rows of the pool that have their class and every predictor."""
        usable = self.pool.copy()
        if self.options.missing == "stop":
            usable &= ~self.classes.rows(self.classes.blank())
        for name in self.required_predictors:
            blank = self.columns.gaps(name, self.pool)
            if self.is_last and (unfillable := blank & self.blanks).any():
                raise InputError(
                    f"Predictor '{name}' is blank in {plural(unfillable.sum(), 'row')} that need"
                    f" it. Impute it first, or add a simpler imputation of '{self.column}' after"
                    " this."
                )
            usable &= ~blank
        return usable

    @cached_property
    def donors(self) -> Mask:
        """The rows that have an observed value, a class and every predictor."""
        return self.usable & self.observed

    @cached_property
    def recipients(self) -> Mask:
        """The blanks that this task can fill: usable rows whose class has a donor.

        A class with blanks but no donor is an error, unless a later imputation can fill them.
        """
        classes, recipients = self.classes, self.blanks & self.usable
        real = self.real_fill
        if real and self.has_fixed_inputs and np.array_equal(recipients, real.rows):
            return recipients  # The checks would find what they found in the real sample.
        donors = classes.sum(self.sample.count * self.donors)
        has_blanks = classes.sum(recipients) > 0
        empty = (donors == 0) & has_blanks
        if empty.any() and self.is_last:
            where = f"class {classes.where(empty)}" if classes.labels else "the sample"
            raise InputError(
                f"There is no donor in {where}, for"
                f" {plural(classes.sum(recipients)[empty].sum(), 'blank')}. Use wider classes, or"
                " add an imputation with wider ones after this."
                + binning_advice(self.sample, self.options.by)
            )
        recipients &= ~classes.rows(empty)
        if self.options.is_multiple and (lone := (donors == 1) & has_blanks).any():
            ImputationWarning.warn(
                f"There is only one donor of '{self.column}' in {classes.where(lone)}. Every draw"
                " copies it, so the standard errors there are too small. Use wider classes."
            )
        if self.options.is_random and (self.sample.count[recipients] > 1).any():
            raise InputError(
                "A random draw cannot stand for a row with a count above 1. Give each such unit its"
                " own row, or use mean, ratio or regression."
            )
        return recipients

    @cached_property
    def weights(self) -> Floats:
        """The donors' weights, and 0 for other rows, of shape (rows,).

        They are the base weights d_i, times any follow-up's weight. A multiple imputation or a
        bootstrap replicate multiplies them by random factors of its own.
        """
        subsample, replicate = self.sample.subsample, self.replicate
        weights = self.sample.base_weights * self.donors
        if "phase" in self.classes.labels and subsample:
            weights *= subsample.layout.weight
        if self.options.is_multiple:
            # The Bayesian bootstrap makes the draws reflect the donors' own sampling error.
            return weights * gammaincinv(self.sample.count, self.uniforms()) / self.sample.count
        if replicate is None:
            return weights
        emptied = self.classes.rows(self.classes.sum(replicate.multipliers * weights) <= 0)
        if replicate.multipliers[emptied & self.recipients].any():
            replicate.failures[
                "an imputation class lost all its donors, and used the real ones"
            ] += 1
        multipliers = np.maximum(replicate.multipliers, 0)
        if replicate.removed_share.any():
            # This noise restores V_donors, which the finite-population correction removed.
            multipliers *= 1 + self.random_signs() / np.sqrt(self.sample.count)
        multipliers += TRACE_WEIGHT
        weights *= multipliers
        return weights

    def random_signs(self) -> Floats:
        """Draw ±√(f_i p_i) for each row of a replicate, of shape (rows,).

        Noise of this size restores the share of a variance that resampling misses.
        """
        assert self.replicate
        signs = np.sign(self.replicate.random.random(len(self.sample)) - 0.5)
        return signs * np.sqrt(self.replicate.removed_share)

    @property
    def holds_codes(self) -> bool:
        """Whether the column holds words or codes, rather than amounts.

        A column that is listed as codes still counts as amounts if it has only two values.
        """
        if self.columns.is_categorical(self.column, self.pool):
            return True
        values = self.columns.parsed(self.column)[self.observed]
        return self.column in self.schedule.categorical and len(np.unique(values)) > 2

    def numbers(self) -> Floats:
        """Return the donors' values, else 0, of shape (rows,). Stop if the column holds codes."""
        if self.holds_codes:
            raise InputError(
                f"The column holds words or codes, so method {self.options.method} does not apply."
                " Use hotdeck, nearest or pmm."
            )
        return np.where(self.donors, self.columns.numbers(self.column, self.pool), 0.0)

    def predictors(self, columns: Columns | None = None) -> Floats:
        """Return the formula's matrix, of shape (rows, predictors), from `columns` if given."""
        formula = Formula.parse(str(self.options.formula)).with_codes(self.schedule.categorical)
        matrix = ModelMatrix.of(formula, columns or self.columns, self.usable)
        return matrix.values.take(matrix.cells.codes, axis=0)
