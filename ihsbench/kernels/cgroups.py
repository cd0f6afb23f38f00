"""The limits that a container sets, from Linux's control groups of either version."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

MEMBERSHIPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def cores() -> float:
    """The quota of processor time, rounded up to whole cores. Infinite if there is none."""
    quotas = []
    for folder in _folders("cpu"):
        numbers = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2:
            quotas.append(math.ceil(numbers[0] / numbers[1]))
    return min(quotas, default=math.inf)


@cache
def memory() -> float:
    """In bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    limits = [limit for folder in _folders("memory") for limit in _numbers(folder, *names)]
    return min(limits, default=math.inf)


def _folders(controller: str) -> Iterator[Path]:
    """This process's group and those above it, all of whose limits bind."""
    for line in _text(MEMBERSHIPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            root = GROUPS / controller if controllers else GROUPS
            yield from (root / each for each in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those in these files. "max" and -1 stand for no limit, and are left out."""
    words = [word for name in names for word in _text(folder / name).split()]
    return [int(word) for word in words if word.isdecimal()]


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8")
    return ""
