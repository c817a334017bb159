"""What became of each sampled unit."""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from nonresp.errors import InputError, listing, plural, quoted, warn
from nonresp.options import Names, Options, as_tuple
from nonresp.sampling.columns import Columns, code_key, label_of
from nonresp.sampling.groups import Integers, Mask


class Disposition(IntEnum):
    RESPONDENT = 0
    NONRESPONDENT = 1
    INELIGIBLE = 2
    UNKNOWN = 3
    # Under a follow-up, its answers are respondents and its failures nonrespondents. The rest are:
    SKIPPED = 4
    SCREENED_OUT = 5


Dispositions = frozenset[Disposition]
RESPONDENTS = frozenset({Disposition.RESPONDENT})
CONTACTED = RESPONDENTS | {Disposition.NONRESPONDENT}
ELIGIBLE = CONTACTED | {Disposition.SKIPPED, Disposition.SCREENED_OUT}
"""As far as the first phase knew."""
KNOWN = ELIGIBLE | {Disposition.INELIGIBLE}
ASKED = ELIGIBLE | {Disposition.UNKNOWN}
"""The units from which an answer was sought, as far as is known."""
EVERYONE = frozenset(Disposition)


def _as_labels(codes: Any) -> tuple[str, ...]:
    return tuple(map(label_of, as_tuple(codes)))


Codes = Annotated[tuple[str, ...], BeforeValidator(_as_labels)]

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
        `""` stands for a blank. Letter case and the spelling of numbers do not matter.
    partial : code or list of codes
        Partial responses. They count as respondents, except in the rates RR1, RR3 and RR5.
    items : list of str, optional
    minimum : int, optional
        A respondent who answered fewer than `minimum` of the columns `items` (by default, none of
        them) counts as a nonrespondent.
    """

    column: str
    respondent: Annotated[Codes, Field(min_length=1)]
    nonrespondent: Codes = ()
    ineligible: Codes = ()
    unknown: Codes = ()
    partial: Codes = ()
    items: Names = ()
    minimum: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _refuse_double_meanings(self) -> "Status":
        self._meanings()
        if (self.minimum or 0) > len(self.items):
            raise InputError(
                f"minimum is {self.minimum}, but items names {plural(len(self.items), 'column')}."
            )
        return self

    def _meanings(self) -> dict[str, str]:
        meanings: dict[str, str] = {}
        for meaning in MEANINGS:
            for code in getattr(self, meaning):
                if meanings.setdefault(code_key(code), meaning) != meaning:
                    raise InputError(
                        f"Status code '{code}' is listed as {meanings[code_key(code)]} and as "
                        f"{meaning}. Keep it in one list."
                    )
        return meanings


class Classified(NamedTuple):
    disposition: Integers
    partial: Mask
    demoted: Mask
    """Those who answered too few items to count as respondents."""


def classify(status: Status | None, columns: Columns) -> Classified:
    if status is None:
        none = np.zeros(len(columns), dtype=bool)
        return Classified(np.zeros(len(columns), dtype=np.intp), none, none)
    codes = columns.groups([status.column], exact=True)
    listed = status._meanings()
    meanings = [listed.get(code_key(name), "") for name in codes.names]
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
    partial = np.array([meaning == "partial" for meaning in meanings]).take(codes.codes)
    disposition = disposition.take(codes.codes)
    demoted = _too_few_items(status, columns, disposition == Disposition.RESPONDENT)
    disposition[demoted] = Disposition.NONRESPONDENT
    return Classified(disposition, partial & ~demoted, demoted)


def _too_few_items(status: Status, columns: Columns, responded: Mask) -> Mask:
    if not status.items:
        return np.zeros(len(columns), dtype=bool)
    answers = np.sum([~columns.gaps(name, responded) for name in status.items], axis=0)
    if (demoted := responded & (answers < (status.minimum or 1))).any():
        warn(
            f"{plural(demoted.sum(), 'row')} marked as respondents answered fewer than"
            f" {status.minimum or 1} of {quoted(status.items)}, and count as nonrespondents. Check"
            " that the minimum is as you meant it."
        )
    return demoted
