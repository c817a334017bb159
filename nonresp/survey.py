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
from nonresp.estimation.estimates import Inference, Interval, Request
from nonresp.estimation.export import ReplicateWeights, replicate_weights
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
from nonresp.informative.sensitivity import Sensitivity, own_tilt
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
        Of pandas or polars, or an Arrow table. Never modified.
    design : Design, optional
        By default every unit has weight 1.
    status : Status, optional
        By default every unit responded.

    Notes
    -----
    Until `adjust` is called, estimates are unadjusted: they treat the respondents as a random
    subsample. Every estimate takes `by` (the columns whose crossing gives the domains), `variance`
    (a method, or its name) and `confidence`, and returns a table with the columns `outcome`,
    `statistic`, `domain`, `level`, `weighting`, `estimate`, `se`, `lower`, `upper`, `df` and `n`.
    The intervals of totals, means and ratios lean with the outcome's skew, as in Hall (1992),
    unless `interval` is "symmetric".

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
        """A new survey, weighted by this one's steps and then these, in order."""
        adjusted = survey_of(self.study.with_steps((*self.steps, *steps)))
        adjusted.study.chain  # noqa: B018  Fit now, so that errors point at this call.
        return adjusted

    @working("Imputing")
    def impute(self, *imputations: Impute) -> "Survey":
        """A new survey, with blanks filled by this one's imputations and then these, in order.

        Imputation uses the base weights, so it comes before every step.
        """
        if self.steps:
            raise InputError("Imputation comes before weighting: call impute, and then adjust.")
        for each in imputations:
            if not isinstance(each, Impute):
                raise InputError(f"{each!r} is not an imputation, such as nr.Impute('y', 'mean').")
        return survey_of(self.study.with_steps((), imputations))

    def subpopulation(
        self, conditions: Mapping[str, Any] | None = None, /, **more: Any
    ) -> "Survey":
        """A new survey whose estimates describe only the units that hold these codes.

        Call it as `subpopulation(weapon="Bow")`, or with a mapping. The units are a domain of the
        whole design, so the standard errors allow for their number being estimated.
        """
        wanted, own = Asked.of({**(conditions or {}), **more}).when, self.study.as_received.edits
        if twice := wanted.keys() & own.subpopulation.keys():
            raise InputError(f"The subpopulation already has a condition on {quoted(twice)}.")
        changed = self._edited(subpopulation=own.subpopulation | wanted)
        if all(map(changed.study.sample.columns.has, wanted)):  # or a follow-up's file may bring it
            check_conditions(changed.study.sample.columns, wanted)
        return changed

    def asked(self, items: Mapping[str, Any] | None = None, /, **more: Any) -> "Survey":
        """A new survey that knows who was asked each of these items.

        Call it as `asked(harvest={"when": {"hunted": "Yes"}, "otherwise": 0})`. Those not asked
        take `otherwise`, and without it are outside the item's population. Blanks among those
        asked are made up within those asked. A blank filter is item nonresponse.
        """
        return self._edited(asked={**self.study.as_received.edits.asked, **(items or {}), **more})

    def derive(self, columns: Mapping[str, Any] | None = None, /, **more: Any) -> "Survey":
        """A new survey with further columns, each an expression, bins or groups. Blanks stay blank.

        Call it as `derive(deer="bucks + does")`, `derive(size={"bin": "area", "breaks": [4, 8]})`
        or `derive(zone={"group": "basin", "into": {"Coast": ["a", "b"]}})`. Each break, a number
        or a date, starts a bin, and `labels` may name the bins.
        """
        earlier = self.study.as_received.edits.derive
        return self._edited(derive={**earlier, **(columns or {}), **more})

    @working("Checking the data")
    def multiple(self, columns: Mapping[str, str] | None = None, /, **more: str) -> "Survey":
        """A new survey that reads these columns as ticked boxes, each box a 0/1 outcome.

        Call it as `multiple(gear=",")`, with the mark that parts the boxes.
        """
        separators = Reading.of(multiple={**(columns or {}), **more}).multiple
        return self._edited(with_boxes(self.study.frame, separators))

    @working("Joining")
    def join(
        self, table: Table, id: Named, *, status: Status | None = None, **options: Any
    ) -> "Survey":
        """A new survey with the columns of another table, a DataFrame or a file, matched by `id`.

        `found`, `sum`, `by`, `count`, `absent`, `rename`, `outside` and `read` are as under `join`
        in an analysis file. `status` replaces the survey's own, and may name a new column.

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
        """For each item, how many respondents gave it, and how the others' blanks were handled.

        A rate is the number who gave the item over the number who were asked it.
        """
        return item_rates(self.study.adjusted, as_tuple(items))

    @working("Describing the response")
    def item_patterns(self, items: Named) -> pd.DataFrame:
        """Each combination of these items that respondents left blank, commonest first."""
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
        return [link.summary() for link in self.study.chain.fitted_steps]

    def total(
        self,
        outcome: Named,
        by: By = None,
        *,
        variance: Method = None,
        confidence: float = 0.95,
        interval: Interval = "skewed",
    ) -> pd.DataFrame:
        """The population total of each outcome; for a text outcome, the count of each level.

        Σ w y, after Horvitz and Thompson (1952).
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
        """The population mean of each outcome; for a text outcome, the proportion of each level.

        Σ w y / Σ w.
        """
        inference = Inference.of(confidence, variance, interval)
        return self._table(by, inference, statistics, as_tuple(outcome), ["mean"])

    def proportion(
        self, outcome: Named, by: By = None, *, variance: Method = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """The proportion of each level of each outcome, in rows named `outcome=level`.

        Σ w [y = level] / Σ w. At 0 and 1, the interval is that of Korn and Graubard (1998).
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
        """The ratio of two totals, in rows named `numerator/denominator`.

        Σ w y / Σ w x, among those who gave both.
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
        """The least value with a weighted share `q` at or below it, with Woodruff's interval.

        The interval inverts that of the distribution function (Woodruff, 1952).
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
        """The proportion at or below each value, in rows named `outcome<=value`.

        Σ w [y ≤ value] / Σ w.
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
    ) -> pd.DataFrame:
        """Differences between all pairs of domains, or from the level `reference`, as `b - a`.

        Each has the variance of the contrast, so it allows for the domains' covariance.
        """
        check_statistic(statistic)

        def compared(*arguments: Any) -> Iterable[Request]:
            return differences(statistics(*arguments), reference)

        inference = Inference(confidence, as_variance(variance))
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
        """Totals and means, overall and by each of `domains`, unadjusted beside adjusted.

        `categorical`, `ratios`, `quantiles`, `distribution` and `differences` ask for more, as
        they do in an analysis file.
        """
        wanted = Estimands.of(outcomes=outcomes, domains=domains, **more)
        return self.study.estimates(wanted, Inference.of(confidence, variance, interval))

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
        """Totals and means under several lists of steps, each named in the `weighting` column.

        Each recipe starts from the base weights, and this survey's imputations.
        """
        if not isinstance(recipes, Mapping):
            raise InputError("recipes must map a name to each list of steps.")
        wanted = Estimands.of(outcomes=outcomes, categorical=categorical)
        return self.study.compare(wanted, recipes, Inference.of(confidence, variance, interval))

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
        """How the estimate moves if responding depends on the outcome.

        The result has `curve(gammas)`, `tipping_point(threshold)` and `bounds(least, most)`.

        The weights are tilted by exp(-γ y), as in Kim and Yu (2011). Here y is the outcome's
        `score`, as in `nr.Tilt`: by default that of the survey's own tilt, or else its value. For a
        skewed outcome, use "rank" or "any".
        """
        if score is None:
            tilt = own_tilt(self.study.adjusted, outcome)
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
        """How many nonrespondents to follow up, and the margin of error that would give.

        Give a target `margin`, or a `budget` with the `cost` of one follow-up; with neither, a
        range of sizes is shown. `response` is the share expected to answer. With `first_cost`, that
        of one first contact, it adds Hansen and Hurwitz's best subsample for a new survey.

        The variance is that of double sampling (Hansen and Hurwitz, 1946).
        """
        return plan_followup(self.study, outcome, statistic, Plan.of(**plan), confidence)

    @working("Making replicate weights")
    def replicate_weights(self, variance: Method = None) -> ReplicateWeights:
        """The final `weights` of each jackknife or bootstrap replicate, and their `scales`.

        A variance is Σ scale (replicate's estimate - estimate)².
        """
        return replicate_weights(self.study, as_variance(variance))

    @working("Weighting")
    def weight_summary(self) -> pd.DataFrame:
        """The spread of weights and factors, and Kish's measures, after each step.

        The design effect is m Σ w² / (Σ w)², over the m respondents (Kish, 1965).
        """
        return weight_summary(self.study.chain)

    @working("Describing the response")
    def balance(self, covariates: Named) -> pd.DataFrame:
        """Each covariate in the eligible sample, and in respondents before and after weighting.

        A gap is the respondents' weighted mean less the sample's, over the sample's standard
        deviation.
        """
        return balance(self.study.chain, as_tuple(covariates))

    @working("Describing the response")
    def r_indicator(self, covariates: Named) -> Representativeness:
        """The R-indicator `r` of the response to these covariates, and its `partial` ones.

        R = 1 - 2 S, for the standard deviation S of the fitted chances of responding (Schouten,
        Cobben and Bethlehem, 2009). Sampling noise pulls `r` down; `corrected` is without it
        (Shlomo, Skinner and Schouten, 2012). The result unpacks as `r, partial`.
        """
        return representativeness(self.study.unadjusted.chain, as_tuple(covariates))

    @working("Describing the response")
    def response_rates(self, by: By = None, *, e: float | None = None) -> pd.DataFrame:
        """AAPOR's response rates, unweighted and weighted, overall or by group.

        `e` is the share of units of unknown eligibility taken to be eligible. By default it is the
        eligible share of the group's known units. RR2, RR4 and RR6 appear if `Status` names partial
        responses.

        RR3 = I / (I + P + N + e U), as in AAPOR (2023). RR1 takes e = 1, and RR5 e = 0.
        """
        sample, partial = self.study.sample, bool(self.status and self.status.partial)
        sample = sample.unweighted_full_sample or sample
        return response_rates(sample, sample.columns.groups(as_tuple(by)), e, partial)

    @working("Estimating")
    def extents(
        self, by: By = None, *, variance: Method = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """How much of the frame has each status, as a total and as a proportion.

        Σ d [status = code], over all the sampled units. Last come the eligible ones together.
        """
        inference = Inference(confidence, as_variance(variance))
        return extents(self.study.as_received, [as_tuple(by)], inference)

    @working("Screening the covariates")
    def screen(
        self, covariates: Named, outcomes: Named = (), *, categorical: Named = ()
    ) -> Screening:
        """Test each covariate against responding and the outcomes, and recommend classes.

        The result has the tables `response`, `outcome` and `joint`, the `recommended` columns, and
        the `recommendation` in words.

        Under a complex design, the test of response is that of Rao and Scott (1984). For an
        outcome, `p` is that of a design-based Wald test, on which the recommendation rests; `F` and
        `anova_p` are those of the analysis of variance, which ignores the design.
        """
        names = list(dict.fromkeys(as_tuple(outcomes) + as_tuple(categorical)))
        return screen(self.study.unadjusted, as_tuple(covariates), names, as_tuple(categorical))

    @working("Estimating")
    def _table(self, by: By, inference: Inference, ask: Any, *about: Any) -> pd.DataFrame:
        """`ask` takes an estimator, then `about`, then the domains."""
        weighting = "adjusted" if self.study.is_adjusted else "unadjusted"
        estimator, crossings = self.study.adjusted, [as_tuple(by)]
        return estimator.table(lambda own: ask(own, *about, crossings), weighting, inference)


def survey_of(study: Study) -> Survey:
    survey = Survey.__new__(Survey)
    survey.study = study
    study.adjusted  # noqa: B018  Impute now, so that errors point at the call that made it.
    return survey
