"""The design-based test of an outcome against a covariate, as docs/diagnostics.md sets it out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from nonresp.diagnostics.covariance import covariance, with_replacement
from nonresp.diagnostics.effects import MainEffects
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage

POOLED_FROM = 0.3
"""The relative variance at which the levels' own variances give way wholly to the pooled one."""
NEGLIGIBLE = 1e-9


class Wald(NamedTuple):
    p: float = np.nan
    wald_F: float = np.nan
    wald_df: float = np.nan
    wald_denominator_df: float = np.nan


class Model(NamedTuple):
    """A weighted regression on main effects, of which the last is tested."""

    cells: Groups
    columns: Floats
    """By cell, orthonormal under the weights."""
    contrasts: Floats
    """By cell. If the outcomes are independent with variance 1, so are these weighted sums."""
    part: Floats
    """By row, what one unit then adds to the sum of those variances."""
    free: Floats
    """By row, 1 less one unit's leverage."""

    @classmethod
    def of(cls, weight: Floats, base: Floats, factors: Sequence[Groups]) -> "Model":
        cells = factors[0].cross(*factors[1:])
        effects = MainEffects.of(cells, cells.sum(base), factors)
        columns = effects.indicators @ effects.transform
        extra = columns[:, effects.reduced :]
        scale = np.linalg.cholesky(extra.T * cells.sum(base * weight) @ extra)
        contrasts = extra @ np.linalg.inv(scale).T
        part = weight**2 * np.einsum("ck,ck->c", contrasts, contrasts)[cells.codes]
        free = 1 - weight * np.einsum("ck,ck->c", columns, columns)[cells.codes]
        return cls(cells, columns, contrasts, part, free)


def wald_test(sample: Sample, values: Floats, count: Floats, factors: Sequence[Groups]) -> Wald:
    """Whether the last factor matters beyond the others. Rows with no answer have a count of 0."""
    if not count.any() or np.ptp(values[count > 0]) == 0:
        return Wald()
    stage, replicated = with_replacement(sample), sample.layout.replicated
    weight = sample.layout.weight / (sample.layout.weight @ count)
    base = weight * count
    model = Model.of(weight, base, factors)
    cells, columns, contrasts, part, free = model
    k, residual_df = contrasts.shape[1], float(count.sum() - columns.shape[1])
    if not (k and residual_df > 0):
        return Wald()
    expected, noise = _moments(stage, model, base, count, factors[-1])
    if expected < NEGLIGIBLE:
        return Wald()
    values = values - base @ values
    sums = cells.sum(base * values)
    residuals = values - (columns @ (columns.T @ sums))[cells.codes]
    between, squares, left = np.sum((contrasts.T @ sums) ** 2), residuals**2, count * free
    rounding = NEGLIGIBLE**2 * (base @ values**2)
    if base @ squares < rounding:
        return Wald(0.0, np.inf, k, residual_df) if between > rounding * count.sum() else Wald()
    scores = cells, base * residuals, contrasts
    spread = replicated.covariance(*scores) if replicated else covariance(stage, *scores)
    trace, own = np.trace(spread), (count * part) @ squares
    if trace <= NEGLIGIBLE * own:
        return Wald()

    # A small level of a skewed outcome says too little of its own variance. Pooling keeps the
    # weights within each level, since a unit's variance may go with its weight.
    relative = divide(weight**2, _level_means(factors[-1], weight**2, count))
    scaled, typical = relative * squares, _level_means(factors[-1], part, count)
    kurtosis = count.sum() * (count @ scaled**2) / (count @ scaled) ** 2
    pooling = min(max(kurtosis - 1, 2) * (count @ typical**2) / k**2 / POOLED_FROM, 1)
    pooled = (part @ left) * (count @ scaled) / (relative @ left)
    statistic = between / (trace * k / expected * (1 - pooling + pooling * pooled / own))
    steadied = float((1 - (1 - pooling) ** 2) * (part**2 @ left) / (part @ left) ** 2)
    denominator_df = 1 / max(noise - steadied, float(relative**2 @ left / (relative @ left) ** 2))

    # Satterthwaite's df, less the unevenness that chance alone gives an estimated covariance.
    if stage.clusters is None:
        chance = count @ (part * squares) ** 2
    else:
        deviations = stage.deviations(stage.clusters.table(cells, base * residuals) @ contrasts)
        chance = stage.coefficient @ (deviations**2).sum(axis=1) ** 2 * k / expected
    df = 1 / float(np.clip((np.sum(spread**2) - chance) / trace**2 + noise, 1 / k, 1))
    if replicated:
        denominator_df = min(denominator_df, df * replicated.overall_df)
    return Wald(float(fdtrc(df, denominator_df, statistic)), statistic, df, denominator_df)


def _level_means(levels: Groups, values: Floats, count: Floats) -> Floats:
    return divide(levels.sum(count * values), levels.sum(count))[levels.codes]


def _moments(
    stage: Stage, model: Model, base: Floats, count: Floats, tested: Groups
) -> tuple[float, float]:
    """For independent outcomes of variance 1: the trace's mean, and half its relative variance."""
    k, parts = model.contrasts.shape[1], count * model.part

    def leverage(groups: Groups) -> Floats:
        sums = groups.table(model.cells, base) @ model.columns
        return divide((sums**2).sum(axis=1), groups.sum(base))

    def squared(groups: Groups) -> Floats:
        """Each level varies in a direction of its own, but there are only k directions."""
        by_level = groups.table(tested, parts)
        return np.maximum((by_level**2).sum(axis=1), groups.sum(parts) ** 2 / k)

    total: Floats
    square: Floats
    strata, total, square, free = stage.strata, parts, parts * model.part, model.free
    if clusters := stage.clusters:
        strata, total, square = strata.take(clusters.codes), clusters.sum(parts), squared(clusters)
        # A cluster that holds most of a level sets that level's mean, however small the level.
        pieces = clusters.cross(tested)
        share = divide(pieces.sum(base)[pieces.codes], tested.sum(base)[tested.codes])
        free = 1 - np.maximum(leverage(clusters), divide(clusters.sum(parts * share), total))
    # Centring within a stratum costs only as much as the model has not already taken.
    inflation, unexplained = stage.coefficient * stage.count, 1 - leverage(strata)
    kept = np.maximum(inflation * free - (inflation - 1) * unexplained[stage.strata.codes], 0)
    expected = max(float(total @ kept), NEGLIGIBLE**2)
    pairs = divide(squared(strata) - stage.strata.sum(square), (stage.sample_size - 1) ** 2).sum()
    return expected, float(square @ kept + pairs * expected / k) / expected**2
