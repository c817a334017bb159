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
    """The log odds ratio of responding, γ, with its standard error."""

    gamma: float
    se: float


class PhaseAnswers(NamedTuple):
    """The answers of one phase. Each array has shape (answers,)."""

    y: Floats
    score: Floats
    weight: Floats
    """The weight of all the `units` that a row stands for."""
    units: Floats
    classes: Groups
    clusters: Integers
    """Each row's cluster, or -1 for a unit that was drawn on its own."""

    def with_halves(self) -> "PhaseAnswers":
        """Return the answers with half an observation each of 0 and 1 added, so that γ is finite.

        Each half is shared among the classes in proportion to their weight.
        """
        share = self.classes.sum(self.weight) / self.weight.sum()
        added_classes = np.tile(np.flatnonzero(share), 2)
        count = share[added_classes] / 2
        added = np.repeat([0.0, 1.0], len(added_classes) // 2)
        return PhaseAnswers(
            np.r_[self.y, added],
            np.r_[self.score, added],
            np.r_[self.weight, count * self.weight.sum() / self.units.sum()],
            np.r_[self.units, count],
            Groups(np.r_[self.classes.codes, added_classes], self.classes.size),
            np.r_[self.clusters, np.full(len(added_classes), -1)],
        )

    def tilted(self, gamma: float) -> tuple[Floats, Floats]:
        """Return each row's share of its class's tilted weight, and y less its tilted mean."""
        weight = self.weight * tilt_of(gamma, self.score, self.classes)
        share = divide(weight, self.classes.sum(weight)[self.classes.codes])
        return share, self.y - self.classes.sum(share * self.y)[self.classes.codes]


def tilt_of(gamma: float, y: Floats, classes: Groups) -> Floats:
    """Return exp(−γy) over its largest value in the class, with the shape of `y`.

    Only ratios within a class matter. The division prevents overflow, and a floor keeps the result
    above 0.
    """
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
    """Estimate the γ at which the tilted first respondents have the follow-up's mean.

    Let m_h be class h's share of the nonrespondents' weight, and ȳ_h(γ) the mean of its first
    respondents under the weights w_i exp(−γ · score of y_i). Then γ solves

        Σ m_h ȳ_h(γ) = the weighted mean of the follow-up's answers.

    With the score `any`, the means are shares with any. With `rank` they are still mean values:
    matching the mean rank would bias the estimate unless responding did follow the rank. `inside`
    marks the rows to use.

    The standard error is that of the difference between the two sides, over its slope in γ. It has
    no finite-population correction, since γ describes how units respond, in other years too. For a
    0/1 outcome in one class of a simple sample, it is Woolf's.
    """
    from scipy.optimize import brentq  # loads slowly

    chain, (values,) = estimator.answers(outcome)
    sample, response_step = chain.sample, chain.response_step
    assert sample.subsample is not None
    assert response_step.adjustment.classes is not None
    pool = sample.subsample.pool
    classes = sample.columns.groups(by)
    require_labels(classes, sample.rows(ELIGIBLE), "The tilt's classes need it in the source too.")
    require_variation(outcome, values[sample.responded], "the follow-up survey", score)

    weights = (chain.item_steps or [response_step])[-1].weights
    if inside is True and sample.narrowing_outcomes([outcome]):
        raise needs_otherwise_error(outcome)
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
    followup_clusters = primary or sample.subsample.layout.stages[0].clusters
    followed = np.flatnonzero(sample.responded & pool & inside)
    second = phase(followed, response_step.adjustment.classes, followup_clusters)
    pool_weight = classes.sum(chain.weights_before_response * pool)
    empty = (pool_weight > 0) & (first.classes.sum() == 0)
    if empty.any():
        raise InputError(
            f"The follow-up survey has no first respondent in {classes.where(empty)}. Use wider"
            " classes."
        )
    class_share = (pool_weight / pool_weight.sum())[first.classes.codes]  # m_h, for each answer
    target = second.weight @ second.y / second.weight.sum()

    def excess(gamma: float) -> float:
        return float(class_share * first.tilted(gamma)[0] @ first.y - target)

    # At either end of this range, the lowest and highest scores differ in tilt by exp(500).
    widest = 500 / np.ptp(np.r_[first.score, second.score])
    least, most = excess(widest), excess(-widest)
    if not least < -1e-12 * abs(target) <= 1e-12 * abs(target) < most:
        mean = "share with any" if scale.score == "any" else "mean"
        raise InputError(
            f"No odds ratio fits '{outcome}': the follow-up's {mean}, {target:,.6g}, lies outside"
            f" the {least + target:,.6g} to {most + target:,.6g} that reweighting the first"
            " respondents can reach. Use wider classes, or give odds_ratio yourself."
        )
    gamma = brentq(excess, -widest, widest, xtol=1e-15 * widest)

    share, residual = first.tilted(gamma)
    followup_influence = second.weight * second.tilted(0)[1] / second.weight.sum()
    influence = np.r_[class_share * share * residual, -followup_influence]
    clusters, count = np.r_[first.clusters, second.clusters], np.r_[first.units, second.units]
    unclustered = clusters < 0
    variance = (influence[unclustered] ** 2 / count[unclustered]).sum()
    if (cluster_count := len(np.unique(clusters[~unclustered]))) > 1:
        totals = np.bincount(clusters[~unclustered], influence[~unclustered])
        variance += (totals**2).sum() * cluster_count / (cluster_count - 1)
    # The tilted mean falls with γ at this rate: the tilted covariance of y with its score.
    slope = class_share * share * residual @ (first.score - first.score.mean())
    return LogOdds(gamma, float(np.sqrt(variance) / slope))


def require_variation(outcome: str, values: Floats, where: str, score: Score = "value") -> None:
    """Raise an error if the outcome cannot carry a tilt. `where` names the survey in messages."""
    if not len(values):
        raise InputError(f"No respondent of {where} gave '{outcome}', so nothing can depend on it.")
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


def needs_otherwise_error(outcome: str) -> InputError:
    return InputError(
        f"A tilt needs '{outcome}' for every respondent, but some were not asked it. Under asked,"
        " give it an otherwise: the value for those who were not asked."
    )
