"""A summary of one run's data, and the differences between two runs that a reader should know."""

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
"""The smallest fall in the response rate that is flagged."""


class Profile(NamedTuple):
    """The response rates, status codes and class sizes of one run."""

    rates: pd.DataFrame
    codes: list[str]
    classes: dict[str, dict[str, float]]
    """The number of respondents in each level, keyed by the grouping's title and then the level."""
    exposure: dict[str, float]
    """Each overall estimate's bias if nonrespondents differ by one standard deviation."""

    @property
    def rate(self) -> float:
        """The weighted response rate, or the unweighted rate if there is no weighted one."""
        return float(self.rates.RR1.dropna().iloc[-1])

    @classmethod
    def of(cls, analysis: LoadedAnalysis) -> "Profile":
        options, sample = analysis.options, analysis.adjusted.study.adjusted.sample
        columns = sample.columns
        groupings = [options.design.strata, *(step.class_columns for step in options.adjust)]
        single_columns = [*options.covariates, *sorted(analysis.adjusted.study.chain.inputs)]
        step_covariates = {name for step in options.adjust for name in step.covariates}
        calibrated = any(isinstance(step, CalibrationStep) for step in options.adjust)
        groupings += options.domains
        groupings += [
            (name,)
            for name in single_columns
            if (calibrated or name in step_covariates or name in options.covariates)
            and not is_measurement(sample, name)
        ]
        classes = {}
        for groups in (columns.groups(by) for by in groupings if by):
            counts = groups.sum(sample.responding_count)
            classes[groups.title] = dict(zip(groups.names, counts, strict=True))
        status = options.status
        codes = columns.groups([status.column], exact=True).names if status else []
        return cls(analysis.survey.response_rates(), codes, classes, _exposure(analysis))


def _exposure(analysis: LoadedAnalysis) -> dict[str, float]:
    """Return the bias of each overall estimate if nonrespondents differ by one standard deviation.

    The bias is the nonresponse rate, times the weighted standard deviation of the linearized
    values, times the sum of the weights. The result is keyed by `row_key`, and omits quantiles.
    """
    overall = analysis.options.model_copy(update={"domains": (), "differences": ()})
    biases = {}
    for request in overall.requests(analysis.study.adjusted):
        quantity, response = request.quantity, request.quantity.response
        weights = np.abs(quantity.chain.weights) * quantity.domains.population
        if request.quantile or not weights.any():
            continue
        chance = response.known_chance * response.response_chance * response.item_chance
        nonresponse_rate = 1 - np.average(chance, weights=weights)
        if quantity.chain.sample.unweighted_full_sample:
            nonresponse_rate = 1 - analysis.survey.response_rates().RR1.iloc[0]
        standard_deviation = np.sqrt(np.cov(quantity.weight_derivatives, aweights=weights, ddof=0))
        biases[row_key([request.outcome, request.statistic, "", ""])] = (
            nonresponse_rate * standard_deviation * weights.sum()
        )
    return biases


def fall_in_response(before: Profile, after: Profile) -> str:
    """Return a sentence if the response rate fell by `FALL` or more between two runs, or ""."""
    for row, basis in ((1, "weighted"), (0, "unweighted")):
        earlier_rate, later_rate = before.rates.RR1.iloc[row], after.rates.RR1.iloc[row]
        if earlier_rate - later_rate >= FALL - 1e-9:
            return (
                f"The {basis} response rate fell from {percent(earlier_rate)} to"
                f" {percent(later_rate)}."
            )
    return ""


def data_changes(before: Profile, after: Profile, labels: Labels) -> Iterator[str]:
    """Yield a sentence for each change in the data that bears on comparing two runs."""
    if new := _absent(after.codes, before.codes):
        yield f"The status code {quoted(new)} is new."
    if gone := _absent(before.codes, after.codes):
        yield f"The status code {quoted(gone)} no longer occurs."
    if fall := fall_in_response(before, after):
        yield fall
    later_classes = {
        match_key(title): later_counts for title, later_counts in after.classes.items()
    }
    for title, earlier_counts in before.classes.items():
        if (later_counts := later_classes.get(match_key(title))) is None:
            continue
        name, shown = labels.name(title), partial(labels.level, title)
        if gone := _absent(list(earlier_counts), list(later_counts)):
            yield f"In {name}, {quoted(map(shown, gone))} vanished."
        if new := _absent(list(later_counts), list(earlier_counts)):
            yield f"In {name}, {quoted(map(shown, new))} is new."
        counts_by_key = {match_key(level): count for level, count in later_counts.items()}
        shrunk = [
            f"'{shown(level)}' shrank from {count:,.0f} to {counts_by_key[match_key(level)]:,.0f}"
            " respondents"
            for level, count in earlier_counts.items()
            if count and counts_by_key.get(match_key(level), np.inf) <= SHRUNK * count
        ]
        if shrunk:
            yield f"In {name}, {listing(shrunk)}."


def _absent(labels: list[str], others: list[str]) -> list[str]:
    """Return the labels that match none of `others`."""
    known = set(map(match_key, others))
    return [label for label in labels if match_key(label) not in known]
