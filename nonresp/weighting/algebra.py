"""Weighted least squares for many columns of weights at once.

A design matrix X has the shape (cells, coefficients), and the weights (cells, replicates). One X
serves every column of weights, unless X is a stack of shape (replicates, cells, coefficients).
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from nonresp.sampling.groups import Floats, divide

Matrix: TypeAlias = Floats | sparse.csr_array
RANK_TOLERANCE = 1e-12
REDUNDANT = 1e-10
"""A column is redundant if the columns before it leave less than this share of its size."""
ROUNDING = 1e-15
"""The share of a column's size, before centring, that may be no more than rounding error."""
FAR_FROM_ZERO = 10
"""Values need centring if the smallest is over this many times their range, as with dates."""
CHUNK = 1 << 14
"""Entries worked on at a time: few enough to stay in the processor's cache."""
TABLE_ENTRIES = 1 << 21
"""The most entries in a cells-by-statistics table, which bounds the memory used."""


class Factored(NamedTuple):
    """The table `left @ right`, cells by statistics, where that would be too large to hold."""

    left: Matrix
    right: Floats


Table: TypeAlias = Floats | Factored


def factored(left: Matrix, right: Floats) -> Table:
    """Return `left @ right`, or the two factors if their product would take much more memory."""
    cells, statistics = left.shape[0], right.shape[1]
    if statistics == 1 or cells * statistics <= max(left.size, TABLE_ENTRIES // 2):
        return left @ right
    return Factored(left, right)


_blas_libraries = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread during a long loop over matrices that are too small to share.

    The limit belongs to the whole process, and threads that each set one could restore it in the
    wrong order. So only the main thread sets it.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    with _blas_libraries().limit(limits=1) if is_main_thread else nullcontext():
        yield


@contextmanager
def reserved_memory(entries: int) -> Iterator[None]:
    """Keep room for this many array entries during a loop that makes and frees large arrays.

    glibc gives the free top of its heap back to the system, so at each turn of the loop the memory
    would return page by page, which can double the loop's time. Holding the last of many small
    pieces leaves the others as a gap that the arrays reuse. No setting changes, and the gap is
    released when the block ends.
    """
    piece = 8000  # A piece this small comes from the heap, and is not mapped on its own.
    pieces = [np.empty(piece) for _ in range(entries // piece)]
    del pieces[:-1]
    yield


def chunks(rows: int, width: int) -> list[slice]:
    """Split the rows of a matrix with `width` columns into runs that fit the processor's cache."""
    step = max(CHUNK // width, 256)
    return [slice(start, start + step) for start in range(0, rows, step)]


def product(matrix: Floats, columns: Floats) -> Floats:
    """Multiply each column by the matrix, or by its own matrix if there is a stack of them."""
    return matrix @ columns if matrix.ndim == 2 else (matrix @ columns.T[:, :, None])[:, :, 0].T


def scaled_rows(matrix: Matrix, column: Floats) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * column
    values = matrix.data * column.ravel().repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def gram(matrix: Matrix, weights: Floats) -> Floats:
    """Return X' diag(w) X for each column w, as (replicates, coefficients, coefficients)."""
    if matrix.ndim == 3:
        return matrix.mT * weights.T[:, None] @ matrix
    if not isinstance(matrix, np.ndarray):
        return np.array([(matrix.T @ scaled_rows(matrix, w)).toarray() for w in weights.T])
    size, width = matrix.shape[1], weights.shape[1]
    total = np.zeros((width, size, size))
    for rows in chunks(len(matrix), max(size, width)):
        columns = np.ascontiguousarray(matrix[rows].T)
        if size < width:  # Then the columns' products are fewer, and serve every replicate.
            pairs = (columns[:, None] * columns).reshape(size * size, -1)
            total += (pairs @ weights[rows]).T.reshape(total.shape)
        else:
            total += [(columns * w) @ columns.T for w in weights[rows].T]
    return total


def is_far_from_zero(values: Floats) -> bool:
    """Return whether the values vary, but by so little beside their size as to need centring."""
    return bool(values.size and 0 < FAR_FROM_ZERO * np.ptp(values) < np.abs(values).min())


def generalized_inverse(grams: Floats) -> Floats:
    """Invert a stack of X'WX, passing over redundant columns whatever their units."""
    scale = divide(np.ones(1), np.sqrt(np.abs(np.diagonal(grams, axis1=1, axis2=2))))
    both = scale[:, :, None] * scale[:, None, :]
    return np.linalg.pinv(grams * both, rtol=RANK_TOLERANCE, hermitian=True) * both


def leverages(matrix: Matrix, weights: Floats) -> Floats:
    """Return x'(X'WX)⁻¹x for each row x of the matrix, with the shape (cells, replicates)."""
    inverses = generalized_inverse(gram(matrix, weights))
    if matrix.ndim == 3:
        return np.einsum("bcp,bcp->cb", matrix @ inverses, matrix)
    return np.column_stack([(matrix * (matrix @ inverse)).sum(axis=1) for inverse in inverses])


def solve_each(grams: Floats, sides: Floats) -> Floats:
    """Solve each stacked system for its own column of `sides`."""
    return product(generalized_inverse(grams), sides)


class Basis(NamedTuple):
    """Orthonormal columns that span some of a design matrix's columns."""

    matrix: Floats
    columns: list[int]
    """The design matrix's columns that are not combinations of earlier columns."""
    to_coefficients: Floats
    """The matrix that turns coefficients on the basis into coefficients of those columns."""

    @classmethod
    def of(cls, design: Floats, columns: Sequence[int]) -> "Basis":
        kept: list[int] = []
        orthonormal = np.empty((len(design), len(columns)), order="F")
        first = design[:, list(columns[:1])].sum(axis=1)
        modelled = first != 0
        has_intercept = bool((first[modelled] == 1).all())
        for column in columns:
            rest, basis = design[:, column], orthonormal[:, : len(kept)]
            least = ROUNDING * np.linalg.norm(rest)
            if kept and has_intercept and is_far_from_zero(rest[modelled]):
                rest = rest - rest[modelled].min() * modelled
            least = max(least, REDUNDANT * np.linalg.norm(rest))
            for _ in range(2):  # once more, for what rounding left behind
                rest = rest - basis @ (basis.T @ rest)
            if np.linalg.norm(rest) > least:
                orthonormal[:, len(kept)] = rest / np.linalg.norm(rest)
                kept.append(column)
        basis = orthonormal[:, : len(kept)]
        return cls(basis, kept, np.linalg.inv(np.triu(basis.T @ design[:, kept])))
