"""The size of a formula's model, worked out before any interaction is built."""

import ast
from collections.abc import Iterable, Mapping
from itertools import combinations
from math import comb, prod
from typing import NamedTuple


class FactorSize(NamedTuple):
    """A factor's number of levels if it is categorical, or else its number of columns."""

    width: int
    is_categorical: bool


def term_count(source: str) -> int:
    """Return about how many terms a formula expands to, or 0 if its text does not show that."""

    def terms(node: ast.expr) -> int:
        if not isinstance(node, ast.BinOp):
            return 1
        left, right = terms(node.left), terms(node.right)
        if isinstance(node.op, ast.Pow):
            order = node.right.value if isinstance(node.right, ast.Constant) else 1
            highest = min(order, left) if isinstance(order, int) else 1
            return sum(comb(left, size) for size in range(1, highest + 1))
        if isinstance(node.op, ast.Mult):
            return left + right + left * right
        return left * right if isinstance(node.op, ast.MatMult) else left + right

    try:
        return terms(
            ast.parse(source.replace(":", "@").replace("^", "**").strip(), mode="eval").body
        )
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return 0


def coefficient_count(
    terms: Iterable[Iterable[str]], sizes: Mapping[str, FactorSize], most: int
) -> int:
    """Return the number of coefficients of `terms`, each a list of the factors in `sizes`.

    A term spans the contrasts of every subset of its categorical factors, and terms share those
    that they have in common. If one term alone needs over `most`, its number is returned.
    """
    contrasts: dict[frozenset[str], int] = {}
    for term in map(list, terms):
        if (cells := prod(sizes[name].width for name in term)) > most:
            return cells
        numeric = [name for name in term if not sizes[name].is_categorical]
        varying = [name for name in term if sizes[name].is_categorical and sizes[name].width > 1]
        columns = prod(sizes[name].width for name in numeric)
        for order in range(len(varying) + 1):
            for subset in combinations(varying, order):
                count = columns * prod(sizes[name].width - 1 for name in subset)
                contrasts[frozenset([*numeric, *subset])] = count
    return sum(contrasts.values())
