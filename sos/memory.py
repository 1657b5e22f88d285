"""The memory that this process may still use."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sos import cgroups

USABLE_SHARE = 0.8
"""A solve may take this share of the free memory. The rest is for what the estimates leave out."""
_CGROUP_FILES = {
    2: ("memory.max", "memory.current", "inactive_file"),
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""For each version of control groups: the files of the limit and the usage, and the key of the idle file cache."""


def _room_in_group(folder: Path, limit: str, usage: str, cache: str) -> int:
    statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    used = int((folder / usage).read_text()) - int(statistics.get(cache, 0))
    return int((folder / limit).read_text()) - used


def room_in_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """The bytes left under the limit of each Linux control group that this process is in, or below."""
    for version, folder in cgroups.folders("memory", root):
        with suppress(OSError, ValueError):  # it is not mounted here, or its limit is "max"
            yield _room_in_group(folder, *_CGROUP_FILES[version])


def _room_under_ulimits() -> Iterator[int]:
    if sys.platform == "linux":
        import resource

        import psutil

        used = psutil.Process().memory_info()
        for kind, size in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                yield limit - size


def free_memory() -> int:
    """The bytes that this process can still take: the least that the machine and any limit leave."""
    import psutil

    return max(0, min([int(psutil.virtual_memory().available), *_room_under_ulimits(), *room_in_cgroups()]))


def shortage(needed: float) -> str | None:
    """None if this many bytes fit, and otherwise a phrase that says how many are needed and how many can be used."""
    free = free_memory()
    if needed <= USABLE_SHARE * free:
        return None
    return (
        f"about {needed / 1e9:.3g} GB of memory, and only {USABLE_SHARE * free / 1e9:.3g} GB is usable "
        f"({free / 1e9:.3g} GB is free, and {1 - USABLE_SHARE:.0%} of that is kept in reserve)"
    )
