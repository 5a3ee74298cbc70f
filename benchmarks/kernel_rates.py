"""The hot loops, on one core."""

import re
import warnings
from contextlib import ExitStack, contextmanager
from functools import partial

import baselines
import numba
import numpy as np
from harness import INPUT, Row, best_time, best_times, scratch
from meshes import bar_of_cubes, irregular_notch

import dynsc_hpc
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import world
from dynsc_hpc.propagation.sweep import frame_room
from dynsc_hpc.solids.element_kernels import force_kernel
from dynsc_hpc.stepping import chebyshev, updates
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.study.load import load_study
from dynsc_hpc.surrogates.sindy import elastic_kernels as stencils
from dynsc_hpc.surrogates.sindy import triangular
from dynsc_hpc.surrogates.sindy.interpolated_fit import InterpolatedFit
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.workflow.setup import set_up

ELEMENT_FLOPS = 2400  # of a neo-Hookean HEX8: 237 at each of 8 Gauss points, and 495 around them
NOTCH_ELEMENTS = 1169
STEPS = 50
_SHORT = {"time.steps": 200, "output.every": 200}  # a sample's cost does not depend on how long the fit was trained
_SAVED = (2500, 5000, 7500, 10_000)


@contextmanager
def learned(name, keys=()):
    """A shipped study's set-up, with the surrogate that a run of it learns."""
    path = INPUT / f"{name}.toml"
    with scratch() as folder:
        dynsc_hpc.run(path, folder / "out", {**dict(keys), "samples.count": 1, "samples.exact": 0}, quiet=True)
        with dynsc_hpc.Result(folder / "out") as result:
            fit = Fit(result["surrogate/coefficients"][-1], 0.0)
    with set_up(load_study(path, keys), world(), 1) as setup:
        yield setup, InterpolatedFit(setup.library, fit, setup.grid.weights)


def stepper(model, source, batch):
    """A call that takes `STEPS` more steps."""
    ensemble = Ensemble(model, source, batch)
    return lambda: ensemble.advance_to(ensemble.step + STEPS)


def leaper(setup, surrogate, count):
    """A call that takes so many samples to the notch's saved times, in as many series as a study would use."""
    model, series = setup.model, chebyshev.Chebyshev()
    batch, room = Batch(setup.space.names, setup.space.samples[:count]), frame_room(48 * model.total, count)

    def call():
        ensemble = Ensemble(model, surrogate, batch)
        for first in range(0, len(_SAVED), room):
            steps = _SAVED[first : first + room]
            leap = series.leap(ensemble, steps, bool)
            ensemble.load(steps[-1], [leap.fields(k) for k in range(len(steps))][-1])

    return call


def linear_samples():
    steady = {"kind": "body_force", "components": "y", "value": 1e8}
    loads = [steady, steady | {"amplitude": [[0, 0], [2e-6, 1], [8e-6, 0]]}]
    with ExitStack() as stack:
        cases = [stack.enter_context(learned("notch_impact", _SHORT | {"model.loads": [load]})) for load in loads]
        constant, varying = best_times([leaper(*case, 16) for case in cases], 10)
    note = f"{1e3 * varying / 16:.1f} ms"
    yield Row("a sample under an amplitude table, over a constant load", varying / constant, at_most=3, note=note)
    with learned("notch_impact", _SHORT | {"model.mesh.refine": 2}) as (setup, surrogate):
        samples = Batch(setup.space.names, setup.space.samples[:16])
        run, stepped = best_times([stepper(setup.model, source, samples) for source in (setup.model, surrogate)], 10)
    note = f"{1e6 * stepped / 16 / STEPS:.0f} µs a step"
    yield Row("our exact run over a stepped sample, with refine = 2", run / stepped, 3, note=note)
    with scratch() as folder, ExitStack() as stack:
        keys, lengths = {"time.steps": 40, "output.every": 40}, np.array([100, 400])
        cases = [
            stack.enter_context(learned("notch_impact", keys | bar_of_cubes(folder / f"{n}.g", n))) for n in lengths
        ]
        small, large = best_times([leaper(*case, 16) for case in cases], 2) / (400 * lengths * 16)
    note = f"{1e6 * small:.2f} µs and {1e6 * large:.2f} µs a node and sample"
    yield Row("a series' cost a node: 160,000 nodes over 40,000", large / small, at_most=1.2, note=note)


def solid():
    with (
        learned("notch_impact", _SHORT) as (setup, surrogate),
        scratch() as folder,
        set_up(load_study(INPUT / "notch_impact.toml", irregular_notch(folder / "plate.g")), world(), 1) as other,
    ):
        model, samples, force = setup.model, Batch(setup.space.names, setup.space.samples), baselines.scalar_step()
        actions = [
            lambda: [force() for _ in range(STEPS)],
            stepper(model, model, samples[:32]),
            stepper(model, model, Batch(samples.names, setup.grid.points)),
            stepper(model, surrogate, samples[:32]),
            stepper(other.model, other.model, samples[:32]),
            leaper(setup, surrogate, 32),
        ]
        *stepping, wave = best_times(actions, 25)
    scalar, run, nine, stepped, irregular = np.array(stepping) / [1, 32, 9, 32, 32] * baselines.NOTCH_STEPS / STEPS
    sample, (solver, origin) = wave / 32, baselines.solver_run(scalar)
    flops, peak = ELEMENT_FLOPS * NOTCH_ELEMENTS * baselines.NOTCH_STEPS / irregular, baselines.peak_flops()
    yield Row(
        "exact solid ensemble, against one solver run", solver / run, 40, note=f"{run:.3f} s; {origin}: {solver:.1f} s"
    )
    yield Row("  against the plain scalar loop's forces", scalar / run, 15, note=f"the loop: {scalar:.1f} s")
    yield Row("  with irregular elements, against one solver run", solver / irregular, note=f"{irregular:.3f} s")
    yield Row(
        "  their share of the peak of fused multiply-adds",
        flops / peak,
        note=f"{flops / 1e9:.0f} of {peak / 1e9:.0f} Gflop/s",
    )
    yield Row("the 9 collocation runs, against that rate", run / nine, 0.7)
    yield Row("our exact run over one surrogate sample", run / sample, 50, note=f"{1e3 * sample:.1f} ms a sample")
    yield Row("  the same when the sample is stepped", run / stepped)
    section = model.body.sections[0]
    loops = tuple(force_kernel(section.packs.element, section.law, width) for width in (VECTOR, 1))
    loops += (
        stencils.rates_kernel(stencils.WIDEST),
        stencils.terms_kernel(stencils.WIDEST),
        stencils.verlet_kernel(stencils.WIDEST),
    )
    loops += (
        stencils.unit_forces,
        triangular.fold_each,
        updates.kick_and_drift,
    )
    widest = _commonest_register(baselines._multiply_adds)
    full = sum(_commonest_register(loop) == widest for loop in loops)
    yield Row(f"hot loops at the full vector width, of {len(loops)}", full, len(loops), note=f"{widest}mm registers")


def _commonest_register(kernel):
    """In its x86 vector arithmetic. It is compiled again, since a cached kernel has no assembly."""
    if isinstance(kernel, Kernel):
        code = kernel.assembly()
    else:
        fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
        fresh.compile(kernel.signatures[0])
        code = fresh.inspect_asm(fresh.signatures[0])
    found = re.findall(r"\bv(?:fn?m(?:add|sub)\d+|add|sub|mul)pd\s.*%([xyz])mm\d+$", code, re.MULTILINE)
    return max(sorted(set(found), reverse=True), key=found.count, default="no ")


def small_models():
    cases = {
        "Lorenz": ("lorenz", {"time.steps": 2_000_000}, baselines.lorenz_by_hand, 200_000),
        "bar": ("bar_impact", {"time.steps": 4000}, baselines.bar_by_hand, 20_000),
    }
    for label, (name, keys, by_hand, steps) in cases.items():
        with learned(name, keys) as (setup, surrogate):
            yield _against_hand(label, setup, surrogate, by_hand, steps)


def _against_hand(label, setup, surrogate, by_hand, steps):
    points, step = setup.space.samples, setup.study.time.step

    def ours(steps=steps):
        ensemble = Ensemble(setup.model, surrogate, Batch(setup.space.names, points))
        ensemble.advance_to(steps)
        return ensemble.fields()[0]

    def theirs(tile, steps=steps):
        return np.concatenate([by_hand(points[k : k + tile], step, steps) for k in range(0, len(points), tile)])

    np.testing.assert_allclose(ours(2000), theirs(32, 2000), atol=1e-9)
    seconds, *by_tile = best_times([ours, *(partial(theirs, tile) for tile in (16, 32, 64, 128, 512))], 10)
    hand = min(by_tile)
    each = f"{1e9 * seconds / steps / len(points):.2g} ns a sample and step"
    return Row(f"{label} samples, against a hand-written loop", seconds / hand, at_most=1.3, note=each)


def learning():
    import pysindy

    with set_up(load_study(INPUT / "bar_impact.toml"), world(), 1) as setup:
        model, batch = setup.model, Batch(setup.space.names, setup.grid.points)
        runs, (states, rates) = Ensemble(model, model, batch), np.empty((2, len(batch), 200, 101, 1))
        for k in range(200):
            runs.advance_to(20 * (k + 1))
            runs.snapshot(states[:, k], rates[:, k])

        def ours():
            regression = Regression(setup.library, batch, world())
            for run in range(len(batch)):
                regression.fold(run, states[run], rates[run], np.arange(1, 201))
            return regression.fit()

        def theirs():
            for run, node in np.ndindex(len(batch), 100):
                differences = states[run, :, :, 0][:, model.region.neighbours[node]] - states[run, :, node]
                peer = pysindy.SINDy(pysindy.STLSQ(threshold=1.0, alpha=0), pysindy.PolynomialLibrary(5))
                peer.fit(differences, t=1.0, x_dot=rates[run, :, node])

        assert ours().exact
        with warnings.catch_warnings(action="ignore"):
            peer, seconds = best_time(theirs, 1), best_time(ours)
    yield Row("PySINDy over our learning of the bar", peer / seconds, 20, note=f"ours: {1e3 * seconds:.0f} ms")
