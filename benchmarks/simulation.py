"""Time the simulation, and remake the stored results that the book reads.

python -m benchmarks.simulation [--store]
"""

import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path

from nonresp.informative.scores.schemes import CLASSES
from nonresp.project import DATA
from nonresp.simulation.run import RESULTS, Settings, simulate

RUNS = {
    "results": Settings(),
    "merged-by-rate": Settings(merge="rate", estimators=list(CLASSES)),
    "tilt": Settings(populations=1000, estimators="Tilt"),
}


def main() -> None:
    for name, settings in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            simulate(settings, Path(folder), workers=2)
            parent, worker = (
                resource.getrusage(who).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
                for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
            )
            print(
                f"{name}: {time.perf_counter() - start:.0f} s, at most {parent + 2 * worker:.0f} MB"
            )
            if "--store" in sys.argv:
                shutil.copy(Path(folder, RESULTS), DATA / f"simulation-{name}.csv")


if __name__ == "__main__":
    main()
