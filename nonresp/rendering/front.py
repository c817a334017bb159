"""A document's front matter, with its logo and Word template read and checked."""

from pathlib import Path
from typing import NamedTuple

from nonresp.analysis.front import FrontMatter
from nonresp.errors import InputError, prefixed
from nonresp.rendering import word


class Front(NamedTuple):
    """The words at the head of a document, its logo as a PNG, and its Word template.

    The words reach `front.lua` as JSON, so nothing ever parses them as Markdown.
    """

    words: dict[str, object]
    logo: bytes | None = None
    template: word.Parts | None = None

    @classmethod
    def of(cls, options: FrontMatter, title: str, subtitle: str) -> "Front":
        """Return the front matter that an analysis's `report` key describes."""
        words = options.model_dump(exclude={"logo", "word_template"}, exclude_none=True)
        logo = template = None
        if options.logo:
            with prefixed(f"report: logo: '{Path(options.logo).name}'"):
                logo = word.as_logo(_read(options.logo))
        if options.word_template:
            with prefixed(f"report: word_template: '{Path(options.word_template).name}'"):
                template = word.as_template(_read(options.word_template))
        return cls(words | {"title": title, "subtitle": subtitle}, logo, template)


def _read(name: str) -> bytes:
    try:
        return Path(name).read_bytes()
    except OSError as error:
        raise InputError(
            f"it cannot be read at '{name}': {error.strerror}. Give its path from the analysis."
        ) from None
