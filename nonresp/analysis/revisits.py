"""How the estimates of several runs covary: through shared units, and a tilt's shared source."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from nonresp.analysis.loading import Analysis, LoadedAnalysis
from nonresp.errors import DesignWarning, InputError, collected_warnings, prefixed, quoted
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.linearized import Moments, influence_on
from nonresp.estimation.variance.overlap import Marks, Overlap, Side
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.spatial import StevensOlsen
from nonresp.informative.odds import LogOdds
from nonresp.informative.tilt import Tilt
from nonresp.sampling.groups import Floats, divide
from nonresp.weighting.algebra import TABLE_ENTRIES
from nonresp.weighting.base import PERTURBATION

FEW_SHARED = 0.2


def row_key(labels: Iterable[str]) -> str:
    """What a row shares with the same row of another run, whatever the letter case."""
    return "\n".join(map(str.casefold, labels))


@dataclass(frozen=True, eq=False)
class Revisits:
    runs: Mapping[str, LoadedAnalysis]

    @property
    def options(self) -> Analysis:
        return next(iter(self.runs.values())).options

    @cached_property
    def overlaps(self) -> dict[tuple[int, int], Overlap]:
        """By the places of each two runs."""
        if not self.options.revisits:
            return {}
        marks = []
        for value, run in self.runs.items():
            with prefixed(f"For {value}"):
                if run.options.design.replicates:
                    raise InputError("revisits needs the design itself, not replicate weights.")
                marks.append(Marks.of(run.study.adjusted.sample, run.options.revisits))
        local, pairs = self.options.inference.method.is_local, combinations(range(len(marks)), 2)
        return {(a, b): Overlap((marks[a], marks[b]), local) for a, b in pairs}

    @property
    def shares_units(self) -> bool:
        return any(overlap.rows.size for overlap in self.overlaps.values())

    @cached_property
    def shares_a_source(self) -> bool:
        if isinstance(self.options.variance, StevensOlsen):
            return False
        tilts = [own for run in self.runs.values() for own in run.steps if isinstance(own, Tilt)]
        sources = [tilt.log_odds for tilt in tilts if tilt.log_odds.se]
        return len(set(sources)) < len(sources)

    def check(self) -> None:
        """Point out a `revisits` that links nothing, and ids that call for one."""
        if self.overlaps and not self.shares_units:
            DesignWarning.warn(
                f"revisits: no value of {quoted(self.options.revisits)} is in two runs, so they are"
                " taken as independent. Check that it is spelt alike in each."
            )
        if "revisits" in self.options.model_fields_set:
            return
        for (start, before), (end, after) in pairwise(self.runs.items()):
            if before.id and after.id and (count := _repeated_ids(before, after)):
                DesignWarning.warn(
                    f"{count:,} of the ids in {quoted(after.id)} are in both {start} and {end}, yet"
                    " the samples were taken as independent. If they are the same units, set"
                    f" revisits: [{', '.join(after.id)}] for the right standard errors of change;"
                    " if not, set revisits: []."
                )
                return

    def correlations(self, keys: Sequence[str]) -> Floats:
        """Rows by runs by runs. Every variance method takes them from the linearization."""
        size = len(self.runs)
        found = np.tile(np.eye(size), (len(keys), 1, 1))
        if not (self.shares_units or self.shares_a_source):
            return found
        with collected_warnings():  # each run has given its own
            located = [_statistics(run) for run in self.runs.values()]
            batches = defaultdict(list)
            for row, key in enumerate(keys):
                batches[tuple(own[key][0] if key in own else None for own in located)].append(row)
            units = sum(len(run.frame) for run in self.runs.values())
            width = max(TABLE_ENTRIES // units, 1)
            for quantities, rows in batches.items():
                for block in (rows[start : start + width] for start in range(0, len(rows), width)):
                    chosen = {
                        run: (quantity, [located[run][keys[row]][1] for row in block])
                        for run, quantity in enumerate(quantities)
                        if quantity
                    }
                    for (a, b), correlation in self._correlated(chosen).items():
                        found[block, a, b] = found[block, b, a] = correlation
        return found

    def _correlated(
        self, chosen: Mapping[int, tuple[Quantity, list[int]]]
    ) -> dict[tuple[int, int], Floats]:
        """For the same statistics, each in its place in a run's quantity."""
        sides, se = {}, {}
        sources: dict[int, dict[LogOdds, Floats]] = {}
        method = self.options.inference.method
        for run, (quantity, places) in chosen.items():
            influence = influence_on(Imputed(quantity), quantity.combination(np.array(places)))
            sides[run] = Side(influence, quantity.response)
            moments = Moments.of(quantity, method.is_local)
            variance = (
                moments.variance + moments.together + Respondents.of(quantity).borrowed(quantity)
            )
            sources[run] = {}
            for odds, (whole, shared) in _tilt_errors(quantity).items():
                if not isinstance(method, StevensOlsen):
                    variance, sources[run][odds] = variance + whole**2, shared[places]
            se[run] = np.sqrt(np.maximum(variance[places], 0))
        found = {}
        for a, b in combinations(chosen, 2):
            covariance = np.zeros(len(se[a]))
            if self.overlaps:
                covariance += self.overlaps[a, b].covariance(sides[a], sides[b])
            for odds in sources[a].keys() & sources[b].keys():
                covariance += sources[a][odds] * sources[b][odds]
            found[a, b] = np.nan_to_num(divide(covariance, se[a] * se[b])).clip(-1, 1)
        return found


def _statistics(run: LoadedAnalysis) -> dict[str, tuple[Quantity, int]]:
    """By row of the adjusted estimates, its quantity and its place there."""
    found: dict[str, tuple[Quantity, int]] = {}
    for outcome, statistic, quantity, *_ in run.options.requests(run.study.adjusted):
        for place, level in enumerate(quantity.levels):
            key = row_key([outcome, statistic, quantity.domains.title, level])
            found.setdefault(key, (quantity, place))
    return found


def _tilt_errors(quantity: Quantity) -> dict[LogOdds, tuple[Floats, Floats]]:
    """By source, how far one standard error of γ moves the estimates: with drift, and without."""
    chain = quantity.chain
    errors: dict[LogOdds, tuple[Floats, Floats]] = {}
    tilts = [own for own in chain.steps if isinstance(own, Tilt) and own.gamma_se(chain.sample)]
    for tilt, other in zip(tilts, chain.perturbed, strict=True):
        whole = (replace(quantity, chain=other).estimate - quantity.estimate) / PERTURBATION
        errors[tilt.log_odds] = whole, whole * tilt.log_odds.se / tilt.gamma_se(chain.sample)
    return errors


def _repeated_ids(before: LoadedAnalysis, after: LoadedAnalysis) -> int:
    try:
        ids = [Marks.of(run.survey.study.as_received, run.id).rows.index for run in (before, after)]
    except InputError:  # They are not the ids of single units.
        return 0
    shared, layout = len(ids[0].intersection(ids[1])), before.survey.study.as_received.layout
    # Independent samples from one frame share a few units, which changes no standard error.
    by_chance = np.mean(1 / layout.weight) * len(ids[1]) * layout.scaled
    if shared < min(2 * by_chance, FEW_SHARED * len(ids[1])):
        return 0
    # Two lists of different lengths that each count from 1 are only the rows' numbers.
    serial = all(set(own) == set(map(str, range(1, len(own) + 1))) for own in ids)
    return 0 if serial and len(ids[0]) != len(ids[1]) else shared
