"""Reading a sheet of an Excel or OpenDocument workbook, each cell as the text that it shows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from nonresp.errors import InputError, plural, quoted, suggestion
from nonresp.files.cells import NO_DATE, Number, Repeated, Sheets, Span, text_of, unmerged
from nonresp.files.layout import check_width, count_expected_names, find_header, under_header
from nonresp.files.reading import PREVIEW_ROWS, TableFile
from nonresp.files.text import check_size, opening, read_bytes
from nonresp.progress import announce
from nonresp.sampling.labels import find, match_key

ZIPPED, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL_KINDS: dict[type, int] = {str: 0, Number: 1, Repeated: 2}
_BATCH_ROWS = 5000


def is_workbook(path: Path) -> bool:
    """Return whether the file is a workbook, by its content, as text is often saved as .xls."""
    signature = read_bytes(path, 4)
    if signature != ZIPPED or path.suffix.lower() in (".xlsx", ".ods"):
        return signature in (ZIPPED, COMPOUND)
    with opening(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()))


def read_workbook(file: TableFile) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the cells below the header, and a frame of the same shape that marks the numbers."""
    sheets = sheets_of(file.path)
    rows = sheets[_chosen_sheet(sheets, file)]()
    preview = list(islice(rows, file.preview_rows))
    header_row, header = find_header(preview, file)
    cells, kinds = _texts_and_kinds(chain(preview[header_row + 1 :], rows), len(header), file.name)
    header += [""] * (cells.shape[1] - len(header))
    is_number = kinds != _CELL_KINDS[str]
    for position, title in enumerate(header):
        percentages = cells[position].str.endswith("%") & is_number[position]
        if percentages.any():
            cells.loc[percentages, position] = _percentage_cells(
                cells.loc[percentages, position], title, file
            )
        is_amount = match_key(title) in file.expected.amounts
        if is_amount and (count := (kinds[position] == _CELL_KINDS[Repeated]).sum()):
            file.warn(
                f"merged cells of '{title}' were counted again in"
                f" {plural(count, 'further row')}. If each is the sum for its rows, share it out."
            )
    frame = under_header(cells, header, header_row)
    kept = [
        position
        for position, title in enumerate(header)
        if title or (cells[position].str.strip() != "").any()
    ]
    return frame, is_number.loc[frame.index, kept]


def _texts_and_kinds(
    rows: Iterator[list[str]], width: int, file_name: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each cell's text, and its code in `_CELL_KINDS`, as frames of shape (rows, columns).

    Rows are converted in batches, since Python's strings take far more memory than Arrow's.
    """
    import pyarrow

    texts: list[Any] = []
    kinds, row_count = [], 0
    while (batch := list(islice(rows, _BATCH_ROWS))) or not texts:
        row_count, width = row_count + len(batch), max([width, *map(len, batch)])
        check_size(8 * row_count * width, file_name)
        cells = list(chain.from_iterable(row + [""] * (width - len(row)) for row in batch))
        flat = pyarrow.array(cells, pyarrow.large_string())
        texts.append(
            pyarrow.table({str(position): flat[position::width] for position in range(width)})
        )
        codes = bytes(map(_CELL_KINDS.__getitem__, map(type, cells)))
        kinds.append(np.frombuffer(codes, np.uint8).reshape(len(batch), width))
    table = pyarrow.concat_tables(texts, promote_options="default")  # a later row may be longer
    padded = [
        np.pad(batch_kinds, [(0, 0), (0, width - batch_kinds.shape[1])]) for batch_kinds in kinds
    ]
    frame = table.to_pandas().fillna("").set_axis(range(width), axis=1)
    return frame, pd.DataFrame(np.concatenate(padded))


def _percentage_cells(cells: "pd.Series[str]", title: str, file: TableFile) -> "pd.Series[str]":
    """Return cells such as 14% as fractions, unless the column has a `unit` to convert them."""
    if any(find([*file.unit], [title])):
        return cells.str.replace(".", file.decimal or ".")
    if match_key(title) in file.expected.amounts:
        file.warn(
            f"percentages in '{title}' were read as fractions, so 14% is 0.14. Confirm it with"
            f" read: {{unit: {{{title}: fraction}}}}, or read it as 14 with percent."
        )
    return cells.map(
        {text: str(text_of(float(Decimal(text[:-1]) / 100))) for text in cells.unique()}
    )


def sheets_of(path: Path) -> Sheets:
    """Return the sheets of an xlsx, ods or xls workbook."""
    announce(f"Reading {path.name}")
    content = read_bytes(path)
    if not content.startswith(ZIPPED):
        return _xls_sheets(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), path.name)
        if "content.xml" in archive.namelist():
            tables = ElementTree.fromstring(archive.read("content.xml")).iterfind("*/*/{*}table")
            return {
                _attributes(table)["name"]: partial(_ods_rows, table, path.name) for table in tables
            }
    from nonresp.files.xlsx import Book  # openpyxl is slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about parts that we do not read
        return Book(content, path.name).sheets


def _chosen_sheet(sheets: Sheets, file: TableFile) -> str:
    """Return the name of the declared sheet, or else of the one with most of the needed columns."""
    if file.sheet is not None:
        numbered = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        sheets_by_key = numbered | {match_key(sheet): sheet for sheet in sheets}
        if match_key(file.sheet) not in sheets_by_key:
            hint = suggestion(file.sheet, sheets)
            raise InputError(f"'{file.name}' has no sheet '{file.sheet}'. {hint}")
        return sheets_by_key[match_key(file.sheet)]
    if len(sheets) == 1:
        return next(iter(sheets))
    name_counts = {}
    for sheet, rows in sheets.items():
        if preview := [row for row in islice(rows(), PREVIEW_ROWS) if any(row)]:
            name_counts[sheet] = max(count_expected_names(row, file.expected) for row in preview)
    best = [sheet for sheet, count in name_counts.items() if count == max(name_counts.values())]
    if len(best) > 1:
        raise InputError(
            f"'{file.name}' has several sheets that could be meant: {quoted(best)}. Name one, as in"
            f" read: {{sheet: {best[0]}}}; for totals, as in {{file: {file.name}, sheet:"
            f" {best[-1]}}}."
        )
    return best[0] if best else next(iter(sheets))


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Return an element's attributes by name, without their namespaces.

    Where LibreOffice adds its own twin of an attribute, the standard's comes first and is kept.
    """
    return {key.rpartition("}")[2]: value for key, value in reversed(element.attrib.items())}


def _ods_rows(table: ElementTree.Element, file_name: str) -> Iterator[list[str]]:
    """Return the rows of an OpenDocument sheet.

    Calamine is not used, because it would lose merged cells and turn errors into blanks.
    """
    rows: list[list[str]] = []
    spans, row_index = [], 0
    for element in table.iterfind(".//{*}table-row"):
        row: list[str] = []
        column, row_repeats = 0, int(_attributes(element).get("number-rows-repeated", 1))
        for cell in element:
            attributes = _attributes(cell)
            column_repeats = int(attributes.get("number-columns-repeated", 1))
            if "covered" not in cell.tag and (text := _ods_text(cell, attributes)):
                check_width(column + column_repeats, file_name)
                row += [""] * (column - len(row)) + [text] * column_repeats
                if "number-rows-spanned" in attributes:
                    spans.append(
                        Span(row_index, row_index + int(attributes["number-rows-spanned"]), column)
                    )
            column += column_repeats
        if row:  # blank ones are repeated to the sheet's very end
            check_size(8 * (row_index + row_repeats) * len(row), file_name)
            rows += [[]] * (row_index - len(rows)) + [row] * row_repeats
        row_index += row_repeats
    return unmerged(map(list, rows), spans)


def _ods_text(cell: ElementTree.Element, attributes: dict[str, str]) -> str:
    """Return the text of an OpenDocument cell. A formula that has no value shows as itself."""
    for space in cell.iterfind(".//{*}s"):
        space.text = " "
    shown = " ".join("".join(line.itertext()) for line in cell.iterfind("{*}p"))
    kind = attributes.get("value-type")
    if kind in ("float", "currency", "percentage") and not re.match("#[A-Z]|Err:", shown):
        zero_format = "0" * len(shown) if re.fullmatch(r"0\d+", shown) else ""
        return text_of(float(attributes["value"]), "%" if kind == "percentage" else zero_format)
    if kind == "time":
        return str(_ods_duration(attributes["time-value"]).to_pytimedelta())
    if kind == "date":
        return attributes["date-value"].replace("T", " ").removesuffix(" 00:00:00")
    return (
        attributes.get("boolean-value", "").upper()
        or shown
        or ("" if kind else attributes.get("formula", ""))
    )


def _ods_duration(written: str) -> pd.Timedelta:
    """Parse an ISO duration. The hours are read apart, because pandas refuses 100 or more."""
    if not (hours := re.search(r"(\d+)H", written)):
        return pd.Timedelta(written)
    rest = pd.Timedelta(written.replace(hours[0], "0H").removeprefix("-"))
    return (pd.Timedelta(hours=int(hours[1])) + rest) * (-1 if written.startswith("-") else 1)


def _xls_sheets(content: bytes) -> Sheets:
    """Return the sheets of a workbook in Excel's older format, xls."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def shown(cell: Any) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_DATE:
            try:
                value = xlrd.xldate_as_datetime(value, book.datemode)
            except OverflowError:
                return NO_DATE
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        return text_of(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def rows(title: str) -> Iterator[list[str]]:
        sheet = book.sheet_by_name(title)
        spans = [Span(*cells[:3]) for cells in sheet.merged_cells]
        return unmerged((list(map(shown, row)) for row in sheet.get_rows()), spans)

    return {title: partial(rows, title) for title in book.sheet_names()}
