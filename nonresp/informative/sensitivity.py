"""How wrong an estimate could be, if responding depends on the outcome itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import get_args

import numpy as np
import pandas as pd

from nonresp.errors import InputError, WeightingWarning, collected_warnings, plural, suggestion
from nonresp.estimation.estimates import Inference, Interval, Request
from nonresp.estimation.estimator import Answers, Estimator
from nonresp.estimation.requests import check_statistic, is_binary, statistics
from nonresp.informative.odds import LogOdds, require_variation, tilt_of
from nonresp.informative.scale import Scale, Score, deviation
from nonresp.informative.tilt import BOUNDED_ADVICE, Tilt, TiltAt
from nonresp.options import as_tuple
from nonresp.progress import working
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import CONTACTED, Disposition
from nonresp.weighting.base import Step
from nonresp.weighting.chain import Chain, response_place
from nonresp.weighting.classes import Classes
from nonresp.weighting.eligibility import Eligibility

WIDEST_ODDS_RATIO = 4
POINTS = 9
FARTHEST = 12
"""The largest |γ| searched for a tipping point, per `unit` of the outcome."""
LONG_TAIL = 3
"""The standard deviations by which the widest odds ratio must move the mean of a long-tailed
outcome. That of a normal outcome moves by ln 4, or 1.4."""


@dataclass(frozen=True)
class Sensitivity:
    """An overall total or mean as a function of γ, the log odds ratio of responding per unit of y.

    Here y is the outcome's `score`, as in `nr.Tilt`.

    Attributes
    ----------
    gamma : float
        The γ that the survey's own steps assume: 0 unless they tilt on this outcome.
    unit : float
        A natural step of the score: 1 for a 0/1 outcome, `any` or `rank`, and otherwise the
        standard deviation.
    """

    estimator: Estimator
    outcome: str
    statistic: str
    confidence: float
    score: Score = "value"
    interval: Interval = "skewed"

    def __post_init__(self) -> None:
        check_statistic(self.statistic)
        self.estimator.sample.require_base_weights("A sensitivity analysis")
        if self.score not in (scores := get_args(Score)):
            raise InputError(
                f"{self.score!r} is not a score. {suggestion(str(self.score), scores)}"
            )
        if self._own and self._own.score != self.score:
            raise InputError(
                f"The survey's tilt on '{self.outcome}' has the score '{self._own.score}', and the"
                " curve varies that tilt. Leave score out, or change the tilt's."
            )
        require_variation(self.outcome, self._values[self._rows], "this survey", self.score)

    @cached_property
    def _rows(self) -> Mask:
        return self.estimator.population(self.outcome) & self._chain.sample.responded

    @property
    def _weighted(self) -> tuple[Floats, Floats]:
        return self._values[self._rows], np.abs(self._chain.weights[self._rows])

    @cached_property
    def _scale(self) -> Scale:
        return Scale(self.score, self.outcome, self._chain.sample, self._rows)

    @cached_property
    def _answers(self) -> Answers:
        return self.estimator.answers(self.outcome, imputed=True)

    @property
    def _chain(self) -> Chain:
        return self._answers.chain

    @property
    def _values(self) -> Floats:
        return self._answers.values[0]

    @cached_property
    def is_binary(self) -> bool:
        return is_binary(self._values[self._observed.responded])

    @cached_property
    def _observed(self) -> Sample:
        """The sample, had those whose outcome was imputed not answered."""
        sample = self._chain.sample
        imputed_rows = self.estimator.sample.imputed_rows.get(sample.columns.split(self.outcome)[0])
        return sample if imputed_rows is None else sample.without(imputed_rows & sample.responded)

    @cached_property
    def unit(self) -> float:
        if self.is_binary or self.score != "value":
            return 1.0
        return deviation(*self._weighted)

    def _shift(self, gamma: float) -> float:
        """By how many standard deviations a tilt in the value moves the respondents' mean."""
        values, weights = self._weighted
        tilted = weights * tilt_of(gamma, values, Groups.whole(len(values)))
        moved = np.average(values, weights=tilted) - np.average(values, weights=weights)
        return float(abs(moved) / self.unit)

    @cached_property
    def _is_long_tailed(self) -> bool:
        if self.is_binary or self.score != "value":
            return False
        widest = np.log(WIDEST_ODDS_RATIO) / self.unit
        return max(self._shift(widest), self._shift(-widest)) > LONG_TAIL

    def _check_tail(self, gammas: Sequence[float]) -> None:
        if self._is_long_tailed and max(map(self._shift, gammas)) > LONG_TAIL:
            WeightingWarning.warn(
                f"'{self.outcome}' has a long tail, so its sensitivity analysis gives the"
                f" nonrespondents' weight to a few extreme values. {BOUNDED_ADVICE}"
            )

    @property
    def _own(self) -> Tilt | None:
        return own_tilt(self.estimator, self.outcome)

    @property
    def gamma(self) -> float:
        return self._own.log_odds.gamma if self._own else 0.0

    @cached_property
    def reported(self) -> "pd.Series[float]":
        """The survey's own estimate, with the uncertainty of any γ that a source gave."""
        return self._row(None).iloc[0]

    def _row(self, gamma: float | None) -> pd.DataFrame:
        inference = Inference.of(self.confidence, None, self.interval)
        # Refitting repeats warnings that the survey has already given.
        with collected_warnings():
            return self.estimator.table(
                lambda own: [self._request(own, gamma)], "adjusted", inference
            )

    def _steps(self, gamma: float, scale: Scale | None) -> list[Step]:
        """The survey's steps with its own tilt replaced, or one added after its response step."""
        steps, odds = list(self.estimator.steps), LogOdds(gamma, 0.0)
        if self._own:
            return [self._own.at(odds) if step is self._own else step for step in steps]
        place = response_place([step.parts(False)[0] for step in steps])
        if place is None:
            place = sum(isinstance(step, Eligibility) for step in steps)
            steps.insert(place, Classes())
        steps.insert(place + 1, TiltAt(self.outcome, (), odds, scale=scale, with_classes=False))
        return steps

    def _request(self, estimator: Estimator, gamma: float | None) -> Request:
        (request,) = statistics(estimator, [self.outcome], [self.statistic], as_amounts=True)
        quantity, chain = request.quantity, request.quantity.chain
        if gamma is not None:
            columns, narrowed = estimator.sample.columns, estimator.sample.narrowing([self.outcome])
            if narrowed:
                # Those not asked have no value, so they take the mean, which tilts them least.
                weights = chain.weights * quantity.domains.population
                scores = self._scale(quantity.numerator)
                mean = np.average(scores, weights=weights)
                asked = estimator.sample.route(self.outcome).asked
                columns = columns.replaced(self.outcome, np.where(asked, scores, mean))
            # Those who skipped the outcome are in doubt too, except to the survey's own tilt.
            withheld = chain.sample.withheld if self._own else None
            sample = replace(chain.sample, columns=columns, withheld=withheld)
            chain = Chain.fit(sample, self._steps(gamma, None if narrowed else self._scale))
        # A bootstrap at every point of the curve would take too long.
        direct = quantity.imputation and replace(quantity.imputation, indirect=frozenset())
        return request._replace(quantity=replace(quantity, chain=chain, imputation=direct))

    def _estimate(self, gamma: float) -> float:
        """The curve's estimate, without the cost of its variance."""
        with collected_warnings():
            requests = [self._request(own, gamma) for own in self.estimator.draws]
        return float(np.mean([each.quantity.estimate[0] for each in requests]))

    @working("Tilting the weights")
    def curve(self, gammas: Sequence[float] | float | None = None) -> pd.DataFrame:
        """The estimate and its linearized interval at each γ, taken as known.

        The nonrespondents' weight goes to respondents in proportion to d·exp(-γy), as in `nr.Tilt`.
        """
        if gammas is None:
            reach = max(np.log(WIDEST_ODDS_RATIO) / self.unit, 1.25 * abs(self.gamma))
            gammas = list(np.linspace(-reach, reach, POINTS))
        gammas = list(as_tuple(gammas))
        if not (gammas and all(isinstance(each, Real) and np.isfinite(each) for each in gammas)):
            raise InputError(f"The curve needs one or more finite values of γ, but got {gammas}.")
        self._check_tail(gammas)
        rows = [self._row(gamma) for gamma in gammas]
        table = pd.concat(rows, ignore_index=True)[["estimate", "se", "lower", "upper"]]
        table.insert(0, "odds_ratio", np.exp(gammas))
        table.insert(0, "gamma", gammas)
        return table

    @working("Finding the tipping point")
    def tipping_point(self, threshold: float, of: str = "estimate") -> float:
        """The γ nearest the survey's own at which the `estimate`, or its `lower` or `upper` limit,
        equals the threshold. NaN if none does.

        It solves f(γ) = threshold, where f is that column of `curve`.
        """
        from scipy.optimize import brentq  # loads slowly

        if of not in ("estimate", "lower", "upper"):
            raise InputError(f"of must be 'estimate', 'lower' or 'upper', but is {of!r}.")

        def excess(gamma: float) -> float:
            value = self._estimate(gamma) if of == "estimate" else self._row(gamma)[of].iloc[0]
            return float(value - threshold)

        start = excess(self.gamma)
        for distance in np.array([0.5, 1.5, 4, FARTHEST]) / self.unit:
            for end in (self.gamma + distance, self.gamma - distance)[:: 1 if start > 0 else -1]:
                try:
                    if start * excess(end) <= 0:
                        gamma = float(brentq(excess, self.gamma, end, xtol=1e-7 / self.unit))
                        self._check_tail([gamma])
                        return gamma
                except InputError:
                    continue  # a later step cannot meet its totals under so strong a tilt
        return np.nan

    @working("Finding the bounds")
    def bounds(self, least: float | None = None, most: float | None = None) -> tuple[float, float]:
        """The estimate if every unit that gave no answer had the least, or the most, it could.

        These use base weights, scaled to any known population size, and leave out sampling error.
        A 0/1 outcome needs no limits.

        A total is Σ d·y over those who answered, plus the others' weight times the limit, as in
        Manski (1989).
        """
        sample = self._observed
        population = sample.population(sample.columns, [self.outcome])
        answered = sample.responded & population.asked
        values = self._values * answered
        if least is None or most is None:
            if not self.is_binary:
                raise InputError(
                    f"Worst-case bounds need the least and most that '{self.outcome}' could be."
                )
            least, most = 0.0 if least is None else least, 1.0 if most is None else most
        if outside := np.count_nonzero(answered & ((values < least) | (values > most))):
            raise InputError(
                f"'{self.outcome}' lies outside its limits, {least:g} to {most:g}, in"
                f" {plural(outside, 'row')}."
            )
        weights = sample.base_weights
        if sample.subsample:
            link = self._chain.fitted_steps[self._chain.steps_before_response]
            weights = weights * link.row_factor()
        silent = sample.rows(CONTACTED) & ~sample.responded
        known, missing = weights @ answered, weights @ (silent & population.asked)
        # Units of unknown eligibility, or that may be in the population, may all count, or none.
        unknown = sample.base_weights @ (
            (sample.disposition == Disposition.UNKNOWN) & ~population.skipped
        )
        unknown += weights @ (sample.rows(CONTACTED) & population.unknown)
        extremes = [
            (weights @ values + gap * value) / (known + gap if self.statistic == "mean" else 1)
            for gap in (missing, missing + unknown)
            for value in (least, most)
        ]
        scale = self._chain.rescaling if self.statistic == "total" else 1.0
        return scale * float(min(extremes)), scale * float(max(extremes))


def own_tilt(estimator: Estimator, outcome: str) -> Tilt | None:
    tilts = (step for step in estimator.steps if isinstance(step, Tilt))
    return next((tilt for tilt in tilts if tilt.outcome == outcome), None)


def at_half_and_twice(sensitivity: Sensitivity) -> list[float]:
    """The estimate at half, and at twice, the odds ratio of responding that it assumes."""
    gammas = list(sensitivity.gamma + np.log([0.5, 2]) / sensitivity.unit)
    sensitivity._check_tail(gammas)
    return list(map(sensitivity._estimate, gammas))


def for_report(sensitivity: Sensitivity) -> Sensitivity:
    """On a bounded score if the outcome has a long tail, unless the survey's own tilt sets one."""
    if sensitivity._own or not sensitivity._is_long_tailed:
        return sensitivity
    values, weights = sensitivity._weighted
    mostly_none = values.min() == 0 and np.average(values == 0, weights=weights) > 0.5
    return replace(sensitivity, score="any" if mostly_none else "rank")
