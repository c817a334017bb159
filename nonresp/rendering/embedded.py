"""Rendering with the pandoc and Typst that come in wheels."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pypandoc
import typst

from nonresp.errors import RenderError
from nonresp.rendering.document import (
    ASSETS,
    FILTERS,
    Document,
    copy_files,
    run,
    write_accessible_pdf,
)

_HTML_OPTIONS = (f"--template={ASSETS / 'page.html'}", "--mathml", "--toc", "--toc-depth=2")
_OPTIONS_BY_FORMAT = {
    "html": _HTML_OPTIONS,
    "chunkedhtml": (*_HTML_OPTIONS, "--split-level=1", "--chunk-template=%i.html"),
    "docx": (f"--template={ASSETS / 'page.openxml'}", "--reference-doc=reference.docx"),
    "typst-citations": (f"--template={ASSETS / 'page.typ'}", "--extract-media=media"),
}


@contextmanager
def _pandoc(document: Document, kind: str) -> Iterator[Path]:
    """Convert the document to the format `kind` in a scratch folder, and yield the output."""
    bundled = shutil.which("pandoc", path=Path(pypandoc.__file__).parent / "files")
    command = [bundled or pypandoc.get_pandoc_path(), "source.md", "--standalone", "--wrap=none"]
    command += [f"--lua-filter={ASSETS / name}" for name in (*FILTERS, "front.lua")]
    command += ["--citeproc"] if "bibliography" in document.metadata else []
    with document.staged(kind) as folder:
        run([*command, f"--to={kind}", *_OPTIONS_BY_FORMAT[kind], "--output=output"], folder)
        yield folder / "output"


def write(document: Document, target: Path) -> None:
    """Write the document as one self-contained file, in the format that `target` ends in."""
    kind = target.suffix[1:]
    with _pandoc(document, "typst-citations" if kind == "pdf" else kind) as output:
        if kind == "pdf":
            write_accessible_pdf(partial(_typeset, output, target), target.name)
        else:
            shutil.copyfile(output, target)


def write_site(document: Document, target: Path) -> None:
    """Write the document as a site in `target`, with `index.html` and a page for each chapter."""
    with _pandoc(document, "chunkedhtml") as site:
        (site / "sitemap.json").unlink(missing_ok=True)
        copy_files(site, target)


def _typeset(source: Path, target: Path, standards: Any) -> None:
    try:
        pdf = typst.compile(str(source), root=str(source.parent), pdf_standards=standards)
    except (RuntimeError, typst.TypstError) as error:
        raise RenderError(f"Typst failed: {error}") from None
    target.write_bytes(pdf)
