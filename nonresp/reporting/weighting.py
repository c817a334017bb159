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
"""The names of a step's tables that are too long for a page."""
LARGE_FACTOR = 2.0
"""The report counts the classes whose nonresponse factor is at least this."""
MOST_ITERATIONS_SHOWN = 12


def steps(section: Section, context: Context) -> None:
    """Write what each step of the weighting did, with its tables."""
    chain, labels = context.study.chain, context.labels
    tilted_outcomes = [step.outcome for step in chain.steps if isinstance(step, Tilt)]
    for position, fitted in enumerate(chain.fitted_steps, 1):
        title, description, details = fitted.summary()
        section.add(f"### Step {position}: {escape(title.lower())}")
        if context.study.sample.adjusted_elsewhere and title == ClassAdjustment.title:
            section.say("The weights came adjusted, so classes make up only for blank answers.")
            continue
        section.say(labels.within(description, [*fitted.adjustment.covariates, *tilted_outcomes]))
        for name, frame in details.items():
            caption = f"The {name} of step {position}."
            if name == "iterations":
                frame = frame.groupby("iteration", as_index=False)[["gap"]].max()
                caption = f"Step {position}: the largest relative gap that each iteration closed."
                if len(frame) > MOST_ITERATIONS_SHOWN:
                    spaced = np.geomspace(1, len(frame), MOST_ITERATIONS_SHOWN).round().astype(int)
                    frame = frame.iloc[np.unique(spaced) - 1]
            if name not in FOR_PYTHON_ONLY:
                frame = _labelled(frame, fitted, labels)
                section.add(tables.step_table(frame, f"step-{position}-{name}", caption))


def _labelled(frame: pd.DataFrame, fitted: FittedStep, labels: Labels) -> pd.DataFrame:
    """Return one of a step's tables, with labels in place of column names and codes."""
    if "margin" in frame:
        return labels.by_level(frame, "margin")
    first_column, adjustment = str(frame.columns[0]), fitted.adjustment
    if first_column in ("term", "move"):
        terms = [labels.term(term, adjustment.covariates) for term in frame[first_column]]
        return frame.assign(**{first_column: terms})
    if first_column not in ("class", "poststratum"):
        return frame
    title = adjustment.cells.title or " / ".join(adjustment.covariates)
    named = labels.by_level(frame.rename(columns={first_column: "level"}).assign(of=title), "of")
    return named.drop(columns="of").rename(columns={"level": first_column})


def spread(section: Section, context: Context) -> None:
    """Write how much the weights vary after each step, and what that costs in precision."""
    adjusted = context.adjusted
    chain, summary = adjusted.study.chain, adjusted.weight_summary()
    sample = chain.sample  # with any respondents that a follow-up gained
    final, respondents = summary.iloc[-1], sample.responding_count.sum()
    section.add("### The weights")
    section.say(
        f"Judged by the spread of their weights alone, the {respondents:,.0f} respondents are as"
        f" precise as about {final.effective_size:,.0f} equally weighted ones. Kish's design"
        f" effect is {final.design_effect:.2f}."
    )
    decimals = places(np.nan, summary["median"].max() * 10)
    factors = [
        " to ".join(dict.fromkeys([number(low, 2), number(high, 2)]))
        for low, high in zip(summary.min_factor, summary.max_factor, strict=True)
    ]
    columns = {
        "After": summary.step,
        "Least": (summary["min"], decimals),
        "Median": (summary["median"], decimals),
        "Greatest": (summary["max"], decimals),
        "Factors": (factors, str),
        "Design effect": (summary.design_effect, 2),
        "Effective size": summary.effective_size,
    }
    section.table(columns, "weights", "The respondents' weights after each step.")
    uses_classes = isinstance(chain.response_step.adjustment, ClassAdjustment)
    # A follow-up splits the factor between two steps, and its table gives each part.
    if uses_classes and not (sample.adjusted_elsewhere or sample.subsample):
        bands = factor_distribution(adjusted, LARGE_FACTOR)
        if bands.cells.sum() > 1:
            section.say(
                f"The nonresponse factor is {LARGE_FACTOR:g} or more in"
                f" {bands.cells @ bands.critical:,} of {bands.cells.sum():,} classes. In such a"
                " class the respondents speak for at least as many others as themselves."
            )
    overall_factors = (chain.weights / sample.base_weights)[sample.responded]
    if np.ptp(overall_factors) > 1e-9:
        span = f"{overall_factors.min():.2f} to {overall_factors.max():.2f}"
        finding = f"All steps together multiplied the base weights by {span}."
        draw = partial(figures.factors, overall_factors, sample.count[sample.responded])
        section.figure(draw, "factors", finding, "Histogram")
