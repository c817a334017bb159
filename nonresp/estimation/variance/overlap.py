"""The covariance of estimates from two samples that share some of their units."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import InputError, quoted
from nonresp.estimation.variance.linearized import at_stage
from nonresp.estimation.variance.local import LocalStage
from nonresp.estimation.variance.response import Response
from nonresp.files.second_file import ids_of
from nonresp.options import Names
from nonresp.sampling.groups import BLANK, Floats, Groups, Integers, divide
from nonresp.sampling.labels import NO_ANSWER, UNCLEAR
from nonresp.sampling.neighbourhoods import NEAREST, Neighbourhoods, local_means
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import CONTACTED, Disposition
from nonresp.weighting.influence import Influence


class Marks(NamedTuple):
    """How one sample's units are known again in another."""

    sample: Sample
    rows: "pd.Series[int]"
    """By id, its first row."""
    stages: list[Stage]
    """Those whose units the ids mark."""
    single: bool
    """Whether each id is of one row, and so has a response of its own."""

    @classmethod
    def of(cls, sample: Sample, names: Names) -> "Marks":
        """A unit with a blank is in no other sample."""
        labels = ids_of(sample.columns, names)
        marked = np.flatnonzero(~labels.isin([BLANK, *NO_ANSWER, *UNCLEAR]))
        codes, ids = pd.factorize(labels.iloc[marked])
        own, stages = Groups(codes, len(ids)), []
        for stage in sample.layout.stages:
            units = stage.units.take(marked)
            if own.cross(units).size > own.size or stage.count[units.codes].max(initial=1) > 1:
                break
            stages.append(stage)
        size = own.sum(sample.count[marked])
        if not stages:
            raise InputError(
                f"revisits: {quoted(names)} must mark one unit or one cluster, but several share"
                f" {quoted(ids[size > 1])}. If they are visits to one site, name it as the cluster."
            )
        return cls(sample, pd.Series(marked[own.example_row], ids), stages, bool((size == 1).all()))


class Side(NamedTuple):
    """The influences on some statistics in one of the samples."""

    influence: Influence
    response: Response

    def by_unit(self, stage: Stage) -> Floats:
        return at_stage(self.influence, self.response, stage).sum_by(stage.units)


class Shared(NamedTuple):
    """The units that two samples share at one stage."""

    stages: tuple[Stage, Stage]
    units: Integers
    """Their places in the first sample, above those in the second."""
    of_rows: Integers
    """Which of them holds each shared id."""

    @classmethod
    def of(cls, stages: tuple[Stage, Stage], rows: Integers) -> "Shared":
        places = [stage.units.codes[own] for stage, own in zip(stages, rows, strict=True)]
        units, of_rows = np.unique(places, axis=1, return_inverse=True)
        if any(len(np.unique(own)) < len(own) for own in units):
            raise InputError(
                "revisits: the units of one cluster lie in several in another year. Keep each unit"
                " in its cluster, or name the cluster under revisits."
            )
        return cls(stages, units, of_rows.ravel())

    @property
    def shares(self) -> Floats:
        return np.array([s.fpc[own] for s, own in zip(self.stages, self.units, strict=True)])

    @property
    def share(self) -> Floats:
        """The first stage's correction for a finite population (Tam, 1984).

        It is 1 - f where all units are shared, and 0 where no more are than chance would give.
        """
        drawn = np.ones(self.units.shape[1])
        for stage, own in zip(self.stages, self.units, strict=True):
            parents = stage.strata.take(own)
            drawn *= divide(stage.sample_size, parents.sum())[parents.codes]
        return np.maximum(1 - np.sqrt((1 - self.shares).prod(axis=0) * drawn), 0)


@dataclass(frozen=True, eq=False)
class Overlap:
    marks: tuple[Marks, Marks]
    local: bool
    """Whether the first stage is spatially balanced."""

    @cached_property
    def rows(self) -> Integers:
        """The shared ids' rows in the first sample, above those in the second."""
        both = pd.concat([own.rows for own in self.marks], axis=1, join="inner")
        return both.to_numpy(np.intp).T

    @cached_property
    def _shared(self) -> list[Shared]:
        stages = zip(self.marks[0].stages, self.marks[1].stages, strict=False)
        return [Shared.of(pair, self.rows) for pair in stages]

    def covariance(self, *sides: Side) -> Floats:
        """By statistic."""
        total, counted = np.zeros(sides[0].influence.statistics), np.zeros(self.rows.shape[1])
        for place, shared in enumerate(self._shared if len(counted) else ()):
            usual = np.sqrt(shared.shares.prod(axis=0))
            share = usual if place else shared.share
            counted += share[shared.of_rows]
            sums = [side.by_unit(stage) for side, stage in zip(sides, shared.stages, strict=True)]
            stages, scale = shared.stages, divide(share, usual)
            if self.local and not place:
                total += self._among_neighbours(sums, scale)
                stages = self._local_stages[0].apart, self._local_stages[1].apart
            first, second = (
                stage.deviations(own)[units]
                for stage, own, units in zip(stages, sums, shared.units, strict=True)
            )
            total += scale @ (first * second)
        if all(own.single for own in self.marks) and (counted < 1).any():
            total += self._of_response(sides, 1 - counted)
        return total

    @cached_property
    def _local_stages(self) -> list[LocalStage]:
        return [LocalStage.of(own.sample) for own in self.marks]

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        """Those of the shared units alone, the same whichever sample comes first."""
        pairs = list(zip(self._local_stages, self._shared[0].units, strict=True))
        first, second = (own.stage.strata.take(units) for own, units in pairs)
        strata = first.cross(second)
        points = np.mean([own.points[units] for own, units in pairs], axis=0)
        weights = np.sqrt(np.prod([own.weights[units] for own, units in pairs], axis=0))
        served = (strata.sum() >= NEAREST)[strata.codes]
        return Neighbourhoods(local_means(points, weights, strata), served * 1.0)

    def _among_neighbours(self, sums: list[Floats], scale: Floats) -> Floats:
        """The shared units' correlation, times their part in each sample's standard error.

        They lie further apart than all the units do, so their own covariance would be too large.
        """
        shared, units = self._neighbourhoods, self._shared[0].units
        values = [own[places] for own, places in zip(sums, units, strict=True)]
        covariance = shared.parts(*values).sum(axis=0)
        for stage, own, places, alone in zip(self._local_stages, sums, units, values, strict=True):
            part = (scale * shared.share) @ stage.contributions(own)[places]
            covariance *= np.sqrt(np.maximum(divide(part, shared.parts(alone, alone).sum(0)), 0))
        return covariance

    def _of_response(self, sides: tuple[Side, ...], uncounted: Floats) -> Floats:
        """What the corrections for a finite population took from the covariance of responding.

        Those who refused once tend to refuse again, by a correlation that the shared units show.
        """
        chance, answered, asked, lost = [], [], np.ones(len(uncounted), dtype=bool), []
        for (influence, response), rows in zip(sides, self.rows, strict=True):
            sample = response.chain.sample
            chance.append(response.chain.response_step.row_probability()[rows].clip(1e-9, 1))
            answered.append(sample.before_item_blanks.responded[rows])
            asked &= sample.rows(CONTACTED)[rows]
            own = response.lost(influence, Disposition.NONRESPONDENT)
            lost.append(own.sum_by(Groups.each(len(sample)))[rows])
        p = np.array(chance)
        spread = np.sqrt((p * (1 - p)).prod(axis=0)) * asked
        if not spread.any() or any(own[asked].all() for own in answered):
            return np.zeros(lost[0].shape[1])
        correlation = np.clip(asked @ (answered - p).prod(axis=0) / spread.sum(), 0, 1)
        joint = p.prod(axis=0) + correlation * spread
        return (uncounted * correlation * spread / joint) @ (lost[0] * lost[1])
