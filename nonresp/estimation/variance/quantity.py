"""What is estimated: a total or a ratio of totals, in each domain.

With the final weights w_i, the estimate θ and its derivative u_i by w_i are

    a total     θ = Σ w_i y_i                   u_i = y_i
    a ratio     θ = Σ w_i y_i / Σ w_i v_i       u_i = (y_i − θ v_i) / Σ w_i v_i

A mean is the ratio with v_i = 1. This is the usual Taylor linearization of a ratio, and the
backward pass through the steps starts from this u_i. See docs/variance.md, "Linearization".
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nonresp.estimation.variance.response import Response
from nonresp.imputation.use import ImputationUse
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats, Integers, Mask, divide
from nonresp.weighting.chain import Chain


@dataclass(frozen=True, eq=False)
class Quantity:
    """A weighted total, or a ratio of two, in each domain; or differences between the domains.

    Its *statistics* are the estimates that it gives: one for each domain, or for each difference.
    """

    chain: Chain
    domains: Domains
    numerator: Floats
    """The values y_i, of shape (rows,). A row without an answer holds 0."""
    denominator: Floats | None = None
    """A ratio's values v_i, of shape (rows,), with 0 for no answer; None for a total."""
    contrast: Floats | None = None
    """For differences, each domain's coefficient in each, of shape (domains, statistics)."""
    imputation: ImputationUse | None = None
    """How imputed values enter the quantity, if any do."""
    cache: dict[str, Any] = field(default_factory=dict, init=False)
    """What variance methods have already computed for the quantity."""

    @property
    def response(self) -> Response:
        """The chances of responding under the quantity's chain of steps.

        This property computes no term; it fetches the object that holds p_i, ω_i and λ_i. See
        docs/variance.md, "Phases of response".
        """
        return Response.of(self.chain)

    @property
    def is_mean(self) -> bool:
        """Whether the denominator counts every respondent, as a mean's or a proportion's does.

        This property computes no term; it tells whether the ratio has v_i = 1. See
        docs/variance.md, "Linearization".
        """
        return self.denominator is self.chain.answered

    @property
    def levels(self) -> NDArray[np.object_]:
        """Each statistic's name, of shape (statistics,): its domain, or "a - b" for two.

        This property computes no term; it labels each estimate θ̂ for the tables. See
        docs/variance.md, "Words in the code".
        """
        names = np.array(self.domains.names, dtype=object)
        if self.contrast is None:
            return names
        return names[self.contrast.argmax(axis=0)] + " - " + names[self.contrast.argmin(axis=0)]

    def combine(self, numerator_totals: Floats, denominator_totals: Floats | None) -> Floats:
        """Return the estimates θ, from the domains' totals Σ w_i y_i and Σ w_i v_i.

        The totals have the shape (domains,) or (domains, replicates), and the result (statistics,)
        or (statistics, replicates). A statistic that needs a ratio over 0 is NaN. The result is θ̂
        for the real sample's totals, and θ̂_b for a replicate's. See docs/variance.md,
        "Linearization" and "Replicates".
        """
        estimates = numerator_totals
        if denominator_totals is not None:
            estimates = divide(numerator_totals, denominator_totals, np.nan)
        if self.contrast is None:
            return estimates
        # A plain product would spread one domain's NaN to the differences that do not involve it.
        undefined = np.abs(self.contrast.T) @ np.isnan(estimates) > 0
        return np.where(undefined, np.nan, self.contrast.T @ np.nan_to_num(estimates))

    @cached_property
    def _totals(self) -> tuple[Floats, Floats | None]:
        """The totals Σ w_i y_i and, for a ratio, Σ w_i v_i, each of shape (domains,).

        They make up θ̂, and u_i at the last step. See docs/variance.md, "Linearization".
        """
        weights = self.chain.weights
        numerator_totals = self.domains.sum(weights * self.numerator)
        if self.denominator is None:
            return numerator_totals, None
        return numerator_totals, self.domains.sum(weights * self.denominator)

    @cached_property
    def estimate(self) -> Floats:
        """The estimates θ, of shape (statistics,).

        The docs write them as θ̂. See docs/variance.md, "Linearization".
        """
        return self.combine(*self._totals)

    @property
    def undefined(self) -> Mask:
        """Whether a ratio's denominator Σ w_i v_i is 0, of shape (domains,).

        This property computes no term; it marks the domains in which θ̂ does not exist. See
        docs/variance.md, "Linearization".
        """
        _, denominator_totals = self._totals
        if denominator_totals is None:
            return np.zeros(self.domains.size, dtype=bool)
        return denominator_totals == 0

    @property
    def weight_derivatives(self) -> Floats:
        """The derivative u_i of each row's domain estimate by its final weight, of shape (rows,).

        It is y_i for a total, and (y_i − θ v_i) / Σ w_i v_i for a ratio. This is u_i at the last
        step, in docs/variance.md, "Linearization".
        """
        numerator_totals, denominator_totals = self._totals
        if self.denominator is None or denominator_totals is None:
            return self.numerator
        codes = self.domains.codes
        ratios = divide(numerator_totals, denominator_totals)
        residuals = self.numerator - ratios.take(codes) * self.denominator
        return residuals * divide(np.ones(1), denominator_totals).take(codes)

    def slope(self, denominator: bool) -> Floats:
        """Return the derivative of each row's domain estimate by w_i y_i, of shape (rows,).

        With `denominator`, the derivative is by w_i v_i instead. The two are the coefficients of
        y_i and of v_i in u_i (docs/variance.md, "Linearization").
        """
        numerator_totals, denominator_totals = self._totals
        if denominator_totals is None:
            return np.ones(len(self.numerator))
        if denominator:
            slopes = divide(-numerator_totals, denominator_totals**2)
        else:
            slopes = divide(np.ones(1), denominator_totals)
        return slopes.take(self.domains.codes)

    def combination(self, statistics: slice | Integers = slice(None)) -> Floats:
        """Return each domain's coefficient in the chosen statistics, as (domains, statistics).

        These are columns of `contrast`, or of the identity matrix if there is no contrast. This
        method computes no term; it says which statistics d_i z_i is to be found for. See
        docs/variance.md, "Words in the code".
        """
        if self.contrast is not None:
            return self.contrast[:, statistics]
        domains = np.arange(self.domains.size)
        return np.equal.outer(domains, domains[statistics]).astype(np.float64)

    def variance_by_statistic(self, by_domain: Floats) -> Floats:
        """Turn independent variances of shape (domains,) into variances of shape (statistics,).

        This method computes no term of its own; it adds a difference's two domains' parts of a term
        such as V_lone or Σ V_h. See docs/variance.md, "Small classes" and "Degrees of freedom".
        """
        return by_domain if self.contrast is None else self.contrast.T**2 @ by_domain
