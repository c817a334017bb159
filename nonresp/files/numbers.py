"""Numbers written as text, with either decimal mark and any thousands separators."""

from collections.abc import Sequence

import pandas as pd

from nonresp.files.reading import TableFile, by_column
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import match_key
from nonresp.sampling.numbers import MISSING, SPACED, STYLES


def _marks_that_fit(column: "pd.Series[str]") -> set[str]:
    """Return the decimal marks under which every cell is a number or is missing."""
    marks = set(STYLES)
    for cells in (column.head(100), column):  # most columns of words fail at once
        cells = cells[~cells.str.lower().isin(MISSING)]
        marks = {mark for mark in marks if cells.str.fullmatch(STYLES[mark]).all()}
        if not marks:
            break
    return marks


def _holds_any(column: "pd.Series[str]", characters: str) -> bool:
    """Return whether any cell of the column holds any of the characters."""
    import pyarrow

    # Searching the column's bytes as one block is far faster than searching each cell.
    cells = pyarrow.array(column, pyarrow.large_string(), from_pandas=True)
    blocks = (bytes(chunk.buffers()[2] or b"") for chunk in getattr(cells, "chunks", [cells]))
    possible = any(character.encode() in block for block in blocks for character in characters)
    return possible and bool(column.str.contains(f"[{characters}]").any())


def _may_list_boxes(column: "pd.Series[str]", delimiter: str) -> bool:
    """Return whether cells such as 1,3 could be lists of ticked boxes as well as decimals."""
    cells = column[~column.str.lower().isin(MISSING)].drop_duplicates()
    if not cells.str.fullmatch(r"[12]?\d(,[12]?\d)?").all():
        return False
    pairs = [tuple(map(int, cell.split(","))) for cell in cells if "," in cell]
    if cells.str.contains(r"^0,|,0").any() or {second for _, second in pairs} == {5}:
        return False
    # Semicolons suggest decimal commas, so there the boxes must also be in order.
    return all(first < second or (first > second and delimiter != ";") for first, second in pairs)


def _in_plain_form(column: "pd.Series[str]", mark: str) -> "pd.Series[str]":
    """Return numbers whose decimal mark is `mark` with a point, and no thousands separators."""
    separators = rf"(\d)[{',' if mark == '.' else '.'}{SPACED}]"
    return column.str.replace(separators, r"\1", regex=True).str.replace(",", ".")


def with_plain_numbers(
    frame: pd.DataFrame, delimiter: str, file: TableFile, numbers: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Rewrite columns of numbers with a decimal point and no thousands separators.

    `numbers` marks the cells that a workbook holds as numbers already. Those cells are left as
    they are, whatever decimal mark the rest of their column has.
    """
    is_number = None if numbers is None else numbers.loc[frame.index].to_numpy()
    decimal, ticked = file.decimal, by_column(file.multiple, Columns(frame))
    doubtful_characters = f",{SPACED}" if delimiter == "," and not decimal else f".,{SPACED}"
    texts = {
        position: column if is_number is None else column.mask(is_number[:, position], "")
        for position, (title, column) in enumerate(frame.items())
        if title not in ticked and pd.api.types.is_string_dtype(column)
    }
    possible_marks = {
        position: _marks_that_fit(column)
        for position, column in texts.items()
        if _holds_any(column, doubtful_characters)
    }
    possible_boxes = set()
    for position, marks in possible_marks.items():
        title = str(texts[position].name)
        undecided = not decimal and match_key(title) not in file.expected.structure
        if marks == {","} and undecided and _may_list_boxes(texts[position], delimiter):
            possible_boxes.add(position)
            if file.expected.names and file.expected.uses(title):
                file.warn(
                    f"column '{title}' was read with decimal commas, but it may list"
                    f" ticked boxes. If so, set read: {{multiple: {{{title}: ','}}}}; if not,"
                    " read: {decimal: ','}."
                )
    evidence = [column for position, column in texts.items() if position not in possible_boxes]
    witnesses = None
    for position, marks in possible_marks.items():
        column = texts[position]
        if len(marks) == 2 and not column.str.contains("[.,]").any():
            marks = {"."}
        elif decimal:
            marks = marks & {decimal}
        elif len(marks) == 2:
            if witnesses is None:
                witnesses = _columns_showing_marks(evidence, file)
            marks = set(witnesses)
            if not witnesses and (mark := _mark_among_hundreds(column, delimiter)):
                marks = {mark}
            if file.expected.uses(str(column.name)):
                _warn_of_chosen_mark(column, marks, witnesses, delimiter, file)
        if len(marks) == 1:
            plain = _in_plain_form(column, *marks)
            if is_number is not None:
                plain = plain.mask(is_number[:, position], frame.iloc[:, position])
            frame.isetitem(position, plain.array)
    return frame


def _mark_among_hundreds(column: "pd.Series[str]", delimiter: str) -> str | None:
    """Return the decimal mark that whole numbers in the hundreds imply for their column, if any.

    Beside 500, the cell 2,500 is in thousands. So is 2.500 in a file of semicolons: had it been
    padded to three decimals, 500 would have been padded too.
    """
    if not column.str.fullmatch(r"[1-9]\d\d").any() or column.str.contains(r"\d{4}").any():
        return None
    if delimiter == ";":
        return "," if column.str.contains(r"\.\d\d0").any() else None
    return "." if column.str.contains(",").any() else None


def _columns_showing_marks(columns: Sequence["pd.Series[str]"], file: TableFile) -> dict[str, str]:
    """Return, by decimal mark, the name of a column that can be read with that mark only.

    Columns that the analysis does not use count only if none of those in use shows a mark.
    """
    witnesses: dict[str, str] = {}
    for in_use in (True, False):
        for column in columns:
            if file.expected.uses(str(column.name)) == in_use and _holds_any(column, ".,"):
                marks = _marks_that_fit(column)
                if len(marks) == 1:
                    witnesses.setdefault(marks.pop(), str(column.name))
        if witnesses:
            break
    return witnesses


def _warn_of_chosen_mark(
    column: "pd.Series[str]",
    marks: set[str],
    witnesses: dict[str, str],
    delimiter: str,
    file: TableFile,
) -> None:
    """Warn of how a column such as 1,234 was read, unless anyone would expect that reading."""
    has_commas = column.str.contains(",").any()
    if len(marks) != 1:
        if delimiter == ";" and not has_commas:
            file.warn(
                f"points in column '{column.name}' were read as decimal points. If"
                " they separate thousands, set read: {decimal: ','}."
            )
        return
    (mark,) = marks
    as_thousands, witness = has_commas == (mark == "."), witnesses.get(mark, "")
    reason = f"column '{witness}' has {mark!r} as its decimal mark"
    if as_thousands or (not file.expected.uses(witness) and (has_commas or delimiter == ";")):
        file.warn(
            f"column '{column.name}' was read with"
            f" {'thousands separators' if as_thousands else 'decimals'}, because"
            f" {reason if witness else 'others of its numbers are in the hundreds'}. Confirm it"
            f" with read: {{decimal: {mark!r}}}."
        )
