"""Exponential tilting: nonrespondents resemble the respondents who were least likely to answer.

Let γ be the log odds ratio of responding per unit of y. In a class whose nonrespondents have the
weight M, the tilt of Kim and Yu (2011) gives respondent i the weight

    w_i = d_i + M · d_i exp(−γ y_i) / Σ d_j exp(−γ y_j).

The code gets there in two steps. Weighting classes, or an earlier response step, share out M as if
γ were 0. `Tilting` then shifts that share among the class's respondents. `Tilt` holds the user's
options and finds γ, and `TiltAt` is the step once γ is known. See docs/informative.md.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.digits import odds_phrase
from nonresp.errors import BlankWarning, InputError, WeightingWarning, plural, prefixed
from nonresp.informative.followup import PURSUED, RESOLVED, Source, by_phase
from nonresp.informative.odds import (
    LogOdds,
    log_odds,
    needs_otherwise_error,
    require_variation,
    tilt_of,
)
from nonresp.informative.scale import Scale, Score
from nonresp.options import Names, Positive
from nonresp.sampling.columns import require_labels
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import EVERYONE, KNOWN, PURSUED_ELIGIBLE, RESPONDENTS, Disposition
from nonresp.weighting.base import (
    PERTURBATION,
    Adjustment,
    CellSum,
    Failures,
    Step,
    StepInput,
    table_of,
)
from nonresp.weighting.classes import Classes

MOST_GAIN, MOST_SHIFT = 4, 0.5
"""A tilt warns if one respondent's share of the nonrespondents' weight grows by a factor of more
than MOST_GAIN, and so moves their mean by more than MOST_SHIFT standard deviations."""
MOST_FALL, FEW_CARRIERS = 10, 30
"""A tilt also warns if Kish's effective number of the respondents who carry the nonrespondents'
weight falls by a factor of more than MOST_FALL, to under FEW_CARRIERS. For a normal outcome, an
odds ratio of 4 per standard deviation divides that number by 7."""
BOUNDED_ADVICE = "Use the score 'rank' or 'any', which no extreme value can dominate."


class Tilt(Step):
    """Share each class's nonrespondent weight among its respondents in proportion to d·exp(-γy).

    Here d is a respondent's weight and y its outcome's score. The model is Kim and Yu's (2011).

    Parameters
    ----------
    outcome : str
        The column on which responding is taken to depend.
    by : str or list of str, optional
        The classes. After another response step, that step's classes by default.
    odds_ratio : float, optional
        exp(γ): how the odds of responding multiply for each unit of the score.
    source : Survey or path, optional
        An earlier survey adjusted by a follow-up, or its analysis file, from which to estimate γ.
        The standard errors then include that of γ.
    score : {"value", "any", "rank"}
        What the odds ratio compares. "value" compares values one unit apart, "any" compares some
        with none, and "rank" compares values 50 percentiles apart. Ranks are among the source's
        first respondents, or without a source, among this survey's respondents. "any" and "rank"
        suit a skewed outcome.
    drift : float
        The factor by which the odds ratio may be off, either way, with 95% belief. It adds
        (ln drift / 1.96)² to the variance of γ. For the value of an outcome that is not 0/1, it
        applies to the odds ratio for one standard deviation, among the respondents who would fix
        the ranks.

    Examples
    --------
    The odds of a 1 are even among respondents, and so 1 to 3 among the other half of the sample.

    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({"answered": [1] * 4 + [0] * 4, "y": [1, 1, 0, 0] + [None] * 4})
    >>> survey = nr.Survey(rows, nr.Design(population=80), nr.Status("answered", 1, 0))
    >>> adjusted = survey.adjust(nr.Tilt("y", odds_ratio=3))
    >>> round(adjusted.mean("y").estimate.item(), 6)
    0.375
    """

    outcome: str
    by: Names = ()
    odds_ratio: Positive | None = None
    source: Source = None
    score: Score = "value"
    drift: Annotated[float, Field(ge=1)] = 1.0

    def _check(self) -> None:
        if (self.odds_ratio is None) == (self.source is None):
            raise InputError("tilt needs either odds_ratio or source, and not both.")

    @cached_property
    def log_odds(self) -> LogOdds:
        """The value of γ with its standard error, which is 0 for a stated odds ratio."""
        if self.odds_ratio:
            return LogOdds(float(np.log(self.odds_ratio)), 0.0)
        with prefixed("In the tilt's source"):
            return log_odds(self.source.study.adjusted, self.outcome, self.by, score=self.score)

    @cached_property
    def source_scale(self) -> Scale | None:
        """The source's scale, so that a value has the same score in both surveys."""
        if self.source is None:
            return None
        sample = self.source.study.adjusted.answers(self.outcome).chain.sample
        return Scale(self.score, self.outcome, sample, sample.answered_at_first)

    def prepare(self, sample: Sample) -> Sample:
        """Return the sample with any respondents who left the outcome blank as nonrespondents."""
        values = sample.columns.numbers(self.outcome, sample.responded)
        if sample.narrowing_outcomes([self.outcome]):
            raise needs_otherwise_error(self.outcome)
        blanks, route = sample.responded & np.isnan(values), sample.route(self.outcome)
        if (blanks & route.asked).any() and route.skipped.any():
            raise InputError(
                f"The tilt needs '{self.outcome}' from all who were asked it, but some left it"
                " blank. Impute it, which keeps within those asked."
            )
        if not (sample.responded & ~blanks).any():
            raise InputError(
                f"No respondent has a value of '{self.outcome}', which the tilt needs."
            )
        if blanks.any():
            BlankWarning.warn(
                f"The tilt needs '{self.outcome}', which is blank for"
                f" {plural(sample.count @ blanks, 'respondent')}. Their weight went, untilted,"
                " to the other respondents of their class, for every outcome. To keep their other"
                " answers, impute it."
            )
        return sample.as_nonrespondents(blanks) if blanks.any() else sample

    def parts(self, after_response: bool) -> Sequence[Step]:
        return self.at(self.log_odds).parts(after_response)

    def at(self, odds: LogOdds) -> "TiltAt":
        """Return this tilt with γ fixed at `odds`."""
        return TiltAt(self.outcome, self.by, odds, self.score, self.source_scale, self.drift)

    def gamma_se(self, sample: Sample) -> float:
        """Return the standard error of γ, which combines the source's with the drift's."""
        if self.drift == 1:
            return self.log_odds.se
        unit = self.at(self.log_odds).scale_in(sample).unit
        return float(np.hypot(self.log_odds.se, np.log(self.drift) / 1.96 / unit))

    def perturbed(self, sample: Sample) -> Step | None:
        gamma, se = self.log_odds.gamma, self.gamma_se(sample)
        return self.at(LogOdds(gamma + PERTURBATION * se, 0.0)) if se else None


class TiltAt(Step):
    """A tilt by a known γ: weighting classes, if no response step came before, then the shift."""

    outcome: str
    by: Names
    odds: LogOdds
    score: Score = "value"
    scale: Scale | None = None
    """The scale of the score. If it is None, the sample's own respondents fix the scale."""
    drift: float = 1.0
    with_classes: bool = True
    """Whether to put weighting classes before the shift, where no response step came before."""

    def scale_in(self, sample: Sample) -> Scale:
        return self.scale or Scale(self.score, self.outcome, sample, sample.responded)

    def parts(self, after_response: bool) -> Sequence[Step]:
        return [Classes(self.by), self] if self.with_classes and not after_response else [self]

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        if self.by:
            classes = sample.columns.groups(self.by)
            remedy = "The tilt's classes need it for every eligible unit."
            require_labels(classes, sample.rows(PURSUED_ELIGIBLE), remedy)
            classes = by_phase(sample, classes) if sample.subsample else classes
        else:
            classes = response_classes(step_input)
        values = sample.columns.complete_numbers(self.outcome, sample.responded, "the tilt")
        require_variation(self.outcome, values[sample.responded], "this survey", self.score)
        empty = (sample.count_units(classes, RESPONDENTS) == 0) & (
            sample.count_units(classes, PURSUED_ELIGIBLE) > 0
        )
        if empty.any():
            raise InputError(
                f"There is no respondent in the tilt's class {classes.where(empty)}. Use wider"
                " classes."
            )
        tilting = Tilting(self, classes, values, sample)
        if not tilting.scale.is_bounded:
            tilting.check_crowding(step_input)
        return tilting


def response_classes(step_input: StepInput) -> Groups:
    """Return the response step's classes, or one class if it has none that suit a tilt."""
    sample = step_input.sample
    classes = step_input.classes or Groups.whole(len(sample))
    # Nonrespondents need no label for calibration, but here their class decides the shift.
    unlabelled = classes.blank()[classes.codes] & sample.rows(PURSUED_ELIGIBLE)
    if unlabelled.any() and not (unlabelled & sample.responded).any():
        return Groups.whole(len(sample))
    return classes


def rate_sums(sample: Sample, with_item_blanks: bool) -> tuple[CellSum, ...]:
    """Return the sums R and P of `Tilting`, then K and E if the response rate φ needs them.

    If `with_item_blanks`, respondents who were asked an item and left it blank count as resolved.
    """
    resolved = RESOLVED | {Disposition.ITEM_MISSING} if with_item_blanks else RESOLVED
    sums: tuple[CellSum, ...] = CellSum("base", resolved), CellSum("base", PURSUED)
    # Under a follow-up, units of unknown eligibility have been shared between its phases.
    if sample.has(Disposition.UNKNOWN) and not sample.subsample:
        sums += CellSum("base", KNOWN), CellSum("base", EVERYONE)
    return sums


def response_rate(terms: Sequence[Floats]) -> Floats:
    """Return φ = (Σ R / Σ P) · (Σ K / Σ E), from the classes' totals of the `rate_sums`."""
    resolved, pursued, *eligibility = terms
    rate = divide(resolved, pursued, 1.0)
    return rate * divide(eligibility[0], eligibility[1], 1.0) if eligibility else rate


class Tilting(Adjustment):
    """The shift of the nonrespondents' weight among the respondents of each class.

    A cell c holds the units of a class that share a value of the outcome. Its factor is

        g_c = φ + (1 − φ) · t_c / t̄,    where t_c = exp(−γ · score of y_c).

    Here t̄ is the weighted mean of t among the class's respondents, and φ is the class's response
    rate, so 1 − φ of its weight stands for units that gave no answer. The factors average 1, and
    the class keeps its total. After weighted classes a respondent has the weight d_i / φ, so it
    ends with d_i plus its tilted share of the nonrespondents' weight.

    The sums, each with shape (cells, replicates), are:

        W  the respondents' weight as it enters this step
        R  the base weight of the resolved units: respondents, and any found ineligible
        P  the base weight of the pursued units
        K  the base weight of the units of known eligibility (only if some are unknown)
        E  the base weight of all units (only if some are unknown)

    With each Σ over a class, t̄ = Σ W t / Σ W, and φ = (Σ R / Σ P) · (Σ K / Σ E).
    """

    title = "Tilt"

    def __init__(self, step: TiltAt, classes: Groups, values: Floats, sample: Sample) -> None:
        self.step, self.covariates = step, [name for name in classes.labels if name != "phase"]
        withheld = np.zeros(len(sample), dtype=bool) if sample.withheld is None else sample.withheld
        # A unit that left only another item blank did respond, with its own value of the outcome.
        self.has_value = sample.responded
        if sample.item_gaps:
            unit_respondents = sample.before_item_blanks.responded
            values = sample.columns.numbers(step.outcome, unit_respondents)
            self.has_value = unit_respondents & np.isfinite(values)
        # A nonrespondent has no outcome, but needs a cell so that its weight counts in φ. It
        # borrows the outcome of any respondent of its class, which adds nothing to W or to t̄.
        answered = np.flatnonzero(sample.responded)
        stand_in = values[answered[classes.take(answered).example_row]]
        values = np.where(self.has_value, values, stand_in[classes.codes])
        self.cells = classes.cross(Groups.distinct(values), Groups(withheld.astype(np.intp), 2))
        self.cell_classes = classes.take(self.cells.example_row)
        self.withheld = withheld[self.cells.example_row, None]  # shape (cells, 1)
        self.y = values[self.cells.example_row]  # shape (cells,)
        self.scale = step.scale_in(sample)
        # The tilts t_c have shape (cells, 1).
        self.tilt = tilt_of(step.odds.gamma, self.scale(self.y), self.cell_classes)[:, None]
        blanks_gave_outcome = bool((self.has_value & ~sample.responded).any())
        self.required_sums = (
            CellSum("weights", RESPONDENTS),
            *rate_sums(sample, blanks_gave_outcome),
        )
        gamma, se = step.odds
        origin = (
            f", as the source's follow-up estimates (γ = {gamma:.3g}, SE {se:.3g})" if se else ""
        )
        self.phrase = odds_phrase(gamma, step.outcome, self.scale.score)
        self.description = (
            f"The odds of responding were taken to {self.phrase}{origin}. The nonrespondents'"
            f" weight was shifted accordingly. Intervals allow for {self.allowance}."
        )

    @property
    def allowance(self) -> str:
        """The drift in words, to complete the phrase "Intervals allow for"."""
        if self.step.drift == 1:
            return "no drift in the odds ratio"
        per = "" if self.scale.is_bounded else f" per standard deviation ({self.scale.unit:.3g})"
        return f"the odds ratio{per} to have drifted by a factor of {self.step.drift:g} either way"

    def check_crowding(self, step_input: StepInput) -> None:
        """Warn if the nonrespondents' weight goes to a few units, or one unit moves their mean."""
        row_inputs = [step_input.row_values(cell_sum) for cell_sum in self.required_sums]
        sums = [self.cells.sum(values)[:, None] for values in row_inputs]
        mean_tilt, rate, _ = self._class_figures(sums)
        cells, count = self.cells.codes, step_input.sample.count
        classes = self.cell_classes.codes[cells]
        carried_weight = np.abs(row_inputs[0] * (1 - rate[classes, 0]))
        if not carried_weight.any():
            return
        # These are one unit's shares of the nonrespondents' weight. Each has shape (rows,).
        untilted = carried_weight / carried_weight.sum() / count
        tilted = untilted * np.abs(self.tilt[cells, 0] / mean_tilt[classes, 0])
        carriers_before, carriers_after = 1 / (count @ untilted**2), 1 / (count @ tilted**2)
        too_few_carriers = carriers_after < min(FEW_CARRIERS, carriers_before / MOST_FALL)
        distance = np.abs(self.y[cells] - (count * untilted) @ self.y[cells]) / self.scale.unit
        mean_shift = (tilted - untilted) * distance * (tilted > MOST_GAIN * untilted)
        if too_few_carriers or mean_shift.max() > MOST_SHIFT:
            worst = mean_shift.argmax() if mean_shift.any() else tilted.argmax()
            WeightingWarning.warn(
                "The tilt gives the nonrespondents' weight to a few extreme values of"
                f" '{self.step.outcome}': one respondent takes {tilted[worst]:.0%} of it, against"
                f" {untilted[worst]:.1%} untilted. {BOUNDED_ADVICE}"
            )

    def revised_chance(self, chance: Floats, factor: Floats) -> Floats:
        """Return p_i / g_c, at most 1: a larger weight implies a smaller chance. Shape (rows,).

        A unit with no value of the outcome keeps its chance, since its cell is only borrowed.
        """
        return np.where(self.has_value, np.minimum(chance / factor[self.cells.codes, 0], 1), chance)

    def _class_figures(self, sums: list[Floats]) -> tuple[Floats, Floats, list[Floats]]:
        """Return t̄, φ, and the terms of φ: Σ R and Σ P, then Σ K and Σ E if there are any.

        Each has shape (classes, replicates).
        """
        classes = self.cell_classes
        responding, resolved, pursued, *eligibility = sums
        mean_tilt = divide(classes.sum(responding * self.tilt), classes.sum(responding), 1.0)
        # Those who skipped only the item at hand did answer the survey, so they count in Σ R and
        # their weight is not tilted.
        answered = resolved + pursued * self.withheld
        terms = [classes.sum(cell_sums) for cell_sums in (answered, pursued, *eligibility)]
        return mean_tilt, response_rate(terms), terms

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return the factors g_c = φ + (1 − φ) · t_c / t̄, with shape (cells, replicates)."""
        mean_tilt, rate, _ = self._class_figures(sums)
        codes = self.cell_classes.codes
        return rate[codes] + (1 - rate[codes]) * self.tilt / mean_tilt[codes]

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return the derivatives by each of the sums, each with shape (cells, statistics).

        Let G_c be the derivative by g_c. The sums reach the factors only through t̄ and φ:

            by log t̄  = −(1 − φ) · Σ G_c t_c / t̄
            by log φ  = φ · Σ G_c (1 − t_c / t̄)
            by W_c    = (by log t̄) · (t_c / t̄ − 1) / Σ W.

        The derivative by a term of φ is (by log φ) over that term, negated for Σ P and Σ E.
        """
        classes, codes = self.cell_classes, self.cell_classes.codes
        mean_tilt, rate, terms = self._class_figures(sums)
        by_factor, relative_tilt = log_factor_gradient / factor, self.tilt / mean_tilt[codes]
        by_log_mean = -(1 - rate) * classes.sum(by_factor * relative_tilt)
        by_log_rate = rate * classes.sum(by_factor * (1 - relative_tilt))
        by_responding = divide(by_log_mean, classes.sum(sums[0]))[codes] * (relative_tilt - 1)
        by_terms = [
            sign * divide(by_log_rate, term)[codes]
            for sign, term in zip((1, -1, 1, -1), terms, strict=False)
        ]
        by_terms[1] += by_terms[0] * self.withheld  # In a withheld cell, P is part of Σ R too.
        return [by_responding, *by_terms]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        classes = self.cell_classes
        _, rate, _ = self._class_figures([column[:, None] for column in sums])
        weight, tilted = classes.sum(sums[0]), sums[0] * self.tilt[:, 0]
        table = {
            "rate": rate[:, 0],
            "respondents_mean": divide(classes.sum(sums[0] * self.y), weight),
            "implied_for_the_rest": divide(classes.sum(tilted * self.y), classes.sum(tilted)),
        }
        return {"classes": table_of(classes, "class", weight != 0, **table)}
