"""How far a moderate link between responding and the outcome would move an estimate.

After the response step, and any tilt of the survey's own, a respondent's weight is the sum of what
it keeps for itself and what it carries for units that gave no answer. The link shares the carried
weight c_i out again within each class, and the later steps are then redone:

    new c_i = c_i t_i · Σ c_j / Σ c_j t_j,      t_i = exp(−γ z_i),      γ = ± ln 2

Here z_i is the normal score of the respondent's outcome. After weighting classes this is the tilt
of Kim and Yu (2011) on z_i. The weight that is carried for blanks in an item is shared out
likewise, among those who were asked the item. See "The range" in docs/informative.md.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import InstanceOf

from nonresp.estimation.variance.quantity import Quantity
from nonresp.informative.scale import normal_scores
from nonresp.informative.tilt import Tilt, rate_sums, response_classes, response_rate
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.status import RESPONDENTS
from nonresp.weighting.base import Adjustment, CellSum, Failures, Step, StepInput
from nonresp.weighting.chain import Chain, FittedStep, response_step_index
from nonresp.weighting.classes import Classes
from nonresp.weighting.eligibility import Eligibility

MODERATE_ODDS_RATIO = 2
"""A moderate link multiplies or divides the odds of responding by this, per unit of z_i."""


class LinkEffect(NamedTuple):
    """What a moderate link, in one direction, does to an overall total or mean."""

    shift: float
    """The change in the estimate."""
    se_ratio: float
    """Roughly, the standard error under the link over that without it."""


def moderate_effects(quantity: Quantity) -> list[LinkEffect]:
    """Return the effects of a moderate link, one for each direction."""
    chain = quantity.chain
    sample = chain.sample
    # Units outside the outcome's population take the middle score, which tilts them least.
    scored, scores = sample.responded & quantity.domains.population, np.zeros(len(sample))
    base_weights = chain.weights_after(chain.steps_acting_on("base", len(chain.fitted_steps)))
    scores[scored] = normal_scores(quantity.numerator[scored], base_weights[scored])
    steps, position = with_response_step(chain.steps)
    position = max([position, *(at for at, step in enumerate(steps) if isinstance(step, Tilt))])
    effects, spread = [], _spread(quantity)
    for odds_ratio in (1 / MODERATE_ODDS_RATIO, MODERATE_ODDS_RATIO):
        link = _Link(odds_ratio**-scores, chain.item_steps)
        linked = Chain.fit(sample, [*steps[: position + 1], link, *steps[position + 1 :]])
        moved = replace(quantity, chain=linked)
        shift = float(moved.estimate[0] - quantity.estimate[0])
        effects.append(LinkEffect(shift, _spread(moved) / spread if spread else 1.0))
    return effects


def _spread(quantity: Quantity) -> float:
    """Return √Σ w_i² e_i², for the residuals e_i of the outcome from its weighted mean."""
    weights = quantity.chain.weights * quantity.domains.population
    residuals = quantity.numerator - np.average(quantity.numerator, weights=weights)
    return float(np.sqrt(((weights * residuals) ** 2 / quantity.chain.sample.count).sum()))


def with_response_step(steps: Sequence[Step]) -> tuple[list[Step], int]:
    """Return the steps, with a single class added if none adjusts for response, and its index."""
    steps = list(steps)
    position = response_step_index([step.parts(False)[0] for step in steps])
    if position is None:
        position = sum(isinstance(step, Eligibility) for step in steps)
        steps.insert(position, Classes())
    return steps, position


class _Link(Step):
    """The step that shares the carried weight out again. It serves estimates, and no variance."""

    tilts: np.ndarray
    """Each row's t_i, (rows,)."""
    item_steps: list[InstanceOf[FittedStep]]
    """The survey's fitted steps for blanks in the item."""

    def bind(self, step_input: StepInput) -> Adjustment:
        classes = response_classes(step_input)
        weights = step_input.row_values(CellSum("weights", RESPONDENTS))
        # Those who answered the survey, if not the item, keep the share φ of their class's weight.
        terms = rate_sums(step_input.sample, with_item_blanks=True)
        rate = response_rate([classes.sum(step_input.row_values(term)) for term in terms])
        kept = step_input.row_values(CellSum("base", RESPONDENTS))
        for fitted in self.item_steps:
            kept = kept * fitted.row_factor()
        kept = kept * divide(rate * classes.sum(weights), classes.sum(kept))[classes.codes]
        gains = self._gains(np.maximum(weights - kept, 0), classes)
        kept = np.minimum(kept, np.maximum(weights, 0))
        for fitted in reversed(self.item_steps):
            before_blanks = divide(kept, fitted.row_factor())
            gains += self._gains(kept - before_blanks, fitted.adjustment.cells)
            kept = before_blanks
        return _RowFactors(1 + divide(gains, weights))

    def _gains(self, carried: Floats, classes: Groups) -> Floats:
        """Return the change in each `carried` weight c_i. Both have shape (rows,)."""
        tilted = carried * self.tilts
        return tilted * divide(classes.sum(carried), classes.sum(tilted))[classes.codes] - carried


class _RowFactors(Adjustment):
    """A given factor for each row."""

    title = "Moderate link"
    required_sums = ()

    def __init__(self, factors: Floats) -> None:
        self.cells, self.factors = Groups.singletons(len(factors)), factors[:, None]

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return the given factors, (rows, 1)."""
        return self.factors

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        raise TypeError("The moderate link has no derivative.")
