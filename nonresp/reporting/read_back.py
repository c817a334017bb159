"""The keys with which an analysis reads its exported replicate weights back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import yaml

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.estimation.export import ReplicateWeights
from nonresp.files.references import FileReference
from nonresp.files.settings import protected
from nonresp.files.spreadsheet import guarded
from nonresp.options import as_tuple
from nonresp.sampling.status import Disposition

FINAL_STATUS = "final_status"
RESERVED_COLUMNS = ("row", "count", "base_weight", "weight", FINAL_STATUS)
"""Columns of the weights table. An id column with one of these names gets the prefix `id_`."""
_STATUS_WORDS = {
    Disposition.RESPONDENT: "respondent",
    Disposition.NONRESPONDENT: "nonrespondent",
    Disposition.NOT_FOLLOWED_UP: "nonrespondent",
    Disposition.INELIGIBLE: "ineligible",
    Disposition.FOUND_INELIGIBLE: "ineligible",
    Disposition.UNKNOWN: "unknown",
}
_INSTRUCTIONS = """\
# To read the replicates back, put these keys in the analysis, in place of any that it has.
# Drop adjust and variance, and any recipes, scores, plan or revisits.
# Give the path of replicate_weights.csv from the analysis's folder.
"""


def needs_final_status(analysis: LoadedAnalysis) -> bool:
    """Return whether the analysis's own status could not go with the exported weights.

    That status does not know who answered a follow-up, and replicates cannot take its `together`.
    """
    sample = analysis.study.adjusted.sample
    return bool(sample.subsample or sample.together)


def final_statuses(analysis: LoadedAnalysis) -> "pd.Series[str]":
    """Return what became of each row of the data in the end, after any follow-up."""
    sample = analysis.study.adjusted.sample
    words = pd.Series(sample.disposition, np.flatnonzero(sample.present)).map(_STATUS_WORDS)
    words = words.mask(sample.partial & sample.responded, "partial")
    return words.reindex(range(len(analysis.frame)), fill_value="ineligible")


def read_back(analysis: LoadedAnalysis, tables: Mapping[str, pd.DataFrame]) -> str:
    """Return the YAML keys with which the analysis would read the exported replicate weights."""
    weights, scales = tables["replicate_weights.csv"], tables["replicate_scales.csv"]
    ids, is_in_data = list(analysis.id), analysis.study.adjusted.sample.columns.has
    new_columns = [name for name in weights.columns if name in RESERVED_COLUMNS or name not in ids]
    rename = {name: f"exported_{name}" for name in new_columns if is_in_data(name)}
    rename |= {f"id_{name}": name for name in ids if name in RESERVED_COLUMNS}
    rename |= {guarded(name): name for name in ids if guarded(name) != name}
    replicates = ReplicateWeights(weights, scales.scale).replicates | {"df": int(scales.df[0])}
    replicates["prefix"] = rename.get("replicate_1", "replicate_1").removesuffix("1")
    join = {"file": "replicate_weights.csv", "id": ids or "ID", "rename": rename}
    design = {"weight": rename.get("weight", "weight"), "replicates": replicates}
    keys = {"join": [*_other_joins(analysis), join], "design": design | _kept_design(analysis)}
    if FINAL_STATUS in weights:
        meanings = {word: word for word in [*_STATUS_WORDS.values(), "partial"]}
        keys["status"] = {"column": rename.get(FINAL_STATUS, FINAL_STATUS), **meanings}
    return (
        _INSTRUCTIONS
        + ("" if ids else "# The data have no id: add one, and export again.\n")
        + yaml.safe_dump(protected(keys), default_flow_style=None, width=96, sort_keys=False)
    )


def _other_joins(analysis: LoadedAnalysis) -> list[Any]:
    """Return the analysis's own joins, and one for the answers in a follow-up's file."""
    joins = _as_list(analysis.settings.get("join"))
    for step in _as_list(analysis.settings.get("adjust")):
        followup = step.get("followup") if isinstance(step, dict) else None
        if followup and followup.get("data"):
            reading = dict(FileReference(followup, "data", "").options)
            join = {"file": reading.pop("file"), "id": followup["id"]}
            joins.append(join | ({"read": reading} if reading else {}))
    return joins


def _as_list(setting: Any) -> list[Any]:
    return [setting] if isinstance(setting, dict) else list(as_tuple(setting or ()))


def _kept_design(analysis: LoadedAnalysis) -> dict[str, Any]:
    """Return the keys of the analysis's design that still serve beside the replicates."""
    design, written = analysis.options.design, analysis.settings.get("design") or {}
    kept = {key: written[key] for key in ("count", "coordinates") if key in written}
    first_stage = analysis.study.sample.layout.stages[0]
    if first_stage.clusters and first_stage.fpc.all():
        # The clusters give each domain its degrees of freedom, which may be far below `df`.
        kept |= {"strata": list(design.strata), "cluster": design.cluster[0], "lonely": "centre"}
    return kept
