"""Guessing how a second table joins the sample."""

from typing import Any

import numpy as np
import pandas as pd

from nonresp.analysis.clues import Clues
from nonresp.errors import InputError
from nonresp.files.join import Join
from nonresp.files.second_file import ids_of

MATCH_COLUMN = "returned"
"""The name for the new column that marks the units with a row in the second table."""
MOST_COPIES = 0.1
"""The largest share of repeated ids that counts as mistakes. Above it, units have many rows."""


def likely_join(sample: Clues, table: Clues, title: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the likely options of a join, and the sample with the table joined to it.

    Stray repeats and ids outside the sample are dropped here. Running the analysis reports them.
    """
    sample_key, table_key = _likely_keys(sample, table, title)
    options: dict[str, Any] = {"id": sample_key}
    if table_key != sample_key:
        options["rename"] = {table_key: sample_key}
    new_columns = [name for name in table.titles if name != table_key and not sample.has(name)]
    rows = table.frame[[table_key, *new_columns]][~table.blank[table_key]]
    if rows[table_key].duplicated().mean() > MOST_COPIES:
        amounts = [
            name for name in new_columns if table.could_be_outcome(name) and not table.is_text(name)
        ]
        options |= ({"sum": amounts} if amounts else {"count": "rows"}) | {"absent": 0}
    else:
        rows = rows.drop_duplicates(table_key)
        if not (table.has(MATCH_COLUMN) or sample.has(MATCH_COLUMN)):
            options["found"] = MATCH_COLUMN
    return options, Join(title, outside="drop", **options).onto(sample.frame, rows, title)[0]


def unsummed_codes(table: Clues, options: dict[str, Any]) -> list[str]:
    """Return the columns that a summed join with these options leaves out, as they hold codes."""
    if "sum" not in options:
        return []
    ids = {options["id"].casefold(), *map(str.casefold, options.get("rename", {}))}
    return [name for name in table.titles if name.casefold() not in ids and table.is_code(name)]


def _likely_keys(sample: Clues, table: Clues, title: str) -> tuple[str, str]:
    """Return the names of the id columns of the sample and of the table.

    Among pairs that share enough values, one with matching names wins, then one that is not the
    table's row numbers, and then the one that shares the most values.
    """
    ranks = {}
    table_ids = {name: ids_of(table, [name]).drop_duplicates() for name in table.titles}
    fewest_levels = len(sample) * (1 - MOST_COPIES)
    for sample_key in (name for name in sample.titles if sample.levels[name] > fewest_levels):
        sample_ids = pd.Index(ids_of(sample, [sample_key]).drop_duplicates())
        for table_key, values in table_ids.items():
            if (shared := np.sum(sample_ids.get_indexer(pd.Index(values)) >= 0)) > len(values) / 2:
                # A table's own row numbers would match any sample numbered from 1.
                is_row_number = np.array_equal(table.parsed(table_key), np.arange(len(table)) + 1)
                same_name = sample_key.casefold() == table_key.casefold()
                ranks[sample_key, table_key] = same_name, not is_row_number, shared
    if not ranks and all(map(sample.has, table.titles)):
        raise InputError(
            f"{title} has the sample's own columns but none of its ids, so it seems to hold further"
            " units. Put its rows under the sample's. If they are a follow-up, give them a"
            " nonrespondent's status, and mark them in a column named followup."
        )
    if not ranks:
        raise InputError(
            f"No column of {title} holds the sample's ids. Name the sample first, with one row for"
            " each unit. Ids must match as typed, leading zeros and letter case included."
        )
    return max(ranks, key=ranks.__getitem__)
