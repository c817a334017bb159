"""Files that are legal, and that could be read to mean something else."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
import yaml
from pytest import approx

import nonresp as nr
from nonresp.reporting.report import Report
from tests.support import one, quiet, small, write_xlsx

NAN = np.nan
STATUS = "status: {column: s, respondent: R, nonrespondent: N}"


@pytest.fixture
def load(tmp_path):
    """Save the columns, and load an analysis of them. Weights are 10 unless a design is given."""

    def load(columns, settings="", kind="csv", status=STATUS, **saving):
        path = tmp_path / f"data.{kind}"
        if isinstance(columns, str):
            path.write_text(columns)
        elif columns is not None:
            listed = {
                name: list(cells) if isinstance(cells, str) else cells
                for name, cells in columns.items()
            }
            frame = pd.DataFrame(listed if "design" in settings else {"w": 10, **listed})
            {
                "csv": lambda: frame.to_csv(path, index=False, **saving),
                "sav": lambda: pyreadstat.write_sav(frame, str(path), **saving),
                "dta": lambda: frame.to_stata(path, write_index=False),
                "parquet": lambda: frame.to_parquet(path),
            }[kind]()
        defaults = {"design": "design: {weight: w}", "outcomes": "outcomes: y"}
        lines = [line for key, line in defaults.items() if key not in settings]
        (tmp_path / "a.yml").write_text("\n".join([f"data: {path.name}", status, settings, *lines]))
        return nr.load_analysis(tmp_path / "a.yml")

    return load


def figure(analysis, statistic="mean", outcome="y"):
    rows = analysis.estimates().query("weighting == 'adjusted' and level == ''")
    return one(rows[(rows.statistic == statistic) & (rows.outcome == outcome)]).estimate


YEARS = {"s": "RRNRRN", "year": "111222", "y": [1, 3, NAN, 5, 9, NAN]}


def test_where_says_what_it_dropped_unless_a_parameter_sets_it(load, tmp_path):
    with pytest.warns(nr.SurveyWarning, match="dropped 3 of 6 rows, by 'year'.*subpopulation"):
        assert figure(load(YEARS, "read: {where: {year: 2}}")) == approx(7)
    for written in ('"{year}"', "{year}", '["{year}"]'):
        analysis = load(YEARS, f"parameters: {{year: 2}}\nread: {{where: {{year: {written}}}}}")
        assert figure(analysis) == approx(7)
        (tmp_path / "again.yml").write_text(yaml.safe_dump(analysis.resolved_settings))
        assert "dropped" not in Report(tmp_path / "again.yml").answer()


@quiet
@pytest.mark.parametrize("blank", ["", "NA"])
def test_where_may_not_drop_the_nonrespondents(load, blank):
    columns = YEARS | {"depth": ["deep", "deep", blank, "deep", "low", blank]}
    where = "read: {where: {depth: deep}}\n"
    for steps in ("", "adjust: {rake: {totals: {year: sample}}}"):
        with pytest.raises(nr.InputError, match="2 rows in which 'depth' is blank.*subpopulation"):
            figure(load(columns, where + steps))
    step = "adjust: {poststratify: {by: year, totals: {1: 20, 2: 15}}}"
    with pytest.warns(nr.SurveyWarning, match="known totals make up for them"):
        assert figure(load(columns, where + step), "total") == approx(20 * 2 + 15 * 5)


def test_a_year_typed_once_for_each_block_is_noticed(load):
    settings = "parameters: {year: 1}\nread: {where: {year: '{year}'}}"
    columns = {"s": "RRRR", "year": [1, 1, NAN, 2], "y": [1, 3, 5, 7]}
    with pytest.warns(nr.SurveyWarning, match="drops the 1 row in which 'year' is blank"):
        figure(load(columns, settings))


@quiet
@pytest.mark.parametrize(("code", "twin"), [("1.1", "1.10"), ("028", "28")])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("read: {where: {unit: CODE}}", 2),
        ("subpopulation: {unit: CODE}", 2),
        ("asked: {y: {when: {unit: CODE}, otherwise: 0}}", 1),
        ("read: {missing: {unit: CODE}}\nsubpopulation: {unit: TWIN}", 15),
        ("read: {recode: {unit: {CODE: x}}}\nsubpopulation: {unit: x}", 2),
        ("adjust: {poststratify: {by: unit, totals: {TWIN: 10, CODE: 30}}}", (60 + 150) / 40),
    ],
)
def test_a_label_that_is_there_as_typed_matches_only_itself(load, code, twin, settings, expected):
    columns = {"s": "RRRR", "unit": [code, code, twin, twin], "y": [1, 3, 10, 20]}
    assert figure(load(columns, settings.replace("CODE", code).replace("TWIN", twin))) == approx(
        expected
    )


@quiet
def test_so_does_a_status_a_rule_a_reference_and_a_column(load):
    frame = pd.DataFrame({"s": ["1.1", "1.10", "1.10"], "y": [NAN, NAN, 4]})
    assert list(nr.Survey(frame, status=nr.Status("s", "1.10", "1.1")).weights) == [0, 1.5, 1.5]
    with pytest.raises(nr.InputError, match="not listed: '1.10'"):
        nr.Survey(frame, status=nr.Status("s", "1.1"))
    rule = nr.Impute("y", "rule", when={"s": "1.1"}, value=0)
    assert list(nr.Survey(frame).impute(rule).completed.y.isna()) == [False, True, False]
    survey = small("RRRR", unit=["1.1", "1.1", "1.10", "1.10"])
    assert one(survey.difference("y", "unit", reference="1.10")).estimate == approx(-2)
    columns = {"s": "RRR", "1.1": [1, 2, 9], "1.10": [1, 2, 9]}
    analysis = load(columns, "outcomes: [1.1, 1.10]\nread: {missing: {1.1: 9}}")
    assert [figure(analysis, outcome=name) for name in ("1.1", "1.10")] == approx([1.5, 4])


@quiet
@pytest.mark.parametrize("kind", ["dta", "parquet", "sav", "csv"])
def test_single_precision_codes_and_cut_offs(load, kind):
    y = np.array([0.1, 0.3, 0.5, 99.9], dtype=np.float32)
    saving = {"float_format": "%.8g"} if kind == "csv" else {}
    columns = {"s": "RRRR", "y": y.astype(float) if kind in ("sav", "csv") else y}
    analysis = load(columns, "read: {missing: 99.9}\ndistribution: {y: 0.3}", kind, **saving)
    assert figure(analysis) == approx(0.3)
    assert figure(analysis, "proportion", "y<=0.3") == approx(2 / 3)
    assert figure(load(columns, "subpopulation: {y: [0.1, 0.3]}", kind, **saving)) == approx(0.2)


def test_single_precision_from_python_and_in_a_formula():
    survey = small("RRRRNN", x=np.array([0.3, 0.3, 0.4, 0.4, 0.3, 0.3], dtype=np.float32))
    assert list(survey.mean("y", "x").level) == ["0.3", "0.4"]
    with pytest.warns(nr.SurveyWarning, match="separates"):
        weights = survey.adjust(nr.Propensity("I(x <= 0.3)")).weights
    assert list(weights) == approx([20, 20, 10, 10, 0, 0], rel=1e-5)
    assert one(small("RR", y=[0.3, 0.30000002]).distribution("y", 0.3)).estimate == 0.5


CODED = {"s": "RRNRRRR", "k": [1, 1, 1, 2, 2, 3, 3], "y": [1, 3, NAN, 10, 20, 100, 200]}
NAMED = {1: "Bow", 2: "Rifle", 3: "Trap"}


@quiet
@pytest.mark.parametrize("labels", [NAMED, {1: "Bow", 2: "Rifle"}], ids=["all", "some"])
@pytest.mark.parametrize("names", [("1", "2"), ("Bow", "Rifle"), ("1", "Rifle")])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("read: {where: {k: [ONE, TWO]}}", 34 / 4),
        ("subpopulation: {k: ONE}", 2),
        ("read: {codes: k}\nsubpopulation: {k: ONE}", 2),
        ("asked: {y: {when: {k: TWO}}}", 15),
        ("read: {missing: {k: ONE}}\nsubpopulation: {k: ''}", 2),
        ("read: {recode: {k: {ONE: TWO}}}\nsubpopulation: {k: TWO}", 34 / 4),
        ("adjust: {poststratify: {by: k, totals: {ONE: 20, TWO: 40, 3: 10}}}", 2140 / 70),
        ("adjust: {rake: {totals: {k: {3: 10, TWO: 40, ONE: 20}}}}", 2140 / 70),
    ],
)
def test_a_labelled_column_by_code_or_by_label(load, labels, names, settings, expected):
    settings = settings.replace("ONE", names[0]).replace("TWO", names[1])
    assert figure(load(CODED, settings, "sav", variable_value_labels={"k": labels})) == approx(
        expected
    )


@quiet
@pytest.mark.parametrize("name", ["2", "Rifle"])
def test_so_in_levels_rules_waves_and_benchmarks(load, tmp_path, name):
    settings = f"""outcomes: [y, k={name}]
waves: {{column: k, order: [3, {name}, 1]}}
benchmarks: {{outcome: y, mean: 15, where: {{k: {name}}}}}
impute: {{column: z, method: rule, when: {{k: {name}}}, value: 1}}"""
    columns = CODED | {"z": [1, 2, 2, NAN, NAN, 2, 2]}
    analysis = load(columns, settings, "sav", variable_value_labels={"k": NAMED, "z": NAMED})
    assert figure(analysis, outcome=f"k={name}") == approx(2 / 6)
    assert list(analysis.adjusted.completed.z[3:5]) == ["Bow", "Bow"]
    assert analysis.survey.difference("y", "k", reference=name).estimate.tolist() == approx(
        [-13, 135]
    )
    assert "Mean of y, Rifle" in Report(tmp_path / "a.yml").checks()


@quiet
def test_a_second_files_codes_join_the_firsts_labels(load, tmp_path):
    (tmp_path / "calls.csv").write_text("id,call,y\n3,R,2\n")
    columns = {"id": [1, 2, 3], "s": "RRN", "y": [1, 2, NAN]}
    step = "adjust: {followup: {data: calls.csv, id: id, status: {column: call, respondent: R}}}"
    analysis = load(columns, step, "sav", variable_value_labels={"y": NAMED})
    assert analysis.adjusted.proportion("y").estimate.tolist() == approx([1 / 3, 2 / 3])


def test_two_codes_with_one_label_are_two_classes(load):
    labels = {"variable_value_labels": {"k": {1: "Other", 2: "Other", 3: "Trap"}}}
    analysis = load(CODED, "adjust: {classes: {by: k}}", "sav", **labels)
    assert figure(analysis, "total") == approx(30 * 2 + 300 + 3000)
    assert list(analysis.survey.mean("y", "k").level) == ["Other (1)", "Other (2)", "Trap"]
    step = "adjust: {poststratify: {by: k, totals: {Other: 50, Trap: 20}}}"
    assert figure(load(CODED, step, "sav", **labels), "total") == approx(50 * 34 / 4 + 3000)


def test_the_value_label_none_is_an_answer(load):
    columns = {"s": "RRRR", "y": [0, 0, 1, 2]}
    labels = {"y": {0: "None", 1: "1", 2: "2"}}
    assert figure(load(columns, "", "sav", variable_value_labels=labels)) == approx(0.75)
    labels = {"y": {0: "None", 1: "5", 2: "10"}}
    analysis = load(columns, "", "sav", variable_value_labels=labels)
    assert figure(analysis, "proportion", "y=None") == approx(0.5)


@quiet
def test_none_among_typed_numbers_is_queried(load):
    with pytest.warns(nr.SurveyWarning, match="'None' was read as a blank.*recode"):
        figure(load("w,s,y\n1,R,None\n1,R,2\n1,R,4\n1,N,\n"))


@quiet
@pytest.mark.parametrize("kind", ["sav", "dta", "parquet"])
def test_a_wholly_blank_row_of_a_typed_file_is_a_case(load, kind):
    columns = {"s": [1, 1, NAN, NAN], "y": [1, 3, NAN, NAN]}
    status = "status: {column: s, respondent: 1, nonrespondent: ''}"
    assert figure(load(columns, "design: {population: census}", kind, status), "total") == approx(8)
    with pytest.warns(nr.SurveyWarning, match="2 wholly blank rows counted as no unit"):
        figure(load(columns, "design: {population: census}", kind, status.replace("''", "0")))


def test_rs_na_is_blank_where_the_nonrespondents_show_it(load):
    columns = {"s": "RRRRNNN", "y": ["a", "b", "b", *["NA"] * 4], "k": ["NA", "EU"] * 3 + ["NA"]}
    analysis = load(columns, "adjust: {classes: {by: k}}")
    with pytest.warns(nr.SurveyWarning, match="only one respondent|blank for 1 respondent"):
        assert figure(analysis, "proportion", "y=a") == approx(20 / 70)


MERGED = [["year", "w", "s", "y"], [1, 10, "R", 1], [2, 10, "R", 3], [None, 10, "R", 5]]
BY_YEAR = "parameters: {year: 2}\nread: {where: {year: '{year}'}}"


def test_a_merged_cell_belongs_to_each_of_its_rows(load, tmp_path):
    book = openpyxl.load_workbook(write_xlsx(tmp_path / "data.xlsx", a=MERGED))
    book.active.merge_cells("A3:A5")  # whose last row holds no unit
    book.save(tmp_path / "data.xlsx")
    book = xlwt.Workbook()
    sheet = book.add_sheet("a", cell_overwrite_ok=True)
    for down, row in enumerate(MERGED):
        for across, cell in enumerate(row):
            sheet.write(down, across, cell)
    sheet.write_merge(2, 3, 0, 0, 2)
    book.save(tmp_path / "data.xls")
    assert [figure(load(None, BY_YEAR, kind)) for kind in ("xlsx", "xls")] == approx([4, 4])


@pytest.mark.parametrize(
    ("rows", "skip"),
    [
        ('Id,Weight,Status,Where?\n"{""ImportId"":""a""}",b,c,d\n', 2),
        ("Response ID,Base weight,Status,Where did you hunt?\n", 1),
        (",,Response,Response\n", 1),
    ],
)
def test_a_web_forms_rows_under_the_header(load, rows, skip):
    content = f"id,w,s,y\n{rows}1,10,R,a\n2,10,R,b\n3,10,R,b\n"
    with pytest.warns(nr.SurveyWarning, match=f"under the header.*skip: {skip}"):
        assert figure(load(content), "proportion", "y=a") == approx(1 / 3)
    assert len(load(content, f"read: {{skip: {skip}}}").frame) == 3
    assert len(load(content, "read: {skip: 0}").frame) == 3 + skip


def test_a_first_row_that_is_merely_unusual_is_kept(load):
    content = "id,s,y,note\na,N,refused,Why?\nb,R,2,\nc,R,4,\nd,N,,\n"
    assert len(load(content, "design: {population: 9}").frame) == 4
    with pytest.raises(nr.InputError, match="web form's questions"):
        nr.Survey(pd.DataFrame({"id": ["Response ID", '{"ImportId":"_recordId"}', "R_1"]}))


THOUSANDS = {"s": "RRR", "y": ["1,200", "3,400", "500"]}


def test_the_decimal_mark_comes_from_the_columns_in_use(load):
    for boxes in (["1,3", "2", "1,2"], ["3,1", "2", "2,1"]):
        with pytest.warns(nr.SurveyWarning, match="in the hundreds"):
            assert figure(load(THOUSANDS | {"gear": boxes})) == approx(1700)
    with pytest.warns(nr.SurveyWarning, match="thousands separators, because column 'w'"):
        assert figure(load(THOUSANDS | {"w": 2.5, "x": ["0,5", "1", "2"]})) == approx(1700)
    with pytest.warns(nr.SurveyWarning, match="read with decimals, because column 'x'"):
        assert figure(load(THOUSANDS | {"x": ["0,5", "1", "2"]})) == approx(504.6 / 3)
    assert figure(load(THOUSANDS | {"w": ["2,5"] * 3}, sep=";")) == approx(504.6 / 3)


@pytest.mark.parametrize("mark", [",", ";", " "])
def test_each_ticked_box_is_an_outcome(load, mark):
    y = [cell.replace(",", mark) for cell in ("1,3", "1", "3,2", "3")]
    analysis = load({"s": "RRRRN", "y": [*y, ""]}, f"read: {{multiple: {{y: '{mark}'}}}}")
    shares = [figure(analysis, "proportion", f"y={box}") for box in "123"]
    assert shares == approx([0.5, 0.25, 0.75])
    survey = small("RRRR", gear=y).multiple(gear=mark)
    assert one(survey.subpopulation(gear=3).mean("y")).estimate == approx((1 + 3 + 4) / 3)
    assert one(survey.mean("gear=1")).estimate == approx(0.5)


def test_ticked_boxes_never_pass_in_silence(load):
    for y in (["1,3", "1", "2,3"], ["bow;trap", "bow", "trap"]):
        with pytest.warns(nr.SurveyWarning, match="multiple"):
            load({"s": "RRR", "y": y}).estimates()
    with pytest.raises(nr.InputError, match="multiple"):
        figure(load({"s": "RRR", "y": ["1,2,3", "1", "2"]}))
    for y in (["1,5", "2", "2,5"], ["1,3", "7,2", "4"]):
        assert figure(load({"s": "RRR", "y": y}, sep=";")) < 5


@pytest.mark.parametrize("as_table", [False, True])
def test_totals_with_a_multiindex_are_matched_by_level_name(as_table):
    survey = small("R" * 8, a="11112222", b="11221122")
    index = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["B", "a"])
    totals = pd.Series([20, 10, 30, 20], index, name="total")
    totals = totals.to_frame() if as_table else totals
    for step in (nr.Poststratify(["a", "b"], totals), nr.Rake({"a * b": totals})):
        assert list(survey.adjust(step).weights[::2]) == approx([10, 15, 5, 10])
    with pytest.warns(nr.SurveyWarning, match="taken in that order"):
        survey.adjust(nr.Poststratify(["a", "b"], pd.Series([20] * 4, index.set_names(["x", "z"]))))


@pytest.mark.parametrize(
    ("labels", "changes", "expected"),
    [
        ({1: "No", 2: "Yes", 3: "Yes, twice"}, "{1: 0, 2: 1, 3: 1}", 4 / 6),
        (NAMED, "{1: 3, 2: 2, 3: 1}", 2),
        (NAMED, "{Bow: 1, Rifle: 1, Trap: 2}", 8 / 6),
    ],
)
def test_recoding_a_labelled_column_to_numbers_gives_numbers(load, labels, changes, expected):
    columns, settings = (
        {"s": "R" * 6, "y": [1, 1, 2, 2, 3, 3]},
        f"read: {{recode: {{y: {changes}}}}}",
    )
    assert figure(load(columns, settings, "sav", variable_value_labels={"y": labels})) == approx(
        expected
    )


def test_bins_cut_the_codes_under_labels_in_words(load):
    settings = "derive: {b: {bin: k, breaks: 2}}\nsubpopulation: {b: under 2}"
    labels = {"k": {1: "No", 2: "Yes", 3: "Often"}}
    assert figure(load(CODED, settings, "sav", variable_value_labels=labels)) == approx(2)


@quiet
@pytest.mark.parametrize("unsure", ["Refused", "Don't know", "-99"])
@pytest.mark.parametrize(
    "key", ["asked: {y: {when: {k: 1}, otherwise: 0}}", "subpopulation: {k: 1}"]
)
def test_no_answer_to_a_filter_does_not_pass_for_a_no(load, unsure, key):
    columns = {"s": "RRRR", "k": ["1", "1", "0", unsure], "y": [2, 4, NAN, NAN]}
    with pytest.warns(nr.SurveyWarning, match="list it under read: {missing|If it means missing"):
        figure(load(columns, key))


@quiet
def test_each_box_is_recoded_and_doubtful_uses_are_named(load):
    columns = {"s": "RRRR", "y": ["1,2", "1", "2", ""]}
    analysis = load(columns, "read: {multiple: {y: ','}, recode: {y: {1: Rod, '': nothing}}}")
    assert [figure(analysis, "proportion", f"y={box}") for box in ("Rod", "nothing")] == approx(
        [0.5, 0.25]
    )
    survey = small("RRR", gear=[[1, 2], [1], [2]])
    assert one(survey.multiple(gear=",").mean("gear=1")).estimate == approx(2 / 3)
    with pytest.warns(nr.SurveyWarning, match="one combination of boxes"):
        survey.multiple(gear=",").mean("y", "gear")
    with pytest.warns(nr.SurveyWarning, match="Check the mark"):
        small("RR", gear=["1;2", "1"]).multiple(gear=",")


def test_a_merged_amount_is_pointed_out(load, tmp_path):
    book = openpyxl.load_workbook(write_xlsx(tmp_path / "data.xlsx", a=MERGED))
    book.active.merge_cells("D2:D3")
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(nr.SurveyWarning, match="merged cells of 'y' were counted again in 1"):
        figure(load(None, "", "xlsx"))


def test_north_america_is_a_level_though_every_nonrespondent_lives_there(load):
    columns = {
        "s": "R" * 10 + "NNN",
        "k": ["EU"] * 2 + ["NA"] * 11,
        "y": [*range(10), NAN, NAN, NAN],
    }
    assert figure(load(columns, "adjust: {classes: {by: k}}"), "total") == approx(10 + 110 * 5.5)


@quiet
def test_a_missing_code_of_any_amount_matches_every_spelling(load):
    columns = {"s": "RRRR", "y": ["1", "3", "99", "99.00"]}
    settings = "outcomes: []\nquantiles: {y: 0.9}\nread: {missing: 99}"
    assert figure(load(columns, settings), "quantile 0.9") == 3
