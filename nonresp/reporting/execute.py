"""Running a notebook with papermill, in this Python, and reading the result as Markdown."""

import os
import tempfile
from pathlib import Path

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from traitlets.config import Config

from nonresp.errors import InputError, RenderError


class OwnKernel(AsyncKernelManager):
    """A kernel in the running interpreter, whichever kernels the user has registered."""

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])


def read_notebook(path: Path) -> nbformat.NotebookNode:
    return nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)


def execute(
    source: Path, folder: Path, parameters: dict[str, str] | None = None
) -> nbformat.NotebookNode:
    """Run the notebook with `folder` as its working directory."""
    with tempfile.TemporaryDirectory() as scratch:
        config = Config()
        # Socket files do not race for ports, but their paths have a limit of about 100 bytes.
        if os.name == "posix" and len(scratch) < 80:
            config.KernelManager.transport = "ipc"
            config.KernelManager.ip = str(Path(scratch, "kernel"))
        try:
            # papermill takes braces in a path for parameters, so it gets no paths.
            notebook = papermill.execute_notebook(
                read_notebook(source),
                None,
                parameters=parameters,
                kernel_name="python3",
                progress_bar=False,
                resources={"metadata": {"path": str(folder)}},
                kernel_manager_class=OwnKernel,
                config=config,
                extra_arguments=["--HistoryManager.enabled=False", "--log-level=ERROR"],
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == InputError.__name__:
                raise InputError(error.evalue) from None
            raise RenderError(
                f"{source.name} failed in cell {error.cell_index + 1}: {error.ename}:"
                f" {error.evalue}"
            ) from None
    # papermill counts sys.exit(0) as success, and leaves the remaining cells unrun.
    if any(
        output.output_type == "error"
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    ):
        raise RenderError(f"{source.name} stopped before its last cell.")
    for key in ("input_path", "output_path"):
        notebook.metadata.papermill.pop(key, None)
    return notebook


def write_notebook(notebook: nbformat.NotebookNode, path: Path) -> None:
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8")


def as_markdown(notebook: nbformat.NotebookNode) -> str:
    """The prose, and the Markdown that the cells displayed. Code is left out."""
    blocks = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        for output in cell.get("outputs", []):
            blocks.append(output.get("data", {}).get("text/markdown", ""))
    return "\n\n".join(filter(None, blocks)) + "\n"
