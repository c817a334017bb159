"""Response propensities: weighting by a model's chance of responding, or by classes of it."""

import re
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
from nonresp.weighting.base import Adjustment, CellSum, Failures, StepInput, WeightSource
from nonresp.weighting.classes import ClassAdjustment
from nonresp.weighting.formula import Formula, ModelMatrix
from nonresp.weighting.kinds import InverseChance, ResponseStep, reachable
from nonresp.weighting.response_model import ResponseModel, check_separation, select

NO_CHANCE = 1e-7


class Propensity(ResponseStep):
    """Divide each respondent's weight by its modelled chance of responding.

    w = d / p, where link(p) = x'β (Little, 1986). `firth` follows Firth (1993).

    Parameters
    ----------
    formula : str
        The right-hand side alone, such as `age + C(race)`.
    link : {"logit", "probit", "cloglog", "loglog"}
    firth : bool
        Use Firth's bias reduction, which keeps coefficients finite under separation.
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
    title = "Response propensity"
    remedy = "Use propensity classes, or calibrate afterwards."

    def __init__(self, options: Propensity, matrix: ModelMatrix, step_input: StepInput) -> None:
        self.matrix, self.cells = matrix, matrix.cells
        source: WeightSource = "weights" if options.weighted else "counts"
        self.required_sums = (
            CellSum(source, RESPONDENTS),
            CellSum(source, ELIGIBLE),
            CellSum("weights", ELIGIBLE),
        )
        hits, trials = (
            self.cells.sum(step_input.values(read))[:, None] for read in self.required_sums[:2]
        )
        self.hits, self.trials = hits, trials
        self.units = self.cells.sum(step_input.values(CellSum("counts", ELIGIBLE)))
        self.model, self.path = self._fitted(options)
        kept, self.coefficients = set(self.model.columns), len(self.model.columns)
        used = [name for name, own in matrix.terms.values() if name != "1" and kept & set(own)]
        terms = " ".join(used)
        self.covariates = [
            name
            for name in matrix.variables
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", terms)
        ]
        self.summary = (
            f"{'A weighted' if options.weighted else 'An unweighted'} {options.link} model of"
            f" response on {listing(used, 30) or 'a constant'} was fitted"
        )
        if options.firth:
            self.summary += ", with Firth's penalty"
        if options.stepwise:
            self.summary += ", its terms chosen by AIC"
        self.description = (
            f"{self.summary}. Each respondent's weight was divided by its fitted chance."
        )

    def _fitted(self, options: Propensity) -> tuple[ResponseModel, list[tuple[str, float]]]:
        """The model, and the moves by which any selection reached it."""
        matrix, unit = self.matrix, float(self.trials.sum() / self.units.sum())
        data = self.hits, self.trials, unit, options.link, options.firth
        if options.stepwise:
            model, path = select(matrix, *data)
        else:
            model, path = ResponseModel.within(matrix.basis, *data), []
            if aliased := np.delete(matrix.names, model.columns).tolist():
                WeightingWarning.warn(
                    f"The response model left out {quoted(aliased)}, which its other terms already"
                    " determine. Simplify the formula."
                )
        if not options.firth:
            check_separation(model, matrix, self.hits, self.trials, self.units)
        if not model.settled:
            raise InputError(
                f"The response model '{options.formula}' did not converge. Simplify it, or try the"
                " logit link or firth."
            )
        return model, path

    @property
    def margins(self) -> list[Groups]:
        return self.matrix.categories

    def chances(self, hits: Floats, trials: Floats, failures: Failures) -> Floats:
        binomial = self.model.binomial
        beta, settled = binomial.fit(hits, trials, self.model.beta)
        if not settled.all():
            what = "the response model did not converge, and its last fit was used"
            failures[what] += int((~settled).sum())
        return binomial.probabilities(beta)

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        if failures is None:
            return 1 / self.model.probabilities[:, None]
        hits, trials, weights = sums
        chance = self.chances(hits, trials, failures)
        if chance.min() >= NO_CHANCE:
            return 1 / chance
        lost = (hits <= 0) & (chance < NO_CHANCE) & (self.model.probabilities[:, None] >= NO_CHANCE)
        spoken_for = np.where(lost, 0, weights)
        shared_out = reachable(weights, spoken_for, failures, "a group in the response model")
        return divide(shared_out, spoken_for, otherwise=1.0) / chance

    @cached_property
    def _sensitivity(self) -> tuple[Floats, Floats, Floats]:
        return self.model.binomial.sensitivity(self.hits, self.trials, self.model.beta)

    def directions(self, factor: Floats) -> Floats:
        return self.model.binomial.matrix * (-self.model.curve.slope * factor)

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Table]:
        by_hits, by_trials, by_score = self._sensitivity
        scores = by_score.T @ log_factor_gradient
        # The third sum only matters in a replicate that loses a group.
        return [factored(own, scores) for own in (by_hits, by_trials)]

    def leverage(self, sums: list[Floats]) -> Floats:
        matrix, information = self.model.binomial.matrix, self.model.curve.information
        return (information * leverages(matrix, self.trials * information))[:, 0]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        names = [self.matrix.names[column] for column in self.model.columns]
        terms = pd.DataFrame({"term": names, "coefficient": self.model.coefficients})
        tables = {"coefficients": terms}
        if self.path:
            tables["selection"] = pd.DataFrame(self.path, columns=["move", "AIC"])
        return tables


def quantile_classes(chance: Floats, units: Floats, classes: int) -> Integers:
    """Each cell's class. A class runs up to and includes its quantile, as R's `cut` has it."""
    chance = chance.round(10)  # so that rounding cannot part equal chances
    order = np.argsort(chance)
    below = np.cumsum(units[order])
    ranks = np.floor((below[-1] - 1) * np.arange(1, classes) / classes + 1e-9)
    return np.searchsorted(chance[order][np.searchsorted(below, ranks, side="right")], chance)


class PropensityClasses(ClassAdjustment):
    title = "Propensity classes"

    def __init__(self, inverse: InversePropensity, wanted: int, sample: Sample) -> None:
        chance, units = inverse.model.probabilities, inverse.units
        found = quantile_classes(chance, units, wanted)
        present = np.unique(found[units > 0])
        by_cell = np.searchsorted(present, found).clip(max=len(present) - 1)
        ranges = [chance[(by_cell == place) & (units > 0)] for place in range(len(present))]
        names = [
            f"{place}: {span.min():.3f} to {span.max():.3f}" for place, span in enumerate(ranges, 1)
        ]
        classes = Groups.labelled("fitted chance", by_cell[inverse.cells.codes], names)
        if len(present) < wanted:
            WeightingWarning.warn(
                "Ties in the fitted chance of responding left"
                f" {plural(len(present), 'class', 'classes')}, not {wanted}. Ask for fewer, or add"
                " a covariate."
            )
        empty = classes.sum(sample.responded) == 0
        if empty.any():
            raise InputError(
                f"There is no respondent in class {classes.where(empty)}. Ask for fewer classes."
            )
        super().__init__(classes, sample, weighted=True)
        self.inverse, self.wanted, self.covariates = inverse, wanted, inverse.covariates
        self.description = (
            f"{inverse.summary}. Classes were cut at quantiles of the fitted chance, with ties kept"
            " together in the lower class, and each respondent's weight was divided by its class's"
            " weighted response rate."
        )

    def redone(self) -> Adjustment:
        return RecutClasses(self.inverse, self.wanted)

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        return self.inverse.tables(sums, factor) | super().tables(sums, factor)


class RecutClasses(Adjustment):
    """Propensity classes for bootstrap replicates, refitted and recut in each."""

    def __init__(self, inverse: InversePropensity, wanted: int) -> None:
        self.inverse, self.wanted, self.cells = inverse, wanted, inverse.cells
        self.required_sums = (
            *inverse.required_sums,
            CellSum("weights", RESPONDENTS),
            CellSum("counts", ELIGIBLE),
        )

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        hits, trials, eligible, responding, units = sums
        chances = self.inverse.chances(hits, trials, Failures() if failures is None else failures)
        factor = np.empty_like(chances)
        for place, chance in enumerate(chances.T):
            classes = Groups(quantile_classes(chance, units[:, place], self.wanted), self.wanted)
            wanted, held = (classes.sum(part[:, place])[:, None] for part in (eligible, responding))
            wanted = reachable(wanted, held, failures, "a propensity class")
            factor[:, place] = divide(wanted, held)[classes.codes, 0]
        return factor

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        raise TypeError("Recutting classes has no derivative.")
