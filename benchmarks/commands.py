"""Wall time and peak memory of the commands, start-up included.

python -m benchmarks.commands [FL_lakes.csv]

The Florida lakes are in R's spsurvey 4.1.3. Without them, the shipped NHANES analysis is timed.
"""

import io
import json
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.memory import in_fresh_process
from nonresp.project import ANALYSES

LAKES = {
    "design": {"weight": "wgt", "strata": "Basin"},
    "status": {
        "column": "Status",
        "respondent": "Sampled",
        "nonrespondent": ["Landowner_Denial", "Physical_Barrier", "Otherwise_Unsampleable"],
        "ineligible": ["Dry", "NonTarget"],
    },
    "outcomes": "Oxygen",
    "domains": "Basin",
    "covariates": "Basin",
    "adjust": [{"classes": {"by": "Basin"}}],
}


def seconds(arguments: list, folder: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "nonresp", *arguments], cwd=folder, check=True, capture_output=True
    )
    return time.perf_counter() - start


def million_rows(folder: str) -> Path:
    """An analysis of a synthetic CSV file with an id, a design, labels and two outcomes."""
    random, rows = np.random.default_rng(0), np.arange(1_000_000)
    answered = random.random(len(rows)) < 0.65
    columns = {
        "id": rows,
        "stratum": rows % 50,
        "psu": rows // 50 % 10,
        "weight": random.uniform(5, 50, len(rows)).round(4),
        "region": random.choice([f"Region {n}" for n in range(40)], len(rows)),
        "sex": random.choice(["Female", "Male"], len(rows)),
        "status": np.where(answered, "Complete", "Refused"),
        "income": np.where(answered, random.lognormal(10, 1, len(rows)).round(2), np.nan),
        "hunted": np.where(answered, random.choice(["Yes", "No"], len(rows)), ""),
    }
    pd.DataFrame(columns).to_csv(Path(folder, "million.csv"), index=False)
    settings = {
        "data": "million.csv",
        "design": {"weight": "weight", "strata": "stratum", "cluster": "psu"},
        "status": {"column": "status", "respondent": "Complete", "nonrespondent": "Refused"},
        "outcomes": ["income", "hunted"],
        "adjust": [{"classes": {"by": "region"}}, {"rake": {"totals": {"sex": "sample"}}}],
    }
    path = Path(folder, "million.yml")
    path.write_text(json.dumps(settings))
    return path


def estimate(analysis: Path) -> None:
    from nonresp.cli import app

    with redirect_stdout(io.StringIO()):
        app(["estimate", str(analysis)], standalone_mode=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        analysis, million = ANALYSES / "nhanes.yml", million_rows(folder)
        if sys.argv[1:]:
            analysis = Path(folder, "lakes.yml")
            analysis.write_text(json.dumps({"data": str(Path(sys.argv[1]).absolute()), **LAKES}))
        for name, arguments, runs in (
            ("estimate", ["estimate", analysis], 7),
            ("estimate, a million rows", ["estimate", million], 5),
            ("report", ["report", analysis], 3),
            ("book", ["book", "--engine", "embedded"], 1),
        ):
            median = statistics.median(seconds(arguments, folder) for _ in range(runs))
            print(f"{name}: {median:.2f} s")
        _, memory = in_fresh_process(partial(tuple, [million]), estimate)
        print(f"estimate, a million rows: {memory:.0f} MB")


if __name__ == "__main__":
    main()
