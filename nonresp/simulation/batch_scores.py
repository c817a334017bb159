"""The scores of Starcevich (2010) for many samples at once, fitted on grouped counts.

Counts have shape (samples, 8, 8, 2, 2), as `populations` describes. Every other array broadcasts
against the counts, and has length 1 along the axes that it does not depend on.
"""

from dataclasses import dataclass, field

import numpy as np

from nonresp.informative.scores.fifths import fifths
from nonresp.informative.scores.schemes import COARSE, OUTCOME, RESPONDED, SCORES
from nonresp.sampling.groups import Floats, Integers, Mask
from nonresp.simulation.populations import PATTERNS
from nonresp.weighting.algebra import product
from nonresp.weighting.binomial import LINKS, Binomial

INDICATORS = {
    RESPONDED: np.arange(2.0).reshape(1, 1, 1, 2, 1),
    OUTCOME: np.arange(2.0).reshape(1, 1, 1, 1, 2),
}
COVARIATES = {
    "success": [column.reshape(1, 8, 1, 1, 1) for column in PATTERNS.T],
    "response": [column.reshape(1, 1, 8, 1, 1) for column in PATTERNS.T],
}


def summed_like(counts: Floats, shape: tuple[int, ...]) -> Floats:
    """Sum the counts along the axes that have length 1 in `shape`, giving (samples, cells)."""
    summed_axes = tuple(axis for axis in range(1, 5) if shape[axis] == 1)
    return counts.sum(axis=summed_axes).reshape(len(counts), -1)


@dataclass(eq=False)
class BatchScores:
    """The scores of a batch of samples. Each model is fitted once, when it is first needed."""

    counts: Floats
    source: Floats | None = None
    """Earlier samples' counts, on which to fit the conditional success model."""
    _fits: dict[str, tuple[Floats, Mask]] = field(default_factory=dict)

    def values(self, name: str) -> Floats:
        """Return the named score, or the 0/1 indicator of response or of the outcome."""
        if name in INDICATORS:
            return INDICATORS[name]
        if name.endswith(COARSE):
            return self.fifths(name.removesuffix(COARSE))[1]
        return self._fit(name)[0]

    def unsettled(self, name: str) -> Mask:
        """Return whether the score's model failed to converge, with shape (samples,)."""
        return self._fit(name.removesuffix(COARSE))[1]

    def fifths(self, name: str) -> tuple[Integers, Floats]:
        """Return the fifth of the score that each cell falls in, and that fifth's median score."""
        values = self.values(name)
        counts = summed_like(self.counts, values.shape)
        fifth, median = fifths(values.reshape(counts.shape), counts, "sv3")
        return fifth.reshape(values.shape), median.reshape(values.shape)

    def _fit(self, name: str) -> tuple[Floats, Mask]:
        """Fit a score by Firth's logistic regression. Return it, and which fits are unsettled."""
        if name in self._fits:
            return self._fits[name]
        score, counts = SCORES[name], self.counts
        if name == "conditional success" and self.source is not None:
            counts = self.source
        columns: list[Floats] = [np.ones((len(counts), 1, 1, 1, 1))]
        columns += [column for kind in score.covariates for column in COVARIATES[kind]]
        if score.extra:
            columns.append(self.values(score.extra))
        design = np.stack(np.broadcast_arrays(*columns), axis=-1)
        shape = design.shape[:-1]
        successes = summed_like(counts * INDICATORS[score.target], shape)
        # A score can be nearly constant, so fit on orthogonal columns, with aliased ones set to 0.
        basis, singular_values, _ = np.linalg.svd(
            design.reshape(*successes.shape, -1), full_matrices=False
        )
        basis *= (singular_values > 1e-10 * singular_values[:, :1])[:, None]
        model = Binomial(basis, LINKS["logit"], firth=1.0)
        beta, converged = model.fit(successes.T, summed_like(counts, shape).T)
        self._fits[name] = model.link(product(basis, beta)).p.T.reshape(shape), ~converged
        return self._fits[name]
