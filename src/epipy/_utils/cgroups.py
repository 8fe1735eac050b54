"""The limits that Linux control groups put on this process: containers, Slurm, systemd."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_quota() -> float:
    """Return the bytes of memory that this process may use, or infinity."""
    limits = [
        limit
        for folder in _folders("memory")
        for name in ("memory.max", "memory.limit_in_bytes")  # versions 2 and 1
        for limit in _numbers(folder / name)
    ]
    return min(limits, default=math.inf)


def cpu_quota() -> float:
    """Return how many cores' worth of time this process may use, or infinity."""
    cores = math.inf
    for folder in _folders("cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        match _numbers(folder / "cpu.max") or version_1:
            case [quota, period] if quota > 0 and period > 0:  # Version 1 writes -1 for no limit.
                cores = min(cores, quota / period)
    return cores


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, whose limits all apply."""
    # A line is "number:controllers:group", with no controllers in version 2.
    groups = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)

    for line in _read(_PROCESS / "mountinfo").splitlines():
        match [part.split() for part in line.split(" - ")]:
            case [[_, _, _, root, mount_point, *_], [kind, *_, options]] if kind in groups:
                if kind == "cgroup" and controller not in options.split(","):
                    continue
                # A container may be shown only its own part of the tree, as the mount's root.
                group = groups[kind]
                below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
                yield from (Path(mount_point, part) for part in (below, *below.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    """Return the numbers in a file; none if it is missing, or says "max" for no limit."""
    try:
        return [int(word) for word in _read(path).split()]
    except ValueError:
        return []
