"""The sheets of an xlsx workbook.

openpyxl finds the parts and knows the dates, but is slow to read cells. Calamine is fast, but gives
no cell's format, and blanks errors and formulas that have no value. So the cells are read here.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache, partial
from string import digits
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser, fromstring

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string, coordinate_to_tuple, get_column_letter
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.xml.constants import ARC_STYLE, REL_NS, SHARED_STRINGS, SHEET_MAIN_NS

from nonresp.files.cells import NO_DATE, Sheets, Span, text_of, unmerged
from nonresp.files.text import check_size

_VALUE, _FORMULA, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("v", "f", "is", "r", "t")
)
_MERGED = re.compile(rb"mergeCell\s+ref=.([A-Z]+\d+):([A-Z]+\d+)")
_BLOCK_BYTES = 8192
"""Bytes parsed at a time: so few that their elements stay in the processor's cache."""
_USUAL_NAMESPACES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": REL_NS.encode(),
}
"""For each namespace of Strict Open XML, the one that other workbooks have in its place."""
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class _Archive(zipfile.ZipFile):
    """A workbook's archive, whose parts openpyxl can read even if they are Strict Open XML."""

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        return _with_usual_namespaces(super().read(name, pwd))


class Book:
    """An xlsx workbook: its `sheets`, and the number formats and strings that they share."""

    def __init__(self, content: bytes, name: str) -> None:
        reader = ExcelReader(io.BytesIO(content), keep_links=False)
        reader.archive = _Archive(io.BytesIO(content))
        reader.read_manifest()
        reader.read_workbook()
        self.name, self.archive, self.epoch = name, reader.archive, reader.wb.epoch
        self.sheets: Sheets = {
            _unescaped(sheet.name): partial(self._sheet, relation.target)
            for sheet, relation in reader.parser.find_sheets()
            if relation.target in reader.valid_files and "chartsheet" not in relation.Type
        }
        self.formats = self._formats() or ["General"]
        self.dates = set(filter(is_date_format, self.formats))
        self.durations = set(filter(is_timedelta_format, self.formats))
        shared = reader.package.find(SHARED_STRINGS)
        strings = self._children(shared.PartName[1:], "*") if shared else ()
        self.strings = list(map(_rich_text, strings))

    def _formats(self) -> list[str]:
        """Return the number format of each cell style, in the order of the styles' numbers."""
        if ARC_STYLE not in self.archive.namelist():
            return []
        styles = fromstring(self.archive.read(ARC_STYLE))
        formats_by_id = BUILTIN_FORMATS | {
            int(element.attrib["numFmtId"]): element.attrib["formatCode"]
            for element in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        cell_styles = styles.iterfind("{*}cellXfs/{*}xf")
        return [
            formats_by_id.get(int(element.get("numFmtId", 0)), "General") for element in cell_styles
        ]

    def _children(self, part: str, path: str) -> Iterator[Element]:
        """Yield the children of the element at `path` in one part of the archive.

        They are parsed a block at a time, because `iterparse` would stop at every cell.
        """
        builder = TreeBuilder()
        document, parser, parent = builder.start("document", {}), XMLParser(target=builder), None
        with io.BufferedReader(self.archive.open(part), 2**18) as source:  # type: ignore[type-var]
            while block := source.read(_BLOCK_BYTES):
                parser.feed(_with_usual_namespaces(block))
                if parent is not None or (parent := document.find(path)) is not None:
                    yield from parent[:-1]  # the last may be unfinished
                    del parent[:-1]
        parser.close()
        yield from document.iterfind(f"{path}/*")

    def _sheet(self, part: str) -> Iterator[list[str]]:
        return unmerged(self._rows(part), self._spans(part))

    def _spans(self, part: str) -> Iterator[Span]:
        """Yield a sheet's merged cells, from a quick search of its bytes.

        They are listed after the last row, but are needed before the first.
        """
        with self.archive.open(part) as source:
            unfinished = b""
            while block := source.read(2**20):
                tags, _, unfinished = (unfinished + block).rpartition(b">")
                for corners in _MERGED.findall(tags):
                    (top, left), (bottom, _) = (
                        coordinate_to_tuple(corner.decode()) for corner in corners
                    )
                    yield Span(top - 1, bottom, left - 1)

    def _rows(self, part: str) -> Iterator[list[str]]:
        """Yield the texts of each row of a sheet, and an empty list for each blank row between."""
        cell_text = lru_cache(2**16)(self._cell_text)  # most of a survey's values come many times
        row_number = last_row_number = 0
        for cells in self._children(part, "*/{*}sheetData"):
            row_number = int(float(cells.get("r", row_number + 1)))
            texts = [
                cell_text(value, cell.get("t"), cell.get("s"))
                if (value := cell.findtext(_VALUE))
                else _text_without_value(cell)
                for cell in cells
            ]
            if any(texts):  # blank rows may be styled to the sheet's very end
                if row_number <= last_row_number:
                    raise ValueError(f"row {row_number} comes after row {last_row_number}")
                check_size(8 * row_number, self.name)
                yield from ([] for _ in range(last_row_number + 1, row_number))
                yield _in_columns(texts, [cell.get("r", "") for cell in cells], row_number)
                last_row_number = row_number

    def _cell_text(self, value: str, kind: str | None, style: str | None) -> str:
        """Return a cell's text, from its stored value, its type `t` and its style `s`."""
        if kind == "s":
            return self.strings[int(value)]
        if kind == "b":
            return text_of(bool(int(value)))
        if kind not in (None, "n", "d"):
            return _unescaped(value)  # an error, or a formula's text
        number_format = self.formats[int(style or 0)]
        if kind == "d":
            return text_of(from_ISO8601(value), number_format)
        # A long whole number, such as an id, keeps all its digits.
        number = float(value) if "." in value or "e" in value.lower() else int(value)
        if number_format not in self.dates:
            return text_of(number, number_format)
        try:
            moment = from_excel(number, self.epoch, number_format in self.durations)
        except (OverflowError, ValueError):
            return NO_DATE
        return text_of(moment, number_format)


def _in_columns(texts: list[str], addresses: list[str], row_number: int) -> list[str]:
    """Return a row's texts, each at the position of its column.

    A file may leave out blank cells, and also the address of a cell that follows its neighbour.
    """
    if "".join(addresses) == _gapless_addresses(len(texts)).replace("#", str(row_number)):
        return texts
    row: list[str] = []
    column = -1
    for address, text in zip(addresses, texts, strict=True):
        column = column_index_from_string(address.rstrip(digits)) - 1 if address else column + 1
        if column == len(row):
            row.append(text)
        elif text:
            row += [""] * (column + 1 - len(row))
            row[column] = text
    return row


@lru_cache
def _gapless_addresses(width: int) -> str:
    """Return the joined addresses of a row without gaps, with # for its number, as in A#B#C#."""
    return "".join(f"{get_column_letter(column + 1)}#" for column in range(width))


def _text_without_value(cell: Element) -> str:
    """Return the text of a cell that stores no value: an inline string, a formula or a blank.

    A formula that was never calculated shows as itself, so that it does not pass for a blank.
    """
    if (inline := cell.find(_INLINE)) is not None:
        return _rich_text(inline)
    formula = cell.findtext(_FORMULA)
    gave_empty_text = cell.get("t", "n") != "n" and cell.find(_VALUE) is not None
    return "" if formula is None or gave_empty_text else f"={formula}"


def _rich_text(element: Element) -> str:
    """Return text that may come in runs of several fonts, without its phonetic guide."""
    runs = [run.findtext(_TEXT, "") for run in (element, *element.findall(_RUN))]
    return _unescaped("".join(runs))


def _unescaped(text: str) -> str:
    """Return text with the characters that Excel writes as in _x000D_, and with plain line ends."""
    if "_x" not in text:
        return text
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    # A character beyond the first 65,536 is escaped in two halves, which UTF-16 puts together.
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return re.sub("\r\n?", "\n", text)


def _with_usual_namespaces(xml: bytes) -> bytes:
    for strict, usual in _USUAL_NAMESPACES.items():
        xml = xml.replace(strict, usual)
    return xml
