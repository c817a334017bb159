"""The spread of the weights, and the domains that it endangers."""

import numpy as np
import pandas as pd

from nonresp.errors import warn
from nonresp.groups import Floats, Groups, divide
from nonresp.steps.calibrate import Fit
from nonresp.steps.chain import Chain

EXTREME = 4
"""A calibration factor is extreme beyond this many times the median one, either way."""


def _median(values: Floats, count: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=count, method="inverted_cdf"))


def weight_summary(chain: Chain) -> pd.DataFrame:
    rows = chain.sample.responded
    count, earlier = chain.sample.count[rows], None
    summary = []
    for place, title in enumerate(
        ["Base weights", *(link.adjustment.title for link in chain.links)]
    ):
        weights = chain.weights_after(place)[rows] / count
        factors = np.full(1, np.nan) if earlier is None else divide(weights, earlier, 1.0)
        effective = (count @ weights) ** 2 / (count @ weights**2)
        summary.append(
            {
                "step": title,
                "sum": count @ weights,
                "min": weights.min(),
                "median": _median(weights, count),
                "max": weights.max(),
                "min_factor": factors.min(),
                "max_factor": factors.max(),
                "design_effect": count.sum() / effective,
                "effective_size": effective,
            }
        )
        earlier = weights
    return pd.DataFrame(summary)


def check_domains(chain: Chain, domains: Groups) -> None:
    """Calibration controls its margins' totals, and can do great harm to other domains'."""
    fits = [link for link in chain.links if isinstance(link.adjustment, Fit)]
    margins = [groups for link in fits for groups in link.adjustment.margins]
    if (
        not fits
        or not domains.labels
        or any(domains.labels.keys() <= margin.labels.keys() for margin in margins)
    ):
        return
    rows = chain.sample.responded
    factor = np.prod([link.row_factor()[rows] for link in fits], axis=0)
    typical = _median(factor, chain.sample.count[rows])
    wild = (factor > EXTREME * typical) | (factor < typical / EXTREME) | (chain.weights[rows] < 0)
    if wild.any():
        warn(
            f"{domains.where(domains.take(rows).sum(wild) > 0)} lies outside the calibration"
            f" margins, and holds weights that are negative, or whose factor is over {EXTREME}"
            f" times the median or under 1/{EXTREME} of it. Estimates there may be poor: add the"
            " domain to the totals, or set bounds."
        )
