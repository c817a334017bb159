"""Number formats, escapes and dialects of workbooks, and pages that only pass for workbooks."""

import datetime
import zipfile

import openpyxl
import pytest
import xlwt

import nonresp as nr
from nonresp.files.reading import Reading
from nonresp.files.tables import read_table
from tests.support import write_xlsx

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
STRICT = {
    MAIN: "http://purl.oclc.org/ooxml/spreadsheetml/main",
    "http://schemas.openxmlformats.org/officeDocument/2006/relationships": (
        "http://purl.oclc.org/ooxml/officeDocument/relationships"
    ),
    "<workbook ": '<workbook conformance="strict" ',
    "<workbookPr ": '<workbookPr dateCompatibility="0" ',
}


def rewritten(path, replacements):
    """Replace text in every part of a workbook. Each piece of text must be found."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements.items():
        assert any(old in part for part in parts.values()), old
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


def with_one_cell(path, cell, shared=""):
    """Write a workbook whose cell B2 has the XML `cell`, and whose one shared string is given."""
    write_xlsx(path, data=[["id", "label"], [1, 77]])
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    override = f'<Override PartName="/xl/extra.xml" ContentType="{kind}"/>'
    replacements = {'t="n"><v>77</v>': cell}
    if shared:
        with zipfile.ZipFile(path, "a") as archive:
            strings = "".join(f"<si><t>{text}</t></si>" for text in ("id", "label", shared))
            archive.writestr("xl/extra.xml", f'<sst xmlns="{MAIN}">{strings}</sst>')
        replacements['<Override PartName="/xl/styles.xml"'] = (
            f'{override}<Override PartName="/xl/styles.xml"'
        )
    return rewritten(path, replacements)


@pytest.mark.parametrize("ending", ["xlsx", "xls"])
@pytest.mark.parametrize(
    ("number_format", "percent"),
    [
        ('0.0" %"', 14),
        ('0" % of area"', 14),
        ("0.0\\ \\%", 14),
        ("0.0_%", 14),
        ("0[$%-409]", 14),
        ("0.0 %", 1400),
        ('"about "0%', 1400),
        ('0" "%', 1400),
    ],
)
def test_only_a_bare_percent_sign_scales_a_cell(tmp_path, ending, number_format, percent):
    path = tmp_path / f"d.{ending}"
    if ending == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["y"])
        book.active.cell(2, 1, 14).number_format = number_format
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        sheet.write(0, 0, "y")
        sheet.write(1, 0, 14, xlwt.easyxf(num_format_str=number_format))
    book.save(path)
    assert float(read_table(path, Reading(unit={"y": "percent"})).y[0]) == percent


def test_strict_open_xml_is_read(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)  # as Strict stores its dates
    book.active.append(["site", "y", "day"])
    book.active.append(["north", 2.5, datetime.date(2024, 3, 1)])
    book.save(path := tmp_path / "d.xlsx")
    (row,) = read_table(rewritten(path, STRICT)).itertuples()
    assert (row.site, float(row.y), row.day) == ("north", 2.5, "2024-03-01")


@pytest.mark.parametrize("strict", [{}, STRICT], ids=["usual", "strict"])
@pytest.mark.parametrize("store", ["shared", "inline", "formula"])
@pytest.mark.parametrize(
    ("stored", "label"),
    [
        ("north_x000D_", "north"),
        ("north_x000d_\neast", "north\neast"),
        ("a_x005F_x000D_", "a_x000D_"),
        ("boxx005F_1", "boxx005F_1"),
        ("_xD83E__xDD8C_", "\N{DEER}"),
    ],
)
def test_escapes_in_a_label_are_undone(tmp_path, strict, store, stored, label):
    cell = {
        "shared": 't="s"><v>2</v>',
        "inline": f't="inlineStr"><is><t>{stored}</t></is>',
        "formula": f't="str"><f>A1</f><v>{stored}</v>',
    }[store]
    path = with_one_cell(tmp_path / "d.xlsx", cell, stored if store == "shared" else "")
    assert list(read_table(rewritten(path, strict)).label) == [label]


def test_escapes_in_a_header_and_a_sheet_name_are_undone(tmp_path):
    sheets = {"other": [["a"], [1]], "deer_x0020_2024": [["days_x000D_\nhunted"], [4]]}
    frame = read_table(write_xlsx(tmp_path / "d.xlsx", **sheets), Reading(sheet="deer 2024"))
    assert list(frame.columns) == ["days hunted"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("start", "kind"),
    [
        ("\n<!DOCTYPE html>\n<html>", "a web page"),
        ("<!-- export -->\n<TABLE border=1>", "a web page"),
        ('<html xmlns:x="urn:schemas-microsoft-com:office:excel">', "a web page"),
        ("MIME-Version: 1.0\n", "a web page"),
        ('<?xml version="1.0"?>\n<Workbook>', "an XML document"),
    ],
)
def test_markup_saved_as_a_workbook_is_named(tmp_path, encoding, start, kind):
    (path := tmp_path / "d.xls").write_text(f"{start}\n<tr><td>1,2</td></tr>", encoding)
    with pytest.raises(nr.InputError, match=f"'d.xls' is {kind}.*save it as xlsx or CSV"):
        read_table(path)


def test_a_header_in_angle_brackets_is_no_web_page(tmp_path):
    (path := tmp_path / "d.csv").write_text("<5,<b>y</b>\n1,2\n")
    assert list(read_table(path).columns) == ["<5", "<b>y</b>"]
