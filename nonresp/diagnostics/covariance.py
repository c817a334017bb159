"""The design's covariance of several sums, as the tests and the R-indicator need it."""

import numpy as np

from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage


def with_replacement(sample: Sample) -> Stage:
    """No finite-population correction: the question is how units behave, even in a census."""
    first = sample.layout.stages[0]
    return Stage(first.clusters, first.strata, first.count, np.ones(len(first.count)))


def covariance(stage: Stage, cells: Groups, values: Floats, matrix: Floats) -> Floats:
    """The covariance of the sums of `values` times each column of `matrix`, which is by cell."""
    if stage.clusters is not None:
        deviations = stage.deviations(stage.clusters.table(cells, values) @ matrix)
        return deviations.T @ deviations

    # Each row is in one cell, so the cross products need no rows-by-columns matrix.
    def by_parent(own: Floats) -> Floats:
        return np.asarray(stage.strata.table(cells, own) @ matrix)

    centres, coefficient = stage.centres(by_parent(values)), stage.coefficient
    mixed = centres.T @ by_parent(coefficient * stage.count * values)
    squares = centres.T @ (centres * stage.strata.sum(coefficient * stage.count**2)[:, None])
    products = matrix.T * cells.sum(coefficient * values**2) @ matrix
    return np.asarray(products - mixed - mixed.T + squares)
