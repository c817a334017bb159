"""The arms of a linear combination, against formulas that are written out here."""

import numpy as np
import pytest
from pytest import approx

from nonresp.estimation.variance.combination import combined_arms


def arms_of(coefficients, below, above, correlation=0.0):
    correlations = np.where(np.eye(len(coefficients)), 1, correlation)
    arms = np.array([[below], [above]], dtype=float)
    return combined_arms(np.array([coefficients], dtype=float), arms, correlations[None])[:, 0]


@pytest.mark.parametrize("r", [0, -0.4])
def test_a_difference_without_a_positive_correlation_is_zou_and_donners(r):
    expected = np.sqrt([3**2 + 4**2 - 2 * r * 3 * 4, 7**2 + 1**2 - 2 * r * 7 * 1])
    assert arms_of([-1, 1], [1, 3], [4, 7], r) == approx(expected)


def test_symmetric_arms_combine_as_standard_errors_do():
    coefficients, margins = np.array([-0.4, -0.1, 0.5]), np.array([2, 3, 5])
    correlations = np.array([[1, 0.7, -0.1], [0.7, 1, 0.4], [-0.1, 0.4, 1]])
    variance = coefficients @ (correlations * np.outer(margins, margins)) @ coefficients
    assert arms_of(coefficients, margins, margins, correlations) == approx([variance**0.5] * 2)


def test_a_term_less_a_multiple_of_itself_has_that_terms_arms_rescaled():
    assert arms_of([-1, 1], [1, 3], [4, 12], 1) == approx([2, 8])
    assert arms_of([1, -1], [1, 3], [4, 12], 1) == approx([8, 2])


def test_skew_that_two_terms_share_cancels():
    """Only the tenth of each term's variance that is its alone is left."""
    assert arms_of([-1, 1], [3, 3], [4, 4], 0.9) == approx([5 * 0.1**0.5] * 2)


def test_only_a_term_with_no_coefficient_may_be_missing():
    correlations = np.array([[1, np.nan], [np.nan, np.nan]])
    assert arms_of([-2, 0], [1, np.nan], [4, np.nan], correlations) == approx([8, 2])
    assert np.isnan(arms_of([-2, 1], [1, np.nan], [4, np.nan])).all()
