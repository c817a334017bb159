"""Synthetic sheets in the markup that Excel, LibreOffice and R write, as ECMA-376 defines it."""

import re
import zipfile

import pytest
import xlwt

import nonresp as nr
from nonresp.files import text, workbook
from nonresp.files.reading import Reading
from nonresp.files.tables import read_table
from tests.support import write_xlsx

SPACE = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
STRINGS = (
    "<si><t>Elk &amp; deer</t></si>"
    '<si><r><t xml:space="preserve">Mule </t></r><r><rPr><b/></rPr><t>deer</t></r></si>'
    '<si><t>鹿</t><rPh sb="0" eb="1"><t>シカ</t></rPh></si>'
)
STRINGS_TYPE = (
    '<Override PartName="/xl/strings.xml" ContentType="application/vnd.openxmlformats-'
    'officedocument.spreadsheetml.sharedStrings+xml"/>'
)
# General, 000, then the standard's own 0.00%, date and [h]:mm:ss.
STYLES = '<numFmts><numFmt numFmtId="164" formatCode="000"/></numFmts><cellXfs>{}</cellXfs>'.format(
    "".join(f'<xf numFmtId="{code}"/>' for code in (0, 164, 10, 14, 46))
)


@pytest.fixture
def written(tmp_path):
    def write(rows, after="", properties="", change=str):
        with zipfile.ZipFile(write_xlsx(tmp_path / "a.xlsx", data=[])) as empty:
            parts = {name: empty.read(name).decode() for name in empty.namelist()}
        sheet = f"<worksheet {SPACE}><sheetData>{rows}</sheetData>{after}</worksheet>"
        types, book = parts["[Content_Types].xml"], parts["xl/workbook.xml"]
        parts |= {
            "xl/worksheets/sheet1.xml": change(sheet),
            "xl/strings.xml": f"<sst {SPACE}>{STRINGS}</sst>",
            "xl/styles.xml": f"<styleSheet {SPACE}>{STYLES}</styleSheet>",
            "xl/workbook.xml": re.sub(r"<workbookPr\b", f"<workbookPr {properties}", book),
            "[Content_Types].xml": types.replace("<Override", f"{STRINGS_TYPE}<Override", 1),
        }
        with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
        return tmp_path / "a.xlsx"

    return write


def cells_of(path):
    (rows,) = workbook.sheets_of(path).values()
    return list(rows())


def row_of(*values):
    return "<row>" + "".join(f"<c><v>{value}</v></c>" for value in values) + "</row>"


SHOWN = {
    '<c t="s"><v>0</v></c>': "Elk & deer",
    '<c t="s"><v>1</v></c>': "Mule deer",
    '<c t="s"><v>2</v></c>': "鹿",
    '<c t="inlineStr"><is><r><t>a</t></r><r><t>&lt;b</t></r></is></c>': "a<b",
    "<c><v>1</v></c>": "1",
    '<c t="b"><v>1</v></c>': "TRUE",
    '<c s="1"><v>1</v></c>': "001",
    '<c s="2"><v>0.14000000000000001</v></c>': "14%",
    '<c t="n"><v>1.1000000000000001</v></c>': "1.1",
    "<c><v>2E3</v></c>": "2000",
    "<c><v>123456789012345679</v></c>": "123456789012345679",
    '<c s="3"><v>36526</v></c>': "2000-01-01",  # 100 years of 365 days, 25 leap days, and 1
    '<c s="3"><v>1E9</v></c>': "#VALUE!",
    '<c s="3" t="d"><v>2024-10-05T06:30:00</v></c>': "2024-10-05 06:30:00",
    '<c s="4"><v>1.25</v></c>': "1 day, 6:00:00",
    '<c s="2"/>': "",
    '<c t="e"><f>1/0</f><v>#DIV/0!</v></c>': "#DIV/0!",
    '<c><f t="shared" si="0"/><v>3</v></c>': "3",
    '<c t="str"><f>""</f><v></v></c>': "",
    "<c><f>1+2</f><v/></c>": "=1+2",
    '<c t="str"><f>1+2</f></c>': "=1+2",
    '<c><f t="shared" si="0"/></c>': "=",
    '<c t="str"><f>"a"</f><v>a</v></c>': "a",
}


def test_each_kind_of_cell_is_read_as_it_shows(written):
    assert cells_of(written(f"<row>{''.join(SHOWN)}</row>")) == [list(SHOWN.values())]


def test_dates_may_count_from_1904(written):
    path = written('<row><c s="3"><v>366</v></c></row>', properties='date1904="1"')
    assert cells_of(path) == [["1905-01-01"]]


def test_cells_stand_where_their_addresses_say_hidden_or_not(written):
    rows = (
        '<row r="2"><c r="B2"><v>2</v></c><c><v>3</v></c><c r="AA2"><v>27</v></c></row>'
        '<row hidden="1"><c r="B3"><v>2</v></c><c r="A3"><v>1</v></c><c r="C3"><v>3</v></c></row>'
        '<row r="1048576"><c r="XFD1048576" s="1"/></row>'
    )
    assert cells_of(written(rows)) == [[], ["", "2", "3", *[""] * 23, "27"], ["1", "2", "3"]]


def test_a_long_sheet_keeps_its_rows_its_merged_cells_and_a_late_column(written, monkeypatch):
    monkeypatch.setattr(workbook, "_BATCH_ROWS", 100)
    rows = "".join(row_of(unit, unit + 0.5) for unit in range(400)) + row_of(400, "", 7)
    path = written(rows, '<mergeCells><mergeCell ref="B400:B401"/></mergeCells>')
    frame = read_table(path, Reading(header="none", columns=["id", "y"], decimal=",", footer=0))
    assert frame.to_dict("list") == {
        "id": [str(unit) for unit in range(401)],
        "y": [f"{unit}.5" for unit in (*range(400), 399)],
        "column 3": [""] * 400 + ["7"],
    }


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda xml: xml[: xml.rindex("<row>")], "no element found"),
        (lambda xml: xml.replace("<row>", '<row r="1">'), "row 1 comes after row 1"),
    ],
)
def test_a_damaged_sheet_is_not_read_in_part(written, change, reason):
    with pytest.raises(nr.InputError, match=f"cannot be read as a workbook: {reason}"):
        read_table(written(row_of(1, 2) * 3, change=change))


def test_a_few_cells_far_apart_meet_the_size_limit(written, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 100_000)
    path = written(row_of(1, 2) + '<row r="900"><c r="ZZ900"><v>1</v></c></row>')
    with pytest.raises(nr.InputError, match="unpacks to"):
        read_table(path)


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ("PT120H30M00S", "5 days, 0:30:00"),
        ("-PT01H30M00S", "-1 day, 22:30:00"),
        ("PT45M", "0:45:00"),
    ],
)
def test_an_opendocument_duration_has_any_number_of_hours(tmp_path, stored, shown):
    cell = f'<table-cell value-type="time" time-value="{stored}"/>'
    table = f'<table name="a"><table-row>{cell}</table-row></table>'
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", f"<d><body><spreadsheet>{table}</spreadsheet></body></d>")
    assert cells_of(tmp_path / "a.ods") == [[shown]]


def test_a_date_beyond_the_calendar_spoils_only_its_own_cell_in_an_xls(tmp_path):
    book = xlwt.Workbook()
    sheet, date = book.add_sheet("a"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet.write(0, 0, 5_415_550_100, date)
    sheet.write(0, 1, 36526, date)
    book.save(tmp_path / "a.xls")
    assert cells_of(tmp_path / "a.xls") == [["#VALUE!", "2000-01-01"]]
