"""Threads that take turns: what overlaps, what does not, and how they stop."""

import contextlib
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jsurr._core.checks import machine
from jsurr._core.runtime import programs, threads, turns

PATIENCE = 60  # Seconds after which a wait counts as a deadlock.


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 4)


def test_calls_overlap_while_they_wait_and_at_no_other_time():
    all_waiting = threading.Barrier(4, timeout=PATIENCE)
    running = []

    def call(item):
        with turns.waiting():
            all_waiting.wait()
        running.append(item)
        threading.Event().wait(0.002)  # Python may switch threads here.
        company = list(running)
        running.remove(item)
        return company

    assert list(threads.in_turns(call, range(12))) == [[i] for i in range(12)]


@pytest.mark.parametrize(
    ("count", "shares"), [(1, [4]), (2, [2, 2]), (4, [1, 1, 1, 1]), (6, [1, 1, 1, 1, 2, 2])]
)
def test_the_calls_share_the_cores(count, shares):
    assert list(threads.in_turns(lambda _: threads.cores(), range(count))) == shares


def test_closing_stops_a_call_at_its_next_wait():
    started = threading.Event()
    ended = []

    def call(item):
        if item == 0:
            with turns.waiting():
                return started.wait(PATIENCE)
        started.set()
        try:
            for _ in range(1000 * PATIENCE):
                with contextlib.suppress(Exception), turns.waiting():
                    threading.Event().wait(0.001)
        except turns.Abandoned:
            ended.append(item)
            raise

    with contextlib.closing(threads.in_turns(call, range(2))) as outcomes:
        assert next(outcomes)
    assert ended == [1]


def test_a_program_that_all_need_at_once_is_compiled_once(compilations):
    def double(x):
        return jnp.sort(2 * x)

    def call(item):
        x = np.full(7, item, np.float32)
        return np.asarray(programs.compiled(double, (), x)(x))[0]

    assert list(threads.in_turns(call, range(8))) == [2.0 * i for i in range(8)]
    assert len(compilations) == 1


def test_the_calls_see_the_callers_settings():
    with jax.enable_x64(True):
        assert all(threads.in_turns(lambda _: jax.enable_x64.value, range(8)))
