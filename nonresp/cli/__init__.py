"""The `nonresp` command."""

import atexit
import gc
import io
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from nonresp.analysis.loading import LoadedAnalysis, check_analysis
from nonresp.analysis.series import Series
from nonresp.cli.terminal import fail, formatted, session
from nonresp.errors import InputError, quoted, suggestion
from nonresp.project import __version__
from nonresp.reporting import exports
from nonresp.reporting.provenance import DOCUMENTS

# Typer's rich help would show each option's Python type.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Engine(StrEnum):
    quarto = "quarto"
    embedded = "embedded"


# Typer would list an argument with its Python type, so each command's docstring describes it.
AnalysisFile = Annotated[Path, Argument(metavar="ANALYSIS", hidden=True)]
Parameters = Annotated[
    list[str] | None,
    Option(
        "--parameter",
        "-p",
        metavar="NAME=VALUE",
        help="Set a parameter of the analysis. A list, as in year=2001,2003, runs each.",
    ),
]
OutputFolder = Annotated[
    Path | None,
    Option(
        metavar="FOLDER",
        help="The folder to write. By default it is named after the analysis and its parameters.",
    ),
]
EngineChoice = Annotated[
    Engine | None,
    Option(
        metavar="quarto|embedded",
        help="The program that renders the documents. By default it is Quarto, if that is on PATH.",
    ),
]


def _print_version(requested: bool) -> None:
    if requested:
        print(f"nonresp {__version__}")
        raise typer.Exit


def _tune_process() -> None:
    """Suit the process to our work. The command may do so, and the library may not."""
    atexit.register(gc.freeze)  # Collecting garbage on the way out only delays the prompt.
    gc.set_threshold(50_000)  # A workbook's cells would set off collections that find nothing.


@app.callback()
def main(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Nonresponse-adjusted survey estimates, reports and a book of the methods."""
    _tune_process()
    # A Windows pipe cannot take every label.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@app.command()
def init(
    data: Annotated[list[Path] | None, Argument(metavar="DATA", hidden=True)] = None,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="The analysis file to write, or the folder for an example."),
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The sheet to read. By default it is the longest.")
    ] = None,
    example: Annotated[
        str | None, Option(metavar="NAME", help="Copy a shipped analysis instead, such as elk.")
    ] = None,
    read: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A key of read for the sample, such as encoding=cp1251."),
    ] = None,
) -> None:
    """Write a commented analysis to start from. Nothing is overwritten.

    DATA is the sample's file, followed by any files to join to it.
    """
    with session():
        from nonresp.analysis.examples import copy_example, example_names
        from nonresp.analysis.starter import write_starter

        if data and example is None:
            written = write_starter(data[0], out, sheet, data[1:], read or ())
        elif example is not None and not (data or sheet or read):
            written = copy_example(example, out)
        else:
            raise InputError(
                f"Give either a data file, or --example with one of {quoted(example_names(), 20)}."
            )
    print(*written, sep="\n")
    print(f'Check its guesses, if any. Then run: nonresp report "{written[0]}"', file=sys.stderr)


@app.command()
def check(analysis: AnalysisFile, parameter: Parameters = None) -> None:
    """Read and check the data, and print how each column was read. Nothing is estimated.

    ANALYSIS is the analysis file, in YAML.
    """
    codebooks: list[str] = []
    try:
        with session():
            from nonresp.analysis.codebook import as_text, short_codebook

            def describe(run: LoadedAnalysis) -> None:
                text = as_text(short_codebook(run))
                if series.name:
                    text = f"For {series.name} {run.options.parameters[series.name]}\n\n{text}"
                codebooks.append(text)
                check_analysis(run)

            series = _series(analysis, parameter)
            list(series.run_each(describe))
    finally:
        # The codebook often shows why a later check failed.
        if codebooks:
            typer.echo("\n\n".join(codebooks))
    fail(series.failures, series.name)


@app.command()
def estimate(
    analysis: AnalysisFile,
    parameter: Parameters = None,
    form: Annotated[
        Format,
        Option(
            "--format",
            metavar="table|csv|json",
            help="How to print the estimates. CSV and JSON keep full precision.",
        ),
    ] = Format.table,
) -> None:
    """Print the estimates, unadjusted beside adjusted.

    ANALYSIS is the analysis file, in YAML.
    """
    with session():
        series = _series(analysis, parameter)
        tables = dict(series.run_each(LoadedAnalysis.estimates))
        text = formatted(series.stacked(tables), form) if tables else ""
    typer.echo(text, nl=False)
    fail(series.failures, series.name)


@app.command()
def report(
    analysis: AnalysisFile,
    parameter: Parameters = None,
    out: OutputFolder = None,
    to: Annotated[
        str,
        Option(
            metavar="FORMATS",
            help="The documents to write: any of html, pdf and docx, with commas.",
        ),
    ] = "html,pdf",
    engine: EngineChoice = None,
) -> None:
    """Write a report, with its notebook, estimates and weights. Several years add their trend.

    ANALYSIS is the analysis file, in YAML.
    """
    with session():
        from nonresp.rendering.build import build_reports

        documents = list(dict.fromkeys(_items(to.lower())))
        for name in documents:
            if name not in DOCUMENTS:
                raise InputError(f"--to cannot write '{name}'. {suggestion(name, DOCUMENTS)}")
        series = _series(analysis, parameter)
        written = build_reports(series, out or series.default_folder(), documents, engine)
    _finish(series, written)


@app.command()
def verify(
    out: Annotated[Path, Argument(metavar="FOLDER", hidden=True)],
    analysis: Annotated[
        Path | None, Option(metavar="FILE", help="The analysis file, if it has moved since.")
    ] = None,
) -> None:
    """Say whether a stored report still follows from today's data and code.

    FOLDER is a folder that nonresp report wrote.
    """
    with session():
        from nonresp.rendering.verify import verify_folder

        verdict = verify_folder(out, analysis)
    print(*verdict.lines, sep="\n")
    if verdict.differences:
        raise typer.Exit(1)


@app.command()
def replicates(
    analysis: AnalysisFile, parameter: Parameters = None, out: OutputFolder = None
) -> None:
    """Write the jackknife or bootstrap weights, with the scales that other software needs.

    ANALYSIS is the analysis file, in YAML.
    """
    with session():
        series = _series(analysis, parameter)
        written = exports.write(series, exports.replicate_tables, out)
    _finish(series, written)


@app.command()
def impute(analysis: AnalysisFile, parameter: Parameters = None, out: OutputFolder = None) -> None:
    """Write the completed data, with every imputed value flagged and its original kept.

    ANALYSIS is the analysis file, in YAML.
    """
    with session():
        series = _series(analysis, parameter)
        written = exports.write(series, exports.completed_tables, out)
    _finish(series, written)


@app.command()
def schema() -> None:
    """Print the JSON Schema of analysis files, for editors."""
    from nonresp.analysis.schema import schema_text

    print(schema_text(), end="")


@app.command()
def book(
    out: Annotated[Path, Option(metavar="FOLDER", help="The folder to write.")] = Path("_book"),
    engine: EngineChoice = None,
) -> None:
    """Run every chapter, and write the book as HTML, PDF and Word."""
    with session():
        from nonresp.rendering.book import build_book

        written = build_book(out, engine)
    print(*written, sep="\n")


@app.command()
def simulate(
    out: Annotated[
        Path, Option(metavar="FOLDER", help="The folder to write, or to resume from.")
    ] = Path("simulation"),
    populations: Annotated[
        int, Option(metavar="N", help="The number of populations in each scenario.")
    ] = 100,
    samples: Annotated[
        int, Option(metavar="N", help="The number of samples from each population.")
    ] = 3,
    seed: Annotated[int, Option(metavar="N", help="The seed of the random numbers.")] = 0,
    merge: Annotated[
        str,
        Option(
            metavar="neighbour|rate",
            help="Merge a small class with its neighbour, or with the one of nearest rate.",
        ),
    ] = "neighbour",
    estimators: Annotated[
        str | None,
        Option(metavar="NAMES", help="The estimators to run, with commas. By default all are run."),
    ] = None,
    scenarios: Annotated[
        str | None,
        Option(
            metavar="NUMBERS",
            help="The scenarios to run, from 1 to 180, with commas. By default all are run.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="The number of processes. By default there is one for each core.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A Dask scheduler to use in place of local processes."),
    ] = None,
) -> None:
    """Compare the estimators for informative nonresponse on synthetic populations."""
    with session():
        from nonresp.simulation import run

        lists = {"estimators": estimators, "scenarios": scenarios}
        chosen = {name: _items(text) for name, text in lists.items() if text}
        settings = run.Settings.of(populations, samples, seed, merge, **chosen)
        run.simulate(settings, out, workers, scheduler)
    print(out / run.RESULTS)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _series(path: Path, settings: list[str] | None) -> Series:
    parameters: dict[str, str] = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals or name in parameters:
            raise InputError(f"-p takes each parameter once, as NAME=VALUE, but got '{setting}'.")
        parameters[name] = value
    return Series.of(path, parameters)


def _finish(series: Series, written: list[Path]) -> None:
    for file in written:
        print(file)
    fail(series.failures, series.name)
