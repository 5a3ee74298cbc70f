"""The clock of a study: its steps, its saved times, and what refining and extending keep."""

from pathlib import Path

import numpy as np
import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.load import parse_study
from dynsc_hpc.study.time_config import extended, refined

LORENZ = '[model]\ntype = "lorenz"\n'
FIXED = {"time.step": 0.01}


def load(keys, text=LORENZ):
    return parse_study(text, Path("s.toml"), keys)


def saved(study):
    return study.time.at(study.saved_steps())


def reloaded(study, time, output):
    changed = study.model_copy(update={"time": time, "output": output})
    again = load({}, changed.to_toml())
    assert (again.time, again.output) == (time, output)
    return again


def random_keys(rng):
    start = rng.choice([0, -3, 0.1, 1990])
    end = start + rng.choice([1, 50, 0.3, 4e5, rng.uniform(1, 9)])
    inside = lambda: sorted(start + (end - start) * rng.choice([0.1, 0.25, 1e-7, *rng.random(4)], 3))  # noqa: E731
    options = {"output.count": rng.integers(1, 300), "output.times": inside(), "time.breaks": inside()}
    keys = {key: value for key, value in options.items() if rng.random() < 0.5}
    spacing = [{"time.step": (end - start) / 77.3}, {"time.steps": 90}, {}][rng.integers(3)]
    return {"time.start": start, "time.end": end, **keys, **spacing}


@pytest.mark.parametrize("seed", range(60))
def test_any_clock_holds_its_times_and_survives_storing_refining_and_extending(seed):
    rng = np.random.default_rng(seed)
    keys = random_keys(rng)
    study = load(keys)
    time, start, end = study.time, keys["time.start"], keys["time.end"]
    every = time.at(np.arange(time.steps + 1))
    near = {"rtol": 1e-12, "atol": 1e-12 * abs(start)}
    assert every[0] == start and every[-1] == end and (np.diff(every) > 0).all()
    sizes = [size for first, last, size in time.stretches(0, time.steps) for _ in range(first, last)]
    assert np.allclose(sizes, np.diff(every), rtol=1e-6) and sizes == [time.size(n) for n in range(time.steps)]
    asked = [*keys.get("output.times", []), *np.linspace(start, end, keys.get("output.count", 1) + 1)]
    assert np.isclose(np.array(asked)[:, None], saved(study), **near).any(axis=1).all()
    if keys.keys() & {"output.times", "output.count"}:
        assert np.isclose(np.array(asked)[:, None], saved(study), **near).any(axis=0).all()
    assert np.isclose(np.array(keys.get("time.breaks", []))[:, None], every, **near).any(axis=1).all()
    reloaded(study, time, study.output)

    finer = reloaded(study, *refined(time, study.output, time.step / 6.5))
    assert finer.time.step <= time.step / 6.5 and np.allclose(saved(finer), saved(study), **near)
    assert refined(finer.time, finer.output, time.step / 6.5) == (finer.time, finer.output)

    later = end + (end - start) * rng.choice([1, 0.377])
    longer = reloaded(study, *extended(time, study.output, later))
    assert np.allclose(longer.time.at(np.arange(time.steps + 1)), every, **near) and saved(longer)[-1] == later
    assert set(study.saved_steps()[:-1]) <= set(longer.saved_steps())


def test_a_step_that_does_not_divide_the_run_shrinks():
    assert load({"time.end": 1, "time.step": 0.3}).time.step == 0.25
    assert load({"time.end": 0.7, "time.step": 0.1}).time.steps == 7


def test_listed_times_are_saved_to_the_last_bit():
    times = [0.07, 0.3, 1 / 3]
    assert saved(load(FIXED | {"time.steps": 100, "output.times": times})).tolist() == [0, *times, 1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time.start": 1}, "time.end: this key is needed"),
        ({"time.end": 0}, "time.end: must lie after"),
        ({"time.end": "soon"}, "time.end: "),
        (FIXED | {"time.end": 2, "time.steps": 100}, "end at 1, not at 2"),
        ({"time.end": 1, "time.scheme": "rk4"}, "time.step: 'rk4' does not find its own steps"),
        (FIXED | {"time.end": 1, "time.scheme": "rk4", "time.rtol": 1e-4}, "time.rtol: 'rk4' takes steps of a fixed"),
        (FIXED | {"time.end": 1, "output.times": [0.5, 2]}, "output.times: 2 lies outside"),
        (FIXED | {"time.end": 1, "output.times": ["x"]}, "output.times.0: "),
        (FIXED | {"time.end": 1, "output.count": 0}, "output.count: must be at least 1"),
        (FIXED | {"time.end": 1, "output.count": 4, "output.every": 2}, "output.count: output.every also"),
        (FIXED | {"time.end": 1, "time.marks": [0.5]}, "time.marks: unknown key"),
    ],
)
def test_a_bad_clock_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        load(keys)
