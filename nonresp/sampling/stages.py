"""One stage of sampling, and its term of the design's variance.

    V_design = Σ_stages Σ_j k_j n / (n − 1) (t_j − t̄)²

Here t_j is the weighted sum over the stage's unit j, and t̄ is the mean of t_j over the n units of
its stratum. The correction k_j is one minus the stage's sampling fraction, times the fractions of
the earlier stages. This is the usual variance of a total in multistage sampling. For unequal
probabilities without replacement, a stratum's term is Deville's (1999)

    Σ k_j (t_j − Σ b_l t_l)² / (1 − Σ b_j²),    b_j = k_j / Σ k_l.

See docs/variance.md, "The design's variance" and "Unequal probabilities without replacement".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nonresp.errors import DesignWarning, InputError
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide, renumber


@dataclass(frozen=True, eq=False)
class Stage:
    """Units drawn at random within strata. A unit is a cluster, or else a row.

    After the first stage, the "strata" are the clusters that the stage before drew.
    """

    clusters: Groups | None
    """The unit of each row, or None where the rows themselves are the units."""
    strata: Groups
    """The stratum of each unit."""
    count: Floats
    """How many identical units each entry stands for, of shape (units,). It is 1 for a cluster."""
    fpc: Floats
    """The correction k_j, of shape (units,): 1 less this stage's fraction, times earlier ones."""
    unequal_probabilities: bool = False
    """Whether the units of a stratum had different chances, which calls for Deville's formula."""

    @classmethod
    def of(cls, clusters: Groups | None, strata: Groups, count: Floats, fpc: Floats) -> "Stage":
        """Build a stage from groups and arrays that have an entry for each row, not each unit."""
        if clusters is not None:
            strata, fpc = strata.take(clusters.example_row), fpc[clusters.example_row]
            count = np.ones(clusters.size)
        return cls(clusters, strata, count, fpc)

    def with_unequal_probabilities(self) -> "Stage":
        """Return the stage set to use Deville's formula, for k_j that differ within strata.

        The units taken with certainty (k_j = 0) get strata of their own, so that they do not count
        in n. See docs/variance.md, "Unequal probabilities without replacement".
        """
        certain = Groups((self.fpc == 0).astype(np.intp), 2)
        return replace(self, strata=self.strata.cross(certain), unequal_probabilities=True)

    def with_lonely_remedy(self, lonely: str) -> "Stage":
        """Return the stage after applying the design's `lonely` option to strata with n = 1.

        "stop" raises an error, and "merge" pools such strata. "centre" changes nothing here, since
        `centres` compares a lone unit with the mean of all units. See docs/designs.md, "Strata
        with one unit".
        """
        if not self.lone.any():
            return self
        lone_strata = self.strata.sum(self.lone) > 0
        unit = "cluster" if self.clusters else "unit"
        problem = f"Only one {unit} was sampled in {self.strata.where(lone_strata)}"
        if self.strata.size == 1:
            raise InputError(f"{problem}, so there is no variance to estimate. Check the design.")
        if lonely == "stop":
            raise InputError(
                f"{problem}, which leaves no way to estimate the variance there. In the design, "
                "set lonely to 'centre' or 'merge', or give a population of 1 where the unit was "
                "taken with certainty."
            )
        if lonely == "merge":
            stage, remedy = self._merged(lone_strata), "merged with others"
        else:
            stage, remedy = self, "compared with the mean of all units"
        DesignWarning.warn(
            f"{problem}. For the variance it was {remedy}, which tends to overstate it. Next time,"
            " draw at least two units there."
        )
        return stage

    def _merged(self, lone_strata: Mask) -> "Stage":
        """Return the stage with the strata that `lone_strata`, of shape (strata,), marks pooled.

        If only one is marked, it joins the nearest stratum in label order that adds variance.
        """
        merged_into = np.arange(self.strata.size)
        first_lone = lone_strata.argmax()
        hosts = np.flatnonzero(~lone_strata & (self.strata.sum(self.fpc) > 0))
        if lone_strata.sum() > 1:
            merged_into[lone_strata] = first_lone
        elif len(hosts):
            merged_into[first_lone] = hosts[np.abs(hosts - first_lone).argmin()]
        codes, remaining = renumber(merged_into[self.strata.codes], self.strata.size)
        return replace(self, strata=Groups(codes, len(remaining)))

    def within_whole_sample(self, rows: Integers, all_rows: int) -> "Stage":
        """Return a subsample's stage as a stage of the whole sample, which has `all_rows` rows.

        `rows` holds the subsample's positions in the whole sample. The other rows go into one
        extra stratum with k_j = 0, and so add no variance.
        """

        def spread_over_rows(values: Any, filler: float) -> Any:
            whole = np.full(all_rows, filler, dtype=values.dtype)
            whole[rows] = values
            return whole

        # Each of the other rows is a unit; or, in a stage of clusters, they form one more cluster.
        extend = spread_over_rows if self.clusters is None else np.append
        strata = Groups(extend(self.strata.codes, self.strata.size), self.strata.size + 1)
        clusters = self.clusters and Groups(
            spread_over_rows(self.clusters.codes, self.clusters.size), self.clusters.size + 1
        )
        count, fpc = extend(self.count, 0), extend(self.fpc, 0)
        return Stage(clusters, strata, count, fpc, self.unequal_probabilities)

    def scaled(self, by_row: Floats) -> "Stage":
        """Return the stage with k_j multiplied by the mean of `by_row`, (rows,), over unit j."""
        factor = divide(self.clusters.sum(by_row), self.clusters.sum()) if self.clusters else by_row
        return replace(self, fpc=self.fpc * factor)

    @cached_property
    def units(self) -> Groups:
        """The unit j of each row: its cluster, or else the row itself."""
        return self.clusters or Groups.singletons(len(self.count))

    @cached_property
    def sample_size(self) -> Floats:
        """The number n of sampled units, of shape (strata,)."""
        return self.strata.sum(self.count)

    @cached_property
    def lone(self) -> Mask:
        """Whether a unit is alone in its stratum, yet was left to chance, of shape (units,)."""
        return (self.sample_size == 1)[self.strata.codes] & (self.fpc > 0)

    @cached_property
    def centre_weight(self) -> Floats:
        """Each unit's weight in its stratum's centre, of shape (units,), with a mean of 1.

        It is 1, or else Deville's n b_j (docs/variance.md, "Unequal probabilities without
        replacement").
        """
        if not self.unequal_probabilities:
            return np.ones(len(self.fpc))
        mean_fpc = divide(self.strata.sum(self.count * self.fpc), self.sample_size)
        return divide(self.fpc, mean_fpc[self.strata.codes], otherwise=1.0)

    @cached_property
    def coefficient(self) -> Floats:
        """The multiplier k_j n / (n − 1) of (t_j − t̄)² in V_design, of shape (units,).

        Deville's formula has k_j / (1 − Σ b_j²) instead, and a lone unit has just k_j. The result
        is divided by `count`, since an entry's deviation is that of all its identical units
        together. See docs/variance.md, "The design's variance".
        """
        size = self.sample_size
        if self.unequal_probabilities:
            # With 1 / Σ b_j² in place of n, n / (n − 1) becomes 1 / (1 − Σ b_j²).
            effective_size = divide(size**2, self.strata.sum(self.count * self.centre_weight**2))
            size = np.where(size > 1, effective_size, size)
        correction = divide(size, size - 1, otherwise=1.0)
        return divide(self.fpc * correction[self.strata.codes], self.count)

    def centres(self, stratum_sums: Floats) -> Floats:
        """Return t̄ of V_design, each stratum's mean for one unit, of shape (strata, statistics).

        `stratum_sums`, of the same shape, sums t_j times `centre_weight`. A stratum with one unit
        gets the mean of all the stage's units. See docs/variance.md, "The design's variance".
        """
        size = self.sample_size[:, None]
        overall_mean = stratum_sums.sum(axis=0) / self.sample_size.sum()
        return np.where(size > 1, divide(stratum_sums, size), overall_mean)

    def deviations(self, unit_sums: Floats) -> Floats:
        """Return √(k_j n / (n − 1)) (t_j − t̄), whose squares sum to the stage's term of V_design.

        `unit_sums` holds t_j. Both it and the result have the shape (units, statistics), and the
        cross product of two columns of the result is a covariance. See docs/variance.md, "The
        design's variance".
        """
        stratum_sums = self.strata.sum(unit_sums * self.centre_weight[:, None])
        centres = self.centres(stratum_sums)[self.strata.codes]
        return (unit_sums - self.count[:, None] * centres) * np.sqrt(self.coefficient)[:, None]
