"""Values that were read as they stand, but that probably mean something else."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from nonresp.errors import InputError, ReadingWarning, listing, plural, quoted
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Mask
from nonresp.sampling.labels import NUMBER, label_of, match_key

_ID_NAME = re.compile(r"(?i:id|.*[ _.-]id)|.*[a-z]I[Dd]")
_NEGATIVE_CODE = re.compile(r"-([1-9]|(9+|8+|7+)[6-9](\.9+)?)")
_POSITIVE_CODE = re.compile(r"9+[7-9](\.9+)?|8{2,}|7{2,}")


def likely_missing_codes(values: Floats) -> list[str]:
    """Return any codes such as -9 and 999 that lie well apart from the other values."""
    values = values[np.isfinite(values)]
    distinct = np.unique(values)
    extremes = {value: label_of(value) for value in (*distinct[:6], *distinct[-6:])}
    low = [value for value, label in extremes.items() if _NEGATIVE_CODE.fullmatch(label)]
    high = [value for value, label in extremes.items() if _POSITIVE_CODE.fullmatch(label)]
    others = distinct[~np.isin(distinct, low + high)]
    # Where the answers go no higher than 2, the single digits from 7 to 9 are codes too.
    if len(others) and others[0] >= 0 and others[-1] <= 9 and len(values) >= 20:
        small = others[others < 7]
        if len(small) and small[-1] <= 2 and others[-1] == 9:
            others, high = small, [*others[others >= 7], *high]
    if not len(others):
        return []
    least, greatest = others[0], others[-1]
    gap = max(greatest - least, abs(greatest) / 2)
    # On a scale such as -2 to 2, the negative values are answers.
    symmetric = all(-value in others for value in low) and low and greatest == -min(low)
    low = [value for value in low if (least >= 0 and not symmetric) or value < least - gap]
    high = [value for value in high if value > greatest + gap]
    return [label_of(value) for value in low + high]


def check_missing_codes(columns: Columns, name: str, rows: Mask) -> None:
    """Warn if these rows of a column hold a likely missing code, or a None that may mean 0."""
    if codes := likely_missing_codes(columns.parsed(name)[rows]):
        ReadingWarning.warn(
            f"Column '{name}' holds {listing(codes)}, far from its other values, and that was read"
            f" as a number. If it means missing, set read: {{missing: {{{name}:"
            f" [{', '.join(codes)}]}}}}; if not, give an empty list there."
        )
    values, says_none = columns.parsed(name), columns.equal_to(name, ["None"])
    numeric = np.isfinite(values).any() and not columns.is_categorical(name, rows)
    # Had a program written None for a blank, the other blanks would show it too.
    if numeric and (says_none & rows).any() and (np.isnan(values) & ~says_none).any():
        ReadingWarning.warn(
            f"In column '{name}', 'None' was read as a blank. If it means 0, set read: {{recode:"
            f" {{{name}: {{None: 0}}}}}}; if not, list it under missing."
        )


def _repeats(columns: Columns, names: Sequence[str]) -> Mask:
    """Return a mask of the rows whose id has appeared in an earlier row."""
    ids = pd.concat([columns.series(name) for name in names], axis=1)
    numeric = all(NUMBER.fullmatch(str(first)) for first in ids.iloc[:20, 0])
    numbers = columns.parsed(names[0]) if numeric else None
    if numbers is not None and np.isfinite(numbers).all() and np.diff(np.sort(numbers)).all():
        return np.zeros(len(ids), dtype=bool)  # far faster than comparing text
    return ids.duplicated().to_numpy()


def check_ids(columns: Columns, names: Sequence[str]) -> None:
    """Raise an error if the id, made of these columns, is blank or repeated in any row."""
    ids = pd.concat([columns.series(name) for name in names], axis=1)
    if (blank := (ids.isna() | (ids == "")).any(axis=1)).any():
        raise InputError(f"The id {quoted(names)} is blank in {plural(blank.sum(), 'row')}.")
    if (repeated := _repeats(columns, names)).any():
        repeated_ids = (" / ".join(map(label_of, row)) for row in ids[repeated].head(50).to_numpy())
        raise InputError(
            f"The id {quoted(names)} is repeated in {plural(repeated.sum(), 'row')}:"
            f" {quoted(dict.fromkeys(repeated_ids), 5)}. Remove the copies; or select one year's"
            " rows with read: {where: ...}; or add the column that tells them apart to id."
        )


def likely_id(columns: Columns, taken: Iterable[str]) -> tuple[str, ...]:
    """Return the first column, not among `taken`, that is named like an id and has no repeats.

    If such a column has a few repeats, or is called just id and has any, warn and return none.
    """
    taken_keys = set(map(match_key, taken))
    titles = list(map(str, columns.frame.columns))
    for name in titles:
        if (
            _ID_NAME.fullmatch(name)
            and match_key(name) not in taken_keys
            and titles.count(name) == 1
        ):
            repeated = _repeats(columns, [name])
            if not repeated.any():
                return (name,)
            if name.casefold() == "id" or repeated.mean() < 0.2:
                ReadingWarning.warn(
                    f"Column '{name}' looks like an id, but is repeated in"
                    f" {plural(repeated.sum(), 'row')}, and each was counted. Remove any copies,"
                    " or name the columns that identify a unit under id."
                )
                return ()
    return ()
