"""Pieces of TOML with comments, which a TOML library cannot write."""

from __future__ import annotations

import re

import tomli_w

CHANGE = "CHANGE"
"""Marks each line that holds a guess."""
_COMMENT_COLUMN = 44


def quoted(value: str | int) -> str:
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")


def key(name: str | int) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else quoted(str(name))


def comment(text: str) -> str:
    """One line, whatever characters a name in `text` holds."""
    return "# " + "".join(each if each.isprintable() else " " for each in text)


def noted(line: str, note: str) -> str:
    return f"{line:<{_COMMENT_COLUMN - 2}}  {comment(note)}"


def guess(line: str, note: str) -> str:
    return noted(line, f"{CHANGE}: {note}")


def uniform_around(value: float, share: float) -> str:
    """A uniform distribution from `share` below a value to as far above it."""
    low, high = sorted(float(f"{value * factor:.6g}") for factor in (1 - share, 1 + share))
    return f"{{ uniform = [{low:g}, {high:g}] }}"


PARAMETERS = (
    "# What is uncertain. Other forms are { normal = [mean, std] }, { lognormal = [mu, sigma] } and a plain number.",
    "[parameters]",
)


def sampling(tolerance: float) -> list[str]:
    """The tables that every template ends with, at their defaults."""
    return [
        "[samples]",
        "count = 512",
        "",
        "[accuracy]",
        noted(f"tolerance = {tolerance:g}", "the relative error that you accept"),
        "",
    ]
