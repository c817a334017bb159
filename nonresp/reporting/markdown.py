"""Markdown for notebooks to display. All text that comes from data is escaped here."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonresp.digits import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Markup, and hyphens and stops that would start a list or turn into dashes and ellipses.
_MARKUP = re.compile(r"""[!"#$&'()*+:<=>@\[\\\]^_`{|}~]|^-|-(?=-)|\.(?=\.)|(?<=^\w)\.(?= )""")

Format = Callable[[Any], str] | int
"""A function that writes a value, or a number of decimal places."""
Formats = Mapping[Any, Format] | None
"""The formats of a table's columns, by heading."""
Table = pd.DataFrame | Mapping[str, Any] | list[tuple[str, Any]]
"""A table's columns under their headings. In a list of pairs, a heading may repeat."""
MOST_ROWS = 120
"""The most rows that `short_table` shows."""
MOST_VECTOR_POINTS = 2000
"""A layer of a figure with more points than this is drawn as pixels."""
DPI = 170


class Markdown(str):
    """Text that is already Markdown: displayed as such, and never escaped again."""

    __slots__ = ()

    def _repr_markdown_(self) -> str:
        return str(self)

    def __repr__(self) -> str:
        return "<Markdown>"


def escape(value: object) -> str:
    """Return text that shows as typed, whatever Markdown, HTML, Typst or Quarto would make of it.

    Parameters
    ----------
    value : object
        Any value. An instance of `Markdown` is returned unchanged.

    Returns
    -------
    str
        The value on one line, with its markup characters written as HTML entities.
    """
    if isinstance(value, Markdown):
        return value
    text = " ".join(str(value).split())
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", text)


def join(blocks: Iterable[str]) -> Markdown:
    """Put blocks of Markdown one below another.

    Parameters
    ----------
    blocks : iterable of str
        Paragraphs, tables or figures, already in Markdown. Empty blocks are left out.

    Returns
    -------
    Markdown
        The blocks, with a blank line between them.
    """
    return Markdown("\n\n".join(block for block in blocks if block) + "\n")


def prose(*paragraphs: str) -> Markdown:
    """Return paragraphs of trusted Markdown.

    Parameters
    ----------
    *paragraphs : str
        Text in Markdown. Pass anything that comes from data through `escape` first.

    Returns
    -------
    Markdown
        The paragraphs, each on one line.
    """
    return join(" ".join(paragraph.split()) for paragraph in paragraphs)


def plain(*paragraphs: str) -> Markdown:
    """Return paragraphs of plain text.

    Parameters
    ----------
    *paragraphs : str
        Text to show as typed.

    Returns
    -------
    Markdown
        The paragraphs, escaped.
    """
    return join(map(escape, paragraphs))


def bullets(items: Iterable[str]) -> Markdown:
    """Return a bulleted list of plain text."""
    return Markdown("\n".join(f"- {escape(item)}" for item in items))


def callout(kind: str, title: str, body: Markdown) -> Markdown:
    """Return a box of a `kind` such as "note" or "warning", or nothing if `body` is empty."""
    box = [f'::: {{.callout-{kind} title="{title}"}}', body, ":::"]
    return join(box) if body.strip() else Markdown()


def table(
    columns: Table, label: str, caption: str, formats: Formats = None, most: int | None = None
) -> Markdown:
    """Return a numbered table.

    Columns that hold numbers, or that have a format, are aligned right.

    Parameters
    ----------
    columns : DataFrame, mapping or list of pairs
        The values under each heading. In place of its values, a column may have a tuple of its
        values and their format.
    label : str
        A name that is unique in the document. Cite the table as `@tbl-<label>`.
    caption : str
        The caption, as plain text.
    formats : mapping, optional
        Formats by heading. A format is a number of decimal places, or a function that writes one
        value. A numeric column without one is rounded to whole numbers.
    most : int, optional
        The most rows to show. A longer table is cut short, and its caption says so.

    Returns
    -------
    Markdown
        The table with its caption.
    """
    formats = formats or {}
    text_columns, rules = [], []
    for heading, column in columns if isinstance(columns, list) else columns.items():
        values, style = column if isinstance(column, tuple) else (column, formats.get(heading))
        align_right = style is not None or pd.api.types.is_numeric_dtype(pd.Series(values))
        if style is None:
            style = 0 if align_right else _as_text
        shown = list(values)[:most]
        cells = [style(value) if callable(style) else number(value, style) for value in shown]
        text_columns.append([escape(heading), *map(escape, cells)])
        # Quarto sets the columns' widths by the lengths of the rules under their headings.
        longest = max(len(text) for text in [*str(heading).split(), *cells, "  "])
        dashes = "-" * (min(longest, 28) + 2)
        rules.append(f"{dashes}:" if align_right else f":{dashes}")
    if len(values) > len(shown):
        caption += f" The first {most} of {len(values):,} rows."
    header, *rows = (f"| {' | '.join(row)} |" for row in zip(*text_columns, strict=True))
    body = "\n".join([header, f"|{'|'.join(rules)}|", *rows])
    return join([body, f": {escape(caption)} {{#tbl-{label}}}"])


short_table = partial(table, most=MOST_ROWS)
"""`table`, cut short at `MOST_ROWS`. Use it where the data could give thousands of rows."""


def _as_text(value: object) -> str:
    return value if isinstance(value, Markdown) else str(value)


def figure(drawing: "Figure", label: str, caption: str, kind: str) -> Markdown:
    """Return a numbered figure, embedded in the Markdown so that its caption can be computed.

    Parameters
    ----------
    drawing : matplotlib.figure.Figure
        The figure to show.
    label : str
        A name that is unique in the document. Cite the figure as `@fig-<label>`.
    caption : str
        The caption, as plain text. It should open with what the figure shows to be so.
    kind : str
        The kind of chart, such as "Bar chart". The alt text is this and then the caption.

    Returns
    -------
    Markdown
        The figure as an SVG image, with its caption.
    """
    from matplotlib import rc_context
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D

    # As vectors, a crowd of points would take megabytes. The axes and the words stay sharp.
    lines = [(line, len(line.get_path())) for line in drawing.findobj(Line2D)]
    layers = [
        (layer, len(np.asarray(layer.get_offsets()))) for layer in drawing.findobj(Collection)
    ]
    for artist, point_count in (*lines, *layers):
        if point_count > MOST_VECTOR_POINTS:
            artist.set_rasterized(True)
    picture = io.BytesIO()
    # A fixed salt keeps the SVG's ids the same each time, and outlined letters need no font.
    with rc_context({"svg.hashsalt": label, "svg.fonttype": "path", "svg.image_inline": True}):
        drawing.savefig(picture, format="svg", dpi=DPI, metadata={"Date": None, "Creator": None})
    # Quarto decodes an attribute before it looks for shortcodes.
    alt_text = escape(f"{kind}. {caption}".replace("{{<", "{{ <"))
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return join([f'![{escape(caption)}]({source}){{#fig-{label} fig-alt="{alt_text}"}}'])
