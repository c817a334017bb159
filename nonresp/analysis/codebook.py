"""The codebook: each column that an analysis uses, as it was read.

It describes the values before any imputation. It gives ranges, levels and counts, and never a
row. The values of ids, clusters and coordinates are left out altogether, as is free text.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.analysis.uses import IDENTIFYING, REPLICATE, uses_by_column
from nonresp.errors import InputError, collected_warnings, plural
from nonresp.files.join import with_second_file
from nonresp.files.origins import Change, Origin, origin_of, replacement, with_value_label
from nonresp.informative.followup import Followup
from nonresp.progress import working
from nonresp.sampling.bins import Bins, Grouping
from nonresp.sampling.columns import Columns
from nonresp.sampling.edits import Edits
from nonresp.sampling.groups import BLANK, Floats, Mask
from nonresp.sampling.labels import NO_ANSWER, NUMBER, label_of, match_key, natural_order
from nonresp.sampling.numbers import LETTERED, MISSING, TRUTH
from nonresp.sampling.sample import Sample

CODEBOOK = "codebook.csv"
MOST_LEVELS = 200
"""The most levels that the codebook lists for a column."""
MOST_SHOWN_LEVELS = 15
"""The most levels that a report or the console lists for a column."""
MOST_LISTED_AMOUNTS = 6
"""A column with no more whole numbers than this has them listed, since they may be codes."""
_HEADINGS = "column label source use type values blank blank_respondents recoded missing"
_LEVEL_USES = {"status", "stratum", "domain", "wave"}


@working("Writing the codebook")
def codebook(analysis: LoadedAnalysis, most_levels: int = MOST_LEVELS) -> pd.DataFrame:
    """Return a row for each column in use. `most_levels` limits each list of levels."""
    sample = analysis.survey.study.as_received
    sample = sample.unweighted_full_sample or sample
    stages = [(Columns(analysis.frame[sample.present]), sample.columns)]
    with suppress(InputError):  # Weighting reports a faulty follow-up. The rest can still be shown.
        for step in analysis.steps:
            if isinstance(step, Followup):
                received, sample = sample.columns, step.recruit(sample)
                if step.id is not None:
                    received = with_second_file(received, step.data, step.id, "the follow-up file")
                stages.append((received, sample.columns))
    uses = uses_by_column(analysis, sample.columns)
    with collected_warnings():  # Describing a column is no reason to warn about it.
        rows = [
            _row(analysis, sample, name, uses[name], _edits(stages, sample, name), most_levels)
            for name in uses
        ]
        rows += _rows_of_summed_levels(analysis, most_levels)
    table = pd.DataFrame(rows, columns=_HEADINGS.split())
    return table.astype({"blank": "Int64", "blank_respondents": "Int64"})


def _row(
    analysis: LoadedAnalysis,
    sample: Sample,
    name: str,
    uses: list[str],
    edits: list[Change],
    most_levels: int,
) -> dict[str, object]:
    """Return the codebook's row for a column of the sample."""
    columns, origins = sample.columns, _origins(analysis, name)
    if "id" in uses:
        origins = origins[:1]
    # Nonrespondents' cells may hold anything in a column of answers, so they do not set its type.
    is_text = columns.is_categorical(name, sample.responded)
    is_coded = match_key(name) in map(match_key, analysis.survey.study.categorical)
    is_coded = is_coded or bool(_LEVEL_USES & set(uses))
    is_hidden = bool(IDENTIFYING & set(uses)) and not {"stratum", "domain"} & set(uses)
    is_hidden = is_hidden or "id" in uses
    if is_hidden or is_text or "status" in uses:
        blank = _blank_cells(columns, name, as_typed=bool({"status", "stratum"} & set(uses)))
    else:
        blank = np.isnan(columns.parsed(name))
    kind, values = _described(columns, name, blank, is_text, is_coded, is_hidden, most_levels)
    if not is_hidden and (days := _days(sample, name)) is not None:
        blank = np.isnan(days)
        dates = np.unique(days[~blank]).astype(int).astype("datetime64[D]")
        kind, values = "date", f"{dates[0]} to {dates[-1]}" if len(dates) else "none"
    changes = [*_file_changes(origins), *edits, *_marks_for_blank(columns, name, blank)]
    return {
        "column": name,
        "label": columns.frame.attrs.get("labels", {}).get(name, ""),
        "source": _source(analysis, sample.edits, name, origins),
        "use": ", ".join(uses),
        "type": kind,
        "values": values,
        "blank": int(blank.sum()),
        "blank_respondents": int((blank & sample.responded).sum()),
        **_listed_changes(changes, is_hidden),
    }


def _days(sample: Sample, name: str) -> Floats | None:
    """Return a column as days since 1970 if the analysis reads it as dates, and otherwise None."""
    for rule in sample.edits.derive.values():
        if not (isinstance(rule, Bins) and isinstance(rule.breaks[0], date)):
            continue
        if sample.columns.name(rule.bin) == name:
            return rule.days(sample.columns)
    return None


def _rows_of_summed_levels(
    analysis: LoadedAnalysis, most_levels: int
) -> Iterator[dict[str, object]]:
    """Yield a row for each column under a join's `by`, which never becomes one of the sample's."""
    for join, table in zip(analysis.options.join, analysis.joined_tables, strict=True):
        columns = Columns(table)
        for name in map(columns.name, join.by):
            blank, origin = _blank_cells(columns, name), origin_of(table, name)
            is_text = columns.is_categorical(name, ~blank)
            kind, values = _described(columns, name, blank, is_text, True, False, most_levels)
            changes = [*(origin.changes if origin else ()), *_marks_for_blank(columns, name, blank)]
            yield {
                "column": name,
                "label": table.attrs.get("labels", {}).get(name, ""),
                "source": Path(join.file).name,
                "use": "parts of a sum",
                "type": kind,
                "values": values,
                "blank": int(blank.sum()),
                **_listed_changes(changes, False),
            }


def _origins(analysis: LoadedAnalysis, name: str) -> list[Origin]:
    """Return the origin of the column in each file that supplies some of its values."""
    tables = [analysis.frame, *analysis.joined_tables]
    tables += [step.data for step in analysis.steps if isinstance(step, Followup)]
    tables += [deck.data for deck in analysis.options.impute if name in deck.column]
    origins = [
        origin_of(table, title)
        for table in tables
        if table is not None
        for title in map(str, table.columns)
        if title.casefold() == name.casefold()
    ]
    return list(dict.fromkeys(filter(None, origins)))


def _source(analysis: LoadedAnalysis, edits: Edits, name: str, origins: list[Origin]) -> str:
    """Return the files that a column came from, or the rule that made it."""
    if rule := edits.derive.get(name):
        if isinstance(rule, Bins):
            return f"bins of {rule.bin}"
        return f"groups of {rule.group}" if isinstance(rule, Grouping) else rule.expression
    joins = zip(analysis.options.join, analysis.matches, analysis.joined_tables, strict=True)
    for join, match, table in joins:
        file, rows = Path(join.file).name, Columns(table)
        if name == join.found:
            return f"whether {file} has a row"
        if match.summed and name in match.added:
            if rows.has(name):
                return f"sum over {file}, whose rows hold {_range(rows.parsed(name))}"
            return f"{'count of rows in' if name == join.count else 'part of a sum over'} {file}"
    return ", ".join(origin.file for origin in origins)


def _blank_cells(columns: Columns, name: str, as_typed: bool = False) -> Mask:
    """Return a mask of the blanks among labels. Unless `as_typed`, N/A and the like are blank."""
    cells = columns.series(name)
    marks = [""] if as_typed else ["", *NO_ANSWER, *LETTERED]
    return (cells.isna() | cells.isin(marks)).to_numpy(bool)


def _described(
    columns: Columns,
    name: str,
    blank: Mask,
    is_text: bool,
    is_coded: bool,
    is_hidden: bool,
    most_levels: int,
) -> tuple[str, str]:
    """Return the type that a column was read as, and its range or its levels."""
    cells = columns.series(name)[~blank]
    kind = "text" if is_text else "code" if is_coded else "number"
    if columns.separator(name):
        kind = "ticked boxes"
    elif is_text and (columns.aliases(name) or cells.dtype == "category"):
        kind = "labels"
    if is_hidden:
        return kind, f"{plural(cells.nunique(), 'distinct value')}, not shown"
    if cells.empty:
        return kind, "none"
    if is_text or is_coded:
        return kind, _levels(cells, columns, kind == "text", most_levels)
    numbers = columns.parsed(name)[~blank]
    distinct = pd.unique(numbers)
    if len(distinct) <= MOST_LISTED_AMOUNTS and all(map(float.is_integer, distinct.tolist())):
        if any(label_of(cell).casefold() in TRUTH for cell in cells.unique()):
            kind = "1 or 0"
        return kind, _levels(cells, columns, False, most_levels)
    parts = [_range(numbers)]
    for shown, (code, _) in columns.aliases(name).items():
        if NUMBER.fullmatch(code) and (count := np.count_nonzero(numbers == float(code))):
            parts.append(f"{with_value_label(shown, columns.aliases(name))} ({count:,})")
    parts = parts[: most_levels + 1]
    if unread := np.count_nonzero(np.isinf(numbers)):
        parts.append(f"not a number ({unread:,})")
    return kind, "; ".join(parts)


def _range(numbers: Floats) -> str:
    finite = numbers[np.isfinite(numbers)]
    if not len(finite):
        return "no number"
    ends = (float(finite.min()), float(finite.max()))
    texts = (label_of(end) if end.is_integer() else label_of(float(f"{end:.6g}")) for end in ends)
    return " to ".join(dict.fromkeys(texts))


def _levels(cells: "pd.Series[Any]", columns: Columns, may_be_free: bool, most: int) -> str:
    """Return the levels of a column's filled cells, each with its label and its number of rows."""
    name, distinct = str(cells.name), cells.nunique()
    is_free_text = may_be_free and distinct > max(MOST_LISTED_AMOUNTS, len(cells) / 2)
    if is_free_text or (distinct > 50 * MOST_LEVELS and not columns.separator(name)):
        return f"{plural(distinct, 'distinct value')}, not shown"
    # A new `Columns`, so that the sample's own still warns when it first codes the column.
    frame = cells.to_frame()
    frame.attrs = columns.frame.attrs
    filled = Columns(frame)
    sizes, aliases = filled.groups([name]).sum(), columns.aliases(name)
    counts = {label: int(sizes[levels].sum()) for label, levels in filled.answers(name).items()}
    listed = [
        f"{with_value_label(label, aliases)} ({count:,})"
        for label, count in list(counts.items())[:most]
    ]
    if len(counts) > most:
        listed.append(f"and {len(counts) - most:,} more, up to {list(counts)[-1]}")
    return "; ".join(listed)


def _file_changes(origins: list[Origin]) -> Iterator[Change]:
    """Yield the changes made in reading, each naming its file if there are several."""
    for origin in origins:
        place = f", {origin.file}" if len(origins) > 1 else ""
        yield from (change._replace(reason=change.reason + place) for change in origin.changes)


def _edits(stages: list[tuple[Columns, Columns]], sample: Sample, name: str) -> list[Change]:
    """Return the changes that skip patterns, a join's `absent` and R's NA made to a column.

    `stages` holds the columns before and after the edits, for each phase of the survey.
    """
    reasons = ["not asked"] if match_key(name) in map(match_key, sample.edits.asked) else []
    if any(match.absent and name in match.added for match in sample.edits.joins):
        reasons.append("no joined row")
    changes = []
    for before, after in stages:
        if name in sample.edits.derive or not before.has(name):
            continue
        old, new = before.series(name), after.series(name)
        if old.equals(new):
            continue
        # Filling some cells may turn the text 2.50 into the number 2.5, which is no change.
        moved = ~(np.isfinite(before.parsed(name)) & (before.parsed(name) == after.parsed(name)))
        replaced = replacement(old[moved], new[moved], " or ".join(reasons), {})
        for change in replaced.changes(old.index):
            if change.old.casefold() in MISSING or change.old == BLANK:
                reason = change.reason if change.new != BLANK else "a mark for a blank"
                changes.append(change._replace(reason=reason))
            else:  # What someone wrote where they should have skipped is not for publication.
                changes.append(change._replace(old="an answer"))
    return changes


def _marks_for_blank(columns: Columns, name: str, blank: Mask) -> Iterator[Change]:
    """Yield each mark, such as NA or a full stop, that was read as a blank without being listed."""
    for cell, count in columns.series(name)[blank].value_counts().items():
        if count and label_of(cell) != BLANK:
            yield Change(label_of(cell), BLANK, "a mark for a blank", count)


def _listed_changes(changes: Iterable[Change], is_hidden: bool) -> dict[str, str]:
    """Return the text of the columns `recoded` and `missing`, adding up changes that are alike."""
    counts: Counter[tuple[str, str, str]] = Counter()
    for old, new, reason, rows in changes:
        if is_hidden:
            old, new = "a value", BLANK if new == BLANK else "another"
        counts[old, new, reason] += rows
    recoded, missing = [], []
    for old, new, reason in sorted(counts, key=lambda change: natural_order(change[0])):
        tally = f"({plural(counts[old, new, reason], 'row')}, {reason})"
        if new == BLANK:
            missing.append(f"{old} {tally}")
        else:
            recoded.append(f"{'blank' if old == BLANK else old} as {new} {tally}")
    return {"recoded": "; ".join(recoded), "missing": "; ".join(missing)}


def short_codebook(analysis: LoadedAnalysis) -> pd.DataFrame:
    """Return the codebook for reading: with fewer levels, and one row for the replicate weights.

    A replicate weight with a blank or a changed value keeps a row to itself.
    """
    table = codebook(analysis, MOST_SHOWN_LEVELS)
    untouched = (table.blank == 0) & (table.recoded == "") & (table.missing == "")
    replicates = table[(table.use == REPLICATE) & untouched]
    if len(replicates) > 1:
        names = list(replicates.column)
        summary = [f"{names[0]} to {names[-1]}", plural(len(names), "column")]
        table.loc[replicates.index[0], ["column", "values"]] = summary
    return table.drop(replicates.index[1:])


def as_text(table: pd.DataFrame) -> str:
    """Return a codebook as plain text, with a paragraph for each column."""
    paragraphs = []
    for row in table.to_dict("records"):
        blank = f"{row['blank']:,}"
        if row["blank"] and pd.notna(row["blank_respondents"]):
            blank += f", of which {row['blank_respondents']:,} among respondents"
        facts = row | {"blank": blank}
        lines = [": ".join(filter(None, [row["column"], row["label"]]))]
        for heading in ("source", "use", "type", "values", "blank", "recoded", "missing"):
            if facts[heading]:
                lines.append(f"  {heading:<9}{facts[heading]}")
        paragraphs.append("\n".join(lines))
    return "\n\n".join(paragraphs)
