"""Calibration: the smallest change to the weights that meets known totals."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator
from scipy.special import expit

from nonresp.errors import InputError, WeightingWarning, listing, plural
from nonresp.options import Names, Positive
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.weighting.algebra import (
    Matrix,
    Table,
    factored,
    generalized_inverse,
    gram,
    leverages,
    scaled_rows,
    solve_each,
)
from nonresp.weighting.base import Adjustment, Failures, StepInput
from nonresp.weighting.kinds import Calibration, Counted
from nonresp.weighting.margins import OF_THE_FRAME
from nonresp.weighting.targets import MarginStep, Targets, as_margins

TOLERANCE = 1e-10
"""The largest relative gap between a total and its target that counts as met."""

MOST_ITERATIONS = 100
LONGEST_STEP = 4.0


class Calibrate(MarginStep):
    """Adjust the weights to meet totals of categorical and numeric columns.

    w = d F(c x'λ), with λ such that Σ w x meets the totals (Deville and Särndal, 1992).

    Parameters
    ----------
    totals : mapping, DataFrame or path
        Column to counts by level, as for `Rake`; or to a number, for a numeric column; or to
        "sample", for the totals that the full sample estimates. The key `x by a` gives the total
        of `x` in each level of `a`, and `C(a)` says that the numbers in `a` are codes.
    distance : {"linear", "raking", "logit"}
    bounds : pair of numbers, optional
        The least and greatest factor. The logit distance needs them, and the others stop at them.
    scale : str, optional
        A column of positive unit scales c, so that the linear factor is 1 + c x'λ.
    shares, of, margins : optional
        As for `Rake`.
    size : number, optional
        The number of units in the population, which gives the regression an intercept.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"w": 10, "beds": [1, 2, 3]})
    >>> survey = nr.Survey(rows, nr.Design(weight="w"))
    >>> survey.adjust(nr.Calibrate({"beds": 66}, size=30)).weights.round(6).tolist()
    [7.0, 10.0, 13.0]
    """

    totals: Annotated[Any, BeforeValidator(as_margins)] = None
    distance: Literal["linear", "raking", "logit"] = "linear"
    bounds: tuple[float, float] | None = None
    scale: str | None = None
    shares: bool | None = None
    of: Counted = "eligible"  # type: ignore[assignment]
    margins: Names = ()
    size: Positive | None = None

    def _check(self) -> None:
        if self.totals is None and not self.size:
            raise InputError("totals: this option is required, unless size is given.")
        if self.distance == "logit" and not self.bounds:
            raise InputError("The logit distance needs bounds on the factor, such as [0.5, 3].")
        if self.bounds and not max(self.bounds[0], 0) < self.bounds[1]:
            raise InputError(
                "bounds must be a lower and a greater, positive factor, but are"
                f" {list(self.bounds)}."
            )

    def bind(self, step_input: StepInput) -> Adjustment:
        scale, step_input = None, self.counting(step_input)
        if self.scale:
            scale = step_input.sample.columns.complete_numbers(
                self.scale, step_input.rows, "calibration"
            )
            if bad := np.count_nonzero(step_input.rows & (scale <= 0)):
                raise InputError(
                    f"Scale column '{self.scale}' must be positive, but is not in"
                    f" {plural(bad, 'row')}."
                )
        split = [] if scale is None else [Groups.distinct(scale)]
        return DistanceCalibration(
            Targets.of(self, step_input, True, split), step_input, self, scale
        )


class MarginCalibration(Calibration):
    """What raking and calibration share: targets, checks, and a regression as derivative."""

    remedy: str

    def __init__(self, targets: Targets, step_input: StepInput) -> None:
        self.targets, self.cells, self.keeps = targets, targets.cells, step_input.keeps
        self.required_sums = step_input.calibration_sums(targets.use_sample)
        self.note = OF_THE_FRAME if step_input.also_counted else ""
        self.classes = max(self.margins, key=lambda levels: levels.size, default=None)
        wanted = targets.margins
        self.fixes_size = any(
            own.values is None or not np.ptp(own.values[step_input.rows]) for own in wanted
        )
        self.coefficients = targets.matrix.shape[1] - max(len(self.margins) - 1, 0)
        self.names = listing(own.name for own in wanted)
        self.covariates = [
            name for own in wanted for name in (own.variable, *own.levels.labels) if name
        ]
        self.slope: Floats = np.ones((1, 1))
        """By cell, the factor's derivative by x'λ at the real sample's solution."""
        self._inverse: Floats | None = None

    @property
    def margins(self) -> list[Groups]:
        return [own.levels for own in self.targets.margins if not own.variable]

    def require(self, met: Any, weights: Floats, totals: Floats, failures: Failures | None) -> None:
        if met.all():
            return
        if failures is None:
            raise InputError(
                f"{self.title} cannot meet the totals. The worst is"
                f" {self.targets.worst(weights, totals)}. {self.remedy}"
            )
        what = f"{self.title.lower()} missed its totals, and its nearest weights were used"
        failures[what] += int((~met).sum())

    def directions(self, factor: Floats) -> Matrix:
        return scaled_rows(self.targets.matrix, divide(self.slope, factor))

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Table]:
        matrix = self.targets.matrix
        if self._inverse is None:
            self._inverse = generalized_inverse(gram(matrix, sums[0] * self.slope))[0]
        coefficients = self._inverse @ log_factor_gradient
        derivatives = [factored(scaled_rows(matrix, -factor), coefficients)]
        if self.targets.use_sample:
            derivatives.append(factored(matrix, self.targets.backward(sums[1], coefficients)))
        return derivatives

    def leverage(self, sums: list[Floats]) -> Floats:
        return (self.slope * leverages(self.targets.matrix, sums[0] * self.slope))[:, 0]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        totals = self.targets.totals([column[:, None] for column in sums])[:, 0]
        return {"totals": self.targets.table(sums[0], sums[0] * factor, totals)}


class DistanceCalibration(MarginCalibration):
    title = "Calibration"

    def __init__(
        self, targets: Targets, step_input: StepInput, options: Calibrate, scale: Floats | None
    ) -> None:
        super().__init__(targets, step_input)
        self.options = options
        self.step_input = step_input
        self.scale = 1.0 if scale is None else scale[self.cells.example_row, None] / scale.max()
        limits, self.remedy = "", "Check that they agree with each other, or use fewer totals."
        if options.bounds:
            limits = ", with factors from {:g} to {:g}".format(*options.bounds)
            self.remedy = "Widen the bounds, or use fewer totals."
        self.description = (
            f"The weights were calibrated to the totals of {self.names} by the {options.distance}"
            f" distance{limits}.{self.note}"
        )

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        weights, totals = sums[0], self.targets.totals(sums, failures)
        factor, slope = self._solve(weights, totals)
        met = self.targets.gaps(weights * factor, totals).max(axis=0) <= TOLERANCE
        self.require(met, weights * factor, totals, failures)
        if failures is None:
            self.slope = slope * self.scale
            below = self.cells.rows(factor[:, 0] < 0) & self.step_input.rows
            if negative := self.step_input.sample.count[below].sum():
                WeightingWarning.warn(
                    f"Linear calibration made {plural(negative, 'weight')} negative. To prevent "
                    "that, set bounds on the factor, such as bounds: [0.2, 5]."
                )
        # The backward pass divides by the factor, which a bound can set to exactly 0.
        return np.where(factor == 0, 1e-100, factor)

    def distance(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The factor F, and its slope, at each value of the linear predictor."""
        name, (low, high) = self.options.distance, self.options.bounds or (-np.inf, np.inf)
        # Bounds that exclude 1, as for nonresponse, start from their middle.
        start = 1.0 if low < 1 < high else (low + high) / 2
        if name == "logit":
            share = expit(predictor + np.log((start - low) / (high - start)))
            return low + (high - low) * share, (high - low) * share * (1 - share)
        linear = name == "linear"
        factor = start + predictor if linear else start * np.exp(np.minimum(predictor, 200))
        free = (low < factor) & (factor < high)
        return np.clip(factor, low, high), np.where(free, 1.0 if linear else factor, 0.0)

    def _solve(self, weights: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """Newton's method, halving any step that does not bring the totals closer."""
        matrix = self.targets.matrix
        size = np.maximum(np.abs(totals), self.targets.magnitudes(weights))

        def miss(predictor: Floats) -> Floats:
            reached = matrix.T @ (weights * self.distance(predictor)[0])
            return np.linalg.norm(divide(reached - totals, size), axis=0)

        predictor = np.zeros_like(weights)
        moving = np.ones(weights.shape[1], dtype=bool)
        for _ in range(MOST_ITERATIONS):
            factor, slope = self.distance(predictor)
            moving &= self.targets.gaps(weights * factor, totals).max(axis=0) > TOLERANCE / 100
            if not moving.any():
                break
            # A little slope at the bounds lets a level that is wholly stuck there come back.
            curvature = (weights * np.where(slope == 0, 1e-8, slope) * self.scale)[:, moving]
            shortfall = (totals - matrix.T @ (weights * factor))[:, moving]
            step = np.zeros_like(weights)
            step[:, moving] = self.scale * (matrix @ solve_each(gram(matrix, curvature), shortfall))
            if self.options.distance != "linear":
                step /= np.maximum(np.abs(step * (weights != 0)).max(axis=0) / LONGEST_STEP, 1)
            current = miss(predictor)
            for _ in range(40):
                worse = moving & (miss(predictor + step) >= current)
                if not worse.any():
                    break
                step[:, worse] /= 2
            moving &= ~worse
            predictor += step * moving
        return self.distance(predictor)
