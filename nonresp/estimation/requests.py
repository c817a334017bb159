"""From outcome columns to the quantities to estimate."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from nonresp.errors import DesignWarning, InputError, plural, quoted, suggestion
from nonresp.estimation.blanks import check_levels
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.limits.certain import imputed_rows
from nonresp.estimation.quantiles import Distributions, Quantile
from nonresp.estimation.request import Request
from nonresp.estimation.variance.quantity import Quantity
from nonresp.imputation.use import ImputationUse, Variable
from nonresp.options import Names, Options, Several, as_tuple
from nonresp.sampling.groups import Floats
from nonresp.sampling.labels import find, label_of
from nonresp.weighting.chain import Chain
from nonresp.weighting.kinds import CalibrationStep

MOST_CATEGORIES = 200
MOST_COMPARED = 100

Crossings = Sequence[Sequence[str]]
"""For each set of domains, the columns that form it."""
OVERALL = ((),)


def statistics(
    estimator: Estimator,
    outcomes: Sequence[str],
    wanted: Sequence[str],
    crossings: Crossings = OVERALL,
    categorical: Sequence[str] = (),
    as_amounts: bool = False,
) -> Iterator[Request]:
    """Yield the totals or means of each outcome. A text or `categorical` one goes by level."""
    sample = estimator.sample
    of_population = sample.layout.expands_to_population or any(
        isinstance(step, CalibrationStep) and step.has_known_totals for step in estimator.steps
    )
    if outcomes and "total" in wanted and not (of_population or estimator.is_baseline):
        DesignWarning.warn(
            "The design names no weight or population, so totals describe the sample alone."
            " Name one, or quote only means."
        )
    for outcome in outcomes:
        is_text = not as_amounts and sample.columns.is_categorical(outcome, sample.responded)
        by_level = is_text or outcome in categorical
        parts = _levels(estimator, outcome) if by_level else [_amount(estimator, outcome)]
        for name, chain, values, variable in parts:
            imputed = sample.imputed_rows.get(variable.column)
            binary = is_binary(values if imputed is None else values[~imputed])
            for statistic, by in product(wanted, crossings):
                denominator = None if statistic == "total" else chain.answered
                quantity = Quantity(chain, estimator.domains(by, outcome), values, denominator)
                label = "proportion" if by_level and statistic == "mean" else statistic
                yield _with_imputation(estimator, Request(name, label, quantity, binary), variable)


def _amount(estimator: Estimator, outcome: str) -> tuple[str, Chain, Floats, Variable]:
    chain, (values,) = estimator.answers(outcome, imputed=True)
    return outcome, chain, values, Variable(*chain.sample.columns.split(outcome))


def _levels(estimator: Estimator, outcome: str) -> Iterator[tuple[str, Chain, Floats, Variable]]:
    columns = estimator.sample.columns
    levels = columns.groups([outcome])
    blank = columns.blank_words(outcome)
    chain = estimator.chain_for({outcome: blank}, imputed=True)
    # Imputed rows count here, so that the unadjusted estimate has the same levels.
    seen = levels.sum(estimator.sample.responded & ~blank) > 0
    codes_by_level = {
        level: codes for level, codes in columns.answers(outcome).items() if seen[codes].any()
    }
    if not columns.separator(outcome):
        check_levels(outcome, list(codes_by_level))
    if len(codes_by_level) > MOST_CATEGORIES:
        raise InputError(
            f"'{outcome}' has {len(codes_by_level):,} different values, such as"
            f" {quoted(levels.names[:3])}: too many for proportions. Group them into at most"
            f" {MOST_CATEGORIES} categories."
        )
    for level, codes in codes_by_level.items():
        values = np.isin(levels.codes, codes) * chain.answered
        yield f"{outcome}={level}", chain, values, Variable(levels.title, level)


def quantiles(
    estimator: Estimator, outcome: str, shares: Sequence[float], crossings: Crossings
) -> Iterator[Request]:
    _, chain, values, variable = _amount(estimator, outcome)
    for by in crossings:
        distributions = Distributions(chain, estimator.domains(by, outcome), values)
        for share in shares:
            quantile = Quantile(distributions, share)
            request = Request(
                outcome, f"quantile {share:g}", quantile.share_below, quantile=quantile
            )
            yield _with_imputation(
                estimator, request, variable._replace(at_most=quantile.thresholds)
            )


def distribution(
    estimator: Estimator, outcome: str, points: Sequence[float], crossings: Crossings
) -> Iterator[Request]:
    _, chain, values, variable = _amount(estimator, outcome)
    for point, by in product(points, crossings):
        if not isinstance(point, Real) or not np.isfinite(point):
            raise InputError(f"The distribution function needs finite numbers, but got {point!r}.")
        # In single precision, 0.3 lies a little above 0.3.
        snapped = chain.sample.columns.snapped(outcome, values, [point])
        limit = float(values[snapped == point].max(initial=point))
        below = (values <= limit) * chain.answered
        quantity = Quantity(chain, estimator.domains(by, outcome), below, chain.answered)
        request = Request(f"{outcome}<={point:.12g}", "proportion", quantity, binary=True)
        yield _with_imputation(estimator, request, variable._replace(at_most=limit))


def ratio(estimator: Estimator, names: Sequence[str], crossings: Crossings) -> Iterator[Request]:
    """Yield the ratio of the first of the two `names` to the second."""
    chain, (top, bottom) = estimator.answers(*names, imputed=True)
    variables = [Variable(*chain.sample.columns.split(name)) for name in names]
    # Such as successful hunters over hunters: the share of some units that have a property.
    is_share = is_binary(top) and is_binary(bottom) and bool((top <= bottom).all())
    for by in crossings:
        quantity = Quantity(chain, estimator.domains(by, *names), top, bottom)
        request = Request("/".join(names), "ratio", quantity, binary=is_share)
        yield _with_imputation(estimator, request, *variables)


def _with_imputation(estimator: Estimator, request: Request, *variables: Variable) -> Request:
    """Return the request with its column named, and with how any imputation bears on it."""
    completion, quantity = estimator.completion, request.quantity
    request = request._replace(columns=tuple(variable.column for variable in variables))
    if completion is None:
        return request
    variables = () if estimator.observed_only else variables
    use = ImputationUse.of(completion, variables, quantity.chain.inputs, quantity.domains)
    copied = np.any(
        [
            completion.rests_on_one_answer(variable.column, quantity.domains)
            for variable in variables
        ],
        axis=0,
    )
    return request._replace(quantity=replace(quantity, imputation=use), copied=copied)


def differences(requests: Iterable[Request], reference: object = None) -> Iterator[Request]:
    """Yield each later domain less each earlier one, or each other domain less the reference."""
    for request in requests:
        domains = request.quantity.domains
        size = int(domains.in_population.sum())
        if not 2 <= size <= (np.inf if reference is not None else MOST_COMPARED):
            raise InputError(
                f"Differences need 2 to {MOST_COMPARED} domains, or more with a reference level, "
                f"but '{domains.title}' has {size:,}."
            )
        pairs = list(combinations(range(size), 2)) if reference is None else []
        if reference is not None:
            columns, names = request.quantity.chain.sample.columns, domains.names[:size]
            aliases = columns.aliases(domains.title) if len(domains.labels) == 1 else {}
            (matches,) = find([label_of(reference)], names, aliases)
            if len(matches) != 1:
                raise InputError(
                    f"'{domains.title}' has no level '{reference}'."
                    f" {suggestion(str(reference), names)}"
                )
            pairs = [(matches[0], other) for other in range(size) if other != matches[0]]
        contrast = np.zeros((domains.size, len(pairs)))
        contrast[np.transpose(pairs), np.arange(len(pairs))] = [[-1], [1]]
        quantity = replace(request.quantity, contrast=contrast)
        name = f"{request.statistic} difference"
        yield Request(request.outcome, name, quantity, compared=request)


def with_declared_limits(request: Request, limits: tuple[float, float] | None) -> Request:
    """Return the request with the limits that were declared for it, unless answers pass them."""
    if limits is None:
        return request
    quantity, (least, most) = request.quantity, limits
    units = 1.0 if quantity.denominator is None else quantity.denominator
    outside = (quantity.numerator < least * units) | (quantity.numerator > most * units)
    observed = quantity.chain.sample.responded & ~imputed_rows(request)
    if rows := np.count_nonzero(outside & observed & quantity.domains.population):
        DesignWarning.warn(
            f"'{request.outcome}' lies outside its limits, {least:g} to {most:g}, in"
            f" {plural(rows, 'row')}, so its intervals ignore them. Correct those rows, or"
            " the limits."
        )
        return request
    # An outcome that could exceed 1 is no 0/1 outcome, even if no answer so far does.
    binary = request.binary and least >= 0 and most <= 1
    return request._replace(declared_limits=limits, binary=binary)


def is_binary(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def check_statistic(statistic: str) -> None:
    if statistic not in ("mean", "total"):
        raise InputError(f"statistic must be 'mean' or 'total', but is {statistic!r}.")


class Ratio(Options):
    numerator: str
    denominator: str


def _as_ratio(given: Any) -> Any:
    return given if isinstance(given, Mapping | Ratio) else Ratio.of(*as_tuple(given))


class Estimands(Options):
    """Everything that an analysis asks to have estimated."""

    outcomes: Names
    categorical: Names = ()
    ratios: Several[Annotated[Ratio, BeforeValidator(_as_ratio)]] = ()
    quantiles: dict[str, Several[Annotated[float, Field(gt=0, lt=1)]]] = {}
    distribution: dict[str, Several[float]] = {}
    domains: Several[Names] = ()
    differences: Several[Names] = ()
    limits: dict[str, tuple[float, float]] = {}

    def _check(self) -> None:
        names = [*self.outcomes, *(f"{pair.numerator}/{pair.denominator}" for pair in self.ratios)]
        for name, (least, most) in self.limits.items():
            if name not in names:
                raise InputError(f"limits: '{name}' is not an outcome. {suggestion(name, names)}")
            if least >= most:
                raise InputError(
                    f"limits: give the least that '{name}' could be, then the most. The first"
                    " must be below the second."
                )

    def requests(self, estimator: Estimator) -> Iterator[Request]:
        """Yield a request for each set of rows in the table of estimates."""
        crossings = list(dict.fromkeys([(), *self.domains]))
        # A domain that is misnamed should stop the run even if there is no outcome.
        for by in [*crossings, *self.differences]:
            estimator.domains(by)
        names = list(dict.fromkeys(self.outcomes + self.categorical))
        totals_and_means = statistics(
            estimator, names, ["total", "mean"], crossings, self.categorical
        )
        yield from map(self._with_limits, totals_and_means)
        for pair in self.ratios:
            ratios = ratio(estimator, [pair.numerator, pair.denominator], crossings)
            yield from map(self._with_limits, ratios)
        for outcome, shares in self.quantiles.items():
            yield from quantiles(estimator, outcome, shares, crossings)
        for outcome, points in self.distribution.items():
            yield from distribution(estimator, outcome, points, crossings)
        if self.differences:
            means = statistics(estimator, names, ["mean"], self.differences, self.categorical)
            yield from differences(map(self._with_limits, means))

    def _with_limits(self, request: Request) -> Request:
        return with_declared_limits(request, self.limits.get(request.outcome))
