"""Tables and figures for the lessons, in one call each. All say that the data are synthetic."""

import html
import re
import zlib
from collections.abc import Mapping

import pandas as pd

from nonresp.digits import number, percent, rounding
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import Format, Markdown, figure, table
from nonresp.teaching.trials import BIAS, COVERAGE, NOISE, truth_of

Results = pd.DataFrame | Mapping[str, pd.DataFrame]
NEGLIGIBLE = 0.02
"""A relative bias this small counts as none."""


class Shown(Markdown):
    """Markdown for the book, with a `text` for an interpreter that can only print."""

    text = ""

    def __repr__(self) -> str:
        return html.unescape(re.sub(r" \{#tbl-.*", "", self.text or self))


def _label_and_caption(caption: str) -> tuple[str, str]:
    """Return a cross-reference label for a caption, and the caption marked as synthetic data."""
    label = f"lesson-{zlib.crc32(caption.encode()):x}"
    return label, re.sub(r"\.?$", " (synthetic data).", caption, count=1)


def show(results: Results, caption: str, heading: str = "Method") -> Markdown:
    """Return a lesson's results as a table.

    Parameters
    ----------
    results : DataFrame or mapping
        Any one table, such as a trial's, or a mapping from names to estimates or to trials.
    caption : str
        The table's caption.
    heading : str
        The heading of the column that names the methods.

    Returns
    -------
    Markdown
        The table, which a notebook displays.
    """
    label, caption = _label_and_caption(caption)
    if isinstance(results, pd.DataFrame):
        rows = results
    elif all("estimate" in part for part in results.values()):
        rows = pd.concat(results.values())
        if rows.statistic.iloc[0] in ("total", "mean") and (rows.domain == "").all():
            truth = number(truth_of(rows), tables.shared_places(rows))
            caption = caption.replace(" (synthetic data).", f" (synthetic data; truth {truth}).")
        return Shown(tables.compared(rows, list(results), heading, label, caption, 0.95))
    else:
        rows = pd.concat(results, names=["Case"])
    if COVERAGE not in rows:
        return Shown(tables.step_table(rows, label, caption, spare=1))
    rows = rows.rename_axis(index={"Method": heading})
    if rows.index.nlevels > 1 and rows.index.get_level_values(1).nunique() == 1:
        rows = rows.droplevel(1)
    decimals = rounding(rows["Actual SD"].min())
    formats: dict[str, Format] = {
        BIAS: percent,
        NOISE: percent,
        COVERAGE: lambda share: percent(share, 0),
    }
    formats |= {"Actual SD": decimals, "Typical SE": decimals}
    return Shown(table(rows.reset_index(), label, caption, formats))


def plot(results: Mapping[str, pd.DataFrame], finding: str) -> Markdown:
    """Plot named estimates with their intervals, against the truth.

    Parameters
    ----------
    results : mapping
        A table of one estimate for each name.
    finding : str
        The caption, which says what the figure shows.

    Returns
    -------
    Markdown
        The figure. An interpreter that can only print shows a table instead.
    """
    rows = pd.concat(results.values())
    subject = tables.subject(rows)
    drawing = figures.intervals(list(results), {subject: rows}, subject, truth_of(rows))
    description = "Points with 95% intervals, and a line at the truth"
    shown = Shown(figure(drawing, *_label_and_caption(finding), description))
    shown.text = show(results, finding)
    return shown


def bars(labels: "pd.Series[str]", rates: "pd.Series[float]", finding: str) -> Markdown:
    """Plot response rates as a bar chart.

    Parameters
    ----------
    labels : Series
        The name of each bar.
    rates : Series
        The response rate of each bar, from 0 to 1.
    finding : str
        The caption, which says what the figure shows.

    Returns
    -------
    Markdown
        The figure.
    """
    drawing = figures.rates(list(labels), list(rates), None, "Response rate")
    return figure(drawing, *_label_and_caption(finding), "Bar chart")


def verdicts(trials: Mapping[str, pd.DataFrame], caption: str) -> Markdown:
    """Return a table of whether each method is unbiased in each trial.

    Parameters
    ----------
    trials : mapping
        The result of `trial` or `repeat` for each name.
    caption : str
        The table's caption.

    Returns
    -------
    Markdown
        A row for each method and a column for each trial. A cell says Yes if the relative bias is
        smaller than `NEGLIGIBLE`, and gives the bias.
    """
    biases = pd.DataFrame({name: rows[BIAS] for name, rows in trials.items()})
    words = biases.map(lambda bias: f"{'Yes' if abs(bias) < NEGLIGIBLE else 'No'} ({bias:+z.1%})")
    words = words.replace("-", "−", regex=True)
    return Shown(table(words.reset_index(), *_label_and_caption(caption)))
