"""The published figures, drawn from finished results into PNG files.

Each function is collective over every rank that was started: root draws. `results` maps a label to a folder.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.team import world
from dynsc_hpc.presentation import accuracy, phase_space
from dynsc_hpc.presentation.canvas import png
from dynsc_hpc.presentation.maps import Maps, draw_setup
from dynsc_hpc.presentation.shown_data import ready_times, require_finished
from dynsc_hpc.presentation.views import PictureView, view_of
from dynsc_hpc.storage.disk import writing
from dynsc_hpc.storage.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["component_errors", "density", "error_history", "error_maps", "setup", "sparse_grids", "trajectory"]

Place: TypeAlias = Path | str


def _save(path: Place, folders: Mapping[str, Place], draw: Callable[[dict[str, Result]], Figure]) -> None:
    def save() -> None:
        with ExitStack() as stack:
            results = {name: stack.enter_context(Result(folder)) for name, folder in folders.items()}
            for result in results.values():
                require_finished(result)
            image = png(draw(results))
        with writing(Path(path)):
            Path(path).write_bytes(image)

    world().on_root(save)


def density(path: Place, result: Place, time: float) -> None:
    """Draw a corner plot of an ODE's exact samples, in its first three states.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        result: The folder of a finished result.
        time: The saved time nearest to this one is drawn.
    """
    _save(path, {"": result}, lambda opened: phase_space.draw_density(opened[""], time))


def trajectory(path: Place, result: Place, sample: int = 0) -> None:
    """Draw one sample of an ODE by Dynamics SC, by State SC and exactly.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        result: The folder of a finished result.
        sample: A sample that was also solved exactly, counted from 0.
    """
    _save(path, {"": result}, lambda opened: phase_space.draw_trajectory(opened[""], sample))


def component_errors(path: Place, results: Mapping[str, Place]) -> None:
    """Draw the error of each state of an ODE, and the Wasserstein distance, over time.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        results: A label for each folder. The results must share their mesh, saved times and exact samples.
    """
    _save(path, results, accuracy.draw_component_errors)


def error_history(path: Place, results: Mapping[str, Place]) -> None:
    """Draw the average error of each field over time.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        results: A label for each folder. The results must share their mesh, saved times and exact samples.
    """
    _save(path, results, accuracy.draw_error_history)


def error_maps(path: Place, results: Mapping[str, Place], measure: str, field: str | None = None) -> None:
    """Draw maps of an error on the mesh, all on one colour scale.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        results: A label for each folder. The results must share their mesh, saved times and exact samples.
        measure: `"average"`, `"maximum"` or `"wasserstein"`.
        field: The field whose error is drawn. The default is the first.
    """

    def draw(opened: dict[str, Result]) -> Figure:
        first = next(iter(opened.values()))
        if (view := view_of(first)) is None:
            raise InputError(f"{first.path} has no mesh to draw maps on. Use error_history.")
        maps = Maps(view, first.times, ready_times(first))
        return accuracy.draw_error_maps(maps, opened, measure, field or first.fields[0])

    _save(path, results, draw)


def setup(path: Place, result: Place) -> None:
    """Draw the blocks and sets of a solid.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        result: The folder of a finished result.
    """

    def draw(opened: dict[str, Result]) -> Figure:
        view = view_of(opened[""])
        if "mesh/elements" not in opened[""] or not isinstance(view, PictureView):
            raise InputError(f"{opened[''].path} is not of a solid, so it has no blocks to draw.")
        return draw_setup(opened[""], view)

    _save(path, {"": result}, draw)


def sparse_grids(path: Place, levels: Sequence[int]) -> None:
    """Draw sparse grids in two dimensions.

    Args:
        path: The PNG file to write. It is replaced if it exists.
        levels: The level of each grid.
    """
    _save(path, {}, lambda _: phase_space.draw_sparse_grids(levels))
