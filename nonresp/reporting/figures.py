"""Figures, in one style that survives colour blindness and greyscale."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from nonresp.sampling.groups import Floats

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#6E6E6E"
BEFORE: dict[str, Any] = {"color": GREY, "marker": "o", "markerfacecolor": "white"}
AFTER: dict[str, Any] = {"color": BLUE, "marker": "s"}
HOLLOW: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY}
SOLID: dict[str, Any] = {"color": BLUE}
REFERENCE: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 1}
WIDTH, TALLEST = 6.5, 7.5
"""The width of every figure, and the greatest height of one with labelled rows, in inches."""
MOST_ROWS = 30
"""The most labelled rows that a figure has room for."""
UNADJUSTED = "Unadjusted"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "lines.markersize": 5,
}


def plain_ticks(axis: Axis, most: int = 6) -> None:
    """Put an axis's ticks at round numbers, with thousands separators and no exponent offset."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.14g}".replace("-", "−")))


@contextmanager
def canvas(height: float) -> Iterator[tuple[Figure, Axes]]:
    """Open a figure with one set of axes, in the reports' style.

    Parameters
    ----------
    height : float
        The figure's height, in inches.

    Returns
    -------
    context manager
        It gives the figure and its axes. On leaving, it adds a legend if any mark has a label.
    """
    with mpl.rc_context(_STYLE):
        drawing = Figure(figsize=(WIDTH, height), layout="constrained")
        axes = drawing.subplots()
        yield drawing, axes
        if axes.get_legend_handles_labels()[0]:
            drawing.legend(loc="outside upper right", ncols=4)


@contextmanager
def labelled_rows(
    labels: Sequence[str], axis_label: str, row_height: float = 0.3
) -> Iterator[tuple[Figure, Axes]]:
    """Open a figure whose axes have one row for each label, from the top down."""
    if len(labels) > 12 and max(map(len, labels)) <= 36:
        row_height *= 0.7  # Otherwise the figure would fill a page.
    with canvas(min(1.1 + row_height * len(labels), TALLEST)) as (drawing, axes):
        wrapped = [textwrap.fill(label, 36, max_lines=2) for label in labels]
        axes.set_yticks(range(len(labels)), wrapped)
        axes.set_ylim(len(labels) - 0.4, -0.6)
        axes.set_xlabel(axis_label)
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x")
        plain_ticks(axes.xaxis)
        yield drawing, axes


def intervals(
    labels: Sequence[str],
    series: Mapping[str, pd.DataFrame],
    axis_label: str,
    truth: float | None = None,
) -> Figure:
    """Draw one or two sets of estimates with their intervals.

    A set or a row that is named "Unadjusted" is drawn hollow and grey.

    Parameters
    ----------
    labels : sequence of str
        A label for each row, from the top down.
    series : mapping of str to DataFrame
        Each set under its name, with `estimate`, `lower` and `upper` in a row for each label.
    axis_label : str
        The label of the horizontal axis.
    truth : float, optional
        A true value, to mark with a dashed line.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing, for `markdown.figure`.
    """
    with labelled_rows(labels, axis_label, 0.14 + 0.1 * len(series)) as (drawing, axes):
        if truth is not None:
            axes.axvline(truth, label="Truth", **REFERENCE)
        for position, (name, rows) in enumerate(series.items()):
            heights = np.arange(len(labels)) + 0.3 * (position - (len(series) - 1) / 2)
            unadjusted = np.array([UNADJUSTED in (name, label) for label in labels])
            values = rows[["lower", "upper", "estimate"]].to_numpy(float)
            for chosen, style in ((unadjusted, BEFORE), (~unadjusted, AFTER)):
                lower, upper, centre = values[chosen].T
                axes.hlines(heights[chosen], lower, upper, color=style["color"], linewidth=1.4)
                legend_name = name if len(series) > 1 and chosen.any() else None
                axes.plot(centre, heights[chosen], linestyle="", label=legend_name, **style)
    return drawing


def trend(
    labels: Sequence[str], times: Floats | None, rows: pd.DataFrame, axis_label: str, slope: float
) -> Figure:
    """Draw estimates with their intervals from left to right, and a trend line of this `slope`.

    The estimates are spaced by their `times`, or else evenly. A slope of NaN draws no line.
    """
    positions = np.arange(len(labels)) if times is None else times
    with canvas(2.6) as (drawing, axes):
        order = np.argsort(positions)
        axes.plot(positions[order], rows["estimate"].iloc[order], linewidth=1, **AFTER)
        axes.vlines(positions, rows["lower"], rows["upper"], color=BLUE, linewidth=1.4)
        if np.isfinite(slope):
            estimated = rows["estimate"].notna().to_numpy()
            centred = positions[order] - positions[estimated].mean()
            line = rows["estimate"].mean() + slope * centred
            axes.plot(positions[order], line, label="Trend over these years", **REFERENCE)
        tick_step = math.ceil(len(labels) / 12)
        tick_labels = [textwrap.fill(label, 12) for label in labels[::tick_step]]
        axes.set_xticks(positions[::tick_step], tick_labels)
        axes.margins(x=0.12)
        axes.grid(axis="y")
        axes.set_ylabel(textwrap.fill(axis_label, 32))
        plain_ticks(axes.yaxis)
    return drawing


def rates(
    labels: Sequence[str], shares: Sequence[float], overall: float | None, axis_label: str
) -> Figure:
    """Draw a bar for each rate.

    Parameters
    ----------
    labels : sequence of str
        A label for each row, from the top down.
    shares : sequence of float
        Each row's rate, from 0 to 1.
    overall : float or None
        The whole sample's rate, to mark with a dashed line.
    axis_label : str
        The label of the horizontal axis.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing, for `markdown.figure`.
    """
    with labelled_rows(labels, axis_label, 0.24) as (drawing, axes):
        bars = axes.barh(range(len(labels)), shares, height=0.6, color=BLUE)
        texts = [f"{share:.0%}" for share in shares]
        axes.bar_label(bars, texts, padding=3, bbox={"color": "white", "pad": 1.5})
        if overall is not None:
            axes.axvline(overall, zorder=0.9, label=f"Whole sample, {overall:.0%}", **REFERENCE)
        axes.set_xlim(0, 1.06)
        axes.set_xticks(np.linspace(0, 1, 6))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return drawing


def gaps(labels: Sequence[str], before: "pd.Series[float]", after: "pd.Series[float]") -> Figure:
    """Draw each variable's standardized gap from the sample, before and after adjustment."""
    axis_label = "Gap from the eligible sample, in standard deviations"
    with labelled_rows(labels, axis_label, 0.22) as (drawing, axes):
        heights = np.arange(len(labels))
        axes.axvline(0, color="black", linewidth=0.8)
        axes.hlines(heights, before, after, color="#BBBBBB", linewidth=1)
        axes.plot(before, heights, linestyle="", label="Unadjusted", **BEFORE)
        axes.plot(after, heights, linestyle="", label="Adjusted", **AFTER)
    return drawing


def factors(values: Floats, counts: Floats) -> Figure:
    """Draw a histogram of adjustment factors, each of which applies to `counts` respondents."""
    with canvas(2.2) as (drawing, axes):
        axes.hist(values, bins=40, weights=counts, color=BLUE)
        axes.set(xlabel="Final weight over base weight", ylabel="Respondents")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return drawing


def paired_shares(labels: Sequence[str], shares: pd.DataFrame, axis_label: str) -> Figure:
    """Draw two columns of shares as paired bars, the first hollow and the second solid."""
    with labelled_rows(labels, axis_label, 0.32) as (drawing, axes):
        for shift, name, style in zip((-0.19, 0.19), shares.columns, (HOLLOW, SOLID), strict=True):
            axes.barh(np.arange(len(labels)) + shift, shares[name], 0.34, label=name, **style)
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    return drawing


def paired_histograms(shares: pd.DataFrame, axis_label: str) -> Figure:
    """Draw two columns of shares as paired histograms, over the values in the index."""
    with canvas(2.4) as (drawing, axes):
        values = shares.index.to_numpy(float)
        edges = np.histogram_bin_edges(values, min(max(len(values) // 3, 6), 20))
        width = 0.42 * (edges[1] - edges[0])
        for shift, name, style in zip((0.2, 1.2), shares.columns, (HOLLOW, SOLID), strict=True):
            heights, _ = np.histogram(values, edges, weights=shares[name])
            axes.bar(edges[:-1] + shift * width, heights, width, align="edge", label=name, **style)
        axes.set(xlabel=axis_label, ylabel="Weighted share")
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    return drawing


def sensitivity(
    ratios: Floats,
    points: pd.DataFrame,
    assumed: float,
    threshold: float | None,
    axis_label: str,
    compared: str = "",
) -> Figure:
    """Draw an estimate and its interval against the odds ratio of responding.

    `points` has a row for each of the `ratios`. Lines mark the `assumed` ratio and any `threshold`.
    `compared` ends the horizontal axis's label, to say what the odds ratio compares.
    """
    with canvas(2.8) as (drawing, axes):
        axes.fill_between(ratios, points.lower, points.upper, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(ratios, points["estimate"], color=BLUE)
        axes.axvline(assumed, color=GREY, linestyle=":", label="Assumed")
        if threshold is not None:
            axes.axhline(threshold, color=ORANGE, linestyle="--", label="Threshold")
        axes.set(xscale="log", xlabel=f"Odds ratio of responding{compared}")
        axes.set_ylabel(textwrap.fill(axis_label, 32))
        axes.set_xticks(ratios[::2], [f"{ratio:.2g}" for ratio in ratios[::2]])
        axes.minorticks_off()
        plain_ticks(axes.yaxis)
    return drawing


def agreement(panels: Mapping[str, tuple[Floats, Floats]], x_label: str, y_label: str) -> Figure:
    """Draw small scatter plots, six to a row, each with the line of equality.

    Parameters
    ----------
    panels : mapping of str to pair of arrays
        The x and y values of each plot, under its title.
    x_label, y_label : str
        The labels of the axes, which all the plots share.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing, for `markdown.figure`.
    """
    rows = math.ceil(len(panels) / 6)
    with mpl.rc_context(_STYLE):
        drawing = Figure(figsize=(WIDTH, 1 + 1.05 * rows), layout="constrained")
        grid = drawing.subplots(rows, 6, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, (name, (x, y)) in zip(grid, panels.items(), strict=False):
            axes.axline((0, 0), slope=1, color=GREY, linewidth=0.7)
            axes.plot(x, y, ".", color=BLUE, markersize=3)
            axes.set_title(name, fontsize=8)
            axes.tick_params(labelsize=7)
            axes.xaxis.set_major_locator(MaxNLocator(2))
        for axes in grid[len(panels) :]:
            axes.set_axis_off()
        drawing.supxlabel(x_label, fontsize=9)
        drawing.supylabel(y_label, fontsize=9)
    return drawing
