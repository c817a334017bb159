"""Matching a second table to the sample by id: a joined one, a follow-up's, or a cold deck."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from nonresp.errors import InputError, prefixed, quoted
from nonresp.files.spreadsheet import unguarded
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import BLANK, Integers
from nonresp.sampling.labels import label_of

_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")


def ids_of(columns: Columns, names: Sequence[str]) -> "pd.Series[str]":
    """Return each row's id as text, whether the id is stored as a number or as text.

    The parts of an id of several columns are joined by " / ". If any part is blank, so is the id.
    The apostrophe that our CSV files put before an id such as +A1 is no part of the id.
    """
    parts = []
    for name in names:
        cells = columns.series(name).reset_index(drop=True)
        texts = cells.astype(str).mask(cells.isna(), BLANK)
        # Most ids are their own labels, and labelling a million would be slow.
        needs_label = ~texts.str.fullmatch(r"[!-~]+") | texts.str.contains("e+", regex=False)
        texts = (
            texts.mask(needs_label, cells[needs_label].astype(object).map(label_of))
            if needs_label.any()
            else texts
        )
        if texts.str.endswith(".0").any():  # as software writes a whole number
            texts = texts.str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
        parts.append(unguarded(texts))
    blank = np.any([part == BLANK for part in parts], axis=0)
    return reduce(lambda left, right: left + " / " + right, parts).mask(blank, BLANK)


def respelt(ids: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return the ids, each spelt as in `others` if only leading zeros or letter case differ.

    An id keeps its spelling if either list holds two spellings of it, since those are two units.
    """
    spellings, other_spellings = _sole_spellings(ids), _sole_spellings(others)
    changes = {text: other_spellings.get(key, text) for key, text in spellings.items()}
    return [changes.get(text, text) for text in ids]


def _sole_spellings(ids: Sequence[str]) -> dict[str, str]:
    """Return each id that has one spelling, keyed by its lower case without leading zeros."""
    spellings = defaultdict(list)
    for text in set(ids):
        spellings[_LEADING_ZEROS.sub("", text.casefold())].append(text)
    return {key: texts[0] for key, texts in spellings.items() if len(texts) == 1}


def sample_rows_of(
    columns: Columns,
    second: Columns,
    names: Sequence[str],
    title: str,
    if_repeated: str | None = "Keep one row for each unit.",
    every_unit: bool = False,
) -> Integers:
    """Return, for each row of the second table, the sample's row with the same id, or -1.

    `names` are the id's columns, and `title` is what messages call the second table.
    `if_repeated` is the remedy to offer if that table repeats an id; None allows repeats.
    Units that have a row in the second table must have unique ids. With `every_unit` all units
    must, as when having no row is itself an answer.
    """
    sample_ids = ids_of(columns, names)
    with prefixed(f"In {title}"):
        table_ids = ids_of(second, names)
    codes, distinct = pd.factorize(pd.concat([sample_ids, table_ids]))
    sample_codes, table_codes = codes[: len(sample_ids)], codes[len(sample_ids) :]
    sample_counts = np.bincount(sample_codes, minlength=len(distinct))
    table_counts = np.bincount(table_codes, minlength=len(distinct))
    blank = distinct == BLANK
    must_be_unique = sample_counts > 0 if every_unit else table_counts > 0
    bad_in_sample = must_be_unique & (blank | (sample_counts > 1))
    for bad, source, remedy in (
        (blank & (table_counts > 0), title, "Give every row its unit's id."),
        (bad_in_sample, "the data", "Give each unit one row, with its own id."),
        (table_counts > 1, title, if_repeated),
    ):
        if remedy and bad.any():
            raise InputError(
                f"The id {quoted(names)} of {source} is blank or repeated: {quoted(distinct[bad])}."
                f" {remedy}"
            )
    sample_rows = np.full(len(distinct), -1)
    sample_rows[sample_codes] = np.arange(len(sample_codes))
    return sample_rows[table_codes]


def rows_of_units(owners: Integers, unit_count: int) -> Integers:
    """Invert `owners`: return, for each unit, one of its rows in the second table, or -1."""
    table_rows = np.full(
        unit_count + 1, -1
    )  # The spare last slot takes the rows whose owner is -1.
    table_rows[owners] = np.arange(len(owners))
    return table_rows[:-1]


def table_rows_in(columns: Columns, second: Columns, identifier: str, name: str) -> Integers:
    """Return, for each row of the sample, its row in the second table, or -1."""
    owners = sample_rows_of(columns, second, [identifier], f"the {name}")
    return rows_of_units(owners, len(columns))
