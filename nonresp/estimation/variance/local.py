"""The first stage's term of V_design in a spatially balanced sample.

Each unit is compared with its neighbours, and not with the mean of its whole stratum:

    V_local = k n / (n − Σ g_ij²) Σ_i Σ_j g_ij (t_j − Σ_l g_il t_l)²,    summed over strata.

Here t_j is the sum of d z over unit j, k is the finite-population correction, and g_ij is unit j's
weight in the local mean around unit i (not a calibration factor). The double sum is Stevens and
Olsen's (2003). The factor before it, and its use on the influences, are ours. See
docs/variance.md, "Balanced samples", and docs/monitoring.md, "The local variance".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from nonresp.sampling.design import Layout
from nonresp.sampling.groups import Floats, divide
from nonresp.sampling.neighbourhoods import CANCELLED, NEAREST, Neighbourhoods, local_means
from nonresp.sampling.sample import Sample
from nonresp.sampling.stages import Stage
from nonresp.weighting.influence import power_sums

_LOCAL_STAGES: WeakKeyDictionary[Layout, "LocalStage"] = WeakKeyDictionary()
"""The local stage of each layout in use. Neighbours are slow to find, so outcomes share them."""


@dataclass(frozen=True, eq=False)
class LocalStage:
    """The first stage of sampling, with the position and the base weight of each unit."""

    stage: Stage
    points: Floats
    """The units' positions, of shape (units, dimensions)."""
    weights: Floats
    """The units' base weights, of shape (units,)."""

    @classmethod
    def of(cls, sample: Sample) -> "LocalStage":
        """Return the sample's first stage. A cluster has its rows' mean position and weight.

        This method computes no term; it gathers the positions and weights from which V_local gets
        its g_ij. See docs/variance.md, "Balanced samples".
        """
        layout = sample.layout
        if layout not in _LOCAL_STAGES:
            stage = layout.stages[0]
            columns = np.column_stack([points_of(sample), layout.weight])
            if stage.clusters:
                columns = stage.clusters.sum(columns) / stage.clusters.sum()[:, None]
            _LOCAL_STAGES[layout] = cls(stage, points=columns[:, :-1], weights=columns[:, -1])
        return _LOCAL_STAGES[layout]

    @cached_property
    def small_strata(self) -> Stage:
        """The stage with k_j = 0 outside the strata that are too small for neighbourhoods.

        Its variance is thus the usual term of V_design for those small strata alone. See
        docs/variance.md, "Balanced samples".
        """
        stage = self.stage
        in_small_stratum = (stage.sample_size < NEAREST)[stage.strata.codes]
        return replace(stage, fpc=stage.fpc * in_small_stratum)

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        """The weights g_ij of V_local, with each unit's factor k n / (n − Σ g_ij²).

        The factor is 0 in the small strata. See docs/variance.md, "Balanced samples".
        """
        stage, strata = self.stage, self.stage.strata
        mean_weights = local_means(self.points, self.weights, strata)
        # A unit helps to make its own local mean, so its deviation is too small. The correction
        # would be the usual n / (n − 1) if each neighbourhood were the whole stratum.
        squared_weights = strata.sum(mean_weights.power(2).sum(axis=1))
        correction = divide(stage.sample_size, stage.sample_size - squared_weights)
        fpc = stage.fpc - self.small_strata.fpc
        return Neighbourhoods(mean_weights, fpc * correction[strata.codes])

    def contributions(self, unit_sums: Floats) -> Floats:
        """Share V_local out among the units, by each t_j's squared distance from its local mean.

        `unit_sums` holds t_j. Both it and the result have the shape (units, statistics). See
        docs/variance.md, "Balanced samples"; the covariance between years needs these shares.
        """
        neighbourhoods = self.neighbourhoods
        deviations = unit_sums - neighbourhoods.means @ unit_sums
        squares = neighbourhoods.share[:, None] * deviations**2
        variance = neighbourhoods.parts(unit_sums, unit_sums).sum(axis=0)
        return squares * divide(variance, squares.sum(axis=0))

    def moments(self, unit_sums: Floats) -> Floats:
        """Return the first stage's term of V_design: V_local, plus the small strata's usual term.

        `unit_sums` holds t_j, in the shape (units, statistics). The result is (2, statistics):
        row 0 holds the term, and row 1 its sum of cubes. See docs/variance.md, "Balanced samples".
        """
        form = self.neighbourhoods.quadratic_form  # The matrix Q for which V_local = t'Qt.
        product, diagonal = form @ unit_sums, np.abs(form.diagonal())
        variance = (unit_sums * product).sum(axis=0)
        variance[np.abs(variance) <= CANCELLED * (diagonal @ unit_sums**2)] = 0
        # For the skew, unit j's part is taken to be c_j = (Qt)_j / √Q_jj.
        cubes = divide(np.ones(1), diagonal**1.5) @ (product * product * product)
        moments = np.array([variance, cubes])
        if self.small_strata.fpc.any():
            moments += power_sums(self.small_strata.deviations(unit_sums))
        # Very unequal weights make some g_ij negative, and can make V_local negative. Such a
        # statistic gets the usual variance in every stratum.
        if (negative := variance < 0).any():
            moments[:, negative] = power_sums(self.stage.deviations(unit_sums[:, negative]))
        return moments


def points_of(sample: Sample) -> Floats:
    """Return the rows' positions as points for measuring distance, of shape (rows, dimensions).

    This function computes no term; the distances choose the neighbours in V_local. See
    docs/variance.md, "Balanced samples".
    """
    coordinates, positions = sample.design.coordinates, sample.layout.positions
    assert coordinates and positions is not None  # noqa: PT018
    return coordinates.in_space(positions)
