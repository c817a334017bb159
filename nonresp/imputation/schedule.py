"""The imputations in the order in which they run, checked against a sample."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from nonresp.errors import InputError, quoted
from nonresp.imputation.options import Impute, Otherwise, Rederived
from nonresp.options import Names
from nonresp.sampling.columns import Columns
from nonresp.sampling.expressions import Expression
from nonresp.sampling.groups import Integers, Mask
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE, EVERYONE, Disposition


class Entry(NamedTuple):
    """One imputation of one column."""

    options: Impute
    column: str
    batch: int = 0
    """A number shared by entries that run together: a pmm chain, or columns from one donor."""
    leftover: bool = False
    """Whether the entry fills only the blanks for which no donor gave all the listed columns."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """The imputations, one column at a time, checked against a sample."""

    sample: Sample
    entries: list[Entry]
    pools: dict[str, Mask]
    """For each imputed column, the rows that should end with a value, of shape (rows,)."""
    categorical: frozenset[str]
    """The columns whose numbers are codes."""

    @classmethod
    def of(cls, sample: Sample, imputations: Sequence[Impute], needed: Names, coded: Names) -> Self:
        """Put the imputations in order, decide whose blanks each fills, and check them.

        `needed` names the columns that nonrespondents must have too, and `coded` those of codes.
        """
        name_of, batches = sample.columns.name, enumerate(_batches(sample, imputations))
        entries = [entry._replace(batch=number) for number, batch in batches for entry in batch]
        for_everyone = set(map(name_of, filter(sample.columns.has, needed)))
        for_everyone |= {entry.column for entry in entries if entry.options.among == "sample"}
        chained = {entry.column for entry in entries if entry.options.method == "pmm"}
        # A column that is filled for everyone needs its inputs for everyone, so work backward.
        for options, column, *_ in reversed(entries):
            if options.among == "respondents":
                for_everyone.discard(column)
            elif column in for_everyone:
                # The columns of a chain can predict one another wherever they are known.
                exempt = chained if options.method == "pmm" else set()
                for_everyone |= set(map(name_of, options.inputs)) - exempt
        everyone = sample.rows(EVERYONE if sample.has(Disposition.UNKNOWN) else ELIGIBLE)
        pools = {}
        for options, column, *_ in entries:
            pools[column] = everyone if column in for_everyone else sample.responded
            _check_entry(sample, options, column, pools[column])
        draw_counts = {options.copies for options in imputations} - {1}
        if len(draw_counts) > 1:
            raise InputError(
                f"The imputations ask for {quoted(sorted(draw_counts))} draws. Give them all the"
                " same number."
            )
        categorical = frozenset(map(name_of, filter(sample.columns.has, coded)))
        return cls(sample, entries, pools, categorical)

    def repeats(self, other: "Schedule") -> bool:
        """Return whether `other`, a schedule of the same imputations, gives the same data."""
        same_pools = all(pool is other.pools[column] for column, pool in self.pools.items())
        return self.sample is other.sample and self.categorical == other.categorical and same_pools

    @cached_property
    def order(self) -> Integers:
        """The row numbers sorted by the rows' contents, so that draws ignore the file's layout.

        Each column in turn breaks the ties that the earlier ones left, and only the rows that are
        still tied are read. The shape is (rows,).
        """
        frame = self.sample.columns.frame
        rank, tied = np.zeros(len(frame), dtype=np.intp), np.arange(len(frame))
        for position in _sorting_columns(frame):
            column = Columns(frame.iloc[tied, [position]])
            key = column.sort_key(column.frame.columns[0])
            order = np.lexsort((key, rank[tied]))
            tied, key, old_rank = tied[order], key[order], rank[tied][order]
            # Each old tie splits into new ones, whose ranks rise by their offsets within it.
            index = np.arange(len(tied))
            starts_old_tie = np.diff(old_rank, prepend=-1) != 0
            starts_new_tie = starts_old_tie | np.append(True, key[1:] != key[:-1])
            old_start = np.maximum.accumulate(index * starts_old_tie)
            new_start = np.maximum.accumulate(index * starts_new_tie)
            rank[tied] = old_rank + new_start - old_start
            is_alone = starts_new_tie & np.append(starts_new_tie[1:], True)
            tied = tied[~is_alone]
            if not len(tied):
                break
        return np.argsort(rank, kind="stable")

    @property
    def data_sets(self) -> int:
        """The number of completed data sets: 1, or a multiple imputation's draws."""
        return max(entry.options.copies for entry in self.entries)

    def inputs(self, options: Impute, column: str) -> set[str]:
        """Return the columns that an imputation reads, with the filters that say who was asked."""
        columns = self.sample.columns
        return {*map(columns.name, options.inputs), *self.sample.edits.filters(columns, column)}


def _sorting_columns(frame: pd.DataFrame) -> list[int]:
    """Return the columns' positions in an order that the file's own does not affect.

    Columns that could identify the rows come first, and of those, any that is named like an id.
    The names settle the rest.
    """

    def precedence(position: int) -> tuple[bool, bool, str, str]:
        column, name = frame.iloc[:, position], str(frame.columns[position])
        identifies = column.head(1000).is_unique and column.is_unique
        if identifies:  # Measurements may all differ too, but an id is a word or a whole number.
            numbers = Columns(column.to_frame(name)).parsed(name)
            identifies = bool((numbers == numbers.round()).all())
        named_id = identifies and re.search(r"(?i:(^|[\W_])id$)|[a-z]I[Dd]$", name)
        return not identifies, not named_id, name.casefold(), name

    return sorted(range(frame.shape[1]), key=precedence)


def _batches(sample: Sample, imputations: Sequence[Impute]) -> Iterator[list[Entry]]:
    """Yield the entries in batches that run together, each filter before the items it leads to."""
    columns, edits = sample.columns, sample.edits

    def route(entry: Entry) -> tuple[int, str]:
        """Return how many filters lead to the entry's column, and the conditions for asking it."""
        pattern = edits.pattern(columns, entry.column)
        return len(edits.filters(columns, entry.column)), str(pattern and pattern.when)

    def run_key(numbered: tuple[int, Impute]) -> str | int:
        """Return a key that consecutive pmm imputations share, and no others do."""
        number, options = numbered
        return "pmm" if options.method == "pmm" else number

    predicted, from_cold_deck = set[str](), set[str]()
    for _, run in groupby(enumerate(imputations), run_key):
        entries = [
            Entry(options, columns.name(name)) for _, options in run for name in options.column
        ]
        method = entries[0].options.method
        for _, same_route in groupby(sorted(entries, key=route), route):
            batch = list(same_route)
            shares_donor = method in ("hotdeck", "nearest") and len(batch) > 1
            if shares_donor or method == "pmm":
                yield batch
            if method != "pmm":
                yield from ([entry._replace(leftover=shares_donor)] for entry in batch)
            filled = {entry.column for entry in batch}
            if batch[0].options.predicts:
                predicted |= filled
            if method == "colddeck":
                from_cold_deck |= filled
            for entry in _consequences(sample, filled, predicted, from_cold_deck):
                yield [entry]


def _consequences(
    sample: Sample, filled: set[str], predicted: set[str], from_cold_deck: set[str]
) -> Iterator[Entry]:
    """Yield the rules that must run once the columns in `filled` have been imputed.

    An imputed filter can skip an item, which then takes its `otherwise`. Imputed inputs give a
    derived column a value. `predicted` and `from_cold_deck` name the columns that hold such values
    so far. This function adds to `filled` and `predicted` as it goes.
    """
    columns, edits = sample.columns, sample.edits
    for name in edits.in_order():
        pattern, rule = edits.asked.get(name), edits.derive.get(name)
        if (
            pattern
            and pattern.otherwise
            and (filled - predicted) & set(edits.filters(columns, name))
        ):
            otherwise = Otherwise.of(name, "rule", when=pattern.when, value=pattern.otherwise)
            filled.add(columns.name(name))
            yield Entry(otherwise, columns.name(name))
        inputs = [*edits.made_from(columns, name), *map(columns.name, getattr(rule, "when", ()))]
        if not filled.intersection(inputs):
            continue
        # Predictions pile up in the middle, which would bias anything made from them but a sum.
        if predicted.intersection(inputs):
            if not (isinstance(rule, Expression) and rule.is_sum):
                continue
            predicted.add(name)
        # The error of a cold deck's values would be missing from an expression's variance.
        if not (isinstance(rule, Expression) and from_cold_deck.intersection(inputs)):
            filled.add(name)
            # Only the keys of `when` matter here. The codes and the value are placeholders.
            rederived = Rederived.of(name, "rule", when=dict.fromkeys(inputs, "any"), value=1)
            yield Entry(rederived, name)


def _check_entry(sample: Sample, options: Impute, column: str, pool: Mask) -> None:
    """Stop if `column` cannot be imputed in this way, for the rows of `pool`."""
    design, name = sample.design, sample.columns.name
    design_columns = (
        design.weight,
        design.probability,
        design.count,
        *design.strata,
        *design.cluster,
    )
    design_columns += design.stage_weights
    if column in {name(other) for other in design_columns if other}:
        raise InputError(f"'{column}' is part of the design, which is known and never imputed.")
    if column in set(map(name, options.inputs)):
        raise InputError(f"'{column}' cannot be imputed from itself. Name other columns.")
    if options.method != "colddeck" and not (pool & ~sample.columns.gaps(column, pool)).any():
        raise InputError(
            f"'{column}' has no observed value to impute from. Check the column and the status"
            " codes."
        )
    if options.is_multiple:
        sample.layout.warn_if_hidden("multiple imputation")
    ignored_clusters = set(map(name, design.cluster[:1])) - set(map(name, options.by))
    if options.is_multiple and options.method != "pmm" and ignored_clusters:
        raise InputError(
            f"Draws by {options.method} ignore the clusters, which would make the standard errors"
            f" of '{column}' too small. Use pmm, or leave draws out."
        )
