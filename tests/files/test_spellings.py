"""Money, percentages, durations and missing values as people write them. All are synthetic."""

import datetime

import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
import xlwt
from pytest import approx

import nonresp as nr
from nonresp.files.settings import read_settings
from nonresp.files.tables import as_frame

pytestmark = pytest.mark.filterwarnings("ignore::nonresp.errors.DesignWarning")


@pytest.fixture
def load(tmp_path):
    def analysis(cells, keys="", kind="csv", style=None, outcomes="y"):
        path = tmp_path / f"t.{kind}"
        frame = pd.DataFrame({"unit": [f"u{n}" for n in range(len(cells))], "y": cells})
        if kind == "xlsx":
            book = openpyxl.Workbook()
            for row in [["unit", "y"], *zip(frame.unit, cells, strict=True)]:
                book.active.append(row)
            for cell in book.active["B"][1:] if style else ():
                cell.number_format = style
            book.save(path)
        elif kind == "xls":
            sheet = (book := xlwt.Workbook()).add_sheet("t")
            for row, cell in enumerate(["y", *cells]):
                sheet.write(row, 0, cell, xlwt.easyxf(num_format_str=style))
            book.save(path)
        else:
            getattr(frame, f"to_{kind}")(path, index=False)
        (tmp_path / "a.yml").write_text(
            f"data: {path.name}\noutcomes: {outcomes}\n{keys}", encoding="utf-8"
        )
        return nr.load_analysis(tmp_path / "a.yml")

    return analysis


def mean(analysis):
    return analysis.estimates().query("statistic == 'mean'").estimate.iloc[-1]


def from_python(cells):
    return nr.Survey(pd.DataFrame({"y": cells})).mean("y").estimate.item()


SIGNED = [
    (["$1,400.00", "$400.50", "$0.50"], 1801),
    (["$1,400", "$400", "200"], 2000),
    (["-$5", "$-5", "($1,000.00)", "$ 2,010"], 1000),
    (["1.400,50 €", "2.000\xa0€", "0,5 €"], 3401),
    (["£12", "£1,000", "1,200"], 2212),
    (["CHF 1'200.50", "CHF 3", "CHF 0.5"], 1204),
    (["14%", "12.125 %", "0"], 26.125),
    (["12,5%", "7,5%", "100%"], 120),
]


@pytest.mark.parametrize(("cells", "total"), SIGNED)
def test_money_and_percentages(load, cells, total):
    means = [mean(load(cells, kind=kind)) for kind in ("csv", "xlsx", "parquet")]
    assert [*means, from_python(cells)] == approx([total / len(cells)] * 4)


@pytest.mark.parametrize(
    ("cells", "message", "key", "total"),
    [
        (["1.400 €", "200 €"], "decimal", "decimal: ','", 1600),
        (["5 €", "1,400"], "decimal", "decimal: ','", 6.4),
        (["$3.459", "$3.541"], "decimal", "decimal: '.'", 7),
        (["1,125%", "2,875%"], "decimal", "decimal: ','", 4),
        (["50%", "0.3"], "unit: {y: percent}", "unit: {y: fraction}", 0.8),
        (["50%", "30"], "unit: {y: percent}", "unit: {y: percent}", 80),
        (["$5", "€7"], "mixes '\\$' and '€'", "recode: {y: {€7: 8}}", 13),
        (["1:30", "2"], "unit: {y: hours}", "unit: {y: hours}", 3.5),
        (["1:30", "45"], "unit: {y: hours}", "unit: {y: minutes}", 135),
        (["59:30", "1:02:00"], "unit: {y: hours}", "unit: {y: seconds}", 3570 + 3720),
    ],
)
def test_what_could_be_read_in_two_ways_names_its_key(load, cells, message, key, total):
    with pytest.raises(nr.InputError, match=message):
        mean(load(cells))
    assert mean(load(cells, f"read: {{{key}}}")) == approx(total / 2)


@pytest.mark.filterwarnings("ignore::nonresp.errors.BlankWarning")
@pytest.mark.parametrize(
    ("cells", "key"),
    [
        (["$10", "$20", "$9,999.00"], "missing: [9999]"),
        (["$10", "$20", "$99", "99"], "missing: 99"),
        (["10 €", "20 €", "9.999 €"], "missing: 9999, decimal: ','"),
        (["10%", "20%", "-9"], "missing: [-9]"),
        (["10%", "20%", "999%"], "recode: {y: {999: 15%}}"),
        (["5:00:00", "25:00:00", "99:99"], "missing: ['99:99']"),
        (["10", "20", ".b"], ""),
        (["10,0", "20,0", ".Z"], ""),
        (["$10", "$20", ".a"], ""),
    ],
)
def test_missing_values_among_them(load, cells, key):
    assert mean(load(cells, f"read: {{{key}}}")) == approx(15)


@pytest.mark.filterwarnings("ignore::nonresp.SurveyWarning")
@pytest.mark.parametrize("form", ["{}%", "{},00 €", "${}"])
def test_an_imputed_mean_stands_among_signs(load, form):
    cells = [cell and form.format(cell) for cell in ["10", "25", "", "31", "47", "", "12"]]
    assert mean(load(cells, "impute: [{column: y, method: mean}]")) == approx(25)


def test_a_code_is_no_thousand(load):
    assert mean(load(["$9,000", "$1,000"], "read: {missing: 9}")) == 5000


def test_statas_letters_are_blank_among_words_and_from_python(load):
    with pytest.warns(nr.errors.BlankWarning):
        assert from_python(["1", "3", ".a", ".z"]) == 2
    with pytest.warns(nr.errors.BlankWarning):
        shares = load(["bow", "bow", "gun", "gun", ".a"]).estimates()
    assert list(shares.query("statistic == 'proportion'").estimate.unique()) == [0.5]


def test_labels_keep_their_signs(load):
    assert list(load(["$1,000", "$5", "$5"], "categorical: y").frame.y) == ["$1,000", "$5", "$5"]
    assert list(load(["6:00", "14:00"], "categorical: y").frame.y) == ["6:00", "14:00"]
    bands = load(["$0-$99", "$100+", "$0-$99", "$100+"]).estimates()
    assert set(bands.outcome) == {"y=$0-$99", "y=$100+"}


def test_small_percentages_could_pass_for_probabilities(load):
    with pytest.warns(nr.SurveyWarning, match="'0.5%' was read as 0.5.*fraction"):
        assert mean(load(["0.5%", "0.1%"])) == approx(0.3)
    assert mean(load(["0.5%", "0.1%"], "read: {unit: {y: fraction}}")) == approx(0.003)
    assert mean(load(["0.5%", "0.1%"], "read: {unit: {y: percent}}")) == approx(0.3)


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_workbooks_percentages_are_fractions_until_told(load, kind):
    cells = [0.145, 1, 0.055]
    with pytest.warns(nr.SurveyWarning, match="14% is 0.14"):
        assert mean(load(cells, "", kind, "0.0%")) == approx(0.4)
    assert mean(load(cells, "read: {unit: {y: percent}}", kind, "0.0%")) == approx(40)
    assert mean(load(cells, "read: {unit: {y: fraction}}", kind, "0.0%")) == approx(0.4)


def test_durations_are_hours(load):
    spans = [datetime.timedelta(hours=hours) for hours in (1.5, 26.25, 2.25)]
    days = [span / datetime.timedelta(days=1) for span in spans]
    means = [mean(load(spans, kind=kind)) for kind in ("csv", "xlsx", "parquet")]
    for style in ("h:mm", "[h]:mm:ss"):
        means += [mean(load(days, "", kind, style)) for kind in ("xlsx", "xls")]
    assert [*means, from_python(spans)] == approx([10] * 8)
    assert mean(load(spans, "read: {unit: {y: minutes}}", "parquet")) == approx(600)
    with pytest.warns(nr.SurveyWarning, match="'y' was read as hours and minutes.*unit"):
        assert mean(load(["1:30", "26:15", "2:15"])) == approx(10)


def test_times_of_day_are_not_taken_for_hours_in_silence(load):
    with pytest.warns(nr.SurveyWarning, match="Times of day"):
        assert mean(load([datetime.time(6), datetime.time(14, 30)], kind="xlsx")) == 10.25


def test_a_unit_for_no_column_stops(load):
    with pytest.raises(nr.InputError, match="no column 'hrs'"):
        mean(load([1, 2], "read: {unit: {hrs: hours}}"))


GEAR = [["rod", "net, cast"], ["rod"], [], ["net, cast"], ["rod"]]


@pytest.mark.parametrize("table", [pd.DataFrame, polars.DataFrame, pyarrow.table])
def test_tables_of_any_library_and_their_lists(table):
    rows = table({"gear": GEAR, "y": [1, 2, 3, 4, 5], "place": [{"x": 1}] * 5, "c": [*"aabbb"]})
    survey = nr.Survey(as_frame(rows))
    for variant in (survey, survey.multiple(gear=",")):
        shares = [variant.mean(f"gear={box}").estimate.item() for box in ("rod", "net, cast")]
        assert shares == approx([3 / 5, 2 / 5])
    totals = table({"c": ["a", "b"], "total": [20, 30]})
    adjusted = survey.adjust(nr.Poststratify(by="c", totals=totals))
    assert adjusted.total("y").estimate.item() == approx(150)
    with pytest.raises(nr.InputError, match="'place' holds records"):
        survey.mean("place")


def test_polars_own_types():
    days = [datetime.date(2024, 5, 1)] * 3
    rows = polars.DataFrame({"c": [*"aab"], "d": days, "y": [1, 2, 6], "z": [True, None, False]})
    for kind in (polars.Categorical, polars.Enum(["b", "a"])):
        typed = rows.cast({"c": kind, "y": polars.Decimal(5, 2)})
        assert nr.Survey(as_frame(typed)).mean("c=a").estimate.item() == approx(2 / 3)
        assert nr.Survey(as_frame(typed)).mean("y").estimate.item() == approx(3)


def test_a_parquet_files_lists_are_ticked_boxes(load):
    with pytest.warns(nr.errors.BlankWarning):
        shares = load([*GEAR, None], kind="parquet").estimates().query("statistic != 'total'")
    assert dict(zip(shares.outcome, shares.estimate, strict=True)) == approx(
        {"y=rod": 0.6, "y=net, cast": 0.4}
    )


def settings(tmp_path, text):
    (tmp_path / "a.yml").write_text(text, encoding="utf-8")
    return read_settings(tmp_path / "a.yml")


def test_yaml_anchors_and_merges(tmp_path):
    text = "a: &a {x: 1, y: 2}\nb: &b {y: 3, z: 4}\nc: {x: 0, <<: [*a, *b]}\nd: *a\ne: {'<<': 5}"
    loaded = settings(tmp_path, text)
    assert loaded["c"] == {"x": "0", "y": "2", "z": "4"}
    assert (loaded["d"], loaded["e"]) == ({"x": "1", "y": "2"}, {"<<": "5"})
    for text, message in [("a: {<<: 3}", "line 1, << needs keys"), ("a: &a {<<: *a}", "not valid")]:
        with pytest.raises(nr.InputError, match=message):
            settings(tmp_path, text)
