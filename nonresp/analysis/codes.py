"""What status codes probably mean, from their words and from which rows hold answers."""

import re

from nonresp.analysis.clues import words
from nonresp.sampling.groups import BLANK, Floats

_ANSWERED = (
    r"(respon(se|ded|dent)|complete\w*|sampled|surveyed|returned|answered|replied|received"
    r"|measured|reported|submitted|interview\w*)"
)
_BROKEN_OFF = (
    r"break ?off|broke off|abandon|(un|not )usable|^insuffici\w*$"
    r"|(insuff\w*|not suffici\w*|too few) (partial|interview|data|answers|respon|complet)"
    r"|partial.*(insuff|not suffici|too few|refus|reject)"
)
_MEANINGS = {
    "unknown": r"unknown|undeliver|not eval|undetermined|to sender",
    "ineligible": r"ineligib|no[nt] ?(eligib|target)|out of (scope|frame)|\bdry\b|deceased|vacant",
    "partial": rf"^(?!.*({_BROKEN_OFF})).*partial",
    "nonrespondent": r"^(no|nr|false)$|refus|deni|declin|inacc|barrier|unsampl|not (at )?home"
    rf"|{_BROKEN_OFF}"
    rf"|\b(no|not|non|never|un) ?(resp|reply|answer|contact|result|access|{_ANSWERED})",
    "respondent": rf"^((target|eligible|\d+) )?(yes|true|rr?|done|{_ANSWERED})$",
}


def named_meaning(code: str) -> str | None:
    """Return the meaning that a code's words suggest, such as "ineligible", or None."""
    return next(
        (meaning for meaning, pattern in _MEANINGS.items() if re.search(pattern, words(code))), None
    )


def is_unfinished(code: str) -> bool:
    """Return whether a code's units began to answer, so that their answers do not show response."""
    return bool(re.search(rf"{_BROKEN_OFF}|incomplete|unfinished|in progress|started", words(code)))


def read_as_statuses(codes: list[str]) -> bool:
    """Return whether the codes' words alone show that they are statuses.

    Yes and no do not count, because they could answer any question.
    """
    meanings = {
        named_meaning(code) for code in codes if words(code) not in ("yes", "no", "true", "false")
    }
    return "respondent" in meanings and (len(meanings - {None}) > 1 or any(map(_in_target, codes)))


def _in_target(code: str) -> bool:
    return words(code).startswith(("target", "eligible"))


def meanings_of(codes: list[str], answered: Floats) -> dict[str, str | None]:
    """Return each code's likely meaning, or None for a code that nothing explains.

    `answered` is the share of each code's rows that hold answers, with shape (codes,).
    """
    if set(codes) == {"0", "1"}:
        respondent = "0" if answered[0] > answered[1] else "1"
        return {code: "respondent" if code == respondent else "nonrespondent" for code in codes}
    meanings = {code: named_meaning(code) for code in codes}
    for code, share in zip(codes, answered, strict=True):
        if not (meanings[code] or is_unfinished(code)) and share > 0.5 > answered.min():
            meanings[code] = "respondent"
    respondents = [code for code in codes if meanings[code] == "respondent"]
    # Where codes spell out that a unit is in the target population, the others are outside it.
    spelt_out = all(map(_in_target, respondents))
    for code in (code for code in codes if respondents and not meanings[code]):
        if spelt_out and code != BLANK:
            meanings[code] = "nonrespondent" if _in_target(code) else "ineligible"
        elif len(codes) == 2 or code == BLANK:
            meanings[code] = "nonrespondent"
    return meanings
