"""The jackknife and the bootstrap, which redo every step in every replicate.

    V = Σ_b c_b (θ̂_b − θ̂)²

Replicate b multiplies each base weight d_i by λ_ib, and redoes the steps to get its estimate θ̂_b.
It has the scale c_b, and is compared with the real sample's estimate θ̂. The jackknife of groups
follows Kott (2001), and the bootstrap Rao and Wu (1988). See "Replicates" in docs/variance.md.

This module does the sum. `perturbations` makes λ_ib and c_b, `replay` turns them into θ̂_b, and
`reimputed` does so where values were imputed.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from nonresp.errors import InputError, PrecisionWarning, WaitWarning, plural
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.perturbations import Block, Perturbations
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.reimputed import RaoShao, Reimputation, ShaoSitter
from nonresp.estimation.variance.replay import Replay
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.response import Response
from nonresp.options import Natural
from nonresp.progress import announce
from nonresp.sampling.groups import Floats, divide
from nonresp.weighting.algebra import one_blas_thread, reserved_memory
from nonresp.weighting.chain import Chain

BLOCK_ENTRIES = 1 << 22
"""The most rows times replicates in one block, which bounds the memory used."""
WIDEST_BLOCK = 32
"""The most replicates in one block."""
WORKING_ARRAYS = 16
"""About how many arrays of rows by replicates a block needs at one time."""
MOST_WORK = 2e10
"""The most rows times replicates in all: about a quarter of an hour with a continuous covariate."""
SLOW_JACKKNIFE = 5000
"""The number of replicates from which the delete-one jackknife takes seconds, and says so."""
UNSOLVED_ADVICE = (
    "Merge levels that have few respondents, widen any bounds, use fewer totals or terms, or take"
    " the log of a skewed column in a response model."
)


def describe_unsolved(unsolved: dict[str, int], replicates: int) -> str:
    """Return the opening of a sentence on the first failure, which may have caused any others.

    This function computes no term; it words the message for replicates in which a step failed.
    `unsolved` counts the replicates with each kind of failure. See docs/variance.md, "Replicates".
    """
    failure, times = next(iter(unsolved.items()))
    return f"In {times:,} of {plural(replicates, 'replicate')}, {failure}"


class Replicates(Variance):
    """A variance of the form Σ_b c_b (θ̂_b − θ̂)². Each subclass chooses its λ_ib and c_b."""

    redoes_choices: ClassVar[bool]
    """Whether the steps make their discrete choices again, such as where to cut classes."""

    @abstractmethod
    def _blocks(self, perturbations: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        """Return the number of replicates R, and their λ_ib and c_b in blocks of up to `width`.

        See docs/variance.md, "The multipliers".
        """

    @abstractmethod
    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        """Return the rule that gives each replicate its imputed values y_ib.

        This method computes no term; it chooses between Rao and Shao's rule and imputing afresh.
        See docs/variance.md, "After imputation".
        """

    def _warn_if_slow(self, replicates: int, rows: int) -> None:
        """Warn before starting if the work grows faster than the data. By default it does not."""

    def _other_method(self, quantity: Quantity) -> str:
        """Return a sentence that offers linearization, where it could replace the replicates.

        This method computes no term; it ends the warning that a step failed in some replicate. See
        docs/variance.md, "Replicates".
        """
        imputation = quantity.imputation
        if quantity.chain.sample.design.replicates or (imputation and imputation.indirect):
            return ""
        return " Or use the default variance, which needs no replicates."

    def borrowed_share(self, chain: Chain) -> Floats:
        """Return f_i (1 − p_i), the share of a lone respondent's variance that it must borrow.

        Its whole share is 1 − f_i p_i. The replicates show 1 − f_i of that by varying its sampling,
        but cannot vary its response, as it has no peer in its class. The shape is (rows,). The
        share takes the place of ω_i in V_lone. See docs/variance.md, "Replicating response".
        """
        return Response.of(chain).unobserved_chance - (1 - chain.sample.layout.fraction)

    def replay(
        self, chain: Chain, limit: float = MOST_WORK, widest: int = WIDEST_BLOCK
    ) -> Iterator[tuple[Replay, Block]]:
        """Yield each block's λ_ib and c_b, with the `Replay` that turns them into w_ib and θ̂_b.

        `limit` is the most rows times replicates in all, and `widest` the most replicates in a
        block. After the last block, warn of each failure that had a fallback. The caller must
        deal with any others, which are in `Replay.unsolved`. This method computes no term itself;
        it runs the loop over b in V = Σ_b c_b (θ̂_b − θ̂)². See docs/variance.md, "Replicates".
        """
        rows = len(chain.sample)
        width = min(max(BLOCK_ENTRIES // rows, 1), widest)
        replicates, blocks = self._blocks(Perturbations(chain), width)
        if replicates * rows > limit:
            raise InputError(
                f"{replicates:,} replicates of {rows:,} rows are too many. Use fewer, as with "
                "jackknife: {groups: 100}, or the default variance."
            )
        self._warn_if_slow(replicates, rows)
        replay, finished = Replay(chain, self.redoes_choices), 0
        with reserved_memory(min(WORKING_ARRAYS * rows * max(width, 4), 4 * BLOCK_ENTRIES)):
            for block in blocks:
                announce("Redoing the steps in each replicate", finished / replicates)
                yield replay, block
                finished += len(block.scales)
        for failure, times in replay.failures.items():
            if failure not in replay.unsolved:
                PrecisionWarning.warn(
                    f"In {times:,} of {plural(replicates, 'replicate')}, {failure}. If that is"
                    " many, merge small classes or simplify the steps."
                )

    @one_blas_thread()
    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return V = Σ_b c_b (θ̂_b − θ̂)² for each quantity, of shape (statistics,).

        A replicate that empties a domain has no mean or ratio there. The sum over the others is
        then scaled up, by Σ c_b over their share of it. Two terms that replicates cannot show are
        added: the remainder of V_imputation, and the variance that lone respondents borrow.

        V is NaN if a step failed to converge in any replicate. The failures are the most extreme
        replicates, so the others alone would give too small a variance. See docs/variance.md,
        "Replicates".
        """
        chain = quantities[0].chain
        reimputation = self._reimputation(quantities) if quantities[0].imputation else None
        sums_of_squares = [np.zeros(len(quantity.estimate)) for quantity in quantities]
        # Σ c_b over the replicates in which each statistic is defined, and over all of them.
        defined_scales = [np.zeros_like(squares) for squares in sums_of_squares]
        total_scale, replicates = 0.0, 0
        unsolved: dict[str, int] = {}
        widest = 1 if reimputation and reimputation.reweights else WIDEST_BLOCK
        for replay, (layers, scales) in self.replay(chain, widest=widest):
            total_scale += scales.sum()
            replicates += len(scales)
            if reimputation:
                estimates = reimputation.estimates(replay, layers, len(scales))
            else:
                estimates = replay.estimates(quantities, replay.factors(layers, len(scales)))
            if unsolved := replay.unsolved:
                continue  # The remaining replicates serve only to count the failures.
            for index, quantity in enumerate(quantities):
                errors = estimates[index] - quantity.estimate[:, None]  # (statistics, replicates)
                sums_of_squares[index] += np.nan_to_num(errors) ** 2 @ scales
                defined_scales[index] += np.isfinite(errors) @ scales
        if unsolved:
            PrecisionWarning.warn(
                f"{describe_unsolved(unsolved, replicates)}, so the standard errors and intervals"
                f" are empty. {UNSOLVED_ADVICE}{self._other_method(quantities[0])}"
            )
            return [np.full(len(quantity.estimate), np.nan) for quantity in quantities]
        borrowed_share = self.borrowed_share(chain)
        variances: list[Floats] = []
        for quantity, squares, defined in zip(
            quantities, sums_of_squares, defined_scales, strict=True
        ):
            respondents = Respondents.of(quantity)
            sometimes_empty = (defined < total_scale * (1 - 1e-9)) & (defined > 0)
            reported = (respondents.respondents > 1) & quantity.domains.in_population
            if quantity.contrast is None and (affected := sometimes_empty & reported).any():
                PrecisionWarning.warn(
                    f"Some replicates had no respondent in {quantity.domains.where(affected)}. The"
                    " standard errors there come from the other replicates, and may be too small."
                    " Combine that group with a similar one, under derive, and keep its rows in the"
                    " data."
                )
            remainder = reimputation.remainder(quantity) if reimputation else 0
            variance = np.maximum(divide(squares * total_scale, defined) + remainder, 0)
            variances.append(variance + respondents.lone_variance(quantity, borrowed_share))
        return variances


class Jackknife(Replicates):
    """The jackknife, which deletes one unit at a time at each stage that adds variance.

    In a stratum of n units with sampling fraction f, the variance is (1 - f)(n - 1)/n times the sum
    of the replicates' squared errors. Every step is redone in each replicate. The jackknife of
    groups follows Kott (2001), and imputed values are adjusted as in Rao and Shao (1992).

    Parameters
    ----------
    groups : int, optional
        Deal the units at random into this many groups, and delete one group at a time. By
        default each unit has a replicate of its own.
    seed : int, optional
        The seed for dealing the units into groups, 0 by default. It applies only with `groups`.

    Examples
    --------
    The variance of these answers is 4, so that of their mean is 4 / 4.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> survey = nr.Survey(pd.DataFrame({"y": [1, 1, 1, 5], "w": 10}), nr.Design(weight="w"))
    >>> survey.mean("y", variance=nr.Jackknife())[["estimate", "se"]].iloc[-1].round(6).to_dict()
    {'estimate': 2.0, 'se': 1.0}
    """

    redoes_choices: ClassVar[bool] = False

    groups: Annotated[int, Field(ge=2, le=100_000)] | None = None
    seed: Natural | None = None

    def _check(self) -> None:
        """Refuse a seed without groups, since only the jackknife of groups is random.

        This method computes no term; it checks the options of the jackknife. See docs/variance.md,
        "Replicates".
        """
        if self.seed is not None and not self.groups:
            raise InputError(
                "seed applies only with groups: deleting one unit at a time is not random."
            )

    @property
    def seed_used(self) -> int | None:
        """The seed deals the units into groups, and is None for the delete-one jackknife.

        This property computes no term; it fixes the random groups behind λ_ib. See
        docs/variance.md, "Replicates".
        """
        return (self.seed or 0) if self.groups else None

    @property
    def most_df(self) -> float:
        """The most degrees of freedom: one less than the groups, if there are groups.

        The result is a cap on ν. See docs/variance.md, "Degrees of freedom".
        """
        return self.groups - 1 if self.groups else np.inf

    def describe(self) -> str:
        """Return the name of the jackknife, as a report prints it.

        This method computes no term. See docs/variance.md, "Replicates".
        """
        kind = f"a jackknife of {self.groups} groups" if self.groups else "the delete-one jackknife"
        return f"{kind}, with every step redone in each replicate"

    def _warn_if_slow(self, replicates: int, rows: int) -> None:
        """Warn before a delete-one jackknife of 5,000 replicates or more starts.

        This method computes no term; it tells the user to expect a wait. See docs/variance.md,
        "Replicates".
        """
        if replicates >= SLOW_JACKKNIFE and not self.groups:
            WaitWarning.warn(
                f"The delete-one jackknife needs {replicates:,} replicates of {rows:,} rows, so its"
                " time grows with the square of the sample's size. The default variance, or"
                " variance: {jackknife: {groups: 100}}, grows only with the size."
            )

    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        """Return Rao and Shao's rule for imputed values, y_ib = y_i + ŷ_ib − ŷ_i.

        This method computes no term; it chooses the rule. See docs/variance.md, "After imputation".
        """
        return RaoShao(quantities)

    def _blocks(self, perturbations: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        """Return the number of replicates R, and the jackknife's λ_ib and c_b in blocks.

        `width` is the most replicates in one block. See docs/variance.md, "The multipliers".
        """
        random = np.random.default_rng(self.seed_used)
        replicates = perturbations.jackknife_size(self.groups)
        return replicates, perturbations.jackknife(self.groups, random, width)


class Bootstrap(Replicates):
    """Rao and Wu's rescaled bootstrap.

    Each replicate draws n - 1 of a stratum's n units with replacement, as in Rao and Wu (1988).
    Every step is redone in each replicate, and blanks are imputed afresh, as in Shao and Sitter
    (1996). The variance is the mean of the replicates' squared errors.

    Parameters
    ----------
    replicates : int
        The number of replicates, 500 by default.
    seed : int
        The seed for the random draws, 0 by default.

    Examples
    --------
    Each replicate draws one of these two units, and so misses their mean by 1.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> survey = nr.Survey(pd.DataFrame({"y": [1, 3], "w": 10}), nr.Design(weight="w"))
    >>> table = survey.mean("y", variance=nr.Bootstrap(replicates=50, seed=1))
    >>> table[["estimate", "se"]].iloc[-1].round(6).to_dict()
    {'estimate': 2.0, 'se': 1.0}
    """

    redoes_choices: ClassVar[bool] = True

    replicates: Annotated[int, Field(ge=2, le=100_000)] = 500
    seed: Natural = 0

    @property
    def seed_used(self) -> int:
        """The seed fixes the bootstrap's draws n*_ib.

        This property computes no term; it tells a report how to repeat the replicates. See
        docs/variance.md, "The multipliers".
        """
        return self.seed

    @property
    def most_df(self) -> float:
        """The most degrees of freedom: R − 1, for R replicates.

        The result is a cap on ν. See docs/variance.md, "Degrees of freedom".
        """
        return self.replicates - 1

    def describe(self) -> str:
        """Return the name of the bootstrap, as a report prints it.

        This method computes no term. See docs/variance.md, "Replicates".
        """
        count = f"{self.replicates:,} replicates"
        return f"the Rao-Wu bootstrap, with every step redone in each of {count}"

    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        """Return Shao and Sitter's rule, which imputes y_ib afresh, from a stream of its own.

        This method computes no term; it chooses the rule. See docs/variance.md, "After imputation".
        """
        return ShaoSitter(quantities, np.random.default_rng([self.seed, 1]))

    def _blocks(self, perturbations: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        """Return the number of replicates R, and the bootstrap's λ_ib and c_b = 1/R in blocks.

        `width` is the most replicates in one block. See docs/variance.md, "The multipliers".
        """
        random = np.random.default_rng(self.seed)
        return self.replicates, perturbations.bootstrap(self.replicates, random, width)
