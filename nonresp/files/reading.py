"""How a table is to be read: what the user says of it, and what the analysis looks for in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from nonresp.errors import InputError
from nonresp.options import Names, Options, as_tuple
from nonresp.sampling.columns import code_key, match_key
from nonresp.sampling.status import Codes

EVERY_COLUMN = "*"


def _by_column(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {EVERY_COLUMN: given}


def _as_delimiter(given: Any) -> Any:
    named = {"tab": "\t", "\\t": "\t", "space": " "}
    return named.get(given, given) if isinstance(given, str) else given


class Reading(Options):
    """What a file cannot say for itself.

    Parameters
    ----------
    encoding, delimiter, decimal : str, optional
        For text. Each is worked out from the file unless given.
    sheet : str, optional
        The workbook's sheet, by name or by number from 1.
    header : int or "none", optional
        The row that holds the column names, from 1.
    columns : list of str, optional
        Names for all the columns, by position.
    footer : int, optional
        How many rows at the foot are not data. 0 says that all are.
    repeated_header : {"stop", "skip"}
        What to do about rows that repeat the header.
    missing : list of codes, or a list for each column
        Values that mean no answer. An empty list says that a column has none.
    recode : mapping, optional
        For each column, the values to replace and what replaces them.
    codes : list of str, optional
        Columns whose codes are kept in place of their value labels; `*` for all.
    where : mapping, optional
        Keep only the rows in which these columns hold these values.
    tally : list of str, optional
        Count the rows by these columns, to make a table of totals from a frame.
    """

    encoding: str | None = None
    delimiter: Annotated[
        Annotated[str, Field(min_length=1, max_length=1)] | None, BeforeValidator(_as_delimiter)
    ] = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    header: Annotated[int, Field(ge=1)] | Literal["none"] | None = None
    columns: Names = ()
    footer: Annotated[int, Field(ge=0)] | None = None
    repeated_header: Literal["stop", "skip"] = "stop"
    missing: Annotated[dict[str, Codes], BeforeValidator(_by_column)] = Field(default_factory=dict)
    recode: dict[str, dict[str, str | None]] = Field(default_factory=dict)
    codes: Names = ()
    where: dict[str, Annotated[Codes, Field(min_length=1)]] = Field(default_factory=dict)
    tally: Names = ()

    @model_validator(mode="after")
    def _check_names(self) -> "Reading":
        if self.columns and self.header is None:
            raise InputError(
                "with columns, say whether the file has a header: header: 1, or header: none."
            )
        if self.header == "none" and not self.columns:
            raise InputError("header: none needs columns, a name for each by position.")
        return self

    def declared_missing(self, column: str, spared: bool = False) -> tuple[str, ...] | None:
        """The column's own missing codes; else those of every column, unless it is spared."""
        own = {match_key(name): codes for name, codes in self.missing.items()}
        return own.get(match_key(column), None if spared else own.get(EVERY_COLUMN))


@dataclass(frozen=True)
class Expected:
    """What an analysis looks for, which settles much that a file leaves open. All are keys."""

    measures: set[str] = field(default_factory=set)
    """Outcomes, covariates and domains."""
    structure: set[str] = field(default_factory=set)
    """The columns of the design, status and id, which have no missing values."""
    codes: dict[str, set[str]] = field(default_factory=dict)
    """By status column, the codes that are listed."""

    @property
    def names(self) -> set[str]:
        return self.measures | self.structure

    @classmethod
    def of(cls, settings: Any) -> "Expected":
        """From an analysis that has yet to be checked."""
        expected = cls()
        for key, value in _entries(settings):
            if key in ("outcomes", "categorical", "covariates", "domains", "by"):
                expected.measures.update(map(match_key, _texts(value)))
            elif key in ("design", "id"):
                expected.structure.update(map(match_key, _texts(value)))
            elif key == "status" and isinstance(value, dict) and "column" in value:
                column = match_key(value["column"])
                listed = [codes for name, codes in value.items() if name not in _NOT_CODES]
                expected.structure.add(column)
                expected.codes[column] = set(map(code_key, _texts(listed)))
        return expected


_NOT_CODES = ("column", "items", "minimum")
_USERS_OWN_KEYS = ("read", "totals", "parameters", "when", "where")


def _entries(item: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(item, dict):
        for key, inner in item.items():
            if key not in _USERS_OWN_KEYS:
                yield key, inner
                yield from _entries(inner)
    elif isinstance(item, list):
        for inner in item:
            yield from _entries(inner)


def _texts(item: Any) -> Iterator[str]:
    if isinstance(item, dict | list):
        for inner in item.values() if isinstance(item, dict) else item:
            yield from _texts(inner)
    else:
        yield from map(str, as_tuple(item))
