"""Quantiles, the distribution function, and Woodruff's intervals."""

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import STRATIFIED_CLUSTER_DESIGN, one, quiet, reference, small


def test_quantiles_and_the_distribution_function_agree_with_r_survey():
    survey, expected = (
        nr.Survey(reference("sample"), STRATIFIED_CLUSTER_DESIGN),
        reference("quantiles"),
    )
    ours = survey.quantile("y", list(expected.q))
    columns = ["estimate", "lower", "upper"]
    assert ours[columns].to_numpy() == approx(expected[columns].to_numpy())
    assert list(survey.distribution("y", expected.estimate).se) == approx(list(expected.share_se))


@quiet
def test_quantiles_follow_the_adjusted_weights_in_each_domain():
    survey = small("RRR RRNNNNNN RR", c="aaa bbbbbbbb aa", d="ppp pppppppp qq")
    assert list(survey.quantile("y", by="d").estimate) == [3, 12]
    assert list(survey.adjust(nr.Classes("c")).quantile("y", by="d").estimate) == [4, 12]


def test_the_distribution_function_includes_its_point():
    table = small("RRRR").distribution("y", [2, 2.5])
    assert dict(zip(table.outcome, table.estimate, strict=True)) == {"y<=2": 0.5, "y<=2.5": 0.5}


def test_an_interval_beyond_the_data_is_left_empty():
    with pytest.warns(nr.SurveyWarning, match="runs past the observed values"):
        top = one(small("R" * 10).quantile("y", 0.95))
    assert top.estimate == 10
    assert np.isnan([top.se, top.upper]).all()


def test_a_percentage_is_no_quantile():
    with pytest.raises(nr.InputError, match="between 0 and 1"):
        small("RRR").quantile("y", 50)
