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
from nonresp.sampling.design import Design, Layout, lay_out, read_counts, weightless_rows
from nonresp.sampling.domains import Domains
from nonresp.sampling.edits import Edits, Route, without_written_blanks
from nonresp.sampling.groups import Floats, Groups, Integers, Mask
from nonresp.sampling.labels import label_of, match_key
from nonresp.sampling.replicated import warn_if_unnamed
from nonresp.sampling.status import (
    ASKED,
    RESPONDENTS,
    Disposition,
    Dispositions,
    Status,
    classify,
    too_few_items,
)


@dataclass(frozen=True, eq=False)
class Subsample:
    """The design of a follow-up, over all the rows of the first phase."""

    pool: Mask
    """The first phase's nonrespondents, from which it was drawn."""
    layout: Layout
    """Rows outside the subsample have weight and fraction 1, and add no variance."""
    cuts_across: bool
    """Whether its clusters group units that the first phase drew one by one."""


class ItemGap(NamedTuple):
    """Respondents who left an item blank, and those on the same route who gave it."""

    missing: Mask
    peers: Mask


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that stand for at least one unit; `present` marks them in the user's frame."""

    columns: Columns
    design: Design
    status: Status | None
    edits: Edits
    layout: Layout
    disposition: Integers
    partial: Mask
    demoted: Mask
    """Those who answered too few items to count as respondents."""
    present: Mask
    item_gaps: tuple[ItemGap, ...] = ()
    """For the item at hand, the blanks among those asked it, innermost skip pattern first."""
    withheld: Mask | None = None
    """The nonrespondents who answered the survey, but not the item at hand."""
    subsample: Subsample | None = None
    followed_up: Mask | None = None
    """Those whose outcomes a follow-up obtained, even where they do not count as respondents."""
    imputed_rows: dict[str, Mask] = field(default_factory=dict)
    """By column, the rows whose value was imputed, other than by deduction."""
    unweighted_full_sample: "Sample | None" = None
    """Where the weights are final, all the rows, with no weights. Only the others are here."""
    _masks: dict[Dispositions, Mask] = field(default_factory=dict, init=False)
    _tallies: WeakKeyDictionary[Groups, Floats] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    @classmethod
    def of(
        cls, frame: pd.DataFrame, design: Design, status: Status | None, edits: Edits
    ) -> "Sample":
        if any(str(cell).startswith('{"ImportId"') for cell in frame.iloc[:2, :1].to_numpy().flat):
            raise InputError(
                "The first rows are a web form's questions and their ids, not units. Leave them"
                " out."
            )
        present = read_counts(design, Columns(frame)) > 0
        if not present.any():
            raise InputError("The data hold no sampled units.")
        columns = Columns(frame.copy(deep=False) if present.all() else frame[present])
        keys = Counter(map(match_key, [*columns.frame.columns, *edits.derive]))
        if taken := [name for name in edits.derive if keys[match_key(name)] > 1]:
            raise InputError(f"derive: the data already have {quoted(taken)}. Choose a new name.")
        coded, nobody = columns, np.zeros(len(columns), dtype=bool)
        if status and edits.derive and not columns.has(status.column):
            coded = edits.applied(columns, nobody, nobody, present)
        disposition, partial = classify(status, coded)
        responded = disposition == Disposition.RESPONDENT
        if status:
            spared = filter(columns.has, [status.column, *design.strata, *design.cluster])
            silent = disposition == Disposition.NONRESPONDENT
            columns = without_written_blanks(columns, responded, silent, spared)
        columns = edits.applied(columns, responded, responded, present)
        if status and status.together:
            columns.name(status.together)  # so that a wrong name stops here
        demoted = too_few_items(status, columns, responded, edits)
        disposition[demoted] = Disposition.NONRESPONDENT
        if status and not (responded & ~demoted).any():
            raise InputError(
                f"No row of status column '{status.column}' is a respondent, so there is nothing "
                "to estimate from. Check the codes listed as respondent."
            )
        if not design.replicates:
            warn_if_unnamed(columns, design.weight)
        elif status and status.together:
            raise InputError("The replicates carry all of the design's variance: drop together.")
        by_row = disposition, partial & ~demoted, demoted
        if (kept := ~weightless_rows(design, columns, disposition, demoted)).all():
            return cls(columns, design, status, edits, lay_out(design, columns), *by_row, present)
        unknown = replace(lay_out(Design(count=design.count), columns), weight=kept * np.nan)
        unweighted_full_sample = cls(columns, design, status, edits, unknown, *by_row, present)
        columns, present = Columns(columns.frame[kept]), present.copy()
        present[unweighted_full_sample.present] = kept
        by_row = disposition[kept], unweighted_full_sample.partial[kept], demoted[kept]
        layout = lay_out(design, columns, final=True)
        return cls(
            columns,
            design,
            status,
            edits,
            layout,
            *by_row,
            present,
            unweighted_full_sample=unweighted_full_sample,
        )

    def require_base_weights(self, what: str) -> None:
        if self.unweighted_full_sample:
            raise InputError(
                f"{what} needs the nonrespondents' weights, but '{self.design.weight}' holds final"
                " weights, adjusted elsewhere. Name the base weights in its place."
            )

    def __len__(self) -> int:
        return len(self.columns)

    def rows(self, dispositions: Dispositions) -> Mask:
        if dispositions not in self._masks:
            bits = np.int8(sum(1 << kind for kind in dispositions))
            shifted = bits >> self.disposition.astype(np.int8, copy=False)
            self._masks[dispositions] = (shifted & 1).view(bool)
        return self._masks[dispositions]

    def units(self, groups: Groups, dispositions: Dispositions) -> Floats:
        """By group, the number of units with these dispositions."""
        if groups not in self._tallies:
            kinds = Groups(self.disposition, len(Disposition))
            self._tallies[groups] = groups.table(kinds, self.count) @ np.eye(kinds.size)
        return self._tallies[groups][:, sorted(dispositions)].sum(axis=1)

    def has(self, disposition: Disposition) -> bool:
        return bool(self.rows(frozenset({disposition})).any())

    @property
    def responded(self) -> Mask:
        return self.rows(RESPONDENTS)

    @property
    def answered_at_first(self) -> Mask:
        return self.responded & ~self.subsample.pool if self.subsample else self.responded

    @property
    def is_complete(self) -> bool:
        return not self.rows(ASKED - RESPONDENTS - {Disposition.FOUND_INELIGIBLE}).any()

    @property
    def adjusted_elsewhere(self) -> bool:
        """A file with replicate weights and no nonrespondent has nearly always left them out."""
        return bool(self.unweighted_full_sample or (self.design.replicates and self.is_complete))

    @property
    def count(self) -> Floats:
        return self.layout.count

    @cached_property
    def responding_count(self) -> Floats:
        return self.count * self.responded

    @cached_property
    def base_weights(self) -> Floats:
        """Each row's base weight, summed over the units that it stands for."""
        return self.layout.weight * self.count

    @cached_property
    def together(self) -> Groups | None:
        """The groups of rows that respond as one, if there are any."""
        if not (self.status and self.status.together):
            return None
        named = self.columns.groups([self.status.together], exact=True)
        alone = self.columns.blank_words(self.status.together)
        codes = np.where(alone, named.size + np.cumsum(alone) - 1, named.codes)
        if (self.count[alone] > 1).any():
            raise InputError(
                f"'{self.status.together}' is blank in rows that count several units. Fill it in,"
                " or give those units a row each."
            )
        return Groups(codes, named.size + int(alone.sum()))

    def unanswered(self, column: str) -> Mask:
        """The respondents whose value is blank or made up."""
        # Which they are does not depend on the values imputed.
        with self.columns.recording():
            imputed_rows = self.imputed_rows.get(self.columns.name(column), False)
            blank = self.columns.gaps(column, self.responded) & ~self.route(column).skipped
            return (blank | imputed_rows) & self.responded

    def route(self, column: str, imputed: bool = True) -> Route:
        """Who was asked the column. Imputed answers to its filters count only if `imputed`."""
        return self.edits.route(self.columns, column, {} if imputed else self.imputed_rows)

    def population(self, columns: Columns, outcomes: Sequence[str] = ()) -> Route:
        """Who is in the subpopulation, and was asked those outcomes that have no `otherwise`."""
        routes = [self.edits.meeting(columns, self.edits.subpopulation)]
        routes += [self.edits.route(columns, name) for name in self.narrowing(outcomes)]
        inside, outside = np.transpose(routes, (1, 0, 2))
        return Route(inside.all(axis=0), outside.any(axis=0))

    def routes(self, outcome: str, imputed: bool = True) -> list[Route]:
        """Who was asked the outcome, then its filters. Only a subpopulation may have been."""
        names = self.edits.filtered(self.columns, outcome)
        routes = [self.route(name, imputed) for name in names]
        if routes and self.edits.made_from(self.columns, outcome):
            # Its inputs may take different routes, so a blank on any of them is to be made up.
            known = ~np.any([route.unknown for route in routes], axis=0)
            outside = routes[0].skipped & bool(self.narrowing([outcome]))
            routes.insert(0, Route(known & ~outside, outside))
        if self.edits.subpopulation and not routes:
            part = self.population(self.columns)
            outside = part.skipped & self.responded
            if outside.any() and self.unanswered(self.columns.split(outcome)[0])[outside].all():
                return [part]
        return routes

    def narrowing(self, outcomes: Sequence[str]) -> list[str]:
        """Those of the outcomes that describe only the units who were asked."""
        patterns = {name: self.edits.pattern(self.columns, name) for name in outcomes}
        return [name for name, own in patterns.items() if own and own.otherwise is None]

    def domains(self, groups: Groups, outcomes: Sequence[str] = ()) -> Domains:
        """The groups, within the population that these outcomes describe."""
        narrowing = self.narrowing(outcomes)
        if not (narrowing or self.edits.subpopulation):
            return Domains(groups.codes, groups.size, groups.labels, groups.keys)
        deciding = [self.columns.name(name) for name in self.edits.subpopulation]
        deciding += [own for name in narrowing for own in self.edits.filters(self.columns, name)]
        kept = groups.sum(~self.population(self.columns).skipped) > 0

        def inside(columns: Columns) -> Mask:
            return self.population(columns, narrowing).asked

        size, places = int(kept.sum()), np.cumsum(kept) - 1
        codes = np.where(inside(self.columns), places[groups.codes], size)
        keys = {name: np.append(own[kept], 0) for name, own in groups.keys.items()}
        return Domains(codes, size + 1, groups.labels, keys, inside, tuple(deciding))

    def without_answers(self, gaps: Mask, routes: Sequence[Route]) -> "Sample":
        """The sample for an item with blanks. Those on a known route are made up within it."""
        if not routes:
            return self.without(gaps)
        # By row and skip pattern: 1 if asked, -1 if not, and 0 where a filter is blank.
        paths = np.column_stack([route.asked * 1 - route.skipped for route in routes])
        routed = gaps & paths.any(axis=1)
        sample = self.without(gaps & ~routed) if (gaps & ~routed).any() else self
        item_gaps = []
        for path in sorted(np.unique(paths[routed], axis=0), key=np.count_nonzero)[::-1]:
            same = (paths == path).all(axis=1)
            compatible = ((paths == path) | (path == 0)).all(axis=1)
            item_gaps.append(ItemGap(routed & same, self.responded & ~gaps & compatible))
        disposition = np.where(routed, Disposition.ITEM_MISSING, sample.disposition)
        return replace(sample, disposition=disposition, item_gaps=tuple(item_gaps))

    def check_answers(self, outcome: str, blank: Mask, pool: Mask | None) -> None:
        """Respondents should have some values, and no one else any, but for a `pool` of donors."""
        known = self.responded, self.followed_up, self.withheld, self.demoted, pool
        others = ~np.any([mask for mask in known if mask is not None], axis=0)
        if self.status and (others & ~blank).any():
            self._warn_of_strays(outcome, blank, others, self.status.column)
        if not (self.responded & ~blank).any():
            raise InputError(
                f"No respondent has a value of '{outcome}'. Check the column and the status codes."
            )

    def _warn_of_strays(self, outcome: str, blank: Mask, others: Mask, status: str) -> None:
        silent, remedy = others & self.rows(ASKED), "check that status"
        if silent.any() and not blank[silent].any():
            first, *more = self.columns.series(self.columns.split(outcome)[0])[silent].unique()
            if more:
                return  # Every nonrespondent has a value of its own, so it comes from the frame.
            remedy += f", and that no respondent's {quoted([label_of(first)])} stands for a blank"
        elif not (blank[silent].all() or self.followed_up is not None):
            remedy += ", or add a followup step if they answered a follow-up"
        codes, strays = self.columns.groups([status], exact=True), others & ~blank
        DesignWarning.warn(
            f"'{outcome}' is filled in for {plural(strays.sum(), 'row')} not marked as respondents,"
            f" in {codes.where(codes.sum(strays) > 0)}. Those values were ignored: {remedy}."
        )

    @cached_property
    def before_item_blanks(self) -> "Sample":
        """The sample in which those who left the item at hand blank still count as respondents."""
        if not self.item_gaps:
            return self
        missing = self.disposition == Disposition.ITEM_MISSING
        disposition = np.where(missing, Disposition.RESPONDENT, self.disposition)
        return replace(self, disposition=disposition, item_gaps=())

    def with_columns(self, columns: Columns) -> "Sample":
        """The same units with other values. What was counted for them still holds."""
        other = replace(self, columns=columns)
        other._masks.update(self._masks)
        other._tallies.update(self._tallies)
        return other

    def without(self, answers: Mask) -> "Sample":
        """The same sample, had these respondents not answered."""
        disposition = self.disposition.copy()
        disposition[answers] = Disposition.NONRESPONDENT
        withheld = answers if self.withheld is None else answers | self.withheld
        return replace(self, disposition=disposition, withheld=withheld)
