"""Drawing donors in proportion to their weights, within groups."""

from typing import NamedTuple

import numpy as np

from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide


class DonorLine(NamedTuple):
    """The donors, lined up by group, and within each group in order of their values.

    Each donor takes a length of the line in proportion to its weight, and a recipient's random
    number picks a point along its group's part. The value drawn thus does not depend on the order
    of the rows, and moves little when the weights do.
    """

    groups: Groups
    """The group of every row, donor or recipient."""
    donors: Integers
    """The donors' row numbers in order, of shape (donors,)."""
    sizes: Integers
    """The number of donors in each group, of shape (groups,)."""
    runs: Groups | None = None
    """In a shortened line, each row's run of equal values. A last group holds the other rows."""

    @classmethod
    def of(cls, groups: Groups, weights: Floats, key: Floats) -> "DonorLine":
        """Line up the rows with positive `weights`, sorted by `key`. Both have shape (rows,)."""
        donors = np.flatnonzero(weights > 0)
        codes = groups.codes[donors]
        sizes = np.bincount(codes, minlength=groups.size)
        return cls(groups, donors[np.lexsort((key[donors], codes))], sizes)

    def shortened(self, values: Groups) -> "DonorLine":
        """Return a line with one donor for each run of equal values. It draws the same, faster."""
        codes = self.groups.codes[self.donors]
        starts_run = np.diff(codes * values.size + values.codes[self.donors], prepend=-1) != 0
        run_count = int(starts_run.sum())
        runs = np.full(len(values.codes), run_count)
        runs[self.donors] = np.cumsum(starts_run) - 1
        sizes = np.bincount(codes[starts_run], minlength=self.groups.size)
        return DonorLine(self.groups, self.donors[starts_run], sizes, Groups(runs, run_count + 1))

    def draw(self, weights: Floats, recipients: Mask, uniforms: Floats) -> Integers:
        """Return each recipient's donor: the one at its uniform number, along its group's line.

        Any other row is its own donor. The arguments and the result have shape (rows,).
        """
        last, has_donors = np.cumsum(self.sizes) - 1, self.sizes > 0
        first = last - self.sizes + 1
        shares = self.runs.sum(weights)[:-1] if self.runs else weights.take(self.donors)
        shares /= np.add.reduceat(shares, first[has_donors]).repeat(self.sizes[has_donors])
        # Each group's shares now sum to 1, so its part starts at the number of groups before it.
        group_start = np.cumsum(has_donors) - 1
        rows = np.flatnonzero(recipients)
        codes = self.groups.codes[rows]
        picks = np.searchsorted(
            np.cumsum(shares), group_start[codes] + uniforms[rows], side="right"
        )
        donor = np.arange(len(recipients))
        donor[rows] = self.donors[np.clip(picks, first[codes], last[codes])]
        return donor


def ranks(groups: Groups, rows: Integers, *keys: Floats) -> Integers:
    """Rank `rows` within their groups, from 0, by the keys. The last key is sorted on first.

    `rows` are row numbers, and each key and the result have the same length.
    """
    codes = groups.codes[rows]
    order = np.lexsort((*keys, codes))
    sizes = np.bincount(codes, minlength=groups.size)
    group_start = np.cumsum(sizes) - sizes
    rank = np.empty(len(rows), dtype=np.intp)
    rank[order] = np.arange(len(rows)) - group_start[codes[order]]
    return rank


def evenly_spaced(groups: Groups, recipients: Mask, uniforms: Floats) -> Floats:
    """Space the recipients' uniform numbers evenly within each group, keeping their order.

    The donors drawn are then a systematic sample, dealt out at random. The shapes are (rows,).
    """
    rows = np.flatnonzero(recipients)
    rank, codes = ranks(groups, rows, uniforms[rows]), groups.codes[rows]
    # The fractional part of a sum of uniform numbers is uniform, and says nothing of their order.
    start = groups.sum(uniforms * recipients) % 1
    spaced = uniforms.copy()
    spaced[rows] = (rank + start[codes]) / groups.sum(recipients)[codes]
    return spaced


def capped_uses(groups: Groups, weights: Floats, limits: Floats, recipient_count: Floats) -> Floats:
    """Return each donor's expected uses: in proportion to its weight, but within its limit.

    `recipient_count` has shape (groups,). `weights`, `limits` and the result have shape (rows,).
    """
    at_limit = np.zeros(len(weights), dtype=bool)
    while True:
        unserved = recipient_count - groups.sum(limits * at_limit)
        uses_per_weight = divide(unserved, groups.sum(weights * ~at_limit))
        uses = np.where(at_limit, limits, weights * uses_per_weight[groups.codes])
        over_limit = uses > limits * (1 + 1e-12)
        if not over_limit.any():
            return uses
        at_limit |= over_limit
