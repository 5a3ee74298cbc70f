"""Compile kernels with Numba, and keep the machine code between runs.

The cache folder is named for the processor, the compiler and the package's kernel sources, and
a generated module for its own text. So two writers of one entry, on one machine or on several,
write the same code, and each renames it into place.
"""

from __future__ import annotations

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numba

from dynsc_hpc.kernels.machine import VECTOR

_PACKAGE = Path(__file__).resolve().parent.parent
_SHARED_SOURCES = ("kernels/*.py", "surrogates/sindy/triangular.py", "solids/hexahedra.py", "study/solid_config.py")
"""What kernels in other files call, or take constants from."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path:
    """The first writable of DYNSC_CACHE, the user's cache folder and a temporary one."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {VECTOR}".encode())
    digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode())
    for pattern in _SHARED_SOURCES:  # Numba itself watches only the file of the outermost function
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folder = Path(os.environ.get("DYNSC_CACHE") or Path(home, "dynsc-hpc")) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="dynsc-hpc-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    config: Any = numba.config
    users, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    finally:
        config.CACHE_DIR = users


def kernel(function: Callable[..., Any]) -> Any:
    """A hot loop. It allocates nothing, so it counts no references."""
    return _cached(function, _nrt=False, fastmath={"contract"})


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function that may allocate, and whose sums may be reordered to vectorise them."""
    return _cached(function, fastmath={"contract", "reassoc", "nsz"})


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, compiled into its callers."""
    options = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


@cache
def generated(source: str) -> ModuleType:
    """The module with this text, which goes into the cache folder since Numba caches by file."""
    name = "dynsc_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    path = cache_folder() / f"{name}.py"
    if not path.exists() or path.read_text() != source:
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(source)
        os.utime(draft.name, (1e9, 1e9))  # Numba drops an entry when its file's time changes
        Path(draft.name).replace(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
