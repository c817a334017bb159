"""What rests on the number of respondents: degrees of freedom, and the variance of lone ones.

Class h's part of the variance in a domain is about V_h = m_h / (m_h − 1) Σ ω_i w_i² e_i², and has
ν_h degrees of freedom. Here w_i is the final weight, e_i the residual of u_i from the class's mean,
and ω_i one minus the chance of being observed. Satterthwaite's (1946) rule then gives

    ν = V² / (Σ V_h² / ν_h + (V − Σ V_h)² / ν_design).

A lone respondent has no residual, so it borrows a variance s², and the lone ones add

    V_lone = Σ ω_i w_i² s².

The split into V_h, and V_lone, are ours. See docs/variance.md, "Degrees of freedom" and "Small
classes". In this module a *cell* is the respondents of one class in one domain, and the shape
(answers,) has one entry for each responding row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nonresp.estimation.variance.borrowing import Lenders
from nonresp.estimation.variance.intervals import satterthwaite
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.response import Response
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.weighting.chain import Chain


class _UnitCounts(NamedTuple):
    """Counts of the sampled units behind each domain. Each field has the shape (domains,)."""

    units_less_strata: Floats
    """Σ (n − 1), over the strata in which the domain has respondents."""
    responding_units: Floats
    """How many units hold respondents of the domain."""
    responding_clusters: Floats
    """How many of the responding units are clusters."""


@dataclass(frozen=True, eq=False)
class Respondents:
    """The respondents of each domain, by response class, whatever the outcome."""

    chain: Chain
    response: Response
    domains_of_all_rows: Groups
    """The domain of every row of the sample, nonrespondents included."""

    @staticmethod
    def of(quantity: Quantity) -> "Respondents":
        """Return the one instance that all quantities with this chain and these domains share.

        This method computes no term; it caches the counts behind ν, m_eff and V_lone. See
        docs/variance.md, "Degrees of freedom" and "Small classes".
        """
        fresh = Respondents(quantity.chain, quantity.response, quantity.domains)
        return quantity.chain.cache.setdefault(("respondents", quantity.domains.cache_key), fresh)

    @cached_property
    def rows(self) -> Integers:
        """The positions of the responding rows in the sample, of shape (answers,).

        This property computes no term; it picks the rows over which V_h, m_eff and V_lone are
        found. See docs/variance.md, "Degrees of freedom" and "Small classes".
        """
        return np.flatnonzero(self.chain.sample.responded)

    @cached_property
    def domains(self) -> Groups:
        """The domain of each responding row.

        This property computes no term; it groups the respondents for ν and m_eff. See
        docs/variance.md, "Degrees of freedom" and "Intervals".
        """
        return Groups(self.domains_of_all_rows.codes.take(self.rows), self.domains_of_all_rows.size)

    @cached_property
    def count(self) -> Floats:
        """How many identical units each responding row stands for, of shape (answers,).

        This property computes no term; its sums are the numbers of respondents m and m_h. See
        docs/variance.md, "Degrees of freedom" and "Intervals".
        """
        return self.chain.sample.count.take(self.rows)

    @cached_property
    def respondents(self) -> Floats:
        """The number of respondents m, of shape (domains,).

        The count is the m of Korn and Graubard's limit, and the m_d of a domain. See
        docs/variance.md, "Intervals".
        """
        return self.domains.sum(self.count)

    @cached_property
    def _squared_weight(self) -> Floats:
        """The sum of w_i² over the units of each responding row, of shape (answers,).

        The squares enter m_eff and V_h. See docs/variance.md, "Intervals" and "Degrees of freedom".
        """
        return self.chain.weights.take(self.rows) ** 2 / self.count

    @cached_property
    def effective_size(self) -> Floats:
        """Kish's effective size m_eff = (Σ w_i)² / Σ w_i², of shape (domains,).

        See docs/variance.md, "Intervals".
        """
        total_weight = self.domains_of_all_rows.sum(self.chain.weights)
        return divide(total_weight**2, self.domains.sum(self._squared_weight))

    def in_denominator(self, quantity: Quantity) -> tuple[Floats, Floats]:
        """Return m_eff and m for the respondents in a share's denominator, each as (domains,).

        Those are all of a domain's respondents, unless the share is a ratio of two 0/1 columns. The
        two sizes give m* in Korn and Graubard's limit. See docs/variance.md, "Intervals".
        """
        if quantity.denominator is None or quantity.is_mean:
            return self.effective_size, self.respondents
        counted = quantity.denominator.take(self.rows)
        total_weight = self.domains_of_all_rows.sum(self.chain.weights * quantity.denominator)
        effective_size = divide(total_weight**2, self.domains.sum(self._squared_weight * counted))
        return effective_size, self.domains.sum(self.count * counted)

    @cached_property
    def unit_variance_of_mean(self) -> Floats:
        """Σ ω_i w_i² / (Σ w_i)², the variance of a domain's mean if each answer's were 1.

        The shape is (domains,). This is 1 / n_d in docs/variance.md, "Small domains of a skewed
        outcome".
        """
        total_weight = self.domains_of_all_rows.sum(self.chain.weights)
        return divide(self.domains.sum(self._residual_coefficient), total_weight**2)

    @cached_property
    def _unit_counts(self) -> _UnitCounts:
        """The counts behind ν_design in docs/variance.md, "Degrees of freedom".

        Each respondent counts at the first stage at which its unit was left to chance. That is its
        primary unit, unless the primary unit was taken with certainty.
        """
        units_less_strata, elements, clusters = np.zeros((3, self.domains.size))
        uncounted = np.ones(len(self.rows), dtype=bool)
        for stage in self.chain.sample.layout.stages:
            units = stage.clusters.codes.take(self.rows) if stage.clusters else self.rows
            counts_here = uncounted & (stage.fpc > 0).take(units)
            uncounted &= ~counts_here
            if stage.clusters:
                by_cluster = Groups(units, stage.clusters.size)
                domain_has_cluster = self.domains.table(by_cluster, counts_here * 1.0) > 0
                clusters += domain_has_cluster.sum(axis=1)
                domain_by_stratum = domain_has_cluster @ stage.strata.indicator.T
            else:
                elements += self.domains.sum(self.count * counts_here)
                domain_by_stratum = self.domains.table(stage.strata.take(units), counts_here * 1.0)
            units_less_strata += (domain_by_stratum > 0) @ np.maximum(stage.sample_size - 1, 0)
            if not uncounted.any():
                break
        return _UnitCounts(units_less_strata, elements + clusters, clusters)

    @property
    def in_one_cluster(self) -> Mask:
        """Whether all the respondents lie in one cluster, of shape (domains,).

        A group that responds together counts as a cluster, and so does a set of respondents that
        the data's replicate weights never vary against one another. This property computes no term;
        it serves the rule that a mean or ratio in one cluster has no standard error or interval.
        See docs/variance.md, "Intervals".
        """
        _, units, clusters = self._unit_counts
        one_group = self._responding_groups == 1 if self._responding_groups is not None else False
        return (units == 1) & (clusters == 1) | one_group | (self._replicate_df == 0)

    @cached_property
    def _replicate_df(self) -> Floats | float:
        """The cap on ν_design from replicate weights in the data: (domains,), or else infinity.

        See docs/variance.md, "Degrees of freedom".
        """
        replicated = self.chain.sample.layout.replicated
        return replicated.degrees_of_freedom(self.rows, self.domains) if replicated else np.inf

    @cached_property
    def design_df(self) -> Floats:
        """The design's degrees of freedom ν_design, of shape (domains,).

        They are the units less the strata, over the strata in which the domain has respondents,
        but at most one less than its responding units. See docs/variance.md, "Degrees of freedom".
        """
        units_less_strata, units, _ = self._unit_counts
        # Where nothing was left to sampling, only response varies, and each unit responds alone.
        df = np.where(units > 0, np.minimum(units_less_strata, units - 1), self.respondents - 1)
        if self._responding_groups is not None:
            df = np.minimum(df, self._responding_groups - 1)
        return np.maximum(np.minimum(df, self._replicate_df), 1)

    @cached_property
    def df_of_design_and_followup(self) -> Floats:
        """ν_design, but no more than a follow-up's clusters less its strata, as (domains,).

        See docs/variance.md, "Degrees of freedom".
        """
        df = self.design_df
        for stage in self.response.followup_stages[:1]:
            if stage.clusters:
                adds_variance = stage.strata.sum(stage.fpc) > 0
                followup_df = np.maximum(stage.sample_size - 1, 0) @ adds_variance
                df = np.minimum(df, np.maximum(followup_df, 1))
        return df

    @property
    def are_grouped(self) -> bool:
        """Whether units were drawn in clusters or respond together, as far as is known.

        This property computes no term; if it is true, ν_design caps the follow-up's degrees of
        freedom in the gamma limits. See docs/variance.md, "The unseen part".
        """
        sample = self.chain.sample
        stages = [*sample.layout.stages, *self.response.followup_stages]
        has_clusters = any(stage.clusters and stage.fpc.any() for stage in stages)
        return bool(has_clusters or sample.together or sample.layout.replicated)

    @cached_property
    def _responding_groups(self) -> Floats | None:
        """The number G of groups that responded together, of shape (domains,).

        It is None if units respond one by one, or if there is no nonresponse. ν_design is at most
        one less than this count. See docs/variance.md, "Degrees of freedom".
        """
        together = self.chain.sample.together
        if not (together and self.response.incomplete.any()):
            return None
        groups_in_domains = self.domains.cross(together.take(self.rows))
        return self.domains.take(groups_in_domains.example_row).sum()

    @cached_property
    def _cells(self) -> Groups:
        """The cell of each responding row: its response class, crossed with its domain.

        This property computes no term; a cell is the class h of V_h and V_lone, within one domain.
        See docs/variance.md, "Degrees of freedom" and "Small classes".
        """
        classes = self.response.classes
        return Groups(classes.codes.take(self.rows), classes.size).cross(self.domains)

    @property
    def _cell_incomplete(self) -> Mask:
        """Whether each cell's class has some nonresponse, of shape (cells,).

        This property computes no term; only such a cell has a V_h. A cell is the respondents of one
        class in one domain. See docs/variance.md, "Degrees of freedom".
        """
        cell_classes = self.response.classes.codes[self.rows[self._cells.example_row]]
        return self.response.incomplete[cell_classes]

    @cached_property
    def _cell_domains(self) -> Groups:
        """The domain of each cell.

        This property computes no term; it serves to sum V_h, and to find lenders of s², by domain.
        A cell is the respondents of one class in one domain. See docs/variance.md,
        "Degrees of freedom" and "Small classes".
        """
        return self.domains.take(self._cells.example_row)

    @cached_property
    def _cell_size(self) -> Floats:
        """The number of respondents m_h, of shape (cells,).

        A cell is the respondents of one class in one domain. See docs/variance.md,
        "Degrees of freedom".
        """
        return self._cells.sum(self.count)

    @cached_property
    def _residual_coefficient(self) -> Floats:
        """The multiplier ω_i w_i² of a squared residual in V_h, of shape (answers,).

        See docs/variance.md, "Degrees of freedom".
        """
        return self._squared_weight * self.response.unobserved_chance.take(self.rows)

    def _cell_df(self, derivatives: Floats) -> Floats:
        """Return the degrees of freedom ν_h = (Σ c_i)² / Σ c_i² − 1, of shape (cells,).

        c_i is ω_i w_i², a respondent's expected part of V_h if all answers vary alike. In a sample
        by size, answers vary in proportion to 1 / d_i, so c_i is divided by d_i². With equal c_i,
        ν_h is m_h − 1. A cell without nonresponse, or with one respondent, has 0 and stays out of
        Satterthwaite's sums. See docs/variance.md, "Degrees of freedom".
        """
        if self._varies_with_size(derivatives):
            return self._df_of_parts(self._residual_coefficient / self._base_weights**2)
        return self._cell_df_if_alike

    @cached_property
    def _cell_df_if_alike(self) -> Floats:
        """ν_h if all answers vary alike, which every such outcome shares. The shape is (cells,).

        The formula is (Σ ω_i w_i²)² / Σ (ω_i w_i²)² − 1. A cell is the respondents of one class in
        one domain. See docs/variance.md, "Degrees of freedom".
        """
        return self._df_of_parts(self._residual_coefficient)

    def _df_of_parts(self, parts: Floats) -> Floats:
        """Return ν_h, of shape (cells,), for the parts c_i, of shape (answers,).

        The formula is (Σ c_i)² / Σ c_i² − 1, where c_i is ω_i w_i², over d_i² in a sample by size.
        A cell is the respondents of one class in one domain. See docs/variance.md,
        "Degrees of freedom".
        """
        cells = self._cells
        df = divide(cells.sum(parts) ** 2, cells.sum(parts**2 / self.count)) - 1
        return np.where(self._cell_incomplete & (self._cell_size > 1), np.maximum(df, 1), 0)

    @cached_property
    def _base_weights(self) -> Floats:
        """The base weight d_i of one unit of each responding row, of shape (answers,).

        The weights serve ν_h in a sample by size. See docs/variance.md, "Degrees of freedom".
        """
        return self.chain.sample.layout.weight.take(self.rows)

    @cached_property
    def _has_unequal_base_weights(self) -> bool:
        """Whether the base weights differ within some cell.

        This property computes no term; if it is false, ν_h skips the test for a sample by size. A
        cell is the respondents of one class in one domain. See docs/variance.md,
        "Degrees of freedom".
        """
        first_weights = self._base_weights[self._cells.example_row]
        return bool((self._base_weights != first_weights.take(self._cells.codes)).any())

    def _varies_with_size(self, derivatives: Floats) -> bool:
        """Return whether d_i |u_i| is much more even than |u_i|, as it is in a sample by size.

        If so, ν_h uses w_i / d_i in place of w_i. `derivatives` holds the last step's u_i. See
        docs/variance.md, "Degrees of freedom".
        """
        if not self._has_unequal_base_weights:
            return False
        sizes = np.abs(derivatives)

        def squared_cv(values: Floats) -> float:
            """Return the squared coefficient of variation of `values` over the respondents.

            It serves the test for a sample by size, which chooses the form of ν_h. See
            docs/variance.md, "Degrees of freedom".
            """
            counted = self.count * values
            return float(
                self.respondents.sum() * (counted @ values) / (counted.sum() ** 2 or 1) - 1
            )

        return squared_cv(sizes * self._base_weights) < squared_cv(sizes) / 2

    def _residuals(self, derivatives: Floats, groups: Groups, group_sizes: Floats) -> Floats:
        """Return e_i, each respondent's u_i less its group's unweighted mean, of shape (answers,).

        `group_sizes`, of shape (groups,), counts the respondents. See docs/variance.md, "Degrees
        of freedom".
        """
        means = divide(groups.sum(derivatives * self.count), group_sizes)
        return derivatives - means.take(groups.codes)

    def df(self, quantity: Quantity, variance: Floats) -> Floats:
        """Return Satterthwaite's degrees of freedom ν, from each class's part V_h of the variance.

        `variance` is V. Both it and the result have the shape (statistics,). See docs/variance.md,
        "Degrees of freedom".
        """
        design_df = self.df_of_design_and_followup
        if quantity.contrast is not None:  # A difference takes the lesser of its domains' values.
            design_df = np.where(quantity.contrast != 0, design_df[:, None], np.inf).min(axis=0)
        if not self.response.incomplete.any():
            return design_df

        def summed(by_cell: Floats) -> Floats:
            return quantity.variance_by_statistic(self._cell_domains.sum(by_cell))

        derivatives = quantity.weight_derivatives.take(self.rows)
        cells, cell_size, cell_df = self._cells, self._cell_size, self._cell_df(derivatives)
        residuals = self._residuals(derivatives, cells, cell_size)
        cell_variance = cells.sum(self._residual_coefficient * residuals**2)
        cell_variance *= divide(cell_size, cell_size - 1) * (cell_df > 0)
        squares_over_df = summed(divide(cell_variance**2, cell_df))
        return satterthwaite(variance, summed(cell_variance), squares_over_df, design_df)

    def lone_variance(self, quantity: Quantity, share: Floats | None = None) -> Floats:
        """Return V_lone = Σ ω_i w_i² s², the variance that lone respondents cannot show.

        Each borrows s² from the classes like its own in its domain. A method that has counted part
        of that variance passes the rest as `share`, of shape (rows,), to take the place of ω_i. The
        result has the shape (statistics,). See docs/variance.md, "Small classes".
        """
        lone_rows = self.response.lone_rows
        if not len(lone_rows):
            return np.zeros(len(quantity.estimate))
        base_weights = self.chain.sample.layout.weight
        derivatives = quantity.weight_derivatives.take(self.rows)
        lenders = Lenders.of(
            self._cells,
            self.count,
            answers=quantity.numerator.take(self.rows),
            base_weights=base_weights.take(self.rows),
            residuals=self._residuals(derivatives, self._cells, self._cell_size),
            df=self._cell_size - 1,
        )
        lone_domains = self.domains_of_all_rows.take(lone_rows)
        lent = np.zeros(len(lone_rows))
        for position, (row, domain) in enumerate(zip(lone_rows, lone_domains.codes, strict=True)):
            in_domain = lenders.among(self._cell_domains.codes == domain)
            lent[position] = in_domain.variance(quantity.numerator[row], base_weights[row])
        # Where no class has a variance to lend, s² is that of all the domain's respondents.
        squares = self.count * self._residuals(derivatives, self.domains, self.respondents) ** 2
        domain_variance = divide(self.domains.sum(squares), self.respondents - 1)
        lent = np.where(lent > 0, lent, domain_variance[lone_domains.codes])
        share = self.response.unobserved_chance if share is None else share
        terms = self.chain.weights[lone_rows] ** 2 * share[lone_rows] * lent
        return quantity.variance_by_statistic(lone_domains.sum(terms))
