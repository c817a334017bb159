"""The first page: the estimate, what it assumes, and the findings and warnings."""

import html
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from nonresp.analysis.acceptance import reason_for
from nonresp.analysis.labels import Labels
from nonresp.analysis.loading import LoadedAnalysis
from nonresp.digits import level, number, percent, row_rounding
from nonresp.errors import Note, condensed, listing
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.variance.response import Response
from nonresp.informative.scores.schemes import USES
from nonresp.informative.scores.step import Scores
from nonresp.informative.tilt import Tilting
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import (
    Markdown,
    bullets,
    callout,
    escape,
    figure,
    join,
    plain,
    prose,
)
from nonresp.reporting.publishing import CAUTION, SUPPRESS
from nonresp.reporting.responding import shows_response
from nonresp.reporting.section import Context, Finding
from nonresp.reporting.verdict import verdict

MOST_OUTCOMES = 4
"""The most estimates that the first page states."""
ROOM_FOR_A_FIGURE = 2100
"""The most characters that share the first page with its figure."""
_TIER_WARNINGS = {
    CAUTION: " **Use it with caution.**",
    SUPPRESS: " **It is too imprecise to publish.**",
}


def first_page(context: Context, findings: Sequence[Finding], warnings: Sequence[str]) -> Markdown:
    """Return the first page, with a figure of the first estimate if there is room for one."""
    options, headlines = context.options, context.headlines
    finding_list = "\n".join(f"- **{topic}.** {escape(text)}" for topic, text in findings)
    first, *others = [*_opening_paragraphs(context, headlines)] or [""]
    blocks: list[str] = [
        prose(first),
        callout("note", "Verdict", plain(verdict(context))),
        prose(*others),
        escape(options.description),
        finding_list,
        before_quoting(warnings, context.labels),
    ]
    if len(headlines) and len(html.unescape(join(blocks))) <= ROOM_FOR_A_FIGURE:
        blocks.insert(3, _adjustment_figure(headlines.head(2), options.confidence))
    return join(blocks)


def before_quoting(warnings: Sequence[str], labels: Labels) -> Markdown:
    """Return a box that lists the warnings, or nothing if there are none."""
    warning_list = bullets(map(labels.message, warnings))
    return callout("warning", "Read before you quote a figure", warning_list)


def accepted_warnings(
    warnings: Sequence[Note], accept: Mapping[str, str], labels: Labels
) -> Markdown:
    """Return a box that lists the accepted warnings with their reasons, or nothing without any."""
    by_reason: dict[str, list[Note]] = {}
    for note in warnings:
        if reason := reason_for(note, accept):
            by_reason.setdefault(reason, []).append(note)
    items = [
        f"{labels.message(note)} The analyst's reason for accepting it: {reason}"
        for reason, notes in by_reason.items()
        for note in condensed(notes)
    ]
    return callout("note", "Accepted warnings", bullets(items))


def _opening_paragraphs(context: Context, headlines: pd.DataFrame) -> Iterator[str]:
    """Yield a paragraph for each of the first estimates. The first also states the assumption."""
    options = context.options
    if context.estimates.empty and not shows_response(context.study.sample):
        yield "The analysis names no outcome."
    elif context.estimates.empty:
        rate = percent(context.analysis.survey.response_rates().RR1.iloc[0])
        yield f"The response rate is **{rate}** (RR1). The analysis names no outcome."
    pairs = [rows for _, rows in headlines.groupby(["raw_outcome", "statistic"], sort=False)]
    for position, rows in enumerate(pairs[:MOST_OUTCOMES]):
        among = escape(population(context, rows.raw_outcome.iloc[0]))
        text = _estimate_sentence(rows.iloc[0], rows.iloc[1], among, options.confidence)
        text += _TIER_WARNINGS.get(rows.tier.iloc[1], "")
        if position == 0:
            text += f" {escape(assumption(context.analysis, 'The estimate'))}"
        yield text


def _adjustment_figure(rows: pd.DataFrame, confidence: float) -> str:
    """Return a figure of one estimate before and after adjustment.

    There is no figure if either interval is missing, or if the change rounds to 0.
    """
    subject, (before, after) = tables.subject(rows), rows.estimate
    decimals = row_rounding(rows.iloc[1])
    if rows.lower.isna().any() or not round(after - before, decimals):
        return ""
    verb, size = "raises" if after > before else "lowers", number(abs(after - before), decimals)
    caption = f"Adjustment {verb} the estimate by {size}. {tables.bars(confidence)}"
    drawing = figures.intervals(["Unadjusted", "Adjusted"], {subject: rows}, subject)
    return figure(drawing, "answer", caption, "Two points with intervals")


def _estimate_sentence(
    before: "pd.Series[float]", after: "pd.Series[float]", among: str, confidence: float
) -> str:
    """Return the sentence that gives an adjusted estimate, and compares the unadjusted one."""
    name = f"{after['statistic']} of {escape(after['outcome'])} {among}".strip()
    if np.isnan(after["estimate"]):
        return f"The {name} {'cannot be estimated' if after['n'] == 0 else 'is not given'}."
    decimals = row_rounding(after)
    limits = tables.interval(after, decimals)
    precision = f"{level(confidence)} interval {limits}" if limits else "no interval can be given"
    estimate = f"{number(after['estimate'], decimals)} {escape(after['unit'])}".strip()
    statement = f"The estimated {name} is **{estimate}** ({precision})"
    if np.isnan(before["estimate"]):
        return f"{statement}."
    change = after["estimate"] - before["estimate"]
    unadjusted = number(before["estimate"], decimals)
    if abs(change) <= 1e-9 * abs(before["estimate"]):
        movement = "the same as the unadjusted estimate"
    else:
        relative = abs(change / before["estimate"]) if before["estimate"] else np.inf
        size = "" if relative > 1 else "under 0.1% " if relative < 0.001 else f"{relative:.1%} "
        movement = f"{size}{'above' if change > 0 else 'below'} the unadjusted {unadjusted}"
    return f"{statement}, which is {movement}."


def population(context: Context, outcome: str) -> str:
    """Return "where ..." if an outcome describes only part of the population, or else ""."""
    sample = context.study.adjusted.sample
    # An outcome may be a ratio, a level or a cut-off, such as "a/b", "a=1" or "a<=4".
    possible_columns = [outcome, *re.split("<=|=|/", outcome)]
    skip_patterns = (
        sample.edits.pattern(sample.columns, name)
        for name in sample.narrowing_outcomes(list(filter(sample.columns.has, possible_columns)))
    )
    conditions = [sample.edits.subpopulation]
    conditions += [pattern.when for pattern in skip_patterns if pattern]
    text = listing(dict.fromkeys(map(context.labels.conditions, filter(None, conditions))))
    return f"where {text}" if text else ""


def assumption(analysis: LoadedAnalysis, subject: str) -> str:
    """Return the sentence that says what the adjusted estimates assume.

    `subject` opens the sentence, and is singular, as in "The estimate".
    """
    estimator = analysis.study.adjusted
    imputed = analysis.labels.names(estimator.sample.imputed_rows)
    clauses = []
    if analysis.study.sample.adjusted_elsewhere:
        clauses.append("that the weights, which were made elsewhere, make up for nonresponse")
    elif Response.of(estimator.chain).incomplete.any() or estimator.has_gaps:
        clauses.append(_about_nonrespondents(estimator, analysis.labels))
    if imputed:
        clauses.append(f"that the imputed values of {imputed} are right on average")
    if clauses:
        return f"{subject} assumes {', and '.join(clauses)}."
    return (
        f"{subject} needs no assumption about nonresponse, since every eligible unit in the data"
        " responded."
    )


def _is_informative(step: Scores) -> bool:
    """Return whether the step's method lets responding depend on the outcome itself."""
    scores = USES.get(step.method or "", ())
    return any("NMAR" in score or "conditional" in score for score in scores)


def _about_nonrespondents(estimator: Estimator, labels: Labels) -> str:
    """Return a clause, starting with "that", on what the steps assume of nonrespondents."""
    chain = estimator.chain
    if any(isinstance(step, Scores) and _is_informative(step) for step in estimator.steps):
        return "that responding depends on the outcome as a follow-up's models say it does"
    covariates = dict.fromkeys(
        name for fitted in chain.fitted_steps for name in fitted.adjustment.covariates
    )
    alike = f" with the same {labels.names(covariates)}" if covariates else ""
    for fitted in chain.fitted_steps:
        if isinstance(fitted.adjustment, Tilting):
            step = fitted.adjustment.step
            phrase = labels.within(fitted.adjustment.phrase, [step.outcome])
            among = f", among units{alike}," if alike else ""
            if step.odds.se and step.drift == 1:
                phrase += ", and that this odds ratio has not changed since the earlier survey"
            phrase += f" (the interval allows for {fitted.adjustment.allowance})"
            return f"that{among} the odds of responding {phrase}"
    if chain.sample.subsample:
        return f"that those who answered the follow-up are like the other nonrespondents{alike}"
    if not covariates:
        return "that nonrespondents are like respondents (missing completely at random)"
    return f"that nonrespondents are like respondents{alike} (missing at random)"
