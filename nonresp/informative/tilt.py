"""Exponential tilting: nonrespondents resemble the respondents who were least likely to answer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.digits import odds_phrase
from nonresp.errors import BlankWarning, InputError, WeightingWarning, plural, prefixed
from nonresp.informative.followup import PURSUED, RESOLVED, Source, by_phase
from nonresp.informative.odds import LogOdds, log_odds, needs_otherwise, require_variation, tilt_of
from nonresp.informative.scale import Scale, Score
from nonresp.options import Names, Positive
from nonresp.sampling.columns import require_labels
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import CONTACTED, EVERYONE, KNOWN, RESPONDENTS, Disposition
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

MOST_GAIN, MOST_PULL = 4, 0.5
"""A tilt warns if one respondent's share of the nonrespondents' weight grows by more than this
factor, and moves their mean by more than these standard deviations."""
MOST_FALL, FEW_CARRIERS = 10, 30
"""It also warns if Kish's effective number of those who carry that weight falls by more than this
factor, to fewer than these. For a normal outcome, an odds ratio of 4 per standard deviation
divides it by 7."""
BOUNDED_ADVICE = "Use the score 'rank' or 'any', which no extreme value can dominate."


class Tilt(Step):
    """Share each class's nonrespondent weight among its respondents in proportion to d·exp(-γy).

    Here d is a respondent's weight and y its outcome's score. The model is Kim and Yu's (2011).

    Parameters
    ----------
    outcome : str
    by : str or list of str, optional
        The classes. After another response step, that step's classes by default.
    odds_ratio : float, optional
        exp(γ): how the odds of responding multiply for each unit of the score.
    source : Survey or path, optional
        An earlier survey adjusted by a follow-up, or its analysis file, from which to estimate γ.
        The standard errors then include that of γ.
    score : {"value", "any", "rank"}
        What the odds ratio compares: values one unit apart; any with none; or values 50
        percentiles apart, among the source's first respondents or else this survey's respondents.
        The last two suit a skewed outcome.
    drift : float
        The factor by which the odds ratio may be off, either way, with 95% belief. It adds
        (ln drift / 1.96)² to the variance of γ. For the value of an outcome that is not 0/1, it
        applies to the odds ratio for one standard deviation, among those same respondents.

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
        if self.odds_ratio:
            return LogOdds(float(np.log(self.odds_ratio)), 0.0)
        with prefixed("In the tilt's source"):
            return log_odds(self.source.study.adjusted, self.outcome, self.by, score=self.score)

    @cached_property
    def source_scale(self) -> Scale | None:
        """The source's, so that a value has the same score in both surveys."""
        if self.source is None:
            return None
        sample = self.source.study.adjusted.answers(self.outcome).chain.sample
        return Scale(self.score, self.outcome, sample, sample.answered_at_first)

    def prepare(self, sample: Sample) -> Sample:
        values = sample.columns.numbers(self.outcome, sample.responded)
        if sample.narrowing([self.outcome]):
            raise needs_otherwise(self.outcome)
        gaps, route = sample.responded & np.isnan(values), sample.route(self.outcome)
        if (gaps & route.asked).any() and route.skipped.any():
            raise InputError(
                f"The tilt needs '{self.outcome}' from all who were asked it, but some left it"
                " blank. Impute it, which keeps within those asked."
            )
        if not (sample.responded & ~gaps).any():
            raise InputError(
                f"No respondent has a value of '{self.outcome}', which the tilt needs."
            )
        if gaps.any():
            BlankWarning.warn(
                f"The tilt needs '{self.outcome}', which is blank for"
                f" {plural(sample.count @ gaps, 'respondent')}. Their weight went, untilted, to the"
                " other respondents of their class, for every outcome. To keep their other answers,"
                " impute it."
            )
        return sample.without(gaps) if gaps.any() else sample

    def parts(self, after_response: bool) -> Sequence[Step]:
        return self.at(self.log_odds).parts(after_response)

    def at(self, odds: LogOdds) -> "TiltAt":
        return TiltAt(self.outcome, self.by, odds, self.score, self.source_scale, self.drift)

    def gamma_se(self, sample: Sample) -> float:
        """The source's standard error of γ, and the drift's."""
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
    """By default, the sample's own respondents fix it."""
    drift: float = 1.0
    with_classes: bool = True

    def scale_in(self, sample: Sample) -> Scale:
        return self.scale or Scale(self.score, self.outcome, sample, sample.responded)

    def parts(self, after_response: bool) -> Sequence[Step]:
        return [Classes(self.by), self] if self.with_classes and not after_response else [self]

    def bind(self, step_input: StepInput) -> Adjustment:
        sample = step_input.sample
        if self.by:
            classes = sample.columns.groups(self.by)
            remedy = "The tilt's classes need it for every eligible unit."
            require_labels(classes, sample.rows(CONTACTED), remedy)
            classes = by_phase(sample, classes) if sample.subsample else classes
        else:
            classes = step_input.classes or Groups.whole(len(sample))
            # Nonrespondents need no label for calibration, but here their class decides the shift.
            unlabelled = classes.blank()[classes.codes] & sample.rows(CONTACTED)
            if unlabelled.any() and not (unlabelled & sample.responded).any():
                classes = Groups.whole(len(sample))
        values = sample.columns.complete_numbers(self.outcome, sample.responded, "the tilt")
        require_variation(self.outcome, values[sample.responded], "this survey", self.score)
        empty = (sample.units(classes, RESPONDENTS) == 0) & (sample.units(classes, CONTACTED) > 0)
        if empty.any():
            raise InputError(
                f"There is no respondent in the tilt's class {classes.where(empty)}. Use wider"
                " classes."
            )
        tilting = Tilting(self, classes, values, sample)
        if not tilting.scale.is_bounded:
            tilting.check_crowding(step_input)
        return tilting


class Tilting(Adjustment):
    """Within each class, the factor is 1 - ν + ν t / mean(t), for t = exp(-γy).

    ν is the share of the class's weight that stands for units that gave no answer. After weighted
    classes, that gives each respondent its own weight plus its tilted share of theirs.
    """

    title = "Tilt"

    def __init__(self, step: TiltAt, classes: Groups, values: Floats, sample: Sample) -> None:
        self.step, self.covariates = step, [name for name in classes.labels if name != "phase"]
        withheld = np.zeros(len(sample), dtype=bool) if sample.withheld is None else sample.withheld
        # Units that did not answer share a cell with some respondent, whose tilt then serves.
        answered = np.flatnonzero(sample.responded)
        stand_in = values[answered[classes.take(answered).example_row]]
        values = np.where(sample.responded, values, stand_in[classes.codes])
        self.cells = classes.cross(Groups.distinct(values), Groups(withheld.astype(np.intp), 2))
        self.within = classes.take(self.cells.example_row)
        self.withheld = withheld[self.cells.example_row, None]
        self.y = values[self.cells.example_row]
        self.scale = step.scale_in(sample)
        self.tilt = tilt_of(step.odds.gamma, self.scale(self.y), self.within)[:, None]
        self.required_sums = (
            CellSum("weights", RESPONDENTS),
            CellSum("base", RESOLVED),
            CellSum("base", PURSUED),
        )
        # Under a follow-up, units of unknown eligibility have been shared between its phases.
        if sample.has(Disposition.UNKNOWN) and not sample.subsample:
            self.required_sums += CellSum("base", KNOWN), CellSum("base", EVERYONE)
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
        """The drift, in words."""
        if self.step.drift == 1:
            return "no drift in the odds ratio"
        per = "" if self.scale.is_bounded else f" per standard deviation ({self.scale.unit:.3g})"
        return f"the odds ratio{per} to have drifted by a factor of {self.step.drift:g} either way"

    def check_crowding(self, step_input: StepInput) -> None:
        """Warn if the nonrespondents' weight goes to a few units, or one unit moves their mean."""
        inputs = [step_input.values(read) for read in self.required_sums]
        mean, own, _ = self._by_class([self.cells.sum(each)[:, None] for each in inputs])
        cells, count = self.cells.codes, step_input.sample.count
        classes = self.within.codes[cells]
        missing = np.abs(inputs[0] * (1 - own[classes, 0]))
        if not missing.any():
            return
        # One unit's share of that weight, without the tilt and with it.
        plain = missing / missing.sum() / count
        tilted = plain * np.abs(self.tilt[cells, 0] / mean[classes, 0])
        before, after = 1 / (count @ plain**2), 1 / (count @ tilted**2)
        distance = np.abs(self.y[cells] - (count * plain) @ self.y[cells]) / self.scale.unit
        log_factor_gradient = (tilted - plain) * distance * (tilted > MOST_GAIN * plain)
        if after < min(FEW_CARRIERS, before / MOST_FALL) or log_factor_gradient.max() > MOST_PULL:
            top = log_factor_gradient.argmax() if log_factor_gradient.any() else tilted.argmax()
            WeightingWarning.warn(
                "The tilt gives the nonrespondents' weight to a few extreme values of"
                f" '{self.step.outcome}': one respondent takes {tilted[top]:.0%} of it, against"
                f" {plain[top]:.1%} untilted. {BOUNDED_ADVICE}"
            )

    def revised_chance(self, chance: Floats, factor: Floats) -> Floats:
        return np.minimum(chance / factor[self.cells.codes, 0], 1)

    def _by_class(self, sums: list[Floats]) -> tuple[Floats, Floats, list[Floats]]:
        """The mean tilt; 1 - ν; and the class sums whose alternating quotient that is."""
        within = self.within
        mean = divide(within.sum(sums[0] * self.tilt), within.sum(sums[0]), 1.0)
        terms = [within.sum(sums[1] + sums[2] * self.withheld), *map(within.sum, sums[2:])]
        own = divide(terms[0], terms[1], 1.0)
        return mean, own * divide(terms[2], terms[3], 1.0) if terms[2:] else own, terms

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        mean, own, _ = self._by_class(sums)
        codes = self.within.codes
        return own[codes] + (1 - own[codes]) * self.tilt / mean[codes]

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        within, codes = self.within, self.within.codes
        mean, own, terms = self._by_class(sums)
        by_factor, ratio = log_factor_gradient / factor, self.tilt / mean[codes]
        by_log_mean = -(1 - own) * within.sum(by_factor * ratio)
        by_log_own = own * within.sum(by_factor * (1 - ratio))
        by_terms = [(-1) ** n * divide(by_log_own, term)[codes] for n, term in enumerate(terms)]
        by_terms[1] += by_terms[0] * self.withheld
        return [divide(by_log_mean, within.sum(sums[0]))[codes] * (ratio - 1), *by_terms]

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        within, (_, own, _) = self.within, self._by_class([column[:, None] for column in sums])
        weight, tilted = within.sum(sums[0]), sums[0] * self.tilt[:, 0]
        table = {
            "rate": own[:, 0],
            "respondents_mean": divide(within.sum(sums[0] * self.y), weight),
            "implied_for_the_rest": divide(within.sum(tilted * self.y), within.sum(tilted)),
        }
        return {"classes": table_of(within, "class", weight != 0, **table)}
