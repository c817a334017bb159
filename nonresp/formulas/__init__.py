"""Textbook formulas from the cited sources, for teaching and for checking the default method.

Each function gives its equation or its source.

Examples
--------
Two of four units are drawn, so the variance of the total is 4² (1 - 2/4) s² / 2, with s² = 2.
This is the estimate of Horvitz and Thompson (1952).

>>> import nonresp as nr
>>> round(nr.formulas.horvitz_thompson([1, 3], [[1 / 2, 1 / 6], [1 / 6, 1 / 2]]), 6)
8.0
"""

import numpy as np
import pandas as pd

from nonresp.estimation.pooled import rubin
from nonresp.estimation.variance.textbook import ClassTable
from nonresp.formulas.joint import horvitz_thompson, sen_yates_grundy
from nonresp.formulas.platek_gray import (
    error_components,
    factor_distribution,
    implicit_values,
    misclassification,
)
from nonresp.survey import Survey

__all__ = [
    "chang_butar",
    "error_components",
    "factor_distribution",
    "horvitz_thompson",
    "implicit_values",
    "misclassification",
    "oh_scheuren",
    "rubin",
    "sarndal",
    "sen_yates_grundy",
]


def oh_scheuren(adjusted: Survey, outcome: str, as_printed: bool = False) -> pd.DataFrame:
    """Return the terms of Oh and Scheuren's (1983) variance of a total, by class.

    Parameters
    ----------
    adjusted : Survey
        A survey adjusted by weighting classes or poststrata.
    outcome : str
        The column whose total is estimated.
    as_printed : bool
        Whether to follow equation 2 of Harrod and Lesser (2006), whose first term lacks the factor
        (N - n) / (N - 1) and centres on the respondents' mean.

    Returns
    -------
    DataFrame
        A row for each class, with the columns `class_sizes` (0 for poststrata), `within_classes`
        and `class_counts`. A cluster sample adds `between_clusters`, in a row of its own. The whole
        table sums to the variance.

    Examples
    --------
    With s² = 2, the last two terms are 20² (1 - 2/20) s² / 2 and 20² (1 - 2/4) s² / 2².

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1, 1, 0, 0], "y": [1, 3, None, None]})
    >>> survey = nr.Survey(rows, nr.Design(population=20), nr.Status("answered", 1, 0))
    >>> adjusted = survey.adjust(nr.Classes())
    >>> nr.formulas.oh_scheuren(adjusted, "y").loc["All"].round(6).to_dict()
    {'class_sizes': 0.0, 'within_classes': 360.0, 'class_counts': 100.0}
    """
    table = _class_table(adjusted, outcome)
    columns = ["class_sizes", "within_classes", "class_counts"]
    index = pd.Index(table.names, name="class")
    terms = pd.DataFrame(np.column_stack(table.oh_scheuren(as_printed)), index, columns)
    if adjusted.design.cluster:
        terms["between_clusters"] = 0.0
        terms.loc["Between clusters"] = [0.0, 0.0, 0.0, table.between_clusters]
    return terms


def chang_butar(adjusted: Survey, outcome: str) -> "pd.Series[float]":
    """Return Chang and Butar's conditional variance, squared bias and MSE of a total.

    The variance is Σ N² (1 - m/N) s² / m over the classes, where a class has size N, and m
    respondents with variance s². The squared bias is the `class_sizes` term of `oh_scheuren`.

    Parameters
    ----------
    adjusted : Survey
        A survey adjusted by weighting classes or poststrata.
    outcome : str
        The column whose total is estimated.

    Returns
    -------
    Series
        The `variance`, the `squared_bias` and their sum, `mse`.

    Examples
    --------
    One class has no bias, and the variance 20² (1 - 2/20) × 2 / 2.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1, 1, 0, 0], "y": [1, 3, None, None]})
    >>> survey = nr.Survey(rows, nr.Design(population=20), nr.Status("answered", 1, 0))
    >>> adjusted = survey.adjust(nr.Classes())
    >>> nr.formulas.chang_butar(adjusted, "y").round(6).to_dict()
    {'variance': 360.0, 'squared_bias': 0.0, 'mse': 360.0}
    """
    table = _class_table(adjusted, outcome)
    variance = table.within_term(table.m_h).sum() + table.between_clusters
    bias = table.class_sizes_term().sum()
    return pd.Series({"variance": variance, "squared_bias": bias, "mse": variance + bias})


def sarndal(adjusted: Survey, outcome: str) -> float:
    """Return the variance of a total under the model of response homogeneity groups.

    The formula is that of Särndal, Swensson and Wretman (1992), as equation 4.6 of Starcevich
    (2010) gives it, but centred on the adjusted mean.

    Parameters
    ----------
    adjusted : Survey
        A survey adjusted by weighting classes, which are taken as the groups.
    outcome : str
        The column whose total is estimated.

    Returns
    -------
    float
        The estimated variance, from sampling and response together.

    Examples
    --------
    With s² = 2, sampling gives 20 × 16 / 4 × s² = 160, and response 20² (1/2 - 1/4) s² = 200.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1, 1, 0, 0], "y": [1, 3, None, None]})
    >>> survey = nr.Survey(rows, nr.Design(population=20), nr.Status("answered", 1, 0))
    >>> adjusted = survey.adjust(nr.Classes())
    >>> round(nr.formulas.sarndal(adjusted, "y"), 6)
    360.0
    """
    return _class_table(adjusted, outcome).sarndal()


def _class_table(adjusted: Survey, outcome: str) -> ClassTable:
    answers = adjusted.study.adjusted.answers(outcome)
    in_population = adjusted.study.adjusted.population(outcome)
    return ClassTable.of(answers.chain, answers.values[0] * in_population)
