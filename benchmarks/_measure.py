"""What the benchmarks share: data, clocks, memory and tables."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne
import pandas as pd
import psutil


class MissingData(Exception):
    """The real recordings are not at hand."""


def data_dir():
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("MNE_MICROSTATES_DATA", default))
    if not path.is_dir():
        raise MissingData("needs the real recordings; set MNE_MICROSTATES_DATA")
    return path


def read_rest():
    raw = mne.io.read_raw_edf(data_dir() / "rest" / "rest.edf", preload=True)
    return raw.filter(1, 30).set_eeg_reference("average")


def best_time(function, repeats=3):
    """Return the seconds of the fastest call, and the last call's result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def watch(function):
    """Return one call's seconds, resident MB before and at its peak, and its result."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def sample():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        seconds, result = best_time(function, 1)
    finally:
        done.set()
        thread.join()
    return seconds, sizes[0] / 1e6, max(sizes) / 1e6, result


def in_new_process(function, *args):
    """Call a module-level function where earlier work has left no memory behind."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, mne.set_log_level, ("error",)) as pool:
        return pool.submit(_call, function, *args).result()


def _call(function, *args):
    try:
        return function(*args)
    finally:  # joblib's idle workers would keep the process alive for minutes
        for worker in multiprocessing.active_children():
            worker.terminate()


def show(title, rows):
    """Print a table with a row for each dict."""
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.6g}".format)
    print(f"\n{title}\n{table}", flush=True)
