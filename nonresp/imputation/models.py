"""A linear model in each class, fitted to the donors: the mean, a ratio or a regression."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.weighting.algebra import REDUNDANT, ROUNDING, generalized_inverse

WELL_DETERMINED = 1e-6
"""The least eigenvalue of A, scaled to a diagonal of ones, at which it is solved as it stands."""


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

    @classmethod
    def of_regression(cls, classes: Groups, weights: Floats, predictors: Floats) -> "ClassModel":
        """Return the regression on `predictors`, of shape (rows, coefficients), in each class.

        A date, or a year beside its square, leaves A too near to singular to be solved. The model
        then holds orthonormal predictors instead, which give the same predictions.
        """
        model = cls(classes, weights, predictors, predictors)
        scale = divide(np.ones(1), np.sqrt(np.abs(np.diagonal(model._grams, axis1=1, axis2=2))))
        eigenvalues = np.linalg.eigvalsh(model._grams * scale[:, :, None] * scale[:, None, :])
        determined = (eigenvalues > WELL_DETERMINED).sum(axis=1)
        only_levels = ((predictors == 0) | (predictors == 1)).all()
        if only_levels or (determined == np.count_nonzero(scale, axis=1)).all():
            return model
        basis = _orthonormal(predictors, classes, model.donors)
        restated = cls(classes, weights, basis, basis)
        return restated if (restated.rank > determined).any() else model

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


def _orthonormal(predictors: Floats, classes: Groups, donors: Mask) -> Floats:
    """Return columns that span the predictors, and are orthonormal among each class's donors.

    Both matrices have shape (rows, coefficients). Where a class's donors make a column redundant,
    it holds 0, or 1 in any other row that lies outside the donors' span.
    """
    shares = divide(donors * 1.0, classes.sum(donors)[classes.codes])

    def class_mean(values: Floats) -> Floats:
        return classes.sum(shares * values)[classes.codes]

    has_intercept = (predictors[donors, 0] == 1).all()
    basis = np.zeros(predictors.shape, order="F")
    for position, column in enumerate(predictors.T):
        rest = column - class_mean(column) if position and has_intercept else column
        least = np.maximum(
            REDUNDANT * np.sqrt(class_mean(rest**2)), ROUNDING * np.sqrt(class_mean(column**2))
        )
        for _ in range(2):  # once more, for what rounding left behind
            for earlier in basis.T[:position]:
                rest = rest - class_mean(earlier * rest) * earlier
        size = np.sqrt(class_mean(rest**2))
        outside_span = ~donors & (np.abs(rest) > 1000 * least)
        basis[:, position] = np.where(size > least, divide(rest, size), outside_span)
    return basis
