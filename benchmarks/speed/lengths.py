"""What records of many different lengths cost, here and in another checkout.

Make the other with `git worktree add DIR COMMIT`. Every figure is from a fresh process with no
compilation cache on disk. A slow loop is timed on a few records, and scaled to all of them.
"""

import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.speed import workloads

RECORDS = 50
PROCESS_ROUNDS = 3
WARM_ROUNDS = 7
# Powers of two, lengths with small factors, a prime, and a record that is too long to be padded.
WARM = {
    "199 `iaaft`": (256, 300, 331, 1000, 2500),
    "999 `ft`": (256, 300, 331),
    "`correlation_test`": (256, 300, 331),
    "a bare `iaaft`": (256, 300),
}


class Timing(NamedTuple):
    process: float  # From its start to its end.
    calls: list[float]

    def scaled(self, count: int) -> float:
        """The seconds of a loop over `count` records, if each costs what the later ones did."""
        return self.process + (count - len(self.calls)) * float(np.mean(self.calls[1:]))


def start(checkout: Path, *work: Any) -> subprocess.Popen[str]:
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-P", "-W", "ignore", workloads.__file__, json.dumps(work)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, env=os.environ | settings, stdin=pipe, stdout=pipe, text=True)


@functools.cache
def timing(checkout: Path, workload: str, test: str, count: int, turn: int = 0) -> Timing:
    """A process is timed once for each `turn`, and several parts may quote it."""
    began = time.perf_counter()
    process = start(checkout, workload, test, count)
    printed, _ = process.communicate()
    if process.returncode:
        sys.exit(f"The {workload} of {test} tests failed in {checkout}; see its error above.")
    return Timing(time.perf_counter() - began, json.loads(printed))


def other(run: Run) -> Path:
    checkout = run.options.other
    if checkout is None or not (checkout / "jsurr").is_dir():
        sys.exit("Pass another checkout as --other DIR. Make one with: git worktree add DIR COMMIT")
    return checkout.resolve()


def nonlinearity(run: Run) -> None:
    count = run.tests(RECORDS)
    common.heading(f"`nonlinearity_test` of {count} records, n = 199")
    before = timing(other(run), "loop", "nonlinearity", 2).scaled(count)

    def rows() -> Iterator[list[Any]]:
        yield ["a loop in the other checkout, scaled from 2 records", before, 1.0]
        for workload in ("loop", "study"):
            seconds = timing(common.ROOT, workload, "nonlinearity", count).process
            yield [f"a {workload}", seconds, before / seconds]

    common.table(["as", "s", "times as fast"], rows())


def first(run: Run) -> None:
    common.heading("The first `nonlinearity_test` in a process")
    there = timing(other(run), "loop", "nonlinearity", 2).calls[0]
    here = timing(common.ROOT, "loop", "nonlinearity", run.tests(RECORDS)).calls[0]
    common.table(["the other checkout, s", "here", "times as fast"], [[there, here, there / here]])


def iaaft(run: Run) -> None:
    count = run.tests(RECORDS)
    common.heading(f"{count} records against 199 `iaaft` surrogates each, by time asymmetry")
    rounds = [
        [
            timing(common.ROOT, "neurokit", "iaaft", 5, turn).scaled(count),
            timing(common.ROOT, "study", "iaaft", count, turn).process,
        ]
        for turn in range(1 if run.quick else PROCESS_ROUNDS)
    ]
    peer, ours = np.median(rounds, 0)
    rows = [["NeuroKit2's loop, scaled from 5 records", peer, 1.0], ["a study", ours, peer / ours]]
    common.table(["as", "s", "times as fast"], rows)


def tenfold(run: Run) -> None:
    count = run.tests(RECORDS)
    common.heading("A study of `iaaft` tests with ten times the records")
    few, many = (timing(common.ROOT, "study", "iaaft", n, 0).process for n in (count, 10 * count))
    header = [f"{count} records, s", f"{10 * count} records, s", "times as long"]
    common.table(header, [[few, many, many / few]])


def warm(run: Run) -> None:
    common.heading("Warm calls, in turns")

    def send(process: subprocess.Popen[str], *call: Any) -> None:
        print(json.dumps(call), file=process.stdin, flush=True)

    def seconds(process: subprocess.Popen[str], *call: Any) -> float:
        send(process, *call)
        return float(process.stdout.readline())

    def row(name: str, length: int) -> list[Any]:
        for process in both:  # They compile side by side.
            send(process, name, length)
        for process in both:
            process.stdout.readline()
        rounds = 3 if length > 2048 else WARM_ROUNDS
        times = np.array([[seconds(each, name, length) for each in both] for _ in range(rounds)])
        return [name, length, *1e3 * np.median(times, 0), np.median(times[:, 1] / times[:, 0])]

    calls = [(name, length) for name, lengths in WARM.items() for length in lengths]
    with start(other(run), "serve") as theirs, start(common.ROOT, "serve") as ours:
        both = (theirs, ours)
        header = ["call", "N", "the other checkout, ms", "here", "times as long"]
        common.table(header, (row(*call) for call in (calls[-1:] if run.quick else calls)))
        for process in both:
            process.communicate()


def plateau(run: Run) -> None:
    """Methods and statistics that compile for each length, in tests and bare. Linux only."""
    count = run.tests(1000)
    common.heading(f"Memory over {count} different lengths")
    jax.config.update("jax_enable_compilation_cache", False)
    key = jax.random.key(0)
    work = [
        lambda x: jsurr.surrogate_test(key, x, jsurr.circular_shift, lambda s: s[0], n=39),
        lambda x: jsurr.partial_ft(key, x),
        lambda x: jsurr.surrogate_test(key, x, jsurr.ft, jsurr.stats.end_to_end_distance, n=39),
        lambda x: jsurr.stats.time_asymmetry(x),
    ]

    def rows() -> Iterator[list[Any]]:
        for done in range(1, count + 1):
            work[done % len(work)](workloads.record(100 + done))
            if done % max(count // 10, 1) == 0:
                pages = int(Path("/proc/self/statm").read_text().split()[1])
                maps = Path("/proc/self/maps").read_bytes().count(b"\n")
                yield [done, pages * os.sysconf("SC_PAGE_SIZE") / 1e6, maps]

    common.table(["lengths", "resident MB", "memory maps"], rows())


if __name__ == "__main__":
    checkout = {"type": Path, "metavar": "DIR", "help": "the other checkout"}
    parts = (nonlinearity, first, iaaft, tenfold, warm, plateau)
    common.main(__doc__, *parts, options={"--other": checkout})
