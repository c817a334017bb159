"""Work of the shape that agencies bring, on synthetic data, at its usual size and at ten times it.

python -m benchmarks.workloads [NAME ...] [--against COMMIT] [--runs N]
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import nonresp as nr
from benchmarks.memory import in_fresh_process

MARGINS = {"residence": 5, "age_band": 6, "licence": 8, "county": 20}
ITEMS = [f"item{number}" for number in range(30)]
STRATA, UNITS_EACH, REPLICATES = 60, 10, 200
STATUS = nr.Status("returned", respondent=[1], nonrespondent=[0])
CLUSTERED = nr.Design(weight="weight", strata="stratum", cluster="cluster")
ELEMENTS = nr.Design(weight="weight", strata="stratum")


def synthetic(rows: int) -> tuple[pd.DataFrame, dict]:
    """Response depends on two measurements and a class. Each item is blank for 5% of returns."""
    warnings.simplefilter("ignore")
    random = np.random.default_rng(1)
    cluster = np.sort(np.arange(rows) % (STRATA * UNITS_EACH))
    frame = pd.DataFrame({"stratum": cluster // UNITS_EACH, "cluster": cluster})
    frame["weight"] = random.uniform(50, 150, rows)
    frame["unit"] = random.integers(150, size=rows)
    frame["age"], frame["income"] = random.normal(size=(2, rows))
    totals = {}
    for name, levels in MARGINS.items():
        frame[name] = random.integers(levels, size=rows)
        shares = random.uniform(0.92, 1.08, levels)
        totals[name] = dict(enumerate((100 * rows * shares / shares.sum()).tolist()))
    chance = expit(0.3 + 0.5 * frame.age - 0.3 * frame.income + 0.1 * frame.residence)
    frame["returned"] = random.binomial(1, chance)
    y = random.normal(50 + 4 * frame.age + 2 * frame.residence, 10)
    frame["y"] = np.where(frame.returned, y, np.nan)
    for item in ITEMS:
        frame[item] = (frame.y + random.normal(size=rows)).mask(random.random(rows) < 0.05)
    return frame, totals


def with_blank_classes(rows: int) -> tuple[pd.DataFrame, dict]:
    frame, totals = synthetic(rows)
    random = np.random.default_rng(2)
    frame["stratum"] = np.arange(rows) % 400
    for name in ("age_band", "licence"):
        frame[name] = frame[name].mask(random.random(rows) < 0.02)
    return frame, totals


def modelled(frame, totals, design=CLUSTERED) -> nr.Survey:
    steps = nr.Propensity("age + income + C(residence)"), nr.Rake(totals)
    return nr.Survey(frame, design, STATUS).adjust(*steps)


def items(frame, totals):
    return modelled(frame, totals).mean(ITEMS, by="unit")


def replicates(frame, totals):
    return modelled(frame, totals).total("y", variance=nr.Bootstrap(REPLICATES, seed=1))


def jackknife(frame, totals, groups=None):
    return modelled(frame, totals, ELEMENTS).total("y", variance=nr.Jackknife(groups))


def imputed_classes(frame, totals):
    hot_decks = [
        nr.Impute(name, "hotdeck", by="residence", seed=1) for name in ("age_band", "licence")
    ]
    survey = nr.Survey(frame, ELEMENTS, STATUS).impute(*hot_decks)
    adjusted = survey.adjust(nr.Classes(by=["residence", "age_band"]), nr.Calibrate(totals))
    return adjusted.mean("y", by="residence")


def floor(frame, totals):
    """`replicates` in bare NumPy: no checks, a warm start, one Hessian and six rounds of raking."""
    x = np.column_stack([frame.age, frame.income, np.eye(MARGINS["residence"])[frame.residence]])
    returned, base = frame.returned.to_numpy(), frame.weight.to_numpy()
    rows, shape = np.flatnonzero(returned), tuple(MARGINS.values())
    cells = np.ravel_multi_index([frame[name].to_numpy()[rows] for name in MARGINS], shape)
    y, cluster = frame.y.to_numpy()[rows], frame.cluster.to_numpy()
    targets = np.ix_(*(list(totals[name].values()) for name in MARGINS))

    def fitted(weights, beta, inverse=None):
        while True:
            p = expit(x @ beta)
            inverse_hessian = (
                np.linalg.inv(x.T * (weights * p * (1 - p)) @ x) if inverse is None else inverse
            )
            beta = beta + (step := inverse_hessian @ (weights * (returned - p) @ x))
            if np.abs(step).max() <= 1e-8:
                return beta, inverse_hessian

    def total(weights, beta):
        adjusted = weights[rows] / expit(x @ beta)[rows]
        table = np.bincount(cells, adjusted, np.prod(shape)).reshape(shape)
        factor = np.ones(shape)
        for axis in list(range(len(shape))) * 6:
            others = tuple(set(range(len(shape))) - {axis})
            factor *= targets[axis] / (table * factor).sum(others, keepdims=True)
        return adjusted * factor.ravel()[cells] @ y

    beta, inverse = fitted(base, np.zeros(x.shape[1]))
    chances, found = np.full(UNITS_EACH, 1 / UNITS_EACH), []
    random = np.random.default_rng(1)
    for drawn in random.multinomial(UNITS_EACH - 1, chances, (REPLICATES, STRATA)):
        weights = base * (drawn.ravel() * UNITS_EACH / (UNITS_EACH - 1))[cluster]
        found.append(total(weights, fitted(weights, beta, inverse)[0]))
    return np.sqrt(np.mean((np.array(found) - total(base, beta)) ** 2))


def write_workbook(rows: int, folder: Path) -> Path:
    synthetic(rows)[0].iloc[:, :20].round(2).to_excel(folder / "returns.xlsx", index=False)
    (folder / "analysis.yml").write_text(
        "data: returns.xlsx\ndesign: {weight: weight}\noutcomes: y\n"
        "status: {column: returned, respondent: 1, nonrespondent: 0}\n"
    )
    return folder / "analysis.yml"


def workbook(path: Path):
    warnings.simplefilter("ignore")
    return nr.load_analysis(path).estimates()


WORKLOADS = {
    "items": (items, synthetic, 100_000),
    "floor": (floor, synthetic, 100_000),
    "replicates": (replicates, synthetic, 100_000),
    "imputed_classes": (imputed_classes, with_blank_classes, 70_000),
    "workbook": (workbook, None, 50_000),
    "jackknife_groups": (partial(jackknife, groups=100), synthetic, 10_000),
    "jackknife": (jackknife, synthetic, 10_000),
}


@contextmanager
def package_at(commit: str):
    """Meanwhile, new processes import nonresp as it was at the commit."""
    archive = subprocess.run(["git", "archive", commit, "nonresp"], capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)


def measured(name: str, scale: int, runs: int, against: str | None) -> str:
    """Medians of the seconds and peak memory. Runs of the two versions take turns."""
    work, data, rows = WORKLOADS[name]
    rows, ours, theirs = rows * scale, [], []
    with tempfile.TemporaryDirectory() as folder:
        if data:
            prepare = partial(data, rows)
        else:
            prepare = partial(list, [write_workbook(rows, Path(folder))])
        for _ in range(runs):
            ours.append(in_fresh_process(prepare, work))
            if against and work is not floor:
                with package_at(against):
                    theirs.append(in_fresh_process(prepare, work))
    seconds, memory = np.median(ours, axis=0)
    line = f"{name}, {rows:,} rows: {seconds:.2f} s, {memory:.0f} MB"
    if theirs:
        before, memory = np.median(theirs, axis=0)
        line += f"; at {against} {before:.2f} s, {memory:.0f} MB ({before / seconds:.1f} times)"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(WORKLOADS))
    parser.add_argument("--against", metavar="COMMIT", help="also time it, at the usual size")
    parser.add_argument("--runs", type=int, default=3, help="at the usual size")
    parser.add_argument("--usual", action="store_true", help="leave out ten times the size")
    options = parser.parse_args()
    names = options.names or list(WORKLOADS)
    for name in names:
        print(measured(name, 1, options.runs, options.against), flush=True)
    for name in () if options.usual else names:
        print(measured(name, 10, 1, None), flush=True)


if __name__ == "__main__":
    main()
