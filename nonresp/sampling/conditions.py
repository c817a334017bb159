"""A check of the codes that an analysis lists for a column against the codes in the data."""

import re

from nonresp.errors import InputError, ReadingWarning, quoted, suggestion
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import Conditions

_NON_ANSWER = re.compile(r"refus|declin|n.t know|not (sure|stated)|no answer|^(dk|missing)$", re.I)


def check_conditions(columns: Columns, when: Conditions, lumped: bool = True) -> None:
    """Warn of codes in `when` that no row holds, and stop if a column holds none of its codes.

    A misspelt code would shut out the very units that it was meant to take in.

    `lumped` means that the unlisted codes are all treated alike, as not meeting the condition. A
    refusal among them would then pass for an answer, so it draws a warning too.
    """
    for name, codes in when.items():
        answers = list(columns.answers(name))
        matches = columns.find(name, codes, answers)
        if absent := [
            code for code, positions in zip(codes, matches, strict=True) if not positions
        ]:
            message = f"No row has {quoted(absent)} in '{name}'. {suggestion(absent[0], answers)}"
            if len(absent) == len(codes):
                raise InputError(message)
            ReadingWarning.warn(message)
        listed = {answers[position] for positions in matches for position in positions}
        labels = (
            columns.aliases(name).get(answer, [answer])[-1]
            for answer in answers
            if answer not in listed
        )
        if lumped and (non_answers := list(filter(_NON_ANSWER.search, labels))):
            ReadingWarning.warn(
                f"{quoted(non_answers)} in '{name}' counts as not being {' or '.join(codes)}. If it"
                " means no answer, list it under read: {missing: ...}; if not, recode it."
            )
