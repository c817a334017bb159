"""Closed-form variances from the literature, for classes within simple random samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nonresp.errors import InputError, PrecisionWarning, quoted
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.borrowing import Lenders
from nonresp.estimation.variance.linearized import Linearized
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.groups import Floats, Groups, divide
from nonresp.sampling.status import ELIGIBLE, Disposition
from nonresp.weighting.chain import Chain
from nonresp.weighting.classes import ClassAdjustment
from nonresp.weighting.poststratify import PoststratumAdjustment


@dataclass(frozen=True)
class ClassTable:
    """Summaries by class, in the sources' notation. A block is a stratum or a sampled cluster."""

    names: list[str]
    blocks: Groups
    poststratified: bool
    N: Floats
    """The population size of the class's block; `n` is its sample size."""
    n: Floats
    N_h: Floats
    """The class's size: known for a poststratum, else estimated."""
    n_h: Floats
    m_h: Floats
    mean: Floats
    variance: Floats
    expansion: Floats
    """One over the chance that the class's block was drawn: 1 unless it is a cluster."""
    between_clusters: float

    @classmethod
    def of(cls, chain: Chain, values: Floats, answers: Floats | None = None) -> "ClassTable":
        """`answers` are those behind the values, if the values are linearized."""
        sample = chain.sample
        blocks, drawn = _blocks(chain)
        adjustment = chain.fitted_steps[0].adjustment
        # Ineligible units form a class of their own, fully observed, whose outcome is 0.
        outside = ~sample.rows(ELIGIBLE)
        inner = adjustment.classes or adjustment.cells
        classes = Groups(np.where(outside, inner.size, inner.codes), inner.size + 1).cross(blocks)
        count, observed = sample.count, sample.count * (sample.responded | outside)
        m_h, n_h, example = classes.sum(observed), classes.sum(count), classes.example_row
        split = np.bincount(inner.codes[example[~outside[example]]], minlength=inner.size) > 1
        if split.any() or not m_h.all():
            nest = [*sample.design.strata, *sample.design.cluster[:1]]
            raise InputError(
                "The textbook variances need every sampled unit in a class that has respondents"
                + (f", within {quoted(nest)}: add that to by" if nest else "")
                + ". Otherwise use the default variance."
            )
        mean = classes.sum(observed * values) / m_h
        weight, residuals = sample.layout.weight, values - mean[classes.codes]
        free = (m_h - 1) * ~outside[example]
        sizes = values if answers is None else answers
        lenders = Lenders.of(classes, observed, sizes, weight, residuals, free)
        variance = divide(lenders.squares, free)
        for row in np.flatnonzero((m_h == 1)[classes.codes] & sample.responded):
            PrecisionWarning.warn(
                "A class with one respondent took the pooled variance of classes like it."
                " Consider merging small classes."
            )
            variance[classes.codes[row]] = lenders.variance(sizes[row], weight[row])
        weights = np.where(outside, sample.base_weights, chain.weights) * drawn
        first = sample.layout.stages[0]
        between = 0.0
        if first.clusters is not None:
            totals = first.clusters.sum(chain.weights * values)[:, None]
            between = float((first.deviations(totals) ** 2).sum())
        block = blocks.codes[example]
        names = np.array(inner.names)[inner.codes[example]]
        names = np.where(outside[example], "Ineligible", names)
        return cls(
            names=[name or "All" for name in names.tolist()],
            blocks=blocks.take(example),
            poststratified=isinstance(adjustment, PoststratumAdjustment),
            N=blocks.sum(weights)[block],
            n=blocks.sum(count)[block],
            N_h=classes.sum(weights),
            n_h=n_h,
            m_h=m_h,
            mean=mean,
            variance=variance,
            expansion=1 / drawn[example],
            between_clusters=between,
        )

    def _centred(self, sizes: Floats) -> Floats:
        """Each class's mean less its block's, the classes counting as `sizes`."""
        block_mean = self.blocks.sum(sizes * self.mean) / self.blocks.sum(sizes)
        return self.mean - block_mean[self.blocks.codes]

    def class_sizes_term(self, as_printed: bool = False) -> Floats:
        """The variance from estimating the classes' sizes; also the squared conditional bias."""
        if self.poststratified:
            return np.zeros(len(self.names))
        correction = 1 if as_printed else divide(self.N - self.n, self.N - 1)
        centred = self._centred(self.m_h if as_printed else self.N_h)
        return self.expansion * self.N / self.n * correction * self.N_h * centred**2

    def within_term(self, respondents: Floats) -> Floats:
        unseen = np.maximum(1 - respondents / self.N_h, 0)
        return self.expansion * self.N_h**2 * unseen * self.variance / respondents

    def oh_scheuren(self, as_printed: bool = False) -> tuple[Floats, Floats, Floats]:
        """The terms for estimated class sizes, variance within classes, and random class counts."""
        expected = self.n * self.N_h / self.N * self.m_h / self.n_h
        counts = self.N_h**2 * (1 - expected / self.n) * self.variance / expected**2
        within = self.within_term(expected)
        return self.class_sizes_term(as_printed), within, self.expansion * counts

    def sarndal(self) -> float:
        """The response-homogeneity variance, applied within each block."""
        if self.poststratified:
            raise InputError("Särndal's variance is for weighting classes, not poststrata.")
        centred = self._centred(self.n_h)
        terms = sarndal_terms(self.N, self.n, self.n_h, self.m_h, self.variance, centred)
        return float(self.expansion @ terms) + self.between_clusters


def sarndal_terms(
    N: Floats, n: Floats, n_h: Floats, m_h: Floats, variance: Floats, centred: Floats
) -> Floats:
    """By class, Starcevich's equation 4.6. `centred` is the class's mean less the adjusted mean."""
    within = (1 - divide(n - n_h, (n - 1) * m_h)) * variance
    between = divide(n, n - 1) * centred**2
    sampling = N * (N - n) / n * n_h / n * (within + between)
    return sampling + (N / n) ** 2 * n_h * divide(n_h - m_h, m_h) * variance


def _blocks(chain: Chain) -> tuple[Groups, Floats]:
    """The groups that are each a simple random sample, and by row the chance of drawing one."""
    sample = chain.sample
    design, layout = sample.design, sample.layout
    obstacle, step = "", chain.fitted_steps[0].adjustment
    if sample.has(Disposition.UNKNOWN):
        obstacle = "units of known eligibility"
    elif len(chain.fitted_steps) > 1 or not isinstance(
        step, ClassAdjustment | PoststratumAdjustment
    ):
        obstacle = "a single step, classes or poststratify"
    elif len(design.cluster) > 1 or not layout.fraction.all():
        obstacle = "a simple random, stratified or two-stage design with its population sizes"
    elif design.replacement is False and not design.population:
        obstacle = "equal chances, and population in place of replacement"
    elif not np.allclose(layout.weight * layout.fraction, 1, rtol=0.01):
        obstacle = "weights equal to population over sample size"
    if obstacle:
        raise InputError(f"The textbook variances need {obstacle}. Use the default variance.")
    first = layout.stages[0]
    if first.clusters is None:
        return layout.strata, np.ones(len(sample))
    return first.clusters, (1 - first.fpc)[first.clusters.codes]


class OhScheuren(Variance):
    """Oh and Scheuren's (1983) three terms. Means and ratios use their linearized values."""

    def describe(self) -> str:
        return "Oh and Scheuren's formula (unadjusted estimates: linearization)"

    def for_unadjusted(self) -> Variance:
        """One class cuts across strata and clusters, which the formula does not allow."""
        return Linearized()

    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        return [np.array(list(_oh_scheuren(quantity))) for quantity in quantities]


def _oh_scheuren(quantity: Quantity) -> Iterator[float]:
    for column in quantity.combination().T:
        part = column[quantity.domains.codes]
        table = ClassTable.of(quantity.chain, quantity.linearized * part, quantity.numerator * part)
        yield float(np.sum(table.oh_scheuren())) + table.between_clusters
