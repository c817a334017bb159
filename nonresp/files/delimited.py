"""Reading delimited text. Every cell stays text, so that labels such as NA and 007 survive."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from typing import Any

import pandas as pd

from nonresp.errors import InputError, listing, quoted
from nonresp.files.layout import check_width, find_header, under_header
from nonresp.files.reading import PREVIEW_ROWS, TableFile
from nonresp.files.text import read_text

DELIMITERS = ",;\t|"
PREVIEW_CHARACTERS = 2_000_000
_MARKUP_OPENINGS = {
    "a web page": r"<(!doctype html|html|head|body|meta|style|table|div)[\s>]|MIME-Version:",
    "an XML document": r"<\?xml\s|<(ss:)?Workbook\s",
}


def read_delimited(file: TableFile) -> tuple[pd.DataFrame, str]:
    """Return the cells below the header, and the delimiter that separates them."""
    text = read_text(file.path, file.encoding)
    _check_not_markup(text, file.name)
    delimiter = file.delimiter
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter in ("\n", "\r", "\0", '"'):
        raise InputError(
            f"{delimiter!r} cannot separate the cells of '{file.name}'. Name another delimiter."
        )
    try:
        delimiter = delimiter or _guess_delimiter(text[:PREVIEW_CHARACTERS], file)
        if delimiter == " ":
            text = re.sub(r"(?m) +$", "", text)
        return _cells_under_header(text, delimiter, file), delimiter
    except (csv.Error, pd.errors.ParserError) as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise InputError(
            f"'{file.name}' is not a regular table: {reason}. Check that quotes are closed, and "
            f"that any cell holding {delimiter or ','!r} is in quotes."
        ) from None


def _check_not_markup(text: str, file_name: str) -> None:
    """Stop at a web page or XML, which many websites export under the ending .xls."""
    start = re.sub(r"(?s)<!--.*?-->", "", text[:10_000]).lstrip()
    for kind, opening in _MARKUP_OPENINGS.items():
        if re.match(opening, start, re.I):
            raise InputError(
                f"'{file_name}' is {kind}, and neither a workbook nor delimited text. If it holds"
                " the table, open it in Excel or LibreOffice and save it as xlsx or CSV."
                " Otherwise download the data again."
            )


def _csv_reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _guess_delimiter(text: str, file: TableFile) -> str:
    """Return the delimiter under which the most of the first rows have the same width."""

    def regularity(delimiter: str) -> tuple[int, int]:
        """Return how many of the first rows have the commonest width above 1, and that width."""
        lines = re.sub(r"(?m) +$", "", text) if delimiter == " " else text
        widths = Counter(len(row) for row in islice(_csv_reader(lines, delimiter), PREVIEW_ROWS))
        return max(((rows, width) for width, rows in widths.items() if width > 1), default=(0, 1))

    best = max(DELIMITERS, key=regularity)
    # Labels hold spaces too, so a space is the delimiter only if nothing else can be.
    expects_several_columns = (
        len(file.columns) > 1 or len(file.expected.names) > 1 or re.match('".*" "', text)
    )
    if expects_several_columns and not regularity(best)[0] and regularity(" ")[0] > 1:
        return " "
    return best


def _cells_under_header(text: str, delimiter: str, file: TableFile) -> pd.DataFrame:
    """Find the header, and return the cells below it as text, under the header's names."""
    reader = _csv_reader(text[:PREVIEW_CHARACTERS], delimiter)
    preview = [(row, reader.line_num) for row in islice(reader, file.preview_rows)]
    header_row, header = find_header([row for row, _ in preview], file)
    widths = {len(row) for row, _ in preview[header_row + 1 :] if row}
    width = max({len(header), *widths})
    check_width(width, file.name)
    header_line = preview[header_row][1] if header_row >= 0 else 0
    body = "".join(text.split("\n", header_line)[header_line:])
    if widths == {len(header) + 1} and not file.columns:
        rows = [row for row, _ in preview[header_row + 1 :] if row]
        if _has_row_names(rows, body.startswith('"'), delimiter, file):
            header = ["row name", *header]
            body = body.replace('\\"', '""')  # R escapes a quote with a backslash.
    frame = _parse_with_arrow(body, delimiter, width) if width == len(header) else None
    if frame is None:
        body = "\n" * header_line + body  # so that errors give the file's own line numbers
        frame = _parse_with_pandas(body, delimiter, width)
        _warn_of_suspect_rows(body, delimiter, len(header), file)
    for position in range(len(header), width):
        if (filled := frame[position].str.strip() != "").any():
            raise InputError(
                f"'{file.name}' has {len(header)} columns in its header, but more in the row that"
                f" starts {quoted(frame[filled].iloc[0, :3])}. Put quotes around any cell holding"
                f" {delimiter!r}, or name every column with read: {{header: 1, columns: [...]}}."
            )
    return under_header(frame.iloc[:, : len(header)], header, header_row)


def _has_row_names(rows: list[list[str]], in_quotes: bool, delimiter: str, file: TableFile) -> bool:
    """Return whether rows that are one cell longer than the header start with R's row names.

    R's write.table leaves the column of row names without a header. `in_quotes` says whether the
    first cell is quoted.
    """
    if delimiter == " ":
        return True
    first_cells = {row[0] for row in rows}
    if len(first_cells) < len(rows) or not any(row[-1].strip() for row in rows):
        return False
    numbered = all(map(str.isdecimal, first_cells))
    if in_quotes and numbered:
        return True
    # In a file of commas, a decimal comma in every row would also add one cell.
    likely = delimiter != "," and (in_quotes or numbered)
    if likely:
        file.warn(
            "the header is one name short, so the first column was taken for R's row names."
            " To confirm or correct that, name every column with read: {header: 1, columns: [...]}."
        )
    return likely


def _parse_with_arrow(body: str, delimiter: str, width: int) -> pd.DataFrame | None:
    """Parse the cells quickly, or return None unless each line is one whole row."""
    import pyarrow
    import pyarrow.csv

    has_quotes = '"' in body
    if delimiter == " " or (has_quotes and (body.count('"') % 2 or f'{delimiter} "' in body)):
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except ValueError:
        return None
    if has_quotes and table.num_rows != body.strip("\n").count("\n") + 1:
        return None
    frame: pd.DataFrame = table.to_pandas()
    return frame.set_axis(range(width), axis=1)


def _parse_with_pandas(body: str, delimiter: str, width: int) -> pd.DataFrame:
    """Parse the cells slowly, allowing short rows and line breaks within quotes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        return pd.read_csv(
            io.BytesIO(body.encode()),
            sep=delimiter,
            names=range(width),
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
            index_col=False,
        ).fillna("")  # under a delimiter outside ASCII, short rows end in NaN


def _warn_of_suspect_rows(body: str, delimiter: str, width: int, file: TableFile) -> None:
    """Warn of legal rows that are probably mistakes: too short, or swallowed by a stray quote."""
    reader = _csv_reader(body, delimiter)
    short_rows, swallowing_lines = [], []
    lines_read = filled_rows = 0
    for row in reader:
        first_line = lines_read + 1
        is_filled = any(map(str.strip, row))
        filled_rows += is_filled
        if len(row) < width and is_filled:
            short_rows.append((filled_rows, first_line))
        if reader.line_num > first_line and any(
            "\n" in cell and cell.count(delimiter) >= width - 1 for cell in row
        ):
            swallowing_lines.append(first_line)
        lines_read = reader.line_num
    last_data_row = filled_rows - (file.footer or 0)
    if short_lines := [str(line) for number, line in short_rows if number <= last_data_row]:
        file.warn(
            f"line {listing(short_lines)} has fewer cells than the header, so its last columns"
            " were left blank. Check that the missing cell does not belong earlier in the row."
        )
    if swallowing_lines:
        file.warn(
            f"a quoted cell at line {listing(map(str, swallowing_lines))} holds what look"
            " like further rows, which were not read. Check for a stray quote."
        )
