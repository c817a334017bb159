"""The key `accept`: warnings that the analyst has weighed, each with the reason."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated

from pydantic import AfterValidator

from nonresp.errors import InputError, Note, collected_warnings, suggestion

KINDS = ["reading", "design", "weighting", "blank", "imputation", "precision", "output"]
"""The short names of the kinds of warning that a report can hold."""


def _kind_named(key: str) -> str:
    """Return the key as the short name of a kind, so that `BlankWarning` gives `blank`."""
    return key.strip().casefold().removesuffix("warning")


def _is_phrase(key: str) -> bool:
    return len(key.split()) > 1


def _checked(accept: dict[str, str]) -> dict[str, str]:
    for key, reason in accept.items():
        if not _is_phrase(key) and _kind_named(key) not in KINDS:
            raise InputError(
                f"'{key}' is not a kind of warning. {suggestion(key, KINDS)} To accept some"
                " warnings only, give a few words from their message."
            )
        if not reason.strip():
            raise InputError(f"Give the reason for accepting '{key}'. The report lists it.")
    return accept


Accept = Annotated[dict[str, str], AfterValidator(_checked)]
"""The reason, under a kind of warning or under a few words of one warning's message."""


def reason_for(note: Note, accept: Mapping[str, str]) -> str | None:
    """Return the analyst's reason for accepting a warning, or None if it was not accepted."""
    # A phrase is the more exact, so its reason comes before that of a whole kind.
    for key, reason in accept.items():
        if _is_phrase(key) and " ".join(key.casefold().split()) in note.casefold():
            return reason
    reasons_by_kind = {_kind_named(key): reason for key, reason in accept.items()}
    return reasons_by_kind.get(note.kind.short_name())


def not_accepted(notes: list[Note], accept: Mapping[str, str]) -> list[Note]:
    return [note for note in notes if reason_for(note, accept) is None]


@contextmanager
def dropping_accepted(accept: Mapping[str, str]) -> Iterator[None]:
    """Pass on the block's warnings when it ends, less those that were accepted."""
    with collected_warnings() as notes:
        yield
    for note in not_accepted(notes, accept):
        note.kind.warn(note)
