"""Users' text in files that other programs parse."""

from __future__ import annotations

import html
import re

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With a mark in place of each character that XML forbids."""
    return _UNPRINTABLE.sub("\ufffd", text)


def escaped(text: object) -> str:
    """For the content or a quoted attribute of an HTML or XML element."""
    return html.escape(printable(str(text)))
