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
from nonresp.files.layout import check_width, find_header, names_found, under_header
from nonresp.files.reading import PREVIEW_ROWS, TableFile
from nonresp.files.text import check_size, opening, read_bytes
from nonresp.progress import announce
from nonresp.sampling.labels import find, match_key

ZIPPED, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_KINDS: dict[type, int] = {str: 0, Number: 1, Repeated: 2}
_BATCH = 5000


def is_workbook(path: Path) -> bool:
    """By its content, since text is often saved as .xls."""
    start = read_bytes(path, 4)
    if start != ZIPPED or path.suffix.lower() in (".xlsx", ".ods"):
        return start in (ZIPPED, COMPOUND)
    with opening(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()))


def read_workbook(file: TableFile) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells below the header, and which of them are numbers."""
    sheets = sheets_of(file.path)
    rows = sheets[_chosen(sheets, file)]()
    preview = list(islice(rows, file.preview_rows))
    top, header = find_header(preview, file)
    cells, kinds = _columns(chain(preview[top + 1 :], rows), len(header), file.name)
    header += [""] * (cells.shape[1] - len(header))
    numbers = kinds != _KINDS[str]
    for place, title in enumerate(header):
        shares = cells[place].str.endswith("%") & numbers[place]
        if shares.any():
            cells.loc[shares, place] = _as_shares(cells.loc[shares, place], title, file)
        is_amount = match_key(title) in file.expected.amounts
        if count := is_amount and (kinds[place] == _KINDS[Repeated]).sum():
            file.warn(
                f"merged cells of '{title}' were counted again in"
                f" {plural(count, 'further row')}. If each is the sum for its rows, share it out."
            )
    frame = under_header(cells, header, top)
    kept = [at for at, title in enumerate(header) if title or (cells[at].str.strip() != "").any()]
    return frame, numbers.loc[frame.index, kept]


def _columns(rows: Iterator[list[str]], width: int, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each cell's text and kind. Rows come in batches, as Python's strings take far more room."""
    import pyarrow

    texts: list[Any] = []
    kinds, depth = [], 0
    while (batch := list(islice(rows, _BATCH))) or not texts:
        depth, width = depth + len(batch), max([width, *map(len, batch)])
        check_size(8 * depth * width, name)
        cells = list(chain.from_iterable(row + [""] * (width - len(row)) for row in batch))
        flat = pyarrow.array(cells, pyarrow.large_string())
        texts.append(pyarrow.table({str(at): flat[at::width] for at in range(width)}))
        codes = bytes(map(_KINDS.__getitem__, map(type, cells)))
        kinds.append(np.frombuffer(codes, np.uint8).reshape(len(batch), width))
    table = pyarrow.concat_tables(texts, promote_options="default")  # a later row may be longer
    padded = [np.pad(own, [(0, 0), (0, width - own.shape[1])]) for own in kinds]
    frame = table.to_pandas().fillna("").set_axis(range(width), axis=1)
    return frame, pd.DataFrame(np.concatenate(padded))


def _as_shares(cells: "pd.Series[str]", title: str, file: TableFile) -> "pd.Series[str]":
    """A cell that shows 14% is 0.14, unless the column has a unit to read it in."""
    if any(find([*file.unit], [title])):
        return cells.str.replace(".", file.decimal or ".")
    if match_key(title) in file.expected.amounts:
        file.warn(
            f"percentages in '{title}' were read as fractions, so 14% is 0.14. Confirm it with"
            f" read: {{unit: {{{title}: fraction}}}}, or read it as 14 with percent."
        )
    return cells.map({own: str(text_of(float(Decimal(own[:-1]) / 100))) for own in cells.unique()})


def sheets_of(path: Path) -> Sheets:
    announce(f"Reading {path.name}")
    content = read_bytes(path)
    if not content.startswith(ZIPPED):
        return _legacy(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), path.name)
        if "content.xml" in archive.namelist():
            tables = ElementTree.fromstring(archive.read("content.xml")).iterfind("*/*/{*}table")
            return {_attributes(own)["name"]: partial(_open_rows, own, path.name) for own in tables}
    from nonresp.files.xlsx import Book  # openpyxl is slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about parts that we do not read
        return Book(content, path.name).sheets


def _chosen(sheets: Sheets, file: TableFile) -> str:
    if file.sheet is not None:
        numbered = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        known = numbered | {match_key(sheet): sheet for sheet in sheets}
        if match_key(file.sheet) not in known:
            hint = suggestion(file.sheet, sheets)
            raise InputError(f"'{file.name}' has no sheet '{file.sheet}'. {hint}")
        return known[match_key(file.sheet)]
    if len(sheets) == 1:
        return next(iter(sheets))
    found = {}
    for sheet, rows in sheets.items():
        if preview := [row for row in islice(rows(), PREVIEW_ROWS) if any(row)]:
            found[sheet] = max(names_found(row, file.expected) for row in preview)
    best = [sheet for sheet, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"'{file.name}' has several sheets that could be meant: {quoted(best)}. Name one, as in"
            f" read: {{sheet: {best[0]}}}; for totals, as in {{file: {file.name}, sheet:"
            f" {best[-1]}}}."
        )
    return best[0] if best else next(iter(sheets))


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """By bare name. Where LibreOffice adds its own twin of one, the standard's comes first."""
    return {key.rpartition("}")[2]: own for key, own in reversed(element.attrib.items())}


def _open_rows(table: ElementTree.Element, name: str) -> Iterator[list[str]]:
    """An OpenDocument sheet. Calamine would lose its merged cells, and blank its errors."""
    rows: list[list[str]] = []
    spans, depth = [], 0
    for element in table.iterfind(".//{*}table-row"):
        row: list[str] = []
        place, times = 0, int(_attributes(element).get("number-rows-repeated", 1))
        for cell in element:
            own = _attributes(cell)
            width = int(own.get("number-columns-repeated", 1))
            if "covered" not in cell.tag and (text := _open_text(cell, own)):
                check_width(place + width, name)
                row += [""] * (place - len(row)) + [text] * width
                if "number-rows-spanned" in own:
                    spans.append(Span(depth, depth + int(own["number-rows-spanned"]), place))
            place += width
        if row:  # blank ones are repeated to the sheet's very end
            check_size(8 * (depth + times) * len(row), name)
            rows += [[]] * (depth - len(rows)) + [row] * times
        depth += times
    return unmerged(map(list, rows), spans)


def _open_text(cell: ElementTree.Element, own: dict[str, str]) -> str:
    for space in cell.iterfind(".//{*}s"):
        space.text = " "
    shown = " ".join("".join(line.itertext()) for line in cell.iterfind("{*}p"))
    kind = own.get("value-type")
    if kind in ("float", "currency", "percentage") and not re.match("#[A-Z]|Err:", shown):
        padded = "0" * len(shown) if re.fullmatch(r"0\d+", shown) else ""
        return text_of(float(own["value"]), "%" if kind == "percentage" else padded)
    if kind == "time":
        return str(_open_duration(own["time-value"]).to_pytimedelta())
    if kind == "date":
        return own["date-value"].replace("T", " ").removesuffix(" 00:00:00")
    return own.get("boolean-value", "").upper() or shown or ("" if kind else own.get("formula", ""))


def _open_duration(written: str) -> pd.Timedelta:
    """pandas refuses a duration in ISO's form that has 100 hours or more."""
    if not (hours := re.search(r"(\d+)H", written)):
        return pd.Timedelta(written)
    rest = pd.Timedelta(written.replace(hours[0], "0H").removeprefix("-"))
    return (pd.Timedelta(hours=int(hours[1])) + rest) * (-1 if written.startswith("-") else 1)


def _legacy(content: bytes) -> Sheets:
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
