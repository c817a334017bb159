"""The response rates, against those below which US federal standards ask for a study of bias."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from nonresp.diagnostics.rates import response_rates
from nonresp.digits import percent
from nonresp.errors import listing
from nonresp.reporting.responding import frame_variables, shows_response
from nonresp.reporting.section import Context, Section
from nonresp.sampling.groups import Groups

THRESHOLDS = {"OMB": (0.8, 0.7), "NCES": (0.85, 0.85)}
"""Each agency's least unit rate and least item rate: OMB's of 2006, and NCES's standard 4-4-1."""


def thresholds(section: Section, context: Context) -> None:
    """Write whether the unit rate and each item's rate meet each agency's threshold."""
    sample = context.study.adjusted.sample
    unweighted = bool(sample.unweighted_full_sample)
    if not shows_response(sample):
        section.say("The data do not show a response rate to compare with federal thresholds.")
        return
    # The standards count sufficient partial answers, and the eligible share of the unknown.
    unit_rates = (
        _rates_before_followup(context).filter(regex="^RR[34]").iloc[0 if unweighted else 1]
    )
    unit_rate, rate_name = unit_rates.iloc[-1], unit_rates.index[-1]
    items = context.adjusted.item_rates(context.items).dropna(subset="weighted_rate")
    item_names = list(map(context.labels.name, items.item))
    rates = np.r_[unit_rate, items.rate if unweighted else items.weighted_rate].astype(float)
    columns = {"Response": ["Unit", *item_names], "Rate": (rates, percent)}
    columns["Total item rate"] = np.r_[np.nan, unit_rate * rates[1:]], percent
    unit_is_below, items_below = {}, {}
    for agency, (for_units, for_items) in THRESHOLDS.items():
        least_rates = np.r_[for_units, [for_items] * len(item_names)]
        is_below = rates.round(9) < least_rates
        columns[agency] = [
            f"{'Below' if below else 'Meets'} {least:.0%}"
            for below, least in zip(is_below, least_rates, strict=True)
        ]
        unit_is_below[agency] = bool(is_below[0])
        items_below[agency] = list(compress(item_names, is_below[1:]))
    subject = "Response before the follow-up" if sample.subsample else "Response"
    sentences = [_unit_finding(unit_is_below, subject)]
    # Without frame variables the report measures no bias, so it cannot claim to be the study.
    if unit_is_below["OMB"] and frame_variables(context):
        sentences.append("This report is that study.")
    if item_names:
        sentences.append(_item_finding(items_below))
    section.conclude("Federal thresholds", " ".join(sentences))
    basis = "not weighted, since the data have no base weights" if unweighted else "base-weighted"
    section.say(
        f"The rates are {basis}. The unit rate is {rate_name}, before any follow-up. An item's"
        " total rate is its own rate times the unit rate. A rate that meets its threshold does not"
        " show that there is no bias. The standards also ask for more than rates, so this report"
        " does not certify that the survey meets them."
    )
    section.table(columns, "thresholds", "Response rates against US federal thresholds.")


def _rates_before_followup(context: Context) -> pd.DataFrame:
    """Return the response rates, with all whom a follow-up could draw counted as nonrespondents."""
    study = context.study
    if not (subsample := study.adjusted.sample.subsample):
        return context.analysis.survey.response_rates()
    sample = study.sample.as_nonrespondents(subsample.pool)
    sample = replace(sample, partial=sample.partial & ~subsample.pool)
    has_partial = bool(sample.status and sample.status.partial)
    return response_rates(sample, Groups.whole(len(sample)), None, has_partial)


def _unit_finding(is_below: dict[str, bool], subject: str) -> str:
    """Return the sentence on the unit rate, given whether it is below each agency's threshold."""
    omb, nces = (f"{THRESHOLDS[agency][0]:.0%}" for agency in ("OMB", "NCES"))
    if is_below["OMB"]:
        return f"{subject} is below the {omb} at which US federal surveys must study bias."
    stricter = f"but not NCES's {nces}" if is_below["NCES"] else f"and NCES's {nces} too"
    return f"{subject} meets the {omb} below which US federal surveys must study bias, {stricter}."


def _item_finding(items_below: dict[str, list[str]]) -> str:
    """Return the sentence on the item rates, given the items below each agency's threshold."""
    omb, nces = (f"{agency}'s {THRESHOLDS[agency][1]:.0%}" for agency in ("OMB", "NCES"))
    below_omb, below_nces = listing(items_below["OMB"], 3), listing(items_below["NCES"], 3)
    if not below_nces:
        return "Every item's response rate meets the thresholds for items."
    if not below_omb:
        return f"Item response meets {omb}, but is below {nces} for {below_nces}."
    if items_below["OMB"] == items_below["NCES"]:
        return f"Item response is below both {omb} and {nces} for {below_omb}."
    return f"Item response is below {omb} for {below_omb}, and below {nces} for {below_nces}."
