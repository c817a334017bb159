from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import ANSWERED, one, quiet, reference, small, with_nonresponse

STRATIFIED = nr.Design(strata="stratum", population="N_stratum")
TWO_STAGE = nr.Design(cluster="site", population=[30, "N_psu"])


def test_joint_probability_variances_agree_with_r_survey():
    first = reference("sample").head(12)
    joint = np.outer(first.p, first.p) * (1 - np.outer(1 - first.p, 1 - first.p) / 12)
    np.fill_diagonal(joint, first.p)
    for name, expected in reference("joint").iloc[0].items():
        assert getattr(nr.formulas, name)(first.y, joint) == approx(expected, rel=1e-10)


@pytest.mark.parametrize("estimator", [nr.formulas.horvitz_thompson, nr.formulas.sen_yates_grundy])
def test_joint_probability_variances_are_unbiased_over_all_samples(estimator):
    y, samples = np.array([3.0, 8, 1, 12]), [list(pair) for pair in combinations(range(4), 2)]
    chances = np.arange(1, 7) / 21
    joint = np.zeros((4, 4))
    for sample, chance in zip(samples, chances, strict=True):
        joint[np.ix_(sample, sample)] += chance
    totals = np.array([(y / np.diag(joint))[sample].sum() for sample in samples])
    estimates = [estimator(y[sample], joint[np.ix_(sample, sample)]) for sample in samples]
    assert chances @ estimates == approx(chances @ (totals - y.sum()) ** 2)


def test_impossible_joint_probabilities_stop():
    with pytest.raises(nr.InputError, match="no larger"):
        nr.formulas.horvitz_thompson([1, 2], [[0.2, 0.3], [0.3, 0.4]])


def by_hand(rows, population, sizes=None):
    """A simple random sample's total and variance: Harrod and Lesser (2006), section 5.3.1."""
    y, n = rows.groupby("half").y, len(rows)
    known = sizes is not None
    sizes = sizes if known else population * y.size() / n
    expected = n * sizes / population * y.count() / y.size()
    total = sizes @ y.mean()
    first = (
        population
        / n
        * (population - n)
        / (population - 1)
        * sizes
        @ (y.mean() - total / population) ** 2
    )
    rest = (
        sizes**2 * y.var() * ((1 - expected / sizes) / expected + (1 - expected / n) / expected**2)
    )
    return total, first * (not known) + rest.sum()


def halves():
    frame = with_nonresponse()
    return frame.assign(half=frame.groupby(["site", "answered"]).cumcount() % 2)


@quiet
@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize(
    ("design", "block", "size"),
    [(STRATIFIED, "stratum", "N_stratum"), (TWO_STAGE, "site", "N_psu")],
)
def test_oh_scheuren_builds_on_the_simple_formula(design, block, size, poststratified):
    frame = halves()
    populations = frame.groupby(block)[size].first()
    sizes = {name: np.array([0.45, 0.55]) * population for name, population in populations.items()}
    totals, variances = np.transpose(
        [
            by_hand(rows, populations[name], sizes[name] if poststratified else None)
            for name, rows in frame.groupby(block)
        ]
    )
    expansion, between = 1, 0
    if design is TWO_STAGE:
        expansion, between = 30 / 11, 30 * (30 - 11) * totals.var(ddof=1) / 11
    step = nr.Classes([block, "half"])
    if poststratified:
        step = nr.Poststratify(
            [block, "half"], {name: dict(enumerate(pair)) for name, pair in sizes.items()}
        )
    adjusted = nr.Survey(frame, design, ANSWERED).adjust(step)
    total = one(adjusted.total("y", variance="oh-scheuren"))
    assert total.estimate == approx(expansion * totals.sum())
    assert total.se**2 == approx(between + expansion * variances.sum())
    assert nr.formulas.oh_scheuren(adjusted, "y").to_numpy().sum() == approx(total.se**2)
    assert one(adjusted.total("y")).se == approx(total.se, rel=0.05)


def test_oh_scheuren_gives_a_mean_its_totals_relative_error():
    adjusted = nr.Survey(halves(), nr.Design(population=900), ANSWERED).adjust(nr.Classes("half"))
    total, mean = (one(f("y", variance="oh-scheuren")) for f in (adjusted.total, adjusted.mean))
    assert mean.se == approx(total.se / 900)


def test_the_formulas_count_the_uncertain_number_of_eligible_units():
    survey = small("RRRRRR II", nr.Design(population=80))
    assert nr.formulas.sarndal(survey, "y") == approx(
        80**2 * 0.9 * np.var([1, 2, 3, 4, 5, 6, 0, 0], ddof=1) / 8
    )


@pytest.mark.parametrize(
    ("design", "steps", "message"),
    [
        (nr.Design(weight="w"), [], "population sizes"),
        (STRATIFIED, [nr.Classes("half")], "within 'stratum': add that to by"),
        (nr.Design(population=900), [nr.Classes("half"), nr.Classes("size")], "a single step"),
    ],
)
def test_the_formulas_refuse_what_they_do_not_cover(design, steps, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Survey(halves(), design, ANSWERED).adjust(*steps).total("y", variance="oh-scheuren")
