"""Warning of domains that calibration leaves with extreme weights."""

import numpy as np

from nonresp.errors import WeightingWarning
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import counted_median
from nonresp.weighting.calibrate import MarginCalibration
from nonresp.weighting.chain import Chain

EXTREME_RATIO = 4
"""A calibration factor is extreme if over this many times the median, or as far below it."""


def check_domains(chain: Chain, domains: Domains) -> None:
    """Warn if a domain outside the calibration's margins has extreme g_i or negative weights.

    Calibration controls the totals of its margins, but can do great harm to other domains.
    """
    calibrations = [
        fitted for fitted in chain.fitted_steps if isinstance(fitted.adjustment, MarginCalibration)
    ]
    margins = [groups for fitted in calibrations for groups in fitted.adjustment.margins]
    if (
        not calibrations
        or not domains.labels
        or any(domains.labels.keys() <= margin.labels.keys() for margin in margins)
    ):
        return
    rows = chain.sample.responded
    factor = np.prod([fitted.row_factor()[rows] for fitted in calibrations], axis=0)
    median = counted_median(factor, chain.sample.count[rows])
    extreme = (
        (factor > EXTREME_RATIO * median)
        | (factor < median / EXTREME_RATIO)
        | (chain.weights[rows] < 0)
    )
    extreme &= domains.population[rows]
    if extreme.any():
        WeightingWarning.warn(
            f"{domains.where(domains.take(rows).sum(extreme) > 0)} lies outside the calibration"
            " margins, and holds weights that are negative, or whose factor is over"
            f" {EXTREME_RATIO} times the median or under 1/{EXTREME_RATIO} of it. Estimates there"
            " may be poor: add the domain to the totals, or use a calibrate step with bounds."
        )
