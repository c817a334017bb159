"""Changing a table's values as `read` asks: missing codes, recodes and ticked boxes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from nonresp.errors import ReadingWarning
from nonresp.files.origins import blanking, note, replacement
from nonresp.files.reading import EVERY_COLUMN, Reading, TableFile, by_column
from nonresp.files.units import signed_codes, with_units
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import BLANK
from nonresp.sampling.labels import NUMBER, find, label_of, match_key, split_boxes

_LIST_SEPARATOR = "¦"
"""The mark between boxes that came as a list, whose labels may hold any of the usual marks."""
_TYPES_THAT_MAY_NEST = ("mixed", "mixed-integer", "unknown-array")


def blanked(column: Columns, codes: Sequence[str] | None, file: TableFile) -> "pd.Series[Any]":
    """Return the only column of `column`, with the missing `codes` made blank.

    If `codes` is None, the codes declared for every column apply, except to the columns of the
    design, the status, the id and `where`.
    """
    (name,) = column.frame.columns
    key, cells = match_key(name), column.series(name)
    if codes is None and not (
        file.expected.is_structure(name) or key in map(match_key, file.where)
    ):
        codes = file.missing.get(EVERY_COLUMN)
    if not codes:
        return cells
    spellings = [*codes, *signed_codes(cells, list(codes), file)]
    return cells.mask(column.equal_to(name, spellings, key in file.expected.amounts))


def _recoded(
    columns: Columns, name: str, changes: Mapping[str, str | None], is_amount: bool
) -> Columns:
    """Return the columns with one column's values replaced. Ticked boxes are replaced singly."""
    old, new = list(changes), [value or "" for value in changes.values()]
    cells, aliases = columns.series(name), columns.aliases(name)
    # A new number is one of the file's codes only if it merges values into a code that stays.
    # Otherwise the column is being renumbered, and its value labels no longer apply.
    staying = {code for code, _ in aliases.values()} - set(map(match_key, old))
    named_by_label = {match_key(label) for _, label in aliases.values()} & set(map(match_key, old))
    new_numbers = {match_key(value) for value in new if NUMBER.fullmatch(value)}
    if not new_numbers or (new_numbers <= staying and not named_by_label):
        new = columns.as_shown(name, new)
    else:
        columns.frame.attrs.get("codebook", {}).pop(name, None)
    separator = columns.separator(name)
    cell_codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    split_cells = [
        split_boxes(label_of(cell), separator) if separator else [cell] for cell in distinct
    ]
    labels = list(dict.fromkeys(label_of(part) for parts in split_cells for part in parts))
    matches = zip(new, find(old, labels, aliases, any_spelling=is_amount), strict=True)
    replacements = {
        labels[position]: value for value, positions in matches for position in positions
    }
    recoded_cells = [
        [replacements.get(label_of(part), _as_text(part)) for part in parts]
        for parts in split_cells
    ]
    joined = np.array([(separator or "").join(parts) for parts in recoded_cells], dtype=object)
    return columns.replaced(name, pd.Series(joined[cell_codes]).astype(str).array)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return label_of(cell)
    return "" if label_of(cell) == BLANK else str(cell)


def with_declared_values(frame: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Apply the options `multiple`, `recode`, `missing` and `unit` to the frame, in that order."""
    frame = with_boxes(frame, by_column(file.multiple, Columns(frame)))
    columns = Columns(frame)
    recodes, missing = by_column(file.recode, columns), by_column(file.missing, columns)
    for position, name in enumerate(frame.columns):
        if not (name in recodes or name in missing or EVERY_COLUMN in file.missing):
            continue
        column = Columns(frame.iloc[:, [position]])
        aliases = column.aliases(name)
        if name in recodes:
            before = column.series(name)
            signed = signed_codes(column.series(name), list(recodes[name]), file)
            changes = {cell: recodes[name][code] for cell, code in signed.items()} | recodes[name]
            column = _recoded(column, name, changes, match_key(name) in file.expected.amounts)
            note(frame, name, replacement(before, column.series(name), "read.recode", aliases))
        # A labelled column lost its missing codes already, before its labels were applied.
        if name in recodes or not column.aliases(name):
            cells = blanked(column, missing.get(name), file)
            note(frame, name, blanking(column.series(name), cells, "read.missing", aliases))
            frame.isetitem(position, cells.array)
    return with_units(frame, file)


def with_boxes(frame: pd.DataFrame, separators: Mapping[str, str]) -> pd.DataFrame:
    """Return the frame, marked so that the columns in `separators` are read as ticked boxes."""
    if not separators:
        return frame
    columns = Columns(frame := without_lists(frame))
    marks = {columns.name(name): mark for name, mark in separators.items()}
    marks = {
        name: mark for name, mark in marks.items() if columns.separator(name) != _LIST_SEPARATOR
    }
    for name, mark in marks.items():
        text = " ".join(map(str, frame[name].unique()))
        if mark not in text and (other := re.search("[,;|]", text)):
            ReadingWarning.warn(
                f"No cell of '{name}' holds {mark!r}, but some hold {other[0]!r}. Check the mark"
                " under multiple."
            )
    frame.attrs["multiple"] = frame.attrs.get("multiple", {}) | marks
    return frame


def without_lists(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with each column of lists turned into ticked boxes.

    Columns of records or of nested lists are dropped, and named in `attrs["nested"]`.
    """
    frame = frame.copy(deep=False)
    for position, (name, cells) in enumerate(frame.items()):
        if cells.dtype.kind != "O" or pd.api.types.infer_dtype(cells) not in _TYPES_THAT_MAY_NEST:
            continue
        lists = list(filter(is_list_like, cells))
        if any(isinstance(cell, Mapping) or any(map(is_list_like, cell)) for cell in lists):
            frame.attrs.setdefault("nested", {})[name] = True
        elif lists:
            frame.isetitem(position, np.array(list(map(_joined_if_list, cells)), dtype=object))
            frame.attrs.setdefault("multiple", {})[str(name)] = _LIST_SEPARATOR
    nested = list(frame.attrs.get("nested", ()))
    return frame.drop(columns=nested, errors="ignore") if nested else frame


def _joined_if_list(cell: Any) -> Any:
    if not is_list_like(cell):
        return cell
    # An empty list answers that no box was ticked, so it must not become a blank.
    return _LIST_SEPARATOR.join(map(label_of, cell)) or _LIST_SEPARATOR


def check_names(frame: pd.DataFrame, reading: Reading) -> None:
    """Raise an error if `reading` names a column that the frame lacks.

    Otherwise a misspelt name would leave its column's missing codes in the data.
    """
    named = {*reading.missing, *reading.recode, *reading.codes, *reading.multiple, *reading.unit}
    for name in named - {EVERY_COLUMN}:
        Columns(frame).name(name)
