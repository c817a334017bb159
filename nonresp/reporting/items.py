"""The report's account of the items that respondents left blank, and of what was imputed."""

from functools import partial

import numpy as np
import pandas as pd

from nonresp.digits import number, percent, places
from nonresp.errors import listing, plural
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import bullets
from nonresp.reporting.section import Context, Section
from nonresp.sampling.groups import Mask

MOST_PATTERNS = 12
MOST_LEVELS = 12


def rates(section: Section, context: Context) -> None:
    found = context.adjusted.item_rates(context.items)
    items = found["item"] = list(map(context.labels.name, context.items))
    if not (found.deduced + found.imputed + found.blank).any():
        answered = f"Every respondent answered {listing(items)}."
        section.say(answered if items else "The analysis has no items.")
        return
    item, rate = found[["item", "weighted_rate"]].iloc[int(found.weighted_rate.fillna(1).argmin())]
    finding = f"The least answered item is {item}, at {percent(rate)} of respondents, weighted."
    section.conclude("Items", finding if rate < 1 else "Every blank followed from a rule.")
    shown = found.rename(columns=tables.heading_of)
    caption = "Item response among respondents, aside from those whose value follows from a rule."
    section.table(shown, "items", caption, {"Rate": percent, "Weighted rate": percent})
    if found.blank.any():
        section.say(
            f"Blanks in {listing(found.item[found.blank > 0])} were not imputed. An outcome with"
            " blanks is reweighted among those who were asked it and gave it, in the same classes."
        )
    _patterns(section, items, context.adjusted.item_patterns(context.items))


def _patterns(section: Section, items: list[str], patterns: pd.DataFrame) -> None:
    common = patterns.head(MOST_PATTERNS)
    counts, blanks = common.iloc[:, -1], common.to_numpy()[:, :-1] > 0
    shown = {
        "Left blank": [listing(np.array(items)[row]) or "Nothing" for row in blanks],
        "Respondents": counts,
        "Share": (counts / patterns.iloc[:, -1].sum(), percent),
    }
    which = f": the {MOST_PATTERNS} commonest" if len(patterns) > MOST_PATTERNS else ""
    section.table(shown, "patterns", f"The pattern of gaps{which}.")


def imputation(section: Section, context: Context) -> None:
    if not (completion := context.study.adjusted.completion):
        return
    count = completion.sample.count
    section.add("### Imputation")
    section.say(
        "Blanks were filled in this order, before the weighting. No observed value was changed."
    )
    labels = context.labels
    fills = [
        f"{labels.name(fill.column)}: {plural(count @ fill.rows, 'value')}, by"
        f" {labels.within(fill.options.describe(), [*fill.options.inputs, *fill.options.when])}."
        for fill in completion.fills
        if fill.rows.any()
    ]
    section.add(bullets(fills))
    for place, column in enumerate(completion.imputed_rows, 1):
        _distributions(section, context, column, f"imputed-{place}")
    if "fmi" in context.estimates:
        rows = tables.overall_adjusted(context.shown)
        shown = {
            "Outcome": rows.outcome,
            "Statistic": rows.statistic,
            "Missing information": (rows.fmi, percent),
        }
        caption = "The share of each estimate's variance that is due to the imputed blanks."
        section.table(shown, "missing-information", caption)


def _distributions(section: Section, context: Context, column: str, label: str) -> None:
    """Weighted shares of observed and of imputed values, over all the completed data sets."""
    draws, name = context.study.adjusted.draws, context.labels.name(column)
    completions = [draw.completion for draw in draws if draw.completion]
    first = completions[0]
    pool, imputed_rows = first.schedule.pools[column], first.imputed_rows[column]
    observed = pool & ~imputed_rows & ~first.columns.gaps(column, pool)
    if not observed.any():
        return
    numbers = first.columns.parsed(column)[observed | imputed_rows]
    few = len(np.unique(numbers)) <= MOST_LEVELS
    as_levels = first.columns.is_categorical(column, pool) or np.isinf(numbers).any() or few

    def shares(rows: Mask) -> "pd.Series[float]":
        parts = []
        for each in completions:
            levels = each.columns.groups([column]) if as_levels else None
            values = np.array(levels.names)[levels.codes] if levels else each.columns.parsed(column)
            parts.append(pd.Series(first.sample.base_weights[rows], values[rows]))
        weights = pd.concat(parts).groupby(level=0).sum()
        return weights / weights.sum()

    both = pd.DataFrame({"Observed": shares(observed), "Imputed": shares(imputed_rows)}).fillna(0)
    if as_levels:
        levels = [own for own in first.columns.groups([column]).names if own in both.index]
        both = both.reindex(sorted(levels, key=partial(context.labels.order, column)))
        both = both.rename(partial(context.labels.level, column))
        both = both.loc[both.index.isin(both.max(axis=1).nlargest(MOST_LEVELS).index)]
        widest = both.iloc[int((both.Imputed - both.Observed).abs().argmax())]
        finding = (
            f"Level {widest.name} of {name} is {widest.Observed:.0%} of observed values and"
            f" {widest.Imputed:.0%} of imputed ones, the widest gap."
        )
        draw = partial(figures.paired_shares, list(both.index), both, f"Weighted share of {name}")
    else:
        decimals = places(float(numbers.std()) / 2)
        given, filled = (number(mean, decimals) for mean in both.index.to_numpy(float) @ both)
        finding = f"Observed values of {name} average {given}, and imputed ones {filled}."
        draw = partial(figures.paired_histograms, both, name)
    caption = f"{finding} They need not agree, since those who skipped may differ."
    section.figure(draw, label, caption, "Paired bars of observed and imputed values")
