"""The correlations between the estimates of several runs of one analysis, such as several years.

A run is the analysis loaded for one value of a parameter. For one statistic, estimated in runs a
and b,

    Cov(a, b) = C(a, b) + Σ_s e(a, s) e(b, s)
    R(a, b) = Cov(a, b) / (SE(a) SE(b))

C(a, b) comes from the units that are in both samples. It is the design's covariance of their
influences, with Tam's (1984) finite-population correction, plus the covariance of their responding.
Different units of a group that responds `together` add to it. `Overlap.covariance` computes it,
and it is 0 unless the analysis sets `revisits`.

The sum is over the earlier surveys s from which both runs take a tilt's log odds ratio γ. The
effect e(a, s) is how far run a's estimate moves when γ moves by the standard error that s gives it.
A tilt's drift is independent between runs, so it adds to SE but not to the covariance.

SE is the linearized standard error, whichever variance method the analysis names. `Trend` applies R
to the standard errors that the runs reported. See "Changes and slopes" in docs/monitoring.md.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from nonresp.analysis.loading import Analysis, LoadedAnalysis
from nonresp.errors import DesignWarning, InputError, collected_warnings, prefixed, quoted
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.linearized import Moments, influence_on
from nonresp.estimation.variance.overlap import Overlap, Side, UnitIds
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.spatial import StevensOlsen
from nonresp.informative.odds import LogOdds
from nonresp.informative.tilt import Tilt
from nonresp.sampling.groups import Floats, divide
from nonresp.weighting.algebra import TABLE_ENTRIES
from nonresp.weighting.base import PERTURBATION

FEW_SHARED = 0.2
"""Two samples that share this fraction of their ids draw a warning, even if chance explains it."""


def row_key(labels: Iterable[str]) -> str:
    """Return the key that matches a row of estimates across runs, whatever its letter case."""
    return "\n".join(map(str.casefold, labels))


class _Statistic(NamedTuple):
    """Where one row of a run's estimates comes from."""

    quantity: Quantity
    position: int
    """The row's index among the quantity's levels."""


class _TiltEffect(NamedTuple):
    """How far one standard error of γ moves a quantity. Both arrays have shape (levels,)."""

    with_drift: Floats
    source_only: Floats


@dataclass(frozen=True, eq=False)
class Revisits:
    """The runs of one analysis, and the units and tilt sources that they share."""

    runs: Mapping[str, LoadedAnalysis]
    """The runs in order, keyed by the parameter's value, such as the year."""

    @property
    def options(self) -> Analysis:
        """The first run's options, which stand for those of every run."""
        return next(iter(self.runs.values())).options

    @cached_property
    def overlaps(self) -> dict[tuple[int, int], Overlap]:
        """The units shared by each pair of runs, keyed by their positions (a, b), with a < b."""
        if not self.options.revisits:
            return {}
        marks = []
        for value, run in self.runs.items():
            with prefixed(f"For {value}"):
                if run.options.design.replicates:
                    raise InputError(
                        "revisits needs the design itself, not replicate weights. Give the strata"
                        " and clusters under design, or remove revisits."
                    )
                marks.append(UnitIds.of(run.study.adjusted.sample, run.options.revisits))
        is_local = self.options.inference.method.is_local
        pairs = combinations(range(len(marks)), 2)
        return {(a, b): Overlap((marks[a], marks[b]), is_local) for a, b in pairs}

    @property
    def shares_units(self) -> bool:
        return any(overlap.rows.size for overlap in self.overlaps.values())

    @property
    def shares_groups(self) -> bool:
        """Whether a group that responds together, such as an owner's sites, is in two runs."""
        return any(overlap.shares_groups for overlap in self.overlaps.values())

    @cached_property
    def shares_a_source(self) -> bool:
        """Whether two tilts take γ from the same estimate, and so share its error."""
        if isinstance(self.options.variance, StevensOlsen):
            return False  # That method holds the weights fixed, so γ has no error.
        tilts = [step for run in self.runs.values() for step in run.steps if isinstance(step, Tilt)]
        sources = [tilt.log_odds for tilt in tilts if tilt.log_odds.se]
        return len(set(sources)) < len(sources)

    def check(self) -> None:
        """Warn if `revisits` matches no units, or if it is not set although the ids repeat."""
        if self.overlaps and not self.shares_units:
            DesignWarning.warn(
                f"revisits: no value of {quoted(self.options.revisits)} is in two runs, so no"
                " unit is taken to have been surveyed again. Check that each unit's id is spelt"
                " alike in every run."
            )
        if "revisits" in self.options.model_fields_set:
            return
        for (earlier_value, earlier), (later_value, later) in pairwise(self.runs.items()):
            if earlier.id and later.id and (shared := _count_repeated_ids(earlier, later)):
                DesignWarning.warn(
                    f"{shared:,} of the ids in {quoted(later.id)} are in both {earlier_value} and"
                    f" {later_value}, yet the samples were taken as independent. If they are the"
                    f" same units, set revisits: [{', '.join(later.id)}] for the right standard"
                    " errors of change; if not, set revisits: []."
                )
                return

    def correlations(self, keys: Sequence[str]) -> Floats:
        """Return R between the runs for each `row_key`, with shape (keys, runs, runs).

        A run that lacks a row has a correlation of 0 with the other runs in that row.
        """
        correlations = np.tile(np.eye(len(self.runs)), (len(keys), 1, 1))
        if not (self.shares_units or self.shares_groups or self.shares_a_source):
            return correlations
        with collected_warnings():  # Each run has already issued its warnings.
            statistics = [_statistics_by_key(run) for run in self.runs.values()]
            # Rows that come from the same quantity in every run are linearized together.
            rows_by_quantities = defaultdict(list)
            for row, key in enumerate(keys):
                quantities = tuple(
                    by_key[key].quantity if key in by_key else None for by_key in statistics
                )
                rows_by_quantities[quantities].append(row)
            # The influences are tables of units by statistics, so blocks limit the memory used.
            units = sum(len(run.frame) for run in self.runs.values())
            block_size = max(TABLE_ENTRIES // units, 1)
            for quantities, rows in rows_by_quantities.items():
                for start in range(0, len(rows), block_size):
                    block = rows[start : start + block_size]
                    selection = {
                        run: (quantity, [statistics[run][keys[row]].position for row in block])
                        for run, quantity in enumerate(quantities)
                        if quantity
                    }
                    for (a, b), correlation in self._block_correlations(selection).items():
                        correlations[block, a, b] = correlations[block, b, a] = correlation
        return correlations

    def _block_correlations(
        self, selection: Mapping[int, tuple[Quantity, list[int]]]
    ) -> dict[tuple[int, int], Floats]:
        """Return R for a block of statistics, with shape (statistics,) for each pair of runs.

        `selection` maps a run's position to its quantity, and to the statistics' positions among
        that quantity's levels.
        """
        sides, se = {}, {}
        source_effects: dict[int, dict[LogOdds, Floats]] = {}
        method = self.options.inference.method
        for run, (quantity, positions) in selection.items():
            influence = influence_on(Imputed(quantity), quantity.combination(np.array(positions)))
            sides[run] = Side(influence, quantity.response)
            moments = Moments.of(quantity, method.is_local)
            variance = (
                moments.variance
                + moments.together
                + Respondents.of(quantity).lone_variance(quantity)
            )
            source_effects[run] = {}
            for source, effect in _tilt_effects(quantity).items():
                if not isinstance(method, StevensOlsen):
                    variance = variance + effect.with_drift**2
                    source_effects[run][source] = effect.source_only[positions]
            se[run] = np.sqrt(np.maximum(variance[positions], 0))
        correlations = {}
        for a, b in combinations(selection, 2):
            covariance = np.zeros(len(se[a]))
            if self.overlaps:
                covariance += self.overlaps[a, b].covariance(sides[a], sides[b])
            for source in source_effects[a].keys() & source_effects[b].keys():
                covariance += source_effects[a][source] * source_effects[b][source]
            correlations[a, b] = np.nan_to_num(divide(covariance, se[a] * se[b])).clip(-1, 1)
        return correlations


def _statistics_by_key(run: LoadedAnalysis) -> dict[str, _Statistic]:
    """Return where each of the run's adjusted estimates comes from, by `row_key`."""
    statistics: dict[str, _Statistic] = {}
    for outcome, statistic, quantity, *_ in run.options.requests(run.study.adjusted):
        for position, level in enumerate(quantity.levels):
            key = row_key([outcome, statistic, quantity.domains.title, level])
            statistics.setdefault(key, _Statistic(quantity, position))
    return statistics


def _tilt_effects(quantity: Quantity) -> dict[LogOdds, _TiltEffect]:
    """Return the effect of each tilt's error on the quantity, keyed by the source's estimate of γ.

    The effect is a finite difference: the chain is refitted with γ moved by `PERTURBATION` standard
    errors.
    """
    chain, sample = quantity.chain, quantity.chain.sample
    effects = {}
    tilts = [step for step in chain.steps if isinstance(step, Tilt) and step.gamma_se(sample)]
    for tilt, perturbed_chain in zip(tilts, chain.perturbed, strict=True):
        shift = replace(quantity, chain=perturbed_chain).estimate - quantity.estimate
        with_drift = shift / PERTURBATION
        source_only = with_drift * tilt.log_odds.se / tilt.gamma_se(sample)
        effects[tilt.log_odds] = _TiltEffect(with_drift, source_only)
    return effects


def _count_repeated_ids(earlier: LoadedAnalysis, later: LoadedAnalysis) -> int:
    """Return the number of ids in both runs, or 0 if chance or row numbering explains them."""
    try:
        earlier_marks, later_marks = (
            UnitIds.of(run.survey.study.as_received, run.id) for run in (earlier, later)
        )
    except InputError:  # The ids mark neither single units nor clusters.
        return 0
    earlier_ids, later_ids = earlier_marks.rows.index, later_marks.rows.index
    shared = earlier_marks.rows_shared_with(later_marks).shape[1]
    layout = earlier.survey.study.as_received.layout
    # Independent samples from one frame share a few units, which changes no standard error.
    expected_by_chance = np.mean(1 / layout.weight) * len(later_ids) * layout.expands_to_population
    if shared < min(2 * expected_by_chance, FEW_SHARED * len(later_ids)):
        return 0
    # Two lists of different lengths that each count from 1 are only the rows' numbers.
    count_from_one = all(
        set(ids) == set(map(str, range(1, len(ids) + 1))) for ids in (earlier_ids, later_ids)
    )
    return 0 if count_from_one and len(earlier_ids) != len(later_ids) else int(shared)
