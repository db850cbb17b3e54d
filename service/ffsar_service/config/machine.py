"""How much of this machine a process may use.

loky and Dask read the limits of one control group. Slurm and systemd set theirs on groups above the process's own.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Those of the affinity mask, and no more than a quota of CPU time can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        limit = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if limit and (quota_cores := limit[0] / limit[1]) > 0:
            cores = min(cores, math.ceil(quota_cores))
    return cores


def spare_memory_bytes() -> int:
    """What the machine has free, and no more than this process leaves of its limit."""
    import psutil

    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    limits = [limit for group in _control_groups("memory") for name in names for limit in _numbers(group / name)]
    used_bytes = psutil.Process().memory_info().rss
    return int(min([psutil.virtual_memory().available, *(limit - used_bytes for limit in limits)]))


def _control_groups(controller: str) -> Iterator[Path]:
    """The process's own and those above it, in version 1 or 2. In a container, the topmost is the container's."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text("utf-8", "surrogateescape").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(name.lstrip("/"))
                yield from (_MOUNT / controllers / group for group in (own, *own.parents))


def _numbers(*paths: Path) -> list[int]:
    """None where a file is absent, or says `max`."""
    try:
        return [int(word) for path in paths for word in path.read_bytes().split()]
    except (OSError, ValueError):
        return []
