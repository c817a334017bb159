"""Changing a table's values and rows as `read` asks: missing codes, recodes and selection."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError, quoted, suggestion
from nonresp.files.reading import EVERY_COLUMN, Expected, Reading
from nonresp.sampling.columns import NUMBER, Columns, code_key, label_of, match_key
from nonresp.sampling.groups import Mask


def _holding(column: "pd.Series[Any]", codes: Sequence[str]) -> Mask:
    """Whether each cell is one of the codes, however a number is spelt."""
    numbers = [float(code) for code in map(match_key, codes) if NUMBER.fullmatch(code)]
    parsed = Columns(column.to_frame("cells")).parsed("cells")
    held = np.isin(parsed, numbers)
    # Yes and No parse as 1 and 0, but are not those codes.
    doubtful = ~np.isfinite(parsed) | (parsed == 0) | (parsed == 1)
    places, distinct = pd.factorize(column[doubtful], use_na_sentinel=False)
    wanted = set(map(code_key, codes))
    matches = [code_key(label_of(value)) in wanted for value in distinct]
    held[doubtful] = np.array(matches, dtype=bool)[places]
    return held


def blanked(column: "pd.Series[Any]", codes: Sequence[str] | None) -> "pd.Series[Any]":
    return column.mask(_holding(column, codes)) if codes else column


def _recoded(column: "pd.Series[Any]", changes: Mapping[str, str | None]) -> "pd.Series[Any]":
    cells = column.to_numpy(object, copy=True)
    for old, new in changes.items():
        cells[_holding(column, [old])] = new or ""
    return pd.Series(cells, column.index).fillna("").astype(str)


def with_declared_values(frame: pd.DataFrame, reading: Reading, expected: Expected) -> pd.DataFrame:
    recodes = {match_key(name): changes for name, changes in reading.recode.items()}
    for place, name in enumerate(frame.columns):
        column = own = frame.iloc[:, place]
        if changes := recodes.get(match_key(name)):
            column = _recoded(column, changes)
        spared = match_key(name) in expected.structure | set(map(match_key, reading.where))
        column = blanked(column, reading.declared_missing(name, spared))
        if column is not own:
            frame.isetitem(place, column.array)
    return frame


def check_names(frame: pd.DataFrame, reading: Reading) -> None:
    """A misspelt column would leave its codes in the data."""
    for name in {*reading.missing, *reading.recode, *reading.codes} - {EVERY_COLUMN}:
        Columns(frame).name(name)


def selected(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    for name, codes in reading.where.items():
        column = Columns(frame).series(name)
        for code in codes:
            if not _holding(column, [code]).any():
                hint = suggestion(code, sorted(map(label_of, column.unique()[:200])))
                raise InputError(f"No row has {quoted([code])} in column '{name}'. {hint}")
        frame = frame[_holding(column, codes)]
    if not reading.tally:
        return frame
    groups = Columns(frame).groups(reading.tally)
    return pd.DataFrame(groups.levels, columns=list(groups.labels)).assign(total=groups.sum())
