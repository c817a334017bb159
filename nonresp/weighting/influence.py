"""Each row's influence d_i z_i on many statistics, held without a (rows, statistics) matrix.

`Chain.influence` gives d_i z_i as a sum of terms, each a value for the row times an entry in a
small table for the row's cell:

    d_i z_i = Σ over the terms of scale[i] × table[cell of i, statistic]

Each term comes from a sum over units with certain dispositions, and that is enough to split
z_i = a_i + r_i Δ_i. A unit adds to a sum that covers nonrespondents whether or not it responds, but
adds to any other sum only by responding. So

    d_i a_i      = the terms that cover nonrespondents      kept_if(NONRESPONDENT)
    d_i r_i Δ_i  = all the other terms                      lost_if(NONRESPONDENT)

For a total under weighted classes, with respondent mean ū, there are three terms. The outcome gives
d_i y_i / p_i and the respondents' weight gives -d_i ū / p_i, both for respondents alone. The
eligible weight gives d_i ū. Hence a_i = ū and Δ_i = (y_i - ū) / p_i.

The variance in docs/variance.md is then built from sums and squares of these parts:

    V = V_design(Σ d_i z_i) + Σ over respondents of f_i d_i² (1 - p_i) Δ_i²

Holding the influence as terms, and splitting it by their dispositions, is our own method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd, matmul
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.status import Disposition, Dispositions
from nonresp.weighting.algebra import Factored, Matrix, Table

CHUNK = 1 << 17
"""Entries of the dense matrix made at a time: few enough to stay in the processor's cache."""


class Term(NamedTuple):
    """One term of d_i z_i. For row i and statistic j, it is `scale[i] * table[cell of i, j]`."""

    cells: Groups
    scale: Floats
    """Each row's value, (rows,), such as w_i y_i, or the s_ki that it adds to a step's sum."""
    table: Table
    """Each cell's multiplier, (cells, statistics), such as the derivative ∂θ/∂S_kc by that sum."""
    dispositions: Dispositions
    """The dispositions that the term's sum covers, which assign the term to a_i or to Δ_i."""

    @property
    def factors(self) -> tuple[Matrix, ...]:
        """The one or two matrices whose product is the (cells, statistics) table.

        This property computes no term of the variance; it unpacks a table such as ∂θ/∂S_kc, from
        which d_i z_i is built. See docs/variance.md, "Running the steps backward".
        """
        return self.table if isinstance(self.table, Factored) else (self.table,)


@dataclass(frozen=True, eq=False)
class Influence:
    """The influence d_i z_i, or a part of it, as terms that sum to a (rows, statistics) matrix."""

    terms: list[Term]

    def __add__(self, other: "Influence") -> "Influence":
        return Influence(self.terms + other.terms)

    @property
    def statistics(self) -> int:
        """The number of statistics, which is the number of columns in every term's table.

        This property computes no term of the variance; it counts the estimates for which d_i z_i is
        held. See docs/variance.md, "Words in the code".
        """
        return int(self.terms[0].factors[-1].shape[1])

    def lost_if(self, disposition: Disposition) -> "Influence":
        """Return the part of d_i z_i that a unit would lose if it had this disposition.

        That part is the terms whose sums leave the disposition out. For `NONRESPONDENT` it is
        d_i r_i Δ_i, what the unit adds by responding. `UNKNOWN` and `ITEM_MISSING` give the like
        parts for the phases before and after response. See docs/variance.md, "Linearization" and
        "Phases of response".
        """
        return Influence([term for term in self.terms if disposition not in term.dispositions])

    def kept_if(self, disposition: Disposition) -> "Influence":
        """Return the part of d_i z_i that a unit would keep if it had this disposition.

        That part is the terms whose sums cover the disposition. For `NONRESPONDENT` it is d_i a_i,
        what the unit contributes by being sampled. See docs/variance.md, "Linearization".
        """
        return Influence([term for term in self.terms if disposition in term.dispositions])

    def times(self, row_factors: Floats) -> "Influence":
        """Return the influence with each row multiplied by its entry in `row_factors`, (rows,).

        This is how Δ_i gets its factor √(m / (m - 1)) or 1 / √(1 - h_i). With one statistic the
        terms are merged and forget their dispositions, so call `lost_if` or `kept_if` first. The
        docs call that factor λ_i. See docs/variance.md, "Small classes" and "Many coefficients".
        """
        if self.statistics == 1:
            whole = Groups.whole(len(row_factors))
            scaled = self._single_column * row_factors
            return Influence([Term(whole, scaled, np.ones((1, 1)), frozenset())])
        return Influence([term._replace(scale=term.scale * row_factors) for term in self.terms])

    def sum_by(self, groups: Groups, directions: Matrix | None = None) -> Floats:
        """Return Σ d_i z_i within each group, (groups, statistics), such as a cluster's total t_j.

        With `directions`, (groups, coefficients), return its transpose times those sums instead,
        which is (coefficients, statistics). Over a stage's units the sum is t_j, and over a step's
        cells the later steps' part of it is L_c. See docs/variance.md, "The design's variance" and
        "Running the steps backward".
        """
        leading = [] if directions is None else [directions.T]
        if self.statistics == 1:
            products = [[*leading, groups.sum(self._single_column)[:, None]]]
        else:
            products = [
                [*leading, groups.table(term.cells, term.scale), *term.factors]
                for term in self.terms
            ]
        # Multiplying from the left never expands a factored table to (cells, statistics).
        return np.asarray(sum(reduce(matmul, matrices) for matrices in products))

    def sum_of_squares(self, coefficient: Floats) -> Floats:
        """Return Σ c_i (d_i z_i)², (statistics,), for the `coefficient` c_i, (rows,).

        This method computes no term in particular; V_draws, V_recipients, V_donors, V_pair and
        V_lone are each built from such sums. See docs/variance.md, "After imputation".
        """
        if self.statistics == 1:
            return np.array([coefficient @ self._single_column**2])
        total = np.zeros(self.statistics)
        for rows, block in self._dense_blocks():
            block *= block
            total += coefficient[rows] @ block
        return total

    def moments(self, coefficient: Floats, count: Floats) -> Floats:
        """Return a variance's sum of squares and the matching sum of cubes, (2, statistics).

        Row 0 is Σ c_i (d_i z_i)², for the `coefficient` c_i, (rows,). Applied to the part d_i Δ_i
        with c_i = f_i (1 - p_i), it is the second term of V, the variance from response.

        Row 1 is Σ c_i √(c_i / n_i) (d_i z_i)³, the sum of cubes under "Skew" in docs/variance.md. A
        row holds the influence of n_i like units together, where n_i is its `count`, (rows,). The
        caller divides c_i by n_i, so that both sums are over single units.
        """
        cube_coefficient = coefficient * np.sqrt(divide(coefficient, count))
        if self.statistics == 1:
            squares = self._single_column**2
            cubes = squares * self._single_column
            return np.array([[coefficient @ squares], [cube_coefficient @ cubes]])
        total = np.zeros((2, self.statistics))
        for rows, block in self._dense_blocks():
            squares = block * block
            block *= squares
            total += coefficient[rows] @ squares, cube_coefficient[rows] @ block
        return total

    @cached_property
    def _single_column(self) -> Floats:
        """The influence d_i z_i as a vector, (rows,), when there is only one statistic.

        See docs/variance.md, "Linearization".
        """

        def term_values(term: Term) -> Floats:
            """Return one term's part of d_i z_i, such as s_ki ∂θ/∂S_kc, for each row.

            See docs/variance.md, "Running the steps backward".
            """
            (table,) = term.factors
            if term.cells.size == 1:
                return term.scale * table[0, 0]
            values = table[:, 0].take(term.cells.codes)
            values *= term.scale
            return values

        return reduce(iadd, map(term_values, self.terms))

    def _dense_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield each slice of the rows with its d_i z_i, (rows in the slice, statistics).

        The slices bound the memory that the sums of squares and cubes take. See docs/variance.md,
        "Linearization".
        """
        plain_terms = [term for term in self.terms if not isinstance(term.table, Factored)]
        factored_terms = [term for term in self.terms if isinstance(term.table, Factored)]
        tables = np.vstack([np.empty((0, self.statistics)), *(term.table for term in plain_terms)])
        block_rows = max(CHUNK // self.statistics, 256)
        for start in range(0, len(self.terms[0].scale), block_rows):
            rows = slice(start, start + block_rows)
            block: Any = _scale_matrix(plain_terms, rows) @ tables if plain_terms else 0
            for term in factored_terms:
                block += reduce(matmul, term.factors, _scale_matrix([term], rows))
            yield rows, block


def _scale_matrix(terms: list[Term], rows: slice) -> sparse.csr_array:
    """Return the sparse matrix that turns the terms' stacked tables into d_i z_i for `rows`.

    The matrix is (rows in the slice, cells of all the terms). For each term, a row has its `scale`
    in the column of its cell. This function computes no term of the variance; it holds values such
    as the s_ki that multiply ∂θ/∂S_kc. See docs/variance.md, "Running the steps backward".
    """
    offsets = np.cumsum([0] + [term.cells.size for term in terms])
    scales = np.column_stack([term.scale[rows] for term in terms])
    columns = np.column_stack([term.cells.codes[rows] for term in terms]) + offsets[:-1]
    row_starts = np.arange(0, scales.size + 1, len(terms))
    return sparse.csr_array(
        (scales.ravel(), columns.ravel(), row_starts), (len(scales), offsets[-1])
    )


def power_sums(parts: Floats) -> Floats:
    """Return each column's sum of squares in row 0, and its sum of cubes in row 1.

    `parts` is (units, statistics), such as the clusters' scaled deviations whose squares make up
    V_design. The result is (2, statistics). The sums are Σ c² and Σ c³, for the `parts` c. See
    docs/variance.md, "Skew".
    """
    squares = parts * parts
    return np.array([squares.sum(axis=0), (squares * parts).sum(axis=0)])
