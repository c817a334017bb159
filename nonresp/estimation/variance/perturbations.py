"""Replicates as multipliers of units, at each stage of sampling and each phase of response."""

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


class Level(NamedTuple):
    """A source of variance. For a phase, a multiplier scales only what `disposition` would lose."""

    stage: Stage
    rows: Groups
    """Each row's unit."""
    disposition: Disposition | None = None


class Layer(NamedTuple):
    """A factor on the rows' weights: `table`, groups by replicates."""

    groups: Groups
    table: Floats
    disposition: Disposition | None = None


class Block(NamedTuple):
    """Some replicates. The variance sums `scales` times their estimates' squared errors."""

    layers: list[Layer]
    scales: Floats


def _levels(chain: Chain) -> list[Level]:
    sample, response, each = chain.sample, Response.of(chain), Groups.each(len(chain.sample))
    if response.first_phase_scale is not None:
        raise InputError(
            "Replicates cannot cover a follow-up of clusters after a sample of single units. Use"
            " variance: linearized."
        )
    levels = [Level(stage, stage.clusters or each) for stage in sample.layout.stages]
    for stage in response.followup_stages:
        levels.append(Level(stage, stage.clusters or each, Disposition.NOT_FOLLOWED_UP))
    for disposition, share, classes in response.phases:
        count = sample.count * (share > 0)
        # A lone respondent has nothing to be compared with, and borrows its variance instead.
        several = (classes.sum(count) > 1)[classes.codes]
        stage = Stage(None, classes, count * several, share * several)
        levels.append(Level(stage, each, disposition))
    return [level for level in levels if level.stage.fpc.any()]


class Tally(NamedTuple):
    """The chance number of respondents in each class, which resampling within classes holds fixed.

    Most steps do not depend on it. Trimming does, since its limits are for one unit.
    """

    rows: Groups
    strength: Floats
    disposition: Disposition

    def layer(self, signs: Floats) -> Layer:
        return Layer(self.rows, 1 + self.strength[:, None] * signs, self.disposition)

    def one_by_one(self, most: int | None, random: Generator, width: int) -> Iterator[Block]:
        """A replicate for each class, or for each of `most` groups of them with random signs."""
        classes = np.flatnonzero(self.strength)
        replicates, signs = len(classes), -np.ones(len(classes))
        if most and most < replicates:
            replicates, signs = most, random.choice([-1.0, 1.0], len(classes))
        for table in _dealt(len(self.strength), classes, signs, replicates, width):
            yield Block([self.layer(table)], np.ones(table.shape[1]))


def _tallies(chain: Chain) -> list[Tally]:
    if all(isinstance(link.adjustment, Scaling) for link in chain.fitted_steps):
        return []
    tallies = []
    for disposition, share, classes in Response.of(chain).phases:
        count = chain.sample.count * (share > 0)
        rows = Groups(np.where(share > 0, classes.codes, classes.size), classes.size + 1)
        strength = divide(np.sqrt(rows.sum(share * count)), rows.sum(count))
        tallies.append(Tally(rows, strength, disposition))
    return [tally for tally in tallies if tally.strength.any()]


def _dealt(size: int, units: Integers, shift: Floats, hands: int, width: int) -> Iterator[Floats]:
    """Deal the units' shifts in turn to `hands` replicates. Each table has `size` rows."""
    hand = np.arange(len(units)) % hands
    for start in range(0, hands, width):
        table = np.zeros((size, min(width, hands - start)))
        here = hand // width == start // width
        table[units[here], hand[here] - start] = shift[here]
        yield table


def _multipliers(stage: Stage, shift: Floats) -> Floats:
    """Add `shift` to the units' counts, and take it back from those they are compared with."""
    by_parent, single = stage.strata.sum(shift), stage.sample_size[:, None] == 1
    back = divide(by_parent * ~single, stage.sample_size[:, None])
    back += (by_parent * single).sum(axis=0) / stage.sample_size.sum()
    back = back.take(stage.strata.codes, axis=0) * stage.centre_weight[:, None]
    multipliers = 1 + divide(shift, stage.count[:, None]) - back
    multipliers[multipliers < 1e-12] = 0
    multipliers[stage.count == 0] = 1
    return multipliers


def delete_one(level: Level, width: int) -> Iterator[Block]:
    """A replicate for each unit. Identical units share one, with its scale multiplied."""
    stage = level.stage
    siblings = np.where(stage.lone, stage.sample_size.sum(), stage.sample_size[stage.strata.codes])
    varied = np.flatnonzero(stage.fpc)
    for start in range(0, len(varied), width):
        units = varied[start : start + width]
        reach = siblings[units] / (siblings[units] - stage.centre_weight[units])
        shift = np.zeros((len(stage.count), len(units)))
        shift[units, np.arange(len(units))] = -reach
        scales = stage.coefficient[units] * (stage.count[units] / reach) ** 2
        yield Block([Layer(level.rows, _multipliers(stage, shift), level.disposition)], scales)


def delete_group(level: Level, groups: int, random: Generator, width: int) -> Iterator[Block]:
    """Deal each parent's units at random into groups, and make a replicate for each group.

    A parent with fewer units than groups has its units only partly deleted, as in Kott's extended
    jackknife, so that the variance is unbiased for any parent's size.
    """
    stage, parents = level.stage, level.stage.strata
    if (stage.count > 1).any():
        raise InputError(
            "Rows with a count cannot be dealt into groups. Leave groups out: the jackknife then"
            " needs only a replicate for each row."
        )
    varied = random.permutation(np.flatnonzero(stage.fpc))
    varied = varied[np.argsort(parents.codes[varied], kind="stable")]
    groups = min(groups, len(varied))
    dealt = Groups(np.arange(len(varied)) % groups, groups)
    tally = parents.take(varied).table(dealt, np.ones(len(varied))) @ np.eye(groups)
    drawn = np.maximum(stage.sample_size, 1)
    kept = np.where(drawn > 1, 1 - (tally**2).sum(axis=1) / drawn**2, 1)
    strength = np.sqrt(divide(stage.fpc, kept[parents.codes]))[varied]
    # The largest shift that leaves no multiplier negative sets the scale.
    parent = parents.codes[varied]
    lost = np.where(drawn[parent] > 1, 1 - tally[parent, dealt.codes] / drawn[parent], 1)
    scale = ((strength * lost) ** 2).max()
    for shift in _dealt(len(stage.count), varied, -strength / np.sqrt(scale), groups, width):
        layer = Layer(level.rows, _multipliers(stage, shift), level.disposition)
        yield Block([layer], np.full(shift.shape[1], scale))


class Resampler:
    """Rao and Wu's rescaled draws of n - 1 units from each parent's n."""

    def __init__(self, level: Level, damping: Floats, random: Generator) -> None:
        """`damping`, by row, is the mean square of the earlier levels' multipliers."""
        self.level, stage = level, level.stage
        self.strength = np.sqrt(stage.fpc / damping[level.rows.example_row])
        self.order = np.flatnonzero(stage.count)
        self.order = self.order[np.argsort(stage.strata.codes[self.order], kind="stable")]
        self.ends = np.cumsum(stage.strata.take(self.order).sum()).astype(np.intp)
        gain = divide(stage.sample_size, stage.sample_size - 1)[stage.strata.codes]
        self.each_time = divide(self.strength * gain, stage.count)[:, None]
        self.undrawn = (1 - self.strength * ~stage.lone)[:, None]
        self.counted = bool((stage.count > 1).any())
        # Separate streams, each drawn a replicate at a time, make any block width give the same.
        self.signs, *self.streams = random.spawn(1 + (stage.strata.size if self.counted else 1))

    def layer(self, width: int) -> Layer:
        stage = self.level.stage
        multipliers = self._times_drawn(width) * self.each_time
        multipliers += self.undrawn
        if stage.unequal_probabilities:
            # Unequal strengths change a parent's count, which would add to Deville's variance.
            held = multipliers * (stage.count * stage.centre_weight)[:, None]
            surplus = stage.strata.sum((multipliers - 1) * stage.count[:, None])
            back = divide(surplus, stage.strata.sum(held))[stage.strata.codes]
            multipliers *= np.maximum(1 - back * stage.centre_weight[:, None], 0)
        if stage.lone.any():
            shift = np.zeros_like(multipliers)
            signs = np.sign(self.signs.random((width, stage.lone.sum())) - 0.5)
            shift[stage.lone] = signs.T * self.strength[stage.lone, None]
            multipliers *= _multipliers(stage, shift)
        return Layer(self.level.rows, multipliers, self.level.disposition)

    def _times_drawn(self, width: int) -> Floats:
        stage, units = self.level.stage, len(self.level.stage.count)
        times = np.zeros((width, units))
        if self.counted:
            parents = np.split(self.order, self.ends)
            for members, size, stream in zip(parents, self._draws, self.streams, strict=False):
                if size:
                    chances = stage.count[members] / (size + 1)
                    times[:, members] = stream.multinomial(size, chances, width)
        else:
            starts, sizes = self._spans
            for replicate in times:
                picks = (self.streams[0].random(len(sizes)) * sizes + starts).astype(np.intp)
                replicate[:] = np.bincount(self.order.take(picks), minlength=units)
        return np.ascontiguousarray(times.T)

    @cached_property
    def _draws(self) -> Integers:
        return np.maximum(self.level.stage.sample_size - 1, 0).astype(np.intp)

    @cached_property
    def _spans(self) -> tuple[Floats, Floats]:
        """For each draw, where its parent's units start in `order`, and how many they are."""
        drawn = self.level.stage.sample_size
        return np.repeat(self.ends - drawn, self._draws), np.repeat(drawn, self._draws)


class Perturbations:
    """All that the replicates of a chain must vary."""

    def __init__(self, chain: Chain) -> None:
        self.levels, self.tallies = _levels(chain), _tallies(chain)
        self.supplied = chain.sample.layout.replicated

    def jackknife_size(self, groups: int | None) -> int:
        varied = [level.stage.fpc for level in self.levels]
        varied += [tally.strength for tally in self.tallies]
        return sum(min(int(np.count_nonzero(units)), groups or len(units)) for units in varied)

    def jackknife(self, groups: int | None, random: Generator, width: int) -> Iterator[Block]:
        """Each level and each tally has replicates of its own."""
        for level in self.levels:
            if groups:
                yield from delete_group(level, groups, random, width)
            else:
                yield from delete_one(level, width)
        for tally in self.tallies:
            yield from tally.one_by_one(groups, random, width)

    def bootstrap(self, replicates: int, random: Generator, width: int) -> Iterator[Block]:
        """Every level is resampled in every replicate."""
        levels, samplers = self.levels, []
        damping = np.ones(len(levels[0].rows.codes) if levels else 0)
        for level, stream in zip(levels, random.spawn(len(levels)), strict=True):
            samplers.append(Resampler(level, damping, stream))
            if level is not levels[-1]:
                damping = damping * (1 + samplers[-1].strength ** 2)[level.rows.codes]
        coins = random.spawn(len(self.tallies))
        for start in range(0, replicates, width):
            size = min(width, replicates - start)
            layers = [sampler.layer(size) for sampler in samplers]
            for tally, coin in zip(self.tallies, coins, strict=True):
                layers.append(tally.layer(np.sign(coin.random((size, tally.rows.size)) - 0.5).T))
            yield Block(layers, np.full(size, 1 / replicates))
