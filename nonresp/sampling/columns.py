"""A data frame's columns, read as labels or as numbers."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from operator import is_
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nonresp.errors import InputError, ReadingWarning, plural, quoted, suggestion
from nonresp.sampling.coding import coded, factorize
from nonresp.sampling.groups import BLANK, Floats, Groups, Integers, Mask, renumber
from nonresp.sampling.labels import (
    NO_ANSWER,
    NUMBER,
    Aliases,
    code_key,
    find,
    folded,
    label_of,
    match_key,
    natural_order,
    split_boxes,
)
from nonresp.sampling.numbers import LETTERED, MISSING, parse_all, remedy_for, sign_of
from nonresp.sampling.rounding import equal_but_for_rounding

MOST_CLASSES = 100_000
"""The most weighting classes or domains that a set of columns may make."""
LARGEST = 1e30
"""The largest magnitude that counts as a finite number.

Degrees of freedom take the fourth power of a weight times a value, which must not overflow.
"""
T = TypeVar("T")


class Columns:
    """A data frame whose columns are found by name, and read as labels or as numbers.

    A name matches in any letter case, unless it matches a column exactly. Each column is parsed and
    coded at most once. Methods that change a column return a new `Columns`, which shares the cached
    work on all the other columns. Masks and arrays of values have the shape (rows,).
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self.names = [str(name) for name in frame.columns.tolist()]
        self._caches: dict[str, dict[Any, Any]] = {name: {} for name in self.names}
        """What has been worked out for each column. A changed column gets a new dictionary."""
        self._pending: dict[str, Any] = {}
        """Changed columns, which enter `frame` only when it is read. Replicates never read it."""
        self._recordings: list[set[str]] = []
        """The column names gathered by each open `recording`, the innermost last."""
        self._results: dict[Hashable, tuple[list[dict[Any, Any]], Mask, Any]] = {}

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def frame(self) -> pd.DataFrame:
        """The data frame, with every new or replaced column in it."""
        if self._pending:
            self._frame = self._frame.copy(deep=False)
            for name, values in self._pending.items():
                if (position := self.names.index(name)) < self._frame.shape[1]:
                    self._frame.isetitem(position, values)
                else:
                    self._frame[name] = values
            self._pending = {}
        return self._frame

    def has(self, name: str) -> bool:
        return name in self._caches or match_key(name) in map(match_key, self._caches)

    def name(self, name: str) -> str:
        """Return the column's name as the data spell it. Stop if there is no such column."""
        return self.names[self._position(name)]

    def series(self, requested_name: str) -> "pd.Series[Any]":
        name = self.names[position := self._position(requested_name)]
        if "series" not in (cache := self._caches[name]):
            if name in self._pending:
                cache["series"] = pd.Series(
                    self._pending[name], self._frame.index, name=name, copy=False
                )
            else:
                cache["series"] = self._frame.iloc[:, position]
        return cache["series"]

    @contextmanager
    def recording(self) -> Iterator[set[str]]:
        """Yield a set that gathers the names of the columns read within the block.

        When recordings are nested, only the innermost gathers a name.
        """
        self._recordings.append(set())
        try:
            yield self._recordings[-1]
        finally:
            self._recordings.pop()

    def remembered(
        self, key: Hashable, names: Iterable[str], rows: Mask, compute: Callable[[], T]
    ) -> T:
        """Return `compute()`, or the last result under `key` if columns and rows are unchanged."""
        caches = [self._caches[self.split(name)[0]] for name in names]
        if key in self._results:
            last_caches, last_rows, result = self._results[key]
            # A column is unchanged as long as its cache is the same object.
            if all(map(is_, caches, last_caches)) and np.array_equal(rows, last_rows):
                return result
        self._results[key] = entry = caches, rows.copy(), compute()
        return entry[2]

    def _position(self, requested_name: str) -> int:
        """Return the position of the one column with this name, and record that it was read."""
        names, requested_name = self.names, str(requested_name)
        positions = [position for position, name in enumerate(names) if name == requested_name] or [
            position
            for position, name in enumerate(names)
            if match_key(name) == match_key(requested_name)
        ]
        if not positions and requested_name in self._frame.attrs.get("nested", ()):
            raise InputError(
                f"Column '{requested_name}' holds records or lists of lists. Give each part its"
                " own column."
            )
        if not positions:
            raise InputError(
                f"The data have no column '{requested_name}'. {suggestion(requested_name, names)}"
            )
        if len(positions) > 1:
            raise InputError(
                f"The data have {len(positions)} columns named '{requested_name}'. Rename them, in"
                " the file or by position with read: {header: 1, columns: [...]}."
            )
        if self._recordings:
            self._recordings[-1].add(names[positions[0]])
        return positions[0]

    def groups(self, names: Sequence[str], exact: bool = False) -> Groups:
        """Group the rows by their labels in these columns. No columns give one group.

        Labels that differ only in letter case are merged, unless `exact`.
        """
        partitions = []
        for name in dict.fromkeys(map(self.name, names)):
            key = "groups", exact or bool(self.separator(name))
            if key not in (cache := self._caches[name]):
                cache[key] = coded(name, self.series(name), *self._factorized(name), key[1])
            partitions.append(cache[key])
        return partitions[0].cross(*partitions[1:]) if partitions else Groups.whole(len(self))

    def alike(self, names: Sequence[str]) -> Groups:
        """Group the rows whose cells are equal in these columns, without making labels."""
        factorized = (self._factorized(self.name(name)) for name in names)
        first, *others = (Groups(codes, len(values)) for codes, values in factorized)
        return first.cross(*others)

    def _factorized(self, name: str) -> tuple[Integers, list[Any]]:
        """Return each row's code, and the distinct values that the codes stand for.

        A column made by `taken` copies its codes from the original, which is faster than coding it.
        """
        if "factorized" not in (cache := self._caches[name]):
            if "taken" in cache:
                origin, rows = cache.pop("taken")
                codes, values = origin._factorized(name)
                codes, present = renumber(codes.take(rows), len(values))
                cache["factorized"] = codes, [values[code] for code in present]
            else:
                cache["factorized"] = factorize(self.series(name))
        return cache["factorized"]

    def classes(self, names: Sequence[str]) -> Groups:
        """Group the rows into weighting classes or domains. Stop if there would be too many."""
        for name in names if len(self) > MOST_CLASSES else ():
            _, values = self._factorized(self.name(name))
            _check_class_count(len(values), names)  # before the slow work of labelling them
        groups = self.groups(names)
        _check_class_count(groups.size, names)
        return groups

    def is_categorical(self, name: str, rows: Mask) -> bool:
        """Return whether the column holds categories, to judge by its cells in `rows`.

        A column of numbers with a few stray words is not categorical: those words are errors.
        """
        if self.split(name)[1] is not None:
            return False
        series = self.series(name)
        if isinstance(series.dtype, pd.CategoricalDtype) or self.separator(name):
            return True
        if pd.api.types.is_numeric_dtype(series) or not (np.isinf(self.parsed(name)) & rows).any():
            return False
        return self.remembered(("words", name), [name], rows, lambda: _mostly_words(series[rows]))

    def numbers(self, name: str, rows: Mask | None = None) -> Floats:
        """Return the column as floats, with NaN for a blank.

        Stop if a cell in `rows` (by default, any cell) is neither blank nor a finite number. In the
        other rows, text that is no number comes back as infinity. A name such as `colour=red` gives
        1 for that level and 0 for the others.
        """
        column, level = self.split(name)
        if level is not None:
            return self._indicator(column, level)
        if self.separator(name):
            raise InputError(f"'{name}' holds ticked boxes. Name one of them, as in '{name}=BOX'.")
        series, values = self.series(name), self.parsed(name)
        bad = np.abs(values) > LARGEST
        if rows is not None:
            bad &= rows
        if bad.any():
            bad_cells = [str(value) for value in series[bad].unique()]
            remedy = (
                "Correct those cells; or list them under read: {missing: ...}; or give each a"
                f" value, as in read: {{recode: {{{name}: {{'{bad_cells[0]}': 0}}}}}}. If the"
                " column holds codes, treat it as categorical."
            )
            if np.isfinite(values[bad]).all():
                remedy = f"Numbers beyond {LARGEST:g} count as infinite. {remedy}"
            remedy = remedy_for(name, bad_cells) or remedy
            if listed := re.fullmatch(r"\d+([,;| ])[\d,;| ]+", bad_cells[0].strip()):
                remedy += (
                    f" If it lists ticked boxes, set read: {{multiple: {{{name}: '{listed[1]}'}}}}."
                )
            raise InputError(
                f"Column '{name}' must hold finite numbers, but has {quoted(bad_cells)} in "
                f"{plural(bad.sum(), 'row')}. {remedy}"
            )
        largest_row = (
            np.argmax(np.nan_to_num(values)) if series.dtype.kind == "O" and len(self) else None
        )
        if (
            largest_row is not None
            and 0 < values[largest_row] <= 1
            and sign_of(series.iloc[largest_row]) == "%"
        ):
            # Percentages of at most 1 would pass every check as probabilities of selection.
            ReadingWarning.warn(
                f"In column '{name}', '{series.iloc[largest_row]}' was read as"
                f" {values[largest_row]:g}. Confirm it with read: {{unit: {{{name}: percent}}}}, or"
                " divide by 100 with fraction."
            )
        return values

    def parsed(self, name: str) -> Floats:
        """Return the column as floats, unchecked: NaN for a blank, and infinity for other text."""
        if "parsed" not in (cache := self._caches[self.name(name)]):
            series = self.series(name)
            if pd.api.types.is_numeric_dtype(series):
                cache["parsed"] = series.to_numpy(dtype=np.float64, na_value=np.nan)
            else:
                cache["parsed"] = parse_all(series)
        return cache["parsed"]

    def gaps(self, name: str, rows: Mask | None) -> Mask:
        """Return a mask of all the rows that have no value in the column.

        `rows` does not limit the mask. It only gives the rows by which to judge whether the column
        is categorical, since a word such as "None" is a blank among numbers but an answer among
        words.
        """
        if self.split(name)[1] is not None:
            return np.isnan(self.numbers(name))
        rows = np.ones(len(self), dtype=bool) if rows is None else rows
        if not self.is_categorical(name, rows):
            return np.isnan(self.parsed(name))
        return self.blank_words(name)

    def blank_words(self, name: str) -> Mask:
        """Return a mask of the rows that are blank, or hold a mark such as N/A, among labels."""
        levels = self.groups([name])
        return (levels.blank() | np.isin(levels.names, [*NO_ANSWER, *LETTERED]))[levels.codes]

    def sort_key(self, name: str) -> Floats:
        """Return a number for each row that sorts the column, however its values are spelled."""
        if not np.isinf(numbers := self.parsed(name)).any():
            return np.nan_to_num(numbers, nan=np.finfo(float).max)
        codes, distinct = pd.factorize(self.series(name).astype(str).fillna(""))
        return pd.factorize(distinct.str.strip().str.lower(), sort=True)[0][codes] * 1.0

    def replaced(self, name: str, values: Any, parsed: Floats | None = None) -> "Columns":
        """Return a copy with one column added or replaced. `parsed` is its floats, if known."""
        name, changed = self.name(name) if self.has(name) else name, copy(self)
        changed.names = self.names if name in self.names else [*self.names, name]
        changed._caches = self._caches | {name: {} if parsed is None else {"parsed": parsed}}
        changed._pending, changed._recordings = self._pending | {name: values}, []
        return changed

    def taken(self, name: str, rows: Integers) -> "Columns":
        """Return a copy in which row i of one column has the value from row `rows[i]`."""
        series, parsed = self.series(name), self.parsed(name).take(rows)
        values = parsed if series.dtype == np.float64 else series.array.take(rows)
        changed = self.replaced(name, values, parsed)
        changed._caches[self.name(name)]["taken"] = self, rows
        return changed

    def adopted(self, name: str, other: "Columns") -> "Columns":
        """Return a copy that takes one column, and the cached work on it, from `other`."""
        changed = self.replaced(name, other.series(name).array)
        changed._caches[name] = other._caches[name]
        return changed

    def patched(self, name: str, rows: Mask, other: "Columns") -> "Columns":
        """Return a copy that takes these rows of one column from `other`."""
        series, numbers = self.series(name), np.where(rows, other.parsed(name), self.parsed(name))
        if pd.api.types.is_numeric_dtype(series) and not np.isinf(numbers[rows]).any():
            return self.replaced(name, numbers)
        cells = np.where(rows, other.series(name).to_numpy(object), series.to_numpy(object))
        return self.replaced(name, cells, numbers)

    def filled(self, name: str, rows: Mask, value: Any) -> "Columns":
        """Return a copy with `value` in these rows of one column."""
        constant = pd.DataFrame({name: np.full(len(self), value, dtype=object)})
        return self.patched(name, rows, Columns(constant))

    def split(self, name: str) -> tuple[str, str | None]:
        """Split a name such as `colour=red` into column and level. A plain name's level is None."""
        column, equals, level = str(name).partition("=")
        if equals and not self.has(name) and self.has(column):
            return self.name(column), level
        return self.name(name), None

    def _indicator(self, column: str, level: str) -> Floats:
        """Return 1 where the column holds the level, NaN where it is blank, and 0 elsewhere."""
        answers = list(self.answers(column))
        if not self.find(column, [level], answers)[0]:
            raise InputError(
                f"Column '{column}' has no level '{level}'. {suggestion(level, answers)}"
            )
        return np.where(self.blank_words(column), np.nan, self.holding(column, [level]))

    def separator(self, name: str) -> str | None:
        """Return the text between the boxes in a column of ticked boxes; None for other columns."""
        return self._frame.attrs.get("multiple", {}).get(self.name(name))

    def aliases(self, name: str) -> Aliases:
        """Return the code and the value label behind each label of a column, if it has any."""
        return self._frame.attrs.get("codebook", {}).get(self.name(name), {})

    def find(self, name: str, codes: Sequence[str], shown: Sequence[str]) -> list[list[int]]:
        """Return, for each code, the positions in `shown` that it names by code or value label."""
        return find(codes, shown, self.aliases(name))

    def as_shown(self, name: str, values: Sequence[Any]) -> list[Any]:
        """Translate codes or value labels into the labels that this column shows.

        A value that does not name exactly one label is left as it is.
        """
        if not (shown := list(self.aliases(name))):
            return list(values)
        labels = list(dict.fromkeys(map(label_of, values)))
        matches = dict(zip(labels, self.find(name, labels, shown), strict=True))
        translated = []
        for value in values:
            positions = matches[label_of(value)]
            translated.append(shown[positions[0]] if len(positions) == 1 else value)
        return translated

    def answers(self, name: str) -> dict[str, list[int]]:
        """Map each possible answer to the numbers of the column's groups that hold it.

        An answer is a label, with one group. In a column of ticked boxes it is a box, with a group
        for each combination that ticks it.
        """
        levels, separator = self.groups([name]), self.separator(name)
        if not separator:
            return {label: [level] for level, label in enumerate(levels.names)}
        boxes: dict[str, list[int]] = {}
        spellings: dict[str, str] = {}
        for level, label in enumerate(levels.names):
            parts = [label] if label in (BLANK, *NO_ANSWER) else split_boxes(label, separator)
            for box in filter(None, map(str.strip, parts)):
                boxes.setdefault(spellings.setdefault(folded(box), box), []).append(level)
        return {box: boxes[box] for box in sorted(boxes, key=natural_order)}

    def holding(self, name: str, codes: Sequence[str]) -> Mask:
        """Return a mask of the rows that hold one of the codes, or that tick one of those boxes."""
        if not self.separator(name):
            return self.equal_to(name, codes)
        answers = self.answers(name)
        levels_by_box = list(answers.values())
        boxes = [box for positions in find(codes, list(answers)) for box in positions]
        levels = [level for box in boxes for level in levels_by_box[box]]
        return np.isin(self.groups([name]).codes, levels)

    def equal_to(self, name: str, codes: Sequence[str], any_spelling: bool = False) -> Mask:
        """Return a mask of the rows whose whole cell is one of the codes. See `labels.find`."""
        values, aliases = self.parsed(name), self.aliases(name)
        numbers = [float(key) for key in map(code_key, codes) if NUMBER.fullmatch(key)]
        # Labelling every value of a measurement would be slow, so label only the cells that could
        # match. Cells of 1 and 0 always could, since Yes and No parse as those numbers.
        candidates = ~np.isfinite(values) | bool(aliases)
        for number in {0, 1, *numbers}:
            candidates |= np.isclose(values, number, rtol=1e-6, atol=0)
        cell_codes, distinct = pd.factorize(self.series(name)[candidates], use_na_sentinel=False)
        matches = find(codes, list(map(label_of, distinct)), aliases, any_spelling)
        candidates[candidates] = np.isin(
            cell_codes, [position for positions in matches for position in positions]
        )
        return candidates

    def snapped(self, name: str, values: Floats, points: Iterable[float]) -> Floats:
        """Return the values, with each that misses one of `points` only by rounding set to it.

        A file in single precision holds 0.3 as 0.30000001, which would compare as above 0.3.
        In any precision, 3 * 0.1 lies above 0.3 too.
        """
        is_numeric = pd.api.types.is_numeric_dtype(self.series(self.split(name)[0]))
        for point in points:
            values = np.where(equal_but_for_rounding(values, point), point, values)
            if not float(point).is_integer():
                single = float(np.float32(point))
                # Text holds a single-precision number to eight figures or more.
                near = np.abs(values - single) <= (0 if is_numeric else 5e-8 * abs(single))
                values = np.where(near, point, values)
        return values

    def complete_numbers(self, name: str, rows: Mask, purpose: str) -> Floats:
        """Return the column as floats, with 0 outside `rows`. Stop if it is blank in any of `rows`.

        `purpose` names what needs the column, for the message.
        """
        values = self.numbers(name, rows)
        gaps = np.isnan(values) & rows
        if gaps.any():
            raise InputError(
                f"Column '{name}' is blank in {plural(gaps.sum(), 'row')}, and {purpose} needs "
                "it there. Fill those cells, or leave the column out."
            )
        return np.where(rows, values, 0.0)


def _mostly_words(cells: "pd.Series[Any]") -> bool:
    """Return whether fewer than half of the cells that are not blank look like numbers."""
    words = cells.dropna().astype(str).str.strip().str.casefold().value_counts()
    words = words[~words.index.isin(MISSING)]
    numeric = words.index.str.fullmatch(r"[-+−<>$€£(]?\s*[\d.,'’\s]*\d[.,]?\s*[%)$€£]?")
    return bool(words[numeric].sum() * 2 < words.sum())


def _check_class_count(size: int, names: Sequence[str]) -> None:
    if size > MOST_CLASSES:
        raise InputError(
            f"{quoted(names)} would make {size:,} classes or domains, and the most is"
            f" {MOST_CLASSES:,}. Check that none is an id or a measurement."
        )


def require_labels(groups: Groups, rows: Mask | None, remedy: str) -> None:
    """Stop if any of `rows` (None for all) is blank in a column that defines the groups."""
    for column in groups.labels:
        blank = groups.blank(column)
        if blank.any() and (gaps := groups.sum(rows)[blank].sum()):
            raise InputError(f"Column '{column}' is blank in {plural(gaps, 'row')}. {remedy}")
