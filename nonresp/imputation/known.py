"""Values that are looked up rather than estimated: deductive rules, and the cold deck."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from nonresp.errors import ImputationWarning, InputError, plural, prefixed, quoted, suggestion
from nonresp.files.second_file import table_rows_in
from nonresp.imputation.options import Impute, Otherwise, Rederived
from nonresp.imputation.task import Fill, Task
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Mask
from nonresp.sampling.labels import code_key, label_of
from nonresp.sampling.sample import Sample


def rows_meeting(rule: Impute, columns: Columns) -> Mask:
    """Return which rows meet all of a rule's conditions, of shape (rows,)."""
    return np.all([columns.holding(name, codes) for name, codes in rule.when.items()], axis=0)


def deduce(task: Task) -> tuple[Fill, Columns]:
    """Fill blanks by a rule: the user's, a skip pattern's, or a derived column's.

    Return the fill, and the completed columns. An answer that breaks the user's rule is kept, with
    a warning.
    """
    rule, columns = task.options, task.columns
    if isinstance(rule, Rederived):
        derived = task.sample.edits.derivation(columns, task.column, task.sample.responded)
        rows, earlier = task.blanks & pd.notna(derived), columns.series(task.column)
        values = pd.Series(derived).where(rows, earlier.astype(derived.dtype).array).array
        return Fill(rule, task.column, rows), columns.replaced(task.column, values)
    (value,) = columns.as_shown(task.column, [rule.value])
    if isinstance(rule, Otherwise):
        return Fill(rule, task.column, task.blanks), columns.filled(task.column, task.blanks, value)
    for name, codes in rule.when.items():
        if not columns.holding(name, codes).any():
            hint = suggestion(codes[0], columns.groups([name]).names)
            ImputationWarning.warn(
                f"No row has {quoted(codes)} in '{name}', so that rule filled nothing. {hint}"
            )
    covered = rows_meeting(rule, columns) & task.pool
    agrees = columns.equal_to(task.column, [value], any_spelling=True)
    was_imputed = task.sample.imputed_rows.get(task.column, np.False_)
    violations = covered & ~task.blanks & ~agrees & ~was_imputed
    if violations.any():
        ImputationWarning.warn(
            f"'{task.column}' breaks {rule.describe()}, in {plural(violations.sum(), 'row')}. Those"
            " values were kept: check them."
        )
    fill = Fill(rule, task.column, covered & task.blanks)
    return fill, columns.filled(task.column, fill.rows, value)


def check_rules(fills: Sequence[Fill], sample: Sample, pool: Mask) -> None:
    """Stop if two rules among one column's `fills` disagree.

    Also warn if a later imputation ignores a rule's conditions, so that units under the rule
    donate to units outside it.
    """
    columns = sample.columns
    stated = [fill for fill in fills if not isinstance(fill.options, Otherwise | Rederived)]
    for earlier, fill in combinations(stated, 2):
        rule, later = earlier.options, fill.options
        if rule.method != "rule" or later.method == "colddeck":
            continue
        covered = rows_meeting(rule, columns)
        ignored = set(map(columns.name, rule.when)) - set(map(columns.name, later.inputs))
        if later.method == "rule":
            overlap = np.count_nonzero(covered & rows_meeting(later, columns) & pool)
            differ = code_key(str(rule.value)) != code_key(str(later.value))
            if differ and (overlap or rule.when == later.when):
                raise InputError(
                    f"Two rules for '{fill.column}' contradict each other in"
                    f" {plural(overlap, 'row')}: {rule.describe()}, and {later.describe()}. Narrow"
                    " one with a further condition."
                )
        elif ignored and fill.rows.any() and (covered & sample.responded).any():
            ImputationWarning.warn(
                f"Donors of '{fill.column}' that fall under {rule.describe()} gave their values"
                " to units that the rule does not cover. Add"
                f" {quoted(set(rule.when) - set(later.by))} to by."
            )


def cold_deck(task: Task) -> tuple[Fill, Columns]:
    """Fill blanks with each unit's value in an earlier file. Return the fill and the columns."""
    options, earlier = task.options, Columns(task.options.data)
    name = options.previous or task.column
    earlier_rows = table_rows_in(task.columns, earlier, str(options.id), "cold deck")
    if (earlier_rows < 0).all():
        ids = earlier.series(str(options.id)).head(3).map(label_of)
        raise InputError(
            f"No id of the cold deck, such as {quoted(ids)}, is in the data. Ids must match as"
            " typed, leading zeros included."
        )
    with prefixed("In the cold deck"):
        cells = earlier.series(name).astype(object).mask(earlier.gaps(name, None))
    shown = task.columns.as_shown(task.column, list(cells))
    # A unit that is not in the cold deck has row -1, which picks the None at the end.
    aligned = pd.Series(np.array([*shown, None], dtype=object)[earlier_rows])
    deck = Columns(aligned.to_frame(task.column))
    fill = Fill(options, task.column, task.blanks & aligned.notna().to_numpy(), cold_deck=deck)
    return fill, task.columns.patched(task.column, fill.rows, deck)
