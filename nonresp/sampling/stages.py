"""One stage of sampling, and its share of the design's variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nonresp.errors import DesignWarning, InputError
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide, renumber


@dataclass(frozen=True, eq=False)
class Stage:
    """Units drawn at random within parents: strata at first, then the clusters of the last stage.

    The stage's variance of a sum is that of sampling with replacement, times `share`.
    """

    clusters: Groups | None
    """Each row's unit; None where the rows are the units."""
    strata: Groups
    """Each unit's parent."""
    count: Floats
    """How many identical units each one stands for."""
    fpc: Floats
    """By unit: one minus this stage's sampling fraction, times the earlier fractions."""
    unequal_probabilities: bool = False
    """Whether the units of a parent had different chances, which calls for Deville's formula."""

    @classmethod
    def of(cls, clusters: Groups | None, parents: Groups, count: Floats, share: Floats) -> "Stage":
        """Build a stage from arrays by row."""
        if clusters is not None:
            parents, share = parents.take(clusters.example_row), share[clusters.example_row]
            count = np.ones(clusters.size)
        return cls(clusters, parents, count, share)

    def by_chance(self) -> "Stage":
        """For shares that differ within parents. Units taken with certainty are set apart."""
        certain = Groups((self.fpc == 0).astype(np.intp), 2)
        return replace(self, strata=self.strata.cross(certain), unequal_probabilities=True)

    def without_lone(self, lonely: str) -> "Stage":
        """With the remedy that the design chose for a parent of one unit."""
        stage, parents = self, self.strata
        if not stage.lone.any():
            return stage
        lone = parents.sum(stage.lone) > 0
        unit = "cluster" if self.clusters else "unit"
        problem = f"Only one {unit} was sampled in {parents.where(lone)}"
        if parents.size == 1:
            raise InputError(f"{problem}, so there is no variance to estimate. Check the design.")
        if lonely == "stop":
            raise InputError(
                f"{problem}, which leaves no way to estimate the variance there. In the design, "
                "set lonely to 'centre' or 'merge', or give a population of 1 where the unit was "
                "taken with certainty."
            )
        if lonely == "merge":
            stage, remedy = stage._merged(lone), "merged with others"
        else:
            remedy = "compared with the mean of all units"
        DesignWarning.warn(
            f"{problem}. For the variance it was {remedy}, which tends to overstate it. Next time,"
            " draw at least two units there."
        )
        return stage

    def _merged(self, lone: Mask) -> "Stage":
        """Pool the lone parents. A single one joins its nearest neighbour in label order."""
        target = np.arange(self.strata.size)
        first = lone.argmax()
        others = np.flatnonzero(~lone & (self.strata.sum(self.fpc) > 0))
        if lone.sum() > 1:
            target[lone] = first
        elif len(others):
            target[first] = others[np.abs(others - first).argmin()]
        codes, present = renumber(target[self.strata.codes], self.strata.size)
        return replace(self, strata=Groups(codes, len(present)))

    def among(self, rows: Integers, size: int) -> "Stage":
        """This stage of some rows, as one of `size` rows, of which the others add no variance."""

        def placed(values: Any, other: float) -> Any:
            whole = np.full(size, other, dtype=values.dtype)
            whole[rows] = values
            return whole

        widen = placed if self.clusters is None else np.append
        parents = Groups(widen(self.strata.codes, self.strata.size), self.strata.size + 1)
        clusters = self.clusters and Groups(
            placed(self.clusters.codes, self.clusters.size), self.clusters.size + 1
        )
        return Stage(
            clusters, parents, widen(self.count, 0), widen(self.fpc, 0), self.unequal_probabilities
        )

    def scaled(self, by_row: Floats) -> "Stage":
        factor = divide(self.clusters.sum(by_row), self.clusters.sum()) if self.clusters else by_row
        return replace(self, fpc=self.fpc * factor)

    @cached_property
    def units(self) -> Groups:
        """Each row's unit."""
        return self.clusters or Groups.each(len(self.count))

    @cached_property
    def sample_size(self) -> Floats:
        """By parent, the number of units."""
        return self.strata.sum(self.count)

    @cached_property
    def lone(self) -> Mask:
        """By unit, whether it needs a sibling for its variance and has none."""
        return (self.sample_size == 1)[self.strata.codes] & (self.fpc > 0)

    @cached_property
    def centre_weight(self) -> Floats:
        """By unit, its weight in its parent's centre, with a mean of 1."""
        if not self.unequal_probabilities:
            return np.ones(len(self.fpc))
        mean = divide(self.strata.sum(self.count * self.fpc), self.sample_size)
        return divide(self.fpc, mean[self.strata.codes], otherwise=1.0)

    @cached_property
    def coefficient(self) -> Floats:
        """By unit, what multiplies the square of its distance from its centre."""
        size = self.sample_size
        if self.unequal_probabilities:
            effective = divide(size**2, self.strata.sum(self.count * self.centre_weight**2))
            size = np.where(size > 1, effective, size)
        correction = divide(size, size - 1, otherwise=1.0)
        return divide(self.fpc * correction[self.strata.codes], self.count)

    def centres(self, parent_sums: Floats) -> Floats:
        """By parent, the mean for one unit. A lone unit has the mean of all."""
        overall = parent_sums.sum(axis=0) / self.sample_size.sum()
        return np.where(
            self.sample_size[:, None] > 1, divide(parent_sums, self.sample_size[:, None]), overall
        )

    def deviations(self, unit_sums: Floats) -> Floats:
        """Units by statistics, scaled so that the columns' cross products are covariances."""
        centres = self.centres(self.strata.sum(unit_sums * self.centre_weight[:, None]))[
            self.strata.codes
        ]
        return (unit_sums - self.count[:, None] * centres) * np.sqrt(self.coefficient)[:, None]
