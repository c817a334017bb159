"""Markdown for notebooks to display. All text that comes from data is escaped here."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from nonresp.digits import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Markup, and hyphens and stops that would start a list or turn into dashes and ellipses.
_ACTIVE = re.compile(r"""[!"#$&'()*+:<=>@\[\\\]^_`{|}~]|^-|-(?=-)|\.(?=\.)|(?<=^\w)\.(?= )""")

Formatter = Callable[[Any], str]
DPI = 170


class Markdown(str):
    """Text that is already Markdown: displayed as such, and never escaped again."""

    __slots__ = ()

    def _repr_markdown_(self) -> str:
        return str(self)

    def __repr__(self) -> str:
        return "<Markdown>"


class Finding(Markdown):
    """A section's conclusion, which the report's first page repeats under a topic."""

    topic: str

    def __new__(cls, topic: str, words: str) -> "Finding":
        finding = super().__new__(cls, escape(words))
        finding.topic = topic
        return finding


def escape(value: object) -> str:
    """Text that shows as typed, whatever Markdown, HTML, Typst or Quarto would make of it."""
    if isinstance(value, Markdown):
        return value
    text = " ".join(str(value).split())
    return _ACTIVE.sub(lambda found: f"&#{ord(found[0])};", text)


def join(blocks: Iterable[str]) -> Markdown:
    """Blocks of Markdown, one below another."""
    return Markdown("\n\n".join(block for block in blocks if block) + "\n")


def prose(*paragraphs: str) -> Markdown:
    """Paragraphs of trusted Markdown. Pass anything from data through `escape` first."""
    return join(" ".join(paragraph.split()) for paragraph in paragraphs)


def plain(*paragraphs: str) -> Markdown:
    return join(map(escape, paragraphs))


def bullets(items: Iterable[str]) -> Markdown:
    return Markdown("\n".join(f"- {escape(item)}" for item in items))


def callout(kind: str, title: str, body: Markdown) -> Markdown:
    return join([f'::: {{.callout-{kind} title="{title}"}}', body, ":::"])


def table(
    frame: pd.DataFrame, label: str, caption: str, formats: Mapping[str, Any] | None = None
) -> Markdown:
    """A numbered table. `formats` gives a column's decimal places, or a function to write it.

    Those columns, and others that hold numbers, are aligned right.
    """
    formats = formats or {}
    columns, rules = [], []
    for place, name in enumerate(frame.columns):
        values = frame.iloc[:, place]
        numeric = name in formats or pd.api.types.is_numeric_dtype(values)
        style = formats.get(name, 0 if numeric else _text)
        cells = [style(value) if callable(style) else number(value, style) for value in values]
        columns.append([escape(name), *map(escape, cells)])
        # Quarto shares out the page by the lengths of these rules.
        longest = max(len(text) for text in [*str(name).split(), *cells, "  "])
        width = "-" * (min(longest, 28) + 2)
        rules.append(f"{width}:" if numeric else f":{width}")
    header, *rows = (f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return join(
        [
            "\n".join([header, f"|{'|'.join(rules)}|", *rows]),
            f": {escape(caption)} {{#tbl-{label}}}",
        ]
    )


def _text(value: object) -> str:
    return value if isinstance(value, Markdown) else str(value)


def figure(drawing: "Figure", label: str, caption: str, kind: str) -> Markdown:
    """A numbered figure, carried inside the Markdown so that its caption can be computed.

    The caption opens with the finding. The alt text is the `kind` of chart, and then the caption.
    """
    picture = io.BytesIO()
    drawing.savefig(picture, format="png", dpi=DPI, metadata={"Software": None})
    # Quarto decodes an attribute before it looks for shortcodes.
    described = escape(f"{kind}. {caption}".replace("{{<", "{{ <"))
    source = base64.b64encode(picture.getvalue()).decode()
    return join(
        [
            f"![{escape(caption)}](data:image/png;base64,{source}){{#fig-{label}"
            f' fig-alt="{described}"}}'
        ]
    )
