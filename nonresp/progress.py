"""Telling whoever listens about long work. By default no one does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, float | None], None]
_listeners: list[Listener] = []


def announce(task: str, done: float | None = None) -> None:
    """Name the task at hand, and the share of it that is done."""
    for listener in _listeners:
        listener(task, done)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
