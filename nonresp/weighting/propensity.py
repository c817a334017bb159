"""Response propensities: weighting by a model's chance of responding, or by classes of it."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.errors import InputError, WeightingWarning, listing, plural, quoted
from nonresp.sampling.groups import Floats, Groups, Integers, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE, RESPONDENTS, Disposition
from nonresp.weighting.algebra import Table, factored, leverages
from nonresp.weighting.base import (
    Adjustment,
    CellSum,
    ConvergenceError,
    Failures,
    StepInput,
    Unsolved,
    WeightSource,
)
from nonresp.weighting.classes import ClassAdjustment
from nonresp.weighting.formula import Formula, ModelMatrix
from nonresp.weighting.imbalance import Imbalance
from nonresp.weighting.kinds import (
    Calibration,
    InverseChance,
    ResponseStep,
    reassign_emptied_targets,
)
from nonresp.weighting.response_model import ResponseModel, check_separation, select

NO_CHANCE = 1e-7
"""A fitted chance below this counts as 0: a replicate has lost all of a group's respondents."""


class Propensity(ResponseStep):
    """Divide each respondent's weight by its modelled chance of responding.

    The weight is w = d / p, where link(p) = x'β (Little, 1986).

    A model of the wrong shape can leave a large bias, above all with a skewed covariate. So follow
    this step with a calibration to the sample's totals of the model's variables, as in
    `nr.Calibrate({"age": "sample"}, "raking")`. A warning says when the balance of those variables
    shows that one is needed.

    Parameters
    ----------
    formula : str
        The right-hand side of the response model, such as `age + C(race)`.
    link : {"logit", "probit", "cloglog", "loglog"}
        The link function of the binomial model.
    firth : bool
        Use Firth's (1993) bias reduction, which keeps coefficients finite under separation.
    weighted : bool
        Whether the fit uses the weights.
    classes : int, optional
        Form this many classes at quantiles of the fitted chance, and use their weighted response
        rates. Units with equal chances share a class; one at a boundary goes to the lower class.
    stepwise : bool
        Choose among the formula's terms by AIC.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"w": 10, "area": list("aaabbbb"), "answered": [1, 1, 0, 1, 1, 0, 0]})
    >>> survey = nr.Survey(rows, nr.Design(weight="w"), nr.Status("answered", 1, 0))
    >>> survey.adjust(nr.Propensity("area")).weights.round(6).tolist()
    [15.0, 15.0, 0.0, 20.0, 20.0, 0.0, 0.0]
    """

    formula: Annotated[str, Field(min_length=1, max_length=5000)]
    link: Literal["logit", "probit", "cloglog", "loglog"] = "logit"
    firth: bool = False
    weighted: bool = True
    classes: Annotated[int, Field(ge=2, le=1000)] | None = None
    stepwise: bool = False

    def _check(self) -> None:
        Formula.parse(self.formula)

    @property
    def covariates(self) -> list[str]:
        return Formula.parse(self.formula).columns

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        matrix = ModelMatrix.of(Formula.parse(self.formula), sample.columns, sample.rows(ELIGIBLE))
        if not sample.has(Disposition.NONRESPONDENT):
            WeightingWarning.warn(
                "The response model changed nothing: every unit known to be eligible responded."
                " Check that the nonrespondents are in the data."
            )
            return ClassAdjustment(Groups.whole(len(sample)), sample, weighted=True)
        inverse = InversePropensity(self, matrix, step_input)
        return PropensityClasses(inverse, self.classes, sample) if self.classes else inverse


class InversePropensity(InverseChance):
    """The factor 1 / p_i from a binomial model, with a cell for each pattern of covariates.

    The first two sums are the model's hits and trials. The third, the eligible weight, serves only
    a replicate that loses all the respondents of a group.
    """

    title = "Response propensity"

    def __init__(self, options: Propensity, matrix: ModelMatrix, step_input: StepInput) -> None:
        self.matrix, self.cells = matrix, matrix.cells
        self.formula, self.step_input = Formula.parse(options.formula), step_input
        source: WeightSource = "weights" if options.weighted else "counts"
        self.required_sums = (
            CellSum(source, RESPONDENTS),
            CellSum(source, ELIGIBLE),
            CellSum("weights", ELIGIBLE),
        )
        hits, trials = (
            self.cells.sum(step_input.row_values(cell_sum))[:, None]
            for cell_sum in self.required_sums[:2]
        )
        self.hits, self.trials = hits, trials
        self.units = self.cells.sum(step_input.row_values(CellSum("counts", ELIGIBLE)))
        self.model, self.selection_path = self._fit_model(options)
        kept_columns, self.coefficients = set(self.model.columns), len(self.model.columns)
        used_terms = [
            name
            for name, columns in matrix.terms.values()
            if name != "1" and kept_columns & set(columns)
        ]
        terms = " ".join(used_terms)
        self.covariates = [
            name
            for name in matrix.variables
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", terms)
        ]
        self.model_description = (
            f"{'A weighted' if options.weighted else 'An unweighted'} {options.link} model of"
            f" response on {listing(used_terms, 30) or 'a constant'} was fitted"
        )
        if options.firth:
            self.model_description += ", with Firth's penalty"
        if options.stepwise:
            self.model_description += ", its terms chosen by AIC"
        self.description = (
            f"{self.model_description}. Each respondent's weight was divided by its fitted chance."
        )

    def _fit_model(self, options: Propensity) -> tuple[ResponseModel, list[tuple[str, float]]]:
        """Return the checked model, and the moves by which any stepwise selection reached it."""
        matrix, mean_weight = self.matrix, float(self.trials.sum() / self.units.sum())
        fit_arguments = self.hits, self.trials, mean_weight, options.link, options.firth
        if options.stepwise:
            model, path = select(matrix, *fit_arguments)
        else:
            model, path = ResponseModel.within(matrix.basis, *fit_arguments), []
            if aliased := np.delete(matrix.names, model.columns).tolist():
                WeightingWarning.warn(
                    f"The response model left out {quoted(aliased)}, which its other terms already"
                    " determine. Simplify the formula."
                )
        if not options.firth:
            check_separation(model, matrix, self.hits, self.trials, self.units)
        if not model.converged:
            raise ConvergenceError(
                f"The response model '{options.formula}' did not converge. Simplify it, or try the"
                " logit link or firth."
            )
        return model, path

    def check(self, later: Sequence[Adjustment], kept: float) -> None:
        """Warn once if the model's variables are out of balance, or else if the total drifted."""
        fit_source = self.required_sums[0].source
        imbalance = Imbalance(self.formula, self.model, self.cells, self.step_input, fit_source)
        self.remedy = f"Add this step right after the propensity: {imbalance.calibration}"
        calibrated = {
            name
            for step in later
            if isinstance(step, Calibration | ClassAdjustment)
            for name in step.covariates
        }
        if unbalanced := imbalance.unbalanced(calibrated):
            WeightingWarning.warn(
                f"The response model has the wrong shape: it leaves the respondents unlike the full"
                f" sample in {quoted(unbalanced)}, so the estimates may be biased. {self.remedy}"
            )
        else:
            super().check(later, kept)

    @property
    def margins(self) -> list[Groups]:
        return self.matrix.categories

    def chances(self, hits: Floats, trials: Floats, failures: Failures) -> Floats:
        """Return p_i refitted to each replicate's `hits` and `trials`, all (cells, replicates)."""
        binomial = self.model.binomial
        beta, settled = binomial.fit(hits, trials, self.model.beta)
        if not settled.all():
            failures[Unsolved("the response model did not converge")] += int((~settled).sum())
        return binomial.probabilities(beta)

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return φ_c = 1 / p_i, (cells, replicates), with the model refitted to each replicate.

        If a replicate loses a group's respondents, so that their chance falls to 0, the other cells
        share that group's weight.
        """
        if failures is None:
            return 1 / self.model.probabilities[:, None]
        hits, trials, weights = sums
        chance = self.chances(hits, trials, failures)
        if chance.min() >= NO_CHANCE:
            return 1 / chance
        lost = (hits <= 0) & (chance < NO_CHANCE) & (self.model.probabilities[:, None] >= NO_CHANCE)
        represented = np.where(lost, 0, weights)
        shared_out = reassign_emptied_targets(
            weights, represented, failures, "a group in the response model"
        )
        return divide(shared_out, represented, otherwise=1.0) / chance

    @cached_property
    def _sensitivity(self) -> tuple[Floats, Floats, Floats]:
        return self.model.binomial.sensitivity(self.hits, self.trials, self.model.beta)

    def directions(self, factor: Floats) -> Floats:
        """Return ∂log φ_c/∂β = -x p' / p, (cells, coefficients), where p' is the slope by x'β."""
        return self.model.binomial.matrix * (-self.model.curve.slope * factor)

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Table]:
        """Return ∂θ/∂hits and ∂θ/∂trials, each (cells, statistics), through the score equation.

        `log_factor_gradient` is ∂θ/∂β, (coefficients, statistics). The inverse information turns it
        into the derivative by the score, which is -B in docs/variance.md. For a weighted logit,
        ∂θ/∂trials = p_i x_i'B is a_i, and ∂θ/∂hits = -x_i'B is the second part of
        Δ_i = u_i / p_i - x_i'B.
        """
        by_hits, by_trials, inverse_information = self._sensitivity
        by_score = inverse_information.T @ log_factor_gradient
        # The third sum only matters in a replicate that loses a group.
        return [factored(score_derivative, by_score) for score_derivative in (by_hits, by_trials)]

    def leverage(self, sums: list[Floats]) -> Floats:
        """Return h_i per trial, k x'(Σ trials k x x')⁻¹ x, (cells,), for k = p'² / (p (1 - p))."""
        matrix, information = self.model.binomial.matrix, self.model.curve.information
        return (information * leverages(matrix, self.trials * information))[:, 0]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        names = [self.matrix.names[column] for column in self.model.columns]
        terms = pd.DataFrame({"term": names, "coefficient": self.model.coefficients})
        tables = {"coefficients": terms}
        if self.selection_path:
            tables["selection"] = pd.DataFrame(self.selection_path, columns=["move", "AIC"])
        return tables


def quantile_classes(chance: Floats, units: Floats, class_count: int) -> Integers:
    """Return each cell's class, (cells,), cut at the unweighted quantiles of `chance`, (cells,).

    `units` counts the units in each cell. A class runs up to and includes its quantile, as in R's
    `cut`.
    """
    chance = chance.round(10)  # so that rounding cannot part equal chances
    order = np.argsort(chance)
    cumulative_units = np.cumsum(units[order])
    ranks = np.floor((cumulative_units[-1] - 1) * np.arange(1, class_count) / class_count + 1e-9)
    quantiles = chance[order][np.searchsorted(cumulative_units, ranks, side="right")]
    return np.searchsorted(quantiles, chance)


class PropensityClasses(ClassAdjustment):
    """Weighting classes cut at quantiles of the fitted p_i, with their boundaries held fixed."""

    title = "Propensity classes"

    def __init__(self, inverse: InversePropensity, class_count: int, sample: Sample) -> None:
        chance, units = inverse.model.probabilities, inverse.units
        quantile_class = quantile_classes(chance, units, class_count)
        present = np.unique(quantile_class[units > 0])
        class_of_cell = np.searchsorted(present, quantile_class).clip(max=len(present) - 1)
        class_chances = [
            chance[(class_of_cell == number) & (units > 0)] for number in range(len(present))
        ]
        names = [
            f"{number}: {chances.min():.3f} to {chances.max():.3f}"
            for number, chances in enumerate(class_chances, 1)
        ]
        classes = Groups.labelled("fitted chance", class_of_cell[inverse.cells.codes], names)
        if len(present) < class_count:
            WeightingWarning.warn(
                "Ties in the fitted chance of responding left"
                f" {plural(len(present), 'class', 'classes')}, not {class_count}. Ask for fewer,"
                " or add a covariate."
            )
        empty = classes.sum(sample.responded) == 0
        if empty.any():
            raise InputError(
                f"There is no respondent in class {classes.where(empty)}. Ask for fewer classes."
            )
        super().__init__(classes, sample, weighted=True)
        self.inverse, self.class_count, self.covariates = inverse, class_count, inverse.covariates
        self.description = (
            f"{inverse.model_description}. Classes were cut at quantiles of the fitted chance,"
            " with ties kept together in the lower class, and each respondent's weight was divided"
            " by its class's weighted response rate."
        )

    def redone(self) -> Adjustment:
        return RecutClasses(self.inverse, self.class_count)

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        return self.inverse.tables(sums, factor) | super().tables(sums, factor)


class RecutClasses(Adjustment):
    """Propensity classes for bootstrap replicates, refitted and recut in each."""

    def __init__(self, inverse: InversePropensity, class_count: int) -> None:
        self.inverse, self.class_count, self.cells = inverse, class_count, inverse.cells
        self.required_sums = (
            *inverse.required_sums,
            CellSum("weights", RESPONDENTS),
            CellSum("counts", ELIGIBLE),
        )

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return φ_c = eligible weight / respondents' weight in the class that holds cell c.

        Each replicate refits p_i and cuts its own classes. All arrays are (cells, replicates).
        """
        hits, trials, eligible, responding, units = sums
        chances = self.inverse.chances(hits, trials, Failures() if failures is None else failures)
        factor = np.empty_like(chances)
        for replicate, chance in enumerate(chances.T):
            classes = Groups(
                quantile_classes(chance, units[:, replicate], self.class_count), self.class_count
            )
            to_carry = classes.sum(eligible[:, replicate])[:, None]
            of_carriers = classes.sum(responding[:, replicate])[:, None]
            to_carry = reassign_emptied_targets(
                to_carry, of_carriers, failures, "a propensity class"
            )
            factor[:, replicate] = divide(to_carry, of_carriers)[classes.codes, 0]
        return factor

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        raise TypeError("Recutting classes has no derivative.")
