import io
import json
import re
from unittest.mock import Mock

import pandas as pd
import pytest
from pytest import approx

from nonresp.cli import app
from nonresp.estimation.variance import replicates
from nonresp.project import ANALYSES
from nonresp.reporting.report import Report
from tests.support import edit


def test_csv_and_json_keep_full_precision(run, analysis):
    table = pd.read_csv(io.StringIO(run("estimate", analysis, "--format", "csv").stdout))
    records = json.loads(run("estimate", analysis, "--format", "json").stdout)
    expected = [110 * 320 / 60, 620, 320 / 60, 620 / 110]
    assert list(table.estimate) == approx(expected, rel=1e-14)
    assert [record["estimate"] for record in records] == approx(expected, rel=1e-14)


def test_the_table_is_for_reading(run):
    assert "14,334" in run("estimate", ANALYSES / "elk.yml").stdout


def test_warnings_go_to_standard_error_once_and_empty_cells_are_null(run, analysis):
    edit(analysis, "outcomes: [y]", "outcomes: [y]\ndomains: [status]")
    result = run("estimate", analysis, "--format", "json")
    assert result.stderr.count("no respondent in 'No'") == 1
    assert {row["estimate"] for row in json.loads(result.stdout) if row["level"] == "No"} == {None}


def test_a_parameter_chooses_the_file(run, analysis):
    (analysis.parent / "survey-2003.csv").rename(analysis.parent / "survey-2023_24.csv")
    assert run("estimate", analysis, "-p", "year=2023_24").exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate", "-p", "yaer=2001"], "no parameter 'yaer'. Did you mean 'year'?"),
        (["estimate", "-p", "year"], "NAME=VALUE"),
        (["estimate", "-p", "year=2004"], "Did you mean 'survey-2003.csv'?"),
        (["report", "--to", "htm"], "Did you mean 'html'?"),
    ],
)
def test_bad_arguments_exit_with_2(run, analysis, arguments, message):
    result = run(*arguments, analysis)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_long_wait_is_told_at_once_and_left_out_of_the_report(run, analysis, monkeypatch):
    monkeypatch.setattr(replicates, "SLOW_JACKKNIFE", 2)
    edit(analysis, "outcomes: [y]", "outcomes: [y]\nvariance: jackknife")
    assert run("estimate", analysis).stderr.count("grows with the square") == 1
    assert "square" not in Report(analysis).answer()
    monkeypatch.setattr(replicates, "Replay", Mock(side_effect=KeyboardInterrupt))
    assert "grows with the square" in run("estimate", analysis).stderr


def test_the_blanks_of_several_outcomes_share_one_warning(run, tmp_path):
    (tmp_path / "a.csv").write_text("w,a,b\n2,1,5\n2,,6\n2,3,\n2,4,\n2,5,9\n")
    (tmp_path / "a.yml").write_text("{data: a.csv, design: {weight: w}, outcomes: [a, b]}")
    said = run("estimate", tmp_path / "a.yml").stderr
    assert "'a' is blank for 1 respondent; 'b' is blank for 2 respondents. For the" in said
    assert said.count("impute it") == 1


@pytest.mark.parametrize(
    "command", [command.callback.__name__ for command in app.registered_commands]
)
def test_the_help_shows_no_python_type(run, command):
    printed = run(command, "--help").stdout + run("--help").stdout
    assert "Usage" in printed
    assert not re.findall(r"<\w[^>]*>", printed)
