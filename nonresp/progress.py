"""Show the progress of long work, and handle the signals that interrupt it."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import Any

DELAY = 2.0
"""The seconds that work may take before its progress shows."""
TICK = 0.2
"""The seconds between updates of the display."""


class Wait:
    """The latest task and share done. A thread shows them, so the clock runs during silent work."""

    def __init__(self, task: str) -> None:
        self.latest: tuple[str, float | None] = task, None
        self.start, self.over = time.monotonic(), threading.Event()

    def lines(self) -> Iterator[str]:
        """Yield each new line to show, and then an empty one. Quick work yields no line."""
        shown = ""
        while not self.over.wait(TICK if shown else DELAY):
            task, done = self.latest
            share = "" if done is None else f" [{'#' * int(done * 10):-<10}] {int(done * 100)}%"
            if (line := f"{task}{share} ({time.monotonic() - self.start:.0f} s)") != shown:
                yield (shown := line)
        if shown:
            yield ""


_wait: ContextVar[Wait | None] = ContextVar("nonresp.wait", default=None)


def announce(task: str, done: float | None = None) -> None:
    """Name the task at hand and the share that is done. The call is cheap enough for any loop."""
    if wait := _wait.get():
        wait.latest = task, done


@contextmanager
def working(task: str, logged: bool = False) -> Iterator[None]:
    """Show progress if this block, or decorated function, is slow and someone is watching.

    A block within another shares the outer block's display. With `logged`, work that no one is
    watching writes its progress to standard error as a log.
    """
    if outer := _wait.get():
        earlier, outer.latest = outer.latest, (task, None)
        try:
            yield
        finally:
            outer.latest = earlier
    elif show := _display() or (_in_log if logged else None):
        wait = Wait(task)
        # The context tells Jupyter which cell the display belongs to.
        thread = threading.Thread(target=copy_context().run, args=(show, wait), daemon=True)
        try:
            _wait.set(wait)
            thread.start()
            yield
        finally:
            wait.over.set()
            _wait.set(None)
            if thread.is_alive():
                thread.join()
    else:
        yield


def _display() -> Callable[[Wait], None] | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if request := getattr(shell, "parent_header", None):
        # papermill, nbconvert and Quarto tell the kernel that no one is there to answer a prompt.
        return _in_notebook if request.get("content", {}).get("allow_stdin") else None
    return _on_terminal if _terminal_width() else None


def _terminal_width() -> int:
    """Return the terminal's width, or 0 if standard error is no real terminal, as in IDLE."""
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (AttributeError, OSError, ValueError):
        return 0


def _on_terminal(wait: Wait) -> None:
    for line in wait.lines():
        from rich.cells import set_cell_size

        # The cursor goes back, so that a warning writes over the line.
        with suppress(OSError):
            sys.stderr.write(f"\r{set_cell_size(line, _terminal_width() - 1)}\r")
            sys.stderr.flush()


def _in_notebook(wait: Wait) -> None:
    handle = sys.modules["IPython.display"].DisplayHandle()
    for number, line in enumerate(wait.lines()):
        send = handle.update if number else handle.display
        send({"text/plain": line} if line else {}, raw=True)


def _in_log(wait: Wait) -> None:
    """Write a line for each task that lasts, and for each tenth of that task."""
    began: dict[str, float] = {}
    written = set()
    while not wait.over.wait(TICK):
        (task, done), now = wait.latest, time.monotonic()
        line = task if done is None else f"{task}: {int(done * 10) * 10}%"
        if now - began.setdefault(task, now) >= DELAY and line not in written:
            written.add(line)
            sys.stderr.write(f"{line}\n")


@contextmanager
def handling(handler: Any, *signals: int) -> Iterator[None]:
    """Give these signals to the handler during the block. Only the main thread receives signals."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in signals if is_main_thread}
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)
