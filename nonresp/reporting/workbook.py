"""The estimates as a formatted workbook, with numbers as numbers."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.digits import cv_places, level, row_rounding, visible_places
from nonresp.errors import collected_warnings
from nonresp.reporting import precision, publishing, tables
from nonresp.reporting.answer import assumption

WORKBOOK = "estimates.xlsx"
WIDEST_COLUMN = 40
"""The greatest width of a column, in characters."""
MOST_MEASURES = 2500
"""The most estimates across a sheet. Each takes up to six of the sheet's 16,384 columns."""
WHOLE_NUMBER = "#,##0"


class Column(NamedTuple):
    """A column of a sheet, with one Excel number format for all its values, or one for each."""

    heading: str
    values: Iterable[Any]
    formats: str | Sequence[str] = "General"


def write_workbook(analysis: LoadedAnalysis, estimates: pd.DataFrame, folder: Path) -> None:
    """Write the workbook in `folder`: a sheet for each domain, one of all estimates, and notes.

    The workbook withholds the figures that the report withholds.
    """
    with collected_warnings():
        shown = publishing.as_shown(analysis, estimates)
        assumed = assumption(analysis, "The analysis")
    options, book = analysis.options, Workbook()
    book.remove(book.worksheets[0])
    for unit_table in publishing.unit_tables(analysis, shown):
        all_answered = all(map(unit_table.all_answered, unit_table.measures))
        columns = [
            Column(tables.capitalized(unit_table.title), unit_table.units["name"]),
            Column("Sample", unit_table.units.sampled, WHOLE_NUMBER),
            Column(
                "Answers" if all_answered else "Responded", unit_table.units.answered, WHOLE_NUMBER
            ),
        ]
        for rows in unit_table.measures[:MOST_MEASURES]:
            style = _number_format(tables.shared_places(rows))
            if not unit_table.all_answered(rows):
                columns.append(Column("Answers", rows.n, WHOLE_NUMBER))
            columns.append(Column(tables.subject(rows), rows.estimate, style))
            columns += _precision_columns(rows, style)
        _add_sheet(book, f"By {unit_table.title}", columns)
    before, after = tables.sides(shown)
    decimals = [max(row_rounding(row), 0) for row in after.to_dict("records")]
    styles = list(map(_number_format, decimals))
    se_styles = list(map(_number_format, map(visible_places, after.se, decimals)))
    names = ["outcome", "statistic", "unit", "domain", "level"]
    columns = [Column(name.capitalize(), after[name]) for name in names]
    columns += [
        Column("Answers", after.n, WHOLE_NUMBER),
        Column("Unadjusted", before.estimate, styles),
        Column("Adjusted", after.estimate, styles),
        Column("SE", after.se, se_styles),
        Column("df", after.df, "#,##0.0"),
        *_precision_columns(after, styles),
    ]
    _add_sheet(book, "All estimates", columns)
    notes = [
        options.title,
        options.description,
        f"The estimates are adjusted for nonresponse. {assumed}",
        f"Standard errors (SE) are by {precision.variance_methods(analysis)}.",
        "The coefficient of variation (CV) is the SE over the estimate. Where the interval implies"
        " a larger SE, or the SE is empty, the CV uses the SE that the interval implies.",
        f"Lower and Upper are the limits of a {level(options.confidence)} interval.",
        " ".join(precision.about_intervals(analysis)),
        precision.empty_se_note(after),
        *publishing.notes(analysis, after.tier),
    ]
    sheet = _add_sheet(book, "Notes", [Column("Notes", list(filter(None, notes)))])
    sheet.column_dimensions["A"].width = 3 * WIDEST_COLUMN
    for (cell,) in sheet.iter_rows(min_row=2):
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    book.properties.title, book.properties.creator = _legal_text(options.title), "nonresp"
    book.save(folder / WORKBOOK)


def _precision_columns(rows: pd.DataFrame, style: str | Sequence[str]) -> list[Column]:
    return [
        Column("CV", rows.cv, [f"0.{'0' * cv_places(cv, 1)}%" for cv in rows.cv]),
        Column("Lower", rows.lower, style),
        Column("Upper", rows.upper, style),
        Column("Flag", rows.tier.map(publishing.MARKS)),
    ]


def _number_format(decimals: int) -> str:
    return f"{WHOLE_NUMBER}.{'0' * decimals}" if decimals > 0 else WHOLE_NUMBER


def _legal_text(value: str) -> str:
    """Return the text without the control characters that a workbook cannot hold."""
    return ILLEGAL_CHARACTERS_RE.sub("", value)


def _add_sheet(book: Workbook, title: str, columns: list[Column]) -> Worksheet:
    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", "-", _legal_text(title))[:28])
    for column_number, (heading, values, formats) in enumerate(columns, 1):
        cells = [heading, *values]
        for row, value in enumerate(cells, 1):
            if isinstance(value, str):
                # Text that starts with = would otherwise be stored as a formula.
                sheet.cell(row, column_number, _legal_text(value)).data_type = "s"
            elif abs(value) < float("inf"):
                style = formats if isinstance(formats, str) else formats[row - 2]
                sheet.cell(row, column_number, value).number_format = style
        # A heading can wrap between words, and a number is given room for 9 characters.
        texts = [*heading.split(), *(value for value in cells[1:] if isinstance(value, str))]
        longest = max([9, *map(len, texts)])
        letter = get_column_letter(column_number)
        sheet.column_dimensions[letter].width = min(longest + 3, WIDEST_COLUMN)
    for cell in sheet[1]:
        cell.font, cell.fill = Font(bold=True), PatternFill("solid", fgColor="E8EEF4")
        cell.alignment = Alignment(wrap_text=True, vertical="bottom")
    sheet.freeze_panes = "B2"
    return sheet
