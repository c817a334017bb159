"""Covariates as groups, for tests and tables."""

from itertools import pairwise

import numpy as np

from nonresp.digits import number, places
from nonresp.sampling.groups import BLANK, Groups
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ASKED

MOST_LEVELS = 20
BANDS = 5


def is_measurement(sample: Sample, name: str) -> bool:
    """Whether a column is numbers with too many values to be codes for groups."""
    rows = sample.rows(ASKED)
    if sample.columns.is_categorical(name, rows):
        return False
    if name in sample.design.strata + sample.design.cluster:
        return False
    values = sample.columns.numbers(name, rows & False)[rows]
    return bool(len(np.unique(values[np.isfinite(values)])) > MOST_LEVELS)


def covariate_groups(sample: Sample, name: str) -> Groups:
    """A covariate's levels; a measurement is cut into fifths, each including its upper limit."""
    if not is_measurement(sample, name):
        return sample.columns.groups([name])
    rows = sample.rows(ASKED)
    values = sample.columns.numbers(name, rows)
    known = rows & np.isfinite(values)
    shares = np.arange(1, BANDS) / BANDS
    cuts = np.unique(
        np.quantile(values[known], shares, weights=sample.count[known], method="inverted_cdf")
    )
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
