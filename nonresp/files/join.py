"""Adding another table's columns to the sample, from one row for each unit or by summing many."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.errors import BlankWarning, InputError, plural, prefixed, quoted
from nonresp.files.reading import Reading
from nonresp.files.second_file import ids_of, rows_of_units, sample_rows_of
from nonresp.options import Names, Options
from nonresp.sampling.columns import Columns
from nonresp.sampling.edits import Match
from nonresp.sampling.groups import BLANK, Floats, Groups, Integers, Mask
from nonresp.sampling.labels import NO_ANSWER, UNCLEAR, Label, code_key, match_key

MOST_LEVELS = 500
_BLANK_LEVELS = {BLANK, *NO_ANSWER, *UNCLEAR}
_BLANK_KEYS = [BLANK, "na", "."]


class Join(Options):
    """Another table, whose columns are added to the sample's.

    Parameters
    ----------
    file : str
        The table's file, in any format that the data may have.
    id : str or list of str
        The columns, in both tables, that identify a unit.
    found : str, optional
        A name for a new column: 1 for a unit that has a row in the table, and otherwise 0.
    sum : list of str, optional
        The columns to add up, in a table with many rows for a unit.
    by : str or list of str, optional
        Also sum within each level of these columns, to give new columns such as `fish_coho`.
    count : str, optional
        A name for a new column: the number of rows that a unit has in the table.
    absent : number or label, optional
        The value, in each new column, of a respondent with no row.
    rename : mapping, optional
        New names for the table's columns. The other options use the new names.
    outside : {"stop", "drop"}
        What to do about rows whose id is not in the sample.
    read : mapping, optional
        How to read the file, with the same keys as the analysis's `read`.
    """

    file: str
    id: Annotated[Names, Field(min_length=1)]
    found: str | None = None
    sum: Names = ()
    by: Names = ()
    count: str | None = None
    absent: Label = None
    rename: dict[str, str] = {}
    outside: Literal["stop", "drop"] = "stop"
    read: Reading = Field(default_factory=Reading)

    def _check(self) -> None:
        if self.by and not (self.sum or self.count):
            raise InputError("by splits a unit's sums into parts, so it needs sum or count.")

    def onto(
        self, frame: pd.DataFrame, table: pd.DataFrame, title: str
    ) -> tuple[pd.DataFrame, Match]:
        """Return the sample's `frame` with the new columns, and a record of what matched.

        `title` is what messages call the joined `table`.
        """
        is_summed = bool(self.sum or self.count)
        columns = Columns(frame)
        with prefixed(f"In {title}"):
            second = Columns(_renamed(table, self.rename))
        remedy = "Remove the copies. If a unit has many rows, name the columns to add up under sum."
        if_repeated = None if is_summed else remedy
        owners = sample_rows_of(columns, second, self.id, title, if_repeated, every_unit=True)
        if self.outside == "stop" or (owners < 0).all():
            remedy = "Correct them; or leave them out with the join's read.where, or outside: drop."
            _refuse_unknown_ids(second, owners, self.id, title, remedy)
        table_rows = rows_of_units(owners, len(frame))
        has_row = table_rows >= 0
        with prefixed(f"In {title}"):
            sums = self._sums(second, owners, len(frame)) if is_summed else []
        new_columns = [(name, np.where(has_row, values, np.nan)) for name, values in sums]
        if self.found:
            new_columns.append((self.found, has_row * 1))
        joined = frame if is_summed else _merged(columns, second, table_rows, self.id, title)
        for name, values in new_columns:
            columns = Columns(joined)
            if columns.has(name):
                raise InputError(
                    f"Joining {title} would make a second column '{name}'. Choose another name."
                    " If it is a column to sum, give its new name under rename."
                )
            joined = columns.replaced(name, values).frame
        # The column that `found` names comes last, and is not one of the table's own.
        added = list(map(str, joined.columns[frame.shape[1] : -1 if self.found else None]))
        matched = int(np.count_nonzero(owners >= 0))
        return joined, Match(title, len(table), matched, has_row, added, self.absent, is_summed)

    def excerpt(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the renamed columns under `sum` and `by`, or with no sums, a table of no rows."""
        renamed = _renamed(table, self.rename)
        if not (self.sum or self.count):
            return renamed.iloc[:0].copy()
        return renamed[list(dict.fromkeys(map(Columns(renamed).name, (*self.sum, *self.by))))]

    def _sums(self, second: Columns, owners: Integers, unit_count: int) -> list[tuple[str, Floats]]:
        """Return the name of each summed column, with its values, of shape (unit_count,).

        `owners` gives the sample's row for each row of `second`, or -1. A blank among a unit's rows
        leaves the unit's sum blank.
        """
        matched = owners >= 0
        second, units = Columns(second.frame[matched]), Groups(owners[matched], unit_count)
        levels = second.classes(self.by)
        if levels.size > MOST_LEVELS:
            raise InputError(
                f"{quoted(self.by)} has {levels.size:,} levels, and by takes at most {MOST_LEVELS}."
            )
        blank_levels = np.array([bool(_BLANK_LEVELS & set(level)) for level in levels.levels], bool)
        level_is_blank = blank_levels[levels.codes]
        named_levels = np.unique(levels.codes[~level_is_blank]).tolist() if self.by else []
        amounts = [(second.name(name), second.numbers(name)) for name in self.sum]
        amounts += [(self.count, np.ones(len(second)))] if self.count else []
        sums = []
        for name, values in amounts:
            blank = np.isnan(values)
            if blank.any():
                BlankWarning.warn(
                    f"'{name}' is blank in {plural(blank.sum(), 'row')} to be summed, so those"
                    " units have no sum. If a blank means 0, set read: {recode:"
                    f' {{{name}: {{"": 0}}}}}}.'
                )
            if name != self.count and (
                unassigned := np.count_nonzero(level_is_blank & ~blank & (values != 0))
            ):
                BlankWarning.warn(
                    f"{quoted(self.by)} is blank in {plural(unassigned, 'row')}, whose '{name}'"
                    " counts in that sum, but in none of its parts. Name the blank with"
                    " read.recode."
                )
            sums.append((name, units.sum(values)))
            for level in named_levels:
                in_level = np.where((levels.codes == level) | (level_is_blank & blank), values, 0)
                sums.append(("_".join([name, *levels.levels[level]]), units.sum(in_level)))
        return sums


def with_second_file(columns: Columns, table: pd.DataFrame, identifier: str, title: str) -> Columns:
    """Join a table that has one row for a unit, such as a follow-up's, to the sample's columns."""
    second, names = Columns(table), (identifier,)
    owners = sample_rows_of(columns, second, names, title)
    _refuse_unknown_ids(second, owners, names, title, "Correct or remove those rows.")
    return Columns(_merged(columns, second, rows_of_units(owners, len(columns)), names, title))


def _renamed(table: pd.DataFrame, changes: Mapping[str, str]) -> pd.DataFrame:
    names = {Columns(table).name(old): new for old, new in changes.items()}
    renamed = table.rename(columns=lambda column: names.get(str(column), column))
    for key, by_column in table.attrs.items():  # value labels, and the marks between boxes
        if isinstance(by_column, dict):
            renamed.attrs[key] = type(by_column)(
                {names.get(column, column): entry for column, entry in by_column.items()}
            )
    return renamed


def _refuse_unknown_ids(
    second: Columns, owners: Integers, ids: Names, title: str, remedy: str
) -> None:
    """Raise an error if any row of the second table has an id that the sample lacks."""
    if (owners < 0).any():
        unknown_ids = ids_of(second, ids)[owners < 0].unique()
        raise InputError(
            f"In {title}: found {plural(len(unknown_ids), 'id')} that column {quoted(ids)} of the"
            f" data lacks: {quoted(unknown_ids)}. Ids must match as typed, leading zeros and letter"
            f" case included. {remedy}"
        )


def _merged(
    columns: Columns, second: Columns, table_rows: Integers, ids: Names, title: str
) -> pd.DataFrame:
    """Return the sample's columns, with blanks filled from the second table, then its new columns.

    `table_rows` gives the second table's row for each row of the sample, or -1.
    """
    frame, table = columns.frame, second.frame.reset_index(drop=True).reindex(table_rows)
    aligned, sample_keys = Columns(table.set_axis(frame.index)), set(map(match_key, frame.columns))
    shared = np.array([match_key(name) in sample_keys for name in table.columns])
    for name in map(str, table.columns[shared]):
        if name in map(second.name, ids):
            continue
        values, clash = _reconciled(columns, aligned, name)
        if clash.any():
            raise InputError(
                f"Column '{name}' differs between the data and {title} for id"
                f" {quoted(ids_of(columns, ids)[clash])}. Correct the values. If the column means"
                " something different in each table, as a status may, rename it in one."
            )
        columns = columns.replaced(name, values)
    merged = pd.concat([columns.frame, aligned.frame.loc[:, ~shared]], axis=1)
    merged.attrs = dict(frame.attrs)
    for key, by_column in second.frame.attrs.items():
        if isinstance(by_column, dict):
            merged.attrs[key] = type(by_column)(by_column | frame.attrs.get(key, {}))
    return merged


def _reconciled(columns: Columns, aligned: Columns, name: str) -> tuple[Any, Mask]:
    """Return a column that both tables have, and a mask of the rows in which they disagree.

    The sample's blanks are filled from `aligned`, the second table in the sample's order of rows.
    """
    in_sample, in_table = columns.series(name), aligned.series(name)
    if in_sample.where(in_table.notna()).equals(in_table) and not aligned.aliases(name):
        return in_sample.array, np.zeros(len(columns), dtype=bool)  # usually a mere copy
    values, table_values = (
        np.where(cells.isna(), np.array(None), cells.to_numpy(object))
        for cells in (in_sample, in_table)
    )
    if columns.aliases(name):
        table_values = np.array(columns.as_shown(name, list(table_values)), dtype=object)
    elif aligned.aliases(name):
        values = np.array(aligned.as_shown(name, list(values)), dtype=object)
    # Finding a value's key is slow, so do it only for values that are not plainly equal.
    rows = np.flatnonzero((values != table_values) & pd.notna(table_values))
    key_of = cache(code_key)
    sample_keys, table_keys = (
        np.array([BLANK if cell is None else key_of(str(cell)) for cell in cells], dtype=object)
        for cells in (values[rows], table_values[rows])
    )
    blank_in_sample = np.isin(sample_keys, _BLANK_KEYS)
    filled_in_table = ~np.isin(table_keys, _BLANK_KEYS)
    clash = np.zeros(len(values), dtype=bool)
    clash[rows] = (sample_keys != table_keys) & filled_in_table & ~blank_in_sample
    rows_to_fill = rows[blank_in_sample & filled_in_table]
    if not len(rows_to_fill) and not aligned.aliases(name):
        return in_sample.array, clash
    values[rows_to_fill] = table_values[rows_to_fill]
    return pd.Series(values).infer_objects().array, clash
