"""Replicate weights in full, for other software."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import InputError, PrecisionWarning, quoted
from nonresp.estimation.study import Study
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.replicates import UNSOLVED_ADVICE, Replicates, describe_unsolved
from nonresp.estimation.variance.response import Response
from nonresp.sampling.groups import Floats
from nonresp.weighting.base import PERTURBATION

MOST_ENTRIES = 200_000_000


class ReplicateWeights(NamedTuple):
    """Replicates' final weights, and scales: V = Σ scale (replicate's estimate - estimate)²."""

    weights: pd.DataFrame
    scales: "pd.Series[float]"

    @property
    def replicates(self) -> dict[str, Any]:
        """The `replicates` option with which a `Design` reads these weights back."""
        scale = self.scales.tolist()
        return {"prefix": "replicate_", "scale": scale[0] if len(set(scale)) == 1 else scale}


def replicate_weights(study: Study, method: Variance) -> ReplicateWeights:
    chain, method = study.chain, method.for_design(study.sample.design)
    if imputed := study.sample.imputed_rows:
        PrecisionWarning.warn(
            "Replicate weights cannot carry the imputation, so other software will give"
            f" standard errors that are too small for {quoted(imputed)}."
        )
    if not isinstance(method, Replicates):
        raise InputError("Replicate weights need the variance to be jackknife or bootstrap.")
    weights: list[Floats] = [np.zeros((len(chain.sample), 0))]
    scales: list[Floats] = [np.zeros(0)]
    unsolved: dict[str, int] = {}
    for replay, block in method.replay(chain, MOST_ENTRIES):
        weights.append(replay.weights(block.layers, len(block.scales)))
        scales.append(block.scales)
        unsolved = replay.unsolved
    if unsolved:
        raise InputError(
            f"{describe_unsolved(unsolved, sum(map(len, scales)))}, so the replicate weights would"
            f" give false standard errors. {UNSOLVED_ADVICE}"
        )
    for other in chain.perturbed:
        weights.append(other.weights[:, None])
        scales.append(np.array([PERTURBATION**-2]))
    if (method.borrowed_share(chain)[Response.of(chain).lone_rows] > 1e-12).any():
        PrecisionWarning.warn(
            "The replicate weights cannot carry the variance that lone respondents borrow, so they"
            " give smaller standard errors. Merge small classes."
        )
    if chain.sample.together:
        PrecisionWarning.warn(
            "The replicate weights cannot carry the variance of units that respond together, so"
            " they may give smaller standard errors."
        )
    names = [f"replicate_{number + 1}" for number in range(sum(map(len, scales)))]
    return ReplicateWeights(
        pd.DataFrame(study.on_frame(np.hstack(weights)), study.frame.index, pd.Index(names)),
        pd.Series(np.concatenate(scales), pd.Index(names, name="replicate"), name="scale"),
    )
