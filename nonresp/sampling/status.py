"""What became of each sampled unit: the user's status codes, and the dispositions they map to."""

from enum import IntEnum
from itertools import combinations
from typing import Annotated

import numpy as np
from pydantic import Field

from nonresp.errors import DesignWarning, InputError, listing, plural, quoted
from nonresp.options import Count, Names, Options
from nonresp.sampling.columns import Columns
from nonresp.sampling.edits import Edits
from nonresp.sampling.groups import Groups, Integers, Mask
from nonresp.sampling.labels import Codes, same_code


class Disposition(IntEnum):
    """What became of a sampled unit, as the weighting and the variance see it.

    The status column gives only the first four. A follow-up adds the next two, and an outcome with
    blanks adds the last, each in a copy of the `Sample`.

    `Sample.rows` uses each value as a bit position in an int8, so the values must stay within 0 to
    6. An eighth disposition would need bit 7, which is the sign bit.
    """

    RESPONDENT = 0
    """A unit that answered, in full or in part, at first or in a follow-up."""
    NONRESPONDENT = 1
    """An eligible unit that did not answer, or that answered too few of the status's `items`.

    Under a follow-up, only subsampled units keep this disposition: those that still did not answer,
    even if the follow-up's code for them means unknown eligibility. In the sample for one outcome,
    a respondent who left it blank is a nonrespondent too, unless it is `ITEM_MISSING`.
    """
    INELIGIBLE = 2
    """A unit that the first phase found to be outside the population."""
    UNKNOWN = 3
    """A unit that did not answer, and whose eligibility the first phase could not settle."""
    NOT_FOLLOWED_UP = 4
    """A nonrespondent of the first phase that was not drawn into the follow-up's subsample."""
    FOUND_INELIGIBLE = 5
    """A unit that the follow-up subsampled and found to be outside the population.

    It differs from `INELIGIBLE` because it also stands for nonrespondents who were not followed up.
    """
    ITEM_MISSING = 6
    """A respondent who left the current outcome blank, on a route that is at least partly known.

    It occurs only where skip patterns or a subpopulation say who was asked the outcome. The unit
    counts as a respondent in the response step, and then passes its weight to the respondents on
    its route who gave the outcome. See `Sample.with_item_blanks`.
    """


Dispositions = frozenset[Disposition]
"""A set of dispositions. `Sample.rows` turns one into a mask of rows."""
RESPONDENTS = frozenset({Disposition.RESPONDENT})
"""The units whose answers enter the estimates."""
PURSUED_ELIGIBLE = RESPONDENTS | {Disposition.NONRESPONDENT, Disposition.ITEM_MISSING}
"""The eligible units that were pursued to the end, whether or not they answered.

The name does not mean that anyone was reached: a nonrespondent who was never at home is included.
Without a follow-up, this set covers the same rows as `ELIGIBLE`. With one, it leaves out the units
that were not subsampled, and the units that the follow-up found ineligible.
"""
ELIGIBLE = PURSUED_ELIGIBLE | {Disposition.NOT_FOLLOWED_UP, Disposition.FOUND_INELIGIBLE}
"""The units that the first phase took to be eligible, even if a follow-up then found otherwise."""
KNOWN = ELIGIBLE | {Disposition.INELIGIBLE}
"""The units whose eligibility the first phase settled, either way: all but `UNKNOWN`."""
ASKED = ELIGIBLE | {Disposition.UNKNOWN}
"""The units from which an answer was sought, and that might have given one: all but `INELIGIBLE`.

This set concerns the survey as a whole. For who was asked one item, see `edits.Route`.
"""
EVERYONE = frozenset(Disposition)
"""All the sampled units."""


MEANINGS = {
    "respondent": Disposition.RESPONDENT,
    "partial": Disposition.RESPONDENT,
    "nonrespondent": Disposition.NONRESPONDENT,
    "ineligible": Disposition.INELIGIBLE,
    "unknown": Disposition.UNKNOWN,
}
"""The disposition that goes with each of the lists of codes in a `Status`."""


class Status(Options):
    """The status column, and what each of its codes means.

    Parameters
    ----------
    column : str
        The column that says what became of each unit. Every code in it must be listed under one
        meaning, and `""` stands for a blank. Letter case does not matter, and 9 matches 09 unless
        the data hold both.
    respondent : code or list of codes
        The codes of units that answered.
    nonrespondent : code or list of codes, optional
        The codes of eligible units that did not answer.
    ineligible : code or list of codes, optional
        The codes of units that are outside the population.
    unknown : code or list of codes, optional
        The codes of units whose eligibility is unknown.
    partial : code or list of codes, optional
        The codes of partial responses. They count as respondents, except in the rates RR1, RR3 and
        RR5.
    items : list of str, optional
        The columns that decide whether a respondent answered enough. One who answered fewer than
        `minimum` of them counts as a nonrespondent.
    minimum : int, optional
        How many of `items` a respondent must have answered. The default is 1.
    together : str, optional
        Units that share a value of this column, such as a landowner's sites, respond or refuse
        together. A unit with a blank is on its own.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"visit": ["Sampled", "Sampled", "Denied", "Dry"]})
    >>> status = nr.Status("visit", "Sampled", nonrespondent="Denied", ineligible="Dry")
    >>> nr.Survey(rows, status=status).weights.tolist()
    [1.5, 1.5, 0.0, 0.0]
    """

    column: str
    respondent: Annotated[Codes, Field(min_length=1)]
    nonrespondent: Codes = ()
    ineligible: Codes = ()
    unknown: Codes = ()
    partial: Codes = ()
    items: Names = ()
    minimum: Count | None = None
    together: str | None = None

    def _check(self) -> None:
        for (code, meaning), (other_code, other_meaning) in combinations(self.codes, 2):
            if meaning != other_meaning and same_code(code, other_code):
                raise _double_meaning(other_code, meaning, other_meaning)
        if (self.minimum or 0) > len(self.items):
            raise InputError(
                f"minimum is {self.minimum}, but items names {plural(len(self.items), 'column')}."
            )

    @property
    def codes(self) -> list[tuple[str, str]]:
        """Every listed code, as a pair of the code and its meaning."""
        return [(code, meaning) for meaning in MEANINGS for code in getattr(self, meaning)]

    def meanings(self, columns: Columns) -> tuple[Groups, list[str]]:
        """Return the rows grouped by status code, and each group's meaning ("" if not listed)."""
        codes = columns.groups([self.column], exact=True)
        meanings = [""] * codes.size
        matches = columns.find(self.column, [code for code, _ in self.codes], codes.names)
        for (code, meaning), levels in zip(self.codes, matches, strict=True):
            for level in levels:
                if meanings[level] not in ("", meaning):
                    raise _double_meaning(code, meanings[level], meaning)
                meanings[level] = meaning
        return codes, meanings


def _double_meaning(code: str, meaning: str, other_meaning: str) -> InputError:
    return InputError(
        f"Status code '{code}' is listed as {meaning} and as {other_meaning}. Keep it in one list."
    )


def classify(status: Status | None, columns: Columns) -> tuple[Integers, Mask]:
    """Return each row's disposition, and whether the row is a partial response.

    Both arrays have the shape (rows,), and the dispositions are int8. Without a status, every row
    is a respondent.
    """
    if status is None:
        return np.zeros(len(columns), dtype=np.int8), np.zeros(len(columns), dtype=bool)
    codes, meanings = status.meanings(columns)
    if not all(meanings):
        unlisted = [
            f"'{name}' ({plural(rows, 'row')})"
            for name, meaning, rows in zip(codes.names, meanings, codes.sum(), strict=True)
            if not meaning
        ]
        raise InputError(
            f"Status column '{status.column}' has codes that are not listed: {listing(unlisted)}. "
            'List each as respondent, nonrespondent, ineligible or unknown; "" stands for a blank.'
        )
    disposition = np.array([MEANINGS[meaning] for meaning in meanings], dtype=np.int8)
    partial = np.array([meaning == "partial" for meaning in meanings])
    return disposition.take(codes.codes), partial.take(codes.codes)


def too_few_items(status: Status | None, columns: Columns, responded: Mask, edits: Edits) -> Mask:
    """Return a mask of the rows in `responded` that answered too few items, and warn of them.

    An item counts as answered where a skip pattern shows that it was not asked.
    """
    if not (status and status.items):
        return np.zeros(len(columns), dtype=bool)
    answered = [
        ~columns.gaps(name, responded) | edits.route(columns, name).skipped for name in status.items
    ]
    minimum = status.minimum or 1
    if (demoted := responded & (np.sum(answered, axis=0) < minimum)).any():
        DesignWarning.warn(
            f"{plural(demoted.sum(), 'row')} marked as respondents answered"
            f" {f'fewer than {minimum}' if minimum > 1 else 'none'} of {quoted(status.items)}, and"
            " count as nonrespondents. Check that items and minimum are as you meant them."
        )
    return demoted
