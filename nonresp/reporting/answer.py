"""The first page: the estimate, what it assumes, and the findings and warnings."""

import html
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nonresp.analysis.labels import Labels
from nonresp.analysis.loading import LoadedAnalysis
from nonresp.digits import level, number, percent, row_rounding
from nonresp.errors import listing
from nonresp.estimation.variance.response import Response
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
from nonresp.reporting.section import Context, Finding
from nonresp.reporting.verdict import verdict
from nonresp.weighting.chain import Chain

MOST_OUTCOMES = 4
ROOM_FOR_A_FIGURE = 2100
"""The most characters that share the first page with its figure."""
_TIERS = {CAUTION: " **Use it with caution.**", SUPPRESS: " **It is too imprecise to publish.**"}


def first_page(context: Context, findings: Sequence[Finding], warnings: Sequence[str]) -> Markdown:
    options, overall = context.options, context.headlines
    points = "\n".join(f"- **{topic}.** {escape(words)}" for topic, words in findings)
    first, *others = [*_opening(context, overall)] or [""]
    weighed = callout("note", "Verdict", plain(verdict(context)))
    blocks: list[str] = [prose(first), weighed, prose(*others), escape(options.description), points]
    blocks.append(before_quoting(warnings, context.labels))
    if len(overall) and len(html.unescape(join(blocks))) <= ROOM_FOR_A_FIGURE:
        blocks.insert(3, _picture(overall.head(2), options.confidence))
    return join(blocks)


def before_quoting(warnings: Sequence[str], labels: Labels) -> Markdown:
    points = bullets(map(labels.message, warnings))
    return callout("warning", "Read before you quote a figure", points)


def _opening(context: Context, overall: pd.DataFrame) -> Iterator[str]:
    options = context.options
    if context.estimates.empty:
        rate = percent(context.analysis.survey.response_rates().RR1.iloc[0])
        yield f"The response rate is **{rate}** (RR1). The analysis names no outcome."
    pairs = [rows for _, rows in overall.groupby(["raw_outcome", "statistic"], sort=False)]
    for place, rows in enumerate(pairs[:MOST_OUTCOMES]):
        among = escape(population(context, rows.raw_outcome.iloc[0]))
        words = _sentence(rows.iloc[0], rows.iloc[1], among, options.confidence)
        words += "." if place else f", {escape(assumption(context.analysis))}."
        yield words + _TIERS.get(rows.tier.iloc[1], "")


def _picture(rows: pd.DataFrame, confidence: float) -> str:
    """One estimate, before and after."""
    what, (before, after) = tables.subject(rows), rows.estimate
    decimals = row_rounding(rows.iloc[1])
    if rows.lower.isna().any() or not round(after - before, decimals):
        return ""
    moves, size = "raises" if after > before else "lowers", number(abs(after - before), decimals)
    caption = f"Adjustment {moves} the estimate by {size}. {tables.bars(confidence)}"
    drawing = figures.intervals(["Unadjusted", "Adjusted"], {what: rows}, what)
    return figure(drawing, "answer", caption, "Two points with intervals")


def _sentence(
    before: "pd.Series[float]", after: "pd.Series[float]", among: str, confidence: float
) -> str:
    name = f"{after['statistic']} of {escape(after['outcome'])} {among}".strip()
    if np.isnan(after["estimate"]):
        return f"The {name} {'cannot be estimated' if after['n'] == 0 else 'is not given'}"
    decimals = row_rounding(after)
    limits = tables.interval(after, decimals)
    precision = f"{level(confidence)} interval {limits}" if limits else "no interval can be given"
    change = after["estimate"] - before["estimate"]
    unadjusted = number(before["estimate"], decimals)
    if abs(change) <= 1e-9 * abs(before["estimate"]):
        movement = "the same as the unadjusted estimate"
    else:
        relative = abs(change / before["estimate"]) if before["estimate"] else np.inf
        size = "" if relative > 1 else "under 0.1% " if relative < 0.001 else f"{relative:.1%} "
        movement = f"{size}{'above' if change > 0 else 'below'} the unadjusted {unadjusted}"
    estimate = f"{number(after['estimate'], decimals)} {escape(after['unit'])}".strip()
    return f"The estimated {name} is **{estimate}** ({precision}), which is {movement}"


def population(context: Context, outcome: str) -> str:
    """Whom an outcome's rows describe, if not the whole population."""
    sample = context.study.adjusted.sample
    parts = [outcome, *re.split("<=|=|/", outcome)]
    patterns = (
        sample.edits.pattern(sample.columns, name)
        for name in sample.narrowing(list(filter(sample.columns.has, parts)))
    )
    conditions = [sample.edits.subpopulation, *(pattern.when for pattern in patterns if pattern)]
    words = listing(dict.fromkeys(map(context.labels.conditions, filter(None, conditions))))
    return f"where {words}" if words else ""


def assumption(analysis: LoadedAnalysis) -> str:
    estimator = analysis.study.adjusted
    imputed = analysis.labels.names(estimator.sample.imputed_rows)
    clauses = []
    if analysis.study.sample.adjusted_elsewhere:
        clauses.append("that the weights, which were made elsewhere, make up for nonresponse")
    elif Response.of(estimator.chain).incomplete.any() or estimator.has_gaps:
        clauses.append(_about_nonrespondents(estimator.chain, analysis.labels))
    if imputed:
        clauses.append(f"that the imputed values of {imputed} are right on average")
    if clauses:
        return f"assuming {', and '.join(clauses)}"
    return (
        "and needs no assumption about nonresponse, since every eligible unit in the data responded"
    )


def _about_nonrespondents(chain: Chain, labels: Labels) -> str:
    covariates = dict.fromkeys(
        name for link in chain.fitted_steps for name in link.adjustment.covariates
    )
    same = f" with the same {labels.names(covariates)}" if covariates else ""
    for link in chain.fitted_steps:
        if isinstance(link.adjustment, Tilting):
            step = link.adjustment.step
            phrase = labels.within(link.adjustment.phrase, [step.outcome])
            among = f", among units{same}," if same else ""
            if step.odds.se and step.drift == 1:
                phrase += ", and that this odds ratio has not changed since the earlier survey"
            phrase += f" (the interval allows for {link.adjustment.allowance})"
            return f"that{among} the odds of responding {phrase}"
    if chain.sample.subsample:
        others = f"the other nonrespondents{same}"
        return f"that those who answered the follow-up are like {others}"
    if not covariates:
        return "that nonrespondents are like respondents (missing completely at random)"
    return f"that nonrespondents are like respondents{same} (missing at random)"
