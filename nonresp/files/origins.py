"""Where each column came from, and which of its values were changed on the way in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresp.sampling.groups import BLANK
from nonresp.sampling.labels import Aliases, ByColumn, label_of

MOST_LISTED = 50
"""The most values that are listed for one change. More are likely to be answers, and not codes."""


class Change(NamedTuple):
    """A value that was replaced, with the reason and the number of rows. `new` may be `BLANK`."""

    old: str
    new: str
    reason: str
    rows: int


class Origin(NamedTuple):
    """The file that holds a column, and the changes that were made in reading it."""

    file: str
    changes: tuple[Change, ...]


@dataclass(frozen=True, eq=False)
class Replacement:
    """The cells of a column that one option replaced, indexed by their rows in the file.

    The rows are counted only after `where` has chosen among them.
    """

    old: "pd.Series[Any]"
    new: "pd.Series[Any]"
    reason: str
    aliases: Aliases

    def changes(self, rows: "pd.Index[Any]") -> Iterator[Change]:
        """Yield each distinct change among these rows of the file."""
        pairs = pd.DataFrame({"old": self.old, "new": self.new}, dtype=object)
        counts = pairs[pairs.index.isin(rows)].value_counts(dropna=False)
        blanked = counts.index.get_level_values("new").isna().all()
        if blanked and len(counts) > MOST_LISTED:
            yield Change(f"{len(counts):,} different values", BLANK, self.reason, int(counts.sum()))
            return
        for (old, new), count in zip(counts.index, counts.tolist(), strict=True):
            shown = with_value_label(label_of(old), self.aliases)
            yield Change(shown, label_of(new), self.reason, count)


def with_value_label(shown: str, aliases: Aliases) -> str:
    """Return a value as its code and its label, as in "9 = Refused", if it has a label."""
    return " = ".join(dict.fromkeys(aliases.get(shown, [shown])))


def replacement(
    before: "pd.Series[Any]", after: "pd.Series[Any]", reason: str, aliases: Aliases
) -> Replacement:
    """Return the cells that differ between two states of a column."""
    old_codes, old_values = pd.factorize(before, use_na_sentinel=False)
    new_codes, new_values = pd.factorize(after, use_na_sentinel=False)
    pair_codes, pairs = pd.factorize(old_codes * len(new_values) + new_codes)
    old_cells = old_values.take(pairs // max(len(new_values), 1))
    new_cells = new_values.take(pairs % max(len(new_values), 1))
    differs = [
        str(old) != str(new) and label_of(old) != label_of(new)
        for old, new in zip(old_cells.tolist(), new_cells.tolist(), strict=True)
    ]
    changed = np.array(differs, dtype=bool)[pair_codes]
    return Replacement(before[changed], after[changed], reason, aliases)


def blanking(
    before: "pd.Series[Any]", after: "pd.Series[Any]", reason: str, aliases: Aliases
) -> Replacement:
    """Return the cells that were made blank. This is a quicker `replacement` for that case."""
    old = before[after.isna() & before.notna()]
    return Replacement(old, pd.Series(np.nan, old.index), reason, aliases)


def note(frame: pd.DataFrame, name: str, replaced: Replacement) -> None:
    """Keep a replacement with the frame, until `with_origins` counts it."""
    if len(replaced.old):
        frame.attrs.setdefault("replacements", ByColumn()).setdefault(name, []).append(replaced)


def with_origins(frame: pd.DataFrame, file: str, rows: "pd.Index[Any]") -> pd.DataFrame:
    """Return the frame with each column's `Origin`. `rows` are the file's rows that it holds."""
    replacements, origins = frame.attrs.pop("replacements", {}), ByColumn[Origin]()
    for name in map(str, frame.columns):
        changes = [change for noted in replacements.get(name, ()) for change in noted.changes(rows)]
        origins[name] = Origin(file, tuple(changes))
    frame.attrs["origins"] = origins
    return frame


def origin_of(frame: pd.DataFrame, name: str) -> Origin | None:
    """Return a column's origin, or None if the column was not read from a file."""
    return frame.attrs.get("origins", {}).get(name)
