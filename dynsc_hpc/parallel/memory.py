"""How much more memory this process may take."""

from __future__ import annotations

import resource

import psutil


def memory_left() -> int:
    """The bytes that the machine has in all, or that `ulimit -v` or `ulimit -d` leaves if that is less."""
    held, left = psutil.Process().memory_info(), [psutil.virtual_memory().total]
    for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, getattr(held, "data", held.rss))):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(max(0, limit - used))
    return min(left)
