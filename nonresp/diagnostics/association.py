"""Tests of association: response against a covariate, and an outcome against covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc  # scipy.stats takes half a second to load

from nonresp.diagnostics.covariance import covariance, with_replacement
from nonresp.diagnostics.effects import MainEffects
from nonresp.errors import PrecisionWarning
from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ASKED

SMALL_EXPECTED_COUNT = 5


class ResponseTest(NamedTuple):
    method: str
    statistic: float
    df: float
    denominator_df: float
    p: float
    smallest_expected: float


class Anova(NamedTuple):
    between: float
    within: float
    df: int
    residual_df: int
    F: float
    anova_p: float


def response_test(sample: Sample, groups: Groups) -> ResponseTest:
    """Pearson's test without continuity correction, or Rao and Scott's for a complex design."""
    asked = sample.rows(ASKED)
    sides = [asked & sample.responded, asked & ~sample.responded]
    counts = np.column_stack([groups.sum(sample.count * side) for side in sides])
    present = counts.sum(axis=1) > 0
    if present.sum() < 2 or not counts.sum(axis=0).all():
        return ResponseTest("not testable", *[np.nan] * 5)
    statistic, smallest = _pearson(counts[present])
    if smallest < SMALL_EXPECTED_COUNT:
        PrecisionWarning.warn(
            f"The test of response against '{groups.title}' has an expected count under"
            f" {SMALL_EXPECTED_COUNT} ({smallest:.1f}), so its p-value is rough. Merge small"
            " levels."
        )
    weights = sample.layout.weight[asked]
    if not (sample.design.cluster or sample.design.replicates) and np.allclose(weights, weights[0]):
        df = int(present.sum()) - 1
        p = float(chdtrc(df, statistic))
        return ResponseTest("Pearson", statistic, df, np.nan, p, smallest)
    return ResponseTest("Rao-Scott", *_rao_scott(sample, groups, present, sides), smallest)


def _pearson(table: Floats) -> tuple[float, float]:
    """The chi-square of independence, and the smallest expected count."""
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(((table - expected) ** 2 / expected).sum()), float(expected.min())


def _rao_scott(
    sample: Sample, groups: Groups, present: Mask, sides: list[Mask]
) -> tuple[float, float, float, float]:
    """The second-order correction, as an F statistic."""
    levels, asked = int(present.sum()), sides[0] | sides[1]
    level = (np.cumsum(present) - 1)[groups.codes]
    cells = Groups(np.where(asked, 2 * level + sides[1], 0), 2 * levels)
    weights, units = (
        sample.base_weights * asked / (sample.base_weights @ asked),
        sample.count @ asked,
    )
    shares = cells.sum(weights)
    pearson, _ = _pearson(units * shares.reshape(levels, 2))

    first, replicated = with_replacement(sample), sample.layout.replicated
    sums = cells, weights, np.eye(2 * levels) - shares
    spread = replicated.covariance(*sums) if replicated else covariance(first, *sums)

    interactions = np.kron(np.eye(levels)[:, 1:] - 1 / levels, [[1.0], [-1.0]])
    scaled = divide(interactions, shares[:, None])
    effects = np.linalg.pinv(interactions.T @ scaled / units) @ scaled.T @ spread @ scaled
    trace = np.trace(effects)
    df = trace**2 / np.trace(effects @ effects)
    live = np.unique(first.clusters.codes[asked]) if first.clusters else np.flatnonzero(asked)
    design_df = max(first.count[live].sum() - len(np.unique(first.strata.codes[live])), 1)
    design_df = min(design_df, replicated.overall_df) if replicated else design_df
    statistic = pearson / trace
    return statistic, df, df * design_df, float(fdtrc(df, df * design_df, statistic))


def extra_sum_of_squares(
    values: Floats, count: Floats, added: Groups, given: Sequence[Groups] = ()
) -> Anova:
    """What `added` explains beyond the main effects of `given`; with none, one-way ANOVA.

    Each row counts `count` times, so rows that did not answer take a count of 0.
    """
    rows = np.flatnonzero(count)
    values, count = values[rows], count[rows]
    values = values - np.average(values, weights=count)
    factors = [factor.take(rows) for factor in (*given, added)]
    cells = Groups.whole(len(rows)).cross(*factors)
    size = cells.sum(count)
    means = cells.sum(count * values) / size
    pure = count @ (values - means[cells.codes]) ** 2
    effects = MainEffects.of(cells, size, factors)
    reduced_rank, rank = effects.reduced, effects.rank
    reduced, full = (
        float(pure + size @ (means - effects.fitted(size * means, own)) ** 2)
        for own in (reduced_rank, rank)
    )
    df, residual_df = int(rank - reduced_rank), int(count.sum() - rank)
    extra = max(reduced - full, 0.0)
    # If the others explain it all, both sums are rounding, and their ratio could be anything.
    unexplained = np.ptp(values) > 0 and reduced > 1e-18 * (count @ values**2)
    if not (df and residual_df > 0 and unexplained):
        return Anova(extra, full, df, residual_df, np.nan, np.nan)
    statistic = extra / df / (full / residual_df) if full > 1e-12 * reduced else np.inf
    p = float(fdtrc(df, residual_df, statistic))
    return Anova(extra, full, df, residual_df, statistic, p)
