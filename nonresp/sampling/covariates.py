"""Measurements among the covariates, and the bins that would make classes of them."""

import json
import re
from collections.abc import Sequence
from decimal import ROUND_FLOOR, Decimal
from functools import partial
from itertools import pairwise

import numpy as np

from nonresp.digits import number, places
from nonresp.sampling.groups import BLANK, Floats, Groups
from nonresp.sampling.labels import label_of
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ASKED, RESPONDENTS

MOST_LEVELS = 20
"""A numeric column with more distinct values than this is taken to be a measurement."""
FIFTHS = 5


def is_measurement(sample: Sample, name: str) -> bool:
    """Return whether a column holds numbers with too many values to be codes for groups."""
    rows = sample.rows(ASKED)
    if sample.columns.is_categorical(name, rows):
        return False
    if name in sample.design.strata + sample.design.cluster:
        return False
    no_rows = np.zeros_like(rows)  # A cell that is no number is passed over here, not refused.
    values = sample.columns.numbers(name, no_rows)[rows]
    return bool(len(np.unique(values[np.isfinite(values)])) > MOST_LEVELS)


def covariate_groups(sample: Sample, name: str) -> Groups:
    """Group the rows by a covariate's levels, or by its fifths if it is a measurement.

    Each fifth includes its upper limit.
    """
    if not is_measurement(sample, name):
        return sample.columns.groups([name])
    rows = sample.rows(ASKED)
    values = sample.columns.numbers(name, rows)
    known = rows & np.isfinite(values)
    cuts = _quintiles(values[known], sample.count[known])
    limits = [
        number(cut, 0 if cut.is_integer() else places(float(np.ptp(values[known])) / 10))
        for cut in cuts
    ]
    labels = [
        f"up to {limits[0]}",
        *(f"{low} to {high}" for low, high in pairwise(limits)),
        f"over {limits[-1]}",
        BLANK,
    ]
    codes = np.where(known, np.searchsorted(cuts, values), len(labels) - 1)
    return Groups.labelled(sample.columns.name(name), codes, labels)


def _quintiles(values: Floats, count: Floats) -> Floats:
    shares = np.arange(1, FIFTHS) / FIFTHS
    return np.unique(np.quantile(values, shares, weights=count, method="inverted_cdf"))


def as_fifths(sample: Sample, name: str) -> tuple[str, str]:
    """Return a name for a column of a measurement's fifths, and the `derive` entry to make it."""
    values = sample.columns.parsed(name)
    known = sample.rows(ASKED) & np.isfinite(values)
    distinct, breaks = np.unique(values[known]), []
    for cut in _quintiles(values[known], sample.count[known]):
        if cut < distinct[-1]:
            # A fifth includes its upper limit, but a bin starts at its break. So take the number
            # with fewest decimals that is above the cut, and not above the next value.
            next_value = Decimal(label_of(distinct[distinct > cut][0]))
            floors = (
                next_value.quantize(Decimal(10) ** -decimals, ROUND_FLOOR) for decimals in range(20)
            )
            breaks.append(next((floor for floor in floors if float(floor) > cut), next_value))
    new_name = re.sub(r"\W+", "_", name).strip("_") + "_fifths"
    column = name if re.fullmatch(r"\w+", name) else json.dumps(name, ensure_ascii=False)
    breaks_text = ", ".join(f"{edge:f}" for edge in breaks)
    return new_name, f"{new_name}: {{bin: {column}, breaks: [{breaks_text}]}}"


def binning_advice(sample: Sample, by: Sequence[str], fewest: int = 2) -> str:
    """Return advice to cut a column of `by` into bins, for the end of a message, or else "".

    The advice is given for a measurement of which most values have under `fewest` respondents.
    Numbers with leading zeros are taken to be codes, and draw no advice.
    """
    for name in filter(partial(is_measurement, sample), by):
        levels = sample.columns.groups([name])
        small = sample.count_units(levels, RESPONDENTS) < fewest
        zero_padded = any(re.match(r"0\d", label) for label in levels.names)
        if not zero_padded and small[sample.count_units(levels, ASKED) > 0].mean() > 0.5:
            new_name, entry = as_fifths(sample, name)
            return (
                f" '{name}' looks like a measurement: each of its {levels.size:,} values is a class"
                " of its own, and merging those by response rate would undo the adjustment. Form"
                f" classes by {new_name} instead, with derive: {{{entry}}}."
            )
    return ""
