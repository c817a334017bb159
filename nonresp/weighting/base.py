"""What every weighting step has in common: a forward pass and a backward pass.

A step sorts the rows into cells, takes a few sums in each cell, and gives each cell one factor:

    S_kc = Σ s_ki over the rows i of cell c      the step's k-th sum; see `CellSum`
    φ_c = forward(S_1, S_2, ...)                 the factor of cell c
    weight leaving the step = v_i φ_c            for the units that keep a weight

Here s_ki is the weight or count that row i adds to sum k, and v_i is the weight entering the step.
At the first step v_i is the base weight d_i, and the last step leaves the final weight w_i. In
docs/variance.md, φ_c is 1 / p_i for a response step, and g_i for a calibration.

The backward pass is the chain rule. Let θ be an estimate, and u_i the derivative that later steps
hand back, which is that of θ by the weight leaving this step. Then

    L_c = ∂θ/∂log φ_c = Σ v_i φ_c u_i over cell c      `log_factor_gradient`
    ∂θ/∂S_kc = Σ_e L_e ∂log φ_e/∂S_kc                  what `backward` returns; e runs over cells

and `Chain.influence` collects those derivatives into each unit's d_i z_i. This arrangement by cells
is ours. Each step's module cites the source of its own factor.

Neither pass sees a row, so both work on small tables. The forward pass takes a column for each
replicate, and the real sample is the case of one column. The backward pass takes a column for each
statistic, such as the total of each domain.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nonresp.errors import InputError
from nonresp.options import Options
from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE, RESPONDENTS, Dispositions
from nonresp.weighting.algebra import Matrix, Table

WeightSource = Literal["weights", "sample", "base", "counts", "frame"]
"""Which value s_ki a row adds to a sum. `Chain.steps_acting_on` finds each source in the chain.

weights   v_i, the weight entering the step.
sample    The weight just before nonrespondents lost theirs. A later step needs it to aim at what
          the full sample estimates, since by then v_i is 0 for a nonrespondent.
base      The design's weight d_i. Under a follow-up, it is the weight after the subsampling step,
          because the subsample is part of the design.
counts    The number of units that the row stands for, as in an unweighted response rate.
frame     The last weight that ineligible units had: d_i, times the factor for unknown eligibility
          if there is one. Totals of the frame count those units; see `with_frame_sum_added`.
"""

PERTURBATION = 1e-4
"""How far `Step.perturbed` moves a parameter, in standard errors, for a numerical derivative."""

Failures = Counter[str]
"""For each thing that went wrong in replicates, the number of replicates in which it did."""


class Unsolved(str):
    """A key of `Failures` that has no sound fallback, so that the replicates give no variance."""


class ConvergenceError(InputError):
    """A step found no weights for the real sample. In a replicate, that is `Unsolved` instead."""


class CellSum(NamedTuple):
    """The definition of a sum S_kc: which weights to add in each cell, and over which units.

    The dispositions also decide where the sum's derivative goes in z_i = a_i + r_i Δ_i. A sum that
    covers nonrespondents adds to a_i, and one that leaves them out adds to Δ_i.
    """

    source: WeightSource
    dispositions: Dispositions


def with_frame_sum_added(required_sums: Sequence[CellSum], sums: list[Floats]) -> list[Floats]:
    """Return the sums S_kc that a step's passes receive, with any "frame" sum added in.

    `sums` has a (cells, replicates) array for each of `required_sums`. A calibration to totals of
    the frame lists the ineligible units' weight last, as a sum of its own, because that weight
    comes from an earlier point in the chain. Those units count towards the weight to be calibrated
    and towards the full sample's weight alike. So their sum is added to each of the others, and the
    list comes back one shorter.

    See docs/variance.md, "Running the steps backward".
    """
    if required_sums and required_sums[-1].source == "frame":
        *eligible_sums, ineligible_sum = sums
        return [eligible_sum + ineligible_sum for eligible_sum in eligible_sums]
    return sums


@dataclass(frozen=True)
class StepInput:
    """What a step sees at its point in the chain: the sample, and the weights so far."""

    sample: Sample
    sources: Mapping[WeightSource, Callable[[], Floats]]
    """For each source, a function that returns its weights, (rows,), and computes them lazily."""
    keeps: Dispositions
    """The dispositions of the units that still have a weight after the step."""
    classes: Groups | None = None
    """The response step's classes, once that step has run, if it has any."""
    also_counted: Dispositions = frozenset()
    """The dispositions that count towards a calibration's totals, though they keep no weight."""

    @property
    def rows(self) -> Mask:
        """Which rows the step weights or counts towards its totals, (rows,).

        This property computes no term; it marks the rows that the step's factor φ_c applies to. See
        docs/variance.md, "Running the steps backward".
        """
        return self.sample.rows(self.keeps | self.also_counted)

    def weights(self, source: WeightSource) -> Floats:
        """Return every row's value from a source, (rows,), such as the base weights d_i.

        This method computes no term; it fetches the weights or counts from which s_ki is taken. See
        docs/variance.md, "Running the steps backward".
        """
        return self.sample.count if source == "counts" else self.sources[source]()

    def total(self, source: WeightSource, dispositions: Dispositions) -> float:
        """Return the sum of a source's weights over all units with these dispositions.

        This method computes no term of the variance; a step uses the sum in setting up its factors
        φ_c. See docs/variance.md, "Running the steps backward".
        """
        return float(self.weights(source) @ self.sample.rows(dispositions)) if dispositions else 0.0

    def calibration_sums(self, with_sample: bool) -> tuple[CellSum, ...]:
        """Return the definitions of the sums S_kc that a calibration needs.

        The first is Σ v_i, the weight to be calibrated. With `with_sample`, the full eligible
        sample's weight follows, for targets that depend on it. The ineligible units' weight comes
        last, if the totals count them. This method computes no term; it only says which sums to
        take. See docs/variance.md, "Running the steps backward".
        """
        required_sums = [CellSum("weights", self.keeps)]
        if with_sample:
            required_sums.append(CellSum("sample", ELIGIBLE))
        if self.also_counted:
            required_sums.append(CellSum("frame", self.also_counted))
        return tuple(required_sums)

    def row_values(self, cell_sum: CellSum) -> Floats:
        """Return s_ki, what each row adds to a sum, (rows,). Rows that it leaves out get 0.

        The sum is a step's S_kc. See docs/variance.md, "Running the steps backward".
        """
        return self.weights(cell_sum.source) * self.sample.rows(cell_sum.dispositions)


class Summary(NamedTuple):
    """What one adjustment did, in words and tables for a report."""

    title: str
    description: str
    tables: dict[str, pd.DataFrame]


def table_of(
    groups: Groups, heading: str, shown: Mask | None = None, **columns: Any
) -> pd.DataFrame:
    """Return a table with a row for each group, or only for the groups that `shown` marks.

    The groups' names go under `heading`. `shown` and each of `columns` are (groups,). This function
    computes no term; it lays out a step's sums and factors for a report. See docs/variance.md,
    "Running the steps backward".
    """
    table = pd.DataFrame({heading: [name or "All" for name in groups.names], **columns})
    return table if shown is None else table[shown].reset_index(drop=True)


class Adjustment(ABC):
    """A step bound to a sample: the map from cell sums S_kc to factors φ_c, and its derivative."""

    title: str
    description: str
    """What the step did, in plain sentences for a report."""
    covariates: Sequence[str] = ()
    """The columns whose part in nonresponse bias the step removes."""
    cells: Groups
    """Each row's cell c. All the rows of a cell get one factor."""
    required_sums: tuple[CellSum, ...]
    """The definitions of the sums S_kc, in the order in which both passes receive them."""
    keeps: Dispositions = RESPONDENTS
    """The dispositions of the units that still have a weight after the step."""
    classes: Groups | None = None
    """Groups whose mean the step fits exactly, each at the cost of a degree of freedom."""
    coefficients = 0
    """The number of coefficients that the step fits, or 0 if it cannot give a `leverage`."""

    @abstractmethod
    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return each cell's factor φ_c, (cells, replicates), from the cell sums S_kc.

        The factor is 1 / p_i for a response step, and g_i for a calibration. `sums` has a
        (cells, replicates) array for each of `required_sums`, with any "frame" sum added in
        already. For the real sample, `failures` is None and a failure is an error. For
        replicates, a failure is counted in `failures` instead, as `Unsolved` if the factors are of
        no use.

        See docs/variance.md, "Running the steps backward".
        """

    @abstractmethod
    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> Sequence[Table]:
        """Return ∂θ/∂S_kc, the derivative of each estimate θ by each cell sum.

        These derivatives are the step's share of z_i: part of a_i if the sum covers nonrespondents,
        and part of Δ_i if not. Each table is (cells, statistics), and any left off the end are 0.

        `sums` and `factor` are the real sample's, each (cells, 1). `log_factor_gradient` is L_c,
        (cells, statistics): the cell's total of u_i times the weight leaving the step, which is the
        derivative of θ by the log of its factor. If the step has `directions`, it is instead the
        derivative of θ by the model's coefficients, (coefficients, statistics).

        See docs/variance.md, "Running the steps backward".
        """

    def directions(self, factor: Floats) -> Matrix | None:
        """Return ∂log φ_c/∂β, (cells, coefficients), if a model gives each cell's factor φ_c.

        Here β holds the model's coefficients, and `factor` is (cells, 1). A continuous covariate
        makes a cell of every row, but the coefficients stay few. Working through them spares the
        backward pass any table of rows by statistics. The matrix turns L_c into the derivative of
        the estimate by β. See docs/variance.md, "Running the steps backward".
        """
        return None

    def response_probability(self, sums: list[Floats], factor: Floats) -> Floats:
        """Return p_i = min(1, 1 / φ_c) for each cell, (cells,), from the factors, (cells, 1).

        For the response step, that is the chance of responding. For the eligibility step, it is the
        chance that a unit's eligibility becomes known. The docs call the latter q_i. See
        docs/variance.md, "Linearization" and "Phases of response".
        """
        return 1 / np.maximum(factor[:, 0], 1)

    def revised_chance(self, chance: Floats, factor: Floats) -> Floats:
        """Return p_i, (rows,), as this step revises the `chance` that an earlier step gave.

        `factor` is (cells, 1). Most steps leave the chance as it is. See docs/variance.md,
        "Linearization".
        """
        return chance

    def inflation(self, respondents: Floats) -> Floats:
        """Return m / (m - 1) for each class of m respondents, (classes,), or 1 where m ≤ 1.

        Residuals from a mean of m respondents are too small, so Δ_i is multiplied by the square
        root of this ratio ("Small classes" in docs/variance.md). The ratio is thus λ_i².
        """
        return np.where(respondents > 1, divide(respondents, respondents - 1), 1.0)

    def leverage(self, sums: list[Floats]) -> Floats:
        """Return the leverage per unit of weight, (cells,), from the sums, each (cells, 1).

        A respondent's h_i is its cell's value times what that one unit adds to the first sum ("Many
        coefficients" in docs/variance.md).
        """
        raise NotImplementedError

    def check(self, later: Sequence["Adjustment"], kept: float) -> None:
        """Warn if this step, as the response step, let the total weight drift.

        `kept` is Σ w_i over the eligible sample's weight before the response step. `later` holds
        the adjustments that follow this one. This method computes no term. See docs/variance.md,
        "Setting up the steps".
        """
        return

    @property
    def margins(self) -> list[Groups]:
        """Every set of groups in which a lone respondent would be left without a residual.

        This property computes no term; it says where to look for the lone respondents of V_lone.
        See docs/variance.md, "Small classes".
        """
        return [self.classes] if self.classes else []

    def redone(self) -> "Adjustment":
        """Return the adjustment that a bootstrap uses, which makes its discrete choices afresh.

        Such choices, like the boundaries of propensity classes, have no derivative and make a
        jackknife erratic. So the other variance methods hold them fixed. This method computes no
        term; it serves the bootstrap's weights w_ib. See docs/variance.md, "Replicates".
        """
        return self

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        """Return the tables that a reader needs to check the step, by name.

        `factor` and each of `sums` are the real sample's, (cells,). This method computes no term;
        it shows the sums S_kc and factors φ_c in a report. See docs/variance.md,
        "Running the steps backward".
        """
        return {}


class Step(Options):
    """A step's options. Its key in an analysis file is its class name in lower case."""

    def recruit(self, sample: Sample) -> Sample:
        """Return the sample with any respondents that the step gains, as a follow-up does.

        This runs before imputation, which must see the new respondents' blanks. This method
        computes no term; it prepares the sample for the steps. See docs/variance.md,
        "Setting up the steps".
        """
        return sample

    @property
    def covariates(self) -> list[str]:
        """The columns that the step needs for nonrespondents as well as respondents.

        This property computes no term; it describes the step's input. See docs/variance.md,
        "Setting up the steps".
        """
        return list(self.class_columns)

    @property
    def class_columns(self) -> Sequence[str]:
        """The columns that form the step's classes, if it has any.

        This property computes no term; it names the columns behind the classes h. See
        docs/variance.md, "Setting up the steps".
        """
        return getattr(self, "by", ())

    def prepare(self, sample: Sample) -> Sample:
        """Return the sample for the whole chain, with any change that the step makes to it.

        This runs after imputation. This method computes no term; it prepares the sample for the
        steps. See docs/variance.md, "Setting up the steps".
        """
        return sample

    def parts(self, after_response: bool) -> Sequence["Step"]:
        """Return the simple steps that this one is made of, in order.

        `after_response` says whether a response step comes earlier in the chain. This method
        computes no term; it serves to put the steps in order. See docs/variance.md,
        "Setting up the steps".
        """
        return [self]

    def perturbed(self, sample: Sample) -> "Step | None":
        """Return the step with its outside estimate moved by `PERTURBATION` standard errors.

        The result is None unless the step has a parameter that was estimated elsewhere. This method
        computes no term; the moved step gives the derivative in V_outside. See docs/variance.md,
        "A parameter from another survey".
        """
        return None

    def bind(self, step_input: StepInput) -> Adjustment:
        """Check the options against the sample, and return the adjustment that has both passes.

        This method computes no term; the adjustment gives the factors φ_c forward, and ∂θ/∂S_kc
        backward. See docs/variance.md, "Running the steps backward".
        """
        raise TypeError(f"{type(self).__name__} is made of other steps, which are bound instead.")
