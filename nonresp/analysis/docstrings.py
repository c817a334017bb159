"""The parts of a NumPy-style docstring, for the schema and the reference."""

import inspect
import re
from typing import NamedTuple


class Described(NamedTuple):
    """One entry under a heading such as Parameters: `names : kind`, and the text below it."""

    names: list[str]
    kind: str
    text: str


class Docstring(NamedTuple):
    paragraphs: list[str]
    entries: list[Described]
    """The parameters and attributes."""
    returns: list[Described]
    example: str

    @classmethod
    def of(cls, thing: object) -> "Docstring":
        opening, *rest = re.split(r"\n(\w+)\n-{3,}\n", inspect.getdoc(thing) or "")
        sections = dict(zip(rest[::2], rest[1::2], strict=True))
        paragraphs = opening.split("\n\n") + sections.pop("Notes", "").split("\n\n")
        example = sections.pop("Examples", "").strip()
        returns = _entries(sections.pop("Returns", ""))
        entries = [entry for body in sections.values() for entry in _entries(body)]
        unwrapped = [" ".join(text.split()) for text in paragraphs if text.strip()]
        return cls(unwrapped, entries, returns, example)


def _entries(section: str) -> list[Described]:
    entries = []
    for line, text in re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", section):
        names, _, kind = line.partition(" : ")
        entries.append(Described(names.split(", "), kind, " ".join(text.split())))
    return entries
