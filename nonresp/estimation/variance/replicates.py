"""Jackknife and bootstrap variances, which redo every step in every replicate."""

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
from nonresp.weighting.algebra import one_blas_thread
from nonresp.weighting.chain import Chain

BLOCK_ENTRIES = 1 << 22
WIDEST_BLOCK = 32
MOST_WORK = 2e10
"""Rows times replicates: about a quarter of an hour's work with a continuous covariate."""
MANY_UNITS = 5000
"""From here on, a replicate for each takes seconds."""


class Replicates(Variance):
    redoes_choices: ClassVar[bool]

    @abstractmethod
    def _blocks(self, varied: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        """The number of replicates, and their multipliers in blocks of up to `width`."""

    @abstractmethod
    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        """How its replicates treat imputed values."""

    def _forewarn(self, replicates: int, rows: int) -> None:
        """Say so, if the work grows faster than the data."""

    def unvaried(self, chain: Chain) -> Floats:
        """By row, what a lone respondent must borrow: its sampling is varied, not its response."""
        return Response.of(chain).uncertainty - (1 - chain.sample.layout.fraction)

    def replay(
        self, chain: Chain, limit: float = MOST_WORK, widest: int = WIDEST_BLOCK
    ) -> Iterator[tuple[Replay, Block]]:
        """Each block of replicates' multipliers, and their replay. Warns of what failed in it."""
        rows = len(chain.sample)
        width = min(max(BLOCK_ENTRIES // rows, 1), widest)
        total, blocks = self._blocks(Perturbations(chain), width)
        if total * rows > limit:
            raise InputError(
                f"{total:,} replicates of {rows:,} rows are too many. Use fewer, as with "
                "jackknife: {groups: 100}, or the default variance."
            )
        self._forewarn(total, rows)
        replay, done = Replay(chain, self.redoes_choices), 0
        for block in blocks:
            announce("Redoing the steps in each replicate", done / total)
            yield replay, block
            done += len(block.scales)
        for failure, times in replay.failures.items():
            PrecisionWarning.warn(
                f"In {times:,} of {plural(total, 'replicate')}, {failure}. If that is many, merge"
                " small classes or simplify the steps."
            )

    @one_blas_thread()
    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        chain = quantities[0].chain
        imputed = self._reimputation(quantities) if quantities[0].imputation else None
        squares = [np.zeros(len(quantity.estimate)) for quantity in quantities]
        counted, whole = [np.zeros_like(square) for square in squares], 0.0
        widest = 1 if imputed and imputed.reweights else WIDEST_BLOCK
        for replay, (layers, scales) in self.replay(chain, widest=widest):
            whole += scales.sum()
            if imputed:
                estimates = imputed.estimates(replay, layers, len(scales))
            else:
                estimates = replay.estimates(quantities, replay.factors(layers, len(scales)))
            for place, quantity in enumerate(quantities):
                errors = estimates[place] - quantity.estimate[:, None]
                squares[place] += np.nan_to_num(errors) ** 2 @ scales
                counted[place] += np.isfinite(errors) @ scales
        unvaried = self.unvaried(chain)
        variances: list[Floats] = []
        for quantity, square, count in zip(quantities, squares, counted, strict=True):
            answered = Respondents.of(quantity)
            partial = (count < whole * (1 - 1e-9)) & (count > 0)
            shown = (answered.respondents > 1) & quantity.domains.described
            if quantity.contrast is None and (partial := partial & shown).any():
                PrecisionWarning.warn(
                    f"Some replicates had no respondent in {quantity.domains.where(partial)}. The"
                    " standard errors there come from the others, and may be too small. Combine"
                    " it with a similar group, or leave it out."
                )
            remainder = imputed.remainder(quantity) if imputed else 0
            variance = np.maximum(divide(square * whole, count) + remainder, 0)
            variances.append(variance + answered.borrowed(quantity, unvaried))
        return variances


class Jackknife(Replicates):
    """Delete one unit at a time, at each stage that adds variance.

    In a stratum of n units with sampling fraction f, the variance is (1 - f)(n - 1)/n times the sum
    of the replicates' squared errors. Groups follow Kott (2001), and imputed values Rao and Shao
    (1992).

    Parameters
    ----------
    groups : int, optional
        Deal the units at random into this many groups, and delete one group at a time.
    seed : int, optional
        For dealing the groups; 0 by default.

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
        if self.seed is not None and not self.groups:
            raise InputError(
                "seed applies only with groups: deleting one unit at a time is not random."
            )

    @property
    def seed_used(self) -> int | None:
        return (self.seed or 0) if self.groups else None

    @property
    def most_df(self) -> float:
        return self.groups - 1 if self.groups else np.inf

    def describe(self) -> str:
        kind = f"a jackknife of {self.groups} groups" if self.groups else "the delete-one jackknife"
        return f"{kind}, with every step redone in each replicate"

    def _forewarn(self, replicates: int, rows: int) -> None:
        if replicates >= MANY_UNITS and not self.groups:
            WaitWarning.warn(
                f"The delete-one jackknife needs {replicates:,} replicates of {rows:,} rows, so its"
                " time grows with the square of the sample's size. The default variance, or"
                " jackknife: {groups: 100}, grows only with the size."
            )

    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        return RaoShao(quantities)

    def _blocks(self, varied: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        random = np.random.default_rng(self.seed_used)
        return varied.jackknife_size(self.groups), varied.jackknife(self.groups, random, width)


class Bootstrap(Replicates):
    """Rao and Wu's rescaled bootstrap.

    Each replicate draws n - 1 of a stratum's n units with replacement, as in Rao and Wu (1988).
    Blanks are imputed afresh in each, as in Shao and Sitter (1996).

    Parameters
    ----------
    replicates : int
    seed : int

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
        return self.seed

    @property
    def most_df(self) -> float:
        return self.replicates - 1

    def describe(self) -> str:
        count = f"{self.replicates:,} replicates"
        return f"the Rao-Wu bootstrap, with every step redone in each of {count}"

    def _reimputation(self, quantities: Sequence[Quantity]) -> Reimputation:
        return ShaoSitter(quantities, np.random.default_rng([self.seed, 1]))

    def _blocks(self, varied: Perturbations, width: int) -> tuple[int, Iterator[Block]]:
        random = np.random.default_rng(self.seed)
        return self.replicates, varied.bootstrap(self.replicates, random, width)
