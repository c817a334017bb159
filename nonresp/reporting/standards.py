"""The response rates, against those below which US federal standards ask for a study of bias."""

import numpy as np

from nonresp.digits import percent
from nonresp.errors import listing
from nonresp.reporting.section import Context, Section

THRESHOLDS = {"OMB": (0.8, 0.7), "NCES": (0.85, 0.85)}
"""For units and for items: OMB's standards of 2006, and NCES's standard 4-4-1."""


def thresholds(section: Section, context: Context) -> None:
    survey, sample = context.analysis.survey, context.study.adjusted.sample
    if not sample.status or (sample.adjusted_elsewhere and not sample.unweighted_full_sample):
        section.say("The data do not show a response rate to hold against federal thresholds.")
        return
    # The standards count sufficient partial answers, and the eligible share of the unknown.
    rates = (
        survey.response_rates()
        .filter(regex="^RR[34]")
        .iloc[0 if sample.unweighted_full_sample else 1]
    )
    found = context.adjusted.item_rates(context.items).dropna(subset="weighted_rate")
    unit, labels = rates.iloc[-1], list(map(context.labels.name, found.item))
    own = np.r_[unit, found.rate if sample.unweighted_full_sample else found.weighted_rate].astype(
        float
    )
    shown = {"Response": ["Unit", *labels], "Rate": (own, percent)}
    shown["Total item rate"] = np.r_[np.nan, unit * own[1:]], percent
    findings = []
    for who, (for_units, for_items) in THRESHOLDS.items():
        least = np.r_[for_units, [for_items] * len(labels)]
        below = own.round(9) < least
        shown[who] = [
            f"{'Below' if low else 'Meets'} {at:.0%}" for low, at in zip(below, least, strict=True)
        ]
        short = listing([label for label, low in zip(labels, below[1:], strict=True) if low], 3)
        words = f"The unit rate {'is below' if below[0] else 'meets'} {who}'s {for_units:.0%}"
        items_words = f"its {for_items:.0%} for items is {f'missed by {short}' if short else 'met'}"
        findings.append(f"{words}; {items_words}." if labels else f"{words}.")
    section.conclude("Federal thresholds", " ".join(findings))
    basis = (
        "not weighted, for want of base weights"
        if sample.unweighted_full_sample
        else "base-weighted"
    )
    section.say(
        f"The rates are {basis}. The unit rate is {rates.index[-1]}, before any follow-up, and a"
        " total item rate is that times the item's. Below a threshold, the standard asks for an"
        " analysis of bias. Meeting one does not show that there is no bias, and the standards ask"
        " for more than rates, so this report certifies nothing."
    )
    section.table(shown, "thresholds", "Response rates against US federal thresholds.")
