"""Maiwald et al. (2008), Tables 2.5 to 2.11: the level and power of AAFT and IAAFT.

`maiwald_survey.py` has the first half of the chapter.
"""

import functools
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common, simulation
from benchmarks.common import Run
from benchmarks.simulation import KEY, METHODS, MODELS, NULLS, STATISTICS

# Our copy of Tables 2.5 to 2.9 prints every number of minus signs alike, so "-" is any level up to
# 0.03. A "?" is a lost cell. The rows M1 to M3 of the first two follow the text: "perfectly well".
PERFECT = ["ok ok ok ok ok ok ok ok"] * 3
LEVELS = {
    "aaft": [
        *PERFECT,
        "- ok ok + + + ok +++",
        "- ok ok ok + ok ok +",
        "- ok ok + ok ok ok ++",
        "ok ++ ++ + ++ ++ ++ ok",
    ],
    "AAFT II": [
        *PERFECT,
        "ok ok ok ok - - ok +",
        "ok ok ok ok - - ok +",
        "++ ok ok ok - - ok +",
        "+++ ++ ++ + - - ++ +++",
    ],
    "iaaft": [
        "+ ok ok ok ok ok - -",
        "- - - - ok ok +++ -",
        "+ ok ok ok ok ok - ok",
        "ok ok ok ok ok ok ++++ ok",
        "ok ok ok - ok ok ++++ +++",
        "ok ok ok ok - - - ++",
        "+ ++ ++ ok - - - -",
    ],
}
CORRECTED = {
    "2.8, aaft": "? + + ok ++ ++ + ok",
    "2.8, AAFT II": "+ + + + ? ? ok +++",
    "2.9, aaft": "? ? ? ? ? ? ? ?",
    "2.9, AAFT II": "+ ok + + ? ? + +++",
}
POWERS = {
    "aaft": [
        [1, 0, 1, 0.999, 0.093, 0.043, 0.983, 1],
        [0, 1, 1, 0.059, 0.082, 0.027, 0.998, 1],
        [1, 0, 1, 1, 0.235, 0.073, 1, 1],
        [0, 1, 1, 0.067, 0.145, 0.175, 1, 1],
    ],
    "AAFT II": [
        [0.994, 0, 1, 0.999, 0.321, 0.693, 0.98, 1],
        [0, 1, 1, 0.054, 0.333, 0.718, 1, 1],
        [1, 0, 1, 1, 0.479, 0.664, 1, 1],
        [0, 1, 1, 0.068, 0.368, 0.739, 1, 1],
    ],
}
MARKS, LIMITS = ["-", "ok", "+", "++", "+++", "++++"], [0.03, 0.075, 0.125, 0.25, 0.9999]


def rates(run: Run, name: str, models: list[str]) -> np.ndarray:
    return np.array([simulation.rejections(run, name, m)[:, 0, :8].mean(0) for m in models])


def beside_marks(labels: list[str], ours: np.ndarray, published: list[str]) -> None:
    marks = np.array([row.split() for row in published])
    rows = (
        [label, *(f"{100 * rate:.1f} ({mark})" for rate, mark in zip(row, theirs, strict=True))]
        for label, row, theirs in zip(labels, ours, marks, strict=True)
    )
    common.table(["", *STATISTICS[:8]], rows)
    known = marks != "?"
    apart = np.abs(np.searchsorted(LIMITS, ours[known]) - [MARKS.index(m) for m in marks[known]])
    print(f"Of {known.sum()} cells, {(apart == 0).sum()} are in the published class", end=" ")
    print(f"and {(apart == 1).sum()} in the next.\n")


def sizes(run: Run, name: str) -> str:
    return f"{name}, {run.tests(METHODS[name][1])} tests of {METHODS[name][2]} surrogates"


def levels(run: Run) -> None:
    common.heading("Tables 2.5 to 2.7: level in %, with the published mark")
    for number, (name, published) in enumerate(LEVELS.items(), 5):
        print(f"Table 2.{number}: {sizes(run, name)}.\n")
        beside_marks(NULLS, rates(run, name, NULLS), published)


def corrected_tests(i: int) -> list[Any]:
    """The p-values for one M7 series, in the order of `CORRECTED`."""
    process_key, noise_key, key = jax.random.split(jax.random.fold_in(KEY, i), 3)
    x = np.asarray(simulation.simulate(process_key, list(MODELS).index("M7")))
    # Every length compiles anew. fast_length leaves five of the 79.
    trim = functools.partial(jsurr.match_ends, max_trim=39, fast_length=True, return_slice=True)
    z, found = simulation.gaussianized(noise_key, x), []
    for stretch in (trim(x)[1], trim(z)[1]):
        for series, method, radius in [(x, jsurr.aaft, 0.5), (z, jsurr.ft, 0.2)]:
            statistic = functools.partial(simulation.statistics, radius=radius)
            result = jsurr.surrogate_test(
                key, series[stretch], method, statistic, n=39, alternative="greater"
            )
            found.append(result.pvalue[0, :8])
    return found


def ends(run: Run) -> None:
    common.heading("Tables 2.8 and 2.9: level on M7 with matched ends, in %")
    tests = 2 if run.quick else run.tests(400)
    print(f"{tests} tests of 39 surrogates. Only lengths that are fast for the FFT are allowed.\n")
    pvalues = run.cached(f"ends-{tests}", lambda: [corrected_tests(i) for i in range(tests)])
    beside_marks(list(CORRECTED), (pvalues <= 0.05).mean(0), list(CORRECTED.values()))


def power(run: Run) -> None:
    common.heading("Tables 2.10 and 2.11: power, with the published value")
    models = ["A1", "A2", "A3", "A4"]
    for number, (name, published) in enumerate(POWERS.items(), 10):
        print(f"Table 2.{number}: {sizes(run, name)}.\n")
        ours, theirs = rates(run, name, models), np.array(published)
        rows = (
            [model, *(f"{a:.2f} ({b:.2f})" for a, b in zip(*pair, strict=True))]
            for model, *pair in zip(models, ours, theirs, strict=True)
        )
        common.table(["", *STATISTICS[:8]], rows)
        gaps = np.abs(ours - theirs)[np.minimum(theirs, 1 - theirs) <= 0.1]
        print(f"Of {gaps.size} entries within 0.1 of 0 or 1, {(gaps <= 0.05).sum()} are", end=" ")
        print(f"matched within 0.05. The largest gap is {gaps.max():.3f}.\n")


if __name__ == "__main__":
    common.main(__doc__, levels, ends, power)
