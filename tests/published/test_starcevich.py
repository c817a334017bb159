"""Starcevich (2010). Figures that it does not print are recomputed from its Table 4.3."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.project import ANALYSES, DATA
from tests.support import one, quiet
from tools.synthetic_elk import synthetic_hunters

pytestmark = quiet


def elk(year):
    return nr.load_analysis(ANALYSES / "elk-followup.yml", {"year": year})


def test_chi_squares_and_odds_ratios():
    surveys, pooled = nr.compare_followups(
        {year: elk(year).adjusted for year in (2001, 2003)}, "harvest"
    )
    assert [*surveys.chi_square, pooled.chi_square] == approx([204.45, 174.61, 379.49], abs=0.005)
    assert list(surveys.table_odds_ratio) == approx([2.123, 2.031], abs=0.0005)
    assert pooled.equal_odds_p == approx(0.56, abs=0.005)


def test_unadjusted_totals():
    total = one(elk(2001).survey.total("harvest"))
    # The printed interval has no finite-population correction.
    reach = 1.96 * total.se / np.sqrt(1 - 11258 / 38209)
    assert list(np.round(total.estimate + np.array([0, -reach, reach]))) == [14190, 13849, 14531]
    assert one(elk(2003).survey.total("harvest")).estimate == approx(15458.4, abs=0.05)


@pytest.mark.parametrize(
    ("year", "estimate", "se"), [(2001, 10047.8, 218.0), (2003, 10897.8, 264.8)]
)
def test_double_sampling(year, estimate, se):
    total = one(elk(year).adjusted.total("harvest"))
    assert (total.estimate, total.se) == approx((estimate, se), abs=0.05)


def test_worst_case_bounds():
    assert elk(2001).survey.sensitivity("harvest", "total").bounds() == (4181, 31132)


def test_2001s_odds_ratio_carried_to_2003():
    carried = nr.load_analysis(ANALYSES / "elk-tilt.yml")
    total = one(carried.adjusted.total("harvest"))
    assert total.estimate == approx(10661.5, abs=0.05)
    assert total.se == approx(310, rel=0.02)
    crude = carried.survey.adjust(nr.Tilt("harvest", odds_ratio=4181 * 1858 / (7077 * 517)))
    assert one(crude.total("harvest")).estimate == approx(10658.0, abs=0.05)


@pytest.mark.parametrize(
    ("year", "collapsed", "weighted"),
    [(2001, [4698, 5063], [10047.8, 14190.1]), (2003, [4265, 4596], [10897.8, 15458.4])],
)
def test_table_5_2_collapsed_because_the_fit_was_unweighted(year, collapsed, weighted):
    analysis = elk(year)

    def totals(**options):
        scores = nr.Scores(
            "harvest", "1", "1", followup=analysis.options.adjust[0], firth=False, **options
        )
        return [
            one(analysis.survey.adjust(*scores.recipes()[name]).total("harvest")).estimate
            for name in ("PSAE R", "PSAE MAR")
        ]

    assert totals(weighted=False) == approx(collapsed, abs=0.5)
    assert totals() == approx(weighted, abs=0.05)


def test_the_synthetic_hunters_match_the_printed_margins():
    stored = pd.read_csv(DATA / "elk-synthetic.csv")
    for hunters in (stored, synthetic_hunters(seed=1)):
        for covariate, printed in pd.read_csv(DATA / "elk-2001-returns.csv").groupby("covariate"):
            if covariate != "age":
                counts = hunters.groupby([covariate, "status"]).hunters.sum()
                assert counts.to_dict() == printed.set_index(["level", "status"]).hunters.to_dict()
    by_age = (
        stored.query("status == 'Returned' and synthetic_harvest == 1").groupby("age").hunters.sum()
    )
    assert by_age.to_dict() == {"<18": 121, "18-34": 656, "35-49": 1729, "50-64": 1319, "65+": 356}
    assert list(
        stored.query("followup == 'Answered'").groupby("synthetic_harvest").hunters.sum()
    ) == [1858, 517]
