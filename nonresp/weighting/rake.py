"""Raking: poststratifying to each margin in turn, until all are met."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from nonresp.options import Names
from nonresp.sampling.groups import Floats, divide
from nonresp.weighting.base import Adjustment, Failures, StepInput
from nonresp.weighting.calibrate import TOLERANCE, MarginCalibration
from nonresp.weighting.kinds import Counted, Scaling, allowing_option_named_of
from nonresp.weighting.targets import MarginStep, Targets, as_margins

MOST_ITERATIONS = 5000
PATIENCE = 100
"""Raking stops if the gap has not shrunk by a tenth in this many iterations."""

REPLICATE_TOLERANCE = 1e-8
LONGEST_HISTORY = 1_000_000
"""The most rows in the table of every cell's weight after each pass."""


with allowing_option_named_of():

    class Rake(MarginStep):
        """Adjust the weights to meet counts on several margins.

        Raking poststratifies to each margin in turn, until all are met (Deming and Stephan, 1940).

        The step's tables include `iterations`, with the gap that each pass closed, and `cells`,
        with every cell's weight after each pass, for as many passes as fit in a million rows.

        Parameters
        ----------
        totals : mapping, DataFrame or path
            Maps each column to its counts by level, or to "sample" for the counts that the full
            sample estimates. The key `a * b` crosses two columns, with counts nested in that order.
            A table has the columns `column`, `level` and `total`; or a row for each cell, with its
            labels and `total`.
        shares : bool, optional
            Whether the counts are shares of the population, as for `Poststratify`.
        of : {"eligible", "frame"}
            Whether the totals count only eligible units, or ineligible ones too.
        margins : list of str, optional
            The margins to sum from a table of cells, such as `a` and `b * c`. By default, each
            column of labels is a margin.

        Examples
        --------
        >>> import pandas as pd, nonresp as nr
        >>> rows = pd.DataFrame({"w": 25, "area": list("aabb"), "sex": list("fmfm")})
        >>> survey = nr.Survey(rows, nr.Design(weight="w"))
        >>> totals = {"area": {"a": 40, "b": 60}, "sex": {"f": 25, "m": 75}}
        >>> survey.adjust(nr.Rake(totals)).weights.round(6).tolist()
        [10.0, 30.0, 15.0, 45.0]
        """

        totals: Annotated[Any, BeforeValidator(as_margins)]
        shares: bool | None = None
        of: Counted = "eligible"  # type: ignore[assignment]
        margins: Names = ()

        def bind(self, step_input: StepInput) -> Adjustment:
            step_input = self.counting(step_input)
            return Raking(Targets.of(self, step_input, numeric=False), step_input)


class Raking(MarginCalibration, Scaling):
    """Calibration with g = exp(x'λ), solved by scaling to one margin at a time."""

    title = "Raking"
    remedy = "Check that overlapping margins agree, or merge levels that few respondents have."

    def __init__(self, targets: Targets, step_input: StepInput) -> None:
        super().__init__(targets, step_input)
        self.description = f"The weights were raked to the counts of {self.names}.{self.frame_note}"

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return g, (cells, replicates): the product of one ratio from each margin.

        A level's ratio is its target over its weight, multiplied up over all the passes.
        """
        totals = self.targets.totals(sums, failures)
        tolerance = TOLERANCE if failures is None else REPLICATE_TOLERANCE
        weights = sums[0].copy()
        factor = np.ones_like(weights)
        ratios = [np.ones_like(totals[span]) for span in self.targets.spans]
        for _, margin_index, ratio in self._passes(weights, totals, tolerance):
            ratios[margin_index] *= ratio
        for levels, ratio in zip(self.targets.levels, ratios, strict=True):
            factor *= ratio.take(levels.codes, axis=0)
        reached = np.vstack([levels.sum(weights) for levels in self.targets.levels])
        met = (np.abs(reached - totals) <= 10 * tolerance * totals).all(axis=0)
        self.require_met(met, weights, totals, failures)
        if failures is None:
            self.slope = factor  # exp(x'λ) is its own derivative.
        return factor

    def _passes(
        self, weights: Floats, totals: Floats, tolerance: float
    ) -> Iterator[tuple[int, int, Floats]]:
        """Rake `weights` in place, and yield the iteration, margin and ratios after each pass.

        `weights` is (cells, replicates), `totals` is (targets, replicates), and the ratios are
        (levels of the margin, replicates).
        """
        earlier_gap = np.full(weights.shape[1], np.inf)
        stuck = np.zeros(weights.shape[1], dtype=bool)
        for iteration in range(1, MOST_ITERATIONS + 1):
            gap = np.zeros(weights.shape[1])
            for margin_index, levels in enumerate(self.targets.levels):
                ratio = divide(
                    totals[self.targets.spans[margin_index]], levels.sum(weights), otherwise=1.0
                )
                ratio[:, stuck] = 1
                weights *= ratio.take(levels.codes, axis=0)
                gap = np.maximum(gap, np.abs(ratio - 1).max(axis=0))
                yield iteration, margin_index, ratio
            # Where no weights can meet the targets, some factors run off towards 0 and infinity.
            if iteration % PATIENCE == 0:
                stuck |= gap > 0.9 * earlier_gap
                earlier_gap = gap
            stuck |= (gap > 1) & (iteration > 20)
            if (gap <= tolerance).all():
                return

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        """Return the totals, the gap that each pass closed, and every cell's weight after it."""
        weights = sums[0][:, None].copy()
        totals = self.targets.totals([column[:, None] for column in sums])
        weighted_cells = np.flatnonzero(sums[0])
        gaps, history = [], []
        for iteration, margin_index, ratio in self._passes(weights, totals, TOLERANCE):
            margin = self.targets.margins[margin_index].name
            gaps.append((iteration, margin, np.abs(ratio - 1).max()))
            if len(gaps) * len(weighted_cells) <= max(LONGEST_HISTORY, len(weighted_cells)):
                state = {"iteration": iteration, "margin": margin, "cell": weighted_cells}
                history.append(pd.DataFrame(state).assign(weight=weights[weighted_cells, 0]))
        cells = pd.concat(history, ignore_index=True)
        cells["cell"] = np.array(self.cells.names, dtype=object)[cells.cell]
        iterations = pd.DataFrame(gaps, columns=["iteration", "margin", "gap"])
        return super().tables(sums, factor) | {"iterations": iterations, "cells": cells}
