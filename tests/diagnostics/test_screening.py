import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import ANSWERED, REFERENCE_DESIGNS, reference, small, with_nonresponse


@pytest.mark.parametrize("name", reference("rao_scott").design)
def test_rao_scott_agrees_with_r_survey(name):
    test = (
        nr.Survey(with_nonresponse(), REFERENCE_DESIGNS[name], ANSWERED)
        .screen("size")
        .response.iloc[0]
    )
    expected = reference("rao_scott").set_index("design").loc[name]
    assert test.method == "Rao-Scott"
    assert list(test[expected.index]) == approx(list(expected), rel=1e-8)


def test_extra_sums_of_squares_agree_with_r():
    survey = nr.Survey(with_nonresponse(), status=ANSWERED)
    joint = survey.screen(["stratum", "size", "colour"], "y").joint
    expected = reference("extra_sum_of_squares").rename(columns={"p": "anova_p"})
    pd.testing.assert_frame_equal(joint[expected.columns], expected, rtol=1e-8)


def test_only_what_matters_to_both_is_recommended():
    random = np.random.default_rng(5)
    frame = pd.DataFrame(random.integers(0, 2, (3000, 3)), columns=["both", "response", "outcome"])
    frame["copy"] = frame.both
    frame["answered"] = (random.random(3000) < 0.3 + 0.3 * frame.both + 0.3 * frame.response) * 1
    frame["y"] = (frame.both + frame.outcome + random.normal(size=3000)).where(frame.answered == 1)
    screening = nr.Survey(frame, status=ANSWERED).screen(
        ["response", "outcome", "both", "copy"], "y"
    )
    assert screening.recommended == ("both",)
    assert "nothing is gained from copy" in screening.recommendation
    assert "NMAR" in screening.recommendation


def test_small_expected_counts_warn():
    with pytest.warns(nr.SurveyWarning, match=r"'c'.*under 5 \(1.5\)"):
        small("RRN RNN", c="aaabbb").screen("c")


def test_a_measurement_is_tested_in_fifths():
    assert nr.Survey(with_nonresponse(), status=ANSWERED).screen("x").response.df[0] == 4


def test_complete_response_leaves_nothing_to_test():
    screening = small("RRRR", c="aabb").screen("c", "y")
    assert np.isnan(screening.response.p[0])
    assert screening.recommended == ()


def test_nothing_is_tested_beyond_a_covariate_that_explains_the_outcome_wholly():
    random = np.random.default_rng(17)
    frame = pd.DataFrame({name: random.choice(list("pqrs"), 200) for name in "ab"})
    frame["y"] = frame.a.map({"p": 0.1, "q": 1.7, "r": 3.3, "s": 4.9})
    joint = nr.Survey(frame).screen(["a", "b"], ["y"]).joint.set_index("covariate")
    assert joint.loc["b", ["F", "anova_p", "p"]].isna().all()
    assert joint.anova_p["a"] == 0
