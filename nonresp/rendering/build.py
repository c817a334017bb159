"""From an analysis to a folder with its report, notebook, estimates and weights."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import yaml

from nonresp.analysis.acceptance import dropping_accepted
from nonresp.analysis.codebook import CODEBOOK, codebook
from nonresp.analysis.loading import LoadedAnalysis
from nonresp.analysis.revisits import Revisits
from nonresp.analysis.series import Series
from nonresp.analysis.trend import Trend
from nonresp.errors import InputError, OutputWarning, RenderError, quoted
from nonresp.files.spreadsheet import write_tables
from nonresp.files.staging import checksum, staged_output
from nonresp.progress import announce
from nonresp.project import NOTEBOOKS
from nonresp.rendering import embedded, quarto
from nonresp.rendering.cells import as_markdown
from nonresp.rendering.document import Document
from nonresp.rendering.execute import (
    check_parameter,
    execute,
    side_by_side,
    tags_of,
    write_notebook,
)
from nonresp.rendering.front import Front
from nonresp.reporting import trend
from nonresp.reporting.exports import Tables, report_tables
from nonresp.reporting.provenance import DOCUMENTS, RECORD, provenance, read_record, write_record
from nonresp.reporting.workbook import WORKBOOK, write_workbook


class Renderer(NamedTuple):
    """The formats to write, and the Quarto executable to write them with, or None for embedded."""

    documents: Sequence[str]
    quarto: str | None
    in_parallel: bool
    """Whether the formats are written in parallel. With several runs, the runs are instead."""

    def write(self, text: str, front: Front, stem: Path) -> None:
        """Write the Markdown `text` in each format, to `stem` with that format's ending."""
        engine = partial(quarto.write, self.quarto) if self.quarto else embedded.write
        write = partial(engine, Document(text, front))
        targets = [stem.with_suffix(f".{kind}") for kind in self.documents]
        announce(f"Writing the {stem.name}")
        if self.in_parallel:
            side_by_side(write, targets)
        else:
            for target in targets:
                write(target)


class Run(NamedTuple):
    """One analysis, with its estimated tables and its report's front matter."""

    analysis: LoadedAnalysis
    tables: Tables
    front: Front

    @classmethod
    def of(cls, analysis: LoadedAnalysis) -> "Run":
        """Estimate the analysis and check its options, so that bad input stops early."""
        announce("Estimating")
        options = analysis.options
        if options.notebook:
            check_parameter(Path(options.notebook), "analysis")
        analysis.labels  # noqa: B018  Raises if a label names no column.
        front = Front.of(options.report, options.title, "Estimates and nonresponse bias analysis")
        return cls(analysis, report_tables(analysis) | {CODEBOOK: codebook(analysis)}, front)


def build_reports(
    series: Series, out: Path, documents: Sequence[str], engine: str | None
) -> list[Path]:
    """Write one report, or one for each value of the series and a trend report. Return the files.

    Nothing moves into `out` until every file is ready. If one value of a series fails, the failure
    is recorded in `series.failures` and the other values go on.
    """
    renderer = Renderer(documents, quarto.find(engine), in_parallel=not series.name)
    runs = dict(series.run_each(Run.of))
    if series.name and runs:
        trend_of_runs = _trend_of(series, runs)
        with dropping_accepted(trend_of_runs.revisits.options.accept):
            trend_of_runs.check()  # before minutes of rendering

    def write_run(stage: Path, value: str) -> None:
        try:
            _write_report(runs[value], renderer, series.run_folder(stage, value))
        except (InputError, RenderError) as error:
            if not series.name:
                raise
            series.failures[value] = error
            shutil.rmtree(series.run_folder(stage, value))

    inputs = [series.path, *(file for run in runs.values() for file in run.analysis.files)]
    with staged_output(out, inputs, analysis=_relative_analysis_path(out, series.path)) as stage:
        side_by_side(partial(write_run, stage), runs)
        runs = {value: run for value, run in runs.items() if value not in series.failures}
        if series.name and runs:
            _write_trend(series, runs, renderer, stage)
        still_valid = _keep_documents(stage, out)
        written = sorted(out / name for name in _relative_files(stage, "*.*"))
    stems = [series.run_folder(out, value) / "report" for value in runs] + [out / "trend"]
    possibly_stale = [stem.with_suffix(f".{kind}") for stem in stems for kind in DOCUMENTS]
    possibly_stale += [series.run_folder(out, value) for value in series.failures] + [
        out / "slopes.csv"
    ]
    possibly_stale += [stem.with_name("extents.csv") for stem in stems]
    if stale := [
        file for file in possibly_stale if file.exists() and file not in written + still_valid
    ]:
        OutputWarning.warn(
            f"{quoted(stale)} came from an earlier run, and may no longer agree with this one."
        )
    return written


def _relative_files(stage: Path, pattern: str) -> list[Path]:
    return [file.relative_to(stage) for file in stage.rglob(pattern) if file.is_file()]


def _keep_documents(stage: Path, out: Path) -> list[Path]:
    """Return the earlier documents in `out` that still hold, and add them to the staged records.

    They hold if this run differs from the earlier one only in the formats that --to asks for.
    """
    folders = [name.parent for name in _relative_files(stage, RECORD)]
    try:
        records = {name: (read_record(out / name), read_record(stage / name)) for name in folders}
        tables = _relative_files(stage, "*.csv")
        same_tables = all(checksum(stage / name) == checksum(out / name) for name in tables)
    except (InputError, OSError):
        return []
    ignored = {"documents": None}
    same_records = all(old | ignored == new | ignored for old, new in records.values())
    if not (same_tables and same_records):
        return []
    kept = []
    for folder, (old_record, new_record) in records.items():
        stem = out / folder / ("trend" if "parameter" in new_record else "report")
        for kind in old_record.get("documents", []):
            file = stem.with_suffix(f".{kind}")
            if kind not in new_record["documents"] and file.exists():
                new_record["documents"].append(kind)
                kept.append(file)
        write_record(new_record, stage / folder)
    return kept


def _relative_analysis_path(out: Path, analysis: Path) -> str | None:
    """Return the path from `out` to the analysis, by which `verify` finds it.

    Return None if the two share only the root, as the result would then reveal the whole path.
    """
    out, analysis = out.resolve(), analysis.resolve()
    shared_folders = set(out.parents) & set(analysis.parents) - {Path(out.anchor)}
    return Path(os.path.relpath(analysis, out)).as_posix() if shared_folders else None


def _write_report(run: Run, renderer: Renderer, folder: Path) -> None:
    """Write one run's tables, workbook, executed notebook and documents into `folder`."""
    analysis, custom_notebook = run.analysis, run.analysis.options.notebook
    _write_results(run.tables, provenance(analysis) | {"workbook": WORKBOOK}, renderer, folder)
    write_workbook(analysis, run.tables["estimates.csv"], folder)
    announce("Running the notebook")
    source = Path(custom_notebook or NOTEBOOKS / "report.ipynb").absolute()
    with tempfile.TemporaryDirectory() as scratch:
        resolved = Path(scratch, "analysis.yml")
        settings = yaml.safe_dump(analysis.resolved_settings, sort_keys=False)
        resolved.write_text(settings, encoding="utf-8")
        working_folder = source.parent if custom_notebook else resolved.parent
        notebook = execute(source, working_folder, {"analysis": resolved.as_posix()})
    _write_notebook(notebook, {"analysis": analysis.path.name}, folder / "report.ipynb")
    renderer.write(as_markdown(notebook), run.front, folder / "report")


def _write_results(
    tables: Tables, record: dict[str, Any], renderer: Renderer, folder: Path
) -> None:
    write_tables(tables, folder)
    write_record({**record, "documents": renderer.documents, "tables": list(tables)}, folder)


def _write_notebook(
    notebook: nbformat.NotebookNode, shown_parameters: dict[str, Any], path: Path
) -> None:
    """Store a notebook without stray warnings, and with `shown_parameters` in place of its own.

    The parameters that it ran with hold full paths, which a shared file should not reveal.
    """
    notebook.metadata.papermill.parameters = shown_parameters
    for cell in notebook.cells:
        if "injected-parameters" in tags_of(cell):
            cell.source = "\n".join(
                f"{name} = {value!r}" for name, value in shown_parameters.items()
            )
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    write_notebook(notebook, path)


def _trend_of(series: Series, runs: dict[str, Run]) -> Trend:
    revisits = Revisits({value: run.analysis for value, run in runs.items()})
    estimates = {value: run.tables["estimates.csv"] for value, run in runs.items()}
    return Trend(series, revisits, estimates)


def _write_trend(series: Series, runs: dict[str, Run], renderer: Renderer, stage: Path) -> None:
    """Write the tables, notebook and documents that compare the runs of a series."""
    announce("Comparing the runs")
    chosen = {"parameter": series.name, "values": list(runs)}
    record = chosen | {"failed": list(series.failures)}
    _write_results(_trend_of(series, runs).tables, record, renderer, stage)
    failed = {value: trend.why_it_failed(error) for value, error in series.failures.items()}
    fixed = {name: value for name, value in series.fixed.items() if name != series.name}
    shown_parameters = {"analysis": series.path.name, **chosen, "fixed": fixed, "failed": failed}
    last_front = list(runs.values())[-1].front
    titles = {"title": trend.title(series, list(runs)), "subtitle": "Trend in the estimates"}
    front = last_front._replace(words=last_front.words | titles)

    def write(source: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            parameters = shown_parameters | {"analysis": series.path.absolute().as_posix()}
            notebook = execute(source, Path(scratch), parameters)
        _write_notebook(notebook, shown_parameters, stage / source.name)
        renderer.write(as_markdown(notebook), front, stage / "trend")

    side_by_side(write, [NOTEBOOKS / "trend.ipynb"])
