"""The settings of an analysis that name other files."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from nonresp.sampling.labels import NUMBER

TABLES, ANALYSES, NOTEBOOK, JOINED = "table", "analysis", "notebook", "joined"
FRONT = "front matter"
_KINDS_BY_KEY = dict.fromkeys(["source", "other_years", "file"], ANALYSES)
_KINDS_BY_KEY |= {"totals": TABLES, "data": TABLES, "notebook": NOTEBOOK}
_STEPS = "scores", "followup", "tilt", "poststratify", "rake", "calibrate"
_KEYS_TO_SEARCH = {"adjust", "impute", "source", "other_years", *_STEPS}
"""The keys under which to look for files. Elsewhere, `data` or `source` may be a user's label."""


def _is_file_with_options(table: Any) -> bool:
    """Return whether a setting is a file with options, and not totals for a column called file."""
    name = table.get("file") if isinstance(table, dict) else None
    return isinstance(name, str) and name != "sample" and not NUMBER.fullmatch(name)


class FileReference(NamedTuple):
    """The setting `holder[key]`, which names a file, alone or under `file` beside its options.

    `kind` is `TABLES`, `ANALYSES`, `NOTEBOOK`, `JOINED` or `FRONT`.
    """

    holder: Any
    key: Any
    kind: str

    @property
    def options(self) -> dict[str, Any]:
        """The file's options, with its name under `file`."""
        setting = self.holder[self.key]
        return {"file": setting} if isinstance(setting, str) else setting


def _references(item: Any, kind: str = "") -> Iterator[FileReference]:
    """Yield each setting within `item` that names a file. A list's entries inherit its `kind`."""
    if not isinstance(item, dict | list):
        return
    for key, inner in enumerate(item) if isinstance(item, list) else item.items():
        inner_kind = kind if isinstance(item, list) else _KINDS_BY_KEY.get(str(key), "")
        is_file_name = inner_kind and isinstance(inner, str) and inner != "sample"
        if is_file_name or (inner_kind == TABLES and _is_file_with_options(inner)):
            yield FileReference(item, key, inner_kind)
        elif key == "join":
            joins = inner if isinstance(inner, list) else [inner]
            yield from (
                FileReference(join, "file", JOINED) for join in joins if _is_file_with_options(join)
            )
        elif key == "report" and isinstance(inner, dict):
            for file_key in ("logo", "word_template"):
                if isinstance(inner.get(file_key), str) and inner[file_key]:
                    yield FileReference(inner, file_key, FRONT)
        elif key == "recipes" and isinstance(inner, dict):
            for steps in inner.values():
                yield from _references(steps)
        elif key in _KEYS_TO_SEARCH or isinstance(item, list):
            yield from _references(inner, inner_kind)


def named_files(settings: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the name and the kind of each file that the settings refer to."""
    return [(reference.options["file"], reference.kind) for reference in _references(settings)]


def with_file_names(settings: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Return a copy of the settings in which each file has the name that `change` gives it."""

    def renamed(reference: FileReference) -> Any:
        name = change(reference.options["file"])
        return name if len(reference.options) == 1 else reference.options | {"file": name}

    return with_files(settings, renamed)


def with_files(settings: dict[str, Any], change: Callable[[FileReference], Any]) -> dict[str, Any]:
    """Return a copy of the settings in which `change`'s result replaces each file's setting."""
    settings = copy.deepcopy(settings)
    # A YAML anchor makes one mapping appear in several places, and it must change only once.
    distinct = {
        (id(reference.holder), reference.key): reference for reference in _references(settings)
    }
    for reference in distinct.values():
        reference.holder[reference.key] = change(reference)
    return settings
