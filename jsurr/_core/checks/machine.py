"""What this process may use of its machine, and whether JAX can run in it at all.

Linux tells of containers and batch jobs through files. Elsewhere those are missing, and the
machine's own size counts.
"""

import functools
import math
import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path

import jax

_ROOT = Path("/")
_ASSUMED_MEMORY = 10 * 2**30  # Where the system does not say.
_FORKED_WITHOUT_EXEC = 0x40  # A bit of the flags in /proc/self/stat.

# The process in which JAX was last found able to run. A fork inherits it.
_sound_process: int | None = None


def memory() -> float:
    """The bytes that this process can still take."""
    return max(0.0, min(_free_memory(), _free_addresses(), *_free_in_groups()))


def processors() -> frozenset[int]:
    """The processors that this thread may run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def cores() -> int:
    """How many processors this process can keep busy."""
    return math.ceil(min(len(processors()), _cpu_quota()))


def require_unforked() -> None:
    """Refuse to compute in a copy of a process that had started JAX, since that would hang."""
    global _sound_process
    if _sound_process == os.getpid():
        return
    if _sound_process is not None or _lost_its_threads():
        raise RuntimeError(
            "This process was forked from one that had already used JAX, so JAX would hang in it. "
            'Start workers with "spawn", as in multiprocessing.get_context("spawn").Pool() or '
            'DataLoader(..., multiprocessing_context="spawn").'
        )
    _sound_process = os.getpid()


def _lost_its_threads() -> bool:
    """Whether this is a fork without JAX's threads. A fork copies only the thread that calls it."""
    fields = _text(_ROOT / "proc/self/stat").rpartition(")")[2].split()
    if len(fields) < 7 or not int(fields[6]) & _FORKED_WITHOUT_EXEC:
        return False
    jax.devices()  # This starts them, unless the parent had done so.
    running = list((_ROOT / "proc/self/task").iterdir())
    return len(running) <= threading.active_count()


def _free_memory() -> float:
    table = _text(_ROOT / "proc/meminfo")
    available = _entry(table, "MemAvailable:")
    if available is not None:
        return 1024 * (available + (_entry(table, "SwapFree:") or 0))
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_MEMORY


def _free_addresses() -> float:
    """What `ulimit -v` leaves."""
    limit = _entry(_text(_ROOT / "proc/self/limits"), "Max address space")
    if limit is None:
        return math.inf
    return limit - 1024 * (_entry(_text(_ROOT / "proc/self/status"), "VmSize:") or 0)


def _free_in_groups() -> Iterator[float]:
    versions = [
        ("memory.max", "memory.current", ""),
        ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ]
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in versions:
            limit = _entry(_text(group / limit_file))
            if limit is None:
                continue
            used = _entry(_text(group / usage_file)) or 0
            # Cached files count as used, but make way.
            table = _text(group / "memory.stat")
            cached = (_entry(table, f"{prefix}{age}_file") for age in ("active", "inactive"))
            yield limit - used + sum(filter(None, cached))


@functools.cache
def _cpu_quota() -> float:
    """How many processors' time the control groups allow."""
    quota = math.inf
    for group in _groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(_text(group / name) for name in files).split()
        if len(words) >= 2 and words[0].isdigit():
            quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of those above, whose limits hold too."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            yield mount / group


def _entry(table: str, name: str = "") -> int | None:
    """The whole number that follows `name` at the start of a line, if one does."""
    match = re.search(rf"^{name}\s*(\d+)", table, re.MULTILINE)
    return int(match[1]) if match else None


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
