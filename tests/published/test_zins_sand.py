"""Zins and Sand (2016), Sampling and Estimation, day 3."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import SURVEYS, needs_surveys, quiet


@quiet
def test_poststratification_factors_for_hair_and_eyes():
    cells = pd.MultiIndex.from_product(
        [["Black", "Brown", "Red", "Blond"], ["Brown", "Blue", "Hazel", "Green"]],
        names=["hair", "eyes"],
    )
    population = pd.Series([68, 20, 15, 5, 119, 84, 54, 29, 26, 17, 14, 14, 7, 94, 10, 16], cells)
    frame = pd.Series(
        [14, 7, 2, 2, 36, 22, 17, 5, 7, 3, 1, 4, 1, 23, 1, 5], cells, name="n"
    ).reset_index()
    survey = nr.Survey(frame, nr.Design(population=592, count="n"))
    factors = survey.adjust(nr.Poststratify(["hair", "eyes"], population)).weights / survey.weights
    printed = [
        [1.2307, 0.7239, 1.9003, 0.6334],
        [0.8376, 0.9674, 0.8048, 1.4696],
        [0.9411, 1.4358, 3.5473, 0.8868],
        [1.7736, 1.0355, 2.5338, 0.8108],
    ]
    assert list(factors) == approx(np.ravel(printed), abs=5e-5)


def test_every_raking_iteration_for_the_schools():
    frame = pd.DataFrame(
        {"stype": list("EEHHMM"), "met": ["No", "Yes"] * 3, "n": [13, 54, 5, 4, 5, 11], "w": 75.7}
    )
    totals = {"stype": {"E": 4421, "H": 755, "M": 1018}, "met": {"No": 1072, "Yes": 5122}}
    adjusted = nr.Survey(frame, nr.Design(weight="w", count="n")).adjust(nr.Rake(totals))
    printed = [
        [857.8, 3563.2, 419.4, 335.6, 318.1, 699.9],
        [576.4, 3968.7, 281.8, 373.7, 213.8, 779.5],
        [560.7, 3860.3, 324.6, 430.4, 219.1, 798.9],
        [544.2, 3884.9, 315.1, 433.2, 212.7, 804.0],
        [543.3, 3877.7, 317.9, 437.1, 212.9, 805.1],
        [542.2, 3879.4, 317.3, 437.3, 212.5, 805.4],
        [542.1, 3878.9, 317.5, 437.5, 212.5, 805.5],
        [542.0, 3879.0, 317.4, 437.5, 212.5, 805.5],
    ]
    cells = adjusted.adjustments[0].tables["cells"].query("iteration <= 4")
    assert list(cells.cell[:2]) == ["E / No", "E / Yes"]
    assert list(cells.weight) == approx(np.ravel(printed), abs=0.05)
    assert list((adjusted.weights * frame.n).round()) == [542, 3879, 317, 438, 213, 805]


@needs_surveys
@quiet
@pytest.mark.parametrize("options", [{}, {"distance": "logit", "bounds": [0.05, 6]}])
def test_the_hospitals_control_totals(options):
    hospitals = pd.read_csv(SURVEYS / "smho_N874.csv").query("`hosp.type` != 4").assign(one=1)
    beds = {1: 37978, 2: 13066, 3: 9573, 5: 10077}
    totals = {"one": 725, "SEENCNT": 1349241, "EOYCNT": 505345}
    assert hospitals[list(totals)].sum().to_dict() == totals
    assert hospitals.groupby("hosp.type").BEDS.sum().to_dict() == beds

    size = np.sqrt(hospitals.BEDS.clip(lower=5))
    hospitals["p"] = 80 * size / size.sum()
    sample = hospitals[np.diff(np.floor(hospitals.p.cumsum() + 0.5), prepend=0) > 0]
    step = nr.Calibrate(totals | {"BEDS by hosp.type": beds}, **options)
    adjusted = nr.Survey(sample, nr.Design(probability="p")).adjust(step)
    table = pd.concat([adjusted.total(list(totals)), adjusted.total("BEDS", by="hosp.type")])
    assert list(table.estimate) == approx([*totals.values(), *beds.values()])
    assert list(table.se) == approx([0] * 7, abs=1e-3)
