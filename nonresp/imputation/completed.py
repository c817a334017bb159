"""The completed data, with every imputed value flagged and every original kept."""

import numpy as np
import pandas as pd

from nonresp.errors import InputError, quoted
from nonresp.imputation.completion import Completion

DRAW = "draw"
"""The column that numbers the stacked data sets of a multiple imputation."""


def completed_frame(frame: pd.DataFrame, completion: Completion) -> pd.DataFrame:
    """Return `frame` with its blanks filled, and `x_original` and `x_imputed` for each imputed x.

    The data sets of a multiple imputation are stacked, and numbered from 1 under `draw`.
    """
    columns = list(completion.schedule.pools)
    added = [f"{name}_{suffix}" for name in columns for suffix in ("original", "imputed")]
    added += [DRAW] if completion.other_draws else []
    if clashes := set(map(str, frame.columns)) & set(added):
        raise InputError(
            f"The completed data need the names {quoted(sorted(clashes))} for new columns. Rename"
            " the columns that already have them."
        )
    copies = [
        _completed_copy(frame, data_set) for data_set in (completion, *completion.other_draws)
    ]
    if len(copies) == 1:
        return copies[0]
    for draw, copy in enumerate(copies, 1):
        copy.insert(0, DRAW, draw)
    return pd.concat(copies)


def _completed_copy(frame: pd.DataFrame, completion: Completion) -> pd.DataFrame:
    """Return a copy of `frame` that holds one completed data set, with its originals and flags."""
    sample, completed = completion.schedule.sample, frame.copy()
    present = np.flatnonzero(sample.present)
    for name in completion.schedule.pools:
        unimputed = sample.columns.series(name)
        # A follow-up's own file may have added the column, or filled some of it.
        original = np.full(len(frame), None, dtype=object)
        if unimputed.name in frame.columns:
            original[:] = frame[unimputed.name].to_numpy(object)
        original[present] = unimputed.to_numpy(object)
        values, flags = original.copy(), np.full(len(frame), "", dtype=object)
        filled = completion.columns.series(name).to_numpy(object)
        for fill in completion.fills_of(name):
            values[present[fill.rows]] = filled[fill.rows]
            flags[present[fill.rows]] = fill.options.method
        completed[unimputed.name] = pd.Series(values).infer_objects().array
        completed[f"{name}_original"] = pd.Series(original).infer_objects().array
        completed[f"{name}_imputed"] = flags
    return completed
