"""The size of the processor's vector registers."""

import os

import llvmlite.binding

from dynsc_hpc.errors import InputError


def _vector() -> int:
    chosen = os.environ.get("DYNSC_VECTOR")
    if not chosen:
        return 8 if llvmlite.binding.get_host_cpu_features().get("avx512f") else 4
    if chosen not in ("4", "8"):
        raise InputError(f"DYNSC_VECTOR is {chosen!r}. Set it to 4 or 8, or unset it.")
    return int(chosen)


VECTOR = _vector()
"""The numbers in one register. A kernel that has many values live spills them if its vectors are wider."""
