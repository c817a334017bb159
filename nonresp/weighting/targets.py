"""The totals that raking and calibration aim at, as margins on a table of cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from nonresp.errors import InputError, quoted
from nonresp.files.tables import as_table
from nonresp.options import as_tuple
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.labels import match_key
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE
from nonresp.weighting.algebra import Matrix
from nonresp.weighting.base import Failures, Step, StepInput
from nonresp.weighting.classes import Classes
from nonresp.weighting.kinds import CalibrationStep, is_sample, reassign_emptied_targets
from nonresp.weighting.margins import (
    Margin,
    count_column,
    counts_of,
    match_levels,
    number_of,
    reconcile,
)

DENSE_COLUMNS = 100
"""The matrix X is held sparse if it has more columns than this."""
MOST_TARGETS = 5000
LONG_TABLE_COLUMNS = ["column", "level", "total"]


class MarginStep(CalibrationStep):
    """A step with `totals` for several margins."""

    def by_margin(self, columns: Columns) -> dict[Any, Any]:
        """Return the totals, keyed by margin.

        This needs the data's `columns`, since only they show whether a table of totals lists cells
        or the levels of margins.
        """
        totals, chosen_margins = dict(self)["totals"], dict(self)["margins"]
        if isinstance(totals, pd.DataFrame):
            not_in_data = [name for name in totals.columns if not columns.has(name)]
            if (
                totals.shape[1] == 3
                and totals.columns[0] in not_in_data[:-1]
                and not chosen_margins
            ):
                return _from_long_table(totals)
            total_column = count_column(totals)
            total_column = (
                not_in_data[0] if total_column is None and len(not_in_data) == 1 else total_column
            )
            if (
                total_column is None
                or (set(not_in_data) - {total_column} and not chosen_margins)
                or totals.shape[1] < 2
            ):
                raise InputError(
                    "A table of totals needs the columns 'column', 'level' and 'total'; or else"
                    f" 'total' and columns of the data, but has {quoted(totals.columns)}. To sum"
                    " over some of them, list the others under margins."
                )
            cells = totals.rename(columns={total_column: "total"})
            return dict.fromkeys(chosen_margins or totals.columns.drop(total_column), cells)
        if chosen_margins:
            raise InputError(
                "The option margins chooses from a table of cells, but the totals are not one."
                " Leave margins out, or give the totals as a table with a row for each cell."
            )
        return dict(totals or {})

    def for_response(self, sample: Sample) -> Step:
        keys = [
            f"C({key})" if _is_by_level(totals) and sample.columns.has(key) else key
            for key, totals in self.by_margin(sample.columns).items()
        ]
        options = {name: value for name, value in self if name in ("distance", "bounds", "scale")}
        return type(self).of(totals=dict.fromkeys(keys, "sample"), **options) if keys else Classes()


def as_margins(totals: Any) -> Any:
    """Return the option `totals` as a mapping by margin, from a mapping, a table or a file.

    A table without the headings column, level and total stays a table, for `by_margin` to read.
    """
    totals = totals if is_sample(totals) else as_table(totals)
    if isinstance(totals, pd.DataFrame) and len(totals):
        if sorted(map(match_key, totals.columns)) != LONG_TABLE_COLUMNS:
            return totals
        totals = _from_long_table(
            pd.concat(map(Columns(totals).series, LONG_TABLE_COLUMNS), axis=1)
        )
    if not isinstance(totals, Mapping) or not totals:
        raise InputError(
            "give each column with its totals, as in {size: {small: 1500, large: 560}} or {size:"
            " sample}."
        )
    return dict(totals)


def _from_long_table(table: pd.DataFrame) -> dict[str, Any]:
    """Return the totals by margin, from a table whose columns are margin, level and total."""
    margins: dict[str, Any] = {}
    for name, rows in (
        table.set_axis(LONG_TABLE_COLUMNS, axis=1).fillna("").groupby("column", sort=False)
    ):
        crossed = "*" in str(name)
        levels = [tuple(str(level).split("*")) if crossed else level for level in rows.level]
        has_no_levels = levels in ([""], [("",)])
        by_level = pd.Series(rows.total.to_numpy(), pd.Index(levels))
        margins[str(name)] = rows.total.iloc[0] if has_no_levels else by_level
    return margins


def _is_by_level(totals: Any) -> bool:
    return isinstance(totals, Mapping | pd.Series | pd.DataFrame)


def _parse_margin(key: Any, totals: Any, step_input: StepInput, numeric: bool) -> Margin:
    """Return the margin for one key of `totals`.

    A key is a column, columns crossed as in `a * b`, `C(a)`, or `x by a` for sums of x. `numeric`
    says whether the step accepts totals of numeric columns.
    """
    columns, from_sample = step_input.sample.columns, is_sample(totals)
    variable, by, coded = "", list(map(str, as_tuple(key))), None
    if not isinstance(key, tuple) and str(key) not in columns.names:
        coded = re.fullmatch(r"C\((.+)\)", by[0])
        variable, _, crossed = (coded[1] if coded else by[0]).rpartition(" by ")
        by = [name.strip() for name in crossed.split("*")]
    rows = (
        step_input.sample.rows(ELIGIBLE | step_input.also_counted)
        if from_sample
        else step_input.rows
    )
    if from_sample:
        by_level = coded or not numeric or columns.is_categorical(by[0], rows)
    else:
        by_level = _is_by_level(totals)
    if not (by_level or variable or len(by) > 1):
        variable, by = by[0], []
    if variable and not numeric:
        raise InputError(
            f"rake needs a count for each level of '{key}'. For the total of a numeric column, use"
            " calibrate."
        )
    if not (variable or from_sample):
        return Margin.match(by, counts_of(totals, by), step_input)
    levels = columns.groups(by)
    values = columns.complete_numbers(variable, rows, "calibration") if variable else None
    require_labels(levels, rows, "Totals need a label there: fill those cells.")
    if not from_sample:
        return Margin(*_numeric_targets(variable, levels, totals, step_input), variable, values)
    empty = (levels.sum(rows) > 0) & (levels.sum(step_input.rows) == 0)
    if empty.any():
        raise InputError(
            f"There is no respondent in {levels.where(empty)}, so its total cannot be met. Merge it"
            " with a similar level."
        )
    return Margin(levels, np.zeros(levels.size), variable, values, from_sample=True)


def _numeric_targets(
    variable: str, levels: Groups, totals: Any, step_input: StepInput
) -> tuple[Groups, Floats]:
    """Return the levels, and the known total of `variable` in each, (levels,)."""
    if not levels.labels:
        return levels, np.array([number_of(totals, variable)])
    counts = counts_of(totals, list(levels.labels), signed=True)
    levels, level_keys = match_levels(levels, counts, step_input.sample.columns)
    lacking = np.array([key is None for key in level_keys]) & (levels.sum(step_input.rows) > 0)
    if lacking.any():
        raise InputError(f"There is no total of '{variable}' for {levels.where(lacking)}. Add it.")
    if unmatched := [
        " / ".join(key) for key, total in counts.items() if total and key not in level_keys
    ]:
        raise InputError(
            f"No respondent has the level {quoted(unmatched)} of '{levels.title}', so its total of"
            f" '{variable}' cannot be met."
        )
    return levels, np.array([counts[key] if key else 0.0 for key in level_keys])


@dataclass(frozen=True, eq=False)
class Targets:
    """The constraints X'w = t, where X is (cells, targets) and w holds the cells' new weights."""

    margins: list[Margin]
    cells: Groups
    relative: bool
    """Whether the counts are shares of the full sample's weight."""

    @classmethod
    def of(
        cls, step: Any, step_input: StepInput, numeric: bool, split: Sequence[Groups] = ()
    ) -> Self:
        """Return the targets that a step's `totals`, `shares` and any `size` ask for.

        `numeric` allows totals of numeric columns. No cell straddles any of the groups in `split`.
        """
        totals_by_margin = step.by_margin(step_input.sample.columns)
        margins = [
            _parse_margin(key, totals, step_input, numeric)
            for key, totals in totals_by_margin.items()
        ]
        if known_size := getattr(step, "size", None):
            margins.insert(0, Margin(Groups.whole(len(step_input.sample)), np.array([known_size])))
        if (target_count := sum(margin.levels.size for margin in margins)) > MOST_TARGETS:
            raise InputError(
                f"There are {target_count:,} totals to meet, and the limit is {MOST_TARGETS:,}."
                " Use fewer levels."
            )
        relative = False
        if count_margins := [margin for margin in margins if margin.is_known_count]:
            count_margins, relative = reconcile(count_margins, step.shares, step_input)
            margins = [
                count_margins.pop(0) if margin.is_known_count else margin for margin in margins
            ]
        elif step.shares is not None:
            raise InputError("shares applies to counts by level, and the totals have none.")
        if all(margin.variable for margin in margins) and any(
            margin.from_sample for margin in margins
        ):
            margins.insert(
                0, Margin(Groups.whole(len(step_input.sample)), np.zeros(1), from_sample=True)
            )
        value_groups = [
            Groups.distinct(margin.values) for margin in margins if margin.values is not None
        ]
        cells = margins[0].levels.cross(
            *(margin.levels for margin in margins[1:]), *value_groups, *split
        )
        return cls(margins, cells, relative)

    @cached_property
    def levels(self) -> list[Groups]:
        """For each margin, each cell's level."""
        return [margin.levels.take(self.cells.example_row) for margin in self.margins]

    @cached_property
    def spans(self) -> list[slice]:
        """For each margin, the slice of the columns of X that are its targets."""
        ends = np.cumsum([margin.levels.size for margin in self.margins]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def matrix(self) -> Matrix:
        """X, (cells, targets): a cell has 1, or its numeric value, under each margin's level."""
        rows = self.cells.example_row
        values = [
            np.ones(len(rows)) if margin.values is None else margin.values[rows]
            for margin in self.margins
        ]
        columns = [
            levels.codes + span.start for levels, span in zip(self.levels, self.spans, strict=True)
        ]
        shape = len(rows), self.spans[-1].stop
        if shape[1] <= DENSE_COLUMNS and np.prod(shape) <= 1 << 22:
            matrix = np.zeros(shape, order="F")
            matrix[np.arange(len(rows)), columns] = values
            return matrix
        row_starts = np.arange(len(rows) + 1) * len(self.margins)
        return sparse.csr_array((np.ravel(values, "F"), np.ravel(columns, "F"), row_starts), shape)

    @cached_property
    def _target_parts(self) -> tuple[Floats, Floats, Floats]:
        """The three parts of the totals t, each (targets, 1), of which a target uses one.

        They are a fixed total, a share of the full sample's weight, and an indicator that the
        target is the full sample's own estimate.
        """
        fixed, share, sampled = np.zeros((3, self.spans[-1].stop, 1))
        for margin, span in zip(self.margins, self.spans, strict=True):
            if margin.from_sample:
                sampled[span] = 1
            elif self.relative and not margin.variable:
                share[span, 0] = margin.targets
            else:
                fixed[span, 0] = margin.targets
        return fixed, share, sampled

    @cached_property
    def _known_size(self) -> float | None:
        """The population's size, if known counts give it. The sample's totals are scaled to it."""
        sizes = (float(margin.targets.sum()) for margin in self.margins if margin.is_known_count)
        return None if self.relative else next(sizes, None)

    @property
    def use_sample(self) -> bool:
        """Whether any target depends on the full sample's weights."""
        return self.relative or any(margin.from_sample for margin in self.margins)

    def totals(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return the totals t, (targets, replicates).

        `sums` holds the cells' weights, and then the full sample's if `use_sample`. Each is
        (cells, replicates).
        """
        fixed, share, sampled = self._target_parts
        totals = fixed * np.ones(sums[0].shape[1])
        if self.use_sample:
            totals += share * sums[1].sum(axis=0) + sampled * self.sample_totals(self.matrix, sums)
        for margin, levels, span in zip(self.margins, self.levels, self.spans, strict=True):
            if failures is not None and not margin.variable:
                group_name = f"a level of '{margin.name}'"
                totals[span] = reassign_emptied_targets(
                    totals[span], levels.sum(sums[0]), failures, group_name
                )
        return totals

    def sample_totals(self, matrix: Matrix, sums: list[Floats]) -> Floats:
        """Return the full sample's totals of `matrix`, (cells, columns), scaled to any known size.

        `sums` is as for `totals`, and the result is (columns, replicates).
        """
        size = sums[1].sum(axis=0)
        return (matrix.T @ sums[1]) * ((self._known_size or size) / size)

    def backward(self, sample_weights: Floats, by_total: Floats) -> Floats:
        """Return the derivatives of θ by the full sample's totals of X, (targets, statistics).

        `by_total` is B = ∂θ/∂t, of the same shape, and `sample_weights` is the full sample's weight
        in each cell, (cells, 1).
        """
        _, share, sampled = self._target_parts
        direct, by_size = sampled * by_total, share.T @ by_total
        if self._known_size:
            direct *= self._known_size / sample_weights.sum()
            by_size -= (self.matrix.T @ sample_weights).T @ direct / sample_weights.sum()
        if by_size.any():  # The sample's size is the sum of its totals over any margin of counts.
            margin_index = [margin.variable for margin in self.margins].index("")
            direct[self.spans[margin_index]] += by_size
        return direct

    @cached_property
    def _absolute_matrix(self) -> Matrix:
        signed = any(margin.variable for margin in self.margins)
        return self.matrix.__abs__() if signed else self.matrix

    def gaps(self, weights: Floats, totals: Floats) -> Floats:
        """Return each total's relative distance from its target, (targets, replicates).

        `weights` is (cells, replicates), and `totals` holds the targets.
        """
        scale = np.maximum(np.abs(totals), self._absolute_matrix.T @ np.abs(weights))
        return np.abs(divide(self.matrix.T @ weights - totals, scale))

    @property
    def labels(self) -> list[tuple[str, str]]:
        """The margin and level of each target."""
        return [(margin.name, level) for margin in self.margins for level in margin.levels.names]

    def table(self, before: Floats, after: Floats, totals: Floats) -> pd.DataFrame:
        """Return a table of the targets, and the totals before and after calibration.

        The weights `before` and `after` are (cells,), and `totals` is (targets,).
        """
        table = pd.DataFrame(self.labels, columns=["margin", "level"])
        table = table.assign(
            before=self.matrix.T @ before, target=totals, after=self.matrix.T @ after
        )
        return table[(table.before != 0) | (table.target != 0)].reset_index(drop=True)

    def describe_worst(self, weights: Floats, totals: Floats) -> str:
        """Return words for a message that name the target missed by most, and its total."""
        column = int(self.gaps(weights, totals)[:, 0].argmax())
        (name, level), reached = self.labels[column], (self.matrix.T @ weights)[column, 0]
        where = f"'{name}', level '{level}'" if level else f"'{name}'"
        return f"{where}, which reaches {reached:,.6g} of its target {totals[column, 0]:,.6g}"
