"""The covariance of estimates from two samples that share some of their units.

With a prime (') for the second sample, and sums over the shared units, it is

    C_design   = Σ_stages Σ_j k*_j √(n / (n − 1)) (t_j − t̄) √(n' / (n' − 1)) (t'_j − t̄')
    C_response = Σ_i (1 − Σ_stages k*) C_i / (p_i p'_i + C_i) d_i Δ_i d'_i Δ'_i
    C_together = Σ_groups φ_g (Σ δ_i) (Σ δ'_j), less the pairs i, j that the other two terms hold

The correction k*_j is Tam's (1984) at the first stage, and √(k_j k'_j) at later ones. C_i is the
covariance of unit i's responding in the two samples. C_together, which `together` derives, is over
all the units of groups that respond together. The last two terms, and the rule for spatially
balanced samples, are ours. See docs/variance.md, "The covariance between years".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from nonresp.errors import InputError, quoted
from nonresp.estimation.variance.linearized import influence_at_stage
from nonresp.estimation.variance.local import LocalStage
from nonresp.estimation.variance.response import Response
from nonresp.estimation.variance.together import (
    LastingPhase,
    group_inflation,
    lasting_phases,
    matched_groups,
)
from nonresp.files.second_file import ids_of, respelt
from nonresp.options import Names
from nonresp.sampling.groups import BLANK, Floats, Groups, Integers, divide
from nonresp.sampling.labels import NO_ANSWER, UNCLEAR
from nonresp.sampling.neighbourhoods import NEAREST, Neighbourhoods, local_means
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import PURSUED_ELIGIBLE, Disposition
from nonresp.weighting.influence import Influence


class UnitIds(NamedTuple):
    """The ids by which one sample's units are recognized in another sample."""

    sample: Sample
    rows: "pd.Series[int]"
    """The position of one row of each id, indexed by the id."""
    stages: list[Stage]
    """The leading stages of sampling, as far as each id lies within one unit of the stage."""
    one_row_per_id: bool
    """Whether each id marks a single row of one unit, and so has a response of its own."""

    @classmethod
    def of(cls, sample: Sample, id_columns: Names) -> "UnitIds":
        """Read the sample's ids. A unit whose id is blank is taken to be in no other sample.

        This method computes no term; the ids find the shared units of C_design and C_response. See
        docs/variance.md, "The covariance between years".
        """
        labels = ids_of(sample.columns, id_columns)
        marked_rows = np.flatnonzero(~labels.isin([BLANK, *NO_ANSWER, *UNCLEAR]))
        codes, ids = pd.factorize(labels.iloc[marked_rows])
        by_id, stages = Groups(codes, len(ids)), []
        for stage in sample.layout.stages:
            units = stage.units.take(marked_rows)
            an_id_spans_units = by_id.cross(units).size > by_id.size
            if an_id_spans_units or stage.count[units.codes].max(initial=1) > 1:
                break
            stages.append(stage)
        units_per_id = by_id.sum(sample.count[marked_rows])
        if not stages:
            raise InputError(
                f"revisits: {quoted(id_columns)} must mark one unit or one cluster, but several"
                f" share {quoted(ids[units_per_id > 1])}. If they are visits to one site, name it"
                " as the cluster."
            )
        rows = pd.Series(marked_rows[by_id.example_row], ids)
        return cls(sample, rows, stages, bool((units_per_id == 1).all()))

    def rows_shared_with(self, other: "UnitIds") -> Integers:
        """Return the shared ids' rows, as (2, shared ids): row 0 here, and row 1 in `other`.

        This method computes no term; it finds the shared units of C_design and C_response. See
        docs/variance.md, "The covariance between years".
        """
        other_rows = other.rows.set_axis(respelt(list(other.rows.index), list(self.rows.index)))
        return pd.concat([self.rows, other_rows], axis=1, join="inner").to_numpy(np.intp).T


class Side(NamedTuple):
    """One of the two samples: its rows' influences d_i z_i on some statistics, and its response."""

    influence: Influence
    response: Response

    def unit_sums(self, stage: Stage) -> Floats:
        """Return t_j of V_design, of shape (units, statistics), for every unit of the stage.

        See docs/variance.md, "The design's variance".
        """
        return influence_at_stage(self.influence, self.response, stage).sum_by(stage.units)


class SharedUnits(NamedTuple):
    """The units that two samples share at one stage."""

    stages: tuple[Stage, Stage]
    """The stage in the first sample, and in the second."""
    units: Integers
    """The units' codes, as (2, shared units): row 0 in the first sample, row 1 in the second."""
    unit_of_id: Integers
    """The column of `units` that holds each shared id, of shape (shared ids,)."""

    @classmethod
    def of(cls, stages: tuple[Stage, Stage], id_rows: Integers) -> "SharedUnits":
        """Pair the units that hold the shared ids.

        This method computes no term; it finds the units j over which one stage of C_design sums.
        `id_rows` holds the shared ids' rows in each sample, as (2, shared ids). See
        docs/variance.md, "The covariance between years".
        """
        codes = [stage.units.codes[rows] for stage, rows in zip(stages, id_rows, strict=True)]
        units, unit_of_id = np.unique(codes, axis=1, return_inverse=True)
        if any(len(np.unique(in_sample)) < len(in_sample) for in_sample in units):
            raise InputError(
                "revisits: the units of one cluster lie in several in another year. Keep each unit"
                " in its cluster, or name the cluster under revisits."
            )
        return cls(stages, units, unit_of_id.ravel())

    @property
    def fpcs(self) -> Floats:
        """The corrections, as (2, shared units): row 0 holds k_j, and row 1 holds k'_j.

        The two corrections give k*_j in C_design. See docs/variance.md,
        "The covariance between years".
        """
        pairs = zip(self.stages, self.units, strict=True)
        return np.array([stage.fpc[units] for stage, units in pairs])

    @property
    def tam_fpc(self) -> Floats:
        """Tam's (1984) k*_j = 1 − √(f f' n n') / n_shared, of shape (shared units,).

        This is the first stage's finite-population correction in C_design. It is 1 − f where all
        units are shared, and 0 where no more are shared than chance would give. See
        docs/variance.md, "The covariance between years".
        """
        sampled_over_shared = np.ones(self.units.shape[1])
        for stage, units in zip(self.stages, self.units, strict=True):
            strata = stage.strata.take(units)
            sampled_over_shared *= divide(stage.sample_size, strata.sum())[strata.codes]
        fractions = (1 - self.fpcs).prod(axis=0)
        return np.maximum(1 - np.sqrt(fractions * sampled_over_shared), 0)


@dataclass(frozen=True, eq=False)
class Overlap:
    """What two samples have in common, whatever the outcome."""

    marks: tuple[UnitIds, UnitIds]
    local: bool
    """Whether the first stage is spatially balanced."""

    @cached_property
    def rows(self) -> Integers:
        """The shared ids' rows, as (2, shared ids): row 0 in the first sample, 1 in the second.

        This property computes no term; it finds the shared units of C_design and C_response. See
        docs/variance.md, "The covariance between years".
        """
        return self.marks[0].rows_shared_with(self.marks[1])

    @cached_property
    def _shared_by_stage(self) -> list[SharedUnits]:
        """The shared units at each stage that the ids mark in both samples.

        This property computes no term; it lists the stages and units j over which C_design sums.
        See docs/variance.md, "The covariance between years".
        """
        stage_pairs = zip(self.marks[0].stages, self.marks[1].stages, strict=False)
        return [SharedUnits.of(pair, self.rows) for pair in stage_pairs]

    @cached_property
    def _joint_fpcs(self) -> list[Floats]:
        """The corrections k*_j at each shared stage, each of shape (shared units,).

        They are Tam's at the first stage of C_design, and √(k_j k'_j) at later ones. See
        docs/variance.md, "The covariance between years".
        """
        first, *later = self._shared_by_stage
        return [first.tam_fpc, *(np.sqrt(shared.fpcs.prod(axis=0)) for shared in later)]

    @property
    def _ids_mark_units(self) -> bool:
        """Whether the ids mark single units in both samples, and not clusters.

        This property computes no term; C_response is added only if it is true. See
        docs/variance.md, "The covariance between years".
        """
        return all(marks.one_row_per_id for marks in self.marks)

    @cached_property
    def _groups(self) -> list[Groups]:
        """Each sample's groups that respond together, numbered alike; empty if there are none.

        This property computes no term; it matches the groups g of C_together. See docs/variance.md,
        "The covariance between years".
        """
        same_units = self.rows if self._ids_mark_units else self.rows[:, :0]
        return matched_groups([marks.sample for marks in self.marks], same_units)

    @cached_property
    def shares_groups(self) -> bool:
        """Whether some group that responds together is in both samples.

        This property computes no term; C_together is added only if it is true. See
        docs/variance.md, "The covariance between years".
        """
        return bool(self._groups and self._groups[0].sum() @ self._groups[1].sum())

    def covariance(self, *sides: Side) -> Floats:
        """Return C_design + C_response + C_together for two estimates, of shape (statistics,).

        See docs/variance.md, "The covariance between years".
        """
        covariance = np.zeros(sides[0].influence.statistics)
        phases = []
        if self.shares_groups:
            phases = list(lasting_phases([side.response for side in sides], self._groups))
        for phase in phases:
            covariance += self._together_covariance(sides, phase)
        shared_ids = self.rows.shape[1]
        if not shared_ids:
            return covariance
        # Σ k* over the stages: the share of each id's response covariance that C_design holds.
        counted = np.zeros(shared_ids)
        for depth, shared in enumerate(self._shared_by_stage):
            stages = shared.stages
            separate_fpc = np.sqrt(shared.fpcs.prod(axis=0))
            joint_fpc = self._joint_fpcs[depth]
            counted += joint_fpc[shared.unit_of_id]
            unit_sums = [side.unit_sums(stage) for side, stage in zip(sides, stages, strict=True)]
            # The two samples' deviations carry √(k_j k'_j), which this exchanges for k*_j.
            rescale = divide(joint_fpc, separate_fpc)
            if self.local and depth == 0:
                cancelled = sum(self._cancelled_by_neighbours(sides, phase) for phase in phases)
                covariance += self._local_covariance(unit_sums, rescale, cancelled)
                stages = self._local_stages[0].small_strata, self._local_stages[1].small_strata
            first, second = (
                stage.deviations(sums)[units]
                for stage, sums, units in zip(stages, unit_sums, shared.units, strict=True)
            )
            covariance += rescale @ (first * second)
        if self._ids_mark_units and (counted < 1).any():
            covariance += self._response_covariance(sides, 1 - counted)
        return covariance

    @cached_property
    def _local_stages(self) -> list[LocalStage]:
        """Each sample's first stage is listed with its units' positions and weights.

        This property computes no term; it serves the first stage's term of C_design in a balanced
        sample. See docs/variance.md, "The covariance between years".
        """
        return [LocalStage.of(marks.sample) for marks in self.marks]

    @cached_property
    def _shared_neighbourhoods(self) -> Neighbourhoods:
        """The local means' weights g_ij among the shared primary units alone.

        Positions and weights are averaged over the two samples, so their order does not matter. The
        weights give the local correlation in the first stage's term of C_design. See
        docs/variance.md, "The covariance between years".
        """
        pairs = list(zip(self._local_stages, self._shared_by_stage[0].units, strict=True))
        first_strata, second_strata = (local.stage.strata.take(units) for local, units in pairs)
        strata = first_strata.cross(second_strata)
        points = np.mean([local.points[units] for local, units in pairs], axis=0)
        weights = np.sqrt(np.prod([local.weights[units] for local, units in pairs], axis=0))
        has_neighbours = (strata.sum() >= NEAREST)[strata.codes]
        return Neighbourhoods(local_means(points, weights, strata), has_neighbours * 1.0)

    def _local_covariance(
        self, unit_sums: list[Floats], rescale: Floats, cancelled: Floats | float
    ) -> Floats:
        """Return the first stage's term of C_design in a balanced sample, of shape (statistics,).

        It is the shared units' local correlation, times the root of their part of V_local in each
        sample. Their local covariance itself would be too large, since they lie further apart than
        all the units do. `unit_sums` holds each sample's t_j, as (units, statistics), and `rescale`
        is k*_j / √(k_j k'_j), as (shared units,). `cancelled` is what neighbours in one group that
        responds together share, which cancels in the local covariance and is added back to it. See
        docs/variance.md, "The covariance between years".
        """
        neighbourhoods, shared_units = self._shared_neighbourhoods, self._shared_by_stage[0].units
        shared_sums = [sums[units] for sums, units in zip(unit_sums, shared_units, strict=True)]
        covariance = neighbourhoods.parts(*shared_sums).sum(axis=0) + cancelled
        samples = zip(self._local_stages, unit_sums, shared_units, shared_sums, strict=True)
        for local_stage, sums, units, shared in samples:
            contributions = local_stage.contributions(sums)[units]
            variance_in_sample = (rescale * neighbourhoods.share) @ contributions
            variance_alone = neighbourhoods.parts(shared, shared).sum(axis=0)
            covariance *= np.sqrt(np.maximum(divide(variance_in_sample, variance_alone), 0))
        return covariance

    def _response_covariance(self, sides: tuple[Side, ...], uncounted: Floats) -> Floats:
        """Return C_response, which the finite-population corrections took out of C_design.

        A unit that refused once tends to refuse again, by a correlation that the shared units
        show. `uncounted` is 1 − Σ k*, of shape (shared ids,), and the result has the shape
        (statistics,). See docs/variance.md, "The covariance between years".
        """
        chances, responded, losses = [], [], []
        asked_twice = np.ones(len(uncounted), dtype=bool)
        for (influence, response), rows in zip(sides, self.rows, strict=True):
            sample = response.chain.sample
            chances.append(response.chain.response_step.row_probability()[rows].clip(1e-9, 1))
            responded.append(sample.before_item_blanks.responded[rows])
            asked_twice &= sample.rows(PURSUED_ELIGIBLE)[rows]
            loss = response.inflated_loss(influence, Disposition.NONRESPONDENT)
            losses.append(loss.sum_by(Groups.singletons(len(sample)))[rows])
        chance = np.array(chances)  # Row 0 holds p_i, and row 1 holds p'_i.
        sd_product = np.sqrt((chance * (1 - chance)).prod(axis=0)) * asked_twice
        if not sd_product.any() or any(in_sample[asked_twice].all() for in_sample in responded):
            return np.zeros(losses[0].shape[1])
        residual_product = (responded - chance).prod(axis=0)
        correlation = np.clip(asked_twice @ residual_product / sd_product.sum(), 0, 1)
        # Only the units that responded twice show Δ_i Δ'_i, so divide by the chance of that.
        joint_chance = chance.prod(axis=0) + correlation * sd_product
        return (uncounted * correlation * sd_product / joint_chance) @ (losses[0] * losses[1])

    def _together_covariance(self, sides: tuple[Side, ...], phase: LastingPhase) -> Floats:
        """Return one phase's term of C_together, of shape (statistics,).

        See docs/variance.md, "The covariance between years". `phase` is eligibility or response,
        and its `persistence` is the fraction that multiplies group g's sums. `sides` holds each
        year's d_i z_i.
        """
        deltas = [
            influence.lost_if(phase.disposition).times(
                scale * group_inflation(response, groups) ** 0.5
            )
            for (influence, response), scale, groups in zip(
                sides, phase.scales, self._groups, strict=True
            )
        ]
        first, second = map(Influence.sum_by, deltas, self._groups)
        covariance = phase.persistence @ (first * second)
        if not self.rows.size:
            return covariance

        # Where a group's units share a cluster, C_design holds the share k*_j of their products.
        counted = np.zeros(self.rows.shape[1])
        for shared, joint_fpc in zip(self._shared_by_stage, self._joint_fpcs, strict=True):
            if any(stage.clusters for stage in shared.stages):
                covariance -= self._within_clusters(deltas, phase.persistence, shared, joint_fpc)
                counted += joint_fpc[shared.unit_of_id]
        if not self._ids_mark_units:
            return covariance

        # C_design and C_response hold the rest of each shared unit's product with itself.
        singles = []
        for (influence, response), scale, rows in zip(sides, phase.scales, self.rows, strict=True):
            single = response.inflated_loss(influence, phase.disposition).times(scale)
            singles.append(single.sum_by(Groups.singletons(len(scale)))[rows])
        first_group, second_group = self._groups_of_ids
        persistence = phase.persistence[first_group] * (first_group == second_group)
        return covariance - ((1 - counted) * persistence) @ (singles[0] * singles[1])

    @cached_property
    def _groups_of_ids(self) -> list[Integers]:
        """The group of each shared id in each sample, each of shape (shared ids,).

        This property computes no term; it serves to take each shared unit's product with itself off
        C_together. See docs/variance.md, "The covariance between years".
        """
        return [groups.codes[rows] for groups, rows in zip(self._groups, self.rows, strict=True)]

    def _within_clusters(
        self, deltas: list[Influence], persistence: Floats, shared: SharedUnits, joint_fpc: Floats
    ) -> Floats:
        """Return Σ k*_j φ_g (Σ δ_i) (Σ δ'_i) over each group's part of each shared cluster.

        `deltas` holds each sample's δ_i, and the result has the shape (statistics,). The sum is
        taken off C_together, since C_design holds it already. `joint_fpc` is k*_j, and
        `persistence` is φ_g, the fraction that multiplies group g's sums in C_together. See
        docs/variance.md, "The covariance between years".
        """
        unshared = len(joint_fpc)  # The clusters of one sample alone get this code, and k*_j = 0.
        cluster_codes = []
        for stage, units in zip(shared.stages, shared.units, strict=True):
            positions = np.full(stage.units.size, unshared)
            positions[units] = np.arange(len(units))
            cluster_codes.append(positions[stage.units.codes])
        # These three partitions are of the first sample's rows, followed by the second's.
        clusters = Groups(np.concatenate(cluster_codes), unshared + 1)
        groups = Groups(np.concatenate([each.codes for each in self._groups]), len(persistence))
        parts = groups.cross(clusters)
        coefficient = persistence[groups.codes] * np.append(joint_fpc, 0)[clusters.codes]
        first_rows = len(cluster_codes[0])
        first = deltas[0].sum_by(parts.take(slice(first_rows)))
        second = deltas[1].sum_by(parts.take(slice(first_rows, None)))
        return coefficient[parts.example_row] @ (first * second)

    def _cancelled_by_neighbours(self, sides: tuple[Side, ...], phase: LastingPhase) -> Floats:
        """Return what neighbours in one group share, which cancels in their local covariance.

        That covariance is t'Qt', which holds Q_ij φ_g δ_i δ'_j for each such pair, and Q_ij is
        mostly negative. The result is the negative of their sum, of shape (statistics,). It is
        added to the local covariance in the first stage's term of C_design. Q is the matrix of the
        local double sum, and φ_g is the fraction that multiplies group g's sums in C_together. See
        docs/variance.md, "The covariance between years".
        """
        shared = self._shared_by_stage[0]
        deltas, unit_groups = [], []
        for position, (stage, units) in enumerate(zip(shared.stages, shared.units, strict=True)):
            lost = sides[position].influence.lost_if(phase.disposition)
            deltas.append(lost.times(phase.scales[position]).sum_by(stage.units)[units])
            unit_groups.append(self._groups[position].codes[stage.units.example_row[units]])
        pairs = sparse.coo_array(self._shared_neighbourhoods.quadratic_form, copy=True)
        first_group, second_group = unit_groups[0][pairs.row], unit_groups[1][pairs.col]
        in_one_group = (first_group == second_group) & (pairs.row != pairs.col)
        pairs.data *= in_one_group * phase.persistence[first_group]
        return np.asarray(-(deltas[0] * (pairs @ deltas[1])).sum(axis=0))
