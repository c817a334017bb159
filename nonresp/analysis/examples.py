"""Copying a shipped analysis, with its data and notebook, to start from."""

from collections.abc import Mapping
from pathlib import Path

from nonresp.analysis.schema import FILE_NAME, schema_text
from nonresp.errors import InputError, quoted, suggestion
from nonresp.files.references import ANALYSES as ANALYSIS
from nonresp.files.references import named_files
from nonresp.files.settings import read_settings
from nonresp.project import ANALYSES, NOTEBOOKS

SCHEMA_LINE = f"# yaml-language-server: $schema={FILE_NAME}\n"


def example_names() -> list[str]:
    return sorted(path.stem for path in ANALYSES.glob("*.yml"))


def copy_example(name: str, folder: Path | None) -> list[Path]:
    """Copy a shipped analysis, its inputs and the report's notebook, and return the new paths."""
    if name not in example_names():
        raise InputError(f"There is no example '{name}'. {suggestion(name, example_names())}")
    files = _with_its_inputs(f"{name}.yml")
    files[f"{name}.yml"] += f"notebook: {name}.ipynb # yours to change\n".encode()
    notebook = (NOTEBOOKS / "report.ipynb").read_text(encoding="utf-8")
    files[f"{name}.ipynb"] = notebook.replace('= \\"\\"', f'= \\"{name}.yml\\"', 1).encode()
    return write_new(files, folder or Path(name))


def _with_its_inputs(name: str) -> dict[str, bytes]:
    """Return the contents of a shipped analysis and of every file that it needs, by file name."""
    text = (ANALYSES / name).read_text(encoding="utf-8")
    files = {name: (SCHEMA_LINE + text.replace("../data/", "")).encode()}
    for input_name, kind in named_files(read_settings(ANALYSES / name)):
        if kind == ANALYSIS:
            files |= _with_its_inputs(input_name)
        else:
            path = ANALYSES / input_name.replace("{year}", "[0-9]*")
            files |= {file.name: file.read_bytes() for file in sorted(path.parent.glob(path.name))}
    return files


def write_new(files: Mapping[str, bytes], folder: Path) -> list[Path]:
    """Write the files, add the schema if the folder lacks it, and return the paths written.

    If any of the files already exists, nothing is written.
    """
    if existing := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(
            f"{quoted(existing)} exists, and is never overwritten. Choose another --out."
        )
    if not (folder / FILE_NAME).exists():
        files = {**files, FILE_NAME: schema_text().encode()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"Cannot write to '{folder}': {error.strerror}.") from None
    return [folder / name for name in files]
