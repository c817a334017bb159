"""Known population counts, matched to the sample's labels."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError, WeightingWarning, listing, plural, quoted
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.labels import find, label_of, match_key
from nonresp.sampling.numbers import SPACED
from nonresp.sampling.status import ELIGIBLE, Disposition
from nonresp.weighting.base import StepInput

Counts = dict[tuple[str, ...], float]
"""A total for each combination of labels."""

SUM_TOLERANCE = 0.01
"""How far apart the sums of two margins may be, as through rounding, and still be reconciled."""

COVERAGE_TOLERANCE = 0.2
"""How far the totals' sum may be from the sample's estimate of it, relatively, with no warning."""

_IN_THOUSANDS = re.compile(rf"[-+]?[1-9]\d{{0,2}}([,{SPACED}]\d{{3}})+(\.\d+)?")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
"""A number whose comma could separate thousands, or be its decimal mark."""
_COMMA_REMEDY = (
    " Write the totals without commas. Or, for a file of totals, say which mark is the decimal"
    " one, as in read: {decimal: '.'}."
)

OF_THE_FRAME = " The totals are the frame's, so ineligible units counted towards them too."


def counts_of(totals: Any, by: Sequence[str], signed: bool = False) -> Counts:
    """Return the counts in a table with a column for each of `by`, a Series, or nested mappings.

    Mappings are nested in the order of `by`. With `signed`, a total may be negative.
    """
    if isinstance(totals, pd.DataFrame):
        totals = _series_of(totals, by, signed)
    if isinstance(totals, pd.Series) and totals.index.nlevels == len(by) > 1:
        totals = totals.reorder_levels(_level_order(totals.index.names, by))
    counts: Counts = {}
    for level, total in _flatten(totals, ()):
        if len(level) != len(by):
            raise InputError(
                f"The totals for {quoted(by)} need one label for each of those columns, "
                f"but have {quoted(level) or 'none'}. Give a count for each level."
            )
        if level in counts:
            raise InputError(f"The totals for {quoted(by)} list '{' / '.join(level)}' twice.")
        counts[level] = number_of(total, " / ".join(level), is_count=not signed)
        if counts[level] < 0 and not signed:
            raise InputError(
                f"The total for '{' / '.join(level)}' is {total}, but must not be negative."
            )
    _refuse_if_percentages([total for _, total in _flatten(totals, ())])
    if not (signed or any(counts.values())):
        raise InputError(f"The totals for {quoted(by)} have no positive count.")
    return counts


def number_of(total: Any, name: str, is_count: bool = False) -> float:
    """Return `total` as a finite number, or raise an error that names its level or column.

    Text may have thousands separators. But 1,200 could also be 1.2, unless it counts units.
    """
    text, plain = str(total).strip(), total
    if _IN_THOUSANDS.fullmatch(text) and (is_count or not _EITHER_MARK.fullmatch(text)):
        plain = re.sub(f"[,{SPACED}]", "", text)
    try:
        if np.isfinite(number := float(plain)):
            return number
    except (TypeError, ValueError):
        pass
    # Between braces, YAML reads north: 1,200 as a total of 1, and a level 200 that has none.
    has_comma = "," in text or (total is None and name.rpartition(" / ")[2].isdigit())
    raise InputError(
        f"The total for '{name}' must be a plain number, but is {total!r}."
        + (_COMMA_REMEDY if has_comma else "")
    )


def _refuse_if_percentages(totals: Sequence[Any]) -> None:
    """Stop if counts such as 45,500 and 54,500 could be percentages with decimal commas."""
    texts = [str(total).strip() for total in totals]
    if texts and all(map(_EITHER_MARK.fullmatch, texts)):
        as_decimals = sum(float(text.replace(",", ".")) for text in texts)
        if _are_shares(as_decimals, np.inf):
            raise InputError(
                f"The totals {quoted(texts)} could be counts, or percentages with decimal commas."
                + _COMMA_REMEDY
            )


def _level_order(names: Sequence[object], by: Sequence[str]) -> list[int]:
    """Return the index level for each column of `by`: that of its name, or the next one left."""
    matched = [hits[0] if hits else None for hits in find(by, list(map(label_of, names)))]
    unmatched = (position for position in range(len(names)) if position not in matched)
    order = [next(unmatched) if position is None else position for position in matched]
    unmatched_names = [
        names[position] for position in order if position not in matched and names[position]
    ]
    if len(unmatched_names) > 1:
        WeightingWarning.warn(
            f"The totals' index has the levels {quoted(names)}, which were taken in that order as"
            f" {quoted(by)}. Give the levels those names."
        )
    return order


def _series_of(table: pd.DataFrame, by: Sequence[str], signed: bool) -> "pd.Series[Any]":
    """Return a table's totals indexed by the columns `by`, summed over any other columns."""
    by_keys = {match_key(name) for name in by}
    if by_keys & set(map(match_key, table.index.names)) - set(map(match_key, table.columns)):
        table = table.reset_index()
    other_columns = table[[name for name in table.columns if match_key(name) not in by_keys]]
    total_column = count_column(other_columns)
    if total_column is None or table.shape[1] - other_columns.shape[1] != len(by):
        raise InputError(
            f"A table of totals needs the columns {quoted([*by, 'total'])}, "
            f"but has {quoted(table.columns)}."
        )
    columns = Columns(table)
    levels = pd.MultiIndex.from_arrays([columns.series(name) for name in by])
    totals = pd.Series(other_columns[total_column].to_numpy(), index=levels)
    other_columns = other_columns.drop(columns=total_column)
    # A cell that is listed twice is left so, for the caller to refuse.
    if levels.is_unique or table.drop(columns=total_column).duplicated().any():
        return totals
    if subtotals := [
        label for label in other_columns.to_numpy().flat if match_key(label) in ("all", "total")
    ]:
        raise InputError(
            f"The table of totals has rows for '{subtotals[0]}', which would be counted twice when"
            f" it is summed over {quoted(other_columns.columns)}. Leave them out."
        )
    numbers = [
        number_of(total, " / ".join(level), is_count=not signed)
        for level, total in _flatten(totals, ())
    ]
    _refuse_if_percentages(list(totals))
    if min(numbers) < 0 and not signed:
        raise InputError(f"A cell's total is {min(numbers):g}, but must not be negative.")
    cells = pd.Series(numbers, levels).groupby(level=list(range(len(by))), dropna=False, sort=False)
    return cells.sum()


def count_column(table: pd.DataFrame) -> Any:
    """Return the name of the column that holds a table's totals, or None if that is unclear.

    It is the column named total, or else the only column, or else the only one of numbers.
    """
    names, columns = list(table.columns), Columns(table)
    named = [name for name in names if match_key(name) == "total"]
    numeric = [name for name in names if np.isfinite(columns.parsed(name)).all()]
    for candidates in (named, names, numeric):
        if len(candidates) == 1:
            return candidates[0]
    return None


def _flatten(totals: Any, level: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each total in nested mappings, with the labels that lead to it added to `level`."""
    if not isinstance(totals, Mapping | pd.Series):
        yield level, totals
        return
    for key, inner in totals.items():
        labels = key if isinstance(key, tuple) else (key,)
        yield from _flatten(inner, level + tuple(map(label_of, labels)))


@dataclass(frozen=True)
class Margin:
    """The levels of one margin, and a target for each."""

    levels: Groups
    targets: Floats
    """Each level's total, (levels,). A level that no weighted unit has gets 0."""
    variable: str = ""
    """The numeric column whose total is the target, or "" if the targets count units."""
    values: Floats | None = None
    """Each row's value of `variable`, (rows,), if there is one."""
    from_sample: bool = False
    """Whether the targets are those that the full sample estimates."""

    @property
    def name(self) -> str:
        return " by ".join(filter(None, [self.variable, self.levels.title])) or "number of units"

    @property
    def is_known_count(self) -> bool:
        return not (self.variable or self.from_sample)

    @classmethod
    def match(cls, by: Sequence[str], counts: Counts, step_input: StepInput) -> "Margin":
        """Return the margin of `by` with `counts` as its targets, or stop if they cannot be met."""
        levels = step_input.sample.columns.classes(by)
        if len(levels.labels) < len(by):
            raise InputError(f"{quoted(by)} name one column twice.")
        require_labels(levels, step_input.rows, "Totals need a label there: fill those cells.")
        levels, level_keys = match_levels(levels, counts, step_input.sample.columns)
        units = step_input.sample.count_units(levels, step_input.keeps | step_input.also_counted)
        targets = np.array([counts[key] if key else 0.0 for key in level_keys])
        untargeted = (units > 0) & (targets == 0)
        if untargeted.any():
            raise InputError(
                f"There is no positive total for {levels.where(untargeted)}, which "
                f"{plural(units[untargeted].sum(), 'unit')} in the data have. The totals are for "
                f"{quoted(' / '.join(key) for key in counts)}: add the level, or correct its label."
            )
        # Ineligible units can meet a level's total alone only if it has no others.
        kept, eligible = (
            step_input.sample.count_units(levels, dispositions)
            for dispositions in (step_input.keeps, ELIGIBLE)
        )
        carriers = np.where(eligible > 0, kept, units)
        matched = {key for key, size in zip(level_keys, carriers, strict=True) if size}
        empty = [" / ".join(key) for key, total in counts.items() if total and key not in matched]
        if empty:
            raise InputError(
                f"No respondent has the level {quoted(empty)} of {quoted(levels.labels)}, so its "
                "total cannot be met. Merge it with a similar level, in the data and in the totals."
            )
        return cls(levels, targets)


def match_levels(
    levels: Groups, counts: Counts, columns: Columns
) -> tuple[Groups, list[tuple[str, ...] | None]]:
    """Return the levels, and each level's key in `counts`, or None where it has no count.

    Codes that share a value label become one level.
    """
    column_merges, spellings = [], []
    for position, name in enumerate(levels.labels):
        column_levels = columns.groups([name])
        count_labels = list(dict.fromkeys(key[position] for key in counts))
        merged_into, data_spelling = np.arange(column_levels.size), dict[str, str]()
        for code, matches in zip(
            count_labels, columns.find(name, count_labels, column_levels.names), strict=True
        ):
            labels = {
                columns.aliases(name).get(column_levels.names[match], [match])[-1]
                for match in matches
            }
            if len(labels) > 1:
                alike = column_levels.where(np.isin(np.arange(column_levels.size), matches))
                raise InputError(f"The labels {alike} all match one total. Spell them alike.")
            merged_into[matches] = matches[:1]
            data_spelling[code] = column_levels.names[matches[0]] if matches else ""
        column_merges.append((column_levels, merged_into))
        spellings.append(data_spelling)
    by_level: dict[tuple[str, ...], tuple[str, ...]] = {}
    for key in counts:
        level = tuple(
            data_spelling[code] for data_spelling, code in zip(spellings, key, strict=True)
        )
        if key == level or level not in by_level:
            by_level[level] = key
    if any(len(set(merged_into)) < len(merged_into) for _, merged_into in column_merges):
        merged = (
            replace(column_levels, codes=merged_into[column_levels.codes])
            for column_levels, merged_into in column_merges
        )
        levels = Groups.whole(len(columns)).cross(*merged)
    return levels, [by_level.get(level) for level in levels.levels]


def reconcile(
    margins: list[Margin], shares: bool | None, step_input: StepInput
) -> tuple[list[Margin], bool]:
    """Return the margins scaled to one common sum, and whether all of them are shares.

    If all are shares, the common sum is 1. Stop if the counts disagree by more than
    `SUM_TOLERANCE`, and warn if they seem to describe other units than the sample does.
    """
    sample = step_input.sample
    for margin in margins:
        _check_nesting(margin.levels, step_input)
    ineligible_weight = step_input.total("frame", step_input.also_counted)
    sample_estimate = step_input.total("sample", ELIGIBLE) + ineligible_weight
    sums = [float(margin.targets.sum()) for margin in margins]
    population_size = max(
        (total for total in sums if not _are_shares(total, np.inf)), default=sample_estimate
    )
    is_shares = [
        _are_shares(total, population_size) if shares is None else shares for total in sums
    ]
    is_shares[0] &= bool(margins[0].levels.labels)  # The population's size is no share.
    count_sums = {
        margin.name: total
        for margin, total, share in zip(margins, sums, is_shares, strict=True)
        if not share
    }
    if count_sums and max(count_sums.values()) > min(count_sums.values()) * (1 + SUM_TOLERANCE):
        shown = listing(f"'{name}' sums to {total:,.10g}" for name, total in count_sums.items())
        raise InputError(
            f"The margins describe different populations: {shown}. "
            f"Correct them, so that they agree within {SUM_TOLERANCE:.0%}."
        )
    common_sum = next(iter(count_sums.values()), 1.0)
    if any(is_shares):
        names = quoted(
            margin.name for margin, share in zip(margins, is_shares, strict=True) if share
        )
        whole = "the other margins' sum" if count_sums else "the weighted total"
        WeightingWarning.warn(
            f"The totals for {names} were read as shares, and scaled to {whole},"
            f" {common_sum if count_sums else sample_estimate:,.6g}. If they are"
            " counts, set shares to false."
        )
    if any(abs(total / common_sum - 1) > 1e-9 for total in count_sums.values()):
        shown = listing(f"{total:,.10g} ('{name}')" for name, total in count_sums.items())
        WeightingWarning.warn(
            f"The margins sum to {shown}. All were rescaled to the first. Put the one that you"
            " trust most first."
        )
    uncounted_ineligible_share = (
        sample.base_weights
        @ sample.rows(frozenset({Disposition.INELIGIBLE}) - step_input.also_counted)
        / common_sum
    )
    population_name = "frame" if step_input.also_counted else "eligible population"
    if count_sums and shares is None and abs(common_sum - 100) <= 1 < abs(sample_estimate - 100):
        WeightingWarning.warn(
            f"The totals sum to {common_sum:g} and were read as counts. "
            "If they are percentages, set shares to true."
        )
    elif (
        count_sums
        and sample.layout.expands_to_population
        and abs(common_sum / sample_estimate - 1) > COVERAGE_TOLERANCE
    ):
        WeightingWarning.warn(
            f"The totals sum to {common_sum:,.6g}, but the sample's weights put the"
            f" {population_name} at {sample_estimate:,.6g}. Check that both describe the same"
            " units, without ineligible ones unless the step says of: frame."
        )
    elif (
        count_sums
        and abs(common_sum / sample.base_weights.sum() - 1) < 1e-3
        and uncounted_ineligible_share > 0.01
    ):
        WeightingWarning.warn(
            f"The totals sum to {common_sum:,.6g}, as do the weights of all sampled units,"
            " ineligible ones included. If the totals count those too, as a frame does, set of:"
            " frame."
        )
    rescaled = [
        replace(margin, targets=margin.targets * common_sum / margin.targets.sum())
        for margin in margins
    ]
    return rescaled, not count_sums


def _are_shares(total: float, population_size: float) -> bool:
    """Return whether `total` is near 1 or 100, and too small to count a population this large."""
    return any(
        abs(total / whole - 1) <= 2 * SUM_TOLERANCE and population_size > 2 * whole
        for whole in (1, 100)
    )


def _check_nesting(levels: Groups, step_input: StepInput) -> None:
    """Warn if a level lies within one sampled cluster, and stop if every level does.

    A known total for such a level hides the variance between clusters.
    """
    first_stage = step_input.sample.layout.stages[0]
    if first_stage.clusters is None or not first_stage.fpc.any():
        return
    clusters, units = first_stage.clusters, step_input.sample.count_units(levels, step_input.keeps)

    def nested(stride: int) -> Mask:
        rows = np.flatnonzero(step_input.rows[::stride]) * stride
        level_in_cluster = levels.take(rows).table(clusters.take(rows), np.ones(len(rows))) > 0
        certain = level_in_cluster @ (first_stage.fpc == 0).astype(float) > 0
        return (level_in_cluster.sum(axis=1) <= 1) & ~certain & (units > 1)

    # A few rows are nearly always enough to show that every level spans clusters.
    if not nested(max(len(levels.codes) // 5000, 1)).any():
        return
    inside = nested(1)
    if inside.sum() == np.count_nonzero(units) > 1:
        raise InputError(
            f"Each level of '{levels.title}' lies within one sampled cluster, so known totals for"
            " them would hide the variance between clusters. Use poststratify, with the cluster"
            " column in by."
        )
    if inside.any():
        WeightingWarning.warn(
            f"All respondents in {levels.where(inside)} are in one cluster, so the standard errors "
            "miss the variance between clusters there. Merge it with a similar level."
        )
