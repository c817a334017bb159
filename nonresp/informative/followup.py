"""Double sampling: a subsample of the nonrespondents, pursued again, speaks for them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from nonresp.errors import DesignWarning, InputError, plural, prefixed, quoted
from nonresp.files.join import with_second_file
from nonresp.files.tables import Table
from nonresp.options import Names
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.conditions import check_conditions
from nonresp.sampling.covariates import binning_advice
from nonresp.sampling.design import Design, Layout, lay_out
from nonresp.sampling.edits import without_written_blanks
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.labels import UNCLEAR, Conditions, describe_conditions
from nonresp.sampling.sample import Sample, Subsample
from nonresp.sampling.status import (
    CONTACTED,
    ELIGIBLE,
    KNOWN,
    RESPONDENTS,
    Disposition,
    Status,
    classify,
    too_few_items,
)
from nonresp.weighting.base import Adjustment, CellSum, Failures, Step, StepInput, table_of
from nonresp.weighting.classes import ClassAdjustment
from nonresp.weighting.kinds import ResponseStep, Scaling, reachable

PURSUED = CONTACTED | {Disposition.FOUND_INELIGIBLE}
RESOLVED = RESPONDENTS | {Disposition.FOUND_INELIGIBLE}
PHASES = ["Answered at first", "Followed up"]


class Followup(Step):
    """Give the nonrespondents' weight to those of them who answered a follow-up.

    This is the double sampling of Hansen and Hurwitz (1946).

    Parameters
    ----------
    status : Status, optional
        What became of each subsampled nonrespondent. A blank means not subsampled.
    design : Design, optional
        Of the subsample; simple random by default. Without weights or `population`, the numbers
        drawn from are counted among the nonrespondents in the data.
    by : str or list of str, optional
        Classes within which the follow-up's answers stand for all nonrespondents. By default, the
        subsample's strata.
    data : DataFrame or path, optional
        A second file, with a row for each subsampled unit.
    id : str, optional
        The column that matches `data` to the sample.
    when : mapping, optional
        In place of `status`, the codes that mark the follow-up's units, such as `{wave: 3}`. The
        survey's own status then says what became of them.

    Examples
    --------
    Two of four nonrespondents are followed up, so the mean is (2 × 8 + 4 × 2) / 6.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({
    ...     "first": ["yes", "yes", "no", "no", "no", "no"],
    ...     "second": [None, None, "yes", "yes", None, None],
    ...     "y": [7, 9, 1, 3, None, None],
    ... })
    >>> survey = nr.Survey(rows, nr.Design(population=60), nr.Status("first", "yes", "no"))
    >>> adjusted = survey.adjust(nr.Followup(nr.Status("second", "yes")))
    >>> round(adjusted.mean("y").estimate.item(), 6)
    4.0
    """

    status: Status | None = None
    design: Design = Field(default_factory=Design)
    by: Names = ()
    data: Table = None
    id: str | None = None
    when: Conditions = {}

    def _check(self) -> None:
        is_table = isinstance(self.data, pd.DataFrame | None)
        if (self.data is None) != (self.id is None) or not is_table:
            raise InputError(
                "A second file needs both data, a table, and id, the column that matches its rows."
            )
        if bool(self.status) == bool(self.when) or (self.when and self.id):
            raise InputError(
                "A follow-up needs either its own status, or, if it is the last contact wave of the"
                " same file, when, such as {wave: 3}."
            )
        if self.status and self.status.together:
            raise InputError("Name together in the survey's own status: it covers the follow-up.")
        if self.design.replicates:
            raise InputError("Name replicates in the survey's own design: they cover both.")
        if self.design.count:
            raise InputError(
                "A follow-up takes its count from the survey's design. Leave it out here."
            )

    def recruit(self, sample: Sample) -> Sample:
        sample.require_base_weights("A follow-up")
        if self.status:
            sample, pool, chosen = self._by_status(sample, self.status)
        else:
            pool, chosen = self._last_wave(sample)
        disposition = np.where(pool & ~chosen, Disposition.NOT_FOLLOWED_UP, sample.disposition)
        disposition[chosen & (disposition == Disposition.INELIGIBLE)] = Disposition.FOUND_INELIGIBLE
        with prefixed("In the follow-up's design"):
            layout = self._layout(sample, sample.columns, pool, np.flatnonzero(chosen))
        return replace(
            sample,
            disposition=disposition.astype(np.int8),
            subsample=Subsample(pool, layout, _cuts_across(sample, layout, chosen)),
            followed_up=pool & sample.responded,
        )

    def _by_status(self, sample: Sample, status: Status) -> tuple[Sample, Mask, Mask]:
        """The sample with the follow-up's results; the nonrespondents; and those subsampled."""
        columns, edits = sample.columns, sample.edits
        if self.id is not None:
            if taken := list(filter(Columns(self.data).has, edits.derive)):
                raise InputError(
                    f"The follow-up file has {quoted(taken)}, which derive would overwrite. Give it"
                    " the columns from which that is derived instead."
                )
            columns = with_second_file(columns, self.data, self.id, "the follow-up file")
        pool = sample.disposition == Disposition.NONRESPONDENT
        codes = columns.groups([status.column], exact=True)
        chosen = ~codes.blank()[codes.codes]
        if (written := columns.equal_to(status.column, UNCLEAR))[sample.responded].all():
            chosen &= ~written  # as R writes a blank
        self._check_choice(sample, columns, status.column, chosen, pool)
        outcome, _ = classify(status, Columns(columns.frame[chosen]))
        disposition = sample.disposition.copy()
        disposition[chosen] = np.where(
            outcome == Disposition.UNKNOWN, Disposition.NONRESPONDENT, outcome
        )
        responded = disposition == Disposition.RESPONDENT
        columns = without_written_blanks(columns, responded, pool & ~responded, [status.column])
        columns = edits.applied(columns, responded, pool & responded, sample.present)
        too_few = too_few_items(status, columns, pool & responded, edits)
        disposition[too_few] = Disposition.NONRESPONDENT
        demoted = sample.demoted | too_few
        sample = replace(sample, columns=columns, disposition=disposition, demoted=demoted)
        return sample, pool, chosen

    def _last_wave(self, sample: Sample) -> tuple[Mask, Mask]:
        """Those who had not answered before it, and those of them whom it pursued."""
        check_conditions(sample.columns, self.when, lumped=False)
        route = sample.edits.meeting(sample.columns, self.when)
        silent = sample.disposition == Disposition.NONRESPONDENT
        chosen = route.asked & sample.rows(KNOWN)
        if not (chosen & sample.responded).any() or chosen[sample.responded].all():
            raise InputError(
                f"A follow-up where {describe_conditions(self.when)} must hold some of the"
                " respondents, but not all. List its answers as respondent in the survey's status."
            )
        # A column that marks only the follow-up is blank for all the first respondents.
        unplaced = route.unknown & sample.responded
        if unplaced.any() and (route.skipped & sample.responded).any():
            DesignWarning.warn(
                f"{quoted(self.when)} is blank for {plural(unplaced.sum(), 'respondent')}, taken to"
                " have answered before the follow-up. Fill it in."
            )
        # If only those who answered have a wave, and no design names a subsample, all were pursued.
        if route.unknown[silent].all() and not self.design.model_fields_set - {"strata"}:
            chosen |= silent
        return silent | chosen, chosen

    def _check_choice(
        self, sample: Sample, columns: Columns, column: str, chosen: Mask, pool: Mask
    ) -> None:
        answered = (
            "that had already responded. Leave it blank for them, or name the wave under when."
        )
        outside = (
            "that are ineligible or of unknown eligibility. List followed-up units as"
            " nonrespondents, and let the follow-up's status say which proved ineligible."
        )
        for wrong, problem in ((chosen & sample.responded, answered), (chosen & ~pool, outside)):
            if wrong.any():
                found = quoted(columns.series(self.id or column)[wrong].unique())
                raise InputError(
                    f"Follow-up column '{column}' is filled in for {plural(wrong.sum(), 'row')}"
                    f" ({found}) {problem}"
                )
        if not chosen.any():
            raise InputError(
                f"Follow-up column '{column}' is blank in every row, so no one was followed up."
            )

    def _layout(self, sample: Sample, columns: Columns, pool: Mask, rows: Integers) -> Layout:
        design = self.design.model_copy(update={"count": sample.design.count})
        strata = columns.groups(design.strata)
        require_labels(strata, pool, "Every nonrespondent has a stratum, subsampled or not.")
        unvisited = (strata.sum(pool) > 0) & (strata.take(rows).sum() == 0)
        if unvisited.any():
            raise InputError(
                f"No nonrespondent was subsampled in {strata.where(unvisited)}. Merge it with"
                " another stratum."
            )
        frame = columns.frame.iloc[rows]
        if not (design.weight or design.probability or design.population or design.stage_weights):
            sizes = _pool_sizes(design, columns, strata, sample.count * pool)
            known = {f"nonrespondents at stage {n}": size[rows] for n, size in enumerate(sizes, 1)}
            frame = frame.assign(**known)
            design = design.model_copy(update={"population": tuple(known)})
        own = lay_out(design, Columns(frame))
        weight, fraction = np.ones((2, len(sample)))
        weight[rows], fraction[rows] = own.weight, own.fraction
        stages = [stage.among(rows, len(sample)) for stage in own.stages]
        return Layout(weight, sample.count, strata, stages, fraction, scaled=True)

    def parts(self, after_response: bool) -> Sequence[Step]:
        return [_Subsampling(), _FollowupClasses.of(self.by or self.design.strata)]


def _pool_sizes(design: Design, columns: Columns, strata: Groups, units: Floats) -> list[Floats]:
    """For each stage, by row: how many clusters, or at the last how many units, it could draw."""
    sizes, parents = [], strata
    for name in design.cluster:
        labels = columns.groups([name], exact=True)
        remedy = "Give every nonrespondent its cluster, or name the population or weights."
        require_labels(labels, units > 0, remedy)
        clusters = parents.cross(labels)
        sizes.append(parents.take(clusters.example_row).sum(clusters.sum(units) > 0)[parents.codes])
        parents = clusters
    return [*sizes, parents.sum(units)[parents.codes]]


def _cuts_across(sample: Sample, layout: Layout, chosen: Mask) -> bool:
    first, second = sample.layout.stages[0].clusters, layout.stages[0].clusters
    if second is None or sample.layout.is_census:
        return False
    if first is not None and second.take(chosen).cross(first.take(chosen)).size > second.size - 1:
        raise InputError(
            "The follow-up's clusters span several of the survey's, and no variance here covers"
            " that. Name the survey's cluster column first in the follow-up's design."
        )
    return first is None


def by_phase(sample: Sample, groups: Groups) -> Groups:
    """The groups, split into the first phase's nonrespondents and the rest."""
    assert sample.subsample is not None
    return Groups.labelled("phase", sample.subsample.pool.astype(np.intp), PHASES).cross(groups)


class _Subsampling(ResponseStep):
    def bind(self, step_input: StepInput) -> Adjustment:
        return SubsampleAdjustment(step_input.sample)


class SubsampleAdjustment(Scaling):
    title = "Follow-up subsample"
    description = (
        "The subsampled nonrespondents were weighted by the subsample's design, and scaled to the"
        " weight of all nonrespondents in their stratum."
    )
    required_sums = CellSum("weights", ELIGIBLE), CellSum("weights", PURSUED)
    keeps = PURSUED

    def __init__(self, sample: Sample) -> None:
        assert sample.subsample is not None
        self.sample, layout = sample, sample.subsample.layout
        self.strata = by_phase(sample, layout.strata)
        self.cells = self.strata.cross(Groups.distinct(layout.weight))
        self.within = self.strata.take(self.cells.example_row)
        self.expansion = layout.weight[self.cells.example_row, None]

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        wanted, held = self.within.sum(sums[0]), self.within.sum(sums[1] * self.expansion)
        wanted = reachable(wanted, held, failures, "a stratum of the follow-up")
        return self.expansion * divide(wanted, held)[self.within.codes]

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        by_weight = divide(self.within.sum(log_factor_gradient), self.within.sum(sums[0]))[
            self.within.codes
        ]
        return [by_weight, -by_weight * factor]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        table = {
            "stratum": [" / ".join(level[1:]) or "All" for level in self.strata.levels],
            "nonrespondents": self.sample.units(self.strata, ELIGIBLE),
            "subsampled": self.sample.units(self.strata, PURSUED),
        }
        pooled = self.strata.keys["phase"] == 1
        return {"strata": pd.DataFrame(table)[pooled].reset_index(drop=True)}


class _FollowupClasses(Step):
    by: Names

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        named, eligible = sample.columns.groups(self.by), sample.rows(ELIGIBLE)
        require_labels(named, eligible, "The follow-up's classes need it for every eligible unit.")
        classes = by_phase(sample, named)
        empty = (sample.units(classes, RESOLVED) == 0) & (sample.units(classes, ELIGIBLE) > 0)
        if empty.any():
            raise InputError(
                f"There is no respondent in follow-up class {classes.where(empty)}, so the weight"
                f" of {plural(sample.units(classes, ELIGIBLE)[empty].sum(), 'unit')} would be lost."
                " Use wider classes under by." + binning_advice(sample, self.by)
            )
        return FollowupAdjustment(classes, sample, list(named.labels))


class FollowupAdjustment(ClassAdjustment):
    title = "Follow-up response"

    def __init__(self, classes: Groups, sample: Sample, covariates: list[str]) -> None:
        super().__init__(classes, sample, weighted=True)
        self.required_sums = CellSum("sample", ELIGIBLE), CellSum("weights", RESOLVED)
        self.covariates = covariates
        self.description = (
            "Those who answered the follow-up, or proved ineligible in it, took the weight of all"
            " nonrespondents in their class. The first respondents kept their own."
        )

    def response_probability(self, sums: list[Floats], factor: Floats) -> Floats:
        asked = self.sample.units(self.cells, PURSUED)
        return divide(self.sample.units(self.cells, RESOLVED), asked, 1.0)

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        asked, answers = (self.sample.units(self.cells, own) for own in (PURSUED, RESPONDENTS))
        rate = self.response_probability(sums, factor)
        figures = {"asked": asked, "respondents": answers, "rate": rate, "factor": factor}
        return {"classes": table_of(self.cells, "class", sums[0] > 0, **figures)}


def _check_source(given: Any) -> Any:
    steps = getattr(given, "steps", ())
    if given is not None and not any(isinstance(step, Followup) for step in steps):
        name = f"'{given.path.name}'" if hasattr(given, "path") else "it"
        raise InputError(
            f"the source must be a survey adjusted by a followup step, but {name} has none."
        )
    return given


Source = Annotated[Any, AfterValidator(_check_source)]
"""An earlier survey or loaded analysis with a follow-up, from which a step carries something."""
