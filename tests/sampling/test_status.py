import pandas as pd
import pytest

import nonresp as nr


def respondents(codes, **meanings):
    survey = nr.Survey(pd.DataFrame({"s": codes}), status=nr.Status("s", **meanings))
    return list(survey.weights > 0)


@pytest.mark.parametrize(
    ("codes", "yes", "no"),
    [
        (["RR", " rr ", "NR"], "rr", "nr"),
        ([1, 1, 9], "1.0", "09"),
        (["1", "1.0", "0"], 1, 0),
        ([True, True, False], 1, 0),
        ([1.0, 1.0, None], 1, ""),
    ],
)
def test_codes_match_whatever_their_spelling(codes, yes, no):
    assert respondents(codes, respondent=yes, nonrespondent=no) == [True, True, False]


def test_unlisted_and_blank_codes_stop():
    with pytest.raises(
        nr.InputError, match=r"'s'.*'refusal' \(2 rows\) and '\(blank\)' \(1 row\).*List"
    ):
        respondents(["RR", "nr", "refusal", "refusal", None], respondent="rr", nonrespondent="nr")


def test_a_code_with_two_meanings_stops():
    with pytest.raises(nr.InputError, match="'A' is listed as respondent and as unknown"):
        nr.Status("s", respondent="a", unknown="A")


def test_a_sample_without_respondents_stops():
    with pytest.raises(nr.InputError, match="No row.*respondent"):
        respondents(["b", "b"], respondent="a", nonrespondent="b")
