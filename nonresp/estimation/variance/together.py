"""Units that respond or refuse together, as a landowner's sites do."""

import numpy as np
from scipy import sparse

from nonresp.estimation.variance.local import LocalStage
from nonresp.estimation.variance.response import Response
from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.status import KNOWN, Disposition
from nonresp.weighting.influence import Influence, power_sums


def shared_response(
    influence: Influence, response: Response, groups: Groups, local: LocalStage | None
) -> Floats:
    """What a group's shared chance adds to the sums of squares and of cubes.

    That is the groups' sums less the units' own. Where a group's units share a cluster, that
    stage's variance already has its share of it.
    """
    sample = response.chain.sample
    answering = int(np.count_nonzero(groups.sum(sample.responded)))
    classes = int(np.count_nonzero(response.incomplete & (response.respondents > 0)))
    # Residuals from the classes' means are too small, and it is groups that count against them.
    inflation = answering / max(answering - classes, 1)
    shares: dict[Disposition, Floats] = {}
    shares[Disposition.NONRESPONDENT] = response.known_chance * (1 - response.answer_chance)
    if sample.has(Disposition.UNKNOWN):
        shares[Disposition.UNKNOWN] = (1 - response.known_chance) * sample.rows(KNOWN)

    def excess(within: Groups, part: Floats | float) -> Floats:
        total = np.zeros((2, influence.statistics))
        for disposition, share in shares.items():
            lost = influence.lost_if(disposition).times(np.sqrt(part * share * inflation))
            total += power_sums(lost.sum_by(within))
            alone = response.lost(influence, disposition)
            total -= alone.moments(part * share / sample.count, sample.count)
        return total

    added = excess(groups, 1.0)
    for stage in sample.layout.stages:
        if stage.clusters:
            added -= excess(groups.cross(stage.clusters), stage.fpc[stage.clusters.codes])
    if local:
        # What neighbours in one group share cancels in their differences, so it is put back.
        pairs = sparse.triu(local.neighbourhoods.form, k=1, format="coo")
        pairs.data *= groups.codes[pairs.row] == groups.codes[pairs.col]
        for disposition, share in shares.items():
            lost = influence.lost_if(disposition).times(np.sqrt(share)).sum_by(local.stage.units)
            added[0] -= 2 * (lost * (pairs @ lost)).sum(axis=0)
    return added
