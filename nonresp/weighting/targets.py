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
from nonresp.weighting.kinds import CalibrationStep, is_sample, reachable
from nonresp.weighting.margins import (
    Margin,
    count_column,
    counts_of,
    match_levels,
    number_of,
    reconcile,
)

DENSE_COLUMNS = 100
MOST_TARGETS = 5000
ROLES = ["column", "level", "total"]


class MarginStep(CalibrationStep):
    """A step with `totals` for several margins."""

    def by_margin(self, columns: Columns) -> dict[Any, Any]:
        """The totals. Only the data can show whether a table lists cells, or margins' levels."""
        totals, wanted = dict(self)["totals"], dict(self)["margins"]
        if isinstance(totals, pd.DataFrame):
            strangers = [name for name in totals.columns if not columns.has(name)]
            if totals.shape[1] == 3 and totals.columns[0] in strangers[:-1] and not wanted:
                return _from_long_table(totals)
            count = count_column(totals)
            count = strangers[0] if count is None and len(strangers) == 1 else count
            if count is None or (set(strangers) - {count} and not wanted) or totals.shape[1] < 2:
                raise InputError(
                    "A table of totals needs the columns 'column', 'level' and 'total'; or else"
                    f" 'total' and columns of the data, but has {quoted(totals.columns)}. To sum"
                    " over some of them, list the others under margins."
                )
            cells = totals.rename(columns={count: "total"})
            return dict.fromkeys(wanted or totals.columns.drop(count), cells)
        if wanted:
            raise InputError("margins chooses from a table of cells, and the totals are not one.")
        return dict(totals or {})

    def for_response(self, sample: Sample) -> Step:
        keys = [
            f"C({key})" if _is_by_level(own) and sample.columns.has(key) else key
            for key, own in self.by_margin(sample.columns).items()
        ]
        kept = {name: own for name, own in self if name in ("distance", "bounds", "scale")}
        return type(self).of(totals=dict.fromkeys(keys, "sample"), **kept) if keys else Classes()


def as_margins(totals: Any) -> Any:
    """Totals by margin, from a mapping, or a table or file of margin, level and total."""
    totals = totals if is_sample(totals) else as_table(totals)
    if isinstance(totals, pd.DataFrame) and len(totals):
        if sorted(map(match_key, totals.columns)) != ROLES:
            return totals
        totals = _from_long_table(pd.concat(map(Columns(totals).series, ROLES), axis=1))
    if not isinstance(totals, Mapping) or not totals:
        raise InputError(
            "give each column with its totals, as in {size: {small: 1500, large: 560}} or {size:"
            " sample}."
        )
    return dict(totals)


def _from_long_table(table: pd.DataFrame) -> dict[str, Any]:
    margins: dict[str, Any] = {}
    for name, rows in table.set_axis(ROLES, axis=1).fillna("").groupby("column", sort=False):
        crossed = "*" in str(name)
        levels = [tuple(str(level).split("*")) if crossed else level for level in rows.level]
        whole = levels in ([""], [("",)])
        by_level = pd.Series(rows.total.to_numpy(), pd.Index(levels))
        margins[str(name)] = rows.total.iloc[0] if whole else by_level
    return margins


def _is_by_level(totals: Any) -> bool:
    return isinstance(totals, Mapping | pd.Series | pd.DataFrame)


def _parse(key: Any, totals: Any, step_input: StepInput, numeric: bool) -> Margin:
    """A key is a column, columns crossed as in `a * b`, `C(a)`, or `x by a` for sums of x."""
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
    if not levels.labels:
        return levels, np.array([number_of(totals, variable)])
    counts = counts_of(totals, list(levels.labels), signed=True)
    levels, found = match_levels(levels, counts, step_input.sample.columns)
    lacking = np.array([key is None for key in found]) & (levels.sum(step_input.rows) > 0)
    if lacking.any():
        raise InputError(f"There is no total of '{variable}' for {levels.where(lacking)}. Add it.")
    if strays := [" / ".join(key) for key, total in counts.items() if total and key not in found]:
        raise InputError(
            f"No respondent has the level {quoted(strays)} of '{levels.title}', so its total of"
            f" '{variable}' cannot be met."
        )
    return levels, np.array([counts[key] if key else 0.0 for key in found])


@dataclass(frozen=True, eq=False)
class Targets:
    """Constraints X'w = t, with a row of X for each cell and a column for each target."""

    margins: list[Margin]
    cells: Groups
    relative: bool
    """Whether the counts are shares of the full sample's weight."""

    @classmethod
    def of(
        cls, step: Any, step_input: StepInput, numeric: bool, split: Sequence[Groups] = ()
    ) -> Self:
        """From a step's `totals` and `shares`. No cell straddles any groups in `split`."""
        wanted = step.by_margin(step_input.sample.columns)
        margins = [_parse(key, given, step_input, numeric) for key, given in wanted.items()]
        if known := getattr(step, "size", None):
            margins.insert(0, Margin(Groups.whole(len(step_input.sample)), np.array([known])))
        if (size := sum(margin.levels.size for margin in margins)) > MOST_TARGETS:
            raise InputError(
                f"There are {size:,} totals to meet, and the limit is {MOST_TARGETS:,}. Use fewer"
                " levels."
            )
        relative = False
        if counts := [margin for margin in margins if margin.is_known_count]:
            counts, relative = reconcile(counts, step.shares, step_input)
            margins = [counts.pop(0) if own.is_known_count else own for own in margins]
        elif step.shares is not None:
            raise InputError("shares applies to counts by level, and the totals have none.")
        if all(own.variable for own in margins) and any(own.from_sample for own in margins):
            margins.insert(
                0, Margin(Groups.whole(len(step_input.sample)), np.zeros(1), from_sample=True)
            )
        amounts = [Groups.distinct(own.values) for own in margins if own.values is not None]
        cells = margins[0].levels.cross(*(own.levels for own in margins[1:]), *amounts, *split)
        return cls(margins, cells, relative)

    @cached_property
    def levels(self) -> list[Groups]:
        """For each margin, each cell's level."""
        return [margin.levels.take(self.cells.example_row) for margin in self.margins]

    @cached_property
    def spans(self) -> list[slice]:
        """For each margin, its columns."""
        ends = np.cumsum([margin.levels.size for margin in self.margins]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def matrix(self) -> Matrix:
        rows = self.cells.example_row
        values = [
            np.ones(len(rows)) if own.values is None else own.values[rows] for own in self.margins
        ]
        places = [own.codes + span.start for own, span in zip(self.levels, self.spans, strict=True)]
        shape = len(rows), self.spans[-1].stop
        if shape[1] <= DENSE_COLUMNS and np.prod(shape) <= 1 << 22:
            matrix = np.zeros(shape, order="F")
            matrix[np.arange(len(rows)), places] = values
            return matrix
        starts = np.arange(len(rows) + 1) * len(self.margins)
        return sparse.csr_array((np.ravel(values, "F"), np.ravel(places, "F"), starts), shape)

    @cached_property
    def _kinds(self) -> tuple[Floats, Floats, Floats]:
        """By column: a fixed total, a share of the full sample, or 1 for the sample's own total."""
        fixed, share, sampled = np.zeros((3, self.spans[-1].stop, 1))
        for margin, span in zip(self.margins, self.spans, strict=True):
            if margin.from_sample:
                sampled[span] = 1
            else:
                (share if self.relative and not margin.variable else fixed)[span, 0] = (
                    margin.targets
                )
        return fixed, share, sampled

    @cached_property
    def _known_size(self) -> float | None:
        """The population's size, if known counts give it. The sample's totals are scaled to it."""
        sizes = (float(own.targets.sum()) for own in self.margins if own.is_known_count)
        return None if self.relative else next(sizes, None)

    @property
    def use_sample(self) -> bool:
        return self.relative or any(margin.from_sample for margin in self.margins)

    def totals(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Columns by replicates. `sums` holds the cells' weights, then any of the full sample."""
        fixed, share, sampled = self._kinds
        totals = fixed * np.ones(sums[0].shape[1])
        if self.use_sample:
            size = sums[1].sum(axis=0)
            scale = (self._known_size or size) / size
            totals += share * size + sampled * (self.matrix.T @ sums[1]) * scale
        for margin, levels, span in zip(self.margins, self.levels, self.spans, strict=True):
            if failures is not None and not margin.variable:
                what = f"a level of '{margin.name}'"
                totals[span] = reachable(totals[span], levels.sum(sums[0]), failures, what)
        return totals

    def backward(self, full: Floats, by_total: Floats) -> Floats:
        """From derivatives by the totals to derivatives by the full sample's own totals."""
        _, share, sampled = self._kinds
        direct, by_size = sampled * by_total, share.T @ by_total
        if self._known_size:
            direct *= self._known_size / full.sum()
            by_size -= (self.matrix.T @ full).T @ direct / full.sum()
        if by_size.any():  # The sample's size is the sum of its totals over any margin of counts.
            place = [margin.variable for margin in self.margins].index("")
            direct[self.spans[place]] += by_size
        return direct

    @cached_property
    def _magnitudes(self) -> Matrix:
        signed = any(margin.variable for margin in self.margins)
        return self.matrix.__abs__() if signed else self.matrix

    def magnitudes(self, weights: Floats) -> Floats:
        """What each total would be if nothing in it cancelled."""
        return self._magnitudes.T @ np.abs(weights)

    def gaps(self, weights: Floats, totals: Floats) -> Floats:
        """How far each total is from its target, relative to the size of either."""
        scale = np.maximum(np.abs(totals), self.magnitudes(weights))
        return np.abs(divide(self.matrix.T @ weights - totals, scale))

    @property
    def labels(self) -> list[tuple[str, str]]:
        """Each column's margin and level."""
        return [(own.name, level) for own in self.margins for level in own.levels.names]

    def table(self, before: Floats, after: Floats, totals: Floats) -> pd.DataFrame:
        table = pd.DataFrame(self.labels, columns=["margin", "level"])
        table = table.assign(
            before=self.matrix.T @ before, target=totals, after=self.matrix.T @ after
        )
        return table[(table.before != 0) | (table.target != 0)].reset_index(drop=True)

    def worst(self, weights: Floats, totals: Floats) -> str:
        """The target that is missed by most, for a message."""
        column = int(self.gaps(weights, totals)[:, 0].argmax())
        (name, level), reached = self.labels[column], (self.matrix.T @ weights)[column, 0]
        where = f"'{name}', level '{level}'" if level else f"'{name}'"
        return f"{where}, which reaches {reached:,.6g} of its target {totals[column, 0]:,.6g}"
