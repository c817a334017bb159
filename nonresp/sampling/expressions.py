"""The safe language of formulas and derived columns: arithmetic on columns, and nothing else."""

import ast
import re
from collections.abc import Collection
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from nonresp.errors import InputError, collected_warnings, plural, suggestion
from nonresp.options import Options
from nonresp.sampling.columns import Columns
from nonresp.sampling.conditions import check_conditions
from nonresp.sampling.groups import Floats, Mask
from nonresp.sampling.labels import UNCLEAR, Conditions, label_of
from nonresp.sampling.rounding import as_typed, decimal_sum, equal_but_for_rounding

ARITHMETIC = {
    name: getattr(np, name)
    for name in ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt", "minimum", "maximum")
}
SPLINES = {"bs", "cr"}
SIGNS: dict[type, Any] = {
    ast.Add: decimal_sum,
    ast.Sub: lambda left, right: decimal_sum(left, -right),
}
SIGNS |= {ast.Mult: np.multiply}
SIGNS |= {ast.Div: np.divide, ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive}
COMPARISONS: dict[type, Any] = {ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.Lt: np.less}
COMPARISONS |= {ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
OPERATORS = ast.BinOp, ast.UnaryOp, *SIGNS
HIGHEST_DEGREE = 20
TRIAL_ANSWERS = 20
"""The most answers that are tried in place of a skipped item, to see whether the item matters."""


def unquoted(text: str) -> tuple[str, dict[str, str]]:
    """Replace each name in backticks by a plain alias. Return the text, and the names by alias."""
    aliases: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        return aliases.setdefault(match[1], f"quoted_{len(aliases)}_")

    return re.sub(r"`([^`]+)`", alias, text), {short: name for name, short in aliases.items()}


def checked_names(expression: str, functions: Collection[str]) -> list[str]:
    """Return an expression's variables. Stop unless it is arithmetic with only these functions."""
    names: list[str] = []

    def refuse(node: ast.AST, hint: str = "") -> InputError:
        return InputError(
            "A formula may hold columns and ordinary transformations, but not"
            f" '{ast.unparse(node) or expression}'. "
            + (hint or "Put backticks around a column name that has spaces or stops.")
        )

    def visit(node: ast.AST) -> None:
        if isinstance(node, ast.Call):
            name = re.sub(r"^np\.", "", ast.unparse(node.func))
            if name not in (functions if isinstance(node.func, ast.Name) else ARITHMETIC):
                raise refuse(node.func, suggestion(name, sorted(functions)))
            options = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
            if name in ("minimum", "maximum") and not node.keywords and len(node.args) == 2:
                visit(options.pop())
            options_are_small = all(
                isinstance(option, ast.Constant) and option.value in range(HIGHEST_DEGREE + 1)
                for option in options
            )
            if (
                not node.args
                or not options_are_small
                or (options and name not in {*SPLINES, "poly"})
            ):
                hint = f"Only poly, bs and cr take options: whole numbers up to {HIGHEST_DEGREE}."
                raise refuse(node, hint)
            visit(node.args[0])
        elif isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, ast.Compare):
            for side in (node.left, *node.comparators):
                if not isinstance(side, ast.Constant):
                    visit(side)
        elif isinstance(node, ast.BoolOp):
            raise refuse(node, "For and, multiply two comparisons; for or, take their maximum.")
        elif isinstance(node, OPERATORS):
            names_before = len(names)
            for child in ast.iter_child_nodes(node):
                visit(child)
            # Python would work out 9**9**9 to the last digit.
            if isinstance(getattr(node, "op", None), ast.Pow) and len(names) == names_before:
                raise refuse(node, "Write the number out.")
        elif not (isinstance(node, ast.Constant) and isinstance(node.value, int | float)):
            raise refuse(node)

    try:
        visit(ast.parse(expression.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"'{expression}' in the formula cannot be read.") from None
    return names


class Expression(Options):
    """A new column worked out from others, and blank wherever one of them is.

    Parameters
    ----------
    expression : str
        Arithmetic on columns, such as `bucks + does`. It may stand alone, without this key.
    when : mapping, optional
        For each column, the codes that a unit must hold to have a value. Other units are outside
        the new column's population.
    """

    expression: str
    when: Conditions = {}

    def _check(self) -> None:
        self.inputs  # noqa: B018  Refuse what is not arithmetic, before any data are read.

    @property
    def inputs(self) -> list[str]:
        source, aliases = unquoted(self.expression)
        names = checked_names(source, {*ARITHMETIC, "I"})
        return list(dict.fromkeys(aliases.get(name, name) for name in names))

    @property
    def is_sum(self) -> bool:
        """Whether the expression is linear in its columns, and so is unbiased if they are."""
        for node in ast.walk(ast.parse(unquoted(self.expression)[0].strip(), mode="eval")):
            if isinstance(node, ast.Call | ast.Compare | ast.Pow):
                return False
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
                sides = [node.right, node.left] if isinstance(node.op, ast.Mult) else [node.right]
                if not any(isinstance(side, ast.Constant) for side in sides):
                    return False
        return True

    def values(self, columns: Columns, needed: Mask) -> Floats:
        """Return the expression's value in each row, or NaN where one of its columns is blank.

        Where the result is not a finite number, stop if the row is in `needed`, and otherwise give
        NaN.
        """
        source, aliases = unquoted(self.expression)
        evaluation = _Evaluation(columns, needed, aliases)
        try:
            with np.errstate(all="ignore"):
                values = evaluation.value(ast.parse(source.strip(), mode="eval").body)
        except (TypeError, KeyError, OverflowError, RecursionError):
            raise InputError(
                f"'{self.expression}' cannot be worked out. Compare numbers with ==, !=, <, <=, >"
                " or >=, and a column with a word by == or !=. For dates, use bin."
            ) from None
        if count := np.count_nonzero(evaluation.undefined & ~evaluation.blank & needed):
            raise InputError(
                f"'{self.expression}' is not a finite number in {plural(count, 'row')}, as after"
                " dividing by 0. Say who has a value, as in {expression: ..., when: {hunted:"
                " Yes}}; or, for a rate, use ratios."
            )
        return np.where(evaluation.blank | evaluation.undefined, np.nan, values)

    def settled_without(
        self, columns: Columns, items: list[str], skipped: Mask, answered: Mask
    ) -> Floats:
        """Return the value that each row in `skipped` would have whatever it answered to `items`.

        The answers tried are those of rows in `answered`. The result has shape (rows,), and is NaN
        where the answer matters. If it matters for some, only an "or" counts as settled for others.
        """
        answers = columns.alike(items).codes[answered]
        donors = np.flatnonzero(answered)[np.unique(answers, return_index=True)[1]]
        donors = donors[np.unique(np.linspace(0, len(donors) - 1, TRIAL_ANSWERS).astype(int))]
        lowest, highest = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
        for donor in donors:
            trial, sources = columns, np.where(skipped, donor, np.arange(len(columns)))
            for item in items:
                trial = trial.replaced(item, columns.series(item).array.take(sources))
            with collected_warnings():  # Warnings about trial answers would mislead.
                values = self.values(trial, np.zeros(len(columns), dtype=bool))
            lowest, highest = np.minimum(lowest, values), np.maximum(highest, values)
        results = set(np.unique(lowest[answered]))
        if results == {0, 1} and "maximum" in self.expression:
            return np.where(lowest == 1, 1.0, np.nan)
        # If all who answered have one value, the answers may be too alike to show anything.
        is_settled = len(results) > 1 and not (highest > lowest).any()
        return np.where(is_settled, lowest, np.nan)


class _Evaluation:
    """A walk over a checked expression that notes the rows where it is blank or undefined."""

    def __init__(self, columns: Columns, needed: Mask, aliases: dict[str, str]) -> None:
        self.columns, self.needed, self.aliases = columns, needed, aliases
        self.blank, self.undefined = np.zeros((2, len(columns)), dtype=bool)

    def value(self, node: Any) -> Any:
        result: Any
        if isinstance(node, ast.Name):
            result = as_typed(self.columns.numbers(self.aliases.get(node.id, node.id), self.needed))
            self.blank |= np.isnan(result)
        elif isinstance(node, ast.BinOp):
            result = SIGNS[type(node.op)](self.value(node.left), self.value(node.right))
        elif isinstance(node, ast.UnaryOp):
            result = SIGNS[type(node.op)](self.value(node.operand))
        elif isinstance(node, ast.Call):
            function = ARITHMETIC.get(ast.unparse(node.func).removeprefix("np."), np.positive)
            result = function(*map(self.value, node.args))
        elif isinstance(node, ast.Compare):
            pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
            result = (
                reduce(np.logical_and, (self._compared(op, *sides) for op, sides in pairs)) * 1.0
            )
        else:
            result = np.float64(node.value + 0)  # Adding 0 makes a string raise TypeError.
        self.undefined |= ~np.isfinite(result)
        return result

    def _compared(self, sign: ast.cmpop, *sides: ast.expr) -> Any:
        """Compare two sides: as labels if a coded column meets a constant, or else as numbers."""
        compare, columns = COMPARISONS[type(sign)], self.columns
        names = [self.aliases.get(side.id, side.id) for side in sides if isinstance(side, ast.Name)]
        constants: list[Any] = [side.value for side in sides if isinstance(side, ast.Constant)]
        if names and constants and isinstance(sign, ast.Eq | ast.NotEq):
            name, code = names[0], label_of(constants[0])
            coded = columns.is_categorical(name, self.needed) or columns.aliases(
                columns.split(name)[0]
            )
            if coded or isinstance(constants[0], str):
                check_conditions(columns, {name: (code,)})
                has_code = columns.holding(name, [code])
                self.blank |= ~has_code & (
                    columns.gaps(name, None) | columns.equal_to(name, UNCLEAR)
                )
                return compare(has_code, True)
        left, right = map(self.value, sides)
        # In floating point, 3 * 0.1 lies above 0.3; and in single precision, so does 0.3.
        same = equal_but_for_rounding(left, right)
        for name, point in zip(names, constants, strict=False):
            same |= columns.snapped(name, columns.numbers(name, self.needed), [point]) == point
        return compare(np.where(same, right, left), right)
