"""Early against late respondents, and the estimate had fieldwork stopped sooner."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import model_validator

from nonresp.errors import InputError, plural, quoted
from nonresp.estimation.estimator import Estimator
from nonresp.options import Options
from nonresp.sampling.bins import Bins
from nonresp.sampling.covariates import covariate_groups
from nonresp.sampling.dates import readings
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.labels import NUMBER, Codes
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import PURSUED_ELIGIBLE, Disposition
from nonresp.weighting.chain import Chain

MOST_WAVES = 12
SWEEPS = 25
"""The rounds of subtracting each grouping's means, which converge on a regression's residuals."""


class Waves(Options):
    """The contact at which each respondent answered. A column's name alone will do.

    Parameters
    ----------
    column : str
        The column that gives each respondent's wave.
    order : list of labels, optional
        The waves from first to last. It is needed unless the labels are numbers, dates or bins.
    """

    column: str
    order: Codes = ()

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"column": value}

    def groups(self, sample: Sample) -> tuple[Groups, list[int]]:
        """Return the column's levels, and the codes of those with respondents, first to last."""
        groups = sample.columns.groups([self.column])
        counts = groups.sum(sample.responding_count)
        if blank := counts[groups.blank()].sum():
            raise InputError(
                f"waves: '{self.column}' is blank for {plural(blank, 'respondent')}. Fill it in."
            )
        names = {int(code): groups.names[code] for code in np.flatnonzero(counts)}
        if len(names) > MOST_WAVES:
            raise InputError(
                f"waves: '{self.column}' has {len(names):,} values. Cut them into at most"
                f" {MOST_WAVES} bins, under derive."
            )
        if not self.order and all(map(NUMBER.fullmatch, names.values())):
            return groups, sorted(names, key=lambda code: float(names[code]))
        if not self.order and isinstance(sample.edits.derive.get(groups.title), Bins):
            return groups, list(names)
        # Where day and month could be either way round, both ways may still give one order.
        orders = {tuple(days.argsort(kind="stable")) for days in readings(list(names.values()))}
        if not self.order and len(orders) == 1:
            return groups, [list(names)[position] for position in orders.pop()]
        matches = sample.columns.find(self.column, self.order, groups.names)
        listed = [code for codes in matches for code in codes]
        if len(set(listed)) < len(listed):
            raise InputError("waves: order names a wave twice. List each once, first to last.")
        if unplaced := [name for code, name in names.items() if code not in listed]:
            raise InputError(
                f"waves: say where {quoted(unplaced)} come, first to last, as in waves: {{column:"
                f" {self.column}, order: [...]}}."
            )
        return groups, sorted(names, key=listed.index)

    def numbered(self, sample: Sample) -> Groups:
        """Group the respondents by wave, numbered from 0 in the order of time."""
        groups, order = self.groups(sample)
        wave_of_level = np.zeros(groups.size, np.intp)
        wave_of_level[order] = range(len(order))
        return Groups(wave_of_level[groups.codes], len(order))


def stopped_early(sample: Sample, groups: Groups, order: list[int]) -> Iterator[Sample]:
    """Yield the sample as it stood after each wave, with later respondents as nonrespondents."""
    for waves_done in range(1, len(order) + 1):
        disposition = sample.disposition.copy()
        later = np.isin(groups.codes, order[waves_done:]) & sample.responded
        disposition[later] = Disposition.NONRESPONDENT
        yield replace(sample, disposition=disposition, partial=sample.partial & ~later)


def reached(chain: Chain, waves: Groups) -> Floats:
    """Return 0, and then the weighted response rate after each wave. Shape (waves + 1,)."""
    steps_before = next(
        position
        for position, fitted in enumerate(chain.fitted_steps)
        if fitted is chain.response_step
    )
    weights = chain.weights_after(steps_before) * chain.sample.rows(PURSUED_ELIGIBLE)
    return np.r_[0, waves.sum(weights * chain.answered).cumsum() / weights.sum()]


def trend(estimator: Estimator, outcome: str, waves: Groups, weighting: Chain) -> Floats:
    """Return the outcome's slope on lateness, its standard error and its degrees of freedom.

    Lateness runs from 0 to 1 over the eligible units, and a wave stands at the middle of its share.
    The regression holds fixed the classes and covariates of `weighting`. Even in a census the order
    of answers is chance, so there is no finite-population correction. All three figures are NaN if
    the slope cannot be estimated.
    """
    chain, (values,) = estimator.answers(outcome)
    sample, rates = chain.sample, reached(estimator.chain, waves)
    weights = np.abs(chain.weights) * estimator.population(outcome)
    count = sample.count * (weights > 0)
    class_columns = dict.fromkeys(tuple(step.class_columns) for step in weighting.steps)
    covariates = {
        name for fitted in weighting.fitted_steps for name in fitted.adjustment.covariates
    }
    other_covariates = sorted(covariates.difference(*class_columns))
    controls = [sample.columns.groups(by) for by in class_columns or [()]]
    controls += [covariate_groups(sample, name) for name in other_covariates]

    # Take the controls out of both lateness and the outcome, in place, and regress what is left.
    lateness, residuals = (rates[1:] + rates[:-1])[waves.codes] / 2, values.astype(float)
    for groups in controls * (SWEEPS if len(controls) > 1 else 1):
        for column in (lateness, residuals):
            column -= divide(groups.sum(weights * column), groups.sum(weights))[groups.codes]
    sum_of_squares, products = weights @ lateness**2, weights * lateness * residuals
    df = count.sum() - 2 - sum(np.count_nonzero(groups.sum(count)) - 1 for groups in controls)
    if df < 1 or sum_of_squares < 1e-9 * weights.sum():
        return np.full(3, np.nan)

    # The variance is the largest of several. Without the pooled one, a small last wave of zeros
    # would pass for precise.
    squared_coefficients = divide((weights * lateness) ** 2, count).sum()
    pooled = squared_coefficients * (weights @ residuals**2) / weights.sum()
    variance = max(divide(products**2, count).sum(), pooled) * count.sum() / (df + 1)
    for clusters in filter(None, (sample.layout.stages[0].clusters, sample.together)):
        variance = max(variance, (clusters.sum(products) ** 2).sum())
        df = min(df, np.count_nonzero(clusters.sum(count)) - 1)
    return np.array([products.sum() / sum_of_squares, np.sqrt(variance) / sum_of_squares, df])
