"""The evidence behind a variance: degrees of freedom, and what lone respondents lack."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonresp.estimation.variance.borrowing import Lenders
from nonresp.estimation.variance.intervals import satterthwaite
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.response import Response
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.weighting.chain import Chain


@dataclass(frozen=True, eq=False)
class Respondents:
    """The respondents of each domain, by response class. Arrays by row hold respondents alone."""

    chain: Chain
    response: Response
    all_domains: Groups

    @staticmethod
    def of(quantity: Quantity) -> "Respondents":
        fresh = Respondents(quantity.chain, quantity.response, quantity.domains)
        return quantity.chain.cache.setdefault(("respondents", quantity.domains.identity), fresh)

    @cached_property
    def rows(self) -> Integers:
        return np.flatnonzero(self.chain.sample.responded)

    @cached_property
    def domains(self) -> Groups:
        return Groups(self.all_domains.codes.take(self.rows), self.all_domains.size)

    @cached_property
    def count(self) -> Floats:
        return self.chain.sample.count.take(self.rows)

    @cached_property
    def respondents(self) -> Floats:
        return self.domains.sum(self.count)

    @cached_property
    def _squared_weight(self) -> Floats:
        return self.chain.weights.take(self.rows) ** 2 / self.count

    @cached_property
    def effective_size(self) -> Floats:
        """By domain, Kish's effective number of respondents."""
        size = self.all_domains.sum(self.chain.weights)
        return divide(size**2, self.domains.sum(self._squared_weight))

    @cached_property
    def _reach(self) -> tuple[Floats, Floats, Floats]:
        """By domain: its strata's free units, its responding units, and those that are clusters.

        The units are the primary ones, or the next stage's where those were taken with certainty.
        """
        free, units_seen, clusters_seen = np.zeros((3, self.domains.size))
        pending = np.ones(len(self.rows), dtype=bool)
        for stage in self.chain.sample.layout.stages:
            units = stage.clusters.codes.take(self.rows) if stage.clusters else self.rows
            here = pending & (stage.fpc > 0).take(units)
            pending &= ~here
            if stage.clusters:
                seen = self.domains.table(Groups(units, stage.clusters.size), here * 1.0) > 0
                clusters_seen += seen.sum(axis=1)
                by_parent = seen @ stage.strata.indicator.T
            else:
                units_seen += self.domains.sum(self.count * here)
                by_parent = self.domains.table(stage.strata.take(units), here * 1.0)
            free += (by_parent > 0) @ np.maximum(stage.sample_size - 1, 0)
            if not pending.any():
                break
        return free, units_seen + clusters_seen, clusters_seen

    @property
    def in_one_cluster(self) -> Mask:
        _, units, clusters = self._reach
        one_group = self.groups == 1 if self.groups is not None else False
        return (units == 1) & (clusters == 1) | one_group | (self._directions == 0)

    @cached_property
    def _directions(self) -> Floats | float:
        """By domain, the degrees of freedom that any replicate weights in the data leave."""
        replicated = self.chain.sample.layout.replicated
        return replicated.directions(self.rows, self.domains) if replicated else np.inf

    @cached_property
    def design_df(self) -> Floats:
        """By domain: units less strata where it has respondents, but below its responding units."""
        free, units, _ = self._reach
        # Where nothing was left to sampling, only response varies, and each unit responds alone.
        df = np.where(units > 0, np.minimum(free, units - 1), self.respondents - 1)
        if self.groups is not None:
            df = np.minimum(df, self.groups - 1)
        return np.maximum(np.minimum(df, self._directions), 1)

    @cached_property
    def groups(self) -> Floats | None:
        """By domain, how many groups responded, if units respond together and some did not."""
        together = self.chain.sample.together
        if not (together and self.response.incomplete.any()):
            return None
        return self.domains.take(self.domains.cross(together.take(self.rows)).example_row).sum()

    @cached_property
    def _cells(self) -> Groups:
        classes = self.response.classes
        return Groups(classes.codes.take(self.rows), classes.size).cross(self.domains)

    @property
    def _cell_incomplete(self) -> Mask:
        return self.response.incomplete[
            self.response.classes.codes[self.rows[self._cells.example_row]]
        ]

    @cached_property
    def _cell_domains(self) -> Groups:
        return self.domains.take(self._cells.example_row)

    @cached_property
    def _leverage(self) -> Floats:
        """By row, what multiplies a squared residual in the variance."""
        return self._squared_weight * self.response.uncertainty.take(self.rows)

    @cached_property
    def _cell_df(self) -> Floats:
        """Respondents less one, or fewer where weights are unequal; 0 without nonresponse."""
        cells, leverage = self._cells, self._leverage
        df = divide(cells.sum(leverage) ** 2, cells.sum(leverage**2 / self.count)) - 1
        return np.where(self._cell_incomplete & (self._cell_size > 1), np.maximum(df, 1), 0)

    @cached_property
    def _cell_size(self) -> Floats:
        return self._cells.sum(self.count)

    def _residuals(self, quantity: Quantity, groups: Groups, sizes: Floats) -> Floats:
        values = quantity.linearized.take(self.rows)
        return values - divide(groups.sum(values * self.count), sizes).take(groups.codes)

    def df(self, quantity: Quantity, variance: Floats) -> Floats:
        """Satterthwaite's degrees of freedom, with each class's part resting on its respondents."""
        design = self.design_df
        for stage in self.response.followup_stages[:1]:
            if stage.clusters:
                free = np.maximum(stage.sample_size - 1, 0) @ (stage.strata.sum(stage.fpc) > 0)
                design = np.minimum(design, np.maximum(free, 1))
        if quantity.contrast is not None:
            design = np.where(quantity.contrast != 0, design[:, None], np.inf).min(axis=0)
        if not self.response.incomplete.any():
            return design
        cells, size, df = self._cells, self._cell_size, self._cell_df
        parts = cells.sum(self._leverage * self._residuals(quantity, cells, size) ** 2)
        parts *= divide(size, size - 1) * (df > 0)
        within = quantity.variance_by_statistic(self._cell_domains.sum(parts))
        noise = quantity.variance_by_statistic(self._cell_domains.sum(divide(parts**2, df)))
        return satterthwaite(variance, within, noise, design)

    def unseen(self, quantity: Quantity, confidence: float) -> Floats:
        """By domain, how much less and how much more a 0/1 total could be than its variance shows.

        A class whose answers are all alike shows none, so it gets the exact binomial limit.
        """
        cells, size = self._cells, self._cell_size
        share = cells.sum(quantity.numerator.take(self.rows) * self.count) / size
        weight = cells.sum((self.chain.weights * self.response.uncertainty).take(self.rows))
        reach = self._cell_incomplete * weight * (1 - ((1 - confidence) / 2) ** (1 / size))
        return np.array([self._cell_domains.sum(reach * (share == value)) for value in (1, 0)])

    def borrowed(self, quantity: Quantity, share: Floats | None = None) -> Floats:
        """The variance that lone respondents would show, were it that of classes like theirs.

        `share` is the part, by row, that the method has not counted: by default all of it.
        """
        lone = self.response.lone
        if not len(lone):
            return np.zeros(len(quantity.estimate))
        weight, cells, size = self.chain.sample.layout.weight, self._cells, self._cell_size
        residuals = self._residuals(quantity, cells, size)
        answers = quantity.numerator.take(self.rows), weight.take(self.rows)
        lenders = Lenders.of(cells, self.count, *answers, residuals, size - 1)
        domains = self.all_domains.take(lone)
        variance = np.zeros(len(lone))
        for place, (row, domain) in enumerate(zip(lone, domains.codes, strict=True)):
            own = lenders.among(self._cell_domains.codes == domain)
            variance[place] = own.variance(quantity.numerator[row], weight[row])
        squares = self.count * self._residuals(quantity, self.domains, self.respondents) ** 2
        overall = divide(self.domains.sum(squares), self.respondents - 1)[domains.codes]
        variance = np.where(variance > 0, variance, overall)
        share = self.response.uncertainty if share is None else share
        return quantity.variance_by_statistic(
            domains.sum(self.chain.weights[lone] ** 2 * share[lone] * variance)
        )
