"""Hearing when Numba compiles. Loading a kernel from the cache is not compiling."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    """One compilation starts others, and only the outermost is surrounded."""

    def __init__(self, surround: Callable[[], AbstractContextManager[Any]]) -> None:
        self._surround, self._stack, self._depth = surround, ExitStack(), 0
        self._thread = threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            self._depth += 1
            if self._depth == 1:
                self._stack.enter_context(self._surround())

    def on_end(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            self._depth -= 1
            if self._depth == 0:
                self._stack.close()


@contextmanager
def around_compiling(surround: Callable[[], AbstractContextManager[Any]]) -> Iterator[None]:
    """Inside, each compilation on this thread happens within `surround()`."""
    with event.install_listener("numba:compile", _Listener(surround)):
        yield
