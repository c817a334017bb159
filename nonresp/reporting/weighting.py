"""The report's account of the weighting: each step, and the weights' spread."""

from functools import partial

import numpy as np
import pandas as pd

from nonresp.analysis.labels import Labels
from nonresp.digits import number, places
from nonresp.formulas.platek_gray import factor_distribution
from nonresp.informative.tilt import Tilt
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import escape
from nonresp.reporting.section import Context, Section
from nonresp.weighting.chain import FittedStep
from nonresp.weighting.classes import ClassAdjustment

FOR_PYTHON_ONLY = {"cells"}
"""Tables too long for a page."""
LARGE_FACTOR = 2.0


def steps(section: Section, context: Context) -> None:
    chain, labels = context.study.chain, context.labels
    tilted = [step.outcome for step in chain.steps if isinstance(step, Tilt)]
    for place, link in enumerate(chain.fitted_steps, 1):
        title, description, details = link.summary()
        section.add(f"### Step {place}: {escape(title.lower())}")
        if context.study.sample.adjusted_elsewhere and title == ClassAdjustment.title:
            section.say("The weights came adjusted, so classes make up only for blank answers.")
            continue
        section.say(labels.within(description, [*link.adjustment.covariates, *tilted]))
        for name, frame in details.items():
            caption = f"The {name} of step {place}."
            if name == "iterations":
                frame = frame.groupby("iteration", as_index=False)[["gap"]].max()
                caption = f"Step {place}: the largest relative gap that each iteration closed."
                if len(frame) > 12:
                    spaced = np.geomspace(1, len(frame), 12).round().astype(int)
                    frame = frame.iloc[np.unique(spaced) - 1]
            if name not in FOR_PYTHON_ONLY:
                frame = _labelled(frame, link, labels)
                section.add(tables.step_table(frame, f"step-{place}-{name}", caption))


def _labelled(frame: pd.DataFrame, link: FittedStep, labels: Labels) -> pd.DataFrame:
    if "margin" in frame:
        return labels.by_level(frame, "margin")
    first, adjustment = str(frame.columns[0]), link.adjustment
    if first in ("term", "move"):
        terms = [labels.term(own, adjustment.covariates) for own in frame[first]]
        return frame.assign(**{first: terms})
    if first not in ("class", "poststratum"):
        return frame
    title = adjustment.cells.title or " / ".join(adjustment.covariates)
    named = labels.by_level(frame.rename(columns={first: "level"}).assign(of=title), "of")
    return named.drop(columns="of").rename(columns={"level": first})


def spread(section: Section, context: Context) -> None:
    adjusted = context.adjusted
    chain, summary = adjusted.study.chain, adjusted.weight_summary()
    sample = chain.sample  # with any respondents that a follow-up gained
    final, respondents = summary.iloc[-1], sample.responding_count.sum()
    section.add("### The weights")
    section.say(
        f"Unequal weights give the {respondents:,.0f} respondents the precision of about"
        f" {final.effective_size:,.0f} with equal weights: Kish's design effect is"
        f" {final.design_effect:.2f}."
    )
    decimals = places(np.nan, summary["median"].max() * 10)
    factors = [
        " to ".join(dict.fromkeys([number(low, 2), number(high, 2)]))
        for low, high in zip(summary.min_factor, summary.max_factor, strict=True)
    ]
    shown = {
        "After": summary.step,
        "Least": (summary["min"], decimals),
        "Median": (summary["median"], decimals),
        "Greatest": (summary["max"], decimals),
        "Factors": (factors, str),
        "Design effect": (summary.design_effect, 2),
        "Effective size": summary.effective_size,
    }
    section.table(shown, "weights", "The respondents' weights after each step.")
    if (
        isinstance(chain.response_step.adjustment, ClassAdjustment)
        and not sample.adjusted_elsewhere
    ):
        bands = factor_distribution(adjusted, LARGE_FACTOR)
        if bands.cells.sum() > 1:
            section.say(
                f"The nonresponse factor is {LARGE_FACTOR:g} or more in"
                f" {bands.cells @ bands.critical:,} of {bands.cells.sum():,} classes. In such a"
                " class the respondents speak for at least as many others as themselves."
            )
    factor, counts = (
        (chain.weights / sample.base_weights)[sample.responded],
        sample.count[sample.responded],
    )
    if np.ptp(factor) > 1e-9:
        span = f"{factor.min():.2f} to {factor.max():.2f}"
        finding = f"All steps together multiplied the base weights by {span}."
        draw = partial(figures.factors, factor, counts)
        section.figure(draw, "factors", finding, "Histogram")
