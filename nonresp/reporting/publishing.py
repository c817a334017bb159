"""The estimates as an agency publishes them: named, flagged, and with a row for each unit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.diagnostics.publishable import is_difference
from nonresp.errors import collected_warnings
from nonresp.estimation.requests import is_binary
from nonresp.reporting import tables
from nonresp.survey import Survey

FIGURES = ["estimate", "se", "lower", "upper", "df", "cv"]
WHOLE = "All"
CAUTION, SUPPRESS, TOO_FEW = "caution", "suppress", "too few"
MARKS = {CAUTION: "*", SUPPRESS: "†", TOO_FEW: "‡"}


def as_shown(analysis: LoadedAnalysis, estimates: pd.DataFrame) -> pd.DataFrame:
    """With each row's `cv` and `tier`, and without the figures that must be withheld."""
    publishable = analysis.options.publishable
    size = estimates.estimate.abs().replace(0, np.nan)
    rows = estimates.assign(cv=(estimates.se / size).mask(is_difference(estimates)))
    rows["tier"] = publishable.tiers(estimates, _binary(analysis))
    few = (rows.domain != "") & rows.n.between(1, tables.FEWEST_SHOWN - 1)
    rows.loc[few | _small_differences(analysis.adjusted, rows), "tier"] = TOO_FEW
    # Our own defaults only mark a figure. The agency's rule withholds it, on both sides.
    barred = [TOO_FEW, SUPPRESS] if publishable.withholds else [TOO_FEW]
    adjusted = rows.tier.where(rows.weighting == "adjusted").bfill()
    rows.loc[adjusted.isin(barred) | (rows.tier == TOO_FEW), FIGURES] = np.nan
    return analysis.labels.table(rows)


def _binary(analysis: LoadedAnalysis) -> list[str]:
    """The outcomes whose means are proportions, such as `gear=3`, which is no column."""
    sample = analysis.study.adjusted.sample
    columns, responded = sample.columns, sample.responded
    return [
        name
        for name in analysis.options.outcomes
        if not columns.has(name) or is_binary(np.nan_to_num(columns.parsed(name)[responded]))
    ]


def _small_differences(adjusted: Survey, rows: pd.DataFrame) -> "pd.Series[bool]":
    """A difference's own count is that of both its sides, so each side is counted here."""
    small = pd.Series(False, rows.index)
    compared = rows[is_difference(rows)]
    for (outcome, domain), own in compared.groupby(["outcome", "domain"]):
        with collected_warnings():
            sides = adjusted.mean(str(outcome), str(domain).split(" / "))
        for name in sides.level[sides.n < tables.FEWEST_SHOWN]:
            small[own.index] |= own.level.str.startswith(f"{name} - ")
            small[own.index] |= own.level.str.endswith(f" - {name}")
    return small


class UnitTable(NamedTuple):
    """A row for each level of a domain, and a last one for the whole."""

    title: str
    units: pd.DataFrame
    """Each one's `name`, and its numbers `sampled` and `answered`."""
    measures: list[pd.DataFrame]
    """For each outcome and statistic, its estimates in the same rows."""


def unit_tables(analysis: LoadedAnalysis, rows: pd.DataFrame) -> Iterator[UnitTable]:
    """For each of the analysis's domains, from some of the estimates as they are shown."""
    rows = rows[(rows.weighting == "adjusted") & ~is_difference(rows)]
    for by in dict.fromkeys(filter(None, analysis.options.domains)):
        title, counts = _counts(analysis, by)
        own = pd.concat([rows[rows.raw_domain == title], rows[rows.raw_domain == ""]])
        if own.empty:
            continue
        names = own.drop_duplicates("raw_level").set_index("raw_level").level.replace("", WHOLE)
        measures = [
            part.set_index("raw_level")
            .reindex(names.index)
            .assign(**part.iloc[0][["outcome", "statistic", "unit"]])
            for _, part in own.groupby(["raw_outcome", "statistic"], sort=False)
        ]
        units = counts.reindex(names.index).assign(name=names)
        yield UnitTable(analysis.labels.name(title), units, measures)


def _counts(analysis: LoadedAnalysis, by: Sequence[str]) -> tuple[str, pd.DataFrame]:
    sample = analysis.study.adjusted.sample
    sample = sample.unweighted_full_sample or sample
    groups, population = sample.columns.classes(by), sample.population(sample.columns)
    sampled = sample.count * ~population.skipped
    answered = sample.responding_count * population.asked
    counts = pd.DataFrame({"sampled": groups.sum(sampled), "answered": groups.sum(answered)})
    counts.index = pd.Index(groups.names)
    # Where a unit's level is known only from its answer, so is that level's share of the sample.
    if groups.sum(sampled - answered) @ groups.blank():
        counts["sampled"] = np.nan
    counts.loc[""] = [sampled.sum(), answered.sum()]
    if population.unknown.any():
        counts["sampled"] = np.nan
    return groups.title, counts


def notes(analysis: LoadedAnalysis, tiers: "pd.Series[str]") -> list[str]:
    """What each mark that occurs means."""
    publishable = analysis.options.publishable
    fate = "Withheld, as too" if publishable.withholds else "Too"
    meanings = {
        CAUTION: f"Use with caution: it has {publishable.describe(CAUTION)}.",
        SUPPRESS: f"{fate} imprecise to publish: it has {publishable.describe()}.",
        TOO_FEW: f"Fewer than {tables.FEWEST_SHOWN} answered, so a figure would give them away.",
    }
    return [f"{MARKS[tier]} {words}" for tier, words in meanings.items() if (tiers == tier).any()]
