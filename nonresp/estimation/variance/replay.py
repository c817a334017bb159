"""Each replicate's final weights w_ib and estimate θ̂_b, for V = Σ_b c_b (θ̂_b − θ̂)².

Replicate b starts from the base weights λ_ib d_i and redoes every step, so a respondent ends with

    w_ib = d_i × λ_ib × (its cell's factor in step 1) × (its cell's factor in step 2) × ...

and θ̂_b is a total Σ w_ib y_i, or a ratio of two. Each factor after d_i is a `Layer`: a small table,
with a row for each unit or cell. Rows that share their group in every layer share the whole
product. So their d_i y_i are summed once, beforehand, and a block of replicates then costs one
sparse product, with no matrix of shape (rows, replicates). This way of computing is ours.

In a shape, "replicates" is the number in one block, which the code calls `width`.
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
from nonresp.sampling.status import EVERYONE, RESPONDENTS, Dispositions
from nonresp.weighting.base import Adjustment, Failures, Unsolved, with_frame_sum_added
from nonresp.weighting.chain import Chain
from nonresp.weighting.kinds import Scaling

MOST_GROWTH = 5
"""A replicate has blown up if its respondents' Σ |w_ib| is over this many times the real Σ |w_i|,
beyond any growth in the base weights themselves, as when a huge cluster is drawn many times."""

GroupedValues = tuple[Floats, Groups]
"""Values of shape (rows,), and the groups within which to sum them."""


class LayerProduct:
    """The product of some layers, for each combination of their groups that occurs in the rows."""

    def __init__(self, rows: Integers, layer_groups: Sequence[Groups]) -> None:
        """Find the combinations of the layers' groups among `rows`, which are row numbers.

        This constructor computes no term; it indexes the rows that share one w_ib / d_i, so that
        the product is formed once for them all. A layer is a table of multipliers λ_ib, or of one
        step's factors, by group and replicate. See docs/variance.md, "Replicates".
        """
        partitions = [Groups(groups.codes.take(rows), groups.size) for groups in layer_groups]
        self.combinations = Groups.whole(len(rows)).cross(*partitions)
        """The combination that each of `rows` has."""
        examples = self.combinations.example_row
        self.table_rows = [partition.codes.take(examples) for partition in partitions]
        """For each layer, each combination's row in its table, of shape (combinations,)."""

    def of(self, layers: Sequence[Layer], width: int) -> Floats:
        """Multiply the layers together, into an array of shape (combinations, replicates).

        Given the multipliers λ_ib and every step's factors, the result is w_ib / d_i. A layer is a
        table of multipliers λ_ib, or of one step's factors, by group and replicate. A combination
        is a set of rows that share their group in every layer. See docs/variance.md, "Replicates".
        """
        if not layers:
            return np.ones((1, width))
        product = layers[0].table.take(self.table_rows[0], axis=0)
        for layer, table_rows in zip(layers[1:], self.table_rows[1:], strict=True):
            product *= layer.table.take(table_rows, axis=0)
        return product


class SumPlan(NamedTuple):
    """The part of a sum such as Σ w_ib y_i that is the same in every replicate."""

    product: LayerProduct
    presummed: sparse.csr_array
    """The sums of the values, such as d_i y_i, of shape (targets, combinations).

    The targets are the groups to sum within, crossed with the last layer's cells if it is deferred.
    """
    deferred: tuple[Groups, Integers] | None
    """If the last layer is applied after summing: each target's group, and its cell there."""


@dataclass(eq=False)
class Replay:
    """A chain's steps, ready to turn multipliers λ_ib into weights w_ib and estimates θ̂_b."""

    chain: Chain
    redoes_choices: bool = False
    """Whether the steps make their discrete choices again, such as where to cut classes."""
    failures: Failures = field(default_factory=Failures)
    """The number of replicates in which each kind of failure has happened so far."""
    real_chain: Chain | None = None
    """The real sample's chain, if `chain` is bound to one replicate's imputed values."""
    _plans: dict[Hashable, SumPlan] = field(default_factory=dict)
    _products: dict[Hashable, LayerProduct] = field(default_factory=dict)

    @cached_property
    def adjustments(self) -> list[Adjustment]:
        """The steps, in the form in which the replicates run them.

        This property computes no term; it lets the bootstrap recut propensity classes on the way to
        w_ib. See docs/variance.md, "Replicates".
        """
        real = [fitted.adjustment for fitted in self.chain.fitted_steps]
        return [adjustment.redone() for adjustment in real] if self.redoes_choices else real

    def factors(self, multipliers: list[Layer], width: int) -> list[Layer]:
        """Redo every step, and return the layers whose product is a respondent's w_ib / d_i.

        They are the `multipliers` λ_ib, followed by each step's factors, of shape (cells,
        replicates). A layer is a table of multipliers λ_ib, or of one step's factors, by group and
        replicate. `width` is the number of replicates. See docs/variance.md, "Replicates".
        """
        sample, step_factors = self.chain.sample, list[Layer]()
        for index, adjustment in enumerate(self.adjustments):
            sums = []
            for source, requested in adjustment.required_sums:
                dispositions = self.chain.covered_dispositions(index, requested)
                earlier = step_factors[: self.chain.steps_acting_on(source, index)]
                # A multiplier of response skips any sum that covers nonrespondents too. It thus
                # scales only Δ_i, what a unit adds by responding, and leaves a_i alone.
                acting = [layer for layer in multipliers if layer.disposition not in dispositions]
                values = sample.count if source == "counts" else sample.base_weights
                column = values, adjustment.cells
                sums.append(self._cell_sums(column, dispositions, acting + earlier, width))
            sums = with_frame_sum_added(adjustment.required_sums, sums)
            latest = Layer(adjustment.cells, adjustment.forward(sums, self.failures))
            if _may_blow_up(adjustment, [*multipliers, *step_factors, latest]):
                latest = self._without_blow_ups(multipliers, [*step_factors, latest], width)
            step_factors.append(latest)
        return multipliers + step_factors

    @property
    def unsolved(self) -> dict[str, int]:
        """The failures so far that leave the replicates without a variance, with their counts.

        This property computes no term; any such failure leaves the standard errors empty. See
        docs/variance.md, "Replicates".
        """
        return {kind: times for kind, times in self.failures.items() if isinstance(kind, Unsolved)}

    @cached_property
    def _most_weight(self) -> float:
        """The largest sound Σ |w_ib| of the respondents, where the base weights have not grown.

        The limit is the "five times their sound total" past which a replicate fails, and is no term
        of V. See docs/variance.md, "Replicates".
        """
        chain = self.real_chain or self.chain
        stages = [chain.sample.base_weights, *(fitted.weights for fitted in chain.fitted_steps)]
        return MOST_GROWTH * max(float(np.abs(weights) @ chain.answered) for weights in stages)

    @cached_property
    def _all_base_weights(self) -> GroupedValues:
        """The base weights d_i are paired with one group that holds every row.

        This property computes no term; it serves the check that a replicate's weights are not over
        five times their sound total. See docs/variance.md, "Replicates".
        """
        return self.chain.sample.base_weights, Groups.whole(len(self.chain.sample))

    def _total_size(self, dispositions: Dispositions, layers: list[Layer], width: int) -> Floats:
        """Return Σ |d_i times every layer| over the rows with these dispositions, (replicates,).

        This method computes no term; it serves the check that a replicate's weights are not over
        five times their sound total. A layer is a table of multipliers λ_ib, or of one step's
        factors, by group and replicate. See docs/variance.md, "Replicates".
        """
        sizes = [layer._replace(table=np.abs(layer.table)) for layer in layers]
        return self._cell_sums(self._all_base_weights, dispositions, sizes, width).sum(axis=0)

    def _without_blow_ups(self, multipliers: list[Layer], steps: list[Layer], width: int) -> Layer:
        """Return the factors of the last of the `steps`, and count the replicates that blew up.

        A step can meet its equations with absurd weights, as when a model leaves a respondent
        almost no chance, or a calibration's weights cancel. Such a replicate gets factors of 1, so
        that the later steps can run. This method computes no term; it applies the rule that weights
        over five times their sound total leave the standard errors empty. A layer is a table of
        multipliers λ_ib, or of one step's factors, by group and replicate. See docs/variance.md,
        "Replicates".
        """
        latest, total = steps[-1], self._total_size(RESPONDENTS, multipliers + steps, width)
        if (total <= self._most_weight).all():
            return latest
        sampling = [layer for layer in multipliers if layer.disposition not in EVERYONE]
        base_growth = self._total_size(EVERYONE, sampling, width) / self._all_base_weights[0].sum()
        blown_up = ~(total <= self._most_weight * np.maximum(base_growth, 1))
        if blown_up.any():
            self.failures[Unsolved("a step gave weights of absurd size")] += int(blown_up.sum())
        return latest._replace(table=np.where(blown_up, 1.0, latest.table))

    def _cell_sums(
        self, column: GroupedValues, dispositions: Dispositions, layers: list[Layer], width: int
    ) -> Floats:
        """Return one of the sums that a step reads, such as Σ λ_ib d_i over a cell's respondents.

        The result has shape (cells, replicates). The sum is S_kc in each replicate. `column` holds
        the rows' values and cells. A layer is a table of multipliers λ_ib, or of one step's
        factors, by group and replicate. See docs/variance.md, "Running the steps backward" and
        "Replicates".
        """
        return self._sums([column], dispositions, layers, width)[0]

    def estimates(self, quantities: Sequence[Quantity], layers: list[Layer]) -> list[Floats]:
        """Return θ̂_b for each quantity, of shape (statistics, replicates).

        `layers` come from `factors`. Every replicate has the same y_i here, so imputed outcomes
        go through `Reimputation.estimates` instead. The product of the layers is w_ib / d_i. See
        docs/variance.md, "Replicates".
        """
        # Quantities often share a numerator or a denominator, which is then summed only once.
        columns = {
            (id(values), quantity.domains): (values, quantity.domains)
            for quantity in quantities
            for values in (quantity.numerator, quantity.denominator)
            if values is not None
        }
        totals = self.totals(list(columns.values()), layers, layers[0].table.shape[1])
        totals_of = dict(zip(columns, totals, strict=True))
        estimates = []
        for quantity in quantities:
            numerators = totals_of[id(quantity.numerator), quantity.domains]
            denominators = totals_of.get((id(quantity.denominator), quantity.domains))
            estimates.append(quantity.combine(numerators, denominators))
        return estimates

    def totals(
        self, columns: Sequence[GroupedValues], layers: list[Layer], width: int
    ) -> list[Floats]:
        """Return the respondents' Σ w_ib y_i for each column y, of shape (groups, replicates).

        The totals make up θ̂_b, and the product of the `layers` is w_ib / d_i. See
        docs/variance.md, "Replicates".
        """
        return self._sums(columns, RESPONDENTS, layers, width, self.chain.sample.base_weights)

    def _sums(
        self,
        columns: Sequence[GroupedValues],
        dispositions: Dispositions,
        layers: list[Layer],
        width: int,
        base_weights: Floats | None = None,
    ) -> list[Floats]:
        """Sum each column's values times every layer, over the rows with these dispositions.

        Each result has shape (groups, replicates). With `base_weights` d_i, of shape (rows,), and
        all the layers from `factors`, the sum is Σ w_ib y_i. This method thus gives both the totals
        behind θ̂_b and each replicate's cell sums S_kc. A layer is a table of multipliers λ_ib, or
        of one step's factors, by group and replicate. See docs/variance.md, "Replicates".
        """
        products: dict[LayerProduct, Floats] = {}
        layer_groups = [layer.groups for layer in layers]
        sums = []
        for values, groups in columns:
            key = id(values), groups, dispositions, base_weights is None, *layer_groups
            if key not in self._plans:
                weighted = values if base_weights is None else values * base_weights
                self._plans[key] = self._plan(weighted, groups, dispositions, layer_groups)
            product, presummed, deferred = self._plans[key]
            if product not in products:
                products[product] = product.of(layers[: len(product.table_rows)], width)
            summed = presummed @ products[product]
            if deferred:
                target_groups, target_cells = deferred
                summed = target_groups.sum(summed * layers[-1].table.take(target_cells, axis=0))
            sums.append(summed)
        return sums

    def _plan(
        self, values: Floats, groups: Groups, dispositions: Dispositions, layer_groups: list[Groups]
    ) -> SumPlan:
        """Sum `values`, of shape (rows,), over the rows that every replicate treats alike.

        This does once the part of a sum such as Σ w_ib y_i that does not depend on replicate b.
        This method computes no term; it makes θ̂_b and each replicate's S_kc faster to find. A
        layer is a table of multipliers λ_ib, or of one step's factors, by group and replicate. See
        docs/variance.md, "Replicates".
        """
        rows = np.flatnonzero(self.chain.sample.rows(dispositions))
        targets, deferred = Groups(groups.codes.take(rows), groups.size), None
        # Where the last layer has few cells, it is cheaper to apply it after summing.
        if len(layer_groups) > 1 and 4 * groups.size * layer_groups[-1].size <= len(rows):
            layer_groups, last_cells = layer_groups[:-1], layer_groups[-1].take(rows)
            crossed = targets.cross(last_cells)
            deferred = targets.take(crossed.example_row), last_cells.codes[crossed.example_row]
            targets = crossed
        key = dispositions, *layer_groups
        if key not in self._products:
            self._products[key] = LayerProduct(rows, layer_groups)
        product = self._products[key]
        coordinates = targets.codes, product.combinations.codes
        shape = targets.size, product.combinations.size
        return SumPlan(product, sparse.csr_array((values.take(rows), coordinates), shape), deferred)

    def weights(self, multipliers: list[Layer], width: int) -> Floats:
        """Return the final weights w_ib, of shape (rows, replicates). A nonrespondent's are 0.

        The product of the tables in `multipliers` is λ_ib. `width` is the number of replicates. See
        docs/variance.md, "Replicates".
        """
        sample = self.chain.sample
        responding_weights = sample.base_weights * sample.responded
        return times_layers(responding_weights, self.factors(multipliers, width))


class SingleReplay(Replay):
    """A replay for a chain that serves only one replicate, where summing first would not pay."""

    def _cell_sums(
        self, column: GroupedValues, dispositions: Dispositions, layers: list[Layer], width: int
    ) -> Floats:
        """Return a sum that a step reads, such as Σ λ_ib d_i, of shape (cells, 1), row by row.

        The sum is S_kc in one replicate. `column` holds the rows' values and cells. A layer is a
        table of multipliers λ_ib, or of one step's factors, by group and replicate. See
        docs/variance.md, "Running the steps backward" and "Replicates".
        """
        values, cells = column
        return cells.sum(times_layers(values * self.chain.sample.rows(dispositions), layers))


def _may_blow_up(adjustment: Adjustment, layers: list[Layer]) -> bool:
    """Return whether a step's weights need checking. Its factors are the last of `layers`.

    This function computes no term; it spares safe steps the check that a replicate's weights are
    not over five times their sound total. A layer is a table of multipliers λ_ib, or of one step's
    factors, by group and replicate. See docs/variance.md, "Replicates".
    """
    if not (isinstance(adjustment, Scaling) and np.isfinite(layers[-1].table).all()):
        return True
    # Ratios of sums cannot overshoot their targets, unless weights of both signs cancel.
    return any(layer.table.min() < 0 for layer in layers)


def times_layers(values: Floats, layers: Sequence[Layer]) -> Floats:
    """Multiply `values`, of shape (rows,), by every layer, into shape (rows, replicates).

    Given d_i and the layers from `Replay.factors`, the result is a respondent's w_ib. A layer is a
    table of multipliers λ_ib, or of one step's factors, by group and replicate. See
    docs/variance.md, "Replicates".
    """
    product = values[:, None]
    for layer in layers:
        product = product * layer.table.take(layer.groups.codes, axis=0)
    return product
