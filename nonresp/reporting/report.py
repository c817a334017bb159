"""The sections of the general report. Each method returns Markdown for one notebook cell."""

from collections.abc import Iterator
from os import PathLike
from typing import Any

import pandas as pd

from nonresp.analysis import load_analysis
from nonresp.diagnostics.covariates import covariate_groups
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.screening import CAVEAT
from nonresp.digits import percent
from nonresp.errors import collected_warnings, listing, plural
from nonresp.reporting import figures, tables
from nonresp.reporting.answer import answer
from nonresp.reporting.markdown import (
    Markdown,
    bullets,
    callout,
    escape,
    figure,
    join,
    plain,
    prose,
    table,
)
from nonresp.reporting.provenance import provenance

MOST_PLOTTED = 30


class Report:
    """Works everything out at once, so that the warnings can be listed near the top."""

    def __init__(self, path: str | PathLike[str]) -> None:
        with collected_warnings() as self.warnings:
            self.analysis = analysis = load_analysis(path)
            self.options = options = analysis.options
            self.estimates = analysis.estimates()
            self.screening = (
                analysis.survey.screen(
                    options.covariates, options.outcomes, categorical=options.categorical
                )
                if options.covariates
                else None
            )
        self.adjusted, self.sample = analysis.adjusted, analysis.survey._sample
        self.rates = analysis.survey.response_rates().set_index("basis")

    def answer(self) -> Markdown:
        options = self.options
        if self.estimates.empty:
            opening = prose(
                f"The response rate is **{percent(self.rates.RR1['unweighted'])}** (RR1). The"
                " analysis names no outcome to estimate."
            )
        else:
            opening = answer(self.adjusted, self.estimates, options.headline, options.confidence)
        notes = (
            callout("warning", "Read before you quote a figure", bullets(self.warnings))
            if self.warnings
            else ""
        )
        return join([opening, plain(options.description), notes])

    def response(self) -> Markdown:
        counts, weighted = self.rates.to_dict("records")
        kinds = {
            "respondents": "Respondents",
            "partial": "Partial respondents",
            "nonrespondents": "Eligible nonrespondents",
            "unknown": "Eligibility unknown",
            "ineligible": "Ineligible",
        }
        present = [kind for kind in kinds if counts.get(kind)]
        dispositions = pd.DataFrame(
            {
                "Status": [kinds[kind] for kind in present],
                "Units": [counts[kind] for kind in present],
                "Sum of base weights": [weighted[kind] for kind in present],
            }
        )
        ineligible = (
            f" and {counts['ineligible']:,.0f} proved ineligible" if counts["ineligible"] else ""
        )
        answered = self.sample.responding_count.sum()
        formula = "RR1 is complete responses over all units not known to be ineligible."
        if counts["unknown"]:
            formula += (
                " RR3 counts only a share e of the units of unknown eligibility, where e is the "
                "eligible share of the known units. RR5 counts none of them."
            )
        else:
            formula += (
                " No unit's eligibility is unknown, so RR3 and RR5 are the same, whatever e is."
            )
        if "partial" in counts:
            formula += " RR2, RR4 and RR6 also count partial responses."
        return join(
            [
                plain(
                    f"{self._design()} Of {plural(self.sample.count.sum(), 'unit')},"
                    f" {answered:,.0f} responded{ineligible}. The response"
                    f" rate (AAPOR RR1) is {percent(counts['RR1'])} unweighted and"
                    f" {percent(weighted['RR1'])} weighted."
                ),
                table(dispositions, "status", "What became of the sample."),
                tables.response_rates(
                    self.rates, ["Unweighted", "Weighted"], "Basis", "rates", "Response rates."
                ),
                plain(formula),
                *self._response_by_covariate(),
            ]
        )

    def _design(self) -> str:
        design, layout = self.sample.design, self.sample.layout
        if layout.is_census:
            return "The survey is a census, so all its variance comes from nonresponse."
        first = layout.stages[0]
        features = (
            [f"{plural(layout.strata.size, 'stratum', 'strata')} of {layout.strata.title}"]
            if design.strata
            else []
        )
        if first.clusters:
            features.append(f"{plural(first.clusters.size, 'cluster')} of {design.cluster[0]}")
        features.append(
            "equal base weights"
            if layout.weight.min() == layout.weight.max()
            else "unequal base weights"
        )
        features.append(f"{'a' if design.population else 'no'} finite-population correction")
        return f"The design has {listing(features)}."

    def _response_by_covariate(self) -> Iterator[str]:
        for place, name in enumerate(self.options.covariates, 1):
            rates = response_rates(
                self.sample, covariate_groups(self.sample, name), None, False
            ).dropna(subset="RR1")
            counts, weighted = (
                rates[rates.basis == basis].reset_index() for basis in ("unweighted", "weighted")
            )
            shown = pd.DataFrame(
                {
                    "Level": counts.level,
                    "Respondents": counts.respondents,
                    "Nonrespondents": counts.nonrespondents,
                    "Unknown": counts.unknown,
                    "RR1": counts.RR1,
                    "Weighted RR1": weighted.RR1,
                }
            )
            shown, caption = tables.shortened(
                shown if counts.unknown.any() else shown.drop(columns="Unknown"),
                f"Response by {name}.",
            )
            yield table(
                shown, f"response-{place}", caption, {"RR1": percent, "Weighted RR1": percent}
            )
            if len(weighted) <= MOST_PLOTTED:
                drawing = figures.rates(
                    list(weighted.level),
                    list(weighted.RR1),
                    self.rates.RR1["weighted"],
                    "Weighted response rate (RR1)",
                )
                finding = (
                    f"By {name}, response runs from {weighted.RR1.min():.0%} to"
                    f" {weighted.RR1.max():.0%}."
                )
                yield figure(drawing, f"response-{place}", finding, f"Bar chart. {finding}")

    def diagnostics(self) -> Markdown:
        screening = self.screening
        if screening is None:
            return plain(
                "The analysis lists no covariates, so none was tested. Add covariates to screen"
                " candidates for classes.",
                CAVEAT,
            )
        blocks = [
            plain(
                "A covariate removes bias only if it is tied both to responding and to the outcome."
            ),
            tables.response_tests(
                screening.response, "response-tests", "Response against each covariate."
            ),
        ]
        if len(screening.outcome):
            blocks.append(
                tables.anova(
                    screening.outcome,
                    "anova",
                    "Each outcome against each covariate, among respondents (one-way ANOVA).",
                )
            )
        if len(screening.joint):
            blocks.append(
                tables.anova(
                    screening.joint,
                    "extra",
                    "What each covariate adds to all the others (extra sum of squares).",
                )
            )
        if len(screening.outcome) and (screening.response.method == "Rao-Scott").any():
            blocks.append(
                plain(
                    "The analysis of variance ignores weights and clusters, so read its p-values as"
                    " a guide."
                )
            )
        return join([*blocks, callout("note", "Recommendation", plain(screening.recommendation))])

    def adjustments(self) -> Markdown:
        blocks: list[str] = []
        for place, (title, description, details) in enumerate(self.adjusted.adjustments, 1):
            blocks += [f"### Step {place}: {escape(title.lower())}", plain(description)]
            for name, frame in details.items():
                blocks.append(
                    tables.step_table(frame, f"step-{place}-{name}", f"The {name} of step {place}.")
                )
        return join(blocks)

    def results(self) -> Markdown:
        if self.estimates.empty:
            return plain("The analysis names no outcome.")
        blocks: list[str] = [
            plain(
                f"Standard errors (SE) are by {self.options.variance.describe()}. The SE, interval"
                " and degrees of freedom (df) are those of the adjusted estimate, and do not cover"
                " the bias that remains if the assumption is wrong. The unadjusted estimate treats"
                " respondents as a random subsample."
            )
        ]
        confidence = self.options.confidence
        for place, (outcome, parts) in enumerate(self._by_outcome(), 1):
            blocks.append(f"### {escape(outcome)}")
            for statistic, rows in parts.groupby("statistic", sort=False):
                after = rows[rows.weighting == "adjusted"]
                names = tables.row_names(after)
                if after.outcome.nunique() > 1 or after.outcome.iloc[0] != outcome:
                    levels = after.outcome.str.removeprefix(f"{outcome}=")
                    names = [
                        level if name == "All" else f"{level} ({name})"
                        for level, name in zip(levels, names, strict=True)
                    ]
                what, label = f"{str(statistic).capitalize()} of {outcome}", f"{statistic}-{place}"
                blocks.append(tables.estimates(rows, names, label, f"{what}.", confidence))
                plotted = statistic != "total" or self.options.headline == "total"
                if plotted and len(names) <= MOST_PLOTTED:
                    blocks.append(tables.estimates_figure(rows, names, label, what, confidence))
        return join(blocks)

    def _by_outcome(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """The estimates, with the levels of a categorical outcome together."""
        named = (*self.options.outcomes, *self.options.categorical)
        columns = self.estimates.outcome.map(
            lambda outcome: (
                outcome
                if outcome in named
                else next((name for name in named if outcome.startswith(f"{name}=")), outcome)
            )
        )
        for outcome, rows in self.estimates.groupby(columns, sort=False):
            yield str(outcome), rows

    def provenance(self) -> Markdown:
        record = provenance(self.analysis)
        facts = [f"SHA-256 of {file['name']}: {file['sha256']}" for file in record["files"]]
        facts.append(
            "Versions: "
            + ", ".join(f"{name} {number}" for name, number in record["versions"].items())
        )
        facts.append(
            "Seed:"
            f" {'none, as nothing here is random' if record['seed'] is None else record['seed']}"
        )
        settings = pd.DataFrame(
            {
                "Key": list(record["analysis"]),
                "Value": [_inline(value) for value in record["analysis"].values()],
            }
        )
        return join(
            [
                bullets(facts),
                table(settings, "analysis", "The analysis, with its parameters filled in."),
            ]
        )


def _inline(value: Any) -> str:
    """A setting on one line, in YAML's flow style."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return "" if value is None else str(value)
