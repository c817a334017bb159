"""Rendering HTML with an installed Quarto."""

import os
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from nonresp.errors import InputError
from nonresp.reporting.embedded import ASSETS, Document, run

_PAGE = {
    "embed-resources": True,
    "html-math-method": "mathml",
    "toc": True,
    "toc-depth": 2,
    "css": "shared.css",
    "anchor-sections": False,
}


def find(engine: str | None) -> str | None:
    """Quarto's executable, if it is to be used."""
    executable = None if engine == "embedded" else shutil.which("quarto")
    if engine == "quarto" and not executable:
        raise InputError("Quarto is not on PATH. Install it, or use --engine embedded.")
    return executable


def render(executable: str, folder: Path, *arguments: str) -> None:
    run(
        [executable, "render", *arguments, "--to", "html", "--no-execute"],
        folder,
        {**os.environ, "QUARTO_PYTHON": sys.executable},
    )


def write_page(executable: str, document: Document, target: Path) -> None:
    """One self-contained HTML file."""
    document = replace(document, metadata={**document.metadata, "format": {"html": _PAGE}})
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "report.qmd").write_text(document.source, encoding="utf-8")
        shutil.copy(ASSETS / "shared.css", scratch)
        render(executable, Path(scratch), "report.qmd")
        shutil.copy(Path(scratch, "report.html"), target)
