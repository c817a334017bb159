"""The codebook, on synthetic files small enough to count by eye."""

import pytest
from typer.testing import CliRunner

import nonresp as nr
from nonresp.analysis.codebook import codebook, short_codebook
from nonresp.cli import app
from nonresp.errors import collected_warnings
from nonresp.estimation.estimator import Estimator
from nonresp.reporting.report import Report

FILES = {
    "sample.csv": """id,year,w,boat,status,went,days,unused
A71,1,10,B81,R,yes,3,x
A72,1,10,B81,R,yes,-9,x
A73,1,10,B82,R,yes,<1,x
A74,1,10,B82,R,no,,x
A75,1,10,B83,R,no,4321,x
A76,1,10,B83,N,,NA,x
A77,1,10,B84,N,,,x
A78,1,10,B84,N,,,x
A79,1,10,B84,N,,,x
A71,2,10,B81,R,yes,-9,x
A72,2,10,B82,R,no,,x
A73,2,10,B82,R,yes,2,x
""",
    "trips.csv": "id,kind,fish\nA71,coho,2\nA71,chum,5\nA72,coho,few\n",
    "frame.csv": "id,Years\n" + "".join(f"A7{unit},{20 + unit}\n" for unit in range(1, 10)),
    "calls.csv": "id,call,went,days\nA77,R,yes,-9\nA78,R,yes,8\nA79,R,no,\n",
    "a.yml": """data: sample.csv
parameters: {year: "1"}
read:
  where: {year: "{year}"}
  missing: {days: [-9]}
  recode: {days: {"<1": 0.5}}
design: {weight: w, cluster: boat}
status: {column: status, respondent: R, nonrespondent: N}
join:
  - {file: frame.csv, id: id, rename: {Years: age}, outside: drop}
  - {file: trips.csv, id: id, sum: fish, by: kind, absent: 0, read: {recode: {fish: {few: 3}}}}
derive:
  old: {bin: age, breaks: [25]}
asked:
  days: {when: {went: "yes"}, otherwise: 0}
outcomes: [days, fish]
domains: [old]
""",
}
FOLLOWUP = """adjust:
  - followup: {data: calls.csv, id: id, status: {column: call, respondent: R}}
"""


@pytest.fixture
def path(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "a.yml"


def read(path, more=""):
    path.write_text(path.read_text() + more)
    with collected_warnings():
        return codebook(nr.load_analysis(path)).set_index("column")


def test_each_column_in_use_has_a_row_with_its_source(path):
    book = read(path, FOLLOWUP)
    assert book.source.to_dict() == {
        **dict.fromkeys(["id", "year", "w", "boat", "status"], "sample.csv"),
        **dict.fromkeys(["went", "days"], "sample.csv, calls.csv"),
        "age": "frame.csv",
        "fish": "sum over trips.csv, whose rows hold 2 to 5",
        "kind": "trips.csv",
        "old": "bins of age",
        "call": "calls.csv",
    }
    assert book["values"]["age"] == "21 to 29"
    assert book["values"]["old"] == "under 25 (4); 25 and over (5)"
    assert book["values"]["kind"] == "chum (1); coho (2)"
    assert "-9 (1 row, read.missing, calls.csv)" in book.missing["days"]
    assert "blank as 0 (2 rows, not asked)" in book.recoded["days"]


def test_changes_are_counted_among_the_rows_that_are_kept(path):
    book = read(path)
    days = book.loc["days"]
    assert days.missing == "-9 (1 row, read.missing); NA (1 row, a mark for a blank)"
    assert set(days.recoded.split("; ")) == {
        "<1 as 0.5 (1 row, read.recode)",
        "blank as 0 (1 row, not asked)",
        "an answer as 0 (1 row, not asked)",
    }
    assert (days.type, days["values"], days.blank, days.blank_respondents) == (
        "number",
        "0 to 3",
        5,
        1,
    )
    assert set(book.recoded["fish"].split("; ")) == {
        "few as 3 (1 row, read.recode)",
        "blank as 0 (3 rows, no joined row)",
    }


def test_no_id_cluster_or_overruled_answer_is_published(path):
    text = read(path).to_csv() + Report(path).section("codebook")
    assert "9 distinct values" in text
    assert not any(private in text for private in ("A7", "B8", "4321"))


def test_replicate_weights_have_a_row_each_but_are_shown_as_one(tmp_path):
    (tmp_path / "d.csv").write_text("w,y,r1,r2,r3\n2,1,0,3,3\n2,5,3,0,3\n2,6,3,3,0\n")
    design = "{weight: w, replicates: {prefix: r, method: jk1}}"
    (tmp_path / "a.yml").write_text(f"data: d.csv\ndesign: {design}\noutcomes: y\n")
    analysis = nr.load_analysis(tmp_path / "a.yml")
    assert list(codebook(analysis).column) == ["w", "y", "r1", "r2", "r3"]
    assert list(short_codebook(analysis).column) == ["w", "y", "r1 to r3"]


def test_check_prints_each_run_and_estimates_nothing(path, monkeypatch):
    monkeypatch.delattr(Estimator, "table")
    path.write_text(path.read_text().replace("domains: [old]\n", ""))
    result = CliRunner().invoke(app, ["check", str(path), "-p", "year=1,2"])
    assert result.exit_code == 0, result.output
    first, second = result.stdout.split("For year 2")
    assert "N (4); R (5)" in first
    assert "R (3)" in second


def test_check_prints_the_codebook_before_it_refuses_an_outcome(path):
    path.write_text(path.read_text().replace('  recode: {days: {"<1": 0.5}}\n', ""))
    result = CliRunner().invoke(app, ["check", str(path)])
    assert result.exit_code == 2
    assert "not a number (1)" in result.stdout
    assert "'<1'" in result.stderr


def test_dates_have_a_range_and_free_text_is_withheld(tmp_path):
    rows = "".join(f"{day}/01/2024,note {day},Yes\n" for day in range(11, 21))
    (tmp_path / "d.csv").write_text("sent,remark,y\n" + rows)
    keys = "derive: {late: {bin: sent, breaks: [2024-01-15]}}\ncovariates: remark\n"
    (tmp_path / "a.yml").write_text("data: d.csv\noutcomes: y\n")
    book = read(tmp_path / "a.yml", keys)
    assert list(book.type) == ["date", "text", "1 or 0", "labels"]
    assert list(book["values"][:2]) == ["2024-01-11 to 2024-01-20", "10 distinct values, not shown"]
