"""From an analysis to a folder with its report, notebook, estimates and weights."""

import json
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import yaml

from nonresp.analysis import LoadedAnalysis
from nonresp.errors import InputError, quoted, warn
from nonresp.files.staging import staged_output
from nonresp.progress import announce
from nonresp.project import NOTEBOOKS
from nonresp.reporting import embedded, quarto
from nonresp.reporting.execute import as_markdown, execute, write_notebook
from nonresp.reporting.markdown import escape
from nonresp.reporting.provenance import provenance

TABLES = ("estimates.csv", "weights.csv")


def default_folder(analysis: LoadedAnalysis) -> Path:
    """Named after the parameters too, so that one year does not replace another."""
    words = [analysis.path.stem, *filter(None, analysis.options.parameters.values()), "report"]
    return Path(re.sub(r"[^\w.-]+", "-", "-".join(words)))


def build_report(
    analysis: LoadedAnalysis, out: Path, documents: Sequence[str], engine: str | None
) -> list[Path]:
    executable = quarto.find(engine)
    inputs = {file.resolve() for file in analysis.files}
    if clashes := [name for name in TABLES if (out / name).resolve() in inputs]:
        raise InputError(
            f"The report would replace its own input, {quoted(clashes)}. Choose another folder with"
            " --out."
        )
    announce("Estimating")
    estimates = analysis.estimates()
    with staged_output(out) as stage, tempfile.TemporaryDirectory() as scratch:
        for name, table in zip(TABLES, (estimates, _weights(analysis)), strict=True):
            table.to_csv(stage / name, index=False, lineterminator="\n")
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


def _weights(analysis: LoadedAnalysis) -> pd.DataFrame:
    """A row for each row of the data. The weights are those of one unit."""
    adjusted = analysis.adjusted
    sample = adjusted._sample
    table = pd.DataFrame({"row": range(1, len(analysis.frame) + 1)})
    if sample.design.count:
        table["count"] = adjusted._on_frame(sample.count**2).astype(int)
    table["base_weight"] = adjusted._on_frame(sample.base)
    table["weight"] = adjusted.weights.to_numpy()
    return table
