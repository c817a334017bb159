"""Writing CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from nonresp.sampling.labels import NUMBER

_FORMULA_STARTS = ("=", "+", "-", "@")


def guarded(cell: Any) -> Any:
    """Return the cell, with a leading apostrophe if it is text that could run as a formula."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(_FORMULA_STARTS):
        return cell
    return cell if NUMBER.fullmatch(cell.strip()) else f"'{cell}"


def unguarded(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Return the texts without the apostrophes that `guarded` adds."""
    if not texts.str.startswith("'").any():
        return texts
    starts = re.escape("".join(_FORMULA_STARTS))
    return texts.str.replace(rf"^'\s*([{starts}])", r"\1", regex=True)


def as_csv(table: pd.DataFrame) -> bytes:
    """Return the table as CSV in UTF-8, with no cell or name that could run as a formula."""
    table = table.rename(columns=guarded)
    for position in range(table.shape[1]):
        column = table.iloc[:, position]
        if not pd.api.types.is_numeric_dtype(column):
            table.isetitem(position, column.astype(object).map(guarded).array)
    return table.to_csv(index=False, lineterminator="\n").encode()


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        (folder / name).write_bytes(as_csv(table))
