"""The tables that both the report and the case studies show."""

from collections.abc import Iterable
from itertools import pairwise, repeat
from typing import Any

import numpy as np
import pandas as pd

from nonresp.digits import (
    implied_se,
    level,
    number,
    p_value,
    percent,
    places,
    row_rounding,
    se_text,
)
from nonresp.errors import abridged
from nonresp.reporting.markdown import Format, Markdown, short_table, table

MOST_EXAMINED = 3
"""How many of the first outcomes get a sensitivity analysis, and a comparison of waves."""
FEWEST_SHOWN = 3
"""The fewest answers behind a figure that is shown. With fewer, a mean and SE reveal them."""


def row_names(rows: pd.DataFrame) -> list[str]:
    """Return a name for each row of estimates.

    Parameters
    ----------
    rows : DataFrame
        Rows of a table of estimates.

    Returns
    -------
    list of str
        Names such as "region: North", with "All" for the whole population.
    """
    return [
        f"{domain}: {name}" if domain else "All"
        for domain, name in zip(rows.domain, rows.level, strict=True)
    ]


def subject(rows: pd.DataFrame) -> str:
    """Return what the first row estimates.

    Parameters
    ----------
    rows : DataFrame
        Rows of a table of estimates.

    Returns
    -------
    str
        The statistic, the outcome and any unit, such as "Total of harvest (deer)".
    """
    return subjects(rows[:1])[0]


def subjects(rows: pd.DataFrame) -> list[str]:
    """Return what each row estimates, in the words of `subject`."""
    return [
        with_unit(f"{row['statistic'].capitalize()} of {row['outcome']}", row.get("unit", ""))
        for row in rows.to_dict("records")
    ]


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def capitalized(text: str) -> str:
    """Return the text with a capital first letter, unless its second is a capital, as in "pH"."""
    return text[:1].upper() + text[1:] if text[1:2] == text[1:2].lower() else text


def first_of_each(names: Iterable[str]) -> list[str]:
    """Return the names for a table's first column, blank where they repeat the name above."""
    return ["" if name == above else capitalized(name) for above, name in pairwise(["", *names])]


def bars(confidence: float) -> str:
    """Return the sentence that explains a figure's error bars."""
    return f"The bars are {level(confidence)} intervals."


def of_headline(rows: pd.DataFrame, headline: str) -> pd.DataFrame:
    """Return the totals if `headline` is "total", or else all the other statistics.

    An outcome with no statistic of the chosen kind keeps all its rows.
    """
    chosen = (rows.statistic == "total") == (headline == "total")
    return rows[chosen | ~rows.outcome.isin(rows.outcome[chosen])]


def headline_rows(estimates: pd.DataFrame, headline: str) -> pd.DataFrame:
    """Return the rows that `of_headline` chooses, for the whole population only."""
    return of_headline(estimates[estimates.domain == ""], headline)


def overall_adjusted(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the adjusted estimates for the whole population."""
    return estimates[(estimates.domain == "") & (estimates.weighting == "adjusted")]


def interval(row: Any, decimals: int) -> str:
    """Return an estimate's interval as text.

    Parameters
    ----------
    row : Series or mapping
        An estimate, with its `lower` and `upper` limits.
    decimals : int
        The decimal places. A negative number rounds to tens, hundreds and so on.

    Returns
    -------
    str
        Text such as "1.2 to 3.4", which is empty if there is no interval.
    """
    lower, upper = number(row["lower"], decimals), number(row["upper"], decimals)
    return f"{lower} to {upper}" if lower else ""


def intervals(rows: pd.DataFrame, decimals: Iterable[int], confidence: float) -> dict[str, Any]:
    """Return a table's column of intervals, given the decimal places of each row."""
    limits = list(map(interval, rows.to_dict("records"), decimals))
    return {f"{level(confidence)} interval": (limits, str)}


def precision(rows: pd.DataFrame, decimals: int, confidence: float) -> dict[str, Any]:
    """Return a table's columns of standard errors and intervals."""
    errors = [se_text(se, decimals) for se in rows.se]
    return {"SE": (errors, str)} | intervals(rows, repeat(decimals), confidence)


def shared_places(rows: pd.DataFrame) -> int:
    """Return one number of decimal places for a whole table, so that its digits line up."""
    ses = pd.Series(list(map(implied_se, rows.to_dict("records"))), dtype=float)
    positive = ses[ses > 0]
    decimals = places(positive.median() if len(positive) else np.nan, rows.estimate.abs().max())
    uncertain = rows[(ses > 0).to_numpy()].to_dict("records")
    return decimals or min(max(map(row_rounding, uncertain), default=0), 0)


def compared(
    rows: pd.DataFrame, names: list[str], heading: str, label: str, caption: str, confidence: float
) -> Markdown:
    """Return a table of estimates with their standard errors, intervals and degrees of freedom.

    Parameters
    ----------
    rows : DataFrame
        Rows of a table of estimates.
    names : list of str
        A name for each row.
    heading : str
        The heading over the names.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.
    confidence : float
        The confidence level of the intervals, such as 0.95.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    decimals = shared_places(rows)
    columns = {heading: names, "Estimate": (rows.estimate, decimals)}
    columns |= precision(rows, decimals, confidence)
    return table({**columns, "df": (rows.df, df_text)}, label, caption)


def df_text(value: float) -> str:
    """Return degrees of freedom as text: empty if infinite, and with a decimal only under 10."""
    return "" if np.isinf(value) else number(value, 1 if value < 10 and value % 1 else 0)


def sides(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the unadjusted rows and the adjusted rows, each numbered from 0."""
    before, after = rows[rows.weighting == "unadjusted"], rows[rows.weighting == "adjusted"]
    return before.reset_index(drop=True), after.reset_index(drop=True)


def response_rates(
    rates: pd.DataFrame, names: list[str], heading: str, label: str, caption: str
) -> Markdown:
    """Return a table of response rates.

    Without unknown eligibility, RR3 to RR6 repeat RR1 and RR2, and are left out.

    Parameters
    ----------
    rates : DataFrame
        Rows from `Survey.response_rates`.
    names : list of str
        A name for each row.
    heading : str
        The heading over the names.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    has_unknown = rates.unknown.any()
    columns: dict[Any, Any] = (
        {heading: names, "e": (rates.e, 3)} if has_unknown else {heading: names}
    )
    for name, values in rates.filter(regex="^RR" if has_unknown else "^RR[12]").items():
        columns[name] = values, percent
    return table(columns, label, caption)


def response_tests(tests: pd.DataFrame, label: str, caption: str) -> Markdown:
    """Return a table of the tests of response against each covariate.

    Parameters
    ----------
    tests : DataFrame
        The `response` table of `Survey.screen`.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    statistic = "F" if tests.denominator_df.notna().any() else "Chi-square"
    df = list(map(_both_df, tests.df, tests.denominator_df))
    columns = {"Covariate": tests.covariate, "Test": tests.method, statistic: (tests.statistic, 2)}
    return table({**columns, "df": (df, str), "p": (tests.p, p_value)}, label, caption)


def _both_df(numerator_df: float, denominator_df: float) -> str:
    if not np.isfinite(denominator_df):
        return number(numerator_df)
    return f"{numerator_df:.1f}, {denominator_df:,.0f}"


def outcome_tests(tests: pd.DataFrame, label: str, caption: str) -> Markdown:
    """Return a table of the design-based Wald tests of outcomes against covariates.

    Parameters
    ----------
    tests : DataFrame
        The `outcome` or `joint` table of `Survey.screen`.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    columns = {
        "Outcome": tests.outcome,
        "Covariate": tests.covariate,
        "Wald F": (tests.wald_F, 2),
        "df": (list(map(_both_df, tests.wald_df, tests.wald_denominator_df)), str),
        "p": (tests.p, p_value),
    }
    return short_table(columns, label, caption)


def anova(tests: pd.DataFrame, label: str, caption: str) -> Markdown:
    """Return an analysis of variance of outcomes against covariates.

    Parameters
    ----------
    tests : DataFrame
        The `outcome` or `joint` table of `Survey.screen`.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    decimals = places(np.nan, tests.within.max() / 100)
    columns = {
        "Outcome": tests.outcome,
        "Covariate": tests.covariate,
        "Sum of squares": (tests.between, decimals),
        "Residual": (tests.within, decimals),
        "df": ([f"{row.df:,}, {row.residual_df:,}" for row in tests.itertuples()], str),
        "F": (tests.F, 2),
        "ANOVA p": (tests.get("anova_p", tests.p), p_value),
    }
    if "anova_p" in tests:
        columns["Wald p"] = tests.p, p_value
    return short_table(columns, label, caption)


def step_table(frame: pd.DataFrame, label: str, caption: str, spare: int = 0) -> Markdown:
    """Return one of a weighting step's tables, with digits to suit what each column holds.

    Parameters
    ----------
    frame : DataFrame
        A table from the step's summary, such as its classes.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.
    spare : int
        How many decimal places to drop. Numbers otherwise get about four significant figures. Whole
        numbers, rates, factors and gaps have fixed formats.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    formats: dict[str, Format] = {}
    fixed_formats: dict[str, Format] = {"rate": percent, "factor": 3, "gap": _gap_text}
    for name in frame.select_dtypes("number").columns:
        values = frame[name].dropna()
        all_whole = np.allclose(values, values.round(), rtol=1e-9, atol=1e-9)
        decimals = 0 if all_whole else max(places(np.nan, values.abs().median()) - spare, 0)
        formats[heading_of(name)] = fixed_formats.get(name, decimals)
    if "class" in frame:
        frame = frame.assign(**{"class": [abridged(str(name), 200) for name in frame["class"]]})
    return short_table(frame.rename(columns=heading_of), label, caption, formats)


def _gap_text(share: float) -> str:
    return "under 0.0001%" if share < 1e-6 else percent(share, 4)


def heading_of(name: str) -> str:
    """Return the heading for a column of results.

    Parameters
    ----------
    name : str
        The column's name, such as "weighted_rate".

    Returns
    -------
    str
        The name in words, such as "Weighted rate". "df" stays as it is.
    """
    return name if name == "df" else capitalized(name.replace("_", " "))
