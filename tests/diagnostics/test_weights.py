import numpy as np
import pandas as pd
from pytest import approx

import nonresp as nr
from tests.support import ANSWERED, small, with_nonresponse


def test_kish_after_each_step():
    summary = small("RRN RRNNNN", c="aaabbbbbb").adjust(nr.Classes("c")).weight_summary()
    assert list(summary.effective_size) == approx([4, 90**2 / (2 * 15**2 + 2 * 30**2)])
    assert list(summary.design_effect) == approx([1, 1 + (7.5 / 22.5) ** 2])
    assert list(summary.loc[1, ["sum", "min", "max", "min_factor", "max_factor"]]) == approx(
        [90, 15, 30, 1.5, 3]
    )


def test_balance_before_and_after():
    frame = with_nonresponse()
    adjusted = nr.Survey(frame, nr.Design(weight="w"), ANSWERED).adjust(nr.Classes("size"))
    balance = adjusted.balance(["size", "x"]).set_index("level")
    assert list(balance.adjusted_gap[:3]) == approx([0, 0, 0], abs=1e-12)
    whole, answered = (np.average(frame.x, weights=w) for w in (frame.w, frame.w * frame.answered))
    deviation = np.sqrt(np.average((frame.x - whole) ** 2, weights=frame.w))
    assert balance.unadjusted_gap["mean"] == approx((answered - whole) / deviation)


def test_r_indicator_where_the_logit_model_is_exact():
    # Odds of responding: 1/2, times 2 for a, times 3 for b.
    chance = np.array([[1 / 3, 3 / 5], [1 / 2, 3 / 4]])
    rows = [
        (a, b, r, round(60 * (chance[a, b] if r else 1 - chance[a, b])))
        for a in (0, 1)
        for b in (0, 1)
        for r in (0, 1)
    ]
    survey = nr.Survey(
        pd.DataFrame(rows, columns=["a", "b", "answered", "n"]), nr.Design(count="n"), ANSWERED
    )
    r, partial = survey.r_indicator(["a", "b"])
    assert r == approx(1 - 2 * chance.std())
    assert list(partial.unconditional) == approx(
        [chance.mean(axis=1).std(), chance.mean(axis=0).std()]
    )
    assert list(partial.conditional) == approx(
        [np.sqrt(chance.var(axis=axis).mean()) for axis in (0, 1)]
    )
