"""Synthetic populations and their samples, as counts.

Counts have shape (samples, 8, 8, 2, 2). The axes are the sample, the pattern of the success
covariates, the pattern of the response covariates, whether the unit responded, and its 0/1 outcome.
The thesis cited here is Starcevich (2010).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from nonresp.sampling.groups import Floats

POPULATION, SAMPLE = 1000, 300
"""The thesis does not print the population size, but its errors for double sampling imply it."""

ODDS_RATIOS = (0.33, 0.5, 1.0, 2.0, 3.0)
DECLINE = 0.7
SLOPES = {0.3: (1, -1.5, -1.5, -1.5), 0.6: (1, 1, -1, -1), 0.9: (1, 1, -1, 1)}
"""The logistic slopes of the thesis's Table 6.1, keyed by the mean chance that they should give.

The slopes alone do not give those means, so `_chances` solves for an intercept.
"""

PATTERNS = np.array(
    [[level == 0, level == 1, level == 2, flag] for level in range(4) for flag in (0, 1)],
    dtype=float,
)
"""The 8 covariate patterns, as indicators: a factor of four levels crossed with a 0/1 flag."""
PATTERN_SHARES = np.repeat([0.4, 0.3, 0.2, 0.1], 2) / 2


class Scenario(NamedTuple):
    """One combination of the simulation's factors."""

    odds_ratio: float
    success_rate: float
    response_rate: float
    population: int
    """1 is the year of the follow-up. 2 has 30% less response, 3 has 30% less success, 4 both."""

    def cell_shares(self) -> Floats:
        """Return each cell's share of the population, with shape (8, 8, 2, 2).

        A unit's chances of success and of response, with the odds ratio between the two, fix its
        two-by-two table. The chance of both is the root of a quadratic.
        """
        success = _chances(self.success_rate, self.population in (3, 4))[:, None]
        response = _chances(self.response_rate, self.population in (2, 4))[None, :]
        ratio = self.odds_ratio
        middle = 1 + (success + response) * (ratio - 1)
        root = np.sqrt(middle**2 - 4 * ratio * (ratio - 1) * success * response)
        both = 2 * ratio * success * response / (middle + root)
        cells = [1 - success - response + both, success - both, response - both, both]
        table = np.stack(cells, axis=-1)
        return (np.outer(PATTERN_SHARES, PATTERN_SHARES)[:, :, None] * table).reshape(8, 8, 2, 2)

    def draw(
        self, populations: int, samples: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw populations, and `samples` simple random samples from each.

        Return the counts of every sample, and the true total of each sample's population.
        """
        population_counts = random.multinomial(POPULATION, self.cell_shares().ravel(), populations)
        draw_sample = random.multivariate_hypergeometric
        counts = np.vstack(
            [draw_sample(units, SAMPLE, samples, method="count") for units in population_counts]
        )
        truth = np.repeat(population_counts[:, 1::2].sum(axis=1), samples)
        return counts.reshape(-1, 8, 8, 2, 2) * 1.0, truth * 1.0


SCENARIOS = [Scenario(*levels) for levels in product(ODDS_RATIOS, SLOPES, SLOPES, (1, 2, 3, 4))]


def _chances(mean: float, declined: bool) -> Floats:
    """Return each pattern's chance, such that they average `mean`, or less after a decline."""
    predictor, target_mean = PATTERNS @ SLOPES[mean], mean * (DECLINE if declined else 1)
    intercept = brentq(
        lambda shift: PATTERN_SHARES @ expit(predictor + shift) - target_mean, -10, 10
    )
    return expit(predictor + intercept)
