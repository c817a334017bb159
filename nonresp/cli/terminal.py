"""What the command shows: results on standard output; progress and warnings on standard error."""

import json
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pandas as pd
import typer
from rich.console import Console
from rich.markup import escape
from rich.table import Table
from rich.text import Text

from nonresp.digits import implied_se, number, places
from nonresp.errors import (
    InputError,
    RenderError,
    SurveyWarning,
    collected_warnings,
    condensed,
    is_collecting_warnings,
)
from nonresp.files.spreadsheet import as_csv
from nonresp.progress import handling, working

_DIGITS = {"df": 1, "n": 0, "fmi": 2}
INTERRUPTED = 130


@contextmanager
def session() -> Iterator[None]:
    """Show progress, then each warning once, and turn expected failures into exit statuses."""
    stoppable = handling(signal.default_int_handler, signal.SIGTERM)  # to clean up, as after Ctrl-C
    warn = cache(lambda note: print(f"Warning: {note}", file=sys.stderr))
    try:
        with (
            stoppable,
            _library_warnings_as_ours(),
            collected_warnings(warn) as notes,
            working("Working", logged=True),
        ):
            yield
    except (InputError, RenderError) as error:
        fail({"": error})
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    for note in condensed(notes):
        warn(f"{note} [{note.kind.short_name()}]")


@contextmanager
def _library_warnings_as_ours() -> Iterator[None]:
    """Show other libraries' warnings as plain lines, but for those that concern only developers."""
    with warnings.catch_warnings():
        for kind in (ResourceWarning, DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", kind)
        warnings.showwarning = _show_as_ours
        yield


def _show_as_ours(message: Warning | str, *_: object, **__: object) -> None:
    if is_collecting_warnings():
        SurveyWarning.warn(str(message))
    else:  # The warning comes from a thread that some library started.
        print(f"Warning: {message}", file=sys.stderr)


def fail(errors: dict[str, Exception], parameter: str = "") -> None:
    """Print the errors, if there are any, and exit: with 2 if any was in the input."""
    for value, error in errors.items():
        where = f" for {parameter} {value}" if parameter else ""
        print(f"Error{where}: {error}", file=sys.stderr)
    if errors:
        is_bad_input = any(isinstance(error, InputError) for error in errors.values())
        raise typer.Exit(2 if is_bad_input else 1)


def formatted(table: pd.DataFrame, form: str) -> str | bytes:
    """Return the estimates as they are printed. CSV comes as bytes, to keep its line ends."""
    if form == "csv":
        return as_csv(table)
    if form == "json":
        records = table.astype(object).where(table.notna(), None).to_dict("records")
        return json.dumps(records, indent=2) + "\n"
    return _for_reading(table)


@working("Laying out the table")
def _for_reading(table: pd.DataFrame) -> str:
    first = list(table.columns).index("estimate")
    labels = [name for name in table.columns[:first] if (table[name] != "").any()]
    shown = Table(*map(escape, labels), box=None, pad_edge=False)
    for name in table.columns[first:]:
        shown.add_column(name, justify="right")
    for row in table.to_dict("records"):
        decimals = places(implied_se(row) / 10, row["estimate"])
        figures = [number(row[name], decimals) for name in ("estimate", "se", "lower", "upper")]
        figures += [number(row[name], digits) for name, digits in _DIGITS.items() if name in row]
        shown.add_row(*(Text(row[name]) for name in labels), *figures)
    # Wide enough never to cut a figure short.
    with (console := Console(width=10_000)).capture() as printed:
        console.print(shown)
    return printed.get()
