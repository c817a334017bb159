"""The checked rows of a survey, as arrays: what every step and estimate starts from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from nonresp.errors import DesignWarning, InputError, plural, quoted
from nonresp.sampling.columns import Columns
from nonresp.sampling.design import (
    Design,
    Layout,
    lay_out,
    read_counts,
    rows_weighted_zero,
    weightless_rows,
)
from nonresp.sampling.domains import Domains
from nonresp.sampling.edits import Edits, Route, with_na_as_blank
from nonresp.sampling.groups import Floats, Groups, Integers, Mask
from nonresp.sampling.labels import label_of, match_key
from nonresp.sampling.replicated import warn_of_unnamed_replicates
from nonresp.sampling.status import (
    ASKED,
    RESPONDENTS,
    Disposition,
    Dispositions,
    Status,
    classify,
    too_few_items,
)

NEARLY_AS_COMPLETE = 0.9
"""A frame's column is filled in for nonrespondents at this share of the respondents' rate."""
MOSTLY_COMPLETE = 0.75
"""A column filled in for a smaller share of the nonrespondents may hold a follow-up's answers."""


@dataclass(frozen=True, eq=False)
class Subsample:
    """The design of a follow-up. Its arrays cover all the rows of the first phase."""

    pool: Mask
    """A mask of the first phase's nonrespondents, from whom the subsample was drawn."""
    layout: Layout
    """The follow-up's design. Rows not subsampled have weight and fraction 1, and no variance."""
    cuts_across: bool
    """Whether the follow-up drew clusters of units that the first phase had sampled one by one."""


class ItemGap(NamedTuple):
    """The blanks in an item on one route through the skip patterns. Both masks are (rows,)."""

    missing: Mask
    """The respondents on this route who left the item blank."""
    peers: Mask
    """The respondents on this route who gave the item, and who take over the blanks' weight."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The checked rows of a survey, with their design and their dispositions.

    A row stands for `count` identical sampled units. Rows of the user's frame with a count of 0 are
    left out, and so are rows that have no weight by design. Every array has the shape
    (rows,), over the rows that remain, except `present`.

    A sample never changes. A follow-up, an imputation or an outcome with blanks makes a copy with
    other dispositions or values. The "current outcome" is the one for which such a copy was made.
    """

    columns: Columns
    design: Design
    status: Status | None
    """The status column and its codes. None means that every row is a respondent."""
    edits: Edits
    layout: Layout
    disposition: Integers
    """Each row's `Disposition`, as an integer."""
    partial: Mask
    """The rows whose status is a partial response, unless the first phase demoted them."""
    demoted: Mask
    """The rows marked as respondents that answered too few items, and so are nonrespondents."""
    present: Mask
    """A mask over the rows of the user's frame, true for the rows that this sample holds."""
    item_gaps: tuple[ItemGap, ...] = ()
    """The current outcome's `ITEM_MISSING` rows, by route. The innermost route comes first."""
    withheld: Mask | None = None
    """The rows that answered the survey, but count as nonrespondents for the current outcome."""
    subsample: Subsample | None = None
    """The design of the follow-up, if there is one."""
    followed_up: Mask | None = None
    """The rows that answered a follow-up, even if this sample counts them as nonrespondents."""
    imputed_rows: dict[str, Mask] = field(default_factory=dict)
    """For each imputed column, a mask of the rows that were imputed, other than by deduction."""
    unweighted_full_sample: "Sample | None" = None
    """With final weights, the sample before its weightless rows were left out; otherwise None.

    Its weights are all NaN, so it serves only for counts, such as unweighted response rates.
    """
    _masks: dict[Dispositions, Mask] = field(default_factory=dict, init=False)
    _tallies: WeakKeyDictionary[Groups, Floats] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    @classmethod
    def of(
        cls, frame: pd.DataFrame, design: Design, status: Status | None, edits: Edits
    ) -> "Sample":
        """Check the user's frame, classify its rows, and apply the edits and the design."""
        if any(str(cell).startswith('{"ImportId"') for cell in frame.iloc[:2, :1].to_numpy().flat):
            raise InputError(
                "The first rows of the data are a web form's questions and their ids, not sampled"
                " units. Leave those rows out."
            )
        present = read_counts(design, Columns(frame)) > 0
        if not present.any():
            raise InputError("The data hold no sampled units.")
        columns = Columns(frame.copy(deep=False) if present.all() else frame[present])
        name_counts = Counter(map(match_key, [*columns.frame.columns, *edits.derive]))
        if clashes := [name for name in edits.derive if name_counts[match_key(name)] > 1]:
            raise InputError(f"derive: the data already have {quoted(clashes)}. Choose a new name.")

        with_status = columns
        if status and edits.derive and not columns.has(status.column):
            # The status column may be derived. Until it is, no row is known to be a respondent.
            nobody = np.zeros(len(columns), dtype=bool)
            with_status = edits.applied(columns, nobody, nobody, present)
        disposition, partial = classify(status, with_status)
        responded = disposition == Disposition.RESPONDENT
        if status:
            exempt = filter(columns.has, [status.column, *design.strata, *design.cluster])
            nonrespondents = disposition == Disposition.NONRESPONDENT
            columns = with_na_as_blank(columns, responded, nonrespondents, exempt)
        columns = edits.applied(columns, responded, responded, present)
        if status and status.together:
            columns.name(status.together)  # Report a misspelt column now, and not at the variance.
        demoted = too_few_items(status, columns, responded, edits)
        disposition[demoted] = Disposition.NONRESPONDENT
        if status and not (responded & ~demoted).any():
            raise InputError(
                f"No row of status column '{status.column}' is a respondent, so there is nothing "
                "to estimate from. Check the codes listed as respondent."
            )
        if not design.replicates:
            warn_of_unnamed_replicates(columns, design.weight)
        elif status and status.together:
            raise InputError(
                "The replicate weights carry all of the design's variance, so drop together from"
                " the status."
            )
        partial = partial & ~demoted

        left_out = rows_weighted_zero(design, columns, responded & ~demoted)
        weightless = weightless_rows(design, columns, disposition, demoted)
        weighted, is_final = ~(left_out | weightless), bool(weightless.any())
        if weighted.all():
            layout = lay_out(design, columns)
            return cls(
                columns, design, status, edits, layout, disposition, partial, demoted, present
            )

        # Estimate from the rows that have a weight. If it is final, keep all rows for counts.
        full_sample = None
        if is_final:
            no_weights = np.full(len(columns), np.nan)
            counts_only = replace(lay_out(Design(count=design.count), columns), weight=no_weights)
            full_sample = cls(
                columns, design, status, edits, counts_only, disposition, partial, demoted, present
            )
        columns, present = Columns(columns.frame[weighted]), present.copy()
        present[np.flatnonzero(present)] = weighted
        return cls(
            columns,
            design,
            status,
            edits,
            lay_out(design, columns, final=is_final),
            disposition[weighted],
            partial[weighted],
            demoted[weighted],
            present,
            unweighted_full_sample=full_sample,
        )

    def require_base_weights(self, subject: str) -> None:
        """Stop if the weights are final. `subject` opens the message, as in "A follow-up"."""
        if self.unweighted_full_sample:
            raise InputError(
                f"{subject} needs the nonrespondents' weights, but '{self.design.weight}' holds"
                " final weights, adjusted elsewhere. Name the base weights in its place."
            )

    def __len__(self) -> int:
        return len(self.columns)

    def rows(self, dispositions: Dispositions) -> Mask:
        """Return a mask, of shape (rows,), of the rows whose disposition is in the set.

        The mask is cached and shared, so do not change it in place.

        The set is packed into one int8, in which bit k is 1 if disposition k is a member. For
        example, `PURSUED_ELIGIBLE` holds 0, 1 and 6, and packs to 0b1000011. Shifting that number
        right by a row's disposition brings the row's bit to the lowest position, where `& 1` reads
        it. The work thus takes one byte for each row, however large the set.

        The seven dispositions fill bits 0 to 6. An eighth would not fit: bit 7 is the sign bit, and
        `np.int8` refuses a number of 128 or more. It would need a wider type, and then
        `astype(bool)` in place of the view.
        """
        if dispositions not in self._masks:
            packed_set = np.int8(sum(1 << disposition for disposition in dispositions))
            shifted = packed_set >> self.disposition.astype(np.int8, copy=False)
            # Each byte is now 0 or 1, so it can be read as a bool without a copy.
            self._masks[dispositions] = (shifted & 1).view(bool)
        return self._masks[dispositions]

    def count_units(self, groups: Groups, dispositions: Dispositions) -> Floats:
        """Count the units with these dispositions in each group, with the shape (groups,).

        A row counts as `count` units. Weights play no part.
        """
        if groups not in self._tallies:
            by_disposition = Groups(self.disposition, len(Disposition))
            # The table may be sparse. Multiplying by the identity makes it dense either way.
            self._tallies[groups] = groups.table(by_disposition, self.count) @ np.eye(
                by_disposition.size
            )
        return self._tallies[groups][:, sorted(dispositions)].sum(axis=1)

    def has(self, disposition: Disposition) -> bool:
        return bool(self.rows(frozenset({disposition})).any())

    @property
    def responded(self) -> Mask:
        return self.rows(RESPONDENTS)

    @property
    def answered_at_first(self) -> Mask:
        """The respondents who answered before any follow-up."""
        return self.responded & ~self.subsample.pool if self.subsample else self.responded

    @property
    def is_complete(self) -> bool:
        """Whether there is no nonresponse: every unit either responded or proved ineligible."""
        return not self.rows(ASKED - RESPONDENTS - {Disposition.FOUND_INELIGIBLE}).any()

    @property
    def adjusted_elsewhere(self) -> bool:
        """Whether the weights seem to have been adjusted for nonresponse before they came here.

        Final weights were. A file with replicate weights and no nonrespondents is taken to have
        been too, since such a file has nearly always left its nonrespondents out.
        """
        return bool(self.unweighted_full_sample or (self.design.replicates and self.is_complete))

    @property
    def count(self) -> Floats:
        """The number of identical sampled units that each row stands for."""
        return self.layout.count

    @cached_property
    def responding_count(self) -> Floats:
        """Each row's `count` if it is a respondent, and 0 otherwise."""
        return self.count * self.responded

    @cached_property
    def base_weights(self) -> Floats:
        """Each row's base weight, summed over the units that it stands for."""
        return self.layout.weight * self.count

    @cached_property
    def together(self) -> Groups | None:
        """The groups of rows that respond or refuse as one, or None if the status names none.

        A row that is blank in the `together` column gets a group to itself.
        """
        if not (self.status and self.status.together):
            return None
        labelled = self.columns.groups([self.status.together], exact=True)
        alone = self.columns.blank_words(self.status.together)
        codes = np.where(alone, labelled.size + np.cumsum(alone) - 1, labelled.codes)
        if (self.count[alone] > 1).any():
            raise InputError(
                f"'{self.status.together}' is blank in rows that count several units. Fill it in,"
                " or give those units a row each."
            )
        return Groups(codes, labelled.size + int(alone.sum()))

    def unanswered(self, column: str) -> Mask:
        """Return a mask of the respondents who were due to answer the column, and did not.

        An imputed value counts as unanswered, unless it was deduced. A blank does not count where a
        skip pattern shows that the item was not asked.
        """
        # The result does not depend on which values were imputed. An inner recording hides these
        # reads from the caller's, so that the column does not count as an input of the steps.
        with self.columns.recording():
            imputed_rows = self.imputed_rows.get(self.columns.name(column), False)
            blank = self.columns.gaps(column, self.responded) & ~self.route(column).skipped
            return (blank | imputed_rows) & self.responded

    def route(self, column: str, imputed: bool = True) -> Route:
        """Return who was asked the column. Unless `imputed`, an imputed filter counts as blank."""
        return self.edits.route(self.columns, column, {} if imputed else self.imputed_rows)

    def population(self, columns: Columns, outcomes: Sequence[str] = ()) -> Route:
        """Return who is in the population that these outcomes describe, and who is known not to be.

        A row is inside if it is in the subpopulation, and was asked every outcome whose skip
        pattern has no `otherwise`. The values are read from `columns`, which may be a replicate's.
        """
        routes = [self.edits.route_for_conditions(columns, self.edits.subpopulation)]
        routes += [self.edits.route(columns, name) for name in self.narrowing_outcomes(outcomes)]
        inside, outside = np.transpose(routes, (1, 0, 2))  # each of shape (routes, rows)
        return Route(inside.all(axis=0), outside.any(axis=0))

    def routes(self, outcome: str, imputed: bool = True) -> list[Route]:
        """Return a route for each skip pattern that leads to the outcome, the innermost first.

        An outcome with no skip pattern has no routes, with one exception. If every respondent
        outside the subpopulation left it blank, it is taken to have been asked only inside.
        """
        names = self.edits.columns_with_patterns(self.columns, outcome)
        routes = [self.route(name, imputed) for name in names]
        if routes and self.edits.made_from(self.columns, outcome):
            # A derived outcome's inputs may have different skip patterns. Put first a route that
            # covers them all, so that a blank in any input is reweighted.
            known = ~np.any([route.unknown for route in routes], axis=0)
            outside = routes[0].skipped & bool(self.narrowing_outcomes([outcome]))
            routes.insert(0, Route(known & ~outside, outside))
        if self.edits.subpopulation and not routes:
            subpopulation = self.population(self.columns)
            outside = subpopulation.skipped & self.responded
            if outside.any() and self.unanswered(self.columns.split(outcome)[0])[outside].all():
                return [subpopulation]
        return routes

    def narrowing_outcomes(self, outcomes: Sequence[str]) -> list[str]:
        """Return the outcomes whose skip pattern has no `otherwise`, and so limits who counts."""
        patterns = {name: self.edits.pattern(self.columns, name) for name in outcomes}
        return [name for name, pattern in patterns.items() if pattern and pattern.otherwise is None]

    def domains(self, groups: Groups, outcomes: Sequence[str] = ()) -> Domains:
        """Return the groups as domains of the population that these outcomes describe.

        Rows that are not known to be in that population move to a last, extra group. A group is
        dropped if all its rows are known to be outside the subpopulation.
        """
        narrowing = self.narrowing_outcomes(outcomes)
        if not (narrowing or self.edits.subpopulation):
            return Domains(groups.codes, groups.size, groups.labels, groups.keys)
        deciding = [self.columns.name(name) for name in self.edits.subpopulation]
        for outcome in narrowing:
            deciding += self.edits.filters(self.columns, outcome)
        kept = groups.sum(~self.population(self.columns).skipped) > 0

        def inside(columns: Columns) -> Mask:
            return self.population(columns, narrowing).asked

        outside_code, new_codes = int(kept.sum()), np.cumsum(kept) - 1
        codes = np.where(inside(self.columns), new_codes[groups.codes], outside_code)
        # The outside group is never shown, so any label will do for it.
        keys = {name: np.append(positions[kept], 0) for name, positions in groups.keys.items()}
        return Domains(codes, outside_code + 1, groups.labels, keys, inside, tuple(deciding))

    def with_item_blanks(self, gaps: Mask, routes: Sequence[Route]) -> "Sample":
        """Return the sample for an outcome that the respondents in `gaps`, a mask, left blank.

        A blank whose route is at least partly known becomes `ITEM_MISSING`, and its weight will go
        to respondents on that route. Any other blank becomes a `NONRESPONDENT`.
        """
        if not routes:
            return self.as_nonrespondents(gaps)
        # Shape (rows, routes): 1 if asked, -1 if not, and 0 where a filter is blank.
        paths = np.column_stack([route.asked * 1 - route.skipped for route in routes])
        routed = gaps & paths.any(axis=1)
        sample = self.as_nonrespondents(gaps & ~routed) if (gaps & ~routed).any() else self
        item_gaps = []
        # The paths with most known filters come first. A peer must match only the known filters.
        for path in sorted(np.unique(paths[routed], axis=0), key=np.count_nonzero)[::-1]:
            on_path = (paths == path).all(axis=1)
            compatible = ((paths == path) | (path == 0)).all(axis=1)
            item_gaps.append(ItemGap(routed & on_path, self.responded & ~gaps & compatible))
        disposition = np.where(routed, Disposition.ITEM_MISSING, sample.disposition)
        return replace(sample, disposition=disposition, item_gaps=tuple(item_gaps))

    def check_answers(self, outcome: str, blank: Mask, pool: Mask | None) -> None:
        """Stop if no respondent gave the outcome, and warn if rows that should be blank are not.

        `blank` masks the rows without a value. `pool` masks any donors for imputation, who may have
        a value without being respondents.
        """
        may_have_values = self.responded, self.followed_up, self.withheld, self.demoted, pool
        unexpected = ~np.any([mask for mask in may_have_values if mask is not None], axis=0)
        if self.status and (unexpected & ~blank).any():
            self._warn_of_ignored_values(outcome, blank, unexpected, self.status.column)
        if not (self.responded & ~blank).any():
            raise InputError(
                f"No respondent has a value of '{outcome}'. Check the column and the status codes."
            )

    def _warn_of_ignored_values(
        self, outcome: str, blank: Mask, unexpected: Mask, status_column: str
    ) -> None:
        """Warn of values in the `unexpected` rows, with the remedy that their pattern suggests."""
        nonrespondents, remedy = unexpected & self.rows(ASKED), "check that status"
        codes, ignored = self.columns.groups([status_column], exact=True), unexpected & ~blank
        if self._is_filled_alike(nonrespondents, blank, codes):
            values = self.columns.series(outcome)[nonrespondents & ~blank]
            first_value, *other_values = values.unique()
            if other_values:
                return  # The nonrespondents' values vary, so the frame supplied them.
            remedy += (
                f", and that no respondent's {quoted([label_of(first_value)])} stands for a blank"
            )
        elif not (blank[nonrespondents].all() or self.followed_up is not None):
            remedy += ", or add a followup step if they answered a follow-up"
        DesignWarning.warn(
            f"'{outcome}' is filled in for {plural(ignored.sum(), 'row')} not marked as"
            f" respondents, in {codes.where(codes.sum(ignored) > 0)}. Those values were ignored:"
            f" {remedy}."
        )

    def _is_filled_alike(self, nonrespondents: Mask, blank: Mask, codes: Groups) -> bool:
        """Return whether a column is about as complete for nonrespondents as for respondents.

        A column from the frame or an earlier wave is so. Its blanks, if it has any, fall on
        respondents too, and it has values under each of the nonrespondents' status `codes`.
        """
        filled = nonrespondents & ~blank
        if not filled.any() or ((codes.sum(nonrespondents) > 0) & (codes.sum(filled) == 0)).any():
            return False
        if not blank[self.responded].any():
            return not blank[nonrespondents].any()
        of_respondents, of_nonrespondents = (
            np.average(~blank[rows], weights=self.count[rows])
            for rows in (self.responded, nonrespondents)
        )
        return bool(of_nonrespondents >= max(NEARLY_AS_COMPLETE * of_respondents, MOSTLY_COMPLETE))

    @cached_property
    def before_item_blanks(self) -> "Sample":
        """This sample with its `ITEM_MISSING` rows counted as respondents again."""
        if not self.item_gaps:
            return self
        missing = self.disposition == Disposition.ITEM_MISSING
        disposition = np.where(missing, Disposition.RESPONDENT, self.disposition)
        return replace(self, disposition=disposition, item_gaps=())

    def with_columns(self, columns: Columns) -> "Sample":
        """Return this sample with other columns. The cached masks and counts carry over."""
        sample = replace(self, columns=columns)
        sample._masks.update(self._masks)
        sample._tallies.update(self._tallies)
        return sample

    def as_nonrespondents(self, answers: Mask) -> "Sample":
        """Return this sample with the respondents in the mask `answers` made nonrespondents."""
        disposition = self.disposition.copy()
        disposition[answers] = Disposition.NONRESPONDENT
        withheld = answers if self.withheld is None else answers | self.withheld
        return replace(self, disposition=disposition, withheld=withheld)
