"""The signals that ask for a stop. Nothing slow is imported, so a command can listen before it loads the rest."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_listeners: list[set[int]] = []


@contextmanager
def listening() -> Iterator[set[int]]:
    """Inside, SIGUSR1 and SIGTERM are added to the set and do not kill. Nested uses share one set."""
    if threading.current_thread() is not threading.main_thread():
        yield set()
        return
    heard = _listeners[-1] if _listeners else set()
    _listeners.append(heard)
    # Again in a nested use: MPICH takes over SIGUSR1 as it starts.
    before = {
        each: signal.signal(each, lambda number, _: heard.add(number)) for each in (signal.SIGUSR1, signal.SIGTERM)
    }
    try:
        yield heard
    finally:
        _listeners.pop()
        for each, handler in before.items():
            signal.signal(each, signal.SIG_DFL if handler is None else handler)  # None: it was set from C
