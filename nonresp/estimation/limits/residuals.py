"""The residuals of a domain's statistic, and those that other answers would have in the domain.

A total's residual is e_i = y_i − c, and a ratio's is e_i = y_i − θ v_i − c, for the domain's
estimate θ and a centre c. A domain with few answers does not show how large its residuals could be,
so the rules for such a domain ask what residual any other answer would have had in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nonresp.estimation.request import Request
from nonresp.sampling.groups import Floats, Groups, divide

SIGNS = np.array([[-1.0], [1.0]])
NOISE = 1e-9
"""A residual this small, relative to the answers, is left over from rounding."""


class TypicalResiduals(NamedTuple):
    """The size of the negative (row 0) and of the positive (row 1) residuals, as (2, domains)."""

    mean: Floats
    """Σ w |e| / Σ w, over the residuals of that sign."""
    size_biased: Floats
    """Σ w e² / Σ w |e|, which gives more say to the large residuals that drive a variance."""
    denominator_per_residual: Floats
    """Σ w v / Σ w |e|: what such answers add to a ratio's denominator. It is 0 for a total."""


@dataclass(frozen=True, eq=False)
class Residuals:
    request: Request
    centred_on: Floats
    """The weights, of shape (rows,), under which the residuals have a mean of 0."""
    centred_within_domains: bool = False
    """Whether that mean is over the domain's rows alone, and not over all with 0 for the others."""

    @cached_property
    def denominators(self) -> Floats:
        """Σ w_i v_i for a ratio, and 1 for a total, with the shape (domains,).

        The arms of the gamma limits, and those for equal answers, are divided by it. See
        docs/variance.md, "The unseen part" and "A domain whose answers are all the same".
        """
        quantity = self.request.quantity
        if quantity.denominator is None:
            return np.ones(quantity.domains.size)
        return np.abs(quantity.domains.sum(quantity.chain.weights * quantity.denominator))

    @cached_property
    def _ratios(self) -> Floats:
        """The estimates θ for a ratio, and 0 for a total, with the shape (domains,).

        They are the θ̂ of the residuals y_i − θ̂ v_i. See docs/variance.md, "The unseen part".
        """
        quantity = self.request.quantity
        return np.nan_to_num(quantity.estimate) * (quantity.denominator is not None)

    @cached_property
    def _denominator_values(self) -> Floats:
        """The values are v_i for a ratio and 0 for a total, with the shape (rows,).

        They are the v_i of the residuals y_i − θ̂ v_i. See docs/variance.md, "The unseen part".
        """
        quantity = self.request.quantity
        is_total = quantity.denominator is None
        return np.zeros(len(quantity.numerator)) if is_total else np.asarray(quantity.denominator)

    @cached_property
    def _uncentred(self) -> Floats:
        """The residuals are y_i − θ̂ v_i for a ratio and y_i for a total, with the shape (rows,).

        They have not yet been centred. See docs/variance.md, "The unseen part".
        """
        quantity = self.request.quantity
        return quantity.numerator - self._ratios[quantity.domains.codes] * self._denominator_values

    @cached_property
    def _centres(self) -> Floats:
        """Each domain's centre is the weighted mean of y_i − θ̂ v_i, or of y_i for a total.

        The weights are `centred_on`. The mean is over the follow-up for the gamma limits, with 0
        for other domains' rows, and over the domain alone for equal answers. See docs/variance.md,
        "The unseen part" and "A domain whose answers are all the same".
        """
        domains, weights = self.request.quantity.domains, np.abs(self.centred_on)
        size = domains.sum(weights) if self.centred_within_domains else np.array([weights.sum()])
        return divide(domains.sum(weights * self._uncentred), size)

    @property
    def negative_and_positive(self) -> Floats:
        """The size of each row's residual, as (2, rows): in row 0 if negative, else in row 1.

        The rows are the negative and the positive part, each of which gets gamma limits. See
        docs/variance.md, "The unseen part".
        """
        residuals = self._uncentred - self._centres[self.request.quantity.domains.codes]
        return np.maximum(SIGNS * residuals, 0)

    @cached_property
    def in_other_answers(self) -> TypicalResiduals:
        """The residuals that the survey's answers would have, were they in each domain.

        For each sign, `size_biased` is the size s of a typical event in the gamma limits, and
        `denominator_per_residual` is what such events add to a ratio's denominator. `mean` is the
        mean amount by which a unit is supposed to differ where a domain's answers are all the same.
        See docs/variance.md, "The unseen part" and "A domain whose answers are all the same".
        """
        quantity = self.request.quantity
        values, denominators, weights = self._distinct_answers()
        typical = np.zeros((3, 2, quantity.domains.size))
        for domain in np.flatnonzero(quantity.domains.in_population):
            residuals = values - self._ratios[domain] * denominators - self._centres[domain]
            sizes = np.maximum(SIGNS * residuals, 0)
            sizes[sizes <= NOISE * np.abs(values).max()] = 0
            if not sizes.any():
                # No answer in the survey differs, so one is supposed to differ by its own size.
                sizes[:] = np.abs(values) if values.any() else 1.0
            total, has_sign = sizes @ weights, sizes > 0
            typical[0, :, domain] = divide(total, has_sign @ weights)
            typical[1, :, domain] = divide(sizes**2 @ weights, total)
            typical[2, :, domain] = divide(has_sign @ (weights * np.abs(denominators)), total)
        return TypicalResiduals(*typical)

    def _distinct_answers(self) -> tuple[Floats, Floats, Floats]:
        """Return each distinct pair of y and v among the answers, with its total weight.

        This method computes no term; it shortens the sums for the size s of a typical event, and
        for the mean amount by which answers differ. See docs/variance.md, "The unseen part" and
        "A domain whose answers are all the same".
        """
        quantity = self.request.quantity
        rows = quantity.chain.sample.responded & quantity.domains.population
        values, denominators = quantity.numerator[rows], self._denominator_values[rows]
        weights = np.abs(quantity.chain.weights[rows])
        if self.request.binary:  # Both answers are possible, even if no one gave one of them.
            is_share = quantity.denominator is not None
            values, denominators = np.r_[values, 0, 1], np.r_[denominators, is_share, is_share]
            weights = np.r_[weights, [NOISE * weights.sum()] * 2]
        pairs = Groups.distinct(values).cross(Groups.distinct(denominators))
        return values[pairs.example_row], denominators[pairs.example_row], pairs.sum(weights)
