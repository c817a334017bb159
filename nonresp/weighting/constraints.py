"""A calibration's constraints X'w = t, restated so that they can be solved accurately.

A column that is large beside its spread, such as a date, is almost a multiple of the column that
counts the units, and X'WX cannot tell the two apart. So each numeric margin is replaced by its
residual from the margins before it. With Z = XT, the constraints Z'w = T't have the same solution.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nonresp.sampling.groups import Floats, Mask
from nonresp.weighting.algebra import (
    ROUNDING,
    Matrix,
    generalized_inverse,
    gram,
    is_far_from_zero,
    scaled_rows,
)
from nonresp.weighting.targets import Targets


class Constraints(NamedTuple):
    """The matrix Z = XT, with the means to pass between its columns and those of X."""

    matrix: Matrix
    """Z, (cells, targets). A numeric column that the columns before it determine holds zeros."""
    transform: Floats | None = None
    """T, (targets, targets), or None if Z is X itself."""
    loadings: Floats | None = None
    """The inverse of T, so that X is Z times this matrix."""

    @classmethod
    def of(cls, targets: Targets, rows: Mask) -> "Constraints":
        """Return the constraints on the weights of `rows`, (rows,)."""
        margins = targets.margins
        if not any(m.values is not None and is_far_from_zero(m.values[rows]) for m in margins):
            return cls(targets.matrix)
        occupied = (targets.cells.sum(rows) > 0)[:, None] * 1.0
        columns = [np.arange(span.start, span.stop) for span in targets.spans]
        counts = [columns[i] for i, margin in enumerate(margins) if not margin.variable]
        amounts = [columns[i] for i, margin in enumerate(margins) if margin.variable]
        original = sparse.csr_array(targets.matrix)
        transform, loadings = np.eye(original.shape[1]), np.eye(original.shape[1])
        done = np.concatenate(counts or [amounts.pop(0)])
        matrix = original[:, done]
        for block in amounts:
            residuals = original[:, block].toarray()
            sizes = np.linalg.norm(residuals * occupied, axis=0)
            inverse = generalized_inverse(gram(matrix, occupied))[0]
            for _ in range(3):  # again, for what rounding left behind
                slopes = inverse @ (scaled_rows(matrix, occupied).T @ residuals)
                residuals -= matrix @ slopes
                transform[:, block] -= transform[:, done] @ slopes
                loadings[np.ix_(done, block)] += slopes
            redundant = np.linalg.norm(residuals * occupied, axis=0) <= 10 * ROUNDING * sizes
            residuals[:, redundant] = 0
            transform[:, block[redundant]] = 0
            matrix = sparse.hstack([matrix, sparse.csr_array(residuals)], format="csr")
            done = np.concatenate([done, block])
        matrix = matrix[:, np.argsort(done)]
        is_dense = isinstance(targets.matrix, np.ndarray)
        return cls(matrix.toarray() if is_dense else matrix, transform, loadings)

    def totals(self, targets: Targets, totals: Floats, sums: list[Floats]) -> Floats:
        """Return the totals of Z from the `totals` of X. Both are (targets, replicates).

        `sums` holds the cells' weights, as for `Targets.totals`.
        """
        if self.transform is None:
            return totals
        if not targets.use_sample:
            return self.transform.T @ totals
        # The sample's totals of Z are summed afresh, since those of X have lost the last digits.
        beyond_sample = totals - targets.sample_totals(targets.matrix, sums)
        return targets.sample_totals(self.matrix, sums) + self.transform.T @ beyond_sample

    def to_original(self, coefficients: Floats) -> Floats:
        """Return coefficients of X from those of Z. Both are (targets, statistics)."""
        return coefficients if self.transform is None else self.transform @ coefficients

    def from_original(self, coefficients: Floats) -> Floats:
        """Return coefficients of Z from those of X. Both are (targets, statistics)."""
        return coefficients if self.loadings is None else self.loadings @ coefficients
