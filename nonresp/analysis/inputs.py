"""Reading the tables that an analysis names, and looking for codes that they leave undeclared."""

import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresp.analysis.keys import Keys
from nonresp.errors import InputError, collected_warnings, listing, prefixed, quoted
from nonresp.files.join import Join
from nonresp.files.reading import EVERY_COLUMN, Expected, Reading, by_column
from nonresp.files.references import TABLES, FileReference, with_files
from nonresp.files.selection import check_selection
from nonresp.files.suspects import check_missing_codes
from nonresp.files.tables import read_table
from nonresp.files.values import check_names
from nonresp.sampling.bins import Grouping
from nonresp.sampling.columns import Columns
from nonresp.sampling.edits import Match
from nonresp.sampling.groups import Mask
from nonresp.sampling.labels import match_key
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE
from nonresp.weighting.kinds import CalibrationStep

# Other tables inherit these keys of `read` from the data. They do not inherit the keys for its
# layout, such as the sheet or the header row.
_SPELLING_KEYS = "encoding", "decimal", "codes"
_MEANING_KEYS = "missing", "recode", "multiple", "unit"


class Data(NamedTuple):
    """The data with their joined columns, and a record of each join."""

    frame: pd.DataFrame
    matches: list[Match]
    joined_tables: list[pd.DataFrame]
    """What the codebook needs of each joined table. See `Join.excerpt`."""


def _with_only(reading: Reading, *keys: str) -> Reading:
    """Return reading options that keep these keys, and have the defaults for all others."""
    return Reading().model_copy(update={key: getattr(reading, key) for key in keys})


def _derivation_inputs(options: Keys) -> list[str]:
    """Return the columns that `derive` reads, except those whose codes it only groups."""
    rules = [rule for rule in options.derive.values() if not isinstance(rule, Grouping)]
    return [name for rule in rules for name in rule.inputs]


def read_data(
    path: Path, options: Keys, settings: dict[str, Any], fixed_columns: list[str]
) -> Data:
    """Read the data and join the other tables.

    `fixed_columns` are the columns under `read.where` whose values no parameter sets.
    """
    calibrated = any(
        isinstance(step, CalibrationStep) and step.has_known_totals for step in options.adjust
    )
    expected, status = Expected.of(settings), options.status
    summed = [name for join in options.join for name in join.sum]
    expected.amounts.update(map(match_key, summed + _derivation_inputs(options)))

    def check(columns: Columns, where: Any) -> None:
        # The status column may arrive later, from a join or a derivation.
        usable_status = status if status and columns.has(status.column) else None
        check_selection(columns, where, fixed_columns, usable_status, calibrated)

    frame, matches = read_table(path, None, expected, options.read, check), []
    titles, excerpts = list(frame.columns), []
    for join in options.join:
        table = _joined_table(join, options.read, expected)
        frame, match = join.onto(frame, table, f"'{Path(join.file).name}'")
        matches.append(match)
        excerpts.append(join.excerpt(table))
        titles += [name for name in table.columns if name not in titles]
    with prefixed(f"In {listing([quoted([path.name]), *(match.title for match in matches)])}"):
        check_names(pd.DataFrame(columns=titles), options.read)
    return Data(frame, matches, excerpts)


def _joined_table(join: Join, main: Reading, expected: Expected) -> pd.DataFrame:
    """Read and check a join's table. The join's `read` overrides what it inherits from `main`."""
    overrides = {key: getattr(join.read, key) for key in join.read.model_fields_set}
    overrides |= {key: getattr(main, key) | getattr(join.read, key) for key in _MEANING_KEYS}
    for names in (expected.measures, expected.structure, expected.amounts):
        names |= {match_key(old) for old, new in join.rename.items() if match_key(new) in names}
    reading = _with_only(main, *_SPELLING_KEYS).model_copy(update=overrides)
    check = partial(check_selection, fixed=(), status=None, calibrated=False)
    try:
        with collected_warnings() as notes:
            columns = Columns(read_table(Path(join.file), None, expected, reading, check))
    except InputError as error:
        raise InputError(_reworded_for_join(str(error))) from None
    for note in notes:
        note.kind.warn(_reworded_for_join(note))
    with prefixed(f"In '{Path(join.file).name}'"):
        check_names(columns.frame, join.read)
    # Once summed, a code such as -9 could no longer be told from an amount.
    original_names = {match_key(new): old for old, new in join.rename.items()}
    summed = [original_names.get(match_key(name), name) for name in join.sum]
    _check_codes(columns, dict.fromkeys(summed, np.ones(len(columns), dtype=bool)), reading)
    return columns.frame


def _reworded_for_join(message: str) -> str:
    """Point a message's advice at the join's `read`.

    Under the analysis's `read`, a remedy such as `footer` would cut rows from the sample instead.
    """
    return re.sub(r"\bread(?=: \{|\.where)", "the join's read", message)


def with_other_files(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the settings without `data`, with tables read in and other files' paths in full."""
    main = Keys.of(data="", outcomes=[], read=settings.get("read")).read

    def load(reference: FileReference) -> Any:
        options = dict(reference.options)
        path = folder / options.pop("file")
        if reference.kind != TABLES:
            return str(path)
        if reference.key == "totals":
            names = Expected({"total", "column", "level"} | Expected.of(reference.holder).names)
            return read_table(path, Reading(**options), names, _with_only(main, *_SPELLING_KEYS))
        inherited = _with_only(main, *_SPELLING_KEYS, *_MEANING_KEYS)
        return read_table(path, Reading(**options), Expected.of(settings), inherited)

    return with_files({key: value for key, value in settings.items() if key != "data"}, load)


def check_undeclared_codes(options: Keys, sample: Sample, structure: set[str]) -> None:
    """Check the columns in use for undeclared codes for no answer, such as -9.

    `structure` holds the `match_key` of the design, status and id columns, which are not checked.
    Answers are checked among respondents, and covariates among all eligible units. Domains are not
    checked: there a code is a level of its own, in plain sight, and moves no other estimate.
    """
    covariates = list(options.covariates)
    covariates += [name for step in options.adjust for name in step.covariates]
    covariates += _derivation_inputs(options)
    answers = list(options.items)
    answers += [name for imputation in options.impute for name in imputation.inputs]
    answers += options.subpopulation
    answers += [name for skip_pattern in options.asked.values() for name in skip_pattern.when]
    rows = dict.fromkeys(answers, sample.responded)
    rows |= dict.fromkeys(covariates, sample.rows(ELIGIBLE))
    sums = [name for match in sample.edits.joins if match.summed for name in match.added]
    exempt = structure | set(map(match_key, [*sums, *options.derive]))
    rows = {name: mask for name, mask in rows.items() if match_key(name) not in exempt}
    _check_codes(sample.columns, rows, options.read, *(join.read for join in options.join))


def _check_codes(columns: Columns, rows: dict[str, Mask], *readings: Reading) -> None:
    """Check each column among its `rows`, unless a reading declares its missing codes."""
    declared = {name for reading in readings for name in by_column(reading.missing, columns)}
    labels_checked = not any(read.codes or EVERY_COLUMN in read.missing for read in readings)
    for name, mask in rows.items():
        if columns.has(name) and columns.name(name) not in declared:
            check_missing_codes(columns, name, mask, labels_checked)
