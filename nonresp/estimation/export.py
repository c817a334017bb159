"""Replicate weights in full, for other software."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import InputError, PrecisionWarning, collected_warnings, quoted
from nonresp.estimation.requests import Estimands
from nonresp.estimation.study import Study
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.replicates import UNSOLVED_ADVICE, Replicates, describe_unsolved
from nonresp.estimation.variance.respondents import Respondents
from nonresp.estimation.variance.response import Response
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats
from nonresp.weighting.base import PERTURBATION
from nonresp.weighting.chain import Chain

MOST_ENTRIES = 200_000_000


class ReplicateWeights(NamedTuple):
    """Replicates' final weights, and scales: V = Σ scale (replicate's estimate - estimate)²."""

    weights: pd.DataFrame
    scales: "pd.Series[float]"

    @property
    def df(self) -> int | None:
        """The design's degrees of freedom, which the weights alone do not show."""
        # They travel with the scales, so that this tuple stays a pair.
        return self.scales.attrs.get("df")

    @property
    def replicates(self) -> dict[str, Any]:
        """The `replicates` option with which a `Design` reads these weights back."""
        scale = self.scales.tolist()
        option = {"prefix": "replicate_", "scale": scale[0] if len(set(scale)) == 1 else scale}
        return option | ({"df": self.df} if self.df else {})


def _design_df(chain: Chain, method: Replicates) -> int:
    """Return ν_design of docs/variance.md for the whole sample, capped as the method caps it."""
    whole = Domains(np.zeros(len(chain.sample), dtype=np.intp), 1)
    respondents = Respondents.of(Quantity(chain, whole, chain.answered))
    return int(min(respondents.df_of_design_and_followup[0], method.most_df))


def warn_of_reweighted_outcomes(study: Study, estimands: Estimands) -> None:
    """Warn of the outcomes whose blanks give them other weights than those that are exported."""
    reweighted: list[str] = []
    # The estimates' own warnings and errors do not concern the weights.
    with collected_warnings(), suppress(InputError):
        for request in estimands.requests(study.adjusted):
            if request.quantity.chain is not study.chain:
                reweighted += request.columns
    sample = study.adjusted.sample
    names = list(dict.fromkeys(reweighted))
    if not names:
        return
    filters = [name for outcome in names for name in sample.edits.filters(sample.columns, outcome)]
    items = list(dict.fromkeys([*names, *filters]))
    where = "the status, and to a follow-up's own" if sample.subsample else "the status"
    PrecisionWarning.warn(
        f"One weight for each unit does not reproduce the estimates of {quoted(names)}, which were"
        " reweighted for their blanks. Other software will give other means, and totals that leave"
        " the blanks out. For weights that serve every outcome, impute the blanks, or add"
        f" items: {json.dumps(items, ensure_ascii=False)} and minimum: {len(items)} to {where}."
    )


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
    table = pd.DataFrame(study.on_frame(np.hstack(weights)), study.frame.index, pd.Index(names))
    scale = pd.Series(np.concatenate(scales), pd.Index(names, name="replicate"), name="scale")
    scale.attrs["df"] = _design_df(chain, method)
    return ReplicateWeights(table, scale)
