import io
import json

import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.analysis.labels import Labels
from nonresp.analysis.profile import Profile, data_changes
from tests.support import ROOT, edit, visible_text

STORED = ROOT / "tests" / "stored"


@pytest.fixture
def years(analysis):
    """In 2001 every answer was 1 higher, so the total was 620 + 110."""
    frame = pd.read_csv(analysis.parent / "survey-2003.csv")
    frame.assign(y=frame.y + 1).to_csv(analysis.parent / "survey-2001.csv", index=False)
    return analysis


def test_each_year_is_estimated_and_a_failure_sets_the_status(run, years):
    result = run("estimate", years, "-p", "year=2001,2002, 2003", "--format", "csv")
    table = pd.read_csv(io.StringIO(result.stdout)).query(
        "statistic + weighting == 'totaladjusted'"
    )
    assert dict(zip(table.year, table.estimate, strict=True)) == approx({2001: 730, 2003: 620})
    assert result.exit_code == 2
    assert "Error for year 2002: There is no file" in result.stderr


def test_a_comma_that_chooses_no_data_is_only_a_comma(run, analysis):
    edit(analysis, "{year: 2003}", "{year: 2003, place: here}\ndescription: In {place}")
    (analysis.parent / "survey-2003.csv").rename(analysis.parent / "survey-a,b.csv")
    result = run(
        "estimate", analysis, "-p", "place=Bend, Oregon", "-p", "year=a,b", "--format=json"
    )
    assert len(json.loads(result.stdout)) == 4


@pytest.mark.parametrize("values", ["2003,2003", "2003,", "a b,a/b"])
def test_values_must_differ(run, analysis, values):
    assert "different values" in run("estimate", analysis, "-p", f"year={values}").stderr


def test_changes_in_the_data_are_flagged(years):
    edit(years, "nonrespondent: [No]", "nonrespondent: [No, Away]")
    rows = ["south,yes,20,5", "south,Away,20,", "south,No,20,", "east,yes,1,2", "east,yes,1,4"]
    (years.parent / "survey-2003.csv").write_text("\n".join(["region,status,w,y", *rows]))
    before, after = (Profile.of(nr.load_analysis(years, {"year": year})) for year in (2001, 2003))
    assert list(data_changes(before, after, Labels())) == [
        "The status code 'Away' is new.",
        "The weighted response rate fell from 54.5% to 35.5%.",
        "In region, 'north' vanished.",
        "In region, 'east' is new.",
        "In region, 'south' shrank from 2 to 1 respondents.",
    ]
    assert not list(data_changes(before, before, Labels()))


@pytest.mark.slow
def test_a_report_of_several_years(run, years, tmp_path):
    out, arguments = tmp_path / "out", ["--to", "html", "--engine", "embedded"]
    result = run("report", years, "-p", "year=2001,2002,2003", "--out", out, *arguments)
    assert result.exit_code == 2
    assert pd.read_csv(out / "2001" / "estimates.csv").estimate[1] == approx(730)
    assert pd.read_csv(out / "changes.csv").change.tolist() == approx([-110, -1])
    text = visible_text(out / "trend.html")
    for phrase in ("The estimate fell by 1,", "taken as independent", "2002 failed", "54.5%"):
        assert phrase in text
    assert tmp_path.name not in text
    assert run("verify", out).exit_code == run("verify", out / "2003").exit_code == 0

    run("report", years, "--out", tmp_path / "again", *arguments)
    for name in ("estimates.csv", "weights.csv", "provenance.json", "report.html"):
        assert (tmp_path / "again" / name).read_bytes() == (out / "2003" / name).read_bytes()

    edit(years.parent / "survey-2001.csv", "10.0", "11.0")
    result = run("verify", out)
    assert result.exit_code == 1
    assert "2001: The input 'survey-2001.csv' has changed" in result.stdout
    assert "2003: estimates.csv, weights.csv, extents.csv and codebook.csv agree" in result.stdout


@pytest.mark.slow
def test_a_trend_report_of_revisited_sites(run, tmp_path):
    run("init", "--example", "coho-synthetic", "--out", tmp_path)
    analysis, out = tmp_path / "coho-synthetic.yml", tmp_path / "out"
    edit(analysis, "notebook: coho-synthetic.ipynb", f"notebook: {STORED / 'brief.ipynb'}")
    options = ["--out", out, "--to", "html,docx", "--engine", "embedded"]
    assert run("report", analysis, "-p", "year=2018,2021,2023", *options).exit_code == 0
    text = visible_text(out / "trend.html")
    for phrase in ("the total of spawners fell by", "not a forecast", "same site were surveyed"):
        assert phrase in text
    assert tmp_path.name not in (out / "trend.ipynb").read_text(encoding="utf-8")
    assert run("verify", out).exit_code == 0

    for name in ("slopes.csv", "trend.ipynb", "trend.docx", "2021/extents.csv"):
        (out / name).unlink()
    lines = run("verify", out).stdout
    for name in ("slopes.csv", "trend.ipynb", "trend.docx", "extents.csv"):
        assert f"'{name}' is missing" in lines
