"""A surrogate and a scheme that are defined here alone each run a whole study."""

import numpy as np
import pytest
from studies import gap, ode, run

import dynsc_hpc
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.history import RunValues
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble, EnsembleState
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.surrogates.surrogate import Surrogate

DECAY = "def rates(x, p):\n    return -p['k'] * x\n"


class Exponential(Surrogate):
    """Each run decays at one rate, which is interpolated. A sample's state is the logarithm of its size."""

    name = "exponential"

    def fit(self, data, richness):
        runs = data.runs.read("surrogate/collocation/state")[:, :, 0, 0]
        self.rates = np.log(runs[-1] / runs[0]) / self.study.time.steps
        return richness == 0

    def start(self, batch):
        return Logarithms(self.model, batch, self.grid.weights(batch.points) @ self.rates)

    def describe(self):
        return ["one rate"]

    def arrays(self):
        return {"surrogate/exponential/rates": self.rates}

    def load(self, file):
        self.rates = file.read("surrogate/exponential/rates")


class Logarithms(AbstractEnsemble):
    def __init__(self, model, batch, rates):
        self.model, self.batch, self.rates, self.step, self.values = model, batch, rates, 0, np.zeros(len(batch))

    def advance_to(self, step):
        self.values, self.step = self.values + (step - self.step) * self.rates, step

    def fields(self):
        return np.exp(self.values)[None, :, None, None] * np.ones((self.model.owned, 1))

    def state(self):
        return EnsembleState(self.step, None, {"logarithm": RunValues(self.values[:, None, None], None)})

    def resume(self, state):
        self.step, self.values = state.step, state.histories["logarithm"].values[:, 0, 0]


class Midpoint(Scheme):
    name = "midpoint"
    order = 2

    def advance(self, tile, start, stop):
        rate = zeros(*tile.fields.shape)
        for step in range(start, stop):
            size = tile.time(step + 1) - tile.time(step)
            tile.field_rates(tile.time(step), tile.fields, rate)
            tile.field_rates(tile.time(step) + size / 2, tile.fields + size / 2 * rate, rate)
            tile.fields += size * rate
            tile.note_range()


def decayed(result, method="dynamics_sc"):
    return result[f"trajectories/{method}/state"][:, :, 0, 0], result["parameters/samples"][:, 0]


@pytest.mark.mpi
def test_a_surrogate_of_its_own_runs_restarts_and_is_sampled(shared_tmp, monkeypatch):
    study = ode(shared_tmp, DECAY, {"k": [1, 3]}, [1], 0.01, 100, learning={"library": "exponential"})
    pause = CheckpointController.pause

    def stop_in_the_samples(self, where, stop=""):
        pause(self, where, "the test asks" if where == "the samples, at step 1" else stop)

    with monkeypatch.context() as patch, pytest.raises(dynsc_hpc.Stopped):
        patch.setattr(CheckpointController, "pause", stop_in_the_samples)
        run(study, shared_tmp / "out")
    dynsc_hpc.restart(shared_tmp / "out", quiet=True)
    dynsc_hpc.sample(shared_tmp / "out", shared_tmp / "new", {"samples.seed": 5}, quiet=True)
    for result in map(dynsc_hpc.Result, (shared_tmp / "out", shared_tmp / "new")):
        found, k = decayed(result)
        assert gap(found, np.exp(-np.outer(result.times, k))) < 1e-7
        assert result.file.attrs["library"] == "exponential" and not result["solved_exactly"][()].any()


@pytest.mark.mpi
def test_a_scheme_of_its_own_runs_a_study(shared_tmp):
    result = run(ode(shared_tmp, DECAY, {"k": [1, 3]}, [1], 0.1, 10, time={"scheme": "midpoint"}), shared_tmp / "out")
    for method in ("dynamics_sc", "exact"):
        found, k = decayed(result, method)
        assert gap(found, (1 - 0.1 * k + (0.1 * k) ** 2 / 2) ** np.arange(11)[:, None]) < 1e-13


@pytest.mark.parametrize("key", ["learning.library", "time.scheme"])
def test_an_unknown_name_is_an_error(tmp_path, key):
    with pytest.raises(dynsc_hpc.InputError, match=rf"{key}: 'nonesuch' is not a choice"):
        run(ode(tmp_path, DECAY, {"k": [1, 3]}, [1], 0.1, 10), tmp_path / "out", {key: "nonesuch"})
