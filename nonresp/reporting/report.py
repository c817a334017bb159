"""The general report. Each method returns the Markdown of one notebook cell."""

from collections.abc import Callable
from os import PathLike

from nonresp.analysis.acceptance import not_accepted
from nonresp.analysis.loading import load_analysis
from nonresp.diagnostics.screening import MOST_TESTED_LEVELS
from nonresp.errors import Note, collected_warnings, condensed
from nonresp.reporting import (
    bias,
    checks,
    codebook,
    informative,
    items,
    maps,
    responding,
    results,
    standards,
    weighting,
)
from nonresp.reporting.answer import accepted_warnings, first_page
from nonresp.reporting.markdown import Markdown, join
from nonresp.reporting.provenance import described
from nonresp.reporting.publishing import as_shown
from nonresp.reporting.section import Context, Section
from nonresp.sampling.covariates import covariate_groups

Writer = Callable[[Section, Context], None]
"""A function that fills a section."""

CELLS: dict[str, list[Writer]] = {
    "estimates": [results.overall, results.by_unit],
    "maps": [maps.of_outcomes],
    "recipes": [results.recipes],
    "benchmarks": [checks.benchmarks],
    "waves": [checks.waves],
    "followups": [informative.followups],
    "sensitivity": [informative.how_wrong],
    "response": [responding.overall, maps.by_status],
    "thresholds": [standards.thresholds],
    "diagnostics": [responding.by_covariate, responding.tests],
    "items": [items.rates, items.imputation],
    "adjustments": [weighting.steps, weighting.spread],
    "bias": [bias.on_the_frame, bias.on_the_outcomes],
    "appendix": [results.appendix],
    "codebook": [codebook.appendix],
}
"""The writers of each notebook cell, in the order in which the first page gives findings."""

CHECKED_BY: dict[Writer, set[str]] = {
    checks.benchmarks: {"benchmarks"},
    informative.how_wrong: {"limits", "threshold", "plan"},
    informative.followups: {"other_years"},
}
"""For each writer, the keys of an analysis whose mistakes show only when that writer runs."""


class Report:
    """The report on one analysis.

    The analysis is checked and its estimates are computed at once. Each section is written when it
    is first needed.

    Parameters
    ----------
    path : str or path
        The analysis file.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        with collected_warnings() as self._estimate_warnings:
            self.analysis = analysis = load_analysis(path)
            self.options = analysis.options
            self.survey, self.adjusted = analysis.survey, analysis.adjusted
            self.estimates, self.comparison = analysis.estimates(), analysis.comparison()
            shown = as_shown(analysis, self.estimates)
        self._context = Context(
            analysis, self.options, self.adjusted, self.estimates, self.comparison, shown
        )
        self._written: dict[Writer, Section] = {}
        self._write_checking_sections()

    def _write_checking_sections(self) -> None:
        """Write the sections that may refuse the analysis, so that a bad one fails at once."""
        sample, covariates = self.adjusted.study.sample, self.options.covariates
        if any(covariate_groups(sample, name).size > MOST_TESTED_LEVELS for name in covariates):
            self._section(responding.tests)
        for write, keys in CHECKED_BY.items():
            if keys & self.options.model_fields_set:
                self._section(write)

    def _section(self, write: Writer) -> Section:
        if write not in self._written:
            section = Section()
            with collected_warnings() as section.warnings:
                write(section, self._context)
            self._written[write] = section
        return self._written[write]

    def _sections(self) -> list[Section]:
        return [self._section(write) for writers in CELLS.values() for write in writers]

    @property
    def warnings(self) -> list[Note]:
        """The warnings of the estimates and then of every section, without repeats."""
        section_warnings = [note for section in self._sections() for note in section.warnings]
        return list(dict.fromkeys(self._estimate_warnings + section_warnings))

    def answer(self) -> Markdown:
        """Return the first page.

        Every section is written, for its findings and warnings, but their figures are not drawn.

        Returns
        -------
        Markdown
            The main estimates, the verdict, each section's finding, and the warnings.
        """
        findings = [finding for section in self._sections() for finding in section.findings]
        warnings = not_accepted(self.warnings, self.options.accept)
        return first_page(self._context, findings, condensed(warnings))

    def section(self, *names: str) -> Markdown:
        """Return the named sections, one after another.

        Parameters
        ----------
        *names : str
            Keys of `CELLS`, such as "estimates", "response" or "bias".

        Returns
        -------
        Markdown
            The sections' text, tables and figures. It is empty if none applies to the analysis.
        """
        writers = [write for name in names for write in CELLS[name]]
        return join(block for write in writers for block in self._section(write).shown)

    def provenance(self) -> Markdown:
        """Return the record of how the report was made.

        Returns
        -------
        Markdown
            The checksums, parameters, versions and seeds, and any warnings that were accepted.
        """
        if not self.options.accept:
            return described(self.analysis)
        accepted = accepted_warnings(self.warnings, self.options.accept, self._context.labels)
        return join([described(self.analysis), accepted])

    # Notebooks copied from the first release call the methods below.

    def response(self) -> Markdown:
        """Return the design, the response rates and the federal thresholds.

        Returns
        -------
        Markdown
            The sections "response" and "thresholds".
        """
        return self.section("response", "thresholds")

    def diagnostics(self) -> Markdown:
        """Return the comparison of respondents with nonrespondents, and its tests.

        Returns
        -------
        Markdown
            The section "diagnostics".
        """
        return self.section("diagnostics")

    def items(self) -> Markdown:
        """Return the account of blank items, and of any imputation.

        Returns
        -------
        Markdown
            The section "items".
        """
        return self.section("items")

    def adjustments(self) -> Markdown:
        """Return the account of each weighting step, and of the weights' spread.

        Returns
        -------
        Markdown
            The section "adjustments".
        """
        return self.section("adjustments")

    def bias(self) -> Markdown:
        """Return the bias before and after adjustment.

        Returns
        -------
        Markdown
            The section "bias".
        """
        return self.section("bias")

    def results(self) -> Markdown:
        """Return every table, figure and map of the estimates.

        Returns
        -------
        Markdown
            The sections "estimates", "maps", "recipes" and "appendix".
        """
        return self.section("estimates", "maps", "recipes", "appendix")

    def checks(self) -> Markdown:
        """Return the comparisons with outside figures, and between contact waves.

        Returns
        -------
        Markdown
            The sections "benchmarks" and "waves".
        """
        return self.section("benchmarks", "waves")

    def how_wrong(self) -> Markdown:
        """Return the sensitivity analysis, and the evidence from any follow-up.

        Returns
        -------
        Markdown
            The sections "sensitivity" and "followups".
        """
        return self.section("sensitivity", "followups")
