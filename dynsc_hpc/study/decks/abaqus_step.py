"""The one step of an Abaqus or CalculiX deck, as a study's `[time]` and `[output]` tables."""

from __future__ import annotations

import math

import numpy as np

from dynsc_hpc.errors import suggestion
from dynsc_hpc.mesh.formats.abaqus_cards import Card
from dynsc_hpc.study.decks.abaqus_keywords import OUTPUT_REQUESTS, require_choice
from dynsc_hpc.study.keys import Keys

MOST_SAVED_TIMES = 1000
_MOST_AUTOMATIC_STEPS = {"quasistatic": 100, "newmark": 2000}
"""A deck's first increment may be tiny because its solver lets it grow. Steps here are even, so they are limited."""
_PLASTIC_STEPS = 20
_DEFAULT_EXPLICIT_TIMES = 20


class AbaqusStep:
    """The cards from *STEP to *END STEP. What the user should know of their reading is added to `notes`."""

    def __init__(self, cards: list[Card], notes: list[str]) -> None:
        self._all_cards, self._notes = cards, notes
        first, *others = (index for index, card in enumerate(cards) if card.keyword == "STEP")
        for index in others[:1]:
            raise cards[index].error("a deck may have only one step. Join the steps into one, with amplitudes.")
        self.card = cards[first]
        if (last := next((k for k in range(first, len(cards)) if cards[k].keyword == "ENDSTEP"), None)) is None:
            raise self.card.error("it has no *END STEP, so the deck may be truncated. Add that line.")
        self.cards = cards[first:last]
        procedures = [card for card in cards if card.keyword in ("STATIC", "DYNAMIC")]
        if len(procedures) != 1 or procedures[0] not in self.cards:
            raise (procedures or [self.card])[-1].error("a step needs one *STATIC or *DYNAMIC line inside it.")
        self._procedure = procedure = procedures[0]
        self.static = procedure.keyword == "STATIC"
        require_choice(procedure, "APPLICATION", "TRANSIENTFIDELITY")  # the others damp the motion on purpose
        explicit = "EXPLICIT" in procedure.options and procedure.choice("EXPLICIT") != "0"
        self.scheme = "quasistatic" if self.static else "verlet" if explicit else "newmark"
        finite = require_choice(self.card, "NLGEOM", "YES", "NO") == "YES"
        self.finite_strain = finite and ("NLGEOM" in self.card.options or explicit)
        nonlinear = self.finite_strain or any(card.keyword in ("PLASTIC", "HYPERELASTIC") for card in cards)
        if "PERTURBATION" in self.card.options and nonlinear:
            raise self.card.error("PERTURBATION is supported only for elastic materials, and without NLGEOM.")
        self._yields = any(card.keyword == "PLASTIC" for card in cards)
        self._follows_amplitude = any("AMPLITUDE" in card.options for card in self.cards[1:])
        ramp_first = ("RAMP", "STEP") if self.static else ("STEP", "RAMP")
        self.ramps = require_choice(self.card, "AMPLITUDE", *ramp_first) == "RAMP"
        """Whether a load with no amplitude rises evenly over the step. If not, it is applied at once."""
        self._read_times()

    def _read_times(self) -> None:
        """The data line has the first increment, the period, and the least and the largest increment."""
        row = next(self._procedure.rows(), None)
        if not self.static and (row is None or not row.text(1)):
            raise self._procedure.error("it needs a data line with the time period in its second field.")
        first, period, least, largest = (0.0 if row is None else row.number(index, 0) for index in range(4))
        if min(first, period, largest) < 0 or not (period or self.static):
            raise self._procedure.error("its increments and its period must be positive.")
        if least and self.scheme == "verlet":
            self._notes.append("Its least increment is passed over: the mass is not scaled to reach it.")
        self.period = period or 1.0
        self._first = min(first, self.period)
        self._largest = min(largest or self.period, self.period)

    @property
    def _increment(self) -> float | None:
        """The size of the steps here, or None for the stable step of an explicit run."""
        options = self._procedure.options
        if self.scheme == "verlet":
            return self._first if "DIRECTUSERCONTROL" in options and self._first else None
        if "DIRECT" in options and self._first:
            return self._first
        most = _MOST_AUTOMATIC_STEPS[self.scheme]
        first = self._first or (self.period if self.static else self.period / most)
        if self.static and first == self.period:  # one step would see only the last load, and not the way to it
            first /= most if self._follows_amplitude else _PLASTIC_STEPS if self._yields else 1
        return min(max(first, self.period / most), self._largest)

    def time(self) -> Keys:
        keys: Keys = {"scheme": self.scheme, "end": self.period}
        if (increment := self._increment) is not None:
            keys["step"] = increment
            if self.scheme != "verlet" and "DIRECT" not in self._procedure.options and increment < self.period:
                self._notes.append(f"Its automatic increments become even steps of {increment:g}; see time.step.")
            elif self.scheme == "newmark" and increment == self.period:
                self._notes.append("Its dynamic step is one increment long. Give time.step to resolve the motion.")
        if self.scheme == "newmark" and self._procedure.number("ALPHA", -0.05):
            self._notes.append("*DYNAMIC is run by the trapezoidal rule, without the numerical damping of ALPHA.")
        return keys

    def output(self) -> Keys:
        """The times of all output requests. FREQUENCY counts the deck's increments."""
        requests = [card for card in self.cards if card.keyword in OUTPUT_REQUESTS]
        frequencies = [int(count) for card in requests if (count := card.number("FREQUENCY", 0)) >= 1]
        spacings = [self.period / count for card in requests if (count := card.number("NUMBERINTERVAL", 0)) >= 1]
        spacings += [spacing for card in requests if (spacing := card.number("TIMEINTERVAL", 0)) > 0]
        times = [time for card in requests if "TIMEPOINTS" in card.options for time in self._time_points(card)]
        keys: Keys = {}
        if self.scheme == "verlet":
            increment = self._largest if self._largest < self.period else self._first
            spacings += [min(frequency * increment, self.period) for frequency in frequencies if increment]
            if not (spacings or times):
                spacings = [self.period / _DEFAULT_EXPLICIT_TIMES]
        elif frequencies or not (spacings or times):
            assert self._increment is not None
            every = math.gcd(*frequencies) or 1
            fewest = self._limited(self.period / self._increment / every)
            keys["every"] = min(every * fewest, math.ceil(self.period / self._increment))
        for spacing in sorted({spacing * self._limited(self.period / spacing) for spacing in spacings}):
            count = self.period / spacing
            if not keys and math.isclose(count, round(count), rel_tol=1e-9):
                keys["count"] = round(count)
            else:
                times += (spacing * np.arange(1, math.ceil(count - 1e-9))).tolist()
        if times := sorted({time for time in times if 0 < time <= self.period}):
            keys["times"] = times
        return keys or {"count": 1}

    def _limited(self, count: float) -> int:
        """By how much `count` saved times must be thinned."""
        if (factor := math.ceil(min(count, 1e18) / MOST_SAVED_TIMES - 1e-9)) > 1:
            self._notes.append(f"Of the {count:,.0f} times that it asks for, one in {factor} is saved; see [output].")
        return max(factor, 1)

    def _time_points(self, request: Card) -> list[float]:
        known = {card.name("NAME"): card for card in self._all_cards if card.keyword == "TIMEPOINTS"}
        if (card := known.get(name := request.name("TIMEPOINTS"))) is None:
            raise request.error(f"no *TIME POINTS is named {name}. {suggestion(name, known)}")
        if "GENERATE" not in card.options:
            return [row.number(index, 0) for row in card.rows() for index in range(len(row.fields))]
        times = []
        for row in card.rows():
            start, end, spacing = (row.number(index) for index in range(3))
            if spacing <= 0 or end < start:
                raise row.error("GENERATE needs a first time, a last that is not earlier, and a positive spacing.")
            spacing *= self._limited((end - start) / spacing)
            times += (start + spacing * np.arange(math.floor((end - start) / spacing + 1e-9) + 1)).tolist()
        return times
