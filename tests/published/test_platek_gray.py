"""Platek and Gray's identities, on five respondents and two nonrespondents, and their tables."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.project import DATA
from tests.support import one, small

WEIGHTS = np.array([1, 2, 3, 4, 5, 6, 7])
TRUE = np.array([5, 4, 7, 2, 9, 3, 8])


def adjusted(**options):
    """The third respondent's y is imputed as 44 / 12, and the first overstates its own by 1."""
    survey = small("RRRRRNN", w=WEIGHTS, y=[6, 4, np.nan, 2, 4.4, np.nan, np.nan], true=TRUE)
    return survey.impute(nr.Impute("y", "mean")).adjust(nr.Classes(**options))


@pytest.mark.parametrize(
    ("options", "factors", "implicit"),
    [
        ({"rate": "unweighted"}, [7 / 5] * 5, 55 / 5 / WEIGHTS[5:]),
        ({}, [28 / 15] * 5, [55 / 15] * 2),
        ({"rate": "unweighted", "complete": "y"}, [1.5, 1.5, 1, 1.5, 1.5], 44 / 4 / WEIGHTS[5:]),
        ({"complete": "y"}, [25 / 12, 25 / 12, 1, 25 / 12, 25 / 12], [44 / 12] * 2),
    ],
    ids=["3.6", "3.8", "3.7a", "3.9"],
)
def test_adjustments_and_the_implicit_values_of_table_6(options, factors, implicit):
    survey = adjusted(**options)
    assert (survey.weights / WEIGHTS)[:5].tolist() == approx(factors)
    values = nr.formulas.implicit_values(survey, "y")
    assert values[5:].tolist() == approx(implicit)
    assert 55 + WEIGHTS[5:] @ values[5:] == approx(one(survey.total("y")).estimate)


def test_a_class_without_a_complete_record_stops():
    with pytest.raises(nr.InputError, match="No respondent in 'b' of 'c' answered all of 'y'"):
        small("RRRN", c="aabb", y=[1, 2, np.nan, np.nan]).adjust(nr.Classes("c", complete="y"))


def test_the_five_components_of_table_1():
    survey = adjusted()
    parts = nr.formulas.error_components(survey, "y", "true")
    assert parts.tolist() == approx([161, 1 - 23, 11 - 21, -74, 55 * 13 / 15])
    assert parts.sum() == approx(one(survey.total("y")).estimate)


def test_table_3():
    counts = pd.read_csv(DATA / "platek-reinterview.csv", index_col="truth")
    assert np.diag(nr.formulas.misclassification(counts)) == approx(
        [0.9831, 0.8691, 0.9752], abs=5e-5
    )
    with pytest.raises(nr.InputError, match="total of the others"):
        nr.formulas.misclassification(counts.assign(total=counts.sum(axis=1)))


def test_table_5_has_422_cells_above_the_threshold_where_the_text_says_441():
    printed = [844, 50, 125, 154, 146, 99, 71, 58, 48, 35, 111]
    bands = nr.formulas.factor_distribution(np.repeat(1 + np.arange(11) / 100, printed), 1.05)
    assert bands.cells.tolist() == printed
    assert bands.cells[bands.critical].sum() == 422
