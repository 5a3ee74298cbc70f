"""Small studies with answers in closed form, for the tests of quantities, Sobol indices and new samples."""

import h5py
import numpy as np
import studies

DECAY = "def rates(x, p):\n    return -p['k'] * x\n"

SHORT_NOTCH = {
    "time.step": 2e-8,
    "time.steps": 150,
    "output.every": 50,
    "learning.every": 1,
    "samples.count": 6,
    "samples.exact": 2,
}
SHORT_BAR = {"model.elements": 12, "time.step": 0.01, "time.steps": 200, "learning.every": 1, "output.every": 50}


def decay(folder, k, **tables):
    """x' = -k·x from 1, to t = 1."""
    keys = {
        "parameters": {"k": k},
        "model": {"type": "python", "rates": "model.py:rates", "initial": [1.0]},
        "time": {"step": 0.002, "steps": 500},
        "samples": {"count": 200},
        "output": {"every": 125},
        **tables,
    }
    return studies.write(folder, keys, DECAY)


def arrays(result, *groups):
    """Every dataset of numbers under `groups`, by its path."""
    found = {}

    def note(_, item):
        if isinstance(item, h5py.Dataset) and item.dtype == float:
            found[item.name] = item[()]

    for group in groups:
        result[group].visititems(note)
    return found


def assert_same(result, other, groups, tolerance=1e-10):
    ours, theirs = arrays(result, *groups), arrays(other, *groups)
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        scale = 1.0 if "sobol" in name or "errors" in name else np.abs(values[np.isfinite(values)]).max(initial=0)
        np.testing.assert_allclose(theirs[name], values, rtol=0, atol=tolerance * scale, err_msg=name)
