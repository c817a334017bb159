"""Derived columns at their edges: sums on a break, years without a century, an or across a skip."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import nonresp as nr
from nonresp.errors import collected_warnings
from tests.support import one, small


def column(frame, **derive):
    survey = nr.Survey(pd.DataFrame(frame)).derive(**derive)
    return list(survey.study.sample.columns.series([*derive][-1]))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("expression", "a", "b", "edge"),
    [
        ("a + b", 0.1, 0.7, 0.8),
        ("a + b", 0.1, 0.2, 0.3),
        ("a - b", 50000.3, 50000, 0.3),
        ("a + b - 0.3", 0.1, 0.2, 0),
        ("a * b", 0.1, 3, 0.3),
        ("a * b", 0.57, 100, 57),
        ("a / b", 0.3, 0.1, 3),
    ],
)
def test_a_result_on_an_edge_is_on_it(precision, expression, a, b, edge):
    frame = pd.DataFrame({"a": [a, a], "b": [b, b]}, dtype=precision)
    bins = {"bin": "t", "breaks": [edge], "labels": ["low", "high"]}
    assert column(frame, t=expression, k=bins) == ["high", "high"]
    assert column(frame, k=f"{expression} == {edge}") == [1, 1]


def test_a_sum_made_elsewhere_meets_breaks_and_cut_offs():
    survey = small("R" * 40, t=[0.1 + 0.2, 0.1 + 0.7, 0.3000001, 0.7999999] * 10)
    assert one(survey.distribution("t", [0.3])).estimate == 0.25
    binned = survey.derive(k={"bin": "t", "breaks": [0.8], "labels": ["low", "high"]})
    assert one(binned.mean("k=high")).estimate == 0.25


def test_large_whole_numbers_stay_apart():
    frame = {"time": [1_700_000_000_000_000, 1_700_000_000_000_001]}
    assert column(frame, k="time + 1 > 1700000000000001") == [0, 1]


def eras(cells, edge):
    return column({"born": cells}, k={"bin": "born", "breaks": edge, "labels": ["old", "young"]})


@pytest.mark.parametrize("form", ["%d-%b-%y", "%d%b%y", "%m/%d/%y", "%d.%m.%y 10:30"])
def test_a_year_of_two_digits_is_not_decades_ahead(form):
    cells = [date(year, 1, 15).strftime(form) for year in (1955, 1968, 1985, 2004)]
    assert eras(cells, "1980-01-01") == ["old", "old", "young", "young"]
    survey = small("RRRR RRRR", born=cells * 2).subpopulation(born="1955-01-15")
    assert one(survey.total("y")).estimate == 10 * (1 + 5)


@pytest.mark.parametrize(
    ("years", "edge"),
    [([1920, 1925, 1945, 1960, 1975], "1950-01-01"), ([1905, 1915], "1910-01-01")],
)
def test_a_doubtful_century_draws_a_warning(years, edge):
    days = [date(year, 1, 15) for year in years]
    with pytest.warns(nr.SurveyWarning, match="'born' give no century"):
        eras([day.strftime("%d-%b-%y") for day in days], edge)
    expected = ["old" if str(day) < edge else "young" for day in days]
    assert eras([day.strftime("%d-%b-%Y") for day in days], edge) == expected


SCHOOL = [1, 1, 1, 1, 2, 3, 2, 3, 2, 3] * 4
READS = [1, 2, 3, 3, *[None] * 6] * 4
TESTED = {"when": {"school": [1]}}


def literate(expression):
    survey = small("R" * 40, school=SCHOOL, reads=READS, age=range(40))
    survey = survey.asked(reads=TESTED).derive(literate=expression)
    return one(survey.mean("literate")).estimate


@pytest.mark.parametrize(
    "expression",
    [
        "maximum(school >= 2, reads == 3)",
        "(school >= 2) + (reads == 3) > 0",
        "1 - (school == 1) * (reads < 3)",
    ],
)
def test_an_or_across_a_skip_draws_advice_that_counts_everyone(expression):
    advice = (
        r'24 other respondents.*literate: {when: {"school": \["1"\]}, otherwise: 1} under asked'
    )
    with pytest.warns(nr.SurveyWarning, match=advice):
        literate(expression)


def test_each_advice_leads_to_its_figure(analysis):
    """Of 40, 16 were tested: 4 passed, 8 failed and 4 left a blank. So a third of the 16 pass."""
    rows = pd.DataFrame({"school": SCHOOL, "reads": [1, 2, 3, None, *[None] * 6] * 4})
    rows.to_csv(analysis.parent / "d.csv", index=False)
    for otherwise, expected in ((", otherwise: 1", (24 + 16 / 3) / 40), ("", 1 / 3)):
        analysis.write_text(
            "data: d.csv\noutcomes: literate\n"
            "derive: {literate: 'maximum(school >= 2, reads == 3)'}\n"
            "asked:\n  reads: {when: {school: [1]}}\n"
            f'  literate: {{when: {{"school": ["1"]}}{otherwise}}}\n'
        )
        with collected_warnings() as notes:
            mean = nr.load_analysis(analysis).adjusted.mean("literate")
        assert one(mean).estimate == pytest.approx(expected)
        assert not [note for note in notes if "is known for" in note]


def test_an_or_that_is_known_for_only_some_asks_for_an_otherwise():
    expression = "maximum(school == 3, reads == 3)"
    with pytest.warns(nr.SurveyWarning, match="12 other respondents.*give 'reads' an otherwise"):
        literate(expression)
    survey = small("R" * 40, school=SCHOOL, reads=READS).asked(reads=TESTED | {"otherwise": 0})
    assert one(survey.derive(literate=expression).mean("literate")).estimate == (12 + 8) / 40


@pytest.mark.parametrize(
    "expression",
    [
        "reads == 3",
        "reads * age",
        "maximum(reads, age / 10)",
        "(age > 9) * (reads == 3)",
        {"expression": "maximum(school >= 2, reads == 3)"} | TESTED,
    ],
    ids=str,
)
def test_a_column_that_needs_the_skipped_item_is_quiet(expression):
    assert literate(expression) > 0
