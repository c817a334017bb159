"""What became of each sampled unit."""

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
    RESPONDENT = 0
    NONRESPONDENT = 1
    INELIGIBLE = 2
    UNKNOWN = 3
    # Under a follow-up, its answers are respondents and its failures nonrespondents. The rest are:
    NOT_FOLLOWED_UP = 4
    FOUND_INELIGIBLE = 5
    # For one outcome: a respondent who was asked it, and left it blank.
    ITEM_MISSING = 6


Dispositions = frozenset[Disposition]
RESPONDENTS = frozenset({Disposition.RESPONDENT})
CONTACTED = RESPONDENTS | {Disposition.NONRESPONDENT, Disposition.ITEM_MISSING}
ELIGIBLE = CONTACTED | {Disposition.NOT_FOLLOWED_UP, Disposition.FOUND_INELIGIBLE}
"""As far as the first phase knew."""
KNOWN = ELIGIBLE | {Disposition.INELIGIBLE}
ASKED = ELIGIBLE | {Disposition.UNKNOWN}
"""The units from which an answer was sought, as far as is known."""
EVERYONE = frozenset(Disposition)


MEANINGS = {
    "respondent": Disposition.RESPONDENT,
    "partial": Disposition.RESPONDENT,
    "nonrespondent": Disposition.NONRESPONDENT,
    "ineligible": Disposition.INELIGIBLE,
    "unknown": Disposition.UNKNOWN,
}


class Status(Options):
    """The status column, and what each of its codes means.

    Parameters
    ----------
    column : str
    respondent, nonrespondent, ineligible, unknown : code or list of codes
        `unknown` means that eligibility is unknown. Every code in the data must be listed;
        `""` stands for a blank. Letter case does not matter, and 9 matches 09 unless the
        data hold both.
    partial : code or list of codes
        Partial responses. They count as respondents, except in the rates RR1, RR3 and RR5.
    items : list of str, optional
    minimum : int, optional
        A respondent who answered fewer than `minimum` of the columns `items` (by default, none of
        them) counts as a nonrespondent.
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
        for (first, one), (second, other) in combinations(self.codes, 2):
            if one != other and same_code(first, second):
                raise _double_meaning(second, one, other)
        if (self.minimum or 0) > len(self.items):
            raise InputError(
                f"minimum is {self.minimum}, but items names {plural(len(self.items), 'column')}."
            )

    @property
    def codes(self) -> list[tuple[str, str]]:
        """Each code that is listed, with its meaning."""
        return [(code, meaning) for meaning in MEANINGS for code in getattr(self, meaning)]

    def meanings(self, columns: Columns) -> tuple[Groups, list[str]]:
        """The column's codes, and the meaning of each: empty if it is not listed."""
        codes = columns.groups([self.column], exact=True)
        meanings = [""] * codes.size
        found = columns.find(self.column, [code for code, _ in self.codes], codes.names)
        for (code, meaning), places in zip(self.codes, found, strict=True):
            for place in places:
                if meanings[place] not in ("", meaning):
                    raise _double_meaning(code, meanings[place], meaning)
                meanings[place] = meaning
        return codes, meanings


def _double_meaning(code: str, first: str, second: str) -> InputError:
    return InputError(
        f"Status code '{code}' is listed as {first} and as {second}. Keep it in one list."
    )


def classify(status: Status | None, columns: Columns) -> tuple[Integers, Mask]:
    """Each row's disposition, and whether it is a partial response."""
    if status is None:
        return np.zeros(len(columns), dtype=np.int8), np.zeros(len(columns), dtype=bool)
    codes, meanings = status.meanings(columns)
    if not all(meanings):
        strays = [
            f"'{name}' ({plural(rows, 'row')})"
            for name, meaning, rows in zip(codes.names, meanings, codes.sum(), strict=True)
            if not meaning
        ]
        raise InputError(
            f"Status column '{status.column}' has codes that are not listed: {listing(strays)}. "
            'List each as respondent, nonrespondent, ineligible or unknown; "" stands for a blank.'
        )
    disposition = np.array([MEANINGS[meaning] for meaning in meanings], dtype=np.int8)
    partial = np.array([meaning == "partial" for meaning in meanings])
    return disposition.take(codes.codes), partial.take(codes.codes)


def too_few_items(status: Status | None, columns: Columns, responded: Mask, edits: Edits) -> Mask:
    """The respondents who count as nonrespondents. An item that was not asked is not missed."""
    if not (status and status.items):
        return np.zeros(len(columns), dtype=bool)
    given = [
        ~columns.gaps(name, responded) | edits.route(columns, name).skipped for name in status.items
    ]
    least = status.minimum or 1
    if (demoted := responded & (np.sum(given, axis=0) < least)).any():
        DesignWarning.warn(
            f"{plural(demoted.sum(), 'row')} marked as respondents answered"
            f" {f'fewer than {least}' if least > 1 else 'none'} of {quoted(status.items)}, and"
            " count as nonrespondents. Check that items and minimum are as you meant them."
        )
    return demoted
