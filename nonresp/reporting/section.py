"""A section of a report, and what it is written from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from nonresp.analysis.labels import Labels
from nonresp.analysis.loading import Analysis, LoadedAnalysis
from nonresp.errors import Note
from nonresp.estimation.study import Study
from nonresp.reporting import tables
from nonresp.reporting.markdown import Formats, Table, escape, figure, plain, short_table
from nonresp.survey import Survey


class Context(NamedTuple):
    """An analysis, with the results that several sections use."""

    analysis: LoadedAnalysis
    options: Analysis
    adjusted: Survey
    estimates: pd.DataFrame
    comparison: pd.DataFrame
    """The estimates under the other recipes."""
    shown: pd.DataFrame
    """The estimates for display: labelled, each with its `tier`, and blank where withheld."""

    @property
    def labels(self) -> Labels:
        return self.analysis.labels

    @property
    def study(self) -> Study:
        return self.adjusted.study

    @property
    def items(self) -> list[str]:
        """The columns whose response is reported."""
        columns = self.study.adjusted.sample.columns
        return list(dict.fromkeys(columns.split(name)[0] for name in self.options.items))

    @property
    def headlines(self) -> pd.DataFrame:
        """The headline rows of `shown` for the whole population, each unadjusted then adjusted."""
        return tables.headline_rows(self.shown, self.options.headline)


class Finding(NamedTuple):
    """A section's conclusion, which the report's first page repeats under a topic."""

    topic: str
    text: str


@dataclass
class Section:
    """One section of a report: its blocks of Markdown, its findings and its warnings.

    The findings and warnings are known as soon as the section is written. The figures are slow to
    draw, so they wait until the section is shown.
    """

    blocks: list[str | Callable[[], str]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)

    def add(self, block: str | Callable[[], str]) -> None:
        """Add a block of Markdown, or a function that will return one when the section is shown."""
        self.blocks.append(block)

    def say(self, *paragraphs: str) -> None:
        """Add paragraphs of plain text."""
        self.add(plain(*paragraphs))

    def conclude(self, topic: str, text: str) -> None:
        """Add a paragraph of plain text that the first page repeats under `topic`."""
        self.findings.append(Finding(topic, text))
        self.add(escape(text))

    def table(self, columns: Table, label: str, caption: str, formats: Formats = None) -> None:
        """Add a table, which is cut short if it is very long."""
        self.add(short_table(columns, label, caption, formats))

    def figure(self, draw: Callable[[], Figure], label: str, caption: str, kind: str) -> None:
        """Add a figure. `draw` is not called until the section is shown."""
        self.add(lambda: figure(draw(), label, caption, kind))

    @cached_property
    def shown(self) -> list[str]:
        """The blocks, with the figures drawn."""
        return [block() if callable(block) else block for block in self.blocks]
