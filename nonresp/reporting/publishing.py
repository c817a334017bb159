"""The estimates as an agency publishes them: named, flagged, and with a row for each unit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.diagnostics.publishable import coefficient_of_variation, is_difference
from nonresp.errors import collected_warnings
from nonresp.estimation.requests import is_binary
from nonresp.reporting import tables
from nonresp.survey import Survey

FIGURES = ["estimate", "se", "lower", "upper", "df", "cv"]
"""The columns that are blanked when an estimate is withheld."""
WHOLE = "All"
"""The name of the row for the whole population."""
CAUTION, SUPPRESS, TOO_FEW = "caution", "suppress", "too few"
MARKS = {CAUTION: "*", SUPPRESS: "†", TOO_FEW: "‡"}
"""The mark that follows an estimate in each tier."""


def as_shown(analysis: LoadedAnalysis, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates labelled, with a `cv` and a `tier`, and blank where withheld."""
    publishable, confidence = analysis.options.publishable, analysis.options.confidence
    cv = coefficient_of_variation(estimates, confidence)
    rows = estimates.assign(cv=cv.replace(np.inf, np.nan))
    rows["tier"] = publishable.tiers(estimates, _binary_outcomes(analysis), confidence)
    rows.loc[rows.n == 0, "tier"] = ""  # With no answer, there is no figure to mark.
    too_few = (rows.domain != "") & rows.n.between(1, tables.FEWEST_SHOWN - 1)
    rows.loc[too_few | _small_differences(analysis.adjusted, rows), "tier"] = TOO_FEW
    # The default rule only marks a figure. An agency's rule withholds it, and the unadjusted too.
    withheld_tiers = [TOO_FEW, SUPPRESS] if publishable.withholds else [TOO_FEW]
    adjusted_tier = rows.tier.where(rows.weighting == "adjusted").bfill()
    rows.loc[adjusted_tier.isin(withheld_tiers) | (rows.tier == TOO_FEW), FIGURES] = np.nan
    return analysis.labels.table(rows)


def _binary_outcomes(analysis: LoadedAnalysis) -> list[str]:
    """Return the outcomes whose means are proportions: 0/1 columns, and levels such as `gear=3`."""
    sample = analysis.study.adjusted.sample
    columns, responded = sample.columns, sample.responded
    return [
        name
        for name in analysis.options.outcomes
        if not columns.has(name) or is_binary(np.nan_to_num(columns.parsed(name)[responded]))
    ]


def _small_differences(adjusted: Survey, rows: pd.DataFrame) -> "pd.Series[bool]":
    """Return which rows are differences from a group with too few answers to be shown.

    A difference's `n` covers both of its groups together, so each group is counted afresh here.
    """
    small = pd.Series(False, rows.index)
    compared = rows[is_difference(rows)]
    for (outcome, domain), differences in compared.groupby(["outcome", "domain"]):
        with collected_warnings():
            groups = adjusted.mean(str(outcome), str(domain).split(" / "))
        for name in groups.level[groups.n < tables.FEWEST_SHOWN]:
            small[differences.index] |= differences.level.str.startswith(f"{name} - ")
            small[differences.index] |= differences.level.str.endswith(f" - {name}")
    return small


class UnitTable(NamedTuple):
    """A domain's estimates, with a row for each of its levels and a last row for the whole."""

    title: str
    units: pd.DataFrame
    """Each row's `name`, and how many of its units were `sampled` and `answered`."""
    measures: list[pd.DataFrame]
    """A table of estimates for each outcome and statistic, in the rows of `units`."""

    def all_answered(self, measure: pd.DataFrame) -> bool:
        """Return whether one of the `measures` rests on every respondent, in every row."""
        return bool((measure.n.fillna(0) == self.units.answered.fillna(0)).all())


def unit_tables(analysis: LoadedAnalysis, rows: pd.DataFrame) -> Iterator[UnitTable]:
    """Yield a table for each of the analysis's domains. `rows` come from `as_shown`."""
    rows = rows[(rows.weighting == "adjusted") & ~is_difference(rows)]
    for by in dict.fromkeys(filter(None, analysis.options.domains)):
        title, counts = _counts(analysis, by)
        domain_rows = pd.concat([rows[rows.raw_domain == title], rows[rows.raw_domain == ""]])
        if domain_rows.empty:
            continue
        levels = domain_rows.drop_duplicates("raw_level").set_index("raw_level")
        names = levels.level.replace("", WHOLE)
        measures = [
            part.set_index("raw_level")
            .reindex(names.index)
            .assign(**part.iloc[0][["outcome", "statistic", "unit"]])
            for _, part in domain_rows.groupby(["raw_outcome", "statistic"], sort=False)
        ]
        units = counts.reindex(names.index).assign(name=names)
        yield UnitTable(analysis.labels.name(title), units, measures)


def _counts(analysis: LoadedAnalysis, by: Sequence[str]) -> tuple[str, pd.DataFrame]:
    """Return a domain's title, and how many were sampled and answered, by level and in all."""
    sample = analysis.study.adjusted.sample
    sample = sample.unweighted_full_sample or sample
    groups, population = sample.columns.classes(by), sample.population(sample.columns)
    sampled = sample.count * ~population.skipped
    answered = sample.responding_count * population.asked
    counts = pd.DataFrame({"sampled": groups.sum(sampled), "answered": groups.sum(answered)})
    counts.index = pd.Index(groups.names)
    # If some who did not answer have no level, the number sampled in each level is unknown.
    if groups.sum(sampled - answered) @ groups.blank():
        counts["sampled"] = np.nan
    counts.loc[""] = [sampled.sum(), answered.sum()]
    if population.unknown.any():
        counts["sampled"] = np.nan
    return groups.title, counts


def notes(analysis: LoadedAnalysis, tiers: "pd.Series[str]") -> list[str]:
    """Return a footnote for each mark that occurs among `tiers`."""
    publishable = analysis.options.publishable
    opening = "Withheld, as too" if publishable.withholds else "Too"
    meanings = {
        CAUTION: f"Use with caution: it has {publishable.describe(CAUTION)}.",
        SUPPRESS: f"{opening} imprecise to publish: it has {publishable.describe()}.",
        TOO_FEW: f"Fewer than {tables.FEWEST_SHOWN} answered, so a figure would reveal answers.",
    }
    return [f"{MARKS[tier]} {text}" for tier, text in meanings.items() if (tiers == tier).any()]
