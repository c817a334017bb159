"""Values as text labels, and the rules by which a code in an analysis matches a label."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, Self, SupportsFloat, TypeVar

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from nonresp.errors import listing
from nonresp.options import as_tuple
from nonresp.sampling.dates import ISO_DAY, readings
from nonresp.sampling.groups import BLANK

NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?")
NO_NUMBER = {"", ".", "na", "n/a", "#n/a", "nan", "null", "none"}
"""The words, in lower case, that mean a blank in a column of numbers."""
UNCLEAR = ["NA", "NaN", "NULL"]
"""Words that could be an answer, or how a program wrote a blank."""
NO_ANSWER = [".", "N/A", "n/a", "#N/A"]
"""The marks that mean a blank in a column of words, where 'None' and 'NA' can be real answers."""
NO_ANSWER_LABEL = re.compile(
    r"refus|declin|n.t know|missing|no (answer|resp)|not (appl|asked|stated|ascert|sure)|unknown"
    r"|skip|^(dk|n/?a)$",
    re.I,
)
"""The wording of a value label that stands for no answer."""
_BRACKETED = re.compile(r"\([^()]*\)|\[[^][()]*\]")


def label_of(value: Any) -> str:
    """Return a value as the text that tables show, or `BLANK` if it is missing or empty."""
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return BLANK
    if isinstance(value, float | np.floating):
        if float(value).is_integer():
            return str(int(value))
        if float(value) == float(np.float32(short := _six_figures(value))):
            return str(short)  # single precision holds 99.9 as 99.90000153
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(unicodedata.normalize("NFC", str(value)).split()) or BLANK


def _six_figures(value: SupportsFloat) -> float:
    return float(f"{float(value):.6g}")


def folded(label: str) -> str:
    """Return a label in a form that ignores letter case and Unicode variants."""
    return unicodedata.normalize("NFKC", label).casefold()


def match_key(value: Any) -> str:
    """Return a key shared by the spellings of one value: 'RR' and 'rr', or 9, '9.0' and '09'."""
    label = unicodedata.normalize("NFKC", label_of(value))
    return str(Decimal(label).normalize() + 0) if NUMBER.fullmatch(label) else label.casefold()


@lru_cache(maxsize=1 << 14)
def code_key(code: str) -> str:
    """Return a looser `match_key` for codes, by which TRUE also matches 1.

    A number in single precision matches its short form, as 99.900002 does 99.9, and a date at
    midnight matches the date alone.
    """
    key = match_key(code)
    if "." in key and NUMBER.fullmatch(key) and abs(value := float(key)) < 1e5:
        short = _six_figures(value)
        return match_key(short) if np.float32(short) == np.float32(value) else key
    return {"true": "1", "false": "0"}.get(key, key.removesuffix(" 00:00:00"))


def _as_labels(codes: Any) -> tuple[str, ...]:
    return tuple(map(label_of, as_tuple(codes)))


def as_label(value: Any) -> Any:
    return value if value is None or isinstance(value, list | dict) else label_of(value)


Codes = Annotated[tuple[str, ...], BeforeValidator(_as_labels)]

Label = Annotated[str | None, BeforeValidator(as_label)]

Conditions = dict[str, Annotated[Codes, Field(min_length=1)]]
"""For each column, the codes that it must hold."""

Aliases = Mapping[str, Sequence[str]]
"""For each label that a column shows, the value's code and its value label."""


Entry = TypeVar("Entry")


class ByColumn(dict[str, Entry]):
    """An entry for each column, which a frame keeps in its `attrs` and shares with its copies."""

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas would copy it at every operation


class Codebook(ByColumn[Aliases]):
    """The aliases of each column that has value labels, kept in a frame's `attrs["codebook"]`."""


def split_boxes(cell: str, separator: str) -> list[str]:
    """Split a cell into its ticked boxes. A separator within brackets is part of a box's name."""
    masked, count = cell, 1
    while count and not set(separator) & set("()[]"):
        masked, count = _BRACKETED.subn(lambda match: "\0" * len(match[0]), masked)
    boxes, start = [], 0
    for part in masked.split(separator):
        boxes.append(cell[start : start + len(part)])
        start += len(part) + len(separator)
    return boxes


@lru_cache(maxsize=1 << 14)
def _typed_key(label: str) -> str:
    """Return a strict key, which ignores only letter case and a .0 after a whole number."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", folded(label))


def find(
    codes: Sequence[str],
    shown: Sequence[str],
    aliases: Aliases | None = None,
    any_spelling: bool = False,
) -> list[list[int]]:
    """Return, for each code, the positions in `shown` of the labels that it names.

    A code that is among the labels as typed names only itself, since 1.1 and 1.10 can be two units.
    With `any_spelling`, as for amounts, it names every spelling of its number. A date such as
    2024-10-31 names every spelling and time of that day. With `aliases`, a code may also name a
    label by its underlying code or its value label.
    """
    namings = [shown]
    if aliases:
        namings += [
            [aliases.get(label, (label, label))[side] for label in shown] for side in (0, 1)
        ]
    keys = [code_key] if any_spelling else [_typed_key, code_key]
    attempts = [
        _first_matches([_positions_by_key(codes, names, key) for key in keys]) for names in namings
    ]
    if any(map(ISO_DAY.fullmatch, map(str, codes))):
        attempts.insert(0, _positions_by_key(codes, _as_days(shown), str))
    # One value's label may be another's code, so prefer the naming that matches the most codes.
    attempts.sort(key=lambda matches: -sum(map(bool, matches)))
    listed = set(codes)  # A code does not take over a label that is listed for itself.
    return [
        [
            position
            for position in positions
            if shown[position] not in listed or shown[position] == code
        ]
        or positions
        for code, positions in zip(codes, _first_matches(attempts), strict=True)
    ]


def _as_days(labels: Sequence[str]) -> list[str]:
    """Return the labels as ISO days, if there is only one way to read the labels with digits."""
    dated = [label for label in labels if re.search(r"\d", label)]
    possible_days = readings(dated)
    days = (
        dict(zip(dated, map(str, possible_days[0]), strict=True)) if len(possible_days) == 1 else {}
    )
    return [days.get(label, label.partition(" ")[0]) for label in labels]


def _positions_by_key(
    codes: Sequence[str], names: Sequence[str], key: Callable[[str], str]
) -> list[list[int]]:
    """Return, for each code, the positions of the names that have the same key."""
    positions = defaultdict(list)
    for position, name in enumerate(names):
        positions[key(name)].append(position)
    return [positions.get(key(label_of(code)), []) for code in codes]


def _first_matches(attempts: Sequence[list[list[int]]]) -> list[list[int]]:
    """Return, for each code, its positions from the first attempt that matched it."""
    return [next(filter(None, candidates), []) for candidates in zip(*attempts, strict=True)]


def same_code(first: str, second: str) -> bool:
    """Return whether two codes are so alike that no data could tell them apart."""
    return _typed_key(first) == _typed_key(second)


def describe_conditions(conditions: Conditions) -> str:
    return listing(f"{name} is {' or '.join(codes)}" for name, codes in conditions.items())


def natural_order(label: str) -> tuple[float, bool, list[Any]]:
    """Return a sort key that puts '<18' before '18-34' before '>=65', and 'a2' before 'a10'."""
    bare = label.lstrip("<>=≤≥ ")
    leading = NUMBER.match(bare)
    pieces = re.split(r"(\d+)", label.casefold())
    return (
        float(leading[0]) if leading else np.inf,
        not label.startswith(("<", "≤")),
        [(Decimal(piece) if position % 2 else 0, piece) for position, piece in enumerate(pieces)],
    )
