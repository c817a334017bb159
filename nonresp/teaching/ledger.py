"""The ledger: each published figure as printed, as computed now, and a verdict."""

from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import yaml

from nonresp.digits import number
from nonresp.project import DATA
from nonresp.reporting.markdown import Markdown, escape, table
from nonresp.sampling.groups import Floats
from nonresp.teaching.reproduced import figures

VERDICTS = {
    "agrees": "Agrees",
    "identity": "Holds",
    "near": "Nearly reproduced",
    "error": "Error in the source",
    "unexplained": "The source differs from itself",
    "records": "Needs unpublished records",
    "licence": "Needs data that we cannot ship",
    "unprinted": "Not printed",
    "trial": "Not repeated",
}
_computed = cache(figures)


@dataclass(frozen=True)
class LedgerEntry:
    """One item of data/ledger.yml, which explains the fields."""

    figure: str
    verdict: str
    key: str = ""
    printed: str = ""
    derived: str = ""
    within: float = 0
    why: str = ""

    @property
    def computed(self) -> Floats:
        return np.ravel(np.asarray(_computed()[self.key], dtype=float))

    def matches(self, figures: str) -> bool:
        """Return whether the computed values round to `figures`, or are `within` reach of them."""
        values, decimals = _parsed(figures)
        allowed = np.maximum(0.5 * 10.0 ** -np.array(decimals), self.within) * (1 + 1e-9)
        return len(values) == len(self.computed) and all(abs(self.computed - values) <= allowed)

    def row(self) -> dict[str, str]:
        """Return the entry as a row of the ledger's table."""
        shown = ""
        if self.key:
            shown = "; ".join(map(number, self.computed, _parsed(self.derived or self.printed)[1]))
        derivation = "" if self.derived in ("", shown) else f" Worked out apart: {self.derived}."
        return {
            "Figure": self.figure,
            "Printed": self.printed,
            "Computed": shown,
            "Verdict": Markdown(f"**{VERDICTS[self.verdict]}.** {escape(self.why + derivation)}"),
        }


def _parsed(figures: str) -> tuple[list[float], list[int]]:
    """Return the numbers in text such as "1,200; 0.35", and each one's count of decimals."""
    texts = figures.replace(",", "").split("; ")
    return list(map(float, texts)), [len(text.partition(".")[2]) for text in texts]


@cache
def entries() -> dict[str, list[LedgerEntry]]:
    """Return the ledger's entries, keyed by their source's key in the bibliography."""
    sources = yaml.safe_load((DATA / "ledger.yml").read_text(encoding="utf-8"))
    return {source: [LedgerEntry(**item) for item in items] for source, items in sources.items()}


def summary() -> Markdown:
    """Count the ledger's entries by verdict.

    Returns
    -------
    Markdown
        A table with a row for each verdict.
    """
    counts = Counter(entry.verdict for source in entries().values() for entry in source)
    rows = pd.DataFrame({"Verdict": VERDICTS.values(), "Entries": map(counts.get, VERDICTS)})
    return table(rows, "ledger", "The ledger's entries, by verdict.")


def source(key: str, caption: str) -> Markdown:
    """Return the ledger's entries for one source.

    Parameters
    ----------
    key : str
        The source's key in the bibliography.
    caption : str
        The table's caption.

    Returns
    -------
    Markdown
        A table of each figure as printed and as computed, with its verdict.
    """
    rows = pd.DataFrame([entry.row() for entry in entries()[key]], dtype=object)
    return table(rows, f"ledger-{key}", caption)
