"""A linear model in each class, fitted to the donors: the mean, a ratio or a regression."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.weighting.algebra import generalized_inverse


@dataclass(frozen=True, eq=False)
class ClassModel:
    """The model ŷ_i = x_i'β, whose β solves Σ d_i x̃_i (y_i − x_i'β) = 0 over each class's donors.

    So β = A⁻¹ Σ d_i x̃_i y_i, where A = Σ d_i x̃_i x_i'. The model holds no y, and can fit any.
    """

    classes: Groups
    weights: Floats
    """The donors' weights d_i, and 0 for other rows, of shape (rows,)."""
    predictors: Floats
    """x_i, of shape (rows, coefficients)."""
    instruments: Floats
    """x̃_i, of shape (rows, coefficients): x_i for a regression, and 1 for the mean or a ratio."""

    @classmethod
    def of_means(cls, classes: Groups, weights: Floats) -> "ClassModel":
        """Return the model that predicts each class's weighted mean."""
        ones = np.broadcast_to(1.0, (len(weights), 1))
        return cls(classes, weights, ones, ones)

    def reweighted(self, multipliers: Floats) -> "ClassModel":
        """Return the model with its weights times a replicate's `multipliers`, of shape (rows,)."""
        return replace(self, weights=self.weights * multipliers)

    @property
    def donors(self) -> Mask:
        return self.weights > 0

    def _class_sums(self, matrix: Floats, weights: Floats) -> Floats:
        """Sum `matrix`, of shape (rows, columns), with `weights`, into shape (classes, columns)."""
        return np.column_stack([self.classes.sum(column * weights) for column in matrix.T])

    @cached_property
    def _grams(self) -> Floats:
        """A = Σ d_i x̃_i x_i', of shape (classes, coefficients, coefficients)."""
        gram_rows = [
            self._class_sums(self.predictors, self.weights * instrument)
            for instrument in self.instruments.T
        ]
        return np.stack(gram_rows, axis=1)

    @cached_property
    def inverses(self) -> Floats:
        """A⁻¹, or a generalized inverse, of shape (classes, coefficients, coefficients)."""
        if self.predictors.shape[1] == 1:
            return divide(np.ones(1), self._grams)
        return generalized_inverse(self._grams)

    @cached_property
    def rank(self) -> Floats:
        """The number of coefficients that each class's donors determine, of shape (classes,)."""
        return np.einsum("cpq,cqp->c", self._grams, self.inverses).round()

    def fit(self, values: Floats) -> Floats:
        """Fit the donors' `values`, and return every row's ŷ_i. Both have shape (rows,)."""
        right_sides = self._class_sums(self.instruments, self.weights * values)
        return self._predict(np.einsum("cpq,cq->cp", self.inverses, right_sides))

    def _predict(self, coefficients: Floats) -> Floats:
        """Return x_i'β, of shape (rows,), given β of shape (classes, coefficients)."""
        return np.einsum("np,np->n", self.predictors, coefficients.take(self.classes.codes, axis=0))

    def undetermined(self, rows: Mask) -> Mask:
        """Return whether each class has any of `rows` whose prediction its donors leave open.

        That happens where x_i lies outside the span of the donors', as with a level that no donor
        has. `rows` has shape (rows,), and the result (classes,).
        """
        # Take a trial β, and find the part of it that the donors could not recover. Its entries
        # are irregular, so that no row is orthogonal to that part by chance.
        scale = divide(np.ones(1), np.abs(self.predictors).max(axis=0))
        trial = np.sqrt(np.arange(2, len(scale) + 2)) * scale
        unrecovered = trial - np.einsum("cpq,cqr,r->cp", self.inverses, self._grams, trial)
        return self.classes.sum(rows & (np.abs(self._predict(unrecovered)) > 1e-5)) > 0

    def residual_variance(self, squares: Floats) -> Floats:
        """Return every row's s_i², given the donors' squared residuals. Both have shape (rows,).

        It is in proportion to x_i for a ratio, and otherwise the class's weighted mean square.
        """
        has_one_predictor = self.predictors.shape[1] == 1
        model = self if has_one_predictor else self.of_means(self.classes, self.weights)
        return np.abs(model.fit(squares))
