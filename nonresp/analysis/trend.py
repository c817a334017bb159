"""The change in each estimate between the runs of one analysis, and its slope over time.

Let run a have the estimate θ_a, with standard error s_a and ν_a degrees of freedom. A change and a
slope are both linear combinations of the runs' estimates:

    L = Σ_a c_a θ_a
    Var(L) = Σ_a Σ_b c_a c_b R_ab s_a s_b
    ν = (Σ_a c_a² s_a²)² / Σ_a (c_a⁴ s_a⁴ / ν_a)

For a change, c is -1 for the earlier run, 1 for the later, and 0 for the rest. For the slope of the
least-squares line against the times t, c_a = (t_a - mean t) / Σ_b (t_b - mean t)².

The correlations R come from `Revisits`. Under multiple imputation, R_ab between different runs is
multiplied by √((1 - λ_a) (1 - λ_b)), where λ is the fraction of missing information.

The degrees of freedom ν are those of Satterthwaite (1946) and Welch (1947). Where the runs covary,
ν is at most the largest ν_a.

The limits come from the arms of the runs' own intervals, by `combined_arms`. A run with no standard
error counts as independent of the others there. So do all the runs if two have a correlation of 1,
or if Var(L) is 0. A Var(L) of 0 gives no standard error, unless every run's figure is exact.

If the analysis asks for symmetric intervals, and Var(L) is positive, the limits are
L ± t_ν √Var(L), for the quantile t_ν of Student's t.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nonresp.analysis.absent_levels import AbsentLevels
from nonresp.analysis.revisits import Revisits, row_key
from nonresp.analysis.series import Series
from nonresp.analysis.times import Times, times_of
from nonresp.estimation.estimates import LABELS
from nonresp.estimation.variance import intervals
from nonresp.estimation.variance.combination import combined_arms
from nonresp.estimation.variance.spatial import StevensOlsen
from nonresp.sampling.groups import Floats, Mask, divide

KEYS = LABELS[:-1]
"""The columns that identify a row of estimates: every label but `weighting`."""
FEWEST_FOR_A_SLOPE = 3
ROUNDING = 1e-12
"""A sum this small, relative to its terms, is arithmetic noise around 0."""


def row_keys(table: pd.DataFrame) -> list[str]:
    return list(map(row_key, table[KEYS].to_numpy()))


def _without_noise(values: Floats, noise: Floats) -> Floats:
    """Return 0 for each value within `noise` of it, so that arithmetic cannot decide a sign."""
    return np.where(np.abs(values) <= noise, 0, values)


@dataclass(frozen=True, eq=False)
class Trend:
    """The changes and slopes of the adjusted estimates, over the runs of a series."""

    series: Series
    revisits: Revisits
    estimates: Mapping[str, pd.DataFrame]
    """Each run's table of estimates, in order, keyed by the parameter's value."""

    def check(self) -> None:
        """Warn if the runs' units or their outcomes' levels may have been matched wrongly."""
        self.revisits.check()
        AbsentLevels(self.revisits.runs, self.estimates).warn_if_renamed()

    @cached_property
    def with_every_level(self) -> dict[str, pd.DataFrame]:
        """Each run's estimates, with rows of 0 for an outcome's levels that only others have."""
        return AbsentLevels(self.revisits.runs, self.estimates).completed()

    @cached_property
    def _times(self) -> Times | None:
        return times_of(list(self.estimates))

    def times(self, values: Sequence[str]) -> Floats | None:
        """Return the times of these runs in `time_unit`s, or None if the runs are not times."""
        positions = [list(self.estimates).index(value) for value in values]
        return self._times.values[positions] if self._times else None

    @property
    def time_unit(self) -> str:
        """The span of time that a slope is for, such as "month"."""
        return (self._times and self._times.unit) or self.series.name

    @cached_property
    def _adjusted(self) -> list[pd.DataFrame]:
        """Each run's adjusted estimates, indexed by `row_key`."""
        tables = [table[table.weighting == "adjusted"] for table in self.with_every_level.values()]
        keyed = [table.set_axis(row_keys(table)) for table in tables]
        return [table[~table.index.duplicated()] for table in keyed]

    @cached_property
    def _labels(self) -> pd.DataFrame:
        """The labels of every row that any run has, spelt as in the latest run that has the row."""
        labels = pd.concat([table[KEYS] for table in self._adjusted[::-1]])
        return labels[~labels.index.duplicated()]

    @cached_property
    def _figures(self) -> dict[str, Floats]:
        """Each column of the runs' figures, as an array of shape (rows, runs); NaN where absent."""
        names = ["estimate", "se", "lower", "upper", "df", "fmi"]
        tables = [table.reindex(self._labels.index, columns=names) for table in self._adjusted]
        figures = np.array([table.to_numpy(float) for table in tables])
        return dict(zip(names, figures.transpose(2, 1, 0), strict=True))

    @cached_property
    def _correlations(self) -> Floats:
        """The correlations R between the runs' estimates, with shape (rows, runs, runs)."""
        within_imputation = self.revisits.correlations(list(self._labels.index))
        # The variance between imputations is independent from run to run, so it dilutes R.
        dilution = np.sqrt(1 - np.nan_to_num(self._figures["fmi"]))
        diluted = within_imputation * dilution[:, :, None] * dilution[:, None, :]
        same_run = np.eye(len(self.estimates), dtype=bool)
        return np.where(same_run, 1, diluted)

    def _linear_combination(self, column_name: str, coefficients: Floats) -> pd.DataFrame:
        """Return L for every row, under `column_name`, with its `se`, `lower`, `upper` and `df`.

        `coefficients` holds c, with shape (rows, runs).
        """
        figures = self._figures
        used = coefficients != 0  # A run that is not used may hold NaN.
        terms = np.where(used, coefficients * figures["estimate"], 0)
        noise = ROUNDING * np.abs(terms).sum(axis=1)
        estimate = _without_noise(terms.sum(axis=1), noise)
        se, df = self._standard_error(coefficients)

        run_arms = np.array(
            [figures["estimate"] - figures["lower"], figures["upper"] - figures["estimate"]]
        )
        # Limits that coincide, as among tied values, are no interval unless the figure is exact.
        run_arms[:, (figures["lower"] == figures["upper"]) & (figures["se"] != 0)] = np.nan
        correlations = self._credible_correlations(used, se)
        below, above = combined_arms(coefficients, run_arms, correlations)
        limits = np.array([estimate - below, estimate + above])
        if self.is_symmetric:
            symmetric = intervals.symmetric(estimate, se, df, self.revisits.options.confidence)
            limits = np.where(se > 0, symmetric, limits)
        lower, upper = _without_noise(limits, noise)
        se = np.where((se == 0) & (lower != upper), np.nan, se)
        return self._labels.assign(
            **{column_name: estimate}, se=se, lower=lower, upper=upper, df=df
        )

    @property
    def is_symmetric(self) -> bool:
        """Whether the analysis asks for symmetric limits, by its `interval` or its `variance`."""
        options = self.revisits.options
        return options.interval == "symmetric" or isinstance(options.variance, StevensOlsen)

    def _standard_error(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return √Var(L) and ν, each of shape (rows,). They are NaN if any run's error is."""
        used = coefficients != 0
        scaled_se = np.where(used, coefficients * self._figures["se"], 0)
        variance = np.einsum("ra,rab,rb->r", scaled_se, self._correlations, scaled_se)
        variance_if_independent = (scaled_se**2).sum(axis=1)
        se = np.sqrt(np.where(variance <= ROUNDING * variance_if_independent, 0, variance))

        run_df = np.where(used, self._figures["df"], 1)
        df = divide(variance_if_independent**2, (scaled_se**4 / run_df).sum(axis=1), np.inf)
        # Units that are seen again add no degrees of freedom.
        independent = np.isclose(variance, variance_if_independent, atol=0)
        df = np.where(independent, df, np.minimum(df, run_df.max(axis=1)))
        return se, np.where(variance_if_independent > 0, df, np.nan)

    def _credible_correlations(self, used: Mask, se: Floats) -> Floats:
        """Return R for combining the arms, with 0 wherever the samples cannot show it.

        `used` marks the runs in each row's combination, and `se` is its standard error.
        """
        has_se = self._figures["se"] > 0
        same_run = np.eye(len(self.estimates), dtype=bool)
        pairs = used[:, :, None] & used[:, None, :] & ~same_run
        # That no unit in the sample changed does not show that none in the population did.
        is_perfect = (pairs & (np.abs(self._correlations) >= 1 - ROUNDING)).any(axis=(1, 2))
        cancels = is_perfect | (se == 0)
        credible = has_se[:, :, None] & has_se[:, None, :] & ~cancels[:, None, None]
        return np.where(credible, self._correlations, same_run)

    def change(self, end: int) -> pd.DataFrame:
        """Return the changes from the run at position `end - 1` to the run at position `end`.

        The table has the rows that both runs have, in the later run's order.
        """
        start = end - 1
        coefficients = np.zeros(self._figures["se"].shape)
        coefficients[:, [start, end]] = -1, 1
        earlier, later = self._adjusted[start], self._adjusted[end]
        keys = later.index.intersection(earlier.index, sort=False)
        figures = self._linear_combination("change", coefficients).loc[keys].drop(columns=KEYS)
        values = list(self.estimates)
        span = {"from": values[start], "to": values[end]}
        return later.loc[keys, KEYS].assign(**span).join(figures).reset_index(drop=True)

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The change in every estimate from each run to the next, in one table."""
        parts = [self.change(end) for end in range(1, len(self.estimates))]
        columns = [*KEYS, "from", "to", "change", "se", "lower", "upper", "df"]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)

    @cached_property
    def slopes(self) -> pd.DataFrame | None:
        """The least-squares slope of each row, over the runs in which the row has an estimate.

        It is None if there are too few runs, or if the runs' values are not times.
        """
        values = list(self.estimates)
        if len(values) < FEWEST_FOR_A_SLOPE or (times := self.times(values)) is None:
            return None
        has_estimate = np.isfinite(self._figures["estimate"])
        run_counts = has_estimate.sum(axis=1)
        mean_time = divide(has_estimate @ times, run_counts)
        centred_times = (times - mean_time[:, None]) * has_estimate
        coefficients = divide(centred_times, (centred_times**2).sum(axis=1, keepdims=True))
        table = self._linear_combination("slope", coefficients)
        first = np.where(has_estimate, times, np.inf).argmin(axis=1)
        last = np.where(has_estimate, times, -np.inf).argmax(axis=1)
        span = {"from": np.take(values, first), "to": np.take(values, last), "runs": run_counts}
        return table.assign(**span)[run_counts >= FEWEST_FOR_A_SLOPE].reset_index(drop=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The trend's output tables, keyed by file name."""
        tables = {"trend.csv": self.series.stacked(self.estimates), "changes.csv": self.changes}
        return tables if self.slopes is None else tables | {"slopes.csv": self.slopes}
