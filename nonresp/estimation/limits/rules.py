"""The rules that turn a variance into an interval, in their order.

1. The interval's shape suits the outcome: Hall's for an amount, the logit for a share, and the
gamma
   for the unseen part after a follow-up. Dominant units widen it (`leverage`), and so may the
   other domains' spread (`pooled_spread`).
2. A variance of 0 is believed only for a figure that is exact. Any other gets its limits from
   `unanimity` or `unseen`, and no standard error.
3. No limit passes what is `certain`.

A difference takes its arms from its two domains'. See docs/variance.md, "Intervals". Limits and
arms have the shape (2, statistics), with the lower in row 0, and other arrays the shape
(statistics,).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nonresp.errors import PrecisionWarning
from nonresp.estimation.limits import certain, unanimity
from nonresp.estimation.limits.leverage import Leverage
from nonresp.estimation.limits.pooled_spread import pooled_arms
from nonresp.estimation.limits.unseen import UnseenPart
from nonresp.estimation.request import Inference, Request
from nonresp.estimation.variance import intervals
from nonresp.estimation.variance.combination import combined_arms
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.linearized import Moments
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.replicates import Replicates
from nonresp.estimation.variance.respondents import Respondents
from nonresp.sampling.groups import Floats, Mask, divide

DOWN_AND_UP = np.array([[-1.0], [1.0]])


class Precision(NamedTuple):
    """How precise each of a quantity's statistics is. A figure that cannot be given is NaN."""

    se: Floats
    limits: Floats
    df: Floats
    bounds: Floats
    """The bounds at which the limits were cut, with the same shape as the limits."""


class Sizes(NamedTuple):
    """The numbers of units that are known without error. The others are infinity."""

    of_domains: Floats
    of_population: float


def degrees_of_freedom(quantity: Quantity, variance: Floats, inference: Inference) -> Floats:
    """Return ν of docs/variance.md, "Degrees of freedom"."""
    df = Imputed(quantity).df(variance, Respondents.of(quantity).df(quantity, variance))
    return np.minimum(df, inference.method.most_df)


def unbounded(statistics: int) -> Floats:
    return np.tile([[-np.inf], [np.inf]], statistics)


@dataclass(frozen=True, eq=False)
class DomainIntervals:
    """The interval of a total, mean or ratio in each domain."""

    request: Request
    variance: Floats
    inference: Inference
    measured: Mask
    """Whether each domain has enough respondents to show a variance."""
    sizes: Sizes | None
    """The known sizes, for an outcome that has a ceiling."""

    @property
    def quantity(self) -> Quantity:
        return self.request.quantity

    @property
    def _is_symmetric(self) -> bool:
        return self.inference.interval == "symmetric" and not self.request.binary

    @cached_property
    def precision(self) -> Precision:
        estimate, confidence = self.quantity.estimate, self.inference.confidence
        se = np.sqrt(self.variance)
        df = degrees_of_freedom(self.quantity, self.variance, self.inference)
        by_unseen_part, shows_no_variance = self._uses_unseen_part, self._shows_no_variance
        arms = np.abs(self._shaped_limits(df) - estimate)
        if by_unseen_part.any():
            unseen_df = self._unseen.degrees_of_freedom(df, self.variance)
            df = np.where(by_unseen_part, np.minimum(unseen_df, self.inference.method.most_df), df)
            unseen_arms = self._unseen.arms(self._se_with_leverage, df, confidence)
            arms = np.where(by_unseen_part, unseen_arms, arms)
        # The rules for a 0/1 outcome give some width to answers that are all 0 or all 1.
        has_width = arms.sum(axis=0) > 1e-9 * np.abs(estimate)
        unanimous = shows_no_variance & ~by_unseen_part & ~(has_width & self.request.binary)
        if unanimous.any():
            widened = np.hypot(arms, unanimity.unanimous_arms(self.request, df, confidence))
            arms = np.where(unanimous, widened, arms)
        arms[:, self._is_exact] = 0
        limits = estimate + DOWN_AND_UP * arms
        bounds = self._bounds
        if self._is_symmetric:
            bounds = np.where(shows_no_variance, bounds, unbounded(len(estimate)))
        limits = np.where(np.isnan(se), np.nan, certain.within(limits, estimate, bounds))
        return Precision(np.where(shows_no_variance, np.nan, se), limits, df, bounds)

    def _shaped_limits(self, df: Floats) -> Floats:
        """Return the limits whose shape suits the outcome, before any rule for thin evidence."""
        quantity, confidence = self.quantity, self.inference.confidence
        estimate = quantity.estimate
        if self._is_symmetric:
            return intervals.symmetric(estimate, np.sqrt(self.variance), df, confidence)
        se, leverage_df = self._se_with_leverage, np.minimum(df, self._leverage.df)
        if self.request.binary:
            return self._limits_of_share_or_count(se, leverage_df)
        limits = intervals.skewed(estimate, se, df, self._skew, confidence)
        # One dominant unit sets the skew, and tells little of the side on which the truth lies.
        symmetric = intervals.symmetric(estimate, se, leverage_df, confidence)
        limits = np.where(np.isfinite(self._leverage.df), _widest(limits, symmetric), limits)
        if certain.unit_range(self.request)[0] >= 0:
            floor = pooled_arms(quantity, se, self.measured, confidence)
            limits = _widest(limits, estimate + DOWN_AND_UP * floor)
        return limits

    def _limits_of_share_or_count(self, se: Floats, df: Floats) -> Floats:
        """Return a share's limits, or a count's: the share's times a known size, or on logs."""
        respondents, confidence = Respondents.of(self.quantity), self.inference.confidence
        estimate, is_count = self.quantity.estimate, self.quantity.denominator is None
        size = self.quantity.domains.sum(self.quantity.chain.weights) if is_count else np.ones(1)
        limits = size * intervals.proportion(
            divide(estimate, size),
            divide(se, size),
            df,
            *respondents.in_denominator(self.quantity),
            confidence,
        )
        if not is_count:
            return limits
        assert self.sizes
        on_logs = intervals.positive(estimate, se, df, confidence)
        otherwise = np.where(
            estimate > 0, on_logs, intervals.symmetric(estimate, se, df, confidence)
        )
        return np.where(np.isfinite(self.sizes.of_domains) | (estimate == 0), limits, otherwise)

    @property
    def _skew(self) -> Floats:
        """The skew κ of docs/variance.md, "Skew"."""
        moments = Moments.of(self.quantity, self.inference.method.is_local)
        # Only supplied replicates show the clusters and calibration, so keep just the units' skew.
        is_supplied = self.quantity.chain.sample.layout.replicated
        variance = np.abs(moments.variance) if is_supplied else self.variance
        return divide(moments.cubes, variance**1.5).clip(-1, 1)

    @cached_property
    def _leverage(self) -> Leverage:
        """The effect of dominant units. Supplied replicates hide the clusters, and so have none."""
        if self.quantity.chain.sample.layout.replicated or self._is_symmetric:
            return Leverage.none(len(self.variance))
        return Leverage.of(self.quantity)

    @cached_property
    def _se_with_leverage(self) -> Floats:
        """The standard error that the interval uses."""
        ratio = self._leverage.variance_ratio
        if isinstance(self.inference.method, Replicates) and (ratio > 1).any():
            # Replicates refit the steps, and so hold some or all of the correction already.
            corrected = Moments.of(self.quantity).variance * ratio * (ratio > 1)
            return np.sqrt(np.maximum(self.variance, corrected))
        return np.sqrt(self.variance * ratio)

    @cached_property
    def _unseen(self) -> UnseenPart:
        return UnseenPart(self.request)

    @cached_property
    def _has_no_variance(self) -> Mask:
        """Whether the variance is 0, or equal answers show only a trace or a borrowed one."""
        is_zero = self.variance == 0
        suspect = self._has_trace_of_variance | (
            (self.quantity.estimate == 0) & (not self.request.binary)
        )
        if (suspect & ~is_zero).any():
            is_zero |= suspect & unanimity.has_equal_answers(self.request)
        return is_zero & self.quantity.domains.in_population

    @property
    def _has_trace_of_variance(self) -> Mask:
        """Whether the variance could be what a step's tolerance, such as raking's, leaves of 0."""
        return self.variance <= (1e-6 * self.quantity.estimate) ** 2

    @cached_property
    def _has_doubtful_answers(self) -> Mask:
        """Whether some of a domain's answers stand for others, or were imputed."""
        return self.quantity.domains.sum(unanimity.doubtful_weights(self.request)) > 0

    @cached_property
    def _is_exact(self) -> Mask:
        """Whether the figure rests on no one unobserved, or on no answer."""
        exact = self._has_no_variance | self._has_trace_of_variance
        if not exact.any():
            return exact
        all_observed = ~self._has_doubtful_answers
        if self.quantity.chain.sample.layout.is_census:
            # Weights that stand for other domains cannot move a 0, or a mean of equal answers.
            all_observed |= (self.quantity.estimate == 0) | (self.quantity.denominator is not None)
            all_observed &= certain.unobserved_in_census(self.request) == 0
        else:
            all_observed &= unanimity.is_whole_strata(self.request)
        return exact & (all_observed | unanimity.known_without_asking(self.request))

    @property
    def _shows_no_variance(self) -> Mask:
        return self._has_no_variance & ~self._is_exact

    @cached_property
    def _uses_unseen_part(self) -> Mask:
        """Whether the limits are the gamma's: after a follow-up, or where no answer stands in."""
        if self.quantity.chain.sample.subsample:
            chosen = self._shows_no_variance if self._is_symmetric else ~self._is_exact
        elif (chosen := self._shows_no_variance).any():
            chosen = chosen & ~self._has_doubtful_answers
        if not chosen.any():
            return chosen
        weight, chance = self._unseen.one_more_answer
        return chosen & (weight * chance > 0)

    @cached_property
    def _bounds(self) -> Floats:
        if self.sizes is None:
            return certain.certain_bounds(self.request)
        most_units = np.minimum(self.sizes.of_domains, self.sizes.of_population)
        return certain.certain_bounds(self.request, most_units)

    def warn(self, shown: Mask) -> None:
        """Warn of the `shown` domains whose standard error is empty, or misses some doubt."""
        domains, shown = self.quantity.domains, shown & self.measured
        self._warn_of_impossible_estimates(shown)
        unexplained = shown & self._shows_no_variance
        if self.quantity.chain.sample.subsample:
            unreached = shown & self._uses_unseen_part & (self._unseen.answers == 0)
            if unreached.any() and domains.labels:
                PrecisionWarning.warn(
                    f"The follow-up has no answer in {domains.where(unreached)}, so the estimates"
                    " there count the first answers alone, and totals are probably too low. Quote"
                    " the intervals, which allow for those who did not answer."
                )
            unexplained &= ~unreached
        if not unexplained.any():
            return
        is_equal = unexplained & unanimity.has_equal_answers(self.request)
        if is_equal.any() and not self.request.binary:
            PrecisionWarning.warn(
                f"Every answer to '{self.request.outcome}' is the same in"
                f" {domains.where(is_equal)}, which does not show that all the units there are"
                " alike. There is no standard error, and the interval allows for some units like"
                " those elsewhere."
            )
        if (unexplained & ~is_equal).any():
            PrecisionWarning.warn(
                "Some estimates have no standard error, because the answers that stand for the"
                " unobserved units are all alike. Quote their intervals, which allow for some of"
                " those units to differ."
            )

    def _warn_of_impossible_estimates(self, shown: Mask) -> None:
        """Warn where the steps gave a domain more weight, or less, than it has units."""
        quantity = self.quantity
        if not quantity.chain.steps:
            return
        excess = (DOWN_AND_UP * (quantity.estimate - self._bounds)).max(axis=0)
        tolerance = 1e-6 * np.abs(quantity.estimate) + 0.5 * (quantity.denominator is None)
        if (impossible := shown & (excess > tolerance + 1e-12)).any():
            PrecisionWarning.warn(
                f"Some estimates in {quantity.domains.where(impossible)} lie beyond what the"
                " answers and the number of units there allow, so the truth is nearer the other"
                " end of their intervals. Weighting classes within each of those domains, and no"
                " negative weights, would prevent that."
            )


def precision_of_differences(
    request: Request, variance: Floats, compared: DomainIntervals
) -> Precision:
    """Return the precision of differences, whose arms combine those of their two domains."""
    quantity, inference, levels = request.quantity, compared.inference, compared.precision
    assert quantity.contrast is not None
    pairs = np.column_stack([quantity.contrast.argmax(axis=0), quantity.contrast.argmin(axis=0)])
    variances, df = compared.variance[pairs], degrees_of_freedom(quantity, variance, inference)
    correlation = divide(variances.sum(axis=1) - variance, 2 * np.sqrt(variances.prod(axis=1)))
    # A difference that shows no variance is not known exactly unless both its domains are.
    correlation = np.where(variance > 0, correlation.clip(-1, 1), 0)
    correlations = np.where(np.eye(2, dtype=bool), 1.0, correlation[:, None, None])
    level_arms = np.abs(levels.limits - compared.quantity.estimate)
    arms = combined_arms(np.tile([1.0, -1.0], (len(pairs), 1)), level_arms[:, pairs], correlations)
    is_exact = (levels.se[pairs] == 0).all(axis=1)
    has_se = np.isfinite(levels.se[pairs]).all(axis=1) & ((variance > 0) | is_exact)
    se = np.where(has_se, np.sqrt(variance), np.nan)
    limits = quantity.estimate + DOWN_AND_UP * arms
    if inference.interval == "symmetric":
        symmetric = intervals.symmetric(quantity.estimate, se, df, inference.confidence)
        limits = np.where(has_se, symmetric, limits)
    return Precision(se, limits, df, unbounded(len(pairs)))


def _widest(first: Floats, second: Floats) -> Floats:
    """Return the limits that hold both intervals."""
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
