"""An ensemble's state in a checkpoint. Its arrays are whole there, so a restart may use any number of ranks."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.history import Rows, RunValues
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble, EnsembleState
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.checkpoints import ArrayPiece
from dynsc_hpc.storage.distributed_io import DistributedIO

_ROWS_AT_ONCE = 1 << 14


def ensemble_state(io: DistributedIO, ensemble: AbstractEnsemble, count: int) -> dict[str, Any]:
    """The checkpoint's entries for `count` runs, of which `ensemble` is this sample group's share. Collective."""
    state, mine = ensemble.state(), io.share(0, count)
    pieces = {}
    for name, (values, rows) in state.histories.items():
        if rows is None:
            pieces[name] = ArrayPiece((count, *values.shape[1:]), (mine,), values if io.ranks.parts.is_root else None)
        else:
            span, slab = io.rows_to_slab(values, rows)
            pieces[name] = ArrayPiece((count, rows.total, values.shape[2]), (mine, span), slab)
    # A group with no runs knows no histories. The first group always has some.
    shapes = io.ranks.world.broadcast({name: piece.shape for name, piece in pieces.items()})
    entries: dict[str, Any] = {"step": state.step, "histories": list(shapes)}
    entries |= {f"history {name}": pieces.get(name, ArrayPiece(shape, (), None)) for name, shape in shapes.items()}
    if state.fields is not None:
        entries["fields"] = io.piece(state.fields, 1, mine, count)
    return entries


def restore_ensemble(saved: SavedState, ensemble: AbstractEnsemble, count: int) -> None:
    """Bring a new ensemble to the state that `ensemble_state` saved. Collective."""
    start, mine = ensemble.state(), saved.io.share(0, count)
    fields = None if start.fields is None else saved.distributed("fields", (slice(None),), mine)
    histories = {
        name: RunValues(_read_rows(saved, f"history {name}", mine, history.rows), history.rows)
        for name, history in start.histories.items()
        if name in saved.get("histories", ())
    }
    ensemble.resume(EnsembleState(saved["step"], fields, histories))


def _read_rows(saved: SavedState, key: str, runs: slice, rows: Rows | None) -> Floats:
    if rows is None:
        return saved.whole(key, (runs,))
    out = np.empty((runs.stop - runs.start, len(rows.ids), saved.whole(key, (slice(0), slice(0))).shape[2]))
    for chunk in np.unique(rows.ids // _ROWS_AT_ONCE).tolist():
        first, inside = chunk * _ROWS_AT_ONCE, rows.ids // _ROWS_AT_ONCE == chunk
        out[:, inside] = saved.whole(key, (runs, slice(first, first + _ROWS_AT_ONCE)))[:, rows.ids[inside] - first]
    return out
