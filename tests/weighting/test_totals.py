"""Totals of the frame, the population's size, and tables of cell counts."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import WeightingWarning
from tests.support import STATUS, edit, followed_up, mixed_frame, one, quiet, reference, small

SIZES = {"large": 250, "medium": 300, "small": 350}
COLOURS = {"blue": 280, "green": 300, "red": 320}
STEPS = {
    "poststratify": nr.Poststratify("size", SIZES, of="frame"),
    "rake": nr.Rake({"size": SIZES, "colour": COLOURS}, of="frame"),
    "calibrate": nr.Calibrate({"x": 3700}, size=900, of="frame"),
    "size": nr.Calibrate({"x": 3300}, size=800),
}


@pytest.mark.parametrize("row", list(reference("frame").itertuples(index=False)), ids=str)
def test_frame_totals_and_a_known_size_agree_with_r_survey(row):
    frame = reference("sample")
    gone = (frame.ssu == 3) & (frame.colour == "red")
    frame["status"] = np.select([gone, frame.answered == 1], ["I", "R"], "N")
    frame["y"] = frame.y.where(frame.status == "R")
    survey = nr.Survey(frame, nr.Design("w", strata="stratum", cluster="site"), STATUS)
    adjusted = survey.adjust(nr.Classes("stratum"), STEPS[row.step])
    total = one(adjusted.total("y", variance="jackknife"))
    assert (total.estimate, total.se) == approx((row.total, row.se), rel=1e-6)
    assert one(adjusted.total("y")).se == approx(row.se, rel=0.1)


def licences(**more):
    """Of the known units, 3 of 4 are eligible in level 1, and 4 of 6 in level 2."""
    return small("RRNIU RRNNII", a=[1] * 5 + [2] * 6, **more)


COUNTS = {1: 48, 2: 66}


@pytest.mark.parametrize(
    "steps",
    [
        [nr.Classes("a"), nr.Poststratify("a", COUNTS, of="frame")],
        [nr.Poststratify("a", COUNTS, of="frame"), nr.Classes("a")],
        [nr.Poststratify("a", COUNTS, of="frame")],
        [nr.Rake({"a": COUNTS}, of="frame")],
        [nr.Calibrate({"a": COUNTS}, of="frame")],
    ],
)
def test_each_level_keeps_its_eligible_share_of_the_frame(steps):
    adjusted = licences().adjust(*steps)
    assert list(adjusted.weights[adjusted.weights > 0]) == approx([18, 18, 22, 22])
    assert any("frame's" in step.description for step in adjusted.adjustments)


def test_the_number_eligible_keeps_its_sampling_error():
    survey = small("R" * 30 + "N" * 10 + "I" * 10, one=[1] * 30 + [None] * 20)
    total = one(survey.adjust(nr.Calibrate(size=520, of="frame")).total("one"))
    assert total.estimate == approx(520 * 0.8)
    assert total.se == approx(520 * np.sqrt(0.8 * 0.2 / 49), rel=0.02)


def test_a_level_may_be_wholly_ineligible_but_not_without_respondents():
    step = nr.Poststratify("a", {"p": 33, "q": 22}, of="frame")
    assert small("RRN II", a="ppp qq").adjust(step).weights.sum() == approx(33)
    with pytest.raises(nr.InputError, match="No respondent has the level 'q'"):
        small("RRR NI", a="ppp qq").adjust(nr.Classes(), step)
    with pytest.raises(nr.InputError, match="'a' is blank in 1 row"):
        small("RRRRI", a=[*"ppqq", None]).adjust(step)


def test_totals_that_are_plainly_the_frames_are_warned_of():
    survey = small("RRRRN RRRRI", a="ppppp qqqqq", w=30)
    with pytest.warns(WeightingWarning, match="set of: frame"):
        survey.adjust(nr.Poststratify("a", {"p": 150, "q": 150}))
    assert survey.adjust(nr.Poststratify("a", {"p": 150, "q": 129})).weights.sum() == approx(279)


@quiet
def test_ineligible_units_whose_weight_is_unknown_stop():
    step = nr.Calibrate(size=1200, of="frame")
    with pytest.raises(nr.InputError, match="no part in the calibration before it"):
        licences().adjust(nr.Poststratify("a", COUNTS), step)
    with pytest.raises(nr.InputError, match="holds final weights"):
        small("RRNI", w=[9, 9, 0, 0]).adjust(step)
    survey = nr.Survey(followed_up(mixed_frame()), nr.Design("w"), STATUS)
    with pytest.raises(nr.InputError, match="follow-up found ineligible units"):
        survey.adjust(nr.Followup(nr.Status("followup", "R", "N", "I")), step)


@quiet
def test_size_is_a_count_and_scales_shares():
    survey = small("RRRRN", a="ppqqq", w=100)
    assert survey.adjust(nr.Calibrate(size=100)).weights.sum() == approx(100)
    for shares in (None, True):
        step = nr.Calibrate({"a": {"p": 0.25, "q": 0.75}}, shares=shares, size=480)
        assert list(survey.adjust(step).weights) == approx([60, 60, 180, 180, 0])
    with pytest.raises(nr.InputError, match="different populations"):
        survey.adjust(nr.Calibrate({"a": {"p": 200, "q": 300}}, size=400))
    with pytest.raises(nr.InputError, match="required, unless size"):
        nr.Calibrate()


CELLS = pd.DataFrame(
    [(a, b, stratum) for a in "pqr" for b in "st" for stratum in range(3)],
    columns=["a", "b", "stratum"],
).assign(total=np.arange(18) + 22)


def summed(*names):
    return CELLS.groupby(list(names)).total.sum()


@pytest.mark.parametrize("kind", [nr.Rake, nr.Calibrate])
@pytest.mark.parametrize(
    ("table", "margins", "expected"),
    [
        (CELLS, (), ["a", "b", "stratum"]),
        (CELLS.astype(str).rename(columns={"total": "Freq"}), (), ["a", "b", "stratum"]),
        (CELLS.rename(columns={"b": "unasked"}), ["a * stratum"], ["a * stratum"]),
        (summed("a", "b").reset_index().iloc[:, ::-1], (), ["b", "a"]),
        (summed("stratum").reset_index(name="n"), (), ["stratum"]),
    ],
)
def test_margins_are_summed_from_cells(kind, table, margins, expected):
    frame = mixed_frame()
    weights = nr.Survey(frame, nr.Design("w"), STATUS).adjust(kind(table, margins=margins)).weights
    for names in (key.split(" * ") for key in expected):
        reached = weights.groupby([frame[name] for name in names]).sum()
        assert list(reached) == approx(list(summed(*names)))


def test_poststrata_are_summed_and_a_long_table_may_have_any_headings():
    frame = mixed_frame()
    long = pd.DataFrame({"margin": "b", "label": ["s", "t"], "n": summed("b").to_numpy()})
    for step in (nr.Poststratify("b", CELLS), nr.Rake(long)):
        weights = nr.Survey(frame, nr.Design("w"), STATUS).adjust(step).weights
        assert list(weights.groupby(frame.b).sum()) == approx(list(summed("b")))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (nr.Rake(pd.concat([CELLS, CELLS[:1]])), "twice"),
        (nr.Poststratify("a", CELLS.replace({"b": {"t": "All"}})), "rows for 'All'"),
        (nr.Poststratify("a", CELLS.assign(total=CELLS.total.mask(CELLS.index == 4))), "plain"),
        (nr.Rake(CELLS.assign(total=CELLS.total.mask(CELLS.index == 4, -1))), "negative"),
        (nr.Rake(CELLS.assign(year=2020)), "list the others under margins"),
        (nr.Rake({"a": summed("a")}, margins="a"), "the totals are not one"),
        (nr.Poststratify("a", summed("a").reset_index(name="2019").assign(late=1)), "'total'"),
    ],
)
def test_a_doubtful_table_stops(step, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Survey(mixed_frame(), nr.Design("w"), STATUS).adjust(step)


def test_a_file_of_cells_for_the_frame(analysis):
    (analysis.parent / "cells.csv").write_text(
        "region,w,licences\nnorth,10,36\nsouth,20,84\nsouth,10,0\n"
    )
    edit(analysis, "region}", "region}\n  - rake: {totals: cells.csv, margins: region, of: frame}")
    assert one(nr.load_analysis(analysis).adjusted.total("y")).estimate == approx(36 * 2 + 84 * 7)
