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
    """Write each item's response rate, and the patterns of blanks."""
    item_rates = context.adjusted.item_rates(context.items)
    items = item_rates["item"] = list(map(context.labels.name, context.items))
    if not (item_rates.deduced + item_rates.imputed + item_rates.blank).any():
        answered = f"Every respondent answered {listing(items)}."
        section.say(answered if items else "The analysis has no items.")
        return
    lowest = int(item_rates.weighted_rate.fillna(1).argmin())
    item, rate = item_rates[["item", "weighted_rate"]].iloc[lowest]
    base = "the respondents who were asked it" if item_rates.deduced.iloc[lowest] else "respondents"
    finding = f"The least answered item is {item}, at {percent(rate)} of {base} (weighted)."
    no_gap = "Every blank follows from a rule, such as a question that was not asked."
    section.conclude("Items", finding if rate < 1 else no_gap)
    table = item_rates.rename(columns=tables.heading_of)
    caption = "Item response among respondents, aside from those whose value follows from a rule."
    section.table(table, "items", caption, {"Rate": percent, "Weighted rate": percent})
    if item_rates.blank.any():
        with_blanks = item_rates[item_rates.blank > 0]
        subject = "Some blanks" if with_blanks.imputed.any() else "Blanks"
        section.say(
            f"{subject} in {listing(with_blanks.item)} were not imputed. For an outcome with"
            " blanks, those who answered it are reweighted to stand for all who were asked it."
        )
    _patterns(section, items, context.adjusted.item_patterns(context.items))


def _patterns(section: Section, items: list[str], patterns: pd.DataFrame) -> None:
    common = patterns.head(MOST_PATTERNS)
    counts, blanks = common.iloc[:, -1], common.to_numpy()[:, :-1] > 0
    columns = {
        "Left blank": [listing(np.array(items)[row]) or "Nothing" for row in blanks],
        "Respondents": counts,
        "Share": (counts / patterns.iloc[:, -1].sum(), percent),
    }
    which = f": the {MOST_PATTERNS} commonest" if len(patterns) > MOST_PATTERNS else ""
    section.table(columns, "patterns", f"Patterns of blank items{which}.")


def imputation(section: Section, context: Context) -> None:
    """Write how the blanks were imputed, and how imputed values compare with observed ones."""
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
    for position, column in enumerate(completion.imputed_rows, 1):
        _distributions(section, context, column, f"imputed-{position}")
    if "fmi" in context.estimates:
        rows = tables.overall_adjusted(context.shown)
        columns = {
            "Outcome": rows.outcome,
            "Statistic": rows.statistic,
            "Missing information": (rows.fmi, percent),
        }
        caption = "The share of each estimate's variance that is due to the imputed blanks."
        section.table(columns, "missing-information", caption)


def _distributions(section: Section, context: Context, column: str, label: str) -> None:
    """Add a figure of a column's observed and imputed values, over all the completed data sets."""
    draws, name = context.study.adjusted.draws, context.labels.name(column)
    completions = [draw.completion for draw in draws if draw.completion]
    first = completions[0]
    pool, imputed_rows = first.schedule.pools[column], first.imputed_rows[column]
    observed = pool & ~imputed_rows & ~first.columns.gaps(column, pool)
    if not observed.any():
        return
    numbers = first.columns.parsed(column)[observed | imputed_rows]
    few_values = len(np.unique(numbers)) <= MOST_LEVELS
    as_levels = first.columns.is_categorical(column, pool) or np.isinf(numbers).any() or few_values

    def weighted_shares(rows: Mask) -> "pd.Series[float]":
        parts = []
        for completion in completions:
            if as_levels:
                groups = completion.columns.groups([column])
                values = np.array(groups.names)[groups.codes]
            else:
                values = completion.columns.parsed(column)
            parts.append(pd.Series(first.sample.base_weights[rows], values[rows]))
        weights = pd.concat(parts).groupby(level=0).sum()
        return weights / weights.sum()

    by_origin = {"Observed": weighted_shares(observed), "Imputed": weighted_shares(imputed_rows)}
    shares = pd.DataFrame(by_origin).fillna(0)
    if as_levels:
        levels = [level for level in first.columns.groups([column]).names if level in shares.index]
        shares = shares.reindex(sorted(levels, key=partial(context.labels.order, column)))
        shares = shares.rename(partial(context.labels.level, column))
        scope = " among the levels drawn" if len(shares) > MOST_LEVELS else ""
        shares = shares.loc[shares.index.isin(shares.max(axis=1).nlargest(MOST_LEVELS).index)]
        widest = shares.iloc[int((shares.Imputed - shares.Observed).abs().argmax())]
        finding = (
            f"The widest gap{scope} is at level {widest.name} of {name}, which is"
            f" {widest.Observed:.0%} of observed values and {widest.Imputed:.0%} of imputed ones."
        )
        axis_label = f"Weighted share of {name}"
        draw = partial(figures.paired_shares, list(shares.index), shares, axis_label)
    else:
        decimals = places(float(numbers.std()) / 2)
        means = shares.index.to_numpy(float) @ shares
        observed_mean, imputed_mean = (number(mean, decimals) for mean in means)
        finding = (
            f"Observed values of {name} average {observed_mean}, and imputed ones {imputed_mean}."
        )
        draw = partial(figures.paired_histograms, shares, name)
    caption = f"{finding} The two need not agree, since those who skipped the item may differ."
    section.figure(draw, label, caption, "Paired bars of observed and imputed values")
