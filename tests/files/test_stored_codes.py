"""Codes, labels, durations and encodings that a file declares. All the data are synthetic."""

import codecs

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nonresp as nr
from nonresp.analysis.codebook import codebook
from nonresp.files.typed import _codec

ANALYSIS = "design: {weight: w}\nstatus: {column: s, respondent: R}\n"


def load(folder, values, more="", outcome="y", ending="sav", **options):
    frame, data = pd.DataFrame({"s": "R", "w": 10, "y": values}), folder / f"d.{ending}"
    if ending == "csv":
        frame.to_csv(data, index=False)
    else:
        getattr(pyreadstat, f"write_{ending}")(frame, str(data), **options)
    (folder / "a.yml").write_text(f"data: {data.name}\n{ANALYSIS}outcomes: ['{outcome}']\n{more}")
    return nr.load_analysis(folder / "a.yml")


def mean(analysis, level=None):
    table = analysis.estimates()
    table = table[table.statistic.isin(["mean", "proportion"])]
    return (table[table.outcome == level] if level else table).estimate.iloc[-1]


def test_a_repeated_far_value_warns_until_it_is_declared(tmp_path):
    values = [*range(10, 31), -2147483648, -2147483648]
    with pytest.warns(nr.SurveyWarning, match=r"missing: \{y: \[-2147483648\]"):
        mean(load(tmp_path, values, ending="csv"))
    with pytest.warns(nr.SurveyWarning, match="blank for 2"):
        assert mean(load(tmp_path, values, "read: {missing: {y: [-2147483648]}}")) == pytest.approx(
            20
        )
    mean(load(tmp_path, values, "read: {missing: {y: []}}"))


def test_a_far_value_that_moves_nothing_is_quiet(tmp_path):
    mean(load(tmp_path, [*range(5000), -9, -9]))


def test_dont_know_in_a_bin(tmp_path):
    labels = {"y": {1: "Poor", 2: "Fair", 3: "Good", 9: "Don't know"}}
    values, more = [1.0, 2, 3, 9] * 5, "derive: {k: {bin: y, breaks: [3], labels: [low, high]}}\n"
    with pytest.warns(nr.SurveyWarning, match=r"Don't know.*missing: \{y: \[9\]"):
        mean(load(tmp_path, values, more, "k", variable_value_labels=labels))
    more += "read: {missing: {y: [9]}}"
    analysis = load(tmp_path, values, more, "k", variable_value_labels=labels)
    with pytest.warns(nr.SurveyWarning, match="blank for 5"):
        assert mean(analysis, "k=high") == pytest.approx(1 / 3)
    row = codebook(analysis).set_index("column").loc["y"]
    assert row["values"] == "2 = Fair (5); 3 = Good (5); 1 = Poor (5)"
    assert row.missing == "9 = Don't know (5 rows, read.missing)"


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_one_unlabelled_code(tmp_path, ending):
    values, labels = [1] * 7 + [2] * 12 + [3], {"y": {1: "Yes", 2: "No"}}
    options = {"ending": ending, "variable_value_labels": labels}
    with pytest.warns(nr.SurveyWarning, match="no value label for 3"):
        mean(load(tmp_path, values, **options))
    assert mean(load(tmp_path, values, "read: {recode: {y: {3: 1}}}", **options)) == pytest.approx(
        8 / 20
    )
    with pytest.warns(nr.SurveyWarning, match="blank for 1"):
        share = mean(load(tmp_path, values, "read: {missing: {y: [3]}}", **options))
    assert share == pytest.approx(7 / 19)
    mean(load(tmp_path, values, "read: {codes: [y]}", **options))


def test_a_scale_with_labelled_ends_is_quiet(tmp_path):
    labels = {"y": {1: "Low", 5: "High"}}
    analysis = load(tmp_path, [1.0, 2, 3, 4, 5] * 4, variable_value_labels=labels)
    assert mean(analysis) == pytest.approx(3)


@pytest.mark.parametrize("read", ["y: {-1: 0}}", "y: {Skipped: 0}}", "y: {-1: 0}}, missing: [-1]"])
def test_a_recode_overrides_a_missing_code(tmp_path, read):
    options = {"missing_ranges": {"y": [-1, -2]}, "variable_value_labels": {"y": {-1: "Skipped"}}}
    analysis = load(tmp_path, [-1.0, -1, -2, 4, 8], f"read: {{recode: {{{read}}}", **options)
    with pytest.warns(nr.SurveyWarning, match="blank for 1"):
        assert mean(analysis) == pytest.approx(12 / 4)
    row = codebook(analysis).set_index("column").loc["y"]
    assert row.recoded == "-1 = Skipped as 0 (2 rows, read.recode)"
    assert row.missing == "-2 (1 row, declared in the file)"


@pytest.mark.parametrize("code", ["a", ".a"])
def test_a_recode_overrides_a_lettered_missing_value(tmp_path, code):
    values, read = (
        pd.Series([4, 8, "a", "a"], dtype=object),
        f"read: {{recode: {{y: {{{code}: 0}}}}}}",
    )
    analysis = load(tmp_path, values, read, ending="dta", missing_user_values={"y": ["a"]})
    assert mean(analysis) == pytest.approx(3)


def test_one_list_of_missing_codes_spares_replicate_weights(tmp_path):
    (tmp_path / "d.csv").write_text("w,y,r1,r2\n10,1,-9,10\n10,3,29,10\n")
    design = "{weight: w, replicates: {prefix: R, scale: 1}}"
    (tmp_path / "a.yml").write_text(
        f"data: d.csv\ndesign: {design}\noutcomes: y\nread: {{missing: [-9]}}"
    )
    assert list(nr.load_analysis(tmp_path / "a.yml").frame.r1) == ["-9", "29"]


@pytest.mark.parametrize(
    ("ending", "shown_as", "per_hour"),
    [
        ("sav", "TIME8", 3600),
        ("sav", "DTIME11", 3600),
        ("sav", "MTIME8", 3600),
        ("dta", "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_a_duration_may_pass_a_day(tmp_path, ending, shown_as, per_hour):
    values = np.array([1.5, 30, 52.5]) * per_hour
    read = "read: {unit: {y: minutes}}"
    analysis = load(tmp_path, values, read, ending=ending, variable_format={"y": shown_as})
    assert mean(analysis) == pytest.approx(28 * 60)


def test_a_comma_within_brackets_parts_no_boxes(tmp_path):
    values = ["Net (dip, gill (set, drift))", "Rod, Trap [pot, cast]", "Rod", "1) Spear, Rod"]
    read = "read: {multiple: {y: ','}, recode: {y: {'Trap [pot, cast]': Trap}}}"
    table = load(tmp_path, values, read, ending="csv").estimates()
    shares = table[table.statistic == "proportion"].groupby("outcome").estimate.last()
    assert shares.to_dict() == pytest.approx(
        {"y=Net (dip, gill (set, drift))": 0.25, "y=Rod": 0.75, "y=Trap": 0.25, "y=1) Spear": 0.25}
    )


@pytest.mark.parametrize(
    ("stated", "codec"),
    [
        ("65001", "utf-8"),
        ("UTF-8", "utf-8"),
        ("88591", "latin-1"),
        ("ISO 885915", "iso8859-15"),
        ("ISO-8859-2", "iso8859-2"),
        ("28595", "iso8859-5"),
        ("OEM 437", "cp437"),
        ("ANSI 1252", "cp1252"),
        ("Big5", "big5"),
    ],
)
def test_the_spellings_of_a_code_page(stated, codec):
    assert codecs.lookup(_codec(stated)).name == codecs.lookup(codec).name
