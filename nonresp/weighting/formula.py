"""A model formula as a matrix. A formula may name columns and transformations, and nothing else."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError, plural
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.expressions import ARITHMETIC, SPLINES, checked_names, unquoted
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.weighting.algebra import Basis

FUNCTIONS = {*ARITHMETIC, *SPLINES, "C", "I", "center", "scale", "poly"}
MOST_COEFFICIENTS = 500


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Quoted column names stand in it under plain aliases."""

    text: str
    parsed: Any
    aliases: dict[str, str]
    variables: dict[str, bool]
    """Each variable, and whether it only appears as `C(variable)`."""

    @classmethod
    @lru_cache(maxsize=100)
    def parse(cls, text: str) -> "Formula":
        import formulaic  # loads slowly, and few analyses need it

        source, aliases = unquoted(text.strip().removeprefix("~"))
        if re.search(r"[~|]", source):
            raise InputError(
                f"formula is the right-hand side alone, as in 'age + C(race)', but is '{text}'."
            )
        if sum(map(int, re.findall(r"\)\s*(?:\*\*|\^)\s*\(*\s*(\d+)", source))) > 8:
            raise InputError(f"Formula '{text}' asks for interactions of too high an order.")
        try:
            parsed = formulaic.Formula(source)
        except Exception as error:  # formulaic raises many kinds, as for unmatched brackets
            reason = str(error).splitlines()[0]
            raise InputError(f"Formula '{text}' cannot be read: {reason}") from None
        variables: dict[str, bool] = {}
        for factor in (factor for term in parsed for factor in term.factors):
            if (method := factor.eval_method.value) == "literal":
                continue
            for name in (
                [factor.expr] if method == "lookup" else checked_names(factor.expr, FUNCTIONS)
            ):
                variables[name] = variables.get(name, True) and factor.expr == f"C({name})"
        return cls(text, parsed, aliases, variables)

    @property
    def columns(self) -> list[str]:
        return list(map(self.readable, self.variables))

    def with_codes(self, names: Collection[str]) -> "Formula":
        """With those of the columns that stand as terms of their own taken as categorical."""
        factors = {factor.expr for term in self.parsed for factor in term.factors}
        inside = " ".join(factors - set(self.variables))
        variables = {
            name: coded or (self.readable(name) in names and not re.search(rf"\b{name}\b", inside))
            for name, coded in self.variables.items()
        }
        return replace(self, variables=variables)

    def readable(self, name: str) -> str:
        return re.sub(r"quoted_\d+_", lambda found: self.aliases.get(found[0], found[0]), name)


@dataclass(frozen=True)
class ModelMatrix:
    """A row for each cell of units with the same covariates; zeros for those that need none."""

    cells: Groups
    values: Floats
    names: list[str]
    terms: dict[frozenset[str], tuple[str, list[int]]]
    """By its factors, each term's name and columns."""
    variables: list[str]
    categories: list[Groups]
    """The levels of each categorical variable."""

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.values, range(len(self.names)))

    @classmethod
    def of(cls, formula: Formula, columns: Columns, rows: Mask) -> "ModelMatrix":
        key = "matrix", formula.text, *formula.variables.items()
        work = partial(cls._built, formula, columns, rows)
        return columns.remembered(key, formula.columns, rows, work)

    @classmethod
    def _built(cls, formula: Formula, columns: Columns, rows: Mask) -> "ModelMatrix":
        data: dict[str, Any] = {}
        categories = []
        cut_offs = [float(x) for x in re.findall(r"[<>=]\s*(-?\d*\.\d+)", formula.text)]
        parts = [Groups(rows.astype(np.intp), 2)]
        for variable, coded in formula.variables.items():
            name = formula.readable(variable)
            if coded or columns.is_categorical(name, rows):
                levels = columns.groups([name])
                remedy = "The model needs it there: fill those cells, or impute them."
                require_labels(levels, rows, remedy)
                categories.append(levels)
                parts.append(Groups(levels.codes * rows, levels.size))
                data[variable] = pd.Categorical.from_codes(levels.codes, pd.Index(levels.names))
            else:
                numbers = columns.complete_numbers(name, rows, "the model")
                data[variable] = columns.snapped(name, numbers, cut_offs)
                parts.append(Groups.distinct(np.asarray(data[variable])))
        if (levels_in_all := sum(levels.size for levels in categories)) > MOST_COEFFICIENTS:
            raise _too_large(formula, levels_in_all)
        cells = parts[0].cross(*parts[1:], parts[0])
        # A spline's knots come from every unit; all else is the same on one unit of each cell.
        splines = re.search(rf"\b({'|'.join(SPLINES)})\(", formula.text)
        used = np.flatnonzero(rows) if splines else cells.example_row[rows[cells.example_row]]
        chosen = {name: values[used] for name, values in data.items()}
        built = _evaluate(formula, pd.DataFrame(chosen, index=range(len(used))))
        values = np.zeros((cells.size, built.shape[1]))
        values[cells.codes[used]] = built
        spec = built.model_spec
        names = [formula.readable(name) for name in spec.column_names]
        broken = ~np.isfinite(values)
        if broken.any():
            raise InputError(
                f"'{names[broken.any(axis=0).argmax()]}' is not a finite number in"
                f" {plural(cells.sum(rows) @ broken.any(axis=1), 'row')}. Change the formula, as"
                " log1p for log."
            )
        terms = {}
        for term, places in spec.term_indices.items():
            factors = frozenset(factor.expr for factor in term.factors)
            terms[factors] = formula.readable(str(term)), list(places)
        return cls(cells, values, names, terms, formula.columns, categories)


def _evaluate(formula: Formula, frame: pd.DataFrame) -> Any:
    for name in frame.select_dtypes("category").columns:
        frame[name] = frame[name].cat.remove_unused_categories()
    context = {"np": np} | {name: own for name, own in ARITHMETIC.items() if name not in frame}
    try:
        with np.errstate(all="ignore"):
            built = formula.parsed.get_model_matrix(
                frame, context=context, output="numpy", na_action="ignore"
            )
    except Exception as error:  # formulaic passes on whatever a transformation raises
        reason = formula.readable(str(error).splitlines()[0])
        raise InputError(f"Formula '{formula.text}' does not fit the data: {reason}") from None
    if not 0 < built.shape[1] <= MOST_COEFFICIENTS:
        raise _too_large(formula, built.shape[1])
    return built


def _too_large(formula: Formula, size: int) -> InputError:
    return InputError(
        f"Formula '{formula.text}' needs {size:,} coefficients, but a model takes 1 to"
        f" {MOST_COEFFICIENTS}."
    )
