"""New columns of classes: the bins of a measurement or a date, and groups of codes."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import chain, pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from nonresp.errors import InputError, ReadingWarning, listing, quoted
from nonresp.options import Options, Several
from nonresp.sampling.columns import Columns
from nonresp.sampling.conditions import check_conditions
from nonresp.sampling.dates import ISO_DAY, check_century, readings
from nonresp.sampling.groups import BLANK, Floats
from nonresp.sampling.labels import (
    NO_ANSWER,
    NO_ANSWER_LABEL,
    NO_NUMBER,
    NUMBER,
    UNCLEAR,
    Codes,
    Conditions,
    Label,
    label_of,
    match_key,
)


def _as_break(entry: Any) -> float | date:
    try:
        return (
            date.fromisoformat(text) if ISO_DAY.fullmatch(text := label_of(entry)) else float(entry)
        )
    except (ValueError, TypeError):
        raise InputError(
            f"expected a number, or a date such as 2024-10-31, but got {entry!r}."
        ) from None


def _break_label(value: float | date) -> str:
    return str(value) if isinstance(value, date) else f"{value:.12g}"


def _warn_of_binned_nonanswers(name: str, values: list[Sequence[str] | None]) -> None:
    """Warn if any of a column's values, each a code and its label, stands for no answer."""
    labels = {code: label for code, label in filter(None, values) if NO_ANSWER_LABEL.search(label)}
    if labels:
        ReadingWarning.warn(
            f"Column '{name}' was cut into bins by its codes, so {quoted(labels.values())} fell in"
            f" a bin. If that means no answer, set read: {{missing: {{{name}:"
            f" [{', '.join(labels)}]}}}}; if not, use group in place of bin."
        )


class Bins(Options):
    """A new column that cuts numbers or dates into bins. A blank stays blank.

    Parameters
    ----------
    bin : str
        The column to cut.
    breaks : list of numbers, or of dates such as 2024-10-31
        The limits between bins, in rising order. A value equal to a break is in the bin above it.
    labels : list of str, optional
        The bins' names, one more than `breaks`. With breaks at 4 and 8, the defaults are "under 4",
        "4 to under 8" and "8 and over".
    day_first : bool, optional
        Whether 01/02/2024 is in February, if the column's other dates do not show it.
    """

    bin: str
    breaks: Annotated[
        Several[Annotated[float | date, BeforeValidator(_as_break)]], Field(min_length=1)
    ]
    labels: Codes = ()
    day_first: bool | None = None

    def _check(self) -> None:
        if len(set(map(type, self.breaks))) > 1:
            raise InputError("breaks must be all numbers or all dates.")
        edges = list(map(_break_label, self.breaks))
        if len(set(edges)) < len(edges) or list(self.breaks) != sorted(self.breaks):
            raise InputError(f"breaks must rise, but are {listing(edges)}.")
        bin_count = len(self.breaks) + 1
        distinct_labels = set(map(match_key, self.labels)) - {BLANK}
        if self.labels and not len(self.labels) == len(distinct_labels) == bin_count:
            raise InputError(f"labels needs {bin_count} different names, one more than breaks.")

    @property
    def inputs(self) -> list[str]:
        return [self.bin]

    def cut(self, columns: Columns) -> "pd.Categorical[str]":
        """Return each row's bin."""
        edges = list(map(_break_label, self.breaks))
        if days := [edge for edge in self.breaks if isinstance(edge, date)]:
            middle_labels = [f"{low} to {high - timedelta(1)}" for low, high in pairwise(days)]
            labels = [f"before {edges[0]}", *middle_labels, f"{edges[-1]} and later"]
            values, points = self.days(columns), np.array(days, "datetime64[D]").astype(float)
        else:
            middle_labels = [f"{low} to under {high}" for low, high in pairwise(edges)]
            labels = [f"under {edges[0]}", *middle_labels, f"{edges[-1]} and over"]
            values = self._numbers(columns, points := np.array(self.breaks))
        codes = np.where(np.isnan(values), -1, np.searchsorted(points, values, side="right"))
        return pd.Categorical.from_codes(codes, pd.Index(self.labels or labels), ordered=True)

    def _numbers(self, columns: Columns, points: Floats) -> Floats:
        """Return the numbers to cut at `points`. A column shown by value labels gives its codes."""
        name, aliases = columns.name(self.bin), columns.aliases(self.bin)
        if not all(map(NUMBER.fullmatch, aliases)):  # Labels in words hide the numbers to cut.
            cells = columns.series(name).astype(object)
            _warn_of_binned_nonanswers(name, [aliases.get(label) for label in cells.unique()])
            columns = columns.replaced(
                name, cells.map(lambda label: aliases.get(label, [label])[0])
            )
        return columns.snapped(name, columns.numbers(name), points)

    def days(self, columns: Columns) -> Floats:
        """Return each row's date as days since 1970, or NaN for a blank."""
        codes, distinct = pd.factorize(columns.series(self.bin), use_na_sentinel=False)
        labels = np.array(list(map(label_of, distinct)))
        filled = ~np.isin(np.char.lower(labels), [BLANK, *NO_NUMBER])
        possible_days = readings(list(labels[filled]), self.day_first)
        if len(possible_days) > 1:
            raise InputError(
                f"The dates in '{self.bin}', such as {quoted(labels[filled][:1])}, can be read in"
                " more than one way. Set day_first to true or false."
            )
        if not possible_days:
            unreadable = [
                label for label in labels[filled][:200] if not readings([label], self.day_first)
            ]
            raise InputError(
                f"Column '{self.bin}' must hold dates, all written one way, but has"
                f" {quoted(unreadable or labels[filled])}. Correct those cells, or list them under"
                " read: {missing: ...}."
            )
        breaks = [edge for edge in self.breaks if isinstance(edge, date)]
        check_century(self.bin, list(labels[filled]), possible_days[0], breaks)
        days = np.full(len(labels), np.nan)
        days[filled] = possible_days[0].astype(float)
        return days[codes]


class Grouping(Options):
    """A new column that gathers another's codes into groups. A blank stays blank.

    Parameters
    ----------
    group : str
        The column of codes.
    into : mapping
        For each group's name, its codes.
    others : str, optional
        One name for the codes that are not listed. By default each keeps its own.
    """

    group: str
    into: Annotated[Conditions, Field(min_length=1)]
    others: Label = None

    def _check(self) -> None:
        if BLANK in chain(*self.into.values()):
            raise InputError(
                "a blank stays blank. To put it in a group, first recode it under read."
            )

    @property
    def inputs(self) -> list[str]:
        return [self.group]

    def cut(self, columns: Columns) -> "pd.Categorical[str]":
        """Return each row's group."""
        if columns.separator(self.group):
            raise InputError(f"'{self.group}' holds ticked boxes. Merge them with read.recode.")
        listed = [(code, name) for name, codes in self.into.items() for code in codes]
        codes, levels = tuple(code for code, _ in listed), columns.groups([self.group])
        check_conditions(columns, {self.group: codes}, lumped=bool(self.others))
        blanks = [BLANK, *NO_ANSWER, *(UNCLEAR if self.others else ())]
        names = [None if label in blanks else self.others or label for label in levels.names]
        group_of_level: dict[int, str] = {}
        for (code, name), matched_levels in zip(
            listed, columns.find(self.group, codes, levels.names), strict=True
        ):
            for level in matched_levels:
                if group_of_level.setdefault(level, name) != name:
                    raise InputError(
                        f"'{code}' is in '{group_of_level[level]}' and in '{name}'. Keep it in one"
                        " group."
                    )
                names[level] = name
        order = pd.Index(list(dict.fromkeys([*self.into, *filter(None, names)])))
        return pd.Categorical.from_codes(order.get_indexer(pd.Index(names))[levels.codes], order)
