"""The spread of the weights."""

import numpy as np
import pandas as pd

from nonresp.sampling.groups import counted_median, divide
from nonresp.weighting.chain import Chain


def weight_summary(chain: Chain) -> pd.DataFrame:
    """Summarize the respondents' weights, with a row for the base weights and one for each step.

    Kish's (1965) effective size is (Σ w_i)² / Σ w_i², and his design effect is the number of
    respondents over that size.
    """
    rows = chain.sample.responded
    count, previous = chain.sample.count[rows], None
    summary = []
    titles = ["Base weights", *(fitted.adjustment.title for fitted in chain.fitted_steps)]
    for steps_done, title in enumerate(titles):
        weights = chain.weights_after(steps_done)[rows] / count
        factors = np.full(1, np.nan) if previous is None else divide(weights, previous, 1.0)
        effective_size = (count @ weights) ** 2 / (count @ weights**2)
        summary.append(
            {
                "step": title,
                "sum": count @ weights,
                "min": weights.min(),
                "median": counted_median(weights, count),
                "max": weights.max(),
                "min_factor": factors.min(),
                "max_factor": factors.max(),
                "design_effect": count.sum() / effective_size,
                "effective_size": effective_size,
            }
        )
        previous = weights
    return pd.DataFrame(summary)
