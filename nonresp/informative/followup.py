"""Double sampling: a subsample of the nonrespondents is pursued again, and stands for them all.

`Followup.recruit` first adds the follow-up's results to the sample. Two adjustments then weight it:

    SubsampleAdjustment  the subsample takes the weight of all the nonrespondents, by stratum
    FollowupAdjustment   those who answered it take the weight of those who did not, by class

Both keep the first respondents in groups of their own, where the factor is 1. The *pool* is the
first phase's nonrespondents, from which the subsample was drawn. See docs/informative.md.
"""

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
from nonresp.sampling.edits import with_na_as_blank
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.labels import UNCLEAR, Conditions, describe_conditions
from nonresp.sampling.sample import Sample, Subsample
from nonresp.sampling.status import (
    ELIGIBLE,
    KNOWN,
    PURSUED_ELIGIBLE,
    RESPONDENTS,
    Disposition,
    Status,
    classify,
    too_few_items,
)
from nonresp.weighting.base import Adjustment, CellSum, Failures, Step, StepInput, table_of
from nonresp.weighting.classes import ClassAdjustment
from nonresp.weighting.kinds import ResponseStep, Scaling, reassign_emptied_targets

PURSUED = PURSUED_ELIGIBLE | {Disposition.FOUND_INELIGIBLE}
"""The first respondents and the whole subsample, whatever became of it."""
RESOLVED = RESPONDENTS | {Disposition.FOUND_INELIGIBLE}
"""The units that answered in either phase, or that the follow-up found ineligible."""
PHASES = ["Answered at first", "Followed up"]


class Followup(Step):
    """Give the nonrespondents' weight to those of them who answered a follow-up.

    This is the double sampling of Hansen and Hurwitz (1946).

    Parameters
    ----------
    status : Status, optional
        What became of each subsampled nonrespondent. A blank means not subsampled.
    design : Design, optional
        How the subsample was drawn. The default is a simple random sample. Unless the design has
        weights or a `population`, the numbers drawn from are counted among the nonrespondents in
        the data.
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
        """Return the sample with the follow-up's dispositions and the design of its subsample."""
        sample.require_base_weights("A follow-up")
        if self.status:
            sample, pool, subsampled = self._from_status(sample, self.status)
        else:
            pool, subsampled = self._from_last_wave(sample)
        disposition = np.where(pool & ~subsampled, Disposition.NOT_FOLLOWED_UP, sample.disposition)
        disposition[subsampled & (disposition == Disposition.INELIGIBLE)] = (
            Disposition.FOUND_INELIGIBLE
        )
        with prefixed("In the follow-up's design"):
            layout = self._layout(sample, sample.columns, pool, np.flatnonzero(subsampled))
        return replace(
            sample,
            disposition=disposition.astype(np.int8),
            subsample=Subsample(pool, layout, _cuts_across(sample, layout, subsampled)),
            followed_up=pool & sample.responded,
        )

    def _from_status(self, sample: Sample, status: Status) -> tuple[Sample, Mask, Mask]:
        """Read the follow-up from its own status column.

        Return the sample with the follow-up's results, and masks of the pool and the subsample.
        Each mask has shape (rows,).
        """
        columns, edits = sample.columns, sample.edits
        if self.id is not None:
            if clashing := list(filter(Columns(self.data).has, edits.derive)):
                raise InputError(
                    f"The follow-up file has {quoted(clashing)}, which derive would overwrite."
                    " Give it the columns from which that is derived instead."
                )
            columns = with_second_file(columns, self.data, self.id, "the follow-up file")
        pool = sample.disposition == Disposition.NONRESPONDENT
        codes = columns.groups([status.column], exact=True)
        subsampled = ~codes.blank()[codes.codes]
        # R writes a blank as NA. If every first respondent has such a code, it must mean a blank.
        written_blank = columns.equal_to(status.column, UNCLEAR)
        if written_blank[sample.responded].all():
            subsampled &= ~written_blank
        self._check_subsample(sample, columns, status.column, subsampled, pool)
        results, _ = classify(status, Columns(columns.frame[subsampled]))
        disposition = sample.disposition.copy()
        # The first phase counted these units as eligible, so "unknown" is only a failure to answer.
        disposition[subsampled] = np.where(
            results == Disposition.UNKNOWN, Disposition.NONRESPONDENT, results
        )
        responded = disposition == Disposition.RESPONDENT
        columns = with_na_as_blank(columns, responded, pool & ~responded, [status.column])
        columns = edits.applied(columns, responded, pool & responded, sample.present)
        too_few = too_few_items(status, columns, pool & responded, edits)
        disposition[too_few] = Disposition.NONRESPONDENT
        demoted = sample.demoted | too_few
        sample = replace(sample, columns=columns, disposition=disposition, demoted=demoted)
        return sample, pool, subsampled

    def _from_last_wave(self, sample: Sample) -> tuple[Mask, Mask]:
        """Read the follow-up from the contact wave that `when` names.

        Return masks of the pool, which had not answered before that wave, and of the subsample,
        which the wave pursued. Each mask has shape (rows,).
        """
        check_conditions(sample.columns, self.when, lumped=False)
        route = sample.edits.route_for_conditions(sample.columns, self.when)
        never_answered = sample.disposition == Disposition.NONRESPONDENT
        subsampled = route.asked & sample.rows(KNOWN)
        if not (subsampled & sample.responded).any() or subsampled[sample.responded].all():
            raise InputError(
                f"A follow-up where {describe_conditions(self.when)} must hold some of the"
                " respondents, but not all. List its answers as respondent in the survey's status."
            )
        # A column that marks only the follow-up is blank for all the first respondents.
        without_wave = route.unknown & sample.responded
        if without_wave.any() and (route.skipped & sample.responded).any():
            DesignWarning.warn(
                f"{quoted(self.when)} is blank for {plural(without_wave.sum(), 'respondent')},"
                " taken to have answered before the follow-up. Fill it in."
            )
        # If only those who answered have a wave, and no design names a subsample, all were pursued.
        # The others then have a blank, or a code that no respondent has, such as 9 for "never".
        waves = sample.columns.groups(list(self.when))
        has_no_wave = route.unknown | (waves.sum(sample.responded) == 0)[waves.codes]
        is_unmarked = has_no_wave & ~route.asked
        if is_unmarked[never_answered].all() and not self.design.model_fields_set - {"strata"}:
            subsampled |= never_answered
        return never_answered | subsampled, subsampled

    def _check_subsample(
        self, sample: Sample, columns: Columns, column: str, subsampled: Mask, pool: Mask
    ) -> None:
        """Raise an error if the subsample is empty, or holds a unit from outside the pool."""
        answered = (
            "that had already responded. Leave it blank for them, or name the wave under when."
        )
        outside = (
            "that are ineligible or of unknown eligibility. List followed-up units as"
            " nonrespondents, and let the follow-up's status say which proved ineligible."
        )
        for wrong, problem in (
            (subsampled & sample.responded, answered),
            (subsampled & ~pool, outside),
        ):
            if wrong.any():
                examples = quoted(columns.series(self.id or column)[wrong].unique())
                raise InputError(
                    f"Follow-up column '{column}' is filled in for {plural(wrong.sum(), 'row')}"
                    f" ({examples}) {problem}"
                )
        if not subsampled.any():
            raise InputError(
                f"Follow-up column '{column}' is blank in every row, so no one was followed up."
            )

    def _layout(self, sample: Sample, columns: Columns, pool: Mask, rows: Integers) -> Layout:
        """Return the subsample's design, over all the rows of the sample.

        `rows` lists the subsampled rows. Every other row has a weight and a sampling fraction of 1.
        """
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
            populations = {
                f"nonrespondents at stage {stage}": size[rows]
                for stage, size in enumerate(sizes, 1)
            }
            frame = frame.assign(**populations)
            design = design.model_copy(update={"population": tuple(populations)})
        subsample = lay_out(design, Columns(frame))
        weight, fraction = np.ones((2, len(sample)))
        weight[rows], fraction[rows] = subsample.weight, subsample.fraction
        stages = [stage.within_whole_sample(rows, len(sample)) for stage in subsample.stages]
        return Layout(weight, sample.count, strata, stages, fraction, expands_to_population=True)

    def parts(self, after_response: bool) -> Sequence[Step]:
        return [_Subsampling(), _FollowupClasses.of(self.by or self.design.strata)]


def _pool_sizes(design: Design, columns: Columns, strata: Groups, units: Floats) -> list[Floats]:
    """Count what each stage of the subsample could draw from: clusters, and at the last, units.

    `units` holds each row's number of nonrespondents. It and each result have shape (rows,).
    """
    sizes, drawn_within = [], strata
    for name in design.cluster:
        labels = columns.groups([name], exact=True)
        remedy = "Give every nonrespondent its cluster, or name the population or weights."
        require_labels(labels, units > 0, remedy)
        clusters = drawn_within.cross(labels)
        has_nonrespondents = clusters.sum(units) > 0
        available = drawn_within.take(clusters.example_row).sum(has_nonrespondents)
        sizes.append(available[drawn_within.codes])
        drawn_within = clusters
    return [*sizes, drawn_within.sum(units)[drawn_within.codes]]


def _cuts_across(sample: Sample, layout: Layout, subsampled: Mask) -> bool:
    """Return whether the follow-up's clusters group units that the survey drew one by one.

    Raise an error if one of the follow-up's clusters spans several of the survey's.
    """
    survey_clusters, followup_clusters = sample.layout.stages[0].clusters, layout.stages[0].clusters
    if followup_clusters is None or sample.layout.is_census:
        return False
    if survey_clusters is None:
        return True
    pieces = followup_clusters.take(subsampled).cross(survey_clusters.take(subsampled))
    # The last of the follow-up's clusters only holds the rows outside the subsample.
    if pieces.size > followup_clusters.size - 1:
        raise InputError(
            "The follow-up's clusters span several of the survey's, and no variance here covers"
            " that. Name the survey's cluster column first in the follow-up's design."
        )
    return False


def by_phase(sample: Sample, groups: Groups) -> Groups:
    """Split each group into the first phase's nonrespondents and the rest."""
    assert sample.subsample is not None
    return Groups.labelled("phase", sample.subsample.pool.astype(np.intp), PHASES).cross(groups)


class _Subsampling(ResponseStep):
    """The first part of a follow-up, which weights the subsample up to the pool."""

    def bind(self, step_input: StepInput) -> Adjustment:
        return SubsampleAdjustment(step_input.sample)


class SubsampleAdjustment(Scaling):
    """The weighting of the subsample up to all the nonrespondents of its stratum.

    A cell c holds the units of a stratum that share the subsample's design weight, e_c. The two
    sums are the cell's eligible weight N_c, and the weight S_c of those who were pursued. Each has
    shape (cells, replicates).
    """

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
        self.cell_strata = self.strata.take(self.cells.example_row)
        self.expansion = layout.weight[self.cells.example_row, None]

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return the factors g_c = e_c · Σ N / Σ e S, where each Σ is over the cell's stratum."""
        eligible, pursued = sums
        strata = self.cell_strata
        target, expanded = strata.sum(eligible), strata.sum(pursued * self.expansion)
        target = reassign_emptied_targets(target, expanded, failures, "a stratum of the follow-up")
        return self.expansion * divide(target, expanded)[strata.codes]

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return the derivatives by N_c and by S_c, each with shape (cells, statistics).

        Let G be the stratum's sum of the derivatives by log g_c. The derivative by N_c is G / Σ N,
        and the derivative by S_c is −g_c · G / Σ N.
        """
        strata = self.cell_strata
        by_eligible = divide(strata.sum(log_factor_gradient), strata.sum(sums[0]))[strata.codes]
        return [by_eligible, -by_eligible * factor]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        table = {
            "stratum": [" / ".join(level[1:]) or "All" for level in self.strata.levels],
            "nonrespondents": self.sample.count_units(self.strata, ELIGIBLE),
            "subsampled": self.sample.count_units(self.strata, PURSUED),
        }
        in_pool = self.strata.keys["phase"] == 1
        return {"strata": pd.DataFrame(table)[in_pool].reset_index(drop=True)}


class _FollowupClasses(Step):
    """The second part of a follow-up, which adjusts for the subsample's own nonresponse."""

    by: Names

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        named, eligible = sample.columns.groups(self.by), sample.rows(ELIGIBLE)
        require_labels(named, eligible, "The follow-up's classes need it for every eligible unit.")
        classes = by_phase(sample, named)
        empty = (sample.count_units(classes, RESOLVED) == 0) & (
            sample.count_units(classes, ELIGIBLE) > 0
        )
        if empty.any():
            lost = sample.count_units(classes, ELIGIBLE)[empty].sum()
            raise InputError(
                f"There is no respondent in follow-up class {classes.where(empty)}, so the weight"
                f" of {plural(lost, 'unit')} would be lost."
                " Use wider classes under by." + binning_advice(sample, self.by)
            )
        return FollowupAdjustment(classes, sample, list(named.labels))


class FollowupAdjustment(ClassAdjustment):
    """Weighting classes for the follow-up's own nonresponse.

    A class's factor is the weight of all its eligible units before the subsample was drawn, over
    the weight of its resolved units afterwards. Both passes are those of any `Redistribution`.
    """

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
        """Return p_i, the unweighted share of the pursued units that were resolved. Shape (cells,).

        The chance is not 1 / factor, as it is for other classes, because it is conditional on being
        subsampled. The subsample's own design accounts for the chance of being drawn.
        """
        asked = self.sample.count_units(self.cells, PURSUED)
        return divide(self.sample.count_units(self.cells, RESOLVED), asked, 1.0)

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        asked = self.sample.count_units(self.cells, PURSUED)
        answers = self.sample.count_units(self.cells, RESPONDENTS)
        rate = self.response_probability(sums, factor)
        figures = {"asked": asked, "respondents": answers, "rate": rate, "factor": factor}
        return {"classes": table_of(self.cells, "class", sums[0] > 0, **figures)}


def _check_source(source: Any) -> Any:
    steps = getattr(source, "steps", ())
    if source is not None and not any(isinstance(step, Followup) for step in steps):
        name = f"'{source.path.name}'" if hasattr(source, "path") else "it"
        raise InputError(
            f"the source must be a survey adjusted by a followup step, but {name} has none."
        )
    return source


Source = Annotated[Any, AfterValidator(_check_source)]
"""An earlier survey or loaded analysis with a follow-up, from which a step carries something."""
