"""The report's tables and figures of estimates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonresp.diagnostics.publishable import is_difference
from nonresp.digits import number, percent, row_rounding
from nonresp.errors import PrecisionWarning, collected_warnings, listing, plural
from nonresp.estimation.requests import statistics
from nonresp.estimation.study import Study
from nonresp.estimation.variance.linearized import Moments
from nonresp.estimation.variance.spatial import StevensOlsen
from nonresp.reporting import figures, publishing, tables
from nonresp.reporting.answer import population
from nonresp.reporting.markdown import MOST_ROWS, Markdown, escape, table
from nonresp.reporting.publishing import MARKS, SUPPRESS, UnitTable
from nonresp.reporting.section import Context, Section

FEW_CLUSTERS = 10
LONG_TAIL = 0.5
"""The estimate's skew if the variance came from four like units, or 63% of it from one."""
SIDE_BY_SIDE, MOST_MEASURES = 2, 6
"""So many outcomes fit across a page; and so many are shown by unit before the appendix."""
_IMPUTED = (
    "The unadjusted estimate uses no imputed outcome. The adjusted one does, and its SE includes"
    " the imputation."
)


def overall(section: Section, context: Context) -> None:
    shown, options = context.shown, context.options
    if shown.empty:
        section.say("The analysis names no outcome.")
        return
    before, after = tables.sides(shown[shown.domain == ""])
    names, decimals = tables.subjects(after), list(map(row_rounding, after.to_dict("records")))
    columns = {"Estimate": names} | _side_by_side(before, after, decimals, options.confidence)
    section.add(table(columns, "estimates", "Estimates for the whole population."))
    section.say(*publishing.notes(context.analysis, after.tier))
    narrowed: dict[str, list[str]] = {}
    for name, label in dict(zip(after.raw_outcome, after.outcome, strict=True)).items():
        narrowed.setdefault(population(context, name), []).append(label)
    for among, labels in narrowed.items():
        if among:
            section.say(f"The estimates of {listing(labels)} describe only the units {among}.")
    _shortfalls(section, context)
    if flagged := (tables.sides(shown)[1].tier == SUPPRESS).sum():
        PrecisionWarning.warn(
            f"{flagged:,} of {plural(len(shown) // 2, 'estimate')}"
            f" {'is' if flagged == 1 else 'are'} too imprecise to publish, and marked †."
        )


def _marked(rows: pd.DataFrame, decimals: Sequence[int]) -> list[str]:
    marks = rows.tier.map(MARKS).fillna("")
    cells = zip(map(number, rows.estimate, decimals), marks, strict=True)
    return [f"{figure} {mark}".strip() for figure, mark in cells]


def _unbroken(name: str) -> str:
    """A short name keeps to one line, however tight the table."""
    return Markdown(escape(name).replace(" ", "\N{NO-BREAK SPACE}")) if len(name) <= 16 else name


def _precision(rows: pd.DataFrame, decimals: Sequence[int], confidence: float) -> dict[str, Any]:
    cv = rows.cv, partial(percent, decimals=0)
    return {"CV": cv} | tables.intervals(rows, decimals, confidence)


def _side_by_side(
    before: pd.DataFrame, after: pd.DataFrame, decimals: Sequence[int], confidence: float
) -> dict[str, Any]:
    """The columns of estimates, unadjusted beside adjusted."""
    return {
        "Answers": after.n,
        "Unadjusted": (list(map(number, before.estimate, decimals)), str),
        "Adjusted": (_marked(after, decimals), str),
        "SE": (list(map(number, after.se, decimals)), str),
        **_precision(after, decimals, confidence),
        "df": (after.df, tables.df_text),
    }


def _shortfalls(section: Section, context: Context) -> None:
    """Say how the intervals were made and, once for all outcomes, where they cover too little."""
    options, rows = context.options, tables.overall_adjusted(context.estimates)
    rows = rows[rows.outcome.isin(options.outcomes) & (rows.se > 0)]
    method = options.inference.method
    shape = "An interval reaches further on the side where the outcome has a long tail."
    if options.interval == "symmetric" or isinstance(method, StevensOlsen):
        shape = "Intervals are symmetric, as asked. On skewed outcomes they miss too often."
    imputed = _IMPUTED if options.impute else ""
    section.say(f"Standard errors are by {method.describe()}. {shape} {imputed}")
    study, reasons = context.study, []
    if carried := [name for name in rows.outcome.unique() if _has_long_tail(study, name)]:
        reasons.append(f"a few units carry most of the variance of {context.labels.names(carried)}")
    first = study.chain.sample.layout.stages[0]
    if len(rows) and first.clusters and 0 < (drawn := np.count_nonzero(first.fpc)) < FEW_CLUSTERS:
        reasons.append(f"only {plural(drawn, 'cluster')} were drawn")
    if reasons:
        words = f"The intervals may miss more often than they should, since {listing(reasons)}."
        section.conclude("Intervals", f"{words} The truth is then most often beyond the long side.")


def _has_long_tail(study: Study, outcome: str) -> bool:
    with collected_warnings():
        request, *_ = statistics(study.adjusted, [outcome], ["mean"])
        variance, together, cubes = (own[0] for own in Moments.of(request.quantity))
    return not request.binary and abs(cubes) > LONG_TAIL * max(variance + together, 0) ** 1.5


def by_unit(section: Section, context: Context) -> None:
    """The headline statistic of the first outcomes. The appendix has the rest."""
    rows = tables.of_headline(context.shown, context.options.headline)
    for place, own in enumerate(publishing.unit_tables(context.analysis, rows), 1):
        section.add(f"### By {escape(own.title)}")
        first = own._replace(measures=own.measures[:MOST_MEASURES])
        _units(section, context, first, f"units-{place}", MOST_ROWS)
        if place == 1:
            _figure(section, context.shown, own, context.options.confidence)
    compared = context.shown[is_difference(context.shown)]
    if len(compared):
        section.add("### Differences")
        _in_full(section, context, compared, "differences", MOST_ROWS)


def _units(
    section: Section, context: Context, own: UnitTable, label: str, most: int | None
) -> None:
    for start in range(0, len(own.measures), SIDE_BY_SIDE):
        units, measures = own.units, own.measures[start : start + SIDE_BY_SIDE]
        columns: list[tuple[str, Any]] = [
            (tables.capitalized(own.title), list(map(_unbroken, units["name"]))),
            ("Sample", units.sampled),
            ("Answers", units.answered),
        ]
        for rows in measures:
            decimals = [tables.shared_places(rows)] * len(rows)
            columns.append((tables.subject(rows), (_marked(rows, decimals), str)))
            columns += _precision(rows, decimals, context.options.confidence).items()
        what = listing(dict.fromkeys(rows.outcome.iloc[0] for rows in measures))
        caption = f"{tables.capitalized(what)} by {own.title}, adjusted."
        section.add(table(columns, f"{label}-{start // SIDE_BY_SIDE + 1}", caption, most=most))
    section.say(*publishing.notes(context.analysis, pd.concat(rows.tier for rows in own.measures)))


def _figure(section: Section, shown: pd.DataFrame, own: UnitTable, confidence: float) -> None:
    first = own.measures[0].dropna(subset="raw_domain").iloc[0]
    keys = ["raw_outcome", "statistic", "raw_domain"]
    before, after = tables.sides(shown[(shown[keys] == first[keys]).all(axis=1)])
    if after.estimate.count() < 2 or len(after) > figures.MOST_ROWS:
        return
    what, names = tables.subject(after), list(after.level)
    low, high = (
        f"{number(after.estimate[row], tables.shared_places(after))} ({names[row]})"
        for row in (int(after.estimate.argmin()), int(after.estimate.argmax()))
    )
    caption = f"{what} runs from {low} to {high}. {tables.bars(confidence)}"
    draw = partial(figures.intervals, names, {"Unadjusted": before, "Adjusted": after}, what)
    section.figure(draw, "units", caption, "Points with intervals, before and after adjustment")


def _in_full(
    section: Section, context: Context, rows: pd.DataFrame, label: str, most: int | None
) -> None:
    """A table for each outcome, statistic and domain."""
    parts = rows.groupby(["raw_outcome", "statistic", "domain"], sort=False)
    for place, (_, own) in enumerate(parts, 1):
        (before, after), title = tables.sides(own), own.domain.iloc[0]
        decimals = [tables.shared_places(after)] * len(after)
        columns = [(tables.capitalized(title), after.level)]
        columns += _side_by_side(before, after, decimals, context.options.confidence).items()
        caption = f"{tables.subject(after)} by {title}."
        section.add(table(columns, f"{label}-{place}", caption, most=most))
    section.say(*publishing.notes(context.analysis, tables.sides(rows)[1].tier))


def appendix(section: Section, context: Context) -> None:
    rows, headlines = context.shown, tables.of_headline(context.shown, context.options.headline)
    for place, own in enumerate(publishing.unit_tables(context.analysis, headlines), 1):
        if len(own.units) > MOST_ROWS:
            _units(section, context, own, f"all-units-{place}", None)
    _in_full(section, context, rows[rows.domain != ""], "appendix", None)


def recipes(section: Section, context: Context) -> None:
    estimates, comparison = context.estimates, context.comparison
    confidence = context.options.confidence
    if comparison.empty:
        return
    own = estimates[estimates.domain == ""]
    own = own.merge(comparison[["outcome", "statistic"]].drop_duplicates())
    both = pd.concat([own.assign(weighting=own.weighting.str.capitalize()), comparison])
    both = tables.of_headline(context.labels.table(both), context.options.headline)
    by_estimate = both.groupby(["outcome", "statistic"], sort=False)
    for place, ((outcome, statistic), rows) in enumerate(by_estimate, 1):
        what, names, label = tables.subject(rows), list(rows.weighting), f"recipes-{place}"
        caption = f"{what} under each recipe."
        section.add(tables.compared(rows, names, "Recipe", label, caption, confidence))
        spread = number(float(np.ptp(rows.estimate.iloc[1:])), tables.shared_places(rows))
        finding = f"Once adjusted, the {statistic} of {outcome} varies by {spread} between recipes."
        draw = partial(figures.intervals, names, {what: rows}, what)
        section.figure(draw, label, f"{finding} {tables.bars(confidence)}", "Points with intervals")
