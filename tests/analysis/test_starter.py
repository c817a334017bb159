import json

import jsonschema
import pandas as pd
import pytest
import yaml
from pytest import approx

import nonresp as nr
from nonresp.analysis.examples import example_names
from nonresp.analysis.schema import schema_text
from nonresp.project import ANALYSES, DATA
from tests.support import LAKES, LAKES_ROWS, LAKES_TOTAL, ROOT, edit, quiet, write_xlsx

VALIDATOR = jsonschema.Draft7Validator(json.loads(schema_text()))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_starter_for_a_workbook_runs_once_its_step_is_chosen(run, tmp_path):
    rows = [["Lakes"], *LAKES_ROWS, ["Total", None, None, 11002, 18]]
    write_xlsx(tmp_path / "lakes {a} 2003.xlsx", notes=[["Read me"]], lakes=rows)
    assert run("init", "lakes {a} 2003.xlsx", "--out", "lakes.yml").exit_code == 0
    path = tmp_path / "lakes.yml"
    assert "weight: w # GUESS" in path.read_text()
    VALIDATOR.validate(yaml.safe_load(path.read_text()))
    edit(path, "# adjust:\n#   -", "adjust:\n  -")
    assert nr.load_analysis(path).estimates().estimate[1] == approx(LAKES_TOTAL)

    before = path.read_text()
    result = run("init", "lakes {a} 2003.xlsx", "--out", "lakes.yml")
    assert (result.exit_code, path.read_text()) == (2, before)


def test_a_code_of_no_clear_meaning_is_left_for_the_user(run, tmp_path):
    LAKES.assign(status=[*LAKES.status[:-1], "Z: 7"]).to_csv("lakes.csv", index=False)
    assert "Place the status codes" in run("init", "lakes.csv").stderr
    assert '"Z: 7" (1 row) <- PLACE THIS CODE' in (tmp_path / "lakes.yml").read_text()
    assert "not listed: 'Z: 7'" in run("estimate", "lakes.yml").stderr


@pytest.mark.parametrize(("answered", "silent"), [(1, 0), (0, 1)])
def test_a_status_is_found_by_the_blanks_that_it_explains(run, answered, silent):
    flag = LAKES.status.map({"Sampled": answered, "Denied": silent})
    LAKES.drop(columns="status").assign(q7=flag).to_csv("lakes.csv", index=False)
    run("init", "lakes.csv")
    unadjusted = 11002 * (4000 + 14 * 2000.5) / 6001
    assert nr.load_analysis("lakes.yml").estimates().estimate[0] == approx(unadjusted)


@quiet
def test_a_starter_for_data_without_a_status(run, tmp_path):
    LAKES.dropna(subset="y").drop(columns="status").to_csv("lakes.csv", index=False)
    run("init", "lakes.csv")
    assert "No status column was found" in (tmp_path / "lakes.yml").read_text()
    assert nr.load_analysis("lakes.yml").estimates().estimate[0] == approx(4000 + 14 * 2000.5)


def test_a_year_column_becomes_a_parameter(run):
    pd.concat([LAKES.assign(Year=2001), LAKES.assign(Year=2003)]).to_csv("lakes.csv", index=False)
    run("init", "lakes.csv")
    assert set(nr.load_analysis("lakes.yml", {"year": 2001}).frame.Year) == {"2001"}


@quiet
@pytest.mark.parametrize("name", example_names())
def test_an_example_stands_alone_and_fits_the_schema(run, tmp_path, name):
    assert run("init", "--example", name).exit_code == 0
    copy = nr.load_analysis(tmp_path / name / f"{name}.yml")
    assert all(file.exists() and file.parent == tmp_path / name for file in copy.files)
    assert copy.frame.equals(nr.load_analysis(ANALYSES / f"{name}.yml").frame)
    VALIDATOR.validate(yaml.safe_load(copy.path.read_text()))
    assert f'analysis = \\"{name}.yml\\"' in (tmp_path / name / f"{name}.ipynb").read_text()
    assert run("init", "--example", name).exit_code == 2


def test_the_published_schema_is_current():
    """Renew it with: nonresp schema > docs/analysis.schema.json"""
    assert (ROOT / "docs" / "analysis.schema.json").read_text() == schema_text()


@pytest.mark.parametrize(
    "mistake",
    [
        "outcome: y",
        "adjust: [{clases: {by: a}}]",
        "adjust: [{classes: {by: a, rate: both}}]",
        "design: {wieght: w}",
        "variance: {bootstrap: {replicates: many}}",
        "status: {respondent: R}",
    ],
)
def test_the_schema_catches_mistakes(mistake):
    assert VALIDATOR.is_valid(sound := {"data": "a.csv", "outcomes": "y"})
    assert not VALIDATOR.is_valid(sound | yaml.safe_load(mistake))


def test_a_column_that_sets_the_weights_is_guessed_to_be_the_strata(run):
    run("init", DATA / "synthetic-deer-2024.xlsx", "--out", "deer.yml")
    assert nr.load_analysis("deer.yml").options.design.strata == ("region",)
