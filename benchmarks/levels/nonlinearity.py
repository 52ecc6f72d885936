"""The level, the power and the speed of `nonlinearity_test`, and its verdicts on real records."""

import functools
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common, nulls, simulation
from benchmarks.common import Run
from benchmarks.simulation import KEY

REFERENCES = 19  # The fewest that can reject at 5 %.


def rates(run: Run, name: str, model: Any, tests: int) -> list[Any]:
    """How often the test rejects, and how many of those rejections carry a caution."""
    draw = jax.jit(model)

    def one(i: int) -> list[bool]:
        process_key, key = jax.random.split(
            jax.random.fold_in(jax.random.key(sum(name.encode())), i)
        )
        result = jsurr.nonlinearity_test(key, draw(process_key), n=REFERENCES)
        return [rejects := result.pvalue <= 0.05, rejects and bool(result.warnings)]

    found = run.cached(f"battery-{name}-{tests}", lambda: [one(i) for i in range(tests)])
    return [
        name,
        tests,
        f"{100 * found[:, 0].mean():.1f}",
        f"{found[:, 1].sum()} of {found[:, 0].sum()}",
    ]


def level(run: Run) -> None:
    common.heading(f"nonlinearity_test with n={REFERENCES} on 512 samples of linear noise")
    studied = [*simulation.NULLS, "AR(1)", "AR(1)³"]
    models = {name: simulation.MODELS[name][0] for name in studied} | nulls.HELD_OUT
    models["M3 with other keys"] = models["M3"]  # The worst row is as likely luck as a fault.
    rows = (rates(run, name, model, run.tests(400)) for name, model in models.items())
    common.table(["model", "tests", "rejected (%)", "with a caution"], rows)


def power(run: Run) -> None:
    common.heading("The same on series that break the null hypothesis")

    ramp = np.linspace(0, 1, simulation.N, dtype=np.float32)
    models = nulls.ALTERNATIVES | {
        "AR(1)²": simulation.MODELS["AR(1)²"][0],
        "AR(1) whose deviation triples": lambda key: simulation.ar1(key) * (1 + 2 * ramp),
        "AR(1) whose mean steps by 3": lambda key: simulation.ar1(key) + 3 * (ramp > 0.7),
    }
    rows = (rates(run, name, model, run.tests(100)) for name, model in models.items())
    common.table(["model", "tests", "rejected (%)", "with a caution"], rows)


def records(run: Run) -> None:
    common.heading("Real records")
    series = {
        "sunspots": jsurr.datasets.sunspots(),
        "breath": common.load(run.data, "santafe_b.csv", "chest_volume"),
        "seizure EEG": common.load(run.data, "bonn_eeg.csv", "S001"),
    }
    for name, x in series.items():
        if x is not None:
            print(name, jsurr.nonlinearity_test(KEY, x[:4096]), sep="\n", end="\n\n")


def speed(run: Run) -> None:
    common.heading("Seconds for one test of a cubed AR(1), with the default n")

    def row(n: int) -> list[Any]:
        test = functools.partial(jsurr.nonlinearity_test, KEY, simulation.ar1(KEY, n) ** 3)
        first, _ = common.timed(functools.partial(test, n=19))
        return [n, first, common.timed(test)[0]]

    common.table(["N", "compiling", "warm"], map(row, (512,) if run.quick else (512, 4096, 40960)))


if __name__ == "__main__":
    common.main(__doc__, level, power, records, speed)
