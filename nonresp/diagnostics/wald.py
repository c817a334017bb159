"""The design-based Wald test of an outcome against a covariate. See docs/diagnostics.md.

The outcome is regressed on the main effects of some covariates, with the base weights d_i. Let b be
the k coefficients of the covariate under test, V their linearized covariance, and V₀ the covariance
that independent outcomes of variance 1 would give them. In the manner of Rao and Scott (1984),

    F = b'V₀⁻¹b / (c · tr(V₀⁻¹V)).

V is never inverted, so a covariate may have more levels than the design has degrees of freedom. Nor
is V₀: the code rescales the covariate's columns to k contrasts x_i whose V₀ is the identity. With
the residuals e_i and the leverages h_i,

    b        = Σ d_i x_i y_i
    b'V₀⁻¹b  = Σ b², over the k contrasts
    V₀⁻¹V    = M, the design's covariance of the k sums Σ d_i x_i e_i
    q_i      = d_i² x_i'x_i, unit i's share of tr(V₀) = k.

The factor c tends to 1 in a large sample. It holds two corrections for a small one:

    c = (k / E) · (1 − λ + λ · T_pooled / T_separate).

    leverage  E is the approximate mean of tr(M) for independent outcomes of variance 1. It
              would be k, but residuals are smaller than errors.
    pooling   T_separate = Σ q_i e_i² is the trace that independent units would give, with each
              level's own variance. T_pooled is that trace with one variance for all the levels,
              and λ is the share that is pooled.

Both degrees of freedom follow Satterthwaite's (1946) rule. The two corrections, and the allowances
for them and for chance in the degrees of freedom, are ours: they rest on simulation, in
benchmarks/screening.py, and not on a published source.

Each Σ runs over units. A row of the data may stand for several identical units, so the code
multiplies by `count`, which is 0 for a row that has no answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from nonresp.diagnostics.covariance import covariance, with_replacement
from nonresp.diagnostics.effects import MainEffects
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage

FULL_POOLING_AT = 0.3
"""The relative variance of T_separate at which λ reaches 1. Simulation supports this choice."""
NEGLIGIBLE = 1e-9
"""The relative size below which a quantity is taken to be rounding error."""


class Wald(NamedTuple):
    """The result of the test, under its column names. Every field is NaN if there is no test."""

    p: float = np.nan
    wald_F: float = np.nan
    wald_df: float = np.nan
    wald_denominator_df: float = np.nan


class Model(NamedTuple):
    """The design of a weighted regression on main effects, of which the last is tested."""

    cells: Groups
    """Each row's combination of the covariates' levels."""
    basis: Floats
    """The model's columns, made orthonormal under the weights. Shape (cells, coefficients)."""
    contrasts: Floats
    """The contrasts x_i of the covariate under test, whose V₀ is the identity. Shape (cells, k)."""
    trace_share: Floats
    """q_i = d_i² x_i'x_i, for one unit of each row. Shape (rows,)."""
    residual_share: Floats
    """1 − h_i, for one unit of each row. Shape (rows,)."""

    @classmethod
    def of(cls, unit_weight: Floats, row_weight: Floats, factors: Sequence[Groups]) -> "Model":
        """Build the model from d_i and d_i times the row's count, each of shape (rows,).

        This method computes the Wald test's contrasts x_i, their shares q_i of the trace, and
        1 − h_i. `factors` holds the covariates' levels, with the one under test last. See
        docs/variance.md, "The Wald test".
        """
        cells = factors[0].cross(*factors[1:])
        effects = MainEffects.of(cells, cells.sum(row_weight), factors)
        basis = effects.indicators @ effects.transform
        tested_columns = basis[:, effects.reduced_rank :]
        null_covariance = tested_columns.T * cells.sum(row_weight * unit_weight) @ tested_columns
        contrasts = tested_columns @ np.linalg.inv(np.linalg.cholesky(null_covariance)).T
        trace_share = unit_weight**2 * np.einsum("ck,ck->c", contrasts, contrasts)[cells.codes]
        leverage = unit_weight * np.einsum("ck,ck->c", basis, basis)[cells.codes]
        return cls(cells, basis, contrasts, trace_share, 1 - leverage)

    @property
    def k(self) -> int:
        """The number of coefficients under test.

        The count is the Wald test's k. See docs/variance.md, "The Wald test".
        """
        return int(self.contrasts.shape[1])


class Pooling(NamedTuple):
    """The pooling correction, and what it does to the denominator's degrees of freedom."""

    factor: float
    """1 − λ + λ · T_pooled / T_separate, the second factor of c."""
    noise_removed: float
    """The amount by which pooling lowers the trace's noise, which is 1 / df."""
    least_noise: float
    """The noise of the pooled variance itself, below which the trace's cannot fall."""


def wald_test(sample: Sample, values: Floats, count: Floats, factors: Sequence[Groups]) -> Wald:
    """Test whether the last of the `factors` explains the outcome beyond the others.

    `values` holds the outcome y_i, and `count` the number of units in each row that answered. Both
    have shape (rows,). The statistic is F = b'V₀⁻¹b / (c · tr(V₀⁻¹V)). The result holds F, its two
    degrees of freedom and its p-value. See docs/variance.md, "The Wald test".
    """
    if not count.any() or np.ptp(values[count > 0]) == 0:
        return Wald()
    stage, replicated = with_replacement(sample), sample.layout.replicated
    # The weights sum to 1 over the answers, so a weighted sum is a mean.
    unit_weight = sample.layout.weight / (sample.layout.weight @ count)
    row_weight = unit_weight * count
    model = Model.of(unit_weight, row_weight, factors)
    k, residual_df = model.k, float(count.sum() - model.basis.shape[1])
    if not (k and residual_df > 0):
        return Wald()
    expected_trace, trace_noise = _trace_moments(stage, model, row_weight, count, factors[-1])
    if expected_trace < NEGLIGIBLE:  # as when each level is a single cluster
        return Wald()

    # The numerator, b'V₀⁻¹b. In an orthonormal basis, the coefficients are weighted sums.
    centred = values - row_weight @ values
    cell_sums = model.cells.sum(row_weight * centred)
    residuals = centred - (model.basis @ (model.basis.T @ cell_sums))[model.cells.codes]
    squared_residuals = residuals**2
    numerator = np.sum((model.contrasts.T @ cell_sums) ** 2)
    rounding = NEGLIGIBLE**2 * (row_weight @ centred**2)
    if row_weight @ squared_residuals < rounding:
        # The fit is perfect. That is decisive, unless the other factors achieve it alone.
        is_needed = numerator > rounding * count.sum()
        return Wald(0.0, np.inf, k, residual_df) if is_needed else Wald()

    # The denominator, c · tr(M). M = V₀⁻¹V is the matrix of design effects, of shape (k, k).
    weighted_residuals = row_weight * residuals
    if replicated:
        design_effects = replicated.covariance(model.cells, weighted_residuals, model.contrasts)
    else:
        design_effects = covariance(stage, model.cells, weighted_residuals, model.contrasts)
    trace = np.trace(design_effects)
    separate_trace = float((count * model.trace_share) @ squared_residuals)
    if trace <= NEGLIGIBLE * separate_trace:  # the residuals cancel within every cluster
        return Wald()
    pooling = _pooling(model, factors[-1], unit_weight, count, squared_residuals, separate_trace)
    statistic = numerator / (trace * k / expected_trace * pooling.factor)

    denominator_df = 1 / max(trace_noise - pooling.noise_removed, pooling.least_noise)
    # Satterthwaite's df is tr(M)² / tr(M²). An estimated M has uneven eigenvalues by chance alone,
    # which would make the df too few. So allow for what chance adds to tr(M²) and to tr(M)².
    if stage.clusters is None:
        from_chance = count @ (model.trace_share * squared_residuals) ** 2
    else:
        cluster_sums = stage.clusters.table(model.cells, weighted_residuals) @ model.contrasts
        squared_lengths = (stage.deviations(cluster_sums) ** 2).sum(axis=1)
        from_chance = stage.coefficient @ squared_lengths**2 * k / expected_trace
    inverse_df = (np.sum(design_effects**2) - from_chance) / trace**2 + trace_noise
    df = 1 / float(np.clip(inverse_df, 1 / k, 1))
    if replicated:
        denominator_df = min(denominator_df, df * replicated.overall_df)
    return Wald(float(fdtrc(df, denominator_df, statistic)), statistic, df, denominator_df)


def _pooling(
    model: Model,
    levels: Groups,
    unit_weight: Floats,
    count: Floats,
    squared_residuals: Floats,
    separate_trace: float,
) -> Pooling:
    """Return the pooling factor of c, which moves the levels' variances towards a common one.

    A small level of a skewed outcome says too little of its own variance: a few answers that are
    all 0 would seem to have none. Let ω_i be d_i² over its mean in the unit's level, q̄_i the mean
    of q_i in that level, and κ the kurtosis of √ω_i e_i, or 3 if that is more. Then

        T_pooled = Σ q_i (1 − h_i) · Σ ω_i e_i² / Σ ω_i (1 − h_i)
        λ        = min(1, (κ − 1) Σ q̄_i² / k² / 0.3),

    where (κ − 1) Σ q̄_i² / k² is the relative variance of T_separate. All arrays have shape
    (rows,). The result also holds the pooling's effect on the denominator's degrees of freedom, as
    a "noise": one over those degrees of freedom. See docs/variance.md, "The Wald test".
    """
    trace_share, row_df = model.trace_share, count * model.residual_share
    # ω_i keeps the weights within each level, since a unit's variance may go with its weight.
    relative_weight = divide(unit_weight**2, _level_means(levels, unit_weight**2, count))
    scaled_squares = relative_weight * squared_residuals
    mean_trace_share = _level_means(levels, trace_share, count)

    kurtosis = count.sum() * (count @ scaled_squares**2) / (count @ scaled_squares) ** 2
    relative_variance = max(kurtosis - 1, 2) * (count @ mean_trace_share**2) / model.k**2
    pooled_share = min(relative_variance / FULL_POOLING_AT, 1)
    pooled_trace = (trace_share @ row_df) * (count @ scaled_squares) / (relative_weight @ row_df)

    # T_separate now enters with the factor 1 − λ, so only (1 − λ)² of its noise is left.
    share_removed = 1 - (1 - pooled_share) ** 2
    return Pooling(
        factor=float(1 - pooled_share + pooled_share * pooled_trace / separate_trace),
        noise_removed=float(
            share_removed * (trace_share**2 @ row_df) / (trace_share @ row_df) ** 2
        ),
        least_noise=float(relative_weight**2 @ row_df / (relative_weight @ row_df) ** 2),
    )


def _level_means(levels: Groups, values: Floats, count: Floats) -> Floats:
    """Return, for each row, the mean of `values` over the units of its level. Shape (rows,).

    This function computes no term itself; it gives the means of d_i² and of q_i that the pooling
    factor uses. See docs/variance.md, "The Wald test".
    """
    return divide(levels.sum(count * values), levels.sum(count))[levels.codes]


def _trace_moments(
    stage: Stage, model: Model, row_weight: Floats, count: Floats, tested: Groups
) -> tuple[float, float]:
    """Return E, the mean of tr(M), and its noise, for independent outcomes of variance 1.

    The noise is half the relative variance of tr(M), which by Satterthwaite's rule is one over its
    degrees of freedom. Both figures are approximate, and neither depends on the outcome.

    Take a primary unit j, with the share q_j of the trace and the leverage h_j, in a stratum of n
    primary units whose leverage as a whole is h_s. Then

        E = Σ q_j · max(0, n/(n − 1) · (1 − h_j) − 1/(n − 1) · (1 − h_s)).

    `row_weight` and `count` have shape (rows,), and `tested` holds the levels under test. See
    docs/variance.md, "The Wald test".
    """
    k, row_shares = model.k, count * model.trace_share

    def leverage(groups: Groups) -> Floats:
        """Return how much of each group's weighted mean the model fits. Shape (groups,).

        The result is the leverage of a cluster or a stratum in the expected trace E. See
        docs/variance.md, "The Wald test".
        """
        basis_sums = groups.table(model.cells, row_weight) @ model.basis
        return divide((basis_sums**2).sum(axis=1), groups.sum(row_weight))

    def squared_share(groups: Groups) -> Floats:
        """Approximate tr(A²), where A is a group's part of V₀. Shape (groups,).

        Each level is taken to vary in a direction of its own, so the levels' squared shares add.
        But there are only k directions, so the result is at least tr(A)² / k. The result serves the
        noise of the trace, and so the denominator's degrees of freedom. See docs/variance.md,
        "The Wald test".
        """
        level_shares = groups.table(tested, row_shares)
        return np.maximum((level_shares**2).sum(axis=1), groups.sum(row_shares) ** 2 / k)

    # These three arrays have shape (primary units,). Without clusters, those are the rows.
    shares: Floats
    squared_shares: Floats
    if clusters := stage.clusters:
        row_strata = stage.strata.take(clusters.codes)
        shares, squared_shares = clusters.sum(row_shares), squared_share(clusters)
        # A cluster that holds most of a level sets that level's mean, however small the level.
        pieces = clusters.cross(tested)
        share_of_level = divide(
            pieces.sum(row_weight)[pieces.codes], tested.sum(row_weight)[tested.codes]
        )
        leverage_on_levels = divide(clusters.sum(row_shares * share_of_level), shares)
        residual_share = 1 - np.maximum(leverage(clusters), leverage_on_levels)
    else:
        row_strata = stage.strata
        shares, squared_shares = row_shares, row_shares * model.trace_share
        residual_share = model.residual_share

    # The design's n/(n − 1) makes up for centring within a stratum. But centring takes away only
    # the part of the stratum's mean that the model has not already fitted.
    inflation = stage.coefficient * stage.count
    unfitted = (1 - leverage(row_strata))[stage.strata.codes]
    retained = np.maximum(inflation * residual_share - (inflation - 1) * unfitted, 0)
    expected_trace = max(float(shares @ retained), NEGLIGIBLE**2)

    # Centring also brings in the product of each pair of a stratum's units, which adds noise.
    pair_products = squared_share(row_strata) - stage.strata.sum(squared_shares)
    from_pairs = divide(pair_products, (stage.sample_size - 1) ** 2).sum()
    half_variance = float(squared_shares @ retained + from_pairs * expected_trace / k)
    return expected_trace, half_variance / expected_trace**2
