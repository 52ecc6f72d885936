"""How often a study of 40 records rejects falsely, and whether it finds three nonlinear ones."""

import functools
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import scipy.signal

import jsurr
from benchmarks import common
from benchmarks.common import Run

RECORDS = 40
LEVEL = 0.05
CORRECTIONS = ("holm", "fdr", "fdr_by")
HEADER = ["test", "studies", "Holm", "FDR", "FDR (BY)", "pooled", "records raised", "mean n"]


def shuffle_test(key: jax.Array, x: np.ndarray, *, alternative: str, n: int = 19) -> Any:
    """An exact test of independence in NumPy. As in jsurr, a greater n adds to the same draws."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    series = np.vstack([x, rng.permuted(np.tile(x, (n, 1)), axis=1)])
    products = (series[:, 1:] * series[:, :-1]).sum(1)
    upper = (products >= products[0]).mean()
    lower = (products <= products[0]).mean()
    pvalue = upper if alternative == "greater" else min(1, 2 * min(upper, lower))
    return SimpleNamespace(pvalue=pvalue, alternative=alternative)


def white(rng: np.random.Generator) -> list[np.ndarray]:
    return list(rng.normal(size=(RECORDS, 32)))


def linear(rng: np.random.Generator) -> list[np.ndarray]:
    """AR(1) records of 100 to 128 samples. Every other one is seen through an exponential."""
    records = []
    for i in range(RECORDS):
        coefficient = rng.uniform(0, 0.8)
        noise = rng.normal(size=100 + rng.integers(100, 129)) * (1 - coefficient**2) ** 0.5
        x = scipy.signal.lfilter([1], [1, -coefficient], noise)[100:]
        records.append(np.exp(x) if i % 2 else x)
    return records


def false_alarms(
    name: str, test: Callable[..., Any], draw: Callable[..., Any], studies: int, first_n: int
) -> list[Any]:
    """The percentages of null studies with any rejection. Each is judged by all corrections."""
    rejections = []
    sizes = []
    for seed in range(studies):
        records = draw(np.random.default_rng([1, seed]))
        # n rises furthest for this correction, so that each of the three can reject.
        result = jsurr.study(jax.random.key(seed), records, test, correction="fdr_by")
        least = [np.min(result.adjusted(correction)) for correction in CORRECTIONS]
        rejections.append(np.array([*least, result.pooled_pvalue]) <= LEVEL)
        sizes.append(result.n)
    raised = 100 * np.mean(np.array(sizes) > first_n)
    return [name, studies, *100 * np.mean(rejections, 0), raised, np.mean(sizes)]


def exact(run: Run) -> None:
    def rows() -> Iterator[list[Any]]:
        for alternative in ("greater", "two-sided"):
            test = functools.partial(shuffle_test, alternative=alternative)
            yield false_alarms(f"shuffles, {alternative}", test, white, run.tests(800), 19)

    common.heading(f"Studies of {RECORDS} white records with any rejection, in %")
    common.table(HEADER, rows())


def nonlinearity(run: Run) -> None:
    common.heading(f"Studies of {RECORDS} linear records with any rejection, in %")
    test = jsurr.nonlinearity_test
    common.table(HEADER, [false_alarms("`nonlinearity_test`", test, linear, run.tests(30), 199)])


def power(run: Run) -> None:
    """Chaotic maps in noise of a tenth of their deviation take the first three places."""
    maps = (jsurr.processes.henon, jsurr.processes.logistic, jsurr.processes.tent)

    def rows() -> Iterator[list[Any]]:
        for seed in range(run.tests(8)):
            rng = np.random.default_rng([2, seed])
            records = linear(rng)
            for i, process in enumerate(maps):
                x = np.asarray(process(jax.random.key(rng.integers(2**31)), 128))[: len(records[i])]
                records[i] = x + 0.1 * x.std() * rng.normal(size=len(x))
            result = jsurr.study(jax.random.key(seed), records, jsurr.nonlinearity_test)
            found = result.adjusted() <= LEVEL
            yield [seed, found[:3].sum(), found[3:].sum(), result.adjusted()[:3].max()]

    common.heading(f"Three nonlinear records among {RECORDS}, with the defaults")
    common.table(["study", "found of 3", "false of 37", "greatest corrected p of the 3"], rows())


if __name__ == "__main__":
    common.main(__doc__, exact, nonlinearity, power)
