"""The report's sections on bias: measured on the frame variables, and removed from outcomes."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from nonresp.digits import number, percent, places, row_rounding
from nonresp.errors import listing
from nonresp.reporting import figures, tables
from nonresp.reporting.responding import frame_variables
from nonresp.reporting.section import Context, Section
from nonresp.sampling.covariates import is_measurement
from nonresp.sampling.groups import divide
from nonresp.sampling.status import Disposition
from nonresp.weighting.kinds import CalibrationStep

TOPIC = "Bias on the frame"
VISIBLE_GAP = 0.01
"""The least growth in a gap that the report mentions, in standard deviations."""


def on_the_frame(section: Section, context: Context) -> None:
    """Write the bias of each frame variable, before and after adjustment."""
    adjusted, covariates = context.adjusted, frame_variables(context)
    if not covariates:
        advice = "To measure it, list under covariates the columns known for nonrespondents too."
        if adjusted.study.sample.adjusted_elsewhere:
            advice = "Measuring it takes the base weights, and the data have only final ones."
        elif adjusted.study.sample.is_complete:
            advice = "The data list no nonrespondent with whom to compare the respondents."
        section.conclude(TOPIC, f"Bias was not measured. {advice}")
        return
    gaps, sample = adjusted.balance(covariates), adjusted.study.adjusted.sample
    measurements = [name for name in covariates if is_measurement(sample, name)]
    gaps["is_mean"] = gaps.covariate.isin(measurements)
    gaps = context.labels.by_level(gaps, "covariate")
    level_names = gaps.covariate + ": " + gaps.level
    gaps["variable"] = level_names.mask(gaps.is_mean, "mean " + gaps.covariate)
    table = _bias_table(gaps)

    def largest_bias(weighting: str, heading: str) -> str:
        # A share's standard deviation is at most a half, which puts means on the same scale.
        scaled = (gaps[weighting] - gaps["sample"]).mask(gaps.is_mean, gaps[f"{weighting}_gap"] / 2)
        row = int(scaled.abs().argmax())
        unit = "" if gaps.is_mean[row] else " points"
        return f"{table[heading][row]}{unit} ({gaps.variable[row]})"

    before = f"Before adjustment, the largest bias was {largest_bias('unadjusted', 'Bias before')}."
    if not gaps.adjusted_gap.abs().max() < 1e-6:
        after = f"Afterwards, the largest is {largest_bias('adjusted', 'Bias after')}."
    elif set(map(sample.columns.name, covariates)) <= adjusted.study.chain.inputs:
        after = (
            "None remains, but that tests nothing, since the weighting used every variable here."
        )
    else:
        after = "Afterwards, none remains."
    section.conclude(TOPIC, f"{before} {after}")
    if grown := _grown(gaps):
        section.say(f"The adjustment made the largest gap wider for {listing(grown)}.")
    if any(isinstance(step, CalibrationStep) for step in adjusted.steps):
        section.say(
            "Calibration aims at outside totals, not at the sample, so a gap from the sample after"
            " it need not be a bias."
        )
    if (sample.disposition == Disposition.UNKNOWN).any():
        section.say(
            "The eligible sample includes weight passed on from units of unknown eligibility. Its"
            " figures therefore depend a little on the classes in which that weight was passed on."
        )
    caption = "Estimated bias before and after adjustment. A share's bias is in percentage points."
    section.table(table, "balance", caption, dict.fromkeys(table.columns[2:], str))
    _gaps_figure(section, gaps)


def _grown(gaps: pd.DataFrame) -> list[str]:
    """Return the variables whose largest gap from the sample the adjustment visibly widened."""
    sizes = gaps[["unadjusted_gap", "adjusted_gap"]].abs()
    largest = sizes.groupby(gaps.covariate, sort=False).max()
    return list(largest.index[largest.adjusted_gap > largest.unadjusted_gap + VISIBLE_GAP])


def _bias_table(gaps: pd.DataFrame) -> pd.DataFrame:
    """Return the table of biases, as text. Shares are in percent, and means in their own units."""
    in_sample = gaps["sample"].to_numpy()
    # The mean of a centred covariate is near 0, and would call for many decimals.
    sizes = np.maximum(np.abs(in_sample), np.abs(gaps.unadjusted.to_numpy() - in_sample))
    styles = [
        (1, places(np.nan, size), "") if is_mean else (100, 1, "%")
        for is_mean, size in zip(gaps.is_mean, sizes, strict=True)
    ]

    def as_text(values: Iterable[float], with_unit: bool) -> list[str]:
        return [
            number(value * scale, decimals) + (unit if with_unit else "")
            for value, (scale, decimals, unit) in zip(values, styles, strict=True)
        ]

    table = pd.DataFrame({"Variable": tables.first_of_each(gaps.covariate), "Level": gaps.level})
    table["Eligible sample"] = as_text(in_sample, with_unit=True)
    for when, weighting in (("before", "unadjusted"), ("after", "adjusted")):
        bias = gaps[weighting].to_numpy() - in_sample
        table[f"Bias {when}"] = as_text(bias, with_unit=False)
        table[f"Relative bias {when}"] = list(map(percent, divide(bias, np.abs(in_sample), np.nan)))
    return table


def _gaps_figure(section: Section, gaps: pd.DataFrame) -> None:
    before, after = gaps.unadjusted_gap.abs().max(), gaps.adjusted_gap.abs().max()
    finding = (
        f"The largest gap from the eligible sample is {before:.2f} standard deviations before"
        f" adjustment, and {after:.2f} after."
    )
    widest = gaps[["unadjusted_gap", "adjusted_gap"]].abs().max(axis=1).nlargest(figures.MOST_ROWS)
    drawn = gaps.loc[widest.index.sort_values()]
    if len(drawn) < len(gaps):
        finding += f" The {len(drawn)} widest of {len(gaps)} gaps are drawn."
    names = drawn.variable if gaps.covariate.nunique() > 1 else drawn.level
    draw = partial(figures.gaps, list(names), drawn.unadjusted_gap, drawn.adjusted_gap)
    section.figure(draw, "balance", finding, "Dot plot")


def on_the_outcomes(section: Section, context: Context) -> None:
    """Write how far the adjustment moved each headline estimate, if it moved any."""
    if context.estimates.empty:
        return
    before, after = tables.sides(context.headlines)
    bias = before.estimate - after.estimate
    if not (bias.abs() > 1e-9 * after.estimate.abs()).any():
        return
    decimals = map(row_rounding, after.to_dict("records"))
    columns = {
        "Estimate": tables.subjects(after),
        "Bias removed": (list(map(number, bias, decimals)), str),
        "Relative": (divide(bias.to_numpy(), after.estimate.abs().to_numpy(), np.nan), percent),
        "In standard errors": (divide(bias.to_numpy(), after.se.to_numpy(), np.nan), 1),
    }
    caption = "The bias that the adjustment removed: the unadjusted estimate less the adjusted one."
    section.table(columns, "outcome-bias", caption)
