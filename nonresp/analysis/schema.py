"""The JSON Schema of analysis files.

Pydantic's schema describes what the options store, but an editor must know what a file may say. A
file may give one item for a list of one, a number or true as a label, and `{year}` for any value.
"""

import json
import types
from datetime import date
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from nonresp.analysis.docstrings import Docstring
from nonresp.analysis.labels import Labelling
from nonresp.analysis.loading import STEPS, Analysis
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.methods import METHODS
from nonresp.files.reading import Reading
from nonresp.options import Options
from nonresp.sampling.expressions import Expression
from nonresp.weighting.base import Step

Schema = dict[str, Any]
FILE_NAME = "analysis.schema.json"

_SHARED_DEFINITIONS: dict[str, Schema] = {
    "text": {"type": ["string", "number", "boolean", "null"]},
    "unset": {
        "description": "A parameter, such as {year}, or nothing.",
        "anyOf": [
            {"type": "null"},
            {"type": "string", "pattern": r"\{\w+\}"},
            {"type": "object", "maxProperties": 1, "additionalProperties": {"type": "null"}},
        ],
    },
}
_SCALAR_SCHEMAS: dict[Any, Schema] = {
    str: {"$ref": "#/definitions/text"},
    date: {"description": "A date, such as 2024-10-31.", "type": "string"},
    int: {"type": "integer"},
    float: {"type": ["number", "string"], "pattern": r"^[-+.\d_eE]+$"},
    bool: {"enum": [True, False, "yes", "no", "on", "off"]},
}


def _either(*choices: Schema) -> Schema:
    """Return a schema that allows any of the choices, flattened and without repeats."""
    flat = [inner for choice in choices for inner in choice.get("anyOf", [choice])]
    return {"anyOf": list({json.dumps(choice): choice for choice in flat}.values())}


def _named_choice_schema(kinds: dict[str, Any], definitions: dict[str, Schema]) -> Schema:
    """Return the schema of a step or variance method: a name alone, or a name with its options."""
    options = {
        name: _either(_type_schema(kind, definitions), {"type": "null"})
        for name, kind in kinds.items()
    }
    named = {"type": "object", "properties": options, "additionalProperties": False}
    return _either({"enum": list(kinds)}, {**named, "minProperties": 1, "maxProperties": 1})


def _type_schema(kind: Any, definitions: dict[str, Schema]) -> Schema:
    """Return the schema of a type annotation, and record any named schemas in `definitions`."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _type_schema(arguments[0], definitions)
    if origin in (Union, types.UnionType):
        return _either(
            *(_type_schema(member, definitions) for member in arguments if member is not type(None))
        )
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin is dict:
        return {"type": "object", "additionalProperties": _type_schema(arguments[1], definitions)}
    if origin is tuple:
        item = _type_schema(arguments[0], definitions)
        if arguments[0] is str:
            item = _either(item, {"$ref": "#/definitions/unset"})
        return _either({"type": "array", "items": item}, item)
    if kind in (Step, Variance):
        name = "step" if kind is Step else "variance"
        definitions[name] = _named_choice_schema(STEPS if kind is Step else METHODS, definitions)
        return {"$ref": f"#/definitions/{name}"}
    if isinstance(kind, type) and issubclass(kind, Options):
        definitions[kind.__name__] = _options_schema(kind, definitions)
        reference = {"$ref": f"#/definitions/{kind.__name__}"}
        return (
            _either(reference, _SCALAR_SCHEMAS[str])
            if kind in (Expression, Labelling)
            else reference
        )
    return _SCALAR_SCHEMAS.get(kind, {})


def _options_schema(kind: type[Options], definitions: dict[str, Schema]) -> Schema:
    """Return the schema of an options class, with descriptions taken from its docstring."""
    documented = Docstring.of(kind)
    descriptions = {name: entry.text for entry in documented.entries for name in entry.names}
    properties = {}
    for name, field in kind.model_fields.items():
        schema = _type_schema(field.annotation, definitions)
        # These keys accept a shorthand that their annotations do not show.
        if (kind, name) == (Reading, "missing"):
            schema = _either(schema, schema["additionalProperties"])
        elif name == "waves":
            schema = _either(schema, _SCALAR_SCHEMAS[str])
        elif name in ("coordinates", "levels"):
            schema = _either(schema, {"type": "array", "items": _SCALAR_SCHEMAS[str]})
        elif name == "ratios":
            schema = _either(schema, {"type": "array", "items": {"type": "array"}})
        properties[name] = _either(schema, {"$ref": "#/definitions/unset"}) if schema else {}
        if descriptions.get(name):
            properties[name]["description"] = descriptions[name]
    return {
        "description": documented.paragraphs[0],
        "type": "object",
        "properties": properties,
        "required": [name for name, field in kind.model_fields.items() if field.is_required()],
        "additionalProperties": False,
    }


def schema_text() -> str:
    definitions = dict(_SHARED_DEFINITIONS)
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A nonresp analysis"}
    body = _options_schema(Analysis, definitions)
    return json.dumps({**schema, **body, "definitions": definitions}, indent=1) + "\n"
