"""Errors, warnings, and the phrases that their messages share."""

import difflib
import inspect
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_INNER_PACKAGES = ("nonresp", "functools", "contextlib")
"""A warning points at the first line of the call stack that lies outside these packages."""


class InputError(ValueError):
    """The data or the options cannot give a sound estimate. The message says what to change.

    Examples
    --------
    >>> import nonresp as nr
    >>> try:
    ...     nr.Trim(upper=2, lower=3)
    ... except nr.InputError as error:
    ...     print(error)
    lower (3) must be below upper (2).
    """


class RenderError(RuntimeError):
    """A notebook or a renderer failed. The message holds the failing program's own words."""


class SurveyWarning(UserWarning):
    """The estimate stands, but its reader should know how something was handled.

    Its kinds, in `nonresp.errors`, are `ReadingWarning`, `DesignWarning`, `WeightingWarning`,
    `BlankWarning`, `ImputationWarning`, `PrecisionWarning`, `OutputWarning` and `WaitWarning`.

    Examples
    --------
    >>> import warnings
    >>> import pandas as pd, nonresp as nr
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     mean = nr.Survey(pd.DataFrame({"catch": [1, 3, None]})).mean("catch")
    >>> caught[0].category.__name__
    'BlankWarning'
    """

    @classmethod
    def short_name(cls) -> str:
        """Return the name of this kind under `accept`, such as "blank" for `BlankWarning`."""
        return cls.__name__.removesuffix("Warning").lower()

    @classmethod
    def warn(cls, message: str) -> None:
        """Give the message to the collector at work, or else warn at the caller's own line."""
        if (collector := _current_collector()) is not None:
            collector.add(message, cls)
            return
        frame, depth = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, cls, stacklevel=depth)


class ReadingWarning(SurveyWarning):
    """A file, a column or a value could have been read another way."""


class DesignWarning(SurveyWarning):
    """The design or the statuses may not be what was meant."""


class WeightingWarning(SurveyWarning):
    """A step had to make a choice, or gave doubtful weights."""


class BlankWarning(SurveyWarning):
    """Respondents left an outcome, a filter or a domain blank."""


class ImputationWarning(SurveyWarning):
    """Imputed values may not serve an estimate."""


class PrecisionWarning(SurveyWarning):
    """A standard error, an interval or a test rests on little, or is missing."""


class OutputWarning(SurveyWarning):
    """Something written, or found in the folder, needs a look."""


class WaitWarning(SurveyWarning):
    """Slow work is about to start. This warning is for whoever waits, and stays out of reports."""


class Note(str):
    """A warning's message, with the class of warning as its `kind`."""

    kind: type[SurveyWarning] = SurveyWarning

    @classmethod
    def of(cls, message: str, kind: type[SurveyWarning]) -> "Note":
        note = cls(message)
        note.kind = kind
        return note


class _Collector(list[Note]):
    """The distinct warnings that have been raised so far."""

    at_once: Callable[[str], None] | None = None
    """The function that shows a `WaitWarning`, which would be of no use after the wait."""

    def add(self, message: str, kind: type[SurveyWarning]) -> None:
        note = Note.of(message, kind)
        if kind is WaitWarning:
            if self.at_once:
                self.at_once(note)
        elif note not in self:
            self.append(note)


# The settings of the `warnings` module belong to the whole process, so we never change them. The
# reference is weak, so that warnings are never hidden in a list that no one can read any more.
_collector: ContextVar[weakref.ref[_Collector] | None] = ContextVar(
    "nonresp.collector", default=None
)


def _current_collector() -> _Collector | None:
    reference = _collector.get()
    return reference() if reference else None


@contextmanager
def collected_warnings(at_once: Callable[[str], None] | None = None) -> Iterator[list[Note]]:
    """Gather each distinct `SurveyWarning` of the block in a list, and show none of them.

    Parameters
    ----------
    at_once : callable, optional
        Receives each `WaitWarning` as it arises. By default it is that of an enclosing block.

    Returns
    -------
    context manager
        Entering it gives the list, which fills as the block runs.
    """
    outer, collector = _current_collector(), _Collector()
    collector.at_once = at_once or (None if outer is None else outer.at_once)
    token = _collector.set(weakref.ref(collector))
    try:
        yield collector
    finally:
        _collector.reset(token)


def collect_later_warnings(earlier: Iterable[Note]) -> list[Note]:
    """Return a list that gathers this thread's warnings for as long as the caller holds it.

    A notebook needs this, since no `with` block can span its cells.
    """
    collector = _Collector(earlier)
    _collector.set(weakref.ref(collector))
    return collector


def is_collecting_warnings() -> bool:
    return _current_collector() is not None


def condensed(notes: Iterable[Note]) -> list[Note]:
    """Return the warnings, with those of one kind that give the same advice made into one."""
    groups: dict[tuple[type[SurveyWarning], str], list[Note]] = {}
    for note in dict.fromkeys(notes):
        advice = note.partition(". ")[2]
        groups.setdefault((note.kind, advice or note), []).append(note)
    return [group[0] if len(group) == 1 else _joined(group) for group in groups.values()]


def _joined(notes: list[Note]) -> Note:
    """Return one warning with the first sentence of each of these, and then their shared advice."""
    first, *others = (note.partition(". ")[0] for note in notes)
    facts = "; ".join([first, *(fact[0].lower() + fact[1:] for fact in others)])
    return Note.of(f"{facts}. {notes[0].partition('. ')[2]}", notes[0].kind)


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, options: Iterable[str]) -> str:
    """Return a sentence that offers the nearest option, or lists them all."""
    spelled = {option.casefold(): option for option in options}
    nearest = difflib.get_close_matches(word.casefold(), spelled, n=1)
    if nearest:
        return f"Did you mean '{spelled[nearest[0]]}'?"
    return f"Choose from {quoted(spelled.values(), 20)}." if spelled else "There are none."


def listing(items: Iterable[str], limit: int = 8) -> str:
    """Join words as in a sentence: "a, b and c".

    Parameters
    ----------
    items : iterable of str
        The words to join.
    limit : int
        The most words to show. The rest are counted, as in "and 3 more".

    Returns
    -------
    str
    """
    words = list(items)
    if len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(items: Iterable[object], limit: int = 8) -> str:
    return listing((f"'{abridged(str(item))}'" for item in items), limit)


def abridged(text: str, most: int = 80) -> str:
    """Cut the middle out of long text, such as the name of a class merged from hundreds."""
    return text if len(text) <= most else f"{text[: most // 2]} … {text[-most // 3 :]}"


def plural(count: Any, noun: str, nouns: str | None = None) -> str:
    return f"{count:,.0f} {noun if count == 1 else nouns or noun + 's'}"
