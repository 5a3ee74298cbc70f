"""Compile kernels with Numba, and keep the machine code between runs.

Numba's own cache keeps all signatures of a function in one index, and numbers their files with no lock. Two ranks
that compile at once can leave an index that names the other's code. Here each signature is one file, named for all
that went into it and sealed with a checksum. Two writers of one name write the same code, and each renames it into
place. A file that is damaged is compiled again.
"""

from __future__ import annotations

import atexit
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import serialize
from numba.core.runtime import rtsys

from dynsc_hpc.kernels.fingerprint import fingerprint, source_digest
from dynsc_hpc.kernels.machine import VECTOR

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path:
    """The first writable of DYNSC_CACHE, the user's cache folder and a temporary one."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version} {VECTOR}".encode())
    digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode())
    for name in ("cache.py", "lanes.py"):  # the options, and the operators of vectors, which no function names
        digest.update(source_digest(str(Path(__file__).with_name(name))))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folder = Path(os.environ.get("DYNSC_CACHE") or Path(home, "dynsc-hpc")) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _temporary_folder()
    return folder


@cache
def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="dynsc-hpc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _write_whole(path: Path, content: bytes) -> None:
    """Readers see all of `content` or the file before it. The cache is only a saving, so a full disk is no error."""
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}.tmp")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class _CompiledFiles:
    """One function's machine code, in a file for each signature. It stands in for Numba's `IndexDataCacheFile`."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}

    @cached_property
    def _identity(self) -> str:
        return f"{fingerprint(self._function)} {self._options}"

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(f"{self._identity} {key!r}".encode()).hexdigest()[:32]
        return cache_folder() / f"{self._function.__name__}-{digest}.code"

    @staticmethod
    def _checksum(path: Path, content: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + content).digest()

    def load(self, key: Any) -> Any:
        """What was saved under `key`, or None if that is missing or damaged."""
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != self._checksum(path, content):
            return None
        saved_key, code = pickle.loads(content)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        path, content = self._path(key), serialize.dumps((key, code))
        _write_whole(path, self._checksum(path, content) + content)


def _load(numbas_cache: Any, signature: Any, context: Any) -> Any:
    """Numba would first import all that it can compile. Finished code needs only the runtime that allocates arrays."""
    rtsys.initialize(context)
    return numbas_cache._load_overload(signature, context)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    source_digest(function.__code__.co_filename)  # now, since the file may be edited before the first call
    config: Any = numba.config
    users, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
    finally:
        config.CACHE_DIR = users
    if not config.DISABLE_JIT:
        compiled._cache._cache_file = _CompiledFiles(function, options)
        compiled._cache.load_overload = partial(_load, compiled._cache)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """A hot loop. It allocates nothing, so it counts no references."""
    return _cached(function, _nrt=False, fastmath={"contract"})


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function that may allocate, and whose sums may be reordered to vectorise them."""
    return _cached(function, fastmath={"contract", "reassoc", "nsz"})


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, compiled into its callers."""
    source_digest(function.__code__.co_filename)
    options = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


@cache
def generated(source: str) -> ModuleType:
    """The module with this text. It goes into the cache folder, since Numba caches only functions that have a file."""
    content = source.encode()
    name = "dynsc_kernel_" + hashlib.sha256(content).hexdigest()[:24]
    path = cache_folder() / f"{name}.py"
    if not _holds(path, content):
        _write_whole(path, content)
    if not _holds(path, content):  # the cache's disk is full, or another user's file is in the way
        path = _temporary_folder() / path.name
        path.write_bytes(content)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))
    return module


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False
