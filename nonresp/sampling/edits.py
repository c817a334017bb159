"""What the data mean beyond their cells: blanks, derived columns, and who was asked what."""

import json
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf

from nonresp.errors import BlankWarning, InputError, ReadingWarning, plural, prefixed, quoted
from nonresp.options import Options
from nonresp.sampling.bins import Bins, Grouping
from nonresp.sampling.columns import Columns
from nonresp.sampling.conditions import check_conditions
from nonresp.sampling.expressions import Expression
from nonresp.sampling.groups import Mask
from nonresp.sampling.labels import UNCLEAR, Conditions, Label, describe_conditions, find, label_of

FEWEST_WITNESSES = 3
"""The fewest nonrespondents, all with NA in a column, that show NA to be a blank there."""
BY_CHANCE = 0.05
"""NA stays an answer if all the nonrespondents would hold it by chance at least this often."""


class Asked(Options):
    """A skip pattern: who was asked an item.

    Parameters
    ----------
    when : mapping
        For each filter column, the answers that lead to the item.
    otherwise : number or label, optional
        The value of those who were not asked. Without it they are outside the item's population.
    """

    when: Annotated[Conditions, Field(min_length=1)]
    otherwise: Label = None


def _as_derived(entry: Any) -> Any:
    entry = {"expression": entry} if isinstance(entry, str | int | float) else entry
    kinds: dict[str, type[Options]] = {"bin": Bins, "group": Grouping, "expression": Expression}
    for key, kind in kinds.items():
        if isinstance(entry, kind) or (isinstance(entry, Mapping) and key in entry):
            return kind.model_validate(entry)
    raise InputError(
        "expected an expression, such as 'bucks + does'; or bin with breaks; or group with into."
        f" But got {entry!r}."
    )


Derived = Annotated[Bins | Grouping | Expression, BeforeValidator(_as_derived)]


class Route(NamedTuple):
    """Who meets some conditions, and who is known not to, as masks of shape (rows,)."""

    asked: Mask
    """The rows that meet every condition."""
    skipped: Mask
    """The rows that are known to fail a condition."""

    @property
    def unknown(self) -> Mask:
        """The rows whose route cannot be told, because a filter is blank."""
        return ~(self.asked | self.skipped)


class Match(NamedTuple):
    """How a joined table matched the sample."""

    title: str
    """What messages call the table."""
    rows: int
    """The number of rows in the table."""
    matched: int
    """The number of the table's rows that matched a sampled unit."""
    found: Mask
    """A mask over the rows of the user's frame, true where the table has a row for the unit."""
    added: list[str]
    """The names of the columns that the join added."""
    absent: str | None
    """The value that a respondent with no row in the table takes in those columns, if any."""
    summed: bool
    """Whether the table's rows were summed for each unit."""

    def __str__(self) -> str:
        dropped = self.rows - self.matched
        return (
            f"Of {plural(self.rows, 'row')} in {self.title}, {self.matched:,} matched. They"
            f" cover {self.found.sum():,} of the sample's {plural(len(self.found), 'unit')}."
            + (f" The other {dropped:,}, from outside it, were left out." if dropped else "")
            + (f" A respondent with no row counts as {self.absent}." if self.absent else "")
        )

    def with_absent(self, columns: Columns, respondents: Mask, present: Mask) -> Columns:
        """Return the columns with `absent` in the blanks of respondents that the table lacks."""
        unmatched = respondents & ~self.found[present]
        for name in self.added if self.absent else ():
            if (rows := unmatched & columns.gaps(name, None)).any():
                columns = columns.filled(name, rows, *columns.as_shown(name, [self.absent]))
                if (unmatched == respondents).all():
                    BlankWarning.warn(
                        f"None of a phase's {plural(respondents.sum(), 'respondent')} has a row in"
                        f" {self.title}, so they count as {self.absent}. Check that it covers them."
                    )
        return columns


class Edits(Options):
    """The analysis's `derive`, `asked` and `subpopulation`, and what its joins left to fill."""

    derive: dict[str, Derived] = {}
    asked: dict[str, Asked] = {}
    subpopulation: Conditions = {}
    joins: tuple[InstanceOf[Match], ...] = ()

    def made_from(self, columns: Columns, name: str) -> list[str]:
        """Return the columns that a derived column reads directly, or none if it is not derived."""
        rule = self.derive.get(columns.split(name)[0])
        return [columns.split(input_name)[0] for input_name in rule.inputs] if rule else []

    def origins(self, columns: Columns, name: str) -> set[str]:
        """Return the data's original columns from which a column comes: itself, if not derived."""
        input_origins = [
            self.origins(columns, input_name) for input_name in self.made_from(columns, name)
        ]
        return set().union(*input_origins) or {columns.split(name)[0]}

    def _inputs(self, name: str) -> list[str]:
        """Return the names on which an edited column depends: its inputs and its filters."""
        inputs = self.derive[name].inputs if name in self.derive else []
        inputs += [input_name.partition("=")[0] for input_name in inputs if "=" in input_name]
        inputs += getattr(self.derive.get(name), "when", {})
        return inputs + (list(self.asked[name].when) if name in self.asked else [])

    def in_order(self) -> list[str]:
        """Return the names of the edited columns, each after the columns on which it depends."""
        edited = [*self.derive, *self.asked]
        graph = {
            name: [
                edited[position]
                for positions in find(self._inputs(name), edited)
                for position in positions
            ]
            for name in edited
        }
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = quoted(dict.fromkeys(error.args[1]))
            raise InputError(f"Under derive and asked, {circle} depends on itself.") from None

    def applied(
        self, columns: Columns, responded: Mask, new_respondents: Mask, present: Mask
    ) -> Columns:
        """Return the columns with the joins' blanks filled, and `derive` and `asked` applied.

        Rows in `responded` that were not asked an item get its `otherwise`. Only `new_respondents`,
        who answered in the current phase, get a join's `absent`. `present` marks the rows of
        `columns` in the user's frame.
        """
        for match in self.joins:
            columns = match.with_absent(columns, new_respondents, present)
        for name in self.in_order():
            with prefixed(f"{'derive' if name in self.derive else 'asked'}: {name}"):
                if name in self.derive:
                    columns = columns.replaced(name, self.derivation(columns, name, responded))
                if name in self.asked:
                    columns = self._with_skips(columns, name, responded)
                else:
                    self._check_known_despite_skip(columns, name, responded)
        for match in self.joins:
            if not match.summed or match.absent:
                continue
            asked = np.all([self.route(columns, name).asked for name in match.added], axis=0)
            if count := np.count_nonzero(new_respondents & asked & ~match.found[present]):
                BlankWarning.warn(
                    f"There is no row in {match.title} for {plural(count, 'respondent')}, so they"
                    " have no sums. If no row means none, set absent: 0."
                )
        return columns

    def derivation(self, columns: Columns, name: str, rows: Mask) -> Any:
        """Return a derived column's values. Stop if an expression is undefined in any of `rows`."""
        if not isinstance(rule := self.derive[name], Expression):
            return rule.cut(columns)
        check_conditions(columns, rule.when)
        inside = self.route_for_conditions(columns, rule.when).asked
        return np.where(inside, rule.values(columns, rows & inside), np.nan)

    def _check_known_despite_skip(self, columns: Columns, name: str, responded: Mask) -> None:
        """Warn if an expression leaves out people who skipped an input, yet whose value is known.

        "Has a degree, or passed the test" is true of a graduate who was never tested. Whether the
        estimate should describe everyone, or only the tested, is for the analyst to say.
        """
        rule, inputs = self.derive[name], self.made_from(columns, name)
        if not isinstance(rule, Expression) or len(set(inputs)) < 2:
            return
        items_by_conditions: dict[str, list[str]] = {}
        for item in inputs:
            if (pattern := self.pattern(columns, item)) and pattern.otherwise is None:
                items_by_conditions.setdefault(str(pattern.when), []).append(item)
        for items in items_by_conditions.values():
            inside = responded & self.route_for_conditions(columns, rule.when).asked
            skipped = inside & self.route(columns, items[0]).skipped
            answered = inside & ~np.isnan(columns.parsed(name))
            if len(items) == len(inputs) or not (skipped.any() and answered.any()):
                continue
            settled = rule.settled_without(columns, items, skipped, answered)[skipped]
            if count := int(np.isfinite(settled).sum()):
                is_only_skip = len(items_by_conditions) == 1 and not rule.when
                otherwise = settled[0] if is_only_skip and np.ptp(settled) == 0 else None
                self._warn_of_known(columns, name, items, count, otherwise)

    def _warn_of_known(
        self, columns: Columns, name: str, items: list[str], count: int, otherwise: float | None
    ) -> None:
        """Say that `count` respondents who skipped `items` are left out of the column `name`."""
        pattern = self.pattern(columns, name)
        assert pattern
        when = json.dumps(pattern.when, ensure_ascii=False)
        remedy = f"give {quoted(items)} an otherwise under asked"
        if otherwise is not None:
            remedy = f"add {name}: {{when: {when}, otherwise: {otherwise:.12g}}} under asked"
        BlankWarning.warn(
            f"'{name}' describes only those who were asked {quoted(items)}, though it is known for"
            f" {plural(count, 'other respondent')}. To count them, {remedy}. To leave them out,"
            f" add {name}: {{when: {when}}} there."
        )

    def _with_skips(self, columns: Columns, name: str, responded: Mask) -> Columns:
        """Return the columns with `otherwise`, or a blank, where respondents skipped this item."""
        pattern = self.asked[name]
        check_conditions(columns, pattern.when)
        skipped = self.route(columns, name).skipped & responded
        value = columns.as_shown(name, [pattern.otherwise])[0]
        contradicting = skipped & ~columns.gaps(name, responded)
        contradicting &= ~columns.equal_to(name, [label_of(value)], any_spelling=True)
        if value is None:
            contradicting &= columns.parsed(name) != 0  # Many write 0 for "does not apply".
        if contradicting.any():
            ReadingWarning.warn(
                f"'{name}' is filled in for {plural(contradicting.sum(), 'row')} that should have"
                f" skipped it, as it is asked only where {describe_conditions(pattern.when)}. Those"
                f" values were {'ignored' if value is None else f'replaced by {value}'}: check"
                " them, and the codes under when."
            )
        return columns.filled(name, skipped, value)

    def pattern(self, columns: Columns, name: str) -> Asked | None:
        """Return the column's skip pattern, or None if it has none.

        A derived column that is not listed under `asked` inherits from its inputs. It takes the
        conditions of every input that has no `otherwise`; or failing that, a pattern that all its
        inputs share.
        """
        column = columns.split(name)[0]
        for key, pattern in self.asked.items():
            if columns.has(key) and columns.name(key) == column:
                return pattern
        inherited = [self.pattern(columns, source) for source in self.made_from(columns, column)]
        if expression_when := getattr(self.derive.get(column), "when", None):
            inherited.append(Asked(expression_when))
        patterns = [pattern for pattern in inherited if pattern]
        # A derived column exists only for the units that have every one of its inputs.
        if narrowing := [pattern.when for pattern in patterns if pattern.otherwise is None]:
            conditions = [condition for when in narrowing for condition in when.items()]
            combined = dict(conditions)
            if any(set(codes) != set(combined[filter_name]) for filter_name, codes in conditions):
                raise InputError(
                    f"The columns behind '{column}' are asked after different answers to one"
                    f" filter. Give each an otherwise, or list '{column}' under asked."
                )
            return Asked(combined)
        if not patterns or len(patterns) < len(inherited):
            return None
        return patterns[0] if all(other.when == patterns[0].when for other in patterns) else None

    def columns_with_patterns(self, columns: Columns, name: str) -> list[str]:
        """Return one column for each distinct skip pattern on the way to this column.

        The search starts at the column itself, and goes back through its filters and its inputs.
        """
        pattern = self.pattern(columns, name)
        names = [name]
        for source in [*(pattern.when if pattern else ()), *self.made_from(columns, name)]:
            names += self.columns_with_patterns(columns, source)
        column_by_conditions: dict[str, str] = {}
        for column in names:
            if column_pattern := self.pattern(columns, column):
                column_by_conditions.setdefault(str(column_pattern.when), column)
        return list(column_by_conditions.values())

    def filters(self, columns: Columns, name: str) -> list[str]:
        """Return every column that decides who is asked this column."""
        patterns = (
            self.pattern(columns, column) for column in self.columns_with_patterns(columns, name)
        )
        return [
            columns.name(filter_name)
            for pattern in patterns
            if pattern
            for filter_name in pattern.when
        ]

    def route(self, columns: Columns, name: str, hidden: Mapping[str, Mask] = {}) -> Route:
        """Return who was asked the column, and who skipped it.

        See `route_for_conditions` for `hidden`.
        """
        pattern = self.pattern(columns, name)
        return self.route_for_conditions(columns, pattern.when if pattern else {}, hidden)

    def route_for_conditions(
        self, columns: Columns, when: Conditions, hidden: Mapping[str, Mask] = {}
    ) -> Route:
        """Return who meets all the conditions, and who is known to fail one.

        A blank filter leaves the route unknown, unless the filter was itself skipped. `hidden`
        holds, for each column, a mask of the rows whose value is to count as unknown.
        """
        meets, fails = np.ones(len(columns), dtype=bool), np.zeros(len(columns), dtype=bool)
        for name, codes in when.items():
            filter_route, has_code = self.route(columns, name, hidden), columns.holding(name, codes)
            readable = ~(filter_route.unknown | hidden.get(columns.name(name), False))
            blank = columns.gaps(name, None) | columns.equal_to(name, UNCLEAR)
            meets &= readable & has_code
            fails |= readable & ~has_code & (~blank | filter_route.skipped)
        return Route(meets, fails)


def with_na_as_blank(
    columns: Columns, responded: Mask, nonrespondents: Mask, exempt: Iterable[str]
) -> Columns:
    """Return the columns with words such as NA made blank, where they evidently stand for blanks.

    R writes NA for a blank, but NA can also be an answer. It is taken as a blank in a column where
    every nonrespondent has it, unless it is so common among respondents that this could be chance.
    The columns named in `exempt` are left alone.
    """
    if np.count_nonzero(nonrespondents) < FEWEST_WITNESSES:
        return columns
    first_row = columns.frame.iloc[int(nonrespondents.argmax())]
    exempt_names = {columns.name(name) for name in exempt}
    for name, cell in first_row[~first_row.index.duplicated(keep=False)].items():
        if isinstance(cell, str) and cell in UNCLEAR and str(name) not in exempt_names:
            series = columns.series(str(name))
            written = series.isin([cell]).to_numpy()
            respondent_share = written[responded].mean() if responded.any() else 0
            if (
                written[nonrespondents].all()
                and respondent_share ** nonrespondents.sum() < BY_CHANCE
            ):
                columns = columns.replaced(str(name), series.mask(written).array)
    return columns
