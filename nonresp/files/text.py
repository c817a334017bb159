"""Decoding a text file, whichever way it was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nonresp.errors import InputError, ReadingWarning, suggestion

MOST_BYTES = 2_000_000_000

_ENCODINGS_BY_BOM = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """Return the file's content, or only its first `limit` bytes."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            content = file.read(limit if size <= MOST_BYTES else 0)
    except FileNotFoundError:
        similar_names = [
            other.name for other in path.parent.glob("*") if other.suffix == path.suffix
        ]
        hint = (
            suggestion(path.name, sorted(similar_names))
            if similar_names
            else "Check its name and folder."
        )
        raise InputError(f"There is no file '{path}'. {hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"'{path}' cannot be read: {getattr(error, 'strerror', error)}.") from None
    check_size(size, path.name, "is")
    return content


def check_size(size: int, name: str, verb: str = "unpacks to") -> None:
    """Raise an error if `size`, in bytes, is over the limit for a file."""
    if size > MOST_BYTES:
        raise InputError(
            f"'{name}' {verb} {size / 1e9:.1f} GB or more, and the most is {MOST_BYTES / 1e9:g} GB."
            " Unless it is damaged, keep the columns that the analysis needs, or use Parquet."
        )


@contextmanager
def opening(path: Path, kind: str) -> Iterator[None]:
    """Turn any failure to read the file as `kind` into an InputError.

    The libraries that we read with raise errors of many types for a damaged file.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, Warning):
            raise
        raise InputError(
            f"'{path.name}' cannot be read as {kind}: {error}. If it is damaged, protected by a"
            " password or of another kind, save it again, or as CSV."
        ) from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, with plain line ends. The encoding is worked out unless it is given."""
    raw = read_bytes(path)
    known_encoding = encoding or next(
        (name for mark, name in _ENCODINGS_BY_BOM.items() if raw.startswith(mark)), None
    )
    first_bytes = raw[:200]
    # UTF-16 without a byte order mark shows as a zero in every other byte.
    if (
        not known_encoding
        and first_bytes.count(0) > len(first_bytes) / 3
        and not first_bytes.count(b"\0\0")
    ):
        known_encoding = (
            "utf-16-le" if first_bytes[1::2].count(0) > first_bytes[::2].count(0) else "utf-16-be"
        )
    try:
        text = raw.decode(known_encoding or "utf-8")
    except (ValueError, LookupError):
        if known_encoding:
            raise InputError(
                f"'{path.name}' cannot be read as {known_encoding}. Save it as UTF-8."
            ) from None
        text = _as_legacy_text(raw, path.name)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            f"'{path.name}' is not a text file. Data may be delimited text, Excel, ods, Parquet,"
            " SPSS, Stata, SAS, rds or dbf, under their usual endings. An analysis is YAML."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    fenced = re.fullmatch(r"```\w*(\n.*\n)```\s*", text, re.S)  # as copied from Markdown
    return fenced[1] if fenced else text


def _as_legacy_text(raw: bytes, name: str) -> str:
    """Decode bytes that are not UTF-8 as Windows-1252, unless they look like damaged UTF-8."""
    if b"\0" in raw:
        return raw.decode("latin-1")  # not text at all, as the caller will find
    lenient = raw.decode("utf-8", errors="replace")
    damaged = lenient.count("\N{REPLACEMENT CHARACTER}")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * damaged:
        line = lenient.count("\n", 0, lenient.index("\N{REPLACEMENT CHARACTER}")) + 1
        raise InputError(
            f"'{name}' is UTF-8 with a damaged character at line {line}. Retype it, or name the"
            " file's encoding under read."
        )
    ReadingWarning.warn(
        f"'{name}' is not UTF-8, and was read as Windows-1252. If labels look wrong, name its "
        "encoding, as in read: {encoding: cp1251}."
    )
    return raw.decode("cp1252", errors="replace")
