"""A workbook's cell as the text that it shows, whichever kind of workbook holds it."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

Sheets = dict[str, Callable[[], Iterator[list[str]]]]
"""By sheet name, a function that yields the sheet's rows, each as a list of its cells' text."""

NO_DATE = "#VALUE!"
"""The text of a cell that is formatted as a date, but whose number is out of a date's range."""

_DECORATION = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
"""The parts of a number format that leave the number alone: quoted and escaped text, padding, and
the bracketed colour, condition or currency."""


class Span(NamedTuple):
    """A merged cell's rows, from `top` to before `end`, and its first column. All count from 0."""

    top: int
    end: int
    column: int


class Number(str):
    """A cell that the workbook holds as a number, so that its decimal mark is in no doubt."""

    __slots__ = ()


class Repeated(Number):
    """A merged cell's number, as copied into one of the rows below the cell's first."""

    __slots__ = ()


def unmerged(rows: Iterable[list[str]], spans: Iterable[Span]) -> Iterator[list[str]]:
    """Yield the rows, with each merged cell's value copied into the rows that the cell spans.

    A row that holds nothing else stays empty. Blank cells at the end of a row are dropped.
    """
    waiting = sorted(spans, reverse=True)
    carried: dict[int, tuple[int, str]] = {}  # by column, the end of the span and its value
    for row_index, row in enumerate(rows):
        while row and not row[-1]:
            row.pop()
        carried = {
            column: (end, value) for column, (end, value) in carried.items() if row_index < end
        }
        if row:
            for column, (_, value) in carried.items():
                row += [""] * (column + 1 - len(row))
                row[column] = Repeated(value) if isinstance(value, Number) else value
        while waiting and waiting[-1].top == row_index:
            span = waiting.pop()
            if span.column < len(row):
                carried[span.column] = span.end, row[span.column]
        yield row


def text_of(value: Any, number_format: str = "") -> str:
    """Return a cell's value as text, keeping the percent sign or leading zeros of its format."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, (int, float)):
        is_percentage, digits = _parse_number_format(number_format)
        if is_percentage:
            return Number(f"{(Decimal(repr(value)) * 100).normalize():f}%")
        return Number(str(int(value)).zfill(digits) if float(value).is_integer() else repr(value))
    if isinstance(value, datetime.datetime):
        text = str(value)
        if text < "1900-03" and not re.search(
            "(?i)[dy]", _DECORATION.sub("", number_format or "d")
        ):
            return str(value - datetime.datetime(1899, 12, 31))  # a duration, from Excel's day 0
        return text.removesuffix(" 00:00:00")
    return str(value)


@lru_cache
def _parse_number_format(number_format: str) -> tuple[bool, int]:
    """Return whether the format is a percentage, and the width to which it pads whole numbers."""
    digits = len(number_format) if re.fullmatch("0+", number_format) else 1
    return "%" in _DECORATION.sub("", number_format), digits
