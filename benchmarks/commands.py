"""Wall time of the commands, start-up included.

python -m benchmarks.commands [FL_lakes.csv]

The Florida lakes are in R's spsurvey 4.1.3. Without them, the shipped NHANES analysis is timed.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        analysis = ANALYSES / "nhanes.yml"
        if sys.argv[1:]:
            analysis = Path(folder, "lakes.yml")
            analysis.write_text(json.dumps({"data": str(Path(sys.argv[1]).absolute()), **LAKES}))
        for arguments, runs in (
            (["estimate", analysis], 7),
            (["report", analysis], 3),
            (["book"], 1),
        ):
            print(
                f"{arguments[0]}:"
                f" {statistics.median(seconds(arguments, folder) for _ in range(runs)):.2f} s"
            )


if __name__ == "__main__":
    main()
