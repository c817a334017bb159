"""Making up an item's blanks within those who were asked it."""

import numpy as np

from nonresp.errors import InputError
from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.sample import ItemGap
from nonresp.sampling.status import RESPONDENTS, Disposition
from nonresp.weighting.base import CellSum, Failures, StepInput
from nonresp.weighting.collapse import collapse
from nonresp.weighting.kinds import Redistribution


class ItemAdjustment(Redistribution):
    """Those who gave the item take the weight of those on their route, and in their class, who
    did not."""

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
        given, asked = (
            classes.sum(sample.count * rows) for rows in (gap.peers, gap.peers | gap.missing)
        )
        # Two answers in a class are the fewest that can show its variance.
        one_family = np.zeros(classes.size, dtype=np.intp)
        if ((given < 2) & (asked > given)).any():
            classes = collapse(classes, given, given, asked, asked, 2, one_family)
        gappy = (classes.sum(gap.missing) > 0)[classes.codes] & (gap.peers | gap.missing)
        self.cells = Groups(np.where(gappy, classes.codes, classes.size), classes.size + 1)
        self.gappy = (np.arange(self.cells.size) < classes.size)[:, None]
        if gap is not sample.item_gaps[-1]:  # The other blanks need their weight until their turn.
            self.keeps = self.required_sums[0].dispositions

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        return np.where(self.gappy, super().forward([s * self.gappy for s in sums], failures), 1.0)

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        return super().backward(sums, factor, log_factor_gradient * self.gappy)
