"""The first stage of a spatially balanced sample, whose units are compared with neighbours."""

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

_STAGES: WeakKeyDictionary[Layout, "LocalStage"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class LocalStage:
    """A stage, with each unit's place and base weight."""

    stage: Stage
    points: Floats
    weights: Floats

    @classmethod
    def of(cls, sample: Sample) -> "LocalStage":
        """A cluster lies at the mean of its rows. Every outcome shares the neighbourhoods."""
        layout = sample.layout
        if layout not in _STAGES:
            stage, own = layout.stages[0], np.column_stack([points_of(sample), layout.weight])
            if stage.clusters:
                own = stage.clusters.sum(own) / stage.clusters.sum()[:, None]
            _STAGES[layout] = cls(stage, own[:, :-1], own[:, -1])
        return _STAGES[layout]

    @cached_property
    def apart(self) -> Stage:
        """The strata too small for neighbourhoods, which keep the usual variance."""
        stage = self.stage
        return replace(stage, fpc=stage.fpc * (stage.sample_size < NEAREST)[stage.strata.codes])

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        stage, parents = self.stage, self.stage.strata
        means = local_means(self.points, self.weights, parents)
        # Each unit helps to make its own local mean, as it does a stratum's.
        correction = divide(
            stage.sample_size, stage.sample_size - parents.sum(means.power(2).sum(axis=1))
        )
        return Neighbourhoods(means, (stage.fpc - self.apart.fpc) * correction[parents.codes])

    def contributions(self, unit_sums: Floats) -> Floats:
        """Units by statistics: the variance, shared by squared distance from the local mean."""
        own = self.neighbourhoods
        squares = own.share[:, None] * (unit_sums - own.means @ unit_sums) ** 2
        return squares * divide(own.parts(unit_sums, unit_sums).sum(axis=0), squares.sum(axis=0))

    def moments(self, unit_sums: Floats) -> Floats:
        """By statistic, the variance above the sum of cubes."""
        form = self.neighbourhoods.form
        pulled, own = form @ unit_sums, np.abs(form.diagonal())
        squares = (unit_sums * pulled).sum(axis=0)
        squares[np.abs(squares) <= CANCELLED * (own @ unit_sums**2)] = 0
        cubes = divide(np.ones(1), own**1.5) @ (pulled * pulled * pulled)
        moments = np.array([squares, cubes])
        if self.apart.fpc.any():
            moments += power_sums(self.apart.deviations(unit_sums))
        # Very unequal weights make some g negative, and can make the whole so.
        if (negative := squares < 0).any():
            moments[:, negative] = power_sums(self.stage.deviations(unit_sums[:, negative]))
        return moments


def points_of(sample: Sample) -> Floats:
    coordinates, positions = sample.design.coordinates, sample.layout.positions
    assert coordinates and positions is not None  # noqa: PT018
    return coordinates.in_space(positions)
