"""A document, and the scratch folder in which either engine converts it."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from nonresp.errors import OutputWarning, RenderError
from nonresp.processes import register_child
from nonresp.rendering import word
from nonresp.rendering.front import Front

ASSETS = Path(__file__).parent / "assets"
FILTERS = "solutions.lua", "quarto.lua", "layout.lua"


@dataclass(frozen=True)
class Document:
    """Markdown in Quarto's dialect, with its front matter. `metadata` never holds a user's text."""

    text: str
    front: Front
    metadata: dict[str, object] = field(default_factory=dict)

    @contextmanager
    def staged(self, kind: str) -> Iterator[Path]:
        """Yield a scratch folder with `source.md`, and the files that the filters and Word need."""
        header = json.dumps({"lang": "en", **self.metadata}, ensure_ascii=False)
        text = word.with_pictures(self.text) if kind == "docx" else self.text
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "source.md").write_text(f"---\n{header}\n---\n\n{text}", encoding="utf-8")
            (folder / "front.json").write_text(json.dumps(self.front.words), encoding="utf-8")
            if self.front.logo:
                (folder / "logo.png").write_bytes(self.front.logo)
            if kind == "docx":
                word.write_reference(self.front.template, folder / "reference.docx")
            yield folder


def copy_files(source: Path, folder: Path) -> None:
    """Copy every file under `source` into `folder`.

    `shutil.copytree` would copy the permissions too, and on a full disk would list every file in
    its error.
    """
    for file in filter(Path.is_file, source.rglob("*")):
        target = folder / file.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)


def run(command: list[str], folder: Path, environment: dict[str, str] | None = None) -> str:
    """Run a renderer in the folder, and return its output. A failure raises `RenderError`."""
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        register_child(process.pid)
        try:
            output, errors = process.communicate()
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        message = errors.decode("utf-8", errors="replace")
        raise RenderError(f"{Path(command[0]).name} failed:\n{message[-3000:]}")
    return output.decode("utf-8", errors="replace")


def write_accessible_pdf(write: Callable[[list[str]], object], name: str) -> None:
    """Call `write` with the standard PDF/UA-1. If that is refused, write without it and warn."""
    try:
        write(["ua-1"])
    except RenderError as error:
        _, refused, reason = str(error).partition("PDF/UA-1 error: ")
        if not refused:
            raise
        write([])
        OutputWarning.warn(
            f"'{name}' is tagged, but does not meet PDF/UA-1: {reason.splitlines()[0]}. Each"
            " picture needs alt text, and each character an installed font."
        )
