"""The `nonresp` command. Results go to standard output; progress and warnings to standard error."""

import io
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

import nonresp
from nonresp.analysis import LoadedAnalysis, load_analysis
from nonresp.digits import number, places
from nonresp.errors import InputError, RenderError, collected_warnings, suggestion
from nonresp.progress import Listener, reporting_to

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

DOCUMENTS = ("html", "pdf", "docx")
_DIGITS = {"df": 1, "n": 0, "fmi": 2}


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Engine(StrEnum):
    quarto = "quarto"
    embedded = "embedded"


AnalysisFile = Annotated[Path, typer.Argument(metavar="ANALYSIS", help="The analysis file (YAML).")]
Parameters = Annotated[
    list[str] | None,
    typer.Option(
        "--parameter", "-p", metavar="NAME=VALUE", help="Set a parameter of the analysis."
    ),
]
OutputFolder = Annotated[
    Path | None, typer.Option(help="By default named after the analysis and its parameters.")
]
EngineChoice = Annotated[
    Engine | None, typer.Option(help="What renders the HTML. By default Quarto, if it is on PATH.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nonresp {nonresp.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Nonresponse-adjusted survey estimates, reports and a book of the methods."""
    # A Windows pipe cannot take every label.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@app.command()
def estimate(
    analysis: AnalysisFile,
    parameter: Parameters = None,
    form: Annotated[
        Format, typer.Option("--format", help="CSV and JSON keep full precision.")
    ] = Format.table,
) -> None:
    """Print the estimates, unadjusted beside adjusted."""
    with _session():
        table = _load(analysis, parameter).estimates()
    if form is Format.table:
        _print_table(table)
    elif form is Format.csv:
        sys.stdout.buffer.write(table.to_csv(index=False, lineterminator="\n").encode())
    else:
        records = table.astype(object).where(table.notna(), None).to_dict("records")
        print(json.dumps(records, indent=2))


@app.command()
def report(
    analysis: AnalysisFile,
    parameter: Parameters = None,
    out: OutputFolder = None,
    to: Annotated[str, typer.Option(help="Any of html, pdf and docx, with commas.")] = "html,pdf",
    engine: EngineChoice = None,
) -> None:
    """Write a report, with its notebook, estimates and weights."""
    from nonresp.reporting.build import build_report
    from nonresp.reporting.exports import default_folder

    with _session():
        documents = [name.strip().lower() for name in to.split(",")]
        for name in documents:
            if name not in DOCUMENTS:
                raise InputError(f"--to cannot write '{name}'. {suggestion(name, DOCUMENTS)}")
        loaded = _load(analysis, parameter)
        written = build_report(loaded, out or default_folder(loaded), documents, engine)
    print(*written, sep="\n")


@app.command()
def replicates(
    analysis: AnalysisFile, parameter: Parameters = None, out: OutputFolder = None
) -> None:
    """Write the jackknife or bootstrap weights, with the scales that other software needs."""
    from nonresp.reporting.exports import default_folder, write_replicates

    with _session():
        loaded = _load(analysis, parameter)
        written = write_replicates(loaded, out or default_folder(loaded))
    print(*written, sep="\n")


@app.command()
def impute(analysis: AnalysisFile, parameter: Parameters = None, out: OutputFolder = None) -> None:
    """Write the completed data, with every imputed value flagged and its original kept."""
    from nonresp.reporting.exports import default_folder, write_completed

    with _session():
        loaded = _load(analysis, parameter)
        written = write_completed(loaded, out or default_folder(loaded))
    print(*written, sep="\n")


@app.command()
def book(
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("_book"),
    engine: EngineChoice = None,
) -> None:
    """Run every chapter, and write the book as HTML and PDF."""
    from nonresp.reporting.book import build_book

    with _session():
        written = build_book(out, engine)
    print(*written, sep="\n")


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(help="The folder to write, or to resume from.")] = Path(
        "simulation"
    ),
    populations: Annotated[int, typer.Option(help="In each scenario.")] = 100,
    samples: Annotated[int, typer.Option(help="From each population.")] = 3,
    seed: int = 0,
    merge: Annotated[
        str, typer.Option(help="Small classes merge by neighbour or by rate.")
    ] = "neighbour",
    estimators: Annotated[
        str | None, typer.Option(help="Names, with commas. By default all.")
    ] = None,
    scenarios: Annotated[
        str | None, typer.Option(help="Numbers from 1 to 180, with commas. By default all.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="By default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a Dask scheduler to use instead.")
    ] = None,
) -> None:
    """Compare the estimators for informative nonresponse on synthetic populations."""
    from nonresp.simulation import run

    with _session():
        lists = {"estimators": estimators, "scenarios": scenarios}
        chosen = {
            name: [item.strip() for item in text.split(",")] for name, text in lists.items() if text
        }
        run.simulate(
            run.Settings.of(populations, samples, seed, merge, **chosen), out, workers, scheduler
        )
    print(out / run.RESULTS)


def _load(path: Path, settings: list[str] | None) -> LoadedAnalysis:
    parameters: dict[str, str] = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals or name in parameters:
            raise InputError(f"-p takes each parameter once, as NAME=VALUE, but got '{setting}'.")
        parameters[name] = value
    return load_analysis(path, parameters)


@contextmanager
def _session() -> Iterator[None]:
    """Show progress, then each warning once, and turn expected failures into exit statuses."""
    try:
        with collected_warnings() as notes, _progress() as show, reporting_to(show):
            yield
    except (InputError, RenderError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)


@contextmanager
def _progress() -> Iterator[Listener]:
    """A bar on a terminal; elsewhere a line for each new task, and for each tenth of it."""
    console = Console(stderr=True)
    seen: set[str] = set()

    def log(task: str, done: float | None) -> None:
        line = task if done is None else f"{task}: {int(done * 10) * 10}%"
        if line not in seen:
            seen.add(line)
            sys.stderr.write(f"{line}\n")

    if not console.is_terminal:
        yield log
        return
    with Progress(console=console, transient=True) as bar:
        only = bar.add_task("Working", total=None)
        yield lambda task, done: bar.update(
            only, description=task, completed=done or 0, total=None if done is None else 1
        )


def _print_table(table: pd.DataFrame) -> None:
    labels = [name for name in table.columns[:5] if (table[name] != "").any()]
    shown = Table(*labels, box=None, pad_edge=False)
    for name in table.columns[5:]:
        shown.add_column(name, justify="right")
    for row in table.to_dict("records"):
        decimals = places(row["se"] / 10, row["estimate"])
        figures = [number(row[name], decimals) for name in ("estimate", "se", "lower", "upper")]
        figures += [number(row[name], digits) for name, digits in _DIGITS.items() if name in row]
        shown.add_row(*(Text(row[name]) for name in labels), *figures)
    # Wide enough never to cut a figure short.
    Console(width=10_000).print(shown)
