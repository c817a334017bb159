"""Binomial regression on cell sums, for many replicates at once, and its derivative by the sums.

With linear predictor η = x'β and chance p(η), the coefficients β solve the score equation

    U(β) = Σ over cells of x (hits - trials p) p' / (p (1 - p)) = 0

Firth's (1993) correction adds Σ x h p'' / (2 p') to the score, for each cell's leverage h.

statsmodels fits one sample at a time, and has neither Firth's correction nor that derivative.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from nonresp.sampling.groups import Floats, Mask, divide
from nonresp.weighting.algebra import chunks, generalized_inverse, gram, leverages, product

TOLERANCE = 1e-10
MOST_ITERATIONS = 300
LONGEST_STEP = 3.0
"""The most that one iteration may move a linear predictor."""
USUAL_ITERATIONS = 6
"""After this many iterations, convergence is judged by the probabilities, not the predictors."""
REUSE_DISTANCE = 0.003
"""The information matrix is reused until a linear predictor may have moved by this much."""


class Curve(NamedTuple):
    """The chance p and its derivatives at some values of the linear predictor η.

    Every array has the shape of η, and primes are derivatives by η.
    """

    p: Floats
    q: Floats
    """1 - p, to full precision."""
    slope: Floats
    """The derivative p'."""
    curvature: Floats
    """The ratio p'' / p'."""
    canonical: bool = False
    """Whether the link is the logit, for which p' = p q."""

    @property
    def score_factor(self) -> Floats | float:
        """The factor p' / (p q) that multiplies a residual in the score."""
        return 1.0 if self.canonical else self.slope / (self.p * self.q)

    @property
    def information(self) -> Floats:
        """The Fisher information about η in one trial, p'² / (p q)."""
        return self.slope if self.canonical else self.slope * self.score_factor


def _logit(eta: Floats) -> Curve:
    odds = np.exp(eta.clip(-40, 40))
    q = 1 / (1 + odds)
    p = odds * q
    return Curve(p, q, p * q, q - p, canonical=True)


def _probit(eta: Floats) -> Curve:
    eta = np.clip(eta, -8.5, 8.5)
    return Curve(ndtr(eta), ndtr(-eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), -eta)


def _cloglog(eta: Floats) -> Curve:
    hazard = np.exp(np.clip(eta, -40, 3.7))
    return Curve(-np.expm1(-hazard), np.exp(-hazard), hazard * np.exp(-hazard), 1 - hazard)


def _loglog(eta: Floats) -> Curve:
    mirror = _cloglog(-eta)
    return Curve(mirror.q, mirror.p, mirror.slope, -mirror.curvature)


LINKS: dict[str, Callable[[Floats], Curve]] = {
    "logit": _logit,
    "probit": _probit,
    "cloglog": _cloglog,
    "loglog": _loglog,
}


@dataclass(frozen=True)
class Binomial:
    """A binomial model of `hits` out of `trials`, which its methods take as (cells, replicates).

    In a response model, hits are the respondents' weight and trials the eligible units' weight.
    """

    matrix: Floats
    """The covariates x, (cells, coefficients). For `fit`, it may be a stack, one per replicate."""
    link: Callable[[Floats], Curve]
    firth: float = 0.0
    """The weight of one observation in Firth's correction; 0 for maximum likelihood."""

    def fit(self, hits: Floats, trials: Floats, start: Floats | None = None) -> tuple[Floats, Mask]:
        """Fit the model by Fisher scoring, from the coefficients `start`, (coefficients, 1), or 0.

        Return β, (coefficients, replicates), and whether each replicate converged, (replicates,). A
        replicate leaves the iteration as soon as it has converged.
        """
        beta = np.zeros((self.matrix.shape[-1], 1)) if start is None else start
        estimates = np.repeat(beta, hits.shape[1], axis=1)
        moving = np.ones(hits.shape[1], dtype=bool)
        model, drift = self, np.inf
        largest_x = np.abs(self.matrix).max(axis=-2, keepdims=True)
        for iteration in range(MOST_ITERATIONS):
            renew_information = drift > REUSE_DISTANCE or bool(self.firth)
            score, information = model._score_and_information(hits, trials, beta, renew_information)
            if renew_information:
                inverses, drift = generalized_inverse(information), 0.0
            step = product(inverses, score)
            # No linear predictor moves further than this, so the cells seldom need checking.
            moved = product(largest_x, np.abs(step))[0]
            drift += moved.max()
            if moved.max() > LONGEST_STEP or iteration >= USUAL_ITERATIONS:
                step, moved = model._shortened_step(hits, trials, beta, step)
            beta = beta + step
            estimates[:, moving] = beta
            still_moving = moved > TOLERANCE
            moving[moving] = still_moving
            if not still_moving.any():
                break
            if not still_moving.all():
                hits, trials, beta = (
                    array.compress(still_moving, axis=1) for array in (hits, trials, beta)
                )
                inverses = inverses[still_moving]
                if self.matrix.ndim == 3:
                    model = replace(self, matrix=model.matrix[still_moving])
                    largest_x = largest_x[still_moving]
        return estimates, ~moving & np.isfinite(estimates).all(axis=0)

    def _score_and_information(
        self, hits: Floats, trials: Floats, beta: Floats, with_information: bool
    ) -> tuple[Floats, Floats]:
        """Return the score U, (coefficients, replicates), and the Fisher information.

        The information is (replicates, coefficients, coefficients), or 0 unless `with_information`.
        Replicates may share one `beta`, (coefficients, 1).
        """
        score, information = np.zeros(()), np.zeros(())
        # Firth's leverages need all the cells at once.
        for cells in [slice(None)] if self.firth else chunks(*hits.shape):
            matrix, cell_hits, cell_trials = self.matrix[..., cells, :], hits[cells], trials[cells]
            curve = self.link(product(matrix, beta))
            residual = cell_hits * curve.q - (cell_trials - cell_hits) * curve.p
            if not curve.canonical:
                residual *= curve.score_factor
            if with_information:
                weights = cell_trials * curve.information
                if self.firth:
                    correction = self.firth * weights * leverages(matrix, weights)
                    residual += correction * curve.curvature / 2
                    # The correction acts as added trials; leaving them out here would overshoot.
                    weights += correction * curve.information
                information = information + gram(matrix, weights)
            score = score + product(matrix.mT, residual)
        return score, information

    def _shortened_step(
        self, hits: Floats, trials: Floats, beta: Floats, step: Floats
    ) -> tuple[Floats, Floats]:
        """Return the `step` in β, cut short where it is too long, and its effect on the chances.

        The step is (coefficients, replicates). Its effect, (replicates,), is the largest change
        that the uncut step makes in any cell's p, relative to p in a cell with hits.
        """
        curve = self.link(product(self.matrix, beta))
        change = np.abs(product(self.matrix, step)) * (trials > 0)
        # Cells whose probability has all but reached 0 or 1 may run on without harm.
        largest_change = (change * (np.minimum(curve.p, curve.q) > 1e-6)).max(axis=0)
        moved = change * curve.slope / np.where(hits > 0, curve.p, 1)
        return step / np.maximum(largest_change / LONGEST_STEP, 1), moved.max(axis=0)

    def probabilities(self, beta: Floats) -> Floats:
        """Return the chances p, (cells, replicates), at `beta`, (coefficients, replicates)."""
        cell_slices = chunks(len(self.matrix), beta.shape[1])
        return np.concatenate([self.link(self.matrix[cells] @ beta).p for cells in cell_slices])

    def deviance(self, hits: Floats, trials: Floats, beta: Floats) -> float:
        """Return -2 times the log likelihood of one sample, at `beta`, (coefficients, 1)."""
        curve = self.link(self.matrix @ beta)
        return float(-2 * (hits * np.log(curve.p) + (trials - hits) * np.log(curve.q)).sum())

    def sensitivity(
        self, hits: Floats, trials: Floats, beta: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return ∂U/∂hits, ∂U/∂trials and J⁻¹, for the score U and the information J = -∂U/∂β.

        Together they give the derivative of the fit: ∂β/∂hits = J⁻¹ ∂U/∂hits, and likewise for
        trials. The first two are (cells, coefficients), and J⁻¹ is (coefficients, coefficients).
        The arguments are those of one sample, with one column each.
        """
        matrix, eta = self.matrix, self.matrix @ beta
        curve = self.link(eta)
        log_variance_slope = divide(curve.slope * (curve.q - curve.p), curve.p * curve.q)
        weights = trials * curve.information
        residual = hits * curve.q - (trials - hits) * curve.p
        observed_information = gram(
            matrix, weights - residual * curve.score_factor * (curve.curvature - log_variance_slope)
        )[0]
        by_trials = -curve.p * curve.score_factor * matrix
        if self.firth:
            leverage = leverages(matrix, weights)
            # The correction's derivative by each cell's working weight: direct, less via leverages.
            x_times_inverse = matrix @ generalized_inverse(gram(matrix, weights))[0]
            curvature_grams = gram(matrix, curve.curvature * weights * matrix)
            via_leverages = [
                ((x_times_inverse @ part) * x_times_inverse).sum(axis=1) for part in curvature_grams
            ]
            by_weight = (
                self.firth
                / 2
                * (curve.curvature * leverage * matrix - np.column_stack(via_leverages))
            )
            by_trials = by_trials + by_weight * curve.information
            curvature_slope = (
                self.link(eta + 1e-5).curvature - self.link(eta - 1e-5).curvature
            ) / 2e-5
            observed_information -= by_weight.T @ (
                weights * (2 * curve.curvature - log_variance_slope) * matrix
            )
            observed_information -= gram(
                matrix, self.firth / 2 * curvature_slope * weights * leverage
            )[0]
        by_hits = matrix if curve.canonical else curve.score_factor * matrix
        return by_hits, by_trials, np.linalg.pinv(observed_information, rtol=1e-13)
