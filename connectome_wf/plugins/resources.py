"""What this process may use, within its CPU affinity, cgroup limits and SLURM allocation."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_GB = 1024**3
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
"""Size the thread pools of numerical libraries, when set before those are loaded."""


def available_cpus() -> int:
    """Count the threads that can run at once."""
    if hasattr(os, "sched_getaffinity"):
        limits = [float(len(os.sched_getaffinity(0)))]
    else:
        limits = [float(os.cpu_count() or 1)]
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2:
            limits.append(quota[0] / quota[1])
    limits.append(_variable("SLURM_CPUS_ON_NODE"))
    return max(1, int(min(limits)))


def available_memory_gb() -> float:
    """Find how much memory can be used before something is killed."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    limits.append(_variable("SLURM_MEM_PER_NODE") * 1024**2)
    limits.append(_variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE") * 1024**2)
    return min(limits) / _GB


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """List this process's cgroup (version 1 or 2) and its ancestors, which may set limits."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _CGROUPS / controller if controllers else _CGROUPS
            relative = Path(group.lstrip("/"))
            yield from (top / folder for folder in (relative, *relative.parents))


def _numbers(path: Path) -> list[float]:
    """Read a cgroup file's numbers; none if it is absent or says "no limit" ("max" or -1)."""
    try:
        words = path.read_text().split()
    except OSError:
        return []
    return [float(word) for word in words] if all(word.isdigit() for word in words) else []


def _variable(name: str) -> float:
    value = os.environ.get(name, "")
    return (float(value) if value.isdigit() else 0) or math.inf
