"""A weighted regression on main effects, solved on their levels rather than on their cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from nonresp.sampling.groups import Floats, Groups
from nonresp.weighting.algebra import Basis, gram


class MainEffects(NamedTuple):
    """The columns of `indicators @ transform` are orthonormal under the weights."""

    indicators: sparse.csr_array
    """Cells by levels."""
    transform: Floats
    reduced: int
    """How many of those columns span the model without its last factor."""

    @classmethod
    def of(cls, cells: Groups, weights: Floats, factors: Sequence[Groups]) -> "MainEffects":
        """`cells` cross the factors, and `weights` are by cell."""
        levels = [Groups.whole(cells.size), *(own.take(cells.example_row) for own in factors)]
        indicators = sparse.hstack([own.indicator.T for own in levels], format="csr")
        occupied, weighted = gram(indicators, np.column_stack([weights > 0, weights]))
        factor = np.repeat(np.arange(len(levels)), [own.size for own in levels])
        # A factor's last level is the one left out, and the heaviest loses the least precision.
        order = np.lexsort((weighted.diagonal(), factor))
        kept = Basis.of(occupied, order.tolist()).columns
        triangle = linalg.cholesky(weighted[np.ix_(kept, kept)] * (1 + 1e-15 * np.eye(len(kept))))
        transform = np.zeros((len(factor), len(kept)))
        transform[kept] = linalg.solve_triangular(triangle, np.eye(len(kept)))
        return cls(indicators, transform, int((factor[kept] < len(factors)).sum()))

    @property
    def rank(self) -> int:
        return int(self.transform.shape[1])

    def fitted(self, sums: Floats, rank: int) -> Floats:
        """By cell, the fit on the first columns, from the cells' weighted sums."""
        transform = self.transform[:, :rank]
        return np.asarray(self.indicators @ (transform @ (sums @ self.indicators @ transform)))
