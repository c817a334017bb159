"""Known population counts, matched to the sample's labels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError, WeightingWarning, listing, plural, quoted
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.labels import find, label_of, match_key
from nonresp.sampling.status import ELIGIBLE, Disposition
from nonresp.weighting.base import StepInput

Counts = dict[tuple[str, ...], float]
"""A total for each combination of labels."""

SUM_TOLERANCE = 0.01
"""How far apart the sums of two margins may be, as through rounding, and still be reconciled."""

COVERAGE_TOLERANCE = 0.2

OF_THE_FRAME = " The totals are the frame's, so ineligible units counted towards them too."


def counts_of(totals: Any, by: Sequence[str], signed: bool = False) -> Counts:
    """Counts from a table with a column for each of `by`, a Series, or mappings nested as `by`."""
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
        counts[level] = number_of(total, " / ".join(level))
        if counts[level] < 0 and not signed:
            raise InputError(
                f"The total for '{' / '.join(level)}' is {total}, but must not be negative."
            )
    if not (signed or any(counts.values())):
        raise InputError(f"The totals for {quoted(by)} have no positive count.")
    return counts


def number_of(total: Any, name: str) -> float:
    try:
        if np.isfinite(number := float(total)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"The total for '{name}' must be a plain number, but is {total!r}.")


def _level_order(names: Sequence[object], by: Sequence[str]) -> list[int]:
    """For each column, its level of an index: that of its name, or else the next one left."""
    found = [hits[0] if hits else None for hits in find(by, list(map(label_of, names)))]
    others = (place for place in range(len(names)) if place not in found)
    order = [next(others) if place is None else place for place in found]
    strangers = [names[place] for place in order if place not in found and names[place]]
    if len(strangers) > 1:
        WeightingWarning.warn(
            f"The totals' index has the levels {quoted(names)}, which were taken in that order as"
            f" {quoted(by)}. Give the levels those names."
        )
    return order


def _series_of(table: pd.DataFrame, by: Sequence[str], signed: bool) -> "pd.Series[Any]":
    wanted = {match_key(name) for name in by}
    if wanted & set(map(match_key, table.index.names)) - set(map(match_key, table.columns)):
        table = table.reset_index()
    others = table[[name for name in table.columns if match_key(name) not in wanted]]
    count = count_column(others)
    if count is None or table.shape[1] - others.shape[1] != len(by):
        raise InputError(
            f"A table of totals needs the columns {quoted([*by, 'total'])}, "
            f"but has {quoted(table.columns)}."
        )
    columns = Columns(table)
    levels = pd.MultiIndex.from_arrays([columns.series(name) for name in by])
    totals = pd.Series(others[count].to_numpy(), index=levels)
    others = others.drop(columns=count)
    # A cell that is listed twice is left so, for the caller to refuse.
    if levels.is_unique or table.drop(columns=count).duplicated().any():
        return totals
    if subtotals := [own for own in others.to_numpy().flat if match_key(own) in ("all", "total")]:
        raise InputError(
            f"The table of totals has rows for '{subtotals[0]}', which would be counted twice when"
            f" it is summed over {quoted(others.columns)}. Leave them out."
        )
    numbers = [number_of(total, " / ".join(level)) for level, total in _flatten(totals, ())]
    if min(numbers) < 0 and not signed:
        raise InputError(f"A cell's total is {min(numbers):g}, but must not be negative.")
    cells = pd.Series(numbers, levels).groupby(level=list(range(len(by))), dropna=False, sort=False)
    return cells.sum()


def count_column(table: pd.DataFrame) -> Any:
    """The column named total, or else the only one, or the only one of numbers; if there is one."""
    names, columns = list(table.columns), Columns(table)
    named = [name for name in names if match_key(name) == "total"]
    numeric = [name for name in names if np.isfinite(columns.parsed(name)).all()]
    return next((own[0] for own in (named, names, numeric) if len(own) == 1), None)


def _flatten(totals: Any, level: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(totals, Mapping | pd.Series):
        yield level, totals
        return
    for key, inner in totals.items():
        labels = key if isinstance(key, tuple) else (key,)
        yield from _flatten(inner, level + tuple(map(label_of, labels)))


@dataclass(frozen=True)
class Margin:
    """A target for each level. Levels that no weighted unit has get a target of 0."""

    levels: Groups
    targets: Floats
    variable: str = ""
    """The column whose `values` are summed, in place of counting units."""
    values: Floats | None = None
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
        levels = step_input.sample.columns.classes(by)
        if len(levels.labels) < len(by):
            raise InputError(f"{quoted(by)} name one column twice.")
        require_labels(levels, step_input.rows, "Totals need a label there: fill those cells.")
        levels, found = match_levels(levels, counts, step_input.sample.columns)
        units = step_input.sample.units(levels, step_input.keeps | step_input.also_counted)
        targets = np.array([counts[key] if key else 0.0 for key in found])
        untargeted = (units > 0) & (targets == 0)
        if untargeted.any():
            raise InputError(
                f"There is no positive total for {levels.where(untargeted)}, which "
                f"{plural(units[untargeted].sum(), 'unit')} in the data have. The totals are for "
                f"{quoted(' / '.join(key) for key in counts)}: add the level, or correct its label."
            )
        # Ineligible units can meet a level's total alone only if it has no others.
        kept, eligible = (
            step_input.sample.units(levels, own) for own in (step_input.keeps, ELIGIBLE)
        )
        met = np.where(eligible > 0, kept, units)
        matched = {key for key, size in zip(found, met, strict=True) if size}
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
    """The levels, and each one's key in the counts. Codes that share a value label become one."""
    parts, keys = [], []
    for place, name in enumerate(levels.labels):
        own = columns.groups([name])
        typed = list(dict.fromkeys(key[place] for key in counts))
        home, spelt = np.arange(own.size), dict[str, str]()
        for code, hits in zip(typed, columns.find(name, typed, own.names), strict=True):
            labels = {columns.aliases(name).get(own.names[hit], [hit])[-1] for hit in hits}
            if len(labels) > 1:
                alike = own.where(np.isin(np.arange(own.size), hits))
                raise InputError(f"The labels {alike} all match one total. Spell them alike.")
            home[hits] = hits[:1]
            spelt[code] = own.names[hits[0]] if hits else ""
        parts.append((own, home))
        keys.append(spelt)
    by_level: dict[tuple[str, ...], tuple[str, ...]] = {}
    for key in counts:
        level = tuple(spelt[code] for spelt, code in zip(keys, key, strict=True))
        if key == level or level not in by_level:
            by_level[level] = key
    if any(len(set(home)) < len(home) for _, home in parts):
        merged = (replace(own, codes=home[own.codes]) for own, home in parts)
        levels = Groups.whole(len(columns)).cross(*merged)
    return levels, [by_level.get(level) for level in levels.levels]


def reconcile(
    margins: list[Margin], shares: bool | None, step_input: StepInput
) -> tuple[list[Margin], bool]:
    """Bring the margins to one sum. If all are shares, that sum is 1 and the flag is true."""
    sample = step_input.sample
    for margin in margins:
        _check_nesting(margin.levels, step_input)
    weighted = step_input.total("sample", ELIGIBLE) + step_input.total(
        "frame", step_input.also_counted
    )
    sums = [float(margin.targets.sum()) for margin in margins]
    scale = max((total for total in sums if not _are_shares(total, np.inf)), default=weighted)
    relative = [_are_shares(total, scale) if shares is None else shares for total in sums]
    relative[0] &= bool(margins[0].levels.labels)  # The population's size is no share.
    counted = {
        m.name: total for m, total, share in zip(margins, sums, relative, strict=True) if not share
    }
    if counted and max(counted.values()) > min(counted.values()) * (1 + SUM_TOLERANCE):
        shown = listing(f"'{name}' sums to {total:,.10g}" for name, total in counted.items())
        raise InputError(
            f"The margins describe different populations: {shown}. "
            f"Correct them, so that they agree within {SUM_TOLERANCE:.0%}."
        )
    common = next(iter(counted.values()), 1.0)
    if any(relative):
        names = quoted(m.name for m, share in zip(margins, relative, strict=True) if share)
        whole = "the other margins' sum" if counted else "the weighted total"
        WeightingWarning.warn(
            f"The totals for {names} were read as shares, and scaled to {whole},"
            f" {common if counted else weighted:,.6g}. If they are"
            " counts, set shares to false."
        )
    if any(abs(total / common - 1) > 1e-9 for total in counted.values()):
        shown = listing(f"{total:,.10g} ('{name}')" for name, total in counted.items())
        WeightingWarning.warn(
            f"The margins sum to {shown}. All were rescaled to the first. Put the one that you"
            " trust most first."
        )
    unseen = (
        sample.base_weights
        @ sample.rows(frozenset({Disposition.INELIGIBLE}) - step_input.also_counted)
        / common
    )
    whom = "frame" if step_input.also_counted else "eligible population"
    if counted and shares is None and abs(common - 100) <= 1 < abs(weighted - 100):
        WeightingWarning.warn(
            f"The totals sum to {common:g} and were read as counts. "
            "If they are percentages, set shares to true."
        )
    elif counted and sample.layout.scaled and abs(common / weighted - 1) > COVERAGE_TOLERANCE:
        WeightingWarning.warn(
            f"The totals sum to {common:,.6g}, but the sample's weights put the {whom}"
            f" at {weighted:,.6g}. Check that both describe the same units, without ineligible"
            " ones unless the step says of: frame."
        )
    elif counted and abs(common / sample.base_weights.sum() - 1) < 1e-3 and unseen > 0.01:
        WeightingWarning.warn(
            f"The totals sum to {common:,.6g}, as do the weights of all sampled units, ineligible"
            " ones included. If the totals count those too, as a frame does, set of: frame."
        )
    return [replace(m, targets=m.targets * common / m.targets.sum()) for m in margins], not counted


def _are_shares(total: float, scale: float) -> bool:
    """Whether a sum of 1 or 100 is too small to count a population of about `scale`."""
    return any(
        abs(total / whole - 1) <= 2 * SUM_TOLERANCE and scale > 2 * whole for whole in (1, 100)
    )


def _check_nesting(levels: Groups, step_input: StepInput) -> None:
    """A known total for a level within one sampled cluster hides the variance between clusters."""
    first = step_input.sample.layout.stages[0]
    if first.clusters is None or not first.fpc.any():
        return
    clusters, units = first.clusters, step_input.sample.units(levels, step_input.keeps)

    def nested(every: int) -> Mask:
        kept = np.flatnonzero(step_input.rows[::every]) * every
        seen = levels.take(kept).table(clusters.take(kept), np.ones(len(kept))) > 0
        certain = seen @ (first.fpc == 0).astype(float) > 0
        return (seen.sum(axis=1) <= 1) & ~certain & (units > 1)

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
