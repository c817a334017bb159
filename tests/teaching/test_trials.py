import pandas as pd
from pytest import approx

from nonresp.teaching.deer import hunters, sample
from nonresp.teaching.trials import repeat
from tools.synthetic_deer import population


def test_the_stored_hunters_are_the_tool_s():
    pd.testing.assert_frame_equal(hunters, population(), check_dtype=False)


def test_only_those_who_answer_have_outcomes():
    rows = sample("nmar", 500, follow_up=0.5, follow_up_chance=0.5)
    answered = (rows.status == "Returned") | (rows.followup == "Answered")
    assert rows.harvest.notna().equals(answered)
    assert (rows.followup != "").sum() == approx((rows.status != "Returned").sum() / 2, abs=0.5)


def test_a_summary_by_hand():
    truth = hunters.harvest.sum()

    def method(seed):
        estimate = truth + [0, 200][seed]
        row = {"outcome": "harvest", "statistic": "total", "estimate": estimate}
        return pd.DataFrame([row]).assign(
            se=[10, 70][seed], lower=estimate - 50, upper=estimate + 50
        )

    summary = repeat({"Two runs": method}, times=2).iloc[0]
    assert list(summary) == approx([100 / truth, 100 / truth, 100 * 2**0.5, 50, 0.5])
