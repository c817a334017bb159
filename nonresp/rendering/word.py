"""What Word needs: pictures in pixels, and a template with every style that pandoc uses."""

import base64
import io
import re
import tempfile
import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

import typst
from PIL import Image

from nonresp.errors import InputError

Parts = dict[str, bytes]
"""The files inside a Word file."""

DEFAULT_TEMPLATE = Path(__file__).parent / "assets" / "word"
STYLES = "word/styles.xml"
_WORD_NAMESPACE = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
_LOGO_MARKUP = """context {
  let size = measure(image("picture"))
  image("picture", width: size.width * calc.min(3in / size.width, 0.6in / size.height))
}"""


def _as_png(picture: bytes, markup: str, ppi: int) -> bytes:
    """Return a picture as a PNG, drawn by Typst `markup` that refers to it as "picture"."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "picture").write_bytes(picture)
        source = Path(scratch, "page.typ")
        source.write_text(f"#set page(width: auto, height: auto, margin: 0pt)\n#{markup}")
        png = typst.compile(str(source), format="png", ppi=ppi)
    assert isinstance(png, bytes)
    # Typst does not record the resolution, from which pandoc takes the size.
    sized = io.BytesIO()
    Image.open(io.BytesIO(png)).save(sized, "png", dpi=(ppi, ppi))
    return sized.getvalue()


def with_pictures(text: str) -> str:
    """Return the Markdown with each embedded SVG replaced by a PNG.

    Word shows an SVG only with a PNG beside it, and pandoc cannot draw one.
    """

    def as_png_link(match: re.Match[str]) -> str:
        picture = _as_png(base64.b64decode(match[1]), 'image("picture")', 200)
        return f"](data:image/png;base64,{base64.b64encode(picture).decode()}"

    return re.sub(r"\]\(data:image/svg\+xml;base64,([\w+/=]+)", as_png_link, text)


def as_logo(picture: bytes) -> bytes:
    """Return a logo as a PNG, which every format can show, scaled to fit 3 by 0.6 inches."""
    try:
        return _as_png(picture, _LOGO_MARKUP, 600)
    except (RuntimeError, typst.TypstError):
        raise InputError("it is not a PNG, JPEG or SVG picture. Save it as one.") from None


def as_template(content: bytes) -> Parts:
    """Return the parts of a Word template, with those of our styles that it lacks added.

    Without those styles, tables fall apart.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as file:
            parts = {name: file.read(name) for name in file.namelist()}
        ElementTree.fromstring(parts["word/document.xml"])
        styles = ElementTree.fromstring(parts[STYLES])
        opening, closing = parts[STYLES].rsplit(b"</w:styles>")
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, ElementTree.ParseError):
        raise InputError("it is not a Word file. Save it as .docx or .dotx, unlocked.") from None
    # Word keeps the English names of its styles in every language, but translates their ids.
    ids_by_name = {
        name.get(f"{_WORD_NAMESPACE}val", "").lower(): style.get(f"{_WORD_NAMESPACE}styleId", "")
        for style in styles
        for name in style.findall(f"{_WORD_NAMESPACE}name")
    }
    added_styles, default_styles = "", (DEFAULT_TEMPLATE / STYLES).read_text(encoding="utf-8")
    pattern = r'(?s)(<w:style [^>]*styleId="(\w+)">\s*<w:name w:val="([^"]+)".*?</w:style>)'
    # In reverse, a style is added before its base is reached, so the base's id can be mended in it.
    for style, style_id, name in reversed(re.findall(pattern, default_styles)):
        if template_id := ids_by_name.get(name.lower()):
            added_styles = re.sub(f'(?<=basedOn w:val="){style_id}(?=")', template_id, added_styles)
        elif style_id not in ids_by_name.values():
            added_styles = style + added_styles
    return parts | {STYLES: opening + added_styles.encode() + b"</w:styles>" + closing}


def write_reference(template: Parts | None, target: Path) -> None:
    """Write the Word file from which pandoc takes styles, margins, headers and footers."""
    default_parts = {
        file.relative_to(DEFAULT_TEMPLATE).as_posix(): file.read_bytes()
        for file in DEFAULT_TEMPLATE.rglob("*.*")
    }
    with zipfile.ZipFile(target, "w") as file:
        for name, content in (template or default_parts).items():
            file.writestr(name, content)
