"""Reading the files that know their columns' types: Parquet, SPSS, Stata, SAS and dbf."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError, listing
from nonresp.files.layout import check_width
from nonresp.files.origins import blanking, note
from nonresp.files.reading import EVERY_COLUMN, Reading, TableFile, by_column
from nonresp.files.text import read_text
from nonresp.files.values import blanked
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import BLANK
from nonresp.sampling.labels import (
    NO_ANSWER_LABEL,
    NUMBER,
    Aliases,
    Codebook,
    code_key,
    label_of,
    match_key,
)
from nonresp.sampling.numbers import TRUTH

PARQUET = b"PAR1"
PACKAGES = {f".{kind}": kind for kind in ("sav", "por", "dta", "sas7bdat")}
PACKAGES |= {".zsav": "sav", ".xpt": "xport"}
MOST_CELLS = 1_000_000_000

_SPSS_DURATION = re.compile(r"[DM]?TIME[\d.]*")
_DAY = 86_400
_FILE_DECLARES = "declared in the file"


def read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        _check_cell_count(file.metadata.num_rows, file.metadata.num_columns, path.name)
        return from_arrow(file.read())


def from_arrow(table: Any) -> pd.DataFrame:
    """Return an Arrow table as a frame, without any unnamed index that pandas stored in it."""
    import pyarrow

    frame = pyarrow.table(table).to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return frame.loc[:, ~frame.columns.str.startswith("__index_level_")]


def _codec(stated: str) -> str:
    """Return Python's name for the encoding in a .cpg file, such as 65001, 88591 or OEM 437."""
    page = re.sub(r"(?i)^(ANSI|OEM|ISO|CP|Windows)[ _-]*(?=\d)", "", stated)
    if part := re.fullmatch(r"8859[ _-]?(\d+)", page):
        return f"iso8859-{part[1]}"
    if not page.isdecimal():
        return stated or "utf-8"
    if 28591 <= int(page) <= 28606:  # Windows numbers the parts of ISO 8859 from 28591.
        return f"iso8859-{int(page) - 28590}"
    named_pages = {"65001": "utf-8", "20127": "ascii", "20866": "koi8-r", "21866": "koi8-u"}
    return named_pages.get(page, f"cp{page}")


def read_dbf(file: TableFile) -> pd.DataFrame:
    """Read a shapefile's table, in the encoding that any .cpg file beside it states."""
    import shapefile

    stated_encoding = "".join(read_text(cpg_file) for cpg_file in catalogs(file.path, file)).strip()
    encoding = file.encoding or _codec(stated_encoding)
    with file.path.open("rb") as stream:
        table = shapefile.DbfReader(stream, encoding="latin-1")  # which keeps every byte
        fields = table.data_fields
        # The library would turn a faulty number into a blank, and cut 2.5 to 2 in a whole field.
        table.data_fields = [
            field._replace(field_type="C") if field.field_type in "NF" else field
            for field in fields
        ]
        frame = pd.DataFrame(
            map(list, table.iterRecords()), columns=range(len(fields)), dtype=object
        )
    try:
        for position, field in enumerate(fields):
            if field.field_type in "NF":
                frame[position] = frame[position].str.strip("* ")
                with suppress(ValueError):
                    frame[position] = pd.to_numeric(frame[position], dtype_backend="numpy_nullable")
            elif field.field_type == "C":
                frame[position] = frame[position].str.encode("latin-1").str.decode(encoding)
        return frame.set_axis(
            [field.name.encode("latin-1").decode(encoding) for field in fields], axis=1
        )
    except (UnicodeError, LookupError):
        raise InputError(
            f"'{file.name}' is not in {encoding}. Name another, as in read: {{encoding: cp1252}}."
        ) from None


def _check_cell_count(rows: int | None, columns: int, name: str) -> None:
    check_width(columns, name)
    if (rows or 0) * columns > MOST_CELLS:
        raise InputError(
            f"'{name}' has over {MOST_CELLS:,} cells. Keep the columns that the analysis needs."
        )


def read_labelled(file: TableFile) -> pd.DataFrame:
    """Read an SPSS, Stata or SAS file, with its value labels and its columns' labels."""
    import pyreadstat

    kind = PACKAGES[file.path.suffix.lower()]
    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"encoding": file.encoding} if file.encoding else {}
    _, metadata = read(str(file.path), metadataonly=True, **options)
    _check_cell_count(metadata.number_rows, metadata.number_columns, file.name)
    if kind in ("sav", "dta", "sas7bdat"):
        options["user_missing"] = True
    frame, metadata = read(str(file.path), **options)
    _restore_durations(frame, metadata, partial(read, str(file.path), **options), kind)
    frame = with_labels(
        frame,
        metadata.variable_value_labels or _labels_from_catalogs(file, metadata),
        metadata,
        file,
    )
    if column_labels := {
        name: label for name, label in metadata.column_names_to_labels.items() if label
    }:
        frame.attrs["labels"] = column_labels
    return frame


def _restore_durations(
    frame: pd.DataFrame, metadata: Any, read: Callable[..., Any], kind: str
) -> None:
    """Read again the durations that pyreadstat cut to a time of day, or left as bare seconds."""
    formats = metadata.original_variable_types
    clocks = [
        name
        for name, cells in frame.items()
        if cells.dtype == object and any(isinstance(cell, time) for cell in cells.dropna()[:1])
    ]
    names = [
        name for name in frame if name in clocks or _SPSS_DURATION.fullmatch(formats[name] or "")
    ]
    if not names:
        return
    stored, stored_metadata = read(usecols=names, disable_datetime_conversion=True)
    for name in names:
        seconds = pd.to_numeric(stored[name], errors="coerce") / (1000 if kind == "dta" else 1)
        if kind == "dta" and seconds.abs().max() > 365 * _DAY:
            continue  # Stata is showing a date and time by its time alone.
        if name in clocks and seconds.dropna().between(0, _DAY, inclusive="left").all():
            continue
        missing = _user_missing(stored[name], stored_metadata)
        blanks = blanking(stored[name], stored[name].mask(missing), _FILE_DECLARES, {})
        note(frame, str(name), blanks)
        metadata.missing_ranges.pop(name, None)
        metadata.missing_user_values.pop(name, None)
        durations = pd.to_timedelta(seconds.mask(missing), unit="s")
        # A negative duration is probably a code. As text, it stops any analysis that adds it up.
        is_negative = seconds.mask(missing) < 0
        if is_negative.any():
            codes = seconds.map(lambda value: f"{label_of(value)} seconds")
            frame[name] = durations.astype(str).where(durations.notna()).mask(is_negative, codes)
        else:
            frame[name] = durations


def with_labels(
    frame: pd.DataFrame, labels: dict[str, dict[Any, str]], metadata: Any, file: TableFile
) -> pd.DataFrame:
    """Return the frame with its missing codes blank, and value labels in place of their codes.

    `labels` maps each column's codes to their labels. `metadata` gives the file's user-defined
    missing values, in pyreadstat's form. Codes and labels are both kept in `attrs["codebook"]`.
    """
    codebook, missing = Codebook(), by_column(file.missing, Columns(frame))
    recodes = by_column(file.recode, Columns(frame))
    for name in frame.columns:
        stored, value_labels = frame[name], labels.get(name, {})
        stored.attrs, aliases = {}, _aliases(value_labels, {})
        # What the analysis says of a code overrides what the file, or a general list, says of it.
        stored, targets = _recode_targets(stored, recodes.get(name, {}), aliases, metadata)
        column, recoded = stored, stored.isin(list(targets))
        # A status such as Refused is often declared missing, yet it is the status.
        if match_key(name) not in file.expected.codes:
            column = stored.mask(_user_missing(stored, metadata) & ~recoded)
            note(frame, name, blanking(stored, column, _FILE_DECLARES, aliases))
        answers = blanked(_with_aliases(column, aliases), missing.get(name), file)
        answers = answers.mask(recoded, column) if targets else answers
        note(frame, name, blanking(column, answers, "read.missing", aliases))
        column = answers.infer_objects()
        column.attrs = {}
        shown = {}
        if value_labels:
            # A stray code that is about to be recoded to a labelled one must not cost the labels.
            known = {BLANK, *(text for pair in aliases.values() for text in pair)}
            strays = {code: label_of(code) for code in targets if label_of(targets[code]) in known}
            shown = _labels_to_show(column, strays | value_labels, file)
            codebook[name] = _aliases(value_labels, shown)
        if value_labels and not shown and not _keeps_codes(name, file):
            if name not in missing and EVERY_COLUMN not in file.missing:
                _warn_of_nonanswer_codes(column[~recoded], value_labels, file)
            _warn_of_unlabelled_codes(column[~recoded], value_labels, file)
        frame[name] = _labelled(column, shown) if shown else column
    replacements = frame.attrs.get("replacements")
    frame.attrs = {"codebook": codebook} if codebook else {}
    frame.attrs |= {"replacements": replacements} if replacements else {}
    return frame


def _with_aliases(column: "pd.Series[Any]", aliases: Aliases) -> Columns:
    """Return one column, whose values can be named by code or by label."""
    coded = column.to_frame()
    coded.attrs["codebook"] = Codebook({str(column.name): aliases})
    return Columns(coded)


def _recode_targets(
    column: "pd.Series[Any]", recodes: Mapping[str, str | None], aliases: Aliases, metadata: Any
) -> tuple["pd.Series[Any]", dict[Any, str | None]]:
    """Return the column, and what `recodes` will make of each stored value that it names.

    A value is left out if it is to become one that the file declares missing. Stata's `.a` is
    stored as `a`, and the returned column spells it as `recodes` does.
    """
    name = str(column.name)
    targets: dict[Any, str | None] = {}
    for letter in metadata.missing_user_values.get(name, []):
        if isinstance(letter, str) and f".{letter}".lower() in map(str.lower, recodes):
            column = column.mask(column == letter, f".{letter}")
    distinct = column.dropna().drop_duplicates() if recodes else column[:0]
    values = _with_aliases(distinct, aliases)
    for old, new in recodes.items():
        is_missing = _user_missing(distinct, metadata).to_numpy()
        named = values.equal_to(name, [old], any_spelling=True)
        if new and (values.equal_to(name, [new]) & is_missing).any():
            named = named & ~is_missing
        targets |= dict.fromkeys(distinct[named], new)
    return column, targets


def _labels_from_catalogs(file: TableFile, metadata: Any) -> dict[str, dict[Any, str]]:
    """Return each column's value labels from the SAS catalogs beside the data.

    A catalog named after the data overrides the folder's `formats.sas7bcat`.
    """
    import pyreadstat

    formats: dict[str, dict[Any, str]] = {}
    for catalog in catalogs(file.path, file):
        try:
            _, catalog_metadata = pyreadstat.read_sas7bcat(str(catalog), encoding=file.encoding)
        except pyreadstat.ReadstatError as error:
            raise InputError(
                f"The value labels in '{catalog.name}' cannot be read: {error}. Give its encoding,"
                ' or keep the codes with read: {codes: "*"}.'
            ) from None
        formats |= {
            _format_name(name): labels for name, labels in catalog_metadata.value_labels.items()
        }
    column_formats = metadata.original_variable_types
    return {
        column: formats.get(_format_name(name or ""), {}) for column, name in column_formats.items()
    }


def catalogs(path: Path, reading: Reading) -> list[Path]:
    """Return the files that are read along with a table: SAS's catalogs, or a dbf's .cpg file."""
    if path.suffix.lower() == ".dbf":
        return list(filter(Path.is_file, map(path.with_suffix, (".cpg", ".CPG"))))[:1]
    if path.suffix.lower() not in (".sas7bdat", ".xpt") or EVERY_COLUMN in reading.codes:
        return []
    beside = (path.with_name("formats.sas7bcat"), path.with_suffix(".sas7bcat"))
    return [catalog for catalog in beside if catalog.is_file()]


def _format_name(written: str) -> str:
    """Return a SAS format's name without case or width, so that REGION. and region8.2 agree."""
    return written.rstrip("0123456789.").upper()


def _user_missing(column: "pd.Series[Any]", metadata: Any) -> "pd.Series[bool]":
    """Return a mask of the cells that the file itself declares missing, by value or by range."""
    missing = column.isin(metadata.missing_user_values.get(column.name, []))
    for limits in metadata.missing_ranges.get(column.name, []):
        missing |= column.between(limits["lo"], limits["hi"])
    return missing


def _aliases(labels: dict[Any, str], shown: dict[Any, str]) -> Aliases:
    """Return each labelled value's code and label, keyed by the text that the column shows."""
    return {
        label_of(shown.get(code, code)): (label_of(code), label_of(label))
        for code, label in labels.items()
    }


def _keeps_codes(title: object, file: TableFile) -> bool:
    return bool({match_key(title), EVERY_COLUMN} & set(map(match_key, file.codes)))


def _labels_to_show(
    column: "pd.Series[Any]", labels: dict[Any, str], file: TableFile
) -> dict[Any, str]:
    """Return the text to show for each code, or an empty mapping if the column keeps its codes.

    A column whose values the analysis lists, as for a status, takes labels unless its codes match
    the list better. Any other column takes labels if every value has one.
    """
    key = match_key(column.name)
    present = [value for value in column.dropna().unique() if value != ""]
    shown = {value: labels.get(value, label_of(value)) for value in present}
    numbers = Columns(pd.DataFrame({"label": list(shown.values())}, dtype=object)).parsed("label")
    selected = {match_key(name): set(map(code_key, codes)) for name, codes in file.where.items()}
    if listed := (file.expected.codes | selected).get(key):
        code_matches, label_matches = (
            len(listed & {code_key(label_of(value)) for value in side})
            for side in (shown, shown.values())
        )
        use_labels = label_matches >= code_matches
    else:
        # Labels such as None, 1 and 2 only repeat the codes 0, 1 and 2.
        equals_code = [
            code == number or (code == 0 and match_key(label) == "none")
            for (code, label), number in zip(shown.items(), numbers, strict=True)
        ]
        labels_repeat_codes = all(equals_code) and np.isnan(numbers).any()
        use_labels = all(value in labels for value in present) and not labels_repeat_codes
    if not use_labels or _keeps_codes(column.name, file):
        return {}
    # Two codes that share a label are still two classes, unless the label is an amount.
    label_counts = Counter(map(match_key, shown.values()))
    for (code, label), number in zip(list(shown.items()), numbers, strict=True):
        if label_counts[match_key(label)] > 1 and (
            np.isinf(number) or key not in file.expected.amounts
        ):
            if key in file.expected.structure and not listed:
                return {}
            shown[code] = f"{label} ({label_of(code)})"
    return labels | shown


def _labelled(column: "pd.Series[Any]", shown: dict[Any, str]) -> "pd.Series[Any]":
    """Return the column with each code replaced by its text in `shown`."""
    cells = column.map(shown)
    labels = set(map(match_key, cells.dropna().unique()))
    # Among numbers, the label None would pass for a blank.
    has_numbers = any(NUMBER.fullmatch(label) or label in TRUTH for label in labels)
    return cells.astype("category") if "none" in labels and has_numbers else cells


def _warn_of_unlabelled_codes(
    column: "pd.Series[Any]", labels: dict[Any, str], file: TableFile
) -> None:
    """Warn if a few codes with no label have turned a column of categories into an amount.

    An amount with a labelled top code, or a scale with labelled ends, has mostly unlabelled values.
    """
    if match_key(column.name) not in file.expected.amounts - file.expected.structure:
        return
    counts = column[column != ""].value_counts()
    strays = [code for code in counts.index if code not in labels]
    categories = [
        code
        for code in counts.index
        if code in labels
        and not NO_ANSWER_LABEL.search(labels[code])
        and match_key(labels[code]) != match_key(code)
    ]
    mostly_labelled = counts.loc[categories].sum() >= 4 * counts.loc[strays].sum()
    if strays and len(categories) >= max(2, len(strays)) and mostly_labelled:
        codes = ", ".join(map(label_of, sorted(strays)))
        file.warn(
            f"column '{column.name}' has no value label for {codes}, so its labels were dropped and"
            " its codes were read as amounts. If that is a mistake in the data, recode it or set"
            f" read: {{missing: {{{column.name}: [{codes}]}}}}. If the codes are amounts, set read:"
            f" {{codes: [{column.name}]}}."
        )


def _warn_of_nonanswer_codes(
    column: "pd.Series[Any]", labels: dict[Any, str], file: TableFile
) -> None:
    """Warn if a column in use keeps, as numbers, codes with labels such as Refused."""
    doubtful = [
        f"{label_of(code)} ({labels[code]})"
        for code in column.dropna().unique()
        if NO_ANSWER_LABEL.search(labels.get(code, ""))
    ]
    measures = (file.expected.measures | file.expected.amounts) - file.expected.structure
    if doubtful and match_key(column.name) in measures:
        file.warn(
            f"column '{column.name}' holds {listing(doubtful)}, read as numbers."
            f" Declare missing codes, or that it has none, with read: {{missing: {{{column.name}:"
            " [...]}}."
        )
