"""Rendering with an installed Quarto."""

import os
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import yaml

from nonresp.errors import InputError, OutputWarning
from nonresp.rendering.document import ASSETS, Document, copy_files, run, write_accessible_pdf

OLDEST_VERSION = 1, 9
"""The first version of Quarto that writes PDF/UA-1, and a book through Typst."""


def find(engine: str | None) -> str | None:
    """Return Quarto's executable, or None if the embedded engine is to be used."""
    executable = None if engine == "embedded" else shutil.which("quarto")
    if not executable:
        if engine == "quarto":
            raise InputError("Quarto is not on PATH. Install it, or use --engine embedded.")
        return None
    version = re.findall(r"\d+", run([executable, "--version"], Path()))
    if tuple(map(int, version)) >= OLDEST_VERSION:
        return executable
    if engine == "quarto":
        OutputWarning.warn("Quarto is older than 1.9, so the embedded engine was used. Upgrade it.")
    return None


def render(executable: str, folder: Path, *arguments: str) -> None:
    """Run `quarto render` in `folder`, without executing any code.

    The assets are copied to the path that they have in the checkout, so that `_quarto.yml` finds
    them in a copy of the project too.
    """
    copy_files(ASSETS, folder / "nonresp/rendering/assets")
    command = [executable, "render", *arguments, "--no-execute"]
    # Quarto leaves its temporary files behind if it is stopped, so they go in a folder of ours.
    with tempfile.TemporaryDirectory() as scratch:
        run(command, folder, {**os.environ, "QUARTO_PYTHON": sys.executable, "TMPDIR": scratch})


def drop_modules(site: Path) -> None:
    """Remove Quarto's script modules from every page of a site.

    Browsers refuse modules in a page that is opened from disk, and the book uses none of them.
    """
    for page in site.rglob("*.html"):
        markup = page.read_text(encoding="utf-8")
        markup = re.sub(r'<script src="[^"]*" type="module"></script>\n?', "", markup)
        page.write_text(markup, encoding="utf-8")


def write(executable: str, document: Document, target: Path) -> None:
    """Write the document as one self-contained file, in the format that `target` ends in."""
    kind = target.suffix[1:]
    formats = yaml.safe_load((ASSETS / "formats.yml").read_text(encoding="utf-8"))["format"]
    quarto_format = "typst" if kind == "pdf" else kind

    def convert(standards: list[str]) -> None:
        options = formats[quarto_format] | ({"pdf-standard": standards} if kind == "pdf" else {})
        metadata = document.metadata | {"format": {quarto_format: options}}
        with replace(document, metadata=metadata).staged(kind) as folder:
            render(executable, folder, "source.md")
            shutil.copyfile(folder / f"source.{kind}", target)

    write_accessible_pdf(convert, target.name)
