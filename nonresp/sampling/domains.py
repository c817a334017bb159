"""Domains: the groups that estimates describe. Every row of the sample stays in the design."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Groups, Mask


@dataclass(frozen=True, eq=False)
class Domains(Groups):
    """A partition of all the sample's rows into the domains of an estimate.

    A subpopulation or a skip pattern can put some rows outside the population that the estimate
    describes. The variance still needs those rows, so they form one extra group, the last. That
    group counts in `size`, and its label is a placeholder.
    """

    inside: Callable[[Columns], Mask] | None = None
    """A function from the columns to a mask of the rows in the population, or None for all rows.

    It is a function because a replicate may impute other values in the columns that it reads.
    """
    deciding: tuple[str, ...] = ()
    """The names of the columns that decide whether a row is in the population."""

    @property
    def in_population(self) -> Mask:
        """Whether each group is part of the population, with the shape (groups,)."""
        return np.arange(self.size) < self.size - bool(self.inside)

    @property
    def population(self) -> Mask:
        """Whether each row is in the population, with the shape (rows,)."""
        return self.in_population[self.codes]

    @property
    def columns(self) -> list[str]:
        """The names of all the columns on which a row's domain depends."""
        return [*self.labels, *self.deciding]

    @cached_property
    def cache_key(self) -> Hashable:
        """A cache key that is equal for equal domains, even if they were formed separately."""
        return (*self.columns, hash(self.codes.tobytes()) if self.size > 1 else 0)

    def relabelled(self, columns: Columns) -> Groups:
        """Sort the rows into these domains again, by their values in `columns`.

        The domains keep their numbers. The result has one more group, numbered `size`, for rows
        whose combination of labels is not among the domains.
        """
        new_groups = columns.groups(list(self.labels))
        domain_of_level = {
            self.levels[domain]: domain for domain in np.flatnonzero(self.in_population)
        }
        domain_of_group = [domain_of_level.get(level, self.size) for level in new_groups.levels]
        codes = np.array(domain_of_group)[new_groups.codes]
        if self.inside:
            codes = np.where(self.inside(columns), codes, self.size - 1)
        return Groups(codes, self.size + 1)
