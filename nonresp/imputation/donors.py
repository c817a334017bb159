"""The hot deck: copying a donor's value, at random or from the nearest neighbour."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from nonresp.errors import InputError, plural
from nonresp.imputation.drawing import DonorLine, capped_uses, evenly_spaced, ranks
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill, Task
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide

CLASS_DISTANCE = 1e6
"""The distance between classes, in standard deviations, which keeps neighbours in one class."""


def donor_uniforms(task: Task) -> Floats:
    """Return the random numbers that choose the rows' donors, of shape (rows,).

    A bootstrap replicate keeps the real sample's numbers, so that only the donors vary. It redraws
    the share f_i p_i of them, to restore what the finite-population correction removed.
    """
    if not (task.replicate and task.real_fill and task.real_fill.uniforms is not None):
        return task.uniforms()
    if not task.replicate.removed_share.any():
        return task.real_fill.uniforms
    lottery, fresh = task.replicate.random.random((2, len(task.sample)))
    return np.where(lottery < task.replicate.removed_share, fresh, task.real_fill.uniforms)


def from_one_donor(tasks: Sequence[Task]) -> tuple[list[Fill], Columns]:
    """Fill all of each recipient's blanks from one donor, who gave every one of the columns.

    Return each task's fill, and the completed columns.
    """
    joint, columns = tasks[0], tasks[0].columns
    if len(tasks) > 1:
        joint = copy(joint)
        joint.pool = np.all([task.pool for task in tasks], axis=0)
        joint.blanks = joint.pool & np.any([task.blanks for task in tasks], axis=0)
        joint.observed = np.all([task.observed for task in tasks], axis=0)
    _check_limit(joint)
    find_donors = DONOR_METHODS[joint.options.method]
    joint_fill, donor = find_donors(joint, [task.column for task in tasks])
    fills = [
        replace(joint_fill, column=task.column, rows=joint_fill.rows & task.blanks)
        for task in tasks
    ]
    for fill in fills:
        # A recipient keeps any of the columns that it did answer.
        source = donor if len(fills) == 1 else np.where(fill.rows, donor, np.arange(len(donor)))
        columns = columns.taken(fill.column, source)
    return fills, columns


def _sort_key(columns: Columns, names: Sequence[str]) -> Floats:
    """Return numbers, of shape (rows,), that sort the rows by the named columns in turn."""
    keys = [columns.sort_key(name) for name in names]
    if len(keys) == 1:
        return keys[0]
    combinations, _ = distinct_points(np.column_stack(keys))
    return combinations.codes * 1.0


def hot_deck(task: Task, names: Sequence[str]) -> tuple[Fill, Integers]:
    """Draw each recipient a donor of the columns `names` from its class, in proportion to weight.

    Return the fill, and the row whose values each row takes, of shape (rows,).
    """
    weights, uniforms = _within_limit(task, task.classes, donor_uniforms(task))
    if task.real_fill and task.real_fill.line is not None and task.has_fixed_inputs:
        line = task.real_fill.line
    else:
        line = DonorLine.of(task.classes, weights, _sort_key(task.columns, names))
        if task.has_fixed_inputs:  # Any replicates will reuse the line, so shortening it pays.
            line = line.shortened(task.columns.alike(names))
    donor = line.draw(weights, task.recipients, uniforms)
    model = ClassModel.of_means(task.classes, weights)
    return Fill(task.options, task.column, task.recipients, model, uniforms, line=line), donor


def _check_limit(task: Task) -> None:
    """Stop if the donors cannot serve all the recipients within `limit`."""
    limit, classes = task.options.limit, task.classes
    if limit is None or task.replicate:
        return
    if (task.sample.count[task.donors | task.recipients] > 1).any():
        raise InputError(
            "limit counts rows, so it does not apply where a row has a count above 1. Leave limit"
            " out, or give each unit its own row."
        )
    mean_uses = divide(classes.sum(task.recipients), classes.sum(task.donors))
    if (mean_uses > limit).any():
        raise InputError(
            f"The donors in {classes.where(mean_uses > limit)} are too few to be used at most"
            f" {plural(limit, 'time')}. Raise limit to {np.ceil(mean_uses.max()):.0f}, or use wider"
            " classes."
        )


def _within_limit(task: Task, groups: Groups, uniforms: Floats) -> tuple[Floats, Floats]:
    """Return donors' weights and recipients' random numbers that keep to any `limit`.

    The weights are capped so that no donor expects more uses than the limit, and the numbers are
    spaced evenly so that none gets more. All the arrays have shape (rows,).
    """
    if task.options.limit is None:
        return task.weights, uniforms
    if task.replicate and task.real_fill and task.real_fill.model:
        # A replicate caps each donor's weight by the factor that the real sample used.
        real_weights = task.real_fill.model.weights
        capping = np.where(real_weights > 0, divide(real_weights, task.sample.base_weights), 1)
        return task.weights * capping, uniforms
    limits, recipient_count = task.donors * float(task.options.limit), groups.sum(task.recipients)
    uses = capped_uses(groups, task.weights, limits, recipient_count)
    weight_per_use = divide(groups.sum(task.weights), recipient_count)[groups.codes]
    weights = np.where(uses > 0, uses * weight_per_use, task.weights)
    return weights, evenly_spaced(groups, task.recipients, uniforms)


def nearest(task: Task, names: Sequence[str]) -> tuple[Fill, Integers]:
    """Give each recipient its nearest donor, by Euclidean distance on standardized predictors.

    Donors with the same predictors form a site, within which one is drawn as in a hot deck. Return
    the fill, and the row whose values of the columns `names` each row takes, of shape (rows,).
    """
    predictors = task.predictors()
    points = as_points(task.classes, predictors, task.usable)
    donors, recipients = np.flatnonzero(task.donors), np.flatnonzero(task.recipients)
    sites, site_points = distinct_points(points[donors])
    site_codes = np.full(len(predictors), sites.size)
    site_codes[donors] = sites.codes
    # The jitter is too slight to matter, except to break ties between equally distant sites.
    jitter = np.column_stack([task.uniforms()[recipients] - 0.5 for _ in points.T]) * 1e-7
    capacity = sites.sum() * (task.options.limit or np.inf)
    site_codes[recipients] = _nearest_sites(points[recipients] + jitter, site_points, capacity)
    groups = Groups(site_codes, sites.size + 1)
    weights, uniforms = _within_limit(task, groups, task.uniforms())
    line = DonorLine.of(groups, weights, _sort_key(task.columns, names))
    donor = line.draw(weights, task.recipients, uniforms)
    model = ClassModel.of_means(_prediction_bands(task, predictors), task.weights)
    return Fill(task.options, task.column, task.recipients, model, nearest_donor=donor), donor


DONOR_METHODS = {"hotdeck": hot_deck, "nearest": nearest}


def as_points(classes: Groups, predictors: Floats, rows: Mask) -> Floats:
    """Return each row's coordinates: its class, set far from the others, and then its predictors.

    `predictors` has shape (rows, predictors). They are standardized over `rows`, and any that is
    constant there is dropped. The result has shape (rows, coordinates).
    """
    varying = predictors[:, np.ptp(predictors[rows], axis=0) > 0]
    standardized = (varying - varying[rows].mean(axis=0)) / varying[rows].std(axis=0)
    return np.column_stack([classes.codes * CLASS_DISTANCE, standardized.round(10)])


def distinct_points(points: Floats) -> tuple[Groups, Floats]:
    """Group equal points into sites, in sorted order, and return the sites and their coordinates.

    `points` has shape (points, coordinates), and the second result (sites, coordinates).
    """
    factorized = [pd.factorize(coordinate, sort=True) for coordinate in points.T]
    by_coordinate = [Groups(codes, len(values)) for codes, values in factorized]
    sites = Groups.whole(len(points)).cross(*by_coordinate)
    return sites, points[sites.example_row]


def _nearest_sites(points: Floats, sites: Floats, capacity: Floats) -> Integers:
    """Return each point's nearest site with room. An oversubscribed site takes its nearest points.

    The shapes are (points, coordinates), (sites, coordinates) and (sites,), and the result's is
    (points,).
    """
    from scipy.spatial import KDTree  # Imported here because it loads slowly.

    chosen, waiting = np.zeros(len(points), dtype=np.intp), np.arange(len(points))
    while len(waiting):
        open_sites = np.flatnonzero(capacity > 0)
        distance, closest = KDTree(sites[open_sites], balanced_tree=False).query(points[waiting])
        chosen[waiting] = open_sites[closest]
        if np.isinf(capacity[0]):
            break
        queue_position = ranks(Groups(chosen, len(sites)), waiting, np.asarray(distance))
        admitted = queue_position < capacity[chosen[waiting]]
        capacity = capacity - np.bincount(chosen[waiting[admitted]], minlength=len(sites))
        waiting = waiting[~admitted]
    return chosen


def _prediction_bands(task: Task, predictors: Floats) -> Groups:
    """Split each class's donors into bands with similar regression predictions, for the variance.

    Nearest neighbours have no model, so the bands' means separate the trend from the residuals. A
    class of m donors has about √(m/2) bands, which become both narrower and fuller as m grows.
    """
    classes, donors = task.classes, np.flatnonzero(task.donors)
    values = np.where(task.donors, task.columns.sort_key(task.column), 0)
    predictions = ClassModel.of_regression(classes, task.weights, predictors).fit(values)[donors]
    predictions = (predictions / (np.abs(predictions).max() or 1)).round(10)
    # Donors with equal predictions share their lowest rank, so that they fall in one band.
    ties, _ = distinct_points(np.column_stack([classes.codes[donors], predictions]))
    lowest_rank = np.full(ties.size, len(donors))
    np.minimum.at(lowest_rank, ties.codes, ranks(classes, donors, predictions))
    class_size = classes.sum(task.donors)[classes.codes[donors]]
    band_count = np.floor(np.sqrt(class_size / 2) + 0.5)
    bands = np.zeros(len(predictors), dtype=np.intp)
    bands[donors] = lowest_rank[ties.codes] * band_count // class_size
    return classes.cross(Groups(bands, int(bands.max()) + 1))
