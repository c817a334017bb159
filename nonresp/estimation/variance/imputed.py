"""The terms that single imputation adds to the variance of an estimate θ̂.

A recipient's imputed value is its expected value ŷ_i, fitted to the donors, perhaps plus a drawn
residual. The symbols are:

    e_i    a donor's residual, y_i − ŷ_i
    s_i²   the variance of a recipient's true value about ŷ_i, from the donors' e_i²
    v_i    the derivative of θ̂ by y_i, which is w_i for a total
    q_i    the derivative of θ̂ by a donor's y_i through the recipients, Σ_j v_j ∂ŷ_j/∂y_i

The linearization reads ŷ_i for each imputed value, and adds q_i e_i to each donor's d_i z_i. The
variance then gains

    V_imputation = V_draws − V_limit + V_recipients + V_donors + V_pair + V_lone

    V_draws      = Σ_recipients v_i² s_i²                        if the method is random
    V_limit      = Σ_classes (n − 1)/n² (Σ_recipients v_i s_i)²  with a limit; n recipients a class
    V_recipients = Σ_recipients f_i p_i v_i² s_i²
    V_donors     = Σ_donors f_i p_i (q_i e_i)²

The last two put back errors that imputation makes even in a census, and that the finite-population
correction removed. V_pair is for a ratio whose two columns come from one donor, and V_lone for
donors that have no residual. The derivation is ours: see "After imputation" in docs/variance.md.

Throughout, `combination` has shape (domains, statistics) and says which domains make up each
statistic. Every variance that is returned has shape (statistics,). A row with a count stands for
that many units, so the square of its sum is divided by the count.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from nonresp.errors import PrecisionWarning
from nonresp.estimation.variance.borrowing import Lenders
from nonresp.estimation.variance.intervals import satterthwaite
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.response import stratum_factor_cancelled
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill
from nonresp.imputation.use import Variable
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.status import EVERYONE, RESPONDENTS
from nonresp.weighting.influence import Influence, Term


@dataclass(frozen=True, eq=False)
class FillEffect:
    """The effect of one imputation of one column on one quantity."""

    quantity: Quantity
    fill: Fill
    variable: Variable
    in_denominator: bool
    """Whether the column is the quantity's denominator, rather than its numerator."""

    @cached_property
    def values(self) -> Floats:
        """The completed values y_i, observed or imputed, of shape (rows,).

        This property computes no term; it reads the y_i behind ŷ_i and e_i. See docs/variance.md,
        "After imputation".
        """
        assert self.quantity.imputation
        return self.variable.read(self.quantity.imputation.completion.columns)

    @cached_property
    def model(self) -> ClassModel:
        """The imputation's classes and donors, whose residuals e_i give s_i².

        A cold deck has no donors. The respondents with both an earlier and a present value stand
        in for them, as one class, since they show how far off the earlier values are. This property
        computes no term; it picks the fit behind those residuals. See docs/variance.md,
        "After imputation".
        """
        if self.fill.model:
            return self.fill.model
        sample = self.quantity.chain.sample
        assert self.fill.cold_deck
        has_both = ~self.fill.cold_deck.gaps(self.fill.column, None) & sample.responded
        has_both &= ~sample.imputed_rows[self.fill.column]
        return ClassModel.of_means(Groups.whole(len(sample)), sample.base_weights * has_both)

    @cached_property
    def expected(self) -> Floats:
        """The expected values ŷ_i, of shape (rows,): the model's fit, or a cold deck's values.

        See docs/variance.md, "After imputation".
        """
        if self.fill.cold_deck:
            return self.variable.read(self.fill.cold_deck)
        return self.model.fit(self.values)[self._fitted_row]

    @property
    def _fitted_row(self) -> Integers | slice:
        """An index of the row whose ŷ_i and s_i² each row takes: its nearest donor, or itself.

        This property computes no term; it serves the look-up of those two symbols. See
        docs/variance.md, "After imputation".
        """
        return slice(None) if self.fill.nearest_donor is None else self.fill.nearest_donor

    @property
    def cells(self) -> int:
        """The number of rows in the tables that hold q_i. It limits the statistics in a block.

        This property computes no term; it bounds the memory that the donors' q_i e_i take. See
        docs/variance.md, "After imputation".
        """
        if self.fill.nearest_donor is not None:
            return len(self.values)
        return self.model.classes.size * self.model.predictors.shape[1]

    @cached_property
    def gradient(self) -> Floats:
        """v_i, the derivative of the row's domain's statistic by y_i, of shape (rows,).

        See docs/variance.md, "After imputation".
        """
        return self.quantity.chain.weights * self.quantity.slope(self.in_denominator)

    @cached_property
    def _has_recipients(self) -> Mask:
        """Whether each class's donors fill any blank, of shape (classes,).

        This property computes no term. Only such a class has its e_i inflated in d_i z_i, or adds
        to V_lone or to Σ V_h. See docs/variance.md, "After imputation".
        """
        return self.model.classes.take(self._fitted_row).sum(self.fill.rows) > 0

    @cached_property
    def donor_count(self) -> Floats:
        """m, the number of donors in each class, of shape (classes,).

        The count is the m of the factor √(m/ν) on e_i. See docs/variance.md, "After imputation".
        """
        return self.model.classes.sum(self.quantity.chain.sample.count * self.model.donors)

    @cached_property
    def _residual_df(self) -> Floats:
        """ν, each class's donors less its fitted coefficients, of shape (classes,).

        The result is the ν of the factor √(m/ν) on e_i. See docs/variance.md, "After imputation".
        """
        return self.donor_count - (self.model.rank if self.fill.model else 0)

    @cached_property
    def raw_residuals(self) -> Floats:
        """e_i = y_i − ŷ_i for a donor, before any inflation, and 0 for others; shape (rows,).

        See docs/variance.md, "After imputation".
        """
        return (self.values - self.expected) * self.model.donors

    @cached_property
    def _inflation(self) -> Floats:
        """√(m/ν), of shape (rows,), for a class with m donors and ν degrees of freedom.

        It makes up for residuals e_i being too small, because ŷ_i was fitted to the same donors.
        See docs/variance.md, "After imputation".
        """
        ratio = np.where(self._residual_df > 0, divide(self.donor_count, self._residual_df), 1)
        return np.sqrt(ratio)[self.model.classes.codes]

    @cached_property
    def residuals(self) -> Floats:
        """The donors' residuals e_i times √(m/ν), of shape (rows,).

        See docs/variance.md, "After imputation".
        """
        return self.raw_residuals * self._inflation

    @cached_property
    def design_residuals(self) -> Floats:
        """The donors' residuals e_i as they enter d_i z_i, of shape (rows,).

        They are inflated by √(m/ν), less what the variance will apply anyway: the factor for small
        weighting classes, or the design's n/(n − 1) where an imputation class is exactly a
        stratum. A class without recipients is not inflated. See docs/variance.md,
        "After imputation".
        """
        chain, classes = self.quantity.chain, self.model.classes
        by_weighting = self.quantity.response.inflation
        first_stage = chain.sample.layout.stages[0]
        for_stratum = np.where(by_weighting > 1, 1, stratum_factor_cancelled(first_stage, classes))
        inflation = np.maximum(self._inflation / by_weighting * for_stratum, 1)
        return self.raw_residuals * np.where(self._has_recipients[classes.codes], inflation, 1)

    @cached_property
    def lone_donor_sd(self) -> Floats:
        """The s_i that a donor without a residual borrows for V_lone, else 0; shape (rows,).

        It comes from classes like the donor's, or failing those from the variance of all donors.
        See docs/variance.md, "After imputation" and "Small classes".
        """
        is_lone = (self._residual_df <= 0) & self._has_recipients & (self.donor_count > 0)
        if not is_lone.any():
            return np.zeros(len(self.values))
        sample, classes = self.quantity.chain.sample, self.model.classes
        PrecisionWarning.warn(
            f"There is only one donor of '{self.fill.column}' in {classes.where(is_lone)}."
            " Its variance was borrowed from classes like it; consider wider imputation classes."
        )
        count = sample.count * self.model.donors
        overall = np.cov(self.values, fweights=count.astype(int)) if count.sum() > 1 else 0
        weight = sample.layout.weight
        lenders = Lenders.of(
            classes, count, self.values, weight, self.raw_residuals, self._residual_df
        )
        variance = np.zeros(len(self.values))
        for row in np.flatnonzero(is_lone[classes.codes] & self.model.donors):
            variance[row] = lenders.variance(self.values[row], weight[row]) or overall
        return np.sqrt(variance)

    @cached_property
    def error_variance(self) -> Floats:
        """s_i², the variance of a recipient's true value about ŷ_i, else 0; shape (rows,).

        If no respondent shows how far off a cold deck is, the variance of the answers stands in.
        See docs/variance.md, "After imputation".
        """
        if self.fill.cold_deck and not self.model.donors.any():
            observed = self.quantity.chain.sample.responded & ~self.fill.rows
            return self.fill.rows * float(np.var(self.values[observed]) if observed.any() else 0)
        return self.variance_for_recipients(self.residuals**2)

    def variance_for_recipients(self, squares: Floats) -> Floats:
        """Return each recipient's s_i², given the donors' e_i² as `squares`; 0 for other rows.

        Both have shape (rows,). See docs/variance.md, "After imputation".
        """
        return self.fill.rows * self.model.residual_variance(squares)[self._fitted_row]

    def direct_effect(self, change: Floats | Mask, combination: Floats) -> Influence:
        """Return v_i × change_i: each row's effect on θ̂ if its own y_i rose by `change`.

        `change` has shape (rows,), and the result stands for shape (rows, statistics). With s_i as
        the change, the result is the v_i s_i of V_draws, V_limit and V_recipients. `combination`
        holds each domain's coefficient in each statistic. See docs/variance.md, "After imputation".
        """
        term = Term(self.quantity.domains, self.gradient * change, combination, RESPONDENTS)
        return Influence([term])

    def donor_effect(self, residuals: Floats, combination: Floats) -> Influence:
        """Return q_i e_i: each donor's effect on θ̂ through the values that it helps to impute.

        Under nearest neighbours, q_i is Σ v_j over the donor's own recipients j. Under a model, it
        is (Σ v_j x_j)' A⁻¹ d_i x̃_i, summed over the class's recipients, where A = Σ d_i x̃_i x_i'
        over its donors and x̃_i is the model's instrument. For a mean, that is d_i Σ v_j / Σ d_i.

        `residuals` are the e_i, of shape (rows,). The result stands for shape (rows, statistics).
        `combination` holds each domain's coefficient in each statistic. See docs/variance.md,
        "After imputation".
        """
        model, recipients = self.model, self.fill.rows
        # If nonrespondents donate too, the effect belongs to a_i rather than to Δ_i.
        nonrespondents_donate = (model.donors & ~self.quantity.chain.sample.responded).any()
        dispositions = EVERYONE if nonrespondents_donate else RESPONDENTS
        if self.fill.nearest_donor is not None:
            by_donor = Groups(self.fill.nearest_donor, len(recipients))
            uses = self.direct_effect(recipients, combination).sum_by(by_donor)
            return Influence(
                [Term(Groups.singletons(len(recipients)), residuals, uses, dispositions)]
            )
        # Σ v_j x_j, and then its product with A⁻¹. Both are (coefficients, classes, statistics).
        recipient_sums = [
            self.direct_effect(recipients * predictor, combination).sum_by(model.classes)
            for predictor in model.predictors.T
        ]
        tables = np.einsum("cpq,pcs->qcs", model.inverses, np.array(recipient_sums))
        scores = model.weights * model.instruments.T * residuals  # (coefficients, rows)
        pairs = zip(scores, tables, strict=True)
        return Influence(
            [Term(model.classes, score, table, dispositions) for score, table in pairs]
        )

    def draw_variance(self, share: Floats | float, combination: Floats) -> Floats:
        """Return V_draws = Σ_recipients v_i² s_i², the variance of drawing donors at random.

        Each term is multiplied by `share`, a number or of shape (rows,). Here s_i² comes from
        residuals that are not inflated, since those are what is drawn. `combination` holds each
        domain's coefficient in each statistic. See docs/variance.md, "After imputation".
        """
        if not self.fill.options.is_random:
            return np.zeros(combination.shape[1])
        variance = self.model.residual_variance(self.raw_residuals**2) * self.fill.rows
        errors = self.direct_effect(np.sqrt(variance), combination)
        return errors.sum_of_squares(share * np.ones(len(variance)))

    def limit_saving(self, combination: Floats, share: Floats | float = 1.0) -> Floats:
        """Return V_limit = Σ_classes (n − 1)/n² (Σ v_i s_i)², over each class's n recipients.

        A donor limit takes this much off V_draws, because it spreads the draws evenly over the
        donors. Each s_i² is multiplied by `share`, a number or of shape (rows,). `combination`
        holds each domain's coefficient in each statistic. See docs/variance.md, "After imputation".
        """
        if not (self.fill.options.is_random and self.fill.options.limit):
            return np.zeros(combination.shape[1])
        classes = self.model.classes
        variance = self.model.residual_variance(self.raw_residuals**2)
        errors = self.direct_effect(np.sqrt(variance * share) * self.fill.rows, combination)
        class_sums = errors.sum_by(classes)
        n = classes.sum(self.fill.rows)
        return divide(n - 1, n**2) @ class_sums**2

    def recipient_variance(self, combination: Floats) -> Floats:
        """Return V_recipients = Σ_recipients f_i p_i v_i² s_i².

        It is the variance of the recipients' unseen true values about ŷ_i, as far as the
        finite-population correction removed it. `combination` holds each domain's coefficient in
        each statistic. See docs/variance.md, "After imputation".
        """
        removed_share = 1 - self.quantity.response.unobserved_chance
        if not removed_share.any():
            return np.zeros(combination.shape[1])
        errors = self.direct_effect(np.sqrt(self.error_variance), combination)
        return errors.sum_of_squares(removed_share / self.quantity.chain.sample.count)

    def satterthwaite_sums(self, combination: Floats) -> tuple[Floats, Floats]:
        """Return Σ V_h and Σ V_h²/ν_h over the imputation classes, for the degrees of freedom.

        V_h is the part of the variance that rests on class h's donors. It is (Σ v_i)², over the
        donors and recipients, times the variance of the donors' weighted mean. ν_h is the degrees
        of freedom of their residuals. Both results have shape (statistics,). `combination` holds
        each domain's coefficient in each statistic. See docs/variance.md, "Degrees of freedom".
        """
        model, sample = self.model, self.quantity.chain.sample
        classes = model.classes.take(self._fitted_row)
        members = model.donors | self.fill.rows
        class_gradient = self.direct_effect(members, combination).sum_by(classes)
        removed_share = 1 - self.quantity.response.unobserved_chance
        item_rate = divide(self.donor_count, classes.sum(sample.count * members))[classes.codes]
        correction = 1 - removed_share * item_rate
        squares = (model.weights * self.residuals) ** 2 / sample.count * correction
        variance_of_mean = divide(classes.sum(squares), classes.sum(model.weights) ** 2)
        class_variances = class_gradient**2 * (variance_of_mean * self._has_recipients)[:, None]
        # Unequal weights leave only (Σ d_i²)² / Σ d_i⁴ donors, in effect, to measure the spread.
        squared_weights = model.weights**2 / sample.count
        effective_donors = divide(
            classes.sum(squared_weights) ** 2, classes.sum(squared_weights**2 / sample.count)
        )
        class_df = np.maximum(self._residual_df - self.donor_count + effective_donors, 1)
        return class_variances.sum(axis=0), (class_variances**2 / class_df[:, None]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Imputed:
    """The effects of all the single imputations of one quantity's numerator and denominator."""

    quantity: Quantity

    @cached_property
    def effects(self) -> list[FillEffect]:
        """The effect of each imputation, with the numerator's first. Empty if none was made.

        This property computes no term; V_imputation is summed over the list. See docs/variance.md,
        "After imputation".
        """
        imputation = self.quantity.imputation
        if not imputation:
            return []
        return [
            FillEffect(self.quantity, fill, variable, in_denominator=bool(position))
            for position, variable in enumerate(imputation.variables)
            for fill in imputation.fills_of(variable)
        ]

    @property
    def modelled_effects(self) -> list[FillEffect]:
        """The effects whose ŷ_i is fitted to donors, which is all but a cold deck's.

        This property computes no term; it lists the imputations that have a q_i e_i. See
        docs/variance.md, "After imputation".
        """
        return [effect for effect in self.effects if effect.fill.model]

    def change_to_expected(self) -> Floats:
        """Return the change in the last step's u_i from replacing each imputed y_i by ŷ_i.

        That takes the random draws out of d_i z_i, since V_draws counts them. The change also
        inflates the donors' own residuals e_i. It has shape (rows,). See docs/variance.md,
        "After imputation".
        """
        total = np.zeros(len(self.quantity.numerator))
        inflated_sides = set[bool]()
        for effect in self.modelled_effects:
            change = effect.fill.rows * (effect.expected - effect.values)
            # Several imputations of one column share its donors, which are inflated only once.
            if effect.in_denominator not in inflated_sides:
                change += effect.design_residuals - effect.raw_residuals
            inflated_sides.add(effect.in_denominator)
            total += change * self.quantity.slope(effect.in_denominator)
        return total * self.quantity.chain.answered

    def donor_effect(self, combination: Floats) -> Influence:
        """Return q_i e_i, summed over the imputations: what donating adds to a row's d_i z_i.

        `combination` holds each domain's coefficient in each statistic. See docs/variance.md,
        "After imputation".
        """
        influences = (
            effect.donor_effect(effect.design_residuals, combination)
            for effect in self.modelled_effects
        )
        return sum(influences, Influence([]))

    def remainder(self, combination: Floats, replicated: bool = False) -> Floats:
        """Return V_imputation = V_draws − V_limit + V_recipients + V_donors + V_pair + V_lone.

        It is the variance that the influences d_i z_i leave out. With `replicated`, it is what Rao
        and Shao's replicates leave out. Those keep the drawn residuals, and so already show all of
        V_draws but the share f_i p_i. `combination` holds each domain's coefficient in each
        statistic. See docs/variance.md, "After imputation".
        """
        removed_share = 1 - self.quantity.response.unobserved_chance  # f_i p_i
        count = self.quantity.chain.sample.count
        draw_share = removed_share if replicated else 1.0
        variance = np.zeros(combination.shape[1])
        for effect in self.effects:
            variance += effect.draw_variance(draw_share, combination)
            variance += effect.recipient_variance(combination) - effect.limit_saving(combination)
        variance += self.lone_donor_variance(combination)
        variance += self._pair_covariance(combination, draw_share)
        if removed_share.any() and self.modelled_effects:
            # V_donors = Σ f_i p_i (q_i e_i)²
            influences = (
                effect.donor_effect(effect.residuals, combination)
                for effect in self.modelled_effects
            )
            variance += sum(influences, Influence([])).sum_of_squares(removed_share / count)
        return variance

    def lone_donor_variance(self, combination: Floats) -> Floats:
        """Return V_lone, which the other terms miss because a lone donor's residual e_i is 0.

        With a borrowed s_i, each lone donor adds s_i² ((1 − f_i p_i)(v_i + q_i)² + f_i p_i q_i²),
        and each of its recipients adds f_i p_i v_i² s_i². `combination` holds each domain's
        coefficient in each statistic. See docs/variance.md, "After imputation".
        """
        uncertainty = self.quantity.response.unobserved_chance  # 1 − f_i p_i
        count = self.quantity.chain.sample.count
        variance = np.zeros(combination.shape[1])
        for effect in self.modelled_effects:
            donor_sd = effect.lone_donor_sd
            if donor_sd.any():
                donated = effect.donor_effect(donor_sd, combination)
                sampling_errors = donated + effect.direct_effect(donor_sd, combination)
                recipient_sd = np.sqrt(effect.variance_for_recipients(donor_sd**2))
                census_errors = donated + effect.direct_effect(recipient_sd, combination)
                variance += sampling_errors.sum_of_squares(uncertainty / count)
                variance += census_errors.sum_of_squares((1 - uncertainty) / count)
        return variance

    def _pair_covariance(self, combination: Floats, draw_share: Floats | float) -> Floats:
        """Return V_pair = 2 Σ (1 + f_i p_i) v_i v'_i s_yy', for a ratio of columns y and y'.

        The sum is over the recipients that drew both columns from one donor, and s_yy' is the
        covariance of the donors' two residuals. The 1 is for the draws, and `draw_share`, a number
        or of shape (rows,), replaces it. The f_i p_i is for the true values, which covary too.
        `combination` holds each domain's coefficient in each statistic. See docs/variance.md,
        "After imputation".
        """
        variance = np.zeros(combination.shape[1])
        for top, bottom in combinations(self.modelled_effects, 2):
            options = top.fill.options
            if top.model is bottom.model and options.is_random and not options.limit:
                share = draw_share + 1 - self.quantity.response.unobserved_chance
                covariance = share * top.model.fit(top.raw_residuals * bottom.raw_residuals)
                took_both = top.fill.rows & bottom.fill.rows
                first = top.direct_effect(took_both, combination)
                second = bottom.direct_effect(took_both, combination)
                # An influence offers only sums of squares, so 2ab is found as (a + b)² − a² − b².
                variance += (first + second).sum_of_squares(covariance)
                variance -= first.sum_of_squares(covariance) + second.sum_of_squares(covariance)
        return variance

    def df(self, variance: Floats, design_df: Floats) -> Floats:
        """Return Satterthwaite's (1946) degrees of freedom, lowered for classes with few donors.

        They are at most `design_df`, and at most one less than the number of donors. The arguments
        and the result have shape (statistics,). The result is ν after imputation, and `variance` is
        V. See docs/variance.md, "Degrees of freedom".
        """
        if not self.modelled_effects:
            return design_df
        combination = self.quantity.combination()
        sums = [effect.satterthwaite_sums(combination) for effect in self.modelled_effects]
        within_classes, squares_over_df = np.sum(sums, axis=0)
        donors = max(effect.donor_count.sum() for effect in self.modelled_effects)
        most_df = np.minimum(design_df, max(donors - 1, 1))
        return satterthwaite(variance, within_classes, squares_over_df, most_df)
