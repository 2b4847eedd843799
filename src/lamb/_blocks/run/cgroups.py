"""The memory limits that Linux's control groups put on a container or a batch job."""

import math
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil


class _Names(NamedTuple):
    """What one version of control groups calls things."""

    usual_mount: str
    limit: str
    usage: str
    #: The entries of ``memory.stat`` for cached files, which count as used but are given up on demand.
    cached: tuple[str, str]


_VERSIONS = {
    "cgroup2": _Names("/sys/fs/cgroup", "memory.max", "memory.current", ("inactive_file", "active_file")),
    "cgroup": _Names(
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def headroom(root: Path = Path("/")) -> float:
    """Return the fewest bytes that are left in this process's group or in any group above it."""
    groups = _memory_groups(root, _read(root / "proc/self/cgroup"))
    return min((_bytes_left(folder, names) for folder, names in groups), default=math.inf)


@lru_cache(maxsize=1)
def _memory_groups(root: Path, membership: str) -> list[tuple[Path, _Names]]:
    """List the groups that can have a limit. Looking is slow, and is repeated only if the process has been moved."""
    return [
        (folder, names)
        for kind, names in _VERSIONS.items()
        for folder in _groups(root, kind, membership)
        if _read(folder / names.limit)
    ]


def _groups(root: Path, kind: str, membership: str) -> Iterator[Path]:
    """Yield the folders of the process's group and of its ancestors. SLURM sets its limit on an ancestor."""
    group = PurePosixPath("/")
    # A line is "id:controllers:path". Version 2 has one line, which names no controller.
    controller = "memory" if kind == "cgroup" else ""
    for line in membership.splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controller in controllers.split(","):
            group = PurePosixPath(path)
    # A container may see only its own part of the tree, which then starts at `top`.
    mounts = {_VERSIONS[kind].usual_mount: "/"}
    for line in _read(root / "proc/self/mountinfo").splitlines():
        # Before the dash, fields 3 and 4 are the top and the mount point. After it come the kind and the options.
        place, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == [kind] and (kind == "cgroup2" or "memory" in system[-1].split(",")):
            mounts[place[4]] = place[3]
    for mount, top in mounts.items():
        inside = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for folder in (inside, *inside.parents):
            yield root / mount.lstrip("/") / folder


def _bytes_left(folder: Path, names: _Names) -> float:
    if not (limit := _read(folder / names.limit)).isdigit():
        return math.inf
    if not (usage := _read(folder / names.usage)).isdigit():
        return int(limit) - psutil.Process().memory_info().rss
    entries = (line.partition(" ") for line in _read(folder / "memory.stat").splitlines())
    return int(limit) - int(usage) + sum(int(value) for name, _, value in entries if name in names.cached)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
