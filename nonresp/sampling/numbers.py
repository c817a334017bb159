"""Cells read as numbers, including Yes and No, money, percentages and durations."""

import re
import unicodedata
from datetime import timedelta
from string import ascii_lowercase
from typing import Any, Literal

import numpy as np
import pandas as pd

from nonresp.errors import quoted
from nonresp.sampling.groups import Floats
from nonresp.sampling.labels import NO_NUMBER, NUMBER

TRUTH = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
LETTERED = [f".{letter}" for letter in ascii_lowercase]
"""How Stata and SAS write their further kinds of missing value."""
MISSING = NO_NUMBER | set(LETTERED)
SPACED = "\u00a0\u202f '’"
"""The spaces and apostrophes that may separate thousands."""
STYLES = {
    ".": rf"[-+−]?([1-9]\d{{0,2}}([,{SPACED}]\d{{3}})+|\d*)(\.\d+)?([eE][-+]?\d+)?",
    ",": rf"[-+−]?([1-9]\d{{0,2}}([.{SPACED}]\d{{3}})+|\d*)(,\d+)?([eE][-+]?\d+)?",
}
"""The pattern of a written number, for each decimal mark."""
CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
Unit = Literal["percent", "fraction", "hours", "minutes", "seconds"]
SECONDS = {"hours": 3600, "minutes": 60, "seconds": 1}
SIGN = re.compile(r"%|[A-Z]{0,2}\$|[€£¥₹]|USD|CAD|AUD|NZD|EUR|GBP|CHF|kr\b\.?")
_ASCII_NUMBER = NUMBER.pattern.replace(r"\d", "[0-9]")
_FLOATS: Any = "float64[pyarrow]"


def parse_all(series: "pd.Series[Any]") -> Floats:
    """Return a column as floats: NaN for a blank, and infinity for a cell that is no number."""
    plain, numbers = np.zeros(len(series), dtype=bool), np.empty(len(series))
    in_arrow = isinstance(series.dtype, pd.StringDtype) and series.dtype.storage == "pyarrow"
    # Words have few distinct values, and are parsed faster one by one.
    if in_arrow and series.iloc[:: len(series) // 200 + 1].str.fullmatch(_ASCII_NUMBER).any():
        try:  # Matching every cell is slow, so first assume that all but blanks are numbers.
            plain = ~series.isin(["", ".", "NA"]).to_numpy()
            numbers[plain] = series[plain].astype(_FLOATS).to_numpy(float, na_value=np.nan)
            plain &= np.isfinite(numbers)
        except ValueError:
            plain = series.str.fullmatch(_ASCII_NUMBER, na=False).to_numpy(bool)
            numbers[plain] = series[plain].astype(_FLOATS).to_numpy(float)
    codes, distinct = pd.factorize(series[~plain])
    others = np.array([*map(_parse, distinct), np.nan])
    if any(map(sign_of, distinct[np.isinf(others[:-1])][:100])):
        return parse_signed(series)
    numbers[~plain] = others[codes]
    return numbers


def _parse(value: Any) -> float:
    """Return a cell as a number: NaN for a blank, and infinity for anything else that is none."""
    if isinstance(value, timedelta):
        return value / timedelta(hours=1)
    word = unicodedata.normalize("NFKC", str(value)).strip().casefold().replace("−", "-")
    if NUMBER.fullmatch(word):
        return float(word)
    return np.nan if word in MISSING else TRUTH.get(word, np.inf)


def sign_of(cell: Any) -> str:
    """Return the currency or percent sign of a cell that is a number with one, or else ""."""
    symbol = SIGN.search(str(cell))
    return symbol[0] if symbol and _possible_decimal_marks(_without_symbol(cell)) else ""


def _without_symbol(cell: Any) -> str:
    """Return a cell's text without its currency or percent sign, and with a plain minus."""
    bare = SIGN.sub("", str(cell), 1).strip().replace("−", "-")
    return re.sub(r"^-\s*(.*)|^\(\s*(.*?)\s*\)$", r"-\1\2", bare)  # accountants bracket a loss


def _possible_decimal_marks(digits: str) -> set[str]:
    """Return the decimal marks under which the text is a number: both of them for 1,400."""
    fitting = {mark for mark, style in STYLES.items() if re.fullmatch(style, digits)}
    return fitting if re.match(r"[-+]?[.,]?\d", digits) else set()


def parse_signed(
    series: "pd.Series[Any]", decimal: str | None = None, unit: Unit | None = None
) -> Floats:
    """Return a column of money or percentages as floats, with NaN for a blank.

    A cell that could be read in two ways counts as no number, and comes back as infinity.
    """
    codes, distinct = pd.factorize(series)
    values, signs = np.array([*map(_parse, distinct), np.nan]), list(map(sign_of, distinct))
    digits = {position: _without_symbol(cell) for position, cell in enumerate(distinct)}
    digits = {position: text for position, text in digits.items() if _possible_decimal_marks(text)}
    marks = set(decimal or STYLES).intersection(*map(_possible_decimal_marks, digits.values()))
    symbols, written = set(signs) - {""}, "".join(digits.values())
    # With three digits after every mark, only $1,400 and 1.125% leave no doubt.
    if len(marks) == 2 and not re.search("[,]" if symbols == {"%"} else "[.]", written):
        marks = {"."} if "," not in written or symbols <= {"$", "US$", "£"} else marks
    plain = np.isfinite(values) & (values != 0)
    if len(marks) != 1 or len(symbols) != 1 or (symbols == {"%"} and plain.any() and not unit):
        return values[codes]
    (mark,), scale = marks, 100 if unit == "fraction" and symbols == {"%"} else 1
    for position, text in digits.items():
        number = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        values[position] = number / (scale if signs[position] else 1)
        if plain[position] and mark == "," and "." in text:  # perhaps a workbook's true number
            values[position] = np.inf
    return values[codes]


def duration(cell: Any, unit: Unit) -> float:
    """Return a cell such as 1:30 as a number of `unit`. A plain number is in that unit already."""
    if not (clock := CLOCK.fullmatch(str(cell))):
        return _parse(cell)
    seconds = np.dot([float(part or 0) for part in clock.groups()], [86400, 3600, 60, 1])
    stopwatch = unit == "seconds" and clock[4] is None
    return seconds / (60 if stopwatch else SECONDS[unit])


def remedy_for(name: str, cells: list[str]) -> str:
    """Return advice on reading `cells` that look like numbers but could not be read, or else ""."""
    signs, bare = set(map(sign_of, cells)), list(map(_without_symbol, cells))
    if all(map(CLOCK.fullmatch, cells)):
        return (
            f"For durations, set read: {{unit: {{{name}: hours}}}}, which makes 1:30 into 1.5; or"
            " minutes or seconds, which make it 90. Plain numbers are taken to be in that unit."
            " Times of day may be listed under categorical."
        )
    if len(signs - {""}) > 1:
        return f"It mixes {quoted(sorted(signs - {''}))}. Convert them to one."
    decided = (
        "," not in "".join(bare) or len(set.intersection(*map(_possible_decimal_marks, bare))) == 1
    )
    if signs == {"%"} and decided:
        return (
            f"Say what its plain numbers are, with read: {{unit: {{{name}: percent}}}} or fraction."
            " If they are codes, list them under missing."
        )
    marked = all(
        re.fullmatch(r"[-+]?[\d.,]{1,30}", text) and re.search(r"\d", text) for text in bare
    )
    return "Say which mark is the decimal one, as in read: {decimal: '.'}." if marked else ""
