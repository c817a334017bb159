"""The design's covariance of several sums, for the tests of association and the R-indicator.

Each row has a value v_i, and a vector x_i that it shares with the other rows of its cell. Let t_j
be the sum of v_i x_i over primary unit j, in a stratum of n primary units whose mean is t̄. The
covariance of the totals Σ v_i x_i is the usual one for the first stage of a design:

    V = Σ (1 − f_j) · n/(n − 1) · (t_j − t̄)(t_j − t̄)'.

Here f_j is the sampling fraction. The tests set it to 0, through `with_replacement`. Later stages
and the weighting steps play no part: `estimation.variance` has the variance of an estimate.
"""

import numpy as np

from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage


def with_replacement(sample: Sample) -> Stage:
    """Return the design's first stage, without its finite-population correction.

    A test asks how units behave, so even a census is a sample from the process that made it.
    """
    first = sample.layout.stages[0]
    return Stage(first.clusters, first.strata, first.count, np.ones(len(first.count)))


def covariance(stage: Stage, cells: Groups, values: Floats, matrix: Floats) -> Floats:
    """Return V, the covariance of the totals Σ v_i x_i, with shape (columns, columns).

    `values` holds v_i, already weighted, with shape (rows,). `matrix` holds x_i, with shape
    (cells, columns), and `cells` gives each row's cell.
    """
    if stage.clusters is not None:
        cluster_sums = stage.clusters.table(cells, values) @ matrix
        deviations = stage.deviations(cluster_sums)
        return deviations.T @ deviations

    # Here the rows are the primary units, so the deviations would have shape (rows, columns). To
    # avoid so large an array, expand the square as t t' − t̄ t' − t t̄' + t̄ t̄' and sum each term.
    def stratum_sums(row_values: Floats) -> Floats:
        """Sum `row_values` times x_i within strata. Shape (strata, columns)."""
        return np.asarray(stage.strata.table(cells, row_values) @ matrix)

    centres, coefficient = stage.centres(stratum_sums(values)), stage.coefficient
    unit_products = matrix.T * cells.sum(coefficient * values**2) @ matrix
    cross_products = centres.T @ stratum_sums(coefficient * stage.count * values)
    centre_weights = stage.strata.sum(coefficient * stage.count**2)
    centre_products = centres.T @ (centres * centre_weights[:, None])
    return np.asarray(unit_products - cross_products - cross_products.T + centre_products)
