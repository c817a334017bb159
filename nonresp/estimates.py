"""The tidy table of estimates, with their standard errors and intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import InputError, warn
from nonresp.groups import Floats, divide
from nonresp.quantity import Quantity
from nonresp.variance import intervals
from nonresp.variance.base import Variance
from nonresp.variance.precision import Evidence

LABELS = ["outcome", "statistic", "domain", "level", "weighting"]
COLUMNS = [*LABELS, "estimate", "se", "lower", "upper", "df", "n"]

ROUNDING = 1e-10
"""A standard error this small, relative to its estimate, is arithmetic noise around 0."""


class Request(NamedTuple):
    """A quantity, and what its rows are called."""

    outcome: str
    statistic: str
    quantity: Quantity
    binary: bool = False


def tabulate(
    requests: Sequence[Request], weighting: str, method: Variance, confidence: float
) -> pd.DataFrame:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, but is {confidence}.")
    # The total of a 0/1 outcome has a ceiling, its domain's size, if that is known without error.
    sizes = {
        _domain_key(quantity): Quantity(quantity.chain, quantity.domains, quantity.chain.answered)
        for _, statistic, quantity, binary in requests
        if binary and statistic == "total"
    }
    variances = variances_of([*(request.quantity for request in requests), *sizes.values()], method)
    parts = []
    for request in requests:
        quantity = request.quantity
        variance = variances[quantity]
        se, df = precision_of(quantity, variance, method)
        if not request.binary:
            limits = intervals.symmetric(quantity.estimate, se, df, confidence)
        elif request.statistic == "total":
            size = sizes[_domain_key(quantity)]
            limits = _count_limits(
                quantity, se, df, size.estimate, variances[size] == 0, confidence
            )
        else:
            limits = _share_limits(quantity, quantity.estimate, se, df, confidence)
        parts.append(rows_of(request, weighting, quantity.estimate, se, limits, df))
    return stack(parts)


def precision_of(quantity: Quantity, variance: Floats, method: Variance) -> tuple[Floats, Floats]:
    """The standard errors, and their degrees of freedom."""
    return np.sqrt(variance), np.minimum(
        Evidence.of(quantity).df(quantity, variance), method.most_df
    )


def _domain_key(quantity: Quantity) -> tuple[object, ...]:
    return quantity.chain, *quantity.domains.labels


def variances_of(quantities: Sequence[Quantity], method: Variance) -> dict[Quantity, Floats]:
    """Estimate those that share a chain together, so that replicates are made once."""
    variances = {}
    for chain in dict.fromkeys(quantity.chain for quantity in quantities):
        batch = [quantity for quantity in quantities if quantity.chain is chain]
        for quantity, variance in zip(batch, method.estimate(batch), strict=True):
            variances[quantity] = np.where(
                variance <= (ROUNDING * quantity.estimate) ** 2, 0, variance
            )
    return variances


def _share_limits(
    quantity: Quantity, share: Floats, se: Floats, df: Floats, confidence: float
) -> Floats:
    evidence, sample = Evidence.of(quantity), quantity.chain.sample
    if sample.layout.is_census and not evidence.response.incomplete.any():
        return np.array([share, share])
    return intervals.proportion(
        share, se, df, evidence.effective_size, evidence.respondents, confidence
    )


def _count_limits(
    quantity: Quantity, se: Floats, df: Floats, size: Floats, known: Any, confidence: float
) -> Floats:
    total = quantity.estimate
    bounded = size * _share_limits(quantity, divide(total, size), divide(se, size), df, confidence)
    unbounded = np.where(
        total > 0,
        intervals.positive(total, se, df, confidence),
        intervals.symmetric(total, se, df, confidence),
    )
    return np.where(known | (total == 0), bounded, unbounded)


def rows_of(
    request: Request, weighting: str, estimate: Floats, se: Floats, limits: Floats, df: Floats
) -> dict[str, Any]:
    """A request's part of the table. Too few respondents leave cells empty."""
    quantity = request.quantity
    domains, respondents = quantity.domains, Evidence.of(quantity).respondents
    shown = ~domains.blank() | (respondents > 0)
    for chosen, problem in (
        ((respondents == 0) & shown, "no respondent in {}, so the estimates there are empty"),
        (respondents == 1, "only one respondent in {}, so the standard errors there are empty"),
    ):
        if chosen.any():
            warn(f"There is {problem.format(domains.where(chosen))}.")
    undefined = np.isnan(estimate) & (respondents > 0)
    if undefined.any():
        warn(
            f"The denominator of '{request.outcome}' is 0 in {domains.where(undefined)}, so it is"
            " empty there."
        )
    measured = (respondents > 1) & ~undefined
    precision = np.where(measured, [se, *limits, df], np.nan)[:, shown]
    labels = request.outcome, request.statistic, domains.title
    return {
        **{name: [label] * shown.sum() for name, label in zip(LABELS, labels, strict=False)},
        "level": np.array(domains.names, dtype=object)[shown],
        "weighting": [weighting] * shown.sum(),
        "estimate": np.where(respondents > 0, estimate, np.nan)[shown],
        **dict(zip(["se", "lower", "upper", "df"], precision, strict=True)),
        "n": respondents[shown].astype(np.int64),
    }


def stack(parts: Sequence[dict[str, Any]]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame(columns=COLUMNS)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in COLUMNS})
