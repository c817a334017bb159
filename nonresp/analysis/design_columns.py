"""Finding the columns that may be a sample's strata and clusters, by their names and their shape.

Three shapes count. Clusters lie within strata, the rows of a cluster often share a weight, and
they often stand together in the file.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonresp.analysis.clues import MOST_LEVELS, is_named_for_a_unit, words
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers

MOST_ROWS, BLOCK_ROWS = 10_000, 100
"""A longer table is judged by `MOST_ROWS` of its rows, taken in evenly spaced blocks."""
NEARLY_ALL = 0.95
"""The share of rows that must fit a shape, so that a few trimmed weights do not hide it."""
FEWEST_REPEATS = 20
"""The fewest rows that must repeat an earlier row's code before a shape counts as evidence."""
FEWEST_CLUSTERS = 4
"""A column with fewer values can be the clusters only if they are numbered afresh in strata."""

_HINTS = {
    "strata": re.compile(r"strat(?!e|io|or|i[vg]|os\w)|stra\b|(var|st|ve)str\b|\bstrate\b|schicht"),
    "cluster": re.compile(
        r"psu(?!l|rg|pp)|clust|\b(\w*secu|upm|verep|var ?unit|conglomerado|grappe)\b"
    ),
}
_ABOUT_A_DESIGN = re.compile(r"\b(size|pop\w*|count|n|total|weight|wgh?t|wt|prob\w*)\b")
_OFTEN_DRAWN = re.compile(r"\b(school|village|tract|site|household|hh|hunter|angler|licen[cs]e)")


@dataclass(frozen=True)
class DesignColumns:
    """The columns that may be the strata and the clusters, keyed by "strata" and "cluster"."""

    named: dict[str, list[str]]
    """The columns whose names hint at the role, and whose values allow it."""
    confirmed: dict[str, list[str]]
    """The columns of `named` whose shape bears out the name."""
    shaped: dict[str, list[str]]
    """The other columns that have the role's shape, the likeliest first."""
    grouping: list[str]
    """The columns that are named for a unit, such as a school, whose rows stand together."""

    def candidates(self, role: str) -> list[str]:
        """Return the columns that may have the role, the likeliest first."""
        return list(dict.fromkeys(self.confirmed[role] + self.named[role] + self.shaped[role]))


def design_columns(columns: Columns, names: Iterable[str], weight: Floats | None) -> DesignColumns:
    """Return the columns among `names` that may be strata or clusters.

    `weight` holds each row's base weight, with the shape (rows,), if there is one.
    """
    weight = np.ones(len(columns)) if weight is None else np.nan_to_num(weight)
    rows = _judged_rows(len(columns))
    excerpt, weight = Columns(columns.frame[list(names)].iloc[rows]), weight[rows]
    weights = Groups.distinct(weight)
    codes = {name: groups for name in excerpt.names if (groups := _as_codes(excerpt, name))}
    # A column such as stratum_size describes the design's groups, and does not identify them.
    codes = {name: codes[name] for name in codes if not _ABOUT_A_DESIGN.search(words(name))}
    named = {
        role: [name for name in codes if hint.search(words(name))] for role, hint in _HINTS.items()
    }
    # A name such as stratum_psu is that of the clusters.
    named["strata"] = [name for name in named["strata"] if name not in named["cluster"]]
    unnamed = [name for name in codes if name not in named["strata"] + named["cluster"]]

    pairs = [
        (strata, cluster)
        for strata in named["strata"]
        for cluster in named["cluster"]
        if _divides(codes[cluster], codes[strata])
    ]
    paired = {name for pair in pairs for name in pair}
    named["cluster"] = [
        name for name in named["cluster"] if name in paired or codes[name].size >= FEWEST_CLUSTERS
    ]
    confirmed = {
        role: [name for name in found if name in paired or _lies_within(codes[name], weights)]
        for role, found in named.items()
    }

    many = [name for name in unnamed if codes[name].size > MOST_LEVELS]
    clusters = [
        name
        for name in many
        if _lies_within(codes[name], weights)
        and (_in_runs(codes[name]) or _are_labels(excerpt, name))
        and not _is_size_measure(excerpt.parsed(name), weight)
        and not any(_lies_within(codes[strata], codes[name]) for strata in named["strata"])
    ]
    clusters.sort(key=lambda name: codes[name].size, reverse=True)
    strata = [
        name
        for cluster in (named["cluster"] or clusters)[:1]
        for name in unnamed
        if _lies_within(codes[cluster], codes[name]) and _divides(codes[cluster], codes[name])
    ]
    strata.sort(key=lambda name: codes[name].size, reverse=True)
    drawn = [name for name in many if _OFTEN_DRAWN.search(words(name))]
    grouping = [name for name in drawn if is_named_for_a_unit(name) and _in_runs(codes[name])]
    return DesignColumns(named, confirmed, {"strata": strata, "cluster": clusters}, grouping)


def _judged_rows(rows: int) -> Integers:
    """Return the positions of the rows to judge by. Blocks keep neighbouring rows together."""
    if rows <= MOST_ROWS:
        return np.arange(rows)
    starts = np.linspace(0, rows - BLOCK_ROWS, MOST_ROWS // BLOCK_ROWS).astype(int)
    return (starts[:, None] + np.arange(BLOCK_ROWS)).ravel()


def _as_codes(columns: Columns, name: str) -> Groups | None:
    """Return the rows grouped by a column, if every row has a word or a whole number, repeated."""
    codes, distinct = pd.factorize(columns.series(name))
    if not 1 < len(distinct) < len(columns) or (codes < 0).any():
        return None
    values = Columns(pd.DataFrame({name: distinct})).parsed(name)
    if (distinct == "").any() or (values[np.isfinite(values)] % 1).any():
        return None
    return Groups(codes, len(distinct))


def _lies_within(inner: Groups, outer: Groups) -> bool:
    """Return whether each inner group lies in one outer group, beyond what chance would give."""
    repeats = len(inner.codes) - inner.size
    strays = np.sum(outer.codes != outer.codes[inner.example_row][inner.codes])
    by_chance = np.sum((outer.sum() / len(outer.codes)) ** 2)
    allowed = (1 - NEARLY_ALL) * repeats * (1 - by_chance)
    return bool(repeats * (1 - by_chance) >= FEWEST_REPEATS / 2 and strays <= allowed)


def _divides(clusters: Groups, strata: Groups) -> bool:
    """Return whether most strata hold several clusters, nested or numbered afresh in each."""
    units = Groups.distinct(strata.codes * float(clusters.size) + clusters.codes)
    per_stratum = strata.take(units.example_row).sum()
    return bool(np.mean(per_stratum > 1) > 0.5 and units.size <= len(units.codes) / 1.5)


def _in_runs(groups: Groups) -> bool:
    """Return whether the rows of each group mostly stand together in the file."""
    repeats = len(groups.codes) - groups.size
    return bool(repeats >= FEWEST_REPEATS and np.sum(np.diff(groups.codes) == 0) > 0.8 * repeats)


def _are_labels(columns: Columns, name: str) -> bool:
    """Return whether a column's values name things, unlike an age or a count."""
    values = columns.parsed(name)
    return bool(is_named_for_a_unit(name) or np.isinf(values).any() or values.min() >= 10_000)


def _is_size_measure(values: Floats, weight: Floats) -> bool:
    """Return whether the weight is a power of the values, as when units are drawn by size."""
    usable = np.isfinite(values) & (values > 0) & (weight > 0)
    if usable.mean() < 0.5 or not (np.ptp(values[usable]) and np.ptp(weight[usable])):
        return False
    return bool(abs(np.corrcoef(np.log(values[usable]), np.log(weight[usable]))[0, 1]) > 0.99)
