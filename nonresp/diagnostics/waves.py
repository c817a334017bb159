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
from nonresp.sampling.status import CONTACTED, Disposition
from nonresp.weighting.chain import Chain

MOST_WAVES = 12
SWEEPS = 25
"""Rounds of taking out each grouping's means, which converge on a regression's residuals."""


class Waves(Options):
    """The contact at which each respondent answered. A column's name alone will do.

    Parameters
    ----------
    column : str
    order : list of labels, optional
        From first to last. Needed unless the labels are numbers, dates or bins.
    """

    column: str
    order: Codes = ()

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"column": given}

    def groups(self, sample: Sample) -> tuple[Groups, list[int]]:
        """The column's levels, and those that hold respondents, from first to last."""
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
            return groups, [list(names)[place] for place in orders.pop()]
        found = sample.columns.find(self.column, self.order, groups.names)
        places = [code for hits in found for code in hits]
        if len(set(places)) < len(places):
            raise InputError("waves: order names a wave twice. List each once, first to last.")
        if unplaced := [name for code, name in names.items() if code not in places]:
            raise InputError(
                f"waves: say where {quoted(unplaced)} come, first to last, as in waves: {{column:"
                f" {self.column}, order: [...]}}."
            )
        return groups, sorted(names, key=places.index)

    def numbered(self, sample: Sample) -> Groups:
        """Each respondent's wave, counted from 0."""
        groups, order = self.groups(sample)
        places = np.zeros(groups.size, np.intp)
        places[order] = range(len(order))
        return Groups(places[groups.codes], len(order))


def stopped_early(sample: Sample, groups: Groups, order: list[int]) -> Iterator[Sample]:
    """After each wave, the sample in which those who answered later are nonrespondents."""
    for place in range(1, len(order) + 1):
        disposition = sample.disposition.copy()
        later = np.isin(groups.codes, order[place:]) & sample.responded
        disposition[later] = Disposition.NONRESPONDENT
        yield replace(sample, disposition=disposition, partial=sample.partial & ~later)


def reached(chain: Chain, waves: Groups) -> Floats:
    """The weighted response rate before the first wave, and after each."""
    place = next(
        place for place, link in enumerate(chain.fitted_steps) if link is chain.response_step
    )
    weights = chain.weights_after(place) * chain.sample.rows(CONTACTED)
    return np.r_[0, waves.sum(weights * chain.answered).cumsum() / weights.sum()]


def trend(estimator: Estimator, outcome: str, waves: Groups, weighting: Chain) -> Floats:
    """The outcome's slope on lateness, given the weighting's columns; its standard error; and df.

    Lateness runs from 0 to 1 over the eligible units, and a wave stands at the middle of its share.
    Even in a census the order of answers is chance, so there is no finite-population correction.
    """
    chain, (values,) = estimator.answers(outcome)
    sample, rates = chain.sample, reached(estimator.chain, waves)
    weights = np.abs(chain.weights) * estimator.population(outcome)
    count = sample.count * (weights > 0)
    classes = {tuple(step.class_columns): None for step in weighting.steps}
    others = {name for link in weighting.fitted_steps for name in link.adjustment.covariates}
    held = [sample.columns.groups(by) for by in classes or [()]]
    held += [covariate_groups(sample, name) for name in sorted(others.difference(*classes))]
    late, residual = (rates[1:] + rates[:-1])[waves.codes] / 2, values.astype(float)
    for groups in held * (SWEEPS if len(held) > 1 else 1):
        for column in (late, residual):
            column -= divide(groups.sum(weights * column), groups.sum(weights))[groups.codes]
    spread, scores = weights @ late**2, weights * late * residual
    df = count.sum() - 2 - sum(np.count_nonzero(groups.sum(count)) - 1 for groups in held)
    if df < 1 or spread < 1e-9 * weights.sum():
        return np.full(3, np.nan)
    # A small last wave of zeros would pass for precise, were the variance not pooled too.
    pooled = divide((weights * late) ** 2, count).sum() * (weights @ residual**2) / weights.sum()
    variance = max(divide(scores**2, count).sum(), pooled) * count.sum() / (df + 1)
    for clusters in filter(None, (sample.layout.stages[0].clusters, sample.together)):
        variance = max(variance, (clusters.sum(scores) ** 2).sum())
        df = min(df, np.count_nonzero(clusters.sum(count)) - 1)
    return np.array([scores.sum() / spread, np.sqrt(variance) / spread, df])
