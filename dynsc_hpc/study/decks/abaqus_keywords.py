"""The keywords and options of an Abaqus or CalculiX deck that a study can hold. All others are refused."""

from __future__ import annotations

from dynsc_hpc.mesh.formats.abaqus_cards import Card

ANY_OPTIONS = None

OUTPUT_REQUESTS = (
    *("OUTPUT", "NODEPRINT", "NODEFILE", "NODEOUTPUT", "ELPRINT", "ELFILE", "ELEMENTOUTPUT", "SECTIONPRINT"),
    *("ENERGYPRINT", "ENERGYFILE", "ENERGYOUTPUT", "CONTACTOUTPUT", "CONTACTPRINT", "CONTACTFILE", "TIMEPOINTS"),
    *("INTEGRATEDOUTPUT", "INTEGRATEDOUTPUTSECTION", "INCREMENTATIONOUTPUT", "SECTIONFILE", "FILEOUTPUT"),
)
SOLVER_SETTINGS = ("CONTROLS", "SOLVERCONTROLS", "SECTIONCONTROLS", "HOURGLASSSTIFFNESS", "BULKVISCOSITY")
"""They steer the other program's numerical method, and are passed over with a note."""
_WITHOUT_EFFECT = (
    *("HEADING", "PREPRINT", "PRINT", "MONITOR", "FILEFORMAT", "DIAGNOSTICS", "PHYSICALCONSTANTS"),
    "ORIENTATION",  # every material here is isotropic
    *("EXPANSION", "CONDUCTIVITY", "SPECIFICHEAT"),  # *TEMPERATURE and the thermal steps are refused
)
_MESH = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "PART", "INSTANCE", "ASSEMBLY")
_LOAD_OPTIONS = ("AMPLITUDE", "OP", "TIMEDELAY")
_OPTIONS: dict[str, tuple[str, ...] | None] = {
    **dict.fromkeys((*_MESH, *OUTPUT_REQUESTS, *SOLVER_SETTINGS, *_WITHOUT_EFFECT), ANY_OPTIONS),
    **dict.fromkeys(("ENDPART", "ENDINSTANCE", "ENDASSEMBLY", "ENDSTEP", "DENSITY"), ()),
    "SOLIDSECTION": ("ELSET", "MATERIAL", "ORIENTATION", "CONTROLS"),
    "MATERIAL": ("NAME",),
    "ELASTIC": ("TYPE", "MODULI"),
    "HYPERELASTIC": ("NEOHOOKE", "MODULI"),
    "PLASTIC": ("HARDENING",),
    "DAMPING": ("ALPHA", "BETA"),
    "AMPLITUDE": ANY_OPTIONS,  # checked where one is used
    "INITIALCONDITIONS": ("TYPE",),
    "BOUNDARY": (*_LOAD_OPTIONS, "TYPE", "FIXED"),
    "CLOAD": _LOAD_OPTIONS,
    **dict.fromkeys(("DLOAD", "DSLOAD"), (*_LOAD_OPTIONS, "FOLLOWER", "CONSTANTRESULTANT")),
    "STEP": ("NAME", "NLGEOM", "INC", "INCF", "AMPLITUDE", "PERTURBATION", "UNSYMM", "SOLVER", "EXTRAPOLATION"),
    "STATIC": ("DIRECT", "SOLVER"),
    "DYNAMIC": (
        *("EXPLICIT", "DIRECT", "DIRECTUSERCONTROL", "SOLVER", "ALPHA", "HAFTOL", "NOHAF", "SCALEFACTOR"),
        *("FIXEDTIMEINCREMENTATION", "ELEMENTBYELEMENT", "IMPROVEDDTMETHOD", "APPLICATION", "INITIAL"),
    ),
    "RESTART": ("WRITE", "FREQUENCY", "NUMBERINTERVAL", "TIMEMARKS", "OVERLAY"),
}
_ADVICE = {
    **dict.fromkeys(("FREQUENCY", "MODALDYNAMIC", "STEADYSTATEDYNAMICS", "BUCKLE"), "Use *STATIC or *DYNAMIC."),
    **dict.fromkeys(("CONTACT", "CONTACTPAIR"), "A flat rigid obstacle can be one of a study's model.walls."),
    "TIE": "Mesh the bodies so that they share their nodes.",
    "PARAMETER": "Write the numbers out, and make them parameters in a study.",
}


def refuse_unsupported(cards: list[Card]) -> None:
    for card in cards:
        if card.keyword not in _OPTIONS:
            advice = _ADVICE.get(card.keyword, "Remove it, or check its spelling.")
            raise card.error(
                f"this keyword is not supported, and it would change the result. {advice} "
                "To use the mesh alone, name the file as model.mesh in a study."
            )
        if (allowed := _OPTIONS[card.keyword]) is not None:
            refuse_other_options(card, allowed)


def refuse_other_options(card: Card, allowed: tuple[str, ...]) -> None:
    for option in card.options:
        if option not in allowed:
            raise card.error(f"the option {option[:80]} is not supported, and it may change the result. Remove it.")


def require_choice(card: Card, option: str, *allowed: str) -> str:
    """The value of an option, which must be one of `allowed`. The first is the default."""
    if (value := card.choice(option, allowed[0])) not in allowed:
        raise card.error(f"{option}={value[:80]} is not supported. Choose from: {', '.join(allowed)}.")
    return value
