"""Trimming extreme weights, and sharing the difference among the rest."""

import numpy as np
import pandas as pd

from nonresp.errors import InputError, listing
from nonresp.options import Positive
from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.weighting.base import Adjustment, CellSum, Failures, Step, StepInput, Unsolved


class Trim(Step):
    """Hold each weight between limits, and scale the others alike so that the total is kept.

    The weight is w = min(max(k d, lower), upper), with the k for which Σ w = Σ d (Potter, 1990).

    Parameters
    ----------
    upper : float, optional
        The greatest weight that one unit may have. Give `upper`, `lower` or both.
    lower : float, optional
        The least weight that one unit may have.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"w": [5, 10, 45]})
    >>> survey = nr.Survey(rows, nr.Design(weight="w"))
    >>> survey.adjust(nr.Trim(upper=30)).weights.round(6).tolist()
    [10.0, 20.0, 30.0]
    """

    upper: Positive | None = None
    lower: Positive | None = None

    def _check(self) -> None:
        if not (self.upper or self.lower):
            raise InputError("trim needs upper, lower or both.")
        if self.upper and self.lower and self.lower >= self.upper:
            raise InputError(f"lower ({self.lower:g}) must be below upper ({self.upper:g}).")

    def bind(self, step_input: StepInput) -> Adjustment:
        return Trimming(self, step_input)


class Trimming(Adjustment):
    """Trimming, with a cell for each row. The sums are the row's weight and its count of units."""

    title = "Trimming"

    def __init__(self, options: Trim, step_input: StepInput) -> None:
        rows = step_input.rows
        # Each weighted row is a cell, and all the others share one more.
        self.cells = Groups(np.where(rows, np.cumsum(rows) - 1, rows.sum()), int(rows.sum()) + 1)
        self.keeps = step_input.keeps
        self.required_sums = CellSum("weights", self.keeps), CellSum("counts", self.keeps)
        self.lower, self.upper = options.lower or -np.inf, options.upper or np.inf
        limits = {"at least": options.lower, "at most": options.upper}
        self.limits = listing(f"{words} {limit:,.10g}" for words, limit in limits.items() if limit)
        self.description = (
            f"Each weight was held to {self.limits}, and the others were scaled alike to keep the "
            "total. Totals that earlier steps met by level may no longer hold exactly."
        )

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return φ = min(max(k v, lower), upper) / v, (cells, replicates).

        Here v is the weight of one unit, and the common multiplier k keeps the total weight.
        """
        weights, counts = sums
        mean = weights.sum(axis=0) / counts.sum(axis=0)
        impossible = (mean > self.upper * (1 + 1e-12)) | (mean < self.lower * (1 - 1e-12))
        if failures is None and impossible.any():
            raise InputError(
                f"Weights of {self.limits} cannot keep the total, since their mean is"
                f" {mean[0]:,.6g}. The limits of trim apply to the weights, not to factors: widen"
                " them."
            )
        if failures is not None and impossible.any():
            failure = (
                "no weights within the trimming limits kept the total, so all took the mean weight"
            )
            failures[failure] += int(impossible.sum())
        unit_weights = divide(weights, counts)
        trimmed = np.clip(
            unit_weights * self._common_multiplier(unit_weights, counts), self.lower, self.upper
        )
        total_kept = np.isclose((trimmed * counts).sum(axis=0), weights.sum(axis=0), rtol=1e-9)
        failed = ~(impossible | total_kept)
        if failures is None and (failed.any() or (self.lower < 0 and (weights < 0).any())):
            raise InputError(
                "Trimming cannot keep the total while some weights are negative. Give trim a lower"
                " limit, or give the calibration bounds."
            )
        if failures is not None and failed.any():
            failures[Unsolved("trimming could not keep the total")] += int(failed.sum())
            trimmed[:, failed] = unit_weights[:, failed]
        # A hair inside the limit, so that rounding cannot carry a weight over it.
        trimmed[trimmed == self.upper] *= 1 - 1e-15
        trimmed[trimmed == self.lower] *= 1 + 1e-15
        return divide(np.where(impossible, mean, trimmed), unit_weights)

    def _common_multiplier(self, unit_weights: Floats, counts: Floats) -> Floats:
        """Return the k that keeps the total, (replicates,), from two (cells, replicates) arrays.

        Newton's method finds it, with bisection wherever a step would leave the bracket.
        """
        weights = unit_weights * counts
        total = weights.sum(axis=0)
        scale, low, high = np.ones_like(total), np.zeros_like(total), np.full_like(total, np.inf)
        for _ in range(200):
            trimmed = np.clip(unit_weights * scale, self.lower, self.upper)
            excess = np.einsum("cb,cb->b", trimmed, counts) - total
            unsettled = np.abs(excess) > 1e-13 * total
            if not unsettled.any():
                break
            low, high = np.where(excess < 0, scale, low), np.where(excess > 0, scale, high)
            free_weight = (weights * (trimmed == unit_weights * scale)).sum(axis=0)
            newton = scale - divide(excess, free_weight, np.inf)
            bisection = np.where(np.isinf(high), 2 * scale, (low + high) / 2)
            next_scale = np.where((low < newton) & (newton < high), newton, bisection)
            scale = np.where(unsettled, next_scale, scale)
        return scale

    def _at_limits(self, sums: list[Floats], factor: Floats) -> tuple[Mask, Mask]:
        """Return which cells sit at the lower limit, and which at the upper, shaped as `factor`."""
        trimmed, occupied = factor * divide(sums[0], sums[1]), sums[1] > 0
        low, high = trimmed <= self.lower * (1 + 1e-13), trimmed >= self.upper * (1 - 1e-13)
        return occupied & low, occupied & high

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return the derivatives of θ by each cell's weight and count, each (cells, statistics).

        Let ū be the mean of u_i over the free cells, those at neither limit, weighted by their
        trimmed weights. With L = `log_factor_gradient`, the weight S and the count n:

            free cell      ∂θ/∂S = ū (1 - φ)      ∂θ/∂n = 0
            at a limit     ∂θ/∂S = ū - L / S      ∂θ/∂n = (L - S φ ū) / n
        """
        weights, counts = sums
        at_limit = np.logical_or(*self._at_limits(sums, factor))
        # What the estimate gains for each unit of weight that the free cells share out.
        free_mean = divide(
            (log_factor_gradient * ~at_limit).sum(axis=0),
            (weights * factor * ~at_limit).sum(axis=0),
        )
        by_weight = np.where(
            at_limit, free_mean - divide(log_factor_gradient, weights), free_mean * (1 - factor)
        )
        by_count = at_limit * divide(log_factor_gradient - weights * factor * free_mean, counts)
        return [by_weight, by_count]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        low, high = self._at_limits(sums, factor)
        kinds = {"Raised to the lower limit": low, "Cut to the upper limit": high}
        kinds["Scaled"] = ~(low | high)
        rows = [
            (name, sums[1] @ cells, sums[0] @ cells, (sums[0] * factor) @ cells)
            for name, cells in kinds.items()
        ]
        table = pd.DataFrame(rows, columns=["weights", "units", "before", "after"])
        return {"weights": table[table.units > 0].reset_index(drop=True)}
