"""Labels, and the tables that agencies publish. Expected values are worked out with pandas."""

import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import yaml
from pytest import approx

import nonresp as nr
from nonresp.analysis.series import Series
from nonresp.project import ANALYSES, NOTEBOOKS
from nonresp.rendering.execute import read_notebook
from nonresp.reporting.report import CELLS, Report
from nonresp.reporting.trend import TrendReport
from nonresp.reporting.workbook import write_workbook
from tests.support import quiet

# The codebook must show the file's own names.
LABELLED_CELLS = [name for name in CELLS if name != "codebook"]
LABELS = {
    "RAW_kill": {"label": "deer taken", "unit": "head"},
    "RAW_mass": {"label": "dressed mass", "unit": "kg", "statistics": "mean"},
    "RAW_unit": {"label": "game unit", "levels": {"RAW_b": "Big Bend", "RAW_a": "=Alder"}},
    "RAW_gun": {"label": "weapon", "levels": {"RAW_r": "Rifle", "RAW_w": "Bow"}},
    "RAW_went": "hunting",
    "RAW_age": "age",
    "RAW_wave": "mailing",
    "RAW_owner": "household",
    "RAW_status": {"levels": {"RAW_in": "Returned", "RAW_out": "No reply"}},
}
STATUS = {"column": "RAW_status", "respondent": "RAW_in", "nonrespondent": "RAW_out"}


def hunters(size=240):
    """Synthetic."""
    random = np.random.default_rng(5)
    frame = pd.DataFrame(
        {
            "unit": np.resize(["RAW_a", "RAW_b"], size),
            "gun": random.choice(["RAW_r", "RAW_w"], size),
            "age": random.integers(18, 80, size),
            "owner": np.arange(size) // 2,
            "status": np.where(random.random(size) < 0.7, "RAW_in", "RAW_out"),
            "w": 10,
        }
    )
    went = random.random(size) < 0.8
    answers = {
        "went": np.where(went, "Yes", "No"),
        "kill": np.where(went, random.poisson(2, size), np.nan),
        "mass": np.where(random.random(size) < 0.9, random.normal(50, 5, size), np.nan),
        "wave": random.integers(1, 3, size),
    }
    answered = pd.DataFrame(answers).where(frame.status == "RAW_in", axis=0)
    return frame.join(answered).add_prefix("RAW_")


@pytest.fixture
def write_analysis(tmp_path):
    def write(frame=None, **keys):
        (hunters() if frame is None else frame).to_csv(tmp_path / "h.csv", index=False)
        settings = {"data": "h.csv", "design": {"weight": "RAW_w"}, "status": STATUS}
        settings |= {"outcomes": ["RAW_kill"], "domains": ["RAW_unit"], "labels": LABELS}
        settings["asked"] = {"RAW_kill": {"when": {"RAW_went": "Yes"}, "otherwise": 0}}
        (tmp_path / "h.yml").write_text(yaml.safe_dump(settings | keys, sort_keys=False))
        return tmp_path / "h.yml"

    return write


def text_of(markdown):
    return html.unescape(re.sub(r"data:[^)]*", "", markdown)).replace("\xa0", " ")


def rows_of(markdown):
    lines = [line for line in text_of(markdown).splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]


RAKE = {"rake": {"totals": {"RAW_unit": {"RAW_a": 1200, "RAW_b": 1200}}}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {
            "adjust": [{"classes": {"by": ["RAW_unit", "RAW_gun"], "collapse": 45}}, RAKE],
            "impute": {"column": "RAW_mass", "method": "regression", "formula": "RAW_age"},
            "waves": "RAW_wave",
            "benchmarks": {"outcome": "RAW_kill", "mean": 1, "where": {"RAW_unit": "RAW_a"}},
            "recipes": {"Modelled": {"propensity": {"formula": "RAW_age"}}},
        },
        {
            "adjust": [{"propensity": {"formula": "RAW_age + RAW_gun"}}],
            "asked": {"RAW_kill": {"when": {"RAW_went": "Yes"}}},
            "status": STATUS | {"together": "RAW_owner"},
            "ratios": [["RAW_mass", "RAW_kill"]],
            "distribution": {"RAW_mass": 50},
            "differences": ["RAW_unit"],
            "domains": [["RAW_unit", "RAW_gun"]],
        },
        {
            "adjust": [{"tilt": {"outcome": "RAW_kill", "by": "RAW_gun", "odds_ratio": 1.2}}],
            "subpopulation": {"RAW_gun": "RAW_r"},
            "design": {"weight": "RAW_w", "strata": "RAW_unit"},
        },
    ],
)
def test_no_raw_name_or_code_shows_outside_the_provenance(write_analysis, keys):
    outcomes = ["RAW_kill", "RAW_mass", "RAW_went"]
    report = Report(write_analysis(outcomes=outcomes, covariates=["RAW_gun", "RAW_age"], **keys))
    text = text_of(report.answer() + report.section(*LABELLED_CELLS))
    assert re.findall(r".{0,60}RAW_.{0,30}", text) == []
    assert "Total of deer taken (head)" in text
    assert "otal of dressed mass" not in text


def test_the_several_file_example_shows_no_raw_name():
    report = Report(ANALYSES / "anglers.yml")
    text = text_of(report.answer() + report.section(*LABELLED_CELLS))
    assert re.findall(r"\b(?:kept_\w+|ages|of term|of district)\b", text) == []


def test_a_row_for_each_unit_in_the_order_given_and_one_for_the_whole(write_analysis):
    report = Report(write_analysis(adjust=[{"classes": {"by": "RAW_unit"}}], headline="total"))
    rows = rows_of(report.section("estimates").split("### By game unit")[1])
    assert rows[0][:5] == ["Game unit", "Sample", "Answers", "Total of deer taken (head)", "CV"]
    assert [row[0] for row in rows[1:]] == ["Big Bend", "=Alder", "All"]
    answers = hunters().query("RAW_status == 'RAW_in'").fillna(0).groupby("RAW_unit").RAW_kill
    for row, code in zip(rows[1:], ("RAW_b", "RAW_a"), strict=False):
        assert row[1:4] == ["120", str(answers.size()[code]), f"{1200 * answers.mean()[code]:,.0f}"]
    assert rows[3][1:4] == ["240", str(answers.size().sum()), f"{1200 * answers.mean().sum():,.0f}"]
    assert "head** (95% interval" in report.answer()


def test_a_unit_known_only_from_the_answers_has_no_sample_size(write_analysis):
    rows = rows_of(Report(write_analysis(domains=["RAW_went"])).section("estimates"))
    assert [row[1] for row in rows if row[0] in ("Yes", "All")] == ["", "240"]


@pytest.mark.slow
def test_the_appendix_holds_every_row(write_analysis):
    frame = hunters(1500).assign(RAW_unit=np.arange(1500) // 10)
    report = Report(write_analysis(frame))
    assert "The first 120 of 151 rows" in report.section("estimates")
    assert sum(row[0] == "149" for row in rows_of(report.section("appendix"))) == 3


@quiet
def test_an_agencys_rule_withholds_and_the_workbook_agrees(write_analysis, tmp_path):
    frame = hunters().assign(RAW_unit=np.resize(["RAW_a", "RAW_b", "RAW_b", "c"], 240))
    frame.loc[frame.RAW_unit == "c", "RAW_kill"] = np.r_[np.zeros(57), 9, 9, 9]
    frame.loc[frame.RAW_unit == "c", ["RAW_status", "RAW_went"]] = "RAW_in", "Yes"
    frame.loc[0, ["RAW_unit", "RAW_status", "RAW_went", "RAW_kill"]] = "d", "RAW_in", "Yes", 7
    # The CV follows the interval, and a symmetric one leaves it at about the textbook's.
    path = write_analysis(
        frame,
        publishable={"cv": [0.115, 0.5]},
        adjust=[{"classes": {"by": "RAW_unit"}}],
        interval="symmetric",
    )
    answers = frame.query("RAW_status == 'RAW_in'").fillna(0).groupby("RAW_unit").RAW_kill
    cv = answers.sem() / answers.mean()
    assert cv["RAW_b"] < 0.115 < cv["RAW_a"] < 0.5 < cv["c"]
    shown = {row[0]: row[3] for row in rows_of(Report(path).section("estimates"))}
    assert [shown[name][-1] for name in ("=Alder", "c", "d")] == ["*", "†", "‡"]
    assert (shown["c"], float(shown["Big Bend"])) == (
        "†",
        approx(answers.mean()["RAW_b"], abs=0.01),
    )

    analysis = nr.load_analysis(path)
    write_workbook(analysis, analysis.estimates(), tmp_path)
    book = openpyxl.load_workbook(tmp_path / "estimates.xlsx")
    assert book.sheetnames == ["By game unit", "All estimates", "Notes"]
    cells = {row[0].value: row for row in book["By game unit"].iter_rows()}
    name, *_, mean, cv_cell, lower, upper, flag = cells["=Alder"]
    assert (name.data_type, flag.value, cv_cell.number_format) == ("s", "*", "0.0%")
    assert mean.value == approx(answers.mean()["RAW_a"], rel=1e-12)
    assert cv_cell.value == approx((upper.value - lower.value) / 2 / 1.959964 / mean.value)
    assert cv_cell.value > cv["RAW_a"]
    assert [cell.value for cell in cells["c"][-5:]] == [None] * 4 + ["†"]
    assert any("Withheld" in cell.value for (cell,) in book["Notes"].iter_rows())


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_variable_labels_are_the_default(write_analysis, tmp_path, kind):
    labels = {"RAW_kill": "Deer killed", "RAW_unit": "Unit hunted"}
    getattr(pyreadstat, f"write_{kind}")(
        hunters(), str(tmp_path / f"h.{kind}"), column_labels=labels
    )
    overrides = {"RAW_kill": {"unit": "head"}, "RAW_unit": "game unit"}
    text = text_of(Report(write_analysis(data=f"h.{kind}", labels=overrides)).section("estimates"))
    assert "Mean of Deer killed (head)" in text
    assert "By game unit" in text


def test_a_label_is_only_text_and_must_name_a_column(write_analysis):
    page = Report(write_analysis(labels={"RAW_kill": "<b>{{< env HOME >}}*x*"})).answer()
    assert not re.search(r"<b>|\{\{<|\*x", page)
    with pytest.raises(nr.InputError, match=r"labels: .*Did you mean 'RAW_kill'"):
        Report(write_analysis(labels={"RAW_kil": "deer"}))


def test_labels_reach_the_trend(write_analysis, tmp_path):
    frame = pd.concat(hunters().assign(year=year) for year in (1, 2, 3))
    keys = {"parameters": {"year": 1}, "read": {"where": {"year": "{year}"}}}
    path = write_analysis(frame, **keys, outcomes=["RAW_kill", "RAW_mass"], headline="total")
    report = TrendReport(path, "year", Series.of(path, {"year": "1,2,3"}).values)
    cells = report.finding, report.estimates, report.slopes, report.domains, report.response
    text = text_of("".join(cell() for cell in cells))
    assert "RAW_" not in text
    assert "no clear change in the mean of dressed mass" in text
    assert "otal of dressed mass" not in text


def test_classes_in_use_are_not_recommended_again():
    assert (
        "which the weighting already uses" in Report(ANALYSES / "coho-synthetic.yml").diagnostics()
    )


def test_the_standing_prose_is_in_the_notebook():
    cells = read_notebook(NOTEBOOKS / "report.ipynb").cells
    assert sum(len(cell.source.split()) for cell in cells if cell.cell_type == "markdown") > 600
    named = re.findall(r'section\("(\w+)"\)', "".join(cell.source for cell in cells))
    assert named == list(CELLS)
