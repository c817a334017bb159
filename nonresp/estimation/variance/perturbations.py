"""The multipliers λ_ib and scales c_b of the replicate variance, V = Σ_b c_b (θ̂_b − θ̂)².

Replicate b gives unit i the base weight λ_ib d_i. Take a stratum of n units, and let k_i be unit
i's finite-population correction: 1 − f_i in a sample of one stage. With equal probabilities:

    Jackknife   λ_ib = 0 for the deleted unit, and n/(n − 1) for the others   c_b = k_i (n − 1)/n
    Bootstrap   λ_ib = 1 − √k_i + √k_i n*_ib n/(n − 1)                        c_b = 1/R

Here n*_ib is the number of times that unit i comes up in n − 1 draws, and R is the number of
replicates. The bootstrap is Rao and Wu's (1988), and the jackknife of groups follows Kott (2001).

In a census k_i = 0, so replicates of the sampling alone would show no variance. Response is
therefore replicated too, as one more stage: its strata are the classes, its units the respondents,
and its k_i is f_i (1 − p_i). Its multipliers scale only Δ_i, what a unit adds by responding, and so
give the term Σ f_i d_i² (1 − p_i) Δ_i². That extension is ours.

Replicates are made a block at a time. In a shape, "replicates" is the number in one block.
See "Replicates" in docs/variance.md.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nonresp.errors import InputError
from nonresp.estimation.variance.response import Response
from nonresp.sampling.groups import Floats, Groups, Integers, divide
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import Disposition
from nonresp.weighting.chain import Chain
from nonresp.weighting.kinds import Scaling


class VarianceSource(NamedTuple):
    """A stage of sampling or a phase of response, whose units get multipliers λ_ib."""

    stage: Stage
    """The units' strata, and their corrections k_i as `stage.fpc`."""
    units: Groups
    """Each row's unit: its cluster, or the row itself."""
    disposition: Disposition | None = None
    """For a phase, the status of the units that drop out in it; None for a stage of the design.

    A phase's multipliers scale only the sums that leave this status out.
    """


class Layer(NamedTuple):
    """One factor of the replicates' weights: multipliers λ_ib, or a weighting step's factors."""

    groups: Groups
    """Each row's group, which is its row of `table`."""
    table: Floats
    """The factors, of shape (groups, replicates)."""
    disposition: Disposition | None = None
    """If set, the layer scales only the sums that leave this status out."""


class Block(NamedTuple):
    """A few replicates, which add Σ_b c_b (θ̂_b − θ̂)² to the variance."""

    layers: list[Layer]
    """The layers whose product is the multiplier λ_ib."""
    scales: Floats
    """The scales c_b, of shape (replicates,)."""


def _variance_sources(chain: Chain) -> list[VarianceSource]:
    """List the stages and phases that need multipliers λ_ib, because some k_i is above 0.

    The design's stages come first, and give V_design. Any follow-up's stages come next. The
    phases of response come last, with k_i = f_i (1 − p_i), and give Σ f_i d_i² (1 − p_i) Δ_i². This
    function computes each phase's k_i, but no λ_ib. See docs/variance.md, "The multipliers" and
    "Replicating response".
    """
    sample, response = chain.sample, Response.of(chain)
    single_rows = Groups.singletons(len(sample))
    if response.first_phase_scale is not None:
        raise InputError(
            "Replicates cannot cover a follow-up of clusters after a sample of single units. Use"
            " variance: linearized."
        )
    sources = [
        VarianceSource(stage, stage.clusters or single_rows) for stage in sample.layout.stages
    ]
    for stage in response.followup_stages:
        units = stage.clusters or single_rows
        sources.append(VarianceSource(stage, units, Disposition.NOT_FOLLOWED_UP))
    for disposition, correction, classes in response.phases:
        count = sample.count * (correction > 0)
        # A lone respondent has nothing to be compared with, and borrows its variance instead.
        has_peers = (classes.sum(count) > 1)[classes.codes]
        stage = Stage(None, classes, count * has_peers, correction * has_peers)
        sources.append(VarianceSource(stage, single_rows, disposition))
    return [source for source in sources if source.stage.fpc.any()]


class RespondentCount(NamedTuple):
    """The multipliers λ_ib = 1 ± τ, which vary each class's number of respondents.

    That number is random, but resampling the respondents within a class holds it fixed. Most steps
    do not depend on it. Trimming does, since its limits apply to one unit's weight.
    """

    classes: Groups
    """Each row's class. One last group holds the rows that are not varied."""
    relative_error: Floats
    """τ = √(Σ f_i (1 − p_i)) / m for a class of m respondents, of shape (classes,)."""
    disposition: Disposition
    """The status of the units that drop out in this phase."""

    def layer(self, signs: Floats) -> Layer:
        """Return λ_ib = 1 + τ × sign, given signs of 1, −1 or 0 of shape (classes, replicates).

        A layer is a table of multipliers λ_ib, or of one step's factors, by group and replicate.
        See docs/variance.md, "Replicating response".
        """
        return Layer(self.classes, 1 + self.relative_error[:, None] * signs, self.disposition)

    def jackknife(self, groups: int | None, random: Generator, width: int) -> Iterator[Block]:
        """Yield a replicate for each class, with λ_ib = 1 − τ in that class and c_b = 1.

        If there are more classes than `groups`, they share that many replicates. Their signs are
        then random, so that the products of two classes' effects average 0. `width` is the most
        replicates in one block. See docs/variance.md, "Replicating response".
        """
        varied = np.flatnonzero(self.relative_error)
        replicates, signs = len(varied), -np.ones(len(varied))
        if groups and groups < replicates:
            replicates, signs = groups, random.choice([-1.0, 1.0], len(varied))
        for table in _deal(len(self.relative_error), varied, signs, replicates, width):
            yield Block([self.layer(table)], np.ones(table.shape[1]))


def _respondent_counts(chain: Chain) -> list[RespondentCount]:
    """Return τ = √(Σ f_i (1 − p_i)) / m by class, for each phase of response.

    τ is the relative standard error of the class's number of respondents, m. The list is empty if
    every step is a `Scaling`, whose result does not depend on m. See docs/variance.md,
    "Replicating response".
    """
    if all(isinstance(fitted.adjustment, Scaling) for fitted in chain.fitted_steps):
        return []
    phases = []
    for disposition, correction, classes in Response.of(chain).phases:
        count = chain.sample.count * (correction > 0)
        varied = Groups(np.where(correction > 0, classes.codes, classes.size), classes.size + 1)
        relative_error = divide(np.sqrt(varied.sum(correction * count)), varied.sum(count))
        phases.append(RespondentCount(varied, relative_error, disposition))
    return [phase for phase in phases if phase.relative_error.any()]


def _deal(
    unit_count: int, units: Integers, shifts: Floats, replicates: int, width: int
) -> Iterator[Floats]:
    """Deal units to the replicates in turn, like cards, and yield the shifts δ_ib block by block.

    `units` and their `shifts` have shape (dealt units,). Each table has shape (unit_count, up to
    `width` replicates). It holds a unit's shift in the replicate that it went to, and otherwise 0.
    This function computes no term itself; it lays out the jackknife's shifts, or the signs of τ, by
    replicate. See docs/variance.md, "The multipliers".
    """
    replicate_of = np.arange(len(units)) % replicates
    for start in range(0, replicates, width):
        table = np.zeros((unit_count, min(width, replicates - start)))
        in_block = replicate_of // width == start // width
        table[units[in_block], replicate_of[in_block] - start] = shifts[in_block]
        yield table


def _multipliers(stage: Stage, shifts: Floats) -> Floats:
    """Return λ_ib = 1 + δ_ib − κ_i Σ_j δ_jb / n, where j runs over the stratum's n units.

    The last term takes the shifts δ_ib back from the stratum, so that its count stays n. κ_i is
    k_i over its mean in the stratum, and so 1 under equal probabilities. A unit that is alone in
    its stratum is compared with the whole stage, so its shift is taken back from every unit. A row
    with a count spreads its shift over the units that it stands for.

    `shifts` and the result have shape (units, replicates). See docs/variance.md, "The multipliers".
    """
    stratum_shifts = stage.strata.sum(shifts)
    has_one_unit = stage.sample_size[:, None] == 1
    mean_shifts = divide(stratum_shifts * ~has_one_unit, stage.sample_size[:, None])
    mean_shifts += (stratum_shifts * has_one_unit).sum(axis=0) / stage.sample_size.sum()
    taken_back = mean_shifts.take(stage.strata.codes, axis=0) * stage.centre_weight[:, None]
    multipliers = 1 + divide(shifts, stage.count[:, None]) - taken_back
    multipliers[multipliers < 1e-12] = 0  # Rounding must not leave a deleted unit any weight.
    multipliers[stage.count == 0] = 1
    return multipliers


def delete_one(source: VarianceSource, width: int) -> Iterator[Block]:
    """Yield the delete-one jackknife's λ_ib and c_b, with a replicate for each unit with k_i > 0.

    The shift δ_ib = −n/(n − κ_i) is the one that makes the deleted unit's λ_ib 0. Under equal
    probabilities κ_i = 1, the stratum's other units get n/(n − 1), and c_b = k_i (n − 1)/n. In
    general, c_b is the coefficient of the unit's squared deviation in V_design, over δ_ib². The
    identical units of a row with a count share one replicate, whose c_b is multiplied by the count.

    `source` is one stage or phase. `width` is the most replicates in one block. See
    docs/variance.md, "The multipliers".
    """
    stage = source.stage
    # A unit that is alone in its stratum is compared with all the units of the stage.
    n = np.where(stage.lone, stage.sample_size.sum(), stage.sample_size[stage.strata.codes])
    varied = np.flatnonzero(stage.fpc)
    for start in range(0, len(varied), width):
        deleted = varied[start : start + width]
        shift_size = n[deleted] / (n[deleted] - stage.centre_weight[deleted])
        shifts = np.zeros((len(stage.count), len(deleted)))
        shifts[deleted, np.arange(len(deleted))] = -shift_size
        scales = stage.coefficient[deleted] * (stage.count[deleted] / shift_size) ** 2
        yield Block([Layer(source.units, _multipliers(stage, shifts), source.disposition)], scales)


def delete_group(
    source: VarianceSource, groups: int, random: Generator, width: int
) -> Iterator[Block]:
    """Yield the λ_ib and c_b of the jackknife of groups, with a replicate for each group.

    Each stratum's n units are dealt at random into the groups, n_b of them to group b. Replicate b
    shifts that group's units by δ_ib = −√(k_i / (c (1 − Σ_b n_b²/n²))), which makes the variance
    unbiased for a stratum of any size. Every c_b is c, the least scale that leaves no λ_ib
    negative. So some units are only partly deleted, as in Kott's (2001) extended jackknife.

    `source` is one stage or phase. `width` is the most replicates in one block. See
    docs/variance.md, "The multipliers".
    """
    stage, strata = source.stage, source.stage.strata
    if (stage.count > 1).any():
        raise InputError(
            "Rows with a count cannot be dealt into jackknife groups. Leave groups out: the"
            " jackknife then needs only one replicate for each row."
        )
    # Shuffle the units within their strata, so that dealing in turn spreads each stratum evenly.
    varied = random.permutation(np.flatnonzero(stage.fpc))
    varied = varied[np.argsort(strata.codes[varied], kind="stable")]
    groups = min(groups, len(varied))
    dealt = Groups(np.arange(len(varied)) % groups, groups)
    # n_b, of shape (strata, groups). The product makes a sparse table dense.
    n_b = strata.take(varied).table(dealt, np.ones(len(varied))) @ np.eye(groups)
    n = np.maximum(stage.sample_size, 1)
    between_groups = np.where(n > 1, 1 - (n_b**2).sum(axis=1) / n**2, 1)
    shift_size = np.sqrt(divide(stage.fpc, between_groups[strata.codes]))[varied]
    # The stratum gives n_b/n of a shift back to the unit, so its λ_ib falls only by the rest.
    stratum = strata.codes[varied]
    net_share = np.where(n[stratum] > 1, 1 - n_b[stratum, dealt.codes] / n[stratum], 1)
    scale = ((shift_size * net_share) ** 2).max()
    for shifts in _deal(len(stage.count), varied, -shift_size / np.sqrt(scale), groups, width):
        layer = Layer(source.units, _multipliers(stage, shifts), source.disposition)
        yield Block([layer], np.full(shifts.shape[1], scale))


class Resampler:
    """Rao and Wu's (1988) bootstrap multipliers for one stage or phase.

    They are λ_ib = 1 − φ_i + φ_i n*_ib n/(n − 1), where unit i comes up n*_ib times in n − 1 draws
    with replacement from its stratum's n units. At the first stage, φ_i = √k_i.
    """

    def __init__(
        self, source: VarianceSource, earlier_mean_square: Floats, random: Generator
    ) -> None:
        """Work out φ_i = √(k_i / D_i), and the parts of λ_ib that are the same in every replicate.

        `earlier_mean_square` is D_i, of shape (rows,): the mean square of the earlier stages'
        multipliers. Those multiply this stage's, and would otherwise inflate its variance by D_i.
        See docs/variance.md, "The multipliers".
        """
        self.source, stage = source, source.stage
        self.rescaling = np.sqrt(stage.fpc / earlier_mean_square[source.units.example_row])
        """φ_i, of shape (units,)."""
        units = np.flatnonzero(stage.count)
        self.sorted_units = units[np.argsort(stage.strata.codes[units], kind="stable")]
        """The units that can be drawn, in order of their strata."""
        self.stratum_ends = np.cumsum(stage.strata.take(self.sorted_units).sum()).astype(np.intp)
        """Where each stratum ends in `sorted_units`, of shape (strata,)."""
        expansion = divide(stage.sample_size, stage.sample_size - 1)[stage.strata.codes]
        self.per_draw = divide(self.rescaling * expansion, stage.count)[:, None]
        """φ_i n/(n − 1) over the row's count: what a draw adds to λ_ib, of shape (units, 1)."""
        self.if_undrawn = (1 - self.rescaling * ~stage.lone)[:, None]
        """1 − φ_i, or 1 for a unit that is alone in its stratum, of shape (units, 1)."""
        self.has_counts = bool((stage.count > 1).any())
        # Each stream is read a replicate at a time, so the width of a block changes no draw.
        stream_count = stage.strata.size if self.has_counts else 1
        self.sign_stream, *self.draw_streams = random.spawn(1 + stream_count)

    def layer(self, width: int) -> Layer:
        """Draw the next `width` replicates' λ_ib = 1 − φ_i + φ_i n*_ib n/(n − 1).

        The table has shape (units, replicates). A unit that is alone in its stratum cannot be
        resampled, so it is shifted by ±φ_i at random instead. The multipliers are the bootstrap's,
        for one stage or phase. See docs/variance.md, "The multipliers".
        """
        stage = self.source.stage
        multipliers = self._times_drawn(width) * self.per_draw
        multipliers += self.if_undrawn
        if stage.unequal_probabilities:
            # Unequal φ_i let a stratum's count vary, which would add to Deville's variance. So the
            # surplus is taken back, from each unit in proportion to λ_ib k_i.
            shares = multipliers * (stage.count * stage.centre_weight)[:, None]
            surplus = stage.strata.sum((multipliers - 1) * stage.count[:, None])
            taken_back = divide(surplus, stage.strata.sum(shares))[stage.strata.codes]
            multipliers *= np.maximum(1 - taken_back * stage.centre_weight[:, None], 0)
        if stage.lone.any():
            shifts = np.zeros_like(multipliers)
            signs = np.sign(self.sign_stream.random((width, stage.lone.sum())) - 0.5)
            shifts[stage.lone] = signs.T * self.rescaling[stage.lone, None]
            multipliers *= _multipliers(stage, shifts)
        return Layer(self.source.units, multipliers, self.source.disposition)

    def _times_drawn(self, width: int) -> Floats:
        """Draw n*_ib, the times that each unit comes up in its stratum's n − 1 draws.

        The result has shape (units, replicates). A row with a count is drawn in proportion to it.
        The counts enter the bootstrap's λ_ib, for `width` replicates. See docs/variance.md,
        "The multipliers".
        """
        stage = self.source.stage
        unit_count = len(stage.count)
        times = np.zeros((width, unit_count))
        if self.has_counts:
            strata = np.split(self.sorted_units, self.stratum_ends)
            for members, draws, stream in zip(strata, self._draws, self.draw_streams, strict=False):
                if draws:
                    chances = stage.count[members] / (draws + 1)
                    times[:, members] = stream.multinomial(draws, chances, width)
        else:
            starts, sizes = self._stratum_spans
            for replicate in times:
                picks = (self.draw_streams[0].random(len(sizes)) * sizes + starts).astype(np.intp)
                replicate[:] = np.bincount(self.sorted_units.take(picks), minlength=unit_count)
        return np.ascontiguousarray(times.T)

    @cached_property
    def _draws(self) -> Integers:
        """The number of bootstrap draws in each stratum, n − 1, of shape (strata,).

        The draws give n*_ib. See docs/variance.md, "The multipliers".
        """
        return np.maximum(self.source.stage.sample_size - 1, 0).astype(np.intp)

    @cached_property
    def _stratum_spans(self) -> tuple[Floats, Floats]:
        """For each bootstrap draw, its stratum's start in `sorted_units` and its size n.

        Both have shape (draws,). They let one call make the n − 1 draws of every stratum. This
        property computes no term; it serves the drawing of n*_ib. See docs/variance.md,
        "The multipliers".
        """
        n = self.source.stage.sample_size
        return np.repeat(self.stratum_ends - n, self._draws), np.repeat(n, self._draws)


class Perturbations:
    """Everything that a chain's replicates must vary, and the λ_ib and c_b that vary it."""

    def __init__(self, chain: Chain) -> None:
        """Collect the stages, phases and numbers of respondents that the replicates must vary.

        This constructor computes no term; it gathers the k_i and τ behind λ_ib, and any supplied
        replicates. See docs/variance.md, "The multipliers" and "Replicating response".
        """
        self.sources = _variance_sources(chain)
        self.respondent_counts = _respondent_counts(chain)
        self.supplied = chain.sample.layout.replicated
        """The λ_ib and c_b that came with the data, if any did."""

    def jackknife_size(self, groups: int | None) -> int:
        """Return R, the number of replicates that `jackknife` yields.

        See docs/variance.md, "Replicates".
        """
        amounts = [source.stage.fpc for source in self.sources]
        amounts += [phase.relative_error for phase in self.respondent_counts]
        return sum(min(int(np.count_nonzero(amount)), groups or len(amount)) for amount in amounts)

    def jackknife(self, groups: int | None, random: Generator, width: int) -> Iterator[Block]:
        """Yield the jackknife's λ_ib and c_b, in blocks of up to `width` replicates.

        Each stage, phase and count of respondents has replicates of its own, in which nothing else
        is varied. Their variances therefore add up in Σ_b c_b (θ̂_b − θ̂)². See docs/variance.md,
        "The multipliers" and "Replicating response".
        """
        for source in self.sources:
            if groups:
                yield from delete_group(source, groups, random, width)
            else:
                yield from delete_one(source, width)
        for phase in self.respondent_counts:
            yield from phase.jackknife(groups, random, width)

    def bootstrap(self, replicates: int, random: Generator, width: int) -> Iterator[Block]:
        """Yield the bootstrap's λ_ib and c_b = 1/R, in blocks of up to `width` replicates.

        Every replicate varies every stage, phase and count of respondents, and λ_ib is the product
        of their layers. A stage's D_i is the product of 1 + φ_i² over the stages before it. A layer
        is a table of multipliers λ_ib, or of one step's factors, by group and replicate. See
        docs/variance.md, "The multipliers" and "Replicating response".
        """
        sources, resamplers = self.sources, []
        mean_square = np.ones(len(sources[0].units.codes) if sources else 0)
        for source, stream in zip(sources, random.spawn(len(sources)), strict=True):
            resampler = Resampler(source, mean_square, stream)
            resamplers.append(resampler)
            if source is not sources[-1]:
                mean_square = mean_square * (1 + resampler.rescaling**2)[source.units.codes]
        sign_streams = random.spawn(len(self.respondent_counts))
        for start in range(0, replicates, width):
            size = min(width, replicates - start)
            layers = [resampler.layer(size) for resampler in resamplers]
            for phase, stream in zip(self.respondent_counts, sign_streams, strict=True):
                signs = np.sign(stream.random((size, phase.classes.size)) - 0.5)
                layers.append(phase.layer(signs.T))
            yield Block(layers, np.full(size, 1 / replicates))
