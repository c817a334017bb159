"""Domains that calibration leaves with wild weights."""

import numpy as np

from nonresp.errors import WeightingWarning
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import counted_median
from nonresp.weighting.calibrate import MarginCalibration
from nonresp.weighting.chain import Chain

EXTREME = 4
"""A calibration factor is extreme beyond this many times the median one, either way."""


def check_domains(chain: Chain, domains: Domains) -> None:
    """Calibration controls its margins' totals, and can do great harm to other domains'."""
    fits = [link for link in chain.fitted_steps if isinstance(link.adjustment, MarginCalibration)]
    margins = [groups for link in fits for groups in link.adjustment.margins]
    if (
        not fits
        or not domains.labels
        or any(domains.labels.keys() <= margin.labels.keys() for margin in margins)
    ):
        return
    rows = chain.sample.responded
    factor = np.prod([link.row_factor()[rows] for link in fits], axis=0)
    typical = counted_median(factor, chain.sample.count[rows])
    wild = (factor > EXTREME * typical) | (factor < typical / EXTREME) | (chain.weights[rows] < 0)
    wild &= domains.population[rows]
    if wild.any():
        WeightingWarning.warn(
            f"{domains.where(domains.take(rows).sum(wild) > 0)} lies outside the calibration"
            f" margins, and holds weights that are negative, or whose factor is over {EXTREME}"
            f" times the median or under 1/{EXTREME} of it. Estimates there may be poor: add the"
            " domain to the totals, or set bounds."
        )
