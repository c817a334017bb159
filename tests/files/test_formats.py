"""One synthetic survey, saved in every form. Its adjusted total is 3000 * 2 + 8002 * 7."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pytest import approx

import nonresp as nr
from tests.support import (
    LAKES,
    LAKES_CSV,
    LAKES_ROWS,
    LAKES_STATUS,
    LAKES_TOTAL,
    LAKES_WRITERS,
    REFERENCE,
    estimate_lakes_total,
    load_lakes_analysis,
    quiet,
    write_text_file,
    write_xls,
    write_xlsx,
)


@pytest.mark.parametrize("kind", LAKES_WRITERS)
def test_every_format_gives_the_result_and_keeps_labels(tmp_path, kind):
    LAKES_WRITERS[kind](path := tmp_path / f"lakes.{kind}")
    analysis = load_lakes_analysis(path, "id: site")
    estimates = analysis.estimates()
    assert estimates.estimate[1] == approx(LAKES_TOTAL)
    assert set(estimates.level) == {"", "NA", "None"}
    assert analysis.frame.site.iloc[-1] == "007"


@pytest.mark.parametrize("kind", ["xlsx", "xls", "parquet", "sav", "dta", "xpt", "sas7bdat"])
def test_a_damaged_file_gets_a_message(tmp_path, kind):
    LAKES_WRITERS[kind](path := tmp_path / f"lakes.{kind}")
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(nr.InputError, match=f"'lakes.{kind}' cannot be read as"):
        estimate_lakes_total(path)


EUROPEAN = LAKES_CSV.replace(",", ";").replace("2000.5", "2.000,5").replace("1000", "1.000")


@quiet
@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (LAKES_CSV, "utf-8-sig"),
        (LAKES_CSV, "utf-16"),
        (LAKES_CSV.replace("None", "Año"), "cp1252"),
        (EUROPEAN, "utf-8"),
        (LAKES_CSV.replace("2000.5", '"2,000.5"').replace("1000", '"1,000"'), "utf-8"),
        (LAKES_CSV.replace("2000.5", "2 000.5"), "utf-8"),
        ("Lakes of the north\nSurvey:,lakes,Year:,2003,draft\n\n" + LAKES_CSV, "utf-8"),
        ("".join(f",{line},\n,,,,,,\n" for line in LAKES_CSV.splitlines()), "utf-8"),
        (LAKES_CSV.replace(",", " , "), "utf-8"),
        (LAKES_CSV.upper(), "utf-8"),
        (LAKES_CSV.replace(",\n", ",.\n"), "utf-8"),
        (LAKES_CSV.replace(",\n", ",NA\n"), "utf-8"),
    ],
)
def test_text_as_people_save_it(tmp_path, content, encoding):
    assert estimate_lakes_total(write_text_file(tmp_path, content, encoding=encoding)) == approx(
        LAKES_TOTAL
    )


@pytest.mark.parametrize(("name", "character"), [("tab", "\t"), ("space", " "), ("'~'", "~")])
def test_a_named_delimiter(tmp_path, name, character):
    path = write_text_file(tmp_path, LAKES_CSV.replace(",\n", ",NA\n").replace(",", character))
    assert estimate_lakes_total(path, f"read: {{delimiter: {name}}}") == approx(LAKES_TOTAL)


def test_rows_named_as_rs_write_table_names_them(tmp_path):
    header, *rows = LAKES_CSV.replace(",\n", ",NA\n").replace(",", " ").splitlines()
    lines = [header, *(f'"{number}" {row}' for number, row in enumerate(rows, 1))]
    assert estimate_lakes_total(write_text_file(tmp_path, "\n".join(lines), "lakes.txt")) == approx(
        LAKES_TOTAL
    )


def test_whole_numbers_with_spaced_thousands(tmp_path):
    content = LAKES_CSV.replace("2000.5", "2 000").replace("1000", "1\u00a0000")
    assert estimate_lakes_total(write_text_file(tmp_path, content)) == approx(3000 * 2 + 8000 * 7)


def test_dates_in_a_typed_file_are_labels(tmp_path):
    days = pd.to_datetime(LAKES.region.map({"NA": "2003-05-01", "None": "2003-06-01"}))
    LAKES.assign(region=days).to_parquet(path := tmp_path / "lakes.parquet")
    step = "{poststratify: {by: region, totals: {2003-05-01: 4000, 2003-06-01: 7000}}}"
    assert estimate_lakes_total(path, steps=step) == approx(4000 * 2 + 7000 * 7)


@pytest.mark.parametrize("words", [("Yes", "No"), ("TRUE", "FALSE"), (True, False)])
def test_yes_and_no_are_one_and_zero(tmp_path, words):
    rows = [
        [*row[:4], {1: words[1], 3: words[0]}.get(row[4], row[4] and words[0])]
        for row in LAKES_ROWS
    ]
    path = write_xlsx(tmp_path / "a.xlsx", lakes=[LAKES_ROWS[0], *rows[1:]])
    assert estimate_lakes_total(path) == approx(3000 / 2 + 8002)


@quiet
def test_codes_in_the_analysis_match_as_typed(tmp_path):
    content = LAKES_CSV.replace("Sampled", "on").replace("Denied", "No").replace("None", "010")
    totals = "{poststratify: {by: region, totals: {NA: 4000, 010: 7000}}}"
    status = "{column: status, respondent: on, nonrespondent: No}"
    assert estimate_lakes_total(
        write_text_file(tmp_path, content), status=status, steps=totals
    ) == approx(4000 * 2 + 7000 * 7)


@pytest.mark.parametrize("write", [write_xlsx, write_xls])
def test_the_sheet_with_the_columns_is_found_below_its_title(tmp_path, write):
    path = write(
        tmp_path / "a.xls",
        notes=[["Read me", "first"]],
        lakes=[["Lakes, 2003"], [], *([None, *row] for row in LAKES_ROWS)],
        totals=[["region", "total"], ["NA", 4000], ["None", 7000]],
    )
    with pytest.warns(nr.SurveyWarning, match=r"header: 3"):
        assert estimate_lakes_total(path) == approx(LAKES_TOTAL)
    step = "{poststratify: {by: region, totals: {file: a.xls, sheet: totals}}}"
    assert estimate_lakes_total(path, "read: {header: 3, sheet: 2}", steps=step) == approx(
        4000 * 2 + 7000 * 7
    )


def test_two_likely_sheets_need_a_choice(tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", **{"2001": LAKES_ROWS[:3], "2003": LAKES_ROWS})
    with pytest.raises(nr.InputError, match="'2001' and '2003'.*sheet:"):
        estimate_lakes_total(path)
    assert estimate_lakes_total(path, "read: {sheet: 2003}") == approx(LAKES_TOTAL)


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+2"])
def test_an_error_or_uncalculated_formula_is_no_blank(tmp_path, cell):
    path = write_xlsx(
        tmp_path / "a.xlsx", lakes=[*LAKES_ROWS, ["008", "NA", "Sampled", 1000, cell]]
    )
    with pytest.raises(nr.InputError, match=cell[:2]):
        estimate_lakes_total(path)


def test_a_workbooks_numbers_keep_their_value_and_their_zeros(tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", lakes=[["site", "y"], [7, 1.234], [8, "1.234,5"]])
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = "000"
    book.save(path)
    frame = load_lakes_analysis(path, "read: {decimal: ','}").frame
    assert frame.to_dict("list") == {"site": ["007", "8"], "y": ["1.234", "1234.5"]}


CODED = LAKES.assign(
    region=np.where(LAKES.region == "NA", 1, 2),
    status=np.where(LAKES.status == "Sampled", 1, 9),
    y=LAKES.y.fillna(99),
)
LABELS = {"region": {1: "NA", 2: "None"}, "status": {1: "Sampled", 9: "Denied"}}


@pytest.mark.parametrize(
    "status", [LAKES_STATUS, "{column: status, respondent: 1, nonrespondent: 9}"]
)
def test_spss_labels_and_missing_codes(tmp_path, status):
    missing = {"y": [{"lo": 90, "hi": 99}], "status": [9]}
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(CODED, str(path), variable_value_labels=LABELS, missing_ranges=missing)
    assert estimate_lakes_total(path, status=status) == approx(LAKES_TOTAL)
    assert set(load_lakes_analysis(path).frame.region) == {"NA", "None"}
    assert set(load_lakes_analysis(path, "read: {codes: region}").frame.region) == {1, 2}


def test_stata_labels_and_lettered_missing_values(tmp_path):
    frame, path = CODED.assign(y=LAKES.y.astype(object).fillna("a")), tmp_path / "a.dta"
    pyreadstat.write_dta(
        frame, str(path), variable_value_labels=LABELS, missing_user_values={"y": ["a"]}
    )
    assert estimate_lakes_total(path) == approx(LAKES_TOTAL)


def test_a_label_gives_away_an_undeclared_missing_code(tmp_path):
    frame, path = CODED.assign(y=[1, 3, None, 5, 8, None, None]), tmp_path / "a.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels=LABELS | {"y": {8: "Refused"}})
    with pytest.warns(nr.SurveyWarning, match=r"8 \(Refused\)"):
        estimate_lakes_total(path)


@pytest.mark.parametrize("catalog", ["formats", "lakes"])
@pytest.mark.parametrize("applied", ["CODES", "CODES.", "codes8.", "CODES8.2"])
def test_sas_labels_come_from_a_catalog(tmp_path, catalog, applied):
    shutil.copy(REFERENCE / "formats.sas7bcat", tmp_path / f"{catalog}.sas7bcat")
    frame = LAKES.assign(region=CODED.region, y=[3, 5, None, 5, 8, None, None])
    path = tmp_path / "lakes.xpt"
    pyreadstat.write_xport(frame, str(path), variable_format={"region": applied, "y": applied})
    step = "{poststratify: {by: region, totals: {NA: 4000, None: 7000}}}"
    with pytest.warns(nr.SurveyWarning, match=r"8 \(Refused\)"):
        assert estimate_lakes_total(path, steps=step) == approx(4000 * 4 + 7000 * 6.5)


def test_a_damaged_catalog_is_named_and_can_be_done_without(tmp_path):
    LAKES_WRITERS["sas7bdat"](path := tmp_path / "lakes.sas7bdat")
    (tmp_path / "formats.sas7bcat").write_bytes(b"damaged")
    with pytest.raises(nr.InputError, match="'formats.sas7bcat' cannot be read.*codes"):
        estimate_lakes_total(path)
    assert estimate_lakes_total(path, "read: {codes: '*'}") == approx(LAKES_TOTAL)


@quiet
@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (LAKES_CSV + "Total,,,9000,11\n", "totals row.*footer: 1", "footer: 1"),
        (LAKES_CSV + ",,,11002,18\n\nSource: the field office\n", "footer: 2", "footer: 2"),
        (LAKES_CSV + "Counted by the field office,,,,\n", "a note", "footer: 1"),
        (
            LAKES_CSV.replace("004", LAKES_CSV[:23] + "004"),
            "repeated_header",
            "repeated_header: skip",
        ),
        (LAKES_CSV.replace("site", "y"), "2 columns named 'y'.*columns:", None),
        (LAKES_CSV.replace(",1\n", ",<2\n"), "'<2'.*recode", "recode: {y: {'<2': 1}}"),
        (LAKES_CSV.replace("2000.5", '"2,000"').replace("1000", '"1,000"'), "decimal", None),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(tmp_path, content, message, remedy):
    with pytest.raises(nr.InputError, match=message):
        estimate_lakes_total(path := write_text_file(tmp_path, content))
    if remedy:
        assert estimate_lakes_total(path, f"read: {{{remedy}}}") == approx(LAKES_TOTAL)


def test_a_last_row_can_be_kept(tmp_path):
    assert estimate_lakes_total(
        write_text_file(tmp_path, LAKES_CSV.replace("007", "Total")), "read: {footer: 0}"
    ) == approx(LAKES_TOTAL)


def test_repeated_ids(tmp_path):
    path = write_text_file(tmp_path, LAKES_CSV.replace("007", "001").replace("site", "id"))
    with pytest.raises(nr.InputError, match="repeated in 1 row: '001'"):
        estimate_lakes_total(path, "id: id")
    with pytest.warns(nr.SurveyWarning, match="looks like an id"):
        estimate_lakes_total(path)
    assert estimate_lakes_total(path, "id: [id, region]") == approx(LAKES_TOTAL)


@pytest.mark.parametrize("code", ["-9", "-99.0", "999"])
@pytest.mark.parametrize("declared", ["[{}]", "{{Y: {}}}"])
def test_missing_codes_warn_until_declared(tmp_path, code, declared):
    path = write_text_file(
        tmp_path, LAKES_CSV.replace("003,NA,Denied,1000,", f"003,NA,Sampled,1000,{code}")
    )
    with pytest.warns(nr.SurveyWarning, match="far from its other values.*missing"):
        estimate_lakes_total(path)
    assert estimate_lakes_total(path, "read: {missing: {y: []}}") != approx(LAKES_TOTAL)
    with pytest.warns(nr.SurveyWarning, match="blank for 1 respondent"):
        assert estimate_lakes_total(path, f"read: {{missing: {declared.format(code)}}}") == approx(
            LAKES_TOTAL
        )


def test_codes_for_every_column_spare_the_status_and_design(tmp_path):
    path = write_text_file(tmp_path, LAKES_CSV.replace("Denied", "-9"))
    status = LAKES_STATUS.replace("Denied", "-9")
    assert estimate_lakes_total(path, "read: {missing: [-9, 1000]}", status=status) == approx(
        LAKES_TOTAL
    )
    with pytest.raises(nr.InputError, match="no column 'yy'"):
        estimate_lakes_total(path, "read: {missing: {yy: -9}}", status=status)


@quiet
def test_a_followup_file_takes_the_same_way_in(tmp_path):
    calls = [["Calls"], ["site", "call", "y"], ["003", "R", 4], ["006", "R", 6], ["007", "R", -9]]
    write_xlsx(tmp_path / "calls.xlsx", calls=calls)
    step = "{followup: {data: calls.xlsx, id: site, status: {column: call, respondent: R}}}"
    estimate = estimate_lakes_total(
        write_text_file(tmp_path, LAKES_CSV), "read: {missing: -9}", steps=step
    )
    assert estimate == approx(4000 + 14 * 2000.5 + 5001 * (4000 + 6 * 2000.5) / 3000.5)


def test_a_parameter_selects_rows(tmp_path):
    long = pd.concat([LAKES.assign(year=2001, y=0.0), LAKES.assign(year=2003)])
    long.to_parquet(path := tmp_path / "long.parquet")
    more = "id: site\nparameters: {year: %d}\nread: {where: {year: {year}}}"
    assert estimate_lakes_total(path, more % 2003) == approx(LAKES_TOTAL)
    with pytest.raises(nr.InputError, match="No row has '2002' in column 'year'"):
        estimate_lakes_total(path, more % 2002)


def test_limits_are_refused_by_name(tmp_path):
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2_100_000_000)
    with pytest.raises(nr.InputError, match="the most is 2 GB"):
        estimate_lakes_total(huge)
    huge.unlink()
    with pytest.raises(nr.InputError, match="the most is 20,000"):
        estimate_lakes_total(write_text_file(tmp_path, "a," * 20_001 + "y\n"))
    with pytest.raises(nr.InputError, match="the most is 100,000"):
        nr.Survey(pd.DataFrame({"id": range(100_001)})).adjust(nr.Classes("id"))
    with pytest.raises(nr.InputError, match="less than or equal to 100000"):
        nr.Bootstrap(100_001)
