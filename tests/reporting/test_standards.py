"""Rates against the federal thresholds, worked by hand on synthetic surveys."""

import html

import pytest

from nonresp.reporting.report import Report
from nonresp.reporting.section import Section
from nonresp.reporting.standards import thresholds

STATUS = "status: {column: s, respondent: [R], nonrespondent: [N], ineligible: [I], unknown: [U]}"
# Of the known weight 80% is eligible, so RR3 is 680 / (800 + 0.8 * 62.5) = 80%, and RR1 is 78.8%.
ROWS = [
    *["R,34,1,1,1"] * 13,
    "R,34,0,0,0",
    *["R,34,0,0,"] * 3,
    *["R,34,0,,"] * 2,
    "R,34,0,,",
    "N,120,,,",
    "I,200,,,",
    "U,62.5,,,",
]


@pytest.fixture
def section_text(tmp_path):
    def section_text(rows=ROWS, keys=f"{STATUS}\noutcomes: [a, b, c]", header="s,w,a,b,c"):
        (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
        (tmp_path / "a.yml").write_text(f"data: a.csv\ndesign: {{weight: w}}\n{keys}")
        section = Section()
        thresholds(section, Report(tmp_path / "a.yml")._context)
        return html.unescape("\n".join(section.shown))

    return section_text


def test_a_rate_at_its_threshold_meets_it(section_text):
    text = section_text()
    assert "| Unit | 80.0% |  | Meets 80% | Below 85% |" in text
    assert "| b | 85.0% | 68.0% | Meets 70% | Meets 85% |" in text
    assert "| c | 70.0% | 56.0% | Meets 70% | Below 85% |" in text
    assert "Response meets the 80% below which US federal surveys must study bias" in text
    assert "but not NCES's 85%" in text
    assert "Item response meets OMB's 70%, but is below NCES's 85% for c." in text


def test_a_report_is_called_the_study_of_bias_only_if_it_measures_bias(section_text):
    rows = [f"{row},{'xy'[number % 2]}" for number, row in enumerate([*ROWS, "N,900,,,"])]
    keys, header = f"{STATUS}\noutcomes: [a]", "s,w,a,b,c,area"
    with_frame = section_text(rows, f"{keys}\ncovariates: [area]", header)
    assert "must study bias. This report is that study." in with_frame
    without_frame = section_text(rows, keys, header)
    assert "Response is below the 80%" in without_frame
    assert "that study" not in without_frame


def test_with_no_items(section_text):
    assert "but not NCES's 85%.\n" in section_text(keys=f"{STATUS}\noutcomes: []")


def test_final_weights_give_unweighted_rates(section_text):
    text = section_text([*ROWS[:20], *["N,0,,,"] * 20])
    assert "| Unit | 50.0% |" in text
    assert "not weighted" in text


def test_a_file_of_respondents_alone_passes_nothing(section_text):
    assert "do not show a response rate" in section_text(ROWS[:20], "outcomes: [a]")
