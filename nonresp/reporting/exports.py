"""The CSV files that go with a report, or to other software."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.analysis.series import Series, folder_name
from nonresp.diagnostics.extents import extents, has_extents
from nonresp.errors import InputError
from nonresp.estimation.export import warn_of_reweighted_outcomes
from nonresp.files.spreadsheet import write_tables
from nonresp.files.staging import staged_output
from nonresp.reporting.read_back import (
    FINAL_STATUS,
    RESERVED_COLUMNS,
    final_statuses,
    needs_final_status,
    read_back,
)
from nonresp.sampling.columns import Columns
from nonresp.sampling.design import read_counts
from nonresp.sampling.groups import divide

Tables = dict[str, pd.DataFrame]
"""Tables, each under the name of its file."""


def weights_table(analysis: LoadedAnalysis) -> pd.DataFrame:
    """Return the base weight, each step's factor and the final weight, for each row of the data.

    The final weight is the base weight times the factors. It is that of one unit, even where a row
    has a count.
    """
    adjusted, frame = analysis.adjusted, analysis.frame
    sample = adjusted.study.sample
    table = pd.DataFrame({"row": frame.index + 1})
    for name in analysis.id:
        heading = f"id_{name}" if name in RESERVED_COLUMNS else name
        table[heading] = Columns(frame).series(name).array
    if sample.design.count:
        table["count"] = read_counts(sample.design, Columns(frame)).astype(int)
    weights_before = sample.base_weights
    table["base_weight"] = adjusted.study.on_frame(weights_before)
    for position, fitted in enumerate(adjusted.study.chain.fitted_steps, 1):
        factors = np.zeros(len(frame))
        factors[sample.present] = divide(fitted.weights, weights_before)
        step_name = folder_name(fitted.adjustment.title.lower()).replace("-", "_")
        table[f"factor_{position}_{step_name}"] = factors
        weights_before = fitted.weights
    table["weight"] = adjusted.weights.to_numpy()
    return table


def report_tables(analysis: LoadedAnalysis) -> Tables:
    """Return the tables that go with a report: estimates, weights, and any recipes or extents."""
    tables = {"estimates.csv": analysis.estimates(), "weights.csv": weights_table(analysis)}
    if analysis.options.recipes or analysis.options.scores:
        tables["recipes.csv"] = analysis.comparison()
    if has_extents(sample := analysis.study.as_received):
        known = [by for by in analysis.options.domains if _known_for_all(sample.columns, by)]
        crossings = list(dict.fromkeys([(), *known]))
        tables["extents.csv"] = extents(sample, crossings, analysis.options.inference)
    return tables


def _known_for_all(columns: Columns, names: Sequence[str]) -> bool:
    return all(columns.has(name) and not columns.blank_words(name).any() for name in names)


def replicate_tables(analysis: LoadedAnalysis) -> Tables:
    """Return the replicate weights, and each replicate's scale with the degrees of freedom."""
    exported = analysis.adjusted.replicate_weights(analysis.options.variance)
    warn_of_reweighted_outcomes(analysis.study, analysis.options)
    table = weights_table(analysis)
    if needs_final_status(analysis):
        table[FINAL_STATUS] = final_statuses(analysis)
    return {
        "replicate_weights.csv": table.join(exported.weights.reset_index(drop=True)),
        "replicate_scales.csv": exported.scales.reset_index().assign(df=exported.df),
    }


def completed_tables(analysis: LoadedAnalysis) -> Tables:
    """Return the data with their blanks imputed."""
    if not analysis.options.impute:
        raise InputError(f"'{analysis.path.name}' has no impute list, so there is nothing to fill.")
    return {"completed.csv": analysis.adjusted.completed}


def write(
    series: Series, tables_of: Callable[[LoadedAnalysis], Tables], out: Path | None
) -> list[Path]:
    """Write the tables of every run of a series under `out`, and return the files' paths."""
    out = out or series.default_folder()
    runs = dict(series.run_each(lambda analysis: (analysis, tables_of(analysis))))
    input_files = [file for analysis, _ in runs.values() for file in analysis.files]
    written: list[Path] = []
    with staged_output(out, input_files) as stage:
        for value, (analysis, tables) in runs.items():
            write_tables(tables, folder := series.run_folder(stage, value))
            names = list(tables)
            if "replicate_scales.csv" in tables:
                names.append("replicate_design.yml")
                (folder / names[-1]).write_bytes(read_back(analysis, tables).encode())
            written += [series.run_folder(out, value) / name for name in names]
    return written
