"""Stevens and Olsen's (2003) neighbourhoods, within which a balanced sample is compared."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from nonresp.errors import InputError
from nonresp.sampling.groups import Floats, Groups, Integers, Mask

NEAREST = 4
"""The number of nearest sites, itself included, that a site takes as neighbours.

A group with fewer sites than this has no neighbourhoods.
"""
TIE = 1 + 1e-9
"""Two distances are tied if the larger is at most this multiple of the smaller."""
MOST_TIED = 500
"""The most neighbours that ties may give a site. The work grows as the cube of their number."""
CANCELLED = 1e-12
"""A local variance this small, relative to the plain sum of squares, is arithmetic noise."""


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """The local variance of a sum of z over sites: Σ_i Σ_j g_ij share_j (z_j - mean_i)².

    Here mean_i = Σ_j g_ij z_j is the mean over the neighbourhood of site i.
    """

    means: sparse.csr_array
    """The weights g, from `local_means`, with the shape (sites, sites)."""
    share: Floats
    """The factor on each site's squared deviations, with the shape (sites,)."""

    def parts(self, first: Floats, second: Floats) -> Floats:
        """Return each site's part in the covariance of the sums of `first` and `second`.

        Both arguments and the result have the shape (sites, statistics).
        """
        first_means, second_means, transposed = (
            self.means @ first,
            self.means @ second,
            self.means.T,
        )
        cross_terms = first * (transposed @ second_means) + second * (transposed @ first_means)
        return self.share[:, None] * (
            first * second - cross_terms + transposed @ (first_means * second_means)
        )

    @cached_property
    def quadratic_form(self) -> sparse.csr_array:
        """The matrix Q, of shape (sites, sites), for which the variance is z'Qz."""
        means, shares = self.means, sparse.diags_array(self.share)
        cross_terms = means.T @ means @ shares
        form = (
            shares
            - cross_terms
            - cross_terms.T
            + means.T @ sparse.diags_array(means @ self.share) @ means
        )
        return sparse.csr_array(form)


def local_means(points: Floats, weights: Floats, groups: Groups) -> sparse.csr_array:
    """Return the weights g of each site's local mean, with the shape (sites, sites).

    `points` has the shape (sites, dimensions), and `weights` (sites,). Every row and column of g
    sums to 1. No neighbourhood crosses groups, and in a group of fewer than `NEAREST` sites, each
    site is its only neighbour.
    """
    size = len(points)
    in_large_group = (groups.sum() >= NEAREST)[groups.codes]
    # One more axis puts each group further from the next than any two sites are.
    separation = 2 * np.linalg.norm(np.ptp(points, axis=0)) + 1
    points = np.column_stack([points, groups.codes * separation])
    site, neighbour = _adjacent(points, in_large_group)
    distance = np.linalg.norm(points[site] - points[neighbour], axis=1)
    order = np.lexsort((distance, site))
    site, neighbour, distance = site[order], neighbour[order], distance[order]

    count = np.bincount(site)
    position = np.arange(len(site)) - (np.cumsum(count) - count)[site]
    # Tied neighbours share their mean rank, so the order of the rows cannot matter.
    ties = np.cumsum((position == 0) | (distance > np.roll(distance, 1) * TIE)) - 1
    rank = (np.bincount(ties, position) / np.bincount(ties))[ties]
    g = weights[neighbour] * (1 - rank / count[site])
    g /= np.bincount(site, g)[site]
    by_row, by_column = _balancing(site, neighbour, 1 - Groups(neighbour, size).sum(g))
    g += by_row[site] + by_column[neighbour]
    return sparse.csr_array((g, (site, neighbour)), (size, size))


def _adjacent(points: Floats, in_large_group: Mask) -> tuple[Integers, Integers]:
    """Return every pair of a site and its neighbour, as two arrays of shape (pairs,).

    A site's neighbours are itself, its nearest sites, any sites tied with those, and any sites that
    have it as a neighbour.
    """
    from scipy.spatial import KDTree  # loads slowly

    size, rows, tree = len(points), np.flatnonzero(in_large_group), KDTree(points)
    distance, near = tree.query(points[rows], NEAREST + 1)
    tied = distance[:, -1] <= distance[:, -2] * TIE
    within_tied_distance = partial(
        tree.query_ball_point, points[rows[tied]], distance[tied, -2] * TIE
    )
    count = within_tied_distance(return_length=True)
    if count.max(initial=0) > MOST_TIED:
        raise InputError(
            f"{count.max():,} rows lie at one spot, too many to be separate sites. Give each its"
            " own coordinates, or name the column that marks a site as the design's cluster."
        )
    sites = np.r_[np.repeat(rows[~tied], NEAREST), np.repeat(rows[tied], count)]
    near = np.concatenate([near[~tied, :NEAREST].ravel(), *within_tied_distance()])
    pairs = sparse.csr_array((np.ones(len(near)), (sites, near)), (size, size))
    site, neighbour = (pairs + pairs.T + sparse.eye_array(size)).nonzero()
    return site, neighbour


def _balancing(site: Integers, neighbour: Integers, shortfall: Floats) -> list[Floats]:
    """Return the least changes to g that bring its column sums to 1 and keep its row sums.

    The change to g_ij is a_i + b_j, and the result is [a, b]. Each has the shape (sites,), as does
    `shortfall`, the amount by which each column's sum is below 1.
    """
    from scipy.sparse import csgraph, linalg  # load slowly

    size = len(shortfall)
    adjacent = sparse.csr_array((np.ones(len(site)), (site, neighbour)), (size, size))
    count = adjacent.sum(axis=1)
    # Only a + b is determined, so one b in each connected set of sites is tied down.
    _, component = csgraph.connected_components(adjacent)
    anchored = np.bincount(np.unique(component, return_index=True)[1], minlength=size)
    blocks = [
        [sparse.diags_array(count), adjacent],
        [adjacent, sparse.diags_array(count + anchored)],
    ]
    system = linalg.splu(
        sparse.block_array(blocks, format="csc"),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.split(system.solve(np.r_[np.zeros(size), shortfall]), 2)
