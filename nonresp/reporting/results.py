"""The report's tables and figures of estimates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonresp.diagnostics.publishable import is_difference
from nonresp.digits import cv_places, number, percent, row_rounding, se_text
from nonresp.errors import collected_warnings, listing, plural
from nonresp.estimation.requests import statistics
from nonresp.estimation.study import Study
from nonresp.estimation.variance.linearized import Moments
from nonresp.reporting import figures, precision, publishing, tables
from nonresp.reporting.answer import population
from nonresp.reporting.markdown import MOST_ROWS, Markdown, bullets, callout, escape, table
from nonresp.reporting.publishing import MARKS, SUPPRESS, UnitTable
from nonresp.reporting.section import Context, Section

FEW_CLUSTERS = 10
"""With fewer sampled clusters than this, the report warns that intervals may miss too often."""
LONG_TAIL = 0.5
"""The skew of an estimate over which the report warns that intervals may miss too often.

An estimate has this skew if four equal units carry all its variance, or one unit carries 63%.
"""
SIDE_BY_SIDE = 2
"""How many estimates fit across a page, in a table by unit."""
MOST_MEASURES = 6
"""How many estimates are shown by unit. The rest are only in the appendix."""
_IMPUTATION_NOTE = (
    "The unadjusted estimates use no imputed outcome. An adjusted one uses any imputed values that"
    " bear on it, and its SE includes the imputation."
)


def overall(section: Section, context: Context) -> None:
    """Write the estimates for the whole population, unadjusted beside adjusted."""
    shown, options = context.shown, context.options
    if shown.empty:
        section.say("The analysis names no outcome.")
        return
    before, after = tables.sides(shown[shown.domain == ""])
    names, decimals = tables.subjects(after), list(map(row_rounding, after.to_dict("records")))
    columns = {"Estimate": names} | _side_by_side(before, after, decimals, options.confidence)
    section.add(table(columns, "estimates", "Estimates for the whole population."))
    section.say(*publishing.notes(context.analysis, after.tier), precision.empty_se_note(after))
    outcomes_by_population: dict[str, list[str]] = {}
    for name, label in dict(zip(after.raw_outcome, after.outcome, strict=True)).items():
        outcomes_by_population.setdefault(population(context, name), []).append(label)
    for among, labels in outcomes_by_population.items():
        if among:
            section.say(f"The estimates of {listing(labels)} describe only the units {among}.")
    _about_intervals(section, context)
    if flagged := (tables.sides(shown)[1].tier == SUPPRESS).sum():
        section.say(
            f"In all, {flagged:,} of {plural(len(shown) // 2, 'estimate')}"
            f" {'is' if flagged == 1 else 'are'} too imprecise to publish, and marked †."
        )


def _marked(rows: pd.DataFrame, decimals: Sequence[int]) -> list[str]:
    """Return each estimate as text, followed by the mark of its tier."""
    marks = rows.tier.map(MARKS).fillna("")
    cells = zip(map(number, rows.estimate, decimals), marks, strict=True)
    return [f"{figure} {mark}".strip() for figure, mark in cells]


def _unbroken(name: str) -> str:
    """Return a short name with spaces that do not break, so that it stays on one line."""
    return Markdown(escape(name).replace(" ", "\N{NO-BREAK SPACE}")) if len(name) <= 16 else name


def _precision_columns(
    rows: pd.DataFrame, decimals: Sequence[int], confidence: float
) -> dict[str, Any]:
    cv = [percent(cv, cv_places(cv)) for cv in rows.cv], str
    return {"CV": cv} | tables.intervals(rows, decimals, confidence)


def _side_by_side(
    before: pd.DataFrame, after: pd.DataFrame, decimals: Sequence[int], confidence: float
) -> dict[str, Any]:
    """Return a table's columns of estimates, unadjusted beside adjusted."""
    return {
        "Answers": after.n,
        "Unadjusted": (list(map(number, before.estimate, decimals)), str),
        "Adjusted": (_marked(after, decimals), str),
        "SE": (list(map(se_text, after.se, decimals)), str),
        **_precision_columns(after, decimals, confidence),
        "df": (after.df, tables.df_text),
    }


def _about_intervals(section: Section, context: Context) -> None:
    """Write how the intervals were made, and any reason why they may miss too often."""
    options, rows = context.options, tables.overall_adjusted(context.estimates)
    rows = rows[rows.outcome.isin(options.outcomes) & (rows.upper > rows.lower)]
    study, reasons = context.study, []
    sentences = [f"Standard errors are by {precision.variance_methods(context.analysis)}."]
    sentences += precision.about_intervals(context.analysis)
    if study.adjusted.sample.imputed_rows:
        sentences.append(_IMPUTATION_NOTE)
    section.say(" ".join(sentences))
    varying = rows.outcome[rows.se > 0].unique()
    if long_tailed := [name for name in varying if _has_long_tail(study, name)]:
        reasons.append(
            f"a few units carry most of the variance of {context.labels.names(long_tailed)}"
        )
    stage = study.chain.sample.layout.stages[0]
    if len(rows) and stage.clusters and 0 < (drawn := np.count_nonzero(stage.fpc)) < FEW_CLUSTERS:
        reasons.append(f"only {plural(drawn, 'cluster')} {'was' if drawn == 1 else 'were'} drawn")
    if reasons:
        finding = f"The intervals may miss more often than they should, since {listing(reasons)}."
        if long_tailed:
            finding += " When one misses, the truth is usually on the side of the long tail."
        section.conclude("Intervals", finding)


def _has_long_tail(study: Study, outcome: str) -> bool:
    with collected_warnings():
        request, *_ = statistics(study.adjusted, [outcome], ["mean"])
        variance, together, cubes = (moment[0] for moment in Moments.of(request.quantity))
    return not request.binary and abs(cubes) > LONG_TAIL * max(variance + together, 0) ** 1.5


def by_unit(section: Section, context: Context) -> None:
    """Write the first outcomes' headline estimates by domain, and any differences."""
    rows = tables.of_headline(context.shown, context.options.headline)
    for position, unit_table in enumerate(publishing.unit_tables(context.analysis, rows), 1):
        section.add(f"### By {escape(unit_table.title)}")
        first = unit_table._replace(measures=unit_table.measures[:MOST_MEASURES])
        _add_unit_tables(section, context, first, f"units-{position}", MOST_ROWS)
        if position == 1:
            _add_unit_figure(section, context.shown, unit_table, context.options.confidence)
    compared = context.shown[is_difference(context.shown)]
    if len(compared):
        section.add("### Differences")
        _add_full_tables(section, context, compared, "differences", MOST_ROWS)


def _add_unit_tables(
    section: Section, context: Context, unit_table: UnitTable, label: str, most: int | None
) -> None:
    """Add a domain's tables, with `SIDE_BY_SIDE` estimates in each and at most `most` rows."""
    for start in range(0, len(unit_table.measures), SIDE_BY_SIDE):
        units, measures = unit_table.units, unit_table.measures[start : start + SIDE_BY_SIDE]
        all_answered = all(map(unit_table.all_answered, measures))
        columns: list[tuple[str, Any]] = [
            (tables.capitalized(unit_table.title), list(map(_unbroken, units["name"]))),
            ("Sample", units.sampled),
            ("Answers" if all_answered else "Responded", units.answered),
        ]
        for rows in measures:
            decimals = [tables.shared_places(rows)] * len(rows)
            if not unit_table.all_answered(rows):
                columns.append(("Answers", rows.n))
            columns.append((tables.subject(rows), (_marked(rows, decimals), str)))
            columns += _precision_columns(rows, decimals, context.options.confidence).items()
        subject = listing(dict.fromkeys(rows.outcome.iloc[0] for rows in measures))
        caption = f"{tables.capitalized(subject)} by {unit_table.title}, adjusted."
        section.add(table(columns, f"{label}-{start // SIDE_BY_SIDE + 1}", caption, most=most))
    section.say(
        *publishing.notes(context.analysis, pd.concat(rows.tier for rows in unit_table.measures))
    )


def _add_unit_figure(
    section: Section, shown: pd.DataFrame, unit_table: UnitTable, confidence: float
) -> None:
    """Add a figure of a domain's first estimate by level, before and after adjustment."""
    first = unit_table.measures[0].dropna(subset="raw_domain").iloc[0]
    keys = ["raw_outcome", "statistic", "raw_domain"]
    before, after = tables.sides(shown[(shown[keys] == first[keys]).all(axis=1)])
    if after.estimate.count() < 2 or len(after) > figures.MOST_ROWS:
        return
    subject, names = tables.subject(after), list(after.level)
    low, high = (
        f"{number(after.estimate[row], tables.shared_places(after))} ({names[row]})"
        for row in (int(after.estimate.argmin()), int(after.estimate.argmax()))
    )
    scope = ", where it is shown" if after.estimate.isna().any() else ""
    caption = f"{subject} runs from {low} to {high}{scope}. {tables.bars(confidence)}"
    draw = partial(figures.intervals, names, {"Unadjusted": before, "Adjusted": after}, subject)
    section.figure(draw, "units", caption, "Points with intervals, before and after adjustment")


def _add_full_tables(
    section: Section, context: Context, rows: pd.DataFrame, label: str, most: int | None
) -> None:
    """Add a table for each outcome, statistic and domain, with at most `most` rows."""
    parts = rows.groupby(["raw_outcome", "statistic", "domain"], sort=False)
    for position, (_, part) in enumerate(parts, 1):
        (before, after), title = tables.sides(part), part.domain.iloc[0]
        decimals = [tables.shared_places(after)] * len(after)
        columns = [(tables.capitalized(title), after.level)]
        columns += _side_by_side(before, after, decimals, context.options.confidence).items()
        caption = f"{tables.subject(after)} by {title}."
        section.add(table(columns, f"{label}-{position}", caption, most=most))
    adjusted = tables.sides(rows)[1]
    section.say(*publishing.notes(context.analysis, adjusted.tier))
    section.say(precision.empty_se_note(adjusted))


def appendix(section: Section, context: Context) -> None:
    """Write every estimate for every domain, and in full any table that `by_unit` cut short."""
    rows, headlines = context.shown, tables.of_headline(context.shown, context.options.headline)
    for position, unit_table in enumerate(publishing.unit_tables(context.analysis, headlines), 1):
        if len(unit_table.units) > MOST_ROWS:
            _add_unit_tables(section, context, unit_table, f"all-units-{position}", None)
    _add_full_tables(section, context, rows[rows.domain != ""], "appendix", None)


def recipes(section: Section, context: Context) -> None:
    """Write how the headline estimates differ between the analysis's recipes."""
    estimates, comparison = context.estimates, context.comparison
    confidence = context.options.confidence
    if comparison.empty:
        return
    main = estimates[estimates.domain == ""]
    main = main.merge(comparison[["outcome", "statistic"]].drop_duplicates())
    every_recipe = pd.concat([main.assign(weighting=main.weighting.str.capitalize()), comparison])
    every_recipe = tables.of_headline(context.labels.table(every_recipe), context.options.headline)
    by_estimate = every_recipe.groupby(["outcome", "statistic"], sort=False)
    for position, ((outcome, statistic), rows) in enumerate(by_estimate, 1):
        subject, names, label = tables.subject(rows), list(rows.weighting), f"recipes-{position}"
        caption = f"{subject} under each recipe."
        section.add(tables.compared(rows, names, "Recipe", label, caption, confidence))
        adjusted = rows.estimate.iloc[1:].dropna()
        if len(adjusted) < 2:
            continue
        spread = number(float(np.ptp(adjusted)), tables.shared_places(rows))
        finding = f"Once adjusted, the {statistic} of {outcome} varies by {spread} between recipes."
        draw = partial(figures.intervals, names, {subject: rows}, subject)
        section.figure(draw, label, f"{finding} {tables.bars(confidence)}", "Points with intervals")
    if notes := comparison.attrs.get("warnings"):
        warning_list = bullets(map(context.labels.message, notes))
        section.add(callout("warning", "Read before you quote a recipe", warning_list))
