"""Fitting a response model to the real sample: aliased columns, selection and separation."""

from dataclasses import dataclass

import numpy as np

from nonresp.errors import InputError, WeightingWarning, listing, plural
from nonresp.sampling.groups import Floats, Mask
from nonresp.weighting.algebra import Basis
from nonresp.weighting.binomial import LINKS, Binomial, Curve
from nonresp.weighting.formula import ModelMatrix


@dataclass(frozen=True)
class ResponseModel:
    """A fitted model of p_i, in an orthonormal basis so that the covariates' units do no harm."""

    binomial: Binomial
    beta: Floats
    """The coefficients in the orthonormal basis, (coefficients, 1)."""
    columns: list[int]
    """The columns of the model matrix that were kept, since no earlier ones determine them."""
    to_coefficients: Floats
    """The matrix that turns `beta` into the coefficients of those columns."""
    aic: float
    converged: bool
    """Whether the fit converged."""

    @property
    def coefficients(self) -> Floats:
        """The coefficients of the kept columns, in the covariates' units, (coefficients,)."""
        return self.to_coefficients @ self.beta[:, 0]

    @property
    def curve(self) -> Curve:
        return self.binomial.link(self.binomial.matrix @ self.beta)

    @property
    def probabilities(self) -> Floats:
        """Each cell's fitted chance of responding p_i, (cells,)."""
        return self.curve.p[:, 0]

    @classmethod
    def fit(
        cls,
        design: Floats,
        columns: list[int],
        hits: Floats,
        trials: Floats,
        mean_weight: float,
        link: str,
        firth: bool,
    ) -> "ResponseModel":
        """Return the model fitted on some `columns` of the matrix `design`, (cells, columns)."""
        return cls.within(Basis.of(design, columns), hits, trials, mean_weight, link, firth)

    @classmethod
    def within(
        cls, basis: Basis, hits: Floats, trials: Floats, mean_weight: float, link: str, firth: bool
    ) -> "ResponseModel":
        """Return the model of `hits` out of `trials`, both (cells, 1), fitted in `basis`.

        `mean_weight` lets Firth's penalty and AIC count observations rather than population units.
        """
        binomial = Binomial(basis.matrix, LINKS[link], mean_weight * firth)
        beta, settled = binomial.fit(hits, trials)
        aic = binomial.deviance(hits, trials, beta) / mean_weight + 2 * len(basis.columns)
        return cls(binomial, beta, basis.columns, basis.to_coefficients, aic, bool(settled[0]))


def select(
    matrix: ModelMatrix, hits: Floats, trials: Floats, mean_weight: float, link: str, firth: bool
) -> tuple[ResponseModel, list[tuple[str, float]]]:
    """From the full model, drop or restore the term that most lowers AIC, until none does.

    A term stays while any of its interactions does. Return the model, and each move with its AIC.
    """

    def fitted(terms: set[frozenset[str]]) -> ResponseModel:
        columns = sorted(column for term in terms for column in matrix.terms[term][1])
        return ResponseModel.fit(matrix.values, columns, hits, trials, mean_weight, link, firth)

    chosen = set(matrix.terms)
    best = fitted(chosen)
    path = [("Full model", best.aic)]
    while True:
        movable = [
            term
            for term in matrix.terms
            if term != {"1"}
            and chosen != {term}
            and not any(other > term if other in chosen else other < term for other in matrix.terms)
        ]
        candidates = [fitted(chosen ^ {term}) for term in movable]
        if not candidates or min(candidate.aic for candidate in candidates) >= best.aic - 1e-7:
            return best, path
        term, best = min(zip(movable, candidates, strict=True), key=lambda pair: pair[1].aic)
        move = "Dropped" if term in chosen else "Restored"
        path.append((f"{move} {matrix.terms[term][0]}", best.aic))
        chosen ^= {term}


def check_separation(
    model: ResponseModel, matrix: ModelMatrix, hits: Floats, trials: Floats, units: Floats
) -> None:
    """Stop if the fit drives some units' chance of responding to 0, and warn if to 1.

    `hits` and `trials` are (cells, 1). `units` counts each cell's eligible units, (cells,).
    """
    chance, occupied = model.probabilities, trials[:, 0] > 0
    none_responded = occupied & (hits[:, 0] == 0)
    all_responded = occupied & np.isclose(hits[:, 0], trials[:, 0], rtol=1e-12, atol=0)
    for side, extreme in ((none_responded, chance < 1e-6), (all_responded, chance > 1 - 1e-6)):
        if not (side & extreme).any():
            continue
        direction = _separating_direction(
            model.binomial.matrix, none_responded, all_responded, occupied, side & extreme
        )
        separated = side & (np.abs(model.binomial.matrix @ direction) > 1e-7)
        if not separated.any():
            continue
        ranges = np.ptp(matrix.values[occupied][:, model.columns], axis=0)
        effects = np.abs(model.to_coefficients @ direction) * ranges
        blamed = set(np.array(model.columns)[effects > 1e-3 * effects.max()])
        names = [name for name, columns in matrix.terms.values() if blamed & set(columns)]
        terms = listing(f"'{name}'" for name in names) or "the model"
        if side is none_responded:
            raise InputError(
                f"In the response model, {terms} separates respondents perfectly from"
                f" {plural(units @ separated, 'nonrespondent')}, whose chance of responding would"
                " be 0 and whose weight would be lost. Merge levels, drop the term, or set firth to"
                " true for Firth's penalty."
            )
        WeightingWarning.warn(
            f"In the response model, {terms} separates a group of"
            f" {plural(units @ separated, 'respondent')} with no nonrespondent. Their factor is 1"
            " and the coefficient is not finite; set firth to true for Firth's penalty."
        )


def _separating_direction(
    basis: Floats, none_responded: Mask, all_responded: Mask, occupied: Mask, suspects: Mask
) -> Floats:
    """Return a change in β that worsens no cell's fit, and improves the `suspects` if any can.

    The likelihood rises for ever along such a direction, which is what separation means. `basis` is
    (cells, coefficients), the masks are (cells,), and the result is (coefficients,).
    """
    from scipy.optimize import linprog  # loads slowly, and is seldom needed

    signed = basis * np.where(none_responded, -1.0, 1.0)[:, None] * np.sqrt(len(basis))
    worsening = -signed[none_responded | all_responded]
    mixed_cells = signed[occupied & ~none_responded & ~all_responded]
    constraints = worsening, np.zeros(len(worsening)), mixed_cells, np.zeros(len(mixed_cells))
    solution = linprog(-signed[suspects].sum(axis=0), *constraints, bounds=(-1, 1))
    return solution.x * np.sqrt(len(basis)) if solution.success else np.zeros(basis.shape[1])
