"""The weights and the domains that an outcome needs, and the table of its estimates."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import BlankWarning, InputError, ReadingWarning, plural, prefixed, quoted
from nonresp.estimation.blanks import check_subpopulation, describe_routed_gaps, likely_skip_pattern
from nonresp.estimation.estimates import BOUNDS, tabulate
from nonresp.estimation.pooled import pooled_table
from nonresp.estimation.request import Inference, Request
from nonresp.imputation.completion import Completion
from nonresp.progress import announce
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import BLANK, Floats, Mask
from nonresp.sampling.sample import Sample
from nonresp.weighting.base import Step
from nonresp.weighting.chain import Chain

MakeRequests = Callable[["Estimator"], Iterable[Request]]
HELD_ROWS = 500_000
"""The most rows times chains that are kept at one time, which bounds the memory used."""


class Answers(NamedTuple):
    """Columns as numbers, 0 where not answered, with the weights of those who answered them all."""

    chain: Chain
    values: list[Floats]


@dataclass(frozen=True, eq=False)
class Estimator:
    """A sample and its steps, with the weights that each outcome's blanks call for."""

    sample: Sample
    steps: tuple[Step, ...]
    completion: Completion | None = None
    observed_only: bool = False
    """Whether imputed outcomes count as blank, as in the unadjusted estimate."""
    is_baseline: bool = False
    """Whether this is the unadjusted estimator that stands beside an adjusted one."""
    _chains: dict[bytes, Chain] = field(default_factory=dict)
    """The chains used most recently. A key packs the respondents that its chain leaves out, and the
    empty key is that of the chain with all of them."""
    _domains: dict[Hashable, Domains] = field(default_factory=dict)
    _skip_patterns: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def of(
        cls, sample: Sample, steps: Sequence[Step], completion: Completion | None = None
    ) -> "Estimator":
        """Prepare the steps on a sample that already has its follow-up and its imputed values."""
        for step in steps:
            sample = step.prepare(sample)
        return cls(sample, tuple(steps), completion)

    def without_steps(self, completion: Completion | None) -> "Estimator":
        """Return the unadjusted estimator, on imputed classes and domains but observed outcomes."""
        if completion is None:
            return replace(self, is_baseline=True)
        sample = replace(
            self.sample, columns=completion.columns, imputed_rows=completion.imputed_rows
        )
        return Estimator(sample, (), completion, observed_only=True, is_baseline=True)

    @property
    def chain(self) -> Chain:
        if b"" not in self._chains:
            self._chains[b""] = Chain.fit(self.sample, self.steps)
        return self._chains[b""]

    @cached_property
    def draws(self) -> list["Estimator"]:
        """This estimator on each completed data set. Only multiple imputation has several."""
        draws = [self]
        for completion in self.completion.other_draws if self.completion else ():
            if self.observed_only:
                other = self.without_steps(completion)
            else:
                other = Estimator.of(completion.sample, self.steps, completion)
            columns_unchanged = other.sample.columns is completion.columns
            # If no step reads an imputed column, every data set has the same weights.
            if columns_unchanged and not self.chain.inputs & set(completion.imputed_rows):
                other = replace(other, _chains=self._chains)
            draws.append(other)
        return draws

    def table(
        self, make_requests: MakeRequests, weighting: str, inference: Inference
    ) -> pd.DataFrame:
        """Return the requested estimates, pooled over the completed data sets."""
        if not (self.completion and self.completion.schedule.data_sets > 1):
            batches = self._batches(make_requests(self))
            parts = [tabulate(batch, weighting, inference) for batch in batches]
            return pd.concat(parts, ignore_index=True).drop(columns=BOUNDS)
        requests = list(make_requests(self))
        first = tabulate(requests, weighting, inference)
        labels = {name for request in requests for name in request.quantity.domains.columns}
        if self.observed_only and not labels & set(self.completion.imputed_rows):
            return first.drop(columns=BOUNDS).assign(fmi=np.nan)
        tables = [first]
        for other in self.draws[1:]:
            announce("Estimating from each imputation", len(tables) / len(self.draws))
            tables.append(tabulate(list(make_requests(other)), weighting, inference))
        return pooled_table(tables, inference.confidence).drop(columns=BOUNDS)

    @property
    def _most_chains(self) -> int:
        return max(HELD_ROWS // len(self.sample), 1)

    def _batches(self, requests: Iterable[Request]) -> Iterator[list[Request]]:
        """Yield a few outcomes at a time, since each pattern of blanks needs a chain in memory."""
        batch, chains = list[Request](), set[Chain]()
        for request in requests:
            if request.quantity.chain not in chains and len(chains) == self._most_chains:
                yield batch
                batch, chains = [], set()
            batch.append(request)
            chains.add(request.quantity.chain)
            announce(f"Estimating '{request.outcome}'")
        yield batch

    @property
    def has_gaps(self) -> bool:
        """Whether any outcome estimated so far was blank for some respondents."""
        return any(self._chains)

    def answers(self, *outcomes: str, imputed: bool = False) -> Answers:
        """Return the outcomes' values, with the weights of the respondents who gave them all.

        Imputed values count only if `imputed`, which is for callers whose variance allows for them.
        """
        responded = self.sample.responded
        columns = [self.sample.columns.numbers(name, responded) for name in outcomes]
        blanks = {name: np.isnan(column) for name, column in zip(outcomes, columns, strict=True)}
        chain = self.chain_for(blanks, imputed)
        given = [chain.sample.responded & ~blanks[name] for name in outcomes]
        values = [np.where(rows, column, 0.0) for rows, column in zip(given, columns, strict=True)]
        return Answers(chain, values)

    def _gaps(self, outcome: str, blank: Mask, imputed: bool) -> Mask:
        """Return the respondents who left the outcome blank, and warn of how they are handled."""
        sample = self.sample
        column, _ = sample.columns.split(outcome)
        imputed_rows = sample.imputed_rows.get(column)
        pool = self.completion.schedule.pools.get(column) if self.completion else None
        sample.check_answers(column, blank, pool)
        gaps = blank if imputed or imputed_rows is None else blank | imputed_rows
        if imputed_rows is not None or (blank & sample.responded).any():
            if column not in self._skip_patterns:
                self._skip_patterns[column] = likely_skip_pattern(sample, column)
            if note := self._skip_patterns[column]:
                BlankWarning.warn(note)
        if routes := sample.routes(column, imputed):
            describe_routed_gaps(sample, column, blank)
            gaps = gaps & routes[0].asked | routes[0].unknown
        elif (count := sample.responding_count @ blank) and not self._is_first_phase:
            BlankWarning.warn(
                f"'{column}' is blank for {plural(count, 'respondent')}. For the outcome that they"
                " left blank they count as nonrespondents, and the weighting was redone without"
                " them. If other answers predict it, impute it."
            )
        return gaps & sample.responded

    @property
    def _is_first_phase(self) -> bool:
        """Whether this is the unadjusted twin of a follow-up's estimator, which warns for both."""
        return self.sample.followed_up is not None and not self.steps

    def chain_for(self, blanks: Mapping[str, Mask], imputed: bool) -> Chain:
        """Return the chain fitted to the respondents who gave every outcome in `blanks`."""
        sample, imputed = self.sample, imputed and not self.observed_only
        gaps = np.logical_or.reduce([self._gaps(name, blanks[name], imputed) for name in blanks])
        if not gaps.any():
            return self.chain
        routes = [route for name in blanks for route in sample.routes(name, imputed)]
        key = np.packbits([gaps, *(side for route in routes for side in route)]).tobytes()
        if key not in self._chains:
            if not (sample.responded & ~gaps).any():
                raise InputError(f"No respondent has values of both {quoted(blanks)}.")
            with prefixed(f"Among those who answered {quoted(blanks)}"):
                self._chains[key] = Chain.fit(sample.with_item_blanks(gaps, routes), self.steps)
        self._chains[key] = chain = self._chains.pop(
            key
        )  # This moves it to the end, as the latest.
        for old in list(filter(None, self._chains))[: -self._most_chains - 1]:
            self._chains.pop(old).cache.clear()  # The cache refers back to its chain.
        return chain

    def domains(self, by: Sequence[str] = (), *outcomes: str) -> Domains:
        """Return the crossing of these columns, within the outcomes' population."""
        sample = self.sample
        if len(by) > len(sample.columns.names) or len(set(map(str, by))) < len(by):
            raise InputError("by takes the names of columns, each once, and not their values.")
        if sample.edits.subpopulation:
            check_subpopulation(sample)
        if self.completion:
            self.completion.require_labels([*by, *sample.edits.subpopulation])
        for name in filter(sample.columns.separator, by):
            ReadingWarning.warn(
                f"Each domain of '{name}' is one combination of boxes. For all who ticked a box,"
                " use subpopulation."
            )
        key = tuple(by), *sample.narrowing_outcomes(outcomes)
        if key not in self._domains:
            self._domains[key] = sample.domains(sample.columns.classes(by), outcomes)
        domains = self._domains[key]
        blank = domains.blank() & domains.in_population
        if blank.any() and (rows := self._count_unlabelled(by, blank[domains.codes])):
            BlankWarning.warn(
                f"{quoted(by)} is blank for {plural(rows, 'respondent')}, shown as the level"
                f" {BLANK}. Fill or impute it, or the other levels' totals will be too low."
            )
        return domains

    def _count_unlabelled(self, by: Sequence[str], rows: Mask) -> float:
        """Count the respondents among `rows` who lack a label that they were asked for."""
        sample, unlabelled = self.sample, np.zeros_like(rows)
        for name in by:
            levels = sample.columns.classes([name])
            unlabelled |= levels.blank()[levels.codes] & ~sample.route(name).skipped
        return float(sample.responding_count @ (rows & unlabelled))

    def population(self, outcome: str) -> Mask:
        """Return the rows that an outcome's estimates describe."""
        return self.domains((), outcome).population
