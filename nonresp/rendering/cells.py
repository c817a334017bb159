"""An executed notebook as one Markdown text."""

import re
from itertools import zip_longest

from nbformat import NotebookNode

_OPTION = re.compile(r"(?m)^#\| *([\w-]+): *(.*)\n?")


def as_markdown(notebook: NotebookNode) -> str:
    """Return the notebook's prose, and what its cells displayed, as Markdown.

    A cell's code is left out unless it has `#| echo: true`. Prose that is tagged `if-any` is left
    out if the cell after it displays nothing.
    """
    blocks = []
    for cell, next_cell in zip_longest(
        notebook.cells, notebook.cells[1:], fillvalue=NotebookNode()
    ):
        if cell.cell_type == "markdown":
            needless = "if-any" in cell.metadata.get("tags", []) and not _shows_any(next_cell)
            blocks.append("" if needless else _with_attachments(cell))
        elif cell.cell_type == "code":
            blocks += _code_cell_blocks(cell)
    return "\n\n".join(filter(None, blocks)) + "\n"


def _shows_any(cell: NotebookNode) -> bool:
    return any(_output_as_markdown(output).strip() for output in cell.get("outputs", []))


def _code_cell_blocks(cell: NotebookNode) -> list[str]:
    options = dict(_OPTION.findall(cell.source))
    code = fenced(_OPTION.sub("", cell.source), "python") if options.get("echo") == "true" else ""
    blocks = [code, *map(_output_as_markdown, cell.outputs)]
    return [f"::: {{.{options['classes']}}}", *blocks, ":::"] if "classes" in options else blocks


def _with_attachments(cell: NotebookNode) -> str:
    """Return a Markdown cell's text, with its attached pictures written in as data URIs."""
    text: str = cell.source
    for name, kinds in cell.get("attachments", {}).items():
        for kind, content in kinds.items():
            text = text.replace(f"attachment:{name}", _data_uri(kind, content))
    return text


def _data_uri(kind: str, content: str) -> str:
    return f"data:{kind};base64,{''.join(content.split())}"


def _output_as_markdown(output: NotebookNode) -> str:
    if output.output_type == "stream":
        return fenced(output.text) if output.name == "stdout" else ""
    data = output.get("data", {})
    if "text/markdown" in data:
        return str(data["text/markdown"])
    for kind in ("image/png", "image/jpeg"):
        if kind in data:
            return f"![]({_data_uri(kind, data[kind])})"
    return fenced(data.get("text/plain", ""))


def fenced(text: str, language: str = "text") -> str:
    """Return the text as a code block, shown as typed, in which Quarto expands no shortcodes."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    attributes = (
        f'{{.{language} shortcodes="false"}}'  # with no class, Quarto takes it for code to run
    )
    return f"{fence}{attributes}\n{text.rstrip()}\n{fence}" if text.strip() else ""
