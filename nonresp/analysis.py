"""An analysis file: what it may say, and the survey that it describes."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from nonresp.design import Design
from nonresp.errors import InputError, suggestion, warn
from nonresp.estimands import Estimands
from nonresp.files.references import ANALYSES, named_files, with_files
from nonresp.files.settings import protected, read_settings, with_parameters
from nonresp.files.tables import Reading, read_table
from nonresp.imputation.options import Impute
from nonresp.options import Names, as_tuple, choose
from nonresp.planning import Plan
from nonresp.scores.step import Scores
from nonresp.status import Status
from nonresp.steps.base import Step
from nonresp.steps.calibrate import Calibrate
from nonresp.steps.classes import Classes
from nonresp.steps.eligibility import Eligibility
from nonresp.steps.followup import Followup
from nonresp.steps.poststratify import Poststratify
from nonresp.steps.propensity import Propensity
from nonresp.steps.rake import Rake
from nonresp.steps.source import as_source
from nonresp.steps.tilt import Tilt
from nonresp.steps.trim import Trim
from nonresp.survey import Survey
from nonresp.variance.base import Variance
from nonresp.variance.methods import as_variance

STEPS: dict[str, type[Step]] = {
    kind.__name__.lower(): kind
    for kind in (
        Eligibility,
        Classes,
        Propensity,
        Poststratify,
        Rake,
        Calibrate,
        Trim,
        Followup,
        Tilt,
        Scores,
    )
}

Steps = Annotated[
    tuple[Annotated[Step, BeforeValidator(lambda step: choose(step, STEPS, "step"))], ...],
    BeforeValidator(as_tuple),
]


class Analysis(Estimands):
    """The keys of an analysis file, which docs/analysis-file.md describes."""

    title: str = "Survey estimates"
    description: str = ""
    parameters: dict[str, str | None] = Field(default_factory=dict)
    data: str
    read: Reading = Field(default_factory=Reading)
    design: Design = Field(default_factory=Design)
    status: Status | None = None
    covariates: Names = ()
    impute: Annotated[tuple[Impute, ...], BeforeValidator(as_tuple)] = ()
    adjust: Steps = ()
    recipes: dict[str, Steps] = Field(default_factory=dict)
    variance: Annotated[Variance, BeforeValidator(as_variance)] = Field(
        default_factory=lambda: as_variance(None)
    )
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    headline: Literal["mean", "total"] = "mean"
    threshold: float | None = None
    limits: dict[str, tuple[float, float]] = Field(default_factory=dict)
    plan: Plan = Field(default_factory=Plan)
    other_years: Annotated[
        tuple[Annotated[Any, BeforeValidator(as_source)], ...], BeforeValidator(as_tuple)
    ] = ()
    scores: Scores | None = None

    @model_validator(mode="after")
    def _refuse_idle_keys(self) -> "Analysis":
        for name, (least, most) in self.limits.items():
            if name not in self.outcomes:
                raise InputError(
                    f"limits: '{name}' is not an outcome. {suggestion(name, self.outcomes)}"
                )
            if least >= most:
                raise InputError(f"limits: give the least that '{name}' could be, then the most.")
        followed_up = any(isinstance(step, Followup) for step in self.adjust)
        if "plan" in self.model_fields_set and followed_up:
            raise InputError(
                "plan is for a survey without a follow-up, but this one has a followup step."
            )
        if not self.outcomes and self.model_fields_set & {"threshold", "plan"}:
            raise InputError("threshold and plan apply to the first outcome, and there is none.")
        if self.scores and self.scores.method:
            raise InputError(
                "scores: this key runs every method. For one method, make it a step under adjust."
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _skip_empty_keys(cls, given: Any) -> Any:
        return {
            key: value
            for key, value in given.items()
            if value is not None or key not in cls.model_fields
        }


@dataclass(frozen=True)
class LoadedAnalysis:
    """A checked analysis file, with its parameters filled in.

    Attributes
    ----------
    survey, adjusted : Survey
        Before and after the file's imputations and steps.
    """

    path: Path
    settings: dict[str, Any]
    options: Analysis

    @property
    def files(self) -> list[Path]:
        """The data, then every other file that the results depend on."""
        own = [self.path.parent / name for name in (self.options.data, *named_files(self.settings))]
        return list(dict.fromkeys(own + [file for source in self.sources for file in source.files]))

    @property
    def sources(self) -> list["LoadedAnalysis"]:
        """The other analyses that this one draws on."""
        options = self.options
        steps = [
            *options.adjust,
            *(step for recipe in options.recipes.values() for step in recipe),
            options.scores,
        ]
        named = [getattr(step, "source", None) for step in steps]
        return [source for source in (*named, *options.other_years) if source is not None]

    @property
    def resolved_settings(self) -> dict[str, Any]:
        """Settings that load to this same analysis from any folder."""
        return protected(
            with_files(self.settings, lambda name, _: str((self.path.parent / name).absolute()))
        )

    @property
    def portable_settings(self) -> dict[str, Any]:
        """The settings with bare file names, which give away no one's folders."""
        return with_files(self.settings, lambda name, _: Path(name).name)

    @cached_property
    def frame(self) -> pd.DataFrame:
        return read_table(self.files[0], self.options.read)

    @cached_property
    def survey(self) -> Survey:
        options = self.options
        if options.status is None:
            warn("The analysis has no status, so every row counts as a respondent.")
        survey = Survey(self.frame, options.design, options.status)
        for name in options.covariates:
            survey._sample.columns.name(name)
        survey._covariates = tuple(set(options.covariates) - set(options.outcomes))
        return survey

    @cached_property
    def adjusted(self) -> Survey:
        adjusted = self.survey._with(self.options.adjust, self.options.impute)
        adjusted._estimator.chain  # noqa: B018  Fit now, so that a bad step fails first.
        return adjusted

    def estimates(self) -> pd.DataFrame:
        """The table that `nonresp estimate` prints."""
        options = self.options
        wanted = {name: getattr(options, name) for name in Estimands.model_fields}
        return self.adjusted.estimates(
            **wanted, variance=options.variance, confidence=options.confidence
        )

    def comparison(self) -> pd.DataFrame:
        """Overall totals and means under each of the file's recipes."""
        options = self.options
        return self.adjusted.compare(
            options.outcomes,
            options.recipes | (options.scores.recipes() if options.scores else {}),
            categorical=options.categorical,
            variance=options.variance,
            confidence=options.confidence,
        )


DEEPEST_SOURCE = 10
_loading: ContextVar[tuple[object, ...]] = ContextVar("loading", default=())
"""The analyses whose sources are being loaded, to catch one that leads back to itself."""


def load_analysis(
    path: str | PathLike[str], parameters: Mapping[str, object] | None = None
) -> LoadedAnalysis:
    """Read and check an analysis file. `parameters` override its defaults."""
    path = Path(path)
    settings = read_settings(path)
    outer = _loading.get()
    try:
        settings = with_parameters(settings, parameters or {})
        identity = path.resolve(), settings.get("parameters")
        if identity in outer or len(outer) > DEEPEST_SOURCE:
            raise InputError(
                "it names itself as a source. Name an earlier survey with a follow-up."
            )
        _loading.set((*outer, identity))
        # The data's delimiter says nothing of the other tables', but its decimal mark does.
        reading = Analysis.of(data="", outcomes=[], read=settings.get("read")).read.model_copy(
            update={"delimiter": None}
        )

        def locate(name: str, kind: str) -> Any:
            return (
                path.parent / name if kind == ANALYSES else read_table(path.parent / name, reading)
            )

        others = with_files(
            {key: value for key, value in settings.items() if key != "data"}, locate
        )
        return LoadedAnalysis(path, settings, Analysis.of(**{**settings, **others}))
    except InputError as error:
        raise InputError(f"In '{path.name}': {error}") from None
    finally:
        _loading.set(outer)
