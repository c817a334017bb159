"""Maps of the sites. They lie on private land, so by default only cells of several show."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle, Wedge
from matplotlib.transforms import Affine2D

from nonresp.diagnostics.extents import MEANINGS
from nonresp.digits import number, places
from nonresp.errors import OutputWarning, collected_warnings, plural
from nonresp.estimation.requests import statistics
from nonresp.reporting import figures
from nonresp.reporting.section import Context, Section
from nonresp.reporting.tables import FEWEST_SHOWN, capitalized, with_unit
from nonresp.sampling.groups import Floats, Groups, Mask, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import Disposition

MOST_MAPS, MOST_ACROSS = 2, 24
ROUND = 1, 1.5, 2, 2.5, 3, 4, 5, 7.5
WELL_FILLED = 0.85
"""The cells are the smallest in which this share of the respondents can be shown."""
STYLES = [(figures.BLUE, "o"), (figures.ORANGE, "^"), ("#D9D9D9", "s"), ("#303030", "D")]
"""In the order of `Disposition`."""
_EDGED: dict[str, Any] = {"markeredgecolor": "#555555", "markeredgewidth": 0.3}
_BARE = {"facecolor": "none", "edgecolor": "#9A9A9A", "linewidth": 0.5}


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells over the sites. Their edges are round numbers, which give no site away."""

    positions: Floats
    side: float
    in_degrees: bool

    @classmethod
    def of(cls, sample: Sample) -> "Grid":
        coordinates = sample.design.coordinates
        assert coordinates
        with collected_warnings():
            positions = coordinates.read(sample.columns)
        if coordinates.in_degrees:  # so that the date line parts no region
            east = positions[:, 0]
            positions[:, 0] = min((east + 180) % 360 - 180, east % 360, key=np.ptp)
        least = (np.ptp(positions, axis=0).max() or MOST_ACROSS) / MOST_ACROSS
        rounds = np.outer(10 ** (np.floor(np.log10(least)) + np.arange(3)), ROUND)
        for side in rounds[rounds >= least]:
            grid = cls(positions, side, coordinates.in_degrees)
            answers = grid.cells.sum(sample.responded)
            if answers @ (answers >= FEWEST_SHOWN) >= WELL_FILLED * answers.sum():
                break
        return grid

    @cached_property
    def cells(self) -> Groups:
        return Groups.distinct(np.floor(self.positions / self.side) @ [1, 1j])

    @cached_property
    def corners(self) -> Floats:
        return np.floor(self.positions[self.cells.example_row] / self.side) * self.side

    @property
    def words(self) -> str:
        unit = "°" if self.in_degrees else " in the coordinates' unit"
        return f"A cell's side is {self.side:,.10g}{unit}."

    @property
    def aspect(self) -> float:
        """How much longer a unit is northwards than eastwards."""
        middle = np.radians(self.corners[:, 1].mean()) if self.in_degrees else 0
        return 1 / max(np.cos(middle), 0.2)

    @property
    def height(self) -> float:
        wide, tall = np.ptp(self.corners, axis=0) + self.side
        return float(np.clip(0.8 + 4.6 * self.aspect * tall / wide, 2.5, 4.2))

    def frame(self, axes: Axes) -> None:
        least, most = self.corners.min(axis=0), self.corners.max(axis=0) + self.side
        limits = np.transpose([least - self.side / 4, most + self.side / 4])
        axes.set(xlim=limits[0], ylim=limits[1], aspect=self.aspect)
        east, north = ("Longitude", "Latitude") if self.in_degrees else ("Easting", "Northing")
        axes.set(xlabel=east, ylabel=north)
        figures.plain_ticks(axes.xaxis, most=4)
        figures.plain_ticks(axes.yaxis, most=4)

    def squares(self, chosen: Mask, **style: Any) -> PatchCollection:
        boxes = [Rectangle(corner, self.side, self.side) for corner in self.corners[chosen]]
        return PatchCollection(boxes, **style)


def _mapped(context: Context) -> bool:
    return bool(context.options.design.coordinates) and context.options.map != "none"


def by_status(section: Section, context: Context) -> None:
    if not _mapped(context):
        return
    sample = context.study.as_received
    sample = sample.unweighted_full_sample or sample
    grid, exact = Grid.of(sample), context.options.map == "points"
    caption = f"Where the {plural(sample.count.sum(), 'sampled unit')} lie, by status."
    if exact:
        OutputWarning.warn(
            "The maps show each site's place, status and answer, as asked. Before you pass the"
            " report on, check that it may."
        )
    else:
        caption += f" {grid.words} Small circles hold fewer units."
        if (grid.cells.sum() < FEWEST_SHOWN).any():
            caption += f" An empty cell has fewer than {FEWEST_SHOWN}, whose status is withheld."
    section.figure(partial(_statuses, grid, sample, exact), "status-map", caption, "Map")


def _statuses(grid: Grid, sample: Sample, exact: bool) -> Figure:
    with figures.canvas(grid.height) as (drawing, axes):
        for kind, (name, (colour, marker)) in enumerate(zip(MEANINGS, STYLES, strict=True)):
            if (rows := sample.disposition == kind).any():
                points, shape = (grid.positions[rows], marker) if exact else (np.zeros((0, 2)), "s")
                size = 3 if exact else 7
                axes.plot(*points.T, shape, label=name, color=colour, markersize=size, **_EDGED)
        if not exact:
            _pies(axes, grid, sample)
        grid.frame(axes)
    return drawing


def _pies(axes: Axes, grid: Grid, sample: Sample) -> None:
    cells = grid.cells
    counts = cells.sum(np.eye(len(Disposition))[sample.disposition] * sample.count[:, None])
    axes.add_collection(grid.squares(np.ones(cells.size, dtype=bool), **_BARE))
    # Scaled to the fullest cell, the others could be too small to read.
    sizes = counts.sum(axis=1)
    radii = 0.47 * grid.side * np.sqrt(np.minimum(sizes / np.quantile(sizes, 0.8), 1))
    for cell in np.flatnonzero(cells.sum() >= FEWEST_SHOWN):
        angles = 90 + 360 * np.cumsum([0, *counts[cell]]) / counts[cell].sum()
        # Squeezed as much as the axes will stretch it, so that it stays round.
        place = Affine2D().scale(1, 1 / grid.aspect).translate(*grid.corners[cell] + grid.side / 2)
        for kind in np.flatnonzero(counts[cell]):
            wedge = Wedge((0, 0), radii[cell], angles[kind], angles[kind + 1], fc=STYLES[kind][0])
            wedge.set_transform(place + axes.transData)
            axes.add_artist(wedge)


def of_outcomes(section: Section, context: Context) -> None:
    options, estimator = context.options, context.study.adjusted
    if not (_mapped(context) and options.outcomes):
        return
    grid, exact = Grid.of(estimator.sample), options.map == "points"
    for place, outcome in enumerate(options.outcomes[:MOST_MAPS], 1):
        with collected_warnings():  # The estimates have given them.
            request, *_ = statistics(
                estimator, [outcome], ["mean"], categorical=options.categorical
            )
        quantity, name = request.quantity, context.labels.name(request.outcome)
        unit = context.labels.unit(request.outcome)
        what = with_unit(name if exact else f"{request.statistic.capitalize()} of {name}", unit)
        weights = np.abs(quantity.chain.weights) * quantity.domains.population
        cells = Groups.each(len(weights)) if exact else grid.cells
        means = divide(cells.sum(weights * quantity.numerator), cells.sum(weights))
        shown = cells.sum(weights > 0) >= (1 if exact else FEWEST_SHOWN)
        if not shown.any():
            section.say(f"No cell has the {FEWEST_SHOWN} answers to {name} that a map needs.")
            continue
        low, high = means[shown].min(), means[shown].max()
        span = " to ".join(number(own, places(np.nan, max(high, -low)) - 1) for own in (low, high))
        caption = f"{what} runs from {span} between cells. {grid.words}"
        if not shown.all():
            caption += f" An empty cell has fewer than {FEWEST_SHOWN} answers."
        if exact:
            caption = f"{capitalized(what)} runs from {span} between sites."
        draw = partial(_values, grid, means, shown, what, exact)
        section.figure(draw, f"outcome-map-{place}", caption, "Map")


def _values(grid: Grid, means: Floats, shown: Mask, label: str, exact: bool) -> Figure:
    values = means[shown]
    # On a plain scale, one rich stretch of stream would leave all the rest one colour.
    skewed = values.min() >= 0 and values.max() > 4 * np.median(values)
    scale = PowerNorm(0.5) if skewed else Normalize()
    scale.autoscale(values)
    with figures.canvas(grid.height) as (drawing, axes):
        colours = ScalarMappable(scale, "viridis_r")
        if exact:
            east, north = grid.positions[shown].T
            axes.scatter(east, north, s=10, color=colours.to_rgba(values))
        else:
            axes.add_collection(grid.squares(~shown, **_BARE))
            axes.add_collection(grid.squares(shown, facecolor=colours.to_rgba(values), ec="white"))
        grid.frame(axes)
        drawing.colorbar(colours, ax=axes, label=label, shrink=0.7)
    return drawing
