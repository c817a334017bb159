"""How a table is to be read: what the user says of it, and what the analysis looks for in it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field

from nonresp.errors import InputError, ReadingWarning
from nonresp.options import Names, Natural, Options
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import BLANK
from nonresp.sampling.labels import Codes, Conditions, code_key, find, match_key
from nonresp.sampling.numbers import Unit

EVERY_COLUMN = "*"
PREVIEW_ROWS = 60
Option = TypeVar("Option")


def _as_mapping_by_column(option: Any) -> Any:
    return option if isinstance(option, Mapping) else {EVERY_COLUMN: option}


def _as_delimiter(mark: Any) -> Any:
    marks_by_name = {"tab": "\t", "\\t": "\t", "space": " "}
    return marks_by_name.get(mark, mark) if isinstance(mark, str) else mark


Mark = Annotated[str, Field(min_length=1), BeforeValidator(_as_delimiter)]


def by_column(options: Mapping[str, Option], columns: Columns) -> dict[str, Option]:
    """Return the options for the columns that the table has, under the table's own spellings."""
    titles = list(map(str, columns.frame.columns))
    matches = zip(options.values(), find(list(options), titles), strict=True)
    return {titles[position]: option for option, positions in matches for position in positions}


class Reading(Options):
    """How to read a table, where its file could be read in more than one way.

    Parameters
    ----------
    encoding, delimiter, decimal : str, optional
        A text file's encoding, the character between its cells, and its decimal mark. Each is
        worked out from the file unless given.
    sheet : str, optional
        The workbook's sheet, by name or by number from 1.
    header : int or "none", optional
        The row that holds the column names, from 1.
    columns : list of str, optional
        Names for all the columns, by position.
    footer : int, optional
        How many rows at the foot are not data. 0 says that every row is data.
    repeated_header : {"stop", "skip"}
        What to do about rows that repeat the header.
    missing : list of codes, or a list for each column
        Values that mean no answer. An empty list says that a column has none.
    recode : mapping, optional
        For each column, the values to replace and what replaces them.
    codes : list of str, optional
        Columns whose codes are kept in place of their value labels; `*` for all.
    where : mapping, optional
        Keep only the rows in which these columns hold these values, as for one year's sample.
    tally : list of str, optional
        Count the rows by these columns, to make a table of totals from a frame.
    skip : int, optional
        How many rows under the header are not data, such as a web form's questions.
    multiple : mapping, optional
        For each column of ticked boxes, the mark that separates the boxes.
    member : str, optional
        The table's name within a zip archive that holds several.
    unit : mapping, optional
        For each column of percentages or durations, the unit in which to read it: percent,
        fraction, hours, minutes or seconds. Plain numbers are taken to be in that unit already.
    """

    encoding: str | None = None
    delimiter: Annotated[Mark, Field(max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    header: Annotated[int, Field(ge=1, le=1_000_000)] | Literal["none"] | None = None
    columns: Names = ()
    footer: Natural | None = None
    repeated_header: Literal["stop", "skip"] = "stop"
    missing: Annotated[dict[str, Codes], BeforeValidator(_as_mapping_by_column)] = {}
    recode: dict[str, dict[str, str | None]] = {}
    codes: Names = ()
    where: Conditions = {}
    tally: Names = ()
    skip: Natural | None = None
    multiple: dict[str, Mark] = {}
    member: str | None = None
    unit: dict[str, Unit] = {}

    def _check(self) -> None:
        if self.columns and self.header is None:
            raise InputError(
                "with columns, say whether the file has a header: header: 1, or header: none."
            )
        if self.header == "none" and not self.columns:
            raise InputError("header: none needs columns, a name for each by position.")


@dataclass(frozen=True)
class Expected:
    """The columns and codes that an analysis looks for, which settle much that a file leaves open.

    Column names are held as `match_key` gives them, and codes as `code_key` does.
    """

    measures: set[str] = field(default_factory=set)
    """The columns of outcomes, covariates and domains."""
    structure: set[str] = field(default_factory=set)
    """The columns of the design, status and id, which have no missing values."""
    codes: dict[str, set[str]] = field(default_factory=dict)
    """By status column, the codes that are listed."""
    amounts: set[str] = field(default_factory=set)
    """The columns that are summed, cut or modelled, and not said to be categorical."""
    words: set[str] = field(default_factory=set)
    """Every word of the analysis that could name a column, and so every column that it uses."""
    replicate_prefixes: set[str] = field(default_factory=set)
    """What the names of the replicate weights start with, before their numbers."""

    def is_structure(self, column: str) -> bool:
        """Return whether the column belongs to the design, the status or the id."""
        key = match_key(column)
        prefix = key.rstrip("0123456789")
        return key in self.structure or (prefix != key and prefix in self.replicate_prefixes)

    @property
    def names(self) -> set[str]:
        return self.measures | self.structure

    def uses(self, column: str) -> bool:
        """Return whether the analysis may use the column. If it names none, it may use any."""
        return not self.names or match_key(column) in self.names | self.words

    def allows_blank_rows(self, titles: Iterable[str]) -> bool:
        """Return whether a wholly blank row could be a unit, as when a blank status is listed."""
        needed = self.structure & set(map(match_key, titles))
        return bool(self.words) and all(BLANK in self.codes.get(name, ()) for name in needed)

    @classmethod
    def of(cls, settings: Any) -> "Expected":
        """Return what an analysis looks for, from its settings before they are validated."""
        naming_columns = [settings[key] for key in settings.keys() - _KEYS_WITHOUT_COLUMNS]
        expected = cls(words=set(_possible_column_keys(naming_columns)))
        numeric_keys = "quantiles", "distribution", "bin", "formula"
        numeric = [settings.get("outcomes"), settings.get("ratios")]
        numeric += [value for key, value in _nested_entries(settings) if key in numeric_keys]
        categorical = set(map(match_key, _nested_texts(settings.get("categorical"))))
        expected.amounts.update(set(_possible_column_keys(numeric)) - categorical)
        for key, value in _nested_entries(settings):
            if key in ("outcomes", "categorical", "covariates", "domains", "by"):
                expected.measures.update(map(match_key, _nested_texts(value)))
            elif key in ("design", "id", "revisits"):
                expected.structure.update(map(match_key, _nested_texts(value)))
            elif key == "replicates" and isinstance(value, dict) and value.get("prefix"):
                expected.replicate_prefixes.add(match_key(value["prefix"]))
            elif key == "status" and isinstance(value, dict) and "column" in value:
                column = match_key(value["column"])
                listed = [
                    codes for name, codes in value.items() if name not in _STATUS_KEYS_WITHOUT_CODES
                ]
                expected.structure.add(column)
                expected.codes[column] = set(map(code_key, _nested_texts(listed)))
        return expected


class TableFile(Reading):
    """A file to read, with how to read it and what the analysis looks for in it."""

    path: Path = Path()
    expected: Expected = Expected()

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def preview_rows(self) -> int:
        """The number of rows to preview: those that may hold the header, and one more."""
        return max(PREVIEW_ROWS, self.header if isinstance(self.header, int) else 0) + 1

    def warn(self, message: str) -> None:
        ReadingWarning.warn(f"In '{self.name}', {message}")


_STATUS_KEYS_WITHOUT_CODES = ("column", "items", "minimum", "together")
_KEYS_WITHOUT_COLUMNS = ("title", "description", "data", "parameters", "read", "labels", "report")
_KEYS_OF_USER_LABELS = ("read", "totals", "parameters", "when", "where", "labels")


def _nested_entries(item: Any) -> Iterator[tuple[str, Any]]:
    """Yield each key and value at any depth, skipping the keys that hold the user's own labels."""
    if isinstance(item, dict):
        for key, inner in item.items():
            if key not in _KEYS_OF_USER_LABELS:
                yield key, inner
                yield from _nested_entries(inner)
    elif isinstance(item, list):
        for inner in item:
            yield from _nested_entries(inner)


def _nested_texts(item: Any, with_keys: bool = False) -> Iterator[str]:
    """Yield each value at any depth as text, and each key too if `with_keys`."""
    if isinstance(item, dict):
        item = [*item, *item.values()] if with_keys else list(item.values())
    if isinstance(item, list):
        for inner in item:
            yield from _nested_texts(inner, with_keys)
    elif item is not None:
        yield str(item)


def _possible_column_keys(item: Any) -> Iterator[str]:
    """Yield the match key of each key and value, and of names in formulas or in `colour=red`."""
    for text in _nested_texts(item, with_keys=True):
        parts = re.findall(r"(?<=`)[^`]+(?=`)|\w+", text) + re.split(r"=|\*| by ", text)
        yield from map(match_key, [text, *parts])
