"""The case studies, rerun by papermill on synthetic surveys that are unlike their sources'."""

import html
import re
import warnings

import pytest

import nonresp as nr
from nonresp.project import ANALYSES, NOTEBOOKS
from nonresp.rendering.execute import execute
from nonresp.teaching import studies
from tests.support import edit

# The zone that answers less has the lower mean, so classes lower the total, unlike the sources'.
ZONES = """\
Zone,Gear,Reply,Redds,Units
Tidal,Net,Done,10,8
Tidal,Rod,Done,20,8
Tidal,Net,Silent,,4
Upland,Net,Done,2,2
Upland,Net,Done,4,2
Upland,Rod,Silent,,16
"""
CLASSES = """\
title: Synthetic redds, {year}
parameters: {year: 2030}
data: redds-{year}.csv
design: {population: 400, count: Units}
status: {column: Reply, respondent: [Done], nonrespondent: [Silent]}
outcomes: [Redds]
covariates: [Zone, Gear]
adjust:
  - classes: {by: Zone}
"""
# Here those who answer late have more success, unlike the elk hunters.
PHASES = """\
Card,Call,Geese,Permits
In,,1,{first}
In,,0,{rest}
Out,Reached,1,30
Out,Reached,0,30
Out,Missed,,20
Out,,,520
"""
FOLLOWUP = """\
title: Synthetic geese, {year}
parameters: {year: 2030}
data: geese-{year}.csv
design: {population: census, count: Permits}
status: {column: Card, respondent: [In], nonrespondent: [Out]}
outcomes: [Geese]
adjust:
  - followup: {status: {column: Call, respondent: [Reached], nonrespondent: [Missed]}}
"""
SOURCES = r"(?i)\b(coho|spawners|landowners?|elk|hunters|harvest|kWh|communit\w+|printed|Table \d)"


@pytest.fixture
def redds(tmp_path):
    (tmp_path / "redds-2031.csv").write_text(ZONES)
    (tmp_path / "redds.yml").write_text(CLASSES)
    return tmp_path / "redds.yml"


def rerun(name, analysis, **parameters):
    """All that the cells displayed, as a reader sees it. None of it may be about the source."""
    parameters |= {"analysis": analysis.name, "year": 2031}
    notebook = execute(NOTEBOOKS / f"{name}.ipynb", analysis.parent, parameters)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = " ".join(output["data"]["text/markdown"] for output in outputs)
    text = html.unescape(re.sub(r"\(data:[^)]*\)|#(tbl|fig)-[\w-]+", "", text))
    assert re.search(rf"from {analysis.name}: Synthetic \w+, 2031", text)
    assert not re.search(SOURCES, text)
    assert not re.search(r"\b(nan|None)\b", text)
    return text


@pytest.mark.slow
def test_coho_on_another_survey(redds):
    recipe = "recipes:\n  Known: [{poststratify: {by: Zone, totals: {Tidal: 100, Upland: 300}}}]\n"
    redds.write_text(CLASSES + recipe)
    text = rerun("coho", redds)
    assert "| Unweighted | 50.0% |" in text
    assert "run from 20% to 80%" in text
    # The means are 252 / 20 over all, and 15 and 3 in two zones of 200 each.
    assert f"from {400 * 252 // 20:,} to {200 * 15 + 200 * 3:,}" in text
    assert f"| Known | {100 * 15 + 300 * 3:,} |" in text


@pytest.mark.slow
def test_elk_on_another_census(redds):
    edit(redds, "400", "census")
    text = rerun("elk", redds, collapse=3, confidence=0.9)
    assert "Of 40 who were asked and not found ineligible, 20 answered" in text
    variance = 20**2 * ((1 - 16 / 20) * (400 / 15) / 16 + (1 - 4 / 20) * (4 / 3) / 4)
    for method in ("Adjusted", "Poststrata"):
        assert f"| {method} | {20 * 15 + 20 * 3} | {variance**0.5:.0f} |" in text
    assert f"| {variance:.2f} |" in text
    assert "90% interval" in text
    assert "no respondent in class 'Upland / Rod'" in text
    assert "`collapse: 3` the weights still sum to 40" in text


@pytest.mark.slow
def test_electricity_on_another_survey_with_one_other_strategy(redds):
    rows = [line.rpartition(",") for line in ZONES.splitlines()[1:]]
    units = "".join(f"{row}\n" * int(count) for row, _, count in rows)
    redds.with_name("redds-2031.csv").write_text("Zone,Gear,Reply,Redds\n" + units)
    edit(redds, ", count: Units", "")
    # Among only four distinct answers, the eight of 20 would look like a code.
    edit(redds, "outcomes:", "read: {missing: {Redds: []}}\noutcomes:")
    everyone = redds.read_text().replace("], nonrespondent: [", ", ").partition("adjust:")[0]
    filled = "impute: [{column: Redds, method: mean, by: Gear}]\n"
    redds.with_stem("redds-impute").write_text(everyone + filled)
    text = rerun("electricity", redds)
    assert "| Upland | 20 | 4 | 20.0% | 5.000 | 3 |" in text
    variance = 200**2 * ((1 - 16 / 200) * (400 / 15) / 16 + (1 - 4 / 200) * (4 / 3) / 4)
    assert f"(7 and 9) | {variance:,.0f} |" in text
    assert f"Impute everything | {10 * (16 * 92 / 12 + 24 * 20):,.0f} |" in text
    assert f"Weight by class | {200 * 15 + 200 * 3:,} |" in text
    assert "write redds-classes.yml and redds-both.yml" in text
    assert "less than 'Upland', where 4 of 20 did" in text
    assert "Notes on this run" not in text


@pytest.mark.slow
def test_the_followup_on_two_other_years(tmp_path):
    for year, first in ((2030, 80), (2031, 100)):
        (tmp_path / f"geese-{year}.csv").write_text(PHASES.format(first=first, rest=400 - first))
    (tmp_path / "earlier.yml").write_text(FOLLOWUP)
    (tmp_path / "geese.yml").write_text(FOLLOWUP + "other_years: [earlier.yml]\n")
    text = rerun("elk-followup", tmp_path / "geese.yml")
    assert f"from {1000 * 100 // 400} to {100 + 600 * 30 // 60}" in text
    # 2030's odds ratio, with half an observation added to each cell, shifts 2031's odds of 1 to 3.
    odds = (100 / 300) / (80.5 / 320.5)
    assert f"Tilt, from 2030's follow-up | {100 + 600 * odds / (1 + odds):.0f} |" in text
    assert "the returns alone put the total too low" in text
    assert "Notes on this run" not in text


@pytest.mark.parametrize(
    ("old", "new", "need"),
    [
        ("classes: {by: Zone}", "propensity: {formula: Zone}", "a classes step"),
        ("[Redds]", "[]", "a number as its first outcome"),
        ("[Redds]", "[Gear, Redds]", "a number as its first outcome"),
        ("[Redds]", "[Redds]\ncategorical: [Redds]", "a number as its first outcome"),
    ],
)
def test_an_analysis_that_does_not_fit_is_refused(redds, old, new, need):
    edit(redds, old, new)
    with warnings.catch_warnings(), pytest.raises(nr.InputError, match=f"'redds.yml' needs {need}"):
        studies.begin(nr.load_analysis(redds, {"year": 2031}), nr.Classes)


def test_each_warning_is_shown_once():
    with warnings.catch_warnings(action="always"):
        notes = studies.begin(nr.load_analysis(ANALYSES / "elk.yml"), nr.Classes)
        for _ in range(2):
            nr.SurveyWarning.warn("Check the weights.")
    assert studies.cautions(notes).count("Check the weights.") == 1
