import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import nonresp as nr
from nonresp.informative.odds import log_odds
from tests.support import (
    ANSWERED,
    FOLLOWUP_STATUS,
    STATUS,
    followed_up,
    mixed_frame,
    one,
    quiet,
    reference,
    small,
    small_with_followup,
    with_followup_subsample,
)

CENSUS = nr.Design(population="census")
BY_STRATUM = nr.Design(strata="stratum")
DESIGNS = {
    "simple": (nr.Design(population=900), nr.Design()),
    "census": (CENSUS, nr.Design()),
    "stratified_followup": (nr.Design(population=900), BY_STRATUM),
    "both_stratified": (nr.Design(strata="stratum", population="N_stratum"), BY_STRATUM),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_agrees_with_r_twophase(name):
    first, second = DESIGNS[name]
    adjusted = nr.Survey(with_followup_subsample(), first, ANSWERED).adjust(
        nr.Followup(FOLLOWUP_STATUS, second)
    )
    ours = adjusted.estimates("y", "size").query("weighting == 'adjusted'")
    both = reference("twophase").query("design == @name").merge(ours, on=["statistic", "level"])
    assert len(both) >= 2
    assert list(both.estimate_y) == approx(list(both.estimate_x), rel=1e-8)
    assert list(both.se_y) == approx(list(both.se_x), rel=1e-8)


@quiet
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.slow
def test_a_follow_up_of_clusters_has_the_simulated_spread(clustered):
    """After a sample of single units, or within a sample of larger clusters."""
    random, person = np.random.default_rng(1), np.arange(6000)
    people = pd.DataFrame({"town": person // 60, "street": person // 20})
    y = random.normal(size=100)[people.town] + random.normal(size=300)[people.street]
    people["y"] = y + random.normal(size=6000)
    design = nr.Design(cluster="town", population=100) if clustered else nr.Design(population=6000)
    results = []
    for _ in range(400):
        towns = people.town.isin(random.choice(100, 30, replace=False))
        frame = people[towns] if clustered else people.sample(1800, random_state=random)
        answered = random.logistic(size=len(frame)) < frame.y / 2
        streets = random.choice(frame.street[~answered].unique(), 40, replace=False)
        chosen = ~answered & frame.street.isin(streets)
        frame = frame.assign(
            answered=answered * 1, f=np.where(chosen, "R", ""), y=frame.y.where(answered | chosen)
        )
        step = nr.Followup(FOLLOWUP_STATUS, nr.Design(cluster="street"))
        adjusted = nr.Survey(frame, design, ANSWERED).adjust(step)
        mean = one(adjusted.mean("y"))
        results.append([(mean.estimate, mean.se), log_odds(adjusted.study.adjusted, "y")])
    estimates, errors = np.transpose(results, (2, 0, 1))
    assert estimates.mean(axis=0) == approx([people.y.mean(), 0.5], abs=0.03)
    assert np.sqrt((errors**2).mean(axis=0)) == approx(estimates.std(axis=0), rel=0.12)


def test_in_a_census_a_two_stage_follow_up_has_just_its_own_variance():
    frame = reference("sample")
    missing = frame.answered == 0
    chosen = missing & (frame.psu != 2) & (frame.groupby(["site", "answered"]).cumcount() < 3)
    frame = frame.assign(f=np.where(chosen, "R", ""), y=frame.y.where(chosen | ~missing))
    adjusted = nr.Survey(frame, CENSUS, ANSWERED).adjust(
        nr.Followup(FOLLOWUP_STATUS, nr.Design(cluster="site"))
    )
    # The second phase alone is a complete two-stage sample, which R's survey has vouched for.
    alone = frame.assign(pool=missing.groupby(frame.site).transform("sum"))[chosen]
    mean = one(nr.Survey(alone, nr.Design(cluster="site", population=[11, "pool"])).mean("y"))
    for variance in ("linearized", "jackknife"):
        total = one(adjusted.total("y", variance=variance))
        assert total.estimate == approx(frame.y[~missing].sum() + missing.sum() * mean.estimate)
        assert total.se == approx(missing.sum() * mean.se, rel=0.04)
        assert total.df == 7


def test_the_follow_ups_own_nonresponse_and_ineligibles():
    adjusted = small_with_followup("RR NNNNNN", ".. RRIN..").adjust(nr.Followup(FOLLOWUP_STATUS))
    assert list(adjusted.weights) == approx([10, 10, 20, 20, 0, 0, 0, 0])
    with pytest.raises(nr.InputError, match="ineligible units that the follow-up found"):
        adjusted.adjust(nr.Rake({"w": "sample"}))


def test_classes_stand_for_their_own_nonrespondents():
    adjusted = small_with_followup("RR NNN NNNNN", ".. RR. RR...", c="ab aaa bbbbb").adjust(
        nr.Followup(FOLLOWUP_STATUS, by="c")
    )
    assert list(adjusted.weights) == approx([10, 10, 15, 15, 0, 25, 25, 0, 0, 0])


def test_the_unadjusted_estimate_leaves_the_follow_up_out_without_complaint():
    table = (
        small_with_followup("RR NNNN", ".. RR..")
        .adjust(nr.Followup(FOLLOWUP_STATUS))
        .estimates("y")
    )
    assert list(table.estimate) == approx([90, 30 + 40 * 3.5, 1.5, 170 / 60])


@quiet
@pytest.mark.parametrize(
    "design",
    [CENSUS, nr.Design(population=2000), nr.Design(weight="w", strata="stratum")],
    ids=repr,
)
def test_replicates_agree_with_linearization(design):
    frame = followed_up(mixed_frame(rows=900), "RR N ")
    adjusted = nr.Survey(frame, design, STATUS).adjust(
        nr.Followup(nr.Status("followup", "R", "N"), by="b")
    )
    expected = one(adjusted.total("y")).se
    assert one(adjusted.total("y", variance="jackknife")).se == approx(expected, rel=0.02)
    assert one(adjusted.total("y", variance=nr.Bootstrap(3000))).se == approx(expected, rel=0.05)


class TestSecondFile:
    frame = pd.DataFrame(
        {
            "id": ["01", "02", "03", "04", "05"],
            "status": list("RRNNN"),
            "y": [1, 2, None, None, None],
        }
    )

    def adjust(self, ids, **columns):
        second = pd.DataFrame({"id": ids, "f": "R", "y": [4, 8]} | columns)
        return nr.Survey(self.frame, CENSUS, STATUS).adjust(
            nr.Followup(FOLLOWUP_STATUS, data=second, id="id")
        )

    def test_is_joined_by_id(self):
        adjusted = self.adjust(["05", "03"])
        assert list(adjusted.weights) == [1, 1, 1.5, 0, 1.5]
        assert one(adjusted.total("y")).estimate == 3 + 3 * 6

    @pytest.mark.parametrize(
        ("ids", "columns", "message"),
        [
            (["5", "03"], {}, "1 id that column 'id' of the data lacks: '5'"),
            (["03", "03"], {}, "repeated: '03'"),
            (["01", "03"], {"y": [1, 8]}, "'01'.*had already responded"),
            (["04", "03"], {"status": "R"}, "'status' differs"),
        ],
    )
    def test_faults_stop(self, ids, columns, message):
        with pytest.raises(nr.InputError, match=message):
            self.adjust(ids, **columns)


@pytest.mark.parametrize(
    ("statuses", "f", "options", "message"),
    [
        ("RRNNNN", "R.RR..", {}, "had already responded"),
        ("RRNNNU", "..RR.R", {}, "unknown eligibility"),
        ("RRNNNN", "......", {}, "no one was followed up"),
        ("RRNNNN", "..RRX.", {}, "not listed: 'X'"),
        ("RRNNNN", "..RRN.", {"by": "c"}, "no respondent in follow-up class 'Followed up / b'"),
        ("RRNNNN", "..RR..", {"design": {"strata": "c"}}, "No nonrespondent was subsampled in 'b'"),
        ("RRNNNN", "..R...", {}, "follow-up's design: Only one unit"),
        ("RRNNNN", "..RR..", {"id": "c"}, "needs both"),
    ],
)
def test_bad_input_stops(statuses, f, options, message):
    with pytest.raises(nr.InputError, match=message):
        small_with_followup(statuses, f, c="abaabb").adjust(nr.Followup(FOLLOWUP_STATUS, **options))


def test_it_cannot_follow_another_response_step():
    with pytest.raises(nr.InputError, match="a second time"):
        small_with_followup("RRNNN", "..RR.").adjust(nr.Classes(), nr.Followup(FOLLOWUP_STATUS))


def counted(*rows):
    """A census from rows of status, follow-up, y, count and stratum."""
    frame = pd.DataFrame(rows, columns=["status", "f", "y", "n", "g"]).assign(everyone=1)
    frame["fw"] = np.where(frame.g == "a", 50, 1)
    return nr.Survey(frame, nr.Design(population="census", count="n"), STATUS)


def test_a_follow_up_whose_answers_are_all_alike_still_has_an_interval():
    adjusted = counted(
        ("R", "", 1, 30, "a"),
        ("R", "", 0, 70, "a"),
        ("N", "R", 0, 12, "a"),
        ("N", "", None, 888, "a"),
    ).adjust(nr.Followup(FOLLOWUP_STATUS))
    with pytest.warns(nr.SurveyWarning, match="all alike"):
        total = one(adjusted.total("y"))
    # Half a success of weight 75 adds 74 / 2 to the total, and 75 × 74 / 2 to its variance.
    arm = stats.gamma.ppf(0.975, 37 / 75, scale=75) * stats.t.ppf(0.975, 11) / stats.norm.ppf(0.975)
    assert (total.lower, total.upper) == approx((30, 30 + arm))
    assert np.isnan(total.se)
    assert np.isnan(nr.compare_followups(adjusted, "y").surveys.p[0])


@pytest.mark.parametrize(("design", "by"), [({"weight": "fw"}, ()), ({"strata": "g"}, "everyone")])
@pytest.mark.parametrize("tilt_by", [(), "everyone"])
def test_a_tilt_after_it_moves_only_the_weight_of_those_it_missed(design, by, tilt_by):
    rows = [
        ("R", "", 1, 90, "a"),
        ("R", "", 0, 10, "a"),
        ("N", "", None, 980, "a"),
        ("N", "N", None, 38, "b"),
    ]
    rows += [
        ("N", "R", y, count, stratum) for y in (0, 1) for count, stratum in ((10, "a"), (1, "b"))
    ]
    adjusted = counted(*rows).adjust(
        nr.Followup(FOLLOWUP_STATUS, design, by), nr.Tilt("y", tilt_by, odds_ratio=4)
    )
    assert one(adjusted.total("y")).estimate == approx(90 + 501 + 38 * 0.2)


class TestLastWave:
    """The same survey with two status columns is the measure."""

    two = followed_up(mixed_frame(), "RRN I R  ").assign(units=1)
    two["f"] = two.followup.str.strip().fillna("")
    late = two.f != ""
    single = two.assign(status=two.f.where(late, two.status), wave=np.where(late, 3, 1))

    @quiet
    @pytest.mark.parametrize("variance", ["linearized", "jackknife"])
    @pytest.mark.parametrize("options", [{}, {"by": "b"}, {"design": BY_STRATUM}])
    def test_it_needs_no_second_status(self, options, variance):
        design = nr.Design(weight="w", strata="stratum")
        totals = [
            nr.Survey(frame, design, STATUS)
            .adjust(nr.Eligibility(), step)
            .total("y", variance=variance)
            for frame, step in (
                (self.two, nr.Followup(FOLLOWUP_STATUS, **options)),
                (self.single, nr.Followup(when={"wave": 3}, **options)),
            )
        ]
        pd.testing.assert_frame_equal(*totals)

    @pytest.mark.parametrize(
        ("wave", "asked"), [([1, 2, 3, 3, None, None], 4), ([None, None, 3, 3, 3, None], 3)]
    )
    def test_all_were_pursued_unless_some_nonrespondent_has_a_wave(self, wave, asked):
        adjusted = small("RRRRNN", wave=wave).adjust(nr.Followup(when={"wave": 3}))
        assert list(adjusted.weights) == [10, 10, 20, 20, 0, 0]
        assert adjusted.adjustments[0].tables["strata"].subsampled.item() == asked

    def test_a_respondent_of_no_wave_draws_a_warning(self):
        with pytest.warns(nr.SurveyWarning, match="'wave' is blank for 1 respondent"):
            small("RRRRN", wave=[1, None, 3, 3, 3]).adjust(nr.Followup(when={"wave": 3}))

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({}, "either its own status"),
            ({"status": FOLLOWUP_STATUS, "when": {"wave": 2}}, "either its own status"),
            ({"when": {"wave": 4}}, "No row has '4'"),
            ({"when": {"wave": 3}}, "some of the respondents, but not all"),
            ({"when": {"wave": [1, 2]}}, "some of the respondents, but not all"),
        ],
    )
    def test_mistakes_stop(self, options, message):
        with pytest.raises(nr.InputError, match=message):
            small("RRRNN", wave="12233").adjust(nr.Followup(**options))


def test_the_blanks_of_both_phases_are_counted_in_one_warning():
    y = [1, 2, 3, np.nan, 5, 6, 7, np.nan, np.nan, np.nan]
    followed = small_with_followup("RRRR NNNNNN", ".... RRRR..", y=y).adjust(
        nr.Followup(FOLLOWUP_STATUS)
    )
    with pytest.warns(nr.errors.BlankWarning) as caught:
        followed.estimates("y")
    assert {str(warning.message).partition(".")[0] for warning in caught} == {
        "'y' is blank for 2 respondents"
    }
