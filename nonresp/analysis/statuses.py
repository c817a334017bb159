"""Telling a survey's status column from a follow-up's, and from questions that others follow."""

import re
from dataclasses import dataclass

import numpy as np

from nonresp.analysis.clues import MOST_CODES, MOST_LEVELS, Clues, shares, words
from nonresp.analysis.codes import named_meaning, read_as_statuses
from nonresp.sampling.groups import Mask

_STATUS = re.compile(
    r"status|disp(os\w+)?|resp(on(se|ded|dent))?|result|outcome( code)?|eval\w*|surveyed|sampled"
    r"|returned|answered|replied|completed?|report(ed)?"
)
_QUALIFIER = re.compile(
    r"final|survey|interview|int|questionnaire|form|mail|case|unit|site|sample|field|hh|household"
    r"|person|wave|code|cat|category|flag|ind|indicator|is|has|aapor|return|w?\d+|[^\W\d]"
)
"""The words that may stand beside a word for status, and leave it a status of response."""
_BARE_NAME = re.compile(r"[a-z]{1,2} ?\d*|flag")
_FOLLOWUP = re.compile(r"follow|call ?back|re ?contact|nrfu|sub ?sampl|(second|2nd) phase|phase ?2")
_NOT_PURSUED = re.compile(
    r"(not|un) ?(called|selected|drawn|pursued|followed( up)?|applicable)|n a"
)


@dataclass(frozen=True)
class StatusColumns:
    """The columns that may say what became of each unit. Each list has the likeliest first."""

    likely: list[str]
    """The columns whose names or codes show that they are statuses."""
    unsure: list[str]
    """The columns that explain others' blanks, as a status does, but as a question may too."""
    followups: list[str]
    """The columns that are named like a follow-up's status, or that mark only nonrespondents."""


def status_columns(columns: Clues, names: list[str]) -> StatusColumns:
    """Return the columns among `names` that may be a status."""
    coded = [name for name in names if columns.levels[name] <= MOST_CODES]
    scores = {name: score for name in coded if (score := _score(columns, name)) > 0.7}
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    followups = [
        name for name in coded if columns.levels[name] <= MOST_LEVELS and _is_named_followup(name)
    ]
    followups += [
        name
        for name in ranked
        if name not in followups and any(_follows_up(columns, name, first) for first in coded)
    ]
    likely = [name for name in ranked if name not in followups and _is_sure(columns, name)]
    # In a panel, the only status may be that of the "follow-up", and every unit then has one.
    likely = likely or [
        name
        for name in ranked
        if name in followups and pursued(columns, name).all() and _is_sure(columns, name)
    ]
    unsure = [name for name in ranked if name not in likely + followups]
    unsure += [name for name in ranked if name in followups and not likely]
    unsure += [
        first
        for first in coded
        if first not in ranked and any(_follows_up(columns, name, first) for name in followups)
    ]
    return StatusColumns(likely, unsure, [name for name in followups if name not in likely])


def _is_named_followup(name: str) -> bool:
    return bool(_FOLLOWUP.search(words(name)))


def pursued(columns: Clues, name: str) -> Mask:
    """Return the rows that a follow-up's column marks: those not blank, or "Not called"."""
    codes = columns.groups([name], exact=True)
    passed_over = np.array([bool(_NOT_PURSUED.fullmatch(words(code))) for code in codes.names])
    return ~(columns.blank[name] | passed_over[codes.codes])


def _is_named_status(name: str) -> bool:
    """Return whether a name such as "final status" is a status, unlike "response language"."""
    others = _STATUS.sub(" ", words(name)).split()
    return bool(_STATUS.search(words(name))) and all(map(_QUALIFIER.fullmatch, others))


def _is_sure(columns: Clues, name: str) -> bool:
    """Return whether a column that scores as a status could hardly be anything else."""
    codes = columns.groups([name], exact=True).names
    bare_flag = set(codes) == {"0", "1"} and _BARE_NAME.fullmatch(words(name))
    return bool(_is_named_status(name) or read_as_statuses(codes) or bare_flag)


def _follows_up(columns: Clues, name: str, first: str) -> bool:
    """Return whether a column marks only units that did not respond, to judge by `first`."""
    marked = pursued(columns, name)
    if name == first or marked.all() or not marked.any() or not pursued(columns, first).all():
        return False
    codes = columns.groups([first], exact=True)
    marked_shares = shares(codes, marked)
    reached = [code for code, share in zip(codes.names, marked_shares, strict=True) if share]
    meanings = set(map(named_meaning, reached))
    if len(reached) == codes.size or "respondent" in meanings:
        return False
    if not _is_named_status(first):
        return read_as_statuses(codes.names) and "nonrespondent" in meanings
    subsampled = marked_shares.max() < 0.9 and set(codes.names) != {"0", "1"}
    return bool("nonrespondent" in meanings or reached == ["0"] or subsampled)


def _score(columns: Clues, name: str) -> float:
    """Return how much the column looks like a status, from 0 to 3.

    Its name, the words of its codes, and the blanks that it explains each add up to 1.
    """
    codes = columns.groups([name], exact=True).names
    name_score = bool(_STATUS.fullmatch(words(name))) + bool(_STATUS.search(words(name)))
    meanings = {named_meaning(code) for code in codes} - {None}
    if read_as_statuses(codes) or (name_score and "respondent" in meanings):
        return name_score / 2 + 1 + columns.explains_blanks(name)
    # A question that others follow explains their blanks too, but its answers are plain words.
    cryptic = len(codes) <= MOST_LEVELS / 2 and max(map(len, codes)) <= 2
    hinted = name_score == 2 or cryptic or (meanings and "yes" not in map(words, codes))
    filled_in = columns.unanswered[name].mean() <= name_score / 10
    return name_score / 2 + columns.explains_blanks(name) if hinted and filled_in else 0.0
