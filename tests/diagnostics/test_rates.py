import pandas as pd
from pytest import approx

import nonresp as nr
from tests.support import small


def test_all_six_aapor_rates():
    frame = pd.DataFrame({"s": list("RPNIU"), "n": [40, 10, 25, 25, 20]})
    status = nr.Status("s", "R", nonrespondent="N", ineligible="I", unknown="U", partial="P")
    survey = nr.Survey(frame, nr.Design(count="n"), status)
    rates = survey.response_rates().iloc[0]
    assert rates.e == 0.75
    assert list(rates["RR1":]) == approx([40 / 95, 50 / 95, 40 / 90, 50 / 90, 40 / 75, 50 / 75])
    assert survey.response_rates(e=0.25).RR3[0] == approx(40 / 80)


def test_rates_by_group_weighted_and_not():
    rates = small("RN RRN", w=[1, 3, 1, 1, 8], g="aabbb").response_rates("g")
    assert list(rates.level + " " + rates.basis) == [
        "a unweighted",
        "a weighted",
        "b unweighted",
        "b weighted",
    ]
    assert list(rates.RR1) == approx([1 / 2, 1 / 4, 2 / 3, 1 / 5])
    assert "RR2" not in rates
