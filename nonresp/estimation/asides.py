"""Keeping the warnings that concern a side result apart from those of the survey's figures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from nonresp.errors import (
    Note,
    SurveyWarning,
    WaitWarning,
    collected_warnings,
    is_collecting_warnings,
)


@contextmanager
def set_aside(*kinds: type[SurveyWarning]) -> Iterator[list[Note]]:
    """Hold back the block's warnings of these kinds, and raise the others when it ends.

    Entering gives a list, which holds the warnings that were held back once the block has ended.
    """
    held: list[Note] = []
    with collected_warnings(None if is_collecting_warnings() else _warn_of_wait) as notes:
        yield held
    for note in notes:
        if note.kind in kinds:
            held.append(note)
        else:
            note.kind.warn(note)


def _warn_of_wait(message: str) -> None:
    warnings.warn(message, WaitWarning, stacklevel=2)
