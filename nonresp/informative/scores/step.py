"""The step that runs any of the thesis's estimators: scores first, then an ordinary step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PrivateAttr

from nonresp.errors import InputError, PrecisionWarning, suggestion
from nonresp.estimation.study import HasStudy
from nonresp.informative.scores import schemes
from nonresp.informative.scores.fifths import inverse
from nonresp.informative.scores.models import Models, ScoreOptions
from nonresp.informative.scores.schemes import CLASSES, METHODS, OUTCOME, PROPENSITIES, SCORES, USES
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE
from nonresp.weighting.base import Adjustment, Failures, Step, StepInput
from nonresp.weighting.classes import Classes
from nonresp.weighting.collapse import joined, runs
from nonresp.weighting.formula import Formula
from nonresp.weighting.kinds import InverseChance, ResponseStep

FACTOR = "inverse score"
"""The name of the column that is added to the data to hold a propensity method's factors."""


class Scores(ScoreOptions):
    """Starcevich's estimators for a 0/1 outcome. Standard errors take the scores as given.

    The methods and their names are those of Starcevich (2010).

    Parameters
    ----------
    outcome : str
        The 0/1 column that the success models predict.
    response, success : str
        Formulas: the covariates of responding, and those of the outcome.
    method : str, optional
        The estimator, such as "WC JCR" or "PSAE CR*". Without one, use `recipes` to run them all.
    followup : Followup, optional
        This survey's follow-up.
    source : Survey or path, optional
        An earlier survey with a follow-up, whose conditional success model is carried forward.
    weighted : bool
        If false, models are fitted on respondents and the follow-up's answers, without weights.
    firth : bool
        Whether to fit the models with Firth's penalty, which keeps the scores away from 0 and 1.
    stepwise : bool
        Whether to choose each model's terms by AIC.
    quantiles : {"sv3", "harrell-davis"}
        How the quintiles of a score are estimated: as in Sfakianakis and Verginis (2008), or as in
        Harrell and Davis (1982).
    collapse : int
        The fewest respondents in a class.
    merge : {"neighbour", "rate"}
        Whether a smaller class joins the next in score, or that of nearest response rate.

    Examples
    --------
    Half of the old responded and a quarter of the young, so the mean is (2 × 2 + 4 × 0) / 12.
    "PSAE MAR" divides by those chances, and warns that it takes them as given.

    >>> import warnings
    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({
    ...     "age": ["old"] * 4 + ["young"] * 8,
    ...     "answered": [1, 1, 0, 0] + [1, 1] + [0] * 6,
    ...     "y": [1, 1, None, None] + [0, 0] + [None] * 6,
    ... })
    >>> survey = nr.Survey(rows, nr.Design(population=120), nr.Status("answered", 1, 0))
    >>> step = nr.Scores("y", response="age", success="age", method="PSAE MAR", firth=False)
    >>> with warnings.catch_warnings(action="ignore", category=nr.SurveyWarning):
    ...     table = survey.adjust(step).mean("y")
    >>> round(table.estimate.item(), 6)
    0.333333
    """

    _models: list[Models] = PrivateAttr(default_factory=list)
    """The latest survey's models, in a list so that the copies from `recipes` share them."""

    def _check(self) -> None:
        Formula.parse(self.response)
        Formula.parse(self.success)
        if self.method is not None and self.method not in METHODS:
            raise InputError(f"'{self.method}' is not a method. {suggestion(self.method, METHODS)}")
        if self.method == "DSS" and not self.followup:
            raise InputError("DSS needs a followup.")

    def recipes(self) -> dict[str, list[Step]]:
        """Return every estimator that the options allow, for `Survey.compare`.

        With a `followup`, all are allowed. Without one, "DSS" and the methods that use an NMAR
        response score are left out, and those that use a conditional score need a `source`.

        Returns
        -------
        dict
            A list of one step for each method, under its name in Starcevich (2010).
        """
        allowed = filter(self._allows, METHODS)
        return {method: [self.model_copy(update={"method": method})] for method in allowed}

    def _allows(self, method: str) -> bool:
        names = " ".join(USES.get(method, ()))
        if self.followup:
            return True
        if method == "DSS" or "NMAR" in names:
            return False
        return "conditional" not in names or self.source is not None

    def _models_for(self, sample: Sample) -> Models:
        if not self._models or self._models[0].sample is not sample:
            self._models[:] = [Models(self, sample)]
        return self._models[0]

    def recruit(self, sample: Sample) -> Sample:
        return self.followup.recruit(sample) if self.method == "DSS" and self.followup else sample

    @property
    def covariates(self) -> list[str]:
        return [*Formula.parse(self.response).columns, *Formula.parse(self.success).columns]

    def prepare(self, sample: Sample) -> Sample:
        """Return the sample with the method's fifths, or its factors, as added columns."""
        if self.method == "DSS":
            return sample
        models, rows = self._models_for(sample), sample.rows(ELIGIBLE)
        sample = replace(sample, followed_up=models.estimator.sample.followed_up)
        if self.method not in USES:
            return sample
        PrecisionWarning.warn(
            "The standard errors of the WC and PSAE estimators take their scores as given, and can"
            " be far too small. Publish from a followup or tilt step instead."
        )

        def on_all_rows(values: Any) -> Floats:
            """Spread the eligible rows' values over all the rows, with 1 for the others."""
            placed = np.ones(len(sample))
            placed[rows] = values
            return placed

        if self.method in PROPENSITIES:
            name = PROPENSITIES[self.method]
            factors = inverse(models.values(name), name, models.observed.count.sum())
            added = {FACTOR: on_all_rows(factors)}
        else:
            names = CLASSES[self.method]
            added = {f"{name} score": on_all_rows(models.fifths(name)[0] + 1) for name in names}
            if any(SCORES[name].extra == OUTCOME for name in names):
                # Only the follow-up can say how many nonrespondents such a class has.
                weight = sample.layout.weight * on_all_rows(models.observed.expansion)
                sample = replace(sample, layout=replace(sample.layout, weight=weight))
        return replace(sample, columns=Columns(sample.columns.frame.assign(**added)))

    def parts(self, after_response: bool) -> Sequence[Step]:
        if self.method is None:
            raise InputError("As a step, scores needs a method, such as 'WC JCR'.")
        if self.method == "DSS" and self.followup:
            return self.followup.parts(after_response)
        if self.method in CLASSES:
            by = [f"{name} score" for name in CLASSES[self.method]]
            return [_ScoreClasses.of(by, collapse=self.collapse, merge=self.merge)]
        return [Classes()] if self.method == "MCAR" else [_GivenFactors(method=self.method)]

    def balance(self, survey: HasStudy) -> pd.DataFrame:
        """Check how well the fifths of each score balance the variables that they should.

        Starcevich (2010) proves what each score balances. A gap is the absolute difference in a
        variable's means between the two sides of `split`, in standard deviations. For the
        covariates, the widest gap is shown. The options must include a `followup`.

        Parameters
        ----------
        survey : Survey
            The survey to which the scores are fitted.

        Returns
        -------
        DataFrame
            Two rows for each of the response, NMAR response and conditional success scores. The
            columns are `score`, `split`, `variable`, and the gaps `overall` and `within_fifths`.
        """
        models, rows = self._models_for(survey.study.sample), list[tuple[Any, ...]]()
        weight = models.observed.weight * models.observed.expansion
        for name in ("response", "NMAR response", "conditional success"):
            split, matrix = SCORES[name].target, models.covariates(name, models.observed.frame)
            other = schemes.RESPONDED if split == OUTCOME else OUTCOME
            columns = np.column_stack([models.values(other), matrix.values[matrix.cells.codes, 1:]])
            partitions = Groups.whole(len(weight)), Groups(models.fifths(name)[0], 5)
            gaps = [_gaps(columns, models.values(split), weight, groups) for groups in partitions]
            rows.append((name, split, other, *(gap[0] for gap in gaps)))
            rows.append((name, split, "covariates", *(gap[1:].max(initial=0) for gap in gaps)))
        names = ["score", "split", "variable", "overall", "within_fifths"]
        return pd.DataFrame(rows, columns=names)


def _gaps(columns: Floats, side: Floats, weight: Floats, groups: Groups) -> Floats:
    """Return each column's standardized gap between the two sides, averaged over the groups.

    `columns` has shape (rows, variables). The 0/1 `side` and the `weight` have shape (rows,), and
    the result has shape (variables,).
    """
    sides = weight[:, None] * side[:, None], weight[:, None] * (1 - side[:, None])
    first, second = (
        divide(groups.sum(columns * side_weight), groups.sum(side_weight)) for side_weight in sides
    )
    # Each group counts by how much it can say, so one with a single side counts for nothing.
    information = divide(groups.sum(sides[0]) * groups.sum(sides[1]), groups.sum(weight[:, None]))
    gaps = divide((information * (first - second)).sum(axis=0), information.sum(axis=0), np.nan)
    standard_deviation = np.sqrt(
        np.average((columns - np.average(columns, 0, weight)) ** 2, 0, weight)
    )
    return np.abs(divide(gaps, standard_deviation))


class _ScoreClasses(Classes):
    """Weighting classes from fifths of scores, where a small class may join its neighbour."""

    merge: schemes.Merge = "neighbour"

    def _collapsed(
        self, classes: Groups, sample: Sample, respondents: Floats, needy: Floats, minimum: int
    ) -> Groups:
        if self.merge == "rate":
            return super()._collapsed(classes, sample, respondents, needy, minimum)
        return joined(classes, runs(respondents[None], minimum)[0])

    def _merge_note(self, names: list[str]) -> str:
        by_rate = self.merge == "rate"
        partner = "those of nearest response rate" if by_rate else "their neighbours"
        return (
            f"Classes of scores with fewer than {self.collapse} respondents were merged with"
            f" {partner}."
        )


class _GivenFactors(ResponseStep):
    """The step of the propensity methods, and of "MCAR2", whose factors are all 1."""

    method: str

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        if sample.withheld is not None:
            raise InputError(
                f"{self.method} cannot be redone for an outcome with blanks. Use a class scheme."
            )
        if self.method in PROPENSITIES:
            return GivenFactors(self.method, sample.columns.numbers(FACTOR))
        return GivenFactors(self.method, np.ones(len(sample)))


class GivenFactors(InverseChance):
    """Factors that the variance takes as known, which gives the thesis's equation 5.4."""

    required_sums = ()
    remedy = "A class scheme keeps the total."

    def __init__(self, method: str, factors: Floats) -> None:
        self.cells = Groups.distinct(factors)
        self.factors = factors[self.cells.example_row, None]
        self.title = f"Scores, {method}"
        if method in PROPENSITIES:
            self.covariates = ["response score"]
            self.description = "Each respondent's weight was divided by its response score."
        else:
            self.description = "The nonrespondents were left out, and no weight was changed."

    def inflation(self, respondents: Floats) -> Floats:
        return np.ones_like(respondents)  # nothing was fitted to these respondents

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return the fixed factors, 1 / score or else 1, with shape (cells, 1)."""
        return self.factors

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return no derivatives, since the factors depend on no sum."""
        return []
