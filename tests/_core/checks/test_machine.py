"""Memory and processors as a container limits them, and forked workers."""

import os
import subprocess
import sys

import pytest

from jsurr._core.checks import machine, options
from jsurr._core.checks.machine import memory

GB = 10**9
HOST = {"proc/meminfo": "MemTotal: 64000000 kB\nMemAvailable: 31250000 kB\nSwapFree: 0 kB\n"}
SECOND_VERSION = {
    "proc/self/cgroup": "0::/jobs/7\n",
    "sys/fs/cgroup/jobs/7/memory.max": "max\n",
    "sys/fs/cgroup/jobs/7/cpu.max": "max 100000\n",
    "sys/fs/cgroup/jobs/memory.max": f"{4 * GB}\n",
    "sys/fs/cgroup/jobs/memory.current": f"{3 * GB}\n",
    "sys/fs/cgroup/jobs/memory.stat": f"anon {GB}\ninactive_file {GB}\nactive_file {GB}\n",
    "sys/fs/cgroup/jobs/cpu.max": "250000 100000\n",
}
# Inside a container the mount shows its own group, whatever path the process is given.
FIRST_VERSION = {
    "proc/self/cgroup": "4:memory:/docker/ab\n2:cpu,cpuacct:/docker/ab\n1:name=systemd:/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2 * GB}\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": f"{GB}\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "50000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
}
NO_QUOTA = {"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1\n"}
ULIMIT = {
    "proc/self/limits": f"Max address space         {6 * GB}           unlimited     bytes\n",
    "proc/self/status": "VmSize:\t 1953125 kB\n",
}


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Makes up a machine of 64 processors from the files that describe it."""

    def describe(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine, "memory", memory)
    monkeypatch.setattr(machine, "processors", lambda: frozenset(range(64)))
    monkeypatch.setattr(machine, "_cpu_quota", machine._cpu_quota.__wrapped__)
    return describe


@pytest.mark.parametrize(
    ("files", "gigabytes", "cores"),
    [
        ({}, 32, 64),
        (SECOND_VERSION, 3, 3),
        (FIRST_VERSION, 1, 1),
        (FIRST_VERSION | NO_QUOTA, 1, 64),
        (ULIMIT, 4, 64),
    ],
)
def test_the_tightest_limit_counts(system, files, gigabytes, cores):
    system(HOST | files)
    assert machine.memory() == gigabytes * GB
    assert machine.cores() == cores


def test_twelve_gigabytes_are_refused_only_where_there_is_no_room(system):
    system(HOST)
    options.affordable("It", 12 * GB, "Ask for less.")
    system(SECOND_VERSION)
    with pytest.raises(ValueError, match=r"12 GB of memory\. Ask for less\..* 3\.0 GB at hand"):
        options.affordable("It", 12 * GB, "Ask for less.")


def test_systems_without_those_files(system, monkeypatch):
    sizes = {"SC_PHYS_PAGES": 2**20, "SC_PAGE_SIZE": 2**14}
    monkeypatch.setattr(os, "sysconf", sizes.get, raising=False)
    assert machine.memory() == 2**34
    monkeypatch.delattr(os, "sysconf")
    assert machine.memory() == 10 * 2**30


WORKERS = """
import multiprocessing
import jax, numpy as np, jsurr

KEY = np.zeros(2, np.uint32)

def draw():
    return int(jsurr.shuffle(KEY, np.arange(8)).sum())

def measure():
    return float(jsurr.stats.time_asymmetry(np.arange(8.0)))

def attempt(start, work):
    with multiprocessing.get_context(start).Pool(1) as pool:
        try:
            print(pool.apply_async(work).get(300))
        except RuntimeError as error:
            print("refused" if "spawn" in str(error) else error)

if __name__ == "__main__":
    attempt("fork", draw)  # JAX has not started yet.
    jax.numpy.ones(3).sum()
    attempt("fork", draw)
    draw()
    attempt("fork", measure)
    attempt("spawn", draw)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux tells a fork by its threads.")
def test_a_forked_worker_is_told_to_spawn_and_that_works(tmp_path):
    script = tmp_path / "workers.py"
    script.write_text(WORKERS)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["28", "refused", "refused", "28"]
