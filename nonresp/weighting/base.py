"""What every step has in common.

A step sorts rows into cells, reads a few sums for each cell, and gives each cell one factor.
So both passes work on small tables, whatever the number of rows, and the forward pass serves the
real sample (one column) and a block of replicates (many columns) alike.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nonresp.options import Options
from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE, RESPONDENTS, Dispositions
from nonresp.weighting.algebra import Matrix, Table

WeightSource = Literal["weights", "sample", "base", "counts", "frame"]
"""The weights entering the step; those before nonrespondents lost theirs; the design's own, a
follow-up's included; unit counts; or the weights that ineligible units last had."""

PERTURBATION = 1e-4

Failures = Counter[str]
"""What went wrong in replicates, and in how many."""


class CellSum(NamedTuple):
    source: WeightSource
    dispositions: Dispositions


def gathered(required_sums: Sequence[CellSum], sums: list[Floats]) -> list[Floats]:
    """The sums that a step is given. A last read from the frame adds to each of the others."""
    if required_sums and required_sums[-1].source == "frame":
        return [own + sums[-1] for own in sums[:-1]]
    return sums


@dataclass(frozen=True)
class StepInput:
    """Where in the chain a step stands. `keeps` are the units that have weight after it."""

    sample: Sample
    sources: Mapping[WeightSource, Callable[[], Floats]]
    """Each works its weights out when it is first called."""
    keeps: Dispositions
    classes: Groups | None = None
    """Those of the step that dropped the nonrespondents, once there has been one."""
    also_counted: Dispositions = frozenset()
    """Those who count towards a calibration's totals, though they keep no weight."""

    @property
    def rows(self) -> Mask:
        return self.sample.rows(self.keeps | self.also_counted)

    def weights(self, source: WeightSource) -> Floats:
        return self.sample.count if source == "counts" else self.sources[source]()

    def total(self, source: WeightSource, dispositions: Dispositions) -> float:
        return float(self.weights(source) @ self.sample.rows(dispositions)) if dispositions else 0.0

    def calibration_sums(self, with_sample: bool) -> tuple[CellSum, ...]:
        required_sums = [CellSum("weights", self.keeps)]
        required_sums += [CellSum("sample", ELIGIBLE)] if with_sample else []
        return (
            (*required_sums, CellSum("frame", self.also_counted))
            if self.also_counted
            else tuple(required_sums)
        )

    def values(self, read: CellSum) -> Floats:
        """By row, what a read sums."""
        return self.weights(read.source) * self.sample.rows(read.dispositions)


class Summary(NamedTuple):
    """What one adjustment did."""

    title: str
    description: str
    tables: dict[str, pd.DataFrame]


def table_of(
    groups: Groups, heading: str, shown: Mask | None = None, **columns: Any
) -> pd.DataFrame:
    """A row for each of the groups that are to be shown."""
    table = pd.DataFrame({heading: [name or "All" for name in groups.names], **columns})
    return table if shown is None else table[shown].reset_index(drop=True)


class Adjustment(ABC):
    """A step, bound to a sample."""

    title: str
    description: str
    """What it did, in plain sentences."""
    covariates: Sequence[str] = ()
    """The columns whose part in nonresponse bias it removes."""
    cells: Groups
    required_sums: tuple[CellSum, ...]
    keeps: Dispositions = RESPONDENTS
    classes: Groups | None = None
    """Groups whose mean the step fits exactly, each at the cost of a degree of freedom."""
    coefficients = 0
    """How many it fits, if it can give their `leverage`."""

    @abstractmethod
    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Each cell's factor, from the cells-by-replicates sums that `required_sums` names.

        `failures` is given for replicates, where a failure is counted rather than raised.
        """

    @abstractmethod
    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> Sequence[Table]:
        """The estimates' derivatives by each of the sums; those left off the end are 0.

        `log_factor_gradient`, cells by statistics, holds their derivatives by the log of each
        cell's factor.
        If the step has `directions`, it is directions by statistics.
        """

    def directions(self, factor: Floats) -> Matrix | None:
        """Cells by coefficients: the derivatives of the log factors, if a model gives them.

        A continuous covariate makes a cell of every row, but the coefficients stay few.
        """
        return None

    def response_probability(self, sums: list[Floats], factor: Floats) -> Floats:
        """By cell, the chance of keeping one's weight, if this is the step that drops others."""
        return 1 / np.maximum(factor[:, 0], 1)

    def revised_chance(self, chance: Floats, factor: Floats) -> Floats:
        """By row, the chance of responding that an earlier step gave, in the light of this one."""
        return chance

    def inflation(self, respondents: Floats) -> Floats:
        """By class, m / (m - 1): residuals from the mean of m respondents are too small."""
        return np.where(respondents > 1, divide(respondents, respondents - 1), 1.0)

    def leverage(self, sums: list[Floats]) -> Floats:
        """By cell, a respondent's effect on its fitted value, for each unit of the first sum."""
        raise NotImplementedError

    def check(self, later: Sequence["Adjustment"], kept: float) -> None:
        """As the response step, warn if the final weights keep the wrong share of the sample's."""
        return

    @property
    def margins(self) -> list[Groups]:
        """Every set of groups in which a lone respondent would be left without a residual."""
        return [self.classes] if self.classes else []

    def redone(self) -> "Adjustment":
        """The adjustment with its discrete choices made afresh, as only a bootstrap can afford.

        Those choices have no derivative, and make a jackknife erratic.
        """
        return self

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        """What a reader needs to check the step, given its sums and factors as vectors."""
        return {}


class Step(Options):
    """A step's options. Its key in an analysis file is its class name in lower case."""

    def recruit(self, sample: Sample) -> Sample:
        """The sample with any respondents that the step gains, whose blanks imputation must see."""
        return sample

    @property
    def covariates(self) -> list[str]:
        """The columns that it needs for nonrespondents too."""
        return list(self.class_columns)

    @property
    def class_columns(self) -> Sequence[str]:
        return getattr(self, "by", ())

    def prepare(self, sample: Sample) -> Sample:
        """After imputation, the sample for the whole chain, if this step changes who counts."""
        return sample

    def parts(self, after_response: bool) -> Sequence["Step"]:
        """The simple steps that this one is made of."""
        return [self]

    def perturbed(self, sample: Sample) -> "Step | None":
        """The step with any parameter estimated elsewhere moved by PERTURBATION standard errors."""
        return None

    def bind(self, step_input: StepInput) -> Adjustment:
        """Check the options against the sample, and prepare both passes."""
        raise TypeError(f"{type(self).__name__} is made of other steps, which are bound instead.")
