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
from nonresp.weighting.formula_size import FactorSize, coefficient_count, term_count

FUNCTIONS = {*ARITHMETIC, *SPLINES, "C", "I", "center", "scale", "poly"}
MOST_COEFFICIENTS = 500


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Quoted column names stand in it under plain aliases."""

    text: str
    parsed: Any
    aliases: dict[str, str]
    """The column name behind each alias."""
    variables: dict[str, bool]
    """Each variable, and whether it only appears as `C(variable)`."""

    @classmethod
    @lru_cache(maxsize=100)
    def parse(cls, text: str) -> "Formula":
        """Return the parsed formula, once it is known to use only columns and allowed functions."""
        import formulaic  # loads slowly, and few analyses need it

        source, aliases = unquoted(text.strip().removeprefix("~"))
        if re.search(r"[~|]", source):
            raise InputError(
                f"formula is the right-hand side alone, as in 'age + C(race)', but is '{text}'."
            )
        if sum(map(int, re.findall(r"\)\s*(?:\*\*|\^)\s*\(*\s*(\d+)", source))) > 8:
            raise InputError(f"Formula '{text}' asks for interactions of too high an order.")
        # The count is rough, so only a formula that is far too large is refused unparsed.
        if (terms := term_count(source)) > 4 * MOST_COEFFICIENTS:
            raise _size_error(text, terms)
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
        """The names of the columns that the formula uses."""
        return list(map(self.readable, self.variables))

    def with_codes(self, names: Collection[str]) -> "Formula":
        """Return the formula with the columns in `names` taken as categorical.

        A column that appears inside a transformation, such as `log(x)`, is left as it is.
        """
        factors = {factor.expr for term in self.parsed for factor in term.factors}
        transformations = " ".join(factors - set(self.variables))
        variables = {
            name: coded
            or (self.readable(name) in names and not re.search(rf"\b{name}\b", transformations))
            for name, coded in self.variables.items()
        }
        return replace(self, variables=variables)

    def readable(self, name: str) -> str:
        """Return `name` with each alias replaced by the column name that it stands for."""
        return re.sub(r"quoted_\d+_", lambda alias: self.aliases.get(alias[0], alias[0]), name)


@dataclass(frozen=True)
class ModelMatrix:
    """A formula's covariates x, with a row for each cell of units that share their values."""

    cells: Groups
    values: Floats
    """The matrix, (cells, coefficients). Cells of rows that the model leaves out hold zeros."""
    names: list[str]
    """The name of each of the matrix's columns."""
    terms: dict[frozenset[str], tuple[str, list[int]]]
    """Each term's name and columns in the matrix, keyed by the set of its factors."""
    variables: list[str]
    categories: list[Groups]
    """The levels of each categorical variable."""

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.values, range(len(self.names)))

    @classmethod
    def of(cls, formula: Formula, columns: Columns, rows: Mask) -> "ModelMatrix":
        """Return the matrix for the `rows` marked, (rows,), reusing one built for the same data."""
        key = "matrix", formula.text, *formula.variables.items()
        build = partial(cls._build, formula, columns, rows)
        return columns.remembered(key, formula.columns, rows, build)

    @classmethod
    def _build(cls, formula: Formula, columns: Columns, rows: Mask) -> "ModelMatrix":
        data: dict[str, Any] = {}
        categories = []
        cut_offs = [float(x) for x in re.findall(r"[<>=]\s*(-?\d*\.\d+)", formula.text)]
        partitions = [Groups(rows.astype(np.intp), 2)]
        for variable, coded in formula.variables.items():
            name = formula.readable(variable)
            if coded or columns.is_categorical(name, rows):
                levels = columns.groups([name])
                remedy = "The model needs it there: fill those cells, or impute them."
                require_labels(levels, rows, remedy)
                categories.append(levels)
                partitions.append(Groups(levels.codes * rows, levels.size))
                data[variable] = pd.Categorical.from_codes(levels.codes, pd.Index(levels.names))
            else:
                numbers = columns.complete_numbers(name, rows, "the model")
                data[variable] = columns.snapped(name, numbers, cut_offs)
                partitions.append(Groups.distinct(np.asarray(data[variable])))
        if (levels_in_all := sum(levels.size for levels in categories)) > MOST_COEFFICIENTS:
            raise _size_error(formula.text, levels_in_all)
        cells = partitions[0].cross(*partitions[1:], partitions[0])
        # A spline's knots come from every unit; all else is the same on one unit of each cell.
        splines = re.search(rf"\b({'|'.join(SPLINES)})\(", formula.text)
        used_rows = np.flatnonzero(rows) if splines else cells.example_row[rows[cells.example_row]]
        chosen = {name: values[used_rows] for name, values in data.items()}
        built = _evaluate(formula, pd.DataFrame(chosen, index=range(len(used_rows))))
        values = np.zeros((cells.size, built.shape[1]))
        values[cells.codes[used_rows]] = built
        spec = built.model_spec
        names = [formula.readable(name) for name in spec.column_names]
        not_finite = ~np.isfinite(values)
        if not_finite.any():
            raise InputError(
                f"'{names[not_finite.any(axis=0).argmax()]}' is not a finite number in"
                f" {plural(cells.sum(rows) @ not_finite.any(axis=1), 'row')}. Change the formula,"
                " for example by using log1p in place of log."
            )
        terms = {}
        for term, term_columns in spec.term_indices.items():
            factors = frozenset(factor.expr for factor in term.factors)
            terms[factors] = formula.readable(str(term)), list(term_columns)
        return cls(cells, values, names, terms, formula.columns, categories)


def _evaluate(formula: Formula, frame: pd.DataFrame) -> Any:
    """Return formulaic's model matrix for `frame`, (rows of the frame, coefficients)."""
    for name in frame.select_dtypes("category").columns:
        frame[name] = frame[name].cat.remove_unused_categories()
    terms = [
        [factor.expr for factor in term.factors if factor.eval_method.value != "literal"]
        for term in formula.parsed
    ]
    sizes = {name: _factor_size(formula, name, frame) for name in set[str]().union(*terms)}
    if (size := coefficient_count(terms, sizes, MOST_COEFFICIENTS)) > MOST_COEFFICIENTS:
        raise _size_error(formula.text, size)
    built = _model_matrix(formula, formula.parsed, frame, "numpy")
    if not 0 < built.shape[1] <= MOST_COEFFICIENTS:
        raise _size_error(formula.text, built.shape[1])
    return built


def _factor_size(formula: Formula, factor: str, frame: pd.DataFrame) -> FactorSize:
    """Return the size of one of the formula's factors. A transformation is built alone for that."""
    import formulaic  # loads slowly, and few analyses need it

    name = factor[2:-1] if factor.startswith("C(") else factor
    if name in frame:
        is_categorical = name != factor or isinstance(frame[name].dtype, pd.CategoricalDtype)
        return FactorSize(frame[name].nunique() if is_categorical else 1, is_categorical)
    built = _model_matrix(formula, formulaic.Formula(f"0 + {factor}"), frame, "sparse")
    kinds = [kind.value for kind, _ in built.model_spec.encoder_state.values()]
    return FactorSize(built.shape[1], "categorical" in kinds)


def _model_matrix(formula: Formula, terms: Any, frame: pd.DataFrame, output: str) -> Any:
    """Return formulaic's matrix for some `terms` of the formula, as "numpy" or "sparse"."""
    context = {"np": np} | {
        name: function for name, function in ARITHMETIC.items() if name not in frame
    }
    try:
        with np.errstate(all="ignore"):
            return terms.get_model_matrix(frame, context=context, output=output, na_action="ignore")
    except Exception as error:  # formulaic passes on whatever a transformation raises
        reason = formula.readable(str(error).splitlines()[0])
        raise InputError(f"Formula '{formula.text}' does not fit the data: {reason}") from None


def _size_error(text: str, size: int) -> InputError:
    return InputError(
        f"Formula '{text}' needs {size:,} coefficients, but a model takes 1 to {MOST_COEFFICIENTS}."
    )
