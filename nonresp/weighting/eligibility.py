"""Passing the weight of units of unknown eligibility to the units whose eligibility is known."""

from typing import Literal

import pandas as pd

from nonresp.errors import InputError, plural
from nonresp.options import Names
from nonresp.sampling.columns import require_labels
from nonresp.sampling.covariates import binning_advice
from nonresp.sampling.groups import Floats, Groups
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import EVERYONE, KNOWN
from nonresp.weighting.base import Adjustment, CellSum, Step, StepInput, table_of
from nonresp.weighting.blank_classes import blank_remedy, check_blank_classes
from nonresp.weighting.kinds import Redistribution


class Eligibility(Step):
    """Give the weight of units of unknown eligibility to the known units of their class.

    Each known unit's weight is multiplied by Σ d over its whole class, divided by Σ d over the
    class's known units. Without this step, the same is done within the classes of the response
    step, or else within the whole sample.

    Parameters
    ----------
    by : str or list of str, optional
        The columns whose combinations form the classes. None means one class.
    missing : {"stop", "class"}
        Whether rows without a label are an error, or a class of their own.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"area": list("aaabb"), "visit": ["yes", "dry", "?", "yes", "yes"]})
    >>> survey = nr.Survey(rows, status=nr.Status("visit", "yes", ineligible="dry", unknown="?"))
    >>> survey.adjust(nr.Eligibility(by="area")).weights.tolist()
    [1.5, 0.0, 0.0, 1.0, 1.0]
    """

    by: Names = ()
    missing: Literal["stop", "class"] = "stop"

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        classes = sample.columns.groups(self.by)
        if self.missing == "stop":
            require_labels(classes, None, blank_remedy(classes, sample, EVERYONE, KNOWN))
        else:
            check_blank_classes(classes, sample, EVERYONE, KNOWN, None)
        return EligibilityAdjustment(classes, sample)


class EligibilityAdjustment(Redistribution):
    """A factor for each class: Σ d_i over all its units / Σ d_i over those of known eligibility."""

    title = "Unknown eligibility"
    group = "an eligibility class"
    required_sums = (CellSum("weights", EVERYONE), CellSum("weights", KNOWN))
    keeps = KNOWN

    def __init__(self, classes: Groups, sample: Sample) -> None:
        self.cells = classes
        scope = f"their class of {classes.title}" if classes.labels else "the whole sample"
        self.description = (
            f"The weight of units of unknown eligibility went to the known units of {scope}, "
            "eligible or not."
        )
        self.known = classes.sum(sample.count * sample.rows(KNOWN))
        self.unknown = classes.sum(sample.count) - self.known
        stranded = (self.known == 0) & (self.unknown > 0)
        if stranded.any():
            raise InputError(
                f"No unit's eligibility is known in {classes.where(stranded)}, so the weight of "
                f"{plural(self.unknown[stranded].sum(), 'unit')} would be lost. Use wider classes."
                + binning_advice(sample, list(filter(sample.columns.has, classes.labels)))
            )

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        table = table_of(self.cells, "class", known=self.known, unknown=self.unknown, factor=factor)
        return {"classes": table}
