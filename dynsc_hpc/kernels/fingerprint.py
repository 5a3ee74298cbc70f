"""A digest of everything that goes into a compiled function: its source, what it calls, and its constants.

Numba watches only the file of the outermost function, and so would keep code whose helpers have changed.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_CONSTANTS = (bool, int, float, complex, str, bytes, type(None), np.generic)


@cache
def source_digest(path: str) -> bytes:
    """The digest of a source file when it was first asked for. Code with no file has an empty one."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:
        return b""


def fingerprint(function: FunctionType) -> str:
    """The same text for the same code, wherever it is installed and whenever its files were written."""
    digest = hashlib.sha256()
    for piece in _pieces(function, (), set()):
        digest.update(hashlib.sha256(piece).digest())
    return digest.hexdigest()


def _pieces(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[bytes]:
    """What describes `value`, which is used by code that mentions these `names`."""
    if isinstance(value, _CONSTANTS):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}".encode()
        for item in value:
            yield from _pieces(item, names, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            for name in filter(vars(value).__contains__, names):
                yield from _pieces(vars(value)[name], tuple(other for other in names if other != name), seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}".encode()
        if id(value) not in seen and str(value.__module__).partition(".")[0] not in _LIBRARIES:
            seen.add(id(value))
            yield from _function_pieces(value, seen)
    elif (wrapped := getattr(value, "py_func", None) or getattr(value, "_defn", None)) is not None:  # Numba's own
        yield from _pieces(wrapped, names, seen)


def _function_pieces(function: FunctionType, seen: set[int]) -> Iterator[bytes]:
    code, names = function.__code__, tuple(sorted(set(_names(function.__code__))))
    yield source_digest(code.co_filename) + f"line {code.co_firstlineno}".encode() + code.co_code
    used = [code.co_consts, function.__defaults__, *(function.__globals__.get(name) for name in names)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that is not yet set
            used.append(cell.cell_contents)
    yield from _pieces(tuple(used), names, seen)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that `code` mentions, with those of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
