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
"""The label of an empty cell. Where a column has it, it is the last of the column's labels."""


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of rows into groups, which are numbered from 0 to `size - 1`.

    The "rows" need not be the sample's: a `Groups` can also sort clusters or cells into strata.

    For example, rows that hold (east, bow), (west, gun) and (east, bow) in the columns area and
    weapon have `codes` [0, 1, 0] and `size` 2. Then `labels["area"]` is ["east", "west"], and
    `keys["area"]` is [0, 1].
    """

    codes: Integers
    """Each row's group, with the shape (rows,)."""
    size: int
    """The number of groups, of which some may have no rows."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The distinct labels of each column that defines the groups. Empty for unnamed groups."""
    keys: dict[str, Integers] = field(default_factory=dict)
    """For each column, every group's position in that column's `labels`: shape (groups,)."""

    @classmethod
    def whole(cls, rows: int) -> "Groups":
        """Return one group that holds all of this number of rows."""
        return cls(np.zeros(rows, dtype=np.intp), 1)

    @classmethod
    def singletons(cls, rows: int) -> "Groups":
        """Return a group for each of this number of rows."""
        return cls(np.arange(rows), rows)

    @classmethod
    def distinct(cls, values: Floats) -> "Groups":
        """Return a group for each distinct value, in order of first appearance."""
        codes, distinct_values = pd.factorize(values)
        return cls(codes, len(distinct_values))

    @classmethod
    def labelled(cls, column: str, codes: Integers, labels: list[str]) -> "Groups":
        """Return a group for each of one column's labels. `codes` holds positions in `labels`."""
        return cls(codes, len(labels), {column: labels}, {column: np.arange(len(labels))})

    @cached_property
    def levels(self) -> list[tuple[str, ...]]:
        """For each group, a tuple of its label in each column."""
        columns = [[self.labels[name][key] for key in self.keys[name]] for name in self.labels]
        return list(zip(*columns, strict=True)) if columns else [()] * self.size

    @property
    def title(self) -> str:
        """The names of the columns that define the groups, as in "area / weapon"."""
        return " / ".join(self.labels)

    @cached_property
    def names(self) -> list[str]:
        """Each group's labels as one string, as in "east / bow"."""
        return [" / ".join(level) for level in self.levels]

    @cached_property
    def example_row(self) -> Integers:
        """The position of one row of each group, with the shape (groups,).

        Use it to look up a value that a group's rows share. An empty group gets row 0.
        """
        rows = np.zeros(self.size, dtype=np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows

    def where(self, chosen: Mask) -> str:
        """Return a phrase for messages that names the groups in `chosen`, a mask of groups."""
        if not self.labels:
            return "the sample"
        names = quoted(self.names[group] for group in np.flatnonzero(chosen))
        return f"{names} of {quoted([self.title])}"

    def blank(self, column: str | None = None) -> Mask:
        """Return a mask of the groups that are blank in `column`, or by default in any column."""
        unlabelled = np.zeros(self.size, dtype=bool)
        for name in self.labels if column is None else [column]:
            if self.labels[name][-1] == BLANK:
                unlabelled |= self.keys[name] == len(self.labels[name]) - 1
        return unlabelled

    def rows(self, chosen: Mask) -> Mask:
        """Turn `chosen`, a mask of shape (groups,), into a mask of shape (rows,)."""
        return chosen.take(self.codes) if chosen.any() else np.zeros(len(self.codes), dtype=bool)

    def sum(self, values: Floats | Mask | None = None) -> Floats:
        """Sum values within groups, or count each group's rows if there are no values.

        Values of shape (rows,) give (groups,), and values of shape (rows, k) give (groups, k).
        """
        if values is not None and values.ndim == 2:
            wide = values.shape[1] != 1
            return np.asarray(self.indicator @ values) if wide else self.sum(values[:, 0])[:, None]
        if values is not None and self.size == 1:
            return np.array([values.sum()], dtype=np.float64)
        sums = np.zeros(self.size)
        np.add.at(sums, self.codes, 1.0 if values is None else np.asarray(values, np.float64))
        return sums

    def minimum(self, values: Floats) -> Floats:
        """Return each group's minimum of `values` (rows,), or infinity for an empty group."""
        least = np.full(self.size, np.inf)
        np.minimum.at(least, self.codes, values)
        return least

    @cached_property
    def indicator(self) -> sparse.csc_array:
        """The sparse matrix of shape (groups, rows) that is 1 where the row is in the group."""
        rows = len(self.codes)
        return sparse.csc_array((np.ones(rows), self.codes, np.arange(rows + 1)), (self.size, rows))

    def table(self, other: "Groups", values: Floats) -> Floats | sparse.coo_array:
        """Sum `values` (rows,) into a two-way table of shape (self.size, other.size).

        The table is sparse if it would have more than four cells for each row.
        """
        shape = self.size, other.size
        if self.size * other.size <= 4 * len(values):
            pairs = self.codes * other.size
            pairs += other.codes
            return Groups(pairs, self.size * other.size).sum(values).reshape(shape)
        return sparse.coo_array((values, (self.codes, other.codes)), shape)

    def take(self, rows: Integers | Mask | slice) -> "Groups":
        """Return the partition of only these rows. Groups keep their numbers, even if empty."""
        return Groups(self.codes[rows], self.size, self.labels, self.keys)

    def cross(self, *others: "Groups") -> "Groups":
        """Return a group for each combination of these partitions that occurs, in sorted order."""
        if not others:
            return self
        partitions = [self, *others]
        while len(partitions) > 1:
            # Renumbering is the costly part, so cross as many partitions at once as possible: at
            # least two, and more while the possible combinations do not outnumber the rows.
            batch: list[Groups] = []
            combinations = 1
            while partitions and (
                len(batch) < 2 or combinations * partitions[0].size <= len(self.codes)
            ):
                combinations *= partitions[0].size
                batch.append(partitions.pop(0))
            partitions.insert(0, _combine(batch, combinations))
        return partitions[0]


def _combine(partitions: list[Groups], combinations: int) -> Groups:
    """Cross the partitions in one pass. `combinations` is the product of their sizes."""
    combined = partitions[0].codes * partitions[1].size
    combined += partitions[1].codes
    for partition in partitions[2:]:
        combined *= partition.size
        combined += partition.codes
    codes, present = renumber(combined, combinations)
    positions = np.unravel_index(present, [partition.size for partition in partitions])
    labels = {name: partition.labels[name] for partition in partitions for name in partition.labels}
    keys = {
        name: partition.keys[name][position]
        for partition, position in zip(partitions, positions, strict=True)
        for name in partition.keys
    }
    return Groups(codes, len(present), labels, keys)


def renumber(values: Integers, limit: int) -> tuple[Integers, Integers]:
    """Number the distinct values from 0, in rising order. All must lie in `range(limit)`.

    Return each value's new number, in the shape of `values`, and the sorted distinct values.
    """
    if limit > 8 * len(values):
        codes, present = pd.factorize(values, sort=True)
        return codes, present
    seen = np.zeros(limit, dtype=bool)
    seen[values[: 20 * limit]] = True  # The first rows usually show every possible value.
    if not seen.all():
        seen[values] = True
    present = np.flatnonzero(seen)
    if len(present) == limit:
        return values, present
    return (np.cumsum(seen) - 1).take(values), present


def counted_median(values: Floats, count: Floats) -> float:
    """Return the median of `values`, each repeated `count` times. Of two, take the lower."""
    return float(np.quantile(values, 0.5, weights=count, method="inverted_cdf"))


def divide(numerator: Floats, denominator: Floats, otherwise: float = 0.0) -> Floats:
    """Divide with broadcasting, and give `otherwise` wherever the denominator is zero."""
    result = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    return np.divide(numerator, denominator, out=result, where=denominator != 0)
