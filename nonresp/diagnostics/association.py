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
    """A test of response against one covariate. Pearson's has no `denominator_df`."""

    method: str
    statistic: float
    df: float
    denominator_df: float
    p: float
    smallest_expected: float


class Anova(NamedTuple):
    """An unweighted analysis of variance. `between` and `within` are sums of squares."""

    between: float
    within: float
    df: int
    residual_df: int
    F: float
    anova_p: float


def response_test(sample: Sample, groups: Groups) -> ResponseTest:
    """Test whether responding depends on the level of a covariate.

    The test is Pearson's, without continuity correction. With clusters, replicate weights or
    unequal weights it is Rao and Scott's (1984).
    """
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
            f" {SMALL_EXPECTED_COUNT} ({smallest:.1f}), so its p-value is rough. For a surer"
            " test, merge small levels, and fill in any blanks, which count as a level."
        )
    weights = sample.layout.weight[asked]
    if not (sample.design.cluster or sample.design.replicates) and np.allclose(weights, weights[0]):
        df = int(present.sum()) - 1
        p = float(chdtrc(df, statistic))
        return ResponseTest("Pearson", statistic, df, np.nan, p, smallest)
    return ResponseTest("Rao-Scott", *_rao_scott(sample, groups, present, sides), smallest)


def _pearson(table: Floats) -> tuple[float, float]:
    """Return a (levels, 2) table's chi-square of independence, and its least expected count."""
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(((table - expected) ** 2 / expected).sum()), float(expected.min())


def _rao_scott(
    sample: Sample, groups: Groups, present: Mask, sides: list[Mask]
) -> tuple[float, float, float, float]:
    """Return Rao and Scott's second-order F, its two degrees of freedom, and its p-value.

    Let X² be Pearson's statistic for the weighted table, and M the design effects of its
    interactions. Then F = X² / tr(M), and the numerator has tr(M)² / tr(M²) degrees of freedom.

    `present`, of shape (groups,), marks the levels that hold units. `sides` marks the respondents
    and then the others who were asked, each with shape (rows,).
    """
    levels, asked = int(present.sum()), sides[0] | sides[1]
    # The table is flattened, so that each level's respondents come just before its nonrespondents.
    row_level = (np.cumsum(present) - 1)[groups.codes]
    cells = Groups(np.where(asked, 2 * row_level + sides[1], 0), 2 * levels)
    weights = sample.base_weights * asked / (sample.base_weights @ asked)
    units = sample.count @ asked
    shares = cells.sum(weights)
    pearson, _ = _pearson(units * shares.reshape(levels, 2))

    stage, replicated = with_replacement(sample), sample.layout.replicated
    influence = np.eye(2 * levels) - shares  # of a unit in each cell, on each cell's share
    if replicated:
        share_covariance = replicated.covariance(cells, weights, influence)
    else:
        share_covariance = covariance(stage, cells, weights, influence)

    # The interactions are contrasts of the log shares, with shape (cells, levels − 1).
    interactions = np.kron(np.eye(levels)[:, 1:] - 1 / levels, [[1.0], [-1.0]])
    gradients = divide(interactions, shares[:, None])
    simple_covariance = interactions.T @ gradients / units  # under simple random sampling
    design_effects = np.linalg.pinv(simple_covariance) @ gradients.T @ share_covariance @ gradients
    trace = np.trace(design_effects)
    df = trace**2 / np.trace(design_effects @ design_effects)

    # The design's df are the primary units that hold anyone who was asked, less their strata.
    primary = np.unique(stage.clusters.codes[asked]) if stage.clusters else np.flatnonzero(asked)
    design_df = max(stage.count[primary].sum() - len(np.unique(stage.strata.codes[primary])), 1)
    design_df = min(design_df, replicated.overall_df) if replicated else design_df
    statistic = pearson / trace
    return statistic, df, df * design_df, float(fdtrc(df, df * design_df, statistic))


def extra_sum_of_squares(
    values: Floats, count: Floats, added: Groups, others: Sequence[Groups] = ()
) -> Anova:
    """Test what the factor `added` explains beyond the main effects of the `others`.

    With no others, this is one-way ANOVA. It ignores the design. `values` and `count` have shape
    (rows,). Each row counts `count` times, so a row that did not answer has a count of 0.
    """
    rows = np.flatnonzero(count)
    values, count = values[rows], count[rows]
    values = values - np.average(values, weights=count)
    factors = [factor.take(rows) for factor in (*others, added)]
    cells = Groups.whole(len(rows)).cross(*factors)
    cell_size = cells.sum(count)
    cell_means = cells.sum(count * values) / cell_size
    within_cells = count @ (values - cell_means[cells.codes]) ** 2
    effects = MainEffects.of(cells, cell_size, factors)

    def residual_squares(rank: int) -> float:
        lack_of_fit = cell_means - effects.fitted(cell_size * cell_means, rank)
        return float(within_cells + cell_size @ lack_of_fit**2)

    reduced, full = residual_squares(effects.reduced_rank), residual_squares(effects.rank)
    df, residual_df = int(effects.rank - effects.reduced_rank), int(count.sum() - effects.rank)
    extra = max(reduced - full, 0.0)
    # If the other factors explain everything, both sums are rounding error, with any ratio at all.
    some_unexplained = np.ptp(values) > 0 and reduced > 1e-18 * (count @ values**2)
    if not (df and residual_df > 0 and some_unexplained):
        return Anova(extra, full, df, residual_df, np.nan, np.nan)
    statistic = extra / df / (full / residual_df) if full > 1e-12 * reduced else np.inf
    p = float(fdtrc(df, residual_df, statistic))
    return Anova(extra, full, df, residual_df, statistic, p)
