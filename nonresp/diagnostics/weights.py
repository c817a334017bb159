"""The spread of the weights."""

import numpy as np
import pandas as pd

from nonresp.sampling.groups import counted_median, divide
from nonresp.weighting.chain import Chain


def weight_summary(chain: Chain) -> pd.DataFrame:
    rows = chain.sample.responded
    count, earlier = chain.sample.count[rows], None
    summary = []
    titles = ["Base weights", *(link.adjustment.title for link in chain.fitted_steps)]
    for place, title in enumerate(titles):
        weights = chain.weights_after(place)[rows] / count
        factors = np.full(1, np.nan) if earlier is None else divide(weights, earlier, 1.0)
        effective = (count @ weights) ** 2 / (count @ weights**2)
        summary.append(
            {
                "step": title,
                "sum": count @ weights,
                "min": weights.min(),
                "median": counted_median(weights, count),
                "max": weights.max(),
                "min_factor": factors.min(),
                "max_factor": factors.max(),
                "design_effect": count.sum() / effective,
                "effective_size": effective,
            }
        )
        earlier = weights
    return pd.DataFrame(summary)
