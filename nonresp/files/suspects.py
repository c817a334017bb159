"""Values that were read as they stand, but that probably mean something else."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from nonresp.errors import InputError, ReadingWarning, listing, plural, quoted
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Integers, Mask
from nonresp.sampling.labels import NO_ANSWER_LABEL, NUMBER, label_of, match_key

_ID_NAME = re.compile(r"(?i:id|.*[ _.-]id)|.*[a-z]I[Dd]")
MOST_CODES = 5
"""The most codes for no answer that are looked for at each end of a column's values."""
FEWEST_EMPTY_STEPS = 5
"""The least gap before a code, in steps between neighbouring answers. Sparse counts skip a few."""
BY_CHANCE = 0.05
"""A value is far if a heavy tail would put all its copies so far out less often than this."""
LEAST_SHIFT = 0.1
"""A value moves an estimate if it shifts the mean by this many standard errors."""


def likely_missing_codes(values: Floats) -> list[str]:
    """Return the values that are repeated, and lie far from all the others.

    There is no list of codes, so -2147483648 is found as 999 is. Zero is never a code. A value
    that occurs once is a true extreme, unless it is typed with one digit, as 999 is, or is the
    only negative number.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    negated = -distinct
    # Codes at one end widen the others' range, and so may hide the codes at the other end.
    sizes = [(low, high) for low in range(MOST_CODES + 1) for high in range(MOST_CODES + 1)]
    for low, high in sorted(sizes, key=sum, reverse=True):
        end = len(distinct) - high
        if end <= low:
            continue
        if low and distinct[low - 1] > 0 and counts[:low].sum() >= counts[low:].sum():
            continue  # Beside 98 and 99, the answers 1 and 2 are far too.
        if high and not _is_far(distinct[low:], counts[low:], high):
            continue
        mirrored = negated[:end][::-1], counts[:end][::-1]
        if low and not (_is_far(*mirrored, low) or _has_wrong_sign(distinct[:end], counts, low)):
            continue
        return list(map(label_of, [*distinct[:low], *distinct[end:]]))
    return []


def _repeats_of(codes: Floats, counts: Integers) -> Integers:
    """Return how often each value is repeated: its rows, or else the further digits of a 999."""
    digits = [re.sub(r"\D", "", label_of(code)) for code in codes]
    further_digits = [len(text) - 1 if len(set(text)) == 1 else 0 for text in digits]
    return np.maximum(np.where(counts > 1, counts, 0), further_digits)


def _are_repeated(codes: Floats, counts: Integers) -> bool:
    """Return whether each value is repeated, or is next to one that is, as 98 may be to 99."""
    distances = np.abs(codes[:, None] - codes[_repeats_of(codes, counts) > 0])
    return bool((distances <= 2).any(axis=1).all() and codes.all())


def _is_far(distinct: Floats, counts: Integers, size: int) -> bool:
    """Return whether the last `size` of these rising values are repeated and far above the rest."""
    others, codes = distinct[:-size], distinct[-size:]
    span, gap = others[-1] - others[0], codes[0] - others[-1]
    if gap <= max(span, abs(others[-1]) / 2) or len(others) < 2:
        return False
    if not _are_repeated(codes, counts[-size:]):
        return False
    are_whole = not (others % 1).any() and np.abs(others).max() < 2**53
    step = np.gcd.reduce(others.astype(np.int64)) if are_whole else np.diff(others).min()
    is_sparse = len(others) < span / step / 4 or (not are_whole and len(others) < MOST_CODES)
    # A property of groups, such as a county's area, repeats every value, so copies prove nothing.
    is_of_groups = counts.min() > 1 and is_sparse
    copies = np.maximum(_repeats_of(codes, counts[-size:]), 1).sum()
    if is_of_groups or counts[-size:].sum() > counts[:-size].sum():
        copies = 1
    # In a Pareto tail of index 1, a value beyond the others' span passes the gap with this chance.
    chance = span / (span + gap)
    return bool(gap >= FEWEST_EMPTY_STEPS * step and chance**copies < BY_CHANCE)


def _has_wrong_sign(distinct: Floats, counts: Integers, size: int) -> bool:
    """Return whether the first `size` values are whole numbers, and the only negatives.

    Such values are far from an amount in kind, if not in distance. A scale such as -2 to 2 runs on
    through zero, and is left alone.
    """
    codes, others = distinct[:size], distinct[size:]
    if not codes[-1] < 0 <= others[0] or (codes % 1).any():
        return False
    is_scale = np.array_equal(-codes[::-1], others[others > 0])
    runs_on = (np.diff(distinct[: size + 1]) == 1).all() and (size > 1 or others[-1] <= 3)
    return (size == 1 or _are_repeated(codes, counts[:size])) and not (is_scale or runs_on)


def _moves_the_mean(values: Floats, codes: list[str]) -> bool:
    """Return whether leaving out the codes shifts the mean by `LEAST_SHIFT` standard errors."""
    values = values[np.isfinite(values)]
    is_code = np.isclose(values[:, None], np.array(codes, dtype=float), rtol=1e-6, atol=0)
    answers = values[~is_code.any(axis=1)]
    standard_error = answers.std() / np.sqrt(len(answers))
    return bool(abs(values.mean() - answers.mean()) > LEAST_SHIFT * standard_error)


def check_missing_codes(columns: Columns, name: str, rows: Mask, labels_checked: bool) -> None:
    """Warn if these rows of a column hold a likely missing code, or a None that may mean 0.

    `labels_checked` says that the reader has already warned of codes with labels such as Refused.
    """
    numbers, aliases = columns.parsed(name)[rows], columns.aliases(name)
    codes = [
        code
        for code in likely_missing_codes(numbers)
        if not (labels_checked and NO_ANSWER_LABEL.search(aliases.get(code, [""])[-1]))
    ]
    if codes and _moves_the_mean(numbers, codes):
        ReadingWarning.warn(
            f"Column '{name}' holds {listing(codes)}, far from its other values, and"
            " that was read as a number. If it means missing, set read: {missing:"
            f" {{{name}: [{', '.join(codes)}]}}}}; if not, give an empty list there."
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
