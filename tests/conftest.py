import pytest
from typer.testing import CliRunner

from nonresp.cli import app

DATA = """\
region,status,w,y
north,yes,10,1
north,yes,10,3
north,No,10,
south,yes,20,5
south,yes,20,9
south,No,20,
south,No,20,
"""

ANALYSIS = """\
title: Synthetic survey, {year}
parameters: {year: 2003}
data: survey-{year}.csv
design: {weight: w}
status: {column: status, respondent: [yes], nonrespondent: [No]}
outcomes: [y]
adjust:
  - classes: {by: region}
"""


@pytest.fixture
def analysis(tmp_path):
    """A synthetic survey's analysis file. Its adjusted total is 30 * 2 + 80 * 7 = 620."""
    folder = tmp_path / "año {1} x"
    folder.mkdir()
    (folder / "survey-2003.csv").write_text(DATA)
    (folder / "survey.yml").write_text(ANALYSIS)
    return folder / "survey.yml"


@pytest.fixture
def run():
    return lambda *arguments: CliRunner().invoke(
        app, list(map(str, arguments)), catch_exceptions=False
    )
