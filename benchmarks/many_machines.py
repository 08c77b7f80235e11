"""The bytes and processor time of each task that would go to Dask, and what many workers should make of them.

It prints the tables of docs/guides/many-machines.md. The tasks run here, one at a time, through the pickles that
workers get. Only the scheduler's cost for each task comes from a real cluster, on loopback.

    python benchmarks/many_machines.py [--size 100000]
"""

import argparse
import heapq
import pickle
import tempfile
import time
from contextlib import nullcontext
from typing import NamedTuple
from unittest.mock import patch

import cloudpickle
import numpy as np
from common import FARM_WINDOW, LARGE_TRUTH, farms, large_outbreak, loop_seconds
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import cilm
from cilm.runtime import remote
from cilm.runtime.parallel import using
from cilm.runtime.progress import hide_progress

WORKERS = (10, 100)
BYTES_PER_SECOND = 125e6  # one gigabit, shared by all the traffic


class Task(NamedTuple):
    sent: int
    returned: int
    seconds: float


class Meter:
    """Stands in for the cluster, and records the shared bytes and the tasks of each batch."""

    def __init__(self):
        self.batches, self.spent, self.samples = [], 0.0, {}

    def run(self, client, task, items, ordered=True):
        shared, tasks = cloudpickle.dumps(task), []
        self.batches.append((len(shared), tasks))
        for item in items:
            sent = cloudpickle.dumps(item)
            answer, taken = self.answer(shared, item, sent)
            tasks.append(Task(len(sent), len(answer), taken))
            result = pickle.loads(answer)
            yield result | {"key": item.key} if hasattr(item, "epidemic") else result

    def answer(self, shared, item, sent):
        """In the study, one uniform, one tight and one loose epidemic answer for the others of their kind."""
        kind = (item.epidemic.scenario[:5], *item[1:3]) if hasattr(item, "epidemic") else None
        if kind is None or kind not in self.samples:
            start = time.process_time()
            answer = remote._call(cilm.__version__, shared, sent)
            self.samples[kind] = answer, time.process_time() - start
            self.spent += self.samples[kind][1]
        return self.samples[kind]


def measure(job):
    """The job's batches, and the processor time that it leaves to the client."""
    meter, start = Meter(), time.process_time()
    with (
        patch("cilm.runtime.dask_connection.connect", nullcontext),
        patch.object(remote, "run_remotely", meter.run),
        using(1, scheduler=meter),
    ):
        job()
    return [batch for batch in meter.batches if batch[1]], time.process_time() - start - meter.spent


def scheduler_seconds(n_tasks=200):
    """The processor time that a task costs the client and the scheduler, which both run in this process."""
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        list(remote.run_remotely(client, abs, range(10)))
        start = time.process_time()
        list(remote.run_remotely(client, abs, range(n_tasks)))
        return (time.process_time() - start) / n_tasks


def project(batches, n_workers, overhead):
    """Each task goes to the first free worker. Traffic and scheduling are added, as if nothing overlapped."""
    total = 0.0
    for shared, tasks in batches:
        free = [0.0] * min(n_workers, len(tasks))
        for task in tasks:
            heapq.heapreplace(free, free[0] + task.seconds)
        copies = len(free) if shared >= remote._LARGE else len(tasks)
        traffic = shared * copies + sum(task.sent + task.returned for task in tasks)
        total += max(free) + traffic / BYTES_PER_SECOND + overhead * len(tasks)
    return total


def size(n_bytes):
    return f"{n_bytes / 1e6:,.1f} MB" if n_bytes >= 1e6 else f"{n_bytes / 1e3:,.1f} kB"


def print_tables(measured, overhead):
    print("| Job | Tasks | Shared | Sent for each | Returned by each | Time of each | Left to the client |")
    print("|---" * 7 + "|")
    for name, (batches, serial) in measured.items():
        tasks = [task for _, some in batches for task in some]
        if not tasks:
            print(f"| {name} | 0 | | | | | {serial:.1f} s |")
            continue
        sent, returned, taken = np.mean(tasks, axis=0)
        sizes = " | ".join(map(size, (max(shared for shared, _ in batches), sent, returned)))
        print(f"| {name} | {len(tasks):,} | {sizes} | {taken:.2f} s | {serial:.1f} s |")
    print("\n| Job | One core, no Dask | " + " | ".join(f"{n} workers, projected" for n in WORKERS) + " |")
    print("|---" * (len(WORKERS) + 2) + "|")
    for name, (batches, serial) in measured.items():
        alone = serial + sum(task.seconds for _, tasks in batches for task in tasks)
        spread = [serial + project(batches, n, overhead) for n in WORKERS]
        print(
            f"| {name} | {alone:,.1f} s | "
            + " | ".join(f"{t:,.1f} s ({alone / t:.1f}×)" for t in spread)
            + " |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="individuals in the large outbreak")
    n = parser.parse_args().size
    (outbreak, window), model, fits = large_outbreak(n), cilm.Model(), []
    with tempfile.TemporaryDirectory() as out:
        # Load the compiled code and the libraries.
        cilm.study(out=f"{out}/warm", scenarios="tight3", replicates=1, sparks="m2", threads=1, seed=1)
        jobs = {
            "Fit, 1,165 farms": lambda: cilm.fit(model, farms(), FARM_WINDOW, seed=1),
            f"Set-up, {n:,} individuals": lambda: cilm.Likelihood(model, outbreak, window)(LARGE_TRUTH),
            f"Fit, {n:,} individuals": lambda: fits.append(cilm.fit(model, outbreak, window, seed=1)),
            f"100 simulations of {n:,}": lambda: cilm.predict(fits[0], simulations=100, seed=1),
            "The whole study": lambda: cilm.study(out=f"{out}/study", seed=1),
        }
        measured = {name: measure(job) for name, job in jobs.items()}
    overhead = scheduler_seconds()
    print(f"One loop: {loop_seconds() * 1e3:.1f} ms. Scheduling: {overhead * 1e3:.1f} ms for each task.\n")
    print_tables(measured, overhead)


if __name__ == "__main__":
    with hide_progress(), threadpool_limits(1):
        main()
