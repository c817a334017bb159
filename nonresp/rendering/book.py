"""Running every chapter in a staged copy of the project, and rendering the book."""

import operator
import re
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from nonresp.files.staging import staged_output
from nonresp.progress import announce
from nonresp.project import ROOT
from nonresp.rendering import embedded, quarto
from nonresp.rendering.cells import as_markdown
from nonresp.rendering.document import Document, copy_files
from nonresp.rendering.execute import execute, read_notebook, side_by_side, write_notebook
from nonresp.rendering.front import Front

PDF, WORD = "nonresp.pdf", "nonresp.docx"
CONFIG = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))


def build_book(out: Path, engine: str | None) -> list[Path]:
    """Run every chapter, write the book into `out`, and return the paths of its three formats."""
    executable = quarto.find(engine)
    with staged_output(out) as stage, tempfile.TemporaryDirectory() as scratch:
        run_chapters(Path(scratch))
        render_book(Path(scratch), stage, executable)
    return [out / name for name in ("index.html", PDF, WORD)]


def run_chapters(project: Path) -> None:
    """Copy the book's sources into a folder, and run the notebooks there."""
    chapters = _chapter_files(CONFIG["book"]["chapters"])
    for name in [*chapters, CONFIG["bibliography"]]:
        (project / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(ROOT / name, project / name)
    notebooks = [project / name for name in chapters if name.endswith(".ipynb")]

    def run(path: Path) -> None:
        announce(f"Running {path.name}", notebooks.index(path) / len(notebooks))
        write_notebook(execute(path, path.parent), path)

    side_by_side(run, notebooks)


def render_book(project: Path, out: Path, executable: str | None) -> None:
    """Write the book's site, PDF and Word file from chapters that have already run.

    `executable` is Quarto's, or None for the embedded engine.
    """
    document = _as_one_document(project)
    announce("Writing the HTML, the PDF and the Word file")
    if executable:
        jobs = [partial(_render_with_quarto, executable, project, out)]
        jobs += [partial(quarto.write, executable, document, out / WORD)]
    else:
        jobs = [partial(embedded.write, document, out / name) for name in (PDF, WORD)]
        jobs += [partial(embedded.write_site, document, out)]
    side_by_side(operator.call, jobs)


def _chapter_files(entries: list[Any]) -> list[str]:
    """Return the file of each chapter, in order, from a list of chapters and parts."""
    parts = [[entry] if isinstance(entry, str) else entry["chapters"] for entry in entries]
    return [name for part in parts for name in part]


def _as_one_document(project: Path) -> Document:
    """Return all the chapters as one document, with links between files made internal."""
    entries = CONFIG["book"]["chapters"]
    parts_by_first_chapter = {
        entry["chapters"][0]: entry["part"] for entry in entries if isinstance(entry, dict)
    }
    texts, anchors = [], {}
    for name in _chapter_files(entries):
        path = project / name
        is_notebook = path.suffix == ".ipynb"
        text = as_markdown(read_notebook(path)) if is_notebook else path.read_text(encoding="utf-8")
        heading, _, body = text.partition("\n")
        title, _, attributes = heading.removesuffix("}").partition(" {")
        if "#" not in attributes:
            attributes = f"#{path.stem}-page {attributes}"
        anchors[path.name] = attributes.split()[0]
        attributes += (
            f' part="{parts_by_first_chapter[name]}"' if name in parts_by_first_chapter else ""
        )
        texts.append(f"{title} {{{attributes}}}\n{body}")
    link_pattern = r"\]\([\w./-]*?([\w-]+\.(?:md|ipynb))\)"
    text = re.sub(link_pattern, lambda match: f"]({anchors[match[1]]})", "\n\n".join(texts))
    front = Front({key: CONFIG["book"][key] for key in ("title", "subtitle")})
    metadata = {"chaptered": True, "link-citations": True, "nocite": CONFIG["nocite"]}
    return Document(text, front, metadata | {"bibliography": str(project / CONFIG["bibliography"])})


def _render_with_quarto(executable: str, project: Path, stage: Path) -> None:
    """Render the book with Quarto, without running its notebooks again, and copy it to `stage`."""
    config = CONFIG | {"project": {"type": "book", "output-dir": "_book"}}
    config |= {"execute": CONFIG["execute"] | {"enabled": False}}
    (project / "_quarto.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    quarto.render(executable, project)
    quarto.drop_modules(project / "_book")
    copy_files(project / "_book", stage)
