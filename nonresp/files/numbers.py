"""Numbers written as text, with either decimal mark and any thousands separators."""

import pandas as pd

from nonresp.errors import warn
from nonresp.sampling.columns import NO_NUMBER

_SPACED = "\u00a0\u202f '’"
_STYLES = {
    ".": rf"[-+−]?([1-9]\d{{0,2}}([,{_SPACED}]\d{{3}})+|\d*)(\.\d+)?([eE][-+]?\d+)?",
    ",": rf"[-+−]?([1-9]\d{{0,2}}([.{_SPACED}]\d{{3}})+|\d*)(,\d+)?([eE][-+]?\d+)?",
}


def _marks_that_fit(column: "pd.Series[str]") -> set[str]:
    """The decimal marks under which every cell is a number, or missing."""
    marks = set(_STYLES)
    for cells in (column.head(100), column):  # most columns of words fail at once
        cells = cells[~cells.str.lower().isin(NO_NUMBER)]
        marks = {mark for mark in marks if cells.str.fullmatch(_STYLES[mark]).all()}
        if not marks:
            break
    return marks


def _holds_any(column: "pd.Series[str]", signs: str) -> bool:
    """Searching the column's bytes as one block is far faster than searching each cell."""
    import pyarrow

    cells = pyarrow.array(column, pyarrow.large_string(), from_pandas=True)
    blocks = (bytes(chunk.buffers()[2] or b"") for chunk in getattr(cells, "chunks", [cells]))
    possible = any(sign.encode() in block for block in blocks for sign in signs)
    return possible and bool(column.str.contains(f"[{signs}]").any())


def with_plain_numbers(
    frame: pd.DataFrame, delimiter: str, decimal: str | None, name: str
) -> pd.DataFrame:
    """Rewrite columns of numbers with a decimal point and no thousands separators."""
    fits: dict[int, set[str]] = {}
    signs = f",{_SPACED}" if delimiter == "," and not decimal else f".,{_SPACED}"
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        if pd.api.types.is_string_dtype(column) and _holds_any(column, signs):
            fits[place] = _marks_that_fit(column)
            if len(fits[place]) == 2 and not column.str.contains("[.,]").any():
                frame.isetitem(place, column.str.replace(f"[{_SPACED}]", "", regex=True).array)
                del fits[place]
    evidence = set().union(*(marks for marks in fits.values() if len(marks) == 1))
    for place, marks in fits.items():
        column = frame.iloc[:, place]
        chosen = marks & {decimal} if decimal else marks & evidence if len(marks) == 2 else marks
        if len(chosen) == 1:
            mark = chosen.pop()
            if (
                len(marks) == 2
                and not decimal
                and column.str.contains("," if mark == "." else ".", regex=False).any()
            ):
                witness = next(
                    frame.columns[other] for other, only in fits.items() if only == {mark}
                )
                warn(
                    f"In '{name}', column '{frame.columns[place]}' was read with thousands"
                    f" separators, because column '{witness}' has {mark!r} as its decimal mark."
                    f" Confirm it with read: {{decimal: {mark!r}}}."
                )
            separators = f"[{',' if mark == '.' else '.'}{_SPACED}]"
            plain = column.str.replace(separators, "", regex=True).str.replace(",", ".")
            frame.isetitem(place, plain.array)
        elif len(marks) == 2 and delimiter == ";" and not column.str.contains(",").any():
            warn(
                f"In '{name}', points in column '{frame.columns[place]}' were read as decimal"
                " points. If they separate thousands, set read: {decimal: ','}."
            )
    return frame
