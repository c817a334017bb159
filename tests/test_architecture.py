"""The layout is the one on the architecture page."""

import ast
import inspect
import re
from graphlib import TopologicalSorter

import pytest

import nonresp as nr
from nonresp.analysis.loading import STEPS
from tests.support import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
ROWS = re.findall(r"(?m)^\| (`.*?) \|", PAGE.partition("\n## ")[0])
LEVELS = {name: level for level, row in enumerate(ROWS) for name in re.findall(r"`(\w+)`", row)}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "nonresp").rglob("*.py")
}


def imports(tree):
    """Every module of ours that it imports, at any depth of functions and conditions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in TREES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield from [name for name in (inner, node.module) if name in TREES][:1]


def part(module):
    return (module + ".__init__").split(".")[1]


def test_the_page_lists_every_part():
    assert set(map(part, TREES)) == set(LEVELS)


def test_a_part_imports_only_from_its_row_and_those_above():
    assert not [
        (module, other)
        for module, tree in TREES.items()
        for other in imports(tree)
        if LEVELS[part(other)] > LEVELS[part(module)]
    ]


@pytest.mark.parametrize("unit", [str, part], ids=["modules", "parts"])
def test_there_is_no_import_circle(unit):
    graph = {}
    for module, tree in TREES.items():
        graph.setdefault(unit(module), set()).update(set(map(unit, imports(tree))) - {unit(module)})
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_no_test_file_imports_another():
    """What several test files need belongs in tests/support.py."""
    assert not [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / "tests").rglob("test_*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        and re.search(r"\btest_", ast.unparse(node))
    ]


def test_no_module_reaches_into_the_private_fields_of_another():
    theirs = {"_replace", "_asdict", "_fields"}  # of named tuples
    reached = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        used = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined_here = {node.attr for node in used if ast.unparse(node.value) in ("self", "cls")}
        defined_here |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        private = {node.attr for node in used if re.match(r"_[a-z]", node.attr)}
        reached += [(module, name) for name in private - defined_here - theirs]
    assert reached == []


@pytest.mark.parametrize("kind", [nr.Design, nr.Status, nr.Impute, nr.Bootstrap, *STEPS.values()])
def test_a_signature_shows_the_real_arguments(kind):
    assert list(inspect.signature(kind).parameters) == list(kind.model_fields)


def test_it_has_their_defaults_and_takes_them_by_position():
    assert str(inspect.signature(nr.Trim)) == "(upper=None, lower=None)"
    assert inspect.signature(nr.Tilt).bind("y", "a").arguments == {"outcome": "y", "by": "a"}


def test_a_loaded_step_is_of_the_public_class():
    (step,) = nr.load_analysis(ROOT / "analyses" / "elk-tilt.yml").adjusted.steps
    assert type(step) is nr.Tilt
