"""Each estimator's total and interval, for many simple random samples with a 0/1 outcome.

Samples are arrays of counts, as `populations` describes. The follow-up reaches every nonrespondent.
The estimators of Starcevich (2010) use normal intervals, as that thesis does.
"""

from typing import NamedTuple

import numpy as np

from nonresp.estimation.variance import intervals
from nonresp.estimation.variance.textbook import sarndal_terms
from nonresp.informative.scores import schemes
from nonresp.informative.scores.fifths import inverse
from nonresp.informative.scores.schemes import CARRIED_FORWARD, FEWEST_RESPONDENTS, Merge
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.simulation.batch_scores import BatchScores
from nonresp.simulation.populations import POPULATION, SAMPLE
from nonresp.weighting.collapse import by_rate, runs

TILT = "Tilt"
ESTIMATORS = (*schemes.METHODS, TILT)
WEIGHT, FRACTION = POPULATION / SAMPLE, SAMPLE / POPULATION
CONFIDENCE = 0.95


class Estimates(NamedTuple):
    """One estimator's results. `limits` has shape (2, samples), and the others (samples,)."""

    total: Floats
    variance: Floats
    limits: Floats
    unsettled: Mask
    """Whether a score's model failed to converge, or the total is negative."""


class Batch:
    """Many samples from one scenario, which share their fitted scores among the estimators."""

    def __init__(
        self, counts: Floats, earlier: Floats, carried: bool, merge: Merge = "neighbour"
    ) -> None:
        """Hold the samples' counts, of shape (samples, 8, 8, 2, 2).

        `earlier` pairs each sample with one from the year of the follow-up. If `carried` is true,
        the estimators that carry a success model forward fit it on `earlier`.
        """
        self.counts, self.earlier, self.merge = counts, earlier, merge
        self.current_scores = BatchScores(counts)
        self.carried_scores = BatchScores(counts, earlier) if carried else self.current_scores

    def estimate(self, method: str) -> Estimates:
        """Return the results of one of the `ESTIMATORS` in every sample."""
        counts = self.counts
        scores = self.carried_scores if method in CARRIED_FORWARD else self.current_scores
        if method == TILT:
            return _tilt(counts.sum(axis=(1, 2)), self.earlier.sum(axis=(1, 2)))
        score_names = schemes.USES.get(method, ())
        if method in schemes.CLASSES:
            fifths = [scores.fifths(name)[0] for name in score_names]
            classes = fifths[0] * 5 + fifths[1] if len(fifths) > 1 else fifths[0]
            total, variance = _total_by_classes(counts, classes, self.merge)
        elif method in schemes.PROPENSITIES:
            factors = inverse(scores.values(score_names[0]), score_names[0], SAMPLE)
            total, variance = _total_with_factors(counts, factors)
        elif method == "MCAR2":
            total, variance = _total_with_factors(counts, np.ones(1))
        else:
            table = counts.sum(axis=(1, 2))
            total, variance = _simple_random_total(
                table[:, 1] if method == "MCAR" else table.sum(axis=1)
            )
        limits = intervals.symmetric(total, np.sqrt(variance), np.array([np.inf]), CONFIDENCE)
        unsettled = np.any([total < 0, *map(scores.unsettled, score_names)], axis=0)
        return Estimates(total, variance, limits, unsettled)


def _simple_random_total(outcomes: Floats) -> tuple[Floats, Floats]:
    """Return the total and its variance, from counts of 0s and 1s with shape (samples, 2)."""
    size = outcomes.sum(axis=1)
    share = outcomes[:, 1] / size
    variance = (1 - size / POPULATION) * share * (1 - share) / (size - 1)
    return POPULATION * share, POPULATION**2 * variance


def _total_with_factors(counts: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Return the total and its variance, with the respondents' weighting factors taken as known.

    The variance is equation 5.4 of Starcevich (2010), under simple random sampling.
    """
    successes, factor = counts[..., 1, 1], np.broadcast_to(factors, counts.shape)[..., 1, 1]
    weighted_sum, sum_of_squares = (
        (successes * factor**power).sum(axis=(1, 2)) for power in (1, 2)
    )
    sampling = (1 - FRACTION) * (sum_of_squares - weighted_sum**2 / SAMPLE) * SAMPLE / (SAMPLE - 1)
    response = FRACTION * (sum_of_squares - weighted_sum)
    return WEIGHT * weighted_sum, WEIGHT**2 * (sampling + response)


def _tally(counts: Floats, classes: Integers) -> Floats:
    """Return the sum of the counts in each of 25 classes, with shape (samples, 25)."""
    class_codes = classes.reshape(len(counts), -1) + 25 * np.arange(len(counts))[:, None]
    return Groups(class_codes.ravel(), 25 * len(counts)).sum(counts.ravel()).reshape(-1, 25)


def _total_by_classes(counts: Floats, classes: Integers, merge: Merge) -> tuple[Floats, Floats]:
    """Return the weighting-class total and Särndal's variance, after merging small classes."""
    classes = np.broadcast_to(classes, counts.shape)
    # These slices select all units, the respondents, and the respondents with an outcome of 1.
    parts = np.s_[...], np.s_[..., 1, :], np.s_[..., 1, 1]
    sampled, respondents, successes = (_tally(counts[part], classes[part]) for part in parts)
    if merge == "rate":
        tallies, one_family = np.array([respondents, respondents, sampled]), np.zeros(25, np.intp)
        merged_class = by_rate(tallies, sampled > 0, FEWEST_RESPONDENTS, one_family)
    else:
        merged_class = runs(respondents, FEWEST_RESPONDENTS)
    n_h, m_h, successes = (_tally(part, merged_class) for part in (sampled, respondents, successes))
    mean = divide(successes, m_h)
    variance = divide(successes * (1 - mean), m_h - 1)
    overall = (n_h / SAMPLE * mean).sum(axis=1, keepdims=True)
    terms = sarndal_terms(
        np.array(POPULATION), np.array(SAMPLE), n_h, m_h, variance, mean - overall
    )
    return POPULATION * overall[:, 0], terms.sum(axis=1)


def _tilt(table: Floats, earlier: Floats) -> Estimates:
    """Return the one-class tilt's total, with its linearized variance.

    Both arrays have the axes (sample, responded, outcome). The odds ratio comes from `earlier`,
    with 0.5 added to each cell.
    """
    earlier = earlier + 0.5
    odds_ratio = earlier[:, 1, 1] * earlier[:, 0, 0] / (earlier[:, 1, 0] * earlier[:, 0, 1])
    answers, nonrespondents = table[:, 1], table[:, 0].sum(axis=1, keepdims=True)
    tilted = answers * np.column_stack([odds_ratio, np.ones_like(odds_ratio)])
    shares = tilted / tilted.sum(axis=1, keepdims=True)
    nonrespondent_mean, respondents = shares[:, 1:], answers.sum(axis=1, keepdims=True)
    factor = 1 + divide(nonrespondents * shares, answers)
    # The gain is what a unit adds by responding, beyond the nonrespondents' mean.
    gain = factor * ([0, 1] - nonrespondent_mean) * np.sqrt(respondents / (respondents - 1))
    gain_sum, gain_squares = ((answers * gain**power).sum(axis=1) for power in (1, 2))
    sampling_variance = (1 - FRACTION) * (gain_squares - gain_sum**2 / SAMPLE)
    response_variance = FRACTION * (answers * (1 - 1 / factor) * gain**2).sum(axis=1)
    # The error of the earlier survey's log odds ratio reaches the total by the delta method.
    derivative = (nonrespondents * nonrespondent_mean * (1 - nonrespondent_mean))[:, 0]
    source_variance = derivative**2 * (1 / earlier).sum(axis=(1, 2))
    total = WEIGHT * (answers[:, 1] + (nonrespondents * nonrespondent_mean)[:, 0])
    variance = WEIGHT**2 * (sampling_variance + response_variance + source_variance)
    size, share, se = respondents[:, 0], total / POPULATION, np.sqrt(variance) / POPULATION
    limits = POPULATION * intervals.proportion(share, se, size - 1, size, size, CONFIDENCE)
    return Estimates(total, variance, limits, np.zeros(len(total), dtype=bool))
