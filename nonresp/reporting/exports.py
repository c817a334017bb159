"""The CSV files that go with a report, or to other software."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from nonresp.analysis import LoadedAnalysis
from nonresp.errors import InputError
from nonresp.files.staging import staged_output


def default_folder(analysis: LoadedAnalysis) -> Path:
    """Named after the parameters too, so that one year does not replace another."""
    words = [analysis.path.stem, *filter(None, analysis.options.parameters.values()), "report"]
    return Path(re.sub(r"[^\w.-]+", "-", "-".join(words)))


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        table.to_csv(folder / name, index=False, lineterminator="\n")


def weights_table(analysis: LoadedAnalysis) -> pd.DataFrame:
    """A row for each row of the data. The weights are those of one unit."""
    adjusted = analysis.adjusted
    sample = adjusted._sample
    table = pd.DataFrame({"row": range(1, len(analysis.frame) + 1)})
    if sample.design.count:
        table["count"] = 0
        table.loc[sample.present, "count"] = sample.count.astype(int)
    table["base_weight"] = adjusted._on_frame(sample.base)
    table["weight"] = adjusted.weights.to_numpy()
    return table


def write_replicates(analysis: LoadedAnalysis, out: Path) -> list[Path]:
    weights, scales = analysis.adjusted.replicate_weights(analysis.options.variance)
    tables = {
        "replicate_weights.csv": weights_table(analysis).join(weights),
        "replicate_scales.csv": scales.reset_index(),
    }
    with staged_output(out, analysis.files) as stage:
        write_tables(tables, stage)
    return [out / name for name in tables]


def write_completed(analysis: LoadedAnalysis, out: Path) -> list[Path]:
    if not analysis.options.impute:
        raise InputError(f"'{analysis.path.name}' has no impute list, so there is nothing to fill.")
    tables = {"completed.csv": analysis.adjusted.completed}
    with staged_output(out, analysis.files) as stage:
        write_tables(tables, stage)
    return [out / name for name in tables]
