"""What this machine gives a run: its memory, and a folder for what is worth keeping."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")

# A control group's folder, its limit, its use, and the part of that which can be reclaimed.
VERSION_1 = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
VERSION_2 = "", "memory.max", "memory.current", "inactive_file"


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("SPATIALSIM_CACHE") or user_cache_path("spatialsim", False))


def _left_in_control_groups() -> Iterator[int]:
    """The memory that is left under the limit of this process's group, and of each group that holds
    that one."""
    try:
        lines = OWN_GROUPS.read_text("utf-8").splitlines()
    except OSError:  # only Linux has them
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, limit, used, reclaimable = VERSION_1 if controllers else VERSION_2
        for name in (Path(group), *Path(group).parents):
            folder = GROUPS / top / name.relative_to(name.anchor)
            with suppress(OSError, ValueError):  # there is no such group, or its limit is "max"
                most, in_use = (int((folder / file).read_text("utf-8")) for file in (limit, used))
                words = (folder / "memory.stat").read_text("utf-8").split()
                counts = dict(zip(words[::2], words[1::2], strict=True))
                yield most - in_use + int(counts.get(reclaimable, 0))


def _given_by_slurm() -> Iterator[int]:
    """Some clusters kill a job at its limit without putting it in a control group."""
    with suppress(KeyError, ValueError):
        if megabytes := int(os.environ["SLURM_MEM_PER_NODE"]):  # zero asks for the whole node
            yield megabytes * 2**20
    with suppress(KeyError, ValueError):
        if megabytes := int(os.environ["SLURM_MEM_PER_CPU"]):
            yield megabytes * int(os.environ.get("SLURM_CPUS_ON_NODE", 1)) * 2**20


def available_bytes() -> int:
    """The memory that this process and its workers may still take."""
    import psutil

    given = [total - psutil.Process().memory_info().rss for total in _given_by_slurm()]
    return max(min([psutil.virtual_memory().available, *_left_in_control_groups(), *given]), 0)
