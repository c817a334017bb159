"""Running the imputations in order, and keeping the record of what each one filled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from nonresp.errors import ImputationWarning, InputError, collected_warnings, prefixed, quoted
from nonresp.imputation.chained import chain_equations
from nonresp.imputation.donors import DONATIONS, from_one_donor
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
    """One completed data set."""

    schedule: Schedule
    columns: Columns
    fills: list[Fill] = field(default_factory=list)
    imputed_rows: dict[str, Mask] = field(default_factory=dict)
    """By column, the rows whose value is neither observed nor deduced from what was."""
    upstream: dict[Fill, set[str]] = field(default_factory=dict)
    """For each fill, the inputs that had values made up when it read them."""

    @classmethod
    def of(
        cls, schedule: Schedule, draw: Draw | None = None, real: Columns | None = None
    ) -> "Completion":
        """By default the first data set. A replicate needs the `real` completed columns."""
        done, entries = cls(schedule, schedule.sample.columns), schedule.entries
        for _, batch in groupby(range(len(entries)), lambda place: entries[place].batch):
            places = list(batch)
            sample = replace(schedule.sample, columns=done.columns, imputed_rows=done.imputed_rows)
            with prefixed(f"Imputing {quoted(entries[place].column for place in places)}"):
                done._apply(
                    [Task(schedule, place, sample, draw or Draw()) for place in places], real
                )
        if draw is None:
            asked = schedule.sample.edits.asked.values()
            done.require_labels([name for pattern in asked for name in pattern.when])
            for column, pool in schedule.pools.items():
                check_rules(
                    [fill for fill in done.fills if fill.column == column], done.sample, pool
                )
        return done

    def redone(self, replicate: Replicate) -> "Completion":
        """Imputed again from a replicate's donors. Multiple and nearest donors' values stand."""
        with collected_warnings():
            return Completion.of(self.schedule, Draw(0, replicate, self.fills), self.columns)

    @cached_property
    def sample(self) -> Sample:
        return replace(self.schedule.sample, columns=self.columns, imputed_rows=self.imputed_rows)

    @cached_property
    def others(self) -> list["Completion"]:
        """The further completed data sets of a multiple imputation."""
        others = []
        for draw in range(1, self.schedule.copies):
            announce("Imputing", draw / self.schedule.copies)
            others.append(Completion.of(self.schedule, Draw(draw)))
        return others

    def fills_of(self, *columns: str) -> list[Fill]:
        """Those that filled any blank of these columns."""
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

    def copied(self, column: str, domains: Groups) -> Mask:
        """By domain, whether its imputed values of the column go back to a single answer."""
        copied = np.zeros(domains.size, dtype=bool)
        count = self.sample.responding_count
        for fill in self.fills_of(column):
            if not fill.model:
                continue
            classes = fill.model.classes
            donors = classes.sum(self.sample.count * fill.model.donors)
            if (donors == 1).any():
                cells = domains.cross(classes)
                home, own = domains.take(cells.example_row), classes.codes[cells.example_row]
                imputed = cells.sum(count * fill.rows) > 0
                observed = cells.sum(count * ~self.imputed_rows[column])
                answers = home.sum(np.maximum(imputed * donors[own], observed))
                copied |= (home.sum(imputed) > 0) & ((answers == 1) | (donors.sum() == 1))
        return copied

    def uncertain(self, columns: Iterable[str]) -> set[str]:
        """Those of the columns whose single imputation adds variance."""
        return {fill.column for fill in self.fills if self.varies(fill)} & set(columns)

    def varies(self, fill: Fill) -> bool:
        estimated = fill.model is not None or bool(self.uncertain_inputs(fill))
        return bool(estimated and not fill.options.is_multiple and fill.rows.any())

    def uncertain_inputs(self, fill: Fill) -> set[str]:
        earlier, inputs = self.fills[: self.fills.index(fill)], self.upstream[fill]
        return {other.column for other in earlier if other.column in inputs and self.varies(other)}

    def _apply(self, tasks: list[Task], real: Columns | None) -> None:
        first, options = tasks[0], tasks[0].options
        self.require_labels([name for task in tasks for name in task.options.by])
        if real and (options.is_multiple or options.method in ("nearest", "colddeck")):
            fills = [task.real for task in tasks if task.real]
            for fill in fills:
                self.columns = self.columns.patched(fill.column, fill.rows, real)
        elif options.method == "pmm":
            fills, self.columns = chain_equations(tasks)
        elif options.method in DONATIONS:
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
            self.upstream[fill], guessed = task.inputs & set(imputed), fill.rows
            if fill.options.method == "rule":
                guessed = guessed & np.any([imputed[name] for name in self.upstream[fill]], axis=0)
            if guessed.any():
                imputed[fill.column] = guessed | imputed.get(fill.column, False)
            self.fills.append(fill)
