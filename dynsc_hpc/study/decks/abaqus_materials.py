"""The materials of an Abaqus or CalculiX deck, as the keys of a study's blocks."""

from __future__ import annotations

from dynsc_hpc.errors import suggestion
from dynsc_hpc.mesh.formats.abaqus_cards import Card, CardRow
from dynsc_hpc.study.decks.abaqus_keywords import require_choice
from dynsc_hpc.study.keys import Keys


class AbaqusMaterials:
    """The *MATERIAL cards by name, each with the cards of its properties."""

    def __init__(self, cards: list[Card]) -> None:
        self._cards: dict[str, dict[str, Card]] = {}
        current: dict[str, Card] | None = None
        for card in cards:
            if card.keyword == "MATERIAL":
                if card.name("NAME") in self._cards:
                    raise card.error(f"the name {card.name('NAME')} is used twice. Give each material its own.")
                current = self._cards[card.name("NAME")] = {"MATERIAL": card}
            elif card.keyword == "STEP":
                current = None
            elif card.keyword in _PROPERTIES:
                if current is None:
                    raise card.error("it belongs to no material. Put it after the *MATERIAL line.")
                if card.keyword in current:
                    raise card.error("the material has it twice. Keep one.")
                current[card.keyword] = card

    def block(self, section: Card) -> Keys:
        """The constants of the material that a section names."""
        if (cards := self._cards.get(name := section.name("MATERIAL"))) is None:
            raise section.error(f"no *MATERIAL is named {name}. {suggestion(name, self._cards)}")
        if ("ELASTIC" in cards) == ("HYPERELASTIC" in cards):
            raise cards["MATERIAL"].error(f"{name} needs *ELASTIC, or else *HYPERELASTIC.")
        block: Keys = {"material": "neohookean"}
        for keyword, read in _PROPERTIES.items():
            if keyword in cards:
                block |= read(cards[keyword])
        return block


def _only_row(card: Card, most_fields: int) -> CardRow:
    """A property's one data line. Its last field may be a temperature."""
    rows = list(card.rows())
    if not rows:
        raise card.error("it needs a data line.")
    if len(rows) > 1:
        raise rows[1].error("constants that depend on temperature are not supported. Keep one line.")
    if len(rows[0].fields) > most_fields:
        raise rows[0].error(f"expected at most {most_fields} fields. Write decimals with a point.")
    return rows[0]


def _positive(row: CardRow, index: int, what: str) -> float:
    if (value := row.number(index)) <= 0:
        raise row.error(f"{what} must be positive, not {value:g}.")
    return value


def _elastic(card: Card) -> Keys:
    require_choice(card, "TYPE", "ISO", "ISOTROPIC")
    row = _only_row(card, 3)
    if not -1 < (ratio := row.number(1, 0)) < 0.5:
        raise row.error(f"Poisson's ratio must lie between -1 and 0.5, and is {ratio:g}.")
    return {"youngs_modulus": _positive(row, 0, "Young's modulus"), "poissons_ratio": ratio}


def _hyperelastic(card: Card) -> Keys:
    if "NEOHOOKE" not in card.options:
        raise card.error("only NEO HOOKE is supported.")
    row = _only_row(card, 3)
    return {"shear_modulus": 2 * _positive(row, 0, "C10"), "bulk_modulus": 2 / _positive(row, 1, "D1")}


def _density(card: Card) -> Keys:
    return {"density": _positive(_only_row(card, 2), 0, "the density")}


def _plastic(card: Card) -> Keys:
    require_choice(card, "HARDENING", "ISOTROPIC")
    if not (rows := list(card.rows())):
        raise card.error("it needs a data line.")
    curve: list[list[float]] = []
    for row in rows:
        strain = row.number(1, 0)
        if len(row.fields) > 3 or row.number(2, 0) != rows[0].number(2, 0):
            raise row.error("hardening that depends on temperature is not supported. Keep one curve.")
        if strain <= curve[-1][0] if curve else strain != 0:
            raise row.error("the plastic strain, in the second field, must start at 0 and rise.")
        curve.append([strain, _positive(row, 0, "the yield stress")])
    return {"material": "j2", **({"hardening": curve} if curve[1:] else {"yield_stress": curve[0][1]})}


def _damping(card: Card) -> Keys:
    for row in card.rows():
        raise row.error("give the coefficients as the options ALPHA= and BETA=.")
    keys = {"damping": card.number("ALPHA", 0), "stiffness_damping": card.number("BETA", 0)}
    if min(keys.values()) < 0:
        raise card.error("ALPHA and BETA must not be negative.")
    return {key: value for key, value in keys.items() if value}


_PROPERTIES = {
    "ELASTIC": _elastic,
    "HYPERELASTIC": _hyperelastic,
    "DENSITY": _density,
    "PLASTIC": _plastic,
    "DAMPING": _damping,
}
