"""How imputation bears on an estimate: through its outcomes, its weights or its domains."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nonresp.errors import ImputationWarning, InputError
from nonresp.imputation.completion import Completion
from nonresp.imputation.options import Rederived
from nonresp.imputation.task import Fill
from nonresp.sampling.columns import Columns
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats

NOTABLE_SHARE = 0.05
"""The imputed share of an outcome above which ignoring a domain draws a warning."""


class Variable(NamedTuple):
    """What is summed: a column's numbers, or an indicator of a `level` or of `at_most` a value."""

    column: str
    level: str | None = None
    at_most: Floats | float | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the variable is the column's own numbers, rather than an indicator."""
        return self.level is None and self.at_most is None

    def read(self, columns: Columns) -> Floats:
        """Return the variable's values y_i, of shape (rows,), with 0 where there is none."""
        if self.level is not None:
            values = columns.holding(self.column, [self.level]) * 1.0
        else:
            values = columns.parsed(self.column)
        if self.at_most is not None:
            values = (values <= self.at_most) * 1.0
        return np.nan_to_num(values, posinf=0)


@dataclass(frozen=True, eq=False)
class ImputationUse:
    """The imputations that bear on one estimate."""

    completion: Completion
    variables: tuple[Variable, ...]
    """The numerator's variable, and then any denominator's."""
    indirect: frozenset[str]
    """The imputed columns whose effect linearization cannot follow.

    They form classes or domains, feed another imputation, or hold predictions that are counted by
    level or by threshold.
    """

    @classmethod
    def of(
        cls,
        completion: Completion,
        variables: tuple[Variable, ...],
        weighted_by: Iterable[str],
        domains: Domains,
    ) -> "ImputationUse | None":
        """Return how single imputation bears on an estimate, or None if it does not.

        `weighted_by` names the columns that the steps read. Stop, or warn, if an imputation does
        not suit the estimate.
        """
        indirect = completion.uncertain([*weighted_by, *domains.columns])
        affected = bool(indirect)
        for variable in variables:
            for fill in completion.fills_of(variable.column):
                _check_use(completion, fill, variable, domains)
                affected |= completion.adds_variance(fill) or fill.cold_deck is not None
                if not fill.options.is_multiple:
                    indirect |= completion.uncertain_inputs(fill)
                    if fill.options.predicts and not variable.is_plain:
                        indirect.add(fill.column)
        return cls(completion, variables, frozenset(indirect)) if affected else None

    def fills_of(self, variable: Variable) -> Iterator[Fill]:
        """Yield the single imputations of `variable` whose variance terms can be linearized."""
        for fill in self.completion.fills_of(variable.column):
            has_expected_values = fill.model or fill.cold_deck is not None
            differentiable = variable.is_plain or not fill.options.predicts
            if has_expected_values and differentiable and not fill.options.is_multiple:
                yield fill

    @property
    def nearest_neighbour_columns(self) -> list[str]:
        """The columns involved, however remotely, that took values from nearest neighbours."""
        involved = {*self.indirect, *(variable.column for variable in self.variables)}
        fills = [fill for fill in self.completion.fills if fill.rows.any()]
        for fill in reversed(fills):
            if fill.column in involved:
                involved |= self.completion.uncertain_inputs(fill)
        return sorted(involved & {fill.column for fill in fills if fill.nearest_donor is not None})


def _check_use(completion: Completion, fill: Fill, variable: Variable, domains: Domains) -> None:
    """Stop if `fill` would bias this kind of estimate, and warn if it may not suit it.

    Predictions bias quantiles and levels. The warnings are for codes that pmm took as amounts, and
    for domains that the imputation ignored.
    """
    options, sample = fill.options, completion.sample
    if options.predicts and not options.is_random and not variable.is_plain:
        raise InputError(
            f"Method {options.method} piles the values of '{fill.column}' up in the middle, which"
            " would bias its quantiles, distribution and levels. Use hotdeck, nearest or pmm."
        )
    if isinstance(options, Rederived):
        for source in completion.fills_of(*options.inputs):
            # Quantiles and levels of a derived column suffer from any predictions among its inputs.
            may_predict = source.options.predicts or isinstance(source.options, Rederived)
            source_variable = variable if may_predict else Variable(source.column)
            _check_use(completion, source, source_variable, domains)
    if options.method in ("rule", "colddeck"):
        return
    amounts_as_levels = variable.level is not None and fill.as_amounts
    if (
        amounts_as_levels
        and len(np.unique(sample.columns.parsed(fill.column)[sample.responded])) > 2
    ):
        ImputationWarning.warn(
            f"pmm took the numbers in '{fill.column}' as amounts. If they are codes, list it"
            " under categorical; from Python, give it the dtype 'category'."
        )
    inputs = list(completion.schedule.inputs(options, fill.column))
    if options.method == "pmm":
        inputs += [other.column for other in completion.fills if other.options.method == "pmm"]
        inputs += sample.design.strata
    notable = sample.count @ fill.rows > NOTABLE_SHARE * sample.responding_count.sum()
    for name in set(domains.columns) - {fill.column, *map(sample.columns.name, inputs)}:
        if notable:
            ImputationWarning.warn(
                f"'{fill.column}' was imputed without regard to '{name}', which draws those"
                " domains' estimates together. Add it to the imputation's by or formula."
            )
