"""From an analysis to a folder with its report, notebook, estimates and weights."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import yaml

from nonresp.analysis import LoadedAnalysis
from nonresp.errors import quoted, warn
from nonresp.files.staging import staged_output
from nonresp.progress import announce
from nonresp.project import NOTEBOOKS
from nonresp.reporting import embedded, quarto
from nonresp.reporting.execute import as_markdown, execute, write_notebook
from nonresp.reporting.exports import weights_table, write_tables
from nonresp.reporting.markdown import escape
from nonresp.reporting.provenance import provenance


def build_report(
    analysis: LoadedAnalysis, out: Path, documents: Sequence[str], engine: str | None
) -> list[Path]:
    executable = quarto.find(engine)
    announce("Estimating")
    tables = {"estimates.csv": analysis.estimates(), "weights.csv": weights_table(analysis)}
    if analysis.options.recipes:
        tables["recipes.csv"] = analysis.comparison()
    with staged_output(out, analysis.files) as stage, tempfile.TemporaryDirectory() as scratch:
        write_tables(tables, stage)
        (stage / "provenance.json").write_text(
            json.dumps(provenance(analysis), indent=2) + "\n", encoding="utf-8"
        )

        announce("Running the notebook")
        Path(scratch, "analysis.yml").write_text(
            yaml.safe_dump(analysis.resolved_settings, sort_keys=False), encoding="utf-8"
        )
        notebook = execute(NOTEBOOKS / "report.ipynb", Path(scratch), {"analysis": "analysis.yml"})
        write_notebook(notebook, stage / "report.ipynb")

        document = embedded.Document(
            as_markdown(notebook), {"title": escape(analysis.options.title), "lang": "en"}
        )
        for kind in documents:
            announce(f"Writing report.{kind}")
            target = stage / f"report.{kind}"
            if kind == "html" and executable:
                quarto.write_page(executable, document, target)
            else:
                {
                    "html": embedded.write_page,
                    "pdf": embedded.write_pdf,
                    "docx": embedded.write_word,
                }[kind](document, target)
        written = sorted(out / file.name for file in stage.iterdir())
    earlier = [out / f"report.{kind}" for kind in ("html", "pdf", "docx") if kind not in documents]
    if stale := [file for file in earlier if file.exists()]:
        warn(f"{quoted(stale)} came from an earlier run, and may no longer agree with this one.")
    return written
