"""The tidy table of estimates, with their standard errors and intervals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import PrecisionWarning
from nonresp.estimation.limits.certain import unit_range
from nonresp.estimation.limits.rules import (
    DomainIntervals,
    Precision,
    Sizes,
    degrees_of_freedom,
    precision_of_differences,
    unbounded,
)
from nonresp.estimation.request import Inference, Request
from nonresp.estimation.variance import intervals
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.linearized import Moments
from nonresp.estimation.variance.methods import suited_to_imputation
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.spatial import StevensOlsen
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats, Mask
from nonresp.weighting.base import PERTURBATION
from nonresp.weighting.unprotected import check_domains

LABELS = ["outcome", "statistic", "domain", "level", "weighting"]
PRECISION = ["se", "lower", "upper", "df"]
COLUMNS = [*LABELS, "estimate", *PRECISION, "n"]
BOUNDS = ["least", "most"]
"""Hidden columns with the certain bounds, at which multiple imputation cuts its pooled limits."""

ROUNDING = 1e-10
"""A standard error this small, relative to its estimate, is arithmetic noise around 0."""

SMALL_DOMAIN_ADVICE = (
    "Combine it with a similar group, under derive, or quote nothing there. Keep its rows in the"
    " data, since the other estimates need their weight."
)


class _Support(NamedTuple):
    """What each domain's respondents are enough for. Each mask has the shape (domains,)."""

    shown: Mask
    estimated: Mask
    measured: Mask
    """Whether the domain can show a variance."""


def tabulate(requests: Sequence[Request], weighting: str, inference: Inference) -> pd.DataFrame:
    """Return the requests' rows of the table of estimates, with the hidden columns `BOUNDS`."""
    if not requests:
        return stack([])
    method = inference.method.for_design(requests[0].quantity.chain.sample.design)
    inference = inference._replace(method=method)
    if isinstance(method, StevensOlsen):
        return stack([_as_spsurvey(request, weighting, inference) for request in requests])
    by_domain = [request.compared or request for request in requests]
    for quantity in {_domain_key(r.quantity): r.quantity for r in by_domain}.values():
        check_domains(quantity.chain, quantity.domains)
    sizes = {
        _domain_key(request.quantity): _size_quantities(request.quantity)
        for request in by_domain
        if _needs_sizes(request)
    }
    quantities = [request.quantity for request in (*requests, *by_domain)]
    quantities += [size for pair in sizes.values() for size in pair]
    variances = variances_of(list(dict.fromkeys(quantities)), method)

    parts = []
    for request, levels in zip(requests, by_domain, strict=True):
        quantity, support = request.quantity, _support(levels)
        known_sizes = None
        if _needs_sizes(levels):
            known_sizes = _known_sizes(*sizes[_domain_key(quantity)], variances)
        domains = DomainIntervals(
            levels, variances[levels.quantity], inference, support.measured, known_sizes
        )
        estimate = quantity.estimate
        if request.quantile is not None:
            estimate, precision = request.quantile.estimate, _precision_of_quantile(domains)
        else:
            domains.warn(support.shown)
            precision = domains.precision
        if request.compared:
            precision = precision_of_differences(request, variances[quantity], domains)
        parts.append(_rows_of(request, weighting, estimate, precision, support))
    return stack(parts)


def _needs_sizes(request: Request) -> bool:
    """Return whether the request is a total whose units have a ceiling, so that it has one too."""
    return request.quantity.denominator is None and bool(np.isfinite(unit_range(request)[1]))


def _size_quantities(quantity: Quantity) -> tuple[Quantity, Quantity]:
    """Return the number of units in each of the quantity's domains, and in the population."""
    chain = quantity.chain
    by_domain = Quantity(chain, quantity.domains, chain.answered)
    if quantity.domains.size == 1:
        return by_domain, by_domain
    whole = Domains(np.zeros(len(chain.sample), dtype=np.intp), 1)
    return by_domain, Quantity(chain, whole, chain.answered)


def _known_sizes(by_domain: Quantity, whole: Quantity, variances: dict[Quantity, Floats]) -> Sizes:
    of_domains, of_population = (
        np.where(variances[size] == 0, size.estimate, np.inf) for size in (by_domain, whole)
    )
    return Sizes(of_domains, float(of_population[0]))


def _precision_of_quantile(share_below: DomainIntervals) -> Precision:
    """Return a quantile's precision by Woodruff's method, from that of the share at or below it."""
    request, variance = share_below.request, share_below.variance
    confidence = share_below.inference.confidence
    assert request.quantile
    se, df = (
        np.sqrt(variance),
        degrees_of_freedom(request.quantity, variance, share_below.inference),
    )
    if request.quantity.chain.sample.subsample or (variance == 0).any():
        # The share's own variance can then be 0 or far too small, so its interval speaks for it.
        _, limits, df, _ = share_below.precision
        implied_se = (limits[1] - limits[0]) / (2 * intervals.critical_value(df, confidence))
        se = np.where(
            (variance == 0) | bool(request.quantity.chain.sample.subsample), implied_se, se
        )
    _, se, limits = request.quantile.woodruff(se, df, confidence)
    answers = request.quantile.distributions.values[request.quantity.chain.sample.responded]
    return Precision(se, limits, df, np.tile([[answers.min()], [answers.max()]], len(se)))


def _as_spsurvey(request: Request, weighting: str, inference: Inference) -> dict[str, Any]:
    """Return a request's rows as spsurvey would: its variance alone, and normal limits."""
    quantity, estimate = request.quantity, request.quantity.estimate
    method = suited_to_imputation(inference.method, quantity.imputation)
    se = np.sqrt(method.estimate([quantity])[0])
    df = np.full(len(se), np.inf)
    limits = intervals.symmetric(estimate, se, df, inference.confidence)
    if request.quantile is not None:
        estimate, se, limits = request.quantile.woodruff(se, df, inference.confidence)
    elif request.binary and request.statistic != "ratio":
        limits = limits.clip(0, np.inf if quantity.denominator is None else 1)
    precision = Precision(se, limits, df, unbounded(len(se)))
    return _rows_of(request, weighting, estimate, precision, _support(request.compared or request))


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


def _rows_of(
    request: Request, weighting: str, estimate: Floats, precision: Precision, support: _Support
) -> dict[str, Any]:
    """Return a request's part of the table. Too little evidence leaves cells empty."""
    quantity = request.quantity
    respondents, (shown, estimated, measured) = Respondents.of(quantity).respondents, support
    if (contrast := quantity.contrast) is not None:
        # A difference has only what both of its domains have.
        shown, estimated, measured = (~((contrast != 0).T @ ~mask) for mask in support)
        respondents = np.abs(contrast).T @ respondents
    figures = np.array([precision.se, *precision.limits, precision.df, *precision.bounds])
    figures = np.where(measured, figures, np.nan)[:, shown]
    labels = request.outcome, request.statistic, quantity.domains.title
    return {
        **{name: [label] * shown.sum() for name, label in zip(LABELS, labels, strict=False)},
        "level": quantity.levels[shown],
        "weighting": [weighting] * shown.sum(),
        "estimate": np.where(estimated, estimate, np.nan)[shown],
        **dict(zip(PRECISION + BOUNDS, figures, strict=True)),
        "n": respondents[shown].astype(np.int64),
    }


def _support(request: Request) -> _Support:
    """Return what each domain's respondents are enough for, and warn where they are too few."""
    quantity, domains = request.quantity, request.quantity.domains
    answered = Respondents.of(quantity)
    shown = domains.in_population & (~domains.blank() | (answered.respondents > 0))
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
        if chosen is none and (none & shown).any() and not domains.labels:
            PrecisionWarning.warn(
                f"No one in the population that '{request.outcome}' describes answered it, so its"
                " estimates are empty. Leave that outcome out."
            )
        elif (chosen & shown).any():
            advice = f" {SMALL_DOMAIN_ADVICE}" if domains.labels else ""
            PrecisionWarning.warn(problem.format(domains.where(chosen & shown)) + advice)
    estimated = ~(none | undefined)
    return _Support(shown, estimated, estimated & ~(one | one_cluster | copied))


def stack(parts: Sequence[dict[str, Any]]) -> pd.DataFrame:
    names = COLUMNS + BOUNDS
    if not parts:
        return pd.DataFrame(columns=names)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in names})
