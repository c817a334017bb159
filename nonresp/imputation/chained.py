"""One draw of chained equations, with predictive mean matching (van Buuren, 2018).

Each column in turn is regressed on its predictors, the chain's other columns, the weight, the
strata and the classes. A blank is then predicted with coefficients from a Bayesian bootstrap, and
takes the value of one of the donors whose fitted values lie nearest (type 1 matching).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from nonresp.errors import InputError, plural
from nonresp.imputation.donors import as_points, distinct_points
from nonresp.imputation.drawing import DonorLine
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill, Task
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers, divide
from nonresp.weighting.algebra import gram, is_far_from_zero, solve_each

CANDIDATES = 5
"""The number of nearest donors from which a blank draws one."""
ITERATIONS = 10
"""The number of passes through the columns, if more than one has blanks."""
MOST_LEVELS = 100
"""The most levels that a column of codes may have, and the most strata or classes to fit singly."""


@dataclass(eq=False)
class _ChainedColumn:
    """One column of the chain, with its donors so far."""

    task: Task
    donor: Integers
    """The row whose value each row now has, of shape (rows,)."""

    @cached_property
    def as_amounts(self) -> bool:
        """Whether the values are modelled as amounts, rather than as levels."""
        task = self.task
        return not (task.holds_codes or np.isinf(task.columns.parsed(task.column)[task.pool]).any())

    @property
    def fill(self) -> Fill:
        """The record of this column's imputation."""
        task = self.task
        model = ClassModel.of_means(task.classes, task.sample.base_weights * task.donors)
        return Fill(task.options, task.column, task.recipients, model, as_amounts=self.as_amounts)

    @cached_property
    def observed(self) -> Floats:
        """The column as numbers: amounts of shape (rows, 1), or indicators of (rows, levels)."""
        task = self.task
        if self.as_amounts:
            amounts = task.columns.parsed(task.column)
            if is_far_from_zero(amounts[task.observed]):
                amounts = amounts - amounts[task.observed].min()
            return np.nan_to_num(np.where(task.pool, amounts, 0))[:, None]
        levels = task.columns.groups([task.column])
        if levels.size > MOST_LEVELS:
            raise InputError(
                f"'{task.column}' has {plural(levels.size, 'label')}, but pmm takes at most"
                f" {MOST_LEVELS}. If the column should hold numbers, correct the cells that do not."
            )
        return np.eye(levels.size)[levels.codes] * task.pool[:, None]

    @property
    def as_predictor(self) -> Floats:
        """The values so far, beside an indicator of the pool, of shape (rows, 1 or levels, + 1)."""
        return np.column_stack([self.observed[self.donor], self.task.pool])

    @cached_property
    def sort_key(self) -> Floats:
        return self.task.columns.sort_key(self.task.column)

    def draw_donors(self, groups: Groups) -> Integers:
        """Draw each recipient a donor from its group, by weight. The shape is (rows,)."""
        task = self.task
        line = DonorLine.of(groups, task.weights, self.sort_key)
        return line.draw(task.weights, task.recipients, task.uniforms())


def chain_equations(tasks: Sequence[Task]) -> tuple[list[Fill], Columns]:
    """Impute the tasks' columns from one another. Return their fills and the completed columns."""
    chain = []
    for task in tasks:
        # Each column starts from a hot deck within its classes.
        column = _ChainedColumn(task, np.arange(len(task.sample)))
        column.donor = column.draw_donors(task.classes)
        chain.append(column)
    incomplete = [column for column in chain if column.task.recipients.any()]
    matrices = {column: _formula_matrix(column.task, _completed(chain)) for column in incomplete}
    for _ in range(ITERATIONS if len(incomplete) > 1 else 1):
        for column in incomplete:
            task = column.task
            formula_reads_chain = len(task.required_predictors) < len(task.options.predictors)
            if formula_reads_chain:
                matrices[column] = _formula_matrix(task, _completed(chain))
            others = [other.as_predictor for other in chain if other is not column]
            column.donor = _match(column, np.column_stack([matrices[column], *others]))
    return [column.fill for column in chain], _completed(chain)


def _completed(chain: Sequence[_ChainedColumn]) -> Columns:
    """Return the data, with each column of the chain filled from its present donors."""
    columns = chain[0].task.columns
    for column in chain:
        columns = columns.taken(column.task.column, column.donor)
    return columns


def _formula_matrix(task: Task, columns: Columns) -> Floats:
    """Return the base weight beside the formula's predictors, of shape (rows, predictors)."""
    weight = task.sample.layout.weight[:, None]
    if not task.options.formula:
        return weight
    whole = Groups.whole(len(weight))
    model = ClassModel.of_regression(whole, task.donors * 1.0, task.predictors(columns))
    return np.column_stack([weight, model.predictors])


def _match(column: _ChainedColumn, predictors: Floats) -> Integers:
    """Draw each recipient one of the donors in its class whose predictions lie nearest its own.

    `predictors` has shape (rows, predictors), and the result (rows,).
    """
    task = column.task
    fitted, redrawn = _predictions(task, predictors, column.observed)
    donors, recipients = np.flatnonzero(task.donors), np.flatnonzero(task.recipients)
    predictions = np.where(task.donors[:, None], fitted, redrawn)
    points = as_points(task.classes, predictions, task.donors)
    # A site holds all the donors of a class that have one fitted value.
    sites, site_points = distinct_points(points[donors].round(8))

    from scipy.spatial import KDTree  # Imported here because it loads slowly.

    # These arrays are (recipients, CANDIDATES). If sites run out, the tree names one past the last.
    near_sites = np.asarray(KDTree(site_points).query(points[recipients], k=CANDIDATES)[1])
    same_class = np.append(site_points[:, 0], -1)[near_sites] == points[recipients, :1]
    donors_at_site = np.append(sites.sum(), 0)[near_sites] * same_class
    candidates_so_far = np.minimum(np.cumsum(donors_at_site, axis=1), CANDIDATES)
    # Pick a site in proportion to the candidates that it supplies, and then a donor within it.
    target = task.uniforms()[recipients] * candidates_so_far[:, -1]
    pick = (candidates_so_far <= target[:, None]).sum(axis=1)
    site_codes = np.full(len(predictions), sites.size)
    site_codes[donors] = sites.codes
    site_codes[recipients] = near_sites[np.arange(len(near_sites)), pick]
    return column.draw_donors(Groups(site_codes, sites.size + 1))


def _predictions(task: Task, predictors: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares fit to the donors, and the fit under a Bayesian bootstrap of them.

    `predictors` has shape (rows, predictors). Both results have the shape of `observed`: (rows, 1)
    for amounts, or (rows, levels). Clusters get a random intercept. Without clusters, strata or
    classes get it, if they are too many for a coefficient each.
    """
    layout, count = task.sample.layout, task.sample.count * task.donors
    partitions = Groups.whole(len(count)), layout.strata, task.classes
    factors = [groups for groups in partitions if groups.size <= MOST_LEVELS]
    predictors = np.asfortranarray(predictors)  # This order is faster for sums down the columns.
    centred = predictors - np.average(predictors, axis=0, weights=count)
    centred[:, np.ptp(predictors[task.donors], axis=0) == 0] = 0
    indicators = [sparse.csr_array(groups.indicator.T) for groups in factors]
    matrix = sparse.hstack([sparse.csr_array(centred), *indicators], format="csr")
    exponentials = -np.log1p(-task.uniforms())
    weights = np.column_stack([count, exponentials * count])
    grams = gram(matrix, weights)
    fits = [matrix @ solve_each(grams, matrix.T @ (weights * y[:, None])) for y in observed.T]
    fitted, redrawn = np.transpose(fits, (2, 1, 0))
    too_many = (groups for groups in partitions if groups.size > MOST_LEVELS)
    if intercept_groups := layout.stages[0].clusters or next(too_many, None):
        for level, y in enumerate(observed.T):
            residuals = (y - fitted[:, level]) * task.donors
            intercepts, drawn_intercepts = _random_intercepts(task, intercept_groups, residuals)
            fitted[:, level] += intercepts
            redrawn[:, level] += drawn_intercepts
    return fitted, redrawn


def _random_intercepts(task: Task, groups: Groups, residuals: Floats) -> tuple[Floats, Floats]:
    """Return each row's group intercept as the other donors there predict it, and as a draw.

    Without the intercepts, imputed values would make clusters look alike, and the variance too
    small. `residuals` and both results have shape (rows,).
    """
    donor_count, residual_sum = groups.sum(task.donors), groups.sum(residuals)
    between_squares = divide(residual_sum**2, donor_count).sum()
    groups_with_donors = np.count_nonzero(donor_count)
    within_df = max(donor_count.sum() - groups_with_donors, 1)
    within_variance = ((residuals**2).sum() - between_squares) / within_df
    excess_squares = max(between_squares - groups_with_donors * within_variance, 0)
    intercept_variance = excess_squares / donor_count.sum()
    if within_variance <= 0 or intercept_variance == 0:
        return np.zeros(len(residuals)), np.zeros(len(residuals))
    # Dividing by more than the number of donors shrinks each group's mean residual towards 0.
    divisor = donor_count + within_variance / intercept_variance
    # The fractional part of a sum of uniform numbers is uniform, whatever the order of the rows.
    normals = ndtri(np.clip(groups.sum(task.uniforms()) % 1, 1e-12, 1))
    noise = normals * np.sqrt(within_variance / divisor)
    from_others = divide(
        residual_sum[groups.codes] - residuals, divisor[groups.codes] - task.donors
    )
    return from_others, (residual_sum / divisor + noise)[groups.codes]
