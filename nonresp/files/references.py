"""The places in an analysis's settings that name other files."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

TABLES, ANALYSES = "table", "analysis"
_KINDS = {
    "totals": TABLES,
    "data": TABLES,
    "source": ANALYSES,
    "other_years": ANALYSES,
    "file": ANALYSES,
}
_OPEN = {
    "adjust",
    "impute",
    "scores",
    "followup",
    "tilt",
    "poststratify",
    "rake",
    "calibrate",
    "source",
    "other_years",
}
"""Keys under which to look. Elsewhere, `data` or `source` could be one of the user's own labels."""


def _places(item: Any, kind: str = "") -> Iterator[tuple[Any, Any, str]]:
    """Each container, key and kind of a file's name."""
    for key, inner in (
        enumerate(item)
        if isinstance(item, list)
        else item.items()
        if isinstance(item, dict)
        else ()
    ):
        inner_kind = kind if isinstance(item, list) else _KINDS.get(str(key), "")
        if inner_kind and isinstance(inner, str) and inner != "sample":
            yield item, key, inner_kind
        elif key == "recipes" and isinstance(inner, dict):
            for steps in inner.values():
                yield from _places(steps)
        elif key in _OPEN or isinstance(item, list):
            yield from _places(inner, inner_kind)


def named_files(settings: dict[str, Any]) -> list[str]:
    return [holder[key] for holder, key, _ in _places(settings)]


def with_files(settings: dict[str, Any], change: Callable[[str, str], Any]) -> dict[str, Any]:
    """A copy in which `change(name, kind)` stands for each file's name."""
    settings = copy.deepcopy(settings)
    for holder, key, kind in list(_places(settings)):
        holder[key] = change(holder[key], kind)
    return settings
