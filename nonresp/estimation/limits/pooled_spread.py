"""A floor under a domain's interval, from the relative spread of the outcome in all the domains.

On a skewed outcome, a domain's sample that misses the tail has a low estimate and a small standard
error, and so looks precise. The other domains show how long the tail is. Let domain d have m_d
respondents and the effective size n_d = (Σ w_i)² / Σ ω_i w_i². Its own estimate of the squared
coefficient of variation of one answer is

    c_d² = n_d (SE_d / θ_d)².

Pooling these gives c̄_d², and the two are averaged, with the weights m_d − 1 and 100 γ² for an
outcome of skewness γ. The interval then reaches at least θ_d exp(± z c / √n_d) for that average c².
So the floor fades in a large domain, and on an outcome without skew.

The rule is ours. See docs/variance.md, "Small domains of a skewed outcome". Arrays have the shape
(domains,).
"""

import numpy as np

from nonresp.estimation.variance.intervals import positive
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.sampling.groups import Floats, Mask, divide

ANSWERS_PER_SQUARED_SKEW = 100
"""A domain's own spread counts as much as the pooled one once it has this many answers per γ²."""


def pooled_arms(quantity: Quantity, se: Floats, measured: Mask, confidence: float) -> Floats:
    """Return the least arms of each domain's interval, as (2, domains): the lower, then the upper.

    The outcome must never be negative. Only the `measured` domains have a standard error. The arms
    reach θ_d exp(±z c / √n_d) where c² exceeds c_d², and are 0 elsewhere. See docs/variance.md,
    "Small domains of a skewed outcome".
    """
    arms, respondents = np.zeros((2, len(se))), Respondents.of(quantity)
    if quantity.domains.in_population.sum() < 2:
        return arms
    usable = measured & (quantity.estimate > 0) & (se > 0) & quantity.domains.in_population
    usable &= respondents.unit_variance_of_mean > 0
    if usable.sum() < 2:
        return arms
    estimate, inverse_size = quantity.estimate[usable], respondents.unit_variance_of_mean[usable]
    domain_squared_cv = (se[usable] / estimate) ** 2 / inverse_size
    df = respondents.respondents[usable] - 1
    skewness, kurtosis = _shape_within_domains(quantity, usable)

    pooled = _pooled(domain_squared_cv, _levels(quantity)[usable], df)
    # The whole sample can miss the tail too, so the pooled value is raised by two standard errors.
    pooled *= 1 + 2 * np.sqrt(max(kurtosis - 1, 0) / df.sum())
    pooled_df = ANSWERS_PER_SQUARED_SKEW * max(skewness, 0) ** 2
    squared_cv = (pooled_df * pooled + df * domain_squared_cv) / (pooled_df + df)
    floor_se = estimate * np.sqrt(squared_cv * inverse_size)
    limits = positive(estimate, floor_se, np.full(len(estimate), np.inf), confidence)
    is_raised = squared_cv > domain_squared_cv * (1 + 1e-9)  # Rounding must not decide a tie.
    arms[:, usable] = np.abs(limits - estimate) * is_raised
    return arms


def _pooled(squared_cv: Floats, levels: Floats, df: Floats) -> Floats:
    """Return c̄_d², the mean of the domains' c_d² along a trend with the outcome's level.

    The spread of counts grows more slowly than their mean, so a domain with a high mean has a low
    c_d². The trend is a power of the level, from −2 for a constant variance to 0 for a constant c².
    The result is the pooled value of step 2. `levels` holds the domains' means, and `df` their
    m_d − 1. See docs/variance.md, "Small domains of a skewed outcome".
    """
    log_level = np.log(levels) - np.average(np.log(levels), weights=df)
    spread = df @ log_level**2
    power = np.clip(df @ (log_level * np.log(squared_cv)) / spread, -2, 0) if spread > 1e-12 else 0
    trend = np.exp(power * log_level)
    return np.average(squared_cv / trend, weights=df) * trend


def _levels(quantity: Quantity) -> Floats:
    """Return each domain's ratio or mean, or the mean behind a total.

    The result is the "domain's mean" of step 2, of which the trend in c_d² is a power. See
    docs/variance.md, "Small domains of a skewed outcome".
    """
    if quantity.denominator is not None:
        return quantity.estimate
    return divide(quantity.estimate, np.abs(quantity.domains.sum(quantity.chain.weights)))


def _shape_within_domains(quantity: Quantity, usable: Mask) -> tuple[float, float]:
    """Return the skewness γ and the kurtosis of the residuals, each over its domain's mean.

    γ gives the weight 100 γ² of step 4, and the kurtosis gives the standard error of step 3. Only
    the `usable` domains count. See docs/variance.md, "Small domains of a skewed outcome".
    """
    respondents = Respondents.of(quantity)
    domains, count = respondents.domains, respondents.count * usable[respondents.domains.codes]

    def relative(values: Floats) -> Floats:
        """Return each respondent's value over its domain's unweighted mean.

        This function computes no term; it serves the skewness γ. See docs/variance.md,
        "Small domains of a skewed outcome".
        """
        answers = values.take(respondents.rows)
        means = divide(domains.sum(count * answers), respondents.respondents)
        return divide(answers, means.take(domains.codes))

    denominator = quantity.chain.answered if quantity.denominator is None else quantity.denominator
    residuals = relative(quantity.numerator) - relative(denominator)
    squares = residuals * residuals
    if not (variance := count @ squares / count.sum()):
        return 0.0, 0.0
    third, fourth = count @ (squares * residuals), count @ (squares * squares)
    return third / count.sum() / variance**1.5, fourth / count.sum() / variance**2
