"""Warn of what an outcome's blanks and levels may really mean, and say how they were handled."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy.special import gammaln

from nonresp.errors import BlankWarning, InputError, ReadingWarning, abridged, plural, quoted
from nonresp.sampling.conditions import check_conditions
from nonresp.sampling.groups import BLANK, Floats, Groups, Mask
from nonresp.sampling.labels import NO_ANSWER, UNCLEAR, describe_conditions, label_of, natural_order
from nonresp.sampling.sample import Sample

MOST_SEARCHED = 2000
"""The most respondents among whom a skip pattern is looked for."""
MOST_FILTER_LEVELS = 100
NEARLY_ALL = 0.9
"""The share of a level that must be blank. A few who should skip a question still answer it."""
FALSE_ALARM = 0.001
"""The chance that blanks which fall at random draw a warning."""
FALSE_ALARM_IF_EXACT = 0.02
"""The larger chance that is allowed where a filter explains every blank."""
_RESPONSE_FLAG = re.compile(
    r"status|resp|respon(se|ded|dent)|answered|.*[ _.](imputed|missing)", re.I
)
"""The name of a column that only records who answered."""
_REFUSAL = re.compile(
    r"-\d+|\.[a-z]|dk|.*\b(refus\w*|declined|do(n.?t| not) know|no (answer|response|reply)"
    r"|not (answered|stated|ascertained)|(prefer|rather) not|missing|skipped|unknown)\b.*",
    re.I,
)
"""A label that says that a question went unanswered."""
_HIGH_CODE = re.compile(r"9*[789]|7+|8+")
"""A code that often means no answer, where it stands apart from the other codes."""


def likely_skip_pattern(sample: Sample, column: str) -> str | None:
    """Return a warning if, beyond chance, the column is blank wherever another has some value."""
    asked = [route.asked for route in sample.routes(column)[:1]]
    rows = np.flatnonzero(np.all([sample.responded, *asked], axis=0))
    rows = rows[:: len(rows) // MOST_SEARCHED + 1]
    count = sample.count[rows]
    blank = sample.unanswered(column)[rows] * count
    if not 0 < blank.sum() < count.sum():
        return None
    candidates, tests = [], 0
    design = sample.design
    others = column, sample.status and sample.status.column, design.count, design.weight
    no_filters = {sample.columns.name(name) for name in others if name}
    for name, cells in sample.columns.frame.iloc[rows].items():
        codes, values = pd.factorize(cells)
        if name in sample.imputed_rows:
            codes[sample.imputed_rows[str(name)][rows]] = -1
        no_filter = str(name) in no_filters or _RESPONSE_FLAG.fullmatch(str(name))
        if no_filter or len(values) > MOST_FILTER_LEVELS:
            continue
        # Two items left blank together are no sign of a filter.
        labels = np.array([BLANK, *map(label_of, values)])
        answers = _are_answers(list(labels))
        size, gaps = map(Groups(codes + 1, len(labels)).sum, (count, blank))
        skipping = answers & (size > 1) & (gaps >= NEARLY_ALL * size)
        tests += int((answers & (size > 1) & (size * NEARLY_ALL <= blank.sum())).sum())
        if skipping.any() and (answers & ~skipping).any():
            chance = _log_chance(size[skipping], gaps[skipping], count.sum(), blank.sum())
            exact = gaps[skipping].sum() == size[skipping].sum() == blank.sum()
            chance -= np.log(FALSE_ALARM_IF_EXACT if exact else FALSE_ALARM)
            skipped, given = labels[skipping], labels[answers & ~skipping]
            candidates.append((chance.min(), str(name), skipped, given))
    if not candidates:
        return None
    chance, name, skipped, given = min(candidates, key=itemgetter(0))
    if chance + np.log(max(tests, 1)) >= 0:
        return None
    codes_asked = [json.dumps(code) for code in sorted(given, key=natural_order)]
    listed = abridged(", ".join(codes_asked), 200)
    return (
        f"'{column}' is blank where '{name}' is {quoted(skipped)}, which looks like a skip"
        " pattern. As it stands, those units are credited with the others' answers. If they"
        f" were not asked, say so: asked: {{{column}: {{when: {{{name}: [{listed}]}}, otherwise:"
        " 0}}. Without otherwise, the estimates describe only those asked."
    )


def _are_answers(labels: Sequence[str]) -> Mask:
    """Return whether each label is an answer, and not a blank or a code for a refusal."""
    refusals = {BLANK, *NO_ANSWER, *UNCLEAR, *filter(_REFUSAL.fullmatch, labels)}
    codes = sorted((label for label in labels if label.isdecimal()), key=int)
    for position in range(1, len(codes)):
        stands_apart = int(codes[position]) > int(codes[position - 1]) + 1
        if stands_apart and all(map(_HIGH_CODE.fullmatch, codes[position:])):
            refusals.update(codes[position:])
    return np.array([label not in refusals for label in labels])


def _log_chance(size: Floats, gaps: Floats, units: float, blanks: float) -> Floats:
    """Return the log of the hypergeometric chance that each level has so many of the blanks."""

    def ways(whole: Floats | float, part: Floats | float) -> Floats:
        return gammaln(whole + 1) - gammaln(part + 1) - gammaln(whole - part + 1)

    return ways(size, gaps) + ways(units - size, blanks - gaps) - ways(units, blanks)


def describe_routed_gaps(sample: Sample, outcome: str, blank: Mask) -> None:
    """Warn of the blanks in an item that only some were asked, and of blanks in its filter."""
    route, *_ = sample.routes(outcome)
    if count := sample.responding_count @ (blank & route.asked):
        BlankWarning.warn(
            f"'{outcome}' is blank for {plural(count, 'respondent')} who should have answered it."
            " Their weight went to the others who were asked, in the same class."
        )
    if count := sample.responding_count @ route.unknown:
        names = sample.edits.filters(sample.columns, outcome) or sample.edits.subpopulation
        filters = quoted(dict.fromkeys(names))
        BlankWarning.warn(
            f"The filter {filters} is blank for {plural(count, 'respondent')}, so for '{outcome}'"
            " they count as nonrespondents. If a blank there means no, recode it under read."
        )


def check_subpopulation(sample: Sample) -> None:
    check_conditions(sample.columns, sample.edits.subpopulation)
    population = sample.population(sample.columns)
    if not (population.asked & sample.responded).any():
        raise InputError(
            "No respondent is in the subpopulation where"
            f" {describe_conditions(sample.edits.subpopulation)}."
        )
    if count := sample.responding_count @ population.unknown:
        BlankWarning.warn(
            f"{quoted(sample.edits.subpopulation)} is blank for {plural(count, 'respondent')}, who"
            " were left out of the subpopulation. Fill or impute it, or the totals will be too low."
        )


def check_levels(outcome: str, levels: Sequence[str]) -> None:
    """Warn of levels that may mean no answer, or that look like lists of ticked boxes."""
    if unclear := [level for level in levels if level in UNCLEAR]:
        ReadingWarning.warn(
            f"{quoted(unclear)} in '{outcome}' was read as an answer. If it means no answer, list"
            " it under read: {missing: ...}."
        )
    for separator in ",;|":
        answers = [[box.strip() for box in level.split(separator)] for level in levels]
        uses = Counter(box for boxes in answers for box in boxes)
        # In a list of ticked boxes every box recurs, and the last one also stands alone.
        if any(
            len(boxes) > 1 and all(uses[box] > 1 for box in boxes) and [boxes[-1]] in answers
            for boxes in answers
        ):
            ReadingWarning.warn(
                f"'{outcome}' seems to list ticked boxes, but each combination was counted as one"
                f" answer. For the share of each box, set read: {{multiple: {{{outcome}:"
                f" '{separator}'}}}}."
            )
