"""The checked rows of a survey, as arrays: what every step and estimate starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from nonresp.errors import InputError
from nonresp.sampling.columns import Columns
from nonresp.sampling.design import Design, Layout, lay_out, read_counts
from nonresp.sampling.groups import Floats, Groups, Integers, Mask
from nonresp.sampling.status import RESPONDENTS, Disposition, Dispositions, Status, classify


@dataclass(frozen=True, eq=False)
class Subsample:
    """The design of a follow-up, over all the rows of the first phase."""

    pool: Mask
    """The first phase's nonrespondents, from which it was drawn."""
    layout: Layout
    """Rows outside the subsample have weight and fraction 1, and add no variance."""
    cuts_across: bool
    """Whether its clusters group units that the first phase drew one by one."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that stand for at least one unit; `present` marks them in the user's frame."""

    columns: Columns
    design: Design
    layout: Layout
    disposition: Integers
    partial: Mask
    demoted: Mask
    """Those who answered too few items to count as respondents."""
    present: Mask
    withheld: Mask | None = None
    """The nonrespondents who answered the survey, but not the item at hand."""
    subsample: Subsample | None = None
    followed_up: Mask | None = None
    """Those whose outcomes a follow-up obtained, even where they do not count as respondents."""
    made_up: dict[str, Mask] = field(default_factory=dict)
    """By column, the rows whose value was imputed, other than by deduction."""
    _masks: dict[Dispositions, Mask] = field(default_factory=dict, init=False)
    _tallies: WeakKeyDictionary[Groups, Floats] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    @classmethod
    def of(cls, frame: pd.DataFrame, design: Design, status: Status | None) -> "Sample":
        present = read_counts(design, Columns(frame)) > 0
        if not present.any():
            raise InputError("The data hold no sampled units.")
        columns = Columns(frame.copy(deep=False) if present.all() else frame[present])
        disposition, partial, demoted = classify(status, columns)
        if status and not (disposition == Disposition.RESPONDENT).any():
            raise InputError(
                f"No row of status column '{status.column}' is a respondent, so there is nothing "
                "to estimate from. Check the codes listed as respondent."
            )
        return cls(
            columns, design, lay_out(design, columns), disposition, partial, demoted, present
        )

    def __len__(self) -> int:
        return len(self.columns)

    def rows(self, dispositions: Dispositions) -> Mask:
        if dispositions not in self._masks:
            bits = np.int8(sum(1 << kind for kind in dispositions))
            self._masks[dispositions] = (
                bits >> self.disposition.astype(np.int8, copy=False) & 1
            ).view(bool)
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
        return not any(
            map(self.has, (Disposition.NONRESPONDENT, Disposition.UNKNOWN, Disposition.SKIPPED))
        )

    @property
    def count(self) -> Floats:
        return self.layout.count

    @cached_property
    def responding_count(self) -> Floats:
        return self.count * self.responded

    @cached_property
    def base(self) -> Floats:
        """Each row's base weight, summed over the units that it stands for."""
        return self.layout.weight * self.count

    def unanswered(self, column: str) -> Mask:
        """The respondents whose value is blank or made up."""
        # Which they are does not depend on the values imputed.
        with self.columns.recording():
            made_up = self.made_up.get(self.columns.name(column), False)
            return (self.columns.gaps(column, self.responded) | made_up) & self.responded

    def without(self, answers: Mask) -> "Sample":
        """The same sample, had these respondents not answered."""
        disposition = self.disposition.copy()
        disposition[answers] = Disposition.NONRESPONDENT
        withheld = answers if self.withheld is None else answers | self.withheld
        return replace(self, disposition=disposition, withheld=withheld)
