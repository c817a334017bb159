"""The notebooks of each release still run, as a user would have copied them."""

import re

import nbformat
import pytest

from nonresp.project import NOTEBOOKS
from nonresp.rendering.cells import as_markdown
from nonresp.rendering.execute import execute, read_notebook, write_notebook
from tests.support import ROOT

pytestmark = pytest.mark.slow

RELEASED = sorted((ROOT / "tests" / "stored").glob("notebooks*/*.ipynb"))
SHORT_TRIALS = """\
from nonresp.teaching import trials
trials.repeat = lambda methods, times=0, repeat=trials.repeat: repeat(methods, 3)
"""


def name_of(path):
    return f"{path.parent.name}/{path.name}"


def code_of(path):
    return [cell.source for cell in read_notebook(path).cells if cell.cell_type == "code"]


@pytest.mark.parametrize("path", RELEASED, ids=name_of)
def test_what_it_imports_is_still_there(path):
    imports = re.findall(r"(?m)^(?:from|import) nonresp.*", "\n".join(code_of(path)))
    assert imports
    exec("\n".join(imports), {})


def has_changed(path):
    """The book runs those whose code is still that of the shipped notebook."""
    shipped = NOTEBOOKS / path.name
    return not shipped.exists() or code_of(shipped) != code_of(path)


@pytest.mark.parametrize("path", list(filter(has_changed, RELEASED)), ids=name_of)
def test_it_still_runs(path, tmp_path):
    notebook = read_notebook(path)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORT_TRIALS))
    write_notebook(notebook, tmp_path / path.name)
    assert re.search(r"\||!\[", as_markdown(execute(tmp_path / path.name, tmp_path)))
