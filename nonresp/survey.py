"""The survey: rows, design and status, with any steps, and the estimates that follow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from nonresp.diagnostics.balance import balance
from nonresp.diagnostics.extents import extents
from nonresp.diagnostics.items import item_patterns, item_rates
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.representativeness import Representativeness, representativeness
from nonresp.diagnostics.screening import Screening, screen
from nonresp.diagnostics.weights import weight_summary
from nonresp.errors import InputError, quoted
from nonresp.estimation import requests
from nonresp.estimation.export import ReplicateWeights, replicate_weights
from nonresp.estimation.request import Inference, Interval, Request
from nonresp.estimation.requests import Estimands, check_statistic, differences, statistics
from nonresp.estimation.study import Study
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.methods import as_variance
from nonresp.files.join import Join
from nonresp.files.reading import Reading
from nonresp.files.tables import Table, as_frame, read_table
from nonresp.files.values import with_boxes
from nonresp.imputation.completed import completed_frame
from nonresp.imputation.options import Impute
from nonresp.informative.planning import Plan, plan_followup
from nonresp.informative.scale import Score
from nonresp.informative.sensitivity import Sensitivity, tilt_on_outcome
from nonresp.options import as_tuple
from nonresp.progress import working
from nonresp.sampling.conditions import check_conditions
from nonresp.sampling.design import Design
from nonresp.sampling.edits import Asked, Edits
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import Status
from nonresp.weighting.base import Step, Summary

Named = str | Sequence[str]
"""A column, or several."""
By = Named | None
Statistic = Literal["mean", "total"]
Numbers = float | Sequence[float]
Method = Variance | str | None


class Survey:
    """A sample, one row for each sampled unit, whether or not it responded.

    Parameters
    ----------
    frame : DataFrame
        The rows, as a pandas or polars DataFrame or an Arrow table. They are never modified.
    design : Design, optional
        How the sample was drawn. By default every unit has weight 1.
    status : Status, optional
        What became of each unit. By default every unit responded.

    Notes
    -----
    Until `adjust` is called, estimates are unadjusted: they treat the respondents as a random
    subsample. Every estimate returns a *table of estimates*, with the columns `outcome`,
    `statistic`, `domain`, `level`, `weighting`, `estimate`, `se`, `lower`, `upper`, `df` and `n`.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1, 1, 1, 0], "catch": [2, 4, 6, None]})
    >>> survey = nr.Survey(rows, nr.Design(population=100), nr.Status("answered", 1, 0))
    >>> survey.total("catch")[["estimate", "se"]].round(1)
       estimate     se
    0     400.0  113.7
    """

    @working("Checking the data")
    def __init__(
        self, frame: pd.DataFrame, design: Design | None = None, status: Status | None = None
    ) -> None:
        frame, design = as_frame(frame), Design() if design is None else design
        for given, kind in ((frame, pd.DataFrame), (design, Design), (status, Status)):
            if not isinstance(given, kind) and (given is not None or kind is pd.DataFrame):
                raise InputError(
                    f"Survey needs a {kind.__name__}, but got a {type(given).__name__}."
                )
        self.study = Study(frame.copy(deep=False), Sample.of(frame, design, status, Edits()))

    def __repr__(self) -> str:
        names = [type(step).__name__ for step in self.imputations + self.steps]
        steps = ", ".join(names) or "unadjusted"
        units, respondents = self.study.sample.count.sum(), self.study.sample.responding_count.sum()
        return f"<Survey: {units:,.0f} units, {respondents:,.0f} respondents; {steps}>"

    @property
    def design(self) -> Design:
        return self.study.as_received.design

    @property
    def status(self) -> Status | None:
        return self.study.as_received.status

    @property
    def imputations(self) -> tuple[Impute, ...]:
        return self.study.imputations

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.study.steps

    @working("Weighting")
    def adjust(self, *steps: Step) -> "Survey":
        """Weight the survey by its own steps and then by these, in order.

        Parameters
        ----------
        *steps : Step
            The steps to add, such as `nr.Classes(by="region")`.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.
        """
        adjusted = survey_of(self.study.with_steps((*self.steps, *steps)))
        adjusted.study.chain  # noqa: B018  Fit now, so that errors point at this call.
        return adjusted

    @working("Imputing")
    def impute(self, *imputations: Impute) -> "Survey":
        """Fill blanks by the survey's own imputations and then by these, in order.

        Imputation uses the base weights, so it comes before every step.

        Parameters
        ----------
        *imputations : Impute
            The imputations to add.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.
        """
        if self.steps:
            raise InputError("Imputation comes before weighting: call impute, and then adjust.")
        for imputation in imputations:
            if not isinstance(imputation, Impute):
                raise InputError(
                    f"{imputation!r} is not an imputation, such as nr.Impute('y', 'mean')."
                )
        return survey_of(self.study.with_steps((), imputations))

    def subpopulation(
        self, conditions: Mapping[str, Any] | None = None, /, **more: Any
    ) -> "Survey":
        """Restrict the estimates to the units that hold these codes.

        Call it as `subpopulation(weapon="Bow")`, or with a mapping. The units are a domain of the
        whole design, so the standard errors allow for their number being estimated.

        Parameters
        ----------
        conditions : mapping, optional
            For each column, the code or codes that a unit must hold.
        **more
            More conditions, as keywords.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.
        """
        added, edits = Asked.of({**(conditions or {}), **more}).when, self.study.as_received.edits
        if twice := added.keys() & edits.subpopulation.keys():
            raise InputError(f"The subpopulation already has a condition on {quoted(twice)}.")
        changed = self._edited(subpopulation=edits.subpopulation | added)
        # A column that is absent now may still come with a follow-up's file.
        if all(map(changed.study.sample.columns.has, added)):
            check_conditions(changed.study.sample.columns, added)
        return changed

    def asked(self, items: Mapping[str, Any] | None = None, /, **more: Any) -> "Survey":
        """Declare who was asked each of these items.

        Call it as `asked(harvest={"when": {"hunted": "Yes"}, "otherwise": 0})`. A unit that was not
        asked takes the value `otherwise`. Without `otherwise`, it is outside the item's population.
        The units that answered make up for the blanks of the others who were asked. A unit whose
        filter is blank counts as a nonrespondent to the item.

        Parameters
        ----------
        items : mapping, optional
            For each item, `when` it was asked, and optionally the value `otherwise`.
        **more
            More items, as keywords.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.
        """
        return self._edited(asked={**self.study.as_received.edits.asked, **(items or {}), **more})

    def derive(self, columns: Mapping[str, Any] | None = None, /, **more: Any) -> "Survey":
        """Add columns, each made by an expression, bins or groups. Blanks stay blank.

        Call it as `derive(deer="bucks + does")`, `derive(size={"bin": "area", "breaks": [4, 8]})`
        or `derive(zone={"group": "basin", "into": {"Coast": ["a", "b"]}})`. Each break, a number or
        a date, starts a bin, and `labels` may name the bins.

        Parameters
        ----------
        columns : mapping, optional
            For each new column, the rule that makes it.
        **more
            More columns, as keywords.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.
        """
        earlier = self.study.as_received.edits.derive
        return self._edited(derive={**earlier, **(columns or {}), **more})

    @working("Checking the data")
    def multiple(self, columns: Mapping[str, str] | None = None, /, **more: str) -> "Survey":
        """Read these columns as lists of ticked boxes, each box a 0/1 outcome.

        Call it as `multiple(gear=",")`, where a comma separates the boxes.

        Parameters
        ----------
        columns : mapping, optional
            For each column, the mark that separates its boxes.
        **more
            More columns, as keywords.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.
        """
        separators = Reading.of(multiple={**(columns or {}), **more}).multiple
        return self._edited(with_boxes(self.study.frame, separators))

    @working("Joining")
    def join(
        self, table: Table, id: Named, *, status: Status | None = None, **options: Any
    ) -> "Survey":
        """Add the columns of another table, matching its rows to the units by `id`.

        Parameters
        ----------
        table : DataFrame or path
            The other table, or its file.
        id : str or list of str
            The columns, in both tables, that identify a unit.
        status : Status, optional
            Replaces the survey's status, and may name a column that the join adds.
        **options
            Any of `found`, `sum`, `by`, `count`, `absent`, `rename`, `outside` and `read`, as under
            `join` in an analysis file.

        Returns
        -------
        Survey
            A new survey. This one is unchanged.

        Examples
        --------
        >>> import pandas as pd, nonresp as nr
        >>> licences = nr.Survey(pd.DataFrame({"id": [1, 2, 3]}), nr.Design(population=30))
        >>> forms = pd.DataFrame({"id": ["3", "1"], "days": [5, 3]})
        >>> survey = licences.join(forms, "id", found="back", status=nr.Status("back", 1, 0))
        >>> round(survey.total("days").estimate.item())
        120
        """
        join, title = Join.of("", id, **options), "the joined table"
        if isinstance(table, str | PathLike):
            table, title = read_table(Path(table), join.read), f"'{Path(table).name}'"
        elif "read" in options:
            raise InputError("read says how to read a file, but this table is read already.")
        if not isinstance(table := as_frame(table), pd.DataFrame):
            raise InputError(f"join needs a DataFrame or a file, but got a {type(table).__name__}.")
        if not isinstance(status, Status | None):
            raise InputError(f"join needs a Status, but got a {type(status).__name__}.")
        frame, match = join.onto(self.study.frame, table, title)
        return self._edited(frame, status, joins=(*self.study.as_received.edits.joins, match))

    @working("Checking the data")
    def _edited(
        self, frame: pd.DataFrame | None = None, status: Status | None = None, **changes: Any
    ) -> "Survey":
        frame = self.study.frame if frame is None else frame
        edits = Edits.of(**dict(self.study.as_received.edits) | changes)
        sample = Sample.of(frame, self.design, status or self.status, edits)
        return survey_of(replace(self.study, frame=frame, as_received=sample))

    @property
    @working("Imputing")
    def completed(self) -> pd.DataFrame:
        """The data with blanks filled, and `x_original` and `x_imputed` for each imputed `x`.

        `x_imputed` names the method, or is empty. Multiple imputations are stacked, by `draw`.
        """
        if not (completion := self.study.adjusted.completion):
            raise InputError("Nothing was imputed, so there are no completed data.")
        return completed_frame(self.study.frame, completion)

    @working("Describing the response")
    def item_rates(self, items: Named) -> pd.DataFrame:
        """Count the respondents who gave each item, and say how the others' blanks were handled.

        A rate is the number who gave the item over the number who were asked it.

        Parameters
        ----------
        items : str or list of str
            The columns that hold the answers.

        Returns
        -------
        DataFrame
            A row for each `item`, with the numbers `observed`, `deduced`, `imputed` and `blank`,
            the `rate` and the `weighted_rate`.
        """
        return item_rates(self.study.adjusted, as_tuple(items))

    @working("Describing the response")
    def item_patterns(self, items: Named) -> pd.DataFrame:
        """Count each combination of these items that respondents left blank.

        Parameters
        ----------
        items : str or list of str
            The columns that hold the answers.

        Returns
        -------
        DataFrame
            A row for each pattern, commonest first. It has True under each blank item, and the
            number of `respondents`.
        """
        return item_patterns(self.study.adjusted, as_tuple(items))

    @property
    @working("Weighting")
    def weights(self) -> "pd.Series[float]":
        """The final weight of one unit of each row: 0 for all but respondents."""
        study = self.study
        return pd.Series(study.on_frame(study.chain.weights), study.frame.index, name="weight")

    @property
    @working("Weighting")
    def adjustments(self) -> list[Summary]:
        """The `title`, `description` and `tables` (by name) of each adjustment made, in order."""
        return [fitted.summary() for fitted in self.study.chain.fitted_steps]

    def total(
        self,
        outcome: Named,
        by: By = None,
        *,
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
    ) -> pd.DataFrame:
        """Estimate each outcome's population total, or the count of each level of a text outcome.

        The total is Σ w y, after Horvitz and Thompson (1952).

        Parameters
        ----------
        outcome : str or list of str
            The columns to estimate.
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.
        interval : {"skewed", "symmetric"}
            Whether the intervals lean with the outcome's skew.

        Returns
        -------
        DataFrame
            The table of estimates, with a row for each outcome and domain.
        """
        inference = Inference.of(confidence, variance, interval)
        return self._table(by, inference, statistics, as_tuple(outcome), ["total"])

    def mean(
        self,
        outcome: Named,
        by: By = None,
        *,
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
    ) -> pd.DataFrame:
        """Estimate each outcome's population mean, or the share of each level of a text outcome.

        The mean is Σ w y / Σ w.

        Parameters
        ----------
        outcome : str or list of str
            The columns to estimate.
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.
        interval : {"skewed", "symmetric"}
            Whether the intervals lean with the outcome's skew.

        Returns
        -------
        DataFrame
            The table of estimates, with a row for each outcome and domain.
        """
        inference = Inference.of(confidence, variance, interval)
        return self._table(by, inference, statistics, as_tuple(outcome), ["mean"])

    def proportion(
        self, outcome: Named, by: By = None, *, variance: Method = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the proportion of each level of each outcome.

        The proportion is Σ w [y = level] / Σ w. At 0 and 1, the interval is that of Korn and
        Graubard (1998).

        Parameters
        ----------
        outcome : str or list of str
            The columns to estimate.
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The table of estimates, with rows named `outcome=level`.
        """
        by_level = partial(statistics, categorical=as_tuple(outcome))
        inference = Inference(confidence, as_variance(variance))
        return self._table(by, inference, by_level, as_tuple(outcome), ["mean"])

    def ratio(
        self,
        numerator: str,
        denominator: str,
        by: By = None,
        *,
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
    ) -> pd.DataFrame:
        """Estimate the ratio of two totals.

        The ratio is Σ w y / Σ w x, among the respondents who gave both y and x.

        Parameters
        ----------
        numerator : str
            The column y.
        denominator : str
            The column x.
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.
        interval : {"skewed", "symmetric"}
            Whether the intervals lean with the outcome's skew.

        Returns
        -------
        DataFrame
            The table of estimates, with rows named `numerator/denominator`.
        """
        inference = Inference.of(confidence, variance, interval)
        return self._table(by, inference, requests.ratio, [numerator, denominator])

    def quantile(
        self,
        outcome: str,
        q: Numbers = 0.5,
        by: By = None,
        *,
        variance: Method = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the least value that has a weighted share `q` at or below it.

        The interval inverts that of the distribution function (Woodruff, 1952).

        Parameters
        ----------
        outcome : str
            The numeric column to estimate.
        q : float or list of float
            The shares, each between 0 and 1. The default gives the median.
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The table of estimates, with a row for each share and domain.
        """
        inference = Inference(confidence, as_variance(variance))
        return self._table(by, inference, requests.quantiles, outcome, as_tuple(q))

    def distribution(
        self,
        outcome: str,
        at: Numbers,
        by: By = None,
        *,
        variance: Method = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the proportion at or below each value.

        The proportion is Σ w [y ≤ value] / Σ w.

        Parameters
        ----------
        outcome : str
            The numeric column to estimate.
        at : float or list of float
            The values at which to read the distribution function.
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            The table of estimates, with rows named `outcome<=value`.
        """
        inference = Inference(confidence, as_variance(variance))
        return self._table(by, inference, requests.distribution, outcome, as_tuple(at))

    def difference(
        self,
        outcome: Named,
        by: Named,
        *,
        statistic: Statistic = "mean",
        reference: object = None,
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
    ) -> pd.DataFrame:
        """Estimate the differences between domains, allowing for their covariance.

        Parameters
        ----------
        outcome : str or list of str
            The columns to estimate.
        by : str or list of str
            The columns whose crossing gives the domains to compare.
        statistic : {"mean", "total"}
            The statistic of the outcome.
        reference : optional
            A level with which to compare each of the others. By default all pairs are compared.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.
        interval : {"skewed", "symmetric"}
            Whether the intervals take their arms from the two domains' own, or are symmetric.

        Returns
        -------
        DataFrame
            The table of estimates, with levels named `b - a`.
        """
        check_statistic(statistic)

        def compared(*arguments: Any) -> Iterable[Request]:
            return differences(statistics(*arguments), reference)

        inference = Inference.of(confidence, variance, interval)
        return self._table(by, inference, compared, as_tuple(outcome), [statistic])

    @working("Estimating")
    def estimates(
        self,
        outcomes: Named,
        domains: Sequence[Named] | str = (),
        *,
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
        **more: Any,
    ) -> pd.DataFrame:
        """Estimate totals and means, overall and by domain, unadjusted beside adjusted.

        Parameters
        ----------
        outcomes : str or list of str
            The columns to estimate.
        domains : list, optional
            Each entry is a column, or a list of columns to cross.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.
        interval : {"skewed", "symmetric"}
            Whether the intervals lean with the outcome's skew.
        **more
            Any of `categorical`, `ratios`, `quantiles`, `distribution` and `differences`, which ask
            for more estimates, and `limits`, which bounds them, as they do in an analysis file.

        Returns
        -------
        DataFrame
            The table of estimates, with each unadjusted row just above its adjusted one.
        """
        estimands = Estimands.of(outcomes=outcomes, domains=domains, **more)
        return self.study.estimates(estimands, Inference.of(confidence, variance, interval))

    @working("Estimating")
    def compare(
        self,
        outcomes: Named,
        recipes: Mapping[str, Sequence[Step]],
        *,
        categorical: Named = (),
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
    ) -> pd.DataFrame:
        """Estimate totals and means under several lists of steps.

        Each recipe starts from the base weights, and this survey's imputations.

        Parameters
        ----------
        outcomes : str or list of str
            The columns to estimate.
        recipes : mapping
            For each name, a list of steps.
        categorical : str or list of str, optional
            Outcomes whose numbers are codes, to be taken level by level.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.
        interval : {"skewed", "symmetric"}
            Whether the intervals lean with the outcome's skew.

        Returns
        -------
        DataFrame
            The table of estimates, with each recipe's name under `weighting`.
        """
        if not isinstance(recipes, Mapping):
            raise InputError("recipes must map a name to each list of steps.")
        estimands = Estimands.of(outcomes=outcomes, categorical=categorical)
        return self.study.compare(estimands, recipes, Inference.of(confidence, variance, interval))

    @working("Estimating")
    def sensitivity(
        self,
        outcome: str,
        statistic: Statistic = "mean",
        *,
        confidence: float = 0.95,
        score: Score | None = None,
        interval: Interval = "skewed",
    ) -> Sensitivity:
        """Find how the estimate moves if responding depends on the outcome.

        The weights are tilted by exp(-γ y), as in Kim and Yu (2011), where y is the outcome's
        `score`.

        Parameters
        ----------
        outcome : str
            The numeric column to estimate.
        statistic : {"mean", "total"}
            The statistic of the outcome.
        confidence : float
            The confidence level of the intervals.
        score : {"value", "rank", "any"}, optional
            The scale on which the outcome bears on responding, as in `nr.Tilt`. The default is the
            score of the survey's own tilt, or else "value". For a skewed outcome, use "rank" or
            "any".
        interval : {"skewed", "symmetric"}
            Whether the intervals lean with the outcome's skew.

        Returns
        -------
        Sensitivity
            An object with the methods `curve`, `tipping_point`, `range` and `bounds`.
        """
        if score is None:
            tilt = tilt_on_outcome(self.study.adjusted, outcome)
            score = tilt.score if tilt else "value"
        return Sensitivity(self.study.adjusted, outcome, statistic, confidence, score, interval)

    @working("Estimating")
    def plan_followup(
        self,
        outcome: str,
        statistic: Statistic = "mean",
        *,
        confidence: float = 0.95,
        **plan: float | None,
    ) -> pd.DataFrame:
        """Find how many nonrespondents to follow up, and the margin of error that would result.

        The variance is that of double sampling (Hansen and Hurwitz, 1946).

        Parameters
        ----------
        outcome : str
            The numeric column to estimate.
        statistic : {"mean", "total"}
            The statistic of the outcome.
        confidence : float
            The confidence level of the intervals.
        **plan
            Give a target `margin`, or a `budget` with the `cost` of one follow-up. With neither, a
            range of sizes is shown. `response` is the share that is expected to answer.
            `first_cost`, the cost of one first contact, adds Hansen and Hurwitz's best subsample
            for a new survey.

        Returns
        -------
        DataFrame
            A row for each plan, with its size and margin of error.
        """
        return plan_followup(self.study, outcome, statistic, Plan.of(**plan), confidence)

    @working("Making replicate weights")
    def replicate_weights(self, variance: Method = None) -> ReplicateWeights:
        """Make the final weights of each jackknife or bootstrap replicate.

        A variance is Σ scale (replicate's estimate - estimate)².

        Parameters
        ----------
        variance : str, Jackknife or Bootstrap
            The kind of replicates.

        Returns
        -------
        ReplicateWeights
            The pair `weights`, a table of rows by replicates, and `scales`, one for each replicate.
            Its `df` holds the design's degrees of freedom. The weights do not reproduce an outcome
            that has blanks.
        """
        return replicate_weights(self.study, as_variance(variance))

    @working("Weighting")
    def weight_summary(self) -> pd.DataFrame:
        """Describe the spread of the weights and factors after each step.

        The design effect is m Σ w² / (Σ w)², over the m respondents (Kish, 1965).

        Returns
        -------
        DataFrame
            A row for each `step`, with the weights' `sum`, `min`, `median` and `max`, the extreme
            factors, the `design_effect` and the `effective_size`.
        """
        return weight_summary(self.study.chain)

    @working("Describing the response")
    def balance(self, covariates: Named) -> pd.DataFrame:
        """Compare the respondents with the eligible sample, before and after weighting.

        A gap is the respondents' weighted mean less the sample's, over the sample's standard
        deviation.

        Parameters
        ----------
        covariates : str or list of str
            Columns that are known for nonrespondents too.

        Returns
        -------
        DataFrame
            A row for each `covariate` and `level`, with its mean in the `sample`, `unadjusted` and
            `adjusted`, and the `unadjusted_gap` and `adjusted_gap`.
        """
        return balance(self.study.chain, as_tuple(covariates))

    @working("Describing the response")
    def r_indicator(self, covariates: Named) -> Representativeness:
        """Measure how evenly the sample responded across these covariates.

        The R-indicator is R = 1 - 2 S, where S is the standard deviation of the fitted chances of
        responding (Schouten, Cobben and Bethlehem, 2009).

        Parameters
        ----------
        covariates : str or list of str
            Columns that are known for nonrespondents too.

        Returns
        -------
        Representativeness
            The pair `r` and `partial`, the table of partial indicators. Sampling noise pulls `r`
            down, and the attribute `corrected` removes that bias (Shlomo, Skinner and Schouten,
            2012).
        """
        return representativeness(self.study.unadjusted.chain, as_tuple(covariates))

    @working("Describing the response")
    def response_rates(self, by: By = None, *, e: float | None = None) -> pd.DataFrame:
        """Compute AAPOR's response rates, unweighted and weighted.

        RR3 = I / (I + P + N + e U), as in AAPOR (2023), for I complete and P partial responses, N
        nonrespondents and U units of unknown eligibility. RR1 takes e = 1, and RR5 takes e = 0.

        Parameters
        ----------
        by : str or list of str, optional
            The columns whose crossing gives the groups. By default the rates are for the whole
            sample.
        e : float, optional
            The share of the units of unknown eligibility that are taken to be eligible. By default
            it is the eligible share of the group's known units.

        Returns
        -------
        DataFrame
            Two rows for each group, with the counts and the rates RR1, RR3 and RR5. RR2, RR4 and
            RR6 appear too if `Status` names partial responses.
        """
        sample, partial = self.study.sample, bool(self.status and self.status.partial)
        sample = sample.unweighted_full_sample or sample
        return response_rates(sample, sample.columns.groups(as_tuple(by)), e, partial)

    @working("Estimating")
    def extents(
        self, by: By = None, *, variance: Method = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """Estimate how much of the frame has each status.

        An extent is Σ d [status = code] over all the sampled units, for the base weights d.

        Parameters
        ----------
        by : str or list of str, optional
            The columns whose crossing gives the domains. By default the estimate is for the whole
            population.
        variance : str, Jackknife or Bootstrap, optional
            The variance method, or its name. By default the design decides, and most often it is
            linearization.
        confidence : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            A total and a proportion for each status and domain. The last rows are for all the
            eligible statuses together.
        """
        inference = Inference(confidence, as_variance(variance))
        return extents(self.study.as_received, [as_tuple(by)], inference)

    @working("Screening the covariates")
    def screen(
        self, covariates: Named, outcomes: Named = (), *, categorical: Named = ()
    ) -> Screening:
        """Test each covariate against responding and the outcomes, and recommend classes.

        Under a complex design, the test of response is that of Rao and Scott (1984). For an
        outcome, `p` is that of a design-based Wald test, on which the recommendation rests. `F` and
        `anova_p` are those of the analysis of variance, which ignores the design.

        Parameters
        ----------
        covariates : str or list of str
            Columns that are known for nonrespondents too.
        outcomes : str or list of str, optional
            The outcomes that the covariates should predict.
        categorical : str or list of str, optional
            Outcomes whose numbers are codes, to be taken level by level.

        Returns
        -------
        Screening
            An object with the tables `response`, `outcome` and `joint`, the `recommended` columns,
            and the `recommendation` in words.
        """
        names = list(dict.fromkeys(as_tuple(outcomes) + as_tuple(categorical)))
        return screen(self.study.unadjusted, as_tuple(covariates), names, as_tuple(categorical))

    @working("Estimating")
    def _table(self, by: By, inference: Inference, make_requests: Any, *about: Any) -> pd.DataFrame:
        """Tabulate the requests that `make_requests(estimator, *about, domains)` gives."""
        weighting = "adjusted" if self.study.is_adjusted else "unadjusted"
        estimator, crossings = self.study.adjusted, [as_tuple(by)]
        return estimator.table(
            lambda draw: make_requests(draw, *about, crossings), weighting, inference
        )


def survey_of(study: Study) -> Survey:
    survey = Survey.__new__(Survey)
    survey.study = study
    study.adjusted  # noqa: B018  Impute now, so that errors point at the call that made it.
    return survey
