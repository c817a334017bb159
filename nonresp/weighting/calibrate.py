"""Calibration: the smallest change to the weights that meets known totals.

The factor is g_i = F(c_i x_i'λ), with λ such that Σ v_i g_i x_i = t, for the weights v_i that enter
the step and the totals t (Deville and Särndal, 1992).
"""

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
from nonresp.weighting.base import Adjustment, ConvergenceError, Failures, StepInput, Unsolved
from nonresp.weighting.constraints import Constraints
from nonresp.weighting.kinds import Calibration, Counted, allowing_option_named_of
from nonresp.weighting.margins import OF_THE_FRAME
from nonresp.weighting.targets import MarginStep, Targets, as_margins

TOLERANCE = 1e-10
"""The largest relative gap between a total and its target that counts as met."""

MOST_ITERATIONS = 100
LONGEST_STEP = 4.0
"""The most that one iteration may move c x'λ, under the raking and logit distances."""


with allowing_option_named_of():

    class Calibrate(MarginStep):
        """Adjust the weights to meet totals of categorical and numeric columns.

        The weight is w = d F(c x'λ), with λ such that Σ w x meets the totals (Deville and Särndal,
        1992).

        Parameters
        ----------
        totals : mapping, DataFrame or path
            Maps each column to its counts by level, as for `Rake`; or to a number, for a numeric
            column; or to "sample", for the totals that the full sample estimates. The key `x by a`
            gives the total of `x` in each level of `a`, and `C(a)` says that the numbers in `a` are
            codes.
        distance : {"linear", "raking", "logit"}
            The form of F: 1 + c x'λ, which gives the regression (GREG) estimator; exp(c x'λ); or a
            logistic curve between the `bounds`.
        bounds : pair of numbers, optional
            The least and greatest factor. The logit distance needs them, and the other distances
            cut the factor off at them.
        scale : str, optional
            A column of positive unit scales c, so that the linear factor is 1 + c x'λ.
        shares : bool, optional
            Whether the counts by level are shares of the population, as for `Poststratify`.
        of : {"eligible", "frame"}
            Whether the totals count only eligible units, or ineligible ones too.
        margins : list of str, optional
            The margins to sum from a table of cells, as for `Rake`.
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
                if not_positive := np.count_nonzero(step_input.rows & (scale <= 0)):
                    raise InputError(
                        f"Scale column '{self.scale}' must be positive, but is not in"
                        f" {plural(not_positive, 'row')}."
                    )
            split = [] if scale is None else [Groups.distinct(scale)]
            targets = Targets.of(self, step_input, numeric=True, split=split)
            return DistanceCalibration(targets, step_input, self, scale)


class MarginCalibration(Calibration):
    """What raking and calibration share: their targets, their checks and their backward pass."""

    remedy: str
    """What the error advises if the totals cannot be met."""

    def __init__(self, targets: Targets, step_input: StepInput) -> None:
        self.targets, self.cells, self.keeps = targets, targets.cells, step_input.keeps
        self.constraints = Constraints.of(targets, step_input.rows)
        self.required_sums = step_input.calibration_sums(targets.use_sample)
        self.frame_note = OF_THE_FRAME if step_input.also_counted else ""
        self.classes = max(self.margins, key=lambda levels: levels.size, default=None)
        margins = targets.margins
        self.fixes_size = any(
            margin.values is None or not np.ptp(margin.values[step_input.rows])
            for margin in margins
        )
        self.coefficients = targets.matrix.shape[1] - max(len(self.margins) - 1, 0)
        self.names = listing(margin.name for margin in margins)
        self.covariates = [
            name for margin in margins for name in (margin.variable, *margin.levels.labels) if name
        ]
        self.slope: Floats = np.ones((1, 1))
        """The derivative g' of the factor by x'λ in the real sample, (cells, 1)."""
        self._gram_inverse: Floats | None = None

    @property
    def margins(self) -> list[Groups]:
        return [margin.levels for margin in self.targets.margins if not margin.variable]

    def require_met(
        self, met: Any, weights: Floats, totals: Floats, failures: Failures | None
    ) -> None:
        """Stop if the real sample missed its totals, or count the replicates that missed theirs.

        `met` is (replicates,), the calibrated `weights` are (cells, replicates), and `totals` is
        (targets, replicates).
        """
        if met.all():
            return
        if failures is None:
            raise ConvergenceError(
                f"{self.title} cannot meet the totals. The worst is"
                f" {self.targets.describe_worst(weights, totals)}. {self.remedy}"
            )
        failures[Unsolved(f"{self.title.lower()} missed its totals")] += int((~met).sum())

    def directions(self, factor: Floats) -> Matrix:
        """Return ∂log g/∂λ = x g' / g, (cells, targets), where g' is the factor's slope by x'λ."""
        return scaled_rows(self.constraints.matrix, divide(self.slope, factor))

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Table]:
        """Return ∂θ/∂S_1c = -g_i x_i'B, (cells, statistics), a part of Δ_i = g_i (u_i - x_i'B).

        Let v be the weight entering the step, S_1c its sum in a cell, and g' the factor's slope by
        x'λ. `log_factor_gradient` is ∂θ/∂λ, (targets, statistics), which gives the regression of
        u_i on x_i:

            ∂θ/∂λ = Σ v g' x u,      B = (Σ v g' x x')⁻¹ ∂θ/∂λ

        B is also the derivative of θ by the totals. Where the totals depend on the full sample, a
        second table hands B on to that sample's cell weights.
        """
        matrix = self.constraints.matrix
        if self._gram_inverse is None:
            self._gram_inverse = generalized_inverse(gram(matrix, sums[0] * self.slope))[0]
        coefficients = self._gram_inverse @ log_factor_gradient
        derivatives = [factored(scaled_rows(matrix, -factor), coefficients)]
        if self.targets.use_sample:
            by_total = self.constraints.to_original(coefficients)
            by_sample_total = self.targets.backward(sums[1], by_total)
            derivatives.append(factored(matrix, self.constraints.from_original(by_sample_total)))
        return derivatives

    def leverage(self, sums: list[Floats]) -> Floats:
        """Return h_i per unit of weight, g' x'(Σ v g' x x')⁻¹ x, (cells,), for the slope g'."""
        return (self.slope * leverages(self.constraints.matrix, sums[0] * self.slope))[:, 0]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        totals = self.targets.totals([column[:, None] for column in sums])[:, 0]
        return {"totals": self.targets.table(sums[0], sums[0] * factor, totals)}


class DistanceCalibration(MarginCalibration):
    """Calibration by the linear, raking or logit distance, solved by Newton's method."""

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
            f" distance{limits}.{self.frame_note}"
        )

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return g = F(c x'λ), (cells, replicates), with λ such that Σ v g x meets the totals.

        For the real sample, also keep the slope g' that the backward pass needs.
        """
        weights, totals = sums[0], self.targets.totals(sums, failures)
        factor, slope = self._solve(weights, self.constraints.totals(self.targets, totals, sums))
        met = self.targets.gaps(weights * factor, totals).max(axis=0) <= TOLERANCE
        self.require_met(met, weights * factor, totals, failures)
        if failures is None:
            self.slope = slope * self.scale
            negative_rows = self.cells.rows(factor[:, 0] < 0) & self.step_input.rows
            if negative := self.step_input.sample.count[negative_rows].sum():
                WeightingWarning.warn(
                    f"Linear calibration made {plural(negative, 'weight')} negative. To keep"
                    " every weight positive, set distance: raking."
                )
        # The backward pass divides by the factor, which a bound can set to exactly 0.
        return np.where(factor == 0, 1e-100, factor)

    def distance(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the factor F and its slope at each `predictor` c x'λ, all (cells, replicates)."""
        name, (low, high) = self.options.distance, self.options.bounds or (-np.inf, np.inf)
        # Bounds that exclude 1, as for nonresponse, start from their middle.
        start = 1.0 if low < 1 < high else (low + high) / 2
        if name == "logit":
            share = expit(predictor + np.log((start - low) / (high - start)))
            return low + (high - low) * share, (high - low) * share * (1 - share)
        linear = name == "linear"
        factor = start + predictor if linear else start * np.exp(np.minimum(predictor, 200))
        within_bounds = (low < factor) & (factor < high)
        return np.clip(factor, low, high), np.where(within_bounds, 1.0 if linear else factor, 0.0)

    def _solve(self, weights: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """Return F and its slope, each (cells, replicates), where the weights meet the totals.

        `weights` is (cells, replicates), and `totals` holds those of the constraints, (targets,
        replicates). Newton's method finds λ, and halves any step that does not bring the totals
        closer. The caller checks whether they were met.
        """
        matrix = self.constraints.matrix
        size = np.maximum(np.abs(totals), abs(matrix).T @ np.abs(weights))

        def relative_miss(predictor: Floats) -> Floats:
            reached = matrix.T @ (weights * self.distance(predictor)[0])
            return np.linalg.norm(divide(reached - totals, size), axis=0)

        predictor = np.zeros_like(weights)
        moving = np.ones(weights.shape[1], dtype=bool)
        for _ in range(MOST_ITERATIONS):
            factor, slope = self.distance(predictor)
            shortfall = totals - matrix.T @ (weights * factor)
            moving &= np.abs(divide(shortfall, size)).max(axis=0) > TOLERANCE / 100
            if not moving.any():
                break
            # A little slope at the bounds lets a level that is wholly stuck there come back.
            curvature = (weights * np.where(slope == 0, 1e-8, slope) * self.scale)[:, moving]
            step = np.zeros_like(weights)
            change = solve_each(gram(matrix, curvature), shortfall[:, moving])
            step[:, moving] = self.scale * (matrix @ change)
            if self.options.distance != "linear":
                step /= np.maximum(np.abs(step * (weights != 0)).max(axis=0) / LONGEST_STEP, 1)
            current_miss = relative_miss(predictor)
            for _ in range(40):
                worse = moving & (relative_miss(predictor + step) >= current_miss)
                if not worse.any():
                    break
                step[:, worse] /= 2
            moving &= ~worse
            predictor += step * moving
        return self.distance(predictor)
