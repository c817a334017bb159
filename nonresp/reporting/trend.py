"""The trend report. Each method of `TrendReport` returns the Markdown of one notebook cell."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresp.analysis.acceptance import not_accepted
from nonresp.analysis.profile import Profile, data_changes, fall_in_response
from nonresp.analysis.revisits import Revisits, row_key
from nonresp.analysis.series import Series
from nonresp.analysis.trend import FEWEST_FOR_A_SLOPE, Trend, row_keys
from nonresp.digits import level, number, percent, row_rounding, visible_places
from nonresp.errors import collected_warnings
from nonresp.files.settings import read_settings, with_parameters
from nonresp.reporting import figures, tables
from nonresp.reporting.answer import MOST_OUTCOMES, accepted_warnings, assumption, before_quoting
from nonresp.reporting.markdown import Markdown, bullets, callout, escape, join, plain, prose
from nonresp.reporting.precision import empty_se_note, variance_methods
from nonresp.reporting.publishing import WHOLE, as_shown
from nonresp.reporting.responding import later_answers, shows_response
from nonresp.reporting.section import Section

MOST_FIGURES = 8
_RAW_KEYS = ["raw_outcome", "statistic", "raw_domain", "raw_level"]
PLAUSIBLE_GAP = 0.5
"""A plausible gap between nonrespondents and similar respondents, in standard deviations."""


def title(series: Series, values: list[str]) -> str:
    """Return the trend report's title: the analysis's own, with the span of the runs."""
    span = " to ".join(dict.fromkeys([values[0], values[-1]]))
    settings = with_parameters(read_settings(series.path), {**series.fixed, series.name: span})
    text = str(settings.get("title") or "Survey estimates")
    return text if span in text else f"{text}, {span}"


def why_it_failed(error: Exception) -> str:
    """Return the first line of an error, with the folders removed from any path in it."""
    first_line = str(error).partition("\n")[0]
    return re.sub(r"(?<!\w)'[^']*[/\\]([^'/\\]+\.\w+)'", r"'\1'", first_line)


class TrendReport:
    """The report that compares the runs of one analysis, such as one run for each year.

    Parameters
    ----------
    path : str or path
        The analysis file.
    parameter : str
        The name of the parameter that differs between the runs, such as "year".
    values : sequence
        The parameter's value in each run, in order.
    fixed : mapping of str to str, optional
        The values of other parameters, which all the runs share.
    failed : mapping of str to str, optional
        The values whose runs failed, each with the reason. The first page lists them.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        parameter: str,
        values: Sequence[object],
        fixed: Mapping[str, str] = {},
        failed: Mapping[str, str] = {},
    ) -> None:
        series = Series(Path(path), dict(fixed), parameter, tuple(map(str, values)))
        with collected_warnings():  # Each run's own report gives these warnings.
            self.runs = runs = {value: series.load(value) for value in series.values}
            estimates = {value: run.estimates() for value, run in runs.items()}
            self.profiles = {value: Profile.of(run) for value, run in runs.items()}
        self.trend, self.failed = Trend(series, Revisits(runs), estimates), failed
        with collected_warnings() as self.warnings:
            self.trend.check()
        self.options, self.parameter = self.trend.revisits.options, parameter
        self.labels = list(runs.values())[-1].labels
        estimates = dict(estimates)  # The trend keeps the runs' own tables.
        for run, table in self.trend.with_every_level.items():
            # A run cannot grade the differences in a level that it lacks.
            is_absent = ~table.outcome.isin(estimates[run].outcome)
            estimates[run] = table[~(is_absent & table.statistic.str.endswith(" difference"))]
        with collected_warnings():
            shown = [as_shown(runs[run], table).assign(run=run) for run, table in estimates.items()]
        self.rows = pd.concat(shown)
        # A change would give away a figure that either run withholds.
        withheld = self.rows[self.rows.estimate.isna() & (self.rows.n > 0)]
        self._withheld = set(_keys(withheld[withheld.weighting == "adjusted"]))
        self.changes = self._for_display(self.trend.changes)
        self.trends = None if self.trend.slopes is None else self._for_display(self.trend.slopes)
        self.adjusted = self.rows[self.rows.weighting == "adjusted"]

    def _for_display(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return changes or slopes labelled, without those of any estimate that is withheld."""
        return self.labels.table(table[~pd.Index(row_keys(table)).isin(self._withheld)])

    def finding(self) -> Markdown:
        """Return the first page.

        Returns
        -------
        Markdown
            The main slopes and latest changes, a figure, and the reasons to doubt them.
        """
        section, changes, slopes = Section(), self._headline(self.changes), self.trends
        latest = changes[changes.to == list(self.runs)[-1]].head(MOST_OUTCOMES)
        slopes = latest[:0] if slopes is None else self._headline(slopes).head(MOST_OUTCOMES)
        findings = [row for table in (slopes, latest) for _, row in table.iterrows()]
        for row in findings:
            section.add(prose(self._finding_text(row)))
        if not findings:
            section.say("No overall estimate can be compared between the last two runs.")
        if len(slopes):
            section.say("A slope is the trend over these years, not a forecast.")
        section.add(escape(list(self.runs.values())[-1].options.description))
        for key in self._headline_keys[:1]:
            self._add_figure(section, key, "finding")
        caveats = [caveat for row in findings for caveat in self._caveats(row)]
        section.add(callout("warning", "A finding could come from who responded", bullets(caveats)))
        if flags := list(self._data_flags()):
            section.add(callout("warning", "What changed in the data", bullets(flags)))
        elif len(self.runs) > 1:
            section.say(self._steady_data())
        section.add(before_quoting(not_accepted(self.warnings, self.options.accept), self.labels))
        section.add(accepted_warnings(self.warnings, self.options.accept, self.labels))
        return join(section.shown)

    def _steady_data(self) -> str:
        """Return the sentences for runs whose data raise no flag."""
        text = (
            "From one run to the next, no status code or class appeared or vanished, and no class"
            " lost a third of its respondents."
        )
        if not all(shows_response(run.study.sample) for run in self.runs.values()):
            return text
        rates = [profile.rate for profile in self.profiles.values()]
        low, high = percent(min(rates)), percent(max(rates))
        span = f"{low} in every run" if low == high else f"between {low} and {high}"
        return f"{text} The response rate was {span}."

    def _headline(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the headline changes or slopes for the whole population, where they exist."""
        rows = tables.headline_rows(table, self.options.headline)
        return rows[rows[_kind(rows)].notna()]

    @property
    def _headline_keys(self) -> list[str]:
        rows = tables.headline_rows(self.adjusted, self.options.headline)
        return list(dict.fromkeys(_keys(rows)))

    def _finding_text(self, row: "pd.Series[Any]") -> str:
        """Return the sentences that state a change or a slope, and whether it could be chance."""
        kind = _kind(row)
        size = row[kind]
        decimals = _decimals(row)
        subject = f"the {row['statistic']} of {escape(row['outcome'])}"
        period = f"{escape(row['from'])} to {escape(row['to'])}"
        unit = f" {escape(row['unit'])}" if row["unit"] else ""
        if kind == "slope":
            unit += f" per {escape(self.trend.time_unit)}"
        verb = "rose" if size > 0 else "fell" if size else "changed"
        movement = f"{verb} by **{number(abs(size), decimals)}{unit}**"
        statement = f"From {period}, {subject} {movement}"
        interval = f"{level(self.options.confidence)} interval"
        if np.isnan(row["lower"]):
            return f"{statement}. That {kind} has no interval, so it cannot be tested."
        if row["lower"] == row["upper"] == 0:
            return f"{statement}."
        if not row["lower"] <= 0 <= row["upper"]:
            # A limit that is clear of 0 must not show as 0.
            decimals = visible_places(min(abs(row["lower"]), abs(row["upper"])), decimals)
            limits = f"{interval} for the {kind} {tables.interval(row, decimals)}"
            return f"{statement} ({limits}). That is more than chance explains."
        lower, upper = number(row["lower"], decimals), number(row["upper"], decimals)
        return (
            f"There is no clear {'trend' if kind == 'slope' else 'change'} in {subject} from"
            f" {period}. The estimate {movement}, but the true {kind} could be from {lower} to"
            f" +{upper} ({interval})."
        )

    def _caveats(self, row: "pd.Series[Any]") -> Iterator[str]:
        """Yield reasons why a slope or change that is beyond chance may still not be real."""
        if not (row["lower"] > 0 or row["upper"] < 0):
            return
        key, size = row_key(row[_RAW_KEYS]), row[_kind(row)]
        rows = _rows_of(self.rows, key)
        by_run = rows.pivot_table("estimate", "run", "weighting", sort=False).dropna()
        runs = list(by_run.index) if "slope" in row else [row["from"], row["to"]]
        times = np.asarray(self.trend.times(runs) if "slope" in row else [0, 1])
        subject = f"the {_kind(row)} in the {row['statistic']} of {row['outcome']}"
        # A run's exposure is its bias if nonrespondents differ by one standard deviation.
        exposures = [self.profiles[run].exposure.get(key, 0) for run in runs]
        bias_per_sd = abs(np.polyfit(times, exposures, 1)[0])
        distance_from_zero = np.abs(row[["lower", "upper"]]).min()
        rates = [self.profiles[run].rate for run in runs]
        if distance_from_zero < PLAUSIBLE_GAP * bias_per_sd and np.ptp(rates) >= 0.01:
            gap = max(distance_from_zero / bias_per_sd, 0.01)
            yield (
                f"Response went from {percent(rates[0])} in {runs[0]} to {percent(rates[-1])} in"
                f" {runs[-1]}. If nonrespondents differ from similar respondents by {gap:.2f}"
                f" standard deviations, {subject} could be chance."
            )
        if set(runs) <= set(by_run.index):
            unadjusted_size = np.polyfit(times, by_run.unadjusted[runs], 1)[0]
            if np.sign(size) * (size - unadjusted_size) > distance_from_zero:
                unadjusted = number(unadjusted_size, _decimals(row))
                only = "only " if abs(unadjusted_size) < abs(size) else ""
                yield (
                    f"Without adjustment, {subject} is {only}{unadjusted}, so the finding rests on"
                    " the adjustment."
                )

    def _data_flags(self) -> Iterator[str]:
        """Yield a sentence for each run that failed, and each change in the data between runs."""
        for value, reason in self.failed.items():
            yield f"{value} failed, and is left out. {reason}"
        for (start, before), (end, after) in pairwise(self.profiles.items()):
            for flag in data_changes(before, after, self.labels):
                yield f"{end}, against {start}: {flag}"
        yield from self._gradual_fall()

    def _gradual_fall(self) -> Iterator[str]:
        """Yield the largest fall in response that built up in steps too small to be flagged."""
        runs, profiles = list(self.profiles), list(self.profiles.values())
        is_sudden = [bool(fall_in_response(*pair)) for pair in pairwise(profiles)]
        falls = [
            (
                profiles[start].rate - profiles[end].rate,
                f"{runs[end]}, against {runs[start]}: {fall}",
            )
            for start, end in combinations(range(len(runs)), 2)
            if not any(is_sudden[start:end])
            and (fall := fall_in_response(profiles[start], profiles[end]))
        ]
        if falls:
            yield max(falls)[1]

    def estimates(self) -> Markdown:
        """Return the estimates for the whole population, run by run.

        Returns
        -------
        Markdown
            For each estimate, tables of its values and its changes, and for some a figure.
        """
        section, confidence = Section(), self.options.confidence
        keys = dict.fromkeys(_keys(self.adjusted[self.adjusted.domain == ""]))
        if not keys:
            section.say("The analysis names no outcome.")
        for position, key in enumerate(keys, 1):
            rows = _rows_of(self.adjusted, key)
            subject, heading = tables.subject(rows), self.parameter.capitalize()
            section.add(f"### {escape(subject)}")
            label, caption = f"trend-{position}", f"{subject}, adjusted."
            section.add(tables.compared(rows, list(rows.run), heading, label, caption, confidence))
            section.say(empty_se_note(rows))
            self._add_table(section, _rows_of(self.changes, key), f"change-{position}")
            if key in self._headline_keys[1:MOST_FIGURES]:
                self._add_figure(section, key, label)
        return join(section.shown)

    def _add_figure(self, section: Section, key: str, label: str) -> None:
        rows, slopes = _rows_of(self.adjusted, key), self.trends
        if rows.estimate.count() < 2:
            return
        subject, runs, decimals = tables.subject(rows), list(rows.run), tables.shared_places(rows)
        first, last = (
            f"{number(row.estimate, decimals)} in {row.run}"
            for _, row in rows.dropna(subset="estimate").iloc[[0, -1]].iterrows()
        )
        finding = f"{subject} went from {first} to {last}."
        slope = np.nan if slopes is None else _rows_of(slopes, key).slope.mean()
        draw = partial(figures.trend, runs, self.trend.times(runs), rows, subject, slope)
        caption = f"{finding} {tables.bars(self.options.confidence)}"
        section.figure(draw, label, caption, "Points with intervals")

    def slopes(self) -> Markdown:
        """Return the trend of each headline estimate over the runs.

        Returns
        -------
        Markdown
            Tables of slopes, or why there are none. It is empty if the runs are too few.
        """
        if self.trends is not None:
            return self._tables_by_estimate(self.trends, "slopes")
        if len(self.runs) < FEWEST_FOR_A_SLOPE:
            return plain()
        return plain(
            f"There are no slopes here. They need values of {self.parameter} that are numbers,"
            " seasons such as 2023-24, quarters such as 2023Q4, months or dates."
        )

    def domains(self) -> Markdown:
        """Return the changes within each domain.

        Returns
        -------
        Markdown
            A table of changes for each headline estimate. It is empty without domains.
        """
        return self._tables_by_estimate(self.changes[self.changes.domain != ""], "domain-change")

    def _tables_by_estimate(self, rows: pd.DataFrame, label: str) -> Markdown:
        rows = tables.of_headline(rows, self.options.headline)
        section = Section()
        for position, (_, part) in enumerate(rows.groupby(["outcome", "statistic"], sort=False), 1):
            self._add_table(section, part, f"{label}-{position}", _group_columns(part))
        return join(section.shown)

    def _add_table(
        self, section: Section, rows: pd.DataFrame, label: str, names: Mapping[str, list[str]] = {}
    ) -> None:
        if rows.empty:
            return
        kind = _kind(rows)
        decimals = tables.shared_places(rows.assign(estimate=rows[kind]))
        columns = {**names, "From": rows["from"], "To": rows.to}
        columns |= {kind.capitalize(): (rows[kind], decimals)}
        columns |= tables.precision(rows, decimals, self.options.confidence)
        about = f"slopes per {self.trend.time_unit}" if kind == "slope" else "changes"
        section.table(columns, label, f"{tables.subject(rows)}: {about}.")
        section.say(empty_se_note(rows))

    def response(self) -> Markdown:
        """Return the response to each run.

        Returns
        -------
        Markdown
            A table of response rates, and what the last run's estimate assumes.
        """
        dispositions = ["respondents", "partial", "nonrespondents", "ineligible", "unknown"]
        counts = pd.concat(profile.rates[:1] for profile in self.profiles.values())
        weighted_rates = [profile.rates.RR1.iloc[1] for profile in self.profiles.values()]
        columns = {
            self.parameter.capitalize(): list(self.runs),
            "Sampled": counts.filter(dispositions).sum(axis=1),
            "Responded": counts.filter(dispositions[:2]).sum(axis=1),
            "Rate": (counts.RR1, percent),
            "Weighted rate": (weighted_rates, percent),
        }
        if overlaps := self.trend.revisits.overlaps:
            revisited = [overlaps[pair].rows.shape[1] for pair in pairwise(range(len(self.runs)))]
            columns["In the run before"] = [np.nan, *revisited], 0
        section, (value, last) = Section(), list(self.runs.items())[-1]
        if all(shows_response(run.study.sample) for run in self.runs.values()):
            caption = "Response rates (AAPOR RR1)."
            if any(later_answers(run.study) for run in self.runs.values()):
                caption += " Answers to a follow-up with its own status are not counted."
        else:
            caption = "The units in the data. Without nonrespondents, they show no response rate."
            del columns["Rate"], columns["Weighted rate"]
        section.table(columns, "trend-response", caption)
        with collected_warnings():
            section.say(assumption(last, f"The adjusted estimate for {value}"))
        return join(section.shown)

    def method(self) -> Markdown:
        """Return how the standard errors and intervals were computed.

        Returns
        -------
        Markdown
            A paragraph on the variance method, and on any covariance between the runs.
        """
        revisits = self.trend.revisits
        methods = ", or in some runs by ".join(
            dict.fromkeys(map(variance_methods, self.runs.values()))
        )
        sentences = [f"Each estimate's standard error is by {methods}."]
        if revisits.shares_units:
            sentences.append(
                f"Units with the same {self.labels.names(self.options.revisits)} were surveyed"
                " again. Changes and slopes allow for their covariance, through each adjustment."
            )
        elif not revisits.shares_groups:
            sentences.append(
                "The samples are taken as independent. If the same units were surveyed again, that"
                " usually overstates the standard error of a change."
            )
        if revisits.shares_groups:
            sentences.append(
                "Changes and slopes allow for groups that respond or refuse together in each run."
            )
        if not self.trend.is_symmetric:
            sentences.append(
                "The interval of a change or a slope is built from the intervals of the runs, so it"
                " may be lopsided, or wider than its standard error suggests."
            )
        if revisits.shares_a_source:
            sentences.append("The tilts share a source, so much of its error cancels in a change.")
        return plain(" ".join(sentences))


def _group_columns(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return the columns that name each row's level, and its domain if there are several."""
    levels = list(rows.level.replace("", WHOLE))
    if len(titles := set(rows.domain) - {""}) > 1:
        return {"By": tables.first_of_each(rows.domain), "Group": levels}
    return {tables.capitalized(min(titles, default="Group")): levels}


def _keys(shown: pd.DataFrame) -> list[str]:
    """Return a key for each row, which names the same estimate in every run."""
    return list(map(row_key, shown[_RAW_KEYS].to_numpy()))


def _kind(rows: "pd.DataFrame | pd.Series[Any]") -> str:
    return "slope" if "slope" in rows else "change"


def _decimals(row: "pd.Series[Any]") -> int:
    """Return the decimal places for a change or a slope."""
    return row_rounding(row.rename({_kind(row): "estimate"}))


def _rows_of(table: pd.DataFrame, key: str) -> pd.DataFrame:
    return table[np.array(_keys(table), dtype=object) == key]
