"""Running the scenarios, in parallel, into a folder from which an interrupted run resumes."""

import json
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.errors import InputError, suggestion
from nonresp.files.staging import staged_output
from nonresp.informative.scores.schemes import Merge
from nonresp.options import Names, Natural, Options, Several
from nonresp.processes import RegisteringContext, tracking_children
from nonresp.progress import announce, handling, working
from nonresp.sampling.groups import Floats
from nonresp.simulation.batch_estimators import ESTIMATORS, Batch
from nonresp.simulation.populations import SCENARIOS
from nonresp.weighting.algebra import one_blas_thread

FORMAT = 1
RESULTS = "simulation.csv"
SAMPLES_AT_ONCE = 300
NUMBERS = tuple(range(1, len(SCENARIOS) + 1))
Number = Annotated[int, Field(ge=1, le=len(SCENARIOS))]


class Settings(Options):
    """Everything that the simulation's results depend on.

    Parameters
    ----------
    populations : int
        The number of populations drawn in each scenario.
    samples : int
        The number of samples drawn from each population.
    seed : int
        The seed of the random draws.
    merge : {"neighbour", "rate"}
        Whether a small class joins its neighbour in score, or the class of nearest response rate.
    estimators : list of str
        The estimators to compare. The default is all of them.
    scenarios : list of int
        The scenarios to run, numbered from 1. The default is all of them.
    """

    populations: Annotated[int, Field(ge=2, le=100_000)] = 100
    samples: Annotated[int, Field(ge=1, le=100)] = 3
    seed: Natural = 0
    merge: Merge = "neighbour"
    estimators: Annotated[Names, Field(min_length=1)] = ESTIMATORS
    scenarios: Annotated[Several[Number], Field(min_length=1)] = NUMBERS

    def _check(self) -> None:
        for name in self.estimators:
            if name not in ESTIMATORS:
                raise InputError(f"'{name}' is not an estimator. {suggestion(name, ESTIMATORS)}")


def run_scenario(number: int, settings: Settings) -> pd.DataFrame:
    """Run one scenario, and return a row of results for each estimator.

    Each scenario has its own random stream, so the order in which they run does not matter.
    """
    scenario, random = SCENARIOS[number - 1], np.random.default_rng([settings.seed, number])
    draws: dict[str, list[Floats]] = {name: [] for name in settings.estimators}
    populations_at_once = SAMPLES_AT_ONCE // settings.samples
    with one_blas_thread():
        for start in range(0, settings.populations, populations_at_once):
            size = min(populations_at_once, settings.populations - start), settings.samples
            counts, truth = scenario.draw(*size, random)
            earlier, _ = scenario._replace(population=1).draw(*size, random)
            batch = Batch(counts, earlier, scenario.population > 1, settings.merge)
            for name, batches in draws.items():
                total, _, (lower, upper), unsettled = batch.estimate(name)
                covered = (lower <= truth) & (truth <= upper)
                measures = total / truth - 1, covered, (total - truth) ** 2, unsettled
                batches.append(np.array(measures))
    rows = [{"estimator": name, **_summary(np.hstack(draws[name]), settings)} for name in draws]
    return pd.DataFrame([scenario._asdict() | row for row in rows])


def _summary(draws: Floats, settings: Settings) -> dict[str, float]:
    """Return an estimator's bias, coverage and RMSE, with their Monte Carlo errors.

    `draws` has shape (4, samples in all): the relative error, whether the interval covered, the
    squared error, and whether the fit was unsettled. Samples of one population are correlated, so
    the Monte Carlo errors come from the populations' means.
    """
    means = draws[:3].reshape(3, settings.populations, settings.samples).mean(axis=2)
    bias, coverage, mean_squared_error = means.mean(axis=1)
    errors = means.std(axis=1, ddof=1) / np.sqrt(settings.populations)
    rmse = np.sqrt(mean_squared_error)
    return {
        "relative_bias": bias,
        "relative_bias_se": errors[0],
        "coverage": coverage,
        "coverage_se": errors[1],
        "rmse": rmse,
        "rmse_se": errors[2] / (2 * rmse),
        "unsettled": int(draws[3].sum()),
    }


@working("Simulating")
def simulate(
    settings: Settings, out: Path, workers: int | None = None, scheduler: str | None = None
) -> pd.DataFrame:
    """Run the scenarios that `out` does not yet hold, and write them all to one table."""
    _claim_folder(out, settings)
    files = {number: out / "scenarios" / f"{number:03}.csv" for number in settings.scenarios}
    if waiting := [number for number, file in files.items() if not file.exists()]:
        with _executor(workers, scheduler) as executor:
            # Workers inherit the ignored signal, and so print no traceback on Ctrl-C.
            with handling(signal.SIG_IGN, signal.SIGINT):
                futures = {
                    executor.submit(run_scenario, number, settings): number for number in waiting
                }
            announce("Simulating", 1 - len(waiting) / len(files))
            for done, future in enumerate(as_completed(futures), len(files) - len(waiting) + 1):
                _write(future.result(), files[futures[future]])
                announce("Simulating", done / len(files))
    tables = [pd.read_csv(file, float_precision="round_trip") for file in files.values()]
    results = pd.concat(tables, ignore_index=True)
    _write(results, out / RESULTS)
    return results


def _write(table: pd.DataFrame, path: Path) -> None:
    with staged_output(path.parent) as stage:
        table.to_csv(stage / path.name, index=False, lineterminator="\n", float_format="%.6g")


def _claim_folder(out: Path, settings: Settings) -> None:
    """Record the settings, or check that they are those of the run being resumed."""
    path = out / "settings.json"
    record = {"format": FORMAT, **settings.model_dump(mode="json", exclude={"scenarios"})}
    if not path.exists() and not (out / "scenarios").exists():
        with staged_output(out) as stage:
            (stage / path.name).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        return
    try:
        same = json.loads(path.read_text(encoding="utf-8")) == record
    except (OSError, ValueError):
        same = False
    if not same:
        raise InputError(
            f"'{out}' holds a simulation with other settings, as its settings.json shows. Use the"
            " same settings to resume it, or choose another folder with --out."
        )


@contextmanager
def _executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Yield a pool of local processes, or a Dask cluster's executor if there is a scheduler."""
    if scheduler is None:
        workers = workers or min(os.cpu_count() or 1, 60)
        with (
            tracking_children() as kill,
            ProcessPoolExecutor(workers, RegisteringContext()) as pool,
        ):
            try:
                yield pool
            except BaseException:
                kill()
                raise
        return
    if workers:
        raise InputError("--workers does not apply with --scheduler: the cluster has its own.")
    try:
        from distributed import Client

        client = Client(scheduler, timeout=10)
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install nonresp with its extra, as in pip install ".[dask]".'
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answered at '{scheduler}': {error}") from None
    with client:  # Closing the client cancels any unfinished scenarios.
        yield client.get_executor(pure=False)
