"""Compare the CSV files in a stored folder with the tables that today's code gives."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import plural, quoted
from nonresp.files.spreadsheet import as_csv
from nonresp.files.text import read_text
from nonresp.sampling.groups import Mask

TOLERANCE = 1e-8
"""The relative difference that is allowed. Another machine's arithmetic differs by far less."""

_ESTIMATE_COLUMNS = "outcome statistic domain level weighting estimate se lower upper df n fmi"
_FORMAT_1_COLUMNS = {
    "estimates.csv": _ESTIMATE_COLUMNS.split(),
    "recipes.csv": _ESTIMATE_COLUMNS.split(),
    "weights.csv": ["row", "base_weight", "weight"],
}
"""The columns that every version wrote. Format 1 has no checksums to show that one was cut."""

_PRECISION_COLUMNS = ("se", "lower", "upper", "df", "fmi")
_FILES_OF_UNITS = ("weights.csv", "completed.csv")
"""In these files a column called `se` or `lower` is the user's data, and no measure of ours."""
_FILES_OF_PRECISION = ("replicate_weights.csv", "replicate_scales.csv")
"""These files serve only to give standard errors."""
_FILES_OF_TRENDS = ("changes.csv", "slopes.csv")


class Difference(NamedTuple):
    """One way in which a stored table differs from today's."""

    sentence: str
    revisable: bool = False
    """Whether it lies in the precision or the set of columns, which a new version may revise."""


def table_differences(name: str, today: pd.DataFrame, folder: Path) -> Iterator[Difference]:
    """Yield the differences between the stored file of this name and today's table."""
    try:
        stored, fresh = _as_cells(read_text(folder / name)), _as_cells(as_csv(today).decode())
    except ValueError:
        yield Difference(f"'{name}' is missing or damaged.")
        return
    added = [column for column in fresh.columns if column not in stored]
    dropped = [column for column in stored.columns if column not in fresh]
    if cut := [column for column in added if column in _FORMAT_1_COLUMNS.get(name, ())]:
        yield Difference(f"'{name}' has lost {quoted(cut)}.")
        return
    if name in _FILES_OF_TRENDS:
        stored, fresh, gained = _without_gained_rows(stored, fresh)
        if gained:
            revision = f"'{name}' would now also count the runs in which nobody gave some level."
            yield Difference(revision, revisable=True)
    only_precision = name in _FILES_OF_PRECISION
    if len(stored) != len(fresh):
        yield Difference(f"'{name}' would now have other rows.", only_precision)
        return
    if added:
        yield Difference(f"'{name}' would now also have {quoted(added)}.", revisable=True)
    if dropped:
        yield Difference(f"'{name}' would no longer have {quoted(dropped)}.", revisable=True)
    shared = [column for column in stored.columns if column in fresh]
    revisable = [column for column in shared if _measures_precision(name, column)]
    fixed = [column for column in shared if column not in revisable]
    for columns, is_revisable in ((fixed, False), (revisable, True)):
        if sentence := _first_differing_cell(stored[columns], fresh[columns]):
            yield Difference(f"'{name}' {sentence}", is_revisable)


def _without_gained_rows(
    stored: pd.DataFrame, fresh: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """Leave out the changes and slopes that count an absent level as 0, if `stored` does not.

    Return both tables, and whether any row was left out. Such a row of `fresh` is of a level, and
    is new or rests on more runs.
    """
    labels = ["outcome", "statistic", "domain", "level"]
    labels += ["runs"] if "runs" in fresh else ["from", "to"]
    if not set(labels) <= set(stored.columns):
        return stored, fresh, False

    def keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(table[names].map(lambda cell: cell.removeprefix("'")))

    gained = ~keys(fresh, labels).isin(keys(stored, labels)) & fresh.outcome.str.contains("=")
    if not gained.any():
        return stored, fresh, False
    identity = [name for name in labels if name != "runs"]
    replaced = keys(stored, identity).isin(keys(fresh[gained], identity))
    # A level's place among the rows depends on the runs that have it.
    stored, fresh = (
        table.iloc[keys(table, labels).argsort()].reset_index(drop=True)
        for table in (stored[~replaced], fresh[~gained])
    )
    return stored, fresh, True


def _measures_precision(file: str, column: str) -> bool:
    if file in _FILES_OF_PRECISION:
        return column in ("scale", "df") or column.startswith("replicate")
    return file not in _FILES_OF_UNITS and column in _PRECISION_COLUMNS


def _as_cells(text: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(text), dtype=str, na_filter=False)


def _first_differing_cell(stored: pd.DataFrame, fresh: pd.DataFrame) -> str | None:
    """Return the end of a sentence that shows the first difference, or None if there is none."""
    differs = pd.DataFrame({name: _differing(stored[name], fresh[name]) for name in stored.columns})
    rows = differs.any(axis=1)
    if not rows.any():
        return None
    row = int(rows.argmax())
    column = str(differs.iloc[row].idxmax())
    return (
        f"differs in {plural(rows.sum(), 'row')}: in row {row + 1}, {column} was"
        f" {stored[column][row] or 'empty'} and is now {fresh[column][row] or 'empty'}."
    )


def _differing(stored: "pd.Series[str]", fresh: "pd.Series[str]") -> Mask:
    """Return which cells of a column differ, both as text and as numbers."""
    stored_numbers = pd.to_numeric(stored, errors="coerce").to_numpy(float)
    fresh_numbers = pd.to_numeric(fresh, errors="coerce").to_numpy(float)
    magnitudes = np.abs(stored_numbers[np.isfinite(stored_numbers)])
    noise = 1e-12 * float(np.median(magnitudes)) if len(magnitudes) else 0.0
    same_number = np.isclose(stored_numbers, fresh_numbers, rtol=TOLERANCE, atol=noise)
    # Format 1 put no apostrophe before a label that looks like a formula.
    same_text = (stored.str.removeprefix("'") == fresh.str.removeprefix("'")).to_numpy()
    return ~(same_text | same_number)
