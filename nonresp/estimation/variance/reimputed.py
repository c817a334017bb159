"""Replicates of imputed data: Rao and Shao's adjusted values, and Shao and Sitter's fresh ones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from nonresp.errors import InputError, collected_warnings
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.perturbations import Layer
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.replay import Replay, SingleReplay, by_row
from nonresp.imputation.completion import Completion
from nonresp.imputation.task import TRACE, Replicate
from nonresp.sampling.groups import Floats, Groups
from nonresp.weighting.base import Failures
from nonresp.weighting.chain import Chain


class Reimputation(ABC):
    """A way to give each replicate imputed values of its own, one replicate at a time."""

    reweights = False
    """Whether the steps read imputed values, so that no two replicates can share them."""

    def estimates(self, replay: Replay, layers: list[Layer], width: int) -> list[Floats]:
        """For each quantity, statistics by replicates."""
        block = None if self.reweights else replay.weights(layers, width)
        found, ones = [], np.broadcast_to(1.0, len(replay.chain.sample))
        for place in range(width):
            single = [own._replace(table=own.table[:, place : place + 1]) for own in layers]
            weights = None if block is None else block[:, place]
            found.append(list(self._replicate(replay, single, by_row(ones, single)[:, 0], weights)))
        return [np.transpose(column) for column in zip(*found, strict=True)]

    @abstractmethod
    def _replicate(
        self, replay: Replay, layers: list[Layer], multipliers: Floats, weights: Floats | None
    ) -> Iterator[Floats]:
        """Each quantity's statistics, given one replicate's multipliers as layers and by row."""

    @abstractmethod
    def remainder(self, quantity: Quantity) -> Floats:
        """The variance that the replicates cannot show."""


class RaoShao(Reimputation):
    """Each imputed value moves by as much as the replicate moves what is expected of it."""

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self.quantities = quantities
        self._imputed = {quantity: Imputed(quantity) for quantity in quantities}

    def _replicate(
        self, replay: Replay, layers: list[Layer], multipliers: Floats, weights: Floats | None
    ) -> Iterator[Floats]:
        assert weights is not None
        real = {part.fill: part.model for own in self._imputed.values() for part in own.estimated}
        models = {fill: real[fill].reweighted(np.maximum(multipliers, 0) + TRACE) for fill in real}
        for quantity in self.quantities:
            columns = [quantity.numerator, quantity.denominator]
            for part in self._imputed[quantity].estimated:
                shift = part.fill.rows * (models[part.fill].fit(part.values) - part.expected)
                columns[part.denominator] = shift + np.asarray(columns[part.denominator])
            yield _estimate(quantity, quantity.domains, weights, columns)

    def remainder(self, quantity: Quantity) -> Floats:
        return self._imputed[quantity].remainder(quantity.combination(), replicated=True)


class ShaoSitter(Reimputation):
    """Each replicate is imputed from its own donors, and weighted again if the steps need it."""

    def __init__(self, quantities: Sequence[Quantity], random: np.random.Generator) -> None:
        self.uses = [(each, each.imputation) for each in quantities if each.imputation]
        self.real, self.random = self.uses[0][1].completion, random
        self.settled = 1 - quantities[0].response.uncertainty
        self.reweights = bool(self.real.uncertain(quantities[0].chain.inputs))

    def _replicate(
        self, replay: Replay, layers: list[Layer], multipliers: Floats, weights: Floats | None
    ) -> Iterator[Floats]:
        real, failures = self.real, Failures()
        try:
            fresh = real.redone(Replicate(multipliers, self.settled, self.random, failures))
            if self.reweights:
                weights = self._reweighted(replay.chain, fresh, layers, failures)
        except InputError:
            fresh = real
            failures["the values imputed afresh left a class empty, so the real ones stood"] += 1
        if weights is None:
            weights = replay.weights(layers, 1)[:, 0]
        replay.failures.update(set(failures))
        for quantity, imputation in self.uses:
            columns = [quantity.numerator, quantity.denominator]
            for place, variable in enumerate(imputation.variables):
                if real.uncertain([variable.column]):
                    columns[place] = variable.read(fresh.columns)
            domains: Groups = quantity.domains
            if real.uncertain(quantity.domains.columns):
                domains = quantity.domains.relabelled(fresh.columns)
            yield _estimate(quantity, domains, weights, columns)

    def _reweighted(
        self, chain: Chain, fresh: Completion, layers: list[Layer], failures: Failures
    ) -> Floats:
        columns = chain.sample.columns
        for name in chain.inputs & set(fresh.imputed_rows):
            if columns.series(name) is self.real.columns.series(name):
                columns = columns.adopted(name, fresh.columns)
            else:  # A step has changed it since.
                columns = columns.patched(name, fresh.schedule.pools[name], fresh.columns)
        with collected_warnings():
            replay = SingleReplay(chain.rebound(columns), afresh=True, failures=failures)
            return replay.weights(layers, 1)[:, 0]

    def remainder(self, quantity: Quantity) -> Floats:
        """A cold deck's errors, lone donors', and a limit's saving."""
        imputed, combination = Imputed(quantity), quantity.combination()
        variance = imputed.borrowed(combination)
        for part in imputed.parts:
            if part.fill.previous:
                variance += part.unobserved(combination)
            else:
                # A replicate draws a share f afresh. Of the saving, that already shows f squared.
                variance -= part.saving(combination, 1 - self.settled**2)
        return variance


def _estimate(
    quantity: Quantity, domains: Groups, weights: Floats, columns: Sequence[Floats | None]
) -> Floats:
    size = quantity.domains.size
    totals, bases = (None if own is None else domains.sum(weights * own)[:size] for own in columns)
    assert totals is not None
    return quantity.combine(totals, bases)
