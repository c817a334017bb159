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
    """The R-indicator and its partial indicators."""

    r: float
    """One less twice the standard deviation of the fitted chances of responding."""
    partial: pd.DataFrame
    """Each covariate's partial indicators: the standard deviation of the chances between its levels
    (`unconditional`), and about those of a model without that covariate (`conditional`)."""


class Representativeness(Indicators):
    """The indicators, with a correction for sampling noise. The result unpacks as `r, partial`."""

    corrected: float = np.nan
    """The R-indicator without the variation in chances that is sampling noise. It is at most 1."""


def representativeness(chain: Chain, covariates: Sequence[str]) -> Representativeness:
    """Return R = 1 − 2S, where S is the weighted standard deviation of the chances of responding.

    The chances p_i come from a weighted logit model on the covariates' main effects. The corrected
    indicator follows Shlomo, Skinner and Schouten (2012). It takes from S² what noise in the
    coefficients adds, and gives back the sampling variance of the mean chance.
    """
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
    weights = chain.weights_before_response[rows] / chain.weights_before_response[rows].sum()
    cell_weight, responding = cells.sum(weights), cells.sum(weights * sample.responded[rows])

    def fitted(effects: Sequence[Groups]) -> ResponseModel:
        """Return the model of response on these main effects."""
        dummies = [np.eye(factor.size)[factor.codes] for factor in effects]
        design = np.hstack([np.ones((cells.size, 1)), *dummies])
        columns = list(range(design.shape[1]))
        model = ResponseModel.fit(
            design, columns, responding[:, None], cell_weight[:, None], 1.0, "logit", False
        )
        if not model.converged:
            raise InputError(
                f"The R-indicator's model of response on {quoted(covariates)} did not converge."
            )
        return model

    model = fitted(factors)
    chance, whole = model.probabilities, Groups.whole(cells.size)

    def mean_chance(groups: Groups) -> Floats:
        """Return, for each cell, the mean chance in its group. Shape (cells,)."""
        return divide(groups.sum(cell_weight * chance), groups.sum(cell_weight))[groups.codes]

    def root_mean_square(differences: Floats) -> float:
        return float(np.sqrt(cell_weight @ differences**2))

    overall_mean, partial = mean_chance(whole), []
    for name, factor in zip(covariates, factors, strict=True):
        # Cells of the other covariates would soon hold one unit each, and so no variation at all.
        without = fitted([other for other in factors if other is not factor])
        between = root_mean_square(mean_chance(factor) - overall_mean)
        within = root_mean_square(chance - without.probabilities)
        partial.append((name, between, within))
    table = pd.DataFrame(partial, columns=["covariate", "unconditional", "conditional"])
    centred_chance = chance - overall_mean
    standard_deviation = root_mean_square(centred_chance)
    result = Representativeness(1 - 2 * standard_deviation, table)

    def summed_variance(stage: Stage, values: Floats, matrix: Floats) -> float:
        """Add up the design's variances of the weighted sums of `values` times each column.

        `values` has shape (eligible rows,), and `matrix` has shape (cells, columns).
        """
        codes, weighted = np.zeros(len(sample), dtype=np.intp), np.zeros(len(sample))
        codes[rows], weighted[rows] = cells.codes, weights * values
        sample_cells = Groups(codes, cells.size)
        if replicated := sample.layout.replicated:
            return float(np.trace(replicated.covariance(sample_cells, weighted, matrix)))
        return float(np.trace(covariance(stage, sample_cells, weighted, matrix)))

    residuals = sample.responded[rows] - chance[cells.codes]
    noise = summed_variance(with_replacement(sample), residuals, _influence(model, cell_weight))
    variance_of_mean = summed_variance(
        sample.layout.stages[0], np.ones(len(rows)), centred_chance[:, None]
    )
    corrected_variance = standard_deviation**2 - noise + variance_of_mean
    result.corrected = 1 - 2 * max(corrected_variance, 0) ** 0.5
    return result


def _influence(model: ResponseModel, cell_weight: Floats) -> Floats:
    """Return how a weighted residual in each cell moves the fitted chances about their mean.

    Let g_i be the derivative of a chance by the coefficients, V their covariance, and a_i a cell's
    share of the weight. The result has shape (cells, coefficients). Its columns are rotated so that
    their variances add up to Σ a_i (g_i − ḡ)'V(g_i − ḡ), which avoids a (cells, cells) matrix.
    """
    basis, chance = model.binomial.matrix, model.probabilities[:, None]
    slope = chance * (1 - chance)
    inverse_information = generalized_inverse(gram(basis, cell_weight[:, None] * slope))[0]
    centred_gradients = slope * basis - cell_weight @ (slope * basis)
    _, triangle = np.linalg.qr(np.sqrt(cell_weight)[:, None] * centred_gradients)
    return np.asarray(basis @ inverse_information @ triangle.T)
