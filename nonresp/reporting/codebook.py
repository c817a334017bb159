"""The appendix that shows how each column was read."""

from nonresp.analysis.codebook import short_codebook
from nonresp.reporting.markdown import table
from nonresp.reporting.section import Context, Section


def appendix(section: Section, context: Context) -> None:
    """Write a table of the columns in use, and one of the values that were changed."""
    rows = short_codebook(context.analysis)
    if rows.empty:
        return
    names = [
        f"{name} ({label})" if label else name
        for name, label in zip(rows.column, rows.label, strict=True)
    ]
    columns = {
        "Column": names,
        "Source": rows.source,
        "Use": rows.use,
        "Read as": rows.type,
        "Range, or levels (rows)": rows["values"],
        "Blank": rows.blank.astype(float),
        "Blank among respondents": rows.blank_respondents.astype(float),
    }
    section.add(table(columns, "codebook", "Each column in use, as it was read."))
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
