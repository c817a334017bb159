"""Platek and Gray's ways of looking at a weight adjustment, and at error in the answers."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nonresp.errors import InputError
from nonresp.sampling.groups import Floats, divide
from nonresp.sampling.status import ELIGIBLE, RESPONDENTS, Disposition
from nonresp.survey import Survey
from nonresp.weighting.classes import ClassAdjustment


def implicit_values(adjusted: Survey, outcome: str) -> "pd.Series[float]":
    """Return the value that weighting classes in effect impute to each nonrespondent.

    With these values filled in, the weights that entered the step give the same total as the
    weights that left it. Under weighted rates, the value is Σ d·y / Σ d over the respondents of the
    class, where d is the weight that entered the step.

    Parameters
    ----------
    adjusted : Survey
        A survey adjusted by weighting classes.
    outcome : str
        The column whose values are implied.

    Returns
    -------
    Series
        A value for each row of the data. It is NaN except for eligible nonrespondents.

    Examples
    --------
    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1, 1, 0, 0], "y": [1, 3, None, None]})
    >>> survey = nr.Survey(rows, nr.Design(population=20), nr.Status("answered", 1, 0))
    >>> adjusted = survey.adjust(nr.Classes())
    >>> nr.formulas.implicit_values(adjusted, "y").dropna().tolist()
    [2.0, 2.0]
    """
    chain, (values,) = adjusted.study.adjusted.answers(outcome, imputed=True)
    values = values * adjusted.study.adjusted.population(outcome)
    fitted, sample = chain.response_step, chain.sample
    if not isinstance(fitted.adjustment, ClassAdjustment):
        raise InputError("Implicit values are defined for a survey adjusted by classes.")
    classes, weights_before = fitted.adjustment.cells, chain.weights_before_response
    nonrespondents = sample.rows(ELIGIBLE - RESPONDENTS)
    total_gained = classes.sum((fitted.weights - weights_before) * values)
    size = sample.count if fitted.adjustment.required_sums[0].source == "counts" else weights_before
    shares = divide(total_gained, classes.sum(size * nonrespondents))[classes.codes] * size
    implicit = np.full(len(adjusted.study.frame.index), np.nan)
    implicit[sample.present] = np.where(nonrespondents, divide(shares, weights_before), np.nan)
    return pd.Series(implicit, adjusted.study.frame.index, name=outcome)


def factor_distribution(factors: Survey | ArrayLike, threshold: float = 1.05) -> pd.DataFrame:
    """Count the cells whose nonresponse factor falls in each band.

    Five equal bands lead from 1 to the threshold, and five more follow it, so the edges are
    1 + k (threshold - 1) / 5, for k from 0 to 10. An open band holds any larger factors. A band
    below 1 is added only if some factor falls in it.

    Parameters
    ----------
    factors : Survey or array
        An adjusted survey, whose response step gives a factor for each cell with respondents, or
        the factors themselves.
    threshold : float
        The factor from which a cell counts as critical. It must be above 1.

    Returns
    -------
    DataFrame
        A row for each band, from `lower` to below `upper`, with its number of `cells` and their
        `share`. `critical` marks the bands at or above the threshold.

    Examples
    --------
    >>> import nonresp as nr
    >>> table = nr.formulas.factor_distribution([1.0, 1.05, 1.25, 1.72], threshold=1.5)
    >>> table[table.cells > 0]
       lower  upper  cells  share  critical
    0    1.0    1.1      2   0.50     False
    2    1.2    1.3      1   0.25     False
    7    1.7    1.8      1   0.25      True
    """
    if isinstance(factors, Survey):
        fitted, sample = factors.study.chain.response_step, factors.study.adjusted.sample
        factors = fitted.factor[fitted.adjustment.cells.sum(sample.responded) > 0, 0]
    values = np.ravel(np.asarray(factors, dtype=float)).round(10)
    if not (1 < threshold < np.inf and values.size and np.isfinite(values).all()):
        raise InputError("The distribution needs finite factors, and a threshold above 1.")
    edges = np.array([-np.inf, *(1 + np.arange(11) * (threshold - 1) / 5).round(10), np.inf])
    cells = np.bincount(np.searchsorted(edges, values, side="right") - 1, minlength=12)
    table = pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], "cells": cells})
    table = table.assign(share=cells / cells.sum(), critical=table.lower >= round(threshold, 10))
    return table.iloc[int(cells[0] == 0) :].reset_index(drop=True)


def error_components(
    adjusted: Survey, outcome: str, truth: str, reported: str | None = None
) -> "pd.Series[float]":
    """Split an estimated total into five parts, for a sample whose true values are all known.

    Let t be the true value, r the reported value, y the value used in the estimate, d the base
    weight and w the final weight. Under multiple imputation, each part is its mean over the draws.

    Parameters
    ----------
    adjusted : Survey
        The survey after any imputation and weighting. It must have no unknown eligibility and no
        follow-up.
    outcome : str
        The column whose total is estimated.
    truth : str
        The column of true values, which every eligible unit must have.
    reported : str, optional
        The column of what each unit would have said. By default, a unit that gave no answer would
        have told the truth.

    Returns
    -------
    Series
        Five parts that sum to the estimate. `true_values` is Σ d·t and `response_error` is
        Σ d (r - t), over all units. `item_nonresponse` is Σ d (y - r) over respondents.
        `unit_nonresponse` is -Σ d·r over nonrespondents. `weight_adjustment` is Σ (w - d) y over
        respondents.

    Examples
    --------
    Each base weight is 5. The second answer is 1 too high, and the nonrespondents hold 4 and 5.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1, 1, 0, 0], "y": [1, 3, None, None], "t": [1, 2, 4, 5]})
    >>> survey = nr.Survey(rows, nr.Design(population=20), nr.Status("answered", 1, 0))
    >>> parts = nr.formulas.error_components(survey.adjust(nr.Classes()), "y", truth="t")
    >>> print(parts.to_string())
    true_values          60.0
    response_error        5.0
    item_nonresponse      0.0
    unit_nonresponse    -45.0
    weight_adjustment    20.0
    """
    parts = []
    for estimator in adjusted.study.adjusted.draws:
        chain, (used_values,) = estimator.answers(outcome, imputed=True)
        sample, domains = estimator.sample, estimator.domains((), outcome)
        if domains.size > 1:
            raise InputError("The components are for the whole population, not a part of it.")
        if sample.has(Disposition.UNKNOWN) or sample.subsample:
            raise InputError("The components need known eligibility, and no follow-up.")
        eligible, base_weights = sample.rows(ELIGIBLE), sample.base_weights
        true_values = sample.columns.complete_numbers(truth, eligible, "the breakdown")
        reported_values = sample.columns.complete_numbers(
            reported or truth, eligible, "the breakdown"
        )
        reported_values = np.where(
            sample.responded & ~sample.unanswered(outcome), used_values, reported_values
        )
        answered: Floats = chain.answered
        parts.append(
            {
                "true_values": base_weights @ true_values,
                "response_error": base_weights @ (reported_values - true_values),
                "item_nonresponse": base_weights @ (answered * (used_values - reported_values)),
                "unit_nonresponse": -base_weights @ ((1 - answered) * reported_values),
                "weight_adjustment": (chain.weights - base_weights * answered) @ used_values,
            }
        )
    return pd.DataFrame(parts).mean()


def misclassification(counts: pd.DataFrame) -> pd.DataFrame:
    """Estimate the chance that each true status is reported as each status, from a reinterview.

    The chance that true status i is reported as j is estimated by n(i, j) / n(i).

    Parameters
    ----------
    counts : DataFrame
        The counts n(i, j), with the true statuses as the index and the reported statuses as the
        columns. Leave out any totals.

    Returns
    -------
    DataFrame
        The table with each row divided by its sum.

    Examples
    --------
    >>> import pandas as pd
    >>> import nonresp as nr
    >>> statuses = ["working", "not"]
    >>> nr.formulas.misclassification(pd.DataFrame([[9, 1], [1, 4]], statuses, statuses))
             working  not
    working      0.9  0.1
    not          0.2  0.8
    """
    table = pd.DataFrame(counts).apply(pd.to_numeric, errors="coerce")
    if table.empty or not (table >= 0).all(axis=None) or not (table.sum(axis=1) > 0).all():
        raise InputError(
            "A reinterview table holds counts of 0 or more, some in every row, with the true"
            " statuses as its index."
        )
    last = table.iloc[:, -1]
    if table.shape[1] > 2 and np.allclose(last, table.sum(axis=1) - last):
        raise InputError("The table's last column is the total of the others. Leave it out.")
    return table.div(table.sum(axis=1), axis=0)
