"""The one way in for every table: data, totals, follow-ups and cold decks."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator

from nonresp.errors import InputError, plural, prefixed
from nonresp.files import layout, typed, workbook
from nonresp.files.archives import unpacked
from nonresp.files.delimited import read_delimited
from nonresp.files.numbers import with_plain_numbers
from nonresp.files.origins import with_origins
from nonresp.files.rds import read_rds
from nonresp.files.reading import Expected, Reading, TableFile
from nonresp.files.selection import selected
from nonresp.files.text import opening, read_bytes
from nonresp.files.values import check_names, with_declared_values, without_lists
from nonresp.files.workbook import is_workbook
from nonresp.progress import announce
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import ByColumn, Codebook, Conditions

_READERS_BY_ENDING = dict.fromkeys(typed.PACKAGES, typed.read_labelled) | {
    ".dbf": typed.read_dbf,
    ".rds": read_rds,
}


def read_table(
    path: Path,
    reading: Reading | None = None,
    expected: Expected | None = None,
    inherited: Reading | None = None,
    check: Callable[[Columns, Conditions], None] | None = None,
) -> pd.DataFrame:
    """Read a table in any format, and apply the options of `reading` to it.

    The index gives each row's position in the table before `where` selected from it. `expected`
    says what the analysis looks for. `inherited` holds options of the main data, which apply as far
    as this table has their columns. If `where` selects rows, `check` is called with the whole table
    and the conditions.
    """
    declared = reading or Reading()
    options = dict(inherited or {}) | {
        name: getattr(declared, name) for name in declared.model_fields_set
    }
    file = TableFile.model_construct(**options, path=path, expected=expected or Expected())
    announce(f"Reading {path.name}")
    with unpacked(path, file.member) as table:
        frame = _read_any_format(file.model_copy(update={"path": table}))
    with prefixed(f"In '{path.name}'"):
        check_names(frame, declared)
        frame = with_declared_values(frame, file)
        file_rows, frame = frame.index, frame.reset_index(drop=True)
        kept = selected(frame, file)
        if check and file.where:
            check(Columns(frame), file.where)
        return kept if file.tally else with_origins(kept, path.name, file_rows[kept.index])


def as_table(source: Any) -> Any:
    """Return a table as a frame, reading it first if `source` is a path."""
    return read_table(Path(source)) if isinstance(source, str | PathLike) else as_frame(source)


def as_frame(table: Any) -> Any:
    """Return a pandas, polars or Arrow table as a pandas frame, and anything else unchanged."""
    if hasattr(table, "__arrow_c_stream__") and hasattr(type(table), "schema"):
        # Polars would stream its text in a newer layout, which pandas cannot take within lists.
        table = typed.from_arrow(table.to_arrow() if hasattr(table, "to_arrow") else table)
    return without_lists(table) if isinstance(table, pd.DataFrame) else table


Table = Annotated[Any, BeforeValidator(as_table)]


def _read_any_format(file: TableFile) -> pd.DataFrame:
    """Read an unpacked file with the reader that its content or its ending calls for."""
    if is_workbook(file.path):
        with opening(file.path, "a workbook"):
            cells, numbers = workbook.read_workbook(file)
        return _tidy_text_cells(cells, file, "", numbers)
    if file.sheet is not None:
        raise InputError(f"'{file.name}' is not a workbook, so it has no sheet to choose.")
    if read_bytes(file.path, 4) == typed.PARQUET or file.path.suffix.lower() in (".parquet", ".pq"):
        with opening(file.path, "Parquet"):
            return _tidy_typed_columns(typed.read_parquet(file.path), file)
    if read := _READERS_BY_ENDING.get(file.path.suffix.lower()):
        with opening(file.path, f"a {file.path.suffix} file"):
            return _tidy_typed_columns(read(file), file)
    cells, delimiter = read_delimited(file)
    return _tidy_text_cells(cells, file, delimiter)


def _tidy_text_cells(
    cells: pd.DataFrame, file: TableFile, delimiter: str, numbers: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Drop the rows of a text file or a sheet that are not data, and make its numbers plain."""
    blank_rows = len(cells) and cells.index[-1] + 1 - len(cells)
    if blank_rows and file.expected.codes and file.expected.allows_blank_rows(cells.columns):
        file.warn(
            f"{plural(blank_rows, 'blank row')} among the data counted as no unit. If they"
            " are nonrespondents, give each an id or a status."
        )
    cells = layout.without_subheader(cells, file)
    cells = layout.without_repeated_header(cells, file)
    # A declared footer goes first, or its words would hide that a column holds numbers. An
    # undeclared one is looked for last, since it is known by its sums.
    if file.footer is not None:
        cells = layout.without_footer(cells, file)
    plain = with_plain_numbers(cells, delimiter, file, numbers)
    return plain if file.footer is not None else layout.without_footer(plain, file)


def _tidy_typed_columns(frame: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Tidy the names, text, dates and blank rows of a table from a format that has column types."""
    names = [" ".join(title.split()) for title in frame.columns]
    names = layout.declared_names(len(names), file) if file.columns else names
    new_names = dict(zip(frame.columns, names, strict=True))
    for key, kind in (("codebook", Codebook), ("labels", dict), ("replacements", ByColumn)):
        if by_column := frame.attrs.get(key):
            frame.attrs[key] = kind({new_names[old]: entry for old, entry in by_column.items()})
    frame = without_lists(frame.set_axis(names, axis=1))
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if pd.api.types.is_datetime64_any_dtype(column):
            column = column.astype(str).where(column.notna())
        if pd.api.types.infer_dtype(column) == "string":
            frame.isetitem(position, column.fillna("").astype(str).str.strip().array)
    frame = frame.iloc[file.skip or 0 :]
    # These formats have no spacing rows, so a blank row may be a unit, and dropping it is reported.
    blank = (frame.isna() | (frame == "")).all(axis=1)
    if blank.any() and not file.expected.allows_blank_rows(names):
        frame = frame[~blank]
        file.warn(
            f"{plural(blank.sum(), 'wholly blank row')} counted as no unit. If they are"
            ' nonrespondents, fill in their design, and list "" as a nonrespondent under status.'
        )
    frame = layout.without_footer(frame, file) if file.footer else frame
    return with_plain_numbers(frame, ",", file)
