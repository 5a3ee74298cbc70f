"""What all figures share: their frame, their colours, and labels that are only text."""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.presentation.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {"dynamics_sc": "#d1495b", "state_sc": "#1f6fb2", "exact": "#222222"}
WIDTH = 10.0
"""Of a figure, in inches."""
_LONGEST_LABEL = 40
_DECADES = 16


def frame(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure and its `count` axes, in rows that are `height` inches high."""
    from matplotlib.figure import Figure  # not pyplot, which would want a display and keep every figure

    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.4), layout="compressed")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    for each in axes:
        each.ticklabel_format(scilimits=(-3, 5))
    return figure, axes[:count]


def label(text: str) -> str:
    """A user's text, short enough for a figure, and never read as mathematics or as a hidden legend entry."""
    text = " ".join(printable(text).split())
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def legend(figure: Figure, axes: Any) -> None:
    """The legend of one of the figure's axes, below them all."""
    handles, names = axes.get_legend_handles_labels()
    if handles:
        columns = len(names) if len(names) <= 4 else 3
        figure.legend(handles, names, loc="lower center", ncols=columns, frameon=False)
        room = (0.15 + 0.22 * -(-len(names) // columns)) / figure.get_figheight()
        figure.set_layout_engine("compressed", rect=(0, room, 1, 1 - room))


def positive(values: Floats) -> Floats:
    """With a gap wherever a logarithmic axis has no place."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def colour_scale(groups: list[Floats], kind: str) -> tuple[Any, Any]:
    """One norm and colour map for all `groups` of values. `kind` is "linear", "share" (0 to 1) or "log"."""
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm, Normalize

    known = [values[np.isfinite(values)] for values in groups]
    low = min((values.min() for values in known if values.size), default=0.0)
    high = max((values.max() for values in known if values.size), default=0.0)
    if kind == "share":
        norm, name = Normalize(0, 1), "viridis"
    elif kind == "log" and high > 0:
        # Ahead of a wave the values fall without end, so the scale stops below the smallest typical one.
        typical = min(np.quantile(values[values > 0], 0.25) for values in known if (values > 0).any())
        norm, name = LogNorm(max(typical / 10, high * 10.0**-_DECADES), high, clip=True), "magma"
    elif low < -0.05 * high and high > -0.05 * low:
        norm, name = Normalize(-max(high, -low), max(high, -low)), "coolwarm"
    else:
        norm, name = Normalize(low, high if high > low else low + (abs(low) or 1.0)), "viridis"
    return norm, colormaps[name].with_extremes(bad="#bbbbbb")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script is drawn as boxes
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
