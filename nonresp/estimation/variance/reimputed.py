"""The replicate estimates θ̂_b after single imputation, for V = Σ_b c_b (θ̂_b − θ̂)².

Replicates that held the imputed values fixed would count them as observed. So replicate b has
values y_ib of its own, and θ̂_b is a total Σ w_ib y_ib, or a ratio of two. For a recipient:

    Jackknife, supplied weights   y_ib = y_i + ŷ_ib − ŷ_i     (Rao and Shao, 1992)
    Bootstrap                     y_ib is imputed afresh      (Shao and Sitter, 1996)

Here ŷ_i is the value expected from the donors, and ŷ_ib is the same fit with the weights λ_ib d_i.
Each method also has a remainder: the terms of V_imputation, defined in `imputed`, that its
replicates cannot show. The remainders are ours. See "After imputation" in docs/variance.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from nonresp.errors import InputError, collected_warnings
from nonresp.estimation.variance.imputed import Imputed
from nonresp.estimation.variance.perturbations import Layer
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.replay import Replay, SingleReplay, times_layers
from nonresp.imputation.completion import Completion
from nonresp.imputation.task import TRACE_WEIGHT, Replicate
from nonresp.sampling.groups import Floats, Groups
from nonresp.weighting.base import ConvergenceError, Failures, Unsolved
from nonresp.weighting.chain import Chain


class Reimputation(ABC):
    """A way to give each replicate imputed values y_ib of its own, one replicate at a time."""

    reweights = False
    """Whether the steps read imputed columns, so that each replicate needs a chain of its own."""

    def estimates(self, replay: Replay, layers: list[Layer], width: int) -> list[Floats]:
        """Return θ̂_b for each quantity, of shape (statistics, replicates).

        `layers` hold the multipliers λ_ib of a block of `width` replicates. Each replicate has
        imputed values y_ib of its own. A layer is a table of multipliers λ_ib, or of one step's
        factors, by group and replicate. See docs/variance.md, "After imputation".
        """
        block_weights = None if self.reweights else replay.weights(layers, width)
        ones = np.broadcast_to(1.0, len(replay.chain.sample))
        by_replicate = []
        for b in range(width):
            layers_b = [layer._replace(table=layer.table[:, b : b + 1]) for layer in layers]
            multipliers = times_layers(ones, layers_b)[:, 0]
            weights = None if block_weights is None else block_weights[:, b]
            by_replicate.append(list(self._replicate(replay, layers_b, multipliers, weights)))
        return [np.transpose(estimates) for estimates in zip(*by_replicate, strict=True)]

    @abstractmethod
    def _replicate(
        self, replay: Replay, layers: list[Layer], multipliers: Floats, weights: Floats | None
    ) -> Iterator[Floats]:
        """Yield one replicate's θ̂_b for each quantity, of shape (statistics,).

        Its λ_ib come both as `layers` and as `multipliers`, of shape (rows,). `weights` are its
        w_ib, of shape (rows,), or None if they must wait for the replicate's imputed values. See
        docs/variance.md, "After imputation".
        """

    @abstractmethod
    def remainder(self, quantity: Quantity) -> Floats:
        """Return the part of V_imputation that the replicates miss, of shape (statistics,).

        See docs/variance.md, "After imputation".
        """


class RaoShao(Reimputation):
    """Rao and Shao's (1992) adjusted values, y_ib = y_i + ŷ_ib − ŷ_i.

    Each imputed value moves by as much as the replicate moves its expected value. No donor is
    drawn again, since a jackknife would magnify the noise of fresh draws many times.
    """

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        """Keep the quantities, with the imputations behind each.

        This constructor computes no term; it prepares for Rao and Shao's values
        y_ib = y_i + ŷ_ib − ŷ_i. See docs/variance.md, "After imputation".
        """
        self.quantities = quantities
        self._imputed = {quantity: Imputed(quantity) for quantity in quantities}

    def _replicate(
        self, replay: Replay, layers: list[Layer], multipliers: Floats, weights: Floats | None
    ) -> Iterator[Floats]:
        """Yield each quantity's θ̂_b, from the adjusted values y_ib = y_i + ŷ_ib − ŷ_i.

        `multipliers` are one replicate's λ_ib, and `weights` its w_ib. See docs/variance.md,
        "After imputation".
        """
        assert weights is not None
        real_models = {
            effect.fill: effect.model
            for imputed in self._imputed.values()
            for effect in imputed.modelled_effects
        }
        refitted = {
            fill: model.reweighted(np.maximum(multipliers, 0) + TRACE_WEIGHT)
            for fill, model in real_models.items()
        }
        for quantity in self.quantities:
            columns = [quantity.numerator, quantity.denominator]
            for effect in self._imputed[quantity].modelled_effects:
                expected_b = refitted[effect.fill].fit(effect.values)
                shift = effect.fill.rows * (expected_b - effect.expected)
                side = int(effect.in_denominator)
                columns[side] = shift + np.asarray(columns[side])
            yield _estimate(quantity, quantity.domains, weights, columns)

    def remainder(self, quantity: Quantity) -> Floats:
        """Return V_imputation, with only the share f_i p_i of V_draws; shape (statistics,).

        The result is what the jackknife and supplied replicates add to Σ_b c_b (θ̂_b − θ̂)². See
        docs/variance.md, "After imputation".
        """
        return self._imputed[quantity].remainder(quantity.combination(), replicated=True)


class ShaoSitter(Reimputation):
    """Shao and Sitter's (1996) bootstrap, which imputes y_ib afresh from each replicate's donors.

    If the steps read an imputed column, the replicate is also weighted on its own values of it.
    """

    def __init__(self, quantities: Sequence[Quantity], random: np.random.Generator) -> None:
        """Keep the real sample's imputations, and the share f_i p_i that each replicate redraws.

        This constructor computes no term; it prepares the bootstrap to impute y_ib afresh. See
        docs/variance.md, "After imputation".
        """
        self.uses = [
            (quantity, quantity.imputation) for quantity in quantities if quantity.imputation
        ]
        self.real = self.uses[0][1].completion
        """The real sample's completed data."""
        self.random = random
        self.removed_share = 1 - quantities[0].response.unobserved_chance
        """f_i p_i, the share of the imputation's error that resampling misses; shape (rows,)."""
        self.reweights = bool(self.real.uncertain(quantities[0].chain.inputs))

    def _replicate(
        self, replay: Replay, layers: list[Layer], multipliers: Floats, weights: Floats | None
    ) -> Iterator[Floats]:
        """Yield each quantity's θ̂_b, with its outcomes, domains and classes imputed afresh.

        One bootstrap replicate's λ_ib come both as `layers`, the tables whose product they are, and
        as `multipliers`. `weights` are its w_ib, or None if the steps read imputed columns. See
        docs/variance.md, "After imputation".
        """
        real, failures = self.real, Failures()
        try:
            fresh = real.redone(Replicate(multipliers, self.removed_share, self.random, failures))
            if self.reweights:
                weights = self._reweighted(replay.chain, fresh, layers, failures)
        except ConvergenceError:
            fresh = real
            failures[Unsolved("a step did not converge on the values imputed afresh")] += 1
        except InputError:
            fresh = real
            failures[
                "imputing afresh left a class empty, so the real sample's values were used"
            ] += 1
        if weights is None:
            weights = replay.weights(layers, 1)[:, 0]
        replay.failures.update(list(failures))  # Each kind of failure counts once in a replicate.
        for quantity, imputation in self.uses:
            columns = [quantity.numerator, quantity.denominator]
            for side, variable in enumerate(imputation.variables):
                if real.uncertain([variable.column]):
                    columns[side] = variable.read(fresh.columns)
            domains: Groups = quantity.domains
            if real.uncertain(quantity.domains.columns):
                domains = quantity.domains.relabelled(fresh.columns)
            yield _estimate(quantity, domains, weights, columns)

    def _reweighted(
        self, chain: Chain, fresh: Completion, layers: list[Layer], failures: Failures
    ) -> Floats:
        """Return one replicate's w_ib, of shape (rows,), with steps bound to `fresh` values.

        `fresh` holds the values that the bootstrap imputed afresh, and the product of the `layers`
        is λ_ib. See docs/variance.md, "After imputation".
        """
        columns = chain.sample.columns
        for name in chain.inputs & set(fresh.imputed_rows):
            if columns.series(name) is self.real.columns.series(name):
                columns = columns.adopted(name, fresh.columns)
            else:
                # A step changed the column after imputation, so only the imputed pool is replaced.
                columns = columns.patched(name, fresh.schedule.pools[name], fresh.columns)
        with collected_warnings():  # The user has had these warnings for the real sample.
            replay = SingleReplay(
                chain.rebound(columns), redoes_choices=True, failures=failures, real_chain=chain
            )
            return replay.weights(layers, 1)[:, 0]

    def remainder(self, quantity: Quantity) -> Floats:
        """Return V_lone, plus a cold deck's V_recipients, less the rest of V_limit.

        Imputing afresh shows the other terms of V_imputation. The shape is (statistics,). The
        result is what the bootstrap adds to Σ_b c_b (θ̂_b − θ̂)². See docs/variance.md,
        "After imputation".
        """
        imputed, combination = Imputed(quantity), quantity.combination()
        variance = imputed.lone_donor_variance(combination)
        for effect in imputed.effects:
            if effect.fill.cold_deck:
                variance += effect.recipient_variance(combination)
            else:
                # A replicate redraws a share f_i p_i of the recipients. V_limit comes from pairs
                # of them, so the replicates already show (f_i p_i)² of it.
                variance -= effect.limit_saving(combination, 1 - self.removed_share**2)
        return variance


def _estimate(
    quantity: Quantity, domains: Groups, weights: Floats, columns: Sequence[Floats | None]
) -> Floats:
    """Return one replicate's θ̂_b, of shape (statistics,), from the sums Σ w_ib y_ib by domain.

    `columns` are the numerator's y_ib, and the denominator's or None. They and `weights` have
    shape (rows,). Any group of `domains` beyond the real sample's is dropped. See docs/variance.md,
    "After imputation".
    """
    size = quantity.domains.size
    numerators, denominators = (
        None if values is None else domains.sum(weights * values)[:size] for values in columns
    )
    assert numerators is not None
    return quantity.combine(numerators, denominators)
