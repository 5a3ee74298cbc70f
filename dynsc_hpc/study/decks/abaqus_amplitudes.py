"""The amplitudes of an Abaqus or CalculiX deck, as tables of times and factors."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import suggestion
from dynsc_hpc.mesh.formats.abaqus_cards import Card
from dynsc_hpc.study.decks.abaqus_keywords import refuse_other_options, require_choice

_OPTIONS = ("NAME", "TIME", "DEFINITION", "VALUE", "SMOOTH", "FIXEDINTERVAL", "BEGIN")
_SCALING = ("SCALEX", "SCALEY", "SHIFTX", "SHIFTY")
_SMOOTH_STEP_POINTS = 201
"""The points of the table for each smooth step, which it then follows to 2e-5 of its rise."""


def named_amplitude(user: Card, cards: list[Card]) -> list[list[float]]:
    """The table of the amplitude that the card `user` names, after that card's TIME DELAY."""
    known = {card.name("NAME"): card for card in cards if card.keyword == "AMPLITUDE"}
    if (card := known.get(name := user.name("AMPLITUDE"))) is None:
        raise user.error(f"no *AMPLITUDE is named {name}. {suggestion(name, known)}")
    refuse_other_options(card, _OPTIONS + _SCALING)
    require_choice(card, "VALUE", "RELATIVE")
    scale = np.array([card.number("SCALEX", 1), card.number("SCALEY", 1)])
    shift = np.array([card.number("SHIFTX", 0) + user.number("TIMEDELAY", 0), card.number("SHIFTY", 0)])
    return (_points(card) * scale + shift).tolist()


def _points(card: Card) -> Floats:
    definition = require_choice(card, "DEFINITION", "TABULAR", "EQUALLYSPACED", "SMOOTHSTEP")
    if not (rows := list(card.rows())):
        raise card.error("it needs a data line.")
    values = np.array([row.number(index, 0) for row in rows for index in range(len(row.fields))])
    if definition == "EQUALLYSPACED":
        if (interval := card.number("FIXEDINTERVAL", 0)) <= 0:
            raise card.error("it needs a positive FIXED INTERVAL=.")
        return np.column_stack([card.number("BEGIN", 0) + interval * np.arange(len(values)), values])
    for row in rows:
        if len(row.fields) % 2:
            raise row.error("expected pairs of a time and a factor.")
    points = values.reshape(-1, 2)
    if (np.diff(points[:, 0]) < 0).any():
        raise card.error("its times must rise.")
    if definition == "TABULAR":
        return points
    along = np.linspace(0, 1, _SMOOTH_STEP_POINTS)[:-1]
    step = np.column_stack([along, along**3 * (10 - 15 * along + 6 * along**2)])
    pieces = points[:-1, None] + np.diff(points, axis=0)[:, None] * step
    return np.vstack([*pieces, points[-1:]])
