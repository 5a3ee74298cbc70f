"""How long a small ODE waits: with an empty cache of kernels, and after its model was changed."""

import itertools
import shutil
from pathlib import Path

import numpy as np
from harness import BASELINE, Row, command, paired, scratch

_DUFFING = Path(__file__).parent / "models" / "duffing"
_NEW_TERMS = ("q * q", "q * v * v", "v**3", "q * q * v", "q * v")  # each gives a formula that no cache has seen


def _run(checkout, cache, term="0"):
    with scratch() as folder:
        shutil.copytree(_DUFFING, folder / "model")
        source = folder / "model" / "model.py"
        assert "- q**3" in source.read_text()
        source.write_text(source.read_text().replace("- q**3", f"- q**3 - 0.01 * {term}"))
        words = ("run", folder / "model" / "study.toml", "-o", folder / "out")
        return command(1, *words, checkout=checkout, cache=cache)[0]


def first_answer():
    with scratch() as folder:
        numbers = itertools.count()

        def first(checkout):
            return lambda: _run(checkout, folder / f"{next(numbers)}")

        def changed(checkout):
            cache, terms = folder / f"{next(numbers)}", iter(_NEW_TERMS)
            _run(checkout, cache)
            return lambda: _run(checkout, cache, next(terms))

        for label, timer, goal in (("first run", first, 0.4), ("later run with a changed model", changed, 0.5)):
            ours = timer(None)
            if BASELINE:
                yield paired(f"duffing's {label}, over BASELINE's", ours, timer(BASELINE), 5, at_most=goal)
            else:
                yield Row(f"duffing's {label}, seconds", np.median([ours() for _ in _NEW_TERMS]))
