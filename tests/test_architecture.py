"""The layout is the one on the architecture page."""

import re

from tests.support import ROOT

PACKAGE = ROOT / "nonresp"
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
ROWS = re.findall(r"(?m)^\| (`.*?) \|", PAGE)
LEVELS = {name: level for level, row in enumerate(ROWS) for name in re.findall(r"`(\w+)`", row)}


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


SOURCES = [path for path in PACKAGE.rglob("*.py") if not part_of(path).startswith("_")]


def test_the_page_lists_every_part():
    assert set(map(part_of, SOURCES)) == set(LEVELS)


def test_imports_point_up_the_table_but_for_a_step_s_source():
    forward = {
        path.relative_to(PACKAGE).as_posix()
        for path in SOURCES
        for name in re.findall(r"from nonresp\.(\w+)", path.read_text(encoding="utf-8"))
        if LEVELS[name] > LEVELS[part_of(path)]
    }
    assert forward == {"steps/source.py", "steps/odds.py"}
