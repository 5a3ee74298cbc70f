"""The report's section on one exact run of a meshed body: its deformed shape, its stresses and its energies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.presentation.canvas import frame, legend
from dynsc_hpc.presentation.maps import Maps, Panel
from dynsc_hpc.presentation.one_run import StoredRun, StoredRuns
from dynsc_hpc.presentation.page import Page
from dynsc_hpc.presentation.shown_data import evenly, history, title
from dynsc_hpc.presentation.views import solid_view
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.stored_domain import read_domain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VISIBLE_SHARE = 0.1
"""A displacement below this share of the body's size is magnified."""
_MAPPED = ("von_mises", "plastic_strain")
_MOST_SEARCHED_VALUES = 30_000_000
_MOST_SEARCHED_ELEMENTS = 2_000_000


def add_exact_run(page: Page, result: Result, maps: Maps) -> None:
    domain = read_domain(result.file)
    if domain.mesh is None or (run := StoredRuns(result, domain).central()) is None:
        return
    page.heading("The exact run at the centre of the parameters" if COLLOCATION in result else "Shape and stress")
    _add_deformed_shape(page, run, domain.mesh, maps)
    if "von_mises" in run.fields:
        _add_peak_stress(page, run, domain.mesh, maps)
    for field in (field for field in _MAPPED if field in run.fields):
        caption = f"The {title(field)}, as each element's mean."
        page.figure(f"{field}-exact", maps.draw([_element_panel(run, field)], title(field)), caption)
    if "energy" in result and np.isfinite(result["energy/kinetic"][0, 0]):
        caption = "The energies. The dashed line is their sum less the external work, which should stay level."
        page.figure("energy", _draw_energies(result, maps.ready), caption)


def _element_panel(run: StoredRun, field: str) -> Panel:
    return Panel("", lambda index, _: run.read(field, index)[:, 0], per_element=True)


def _add_peak_stress(page: Page, run: StoredRun, mesh: Mesh, maps: Maps) -> None:
    """The maps at even times may all miss the peak."""
    searched = evenly(maps.ready, max(2, min(100, _MOST_SEARCHED_ELEMENTS // len(mesh.elements))))
    field = "corner_von_mises" if "corner_von_mises" in run.fields else "von_mises"
    peaks = np.nan_to_num([run.read(field, index).max() for index in searched], posinf=0)
    if peaks.max() > 0:
        at_peak = Maps(maps.view, maps.times, searched[[peaks.argmax()]])
        figure = at_peak.draw([_element_panel(run, field)], title(field))
        which = "the saved times" if len(searched) == len(maps.ready) else f"{len(searched)} of the saved times"
        how = "mean" if field == "von_mises" else "highest at its corners"
        caption = f"The von Mises stress at its peak over {which}: {peaks.max():.4g}, as an element's {how}."
        page.figure("von_mises-peak", figure, caption)


def _add_deformed_shape(page: Page, run: StoredRun, mesh: Mesh, maps: Maps) -> None:
    searched = evenly(maps.ready, max(2, min(200, _MOST_SEARCHED_VALUES // mesh.coordinates.size)))
    peaks = np.array([np.linalg.norm(run.saved("displacement", index), axis=1).max() for index in searched])
    size = np.ptp(mesh.coordinates, axis=0).max()
    peaks[~(peaks < 1e3 * size)] = 0  # the run blew up
    if (peak := peaks.max()) <= 1e-12 * size:
        return
    index = searched[peaks.argmax()]
    displacement, factor = run.saved("displacement", index), max(1.0, float(f"{_VISIBLE_SHARE * size / peak:.0e}"))
    shape = Maps(solid_view(mesh, factor * displacement), maps.times, np.array([index]))
    figure = shape.draw([Panel("", lambda *_: np.linalg.norm(displacement, axis=1))], "size of the displacement")
    scale = f"magnified {factor:,.0f} times" if factor > 1 else "to scale"
    page.figure("deformed", figure, f"The deformed shape at its largest, {scale}, from two opposite corners.")


def _draw_energies(result: Result, ready: Ints) -> Figure:
    figure, (axes,) = frame(1, 1, 2.8)
    names = ("kinetic", "stored", "dissipated", "external")
    times, energies = result.times[ready], {name: history(result[f"energy/{name}"], ready, 0) for name in names}
    for name, values in energies.items():
        axes.plot(times, values, label=name)
    balance = energies["kinetic"] + energies["stored"] + energies["dissipated"] - energies["external"]
    axes.plot(times, balance, "k--", lw=1, label="balance")
    axes.set(xlabel="time", ylabel="energy")
    legend(figure, axes)
    return figure
