"""One draw of chained equations, with predictive mean matching.

Each column in turn is regressed on its predictors, the chain's other columns, the weight and the
strata. A blank takes the value of one of the donors whose fitted values lie nearest its own
prediction, made with coefficients from a Bayesian bootstrap (van Buuren's type 1 matching).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from nonresp.errors import InputError, plural
from nonresp.imputation.donors import distinct, located
from nonresp.imputation.drawing import Line
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill, Task
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Groups, Integers, divide
from nonresp.weighting.algebra import gram, solve_each

CANDIDATES = 5
ITERATIONS = 10
MOST_LEVELS = 100
"""Of a column to impute, or of strata or classes with a coefficient each."""


@dataclass(eq=False)
class _State:
    task: Task
    donor: Integers

    @cached_property
    def as_amounts(self) -> bool:
        task = self.task
        return not (task.holds_codes or np.isinf(task.columns.parsed(task.column)[task.pool]).any())

    @property
    def fill(self) -> Fill:
        task = self.task
        donors = ClassModel.of_means(task.classes, task.sample.base_weights * task.donors)
        return Fill(task.options, task.column, task.recipients, donors, as_amounts=self.as_amounts)

    @cached_property
    def observed(self) -> Floats:
        """By row, the value as numbers: itself, or an indicator for each level."""
        task = self.task
        if self.as_amounts:
            return np.nan_to_num(np.where(task.pool, task.columns.parsed(task.column), 0))[:, None]
        levels = task.columns.groups([task.column])
        if levels.size > MOST_LEVELS:
            raise InputError(
                f"'{task.column}' has {plural(levels.size, 'label')}, but pmm takes {MOST_LEVELS}."
                " If it holds numbers, correct the cells that do not."
            )
        return np.eye(levels.size)[levels.codes] * task.pool[:, None]

    @property
    def as_predictor(self) -> Floats:
        return np.column_stack([self.observed[self.donor], self.task.pool])

    @cached_property
    def key(self) -> Floats:
        return self.task.columns.sort_key(self.task.column)

    def drawn(self, groups: Groups) -> Integers:
        """By row, a donor from its group."""
        task = self.task
        line = Line.of(groups, task.weights, self.key)
        return line.draw(task.weights, task.recipients, task.uniforms())


def chain_equations(tasks: Sequence[Task]) -> tuple[list[Fill], Columns]:
    states = []
    for task in tasks:
        state = _State(task, np.arange(len(task.sample)))
        state.donor = state.drawn(task.classes)
        states.append(state)
    gappy = [state for state in states if state.task.recipients.any()]
    fixed = {state: _formula_matrix(state.task, _columns(states)) for state in gappy}
    for _ in range(ITERATIONS if len(gappy) > 1 else 1):
        for state in gappy:
            task = state.task
            if len(task.predictor_names) < len(task.options.predictors):
                fixed[state] = _formula_matrix(task, _columns(states))
            others = [other.as_predictor for other in states if other is not state]
            state.donor = _match(state, np.column_stack([fixed[state], *others]))
    return [state.fill for state in states], _columns(states)


def _columns(states: Sequence[_State]) -> Columns:
    columns = states[0].task.columns
    for state in states:
        columns = columns.taken(state.task.column, state.donor)
    return columns


def _formula_matrix(task: Task, columns: Columns) -> Floats:
    weight = task.sample.layout.weight[:, None]
    if not task.options.formula:
        return weight
    return np.column_stack([weight, task.predictors(columns)])


def _match(state: _State, predictors: Floats) -> Integers:
    task = state.task
    fitted, drawn = _predictions(task, predictors, state.observed)
    donors, recipients = np.flatnonzero(task.donors), np.flatnonzero(task.recipients)
    used = np.where(task.donors[:, None], fitted, drawn)
    points = located(task.classes, used, task.donors)
    sites, positions = distinct(points[donors].round(8))

    from scipy.spatial import KDTree  # loads slowly

    near = np.asarray(KDTree(positions).query(points[recipients], k=CANDIDATES)[1])
    # A site holds every donor with one fitted value. Take sites until there are enough donors.
    same_class = np.append(positions[:, 0], -1)[near] == points[recipients, :1]
    reach = np.minimum(np.cumsum(np.append(sites.sum(), 0)[near] * same_class, axis=1), CANDIDATES)
    pick = (reach <= (task.uniforms()[recipients] * reach[:, -1])[:, None]).sum(axis=1)
    codes = np.full(len(used), sites.size)
    codes[donors], codes[recipients] = sites.codes, near[np.arange(len(near)), pick]
    return state.drawn(Groups(codes, sites.size + 1))


def _predictions(task: Task, predictors: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """By row, the fitted values, and those under coefficients drawn afresh."""
    layout, count = task.sample.layout, task.sample.count * task.donors
    partitions = Groups.whole(len(count)), layout.strata, task.classes
    factors = [groups for groups in partitions if groups.size <= MOST_LEVELS]
    predictors = np.asfortranarray(predictors)  # for the sums down its columns
    centred = predictors - np.average(predictors, axis=0, weights=count)
    centred[:, np.ptp(predictors[task.donors], axis=0) == 0] = 0
    blocks = [sparse.csr_array(centred), *(sparse.csr_array(g.indicator.T) for g in factors)]
    matrix = sparse.hstack(blocks, format="csr")
    weights = np.column_stack([count, -np.log1p(-task.uniforms()) * count])
    grams = gram(matrix, weights)
    both = [matrix @ solve_each(grams, matrix.T @ (weights * y[:, None])) for y in observed.T]
    fitted, drawn = np.transpose(both, (2, 1, 0))
    many = (groups for groups in partitions if groups.size > MOST_LEVELS)
    if shared := layout.stages[0].clusters or next(many, None):
        for place, y in enumerate(observed.T):
            own, redrawn = _effects(task, shared, (y - fitted[:, place]) * task.donors)
            fitted[:, place] += own
            drawn[:, place] += redrawn
    return fitted, drawn


def _effects(task: Task, groups: Groups, residuals: Floats) -> tuple[Floats, Floats]:
    """By row, a random intercept for its group: from the other donors there, and a draw of it.

    Without them, imputed values would make clusters look alike, and the variance too small.
    """
    size, total = groups.sum(task.donors), groups.sum(residuals)
    between, seen = divide(total**2, size).sum(), np.count_nonzero(size)
    within = ((residuals**2).sum() - between) / max(size.sum() - seen, 1)
    effect = max(between - seen * within, 0) / size.sum()
    if within <= 0 or effect == 0:
        return np.zeros(len(residuals)), np.zeros(len(residuals))
    shrunk = size + within / effect
    noise = ndtri(np.clip(groups.sum(task.uniforms()) % 1, 1e-12, 1)) * np.sqrt(within / shrunk)
    own = divide(total[groups.codes] - residuals, shrunk[groups.codes] - task.donors)
    return own, (total / shrunk + noise)[groups.codes]
