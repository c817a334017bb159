"""Loading an analysis file, and building the survey that it describes.

`load_analysis` checks the file's keys, and loads its sources and its steps' tables. The data are
read, checked and weighted later, when a property of the `LoadedAnalysis` first needs them.
"""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator

from nonresp.analysis.inputs import Data, check_undeclared_codes, read_data, with_other_files
from nonresp.analysis.keys import Keys
from nonresp.analysis.labels import Labels
from nonresp.analysis.undeclared_design import warn_of_undeclared_design
from nonresp.errors import DesignWarning, InputError, PrecisionWarning, WeightingWarning, prefixed
from nonresp.estimation.asides import set_aside
from nonresp.estimation.requests import Estimands
from nonresp.estimation.study import Study
from nonresp.files.reading import Expected, Reading
from nonresp.files.references import named_files, with_file_names
from nonresp.files.settings import holds_parameter, protected, read_settings, with_parameters
from nonresp.files.suspects import check_ids, likely_id
from nonresp.files.typed import catalogs
from nonresp.informative import tilt
from nonresp.informative.followup import Followup, Source
from nonresp.informative.scores import step as scoring
from nonresp.options import Several, choose
from nonresp.progress import working
from nonresp.sampling.columns import Columns
from nonresp.sampling.edits import Edits, Match
from nonresp.sampling.sample import Sample
from nonresp.survey import Survey, survey_of
from nonresp.weighting.base import Step
from nonresp.weighting.calibrate import Calibrate
from nonresp.weighting.classes import Classes
from nonresp.weighting.eligibility import Eligibility
from nonresp.weighting.poststratify import Poststratify
from nonresp.weighting.propensity import Propensity
from nonresp.weighting.rake import Rake
from nonresp.weighting.trim import Trim


def _as_source(source: Any) -> Any:
    """Load a source that is given as a path, or as a mapping of `file` and `parameters`.

    Any other value, such as a survey, is returned unchanged.
    """
    if isinstance(source, str | PathLike):
        return load_analysis(source)
    if not isinstance(source, Mapping):
        return source
    if "file" not in source or source.keys() - {"file", "parameters"}:
        raise InputError(
            "give an analysis file, or its file and parameters, as in {file: elk.yml,"
            " parameters: {year: 2001}}."
        )
    return load_analysis(source["file"], source.get("parameters"))


SourceOrFile = Annotated[Source, BeforeValidator(_as_source)]


# The steps in `informative` cannot import this module, so their source must be a survey. These
# subclasses also accept the path of an analysis file.
class Tilt(tilt.Tilt):
    __doc__ = tilt.Tilt.__doc__
    source: SourceOrFile = None


class Scores(scoring.Scores):
    __doc__ = scoring.Scores.__doc__
    source: SourceOrFile = None


_WEIGHTING_STEPS = Eligibility, Classes, Propensity, Poststratify, Rake, Calibrate, Trim
STEPS: dict[str, type[Step]] = {
    kind.__name__.lower(): kind for kind in (*_WEIGHTING_STEPS, Followup, Tilt, Scores)
}
"""The class of each step, keyed by the step's name in an analysis file."""

Steps = Several[Annotated[Step, BeforeValidator(lambda step: choose(step, STEPS, "step"))]]


# `Keys` declares every key. This subclass builds steps from their names, and loads sources.
class Analysis(Keys):
    __doc__ = Keys.__doc__
    adjust: Steps = ()
    recipes: dict[str, Steps] = {}
    other_years: Several[SourceOrFile] = ()
    scores: Scores | None = None


@dataclass(frozen=True)
class LoadedAnalysis:
    """A loaded analysis holds the file's options, with its parameters filled in, and its results.

    Attributes
    ----------
    survey : Survey
        The survey before the file's imputations and weighting steps.
    adjusted : Survey
        The survey after the file's imputations and weighting steps.
    path : Path
        The analysis file.
    options : object
        The file's keys, as attributes, such as `options.outcomes`.
    steps : tuple
        The weighting steps under `adjust`.
    frame : DataFrame
        The data, with any joined columns.
    estimates() : DataFrame
        Returns every estimate that the file asks for, unadjusted and adjusted.
    comparison() : DataFrame
        Returns the outcomes' overall estimates under each of the file's recipes.
    """

    path: Path
    settings: dict[str, Any]
    """The file's YAML as plain values, with the parameters filled in."""
    options: Analysis
    written_where: Any = None
    """The file's `read.where`, which selects rows, before the parameters were filled in."""

    @property
    def files(self) -> list[Path]:
        """The data file, followed by every other input file, including those of the sources."""
        data = self.path.parent / self.options.data
        files = [data, *catalogs(data, self.options.read)]
        for name, _ in named_files(self.settings):
            # Another table may be read with other options, so its catalogs are always listed.
            if (file := self.path.parent / name) != data:
                files += [file, *catalogs(file, Reading())]
        files += [file for source in self.sources for file in source.files]
        return list(dict.fromkeys(files))

    @property
    def sources(self) -> list["LoadedAnalysis"]:
        """The other analyses that this one uses: its steps' sources, and its `other_years`."""
        options = self.options
        steps = [*options.adjust, *chain(*options.recipes.values()), options.scores]
        step_sources = [getattr(step, "source", None) for step in steps]
        return [source for source in (*step_sources, *options.other_years) if source is not None]

    @property
    def resolved_settings(self) -> dict[str, Any]:
        """The settings with absolute paths, so that they load this analysis from any folder."""
        settings = protected(
            with_file_names(self.settings, lambda name: str((self.path.parent / name).absolute()))
        )
        if self.written_where:
            settings["read"] |= {"where": self.written_where}
        return settings

    @property
    def portable_settings(self) -> dict[str, Any]:
        """The settings with bare file names, so that sharing them reveals no folder names."""
        return with_file_names(self.settings, lambda name: Path(name).name)

    @cached_property
    @working("Reading the data")
    def _data(self) -> Data:
        """The joined data, and how each join matched. The files are read only once."""
        where, parameters = self.written_where or {}, self.options.parameters
        fixed_columns = [name for name in where if not holds_parameter(where[name], parameters)]
        return read_data(self.files[0], self.options, self.settings, fixed_columns)

    @property
    def frame(self) -> pd.DataFrame:
        """The data, with any joined columns."""
        return self._data.frame

    @property
    def matches(self) -> list[Match]:
        """A record for each joined file of how its rows matched the sample's."""
        return self._data.matches

    @property
    def joined_tables(self) -> list[pd.DataFrame]:
        """The part of each joined table that the codebook describes."""
        return self._data.joined_tables

    @cached_property
    @working("Checking the data")
    def id(self) -> tuple[str, ...]:
        """The columns that identify a unit.

        They are the columns under `id`, or else the first join's, or else a column that looks like
        an id. The tuple is empty if there is none.
        """
        options, columns = self.options, Columns(self.frame)
        if options.id:
            check_ids(columns, options.id)
            return options.id
        if options.join:
            return options.join[0].id
        if options.design.count:
            return ()
        return likely_id(columns, Expected.of({**self.settings, "adjust": None}).names)

    @cached_property
    @working("Checking the data")
    def survey(self) -> Survey:
        """The checked survey, before any imputation or weighting step."""
        options = self.options
        if options.status is None and not options.design.replicates:
            DesignWarning.warn(
                "The analysis has no status, so every row counts as a respondent. If some rows are"
                " of units that gave no answer, add a status."
            )
        self.id  # noqa: B018  Check the ids first: repeated units would spoil every later check.
        edits = Edits.of(options.derive, options.asked, options.subpopulation, self.matches)
        sample = Sample.of(self.frame, options.design, options.status, edits)
        warn_of_undeclared_design(sample, self.settings)
        for name in options.covariates:
            sample.columns.name(name)  # Raises if there is no such column.
        if options.waves:
            options.waves.groups(sample)  # Raises now, rather than midway through a report.
        covariates = tuple(set(options.covariates) - set(options.outcomes))
        # An outcome such as gear=3 shows that the column gear holds codes.
        level_columns = [name.partition("=")[0] for name in options.outcomes if "=" in name]
        categorical = (
            *options.categorical,
            *options.subpopulation,
            *chain(*options.domains),
            *level_columns,
        )
        return survey_of(Study(self.frame, sample, covariates=covariates, categorical=categorical))

    @cached_property
    def labels(self) -> Labels:
        """The names, units and levels that reports show for the columns."""
        return Labels.of(self.options.labels, self.study.adjusted.sample.columns)

    @property
    def steps(self) -> tuple[Step, ...]:
        """The weighting steps under `adjust`."""
        return self.options.adjust

    @property
    def study(self) -> Study:
        return self.adjusted.study

    @cached_property
    @working("Weighting")
    def adjusted(self) -> Survey:
        """The survey after the file's imputations and weighting steps."""
        adjusted = survey_of(self.survey.study.with_steps(self.steps, self.options.impute))
        adjusted.study.chain  # noqa: B018  Fit now, so that a bad step fails first.
        structure = Expected.of(self.settings).structure
        check_undeclared_codes(self.options, adjusted.study.adjusted.sample, structure)
        return adjusted

    @working("Estimating")
    def estimates(self) -> pd.DataFrame:
        """Return every estimate that the file asks for, as `nonresp estimate` prints them.

        Returns
        -------
        DataFrame
            The table of estimates. Each statistic has an unadjusted row and an adjusted row, which
            the column `weighting` tells apart.
        """
        return self.study.estimates(self.options, self.options.inference)

    @working("Comparing the recipes")
    def comparison(self) -> pd.DataFrame:
        """Return the outcomes' overall estimates under each of the file's recipes.

        Returns
        -------
        DataFrame
            The table of estimates, with the recipe's name in the column `weighting`. If the file
            has the key `scores`, each of its estimators is a recipe too. With no recipes, the table
            is empty. The warnings about a recipe's weights or precision are listed in the table's
            `attrs["warnings"]`, and a single warning says that there are some.
        """
        options = self.options
        recipes = options.recipes | (options.scores.recipes() if options.scores else {})
        estimands = Estimands(options.outcomes, options.categorical)
        study = self.study  # The warnings that arise in fitting `adjust` are not the recipes'.
        with set_aside(PrecisionWarning, WeightingWarning) as notes:
            table = study.compare(estimands, recipes, options.inference)
        if notes:
            table.attrs["warnings"] = list(map(str, notes))
            WeightingWarning.warn(
                "The recipes that are compared with the adjusted estimates drew warnings. Read"
                " those before you quote a recipe: they follow the report's table of recipes, and"
                ' from Python are in comparison().attrs["warnings"].'
            )
        return table


def check_analysis(analysis: LoadedAnalysis) -> None:
    """Raise any error that the steps, outcomes, domains or labels hold, but estimate nothing."""
    options = analysis.options
    for _ in options.requests(analysis.study.adjusted):
        pass  # Making a request checks its columns.
    for name, steps in options.recipes.items():
        with prefixed(f"In recipe '{name}'"):
            analysis.study.with_steps(steps).chain  # noqa: B018  Raises if a step cannot be fitted.
    analysis.labels  # noqa: B018  Raises if a label names no column.


DEEPEST_SOURCE = 10
"""The longest chain of sources allowed. A longer one is taken to be circular."""
_being_loaded: ContextVar[tuple[object, ...]] = ContextVar("nonresp.loading", default=())
"""The path and parameters of each analysis now being loaded, to detect a circle of sources."""


@working("Reading the analysis")
def load_analysis(
    path: str | PathLike[str], parameters: Mapping[str, object] | None = None
) -> LoadedAnalysis:
    """Read and check an analysis file. The data are read when a result first needs them.

    Parameters
    ----------
    path : str or Path
        The analysis file, in YAML. The files that it names are relative to its folder.
    parameters : mapping, optional
        Values that override the defaults under the file's `parameters`, such as `{"year": 2025}`.

    Returns
    -------
    LoadedAnalysis
        The analysis, which gives the survey, the adjusted survey and the estimates.

    Examples
    --------
    >>> import nonresp as nr
    >>> from nonresp.project import ANALYSES
    >>> elk = nr.load_analysis(ANALYSES / "elk.yml")
    >>> round(elk.adjusted.total("harvest").estimate[0])  # as in Harrod and Lesser (2006)
    14334
    """
    path = Path(path)
    settings = read_settings(path)
    enclosing = _being_loaded.get()
    read = settings.get("read")
    try:
        settings = with_parameters(settings, parameters or {})
        identity = path.resolve(), settings.get("parameters")
        if identity in enclosing or len(enclosing) > DEEPEST_SOURCE:
            raise InputError(
                "the analysis names itself as a source, directly or through another file. Name an"
                " earlier survey with a follow-up."
            )
        _being_loaded.set((*enclosing, identity))
        loaded_settings = with_other_files(settings, path.parent)
        where = read.get("where") if isinstance(read, dict) else None
        options = Analysis.of(**{**settings, **loaded_settings})
        return LoadedAnalysis(path, settings, options, where)
    except InputError as error:
        raise InputError(f"In '{path.name}': {error}") from None
    finally:
        _being_loaded.set(enclosing)
