"""A weighted regression on main effects, solved on their levels rather than on their cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from nonresp.sampling.groups import Floats, Groups
from nonresp.weighting.algebra import Basis, gram


class MainEffects(NamedTuple):
    """An orthonormal basis for an intercept and the main effects of some factors.

    The basis is `indicators @ transform`, and is orthonormal under the weights. Its columns follow
    the order of the factors, so the first few span the model without its last factor.
    """

    indicators: sparse.csr_array
    """A column of ones, then a 0/1 column for each level of each factor. Shape (cells, levels)."""
    transform: Floats
    """The map from the indicators to the basis. Shape (levels, rank)."""
    reduced_rank: int
    """The number of the basis's columns that span the model without its last factor."""

    @classmethod
    def of(cls, cells: Groups, weights: Floats, factors: Sequence[Groups]) -> "MainEffects":
        """Build the basis on `cells`, which cross the `factors`. `weights` has shape (cells,)."""
        terms = [Groups.whole(cells.size), *(factor.take(cells.example_row) for factor in factors)]
        indicators = sparse.hstack([term.indicator.T for term in terms], format="csr")
        # The rank depends only on which cells are occupied, so uneven weights cannot blur it.
        occupied_gram, weighted_gram = gram(indicators, np.column_stack([weights > 0, weights]))
        term_of_level = np.repeat(np.arange(len(terms)), [term.size for term in terms])
        # A factor's last level is the one left out, and the heaviest loses the least precision.
        order = np.lexsort((weighted_gram.diagonal(), term_of_level))
        kept = Basis.of(occupied_gram, order.tolist()).columns
        identity = np.eye(len(kept))
        # A slightly larger diagonal keeps rounding from making the matrix indefinite.
        triangle = linalg.cholesky(weighted_gram[np.ix_(kept, kept)] * (1 + 1e-15 * identity))
        transform = np.zeros((len(term_of_level), len(kept)))
        transform[kept] = linalg.solve_triangular(triangle, identity)
        return cls(indicators, transform, int((term_of_level[kept] < len(factors)).sum()))

    @property
    def rank(self) -> int:
        return int(self.transform.shape[1])

    def fitted(self, sums: Floats, rank: int) -> Floats:
        """Return each cell's fitted value, from the first `rank` columns of the basis.

        `sums` holds each cell's weighted sum of the outcome. It and the result have shape (cells,).
        """
        transform = self.transform[:, :rank]
        coefficients = sums @ self.indicators @ transform
        return np.asarray(self.indicators @ (transform @ coefficients))
