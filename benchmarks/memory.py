"""The time and peak memory of a piece of work, in a process of its own."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def _measure(prepare, work) -> tuple[float, float]:
    data = prepare()
    start = time.perf_counter()
    work(*data)
    seconds = time.perf_counter() - start
    if sys.platform == "darwin":
        return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, ru_maxrss would include the parent's memory.
    kibibytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return seconds, kibibytes * 1024 / 1e6


def in_fresh_process(prepare, work) -> tuple[float, float]:
    """The seconds that `work(*prepare())` spends in `work`, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, work).result()
