"""Stop the processes that our own work started, and leave the caller's other processes alone."""

import multiprocessing.context
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import psutil  # type: ignore[import-untyped]

_registers: ContextVar[tuple[list[psutil.Process], ...]] = ContextVar(
    "nonresp.child_processes", default=()
)
"""One list of child processes for each `tracking_children` block that encloses the running code."""


def register_child(process_id: int | None) -> None:
    """Record a kernel, renderer or worker that we have just started."""
    if process_id is None:
        return
    with suppress(psutil.Error):  # The process may have ended already.
        child = psutil.Process(process_id)
        for register in _registers.get():
            register.append(child)


@contextmanager
def tracking_children() -> Iterator[Callable[[], None]]:
    """Yield a function that kills every process registered in this block, with its descendants."""
    children: list[psutil.Process] = []

    def kill_children() -> None:
        for child in list(children):
            with suppress(psutil.Error):
                child.suspend()  # A running child could start another process meanwhile.
                for process in (*child.children(recursive=True), child):
                    with suppress(psutil.Error):
                        process.kill()

    token = _registers.set((*_registers.get(), children))
    try:
        yield kill_children
    finally:
        _registers.reset(token)


class _RegisteredWorker(multiprocessing.context.SpawnProcess):
    def start(self) -> None:
        super().start()
        register_child(self.pid)


class RegisteringContext(multiprocessing.context.SpawnContext):
    """A context for a pool of processes, which registers each worker that it spawns."""

    Process = _RegisteredWorker
