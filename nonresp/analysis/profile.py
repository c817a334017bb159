"""What the data of one run looked like, and how that changed by the next."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.analysis.labels import Labels
from nonresp.analysis.loading import LoadedAnalysis
from nonresp.analysis.revisits import row_key
from nonresp.digits import percent
from nonresp.errors import listing, quoted
from nonresp.sampling.covariates import is_measurement
from nonresp.sampling.labels import match_key
from nonresp.weighting.kinds import CalibrationStep

SHRUNK = 2 / 3
"""A class has shrunk if it keeps no more than this share of its respondents."""
FALL = 0.05
"""A fall in the response rate that is flagged."""


class Profile(NamedTuple):
    """What the data of one run looked like."""

    rates: pd.DataFrame
    codes: list[str]
    classes: dict[str, dict[str, float]]
    """By grouping, the respondents in each level."""
    exposure: dict[str, float]
    """By overall estimate, its bias if nonrespondents differ by one standard deviation."""

    @property
    def rate(self) -> float:
        """The weighted response rate, if there can be one."""
        return float(self.rates.RR1.dropna().iloc[-1])

    @classmethod
    def of(cls, analysis: LoadedAnalysis) -> "Profile":
        options, sample = analysis.options, analysis.adjusted.study.adjusted.sample
        columns = sample.columns
        wanted = [options.design.strata, *(step.class_columns for step in options.adjust)]
        single = [*options.covariates, *sorted(analysis.adjusted.study.chain.inputs)]
        used = {name for step in options.adjust for name in step.covariates}
        margins = any(isinstance(step, CalibrationStep) for step in options.adjust)
        wanted += options.domains
        wanted += [
            (name,)
            for name in single
            if (margins or name in used or name in options.covariates)
            and not is_measurement(sample, name)
        ]
        classes = {}
        for groups in (columns.groups(by) for by in wanted if by):
            counts = groups.sum(sample.responding_count)
            classes[groups.title] = dict(zip(groups.names, counts, strict=True))
        status = options.status
        codes = columns.groups([status.column], exact=True).names if status else []
        return cls(analysis.survey.response_rates(), codes, classes, _exposure(analysis))


def _exposure(analysis: LoadedAnalysis) -> dict[str, float]:
    overall, found = analysis.options.model_copy(update={"domains": (), "differences": ()}), {}
    for request in overall.requests(analysis.study.adjusted):
        quantity, response = request.quantity, request.quantity.response
        weights = np.abs(quantity.chain.weights) * quantity.domains.population
        if request.quantile or not weights.any():
            continue
        chance = response.known_chance * response.answer_chance * response.item_chance
        silent = 1 - np.average(chance, weights=weights)
        if quantity.chain.sample.unweighted_full_sample:
            silent = 1 - analysis.survey.response_rates().RR1.iloc[0]
        spread = np.sqrt(np.cov(quantity.linearized, aweights=weights, ddof=0))
        found[row_key([request.outcome, request.statistic, "", ""])] = (
            silent * spread * weights.sum()
        )
    return found


def data_changes(before: Profile, after: Profile, labels: Labels) -> Iterator[str]:
    """What a reader should know before comparing the two estimates."""
    if new := _absent(after.codes, before.codes):
        yield f"The status code {quoted(new)} is new."
    if gone := _absent(before.codes, after.codes):
        yield f"The status code {quoted(gone)} no longer occurs."
    for row, basis in ((1, "weighted"), (0, "unweighted")):
        was, now = before.rates.RR1.iloc[row], after.rates.RR1.iloc[row]
        if was - now >= FALL - 1e-9:
            yield f"The {basis} response rate fell from {percent(was)} to {percent(now)}."
            break
    later = {match_key(title): counts for title, counts in after.classes.items()}
    for title, old in before.classes.items():
        if (counts := later.get(match_key(title))) is None:
            continue
        name, shown = labels.name(title), partial(labels.level, title)
        if gone := _absent(list(old), list(counts)):
            yield f"In {name}, {quoted(map(shown, gone))} vanished."
        if new := _absent(list(counts), list(old)):
            yield f"In {name}, {quoted(map(shown, new))} is new."
        current = {match_key(level): count for level, count in counts.items()}
        shrunk = [
            f"'{shown(level)}' shrank from {count:,.0f} to {current[match_key(level)]:,.0f}"
            " respondents"
            for level, count in old.items()
            if count and current.get(match_key(level), np.inf) <= SHRUNK * count
        ]
        if shrunk:
            yield f"In {name}, {listing(shrunk)}."


def _absent(labels: list[str], others: list[str]) -> list[str]:
    known = set(map(match_key, others))
    return [label for label in labels if match_key(label) not in known]
