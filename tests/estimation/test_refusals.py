"""Those who refuse one question often refuse the next, which is no skip pattern."""

import numpy as np
import pandas as pd
import pytest

import nonresp as nr
from nonresp.estimation.blanks import likely_skip_pattern


def warning(code, answers):
    rows = pd.DataFrame({"x": [code] * 15 + answers * 15})
    rows["y"] = np.where(rows.index < 15, np.nan, rows.index)
    return likely_skip_pattern(nr.Survey(rows).study.sample, "y")


@pytest.mark.parametrize("code", [-9, -1, 9, 98, 999, 77])
def test_a_code_for_a_refusal_is_no_filter(code):
    assert warning(code, [1, 2, 3]) is None


@pytest.mark.parametrize("label", ["Refused", "Don't know", "Prefer not to say", "No answer"])
def test_a_refusal_in_words_is_no_filter(label):
    assert warning(label, ["Yes", "No"]) is None


@pytest.mark.parametrize(("code", "answers"), [(0, [1, 2]), (9, [7, 8]), ("No", ["Yes", "Yes"])])
def test_an_answer_can_be_a_filter(code, answers):
    assert "skip pattern" in warning(code, answers)
