"""The variance added where units respond or refuse together, as a landowner's sites do.

With δ_i = √(q_i (1 − p_i)) d_i Δ_i, and G groups that respond in H classes,

    V_together = G / (G − H) Σ_groups (Σ δ_i)² − Σ (λ_i δ_i)².

The first sum is the variance of response when whole groups respond. The second takes off that of
single units, which V already holds. The term is ours: see docs/variance.md, "Units that respond
together".

A group that refuses in one year tends to refuse in the next. Let a prime mark the second year, and
let group g respond with the chances p_g and p'_g, and with the correlation R between the years.
Its two responses then have the covariance C_g = R √(p_g (1 − p_g) p'_g (1 − p'_g)). Given the two
samples, any unit i of the group in one year and any unit j in the other add C_g d_i Δ_i d'_j Δ'_j
to the covariance of the estimates. That product is seen only if the group responds twice, which has
the chance p_g p'_g + C_g. Dividing by that chance, and summing over the pairs, gives

    Σ_g φ_g (Σ δ_i) (Σ δ'_j),    φ_g = R √(p_g p'_g) / (p_g p'_g + C_g).

`Overlap` takes off the pairs that its other terms already hold.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from nonresp.estimation.variance.local import LocalStage
from nonresp.estimation.variance.response import Response
from nonresp.files.second_file import ids_of, respelt
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import KNOWN, PURSUED_ELIGIBLE, Disposition
from nonresp.weighting.influence import Influence, power_sums


def group_inflation(response: Response, groups: Groups) -> float:
    """Return G / (G − H): residuals from H class means are too small, among only G groups.

    The factor multiplies the first sum of V_together, and its root enters C_together. See
    docs/variance.md, "Units that respond together".
    """
    responding_groups = int(np.count_nonzero(groups.sum(response.chain.sample.responded)))
    fitted_classes = int(np.count_nonzero(response.incomplete & (response.respondents > 0)))
    return responding_groups / max(responding_groups - fitted_classes, 1)


def shared_response(
    influence: Influence, response: Response, groups: Groups, local_stage: LocalStage | None
) -> Floats:
    """Return V_together of docs/variance.md, "Units that respond together", and its sum of cubes.

    `influence` holds d_i z_i, and `groups` marks the rows that respond together. The result is
    (2, statistics): row 0 holds V_together, which can be negative, and row 1 the change in Σ c³.
    """
    sample = response.chain.sample
    inflation = group_inflation(response, groups)

    # For each phase, what multiplies a row's squared loss to give δ_i². Each is of shape (rows,).
    coefficients: dict[Disposition, Floats] = {}
    coefficients[Disposition.NONRESPONDENT] = response.known_chance * (1 - response.response_chance)
    if sample.has(Disposition.UNKNOWN):
        coefficients[Disposition.UNKNOWN] = (1 - response.known_chance) * sample.rows(KNOWN)

    def grouped_less_single(grouping: Groups, share: Floats | float) -> Floats:
        """Return V_together and its cubes for `grouping`, with each δ_i² multiplied by `share`.

        See docs/variance.md, "Units that respond together".
        """
        moments = np.zeros((2, influence.statistics))
        for disposition, coefficient in coefficients.items():
            scale = np.sqrt(share * coefficient * inflation)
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


def matched_groups(samples: Sequence[Sample], same_units: Integers) -> list[Groups]:
    """Return two samples' groups, numbered alike by label. It is empty unless both have groups.

    A unit with a blank label is a group by itself, and is matched through `same_units`. That is
    (2, shared units): row 0 holds the units' rows in the first sample, and row 1 in the second.
    This function computes no term; it finds the groups g of C_together. See docs/variance.md,
    "The covariance between years".
    """
    labels = []
    for sample in samples:
        if not (sample.status and (column := sample.status.together)):
            return []
        labels.append(ids_of(sample.columns, [column]).mask(sample.columns.blank_words(column)))
    labelled = labels[1].notna()
    labels[1][labelled] = np.array(respelt(list(labels[1][labelled]), list(labels[0].dropna())))
    codes, distinct_labels = pd.factorize(pd.concat(labels))
    alone = codes < 0
    codes[alone] = len(distinct_labels) + np.arange(alone.sum())
    first_rows, second_rows = same_units[0], same_units[1] + len(samples[0])
    alone_twice = alone[first_rows] & alone[second_rows]
    codes[second_rows[alone_twice]] = codes[first_rows[alone_twice]]
    size = len(distinct_labels) + int(alone.sum())
    return [Groups(in_sample, size) for in_sample in np.split(codes, [len(samples[0])])]


class LastingPhase(NamedTuple):
    """A phase of response at which the same groups tend to drop out of two samples."""

    disposition: Disposition
    """The disposition of a unit that drops out at this phase."""
    persistence: Floats
    """The factor φ_g, of shape (groups,)."""
    scales: list[Floats]
    """For each sample, the √(1 − p_i) that turns d_i Δ_i into δ_i, of shape (rows,)."""


class _GroupResponse(NamedTuple):
    """How one sample's groups fared at one phase. Each field has the shape (groups,)."""

    at_risk: Mask
    """Whether the group has a unit that might have dropped out."""
    chance: Floats
    """The mean of those units' chances of staying in, p_g."""
    stayed: Floats
    """The share of those units that stayed in."""

    @classmethod
    def of(cls, response: Response, groups: Groups, phase: Disposition) -> "_GroupResponse":
        """Return each group's mean chance p_g at one phase, and the share of it that stayed in.

        The `phase` is eligibility or response. The results give C_g and the correlation in
        C_together. See docs/variance.md, "The covariance between years".
        """
        sample = response.chain.sample
        if phase is Disposition.UNKNOWN:
            chance, stayed, faced = response.known_chance, sample.rows(KNOWN), sample.count
        else:
            chance = response.chain.response_step.row_probability()
            stayed = sample.before_item_blanks.responded
            faced = sample.count * sample.rows(PURSUED_ELIGIBLE)
        at_risk = faced * (chance < 1 - 1e-9)
        units = groups.sum(at_risk)
        mean_chance = divide(groups.sum(at_risk * chance), units, 1.0).clip(1e-9, 1)
        return cls(units > 0, mean_chance, divide(groups.sum(at_risk * stayed), units, 1.0))


def lasting_phases(responses: Sequence[Response], groups: list[Groups]) -> Iterator[LastingPhase]:
    """Yield the phases, of eligibility and of response, at which two samples' groups covary.

    `groups` comes from `matched_groups`. Each phase has one correlation R, from 0 to 1,
    which the groups in both samples show.
    See docs/variance.md, "The covariance between years". The docs write R as rho. Each phase's
    `persistence` is R √(p_g p'_g) / (p_g p'_g + C_g), the fraction in C_together, less any share
    that the phase before it holds.
    """
    # The share of the response phase's covariance that the eligibility phase does not hold. It is
    # q where R = 1, as in V_together.
    uncounted = np.ones(groups[0].size)
    for phase in Disposition.UNKNOWN, Disposition.NONRESPONDENT:
        first, second = map(_GroupResponse.of, responses, groups, [phase, phase])
        in_both = first.at_risk & second.at_risk
        if (first.stayed[in_both] == 1).all() or (second.stayed[in_both] == 1).all():
            continue  # With no group that dropped out, nothing shows R.
        chance_product = first.chance * second.chance
        sd_product = np.sqrt(chance_product * (1 - first.chance) * (1 - second.chance))
        residuals = np.array([first.stayed - first.chance, second.stayed - second.chance])[
            :, in_both
        ]
        lengths = np.linalg.norm(residuals, axis=1).prod()
        correlation = np.clip(residuals[0] @ residuals[1] / max(lengths, 1e-9), 0, 1)
        joint_chance = chance_product + correlation * sd_product
        persistence = uncounted * in_both * correlation * np.sqrt(chance_product) / joint_chance
        chances = [
            response.known_chance if phase is Disposition.UNKNOWN else response.response_chance
            for response in responses
        ]
        yield LastingPhase(phase, persistence, [np.sqrt(1 - p.clip(0, 1)) for p in chances])
        uncounted = chance_product / joint_chance
