"""Weighting classes: the respondents of a class stand in for its nonrespondents."""

from typing import Literal

import numpy as np
import pandas as pd

from nonresp.errors import InputError, WeightingWarning, plural, quoted
from nonresp.options import Count, Names
from nonresp.sampling.columns import require_labels
from nonresp.sampling.covariates import binning_advice
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ASKED, ELIGIBLE, EVERYONE, RESPONDENTS, Disposition
from nonresp.weighting.base import Adjustment, CellSum, StepInput, WeightSource, table_of
from nonresp.weighting.blank_classes import blank_remedy, check_blank_classes
from nonresp.weighting.collapse import collapse
from nonresp.weighting.kinds import Redistribution, ResponseStep

COLLAPSE_REMEDY = (
    " Set collapse (such as collapse: 2) to merge small classes, or use wider classes."
)


class Classes(ResponseStep):
    """Divide each respondent's weight by the response rate of its class.

    In class h, w = d / p_h, for the response rate p_h (Oh and Scheuren, 1983).

    Parameters
    ----------
    by : str or list of str, optional
        The columns whose combinations form the classes. None means one class. Add the strata or
        cluster column to form classes within them.
    rate : {"weighted", "unweighted"}
        Whether the response rate is a ratio of weights, which keeps each class's total weight, or a
        ratio of counts.
    collapse : int, optional
        Merge each class with fewer respondents than this into the class of nearest response rate.
    missing : {"stop", "class"}
        Whether rows without a label are an error, or a class of their own. Such a class is refused
        if it holds nonrespondents alone.
    complete : list of str, optional
        Adjust only the respondents who answered all these items (Platek and Gray's 3.7a and 3.9).

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"w": 10, "area": list("aaabbbb"), "answered": [1, 1, 0, 1, 1, 0, 0]})
    >>> survey = nr.Survey(rows, nr.Design(weight="w"), nr.Status("answered", 1, 0))
    >>> survey.adjust(nr.Classes(by="area")).weights.tolist()
    [15.0, 15.0, 0.0, 20.0, 20.0, 0.0, 0.0]
    """

    by: Names = ()
    rate: Literal["weighted", "unweighted"] = "weighted"
    collapse: Count | None = None
    missing: Literal["stop", "class"] = "stop"
    complete: Names = ()

    def bind(self, step_input: StepInput) -> Adjustment:
        return self.within(self.form(step_input.sample), step_input.sample)

    def within(self, classes: Groups, sample: Sample) -> Adjustment:
        """Return the adjustment within `classes`, which `form` has made and checked."""
        if not self.complete:
            return ClassAdjustment(classes, sample, self.rate == "weighted")
        incomplete = np.any([sample.unanswered(name) for name in self.complete], axis=0)
        stranded = (classes.sum(sample.responded & ~incomplete) == 0) & (
            classes.sum(sample.rows(ELIGIBLE) & ~sample.responded) > 0
        )
        if stranded.any():
            raise InputError(
                f"No respondent in {classes.where(stranded)} answered all of"
                f" {quoted(self.complete)}. Use wider classes, or fewer items under complete."
            )
        # Incomplete records form a cell of their own, in which everyone responded.
        records = Groups.labelled("record", incomplete * 1, ["complete", "incomplete"])
        adjustment = ClassAdjustment(classes.cross(records), sample, self.rate == "weighted")
        adjustment.covariates = list(classes.labels)
        adjustment.description = (
            "The nonrespondents' weight went only to those in their class who answered all of"
            f" {quoted(self.complete)}, by the {self.rate} response rate."
        )
        return adjustment

    def form(self, sample: Sample) -> Groups:
        """Return the classes, merged if `collapse` is set. Stop if one would lose its weight."""
        classes = sample.columns.classes(self.by)
        if self.missing == "stop":
            # Ineligible units matter only when they take a share of the unknown units' weight.
            need_labels = EVERYONE if sample.has(Disposition.UNKNOWN) else ELIGIBLE
            remedy = blank_remedy(classes, sample, need_labels, RESPONDENTS)
            require_labels(classes, sample.rows(need_labels), remedy)
        elif sample.withheld is None:  # One item's blanks say nothing of who left the survey.
            check_blank_classes(classes, sample, ASKED, RESPONDENTS, self.collapse)
        respondents = sample.count_units(classes, RESPONDENTS)
        asked = sample.count_units(classes, ASKED)
        fewest = max(self.collapse or 0, 2)
        small = (respondents < fewest) & (asked > 0)
        advice = binning_advice(sample, self.by, fewest) if small.any() else ""
        if advice and (self.collapse or respondents[small].all()):
            WeightingWarning.warn(advice.strip())
        if self.collapse:
            merged = self._collapsed(classes, sample, respondents, asked, self.collapse)
            if merged is not classes and not advice:
                unmerged = set(classes.names)
                WeightingWarning.warn(
                    self._merge_note([name for name in merged.names if name not in unmerged])
                )
            return merged
        empty = (respondents == 0) & (asked > 0)
        if empty.any():
            raise InputError(
                f"There is no respondent in class {classes.where(empty)}, so the weight of "
                f"{plural(asked[empty].sum(), 'unit')} would be lost." + (advice or COLLAPSE_REMEDY)
            )
        return classes

    def _collapsed(
        self, classes: Groups, sample: Sample, respondents: Floats, asked: Floats, minimum: int
    ) -> Groups:
        """Return the classes with the small ones merged, within a stratum or cluster if possible.

        `respondents` and `asked` count units, and are (classes,).
        """
        size = sample.base_weights if self.rate == "weighted" else sample.count
        responding, eligible = (
            classes.sum(size * sample.rows(dispositions))
            for dispositions in (RESPONDENTS, ELIGIBLE)
        )
        design_columns = map(sample.columns.name, sample.design.strata + sample.design.cluster)
        nesting_columns = [name for name in design_columns if name in classes.labels][
            : len(classes.labels) - 1
        ]
        families = sample.columns.groups(nesting_columns).codes[classes.example_row]
        return collapse(classes, respondents, responding, eligible, asked, minimum, families)

    def _merge_note(self, names: list[str]) -> str:
        return (
            f"Classes of {quoted([' / '.join(self.by)])} with fewer than"
            f" {plural(self.collapse, 'respondent')} were merged with the class of nearest response"
            f" rate: {quoted(names, 4)}. Check that their outcomes are alike."
        )


class ClassAdjustment(Redistribution):
    """Weighting classes, with the factor 1 / p_h = eligible sum / respondents' sum in class h.

    The sums are of weights for a weighted rate, and of counts otherwise. The eligible weight comes
    from the source "sample", so that the step can also follow another response step.
    """

    title = "Weighting classes"
    group = "a weighting class"

    def __init__(self, classes: Groups, sample: Sample, weighted: bool) -> None:
        self.cells = self.classes = classes
        self.sample = sample
        rate = "weighted" if weighted else "unweighted"
        scope = f"its class of {classes.title}" if classes.labels else "the whole sample"
        self.description = (
            f"Each respondent's weight was divided by the {rate} response rate of {scope}."
        )
        self.covariates = classes.title.split(" / ") if classes.labels else []
        sources: tuple[WeightSource, WeightSource] = (
            ("sample", "weights") if weighted else ("counts", "counts")
        )
        self.required_sums = CellSum(sources[0], ELIGIBLE), CellSum(sources[1], RESPONDENTS)

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        eligible, respondents = (
            self.sample.count_units(self.cells, dispositions)
            for dispositions in (ELIGIBLE, RESPONDENTS)
        )
        figures = {
            "eligible": eligible,
            "respondents": respondents,
            "rate": divide(np.ones(1), factor, np.nan),
        }
        return {"classes": table_of(self.cells, "class", eligible > 0, **figures, factor=factor)}
