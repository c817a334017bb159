"""Writing a first analysis file for a table of data, with every guess marked: `nonresp init`."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nonresp.analysis.clues import Clues, suggested_settings
from nonresp.analysis.examples import SCHEMA_LINE, write_new
from nonresp.analysis.guesses import Guesses
from nonresp.analysis.linking import likely_join, unsummed_codes
from nonresp.errors import DesignWarning, collected_warnings, listing, plural
from nonresp.files import layout, workbook
from nonresp.files.reading import Expected, Reading
from nonresp.files.settings import protected
from nonresp.files.tables import read_table
from nonresp.files.text import opening
from nonresp.files.workbook import is_workbook
from nonresp.sampling.groups import BLANK
from nonresp.sampling.labels import label_of, match_key
from nonresp.sampling.status import MEANINGS

_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_DESIGN_COMMENTS = {
    "weight": "the base weight, 1 over the chance of selection",
    "probability": "the chance of selection",
    "strata": "the strata",
    "cluster": "the primary sampling units",
    "population": "the number of units that each stratum has",
    "count": "how many units a row stands for",
}

_DESIGN_DOUBTS = {
    "weight": "use it if it is 1 over the chance of selection",
    "strata": "use it if a sample was drawn within each of its values",
    "cluster": "use it if only some of its values were drawn, and then rows within them",
}
_JOIN_COMMENTS = {
    "id": "it holds the same ids in both files",
    "rename": "the id has another name there",
    "sum": "a unit has many rows, and these add up",
    "absent": "a respondent with no row had none",
}
MOST_OUTCOMES, MOST_COVARIATES = 6, 8
ReadOptions = dict[str, tuple[Any, str]]
"""Options of `read`, each as its value and the reason for the guess. The reason may be empty."""


def write_starter(
    data: Path,
    out: Path | None,
    sheet: str | None,
    others: Sequence[Path] = (),
    keys: Sequence[str] = (),
) -> list[Path]:
    """Write an analysis file for `data`, and return the paths written.

    `others` are files to join to the data. `keys` are options of `read`, each as KEY=VALUE.
    """
    user_options = {key: value for key, _, value in (text.partition("=") for text in keys)}
    if sheet:
        user_options["sheet"] = sheet
    # The analysis is named after the data, without the year, so that it can serve every year.
    stem = _YEAR.sub("", re.sub(r"(?i)\.(csv|tsv|txt)$", "", data.stem), 1)
    stem = re.sub(r"([ _-])\1", r"\1", stem).strip(" _-.") or "survey"
    out = out or Path(f"{stem}.yml")
    with collected_warnings():
        columns, read = _inspect(data, user_options)
        joins = []
        for file in others:
            table, table_read = _inspect(file, {})
            options, frame = likely_join(columns, table, f"'{file.name}'")
            if table_read:
                options["read"] = {key: value for key, (value, _) in table_read.items()}
            before, columns = columns, Clues(frame)
            # A sum hides codes for no answer, so keep those seen before the join.
            columns.missing_codes |= table.missing_codes | before.missing_codes
            joins.append((file, options, unsummed_codes(table, options)))
        guesses = Guesses(columns)
        patterns = guesses.skip_patterns(guesses.outcomes[:MOST_OUTCOMES])
        filters = [name for when in patterns.values() for name in when]
        read |= _value_options(columns, guesses.outcomes + filters, guesses.not_pursued)
        lines = [
            f"# Check each line marked GUESS. The data have {plural(len(columns), 'row')}, and the",
            f"# columns {listing(map(_yaml, columns.titles), 60)}.",
            *_source_lines(data, out, stem, read, joins, guesses),
            *_design_lines(guesses),
            *_status_lines(guesses),
            *_estimate_lines(guesses, patterns),
        ]
    written = write_new({out.name: (SCHEMA_LINE + "\n".join(lines) + "\n").encode()}, out.parent)
    if unplaced := [_yaml(code) for code, meaning in guesses.meanings.items() if not meaning]:
        DesignWarning.warn(f"Place the status codes {listing(unplaced)} before you run it.")
    if guesses.unsure or guesses.followup_strata or guesses.later_statuses:
        DesignWarning.warn(
            f"Settle the lines marked UNSURE in '{out.name}' before you run it. They name columns"
            " that may belong to the design or the status, which the analysis does not yet use."
        )
    return written


def _inspect(data: Path, user_options: dict[str, Any]) -> tuple[Clues, ReadOptions]:
    """Read a table, and return its columns with the options of `read` that it needed."""
    read: ReadOptions = {key: (value, "") for key, value in user_options.items()}
    if "sheet" not in read and is_workbook(data):
        with opening(data, "an Excel workbook"):
            sheets = workbook.sheets_of(data)
            sizes = {name: sum(map(len, rows())) for name, rows in sheets.items()}
        if sum(map(bool, sizes.values())) > 1:
            longest = max(sizes, key=sizes.__getitem__)
            read["sheet"] = longest, f"the longest of {listing(map(_yaml, sizes))}"

    def table(expected: Expected | None = None) -> pd.DataFrame:
        options = {"footer": 0} | {key: value for key, (value, _) in read.items()}
        return read_table(data, Reading.of(**options), expected)

    frame = table()
    if frame.dtypes.map(pd.api.types.is_string_dtype).all() and (rows := layout.footer_rows(frame)):
        read["footer"] = rows, "a totals row or a note at the foot"
    if header := frame.attrs.get("header"):
        read["header"] = header, "the rows above it are titles"
    # The reader warns only about columns that will be used, so say that all of them will.
    read_with_checks = partial(table, Expected(set(map(match_key, frame.columns))))
    for skip, boxes in suggested_settings(
        r"read: \{(?:skip: (\d+)|multiple: \{(.*?): ',')", read_with_checks
    ):
        if skip:
            read["skip"] = skip, "the rows under the header are part of it"
        else:
            read.setdefault("multiple", ({}, ""))[0][boxes] = ","
    return Clues(frame if read.keys() <= {*user_options, "header"} else table()), read


def _value_options(
    columns: Clues, answers: list[str], not_pursued: dict[str, list[str]]
) -> ReadOptions:
    """Return the options for the answers' missing codes and the marks between ticked boxes."""
    missing = {name: codes for name in answers if (codes := columns.missing_codes[name])}
    boxes = {name: mark for name in columns.titles if (mark := columns.box_mark(name))}
    blanks = {name: dict.fromkeys(codes, "") for name, codes in not_pursued.items()}
    options: ReadOptions = {
        "missing": (missing, "codes for no answer, as they lie far from the other values"),
        "recode": (blanks, "the follow-up's column must be blank for those who were not pursued"),
        "multiple": (boxes, "the mark between ticked boxes"),
    }
    return {key: option for key, option in options.items() if option[0]}


def _yaml(value: object) -> str:
    """Return YAML that reads back as exactly this text, or this list or mapping of texts."""
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{_quoted(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    return _quoted(protected({"": "" if value == BLANK else str(value)})[""])


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"\w([\w ./-]*\w)?", text) and text != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)


def _guess_line(key: str, value: object, reason: str, runners_up: Sequence[object] = ()) -> str:
    """Return a line of YAML. If there is a reason, mark it GUESS and list any runners-up."""
    also = f". Also possible: {listing(map(_yaml, runners_up), 20)}" if runners_up else ""
    return f"{key}: {_yaml(value)}" + (f" # GUESS: {reason}{also}" if reason else "")


def _likeliest_line(key: str, choices: Sequence[object], reason: str) -> str:
    return _guess_line(key, choices[0], reason, choices[1:])


def _unsure_line(key: str, candidates: Sequence[object], advice: str) -> str:
    """Return a comment that offers the first candidate as the key's value, and lists the others."""
    also = f". Also possible: {listing(map(_yaml, candidates[1:]), 20)}" if candidates[1:] else ""
    return f"# {key}: {_yaml(candidates[0])} # UNSURE: {advice}{also}"


def _source_lines(
    data: Path,
    out: Path,
    stem: str,
    read: ReadOptions,
    joins: list[tuple[Path, dict[str, Any], list[str]]],
    guesses: Guesses,
) -> Iterator[str]:
    """Yield the lines for `title`, `parameters`, `data`, `read`, `id` and `join`."""
    words, year = re.sub("[-_]+", " ", stem), None
    title = protected({"": words[0].upper() + words[1:]})[""]
    options = {key: _guess_line(f"  {key}", *option) for key, option in read.items()}
    year_column = guesses.roles.get("year")
    if year_column and guesses.columns.levels[year_column] > 1:
        year = guesses.columns.groups([year_column]).names[-1]
        options["where"] = (
            f'  where: {{{_yaml(year_column)}: "{{year}}"}} # GUESS: a sample each year'
        )
    elif year_match := _YEAR.search(data.stem):
        year = year_match[0]
    elif "sheet" in read and _YEAR.fullmatch(read["sheet"][0]):
        year, options["sheet"] = read["sheet"][0], '  sheet: "{year}" # GUESS: a sheet each year'
    yield "title: " + json.dumps(f"{title}, {{year}}" if year else title, ensure_ascii=False)
    if year:
        yield f"parameters: {{year: {_yaml(label_of(year))}}} # set it with -p year=..."
    year_in_name = None if "where" in options else year
    yield f"data: {_file_reference(data, out, year_in_name)}"
    if options:
        yield from ("read:", *options.values())
    if "id" in guesses.choices:
        yield _likeliest_line("id", guesses.choices["id"], "it identifies a unit")
    if joins:
        yield (
            "join: # found names a new column that marks the matched units. To split a sum into"
            " parts, add by: COLUMN."
        )
    for join_file, join_options, codes in joins:
        yield f"  - file: {_file_reference(join_file, out, year_in_name)}"
        yield from (
            _guess_line(f"    {key}", value, _JOIN_COMMENTS.get(key, ""))
            for key, value in join_options.items()
        )
        if codes:
            advice = "its numbers look like codes, so they are not summed. It can split the sums"
            yield "    " + _unsure_line("by", codes, advice)


def _file_reference(file: Path, out: Path, year: str | None) -> str:
    """Return a file's path from the analysis, as YAML, with `{year}` for the year in its name."""
    try:
        name = Path(os.path.relpath(file, out.parent)).as_posix()
    except ValueError:  # on another drive
        name = file.absolute().as_posix()
    if not year or year not in file.name:
        return _yaml(name)
    folder, slash, file_name = protected({"": name})[""].rpartition("/")
    return json.dumps(folder + slash + file_name.replace(year, "{year}", 1), ensure_ascii=False)


def _design_lines(guesses: Guesses) -> Iterator[str]:
    yield "\n# How the sample was drawn. Totals need a weight or a population."
    yield "design:"
    for role, meaning in _DESIGN_COMMENTS.items():
        if role in guesses.choices:
            yield _likeliest_line(f"  {role}", guesses.choices[role], meaning)
        elif role in guesses.unsure:
            yield "  " + _unsure_line(role, guesses.unsure[role], _DESIGN_DOUBTS[role])
        elif role == "population":
            yield "  # population: NUMBER # or a column of each stratum's size, or census"
        elif role in ("weight", "strata", "cluster"):
            yield f"  # {role}: COLUMN # {meaning}"
    if not guesses.choices.keys() & _DESIGN_COMMENTS.keys():
        yield _guess_line(
            "  replacement", "true", "equal chances. Replace it with one of the above"
        )
    if "probability" in guesses.choices and "population" not in guesses.choices:
        yield "  # replacement: false # if no unit could be drawn twice. It narrows the intervals"
    if guesses.replicates:
        yield _guess_line(
            "  replicates", guesses.replicates, "check the method in the documentation"
        )
    if pairs := [list(pair.values()) if "x" in pair else pair for pair in guesses.coordinate_pairs]:
        yield _likeliest_line("  coordinates", pairs, "where each site lies")
        yield "  # balanced: true # only if the sample was drawn spatially balanced, as by GRTS"


def _status_lines(guesses: Guesses) -> Iterator[str]:
    yield "\n# What became of each unit. A nonrespondent's weight goes to respondents, an"
    yield "# ineligible unit's is dropped, and unknown is for units whose eligibility is unknown."
    if "status" not in guesses.choices:
        yield "# No status column was found. Without one, every row counts as a respondent."
        yield "# Nonrespondents need rows too, or one row for each stratum with their count."
        yield "# status: {column: COLUMN, respondent: [CODE], nonrespondent: [CODE]}"
        if candidates := guesses.unsure.get("status"):
            advice = "use it in status if it says who responded. A question belongs under asked"
            yield _unsure_line("  column", candidates, advice)
        return
    if guesses.later_statuses:
        yield (
            f"# UNSURE: {listing(map(_yaml, guesses.later_statuses))} may say who responded at a"
            " later stage, whose answers would need that status."
        )
    yield "# A question that others follow, such as whether one hunted, belongs under asked."
    yield "# Every code must be in one list:"
    for (code, meaning), rows in zip(guesses.meanings.items(), guesses.codes.sum(), strict=True):
        line = f"#   {_yaml(code)} ({plural(rows, 'row')})"
        yield line if meaning else f"{line} <- PLACE THIS CODE"
    yield "status:"
    yield _likeliest_line("  column", guesses.choices["status"], "the status column")
    for meaning in MEANINGS:
        codes = [code for code, guessed in guesses.meanings.items() if guessed == meaning]
        if codes or meaning != "partial":
            yield _guess_line(f"  {meaning}", codes, "from the codes and data" if codes else "")


def _estimate_lines(guesses: Guesses, patterns: dict[str, dict[str, list[str]]]) -> Iterator[str]:
    """Yield the lines for the outcomes, skip patterns, covariates, waves and weighting."""
    outcomes, more = guesses.outcomes[:MOST_OUTCOMES], guesses.outcomes[MOST_OUTCOMES:]
    yield _guess_line("\noutcomes", outcomes, "what respondents gave", more)
    if codes := guesses.code_columns:
        yield (
            f"# UNSURE: the numbers in {listing(map(_yaml, codes), 20)} look like codes, so"
            " they are not outcomes. They may serve as domains."
        )
    if patterns:
        yield "asked: # Add otherwise: 0 beside when, if that is the value of those not asked."
    for name, when in patterns.items():
        yield _guess_line(f"  {_quoted(name)}", {"when": when}, "the others left it blank")
    known = [name for name in guesses.covariates if name not in guesses.outcomes]
    covariates, more = known[:MOST_COVARIATES], known[MOST_COVARIATES:] + guesses.frame_measurements
    yield _guess_line("covariates", covariates, "known for nonrespondents too", more)
    if "waves" in guesses.choices:
        yield _likeliest_line(
            "waves", guesses.choices["waves"], "the contact at which each answered"
        )
    example = _yaml(covariates[0]) if covariates else "COLUMN"
    yield f"# domains: [{example}] # to estimate by group"
    if guesses.followup:
        yield "\nadjust: # With no design, the follow-up is a simple random subsample."
        yield "  - followup:"
        yield _guess_line("      status", guesses.followup, "it marks only nonrespondents")
        if designs := [{"strata": name} for name in guesses.followup_strata]:
            advice = "the share of nonrespondents who were pursued differs between its levels"
            yield "      " + _unsure_line("design", designs, advice)
        return
    yield "\n# With no steps, respondents are taken as a random subsample. The report recommends"
    yield "# classes from among the covariates. If some nonrespondents were subsampled and pursued,"
    yield "# use instead followup: {status: {column: COLUMN, respondent: [CODE]}}."
    yield f"# adjust:\n#   - classes: {{by: {example}}}"
