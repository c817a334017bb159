"""Rows coded as small integers, so that every grouped sum is one pass over an array."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from nonresp.errors import quoted

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

BLANK = "(blank)"


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of rows. `keys` gives each group's position in the `labels` of each column."""

    codes: Integers
    size: int
    labels: dict[str, list[str]] = field(default_factory=dict)
    keys: dict[str, Integers] = field(default_factory=dict)

    @classmethod
    def whole(cls, rows: int) -> "Groups":
        return cls(np.zeros(rows, dtype=np.intp), 1)

    @classmethod
    def each(cls, rows: int) -> "Groups":
        return cls(np.arange(rows), rows)

    @classmethod
    def distinct(cls, values: Floats) -> "Groups":
        codes, found = pd.factorize(values)
        return cls(codes, len(found))

    @classmethod
    def labelled(cls, column: str, codes: Integers, labels: list[str]) -> "Groups":
        return cls(codes, len(labels), {column: labels}, {column: np.arange(len(labels))})

    @cached_property
    def levels(self) -> list[tuple[str, ...]]:
        """Each group's label in each column."""
        columns = [[self.labels[name][key] for key in self.keys[name]] for name in self.labels]
        return list(zip(*columns, strict=True)) if columns else [()] * self.size

    @property
    def title(self) -> str:
        """The columns that define the groups."""
        return " / ".join(self.labels)

    @cached_property
    def names(self) -> list[str]:
        return [" / ".join(level) for level in self.levels]

    @cached_property
    def example_row(self) -> Integers:
        """One row of each group, to look up what the group's rows have in common."""
        rows = np.zeros(self.size, dtype=np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    def where(self, chosen: Mask) -> str:
        """Some of the groups, as a message names them."""
        if not self.labels:
            return "the sample"
        names = quoted(self.names[group] for group in np.flatnonzero(chosen))
        return f"{names} of {quoted([self.title])}"

    def blank(self, column: str | None = None) -> Mask:
        """Which groups lack a label in the column, or in any column."""
        found = np.zeros(self.size, dtype=bool)
        for name in self.labels if column is None else [column]:
            if self.labels[name][-1] == BLANK:
                found |= self.keys[name] == len(self.labels[name]) - 1
        return found

    def rows(self, chosen: Mask) -> Mask:
        """The rows of the chosen groups."""
        return chosen.take(self.codes) if chosen.any() else np.zeros(len(self.codes), dtype=bool)

    def sum(self, values: Floats | Mask | None = None) -> Floats:
        """Sum a vector, or the rows of a matrix, within groups. Without values, count rows."""
        if values is not None and values.ndim == 2:
            wide = values.shape[1] != 1
            return np.asarray(self.indicator @ values) if wide else self.sum(values[:, 0])[:, None]
        if values is not None and self.size == 1:
            return np.array([values.sum()], dtype=np.float64)
        sums = np.zeros(self.size)
        np.add.at(sums, self.codes, 1.0 if values is None else np.asarray(values, np.float64))
        return sums

    def least(self, values: Floats) -> Floats:
        """By group, the least value; infinity for an empty one."""
        least = np.full(self.size, np.inf)
        np.minimum.at(least, self.codes, values)
        return least

    @cached_property
    def indicator(self) -> sparse.csc_array:
        rows = len(self.codes)
        return sparse.csc_array((np.ones(rows), self.codes, np.arange(rows + 1)), (self.size, rows))

    def table(self, other: "Groups", values: Floats) -> Floats | sparse.coo_array:
        """Sum values by this partition (down) and another (across)."""
        shape = self.size, other.size
        if self.size * other.size <= 4 * len(values):
            pairs = self.codes * other.size
            pairs += other.codes
            return Groups(pairs, self.size * other.size).sum(values).reshape(shape)
        return sparse.coo_array((values, (self.codes, other.codes)), shape)

    def take(self, rows: Integers | Mask | slice) -> "Groups":
        """The same groups over some of the rows."""
        return Groups(self.codes[rows], self.size, self.labels, self.keys)

    def cross(self, *others: "Groups") -> "Groups":
        """The combinations that occur, in sorted order."""
        if not others:
            return self
        parts = [self, *others]
        while len(parts) > 1:
            # Combine as many as fit a table, since renumbering is the costly part.
            batch: list[Groups] = []
            room = 1
            while parts and (len(batch) < 2 or room * parts[0].size <= len(self.codes)):
                room *= parts[0].size
                batch.append(parts.pop(0))
            parts.insert(0, _combine(batch, room))
        return parts[0]


def _combine(parts: list[Groups], room: int) -> Groups:
    combined = parts[0].codes * parts[1].size
    combined += parts[1].codes
    for part in parts[2:]:
        combined *= part.size
        combined += part.codes
    codes, present = renumber(combined, room)
    positions = np.unravel_index(present, [part.size for part in parts])
    labels = {name: part.labels[name] for part in parts for name in part.labels}
    keys = {
        name: part.keys[name][position]
        for part, position in zip(parts, positions, strict=True)
        for name in part.keys
    }
    return Groups(codes, len(present), labels, keys)


def renumber(values: Integers, room: int) -> tuple[Integers, Integers]:
    """Number the distinct values, all in range(room), from 0. Return the codes and the values."""
    if room > 8 * len(values):
        codes, present = pd.factorize(values, sort=True)
        return codes, present
    seen = np.zeros(room, dtype=bool)
    seen[values[: 20 * room]] = True  # Most often these already show every value.
    if not seen.all():
        seen[values] = True
    present = np.flatnonzero(seen)
    if len(present) == room:
        return values, present
    return (np.cumsum(seen) - 1).take(values), present


def counted_median(values: Floats, count: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=count, method="inverted_cdf"))


def divide(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """Divide, with a stated value where the divisor is zero."""
    result = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=result, where=bottom != 0)
