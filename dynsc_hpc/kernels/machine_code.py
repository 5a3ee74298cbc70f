"""From a module of LLVM's intermediate code to a function that Python can call."""

from __future__ import annotations

import ctypes
import hashlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from dynsc_hpc.kernels.cache import _write_whole, cache_folder

ENTRY = "kernel"
"""The name of the function in each module."""
_SEAL_BYTES = hashlib.sha256().digest_size


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(processor, features, 3, jit=True)


def _parse(text: str) -> Any:
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    return module


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read_sealed(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_SEAL_BYTES:]
    return code if stored[:_SEAL_BYTES] == _seal(path, code) else None


@cache
def _engine(text: str) -> Any:
    """The cached code is named for the whole text, so a change to anything that went into a kernel compiles it anew."""
    path = cache_folder() / f"vector-{hashlib.sha256(text.encode()).hexdigest()[:32]}.code"
    machine = _target_machine()
    if (code := _read_sealed(path)) is None:
        code = machine.emit_object(_parse(text))
        _write_whole(path, _seal(path, code) + code)
    engine = llvm.create_mcjit_compiler(_parse(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


class Kernel:
    """A compiled loop from `start` to `stop` over named arrays. It checks their types, but no index."""

    def __init__(self, text: str, arrays: Mapping[str, Any]) -> None:
        self._text, self._types, self._engine = (
            text,
            {name: np.dtype(kind) for name, kind in arrays.items()},
            _engine(text),
        )
        prototype = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * len(arrays))
        self.function = prototype(self._engine.get_function_address(ENTRY))
        """It takes `start`, `stop` and each array's address, in the order of `names`. Numba's kernels can call it."""
        self.names = tuple(arrays)

    def _address(self, name: str, array: Any) -> int:
        if array.dtype != self._types[name] or not array.flags.c_contiguous:
            raise TypeError(f"The kernel needs '{name}' as a C-ordered array of {self._types[name]}.")
        if array.size and array.flags.writeable:  # several times quicker than NumPy's own way
            return ctypes.addressof(ctypes.c_char.from_buffer(array))
        return int(array.ctypes.data)

    def bind(self, **fixed: Any) -> Callable[..., None]:
        """A call of `start`, `stop` and the arrays other than the `fixed` ones. It ignores any that it never reads."""
        arrays = {name: fixed.get(name) for name in self.names}
        addresses = {name: 0 if array is None else self._address(name, array) for name, array in arrays.items()}
        varying = [name for name in self.names if name not in fixed]

        def call(start: int, stop: int, **rest: Any) -> None:
            for name in varying:
                if rest[name] is not arrays[name]:  # finding an address takes as long as a small loop does
                    addresses[name], arrays[name] = self._address(name, rest[name]), rest[name]
            self.function(start, stop, *addresses.values())

        return call

    def __call__(self, start: int, stop: int, **arrays: Any) -> None:
        self.function(start, stop, *[self._address(name, arrays[name]) for name in self.names])

    def for_each(self, stop: int, fixed: Mapping[str, Any], **stacked: Any) -> None:
        """Run from 0 to `stop` once for each entry along the first axis of the `stacked` arrays."""
        arrays = [stacked[name] if name in stacked else fixed[name] for name in self.names]
        first = np.array([self._address(name, array) for name, array in zip(self.names, arrays, strict=True)])
        strides = [stacked[name].strides[0] if name in stacked else 0 for name in self.names]
        for addresses in (first + np.outer(range(min(map(len, stacked.values()))), strides)).tolist():
            self.function(0, stop, *addresses)

    def assembly(self) -> str:
        return str(_target_machine().emit_assembly(_parse(self._text)))
