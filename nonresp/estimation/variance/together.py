"""The variance added where units respond or refuse together, as a landowner's sites do.

With δ_i = √(q_i (1 − p_i)) d_i Δ_i, and G groups that respond in H classes,

    V_together = G / (G − H) Σ_groups (Σ δ_i)² − Σ (λ_i δ_i)².

The first sum is the variance of response when whole groups respond. The second takes off that of
single units, which V already holds. The term is ours: see docs/variance.md, "Units that respond
together".
"""

import numpy as np
from scipy import sparse

from nonresp.estimation.variance.local import LocalStage
from nonresp.estimation.variance.response import Response
from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.status import KNOWN, Disposition
from nonresp.weighting.influence import Influence, power_sums


def shared_response(
    influence: Influence, response: Response, groups: Groups, local_stage: LocalStage | None
) -> Floats:
    """Return V_together of docs/variance.md, "Units that respond together", and its sum of cubes.

    `influence` holds d_i z_i, and `groups` marks the rows that respond together. The result is
    (2, statistics): row 0 holds V_together, which can be negative, and row 1 the change in Σ c³.
    """
    sample = response.chain.sample
    responding_groups = int(np.count_nonzero(groups.sum(sample.responded)))
    fitted_classes = int(np.count_nonzero(response.incomplete & (response.respondents > 0)))
    # G / (G − H): residuals from H class means are too small, and only G groups are independent.
    group_inflation = responding_groups / max(responding_groups - fitted_classes, 1)

    # For each phase, what multiplies a row's squared loss to give δ_i². Each is of shape (rows,).
    coefficients: dict[Disposition, Floats] = {}
    coefficients[Disposition.NONRESPONDENT] = response.known_chance * (1 - response.response_chance)
    if sample.has(Disposition.UNKNOWN):
        coefficients[Disposition.UNKNOWN] = (1 - response.known_chance) * sample.rows(KNOWN)

    def grouped_less_single(grouping: Groups, share: Floats | float) -> Floats:
        """Return V_together and its cubes for `grouping`, with each δ_i² multiplied by `share`."""
        moments = np.zeros((2, influence.statistics))
        for disposition, coefficient in coefficients.items():
            scale = np.sqrt(share * coefficient * group_inflation)
            moments += power_sums(influence.lost_if(disposition).times(scale).sum_by(grouping))
            single = response.inflated_loss(influence, disposition)
            moments -= single.moments(share * coefficient / sample.count, sample.count)
        return moments

    added = grouped_less_single(groups, 1.0)
    # Where a group's units share a cluster, V_design already holds the share k_j of their products.
    for stage in sample.layout.stages:
        if stage.clusters:
            fpc_by_row = stage.fpc[stage.clusters.codes]
            added -= grouped_less_single(groups.cross(stage.clusters), fpc_by_row)
    if local_stage:
        # What neighbours in one group share cancels in their differences, so it is put back.
        # V_local = t'Qt holds 2 Q_ij δ_i δ_j for each such pair, and Q_ij is mostly negative.
        pairs = sparse.triu(local_stage.neighbourhoods.quadratic_form, k=1, format="coo")
        pairs.data *= groups.codes[pairs.row] == groups.codes[pairs.col]
        for disposition, coefficient in coefficients.items():
            scaled = influence.lost_if(disposition).times(np.sqrt(coefficient))
            deltas = scaled.sum_by(local_stage.stage.units)
            added[0] -= 2 * (deltas * (pairs @ deltas)).sum(axis=0)
    return added
