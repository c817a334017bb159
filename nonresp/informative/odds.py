"""The log odds ratio of responding, per unit of an outcome, as a follow-up estimates it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nonresp.errors import InputError
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.requests import is_binary
from nonresp.informative.scale import Scale, Score
from nonresp.sampling.columns import require_labels
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.status import ELIGIBLE


class LogOdds(NamedTuple):
    gamma: float
    se: float


class PhaseAnswers(NamedTuple):
    """One phase's answers. `weight` is for all the `units` of a row."""

    y: Floats
    score: Floats
    weight: Floats
    units: Floats
    classes: Groups
    clusters: Integers
    """-1 for a unit drawn on its own."""

    def with_halves(self) -> "PhaseAnswers":
        """With half an observation each of 0 and 1, shared among the classes as their weight is."""
        share = self.classes.sum(self.weight) / self.weight.sum()
        live = np.tile(np.flatnonzero(share), 2)
        count, added = share[live] / 2, np.repeat([0.0, 1.0], len(live) // 2)
        return PhaseAnswers(
            np.r_[self.y, added],
            np.r_[self.score, added],
            np.r_[self.weight, count * self.weight.sum() / self.units.sum()],
            np.r_[self.units, count],
            Groups(np.r_[self.classes.codes, live], self.classes.size),
            np.r_[self.clusters, np.full(len(live), -1)],
        )

    def tilted(self, gamma: float) -> tuple[Floats, Floats]:
        """Each row's share of its class's tilted weight, and its distance from their mean."""
        weight = self.weight * tilt_of(gamma, self.score, self.classes)
        share = divide(weight, self.classes.sum(weight)[self.classes.codes])
        return share, self.y - self.classes.sum(share * self.y)[self.classes.codes]


def tilt_of(gamma: float, y: Floats, classes: Groups) -> Floats:
    """exp(-γy), relative to its largest value in the class so that it cannot overflow."""
    peak = np.full(classes.size, -np.inf)
    np.maximum.at(peak, classes.codes, -gamma * y)
    return np.exp(np.maximum(-gamma * y - peak[classes.codes], -600))


def log_odds(
    estimator: Estimator,
    outcome: str,
    by: Sequence[str] = (),
    inside: Mask | bool = True,
    score: Score = "value",
) -> LogOdds:
    """The γ at which tilting the first respondents gives the follow-up's mean of nonrespondents.

    With the score `any`, that is their share with any. With `rank` it is still their mean value:
    matching their mean rank would bias the estimate unless responding did follow the rank.

    Its variance has no finite-population correction, since γ describes how units respond, in other
    years too. For a 0/1 outcome in one class of a simple sample, it is Woolf's.
    """
    from scipy.optimize import brentq  # loads slowly

    chain, (values,) = estimator.answers(outcome)
    sample, answering = chain.sample, chain.response_step
    assert sample.subsample is not None and answering.adjustment.classes is not None  # noqa: PT018
    pool = sample.subsample.pool
    classes = sample.columns.groups(by)
    require_labels(classes, sample.rows(ELIGIBLE), "The tilt's classes need it in the source too.")
    require_variation(outcome, values[sample.responded], "the follow-up survey", score)

    weights = (chain.item_steps or [answering])[-1].weights
    if inside is True and sample.narrowing([outcome]):
        raise needs_otherwise(outcome)
    scale = Scale(score, outcome, sample, sample.answered_at_first)

    def phase(rows: Integers, groups: Groups, clusters: Groups | None) -> PhaseAnswers:
        if not len(rows):
            raise InputError(f"One of the two phases has no answer to '{outcome}'.")
        codes = np.full(len(rows), -1) if clusters is None else clusters.codes[rows]
        units = sample.count[rows]
        scores = scale(values[rows])
        y = scores if scale.score == "any" else values[rows]
        answers = PhaseAnswers(y, scores, weights[rows], units, groups.take(rows), codes)
        return answers.with_halves() if scale.score == "any" or is_binary(values) else answers

    sample.layout.warn_if_hidden("the estimate of an odds ratio")
    primary = sample.layout.stages[0].clusters
    first = phase(np.flatnonzero(sample.answered_at_first & inside), classes, primary)
    drawn_in = primary or sample.subsample.layout.stages[0].clusters
    followed = np.flatnonzero(sample.responded & pool & inside)
    second = phase(followed, answering.adjustment.classes, drawn_in)
    mix = classes.sum(chain.weights_before_response * pool)
    empty = (mix > 0) & (first.classes.sum() == 0)
    if empty.any():
        raise InputError(
            f"The follow-up survey has no first respondent in {classes.where(empty)}. Use wider"
            " classes."
        )
    mix = (mix / mix.sum())[first.classes.codes]
    target = second.weight @ second.y / second.weight.sum()

    def excess(gamma: float) -> float:
        return float(mix * first.tilted(gamma)[0] @ first.y - target)

    reach = 500 / np.ptp(np.r_[first.score, second.score])
    least, most = excess(reach), excess(-reach)
    if not least < -1e-12 * abs(target) <= 1e-12 * abs(target) < most:
        mean = "share with any" if scale.score == "any" else "mean"
        raise InputError(
            f"No odds ratio fits '{outcome}': the follow-up's {mean}, {target:,.6g}, lies outside"
            f" the {least + target:,.6g} to {most + target:,.6g} that reweighting the first"
            " respondents can reach. Use wider classes, or give odds_ratio yourself."
        )
    gamma = brentq(excess, -reach, reach, xtol=1e-15 * reach)
    share, residual = first.tilted(gamma)
    by_second = second.weight * second.tilted(0)[1] / second.weight.sum()
    influence = np.r_[mix * share * residual, -by_second]
    clusters, count = np.r_[first.clusters, second.clusters], np.r_[first.units, second.units]
    alone = clusters < 0
    variance = (influence[alone] ** 2 / count[alone]).sum()
    if (drawn := len(np.unique(clusters[~alone]))) > 1:
        totals = np.bincount(clusters[~alone], influence[~alone])
        variance += (totals**2).sum() * drawn / (drawn - 1)
    slope = mix * share * residual @ (first.score - first.score.mean())
    return LogOdds(gamma, float(np.sqrt(variance) / slope))


def require_variation(outcome: str, values: Floats, where: str, score: Score = "value") -> None:
    if np.ptp(values) == 0:
        raise InputError(
            f"'{outcome}' is {values[0]:g} for every respondent of {where}, so nothing can depend"
            " on it. Choose an outcome that varies."
        )
    if score == "any" and values.min() != 0:
        raise InputError(
            f"The score 'any' compares some with none, but the least '{outcome}' in {where} is"
            f" {values.min():g}, not 0. Use the score 'rank'."
        )


def needs_otherwise(outcome: str) -> InputError:
    return InputError(
        f"A tilt needs '{outcome}' for every respondent. Under asked, give it an otherwise."
    )
