"""The tidy table of estimates, with their standard errors and intervals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from nonresp.errors import InputError, PrecisionWarning
from nonresp.estimation.quantiles import Quantile
from nonresp.estimation.unanimity import unseen_reach
from nonresp.estimation.variance import intervals
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.linearized import Moments
from nonresp.estimation.variance.methods import Default, as_variance, suited_to_imputation
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.spatial import StevensOlsen
from nonresp.sampling.groups import Floats, Mask, divide
from nonresp.weighting.base import PERTURBATION
from nonresp.weighting.unprotected import check_domains

LABELS = ["outcome", "statistic", "domain", "level", "weighting"]
PRECISION = ["se", "lower", "upper", "df"]
COLUMNS = [*LABELS, "estimate", *PRECISION, "n"]
SHAPE = ["cubes", "least"]
"""Hidden columns, from which pooling forms a skewed interval: the third moment and the bound."""
Interval = Literal["skewed", "symmetric"]

ROUNDING = 1e-10
"""A standard error this small, relative to its estimate, is arithmetic noise around 0."""


class Request(NamedTuple):
    """A quantity, and what its rows are called."""

    outcome: str
    statistic: str
    quantity: Quantity
    binary: bool = False
    quantile: Quantile | None = None
    """The quantile to estimate, if any. The quantity is then the share at or below the quantile."""
    copied: Mask | np.bool_ = np.False_
    """By domain, whether its imputed values all go back to one answer."""
    column: str = ""
    """The outcome's column. For a ratio, this is the numerator's."""


class Inference(NamedTuple):
    """How standard errors and intervals are to be found."""

    confidence: float
    method: Variance = Default()
    interval: Interval = "skewed"

    @classmethod
    def of(cls, confidence: float, variance: Any, interval: Interval) -> "Inference":
        if interval not in get_args(Interval):
            raise InputError(f"interval must be 'skewed' or 'symmetric', but is {interval!r}.")
        return cls(confidence, as_variance(variance), interval)

    def for_unadjusted(self) -> "Inference":
        return self._replace(method=self.method.for_unadjusted())


def tabulate(requests: Sequence[Request], weighting: str, inference: Inference) -> pd.DataFrame:
    if not requests:
        return stack([])
    confidence, method, interval = inference
    method = method.for_design(requests[0].quantity.chain.sample.design)
    if isinstance(method, StevensOlsen):
        return stack([_as_spsurvey(request, weighting, method, confidence) for request in requests])
    # The total of a 0/1 outcome has a ceiling, its domain's size, if that is known without error.
    sizes = {
        _domain_key(quantity): Quantity(quantity.chain, quantity.domains, quantity.chain.answered)
        for _, statistic, quantity, binary, *_ in requests
        if binary and statistic == "total"
    }
    quantities = [request.quantity for request in requests]
    for quantity in {_domain_key(quantity): quantity for quantity in quantities}.values():
        check_domains(quantity.chain, quantity.domains)
    variances = variances_of([*quantities, *sizes.values()], method)
    parts = []
    for request, quantity in zip(requests, quantities, strict=True):
        estimate, variance = quantity.estimate, variances[quantity]
        df = Imputed(quantity).df(variance, Respondents.of(quantity).df(quantity, variance))
        se, df = np.sqrt(variance), np.minimum(df, method.most_df)
        shape = _shape(request, interval, method.is_local)
        if quantity.chain.sample.layout.replicated and shape[0].any():
            # Only the replicates show the clusters and calibration, so keep just the units' skew.
            shape[0] *= divide(variance, np.abs(Moments.of(quantity).variance)) ** 1.5
        if request.quantile is not None:
            estimate, se, limits = request.quantile.woodruff(se, df, confidence)
        elif not request.binary:
            se, limits = _amount_limits(request, se, df, shape, confidence)
        elif request.statistic == "total":
            size = sizes[_domain_key(quantity)]
            known = variances[size] == 0
            limits = _count_limits(quantity, se, df, size.estimate, known, confidence)
        else:
            limits = _share_limits(quantity, estimate, se, df, confidence)
        if request.binary:
            limits = _widened(quantity, se, limits, confidence)
        parts.append(rows_of(request, weighting, estimate, np.array([se, *limits, df, *shape])))
    return stack(parts)


def _as_spsurvey(
    request: Request, weighting: str, method: Variance, confidence: float
) -> dict[str, Any]:
    """Return a request's rows as spsurvey would: its variance alone, and normal limits."""
    quantity, estimate = request.quantity, request.quantity.estimate
    se = np.sqrt(suited_to_imputation(method, quantity.imputation).estimate([quantity])[0])
    df = np.full(len(se), np.inf)
    limits = intervals.symmetric(estimate, se, df, confidence)
    if request.quantile is not None:
        estimate, se, limits = request.quantile.woodruff(se, df, confidence)
    elif request.binary:
        limits = limits.clip(0, np.inf if quantity.denominator is None else 1)
    shape = _shape(request, "symmetric", local=False)
    return rows_of(request, weighting, estimate, np.array([se, *limits, df, *shape]))


def _shape(request: Request, interval: Interval, local: bool) -> Floats:
    """Return the third moments above the bounds. A symmetric interval has 0 and minus infinity."""
    quantity = request.quantity
    shape = np.tile([[0], [-np.inf]], len(quantity.estimate))
    is_amount = not (request.binary or request.quantile) and quantity.contrast is None
    if interval == "skewed" and is_amount:
        shape[0] = Moments.of(quantity, local).cubes
        if quantity.numerator.min() >= 0 and (
            quantity.denominator is None or quantity.denominator.min() >= 0
        ):
            shape[1] = 0
    return shape


def _amount_limits(
    request: Request, se: Floats, df: Floats, shape: Floats, confidence: float
) -> tuple[Floats, Floats]:
    """Return the standard errors and limits. A domain of equal answers has only limits."""
    quantity, estimate = request.quantity, request.quantity.estimate
    limits = intervals.leaning(estimate, se, df, shape, confidence)
    if quantity.contrast is not None:
        return se, limits
    unseen = unseen_reach(quantity, request.column, se, df, confidence)
    below, above = np.hypot(unseen, limits - estimate)
    unanimous = unseen.any(axis=0)
    limits = np.where(unanimous, [estimate - below, estimate + above], limits)
    return np.where(unanimous, np.nan, se), limits


def _domain_key(quantity: Quantity) -> tuple[object, ...]:
    return quantity.chain, quantity.domains.cache_key


def variances_of(quantities: Sequence[Quantity], method: Variance) -> dict[Quantity, Floats]:
    """Return each quantity's variances. Quantities that share a chain share its replicates."""
    variances, batches = {}, defaultdict(list)
    for quantity in quantities:
        imputation = quantity.imputation
        batches[
            quantity.chain, suited_to_imputation(method, imputation), imputation is None
        ].append(quantity)
    for (chain, batch_method, _), batch in batches.items():
        for quantity, variance in zip(batch, batch_method.estimate(batch), strict=True):
            estimate = quantity.estimate
            if chain.sample.together:
                together = Moments.of(quantity, batch_method.is_local).together
                variance = np.maximum(variance + together, 0)
            for other in chain.perturbed:
                moved = replace(quantity, chain=other).estimate
                variance += ((moved - estimate) / PERTURBATION) ** 2
            variances[quantity] = np.where(variance <= (ROUNDING * estimate) ** 2, 0, variance)
    return variances


def _share_limits(
    quantity: Quantity, share: Floats, se: Floats, df: Floats, confidence: float
) -> Floats:
    answered, sample = Respondents.of(quantity), quantity.chain.sample
    if sample.layout.is_census and not (answered.response.incomplete.any() or quantity.imputation):
        return np.array([share, share])
    size = answered.effective_size
    return intervals.proportion(share, se, df, size, answered.respondents, confidence)


def _widened(quantity: Quantity, se: Floats, limits: Floats, confidence: float) -> Floats:
    """Widen a 0/1 outcome's limits for a class whose answers are all alike.

    The rule applies after a follow-up, and wherever the interval would otherwise have no width.
    """
    certain = (se == 0) & (limits[0] >= limits[1] - 1e-9 * np.abs(limits[1]))
    exposed = certain | bool(quantity.chain.sample.subsample)
    if not exposed.any():
        return limits
    size, is_total = quantity.domains.sum(quantity.chain.weights), quantity.denominator is None
    exposed &= (limits[0] > 0) & (limits[1] < (size if is_total else 1))
    unseen = Respondents.of(quantity).unseen(quantity, confidence) * exposed
    if (unseen * quantity.domains.in_population).any():
        PrecisionWarning.warn(
            "In some class every answer to a 0/1 outcome is the same, so the standard error misses "
            "the doubt about its nonrespondents. The interval was widened to allow for it: quote"
            " it, not the standard error."
        )
    reach = np.hypot(limits - quantity.estimate, unseen if is_total else divide(unseen, size))
    widened = np.clip(quantity.estimate + [[-1], [1]] * reach, 0, np.inf if is_total else 1)
    return np.where(unseen > 0, widened, limits)


def _count_limits(
    quantity: Quantity, se: Floats, df: Floats, size: Floats, known: Mask, confidence: float
) -> Floats:
    total = quantity.estimate
    bounded = size * _share_limits(quantity, divide(total, size), divide(se, size), df, confidence)
    positive = intervals.positive(total, se, df, confidence)
    unbounded = np.where(total > 0, positive, intervals.symmetric(total, se, df, confidence))
    return np.where(known | (total == 0), bounded, unbounded)


def rows_of(request: Request, weighting: str, estimate: Floats, figures: Floats) -> dict[str, Any]:
    """Return a request's part of the table. Too little evidence leaves cells empty."""
    quantity = request.quantity
    domains, respondents = quantity.domains, Respondents.of(quantity).respondents
    shown = domains.in_population & (~domains.blank() | (respondents > 0))
    estimated, measured = _supported(request, shown)
    if (contrast := quantity.contrast) is not None:
        estimated, measured, shown = (
            ~((contrast != 0).T @ ~mask) for mask in (estimated, measured, shown)
        )
        respondents = np.abs(contrast).T @ respondents
    precision = np.where(measured, figures, np.nan)[:, shown]
    labels = request.outcome, request.statistic, domains.title
    return {
        **{name: [label] * shown.sum() for name, label in zip(LABELS, labels, strict=False)},
        "level": quantity.levels[shown],
        "weighting": [weighting] * shown.sum(),
        "estimate": np.where(estimated, estimate, np.nan)[shown],
        **dict(zip(PRECISION + SHAPE, precision, strict=True)),
        "n": respondents[shown].astype(np.int64),
    }


def _supported(request: Request, shown: Mask) -> tuple[Mask, Mask]:
    """Return the domains that have an estimate, and those with an error. Warn of the others."""
    quantity = request.quantity
    answered = Respondents.of(quantity)
    none, one = answered.respondents == 0, answered.respondents == 1
    undefined = quantity.undefined & ~none
    copied = request.copied & ~(none | one)
    # A ratio's residuals sum to 0 within its only cluster, which would pass for perfect precision.
    one_cluster = answered.in_one_cluster & ~one & (quantity.denominator is not None)
    for chosen, problem in (
        (none, "There is no respondent in {}, so the estimates there are empty."),
        (one, "There is only one respondent in {}, so the standard errors there are empty."),
        (
            one_cluster,
            "All respondents in {} are in one cluster, so only totals there have standard errors.",
        ),
        (copied, "The values in {} are copies of one answer, so they have no standard error."),
        (undefined, "A ratio's denominator is 0 in {}, so it is empty there."),
    ):
        if (chosen & shown).any():
            where = quantity.domains.where(chosen & shown)
            PrecisionWarning.warn(
                f"{problem.format(where)} Combine it with a similar group, or leave it out."
            )
    return ~(none | undefined), ~(none | undefined | one | one_cluster | copied)


def stack(parts: Sequence[dict[str, Any]]) -> pd.DataFrame:
    names = COLUMNS + SHAPE
    if not parts:
        return pd.DataFrame(columns=names)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in names})
