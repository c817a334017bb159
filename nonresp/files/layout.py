"""Finding the table in a grid of cells: its header, and the rows that are not data."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from nonresp.errors import InputError, plural, quoted
from nonresp.files.reading import PREVIEW_ROWS, Expected, TableFile
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import NUMBER, match_key
from nonresp.sampling.numbers import MISSING, parse_all

MOST_COLUMNS = 20_000
FOOTER_SEARCH_ROWS = 8
"""How many of the last rows are searched for totals and notes."""

SUBHEADER_SEARCH_ROWS = 3
"""How many rows under the column names are searched for a continuation of the header."""

_QUESTION = re.compile(r".*\w.*\?|(Open-Ended )?Response", re.S)
_TOTAL = re.compile(r"((grand|sub|overall)[ -]?)?(totals?|totale?s|sum|summe|gesamt)\b.*|all", re.I)
_NOTE = re.compile(r"(sources?|notes?|footnotes?)\b.+|[*#†(].+|(\S+ ){3,}\S+", re.I)


def check_width(columns: int, name: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"'{name}' has {columns:,} columns, and the most is {MOST_COLUMNS:,}. Keep those that"
            " the analysis needs."
        )


def count_expected_names(row: Sequence[str], expected: Expected) -> int:
    """Return how many of the columns that the analysis needs are named in this row."""
    return len(expected.names & set(map(match_key, row)))


def find_header(rows: Sequence[Sequence[str]], file: TableFile) -> tuple[int, list[str]]:
    """Return the header's index among a file's first `rows` (-1 for none), and the column names."""
    filled_counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled_counts):
        raise InputError(f"'{file.name}' is empty. It needs a header row, and a row for each unit.")
    check_width(max(map(len, rows)), file.name)
    if file.header is None:
        header_row = _guess_header_row(rows, filled_counts, file)
    else:
        header_row = -1 if file.header == "none" else file.header - 1
        if header_row >= len(rows) or (header_row >= 0 and not filled_counts[header_row]):
            raise InputError(
                f"Row {header_row + 1} of '{file.name}' is blank, so it cannot be the header."
            )
    if not file.columns:
        return header_row, [" ".join(cell.split()) for cell in rows[header_row]]
    # The declared names go, in order, to the columns that hold anything.
    table = rows[max(header_row, 0) :]
    width = max(map(len, table))
    used = [
        position
        for position in range(width)
        if any(position < len(row) and row[position] for row in table)
    ]
    names = dict(zip(used, declared_names(len(used), file), strict=True))
    return header_row, [names.get(position, "") for position in range(width)]


def _guess_header_row(
    rows: Sequence[Sequence[str]], filled_counts: list[int], file: TableFile
) -> int:
    """Return the index of the likeliest header, and warn if any titles above it are skipped.

    A header has over half as many filled cells as the fullest row. Among such rows, it is the one
    that names the most columns of the analysis, or the first if none names two.
    """
    wide_rows = [
        index for index, count in enumerate(filled_counts) if count > max(filled_counts) / 2
    ]
    name_counts = {index: count_expected_names(rows[index], file.expected) for index in wide_rows}
    best_row = max(wide_rows, key=name_counts.__getitem__)
    header_row = best_row if name_counts[best_row] > 1 else wide_rows[0]
    if title_rows := sum(map(bool, filled_counts[:header_row])):
        file.warn(
            f"{plural(title_rows, 'row')} above the header"
            f" {quoted(filter(None, rows[header_row]), 3)} {'was' if title_rows == 1 else 'were'}"
            f" skipped. Confirm it with read: {{header: {header_row + 1}}}."
        )
    return header_row


def declared_names(width: int, file: TableFile) -> list[str]:
    """Return the names under `read.columns`, after checking that there are `width` of them."""
    if len(file.columns) != width:
        raise InputError(
            f"'{file.name}' has {plural(width, 'column')}, but columns names {len(file.columns)}."
            " Name every one, in order, row names included."
        )
    return list(file.columns)


def under_header(cells: pd.DataFrame, header: Sequence[str], header_row: int) -> pd.DataFrame:
    """Return the text cells under their column names, without stray spaces or blank rows.

    A blank column that has no name is dropped too. If the header is not the first row,
    `attrs["header"]` gives its row, counted from 1.
    """
    columns, filled_rows = {}, np.zeros(len(cells), dtype=bool)
    for position, title in enumerate(header):
        column = cells.iloc[:, position].str.strip()
        filled = (column != "").to_numpy()
        filled_rows |= filled
        if title or filled.any():
            columns[position] = column
    frame = pd.DataFrame(columns)
    frame.attrs = {"header": header_row + 1} if header_row > 0 else {}
    titles = [header[position] or f"column {position + 1}" for position in columns]
    return (frame if filled_rows.all() else frame[filled_rows]).set_axis(titles, axis=1)


def without_subheader(frame: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Drop the rows under the column names that hold questions, question ids or units."""
    if file.skip is not None:
        return frame.iloc[file.skip :]
    first_rows = frame.head(PREVIEW_ROWS)
    rows = range(min(SUBHEADER_SEARCH_ROWS, len(frame) - 2))
    import_id_rows = [
        row + 1 for row in rows if first_rows.iloc[row].str.startswith('{"ImportId"').any()
    ]
    skipped = max(import_id_rows, default=int(len(rows) > 0 and _is_subheader(first_rows, file)))
    if skipped:
        file.warn(
            f"{plural(skipped, 'row')} under the header, starting"
            f" {quoted(filter(None, first_rows.iloc[0]), 2)}, {'was' if skipped == 1 else 'were'}"
            f" taken as part of it. Confirm it with read: {{skip: {skipped}}}, or keep every row"
            " with skip: 0."
        )
    return frame.iloc[skipped:]


def _is_subheader(first_rows: pd.DataFrame, file: TableFile) -> bool:
    """Return whether the first row under the column names looks like more header, and not data.

    A cell looks like header if it is a word above numbers, restates its column's name, or is a
    question. Two such cells decide it, or one if the row has no other. A number, or a value that
    comes again in its column, shows that the row is data.
    """
    declared = [*file.missing.values(), *file.recode.values()]
    declared_codes = MISSING | {
        match_key(code) for column_codes in declared for code in column_codes
    }
    header_like = filled = 0
    for title, column in first_rows.items():
        cell, below = column.iloc[0], column.iloc[1:]
        if not cell.strip("-–—"):  # a dash for no unit, or a rule under the names
            continue
        if NUMBER.fullmatch(cell) or (below == cell).any():
            return False
        below = below[~below.str.lower().isin(MISSING)]
        among_numbers = len(below) > 1 and below.str.fullmatch(r"[-+\d.,]+").all()
        is_word = re.search(r"[^\W\d]", cell) and match_key(cell) not in declared_codes
        restates_title = _letters(cell) == _letters(str(title))
        header_like += bool(
            (among_numbers and is_word) or restates_title or _QUESTION.fullmatch(cell)
        )
        filled += 1
    repeats_header = list(first_rows.iloc[0]) == list(first_rows.columns)
    return (header_like > 1 or header_like == filled) and not repeats_header


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def without_repeated_header(frame: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Drop the rows that repeat the header, or refuse them unless `repeated_header` is skip."""
    repeats = frame
    for position, title in enumerate(frame.columns):
        if not re.fullmatch(r"column \d+", title):
            cells = repeats.iloc[:, position]
            repeats = repeats[cells.isin([title, title.lower(), title.upper()])]
    if repeats.empty or frame.shape[1] < 2:
        return frame
    if file.repeated_header == "stop":
        raise InputError(
            f"'{file.name}' repeats its header among the data, {plural(len(repeats), 'time')}, as"
            " when tables are pasted together. If they are one sample, set read:"
            " {repeated_header: skip}."
        )
    return frame.drop(repeats.index)


def without_footer(frame: pd.DataFrame, file: TableFile) -> pd.DataFrame:
    """Drop the rows at the foot that `footer` declares, or a totals row that adds up.

    Any other row that looks like a total or a note is an error, since it could be a unit.
    """
    if file.footer is not None:
        return frame.iloc[: max(len(frame) - file.footer, 0)]
    if rows := footer_rows(frame):
        first_cells = [cell for cell in frame.iloc[-rows] if cell][:3]
        if (
            rows == 1
            and _TOTAL.fullmatch(first_cells[0])
            and _adds_up(frame[:-1], frame.iloc[-1], 2)
        ):
            file.warn(
                f"the totals row at the foot, starting {quoted(first_cells)}, was left out."
                " Confirm it with read: {footer: 1}, or keep it as a unit with footer: 0."
            )
            return frame.iloc[:-1]
        raise InputError(
            f"'{file.name}' seems to end with a totals row or a note, starting"
            f" {quoted(first_cells)}. Leave it out with read: {{footer: {rows}}}, or keep it as a"
            " unit with read: {footer: 0}."
        )
    return frame


def footer_rows(frame: pd.DataFrame) -> int:
    """Return how many rows the footer seems to have, counting from its first total or note."""
    for rows in range(min(FOOTER_SEARCH_ROWS, len(frame) - 2), 0, -1):
        if _is_total_or_note(frame.iloc[:-rows], list(frame.iloc[-rows]), rows):
            return rows
    return 0


def _is_total_or_note(above: pd.DataFrame, row: list[str], from_end: int) -> bool:
    """Return whether a row near the foot is a total or a note. `from_end` is 1 for the last row."""
    recent = above.tail(1000)
    filled = [position for position, cell in enumerate(row) if cell]
    unusual_blanks = sum(
        not cell and (recent.iloc[:, position] != "").all() for position, cell in enumerate(row)
    )
    first_cell, its_column = row[filled[0]], recent.iloc[:, filled[0]]
    if (its_column == first_cell).any():
        return False
    if filled == [0] and unusual_blanks > 1 and _NOTE.fullmatch(first_cell):
        return not its_column.str.contains(" ").all()
    labelled = bool(_TOTAL.fullmatch(first_cell))
    if labelled and unusual_blanks:
        return True
    if not (labelled or unusual_blanks > 1 or (unusual_blanks and from_end == 1)):
        return False
    if labelled and first_cell.casefold().rstrip(":") in ("total", "totals", "grand total"):
        return True
    return _adds_up(above, row, fewest_terms=2 if labelled else 3)


def _adds_up(above: pd.DataFrame, row: Iterable[str], fewest_terms: int) -> bool:
    """Return whether any cell is the sum of at least `fewest_terms` nonzero numbers above it."""
    for position, cell in enumerate(row):
        if np.isfinite(number := parse_all(pd.Series([cell]))[0]) and number:
            values = Columns(above.iloc[:, [position]]).parsed(above.columns[position])
            values = values[np.isfinite(values) & (values != 0)]
            if len(values) >= fewest_terms and np.isclose(values.sum(), number, rtol=1e-3):
                return True
    return False
