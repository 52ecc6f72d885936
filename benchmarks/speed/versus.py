"""This checkout's speed, timed in turns with that of another, such as the last release."""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common

ROOT = Path(__file__).parent.parent
JOINT = {"axis": 1, "joint": True}


def serve(folder: Path | None) -> None:
    """Answer each request on the standard input with the seconds that it took, and its Δ."""
    key, records = jax.random.key(0), common.speed_records(folder)
    records["three channels"] = np.stack([x[:4096] for x in list(records.values())[1:4]])
    lengths = {name: x.shape[-1] for name, x in records.items()}
    print(json.dumps({"lengths": lengths}), flush=True)
    for line in sys.stdin:
        record, name, n, options = json.loads(line)
        x = records[record]
        if name == "test":
            arguments = (key, x, jsurr.iaaft, jsurr.stats.time_asymmetry)
            seconds, error = (
                common.timed(functools.partial(jsurr.surrogate_test, *arguments, n=n))[0],
                0,
            )
        elif name == "own":
            test = functools.partial(jsurr.surrogate_test, key, x, jsurr.ft, n=n)
            seconds, error = common.timed(functools.partial(test, jsurr.stats.mean_step))[0], 0
        else:
            method = functools.partial(getattr(jsurr, name), **options)
            seconds, many = common.timed(functools.partial(jsurr.ensemble, key, x, method, n))
            error = float(np.mean(many[1].error)) if options else 0
        print(json.dumps({"seconds": seconds, "error": error}), flush=True)


class Worker:
    """A process that has imported jsurr from one checkout."""

    def __init__(self, checkout: Path, folder: Path | None) -> None:
        command = [sys.executable, __file__, *(["--data", str(folder)] if folder else [])]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": checkout}, **pipes)
        self.lengths = self._answer()["lengths"]

    def __call__(self, *request: Any) -> dict[str, float]:
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return self._answer()

    def _answer(self) -> Any:
        return json.loads(next(line for line in self.process.stdout if line.startswith("{")))


def ratio(workers: list[Worker], requests: list[Any], rounds: int) -> float:
    pairs = list(zip(workers, requests, strict=True))
    times = np.array([[w(*request)["seconds"] for w, request in pairs] for _ in range(rounds)])
    return np.median(times[:, 0] / times[:, 1])


def rows(checkouts: list[Path], folder: Path | None) -> Iterator[list[Any]]:
    workers, found = [Worker(checkout, folder) for checkout in checkouts], []
    info = {"return_info": True}
    for record, length in list(workers[0].lengths.items())[:-1]:
        fresh = [Worker(checkout, folder) for checkout in checkouts]
        first = ratio(fresh, [(record, "test", 39, {})] * 2, 1)
        for worker in fresh:
            worker.process.communicate()
        n = max(16, 2**18 // length)
        for worker in workers:  # Compile.
            worker(record, "iaaft", 1, info | {"max_iter": 1})
            worker(record, "ft", 1, {})
        answers = [worker(record, "iaaft", n, info) for worker in workers]
        plain = [answers[0]["seconds"] / answers[1]["seconds"]]
        plain += [ratio(workers, [(record, "iaaft", n, info)] * 2, 1) for _ in range(2 * (n > 16))]

        def fewest(worker: Worker, goal: float = answers[0]["error"], at: Any = (record, n)) -> Any:
            requests = ((at[0], "relaxed_iaaft", at[1], info | {"steps": s}) for s in range(2, 99))
            return next(request for request in requests if worker(*request)["error"] <= goal)

        relaxed = ratio(workers, requests := [fewest(worker) for worker in workers], 5)
        fourier = ratio(workers, [(record, "ft", 2**20 // length, {})] * 2, 30)
        found.append([np.median(plain), relaxed, fourier, first])
        yield [record, *found[-1], " and ".join(str(r[3]["steps"]) for r in requests)]
    yield ["geometric mean", *np.exp(np.mean(np.log(found), 0)), ""]
    for label, request, rounds in (
        ("joint iaaft on three channels", ("three channels", "iaaft", 8, info | JOINT), 1),
        ("a warm test of 39 ft", ("simulated, 512", "own", 39, {}), 30),
    ):
        errors = " and ".join(f"{worker(*request)['error']:.2g}" for worker in workers)
        yield [label, ratio(workers, [request] * 2, rounds), "", "", "", f"Δ {errors}"]
    for worker in workers:
        worker.process.communicate()


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="the root of the other checkout")
    arguments = parser.parse_args()
    if arguments.other is None:
        if sys.stdin.isatty():
            parser.error("name the other checkout, as made by: git worktree add DIR COMMIT")
        serve(arguments.data)
    else:
        common.heading("Times as fast as the other checkout")
        header = [
            "record",
            "iaaft",
            "relaxed_iaaft to its Δ",
            "ft",
            "first test",
            "steps, then and now",
        ]
        common.table(header, rows([arguments.other, ROOT], arguments.data))
