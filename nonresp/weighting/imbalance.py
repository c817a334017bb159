"""Finding the variables that a response model leaves out of balance, so that they need calibration.

A variable is out of balance if both of these hold, for its mean or for the share of some level:

1. The gap matters. The weighted respondents differ from the eligible sample by over `LEAST_GAP` of
   the variable's mean absolute deviation. A standard deviation would hide the gap of a skewed size.
2. The model is at fault, and not chance. For a contrast h_i, less its regression on the model's own
   columns, the score Σ v_i (r_i − p_i) h_i is too many standard errors from 0.

Here v_i is the unit's weight in the fit, r_i its response indicator and p_i its fitted chance. The
contrast (x_i − x̄) / p_i makes the score the gap itself. A few huge values can drown that score in
noise, so a numeric column is also tested in its ranks and in each of its fifths. The rule is ours.
"""

import json
import re
from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.labels import match_key
from nonresp.sampling.status import ELIGIBLE, RESPONDENTS
from nonresp.weighting.algebra import generalized_inverse, gram
from nonresp.weighting.base import CellSum, StepInput, WeightSource
from nonresp.weighting.formula import Formula
from nonresp.weighting.response_model import ResponseModel

LEAST_GAP = 0.01
FALSE_ALARMS = 0.01
"""The greatest chance that a correct model fails any test, by Bonferroni's rule."""
NUMERIC_CONTRASTS = 7
"""The number of tests of a numeric column: its values, its ranks and its five fifths."""


class Imbalance:
    """The balance of a fitted model's raw columns. Arrays are (cells,) unless marked."""

    def __init__(
        self,
        formula: Formula,
        model: ResponseModel,
        cells: Groups,
        step_input: StepInput,
        fit_source: WeightSource,
    ) -> None:
        self.model, self.cells, self.sample = model, cells, step_input.sample
        self.chance = model.probabilities
        self.fit_weights = step_input.row_values(CellSum(fit_source, ELIGIBLE))  # v_i, (rows,)
        eligible = cells.sum(step_input.row_values(CellSum("weights", ELIGIBLE)))
        adjusted = cells.sum(step_input.row_values(CellSum("weights", RESPONDENTS))) / self.chance
        self.sample_shares = eligible / eligible.sum()
        self.share_gaps = adjusted / adjusted.sum() - self.sample_shares
        rows, columns = self.sample.rows(ELIGIBLE), self.sample.columns
        self.margins: dict[str, str] = {}
        """Each column's key in the totals of a calibration."""
        self.variables: dict[str, Groups | Floats] = {}
        """Each column's levels or values."""
        for variable, coded in formula.variables.items():
            name = formula.readable(variable)
            is_text = columns.is_categorical(name, rows)
            self.margins[name] = f"C({name})" if coded and not is_text else name
            if coded or is_text:
                self.variables[name] = columns.groups([name]).take(cells.example_row)
            else:
                values = columns.complete_numbers(name, rows, "the model")
                self.variables[name] = np.where(rows, values, 0.0)[cells.example_row]

    @property
    def calibration(self) -> str:
        """The step that balances all the model's variables, as an analysis file writes it."""
        keys = [
            key if re.fullmatch(r"[A-Za-z_][\w()]*", key) else json.dumps(key, ensure_ascii=False)
            for key in self.margins.values()
        ]
        totals = ", ".join(f"{key}: sample" for key in keys)
        return f"calibrate: {{totals: {{{totals}}}, distance: raking}}"

    def unbalanced(self, calibrated: Collection[str]) -> list[str]:
        """Return the variables that are out of balance, other than those already `calibrated`."""
        tests = sum(
            variable.size if isinstance(variable, Groups) else NUMERIC_CONTRASTS
            for variable in self.variables.values()
        )
        critical = -ndtri(FALSE_ALARMS / 2 / max(tests, 1))
        return [
            name
            for name, variable in self.variables.items()
            if match_key(name) not in map(match_key, calibrated)
            and any(self._standard_score(h) > critical for h in self._contrasts(variable))
        ]

    def _contrasts(self, variable: Groups | Floats) -> Iterator[Floats]:
        """Yield the contrasts h_i to test. There are none where the gap is too small to matter."""
        if isinstance(variable, Groups):
            shares, gaps = variable.sum(self.sample_shares), variable.sum(self.share_gaps)
            for level in np.flatnonzero(np.abs(gaps) > LEAST_GAP * 2 * shares * (1 - shares)):
                yield ((variable.codes == level) - shares[level]) / self.chance
            return
        deviations = variable - self.sample_shares @ variable
        if abs(self.share_gaps @ deviations) <= LEAST_GAP * self.sample_shares @ np.abs(deviations):
            return
        yield deviations / self.chance
        _, positions = np.unique(variable, return_inverse=True)
        value_shares = np.bincount(positions, self.sample_shares)
        mid_ranks = (value_shares.cumsum() - value_shares / 2)[positions]
        yield mid_ranks
        for fifth in range(5):
            yield (np.floor(5 * mid_ranks) == fifth) * 1.0

    @cached_property
    def _regression(self) -> tuple[Floats, Floats, Floats]:
        """The model's score columns, their weights v p (1 − p), and the inverse of their gram."""
        curve = self.model.curve
        columns = self.model.binomial.matrix * curve.score_factor  # (cells, coefficients)
        weights = self.cells.sum(self.fit_weights) * (curve.p * curve.q)[:, 0]
        return columns, weights, generalized_inverse(gram(columns, weights[:, None]))[0]

    def _standard_score(self, contrast: Floats) -> float:
        """Return |Σ v_i (r_i − p_i) h_i| over its standard error.

        The variance is the largest of the model's own, and the sums of the squared terms of units,
        of clusters and of groups that respond together. So no one of those can raise an alarm.
        """
        columns, weights, inverse = self._regression
        residual = contrast - columns @ (inverse @ (columns.T @ (weights * contrast)))
        if weights @ residual**2 <= 1e-12 * (weights @ contrast**2):
            return 0.0  # The model already holds this contrast.
        sample, chance = self.sample, self.chance[self.cells.codes]
        scaled = self.fit_weights * residual[self.cells.codes]
        terms = scaled * (sample.responded - chance)
        variances = [
            (scaled**2 * chance * (1 - chance) / sample.count).sum(),
            (terms**2 / sample.count).sum(),
        ]
        for groups in filter(None, [sample.layout.stages[0].clusters, sample.together]):
            variances.append((groups.sum(terms) ** 2).sum())
        return float(divide(np.abs(terms.sum()), np.sqrt(max(variances))))
