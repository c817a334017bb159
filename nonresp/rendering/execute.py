"""Run notebooks with papermill, in this Python."""

import logging
import os
import re
import signal
import tempfile
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, TypeVar, cast

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from traitlets.config import Config

from nonresp.errors import InputError, RenderError
from nonresp.files.text import read_text
from nonresp.processes import register_child, tracking_children
from nonresp.progress import handling

Task = TypeVar("Task")

# This code runs in the kernels that we start. Without it, a kernel spends a fifth of a report's run
# collecting garbage. One collection at exit closes any file that the notebook left open. The
# function that is registered last runs first.
_LESS_COLLECTING = """\
import atexit, gc
gc.set_threshold(50_000)
atexit.register(gc.freeze)
atexit.register(gc.collect)
atexit.register(get_ipython().reset)
del atexit, gc
"""


class LocalKernel(AsyncKernelManager):
    """A kernel in the running interpreter, whichever kernels the user has registered."""

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        await cast(Awaitable[None], super().start_kernel(**options))
        register_child(getattr(self.provisioner, "pid", None))


def side_by_side(run: Callable[[Task], None], tasks: Iterable[Task]) -> None:
    """Run tasks that start kernels or renderers. A failure or an interrupt leaves none running.

    Even a single task gets a thread, since in the main thread nbclient takes over the signals.
    """
    running: list[Task] = []
    stopped = threading.Event()

    def run_in_thread(task: Task, context: dict[ContextVar[Any], Any]) -> None:
        for variable, value in context.items():
            variable.set(value)
        running.append(task)
        try:
            if not stopped.is_set():
                run(task)
        finally:
            running.remove(task)

    # Without socket files, parallel kernels race for ports.
    workers = min(os.cpu_count() or 1, 4) if os.name == "posix" else 1
    with tracking_children() as kill_children, ThreadPoolExecutor(workers) as pool:
        context = _our_context()
        try:
            for future in [pool.submit(run_in_thread, task, context) for task in tasks]:
                future.result()
        except BaseException:
            with handling(signal.SIG_IGN, signal.SIGINT):  # People often press Ctrl-C twice.
                stopped.set()
                while running:
                    kill_children()
                    time.sleep(0.1)
            raise


def _our_context() -> dict[ContextVar[Any], Any]:
    """Return this package's context variables. Jupyter's would share one event loop."""
    variables = copy_context().items()
    return {key: value for key, value in variables if key.name.startswith("nonresp.")}


def read_notebook(path: Path) -> nbformat.NotebookNode:
    text = read_text(path)
    try:
        return nbformat.reads(text, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"'{path.name}' is not a Jupyter notebook.") from None


def check_parameter(path: Path, name: str) -> None:
    """Refuse a notebook that lacks the parameter, since papermill would run it on other data."""
    cells = [cell for cell in read_notebook(path).cells if "parameters" in tags_of(cell)]
    if not any(re.search(rf"(?m)^{name}\s*[:=]", cell.source) for cell in cells):
        raise InputError(
            f"'{path.name}' needs a cell tagged 'parameters' that sets {name}, as in {name} ="
            " 'survey.yml'. nonresp init --example copies one to start from."
        )


def tags_of(cell: nbformat.NotebookNode) -> list[str]:
    return list(cell.metadata.get("tags", []))


@contextmanager
def _quiet_papermill() -> Iterator[None]:
    """Keep papermill from logging the death of a kernel that we stopped. Other deaths raise."""
    logger, handler = logging.getLogger("papermill"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def execute(
    source: Path, folder: Path, parameters: dict[str, Any] | None = None
) -> nbformat.NotebookNode:
    """Run the notebook with `folder` as its working directory."""
    notebook = read_notebook(source)
    # Quarto and papermill leave such a cell behind, and it would override the defaults.
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in tags_of(cell)]
    with tempfile.TemporaryDirectory() as scratch, _quiet_papermill():
        config = Config()
        # Socket files do not race for ports, but their paths have a limit of about 100 bytes.
        if os.name == "posix" and len(scratch) < 80:
            config.KernelManager.transport = "ipc"
            config.KernelManager.ip = str(Path(scratch, "kernel"))
        try:
            # papermill takes braces in a path for parameters, so it gets no paths.
            notebook = papermill.execute_notebook(
                notebook,
                None,
                parameters=parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                resources={"metadata": {"path": str(folder)}},
                kernel_manager_class=LocalKernel,
                config=config,
                extra_arguments=[
                    "--HistoryManager.enabled=False",
                    "--log-level=CRITICAL",
                    f"--IPKernelApp.code_to_run={_LESS_COLLECTING}",
                ],
            )
        except DeadKernelError:
            raise RenderError(f"The kernel died while running {source.name}.") from None
        except papermill.PapermillExecutionError as error:
            if error.ename == InputError.__name__:
                raise InputError(error.evalue) from None
            where = f"{source.name} failed in cell {error.cell_index + 1}"
            raise RenderError(f"{where}: {error.ename}: {error.evalue}") from None
    # papermill counts sys.exit(0) as success, and leaves the remaining cells unrun.
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if any(output.output_type == "error" for output in outputs):
        raise RenderError(f"{source.name} stopped before its last cell.")
    for key in ("input_path", "output_path"):
        notebook.metadata.papermill.pop(key, None)
    return notebook


def write_notebook(notebook: nbformat.NotebookNode, path: Path) -> None:
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8")
