"""How wrong an estimate could be, if responding depends on the outcome itself.

The curve redoes the survey's weighting with a tilt at each value of γ, and a tipping point is where
that curve crosses a threshold. The range widens the interval by the effect of a moderate link. The
bounds assume only limits on the outcome. See docs/informative.md.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, get_args

import numpy as np
import pandas as pd

from nonresp.errors import InputError, WeightingWarning, collected_warnings, plural, suggestion
from nonresp.estimation.estimator import Answers, Estimator
from nonresp.estimation.limits.certain import certain_bounds
from nonresp.estimation.request import Inference, Interval, Request
from nonresp.estimation.requests import check_statistic, is_binary, statistics, with_declared_limits
from nonresp.informative.moderate import LinkEffect, moderate_effects, with_response_step
from nonresp.informative.odds import LogOdds, require_variation, tilt_of
from nonresp.informative.scale import Scale, Score, standard_deviation
from nonresp.informative.tilt import BOUNDED_ADVICE, Tilt, TiltAt
from nonresp.options import as_tuple
from nonresp.progress import working
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import PURSUED_ELIGIBLE, Disposition
from nonresp.weighting.base import Step
from nonresp.weighting.chain import Chain

WIDEST_ODDS_RATIO = 4
"""The default curve runs from one over this odds ratio up to it, per `unit` of the outcome."""
CURVE_POINTS = 9
FARTHEST_SEARCH = 12
"""How far from the survey's own γ a tipping point is sought, per `unit` of the outcome."""
LONG_TAIL = 3
"""An outcome is long-tailed if the widest odds ratio moves its mean by more than this many standard
deviations. A normal outcome's mean moves by ln 4, or 1.4."""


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
        if self._survey_tilt and self._survey_tilt.score != self.score:
            raise InputError(
                f"The survey's tilt on '{self.outcome}' has the score '{self._survey_tilt.score}',"
                " and the curve varies that tilt. Leave score out, or change the tilt's."
            )
        require_variation(self.outcome, self._values[self._respondents], "this survey", self.score)

    @cached_property
    def _respondents(self) -> Mask:
        """The respondents in the outcome's population. Shape (rows,)."""
        return self.estimator.population(self.outcome) & self._chain.sample.responded

    @property
    def _weighted_answers(self) -> tuple[Floats, Floats]:
        """The respondents' outcomes and absolute final weights, each of shape (respondents,)."""
        return self._values[self._respondents], np.abs(self._chain.weights[self._respondents])

    @cached_property
    def _scale(self) -> Scale:
        return Scale(self.score, self.outcome, self._chain.sample, self._respondents)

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
        """The sample in which anyone whose outcome was imputed counts as a nonrespondent."""
        sample = self._chain.sample
        imputed_rows = self.estimator.sample.imputed_rows.get(sample.columns.split(self.outcome)[0])
        return (
            sample
            if imputed_rows is None
            else sample.as_nonrespondents(imputed_rows & sample.responded)
        )

    @cached_property
    def unit(self) -> float:
        if self.is_binary or self.score != "value":
            return 1.0
        return standard_deviation(*self._weighted_answers)

    def _mean_shift(self, gamma: float) -> float:
        """Return by how many standard deviations a tilt in the value moves the mean answer."""
        values, weights = self._weighted_answers
        tilted = weights * tilt_of(gamma, values, Groups.whole(len(values)))
        moved = np.average(values, weights=tilted) - np.average(values, weights=weights)
        return float(abs(moved) / self.unit)

    @cached_property
    def _is_long_tailed(self) -> bool:
        if self.is_binary or self.score != "value":
            return False
        widest = np.log(WIDEST_ODDS_RATIO) / self.unit
        return max(self._mean_shift(widest), self._mean_shift(-widest)) > LONG_TAIL

    def _check_tail(self, gammas: Sequence[float]) -> None:
        """Warn if the outcome is long-tailed, and any of these tilts moves its mean too far."""
        if self._is_long_tailed and max(map(self._mean_shift, gammas)) > LONG_TAIL:
            WeightingWarning.warn(
                f"'{self.outcome}' has a long tail, so its sensitivity analysis gives the"
                f" nonrespondents' weight to a few extreme values. {BOUNDED_ADVICE}"
            )

    @property
    def _survey_tilt(self) -> Tilt | None:
        return tilt_on_outcome(self.estimator, self.outcome)

    @property
    def gamma(self) -> float:
        return self._survey_tilt.log_odds.gamma if self._survey_tilt else 0.0

    @cached_property
    def reported(self) -> "pd.Series[float]":
        """The survey's own estimate, with the uncertainty of any γ that a source gave."""
        return self._table_at(None).iloc[0]

    def _table_at(self, gamma: float | None) -> pd.DataFrame:
        """Return the one-row table of the estimate at γ. For None, use the survey's own steps."""
        inference = Inference.of(self.confidence, None, self.interval)
        # Refitting repeats warnings that the survey has already given.
        with collected_warnings():
            return self.estimator.table(
                lambda estimator: [self._request(estimator, gamma)], "adjusted", inference
            )

    def _steps_at(self, gamma: float, scale: Scale | None) -> list[Step]:
        """Return the survey's steps with a tilt at γ.

        The tilt replaces the survey's own on this outcome, or else follows the response step. A
        survey with no response step first gets a single weighting class.
        """
        steps, odds = list(self.estimator.steps), LogOdds(gamma, 0.0)
        if self._survey_tilt:
            return [
                self._survey_tilt.at(odds) if step is self._survey_tilt else step for step in steps
            ]
        steps, position = with_response_step(steps)
        steps.insert(position + 1, TiltAt(self.outcome, (), odds, scale=scale, with_classes=False))
        return steps

    def _plain_requests(self, estimator: Estimator) -> Iterator[Request]:
        """Yield the one request for the statistic, just as the survey itself would make it."""
        return statistics(estimator, [self.outcome], [self.statistic], as_amounts=True)

    def _request(self, estimator: Estimator, gamma: float | None) -> Request:
        """Return the request for the statistic, with the steps refitted at γ unless it is None."""
        (request,) = self._plain_requests(estimator)
        quantity, chain = request.quantity, request.quantity.chain
        if gamma is not None:
            columns, narrowed = (
                estimator.sample.columns,
                estimator.sample.narrowing_outcomes([self.outcome]),
            )
            if narrowed:
                # Units that were not asked have no value. They take the mean score, which tilts
                # them least.
                weights = chain.weights * quantity.domains.population
                scores = self._scale(quantity.numerator)
                mean = np.average(scores, weights=weights)
                scores = np.where(chain.sample.responded, scores, np.nan)
                asked = estimator.sample.route(self.outcome).asked
                columns = columns.replaced(self.outcome, np.where(asked, scores, mean))
            # Those who skipped the outcome are in doubt too, except to the survey's own tilt.
            withheld = chain.sample.withheld if self._survey_tilt else None
            sample = replace(chain.sample, columns=columns, withheld=withheld)
            chain = Chain.fit(sample, self._steps_at(gamma, None if narrowed else self._scale))
        # Keep only the imputation's direct part of the variance. The indirect part needs a
        # bootstrap, which would take too long at every point of the curve.
        direct = quantity.imputation and replace(quantity.imputation, indirect=frozenset())
        return request._replace(quantity=replace(quantity, chain=chain, imputation=direct))

    def _estimate(self, gamma: float) -> float:
        """Return the curve's estimate at γ, without the cost of its variance."""
        with collected_warnings():
            requests = [self._request(draw, gamma) for draw in self.estimator.draws]
        return float(np.mean([request.quantity.estimate[0] for request in requests]))

    @working("Tilting the weights")
    def curve(self, gammas: Sequence[float] | float | None = None) -> pd.DataFrame:
        """Return the estimate and its linearized interval at each γ, taken as known.

        The nonrespondents' weight goes to respondents in proportion to d·exp(-γy), as in `nr.Tilt`.

        Parameters
        ----------
        gammas : float or list of float, optional
            The log odds ratios of responding, per unit of the score. The default is nine values,
            for odds ratios from 1/4 to 4 per `unit`. That range is widened, if need be, to reach
            a quarter beyond the survey's own γ.

        Returns
        -------
        DataFrame
            A row for each γ, with `gamma`, `odds_ratio`, `estimate`, `se`, `lower` and `upper`.
        """
        if gammas is None:
            widest = max(np.log(WIDEST_ODDS_RATIO) / self.unit, 1.25 * abs(self.gamma))
            gammas = list(np.linspace(-widest, widest, CURVE_POINTS))
        gammas = list(as_tuple(gammas))
        if not (gammas and all(isinstance(gamma, Real) and np.isfinite(gamma) for gamma in gammas)):
            raise InputError(f"The curve needs one or more finite values of γ, but got {gammas}.")
        self._check_tail(gammas)
        rows = [self._table_at(gamma) for gamma in gammas]
        table = pd.concat(rows, ignore_index=True)[["estimate", "se", "lower", "upper"]]
        table.insert(0, "odds_ratio", np.exp(gammas))
        table.insert(0, "gamma", gammas)
        return table

    @working("Finding the tipping point")
    def tipping_point(self, threshold: float, of: str = "estimate") -> float:
        """Find the γ, nearest the survey's own, at which the curve reaches a threshold.

        The result solves f(γ) = threshold, where f is the column `of` in `curve`.

        Parameters
        ----------
        threshold : float
            The value of the total or mean that would change a decision.
        of : {"estimate", "lower", "upper"}
            Whether the estimate, or a limit of its interval, is to reach the threshold.

        Returns
        -------
        float
            The value of γ, so that exp(γ) is the odds ratio. It is NaN if the curve does not reach
            the threshold within 12 / `unit` of the survey's own γ.
        """
        from scipy.optimize import brentq  # loads slowly

        if of not in ("estimate", "lower", "upper"):
            raise InputError(f"of must be 'estimate', 'lower' or 'upper', but is {of!r}.")

        def excess(gamma: float) -> float:
            value = self._estimate(gamma) if of == "estimate" else self._table_at(gamma)[of].iloc[0]
            return float(value - threshold)

        start = excess(self.gamma)
        # A larger γ usually lowers the estimate, so try first the side that should close the gap.
        directions = (1, -1) if start > 0 else (-1, 1)
        for distance in np.array([0.5, 1.5, 4, FARTHEST_SEARCH]) / self.unit:
            for direction in directions:
                end = self.gamma + direction * distance
                try:
                    if start * excess(end) <= 0:
                        gamma = float(brentq(excess, self.gamma, end, xtol=1e-7 / self.unit))
                        self._check_tail([gamma])
                        return gamma
                except InputError:
                    continue  # a later step cannot meet its totals under so strong a tilt
        return np.nan

    @working("Finding the range")
    def range(self) -> tuple[float, float]:
        """Return limits that allow for chance, and for a moderate link of response to outcome.

        Under a moderate link, the odds of responding halve or double for each unit of the outcome's
        normal score, within classes, and on top of any tilt of the survey's own. The range runs
        from the lower of those two estimates to the higher, plus the arms of the survey's interval.
        An arm grows where the link raises the standard error. The range does not depend on `score`.

        Returns
        -------
        tuple of float
            The lower limit and the upper limit. Both are NaN if the estimate has no interval.
        """
        inference = Inference.of(self.confidence, None, self.interval)
        with collected_warnings():  # The survey's own estimates give these warnings.
            reported = self.estimator.table(self._plain_requests, "adjusted", inference).iloc[0]
        return range_around(self, reported)

    def _moderate_effects(self) -> list[LinkEffect]:
        """Return the effects of a moderate link, one for each direction.

        Imputed values are in doubt too, so the effects are those among the observed answers.
        """
        with collected_warnings():  # Refitting repeats warnings that the survey has already given.
            (request,) = self._plain_requests(self.estimator)
            if self._observed is not self._chain.sample:
                # If the steps cannot be fitted without the imputed values, take those as answers.
                with suppress(InputError):
                    (observed,) = self._plain_requests(replace(self.estimator, observed_only=True))
                    return moderate_effects(observed.quantity)
            return moderate_effects(request.quantity)

    @working("Finding the bounds")
    def bounds(self, least: float | None = None, most: float | None = None) -> tuple[float, float]:
        """Return the estimates if every unit that gave no answer had the least value, or the most.

        A total is Σ d·y over those who answered, plus the others' weight times the limit, as in
        Manski (1989). The bounds use base weights, scaled to any known population size, and leave
        out sampling error.

        Parameters
        ----------
        least, most : float, optional
            The smallest and the largest value that the outcome could have. For a 0/1 outcome they
            default to 0 and 1. Any other outcome needs both.

        Returns
        -------
        tuple of float
            The lower bound and the upper bound.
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
            # The subsample stands for all the nonrespondents, so only those it missed are in doubt.
            subsampling = self._chain.fitted_steps[self._chain.steps_before_response]
            weights = weights * subsampling.row_factor()
        silent = sample.rows(PURSUED_ELIGIBLE) & ~sample.responded
        answered_weight, missing = weights @ answered, weights @ (silent & population.asked)
        # Some units are of unknown eligibility, or may not be in the outcome's population. The
        # extremes come when all of them count, or none.
        doubtful = sample.base_weights @ (
            (sample.disposition == Disposition.UNKNOWN) & ~population.skipped
        )
        doubtful += weights @ (sample.rows(PURSUED_ELIGIBLE) & population.unknown)
        is_mean = self.statistic == "mean"
        extremes = [
            (weights @ values + unseen * limit) / (answered_weight + unseen if is_mean else 1)
            for unseen in (missing, missing + doubtful)
            for limit in (least, most)
        ]
        scale = self._chain.rescaling if self.statistic == "total" else 1.0
        return scale * float(min(extremes)), scale * float(max(extremes))


def tilt_on_outcome(estimator: Estimator, outcome: str) -> Tilt | None:
    """Return the survey's first tilt on this outcome, if it has one."""
    tilts = (step for step in estimator.steps if isinstance(step, Tilt))
    return next((tilt for tilt in tilts if tilt.outcome == outcome), None)


def range_around(
    sensitivity: Sensitivity, row: Any, declared_limits: tuple[float, float] | None = None
) -> tuple[float, float]:
    """Return the range for a moderate link, which holds the interval in this row of estimates."""
    if np.isnan([row.lower, row.upper]).any():
        return np.nan, np.nan
    falling, rising = sorted(sensitivity._moderate_effects())
    lowest = row.estimate + falling.shift - (row.estimate - row.lower) * max(falling.se_ratio, 1)
    highest = row.estimate + rising.shift + (row.upper - row.estimate) * max(rising.se_ratio, 1)
    with collected_warnings():  # The survey's own estimates give these warnings.
        (request,) = sensitivity._plain_requests(sensitivity.estimator)
        least, most = certain_bounds(with_declared_limits(request, declared_limits))[:, 0]
    return float(min(max(lowest, least), row.lower)), float(max(min(highest, most), row.upper))


def at_half_and_twice(sensitivity: Sensitivity) -> list[float]:
    """Return the estimates at half, and at twice, the survey's own odds ratio per `unit`."""
    gammas = list(sensitivity.gamma + np.log([0.5, 2]) / sensitivity.unit)
    sensitivity._check_tail(gammas)
    return list(map(sensitivity._estimate, gammas))


def for_report(sensitivity: Sensitivity) -> Sensitivity:
    """Return the analysis that the report shows, which has a bounded score for a long tail.

    If the survey has its own tilt on the outcome, that tilt's score is kept.
    """
    if sensitivity._survey_tilt or not sensitivity._is_long_tailed:
        return sensitivity
    values, weights = sensitivity._weighted_answers
    mostly_none = values.min() == 0 and np.average(values == 0, weights=weights) > 0.5
    return replace(sensitivity, score="any" if mostly_none else "rank")
