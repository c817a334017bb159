"""Maps of the sites. A site may be on private land, so by default only grid cells are shown."""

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

MOST_MAPS = 2
"""How many of the first outcomes are mapped."""
MOST_ACROSS = 24
"""The sites span at most this many cell sides, in either direction."""
ROUND_SIDES = 1, 1.5, 2, 2.5, 3, 4, 5, 7.5
"""A cell's side is one of these times a power of ten."""
LEAST_SHARE_SHOWN = 0.85
"""The cells are the smallest in which this share of the respondents can be shown."""
STATUS_STYLES = [(figures.BLUE, "o"), (figures.ORANGE, "^"), ("#D9D9D9", "s"), ("#303030", "D")]
"""The colour and marker of each status, in the order of `Disposition`."""
_MARKER_EDGE: dict[str, Any] = {"markeredgecolor": "#555555", "markeredgewidth": 0.3}
_EMPTY_CELL = {"facecolor": "none", "edgecolor": "#9A9A9A", "linewidth": 0.5}


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells over the sites. Their edges are round numbers, which give no site away."""

    positions: Floats
    side: float
    in_degrees: bool

    @classmethod
    def of(cls, sample: Sample) -> "Grid":
        """Return the finest grid in which most respondents lie in cells that can be shown."""
        coordinates = sample.design.coordinates
        assert coordinates
        with collected_warnings():
            positions = coordinates.read(sample.columns)
        if coordinates.in_degrees:
            # Use whichever range of longitudes does not split the sites at its edge.
            east = positions[:, 0]
            positions[:, 0] = min((east + 180) % 360 - 180, east % 360, key=np.ptp)
        least_side = (np.ptp(positions, axis=0).max() or MOST_ACROSS) / MOST_ACROSS
        sides = np.outer(10 ** (np.floor(np.log10(least_side)) + np.arange(3)), ROUND_SIDES)
        for side in sides[sides >= least_side]:
            grid = cls(positions, side, coordinates.in_degrees)
            answers = grid.cells.sum(sample.responded)
            if answers @ (answers >= FEWEST_SHOWN) >= LEAST_SHARE_SHOWN * answers.sum():
                break
        return grid

    @cached_property
    def cells(self) -> Groups:
        """The rows of the sample, grouped by their cell."""
        # A complex number holds a cell's column and row as one value.
        return Groups.distinct(np.floor(self.positions / self.side) @ [1, 1j])

    @cached_property
    def corners(self) -> Floats:
        """The south-west corner of each cell, with shape (cells, 2)."""
        return np.floor(self.positions[self.cells.example_row] / self.side) * self.side

    @property
    def side_sentence(self) -> str:
        unit = "°" if self.in_degrees else " in the coordinates' unit"
        return f"A cell's side is {self.side:,.10g}{unit}."

    @property
    def aspect(self) -> float:
        """The length on the page of one unit northwards, over that of one unit eastwards."""
        middle = np.radians(self.corners[:, 1].mean()) if self.in_degrees else 0
        return 1 / max(np.cos(middle), 0.2)

    @property
    def height(self) -> float:
        """The height of the figure, in inches."""
        wide, tall = np.ptp(self.corners, axis=0) + self.side
        return float(np.clip(0.8 + 4.6 * self.aspect * tall / wide, 2.5, 4.2))

    def set_up_axes(self, axes: Axes) -> None:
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


def _has_maps(context: Context) -> bool:
    return bool(context.options.design.coordinates) and context.options.map != "none"


def _word_for_rows(sample: Sample, noun: str) -> str:
    """Return what a cell's rows are called, since one row may count several units."""
    return noun if (sample.count == 1).all() else f"rows of {noun}"


def by_status(section: Section, context: Context) -> None:
    """Add a map of the sampled units, by their status."""
    if not _has_maps(context):
        return
    sample = context.study.as_received
    sample = sample.unweighted_full_sample or sample
    grid, exact = Grid.of(sample), context.options.map == "points"
    caption = f"Where the {plural(sample.count.sum(), 'sampled unit')} lie, by status."
    if exact:
        OutputWarning.warn(
            "The maps show each site's place, status and answer, as asked. Check that these may be"
            " disclosed before you pass the report on."
        )
    else:
        caption += f" {grid.side_sentence} Smaller circles hold fewer units."
        if (grid.cells.sum() < FEWEST_SHOWN).any():
            rows = _word_for_rows(sample, "units")
            caption += f" An empty cell has fewer than {FEWEST_SHOWN} {rows}, so it is withheld."
    section.figure(partial(_draw_statuses, grid, sample, exact), "status-map", caption, "Map")


def _draw_statuses(grid: Grid, sample: Sample, exact: bool) -> Figure:
    with figures.canvas(grid.height) as (drawing, axes):
        for status, (name, (colour, marker)) in enumerate(
            zip(MEANINGS, STATUS_STYLES, strict=True)
        ):
            if (rows := sample.disposition == status).any():
                # A map of cells plots no points, but still needs an entry in the legend.
                points, shape = (grid.positions[rows], marker) if exact else (np.zeros((0, 2)), "s")
                size = 3 if exact else 7
                axes.plot(
                    *points.T, shape, label=name, color=colour, markersize=size, **_MARKER_EDGE
                )
        if not exact:
            _draw_pies(axes, grid, sample)
        grid.set_up_axes(axes)
    return drawing


def _draw_pies(axes: Axes, grid: Grid, sample: Sample) -> None:
    """Draw a pie of the statuses in each cell that has enough rows to be shown."""
    cells = grid.cells
    counts = cells.sum(np.eye(len(Disposition))[sample.disposition] * sample.count[:, None])
    axes.add_collection(grid.squares(np.ones(cells.size, dtype=bool), **_EMPTY_CELL))
    # If the pies were scaled to the fullest cell, the others could be too small to read.
    sizes = counts.sum(axis=1)
    radii = 0.47 * grid.side * np.sqrt(np.minimum(sizes / np.quantile(sizes, 0.8), 1))
    for cell in np.flatnonzero(cells.sum() >= FEWEST_SHOWN):
        angles = 90 + 360 * np.cumsum([0, *counts[cell]]) / counts[cell].sum()
        # The pie is squeezed as much as the axes will stretch it, so that it stays round.
        centre = grid.corners[cell] + grid.side / 2
        transform = Affine2D().scale(1, 1 / grid.aspect).translate(*centre)
        for status in np.flatnonzero(counts[cell]):
            colour, _ = STATUS_STYLES[status]
            wedge = Wedge((0, 0), radii[cell], angles[status], angles[status + 1], fc=colour)
            wedge.set_transform(transform + axes.transData)
            axes.add_artist(wedge)


def of_outcomes(section: Section, context: Context) -> None:
    """Add a map of each of the first outcomes: its weighted mean by cell, or its value by site."""
    options, estimator = context.options, context.study.adjusted
    if not (_has_maps(context) and options.outcomes):
        return
    grid, exact = Grid.of(estimator.sample), options.map == "points"
    for position, outcome in enumerate(options.outcomes[:MOST_MAPS], 1):
        with collected_warnings():  # The estimates have already given these warnings.
            request, *_ = statistics(
                estimator, [outcome], ["mean"], categorical=options.categorical
            )
        quantity, name = request.quantity, context.labels.name(request.outcome)
        unit = context.labels.unit(request.outcome)
        subject = with_unit(name if exact else f"{request.statistic.capitalize()} of {name}", unit)
        weights = np.abs(quantity.chain.weights) * quantity.domains.population
        cells = Groups.singletons(len(weights)) if exact else grid.cells
        means = divide(cells.sum(weights * quantity.numerator), cells.sum(weights))
        shown = cells.sum(weights > 0) >= (1 if exact else FEWEST_SHOWN)
        answers = _word_for_rows(estimator.sample, "answers")
        if not shown.any():
            section.say(f"No cell has the {FEWEST_SHOWN} {answers} to {name} that a map needs.")
            continue
        low, high = means[shown].min(), means[shown].max()
        decimals = places(np.nan, max(high, -low)) - 1
        span = f"{number(low, decimals)} to {number(high, decimals)}"
        caption = f"{subject} runs from {span} between cells. {grid.side_sentence}"
        if not shown.all():
            caption += f" An empty cell has fewer than {FEWEST_SHOWN} {answers}."
        if exact:
            caption = f"{capitalized(subject)} runs from {span} between sites."
        draw = partial(_draw_values, grid, means, shown, subject, exact)
        section.figure(draw, f"outcome-map-{position}", caption, "Map")


def _draw_values(grid: Grid, means: Floats, shown: Mask, label: str, exact: bool) -> Figure:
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
            axes.add_collection(grid.squares(~shown, **_EMPTY_CELL))
            axes.add_collection(grid.squares(shown, facecolor=colours.to_rgba(values), ec="white"))
        grid.set_up_axes(axes)
        drawing.colorbar(colours, ax=axes, label=label, shrink=0.7)
    return drawing
