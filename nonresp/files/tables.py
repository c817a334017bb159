"""Reading delimited text. Every cell stays text, so that labels such as NA and 007 survive."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from nonresp.columns import NO_NUMBER
from nonresp.errors import InputError, listing, plural, quoted, warn
from nonresp.files.text import read_text
from nonresp.options import Options

PREVIEW_LINES = 60
DELIMITERS = ",;\t|"

_SPACED = "\u00a0\u202f '’"
_STYLES = {
    ".": re.compile(rf"[-+−]?([1-9]\d{{0,2}}([,{_SPACED}]\d{{3}})+|\d*)(\.\d+)?([eE][-+]?\d+)?"),
    ",": re.compile(rf"[-+−]?([1-9]\d{{0,2}}([.{_SPACED}]\d{{3}})+|\d*)(,\d+)?([eE][-+]?\d+)?"),
}


class Reading(Options):
    """What a file cannot say for itself. Each is worked out from the file unless given."""

    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None


def read_table(path: Path, reading: Reading | None = None) -> pd.DataFrame:
    reading = reading or Reading()
    text = read_text(path, reading.encoding)
    delimiter = reading.delimiter
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    try:
        delimiter = delimiter or max(DELIMITERS, key=lambda candidate: _regularity(text, candidate))
        cells = _cells(text, delimiter, path.name)
    except (csv.Error, pd.errors.ParserError) as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise InputError(
            f"'{path.name}' is not a regular table: {reason}. Check that quotes are closed, and "
            f"that any cell holding {delimiter or ','!r} is in quotes."
        ) from None
    return _with_plain_numbers(cells, delimiter, reading.decimal, path.name)


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows share one width above 1, and that width."""
    widths = Counter(len(row) for row in islice(_rows(text[:1_000_000], delimiter), PREVIEW_LINES))
    return max(((rows, width) for width, rows in widths.items() if width > 1), default=(0, 1))


def _cells(text: str, delimiter: str, name: str) -> pd.DataFrame:
    """The table below any title rows, without blank rows or columns."""
    reader = _rows(text[:1_000_000], delimiter)
    preview = [(row, reader.line_num) for row in islice(reader, PREVIEW_LINES)]
    filled = [sum(bool(cell.strip()) for cell in row) for row, _ in preview]
    if not any(filled):
        raise InputError(f"'{name}' is empty. It needs a header row, and a row for each unit.")
    top = next(
        place
        for place, count in enumerate(filled)
        if count > max(filled) / 2 and count >= min(2, max(filled))
    )
    if titles := sum(map(bool, filled[:top])):
        warn(
            f"In '{name}', {plural(titles, 'row')} above the header {quoted(preview[top][0], 3)}"
            " were skipped."
        )
    header = [" ".join(cell.split()) for cell in preview[top][0]]
    width = max(len(row) for row, _ in preview[top:])
    # Blank lines take the place of what came before, so that errors give the file's line numbers.
    line = preview[top][1]
    body = "\n" * line + "".join(text.split("\n", line)[line:])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        frame = pd.read_csv(
            io.StringIO(body),
            sep=delimiter,
            names=range(width),
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
            index_col=False,
        )
    if body.count(delimiter) != len(frame) * (len(header) - 1) or '"' in body:
        _check_rows(body, delimiter, len(header), name)
    blank = frame == ""
    for place in range(len(header), width):
        if not blank[place].all():
            raise InputError(
                f"'{name}' has {len(header)} columns in its header, but more in the row that starts"
                f" {quoted(frame[~blank[place]].iloc[0, :3])}. Put quotes around any cell holding"
                f" {delimiter!r}."
            )
    kept = [place for place, title in enumerate(header) if title or not blank[place].all()]
    frame = frame.loc[~blank.all(axis=1), kept].reset_index(drop=True)
    return frame.set_axis([header[place] or f"column {place + 1}" for place in kept], axis=1)


def _check_rows(body: str, delimiter: str, width: int, name: str) -> None:
    """Point out legal rows that are probably mistakes: too short, or swallowed by a stray quote."""
    reader, short, swallowing = _rows(body, delimiter), [], []
    line = 0
    for row in reader:
        if len(row) < width and any(map(str.strip, row)):
            short.append(line + 1)
        if reader.line_num > line + 1 and any(
            "\n" in cell and cell.count(delimiter) >= width - 1 for cell in row
        ):
            swallowing.append(line + 1)
        line = reader.line_num
    if short:
        warn(
            f"In '{name}', line {listing(map(str, short))} has fewer cells than the header. The"
            " last columns were left blank there: check that none was skipped instead."
        )
    if swallowing:
        warn(
            f"In '{name}', a quoted cell at line {listing(map(str, swallowing))} holds what look"
            " like further rows, which were not read. Check for a stray quote."
        )


def _with_plain_numbers(
    frame: pd.DataFrame, delimiter: str, decimal: str | None, name: str
) -> pd.DataFrame:
    """Rewrite columns of numbers with a decimal point and no thousands separators."""
    fits: dict[int, set[str]] = {}
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        if column.str.contains(
            f"[,{_SPACED}]" if delimiter == "," and not decimal else f"[.,{_SPACED}]"
        ).any():
            cells = [
                cell for cell in map(str.strip, column.unique()) if cell.casefold() not in NO_NUMBER
            ]
            fits[place] = {
                mark for mark, style in _STYLES.items() if all(map(style.fullmatch, cells))
            }
            if len(fits[place]) == 2 and not any("." in cell or "," in cell for cell in cells):
                frame.isetitem(place, column.str.replace(f"[{_SPACED}]", "", regex=True).array)
                del fits[place]
    evidence = set().union(*(marks for marks in fits.values() if len(marks) == 1))
    for place, marks in fits.items():
        column = frame.iloc[:, place]
        chosen = marks & {decimal} if decimal else marks & evidence if len(marks) == 2 else marks
        if len(chosen) == 1:
            mark = chosen.pop()
            if (
                len(marks) == 2
                and not decimal
                and column.str.contains("," if mark == "." else ".", regex=False).any()
            ):
                witness = next(
                    frame.columns[other] for other, only in fits.items() if only == {mark}
                )
                warn(
                    f"In '{name}', column '{frame.columns[place]}' was read with thousands"
                    f" separators, because column '{witness}' has {mark!r} as its decimal mark."
                    f" Confirm it with read: {{decimal: {mark!r}}}."
                )
            separators = f"[{',' if mark == '.' else '.'}{_SPACED}]"
            frame.isetitem(
                place, column.str.replace(separators, "", regex=True).str.replace(",", ".").array
            )
        elif len(marks) == 2 and delimiter == ";" and not column.str.contains(",").any():
            warn(
                f"In '{name}', points in column '{frame.columns[place]}' were read as decimal"
                " points. If they separate thousands, set read: {decimal: ','}."
            )
    return frame
