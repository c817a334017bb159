"""The report's tables and figures of estimates."""

from collections.abc import Iterator

import pandas as pd

from nonresp.analysis import Analysis
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import escape, figure, plain

_IMPUTED = (
    " It uses no imputed outcome. The adjusted estimate does, and its SE includes the imputation."
)


def estimates(table: pd.DataFrame, options: Analysis) -> Iterator[str]:
    if table.empty:
        yield plain("The analysis names no outcome.")
        return
    yield plain(
        f"Standard errors (SE) are by {options.variance.describe()}. The SE, interval and degrees"
        " of freedom (df) are those of the adjusted estimate, and do not cover the bias that"
        " remains if the assumption is wrong. The unadjusted estimate treats respondents as a"
        " random subsample." + _IMPUTED * bool(options.impute)
    )
    columns = table.outcome.map(lambda outcome: _column_of(outcome, options))
    for place, (column, parts) in enumerate(table.groupby(columns, sort=False), 1):
        yield f"### {escape(column)}"
        for part, (statistic, rows) in enumerate(parts.groupby("statistic", sort=False), 1):
            after = rows[rows.weighting == "adjusted"]
            names = [
                name if not level else level if name == "All" else f"{level} ({name})"
                for level, name in zip(
                    after.outcome.str.removeprefix(str(column)).str.removeprefix("="),
                    tables.row_names(after),
                    strict=True,
                )
            ]
            what, label = f"{str(statistic).capitalize()} of {column}", f"estimates-{place}-{part}"
            yield tables.estimates(rows, names, label, f"{what}.", options.confidence)
            if (statistic != "total" or options.headline == "total") and len(
                names
            ) <= figures.MOST_ROWS:
                yield tables.estimates_figure(rows, names, label, what, options.confidence)


def _column_of(outcome: str, options: Analysis) -> str:
    """The column behind rows such as `colour=red` and `depth<=5`."""
    named = (*options.outcomes, *options.categorical, *options.distribution)
    sources = (name for name in named if outcome.startswith((f"{name}=", f"{name}<=")))
    return outcome if outcome in named else next(sources, outcome)


def recipes(table: pd.DataFrame, comparison: pd.DataFrame, options: Analysis) -> Iterator[str]:
    if comparison.empty:
        return
    yield "### Other recipes"
    yield plain(
        "If reasonable recipes disagree by more than the standard error, the choice among them"
        " matters more than chance."
    )
    own = table[table.domain == ""].merge(comparison[["outcome", "statistic"]].drop_duplicates())
    both = pd.concat([own.assign(weighting=own.weighting.str.capitalize()), comparison])
    both = both[(both.statistic == "total") == (options.headline == "total")]
    for place, ((outcome, statistic), rows) in enumerate(
        both.groupby(["outcome", "statistic"], sort=False), 1
    ):
        what, names = f"{str(statistic).capitalize()} of {outcome}", list(rows.weighting)
        yield tables.compared(
            rows,
            names,
            "Recipe",
            f"recipes-{place}",
            f"{what} under each recipe.",
            options.confidence,
        )
        finding = f"{what} under each recipe, with intervals."
        yield figure(
            figures.intervals(names, {what: rows}, what),
            f"recipes-{place}",
            finding,
            f"Points with intervals. {finding}",
        )
