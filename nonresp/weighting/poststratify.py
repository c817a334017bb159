"""Poststratification: scaling the weights of each group to its known size."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.errors import WeightingWarning, plural
from nonresp.files.tables import Table
from nonresp.options import Names
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.weighting.base import Adjustment, Failures, Step, StepInput, table_of
from nonresp.weighting.classes import Classes
from nonresp.weighting.kinds import (
    Calibration,
    CalibrationStep,
    Counted,
    Scaling,
    allowing_option_named_of,
    reassign_emptied_targets,
)
from nonresp.weighting.margins import (
    OF_THE_FRAME,
    Counts,
    Margin,
    counts_of,
    match_levels,
    reconcile,
)

with allowing_option_named_of():

    class Poststratify(CalibrationStep):
        """Scale the weights in each poststratum to its count of eligible population units.

        In poststratum h, w = d N_h / Σ d, for its known count N_h (Holt and Smith, 1979).

        Parameters
        ----------
        by : str or list of str
            The columns whose combinations form the poststrata. If they include the first cluster
            column, the totals are counts within each sampled cluster.
        totals : mapping, Series, DataFrame or path
            Maps each level to its count, nested in the order of `by`. A table has the `by` columns
            and `total`, which is summed over any other columns.
        shares : bool, optional
            Whether the totals are shares of the weighted total. By default they are if they sum to
            1 or 100, and the weighted total is over twice that.
        of : {"eligible", "frame"}
            Whether the totals count only eligible units, or ineligible ones too, as those of a
            licence file do.

        Examples
        --------
        >>> import pandas as pd, nonresp as nr
        >>> answered = [1, 1, 0, 1, 1, 0, 0]
        >>> rows = pd.DataFrame({"w": 10, "area": list("aaabbbb"), "answered": answered})
        >>> survey = nr.Survey(rows, nr.Design(weight="w"), nr.Status("answered", 1, 0))
        >>> survey.adjust(nr.Poststratify("area", {"a": 24, "b": 44})).weights.tolist()
        [12.0, 12.0, 0.0, 22.0, 22.0, 0.0, 0.0]
        """

        by: Annotated[Names, Field(min_length=1)]
        totals: Table
        shares: bool | None = None
        of: Counted = "eligible"  # type: ignore[assignment]

        def for_response(self, sample: Sample) -> Step:
            return Classes(self.by)

        def bind(self, step_input: StepInput) -> Adjustment:
            step_input = self.counting(step_input)
            sample, counts = step_input.sample, counts_of(self.totals, self.by)
            clusters = sample.layout.stages[0].clusters
            by = [sample.columns.name(name) for name in self.by]
            if clusters and sample.columns.name(sample.design.cluster[0]) in by:
                counts, unsampled = _of_sampled_clusters(counts, by, step_input)
                margin = Margin.match(self.by, counts, step_input)
                left_out = (
                    f" Totals for {plural(unsampled, 'cluster')} outside the sample are unused."
                )
                # Fixed totals would hide the variance that comes from which clusters were drawn.
                WeightingWarning.warn(
                    f"The poststrata of '{margin.name}' lie within sampled clusters, so their"
                    " totals were read as shares of each cluster's weight. Check that they count"
                    f" units within clusters.{left_out if unsampled else ''}"
                )
                return PoststratumAdjustment(margin, step_input, clusters)
            margin = Margin.match(self.by, counts, step_input)
            (margin,), are_shares = reconcile([margin], self.shares, step_input)
            within = Groups.whole(len(sample)) if are_shares else None
            return PoststratumAdjustment(margin, step_input, within)


def _of_sampled_clusters(
    counts: Counts, by: list[str], step_input: StepInput
) -> tuple[Counts, int]:
    """Return the counts for the sampled clusters, and the number of other clusters left out.

    A frame also has counts for the clusters that were not drawn.
    """
    columns, design = step_input.sample.columns, step_input.sample.design
    cluster_columns = {columns.name(name) for name in (*design.strata, design.cluster[0])}
    positions = {name: position for position, name in enumerate(by) if name in cluster_columns}
    cluster_of = {key: tuple(key[position] for position in positions.values()) for key in counts}
    drawn = columns.groups(list(positions))
    sampled = set(match_levels(drawn, dict.fromkeys(cluster_of.values(), 0.0), columns)[1])
    kept = {key: total for key, total in counts.items() if cluster_of[key] in sampled}
    # If nothing matches, the error should show the labels that the totals do have.
    return kept or counts, len(set(cluster_of.values()) - sampled)


class PoststratumAdjustment(Calibration, Scaling):
    """The factor g = N_h / Σ v_i that brings each poststratum h to its target N_h.

    The targets are fixed counts, unless `within` gives groups such as clusters. Each target is then
    a fixed share of the full sample's weight in its group.
    """

    title = "Poststratification"

    def __init__(self, margin: Margin, step_input: StepInput, within: Groups | None) -> None:
        self.classes, name = margin.levels, margin.name
        self.description = f"The weights in each poststratum of {name} were scaled to its target."
        self.description += OF_THE_FRAME if step_input.also_counted else ""
        self.covariates = list(margin.levels.labels)
        self.sample, self.keeps = step_input.sample, step_input.keeps
        self.required_sums = step_input.calibration_sums(within is not None)
        self.cells, self.within, self.coefficients = margin.levels, None, margin.levels.size
        self.targets = margin.targets[:, None]
        if within is not None:
            self.cells = margin.levels.cross(replace(within, labels={}, keys={}))
            self.within = within.take(self.cells.example_row)
            counts = margin.targets[margin.levels.codes[self.cells.example_row], None]
            self.targets = divide(counts, self.within.sum(counts)[self.within.codes])

    def forward(self, sums: list[Floats], failures: Failures | None = None) -> Floats:
        """Return g = N_h / S_1h, the target over the weight, (cells, replicates)."""
        targets = self.targets
        if self.within is not None:
            targets = targets * self.within.sum(sums[1])[self.within.codes]
        return divide(
            reassign_emptied_targets(targets, sums[0], failures, "a poststratum"), sums[0]
        )

    def backward(
        self, sums: list[Floats], factor: Floats, log_factor_gradient: Floats
    ) -> list[Floats]:
        """Return ∂θ/∂S_1h = -L_h / S_1h, (cells, statistics): the part -g_i ū of Δ_i.

        L_h is `log_factor_gradient`, and ū is the poststratum's weighted mean of u_i, which is
        x_i'B here. If the targets are shares, a second table holds the derivative by the full
        sample's weight, Σ L_h / Σ S_2h over the cell's group.
        """
        derivatives = [-divide(log_factor_gradient, sums[0])]
        if self.within is not None:
            by_group = divide(self.within.sum(log_factor_gradient), self.within.sum(sums[1]))
            derivatives.append(by_group[self.within.codes])
        return derivatives

    def leverage(self, sums: list[Floats]) -> Floats:
        """Return h_i per unit of weight, 1 / Σ v_i over the poststratum, (cells,)."""
        return divide(np.ones(1), sums[0][:, 0])

    def tables(self, sums: list[Floats], factor: Floats) -> dict[str, pd.DataFrame]:
        respondents, before = self.cells.sum(self.sample.responding_count), sums[0]
        figures = {"respondents": respondents, "before": before, "target": before * factor}
        return {
            "poststrata": table_of(self.cells, "poststratum", before != 0, **figures, factor=factor)
        }
