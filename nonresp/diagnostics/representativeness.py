"""The R-indicator of Schouten, Cobben and Bethlehem: how evenly the sample responded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.diagnostics.covariance import covariance, with_replacement
from nonresp.errors import InputError, quoted
from nonresp.sampling.covariates import covariate_groups
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import ELIGIBLE
from nonresp.weighting.algebra import generalized_inverse, gram
from nonresp.weighting.chain import Chain
from nonresp.weighting.formula import MOST_COEFFICIENTS
from nonresp.weighting.response_model import ResponseModel


class Indicators(NamedTuple):
    r: float
    """One less twice the standard deviation of the fitted chances of responding."""
    partial: pd.DataFrame
    """For each covariate, that deviation between its levels, and within the others' levels."""


class Representativeness(Indicators):
    """Unpacks as `r, partial`."""

    corrected: float = np.nan
    """`r` without the part of that deviation which is sampling noise. At most 1."""


def representativeness(chain: Chain, covariates: Sequence[str]) -> Representativeness:
    """The chances come from a weighted logit model on the covariates' main effects."""
    sample = chain.sample
    sample.require_base_weights("The R-indicator")
    rows = np.flatnonzero(sample.rows(ELIGIBLE))
    factors = [covariate_groups(sample, name).take(rows) for name in covariates]
    if sum(factor.size for factor in factors) > MOST_COEFFICIENTS:
        raise InputError(
            f"The covariates have over {MOST_COEFFICIENTS} levels in all. List fewer, or group"
            " them."
        )
    cells = Groups.whole(len(rows)).cross(*factors)
    factors = [factor.take(cells.example_row) for factor in factors]
    dummies = [np.eye(factor.size)[factor.codes] for factor in factors]
    design = np.hstack([np.ones((cells.size, 1)), *dummies])
    weights = chain.weights_before_response[rows] / chain.weights_before_response[rows].sum()
    size, hits = cells.sum(weights), cells.sum(weights * sample.responded[rows])
    columns = list(range(design.shape[1]))
    model = ResponseModel.fit(design, columns, hits[:, None], size[:, None], 1.0, "logit", False)
    if not model.settled:
        raise InputError(
            f"The R-indicator's model of response on {quoted(covariates)} did not converge."
        )
    chance, whole = model.probabilities, Groups.whole(cells.size)

    def averaged(groups: Groups) -> Floats:
        return divide(groups.sum(size * chance), groups.sum(size))[groups.codes]

    def deviation(first: Floats, second: Floats) -> float:
        return float(np.sqrt(size @ (first - second) ** 2))

    mean, partial = averaged(whole), []
    for name, factor in zip(covariates, factors, strict=True):
        others = whole.cross(*(other for other in factors if other is not factor))
        between, within = deviation(averaged(factor), mean), deviation(chance, averaged(others))
        partial.append((name, between, within))
    table = pd.DataFrame(partial, columns=["covariate", "unconditional", "conditional"])
    result = Representativeness(1 - 2 * deviation(chance, mean), table)

    # Shlomo, Skinner and Schouten's two terms, with the design's variances in each.
    def variance(stage: Stage, values: Floats, matrix: Floats) -> float:
        codes, weighted = np.zeros(len(sample), dtype=np.intp), np.zeros(len(sample))
        codes[rows], weighted[rows] = cells.codes, weights * values
        sums, own = (Groups(codes, cells.size), weighted, matrix), sample.layout.replicated
        return float(np.trace(own.covariance(*sums) if own else covariance(stage, *sums)))

    residuals = sample.responded[rows] - chance[cells.codes]
    noise = variance(with_replacement(sample), residuals, _influence(model, size))
    of_mean = variance(sample.layout.stages[0], np.ones(len(rows)), (chance - mean)[:, None])
    square = deviation(chance, mean) ** 2 - noise + of_mean
    result.corrected = 1 - 2 * max(square, 0) ** 0.5
    return result


def _influence(model: ResponseModel, size: Floats) -> Floats:
    """By cell, how a weighted residual moves the fitted chances about their mean.

    The columns are such that their variances sum to the mean of those chances' variances.
    """
    basis, chance = model.binomial.matrix, model.probabilities[:, None]
    slope = chance * (1 - chance)
    inverse = generalized_inverse(gram(basis, size[:, None] * slope))[0]
    gradients = slope * basis - size @ (slope * basis)
    _, triangle = np.linalg.qr(np.sqrt(size)[:, None] * gradients)
    return np.asarray(basis @ inverse @ triangle.T)
