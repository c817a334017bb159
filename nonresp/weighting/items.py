"""Making up for an item's blanks among the respondents who were asked it."""

import numpy as np

from nonresp.errors import InputError
from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.sample import ItemGap
from nonresp.sampling.status import RESPONDENTS, Disposition
from nonresp.weighting.base import CellSum, Failures, StepInput
from nonresp.weighting.collapse import collapse
from nonresp.weighting.kinds import Redistribution


class ItemAdjustment(Redistribution):
    """Respondents who answered an item take the weight of those who left it blank.

    The weight moves only between units in one class and on one route through the questionnaire.
    Every other row goes into one last cell, whose factor is 1.
    """

    title = "Item response"
    description = "Blanks among those asked were made up by the others asked in their class."
    group = "a class of those asked an item"
    required_sums = (
        CellSum("weights", RESPONDENTS | {Disposition.ITEM_MISSING}),
        CellSum("weights", RESPONDENTS),
    )

    def __init__(self, gap: ItemGap, step_input: StepInput) -> None:
        sample = step_input.sample
        classes = step_input.classes or Groups.whole(len(sample))
        if not gap.peers.any():
            raise InputError("No respondent who was asked gave an answer.")
        answered, asked = (
            classes.sum(sample.count * rows) for rows in (gap.peers, gap.peers | gap.missing)
        )
        # Two answers in a class are the fewest that can show its variance.
        one_family = np.zeros(classes.size, dtype=np.intp)
        if ((answered < 2) & (asked > answered)).any():
            classes = collapse(classes, answered, answered, asked, asked, 2, one_family)
        affected_rows = (classes.sum(gap.missing) > 0)[classes.codes] & (gap.peers | gap.missing)
        self.cells = Groups(np.where(affected_rows, classes.codes, classes.size), classes.size + 1)
        self.is_adjusted = (np.arange(self.cells.size) < classes.size)[:, None]
        if gap is not sample.item_gaps[-1]:  # The other blanks need their weight until their turn.
            self.keeps = self.required_sums[0].dispositions

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return φ_c = Σ v_i of those asked / Σ v_i of those who answered, (cells, replicates).

        The last cell, which holds the rows that are not affected, gets 1.
        """
        affected_sums = [cell_sum * self.is_adjusted for cell_sum in sums]
        return np.where(self.is_adjusted, super().forward(affected_sums, failures), 1.0)

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return L_c / S_1c and -L_c / S_2c, each (cells, statistics), with 0 for the last cell."""
        return super().backward(sums, factor, log_factor_gradient * self.is_adjusted)
