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
_OWN_COLUMNS = ("row", "count", "base_weight", "weight")


def weights_table(analysis: LoadedAnalysis) -> pd.DataFrame:
    """A row for each row of the data. The base weight times the factors is one unit's weight."""
    adjusted, frame = analysis.adjusted, analysis.frame
    sample = adjusted.study.sample
    table = pd.DataFrame({"row": frame.index + 1})
    for name in analysis.id:
        table[f"id_{name}" if name in _OWN_COLUMNS else name] = Columns(frame).series(name).array
    if sample.design.count:
        table["count"] = read_counts(sample.design, Columns(frame)).astype(int)
    table["base_weight"] = adjusted.study.on_frame(before := sample.base_weights)
    for place, link in enumerate(adjusted.study.chain.fitted_steps, 1):
        factor = np.zeros(len(frame))
        factor[sample.present] = divide(link.weights, before)
        name = folder_name(link.adjustment.title.lower()).replace("-", "_")
        table[f"factor_{place}_{name}"], before = factor, link.weights
    table["weight"] = adjusted.weights.to_numpy()
    return table


def report_tables(analysis: LoadedAnalysis) -> Tables:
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
    weights, scales = analysis.adjusted.replicate_weights(analysis.options.variance)
    return {
        "replicate_weights.csv": weights_table(analysis).join(weights.reset_index(drop=True)),
        "replicate_scales.csv": scales.reset_index(),
    }


def read_back(analysis: LoadedAnalysis, tables: Tables) -> str:
    """The keys with which an analysis takes its weights from the exported replicates."""
    weights, scales = tables["replicate_weights.csv"], tables["replicate_scales.csv"].scale
    ids, taken = list(analysis.id), Columns(analysis.frame).has
    own = [name for name in weights.columns if name in _OWN_COLUMNS or name not in ids]
    rename = {name: f"exported_{name}" for name in own if taken(name)}
    rename |= {f"id_{name}": name for name in ids if name in _OWN_COLUMNS}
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
    if not analysis.options.impute:
        raise InputError(f"'{analysis.path.name}' has no impute list, so there is nothing to fill.")
    return {"completed.csv": analysis.adjusted.completed}


def write(
    series: Series, tables_of: Callable[[LoadedAnalysis], Tables], out: Path | None
) -> list[Path]:
    out = out or series.default_folder()
    runs = dict(series.each(lambda analysis: (analysis, tables_of(analysis))))
    written: list[Path] = []
    with staged_output(out, [file for own, _ in runs.values() for file in own.files]) as stage:
        for value, (analysis, tables) in runs.items():
            write_tables(tables, folder := series.inside(stage, value))
            names = list(tables)
            if "replicate_scales.csv" in tables:
                names.append("replicate_design.yml")
                (folder / names[-1]).write_bytes(read_back(analysis, tables).encode())
            written += [series.inside(out, value) / name for name in names]
    return written
