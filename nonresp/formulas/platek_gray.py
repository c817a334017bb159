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
    """The value that a classes step in effect imputes to each nonrespondent; NaN for other rows.

    With these values, the weights that entered the step give the same total as those that left it.

    Under weighted rates it is Σ d·y / Σ d, over the respondents of the class.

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
    link, sample = chain.response_step, chain.sample
    if not isinstance(link.adjustment, ClassAdjustment):
        raise InputError("Implicit values are defined for a survey adjusted by classes.")
    classes, before = link.adjustment.cells, chain.weights_before_response
    missing = sample.rows(ELIGIBLE - RESPONDENTS)
    gained = classes.sum((link.weights - before) * values)
    size = sample.count if link.adjustment.required_sums[0].source == "counts" else before
    shares = divide(gained, classes.sum(size * missing))[classes.codes] * size
    implicit = np.full(len(adjusted.study.frame.index), np.nan)
    implicit[sample.present] = np.where(missing, divide(shares, before), np.nan)
    return pd.Series(implicit, adjusted.study.frame.index, name=outcome)


def factor_distribution(factors: Survey | ArrayLike, threshold: float = 1.05) -> pd.DataFrame:
    """How many cells have a nonresponse factor in each band, from `lower` to below `upper`.

    `factors` is an adjusted survey, or the factors themselves. Five equal bands lead from 1 to the
    threshold and five follow it; `critical` marks those at or above it.

    So the bands' edges are 1 + k (threshold - 1) / 5, for k from 0 to 10.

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
        link, sample = factors.study.chain.response_step, factors.study.adjusted.sample
        factors = link.factor[link.adjustment.cells.sum(sample.responded) > 0, 0]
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
    """The five parts that sum to an estimated total, where every unit's true value is known.

    `truth` is the column of true values. `reported` holds what each unit would have said; by
    default, those who said nothing would have told the truth.

    With true values t, reported values r, the values used y, and base and final weights d and w,
    the parts are Σ d·t and Σ d (r - t) over all units, Σ d (y - r) over respondents, -Σ d·r over
    nonrespondents, and Σ (w - d) y over respondents.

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
        chain, (used,) = estimator.answers(outcome, imputed=True)
        sample, inside = estimator.sample, estimator.domains((), outcome)
        if inside.size > 1:
            raise InputError("The components are for the whole population, not a part of it.")
        if sample.has(Disposition.UNKNOWN) or sample.subsample:
            raise InputError("The components need known eligibility, and no follow-up.")
        eligible, base = sample.rows(ELIGIBLE), sample.base_weights
        true = sample.columns.complete_numbers(truth, eligible, "the breakdown")
        said = sample.columns.complete_numbers(reported or truth, eligible, "the breakdown")
        said = np.where(sample.responded & ~sample.unanswered(outcome), used, said)
        kept: Floats = chain.answered
        parts.append(
            {
                "true_values": base @ true,
                "response_error": base @ (said - true),
                "item_nonresponse": base @ (kept * (used - said)),
                "unit_nonresponse": -base @ ((1 - kept) * said),
                "weight_adjustment": (chain.weights - base * kept) @ used,
            }
        )
    return pd.DataFrame(parts).mean()


def misclassification(counts: pd.DataFrame) -> pd.DataFrame:
    """From a reinterview's counts, true status down and reported across, each row as shares.

    The chance that true status i is reported as j is estimated by n(i, j) / n(i).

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
