"""Totals as a spreadsheet writes them, and totals in place of weights."""

import pandas as pd
import pytest
from pytest import approx

import nonresp as nr

ROWS = pd.DataFrame({"region": ["north", "south"] * 20, "y": [1, 2, 3, 6] * 10})
"""The mean of y is 2 in the north, and 4 in the south."""


@pytest.mark.parametrize("mark", [",", "'", "\u00a0"])
def test_counts_with_thousands_separators(mark, tmp_path):
    counts = {"north": f"1{mark}200", "south": f"2{mark}400"}
    path = tmp_path / "totals.csv"
    pd.DataFrame({"region": list(counts), "total": list(counts.values())}).to_csv(path, index=False)
    for step in nr.Poststratify("region", path), nr.Rake(path), nr.Calibrate({"region": counts}):
        assert nr.Survey(ROWS).adjust(step).total("y").estimate[0] == approx(1200 * 2 + 2400 * 4)


@pytest.mark.parametrize(
    "totals",
    [
        {"region": {"north": "45,500", "south": "54,500"}},
        {"region": {"north": 1, 200: None, "south": 2, 400: None}},
        {"y": "1,200"},
    ],
)
def test_a_doubtful_comma_is_refused(totals):
    with pytest.raises(nr.InputError, match="without commas.*decimal"):
        nr.Survey(ROWS).adjust(nr.Calibrate(totals))


def test_known_counts_need_no_weight(tmp_path):
    ROWS.assign(done=1).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "a.yml").write_text(
        "data: data.csv\noutcomes: [y]\nstatus: {column: done, respondent: [1]}\n"
        "adjust: [rake: {totals: {region: {north: 600, south: 400}}}]"
    )
    table = nr.load_analysis(tmp_path / "a.yml").estimates().set_index(["weighting", "statistic"])
    assert table.estimate["adjusted", "total"] == approx(600 * 2 + 400 * 4)


def test_the_samples_own_totals_do_not_make_it_a_population():
    with pytest.warns(nr.SurveyWarning, match="sample alone"):
        nr.Survey(ROWS).adjust(nr.Rake({"region": "sample"})).total("y")
