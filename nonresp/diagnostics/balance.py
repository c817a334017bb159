"""Whether the weighted respondents look like the whole eligible sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresp.sampling.covariates import covariate_groups, is_measurement
from nonresp.sampling.groups import divide
from nonresp.sampling.status import ELIGIBLE
from nonresp.weighting.chain import Chain

MEANS = ["sample", "unadjusted", "adjusted"]
COLUMNS = ["covariate", "level", *MEANS, "unadjusted_gap", "adjusted_gap"]


def balance(chain: Chain, covariates: Sequence[str]) -> pd.DataFrame:
    """Compare the respondents with the eligible sample, before and after weighting.

    The table has a row for the share of each level of a covariate, or for the mean of a
    measurement. A gap is the respondents' figure less the sample's, in the sample's standard
    deviations.
    """
    sample = chain.sample
    sample.require_base_weights("The balance")
    eligible = sample.rows(ELIGIBLE)
    unadjusted = sample.base_weights * sample.answered_at_first
    # The weights have shape (rows, 3), with a column for each of MEANS.
    weights = np.column_stack([chain.weights_before_response * eligible, unadjusted, chain.weights])
    rows = []
    for name in covariates:
        if is_measurement(sample, name):
            values = sample.columns.numbers(name, eligible)
            known = eligible & np.isfinite(values)
            values = values[known]
            shares = divide(weights[known], weights[known].sum(axis=0), np.nan)
            levels, means = ["mean"], (values @ shares)[None, :]
            standard_deviation = np.sqrt([(values - means[0, 0]) ** 2 @ shares[:, 0]])
        else:
            groups = covariate_groups(sample, name)
            levels, means = groups.names, groups.sum(weights) / weights.sum(axis=0)
            standard_deviation = np.sqrt(np.maximum(means[:, 0] * (1 - means[:, 0]), 0))
        gaps = divide(means[:, 1:] - means[:, :1], standard_deviation[:, None])
        for level, mean, gap in zip(levels, means, gaps, strict=True):
            if level == "mean" or mean[0]:
                rows.append((name, level, *mean, *gap))
    return pd.DataFrame(rows, columns=COLUMNS)
