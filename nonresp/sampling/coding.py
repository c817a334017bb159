"""One column's cells as labelled groups, with warnings of labels that look like typing errors."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import ReadingWarning, quoted
from nonresp.sampling.groups import BLANK, Groups, Integers, renumber
from nonresp.sampling.labels import NUMBER, folded, label_of, match_key, natural_order
from nonresp.sampling.numbers import MISSING


def factorize(series: "pd.Series[Any]") -> tuple[Integers, list[Any]]:
    """Return each row's code, and the distinct values. A blank is the last value, as None."""
    if len(series) and isinstance(series.dtype, np.dtype) and series.dtype.kind == "i":
        values = series.to_numpy(dtype=np.intp)
        low, high = int(values.min()), int(values.max())
        if high - low < len(values):
            codes, present = renumber(values - low if low else values, high - low + 1)
            return codes, (present + low).tolist()
    codes, distinct = pd.factorize(series, sort=isinstance(series.dtype, pd.CategoricalDtype))
    if codes.min(initial=0) < 0:
        return np.where(codes < 0, len(distinct), codes), [*distinct.tolist(), None]
    return codes, distinct.tolist()


def coded(
    name: str, series: "pd.Series[Any]", codes: Integers, values: list[Any], exact: bool
) -> Groups:
    """Turn the `codes` and `values` from `factorize` into groups with sorted labels.

    Labels that differ only in letter case are merged, unless `exact`. A categorical column keeps
    its own order, and a blank always comes last.
    """
    value_labels = list(map(label_of, values))
    fold = str if exact else folded
    spellings: dict[str, set[str]] = {}
    for label in value_labels:
        spellings.setdefault(fold(label), set()).add(label)
    merged = [
        label for variants in spellings.values() if len(variants) > 1 for label in sorted(variants)
    ]
    if merged:
        ReadingWarning.warn(
            f"In column '{name}', labels that differ only in case were merged: {quoted(merged)}. If"
            " they are distinct, rename them."
        )
    labels = [min(variants) for variants in spellings.values()]
    if not exact and series.dtype != "category" and not pd.api.types.is_numeric_dtype(series):
        _warn_of_doubtful_labels(name, labels)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        labels.sort(key=natural_order)
    labels.sort(key=lambda label: label == BLANK)  # The sort is stable, so only the blank moves.
    code_of_label = {fold(label): code for code, label in enumerate(labels)}
    new_codes = np.array([code_of_label[fold(label)] for label in value_labels])
    if (new_codes != np.arange(len(new_codes))).any():
        codes = new_codes.take(codes)
    return Groups.labelled(name, codes, labels)


def _warn_of_doubtful_labels(name: str, labels: list[str]) -> None:
    """Warn of labels that were kept as typed, but are probably not meant as separate categories."""
    lower_case = set(map(str.casefold, labels))
    if punctuated := [
        label for label in labels if label[-1] in ".,;" and label[:-1].casefold() in lower_case
    ]:
        ReadingWarning.warn(
            f"In column '{name}', {quoted(punctuated)} differs from another label only by its last"
            " mark, and was kept apart. If they mean the same, spell them alike."
        )
    missing_marks = [label for label in labels if label.casefold() in MISSING]
    numbers = [label for label in labels if NUMBER.fullmatch(label)]
    if not numbers or len(numbers) + len(missing_marks) + (BLANK in labels) < len(labels):
        return
    if missing_marks:
        ReadingWarning.warn(
            f"In column '{name}', {quoted(missing_marks)} was read as a label among numbers. If it"
            " means missing, leave those cells blank."
        )
    keys = Counter(map(match_key, numbers))
    if same_number := [label for label in numbers if keys[match_key(label)] > 1]:
        ReadingWarning.warn(
            f"In column '{name}', {quoted(same_number)} are different labels. If they mean the"
            " same, spell them alike."
        )
