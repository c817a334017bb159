"""Taking a table out of a compressed file or a zip archive, for any reader to read."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from nonresp.errors import InputError, quoted, suggestion
from nonresp.files.text import check_size, opening, read_bytes
from nonresp.files.typed import PACKAGES
from nonresp.files.workbook import ZIPPED, is_workbook

_OPENERS_BY_SIGNATURE: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_TABLE_ENDINGS = {
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".pq",
}
_TABLE_ENDINGS |= {".rds", ".dbf", *PACKAGES}
_NOTE_NAMES = re.compile(r"(read.?me|licen[cs]e|citation|notes?)\.txt", re.I)
_COMPANION_ENDINGS = (".sas7bcat", ".cpg")
"""The files that readers look for beside a table: SAS's value labels and a shapefile's encoding."""


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[Path]:
    """Yield a temporary copy of the table inside a packed file, or the file if it is not packed.

    `member` names the table in a zip archive that holds several.
    """
    with ExitStack() as copies:
        if read_bytes(path, 4) == ZIPPED and not is_workbook(path):
            with opening(path, "a zip archive"):
                path = _unzipped(path, member, Path(copies.enter_context(TemporaryDirectory())))
        elif member is not None:
            raise InputError(f"'{path.name}' is not a zip archive, so it has no member to choose.")
        if opener := _opener_for(path):
            with opening(path, "a compressed file"):
                path = _decompressed(path, opener, Path(copies.enter_context(TemporaryDirectory())))
        yield path


def _opener_for(path: Path) -> Callable[[Path], Any] | None:
    """Return the function that decompresses the file, or None if the file is not compressed."""
    first_bytes = read_bytes(path, 10)
    for signature, opener in _OPENERS_BY_SIGNATURE.items():
        if re.match(signature, first_bytes):
            return opener
    return None


def _decompressed(path: Path, opener: Callable[[Path], Any], folder: Path) -> Path:
    """Decompress the file into `folder`, and return the path of the copy."""
    if opener is gzip.open:
        # A gzip file's last four bytes state its unpacked size, unless the file was cut short.
        # Deflate packs at most 1,032 to 1, so a larger figure is not to be believed.
        with path.open("rb") as file:
            packed_size = file.seek(-4, os.SEEK_END)
            stated_size = int.from_bytes(file.read(), "little")
        check_size(stated_size if stated_size < 1032 * packed_size else 0, path.name)
    table = folder / re.sub(r"(?i)(?<=\w)\.(gz|bz2|xz)$", "", path.name)
    with opener(path) as source, table.open("wb") as copy:
        while copy.write(source.read(2**22)):
            check_size(copy.tell(), path.name)
    return table


def _unzipped(path: Path, member: str | None, folder: Path) -> Path:
    """Copy the archive's table and its companion files into `folder`. Return the table's path."""
    with zipfile.ZipFile(path) as archive:
        # Skip folders and hidden twins: a Mac adds one for every file, and Excel for each open one.
        entries = {
            PurePosixPath(entry.filename.replace("\\", "/")): entry
            for entry in archive.infolist()
            if not re.search(r"(^|[/\\])((\.|~\$)[^/\\]*)?$", entry.filename)
        }
        table = _chosen_member(list(entries), member, path.name)
        companions = [
            file
            for file in entries
            if file.parent == table.parent and file.suffix in _COMPANION_ENDINGS
        ]
        needed = {table, *companions}
        check_size(sum(entries[file].file_size for file in needed), path.name)
        for file in needed:
            with archive.open(entries[file]) as source, (folder / file.name).open("wb") as copy:
                shutil.copyfileobj(source, copy)  # Reading stops at the size that the entry states.
    return folder / table.name


def _chosen_member(
    files: list[PurePosixPath], member: str | None, archive_name: str
) -> PurePosixPath:
    """Return the file that `member` names or, without `member`, the archive's only table."""
    if member is None:
        tables = [file for file in files if _TABLE_ENDINGS & set(map(str.lower, file.suffixes))]
        without_notes = [file for file in tables if not _NOTE_NAMES.fullmatch(file.name)]
        candidates = without_notes or tables or files
    else:
        exact = [file for file in files if str(file) == member]
        candidates = exact or [
            file
            for file in files
            if member.casefold() in (file.name.casefold(), str(file).casefold())
        ]
    if not candidates:
        lacking = "table" if member is None else f"member '{member}'"
        hint = suggestion(member or "", map(str, files))
        raise InputError(f"'{archive_name}' has no {lacking}. {hint}")
    if len(candidates) > 1:
        raise InputError(
            f"'{archive_name}' has several files that could be meant: {quoted(candidates)}. Name"
            f" one, as in read: {{member: {candidates[0]}}}. For a table other than the data, put"
            " member beside its file."
        )
    return candidates[0]
