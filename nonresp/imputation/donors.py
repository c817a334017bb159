"""The hot deck: copying a donor's value, at random or from the nearest neighbour."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from nonresp.errors import InputError, plural
from nonresp.imputation.drawing import Line, capped, evenly, ranks
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill, Task
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide

APART = 1e6
"""The distance between classes, in standard deviations, which keeps every neighbour in its own."""


def places_for(task: Task) -> Floats:
    """The rows' random numbers. A replicate keeps the real ones, so that only the donors vary."""
    if not (task.replicate and task.real and task.real.places is not None):
        return task.uniforms()
    if not task.replicate.settled.any():
        return task.real.places
    afresh, places = task.replicate.random.random((2, len(task.sample)))
    return np.where(afresh < task.replicate.settled, places, task.real.places)


def from_one_donor(tasks: Sequence[Task]) -> tuple[list[Fill], Columns]:
    """Each recipient takes all its blanks from one donor, who gave every one of the columns."""
    lead, columns = tasks[0], tasks[0].columns
    if len(tasks) > 1:
        lead = copy(lead)
        lead.pool = np.all([task.pool for task in tasks], axis=0)
        lead.left = lead.pool & np.any([task.left for task in tasks], axis=0)
        lead.observed = np.all([task.observed for task in tasks], axis=0)
    _check_limit(lead)
    fill, donor = DONATIONS[lead.options.method](lead, [task.column for task in tasks])
    fills = [replace(fill, column=task.column, rows=fill.rows & task.left) for task in tasks]
    for own in fills:
        rows = donor if len(fills) == 1 else np.where(own.rows, donor, np.arange(len(donor)))
        columns = columns.taken(own.column, rows)
    return fills, columns


def _sort_key(columns: Columns, names: Sequence[str]) -> Floats:
    keys = list(map(columns.sort_key, names))
    return keys[0] if len(keys) == 1 else distinct(np.column_stack(keys))[0].codes * 1.0


def hot_deck(task: Task, names: Sequence[str]) -> tuple[Fill, Integers]:
    weights, places = _chances(task, task.classes, places_for(task))
    if task.real and task.real.line is not None and task.has_fixed_inputs:
        line = task.real.line
    else:
        line = Line.of(task.classes, weights, _sort_key(task.columns, names))
        if task.has_fixed_inputs:  # Then any replicates will use it.
            line = line.shortened(task.columns.alike(names))
    donor = line.draw(weights, task.recipients, places)
    model = ClassModel.of_means(task.classes, weights)
    return Fill(task.options, task.column, task.recipients, model, places, line=line), donor


def _check_limit(task: Task) -> None:
    limit, classes = task.options.limit, task.classes
    if limit is None or task.replicate:
        return
    if (task.sample.count[task.donors | task.recipients] > 1).any():
        raise InputError("limit counts rows, so it does not apply where a row has a count above 1.")
    needed = divide(classes.sum(task.recipients), classes.sum(task.donors))
    if (needed > limit).any():
        raise InputError(
            f"The donors in {classes.where(needed > limit)} are too few to be used at most"
            f" {plural(limit, 'time')}. Raise limit to {np.ceil(needed.max()):.0f}, or use wider"
            " classes."
        )


def _chances(task: Task, groups: Groups, places: Floats) -> tuple[Floats, Floats]:
    """The donors' weights and the recipients' places, changed as far as a limit needs."""
    if task.options.limit is None:
        return task.weights, places
    if task.replicate and task.real and task.real.model:
        real = task.real.model.weights
        return task.weights * np.where(real > 0, divide(real, task.sample.base_weights), 1), places
    most, wanted = task.donors * float(task.options.limit), groups.sum(task.recipients)
    uses = capped(groups, task.weights, most, wanted)
    scale = divide(groups.sum(task.weights), wanted)[groups.codes]
    weights = np.where(uses > 0, uses * scale, task.weights)
    return weights, evenly(groups, task.recipients, places)


def nearest(task: Task, names: Sequence[str]) -> tuple[Fill, Integers]:
    """Euclidean distance on standardized predictors. Equally near donors are drawn as above."""
    x = task.predictors()
    points = located(task.classes, x, task.usable)
    donors, recipients = np.flatnonzero(task.donors), np.flatnonzero(task.recipients)
    sites, positions = distinct(points[donors])
    codes = np.full(len(x), sites.size)
    codes[donors] = sites.codes
    # Too slight to matter, except between sites on either side at exactly the same distance.
    jitter = np.column_stack([task.uniforms()[recipients] - 0.5 for _ in points.T]) * 1e-7
    room = sites.sum() * (task.options.limit or np.inf)
    codes[recipients] = _assign(points[recipients] + jitter, positions, room)
    groups = Groups(codes, sites.size + 1)
    weights, places = _chances(task, groups, task.uniforms())
    line = Line.of(groups, weights, _sort_key(task.columns, names))
    donor = line.draw(weights, task.recipients, places)
    model = ClassModel.of_means(_bands(task, x), task.weights)
    return Fill(task.options, task.column, task.recipients, model, donor=donor), donor


DONATIONS = {"hotdeck": hot_deck, "nearest": nearest}


def located(classes: Groups, x: Floats, rows: Mask) -> Floats:
    """Each row as a point, its class far from every other."""
    varying = x[:, np.ptp(x[rows], axis=0) > 0]
    scaled = (varying - varying[rows].mean(axis=0)) / varying[rows].std(axis=0)
    return np.column_stack([classes.codes * APART, scaled.round(10)])


def distinct(points: Floats) -> tuple[Groups, Floats]:
    """The points grouped by position, in sorted order, and those positions."""
    parts = [pd.factorize(column, sort=True) for column in points.T]
    sites = Groups.whole(len(points)).cross(*(Groups(codes, len(found)) for codes, found in parts))
    return sites, points[sites.example_row]


def _assign(points: Floats, sites: Floats, room: Floats) -> Integers:
    """Each point's nearest site with room. Where a site is oversubscribed, the nearest get it."""
    from scipy.spatial import KDTree  # loads slowly

    chosen, waiting = np.zeros(len(points), dtype=np.intp), np.arange(len(points))
    while len(waiting):
        free = np.flatnonzero(room > 0)
        distance, found = KDTree(sites[free], balanced_tree=False).query(points[waiting])
        chosen[waiting] = free[found]
        if np.isinf(room[0]):
            break
        admitted = (
            ranks(Groups(chosen, len(sites)), waiting, np.asarray(distance)) < room[chosen[waiting]]
        )
        room = room - np.bincount(chosen[waiting[admitted]], minlength=len(sites))
        waiting = waiting[~admitted]
    return chosen


def _bands(task: Task, x: Floats) -> Groups:
    """Groups of donors alike in prediction, whose means part the trend from the residuals.

    A class of r donors has about the root of r, so that both their width and noise shrink.
    """
    classes, donors = task.classes, np.flatnonzero(task.donors)
    key = np.where(task.donors, task.columns.sort_key(task.column), 0)
    score = ClassModel(classes, task.weights, x, x).fit(key)[donors]
    score = (score / (np.abs(score).max() or 1)).round(10)
    sites, _ = distinct(np.column_stack([classes.codes[donors], score]))
    position = np.full(sites.size, len(donors))
    np.minimum.at(position, sites.codes, ranks(classes, donors, score))
    size = classes.sum(task.donors)[classes.codes[donors]]
    bands = np.zeros(len(x), dtype=np.intp)
    bands[donors] = position[sites.codes] * np.floor(np.sqrt(size / 2) + 0.5) // size
    return classes.cross(Groups(bands, int(bands.max()) + 1))
