"""However one synthetic survey is written down, each analysis of it gives the same figures."""

from functools import cache

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

import nonresp as nr
from tests.support import STATUS, mixed_frame, quiet

pytestmark = [quiet, pytest.mark.slow]
SEED = 1

COMMON = {
    "design": {"weight": "w", "strata": "stratum"},
    "status": STATUS.model_dump(exclude_defaults=True, mode="json"),
    "outcomes": ["y"],
    "domains": ["b"],
    "adjust": [{"classes": {"by": "a"}}],
}
ASKED = {"fish": {"when": {"fished": "did"}, "otherwise": 0}}
BINS = {"size": {"bin": "x", "breaks": [3, 4.5]}}
FIXED = {
    "item blanks": {
        "ratios": [{"numerator": "y", "denominator": "x"}],
        "quantiles": {"y": 0.5},
        "differences": ["b"],
    },
    "asked, in a subpopulation": {
        "outcomes": ["fish"],
        "asked": {"fish": {"when": {"fished": "did"}}},
        "subpopulation": {"b": "s"},
        "domains": [],
    },
    "bins and boxes": {
        "outcomes": ["fish", "gear=rod"],
        "asked": ASKED,
        "derive": BINS,
        "read": {"multiple": {"gear": ";"}},
        "adjust": [{"propensity": {"formula": "size + a"}}],
    },
    "lone respondent": {"adjust": [{"classes": {"by": "sparse"}}]},
    "jackknife": {"outcomes": ["fish"], "asked": ASKED, "variance": "jackknife"},
    "regression": {"impute": {"column": "y", "method": "regression", "formula": "x + a"}},
    "nearest": {"impute": {"column": "y", "method": "nearest", "formula": "x"}},
}
# Their draws follow the rows sorted by content, so new labels or columns act as another seed.
RANDOM = {
    "hotdeck": {"impute": {"column": "y", "method": "hotdeck", "by": "a"}},
    "pmm": {"impute": {"column": "y", "method": "pmm", "formula": "x", "draws": 2}},
}
CASES = FIXED | RANDOM


@cache
def anglers():
    """Respondents leave some of each item blank, and one class of `sparse` has one respondent."""
    frame, random = mixed_frame(SEED, rows=90), np.random.default_rng(SEED)

    def answers(values):
        given = (frame.status == "R") & (random.random(len(frame)) > 0.15)
        return pd.Series(values).where(given)

    frame["y"] = answers(frame.y)
    frame["fished"] = answers(random.choice(["did", "did", "not"], len(frame)))
    frame["fish"] = answers(random.poisson(4, len(frame))).where(frame.fished == "did")
    frame["gear"] = answers(random.choice(["net", "rod", "net;rod", "rod;trap"], len(frame)))
    pair = [frame.y.first_valid_index(), frame.status.eq("N").idxmax()]
    frame.loc[pair, "units"] = 1
    return frame.assign(sparse=frame.a.mask(frame.index.isin(pair), "lone")).round(6)


def save(frame, path):
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    elif path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif path.suffix == ".sav":
        pyreadstat.write_sav(frame, path)
    else:
        frame.to_stata(path, write_index=False)


@pytest.fixture(scope="module")
def estimate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("anglers")

    def estimate(frame, case, kind="csv", **more):
        save(frame, folder / f"anglers.{kind}")
        settings = COMMON | CASES[case] | more | {"data": f"anglers.{kind}"}
        (folder / "anglers.yml").write_text(yaml.safe_dump(settings))
        return nr.load_analysis(folder / "anglers.yml").estimates()

    return estimate


@pytest.fixture(scope="module")
def original(estimate):
    return cache(lambda case: estimate(anglers(), case))


def assert_same(found, expected):
    assert (expected.se > 0).all()
    labels = ["outcome", "statistic", "domain", "level", "weighting"]
    found, expected = (table.set_index(labels).sort_index() for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_the_order_of_the_rows(estimate, original, case):
    shuffled = anglers().sample(frac=1, random_state=SEED)
    assert_same(estimate(shuffled, case), original(case))


@pytest.mark.parametrize("case", CASES)
def test_the_order_of_the_columns(estimate, original, case):
    assert_same(estimate(anglers().iloc[:, ::-1], case), original(case))


@pytest.mark.parametrize("case", FIXED)
def test_the_names_of_the_labels(estimate, original, case):
    names = {"p": "z 10", "q": "<5 m", "r": "NA", "lone": "None"}
    strata = {0: "Süd", 1: "1.10", 2: "1.1"}
    renamed = anglers().replace(
        {"a": names, "sparse": names, "stratum": strata, "fished": {"not": "0"}}
    )
    assert_same(estimate(renamed, case), original(case))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "sav", "dta"])
@pytest.mark.parametrize("case", ["bins and boxes", "hotdeck"])
def test_the_format_of_the_file(estimate, original, case, kind):
    assert_same(estimate(anglers(), case, kind), original(case))


@pytest.mark.parametrize("case", [case for case in FIXED if case != "nearest"])
def test_rows_expanded_from_their_counts(estimate, case):
    frame = anglers().assign(N=150)
    design = COMMON["design"] | {"population": "N"}
    expanded = estimate(frame.loc[frame.index.repeat(frame.units)], case, design=design)
    assert_same(estimate(frame, case, design=design | {"count": "units"}), expanded)


@pytest.mark.parametrize("case", CASES)
def test_scaled_weights_scale_totals_alone(estimate, original, case):
    frame, expected = anglers(), original(case).copy()
    expected.loc[expected.statistic == "total", ["estimate", "se", "lower", "upper"]] *= 1000
    assert_same(estimate(frame.assign(w=frame.w * 1000), case), expected)


def test_the_methods_in_either_order_give_what_the_keys_do(estimate):
    keys = {"subpopulation": {"b": "s"}, "domains": ["size"], "adjust": COMMON["adjust"]}
    expected = estimate(anglers(), "bins and boxes", **keys)
    survey = nr.Survey(anglers(), nr.Design(**COMMON["design"]), STATUS)
    first = survey.asked(ASKED).derive(BINS).subpopulation(b="s").multiple(gear=";")
    last = survey.adjust(nr.Classes("a")).multiple(gear=";").subpopulation(b="s")
    for edited in (first.adjust(nr.Classes("a")), last.derive(BINS).asked(ASKED)):
        pd.testing.assert_frame_equal(edited.estimates(["fish", "gear=rod"], "size"), expected)
