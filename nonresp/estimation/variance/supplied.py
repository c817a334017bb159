"""The variance from replicate weights that came with the data.

    V = Σ_b c_b (θ̂_b − θ̂)²

The multiplier λ_ib is row i's weight in replicate b over its base weight d_i. The scales c_b come
from the design's `replicates`. As with `mse = TRUE` in R's survey package, the replicates are
centred on the full sample's estimate θ̂, and not on their own mean. See docs/designs.md.
"""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.perturbations import Block, Layer, Perturbations
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.reimputed import RaoShao, Reimputation
from nonresp.estimation.variance.replicates import Replicates
from nonresp.sampling.design import Design
from nonresp.sampling.groups import Floats, Groups
from nonresp.weighting.chain import Chain


class Supplied(Replicates):
    """The replicate variance in which the data supply each replicate's base weights, λ_ib d_i."""

    redoes_choices: ClassVar[bool] = False

    def for_design(self, design: Design) -> Variance:
        """Return this method, with no warning, since it does use the design's replicates.

        This method computes no term. See docs/variance.md, "Choosing a method".
        """
        return self

    def describe(self) -> str:
        return "the replicate weights in the data, with every step here redone in each"

    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        """Return Rao and Shao's rule for imputed values, y_ib = y_i + ŷ_ib − ŷ_i.

        This method computes no term; it chooses the rule. See docs/variance.md, "After imputation".
        """
        return RaoShao(quantities)

    def _blocks(self, perturbations: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        """Return the number of replicates R, and the supplied λ_ib and c_b in blocks.

        `width` is the most replicates in one block. See docs/variance.md, "Replicates".
        """
        assert perturbations.supplied
        multipliers = perturbations.supplied.multipliers  # (rows, R)
        scales = perturbations.supplied.scales  # (R,)
        single_rows = Groups.singletons(len(multipliers))
        spans = (slice(start, start + width) for start in range(0, len(scales), width))
        blocks = (
            Block([Layer(single_rows, multipliers[:, span].copy())], scales[span]) for span in spans
        )
        return len(scales), blocks

    def borrowed_share(self, chain: Chain) -> Floats:
        """Return the share of a lone respondent's variance that it must borrow; shape (rows,).

        A lone respondent shows its variance only in a replicate that leaves it out. So the share is
        1 for a row whose λ_ib is positive in every replicate, and otherwise 0. The share takes the
        place of ω_i in V_lone. See docs/variance.md, "Replicating response".
        """
        assert chain.sample.layout.replicated
        return np.all(chain.sample.layout.replicated.multipliers > 0, axis=1) * 1.0
