"""Data and shorthands that several test files use."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nonresp as nr

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
SURVEYS = ROOT.parent / "shared" / "surveys"

STATUS = nr.Status("status", respondent="R", nonrespondent="N", ineligible="I", unknown="U")
ANSWERED = nr.Status("answered", respondent=1, nonrespondent=0)

needs_surveys = pytest.mark.skipif(not SURVEYS.is_dir(), reason="the outside surveys are absent")
quiet = pytest.mark.filterwarnings("ignore::nonresp.SurveyWarning")
ENGINES = [
    "embedded",
    pytest.param(
        "quarto", marks=pytest.mark.skipif(not shutil.which("quarto"), reason="Quarto is absent")
    ),
]


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv", keep_default_na=False)


def with_nonresponse():
    """The synthetic reference sample, without the outcomes of its nonrespondents."""
    frame = reference("sample")
    return frame.assign(y=frame.y.where(frame.answered == 1))


def small(statuses, design=None, **columns):
    """A survey from a string of statuses. Weights are 10, and y counts up, unless given."""
    status = np.array(list(statuses.replace(" ", "")))
    y = np.where(status == "R", np.arange(len(status)) + 1.0, np.nan)
    columns = {
        name: list(v.replace(" ", "")) if isinstance(v, str) else v for name, v in columns.items()
    }
    frame = pd.DataFrame({"status": status, "w": 10.0, "y": y} | columns)
    return nr.Survey(frame, design or nr.Design(weight="w"), STATUS)


def mixed_frame(seed=3, rows=120):
    """Synthetic rows with every status, unequal weights and counts."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "stratum": np.arange(rows) % 3,
            "psu": np.arange(rows) // 3 % 5,
            "w": random.uniform(2, 9, rows),
            "units": random.integers(1, 4, rows),
            "a": random.choice(["p", "q", "r"], rows),
            "b": random.choice(["s", "t"], rows),
            "x": random.gamma(4, 1, rows),
            "status": random.choice(list("RNIU"), rows, p=[0.55, 0.25, 0.1, 0.1]),
        }
    )
    y = 5 + frame.x + 3 * (frame.a == "p") + random.normal(0, 1, rows)
    return frame.assign(y=y.where(frame.status == "R"))


def one(table):
    (row,) = table.itertuples()
    return row


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def followed_up(frame, outcomes="RRR NI"):
    """The nonrespondents take these follow-up statuses in turn. Those who answer get a y."""
    missing = frame.index[frame.status == "N"]
    followup = pd.Series(np.resize(list(outcomes), len(missing)), missing).reindex(frame.index)
    return frame.assign(followup=followup, y=frame.y.mask(followup == "R", 2 + frame.x))


def gappy_frame(seed=3, rows=240):
    """Synthetic rows in which about 30% of the respondents left y blank."""
    frame = mixed_frame(seed, rows)
    return frame.assign(y=frame.y.mask(np.random.default_rng(seed).random(rows) < 0.3))


def visible_text(page):
    markup = re.sub(r"<(script|style).*?</\1>", "", page.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())
