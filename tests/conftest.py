import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jsurr._core.checks import machine

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The test workers already fill the cores.
jax.config.update("jax_num_cpu_devices", 4)
# JAX's caches hold millions of objects, which each full collection would walk through.
gc.set_threshold(100_000, 20, 20)

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(pytest.mark.slow)
        # A file's tests share their programs, which each worker would otherwise compile for itself.
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled program maps memory, and Linux allows a process only 65 530 mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()


@pytest.fixture(autouse=True)
def ten_gibibytes(monkeypatch):
    """What is refused as too large must not depend on the machine that runs the tests."""
    monkeypatch.setattr(machine, "memory", lambda: 10 * 2**30)


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=[False, True], ids=["x32", "x64"])
def either_width(request):
    with jax.enable_x64(request.param):
        yield request.param


@pytest.fixture
def compilations(monkeypatch):
    """A list that gains an entry whenever XLA is asked for a program."""
    # Earlier tests would decide whether the periodic emptying of JAX's caches falls in this one.
    monkeypatch.setattr("jsurr._core.bounded._DROPS_BETWEEN_SWEEPS", float("inf"))
    seen = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
