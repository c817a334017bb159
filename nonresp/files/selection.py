"""Keeping the rows that `where` selects, and checking that dropping the others does no harm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresp.errors import InputError, ReadingWarning, plural, quoted, suggestion
from nonresp.files.reading import Reading
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Mask
from nonresp.sampling.labels import NO_ANSWER, UNCLEAR, Conditions, label_of
from nonresp.sampling.status import Status

MOST_EXCESS_LOSS = 0.05
"""By how much the share of nonrespondents dropped for a blank may exceed that of respondents."""


def selected(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Return the rows that `where` selects or, under `tally`, a table of their counts."""
    for name, codes in reading.where.items():
        columns = Columns(frame)
        for code in codes:
            if not columns.holding(name, [code]).any():
                hint = suggestion(code, sorted(map(label_of, columns.series(name).unique()[:200])))
                raise InputError(f"No row has {quoted([code])} in column '{name}'. {hint}")
        frame = frame[columns.holding(name, codes)]
    if not reading.tally:
        return frame
    groups = Columns(frame).groups(reading.tally)
    return pd.DataFrame(groups.levels, columns=list(groups.labels)).assign(total=groups.sum())


def check_selection(
    columns: Columns,
    where: Conditions,
    fixed: Sequence[str],
    status: Status | None,
    calibrated: bool,
) -> None:
    """Warn if `where` drops rows that may belong to the sample, and stop if weight would be lost.

    `fixed` lists the columns of `where` whose values no parameter sets. `calibrated` says whether
    the analysis calibrates to known totals, which make up for dropped nonrespondents.
    """
    matches = {name: columns.holding(name, codes) for name, codes in where.items()}
    blank = {
        name: columns.equal_to(name, ["", *UNCLEAR, *NO_ANSWER]) & ~matches[name] for name in where
    }
    kept = np.all(list(matches.values()), axis=0)
    matching_or_blank = np.all([matches[name] | blank[name] for name in where], axis=0)
    lost = matching_or_blank & ~kept
    if lost.any():
        names = quoted(name for name in where if blank[name][lost].any())
        message = f"read.where drops the {plural(lost.sum(), 'row')} in which {names} is blank"
        # In a long file, compare with the chosen year's rows, and not with those of all the years.
        sampled = np.all([matches[name] | blank[name] | (name in fixed) for name in where], axis=0)
        if not (status and _removes_nonrespondents(columns, status, lost, sampled)):
            ReadingWarning.warn(f"{message}. Check that they are not part of this sample.")
        else:
            message += (
                ", and with them nonrespondents, whose weight is lost. For part of the population,"
                " use subpopulation in its place."
            )
            if not calibrated:
                raise InputError(message)
            ReadingWarning.warn(
                f"{message} The known totals make up for them, if they count only the rows kept."
            )
    parameter_matches = [matches[name] for name in where if name not in fixed]
    in_this_run = np.all([np.ones(len(columns)), *parameter_matches], axis=0)
    if dropped := np.count_nonzero(in_this_run & ~kept):
        ReadingWarning.warn(
            f"read.where dropped {dropped:,} of {plural(in_this_run.sum(), 'row')}, by"
            f" {quoted(fixed)}. That is right if they are another sample, and a parameter can then"
            " name this one. For part of the population use subpopulation, or totals and standard"
            " errors will be wrong."
        )


def _removes_nonrespondents(columns: Columns, status: Status, lost: Mask, among: Mask) -> bool:
    """Return whether a clearly larger share of nonrespondents than of respondents is `lost`."""
    statuses, meanings = status.meanings(columns)

    def share_lost(dispositions: list[str]) -> float:
        rows = np.isin(meanings, dispositions)[statuses.codes] & among
        return float(lost[rows].mean()) if rows.any() else 0

    excess_limit = share_lost(["respondent", "partial"]) + MOST_EXCESS_LOSS
    return share_lost(["nonrespondent", "unknown"]) > excess_limit
