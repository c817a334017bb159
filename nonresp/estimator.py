"""From outcome columns to the quantities to estimate, with the weights that each one needs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from numbers import Real
from typing import NamedTuple

import numpy as np

from nonresp.columns import match_key
from nonresp.errors import InputError, plural, quoted, suggestion, warn
from nonresp.estimates import Request
from nonresp.groups import BLANK, Floats, Groups, Mask
from nonresp.quantiles import Distributions, Quantile
from nonresp.quantity import Quantity
from nonresp.sample import Sample
from nonresp.steps.base import Step
from nonresp.steps.chain import Chain, prepared

MOST_CATEGORIES = 200
MOST_COMPARED = 100


class Answers(NamedTuple):
    """Columns as numbers, 0 where not answered, with the weights of those who answered them all."""

    chain: Chain
    values: list[Floats]


@dataclass(eq=False)
class Estimator:
    sample: Sample
    steps: tuple[Step, ...]
    _reweighted: dict[bytes, Chain] = field(default_factory=dict)

    @classmethod
    def of(cls, sample: Sample, steps: Sequence[Step]) -> "Estimator":
        return cls(prepared(sample, steps), tuple(steps))

    @cached_property
    def chain(self) -> Chain:
        return Chain.fit(self.sample, self.steps)

    @property
    def has_gaps(self) -> bool:
        """Whether any outcome estimated so far was blank for some respondents."""
        return bool(self._reweighted)

    def answers(self, *outcomes: str) -> Answers:
        responded = self.sample.responded
        columns = [self.sample.columns.numbers(name, responded) for name in outcomes]
        gaps = [
            self._gaps(name, np.isnan(column))
            for name, column in zip(outcomes, columns, strict=True)
        ]
        chain = self._chain_without(np.logical_or.reduce(gaps), outcomes)
        return Answers(chain, [np.where(chain.sample.responded, column, 0.0) for column in columns])

    def _gaps(self, outcome: str, blank: Mask) -> Mask:
        """The respondents who left the outcome blank. Say how gaps and strays are handled."""
        sample = self.sample
        explained = [mask for mask in (sample.followed_up, sample.withheld) if mask is not None]
        if strays := np.count_nonzero(~np.logical_or.reduce([blank, sample.responded, *explained])):
            warn(
                f"'{outcome}' is filled in for {plural(strays, 'row')} not marked as respondents."
                " Those values were ignored."
            )
        gaps = blank & sample.responded
        if gaps.any() and not (sample.responded & ~gaps).any():
            raise InputError(
                f"No respondent has a value of '{outcome}'. Check the column and the status codes."
            )
        if gaps.any():
            warn(
                f"'{outcome}' is blank for {plural(sample.count @ gaps, 'respondent')}. For this "
                "outcome they count as nonrespondents, and the weighting was redone without them."
            )
        return gaps

    def _chain_without(self, gaps: Mask, outcomes: Sequence[str]) -> Chain:
        if not gaps.any():
            return self.chain
        key = np.packbits(gaps).tobytes()
        if key not in self._reweighted:
            if not (self.sample.responded & ~gaps).any():
                raise InputError(f"No respondent has values of both {quoted(outcomes)}.")
            try:
                self._reweighted[key] = Chain.fit(self.sample.without(gaps), self.steps)
            except InputError as error:
                raise InputError(f"Among those who answered {quoted(outcomes)}: {error}") from None
        return self._reweighted[key]

    def domains(self, by: Sequence[str]) -> Groups:
        if len(by) > len(self.sample.columns.frame.columns) or len(set(map(str, by))) < len(by):
            raise InputError("by takes the names of columns, each once, and not their values.")
        domains = self.sample.columns.groups(by)
        if domains.blank().any() and (
            rows := domains.sum(self.sample.responding_count)[domains.blank()].sum()
        ):
            warn(
                f"{quoted(by)} is blank for {plural(rows, 'respondent')}, shown as the level"
                f" {BLANK}."
            )
        return domains

    def requests(
        self,
        outcomes: Sequence[str],
        statistics: Sequence[str],
        domains: Sequence[Groups],
        categorical: Sequence[str] = (),
    ) -> list[Request]:
        """Each statistic of each outcome. Text and `categorical` ones go level by level."""
        requests: list[Request] = []
        for outcome in outcomes:
            if outcome in categorical or self.sample.columns.is_categorical(
                outcome, self.sample.responded
            ):
                renamed = [{"mean": "proportion"}.get(name, name) for name in statistics]
                requests += self._by_level(outcome, renamed, domains)
            else:
                chain, (values,) = self.answers(outcome)
                requests += self._requests(outcome, statistics, domains, chain, values)
        return requests

    def _by_level(
        self, outcome: str, statistics: Sequence[str], domains: Sequence[Groups]
    ) -> Iterator[Request]:
        levels = self.sample.columns.groups([outcome])
        # 'None' and 'NA' can be real answers, so they are not gaps.
        blank = levels.blank() | np.isin(levels.names, [".", "N/A", "n/a", "#N/A"])
        chain = self._chain_without(self._gaps(outcome, blank[levels.codes]), [outcome])
        given = np.flatnonzero(levels.sum(chain.sample.responded))
        if unclear := [
            levels.names[level] for level in given if levels.names[level] in ("NA", "NaN", "NULL")
        ]:
            warn(
                f"{quoted(unclear)} in '{outcome}' was read as an answer. If it means none, leave"
                " those cells blank."
            )
        if len(given) > MOST_CATEGORIES:
            raise InputError(
                f"'{outcome}' has {len(given):,} different values, such as"
                f" {quoted(levels.names[:3])}: too many for proportions. Group them into at most"
                f" {MOST_CATEGORIES} categories."
            )
        for level in given:
            values = ((levels.codes == level) & chain.sample.responded).astype(np.float64)
            yield from self._requests(
                f"{outcome}={levels.names[level]}", statistics, domains, chain, values
            )

    def quantiles(
        self, outcome: str, shares: Sequence[float], domains: Sequence[Groups]
    ) -> Iterator[Request]:
        chain, (values,) = self.answers(outcome)
        for groups in domains:
            distributions = Distributions(chain, groups, values)
            for share in shares:
                quantile = Quantile(distributions, share)
                yield Request(
                    outcome, f"quantile {share:g}", quantile.share_below(), quantile=quantile
                )

    def distribution(
        self, outcome: str, points: Sequence[float], domains: Sequence[Groups]
    ) -> Iterator[Request]:
        chain, (values,) = self.answers(outcome)
        for point in points:
            if not isinstance(point, Real) or not np.isfinite(point):
                raise InputError(
                    f"The distribution function needs finite numbers, but got {point!r}."
                )
            below = (values <= point) * chain.answered
            yield from self._requests(
                f"{outcome}<={point:.12g}", ["proportion"], domains, chain, below
            )

    def ratio(
        self, numerator: str, denominator: str, domains: Sequence[Groups]
    ) -> Iterator[Request]:
        chain, (top, bottom) = self.answers(numerator, denominator)
        for groups in domains:
            yield Request(
                f"{numerator}/{denominator}", "ratio", Quantity(chain, groups, top, bottom)
            )

    def _requests(
        self,
        outcome: str,
        statistics: Sequence[str],
        domains: Sequence[Groups],
        chain: Chain,
        values: Floats,
    ) -> Iterator[Request]:
        scaled = self.sample.layout.scaled or any(step.calibrates for step in self.steps)
        if "total" in statistics and not scaled:
            warn("The design names no weight or population, so totals describe the sample alone.")
        binary = is_binary(values)
        for statistic in statistics:
            base = None if statistic == "total" else chain.answered
            for groups in domains:
                yield Request(outcome, statistic, Quantity(chain, groups, values, base), binary)


def is_binary(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def check_statistic(statistic: str) -> None:
    if statistic not in ("mean", "total"):
        raise InputError(f"statistic must be 'mean' or 'total', but is {statistic!r}.")


def differences(requests: Iterable[Request], reference: object = None) -> Iterator[Request]:
    """Each later domain less each earlier one, or each other domain less the reference."""
    for request in requests:
        domains = request.quantity.domains
        if not 2 <= domains.size <= (np.inf if reference is not None else MOST_COMPARED):
            raise InputError(
                f"Differences need 2 to {MOST_COMPARED} domains, or more with a reference level, "
                f"but '{domains.title}' has {domains.size:,}."
            )
        pairs = list(combinations(range(domains.size), 2)) if reference is None else []
        if reference is not None:
            keys = [match_key(name) for name in domains.names]
            if match_key(reference) not in keys:
                raise InputError(
                    f"'{domains.title}' has no level '{reference}'."
                    f" {suggestion(str(reference), domains.names)}"
                )
            first = keys.index(match_key(reference))
            pairs = [(first, other) for other in range(domains.size) if other != first]
        contrast = np.zeros((domains.size, len(pairs)))
        contrast[np.transpose(pairs), np.arange(len(pairs))] = [[-1], [1]]
        yield Request(
            request.outcome,
            f"{request.statistic} difference",
            replace(request.quantity, contrast=contrast),
        )
