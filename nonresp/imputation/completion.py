"""Running the imputations in order, and keeping the record of what each one filled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from nonresp.errors import ImputationWarning, InputError, collected_warnings, prefixed, quoted
from nonresp.imputation.chained import chain_equations
from nonresp.imputation.donors import DONOR_METHODS, from_one_donor
from nonresp.imputation.known import check_rules, cold_deck, deduce
from nonresp.imputation.options import Rederived
from nonresp.imputation.predicted import predict
from nonresp.imputation.schedule import Schedule
from nonresp.imputation.task import Draw, Fill, Replicate, Task
from nonresp.progress import announce
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Groups, Mask
from nonresp.sampling.sample import Sample


@dataclass(eq=False)
class Completion:
    """One completed data set, with the record of how each blank was filled."""

    schedule: Schedule
    columns: Columns
    fills: list[Fill] = field(default_factory=list)
    """The fill made by each entry of the schedule, in order."""
    imputed_rows: dict[str, Mask] = field(default_factory=dict)
    """By column, the rows whose value is neither observed nor deduced from observed values."""
    imputed_inputs: dict[Fill, set[str]] = field(default_factory=dict)
    """For each fill, the input columns that held imputed values when it read them."""

    @classmethod
    def of(
        cls, schedule: Schedule, draw: Draw | None = None, real_columns: Columns | None = None
    ) -> "Completion":
        """Run the schedule, and return the completed data set.

        Without `draw`, make the first data set, and check its filters and rules. A bootstrap
        replicate also needs `real_columns`, the real sample's completed columns.
        """
        completion, entries = cls(schedule, schedule.sample.columns), schedule.entries
        for _, batch in groupby(range(len(entries)), lambda position: entries[position].batch):
            positions = list(batch)
            sample = replace(
                schedule.sample, columns=completion.columns, imputed_rows=completion.imputed_rows
            )
            names = quoted(entries[position].column for position in positions)
            with prefixed(f"Imputing {names}"):
                tasks = [Task(schedule, position, sample, draw or Draw()) for position in positions]
                completion._apply(tasks, real_columns)
        if draw is None:
            patterns = schedule.sample.edits.asked.values()
            completion.require_labels([name for pattern in patterns for name in pattern.when])
            for column, pool in schedule.pools.items():
                fills = [fill for fill in completion.fills if fill.column == column]
                check_rules(fills, completion.sample, pool)
        return completion

    def redone(self, replicate: Replicate) -> "Completion":
        """Return the data imputed afresh from a bootstrap replicate's donors.

        Values from a multiple imputation, nearest neighbours or a cold deck stay as they are.
        """
        with collected_warnings():  # The user has had these warnings for the real sample.
            return Completion.of(self.schedule, Draw(0, replicate, self.fills), self.columns)

    @cached_property
    def sample(self) -> Sample:
        """The sample, with the completed columns."""
        return replace(self.schedule.sample, columns=self.columns, imputed_rows=self.imputed_rows)

    @cached_property
    def other_draws(self) -> list["Completion"]:
        """The further completed data sets of a multiple imputation."""
        others = []
        for draw in range(1, self.schedule.data_sets):
            announce("Imputing", draw / self.schedule.data_sets)
            others.append(Completion.of(self.schedule, Draw(draw)))
        return others

    def fills_of(self, *columns: str) -> list[Fill]:
        """Return the fills that filled at least one blank in any of `columns`."""
        return [fill for fill in self.fills if fill.column in columns and fill.rows.any()]

    def require_labels(self, columns: Sequence[str]) -> None:
        """Stop if a column that is to form groups, or to filter an item, holds predictions."""
        for fill in self.fills_of(*map(self.columns.name, filter(self.columns.has, columns))):
            if isinstance(fill.options, Rederived):
                self.require_labels(fill.options.inputs)
            if fill.options.predicts:
                raise InputError(
                    f"'{fill.column}' forms classes, domains or a filter, but method"
                    f" {fill.options.method} gives it values between its codes. Use hotdeck,"
                    " nearest or pmm."
                )

    def rests_on_one_answer(self, column: str, domains: Groups) -> Mask:
        """Return whether each domain's values of `column` all go back to a single donor's answer.

        Such a domain has no standard error. The shape is (domains,), and a domain without imputed
        values is False.
        """
        copied = np.zeros(domains.size, dtype=bool)
        count = self.sample.responding_count
        for fill in self.fills_of(column):
            if not fill.model:
                continue
            classes = fill.model.classes
            donors = classes.sum(self.sample.count * fill.model.donors)
            if (donors == 1).any():
                cells = domains.cross(classes)
                cell_domains = domains.take(cells.example_row)
                cell_donors = donors[classes.codes[cells.example_row]]
                imputed = cells.sum(count * fill.rows) > 0
                observed = cells.sum(count * ~self.imputed_rows[column])
                answers = cell_domains.sum(np.maximum(imputed * cell_donors, observed))
                copied |= (cell_domains.sum(imputed) > 0) & ((answers == 1) | (donors.sum() == 1))
        return copied

    def uncertain(self, columns: Iterable[str]) -> set[str]:
        """Return those of `columns` whose single imputation adds variance."""
        return {fill.column for fill in self.fills if self.adds_variance(fill)} & set(columns)

    def adds_variance(self, fill: Fill) -> bool:
        """Return whether `fill` is a single imputation that depends on which donors were sampled.

        It does if it has a model, or if it reads a column whose own imputation adds variance.
        """
        estimated = fill.model is not None or bool(self.uncertain_inputs(fill))
        return bool(estimated and not fill.options.is_multiple and fill.rows.any())

    def uncertain_inputs(self, fill: Fill) -> set[str]:
        """Return the columns that `fill` read after an imputation had added variance to them."""
        earlier, inputs = self.fills[: self.fills.index(fill)], self.imputed_inputs[fill]
        return {
            other.column
            for other in earlier
            if other.column in inputs and self.adds_variance(other)
        }

    def _apply(self, tasks: list[Task], real_columns: Columns | None) -> None:
        """Run one batch of tasks, and record its fills and the rows that they imputed."""
        first, options = tasks[0], tasks[0].options
        self.require_labels([name for task in tasks for name in task.options.by])
        if real_columns and (options.is_multiple or options.method in ("nearest", "colddeck")):
            fills = [task.real_fill for task in tasks if task.real_fill]
            for fill in fills:
                self.columns = self.columns.patched(fill.column, fill.rows, real_columns)
        elif options.method == "pmm":
            fills, self.columns = chain_equations(tasks)
        elif options.method in DONOR_METHODS:
            fills, self.columns = from_one_donor(tasks)
        else:
            method = {"rule": deduce, "colddeck": cold_deck}.get(options.method, predict)
            fill, self.columns = method(first)
            fills = [fill]
        if first.leftover and (fills[0].rows & first.sample.responded).any():
            ImputationWarning.warn(
                f"Some classes have no donor who gave all of {quoted(options.column)}, so each"
                " column took its own donor there, and the values may not agree. Use wider classes."
            )
        imputed = self.imputed_rows
        for task, fill in zip(tasks, fills, strict=True):
            inputs = self.imputed_inputs[fill] = task.inputs & set(imputed)
            guessed = fill.rows
            if fill.options.method == "rule":
                # A deduced value counts as imputed only where the rule read an imputed one.
                guessed = guessed & np.any([imputed[name] for name in inputs], axis=0)
            if guessed.any():
                imputed[fill.column] = guessed | imputed.get(fill.column, False)
            self.fills.append(fill)
