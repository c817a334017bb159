"""Limits for the unseen part of an estimate, where a few answers with large weights speak for it.

After a follow-up, a small domain may hold a handful of the follow-up's answers, or none. Its unseen
total R = Σ ω_i w_i y_i is then like a weighted count of rare events, with a variance V that is
itself poorly known. Fay and Feuer (1997) give such a count the limits of a gamma distribution,
after adding one more event. We add half of one. With a and b for what one more answer would add to
R and to V, the limits of R are the quantiles of a gamma with

    mean R + a / 2,    variance V + b / 2,    a = ω w s,    b = ω w² s².

Here w is the weight of a follow-up's answer, ω is its chance of going unobserved, and
s = Σ y² / Σ y is the size of a typical event.

The extension to any total, mean or ratio is ours. The residuals e_i of the statistic are split into
a positive and a negative part, and each part gets those limits. The statistic's upper arm then
combines the positive part's upper arm with the negative part's lower arm. For a small domain's
total the negative part is negligible. See docs/variance.md, "The unseen part".

Arrays have the shape (domains,), unless they have a leading axis of 2. That axis holds the negative
and then the positive part, or the lower and then the upper arm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from nonresp.estimation.limits.certain import MAY_BE_ELIGIBLE, could_be_in
from nonresp.estimation.limits.residuals import Residuals
from nonresp.estimation.request import Request
from nonresp.estimation.variance.intervals import critical_value
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.sampling.groups import Floats, Mask, divide


@dataclass(frozen=True, eq=False)
class UnseenPart:
    """The part of a quantity that stands for units which gave no answer."""

    request: Request

    @property
    def quantity(self) -> Quantity:
        """The quantity is the total, mean or ratio whose unseen part R is wanted.

        This property computes no term; it serves the gamma limits. See docs/variance.md,
        "The unseen part".
        """
        return self.request.quantity

    @cached_property
    def _silent(self) -> Mask:
        """The rows that may be eligible and gave no answer, with the shape (rows,).

        This property computes no term; it marks the rows from which one more answer could come. See
        docs/variance.md, "The unseen part".
        """
        sample = self.quantity.chain.sample
        return sample.rows(MAY_BE_ELIGIBLE) & ~sample.responded

    @cached_property
    def _stand_ins(self) -> Mask:
        """The respondents who stand for the silent rows, with the shape (rows,).

        This property computes no term. It marks the follow-up's answers, or without a follow-up
        those in classes with nonresponse. A silent row may be eligible and gave no answer. See
        docs/variance.md, "The unseen part".
        """
        sample, response = self.quantity.chain.sample, self.quantity.response
        if sample.subsample:
            return sample.responded & sample.subsample.pool
        return sample.responded & response.incomplete[response.classes.codes]

    @cached_property
    def answers(self) -> Floats:
        """The number of each domain's respondents who stand for silent rows.

        The counts give the follow-up's degrees of freedom for the gamma limits. A silent row may be
        eligible and gave no answer. See docs/variance.md, "The unseen part".
        """
        return self.quantity.domains.sum(self.quantity.chain.sample.count * self._stand_ins)

    @cached_property
    def one_more_answer(self) -> tuple[Floats, Floats]:
        """The weight w and the chance ω that one more answer in each domain would have.

        They are the means over the silent rows that could be in the domain, each taking those of
        its class's stand-ins. The weight is 0 where there is no such row. The two enter a = ω w s
        and b = ω w² s². A silent row may be eligible and gave no answer, and a stand-in is a
        respondent who stands for such rows. See docs/variance.md, "The unseen part".
        """
        chain, response = self.quantity.chain, self.quantity.response
        sample, classes = chain.sample, response.classes
        class_weight = classes.sum(chain.weights * self._stand_ins)
        factor = divide(class_weight, classes.sum(sample.base_weights * self._stand_ins))
        unseen_weight = classes.sum(chain.weights * response.unobserved_chance * self._stand_ins)
        chance = divide(unseen_weight, class_weight)
        represented = self._silent & (factor > 0)[classes.codes]
        if not represented.any():  # The nonrespondents have no class, as under poststrata alone.
            represented = self._stand_ins

        def summed(values: Floats | float) -> Floats:
            """Return Σ d_i times `values` over the represented rows that could be in each domain.

            This function computes no term; it serves the w and ω of one more answer. See
            docs/variance.md, "The unseen part".
            """
            weighted = sample.base_weights * values
            return could_be_in(self.quantity, represented, weighted)

        size = summed(1.0)
        weight = divide(summed(factor[classes.codes] * sample.layout.weight), size)
        # An answer cannot stand for more units than the domain has left.
        weight = np.minimum(weight, size * chain.rescaling + 1) * self._silent.any()
        answer_chance = divide(summed(chance[classes.codes]), size).clip(0, 1)
        # A domain that is seen only among units taken with certainty could have unsampled ones.
        unseen = np.abs(chain.weights) * response.unobserved_chance
        only_certain = (self.quantity.domains.sum(unseen) == 0) & (weight * answer_chance == 0)
        if only_certain.any() and unseen.any() and not sample.layout.is_census:
            weight[only_certain] = np.average(chain.weights / sample.count, weights=unseen)
            answer_chance[only_certain] = np.average(response.unobserved_chance, weights=unseen)
        return weight, answer_chance

    def degrees_of_freedom(self, satterthwaite_df: Floats, variance: Floats) -> Floats:
        """Return the follow-up's degrees of freedom, or the domain's own if those are more.

        The gamma allows for a domain having few answers, so the domain's own would count that
        twice. Few clusters still lower them. The result is the ν of the t* that scales the gamma's
        arms. See docs/variance.md, "The unseen part".
        """
        df = np.full(len(satterthwaite_df), max(self.answers.sum() - 1, 1))
        respondents = Respondents.of(self.quantity)
        if respondents.are_grouped:
            df = np.minimum(df, respondents.df_of_design_and_followup)
        return np.where(variance > 0, np.maximum(df, satterthwaite_df), df)

    def arms(self, se: Floats, df: Floats, confidence: float) -> Floats:
        """Return how far each statistic's limits lie below and above it, as (2, domains).

        The arms come from a gamma with the mean R + a/2 and the variance V + b/2, for each of the
        residuals' negative and positive parts. See docs/variance.md, "The unseen part".
        """
        quantity, chain = self.quantity, self.quantity.chain
        residuals = Residuals(self.request, centred_on=chain.weights * self._stand_ins)
        weights, chance = np.abs(chain.weights), quantity.response.unobserved_chance
        parts = residuals.negative_and_positive
        unseen = quantity.domains.sum((weights * chance * parts).T).T
        squares = quantity.domains.sum((weights**2 / chain.sample.count * chance * parts**2).T).T
        # The variance is shared between the parts as their squares are.
        shares = divide(squares, squares.sum(axis=0), otherwise=0.5)
        variance = (se * residuals.denominators) ** 2 * shares
        # Clusters can make the variance so large that the gamma would lose its upper tail.
        unseen = np.maximum(unseen, np.sqrt(variance) / 2)

        weight, answer_chance = self.one_more_answer
        typical = residuals.in_other_answers
        added_total = answer_chance * weight * typical.size_biased
        added_variance = added_total * weight * typical.size_biased
        low, high = _gamma_limits(
            unseen + added_total / 2, variance + added_variance / 2, confidence
        )
        t_over_z = critical_value(df, confidence) / critical_value(np.array(np.inf), confidence)
        could_be_less = np.maximum(unseen - low, 0) * t_over_z
        could_be_more = np.maximum(high - unseen, 0) * t_over_z
        # The units that a part could gain or lose would change a ratio's denominator too.
        per_residual, denominators = typical.denominator_per_residual, residuals.denominators
        grown = denominators + could_be_more * per_residual
        shrunk = np.maximum(denominators - could_be_less * per_residual, denominators / 2)
        rising, falling = divide(could_be_more, grown), divide(could_be_less, shrunk)
        return np.hypot(rising, falling[::-1])


def _gamma_limits(mean: Floats, variance: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return the lower and upper quantiles of the gamma distribution with these moments.

    With the mean R + a/2 and the variance V + b/2, they are the limits of R. See docs/variance.md,
    "The unseen part".
    """
    shape, scale = divide(mean**2, variance, 1.0), divide(variance, mean)
    low, high = (gammaincinv(shape, (1 + side * confidence) / 2) * scale for side in (-1, 1))
    return np.where(variance > 0, low, mean), np.where(variance > 0, high, mean)
