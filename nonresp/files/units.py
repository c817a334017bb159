"""Converting durations to numbers, and money and percentages too where `read` says how."""

import re
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError, quoted
from nonresp.files.reading import TableFile, by_column
from nonresp.sampling import numbers
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import code_key, match_key
from nonresp.sampling.numbers import CLOCK, SECONDS, Unit


def signed_codes(cells: "pd.Series[Any]", codes: list[str], file: TableFile) -> dict[str, str]:
    """Map each cell with a currency or percent sign, such as $9,999, to the code that it spells."""
    if cells.dtype.kind != "O":
        return {}
    signed = cells[cells.astype(str).str.contains(numbers.SIGN.pattern, na=False)].drop_duplicates()
    codes_by_key = {code_key(code): code for code in codes}
    cell_keys = zip(signed, map(match_key, numbers.parse_signed(signed, file.decimal)), strict=True)
    return {
        cell: codes_by_key[key] for cell, key in cell_keys if key in codes_by_key and key != "inf"
    }


def with_units(frame: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Convert the text and duration columns that have a `unit`, or that are used as amounts."""
    units = by_column(file.unit, Columns(frame))
    for position, name in enumerate(frame.columns):
        cells = frame.iloc[:, position]
        if cells.dtype.kind in "Om" and (name in units or match_key(name) in file.expected.amounts):
            frame.isetitem(position, _in_unit(cells, units.get(name), file).array)
    return frame


def _in_unit(cells: "pd.Series[Any]", unit: Unit | None, file: TableFile) -> "pd.Series[Any]":
    """Return a column's durations, money or percentages as the text of plain numbers in `unit`.

    Durations are in hours by default. Money and percentages are converted here only if `unit` or
    the decimal mark is declared. Any other column is returned unchanged.
    """
    name, texts = str(cells.name), cells.astype(str).where(cells.notna(), "")
    clock_texts = list(texts[texts.str.contains(":", regex=False)].unique())
    if unit in (None, *SECONDS) and clock_texts and all(map(CLOCK.fullmatch, clock_texts)):
        codes, distinct = pd.factorize(texts)
        values = np.array([numbers.duration(text, unit or "hours") for text in distinct])[codes]
        colon_counts = {
            text.count(":") for text in texts[np.isfinite(values) & (values != 0)].unique()
        }
        remedy = numbers.remedy_for(name, clock_texts)
        if not unit and len(colon_counts) > 1:
            raise InputError(
                f"Column '{name}' has {quoted(clock_texts, 2)} among other forms. {remedy}"
            )
        if not unit and (
            colon_counts == {1} or all(re.match(r"[012]\d:", text) for text in clock_texts)
        ):
            file.warn(f"column '{name}' was read as hours and minutes. {remedy}")
    elif (unit or file.decimal) and any(map(numbers.sign_of, texts.unique())):
        values = numbers.parse_signed(cells, file.decimal, unit)
    else:
        return cells
    # A cell that is not a number stays as typed, so that a message can quote it.
    return texts.mask(np.isfinite(values), pd.Series(values, cells.index).astype(str))
