"""An analysis file: what it may say, and the survey that it describes."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from nonresp.design import Design
from nonresp.errors import InputError, warn
from nonresp.estimands import Estimands
from nonresp.files.settings import protected, read_settings, with_parameters
from nonresp.files.tables import Reading, read_table
from nonresp.options import Names, as_tuple, choose
from nonresp.status import Status
from nonresp.steps.base import Step
from nonresp.steps.calibrate import Calibrate
from nonresp.steps.classes import Classes
from nonresp.steps.eligibility import Eligibility
from nonresp.steps.poststratify import Poststratify
from nonresp.steps.propensity import Propensity
from nonresp.steps.rake import Rake
from nonresp.steps.trim import Trim
from nonresp.survey import Survey
from nonresp.variance.base import Variance
from nonresp.variance.methods import as_variance

STEPS: dict[str, type[Step]] = {
    kind.__name__.lower(): kind
    for kind in (Eligibility, Classes, Propensity, Poststratify, Rake, Calibrate, Trim)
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
    adjust: Steps = ()
    recipes: dict[str, Steps] = Field(default_factory=dict)
    variance: Annotated[Variance, BeforeValidator(as_variance)] = Field(
        default_factory=lambda: as_variance(None)
    )
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    headline: Literal["mean", "total"] = "mean"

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
        Before and after the file's steps.
    """

    path: Path
    settings: dict[str, Any]
    options: Analysis

    @property
    def files(self) -> list[Path]:
        """The data, then any files of totals."""
        totals = [self.path.parent / holder["totals"] for holder in _totals_in_files(self.settings)]
        return list(dict.fromkeys([self.path.parent / self.options.data, *totals]))

    @property
    def resolved_settings(self) -> dict[str, Any]:
        """Settings that load to this same analysis from any folder."""
        return protected(self._with_paths(lambda name: str((self.path.parent / name).absolute())))

    @property
    def portable_settings(self) -> dict[str, Any]:
        """The settings with bare file names, which give away no one's folders."""
        return self._with_paths(lambda name: Path(name).name)

    def _with_paths(self, change: Callable[[str], str]) -> dict[str, Any]:
        settings = copy.deepcopy(self.settings)
        settings["data"] = change(settings["data"])
        for holder in _totals_in_files(settings):
            holder["totals"] = change(holder["totals"])
        return settings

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
        return survey

    @cached_property
    def adjusted(self) -> Survey:
        return self.survey.adjust(*self.options.adjust)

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
        return self.survey.compare(
            options.outcomes,
            options.recipes,
            categorical=options.categorical,
            variance=options.variance,
            confidence=options.confidence,
        )


def load_analysis(
    path: str | PathLike[str], parameters: Mapping[str, object] | None = None
) -> LoadedAnalysis:
    """Read and check an analysis file. `parameters` override its defaults."""
    path = Path(path)
    settings = read_settings(path)
    try:
        settings = with_parameters(settings, parameters or {})
        located = copy.deepcopy(settings)
        for holder in _totals_in_files(located):
            holder["totals"] = path.parent / holder["totals"]
        return LoadedAnalysis(path, settings, Analysis(**located))
    except InputError as error:
        raise InputError(f"In '{path.name}': {error}") from None


def _totals_in_files(item: Any) -> list[dict[str, Any]]:
    """The options of each step whose totals name a file."""
    if isinstance(item, list):
        return [holder for inner in item for holder in _totals_in_files(inner)]
    if not isinstance(item, dict):
        return []
    found = [
        options
        for name, options in item.items()
        if name in STEPS
        and isinstance(options, dict)
        and isinstance(options.get("totals"), str)
        and options["totals"] != "sample"
    ]
    return found + _totals_in_files(list(item.values()))
