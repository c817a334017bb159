"""The report's sections on how wrong the answer could be, and on the follow-up."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nonresp.analysis.labels import Labels
from nonresp.digits import (
    contrast,
    level,
    number,
    odds_step,
    p_value,
    places,
    rounding,
    row_rounding,
    units,
)
from nonresp.errors import InputError, collected_warnings, listing
from nonresp.informative.comparison import FollowupComparison, compare_followups
from nonresp.informative.sensitivity import Sensitivity, at_half_and_twice, for_report
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import Formats, Markdown, escape, join, plain, table
from nonresp.reporting.section import Context, Section
from nonresp.reporting.verdict import complete_followup
from nonresp.sampling.status import PURSUED_ELIGIBLE, RESPONDENTS, Disposition
from nonresp.survey import Survey

Limits = tuple[float, float] | None
"""The least and the greatest value that an outcome can take, if they are known."""


def comparison_tables(
    comparison: FollowupComparison, outcome: str, label: str, confidence: float
) -> Markdown:
    """Return a table that compares first answers with follow-up answers, and its tests.

    Parameters
    ----------
    comparison : FollowupComparison
        The result of `compare_followups`.
    outcome : str
        The outcome's name, as it should read in the caption.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    confidence : float
        The confidence level of the intervals, such as 0.95.

    Returns
    -------
    Markdown
        The table, then any chi-square tests, and any odds ratio pooled over the surveys.
    """
    rows = comparison.surveys
    decimals = places(rows.se.max(), rows.first_mean.abs().max())
    step = 1.0 if "chi_square" in rows else odds_step(np.log(rows.upper / rows.lower).max())
    limits = [
        f"{low:.3g} to {high:.3g}" if np.isfinite(low) else ""
        for low, high in zip(rows.lower**step, rows.upper**step, strict=True)
    ]
    columns = {
        "Survey": rows.survey,
        "First answers": (rows.first_mean, decimals),
        "Follow-up": (rows.followup_mean, decimals),
        "Difference": (rows.difference, decimals),
        "SE": (rows.se, decimals),
        "p": (rows.p, p_value),
        "Odds ratio": (rows.odds_ratio**step, 3),
        f"{level(confidence)} interval": (limits, str),
    }
    ratio = f"the odds ratio of responding for each {units(step)} of {outcome}"
    blocks = [table(columns, label, f"Mean {outcome} in the two phases, and {ratio}.")]
    if "chi_square" in rows:
        tests = listing(f"{value:,.2f}" for value in rows.chi_square)
        text = f"On the unweighted counts, chi-square with continuity correction is {tests}."
        blocks.append(plain(text))
    if (pooled := comparison.pooled) is not None:
        verdict = "do not clearly differ"
        if pooled.equal_odds_p < 0.05:
            verdict = "differ, so one may not hold for another survey"
        text = (
            f"Across the surveys, the Mantel-Haenszel odds ratio is {pooled.odds_ratio:.2f}"
            f" (chi-square {pooled.chi_square:,.2f}). Their odds ratios {verdict} (Breslow-Day,"
            f" p = {pooled.equal_odds_p:.2f})."
        )
        blocks.append(plain(text))
    return join(blocks)


def followups(section: Section, context: Context) -> None:
    """Write how follow-up answers differ from first answers, in this survey and its sources."""
    options, sources = context.options, context.analysis.sources
    surveys: dict[str, Survey] = {}
    distinct = {
        (source.path.resolve(), str(source.options.parameters)): source for source in sources
    }
    for source in distinct.values():
        name = ", ".join([source.path.stem, *filter(None, source.options.parameters.values())])
        surveys[f"{name} ({len(surveys) + 1})" if name in surveys else name] = source.adjusted
    if context.study.adjusted.sample.subsample:
        surveys["This survey"] = context.adjusted
    numeric = [name for name in options.outcomes if name in set(context.estimates.outcome)]
    for position, outcome in enumerate(numeric[: tables.MOST_EXAMINED] if surveys else [], 1):
        name = context.labels.name(outcome)
        try:
            comparison = compare_followups(surveys, outcome, options.confidence)
            label = f"followup-{position}"
            section.add(comparison_tables(comparison, name, label, options.confidence))
        except InputError as error:
            reason = context.labels.message(str(error))
            section.say(f"No comparison of {name} can be made. {reason}")


def curve(
    sensitivity: Sensitivity,
    label: str,
    threshold: float | None = None,
    limits: Limits = None,
    note: str = "",
) -> Markdown:
    """Return a figure of the estimate against the odds ratio of responding, with its explanation.

    Parameters
    ----------
    sensitivity : Sensitivity
        The result of `Survey.sensitivity`.
    label : str
        A name that is unique in the document. Cite the figure as `@fig-<label>`.
    threshold : float, optional
        A value at which a decision would change. The text gives the odds ratio at which the
        estimate crosses it.
    limits : pair of float, optional
        The least and greatest possible values of the outcome, for the worst case. A 0/1 outcome
        needs none.
    note : str
        Text to add to the caption.

    Returns
    -------
    Markdown
        The explanation, any tipping point and worst case, and the figure.
    """
    section = Section()
    _add_curve(section, LabelledSensitivity(sensitivity, Labels()), label, threshold, limits, note)
    return join(section.shown)


class LabelledSensitivity(NamedTuple):
    """A sensitivity analysis, with the labels that describe its outcome."""

    sensitivity: Sensitivity
    labels: Labels

    @property
    def name(self) -> str:
        return self.labels.name(self.sensitivity.outcome)

    @property
    def subject(self) -> str:
        return f"{self.sensitivity.statistic} of {self.name}"

    def number(self, value: float) -> str:
        """Return a value as text, rounded as the survey's own estimate is."""
        reported = self.sensitivity.reported
        return number(value, row_rounding(reported))

    @property
    def compared(self) -> str:
        """The words that follow "odds ratio" to say what it compares, if the score is bounded."""
        score = self.sensitivity.score
        return "" if score == "value" else f" for {contrast(self.name, score)}"

    @property
    def meaning(self) -> str:
        """A clause that says which units the odds ratio is for, such as "y is above 0"."""
        sensitivity, name = self.sensitivity, self.name
        if sensitivity.score == "any":
            return f"{name} is above 0 rather than 0, by however much"
        if sensitivity.score == "rank":
            return f"{name} is at its upper quartile rather than its lower"
        if not sensitivity.is_binary:
            size = f"{sensitivity.unit:.3g} {self.labels.unit(sensitivity.outcome)}".strip()
            return f"{name} is one standard deviation ({size}) higher"
        columns = sensitivity.estimator.sample.columns
        column, answer = columns.split(sensitivity.outcome)
        if answer is not None:
            return self.labels.conditions({column: (answer,)})
        # The data may spell the outcome's 1 and 0 otherwise, such as Yes and No.
        groups, values = columns.groups([column]), columns.parsed(column)
        yes, no = (groups.names[groups.codes[np.argmax(values == bit)]] for bit in (1, 0))
        others = self.labels.level(column, no)
        return f"{self.labels.conditions({column: (yes,)})} rather than {others}"


def _add_curve(
    section: Section,
    labelled: LabelledSensitivity,
    label: str,
    threshold: float | None,
    limits: Limits,
    note: str,
) -> None:
    sensitivity, subject, compared = labelled.sensitivity, labelled.subject, labelled.compared
    points = sensitivity.curve()
    decimals = rounding(points.se.median(), points.estimate.abs().max())
    ratios = np.exp(points.gamma.to_numpy() * sensitivity.unit)
    first, last = (number(value, decimals) for value in points.estimate.iloc[[0, -1]])
    caption = (
        f"The {subject} would be {first} at an odds ratio of {ratios[0]:.2g}{compared}, and {last}"
        f" at {ratios[-1]:.2g}. The band is the {level(sensitivity.confidence)} interval, with the"
        f" odds ratio taken as known. {note}"
    )
    assumed = float(np.exp(sensitivity.gamma * sensitivity.unit))
    sentences = [
        "The odds ratio is the factor by which the odds of responding change when"
        f" {labelled.meaning}. The estimate assumes an odds ratio of {assumed:.3g}."
    ]
    if threshold is not None:
        sentences.append(_tipping_sentences(labelled, threshold))
    axis = tables.with_unit(tables.capitalized(subject), labelled.labels.unit(sensitivity.outcome))
    draw = partial(figures.sensitivity, ratios, points, assumed, threshold, axis, compared)
    section.say(*sentences, *_worst_case(labelled, limits))
    section.figure(draw, label, caption, "Curve with a band")


def _worst_case(labelled: LabelledSensitivity, limits: Limits) -> Iterator[str]:
    """Yield the sentence on the estimate's bounds, if the outcome has known limits."""
    sensitivity = labelled.sensitivity
    if limits or sensitivity.is_binary:
        low, high = map(labelled.number, sensitivity.bounds(*limits or ()))
        yield (
            f"With no assumption at all about those who gave no answer, the {labelled.subject}"
            f" lies between {low} and {high}, sampling error aside."
        )


def _tipping_sentences(labelled: LabelledSensitivity, threshold: float) -> str:
    """Return sentences on the odds ratios at which the estimate and interval meet a threshold."""
    sensitivity, compared = labelled.sensitivity, labelled.compared
    reported = sensitivity.reported
    side, limit = ("above", "lower") if reported.estimate > threshold else ("below", "upper")
    if reported.estimate == threshold:
        return f"The estimate equals the threshold of {threshold:,.10g}."
    text = f"The estimate is {side} the threshold of {threshold:,.10g}."
    gamma = sensitivity.tipping_point(threshold)
    if np.isnan(gamma):
        return f"{text} It stays there at every odds ratio that was tried."
    ratio = np.exp(gamma * sensitivity.unit)
    text += f" That conclusion tips at an odds ratio of {ratio:.3g}{compared} (γ = {gamma:.3g})."
    if reported.lower <= threshold <= reported.upper:
        return f"{text} The interval already includes the threshold."
    if np.isfinite(touching := sensitivity.tipping_point(threshold, limit)):
        ratio = np.exp(touching * sensitivity.unit)
        text += f" The interval reaches the threshold at an odds ratio of {ratio:.3g}."
    return text


def _half_and_twice(labelled: LabelledSensitivity) -> str:
    """Return sentences that give the estimate at twice and at half the assumed odds ratio."""
    sensitivity = labelled.sensitivity
    at_half, at_twice = map(labelled.number, at_half_and_twice(sensitivity))
    to_followup = " to the follow-up" if sensitivity.estimator.sample.subsample else ""
    if sensitivity.gamma:
        return (
            f"The estimate assumes that the odds of responding{to_followup} differ where"
            f" {labelled.meaning}. If that odds ratio is twice what is assumed, the"
            f" {sensitivity.statistic} is {at_twice}. If it is half, the {sensitivity.statistic} is"
            f" {at_half}."
        )
    return (
        f"If the odds of responding{to_followup} are twice as high where {labelled.meaning}, the"
        f" {sensitivity.statistic} is {at_twice}. If they are half as high, it is {at_half}."
    )


def planning(
    plans: pd.DataFrame, sensitivity: Sensitivity, label: str, labels: Labels | None = None
) -> Markdown:
    """Return a table of the margins of error that follow-ups would give, against the present one.

    Parameters
    ----------
    plans : DataFrame
        The result of `Survey.plan_followup`.
    sensitivity : Sensitivity
        The result of `Survey.sensitivity`, for the plans' outcome and statistic.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    labels : Labels, optional
        The analysis's labels. Without them, the outcome goes by its column's name.

    Returns
    -------
    Markdown
        A paragraph on the present margin, and the table.
    """
    labelled = LabelledSensitivity(sensitivity, labels or Labels())
    # A plan's margin is t standard errors, so the present margin must be symmetric too.
    with collected_warnings():  # The original analysis has already given these warnings.
        sensitivity = replace(sensitivity, interval="symmetric")
    points = sensitivity.curve(list(sensitivity.gamma + np.log([0.5, 1, 2]) / sensitivity.unit))
    reported = sensitivity.reported
    present_margin = (reported.upper - reported.lower) / 2
    widened_margin = max((points.upper.max() - points.lower.min()) / 2, present_margin)
    decimals = rounding(present_margin / 2, reported.estimate)
    rows = plans.rename(columns=tables.heading_of)
    rows["Narrower by"] = [
        f"{1 - margin / widened_margin:.0%}" if margin < widened_margin else "no gain"
        for margin in plans.margin
    ]
    text = (
        f"If the assumption holds, the margin of error of the {labelled.subject}, taken as"
        f" symmetric, is {number(present_margin, decimals)}. If the odds ratio{labelled.compared}"
        " could be anything from half to twice what is assumed, the margin is"
        f" {number(widened_margin, decimals)}. A follow-up of nonrespondents would give the margins"
        " below instead, if their answers vary as much as the respondents' do."
    )
    caption = "What a simple random follow-up would give."
    formats: Formats = {"Margin": decimals, "Narrower by": str}
    return join([plain(text), table(rows, label, caption, formats)])


def how_wrong(section: Section, context: Context) -> None:
    """Write the sensitivity analysis of the first numeric outcomes, and of any with `limits`."""
    adjusted, options = context.adjusted, context.options
    overall = tables.overall_adjusted(context.estimates)
    numeric = list(overall.outcome[overall.statistic == "total"])
    required = list(options.limits)
    if options.model_fields_set & {"threshold", "plan"}:
        required.append(options.outcomes[0])
    for name in required:
        if name not in numeric:
            raise InputError(
                f"threshold, plan and limits are for numeric outcomes, but '{name}' is categorical."
                f" List one level as an outcome, as in '{name}=LEVEL'."
            )
    if not numeric or (adjusted.study.sample.adjusted_elsewhere and not required):
        return
    sample = adjusted.study.adjusted.sample
    if sample.subsample and sample.has(Disposition.NONRESPONDENT):
        section.say("The odds ratios below apply only to those whom the follow-up missed.")
    shown = tables.overall_adjusted(context.shown)
    withheld = set(shown.raw_outcome[shown.estimate.isna() & (shown.n > 0)])
    candidates = dict.fromkeys([*numeric[: tables.MOST_EXAMINED], *options.limits])
    examined = [name for name in candidates if name not in withheld]
    for position, outcome in enumerate(examined, 1):
        if len(examined) > 1:
            section.add(f"#### {escape(tables.capitalized(context.labels.name(outcome)))}")
        try:
            _examine_outcome(section, context, overall[overall.outcome == outcome], position)
        except InputError as error:
            if outcome in required:
                raise
            section.say(
                f"No more can be said about this outcome. {context.labels.message(str(error))}"
            )


def _examine_outcome(section: Section, context: Context, rows: pd.DataFrame, position: int) -> None:
    """Write one outcome's sensitivity analysis. Only the first gets a curve and a plan.

    `rows` holds the outcome's adjusted estimates for the whole population, the total first.
    """
    adjusted, options, outcome = context.adjusted, context.options, rows.outcome.iloc[0]
    limits, confidence, labels = options.limits.get(outcome), options.confidence, context.labels
    sensitivity_of = partial(
        adjusted.sensitivity, outcome, confidence=confidence, interval=options.interval
    )
    sample = adjusted.study.adjusted.answers(outcome, imputed=True).chain.sample
    imputed = sample.columns.split(outcome)[0] in sample.imputed_rows
    sample.require_base_weights("A sensitivity analysis")
    if not sample.rows(PURSUED_ELIGIBLE - RESPONDENTS | {Disposition.UNKNOWN}).any():
        if sample.has(Disposition.NOT_FOLLOWED_UP):
            section.say(
                f"{complete_followup(sample)} If the follow-up was drawn at random, no link between"
                " responding and the outcome can bias the weights."
            )
        elif not imputed:
            section.say("Every unit that was asked, and is in the data, gave an answer.")
        if imputed:
            section.say(
                "The doubt is in the imputed values. Those are right on average only if the units"
                " that skipped the item are like their donors."
            )
            section.say(
                *_worst_case(LabelledSensitivity(sensitivity_of(options.headline), labels), limits)
            )
        return
    if imputed:
        section.say(
            "Imputed values are held fixed along the curve, so the odds ratio applies only to those"
            " who gave no answer at all. The worst case counts imputed values as unknown."
        )
    threshold = options.threshold if outcome in options.outcomes[:1] else None
    statistic = _chosen_statistic(threshold, rows, "estimate", context)
    by_default = sensitivity_of(statistic)
    sensitivity = for_report(by_default)
    if sensitivity.score != by_default.score:
        section.say(
            f"Since {labels.name(outcome)} has a long tail, an odds ratio per unit would give the"
            " nonrespondents' weight to a few extreme values. The odds ratio here is therefore"
            f" for {contrast(labels.name(outcome), sensitivity.score)} (the score"
            f" '{sensitivity.score}'). It does not show what would follow if the most extreme"
            " values were mostly among those who gave no answer."
        )
    labelled = LabelledSensitivity(sensitivity, labels)
    section.say(_half_and_twice(labelled))
    if position > 1:
        section.say(*_worst_case(labelled, limits))
        return
    _add_curve(section, labelled, f"sensitivity-{position}", threshold, limits, note="")
    if not sample.subsample:
        if options.plan.margin:
            statistic = _chosen_statistic(options.plan.margin, rows, "se", context)
        plan = options.plan.model_dump()
        plans = adjusted.plan_followup(outcome, statistic, confidence=confidence, **plan)
        section.add(planning(plans, for_report(sensitivity_of(statistic)), "plan", labels))


def _chosen_statistic(
    figure: float | None, rows: pd.DataFrame, column: str, context: Context
) -> Literal["mean", "total"]:
    """Return the statistic to which a threshold or a margin, `figure`, refers.

    An outcome with only one statistic has that one. Otherwise it is the headline statistic, unless
    there is a `figure` and the analysis sets no headline. Then it is whichever of the total and the
    mean is nearer to `figure` in this `column` of `rows`.
    """
    options = context.options
    allowed = context.labels.statistics(rows.outcome.iloc[0])
    if len(allowed) == 1:
        return allowed[0]
    if figure is None or "headline" in options.model_fields_set:
        return options.headline
    total, mean = np.abs(rows[column].iloc[:2])
    # The geometric mean of the two is halfway between them on a log scale.
    return "total" if figure**2 > total * mean else "mean"
