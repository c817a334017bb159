"""Fitting the scores to a survey."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nonresp.errors import InputError
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.requests import is_binary
from nonresp.informative.followup import Followup, Source
from nonresp.informative.odds import require_variation
from nonresp.informative.scores import schemes
from nonresp.informative.scores.fifths import Quantiles, fifths
from nonresp.informative.scores.schemes import COARSE, OUTCOME, RESPONDED, SCORES, Merge
from nonresp.options import Count
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE
from nonresp.weighting.base import Step
from nonresp.weighting.binomial import LINKS
from nonresp.weighting.formula import Formula, ModelMatrix
from nonresp.weighting.response_model import ResponseModel, check_separation, select

EXTRA = "the further predictor"
"""The name of the column that is added to the data to hold a score's `extra` predictor."""


class ScoreOptions(Step):
    """The options of `Scores`, which documents them."""

    outcome: str
    response: str
    success: str
    method: str | None = None
    followup: Followup | None = None
    source: Source = None
    weighted: bool = True
    firth: bool = True
    stepwise: bool = False
    quantiles: Quantiles = "sv3"
    collapse: Count = schemes.FEWEST_RESPONDENTS
    merge: Merge = "neighbour"


@dataclass(frozen=True)
class Observed:
    """A survey's eligible rows, as the models see them. Each array has shape (eligible rows,)."""

    frame: pd.DataFrame
    responded: Floats
    """An indicator of having answered at first. A follow-up's answers have 0."""
    outcome: Floats
    """The 0/1 outcome, with 0 where it is unknown."""
    count: Floats
    weight: Floats
    expansion: Floats
    """The follow-up's factor, by which units with outcomes stand for all. It is 1 for a first
    respondent, and 0 for a unit without an outcome."""

    @classmethod
    def of(cls, estimator: Estimator, outcome: str) -> "Observed":
        sample = estimator.sample
        values = sample.columns.complete_numbers(outcome, sample.responded, "the success model")
        if not is_binary(values):
            raise InputError(
                f"The scores are for a 0/1 outcome, but '{outcome}' has other values. Use a tilt."
            )
        require_variation(outcome, values[sample.responded], "this survey")
        first = sample.answered_at_first
        expansion = first * 1.0
        if sample.subsample:
            expansion = divide(
                estimator.chain.response_step.weights, estimator.chain.weights_before_response
            )
        rows = sample.rows(ELIGIBLE)
        columns = first * 1.0, values, sample.count, sample.base_weights, expansion
        return cls(sample.columns.frame[rows], *(column[rows] for column in columns))


@dataclass(eq=False)
class Models:
    """Each score of one survey's eligible rows, fitted when first asked for."""

    options: ScoreOptions
    sample: Sample
    _scores: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def estimator(self) -> Estimator:
        if followup := self.options.followup:
            return Estimator.of(followup.recruit(self.sample), [followup])
        return Estimator(self.sample, ())

    @cached_property
    def observed(self) -> Observed:
        return Observed.of(self.estimator, self.options.outcome)

    def values(self, name: str) -> Floats:
        """Return a score, the outcome or the response indicator. Shape (eligible rows,)."""
        if name in (RESPONDED, OUTCOME):
            return self.observed.responded if name == RESPONDED else self.observed.outcome
        if name.endswith(COARSE):
            return self.fifths(name.removesuffix(COARSE))[1]
        if name not in self._scores:
            self._scores[name] = self._fit(name)
        return self._scores[name]

    def fifths(self, name: str) -> tuple[Integers, Floats]:
        """Return each row's fifth of a score, and that fifth's median. Shapes (eligible rows,)."""
        # A score that uses the outcome is known only for units with outcomes, who stand for all.
        weight = self.observed.weight * (
            self.observed.expansion if SCORES[name].extra == OUTCOME else 1
        )
        values = self.values(name)
        ties = Groups.distinct(values)
        counts = ties.sum(weight) * (self.observed.count @ (weight > 0)) / weight.sum()
        fifth, median = fifths(values[None, ties.example_row], counts[None], self.options.quantiles)
        return fifth[0, ties.codes], median[0, ties.codes]

    def covariates(self, name: str, frame: pd.DataFrame, *first: str) -> ModelMatrix:
        """Return the model matrix of a score's covariates, after any `first` terms."""
        formulas = (getattr(self.options, kind) for kind in SCORES[name].covariates)
        terms = [*first, *(f"({text.strip().removeprefix('~')})" for text in formulas)]
        everyone = np.ones(len(frame), dtype=bool)
        return ModelMatrix.of(Formula.parse(" + ".join(terms)), Columns(frame), everyone)

    def _fit(self, name: str) -> Floats:
        """Fit a score's model, and return its prediction for each eligible row of this survey.

        With a source, the conditional success model is fitted to that earlier survey instead.
        """
        score, options, observed = SCORES[name], self.options, self.observed
        carried = name == "conditional success" and options.source is not None
        if score.extra in (OUTCOME, RESPONDED) and not (carried or options.followup):
            needed = "a followup or a source" if score.extra == RESPONDED else "a followup"
            raise InputError(f"The {name} score needs {needed}.")
        training = (
            Observed.of(options.source.study.adjusted, options.outcome) if carried else observed
        )
        trials = training.weight if options.weighted else training.count
        if score.needs_outcomes:
            trials = trials * (training.expansion if options.weighted else training.expansion > 0)
        elif options.followup and not options.weighted and not score.extra:
            # As in the thesis: only units with outcomes, so nonrespondents are far too few.
            trials = trials * (training.expansion > 0)
        if score.extra:
            frame = observed.frame.assign(**{EXTRA: self.values(score.extra)})
            if carried:
                # Stack the two surveys, so that their covariates are coded alike.
                earlier = training.frame.assign(**{EXTRA: training.responded})
                frame = pd.concat([earlier, frame], ignore_index=True)
            matrix = self.covariates(name, frame, f"`{EXTRA}`")
        else:
            matrix = self.covariates(name, observed.frame)
        cells = matrix.cells.take(slice(len(trials)))
        hits = trials * (training.responded if score.target == RESPONDED else training.outcome)
        units = cells.sum(training.count * (trials > 0))
        chance = self._predict(name, matrix, cells.sum(hits), cells.sum(trials), units)
        return chance[matrix.cells.codes[-len(observed.count) :]]

    def _predict(
        self, name: str, matrix: ModelMatrix, hits: Floats, trials: Floats, units: Floats
    ) -> Floats:
        """Fit a logit model to the cells that have trials, and predict for all the cells.

        `hits`, `trials`, `units` and the result have shape (cells,).
        """
        options, seen = self.options, trials > 0
        seen_matrix = replace(matrix, values=matrix.values[seen])
        if np.linalg.matrix_rank(seen_matrix.values) < np.linalg.matrix_rank(matrix.values):
            raise InputError(
                f"Some levels of the {name} model's covariates do not occur among the units it is"
                " fitted on. Merge them with others."
            )
        data = hits[seen, None], trials[seen, None], float(trials.sum() / units.sum()), "logit"
        columns = list(range(len(matrix.names)))
        if options.stepwise:
            # The thesis selects by maximum likelihood, and then refits with Firth's penalty.
            columns = select(seen_matrix, *data, False)[0].columns
        model = ResponseModel.fit(seen_matrix.values, columns, *data, options.firth)
        if not options.firth:
            check_separation(model, seen_matrix, data[0], data[1], units[seen])
        if not model.converged:
            raise InputError(f"The {name} model did not converge. Simplify its formula.")
        return LINKS["logit"](matrix.values[:, model.columns] @ model.coefficients).p
