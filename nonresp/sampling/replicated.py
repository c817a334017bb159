"""Replicate weights that come with the data, in place of its strata and clusters."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from nonresp.errors import DesignWarning, InputError, plural, quoted
from nonresp.options import Count, Names, Options, Positive, Several
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers, Mask

FEWEST_REPLICATES_NOTICED = 10
"""The fewest numbered columns that may be taken for replicates. Fewer are often a panel's waves."""
_REPLICATE_PREFIX = re.compile(r"(rep|brr|jk|boot|bs).*w|(wt|wgt|weight).*(rep|brr|jk|boot)", re.I)
_PAIRED = "The replicate weights are those of a paired jackknife, with one replicate for a stratum"
FAINTEST_DIRECTION = 0.01
"""The share of the strongest direction's variance under which a direction is not counted.

Such faint directions come from adjustments to the weights, and not from the design.
"""
MOST_DIRECTIONS_COUNTED = 1000
"""The most directions worth counting. Beyond this, their number no longer changes an interval."""
DOUBLED = 1.4
"""The least factor that is taken for a paired jackknife's 2, or its 1.5, after adjustments."""


class ReplicateColumns(Options):
    """The replicate weights in the data.

    Parameters
    ----------
    prefix : str, optional
        The text with which the names of the replicate weights start, before the digits.
    columns : list of str, optional
        The names of the replicate weights, in place of `prefix`.
    method : {"sdr", "brr", "fay", "jk1", "jk2", "jkn", "bootstrap"}, optional
        How the replicates were made: by successive differences, balanced repeated replication,
        Fay's method, an unstratified, a paired or a stratified jackknife, or a bootstrap. It sets
        the scale.
    rho : float, optional
        Fay's coefficient: the share of its weight that a unit keeps when it is left out.
    scale : number or list of numbers, optional
        What multiplies a replicate's squared error: one for all, or one for each. It stands in for
        `method`, or replaces the scale of a jackknife or a bootstrap.
    df : int, optional
        The degrees of freedom. By default they are counted from the weights, in each domain.
    multipliers : bool
        Whether the columns hold factors on the weight, rather than weights.
    """

    prefix: str | None = None
    columns: Names = ()
    method: Literal["sdr", "brr", "fay", "jk1", "jk2", "jkn", "bootstrap"] | None = None
    rho: Annotated[float, Field(ge=0, lt=1)] | None = None
    scale: Several[Positive] = ()
    df: Count | None = None
    multipliers: bool = False

    def _check(self) -> None:
        if bool(self.prefix) == bool(self.columns):
            raise InputError("give either the prefix of the weights' names, or their columns.")
        if not (self.method or self.scale):
            raise InputError(
                "give the method (sdr, brr, fay, jk1, jk2, jkn or bootstrap) or the scale, from"
                " the survey's documentation."
            )
        if (self.method == "fay") != (self.rho is not None):
            raise InputError("method: fay needs rho, such as 0.5, and no other method takes it.")
        if self.scale and self.method in ("sdr", "brr", "fay"):
            raise InputError(f"{self.method} has a scale of its own. Give either method or scale.")

    def read(self, columns: Columns, weight_name: str, weight: Floats) -> "Replicated":
        """Read and check the replicate weights, as factors on `weight`, of shape (rows,)."""
        names = self._names(columns, columns.name(weight_name))
        factors = np.empty((len(columns), len(names)), order="F")
        for replicate, name in enumerate(names):
            factors[:, replicate] = columns.numbers(name)
            if blanks := np.isnan(factors[:, replicate]).sum():
                raise InputError(
                    f"Replicate weight '{name}' is blank in {plural(blanks, 'row')} with a weight."
                    " Fill those cells, with 0 where the replicate leaves the unit out."
                )
        if not self.multipliers:
            factors /= weight[:, None]
        _check_centre(factors, weight, weight_name)
        return Replicated(factors, self._scales(factors), self.df)

    def check_left_out(self, columns: Columns, weight_name: str, left_out: Mask) -> None:
        """Warn if a row that is `left_out` for its weight of 0 has a weight in some replicate."""
        if self.multipliers:
            return
        rows = Columns(columns.frame[left_out])
        names = self._names(columns, columns.name(weight_name))
        weighted = np.any([np.abs(rows.parsed(name)) > 0 for name in names], axis=0)
        if weighted.any():
            DesignWarning.warn(
                f"'{weight_name}' is 0 for {plural(weighted.sum(), 'respondent')} with replicate"
                " weights that are not 0. The standard errors leave those rows out. Check that the"
                " replicates go with that weight."
            )

    def _names(self, columns: Columns, weight_name: str) -> list[str]:
        """Return the names of the replicate weights' columns, in order."""
        names = list(map(columns.name, self.columns))
        if self.prefix:
            by_prefix = numbered(columns)
            by_number = by_prefix.get(self.prefix.casefold(), {})
            # Some files repeat the full weight as number 0.
            by_number = {
                number: name for number, name in by_number.items() if number and name != weight_name
            }
            if len(by_number) < 2 or max(by_number) - min(by_number) >= len(by_number):
                runs = [
                    f"{run[min(run)]} to {run[max(run)]}"
                    for run in by_prefix.values()
                    if len(run) > 1
                ]
                raise InputError(
                    f"replicates: expected columns named '{self.prefix}' and then 1, 2, 3 and so"
                    f" on, with no gap, but the numbered columns are {quoted(runs) or 'none'}."
                    " Correct prefix, or list the columns."
                )
            names = [by_number[number] for number in sorted(by_number)]
        if len(set(names) - {weight_name}) < max(len(names), 2):
            raise InputError("replicates: list two or more columns, each once, and not the weight.")
        return names

    def _scales(self, factors: Floats) -> Floats:
        """Return each replicate's scale, given `factors` of shape (rows, replicates)."""
        replicates = factors.shape[1]
        if len(self.scale) not in (0, 1, replicates):
            raise InputError(
                f"replicates: scale has {len(self.scale)} numbers for {replicates} replicates. Give"
                " one for all, or one for each."
            )
        if self.scale:
            if set(self.scale) == {0.5} and _is_paired(factors):
                DesignWarning.warn(
                    f"{_PAIRED}, so a scale of 0.5 makes the standard errors 29% too small. Set"
                    " method: jk2, with no scale."
                )
            return np.resize(self.scale, replicates)
        if self.method in ("jk1", "jkn") and _is_paired(factors):
            DesignWarning.warn(
                f"{_PAIRED}, so they were given its scale of 1, and not that of {self.method}. Set"
                " method: jk2."
            )
            return np.ones(replicates)
        if self.method == "jkn":
            return _stratum_scales(factors)
        method_scales = {
            "sdr": 4 / replicates,
            "jk1": 1 - 1 / replicates,
            "jk2": 1.0,
            "bootstrap": 1 / (replicates - 1),
        }
        scale = method_scales.get(str(self.method), 1 / (replicates * (1 - (self.rho or 0)) ** 2))
        if self.method == "jk2" and (factors == 0).any(axis=1).all():
            raise InputError(
                "replicates: jk2 leaves out only one unit of each pair, but these weights leave"
                " out every unit in some replicate. If each stratum has a replicate for each of its"
                " units, set method: jkn. Otherwise give the survey's own method or scale."
            )
        # Under the right scale, one unit's own total has a variance of about its square. Factors
        # that leave no unit out are often damped for a finite population.
        implied = scale * np.median(((factors[:: len(factors) // 10_000 + 1] - 1) ** 2).sum(axis=1))
        if not (0.2 if self.method in ("fay", "sdr") else 0.5) < implied < 1.8:
            DesignWarning.warn(
                f"The replicate weights vary {np.sqrt(implied):.2g} times as much as those of"
                f" {self.method} usually do, so the standard errors may be off by that factor."
                " Check the method against the survey's documentation. If it is right, give its"
                f" scale instead: {scale:.10g}."
            )
        return np.full(replicates, scale)


def _is_paired(factors: Floats) -> bool:
    """Return whether `factors`, of shape (rows, replicates), are those of a paired jackknife.

    Every jackknife leaves a unit out at most once. Only the paired one never leaves out the units
    whose weights it doubles.
    """
    times_left_out = (factors == 0).sum(axis=1)
    doubled = factors.max(axis=1) > DOUBLED
    if times_left_out.max() != 1 or not doubled.any():
        return False
    return bool(np.mean(times_left_out[doubled] == 0) > 0.9)


def _stratum_scales(factors: Floats) -> Floats:
    """Return each jkn replicate's (n - 1) / n, from the factor n / (n - 1) in its stratum."""
    raised = factors.max(axis=0)
    unadjusted = np.any([np.abs(factors - value) < 2e-3 for value in (0, 1, raised)], axis=0)
    left_out = factors == 0
    # The scale holds only if each unit of a stratum has a replicate that leaves it out.
    is_whole = (
        left_out.any(axis=0).all() and left_out.any(axis=1)[factors.max(axis=1) > 1.002].all()
    )
    if not (unadjusted.all() and (raised > 1).all() and is_whole):
        raise InputError(
            "replicates: jkn needs each replicate's (n - 1) / n, for the n units of its stratum,"
            " and these weights do not show it. Give scale: a list, or 0.5 if every stratum has 2"
            " replicates. If every stratum has 1, set method: jk2."
        )
    return 1 / raised


def _check_centre(factors: Floats, weight: Floats, weight_name: str) -> None:
    """Warn if the replicates do not average to the weight, and stop if they are far from it.

    Replicates of another weight would count their distance from this one as variance.
    """
    sums = weight @ factors / (weight @ factors.any(axis=1) or 1)
    if abs(sums.mean() - 1) > max(sums.std(), 0.02):
        problem = (
            f"The replicate weights sum to {sums.mean():.3g} times '{weight_name}' on average, so"
            " they do not seem to be replicates of it. Check that they go with that weight, in the"
            " same units. Set multipliers: true only if they are factors on it."
        )
        if not 0.5 < sums.mean() < 2:
            raise InputError(problem)
        DesignWarning.warn(problem)


@dataclass(frozen=True, eq=False)
class Replicated:
    """The replicate weights that came with the data."""

    multipliers: Floats
    """The factors on the weight, with the shape (rows, replicates)."""
    scales: Floats
    """The factor on each replicate's squared error, with the shape (replicates,)."""
    df: int | None
    """The degrees of freedom, if the design states them."""

    def covariance(self, cells: Groups, values: Floats, matrix: Floats) -> Floats:
        """Return the covariance, of shape (k, k), of k sums over the rows.

        Sum j adds up `values[i] * matrix[cell of row i, j]`. The weighted `values` have the shape
        (rows,), and `matrix` has the shape (cells, k).
        """
        deviations = (
            np.array([cells.sum(values * (factors - 1)) for factors in self.multipliers.T]) @ matrix
        )
        return np.asarray(deviations.T * self.scales @ deviations)

    @cached_property
    def overall_df(self) -> float:
        """The degrees of freedom of the whole sample, at least 1."""
        rows = len(self.multipliers)
        return max(float(self.degrees_of_freedom(np.arange(rows), Groups.whole(rows))[0]), 1)

    def degrees_of_freedom(self, rows: Integers, groups: Groups) -> Floats:
        """Return each group's degrees of freedom, with the shape (groups,).

        `rows` holds row positions, and `groups` partitions those rows. The count is of the
        independent directions in which the replicates vary a group's rows against each other. That
        is the group's primary units less its strata, which may be far fewer than the replicates. A
        stated `df` replaces every count but 0.
        """
        counts = np.full(groups.size, np.inf)
        ends = np.cumsum(groups.sum()).astype(np.intp)[:-1]
        for group, group_rows in enumerate(np.split(rows[np.argsort(groups.codes)], ends)):
            shifts = (self.multipliers[group_rows] - 1) * np.sqrt(self.scales)
            if min(shifts.shape) <= MOST_DIRECTIONS_COUNTED and (np.abs(shifts) > 1e-9).any():
                shifts -= (mean_shift := shifts.mean(axis=0))
                wide = shifts if len(group_rows) < len(mean_shift) else shifts.T
                eigenvalues = np.linalg.eigvalsh(wide @ wide.T)
                counts[group] = np.sum(
                    eigenvalues
                    > FAINTEST_DIRECTION
                    * max(eigenvalues[-1], len(group_rows) * mean_shift @ mean_shift)
                )
        stated = self.df or np.minimum(counts, len(self.scales) - 1)
        return np.where(counts == 0, 0.0, stated)


def numbered(columns: Columns) -> dict[str, dict[int, str]]:
    """Return the names of the columns that end in a number, by lower-case prefix and by number."""
    by_prefix: dict[str, dict[int, str]] = defaultdict(dict)
    for name in map(str, columns.frame.columns):
        if parts := re.fullmatch(r"(.*\D)(\d+)", name):
            by_prefix[parts[1].casefold()][int(parts[2])] = name
    return by_prefix


def warn_of_unnamed_replicates(columns: Columns, weight_name: str | None) -> None:
    """Warn of numbered columns that look like replicate weights, in a design that names none.

    Replicate weights show by their names, or by averaging to the weight, which survey items do not.
    """
    subset = Columns(columns.frame.iloc[:: len(columns) // 500 + 1])
    repeated = set(map(str, subset.frame.columns[subset.frame.columns.duplicated()]))
    for prefix, by_number in numbered(columns).items():
        if len(by_number) < FEWEST_REPLICATES_NOTICED or repeated & set(by_number.values()):
            continue
        table = np.column_stack([subset.parsed(name) for name in by_number.values()])
        weight = subset.parsed(weight_name) if weight_name else np.ones(len(subset))
        rows = np.isfinite(table).all(axis=1) & (weight > 0)
        table, weight = table[rows], weight[rows]
        if not np.ptp(table, axis=1).any():
            continue
        tolerance = 0.1 * weight + 2 * np.minimum(table.std(axis=1), weight) / np.sqrt(
            len(by_number)
        )
        centred = np.mean(np.abs(table.mean(axis=1) - weight) < tolerance) > 0.8
        are_codes = (
            np.isin(table, np.arange(-1, 11)).all() and prefix != str(weight_name).casefold()
        )
        if _REPLICATE_PREFIX.search(prefix) or (centred and weight_name and not are_codes):
            first, last = by_number[min(by_number)], by_number[max(by_number)]
            DesignWarning.warn(
                f"The columns '{first}' to '{last}' look like replicate weights, which the standard"
                " errors ignore. In the design, set replicates: {prefix:"
                f" {first[: len(prefix)]}, method: ...}}, with the survey's own method."
            )
