"""What single imputation adds to the variance of an estimate of the imputed outcome.

An imputed value is a fitted value, perhaps plus a drawn residual. The fitted value is a smooth
function of the donors, so it has a backward pass like any step's. The draws add a variance of
their own. Last, a finite-population correction removes errors that imputation still makes in a
census, and these are put back.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from nonresp.errors import PrecisionWarning
from nonresp.estimation.variance.borrowing import Lenders
from nonresp.estimation.variance.intervals import satterthwaite
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.response import own_correction
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill
from nonresp.imputation.use import Variable
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.status import EVERYONE, RESPONDENTS
from nonresp.weighting.influence import Influence, Term


@dataclass(frozen=True, eq=False)
class Part:
    """One fill's part in one quantity, through its numerator or its denominator."""

    quantity: Quantity
    fill: Fill
    variable: Variable
    denominator: bool

    @cached_property
    def values(self) -> Floats:
        assert self.quantity.imputation
        return self.variable.read(self.quantity.imputation.completion.columns)

    @cached_property
    def model(self) -> ClassModel:
        """For a cold deck, the units with both values show how far off it is."""
        if self.fill.model:
            return self.fill.model
        sample = self.quantity.chain.sample
        assert self.fill.previous
        both = ~self.fill.previous.gaps(self.fill.column, None) & sample.responded
        both &= ~sample.imputed_rows[self.fill.column]
        return ClassModel.of_means(Groups.whole(len(sample)), sample.base_weights * both)

    @cached_property
    def expected(self) -> Floats:
        if self.fill.previous:
            return self.variable.read(self.fill.previous)
        return self.model.fit(self.values)[self._origin]

    @property
    def _origin(self) -> Integers | slice:
        """By row, the row whose fit it takes: its nearest neighbour's, or else its own."""
        return slice(None) if self.fill.donor is None else self.fill.donor

    @property
    def cells(self) -> int:
        """The most rows in a table of its terms."""
        if self.fill.donor is not None:
            return len(self.values)
        return self.model.classes.size * self.model.x.shape[1]

    @cached_property
    def gradient(self) -> Floats:
        """By row, the derivative of its domain's statistic by its value."""
        return self.quantity.chain.weights * self.quantity.slope(self.denominator)

    @cached_property
    def _serving(self) -> Mask:
        """By class, whether its donors fill any blank."""
        return self.model.classes.take(self._origin).sum(self.fill.rows) > 0

    @cached_property
    def _donors(self) -> Floats:
        return self.model.classes.sum(self.quantity.chain.sample.count * self.model.donors)

    @cached_property
    def _free(self) -> Floats:
        """By class, the degrees of freedom of its residuals."""
        return self._donors - (self.model.rank if self.fill.model else 0)

    @cached_property
    def raw_residuals(self) -> Floats:
        return (self.values - self.expected) * self.model.donors

    @cached_property
    def _inflation(self) -> Floats:
        """By row, what makes up for the coefficients that the residuals have lost."""
        ratio = np.where(self._free > 0, divide(self._donors, self._free), 1)
        return np.sqrt(ratio)[self.model.classes.codes]

    @cached_property
    def residuals(self) -> Floats:
        return self.raw_residuals * self._inflation

    @cached_property
    def sampled_residuals(self) -> Floats:
        """The same, less the inflation that the design's variance will apply itself."""
        chain, classes = self.quantity.chain, self.model.classes
        applied = self.quantity.response.inflation
        own = np.where(applied > 1, 1, own_correction(chain.sample.layout.stages[0], classes))
        inflation = np.maximum(self._inflation / applied * own, 1)
        return self.raw_residuals * np.where(self._serving[classes.codes], inflation, 1)

    @cached_property
    def lone(self) -> Floats:
        """By row, a borrowed standard deviation for a donor that has no residual; else 0."""
        alone = (self._free <= 0) & self._serving & (self._donors > 0)
        if not alone.any():
            return np.zeros(len(self.values))
        PrecisionWarning.warn(
            f"There is only one donor of '{self.fill.column}' in {self.model.classes.where(alone)}."
            " Its variance was borrowed from classes like it; consider wider ones."
        )
        sample, classes = self.quantity.chain.sample, self.model.classes
        count = sample.count * self.model.donors
        overall = np.cov(self.values, fweights=count.astype(int)) if count.sum() > 1 else 0
        weight = sample.layout.weight
        lenders = Lenders.of(classes, count, self.values, weight, self.raw_residuals, self._free)
        spread = np.zeros(len(self.values))
        for row in np.flatnonzero(alone[classes.codes] & self.model.donors):
            spread[row] = lenders.variance(self.values[row], weight[row]) or overall
        return np.sqrt(spread)

    @cached_property
    def spread(self) -> Floats:
        """By row, the variance of a recipient's true value about the expected one."""
        if self.fill.previous and not self.model.donors.any():
            observed = self.quantity.chain.sample.responded & ~self.fill.rows
            return self.fill.rows * float(np.var(self.values[observed]) if observed.any() else 0)
        return self.among_recipients(self.residuals**2)

    def among_recipients(self, squares: Floats) -> Floats:
        """By row, the mean of its donors' squared residuals."""
        return self.fill.rows * self.model.spread(squares)[self._origin]

    def pull(self, scale: Floats | Mask, combination: Floats) -> Influence:
        """Each row's own effect on the statistics, were its value to rise by `scale`."""
        term = Term(self.quantity.domains, self.gradient * scale, combination, RESPONDENTS)
        return Influence([term])

    def donated(self, residuals: Floats, combination: Floats) -> Influence:
        """Each donor's effect through the values that it helps to impute."""
        model, rows = self.model, self.fill.rows
        wide = (model.donors & ~self.quantity.chain.sample.responded).any()
        kinds = EVERYONE if wide else RESPONDENTS
        if self.fill.donor is not None:
            given = self.pull(rows, combination).sum_by(Groups(self.fill.donor, len(rows)))
            return Influence([Term(Groups.each(len(rows)), residuals, given, kinds)])
        wanted = [self.pull(rows * x, combination).sum_by(model.classes) for x in model.x.T]
        tables = np.einsum("cpq,pcs->qcs", model.inverses, np.array(wanted))
        scales = model.weights * model.z.T * residuals
        pairs = zip(scales, tables, strict=True)
        return Influence([Term(model.classes, scale, table, kinds) for scale, table in pairs])

    def draws(self, share: Floats | float, combination: Floats) -> Floats:
        """The variance of the random draws, of which `share` by row is wanted."""
        if not self.fill.options.is_random:
            return np.zeros(combination.shape[1])
        spread = self.model.spread(self.raw_residuals**2) * self.fill.rows
        return self.pull(np.sqrt(spread), combination).sum_of_squares(share * np.ones(len(spread)))

    def saving(self, combination: Floats, share: Floats | float = 1.0) -> Floats:
        """What a donor limit takes off the draws' variance, by spreading them evenly."""
        if not (self.fill.options.is_random and self.fill.options.limit):
            return np.zeros(combination.shape[1])
        classes, spread = self.model.classes, self.model.spread(self.raw_residuals**2)
        sums = self.pull(np.sqrt(spread * share) * self.fill.rows, combination).sum_by(classes)
        size = classes.sum(self.fill.rows)
        return divide(size - 1, size**2) @ sums**2

    def unobserved(self, combination: Floats) -> Floats:
        """The recipients' own errors, as far as the finite-population correction removed them."""
        settled = 1 - self.quantity.response.uncertainty
        if not settled.any():
            return np.zeros(combination.shape[1])
        errors = self.pull(np.sqrt(self.spread), combination)
        return errors.sum_of_squares(settled / self.quantity.chain.sample.count)

    def noise(self, combination: Floats) -> tuple[Floats, Floats]:
        """The variance that rests on its donors' residuals, and Satterthwaite's sum for it."""
        model, sample = self.model, self.quantity.chain.sample
        classes, served = model.classes.take(self._origin), model.donors | self.fill.rows
        reach = self.pull(served, combination).sum_by(classes)
        sampled = 1 - self.quantity.response.uncertainty
        answered = divide(self._donors, classes.sum(sample.count * served))[classes.codes]
        squares = (model.weights * self.residuals) ** 2 / sample.count * (1 - sampled * answered)
        shares = divide(classes.sum(squares), classes.sum(model.weights) ** 2) * self._serving
        parts = reach**2 * shares[:, None]
        # Unequal weights leave fewer donors, in effect, to measure the spread.
        leverage = model.weights**2 / sample.count
        effective = divide(classes.sum(leverage) ** 2, classes.sum(leverage**2 / sample.count))
        free = np.maximum(self._free - self._donors + effective, 1)
        return parts.sum(axis=0), (parts**2 / free[:, None]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Imputed:
    """All that single imputation did to one quantity's outcomes."""

    quantity: Quantity

    @cached_property
    def parts(self) -> list[Part]:
        imputation = self.quantity.imputation
        return [
            Part(self.quantity, fill, variable, bool(place))
            for place, variable in enumerate(imputation.variables if imputation else ())
            for fill in (imputation.fills_of(variable) if imputation else ())
        ]

    @property
    def estimated(self) -> list[Part]:
        return [part for part in self.parts if part.fill.model]

    def smoothing(self) -> Floats:
        """By row, the change in `linearized` that takes out the draws and inflates residuals."""
        total, seen = np.zeros(len(self.quantity.numerator)), set[bool]()
        for part in self.estimated:
            change = part.fill.rows * (part.expected - part.values)
            if part.denominator not in seen:
                change += part.sampled_residuals - part.raw_residuals
            seen.add(part.denominator)
            total += change * self.quantity.slope(part.denominator)
        return total * self.quantity.chain.answered

    def donated(self, combination: Floats) -> Influence:
        terms = (part.donated(part.sampled_residuals, combination) for part in self.estimated)
        return sum(terms, Influence([]))

    def remainder(self, combination: Floats, replicated: bool = False) -> Floats:
        """The variance that the design's leaves out. Replicates have varied most of the draws."""
        settled, count = 1 - self.quantity.response.uncertainty, self.quantity.chain.sample.count
        undrawn = settled if replicated else 1.0
        variance = np.zeros(combination.shape[1])
        for part in self.parts:
            variance += part.draws(undrawn, combination)
            variance += part.unobserved(combination) - part.saving(combination)
        variance += self.borrowed(combination)
        variance += self._shared_draws(combination, undrawn)
        if settled.any() and self.estimated:
            terms = (p.donated(p.residuals, combination) for p in self.estimated)
            variance += sum(terms, Influence([])).sum_of_squares(settled / count)
        return variance

    def borrowed(self, combination: Floats) -> Floats:
        """All the variance that rests on lone donors."""
        unsettled, count = self.quantity.response.uncertainty, self.quantity.chain.sample.count
        variance = np.zeros(combination.shape[1])
        for part in self.estimated:
            if part.lone.any():
                donated = part.donated(part.lone, combination)
                sampled = donated + part.pull(part.lone, combination)
                spread = np.sqrt(part.among_recipients(part.lone**2))
                unseen = donated + part.pull(spread, combination)
                variance += sampled.sum_of_squares(unsettled / count)
                variance += unseen.sum_of_squares((1 - unsettled) / count)
        return variance

    def _shared_draws(self, combination: Floats, share: Floats | float) -> Floats:
        """Twice the covariance of a ratio's two columns, where one donor gave both."""
        variance = np.zeros(combination.shape[1])
        for top, bottom in combinations(self.estimated, 2):
            options = top.fill.options
            if top.model is bottom.model and options.is_random and not options.limit:
                # The true values, which the correction for a finite population drops, covary too.
                wanted = share + 1 - self.quantity.response.uncertainty
                covariance = wanted * top.model.fit(top.raw_residuals * bottom.raw_residuals)
                both = top.fill.rows & bottom.fill.rows
                first, second = top.pull(both, combination), bottom.pull(both, combination)
                variance += (first + second).sum_of_squares(covariance)
                variance -= first.sum_of_squares(covariance) + second.sum_of_squares(covariance)
        return variance

    def df(self, variance: Floats, design_df: Floats) -> Floats:
        """Satterthwaite's degrees of freedom, with each class's part resting on its donors."""
        if not self.estimated:
            return design_df
        combination = self.quantity.combination()
        within, noise = np.sum([part.noise(combination) for part in self.estimated], axis=0)
        donors = max(part._donors.sum() for part in self.estimated)
        return satterthwaite(variance, within, noise, np.minimum(design_df, max(donors - 1, 1)))
