"""Reading YAML with every value as typed, and filling in parameters."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from nonresp.errors import InputError, suggestion
from nonresp.files.text import read_text
from nonresp.options import as_tuple

_PLACEHOLDER = re.compile(r"\{\{([A-Za-z_]\w*)\}\}|\{([A-Za-z_]\w*)\}")
_BRACED_NAME = re.compile(r"\{[A-Za-z_]\w*\}")
_INDENT = re.compile(r"(?m)^[- \xa0]*(\w+:[ \xa0]*)?")
MOST_VALUES = 1_000_000


def read_settings(path: Path) -> dict[str, Any]:
    """Return the mapping in a YAML file, with every value as text.

    `No` and `010` stay as typed, since only the options know which values are numbers.
    """
    try:
        # Text copied from a web page or a document has no-break spaces where YAML needs spaces.
        text = _INDENT.sub(lambda indent: indent[0].replace("\xa0", " "), read_text(path))
        root = yaml.compose(text, yaml.SafeLoader)
        settings = None if root is None else _from_node(root, [MOST_VALUES])
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        raise InputError(
            f"'{path.name}' is not valid YAML at line {mark.line + 1 if mark else 1}:"
            f" {error.problem}. Indent with spaces, and put quotes around text that holds a colon"
            " or a brace."
        ) from None
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
        raise InputError(f"'{path.name}' is not valid YAML.") from None
    if not isinstance(settings, dict):
        raise InputError(
            f"'{path.name}' is not an analysis file: it should hold keys such as data and outcomes."
        )
    return settings


def _from_node(node: yaml.Node, budget: list[int]) -> Any:
    """Return a YAML node as plain lists, mappings, text and None.

    `budget[0]` counts down the values still allowed, since aliases can make a short file expand
    without limit.
    """
    budget[0] -= 1
    if budget[0] < 0:
        raise InputError(
            f"The analysis holds over {MOST_VALUES:,} values. Put large tables in files."
        )
    if isinstance(node, yaml.ScalarNode):
        node.value.encode()  # fails on an escape that is half of a surrogate pair
        is_null = node.tag.endswith(":null") and node.value in ("", "~", "null")
        return None if is_null else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_from_node(item, budget) for item in node.value]
    mapping: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(
                f"Line {line} has a list or braces where a key should be. Put quotes around it."
            )
        if key.tag.endswith(":merge"):
            for source in as_tuple(_from_node(value, budget)):
                if not isinstance(source, dict):
                    raise InputError(f"At line {line}, << needs keys with values, as in <<: *name.")
                merged |= {
                    name: inherited for name, inherited in source.items() if name not in merged
                }
            continue
        if key.value in mapping:
            raise InputError(f"The key '{key.value}' is repeated at line {line}. Keep one.")
        key.value.encode()  # as for a value
        mapping[key.value] = _from_node(value, budget)
    return merged | mapping


def with_parameters(settings: Mapping[str, Any], chosen: Mapping[str, object]) -> dict[str, Any]:
    """Return the settings with each `{name}` replaced by that parameter's value.

    The values in `chosen` override the defaults under `parameters`. `{{name}}` stands for `{name}`
    itself.
    """
    defaults = settings.get("parameters") or {}
    if not isinstance(defaults, dict) or any(
        isinstance(value, dict | list) for value in defaults.values()
    ):
        raise InputError("parameters must map each name to one value, such as {year: 2003}.")
    for name in chosen:
        if name not in defaults:
            raise InputError(
                f"The analysis has no parameter '{name}'. {suggestion(name, defaults)}"
            )
    values = {**defaults, **{name: str(value) for name, value in chosen.items()}}

    def value_of(name: str) -> str:
        if name not in values:
            raise InputError(
                f"'{{{name}}}' is not declared under parameters. {suggestion(name, values)}"
            )
        if values[name] is None:
            raise InputError(f"The parameter '{name}' has no default. Set it with -p {name}=VALUE.")
        return str(values[name])

    def filled(placeholder: re.Match[str]) -> str:
        return f"{{{placeholder[1]}}}" if placeholder[1] else value_of(placeholder[2])

    changed = _map_settings(settings, partial(_PLACEHOLDER.sub, filled), values)
    return changed | {"parameters": values} if "parameters" in changed else changed


def holds_parameter(item: Any, parameters: Mapping[str, object]) -> bool:
    """Return whether any text within a setting has a parameter's placeholder."""

    def without_placeholders(text: str) -> str:
        return _PLACEHOLDER.sub(lambda placeholder: placeholder[0] if placeholder[1] else "", text)

    return bool(_map_texts(item, without_placeholders, parameters) != item)


def protected(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with their braces doubled, so that `with_parameters` restores them."""
    return _map_settings(settings, partial(_BRACED_NAME.sub, r"{\g<0>}"), {})


def _map_settings(
    settings: Mapping[str, Any], change: Callable[[str], str], parameters: Mapping[str, object]
) -> dict[str, Any]:
    """Apply `change` to every text in the settings, except those under `parameters`."""
    return {
        key: setting if key == "parameters" else _map_texts(setting, change, parameters)
        for key, setting in settings.items()
    }


def _map_texts(item: Any, change: Callable[[str], str], parameters: Mapping[str, object]) -> Any:
    """Apply `change` to every text within `item`, at any depth. Keys are left as they are."""
    if isinstance(item, str):
        return change(item)
    if isinstance(item, list):
        return [_map_texts(inner, change, parameters) for inner in item]
    if not isinstance(item, dict):
        return item
    # YAML reads a bare {year} as a mapping with one empty key.
    if list(item.values()) == [None] and (name := next(iter(item))) in parameters:
        return change(f"{{{name}}}")
    return {key: _map_texts(inner, change, parameters) for key, inner in item.items()}
