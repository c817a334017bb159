"""The times that the values of a series' parameter stand for: years, seasons, months or days."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from nonresp.sampling.groups import Floats
from nonresp.sampling.labels import NUMBER

_YEAR = r"(19\d\d|20\d\d)"
_SEASON = re.compile(r"(\d{4})[-–_/]\d\d(\d\d)?")
_TWO_YEARS = re.compile(rf"{_YEAR}[-–_/]?(\d\d|\d{{4}})")
_DAY = re.compile(rf"{_YEAR}[-_/.]?(\d\d)[-_/.]?(\d\d)")
_PARTS_OF_A_YEAR = {
    "month": (re.compile(rf"{_YEAR}(?:[-–_/m]|(?=\d\d))(0?[1-9]|1[0-2])", re.I), 12),
    "quarter": (re.compile(rf"{_YEAR}[-_ ]?q([1-4])", re.I), 4),
}
"""For each part of a year, the pattern of a value such as 202311, and the parts in a year."""
_UNNAMED_PART = re.compile(rf"{_YEAR}([1-4])")
"""A value such as 20232, whose last digit may count halves, terms or quarters."""


class Times(NamedTuple):
    """The runs' times."""

    values: Floats
    unit: str | None = None
    """What a difference of 1 is, such as "month". It is None where the parameter's name says."""


def times_of(values: Sequence[str]) -> Times | None:
    """Return the runs' values as times, or None unless they are all different times.

    A season, such as 2023-24, counts as its first year. So do months or quarters that are all at
    one time of the year.
    """
    times = _as_seasons(values) or _as_parts_of_years(values) or _as_days(values)
    times = times or _as_numbers(values)
    return times if times and len(set(times.values)) == len(values) else None


def _numbers_in(values: Sequence[str], pattern: re.Pattern[str]) -> list[tuple[int, ...]]:
    """Return the numbers that the pattern finds in each value, or none unless all values match."""
    matches = [match for value in values if (match := pattern.fullmatch(value))]
    return [tuple(map(int, match.groups())) for match in matches if len(matches) == len(values)]


def _as_seasons(values: Sequence[str]) -> Times | None:
    pairs = _numbers_in(values, _TWO_YEARS)
    if pairs and all(end in (start + 1, (start + 1) % 100) for start, end in pairs):
        return Times(np.array(pairs, dtype=float)[:, 0])
    return None


def _as_parts_of_years(values: Sequence[str]) -> Times | None:
    for unit, (pattern, parts_in_a_year) in _PARTS_OF_A_YEAR.items():
        if pairs := _numbers_in(values, pattern):
            years, parts = np.array(pairs, dtype=float).T
            if len(set(parts)) == 1:
                return Times(years, "year")
            return Times(years * parts_in_a_year + parts, unit)
    return None


def _as_days(values: Sequence[str]) -> Times | None:
    try:
        days = [date(*parts).toordinal() for parts in _numbers_in(values, _DAY)]
    except ValueError:
        return None
    return Times(np.array(days, dtype=float), "day") if days else None


def _as_numbers(values: Sequence[str]) -> Times | None:
    if len({year for year, _ in _numbers_in(values, _UNNAMED_PART)}) > 1:
        return None
    starts = [season[1] if (season := _SEASON.fullmatch(value)) else value for value in values]
    return Times(np.array(starts, dtype=float)) if all(map(NUMBER.fullmatch, starts)) else None
