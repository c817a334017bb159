"""Redoing every step for a block of replicates, without a rows-by-replicates matrix.

A replicate's weight is the base weight times one factor from each layer: a multiplier for its
unit, then one for its cell in each step. So rows that agree on all the layers' groups are summed
once, beforehand, and each block costs one sparse product.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nonresp.estimation.variance.perturbations import Layer
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.groups import Floats, Groups, Integers
from nonresp.sampling.status import RESPONDENTS, Dispositions
from nonresp.weighting.base import Adjustment, Failures, gathered
from nonresp.weighting.chain import Chain

Column = tuple[Floats, Groups]
"""Values by row, and the groups to sum them in."""


class Product:
    """The product of some layers, for each combination of their groups that the rows have."""

    def __init__(self, rows: Integers, partitions: Sequence[Groups]) -> None:
        parts = [Groups(partition.codes.take(rows), partition.size) for partition in partitions]
        self.joint = Groups.whole(len(rows)).cross(*parts)
        self.places = [part.codes.take(self.joint.example_row) for part in parts]

    def of(self, layers: Sequence[Layer], width: int) -> Floats:
        if not layers:
            return np.ones((1, width))
        product = layers[0].table.take(self.places[0], axis=0)
        for layer, places in zip(layers[1:], self.places[1:], strict=True):
            product *= layer.table.take(places, axis=0)
        return product


class Summation(NamedTuple):
    """How to sum a column under some layers."""

    product: Product
    matrix: sparse.csr_array
    """The column's sums, by target group and by combination of the product."""
    last: tuple[Groups, Integers] | None
    """If the last layer is applied afterwards: each target's final group, and its cell there."""


@dataclass(eq=False)
class Replay:
    chain: Chain
    afresh: bool = False
    """Whether the steps make their discrete choices again."""
    failures: Failures = field(default_factory=Failures)
    _summations: dict[Hashable, Summation] = field(default_factory=dict)
    _products: dict[Hashable, Product] = field(default_factory=dict)

    @cached_property
    def adjustments(self) -> list[Adjustment]:
        real = [link.adjustment for link in self.chain.fitted_steps]
        return [adjustment.redone() for adjustment in real] if self.afresh else real

    def factors(self, multipliers: list[Layer], width: int) -> list[Layer]:
        """The layers whose product, times the base weight, is a respondent's final weight."""
        sample, factors = self.chain.sample, list[Layer]()
        for index, adjustment in enumerate(self.adjustments):
            sums = []
            for source, read in adjustment.required_sums:
                dispositions = self.chain.covered(index, read)
                earlier = factors[: self.chain.position(source, index)]
                acting = [layer for layer in multipliers if layer.disposition not in dispositions]
                values = sample.count if source == "counts" else sample.base_weights
                column = values, adjustment.cells
                sums.append(self._read(column, dispositions, acting + earlier, width))
            sums = gathered(adjustment.required_sums, sums)
            factors.append(Layer(adjustment.cells, adjustment.forward(sums, self.failures)))
        return multipliers + factors

    def _read(self, column: Column, kinds: Dispositions, layers: list[Layer], width: int) -> Floats:
        """One of a step's sums: cells by replicates."""
        return self._sum([column], kinds, layers, width)[0]

    def estimates(self, quantities: Sequence[Quantity], layers: list[Layer]) -> list[Floats]:
        """For each quantity, statistics by replicates. Without imputed values, sums are enough."""
        columns = {
            (id(values), each.domains): (values, each.domains)
            for each in quantities
            for values in (each.numerator, each.denominator)
            if values is not None
        }
        totals = self.totals(list(columns.values()), layers, layers[0].table.shape[1])
        sums = dict(zip(columns, totals, strict=True))
        return [
            own.combine(
                sums[id(own.numerator), own.domains], sums.get((id(own.denominator), own.domains))
            )
            for own in quantities
        ]

    def totals(self, columns: Sequence[Column], layers: list[Layer], width: int) -> list[Floats]:
        """For each column of values, its weighted sums within its groups."""
        return self._sum(columns, RESPONDENTS, layers, width, self.chain.sample.base_weights)

    def _sum(
        self,
        columns: Sequence[Column],
        dispositions: Dispositions,
        layers: list[Layer],
        width: int,
        scale: Floats | None = None,
    ) -> list[Floats]:
        products: dict[Product, Floats] = {}
        sums, partitions = [], [layer.groups for layer in layers]
        for values, groups in columns:
            key = id(values), groups, dispositions, scale is None, *partitions
            if key not in self._summations:
                scaled = values if scale is None else values * scale
                self._summations[key] = self._summation(scaled, groups, dispositions, partitions)
            product, matrix, last = self._summations[key]
            if product not in products:
                products[product] = product.of(layers[: len(product.places)], width)
            summed = matrix @ products[product]
            if last:
                summed = last[0].sum(summed * layers[-1].table.take(last[1], axis=0))
            sums.append(summed)
        return sums

    def _summation(
        self, values: Floats, groups: Groups, dispositions: Dispositions, partitions: list[Groups]
    ) -> Summation:
        rows = np.flatnonzero(self.chain.sample.rows(dispositions))
        target, last = Groups(groups.codes.take(rows), groups.size), None
        # Where the last layer has few cells, it is cheaper to apply it after summing.
        if len(partitions) > 1 and 4 * groups.size * partitions[-1].size <= len(rows):
            partitions, cells = partitions[:-1], partitions[-1].take(rows)
            crossed = target.cross(cells)
            target, last = (
                crossed,
                (target.take(crossed.example_row), cells.codes[crossed.example_row]),
            )
        key = dispositions, *partitions
        if key not in self._products:
            self._products[key] = Product(rows, partitions)
        joint = self._products[key].joint
        places = target.codes, joint.codes
        matrix = sparse.csr_array((values.take(rows), places), (target.size, joint.size))
        return Summation(self._products[key], matrix, last)

    def weights(self, multipliers: list[Layer], width: int) -> Floats:
        """Rows by replicates: the final weights."""
        sample = self.chain.sample
        return by_row(sample.base_weights * sample.responded, self.factors(multipliers, width))


class SingleReplay(Replay):
    """For a chain that serves only one replicate, summing rows beforehand would not pay."""

    def _read(self, column: Column, kinds: Dispositions, layers: list[Layer], width: int) -> Floats:
        values, cells = column
        return cells.sum(by_row(values * self.chain.sample.rows(kinds), layers))


def by_row(values: Floats, layers: Sequence[Layer]) -> Floats:
    """Rows by replicates: the values times every layer."""
    product = values[:, None]
    for layer in layers:
        product = product * layer.table.take(layer.groups.codes, axis=0)
    return product
