"""Speed and memory on synthetic data: classes, then raking, then a total, from a DataFrame.

python -m benchmarks.speed    (after pip install svy; R's survey is timed too where installed)
"""

import argparse
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nonresp as nr
from benchmarks.memory import in_fresh_process

MARGINS = {"m1": 5, "m2": 6, "m3": 8, "m4": 20}


def synthetic(rows: int) -> tuple[pd.DataFrame, dict]:
    """50 strata of 10 clusters, 40 classes, four margins, and 65% response."""
    random = np.random.default_rng(1)
    psu = random.integers(0, 500, rows)
    frame = pd.DataFrame({"stratum": psu // 10, "psu": psu, "w": random.uniform(50, 150, rows)})
    frame["cell"] = random.integers(0, 40, rows)
    frame["status"] = np.where(random.random(rows) < 0.45 + 0.4 * frame.cell / 39, "rr", "nr")
    totals = {}
    for name, levels in MARGINS.items():
        frame[name] = random.integers(0, levels, rows)
        shares = random.uniform(0.9, 1.1, levels)
        totals[name] = dict(enumerate((100.0 * rows * shares / shares.sum()).tolist()))
    y = 10 + frame.cell / 10 + frame.m1 + random.normal(0, 3, rows)
    return frame.assign(y=y.where(frame.status == "rr")), totals


def adjusted(frame: pd.DataFrame, totals: dict) -> nr.Survey:
    design = nr.Design(weight="w", strata="stratum", cluster="psu")
    survey = nr.Survey(frame, design, nr.Status("status", respondent="rr", nonrespondent="nr"))
    return survey.adjust(nr.Classes(by="cell"), nr.Rake(totals))


def ours(frame: pd.DataFrame, totals: dict, replicates: int) -> tuple[float, float]:
    variance = nr.Bootstrap(replicates, seed=1) if replicates else None
    total = adjusted(frame, totals).total("y", variance=variance)
    return total.estimate[0], total.se[0]


def theirs(frame, totals: dict, replicates: int) -> tuple[float, float]:
    """svy, handed its own kind of DataFrame, and left at its looser default raking tolerance."""
    import svy

    sample = svy.Sample(frame, svy.Design(stratum="stratum", psu="psu", wgt="w"))
    if replicates:
        sample = sample.weighting.create_bs_wgts(replicates, rstate=np.random.default_rng(1))
    sample = sample.weighting.adjust("status", "cell").weighting.rake(controls=totals)
    total = sample.estimation.total("y", method="replication" if replicates else "taylor")
    return total.estimates[0].est, total.estimates[0].se


def timed(work, *arguments, repeats: int = 5):
    """The median time, after one run to warm up, and the result."""
    result, times = work(*arguments), []
    for _ in range(repeats):
        start = time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def peak(rows: int, replicates: int) -> tuple[float, float]:
    return in_fresh_process(partial(synthetic, rows), partial(ours, replicates=replicates))


def in_r(frame: pd.DataFrame, totals: dict, replicates: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        rows = [(name, *item) for name, counts in totals.items() for item in counts.items()]
        pd.DataFrame(rows, columns=["column", "level", "total"]).to_csv(Path(folder, "totals.csv"))
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, str(replicates)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    return f"{done.stdout.strip()} s" if done.returncode == 0 else "not run"


def many_domains(rows: int) -> float:
    frame, totals = synthetic(rows)
    outcomes = {
        f"y{number}": np.random.default_rng(number).normal(size=rows) + frame.y
        for number in range(50)
    }
    frame = frame.assign(domain=np.arange(rows) % 100, **outcomes)
    return timed(lambda: adjusted(frame, totals).mean(list(outcomes), by="domain"), repeats=1)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-r", action="store_true", help="skip R's survey, which takes minutes")
    with_r = shutil.which("Rscript") and not parser.parse_args().no_r
    if not importlib.util.find_spec("svy"):
        sys.exit("This benchmark compares with svy: pip install svy")
    import polars

    for rows, replicates in ((1_000_000, 0), (100_000, 200)):
        frame, totals = synthetic(rows)
        seconds, (estimate, se) = timed(ours, frame, totals, replicates)
        converted = polars.DataFrame(
            {name: frame[name].to_numpy() for name in frame}, nan_to_null=True
        )
        rival, (their_estimate, their_se) = timed(theirs, converted, totals, replicates, repeats=3)
        print(
            f"{rows:,} rows, {replicates or 'no'} replicates: {seconds:.3f} s and"
            f" {peak(rows, replicates)[1]:.0f} MB; svy {rival:.2f} s"
            f" ({rival / seconds:.1f} times); R"
            f" {in_r(frame, totals, replicates) if with_r else 'not run'}. svy's estimate is"
            f" {their_estimate / estimate:.6f} of ours, and its SE {their_se / se:.2f}."
        )
    print("1,000,000 rows, 500 replicates: {:.1f} s and {:.0f} MB".format(*peak(1_000_000, 500)))
    for replicates in (0, 200):
        small, large = (
            timed(ours, *synthetic(rows), replicates)[0] for rows in (100_000, 1_000_000)
        )
        print(
            f"100,000 to 1,000,000 rows, {replicates or 'no'} replicates: {large / small:.1f} times"
            " the time"
        )
    for rows in (100_000, 1_000_000):
        print(f"50 outcomes by 100 domains, {rows:,} rows: {many_domains(rows):.1f} s")


if __name__ == "__main__":
    main()
