"""How much memory this node lets a job have."""

from __future__ import annotations

import resource
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.parallel.memory import memory_left
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import GeneratedMesh

_ELEMENT_BYTES = 3500  # a solid's geometry, stencils and least state


def readable(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        if (size := size / 1000) < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:,.0f} PB"


def node_memory() -> int:
    """The machine's, or the limit of a control group that holds this process, as under Slurm."""
    limits = [psutil.virtual_memory().total, memory_left() + psutil.Process().memory_info().rss]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):  # absent, or "max"
                        limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def peak_memory() -> int:
    """The most that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def refuse_huge_mesh(study: Study, world: Team) -> None:
    """Before generating it can run out of memory. Collective."""
    mesh = getattr(study.model, "mesh", None)
    elements = len(notched_plate().elements) * mesh.refine**3 if isinstance(mesh, GeneratedMesh) else 0
    needed, there = elements * _ELEMENT_BYTES, world.min(node_memory()) * world.placement.nodes
    if needed > there:
        raise InputError(
            f"{study.source}: model.mesh: {elements:,} elements need at least {readable(needed)} of memory, and the "
            f"job has {readable(there)}. Use more nodes, or a coarser mesh."
        )
