"""The appendix that shows how each column was read."""

from typing import Any

import pandas as pd

from nonresp.analysis.codebook import short_codebook
from nonresp.reporting.markdown import table
from nonresp.reporting.section import Context, Section


def _described(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the columns of a table that describes these rows of the codebook."""
    names = zip(rows.column, rows.label, strict=True)
    return {
        "Column": [f"{name} ({label})" if label else name for name, label in names],
        "Use": rows.use,
        "Read as": rows.type,
        "Range, or levels (rows)": rows["values"],
        "Blank": rows.blank.astype(float),
        "Blank if responded": rows.blank_respondents.astype(float),
    }


def appendix(section: Section, context: Context) -> None:
    """Write tables of the columns in use, and one of the values that were changed."""
    rows = short_codebook(context.analysis)
    if rows.empty:
        return
    files = {file.name for file in context.analysis.files}
    is_read = rows.source.map(lambda source: source in files or set(source.split(", ")) <= files)
    # File names are too long for a column, so each source has a table.
    for position, (source, group) in enumerate(rows[is_read].groupby("source", sort=False), 1):
        caption = f"The columns read from {source}."
        section.add(table(_described(group), f"codebook-{position}", caption))
    if len(made := rows[~is_read]):
        columns = _described(made)
        columns["Column"] = list(made.column + ": " + made.source)
        section.add(table(columns, "codebook-made", "The columns made from others."))
    changed = rows[(rows.recoded != "") | (rows.missing != "")]
    if changed.empty:
        section.say("No value in these columns was recoded or taken as missing.")
        return
    changes = {
        "Column": changed.column,
        "Recoded": changed.recoded.replace("", "none"),
        "Taken as missing": changed.missing.replace("", "none"),
    }
    section.add(table(changes, "recodes", "The values that were recoded or taken as missing."))
