"""The general report. Each method returns the Markdown of one notebook cell."""

from collections.abc import Iterator
from itertools import chain
from os import PathLike
from typing import Any

import pandas as pd

from nonresp.analysis import load_analysis
from nonresp.digits import percent
from nonresp.errors import InputError, collected_warnings, listing, warn
from nonresp.reporting import informative, items, responding, results, weighting
from nonresp.reporting.answer import answer
from nonresp.reporting.markdown import Markdown, bullets, callout, join, plain, prose, table
from nonresp.reporting.provenance import provenance
from nonresp.survey import Survey


class Report:
    """Works everything out at once, so that the warnings can be listed near the top."""

    def __init__(self, path: str | PathLike[str]) -> None:
        with collected_warnings() as self.warnings:
            self.analysis = load_analysis(path)
            self.options = options = self.analysis.options
            self.survey, self.adjusted = self.analysis.survey, self.analysis.adjusted
            self.estimates, self.comparison = self.analysis.estimates(), self.analysis.comparison()
            self.screening = self.representativeness = None
            self._followups = join(self._compare_followups())
            self._how_wrong = join(informative.how_wrong(self.adjusted, self.estimates, options))
            if options.covariates:
                self.screening = self.adjusted.screen(
                    options.covariates, options.outcomes, categorical=options.categorical
                )
                try:
                    self.representativeness = self.adjusted.r_indicator(options.covariates)
                except InputError as error:
                    warn(f"The R-indicator is left out. {error}")

    def answer(self) -> Markdown:
        options = self.options
        if self.estimates.empty:
            rate = percent(self.survey.response_rates().RR1.iloc[0])
            opening = prose(
                f"The response rate is **{rate}** (RR1). The analysis names no outcome."
            )
        else:
            opening = answer(self.adjusted, self.estimates, options.headline, options.confidence)
        notes = callout("warning", "Read before you quote a figure", bullets(self.warnings))
        return join([opening, plain(options.description), notes if self.warnings else ""])

    def response(self) -> Markdown:
        return join(
            chain(
                responding.overall(self.survey),
                responding.by_covariate(self.adjusted, self.options.covariates),
            )
        )

    def items(self) -> Markdown:
        adjusted = self.adjusted
        return join(
            chain(
                items.rates(adjusted, items.names(adjusted, self.options)),
                items.imputation(adjusted, self.estimates),
            )
        )

    def diagnostics(self) -> Markdown:
        return join(
            chain(responding.tests(self.screening), responding.r_indicator(self.representativeness))
        )

    def adjustments(self) -> Markdown:
        return join(
            chain(
                weighting.steps(self.adjusted),
                weighting.spread(self.adjusted),
                weighting.balance(self.adjusted, self.options.covariates),
            )
        )

    def results(self) -> Markdown:
        return join(
            chain(
                results.estimates(self.estimates, self.options),
                results.recipes(self.estimates, self.comparison, self.options),
            )
        )

    def how_wrong(self) -> Markdown:
        return join([self._how_wrong, self._followups])

    def _compare_followups(self) -> Iterator[str]:
        analysis, options = self.analysis, self.options
        named: dict[str, Survey] = {}
        for source in {
            (each.path.resolve(), str(each.options.parameters)): each for each in analysis.sources
        }.values():
            name = ", ".join([source.path.stem, *filter(None, source.options.parameters.values())])
            named[f"{name} ({len(named) + 1})" if name in named else name] = source.adjusted
        if self.adjusted._estimator.sample.subsample:
            named["This survey"] = self.adjusted
        numeric = set(self.estimates.outcome)
        outcomes = [name for name in options.outcomes if name in numeric]
        return informative.followup(named, outcomes, options.confidence)

    def provenance(self) -> Markdown:
        record = provenance(self.analysis)
        versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
        seeds = [f"{record['seed']} for the replicates"] * (record["seed"] is not None)
        seeds += [
            f"{seed} for imputing {name}" for name, seed in record["imputation_seeds"].items()
        ]
        seed = listing(seeds, 100) or "none, as nothing here is random"
        files = [f"SHA-256 of {file['name']}: {file['sha256']}" for file in record["files"]]
        rows = [(key, _inline(value)) for key, value in record["analysis"].items()]
        settings = table(
            pd.DataFrame(rows, columns=["Key", "Value"]),
            "analysis",
            "The analysis, with its parameters filled in.",
        )
        return join([bullets([*files, f"Versions: {versions}", f"Seed: {seed}"]), settings])


def _inline(value: Any) -> str:
    """A setting on one line, in YAML's flow style."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return "" if value is None else str(value)
