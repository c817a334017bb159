"""What an analysis file may say."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from nonresp.analysis.acceptance import Accept
from nonresp.analysis.front import FrontMatter
from nonresp.analysis.labels import Labelling
from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.publishable import Publishable
from nonresp.diagnostics.waves import Waves
from nonresp.errors import InputError
from nonresp.estimation.request import Inference, Interval
from nonresp.estimation.requests import Estimands
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.methods import Default, as_variance
from nonresp.files.join import Join
from nonresp.files.reading import Reading
from nonresp.imputation.options import Impute
from nonresp.informative.followup import Followup, Source
from nonresp.informative.planning import Plan
from nonresp.informative.scores.step import Scores
from nonresp.options import Names, Several
from nonresp.sampling.design import Design
from nonresp.sampling.edits import Asked, Derived
from nonresp.sampling.labels import Conditions
from nonresp.sampling.status import Status
from nonresp.weighting.base import Step


class Keys(Estimands):
    """The keys of an analysis file.

    Parameters
    ----------
    data : str
        The data file, relative to the analysis.
    outcomes : list of str
        The columns to estimate; an empty list for a report of response alone.
    title, description : str
        Text for the report.
    parameters : mapping
        Names with default values, which -p overrides. Each replaces `{name}` in the other keys.
    read : mapping
        How to read the data file, such as its sheet, header row and codes for no answer.
    id : str or list of str
        The columns that identify a unit.
    design : mapping
        How the sample was drawn.
    status : mapping
        The status column, and what each of its codes means.
    derive : mapping
        New columns, each an expression, the bins of a number or a date, or groups of codes.
    asked : mapping
        Skip patterns: for each item, who was asked it, and the value for those who were not.
    subpopulation : mapping
        The codes that a unit must hold for the estimates to describe it.
    categorical : list of str
        Outcomes whose numbers are codes.
    ratios : list
        Ratios of totals, each a `numerator` and a `denominator`.
    quantiles : mapping
        For each column, the shares whose quantiles are wanted.
    distribution : mapping
        For each column, the values at or below which the proportion is wanted.
    domains : list
        Columns to estimate by. A list within the list crosses its columns.
    differences : list
        Columns between whose levels the outcomes' means are compared.
    covariates : list of str
        Columns known for nonrespondents too, for the diagnostics.
    impute : list
        Imputations, in order.
    adjust : list
        Weighting steps, in order.
    recipes : mapping
        Other lists of steps, by name, whose estimates are shown beside those of `adjust`.
    variance : str or mapping
        The variance method. By default the design decides.
    confidence : float
        The confidence level of the intervals, between 0 and 1.
    interval : {"skewed", "symmetric"}
        Whether the intervals of totals, means and ratios lean with the outcome's skew.
    headline : {"mean", "total"}
        The statistic that the report opens with.
    threshold : float
        A value of the first outcome at which a decision would change.
    limits : mapping
        For each outcome or ratio, the least and the most that one unit could have. No interval
        passes what these allow.
    plan : mapping
        The margin or the budget for a follow-up.
    other_years : list
        Analyses with follow-ups, to compare with this one.
    scores : mapping
        Run every estimator that is built on response and success scores.
    benchmarks : list
        Figures from outside the survey, to compare with its estimates.
    waves : str or mapping
        The column that says at which contact each respondent answered.
    publishable : mapping
        The precision below which the report flags an estimate.
    notebook : str
        A notebook to run in place of the shipped report.
    revisits : str or list of str
        The column that marks the same unit in different years.
    join : list
        Other tables whose columns are added to the data's, in order.
    map : {"cells", "points", "none"}
        How the report shows the sites. Points give away each site's place and answer.
    report : mapping
        The front matter: author, organization, date, number, logo and Word template.
    labels : mapping
        For each column, the name, unit, levels and statistics that reports show.
    accept : mapping
        Warnings that you have weighed, each with your reason. A key is a kind of warning, such as
        `blank`, or a few words from one warning's message.
    """

    title: str = "Survey estimates"
    description: str = ""
    parameters: dict[str, str | None] = {}
    data: str = Field(kw_only=True)
    read: Reading = Field(default_factory=Reading)
    id: Names = ()
    design: Design = Field(default_factory=Design)
    status: Status | None = None
    derive: dict[str, Derived] = {}
    asked: dict[str, Asked] = {}
    subpopulation: Conditions = {}
    covariates: Names = ()
    impute: Several[Impute] = ()
    adjust: Several[Step] = ()
    recipes: dict[str, Several[Step]] = {}
    variance: Annotated[Variance, BeforeValidator(as_variance)] = Default()
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    interval: Interval = "skewed"
    headline: Literal["mean", "total"] = "mean"
    threshold: float | None = None
    plan: Plan = Field(default_factory=Plan)
    other_years: Several[Source] = ()
    scores: Scores | None = None
    notebook: str | None = None
    benchmarks: Several[Benchmark] = ()
    waves: Waves | None = None
    publishable: Publishable = Field(default_factory=Publishable)
    revisits: Names = ()
    join: Several[Join] = ()
    map: Literal["cells", "points", "none"] = "cells"
    report: FrontMatter = Field(default_factory=FrontMatter)
    labels: dict[str, Labelling] = {}
    accept: Accept = {}

    def _check(self) -> None:
        super()._check()
        followed_up = any(isinstance(step, Followup) for step in self.adjust)
        if "plan" in self.model_fields_set and followed_up:
            raise InputError(
                "plan is for a survey without a follow-up, but this one has a followup step."
            )
        if not self.outcomes and self.model_fields_set & {"threshold", "plan"}:
            raise InputError("threshold and plan apply to the first outcome, and there is none.")
        if self.scores and self.scores.method:
            raise InputError(
                "scores: this key runs every method. For one method, make it a step under adjust."
            )

    @property
    def inference(self) -> Inference:
        """The confidence level, variance method and kind of interval."""
        return Inference(self.confidence, self.variance.for_design(self.design), self.interval)

    @property
    def items(self) -> list[str]:
        """The columns of answers: those estimated, imputed or listed under `status.items`."""
        ratios = [name for ratio in self.ratios for name in (ratio.numerator, ratio.denominator)]
        estimated = *self.outcomes, *self.categorical, *ratios, *self.quantiles, *self.distribution
        imputed = [name for imputation in self.impute for name in imputation.column]
        return [*estimated, *imputed, *(self.status.items if self.status else ())]

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_keys(cls, settings: Any) -> Any:
        """Drop the known keys that have no value, so that they take their defaults."""
        empty = {key for key in cls.model_fields if settings.get(key) is None}
        return {key: value for key, value in settings.items() if key not in empty}
