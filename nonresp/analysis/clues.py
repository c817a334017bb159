"""Evidence about each column, from its name and values, that `nonresp init` bases guesses on."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import collected_warnings
from nonresp.estimation.blanks import check_levels
from nonresp.files.suspects import likely_missing_codes
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.labels import UNCLEAR, label_of
from nonresp.sampling.replicated import warn_of_unnamed_replicates

MOST_CODES = 40
"""The most distinct values that a status column can have."""
MOST_LEVELS = 12
"""The most distinct values that a covariate or a categorical outcome can have."""
MOST_PATTERNS = 50
"""The most patterns of blanks that a status is tested against, so that wide files stay fast."""
_NOT_AN_OUTCOME = re.compile(r"\b(id|date|notes?|comments?|zip|phone|fips)( \d+)?$")
_UNIT_NAME = re.compile(
    r"(?<!\bper )(?<!\bin )(?<!\bat )\b(unit|[gwd]mu|dau|zone|district|county|region|state|school"
    r"|site|village|tract|household|hh|hunter|angler|licen[cs]e|permit|code)"
    r"( ?(id|no|num|number|hunted|fished))?( ?\d+)?$"
)
_AMOUNT_NAME = re.compile(r"\b(n|num|no of|number of|days|hours|years|miles|km|size|cost|total)\b")


def words(name: str) -> str:
    """Return a name as lower-case words: `siteID` and `SITE_ID` both become `site id`."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).strip().casefold()


def is_named_for_a_unit(name: str) -> bool:
    """Return whether a name such as `GMU` or `school_no` says which one, and not how many."""
    return bool(_UNIT_NAME.search(words(name))) and not _AMOUNT_NAME.search(words(name))


def suggested_settings(pattern: str, check: Callable[[], object]) -> list[Any]:
    """Run a check, and return the matches of `pattern` in its warnings.

    `init` takes settings from the warnings' own advice, so that it never disagrees with a run.
    """
    with collected_warnings() as notes:
        check()
    return re.findall(pattern, "\n".join(notes))


class Clues(Columns):
    """A table's columns, with evidence about each. Columns that share a name are dropped.

    Attributes
    ----------
    levels : dict
        Each column's number of distinct values.
    blank : dict
        Each column's mask of blank rows.
    titles : list of str
        The columns that have a name and at least one value.
    missing_codes : dict
        The numbers in each column, such as -9, that probably stand for no answer.
    unanswered : dict
        Each column's mask of rows that are blank, unclear, or hold one of its `missing_codes`.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame.loc[:, ~frame.columns.duplicated(keep=False)])
        self.levels = {name: int(self.series(name).nunique()) for name in self.frame.columns}
        self.blank = {name: self._blank_rows(name) for name in self.levels}
        self.titles = [name for name, blank in self.blank.items() if name and not blank.all()]
        self.missing_codes = {name: self._missing_codes(name) for name in self.titles}
        self.unanswered = {
            name: self.blank[name] | self.series(name).isin(UNCLEAR).to_numpy()
            for name in self.titles
        }
        for name, codes in self.missing_codes.items():
            self.unanswered[name] |= bool(codes) and self.equal_to(name, codes)

    def _blank_rows(self, name: str) -> Mask:
        many = self.levels[name] > MOST_CODES  # Such columns, like ids, are slow to label.
        blank = np.isnan(self.parsed(name)) if many else self.gaps(name, None)
        # With no number beside them, words such as NA and None are labels.
        return self.series(name).fillna("").eq("").to_numpy() if blank.all() else blank

    def _missing_codes(self, name: str) -> list[str]:
        values = self.parsed(name)
        numbers = np.unique(values[np.isfinite(values)])
        # Among words, a few negative numbers can only be codes.
        if np.isinf(values).any() and len(numbers) <= 3 and (numbers < 0).all():
            return list(map(label_of, numbers))
        return likely_missing_codes(values)

    def is_complete(self, name: str) -> bool:
        return not self.blank[name].any()

    def is_text(self, name: str) -> bool:
        """Return whether the column lists ticked boxes, or over a fifth of its values are words."""
        return bool(
            self.separator(name) or np.isinf(self.parsed(name)[~self.blank[name]]).mean() > 0.2
        )

    def is_whole(self, name: str) -> bool:
        """Return whether every row holds a whole number of 0 or more."""
        values = self.parsed(name)
        return bool(np.isfinite(values).all() and (values >= 0).all() and not (values % 1).any())

    def is_label(self, name: str) -> bool:
        """Return whether the column sorts every row into one of a few groups."""
        return self.is_complete(name) and 1 < self.levels[name] <= min(MOST_LEVELS, len(self) / 2)

    def is_serial(self, name: str) -> bool:
        """Return whether a column of unique values is a numbering, or text codes without spaces."""
        if not self.is_whole(name):
            return self.is_text(name) and not self.series(name).astype(str).str.contains(" ").any()
        values = self.parsed(name)
        in_order = len(self) > MOST_LEVELS and (np.diff(values) > 0).all()
        return bool(in_order or np.ptp(values) == len(self) - 1)

    def is_code(self, name: str) -> bool:
        """Return whether a column's numbers seem to name units or places, and measure nothing."""
        values = self.parsed(name)[~self.unanswered[name]]
        distinct = np.unique(values)
        if len(distinct) <= 2 or not np.isfinite(distinct).all() or (distinct % 1).any():
            return False
        if is_named_for_a_unit(name):
            return True
        if distinct[0] < 100 or len(distinct) > len(values) / 3:
            return False
        # Codes count up from 101 or 1001, or else they are long, of one length and not round.
        counted = distinct[0] % 100 == 1 and np.median(np.diff(distinct)) == 1
        one_length = len(label_of(distinct[0])) == len(label_of(distinct[-1])) >= 5
        return bool(counted or (one_length and np.mean(distinct % 5 > 0) > 0.5))

    def is_position(self, name: str) -> bool:
        """Return whether a column's values could be coordinates, unlike ticked boxes or counts."""
        if self.is_text(name):
            return bool(self.series(name).astype(str).str.contains("°").any())
        values = self.parsed(name)[~self.unanswered[name]]
        values = values[np.isfinite(values)]
        if not len(values):
            return False
        varied = self.levels[name] > MOST_LEVELS
        fractional = (values != values.round(0 if varied else 1)).any()
        large = np.abs(values).max() > 1000 if varied else np.abs(values).min() > 1000
        # A bare x or y may be any variable, but only answers are often blank.
        return bool((fractional or large) and (len(name) > 1 or self.blank[name].mean() < 0.05))

    def could_be_outcome(self, name: str) -> bool:
        """Return whether the column could be an outcome, unlike free text or codes such as 007."""
        cells = self.series(name)[~self.blank[name]].astype(str)
        if cells.str.fullmatch(r"0\d+").any() or _NOT_AN_OUTCOME.search(words(name)):
            return False
        if self.is_code(name):
            return False
        # Values such as 1:30 and 1,200 are parsed only once their column is named as an outcome.
        amounts = not self.is_text(name) or cells.str.fullmatch(r"[\d,:]+(\.\d+)?").all()
        return bool(amounts or self.levels[name] <= MOST_LEVELS or self.box_mark(name))

    def box_mark(self, name: str) -> str | None:
        """Return the character between ticked boxes, if the column lists several in a cell."""
        repeats = self.levels[name] < len(self) / 2
        levels = self.groups([name]).names if repeats and self.is_text(name) else []
        marks = suggested_settings(r"multiple: .* '(.)'\}\}", lambda: check_levels(name, levels))
        return marks[0] if marks else self.separator(name)

    def replicate_prefixes(self, weight: str) -> list[str]:
        """Return the prefixes of numbered columns that look like replicates of this weight."""
        return suggested_settings(
            r"prefix: (.*), method", lambda: warn_of_unnamed_replicates(self, weight)
        )

    @cached_property
    def _blank_patterns(self) -> list[Mask]:
        """The distinct masks of unanswered rows among the columns."""
        patterns = {gaps.tobytes(): gaps for gaps in self.unanswered.values() if gaps.any()}
        return list(patterns.values())[:MOST_PATTERNS]

    def explains_blanks(self, name: str) -> float:
        """Return the largest R² of another column's pattern of blanks on this column's codes."""
        if self.levels[name] > min(MOST_CODES, len(self) / 2):
            return 0.0
        groups, unanswered = self.groups([name], exact=True), self.unanswered[name]
        other_patterns = [
            gaps for gaps in self._blank_patterns if (gaps != unanswered).any() and not gaps.all()
        ]
        r_squared = [
            shares(groups, gaps)[groups.codes].var() / gaps.var() for gaps in other_patterns
        ]
        return float(max(r_squared, default=0))


def shares(groups: Groups, rows: Mask) -> Floats:
    """Return the share of each group's rows that the mask `rows` marks."""
    return groups.sum(rows) / groups.sum()


def likely_method(factors: Floats) -> dict[str, object]:
    """Guess how replicate weights were made, and return the options that say so, if any.

    `factors` holds each replicate weight over the full weight, with shape (rows, replicates).
    Weighting steps blur the factors, so the tests are loose.
    """
    replicates = factors.shape[1]
    shifts = np.abs(factors - 1)
    mean_square = np.median((shifts**2).mean(axis=1))
    times_left_out = np.median((factors == 0).sum(axis=1))
    if times_left_out == 1:
        return {"method": "jk1" if mean_square * replicates < 1 + 3 / replicates else "jkn"}
    if times_left_out:
        return {"method": "brr" if times_left_out > 0.45 * replicates else "bootstrap"}
    # Fay's method raises or lowers every weight by 1 - rho, and leaves none alone.
    if np.mean(shifts < 0.4 * shifts.mean()) < 0.1:
        return {"method": "fay", "rho": round(20 * (1 - np.sqrt(mean_square))) / 20}
    # Successive differences leave about half of the weights alone.
    return {"method": "sdr"} if np.mean(shifts < 0.15) > 0.4 and 0.2 < mean_square < 0.35 else {}
