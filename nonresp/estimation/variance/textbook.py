"""Closed-form variances from the literature, for classes within simple random samples.

Oh and Scheuren's (1983) variance of a total, as Harrod and Lesser (2006) give it, sums over classes

    (N / n) (N − n) / (N − 1) N_h (ȳ_h − ȳ)²        for estimating the classes' sizes
    + N_h² (1 − m̄_h / N_h) s_h² / m̄_h               for the variance within classes
    + N_h² (1 − m̄_h / n) s_h² / m̄_h²                for the random numbers of respondents

where m̄_h = (n N_h / N) (m_h / n_h). Chang and Butar's variance reuses the first two terms, and
Särndal, Swensson and Wretman's (1992) is in `sarndal_terms`. See docs/variance.md, "The sources'
formulas". A *block* is a stratum or a sampled cluster: each is a simple random sample of its own.
"""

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
    """The summaries that the sources' formulas need. Each array has the shape (classes,)."""

    names: list[str]
    blocks: Groups
    """The block of each class: its stratum, or its sampled cluster."""
    poststratified: bool
    N: Floats
    """The population size of the class's block."""
    n: Floats
    """The sample size of the class's block."""
    N_h: Floats
    """The class's population size: known for a poststratum, and otherwise estimated."""
    n_h: Floats
    """The class's number of sampled units."""
    m_h: Floats
    """The class's number of respondents."""
    mean: Floats
    """The respondents' mean, ȳ_h."""
    variance: Floats
    """The respondents' variance, s_h². A class with one respondent borrows it."""
    expansion: Floats
    """One over the chance that the class's block was drawn: 1 unless the block is a cluster."""
    between_clusters: float
    """The first stage's variance of the clusters' adjusted totals, or 0 without clusters."""

    @classmethod
    def of(cls, chain: Chain, values: Floats, answers: Floats | None = None) -> "ClassTable":
        """Compute N_h, n_h, m_h, ȳ_h and s_h² (docs/variance.md, "The sources' formulas").

        `values`, of shape (rows,), holds y_i, or the linearized u_i of a mean or a ratio. In the
        second case `answers` holds the y_i behind them, by which a lone respondent finds classes
        like its own.
        """
        sample = chain.sample
        blocks, block_chance = _blocks(chain)
        adjustment = chain.fitted_steps[0].adjustment
        step_classes = adjustment.classes or adjustment.cells

        # Ineligible units form a class of their own in each block, fully observed, with outcome 0.
        ineligible = ~sample.rows(ELIGIBLE)
        codes = np.where(ineligible, step_classes.size, step_classes.codes)
        classes = Groups(codes, step_classes.size + 1).cross(blocks)
        example_row = classes.example_row
        ineligible_class = ineligible[example_row]
        observed = sample.count * (sample.responded | ineligible)
        m_h, n_h = classes.sum(observed), classes.sum(sample.count)
        blocks_spanned = np.bincount(
            step_classes.codes[example_row[~ineligible_class]], minlength=step_classes.size
        )
        if (blocks_spanned > 1).any() or not m_h.all():
            block_columns = [*sample.design.strata, *sample.design.cluster[:1]]
            raise InputError(
                "The textbook variances need every sampled unit in a class that has respondents"
                + (f", within {quoted(block_columns)}: add that to by" if block_columns else "")
                + ". Otherwise use the default variance."
            )

        mean = classes.sum(observed * values) / m_h
        base_weights, residuals = sample.layout.weight, values - mean[classes.codes]
        df = (m_h - 1) * ~ineligible_class
        answers = values if answers is None else answers
        lenders = Lenders.of(classes, observed, answers, base_weights, residuals, df)
        variance = divide(lenders.residual_squares, df)
        for row in np.flatnonzero((m_h == 1)[classes.codes] & sample.responded):
            PrecisionWarning.warn(
                "A class with one respondent took the pooled variance of classes like it."
                " Consider merging small classes."
            )
            variance[classes.codes[row]] = lenders.variance(answers[row], base_weights[row])

        first_stage = sample.layout.stages[0]
        between_clusters = 0.0
        if first_stage.clusters is not None:
            cluster_totals = first_stage.clusters.sum(chain.weights * values)[:, None]
            between_clusters = float((first_stage.deviations(cluster_totals) ** 2).sum())

        weights_in_block = np.where(ineligible, sample.base_weights, chain.weights) * block_chance
        block_of_class = blocks.codes[example_row]
        names = np.array(step_classes.names)[step_classes.codes[example_row]]
        names = np.where(ineligible_class, "Ineligible", names)
        return cls(
            names=[name or "All" for name in names.tolist()],
            blocks=blocks.take(example_row),
            poststratified=isinstance(adjustment, PoststratumAdjustment),
            N=blocks.sum(weights_in_block)[block_of_class],
            n=blocks.sum(sample.count)[block_of_class],
            N_h=classes.sum(weights_in_block),
            n_h=n_h,
            m_h=m_h,
            mean=mean,
            variance=variance,
            expansion=1 / block_chance[example_row],
            between_clusters=between_clusters,
        )

    def _centred_means(self, class_weights: Floats) -> Floats:
        """Return ȳ_h − ȳ, of shape (classes,), where ȳ is the block's weighted mean of the ȳ_h.

        A block is a stratum or a sampled cluster. See docs/variance.md, "The sources' formulas".
        """
        block_mean = self.blocks.sum(class_weights * self.mean) / self.blocks.sum(class_weights)
        return self.mean - block_mean[self.blocks.codes]

    def class_sizes_term(self, as_printed: bool = False) -> Floats:
        """Return Oh and Scheuren's first term, (N / n) (N − n) / (N − 1) N_h (ȳ_h − ȳ)².

        It is the variance from estimating the classes' sizes, and also Chang and Butar's squared
        bias. `as_printed` follows Harrod and Lesser's equation 2, which drops (N − n) / (N − 1)
        and takes the respondents' mean for ȳ. The shape is (classes,). See docs/variance.md, "The
        sources' formulas".
        """
        if self.poststratified:
            return np.zeros(len(self.names))
        correction = 1 if as_printed else divide(self.N - self.n, self.N - 1)
        centred = self._centred_means(self.m_h if as_printed else self.N_h)
        return self.expansion * self.N / self.n * correction * self.N_h * centred**2

    def within_term(self, respondents: Floats) -> Floats:
        """Return Oh and Scheuren's second term, N_h² (1 − m̄_h / N_h) s_h² / m̄_h.

        `respondents` is m̄_h, or m_h for Chang and Butar's conditional variance. Both it and the
        result have the shape (classes,). See docs/variance.md, "The sources' formulas".
        """
        fpc = np.maximum(1 - respondents / self.N_h, 0)
        return self.expansion * self.N_h**2 * fpc * self.variance / respondents

    def oh_scheuren(self, as_printed: bool = False) -> tuple[Floats, Floats, Floats]:
        """Return Oh and Scheuren's three terms, each of shape (classes,).

        They are for the estimated class sizes, the variance within classes, and the random numbers
        of respondents. See docs/variance.md, "The sources' formulas".
        """
        expected_m = self.n * self.N_h / self.N * self.m_h / self.n_h
        counts_term = self.N_h**2 * (1 - expected_m / self.n) * self.variance / expected_m**2
        within_term = self.within_term(expected_m)
        return self.class_sizes_term(as_printed), within_term, self.expansion * counts_term

    def sarndal(self) -> float:
        """Return Särndal, Swensson and Wretman's variance of the total, summed over the blocks.

        See docs/variance.md, "The sources' formulas".
        """
        if self.poststratified:
            raise InputError("Särndal's variance is for weighting classes, not poststrata.")
        centred = self._centred_means(self.n_h)
        terms = sarndal_terms(self.N, self.n, self.n_h, self.m_h, self.variance, centred)
        return float(self.expansion @ terms) + self.between_clusters


def sarndal_terms(
    N: Floats, n: Floats, n_h: Floats, m_h: Floats, variance: Floats, centred: Floats
) -> Floats:
    """Return each class's part of Särndal, Swensson and Wretman's (1992) variance of a total.

    This is equation 4.6 of Starcevich (2010), given in docs/variance.md, "The sources' formulas".
    `variance` is s_h², and `centred` is ȳ_h − ȳ for the adjusted mean ȳ. The arrays broadcast
    together, and their last axis is the classes.
    """
    within = (1 - divide(n - n_h, (n - 1) * m_h)) * variance
    between = divide(n, n - 1) * centred**2
    from_sampling = N * (N - n) / n * n_h / n * (within + between)
    from_response = (N / n) ** 2 * n_h * divide(n_h - m_h, m_h) * variance
    return from_sampling + from_response


def _blocks(chain: Chain) -> tuple[Groups, Floats]:
    """Return each row's block, and the chance that the block was drawn, of shape (rows,).

    The blocks are the strata or the sampled clusters, within which the sources' formulas apply.
    Raise an InputError if the design or the steps are beyond those formulas. This function computes
    no term; one over the chance is the first-stage weight on each formula. See docs/variance.md,
    "The sources' formulas".
    """
    sample = chain.sample
    design, layout = sample.design, sample.layout
    is_one_class_step = len(chain.fitted_steps) == 1 and isinstance(
        chain.fitted_steps[0].adjustment, ClassAdjustment | PoststratumAdjustment
    )
    unmet_need = ""
    if sample.has(Disposition.UNKNOWN):
        unmet_need = "units of known eligibility"
    elif not is_one_class_step:
        unmet_need = "a single step, classes or poststratify"
    elif len(design.cluster) > 1 or not layout.fraction.all():
        unmet_need = "a simple random, stratified or two-stage design with its population sizes"
    elif design.replacement is False and not design.population:
        unmet_need = "equal chances, and population in place of replacement"
    elif not np.allclose(layout.weight * layout.fraction, 1, rtol=0.01):
        unmet_need = "weights equal to population over sample size"
    if unmet_need:
        raise InputError(f"The textbook variances need {unmet_need}. Use the default variance.")
    first_stage = layout.stages[0]
    if first_stage.clusters is None:
        return layout.strata, np.ones(len(sample))
    return first_stage.clusters, (1 - first_stage.fpc)[first_stage.clusters.codes]


class OhScheuren(Variance):
    """Oh and Scheuren's (1983) three terms. Means and ratios use their linearized values."""

    def describe(self) -> str:
        return "Oh and Scheuren's formula (unadjusted estimates: linearization)"

    def for_unadjusted(self) -> Variance:
        """Return linearization, since the formula allows no class across strata or clusters.

        This method computes no term; it chooses the method for the unadjusted estimates. See
        docs/variance.md, "Choosing a method".
        """
        return Linearized()

    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return Oh and Scheuren's variance for each quantity, of shape (statistics,).

        See docs/variance.md, "The sources' formulas".
        """
        return [np.array(list(_oh_scheuren_variances(quantity))) for quantity in quantities]


def _oh_scheuren_variances(quantity: Quantity) -> Iterator[float]:
    """Yield Oh and Scheuren's variance of each statistic, with u_i in the place of y_i.

    A row outside the statistic's domains counts as 0. See docs/variance.md, "The sources'
    formulas".
    """
    for domain_coefficients in quantity.combination().T:
        row_coefficients = domain_coefficients[quantity.domains.codes]
        values = quantity.weight_derivatives * row_coefficients
        table = ClassTable.of(quantity.chain, values, quantity.numerator * row_coefficients)
        yield float(np.sum(table.oh_scheuren())) + table.between_clusters
