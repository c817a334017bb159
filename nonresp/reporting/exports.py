"""The CSV files that go with a report, or to other software."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.analysis.series import Series, folder_name
from nonresp.diagnostics.extents import extents, has_extents
from nonresp.errors import InputError
from nonresp.estimation.export import ReplicateWeights
from nonresp.files.spreadsheet import write_tables
from nonresp.files.staging import staged_output
from nonresp.sampling.columns import Columns
from nonresp.sampling.design import read_counts
from nonresp.sampling.groups import divide

Tables = dict[str, pd.DataFrame]
"""Tables, each under the name of its file."""
_RESERVED_COLUMNS = ("row", "count", "base_weight", "weight")
"""Columns of the weights table. An id column with one of these names gets the prefix `id_`."""


def weights_table(analysis: LoadedAnalysis) -> pd.DataFrame:
    """Return the base weight, each step's factor and the final weight, for each row of the data.

    The final weight is the base weight times the factors. It is that of one unit, even where a row
    has a count.
    """
    adjusted, frame = analysis.adjusted, analysis.frame
    sample = adjusted.study.sample
    table = pd.DataFrame({"row": frame.index + 1})
    for name in analysis.id:
        heading = f"id_{name}" if name in _RESERVED_COLUMNS else name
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
    """Return the replicate weights, and the scale of each replicate in the variance."""
    weights, scales = analysis.adjusted.replicate_weights(analysis.options.variance)
    return {
        "replicate_weights.csv": weights_table(analysis).join(weights.reset_index(drop=True)),
        "replicate_scales.csv": scales.reset_index(),
    }


def read_back(analysis: LoadedAnalysis, tables: Tables) -> str:
    """Return the YAML keys with which an analysis would read the exported replicate weights."""
    weights, scales = tables["replicate_weights.csv"], tables["replicate_scales.csv"].scale
    ids, is_in_data = list(analysis.id), Columns(analysis.frame).has
    new_columns = [name for name in weights.columns if name in _RESERVED_COLUMNS or name not in ids]
    rename = {name: f"exported_{name}" for name in new_columns if is_in_data(name)}
    rename |= {f"id_{name}": name for name in ids if name in _RESERVED_COLUMNS}
    replicates = ReplicateWeights(weights, scales).replicates
    replicates["prefix"] = rename.get("replicate_1", "replicate_1").removesuffix("1")
    design = {"weight": rename.get("weight", "weight"), "replicates": replicates}
    design |= {"count": analysis.options.design.count} if analysis.options.design.count else {}
    join = {"file": "replicate_weights.csv", "id": ids or "ID", "rename": rename}
    return (
        "# To read the replicates back, put these keys in the analysis, and drop adjust and\n"
        "# variance. Give the file's path from there. Respondents are the rows with a weight.\n"
        + ("" if ids else "# The data have no id: add one, and export again.\n")
        + yaml.safe_dump({"join": [join], "design": design}, default_flow_style=None, width=96)
    )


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
