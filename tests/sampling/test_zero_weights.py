"""Respondents to whom a file gives a weight of 0."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import DesignWarning
from tests.support import one, small


@pytest.mark.parametrize("last_weight", [10, 0])
def test_they_count_for_nothing_and_the_rest_are_adjusted(last_weight):
    survey = small("RRRR NN", w=[0, 10, 10, 20, 10, last_weight], y=[99, 1, 2, 3, None, None])
    factor = (50 + last_weight) / 40
    assert list(survey.weights) == approx(np.multiply([0, 10, 10, 20, 0, 0], factor))
    mean = one(survey.mean("y"))
    assert (mean.estimate, mean.n) == approx((90 / 40, 3))


def test_among_final_weights_they_still_count_in_the_response_rate():
    with pytest.warns(DesignWarning, match="final weights"):
        survey = small("RRRN", w=[0, 10, 30, 0], y=[99, 1, 2, None])
    assert one(survey.total("y")).estimate == approx(70)
    assert survey.response_rates().RR1[0] == approx(3 / 4)


def test_their_replicate_weights_must_be_zero_too():
    rows = pd.DataFrame({"y": [9, 1, 3], "w": [0, 10, 10], "r1": [0, 20, 0], "r2": [0, 0, 20]})
    design = nr.Design("w", replicates={"prefix": "r", "method": "jk1"})
    assert one(nr.Survey(rows, design).total("y")).se == approx(20)
    with pytest.warns(DesignWarning, match="0 for 1 respondent with replicate weights"):
        nr.Survey(rows.assign(r1=[5, 20, 0]), design)


def test_some_respondent_must_have_a_weight():
    with pytest.raises(nr.InputError, match="0 for every respondent"):
        small("RRN", w=[0, 0, 10])
