"""Progress bars in a Jupyter notebook. They are plain HTML, so no widget needs to be installed."""

from __future__ import annotations

import html
import sys
import threading
import time
from dataclasses import dataclass
from typing import Any

_REDRAW_SECONDS = 0.25


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@dataclass
class _Bar:
    description: str
    completed: float | None
    """None for work whose end is not known."""
    visible: bool = True

    def row(self) -> str:
        value = "" if self.completed is None else f' value="{self.completed:.3f}"'
        return f'<div><progress max="1"{value}></progress> {html.escape(self.description)}</div>'


class NotebookBars:
    """The part of `rich.progress.Progress` that we use, as one output of the cell that is redrawn in place."""

    def __init__(self) -> None:
        from IPython.display import display

        self._bars: list[_Bar] = []
        self._drawn, self._stopped = 0.0, False
        self._lock = threading.Lock()  # the watchdog's thread updates too
        self._output = display({"text/html": "", "text/plain": ""}, raw=True, display_id=True)

    def add_task(self, description: str, total: float | None) -> _Bar:
        self._bars.append(_Bar(description, None if total is None else 0.0))
        return self._bars[-1]

    def update(self, bar: _Bar, **changes: Any) -> None:
        with self._lock:
            vars(bar).update(changes)
            if not self._stopped and time.monotonic() - self._drawn >= _REDRAW_SECONDS:
                self._draw("".join(each.row() for each in self._bars if each.visible))

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            self._draw("")

    def _draw(self, text: str) -> None:
        self._drawn = time.monotonic()
        self._output.update({"text/html": text, "text/plain": ""}, raw=True)
