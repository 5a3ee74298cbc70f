"""Text files and numbers as people save and type them. The one place that decodes."""

from __future__ import annotations

import codecs
import io
import logging
import math
import os
import re
import sys
import unicodedata
from pathlib import Path

from dynsc_hpc.errors import InputError

MAX_TEXT_BYTES = 4_000_000
UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"[+-]?{UNSIGNED_NUMBER}")

# The UTF-32 marks come first: one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Only the bytes that are not UTF-8, so that one pasted letter does not spoil the others.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# What word processors and spreadsheets put in place of a space or a minus, and marks that show nothing.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
_PLAIN_SIGNS = {"×": "x", "·": "*", "−": "-", "±": "+/-", "≤": "<=", "≥": ">=", "‖": "|", "’": "'"}
_LIKENESS = "dynsc-likeness"


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with "\\n" ending its lines."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > max_bytes else file.read(max_bytes + 1)  # a pipe reports no size
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    if (size := max(size, len(data))) > max_bytes:
        raise InputError(f"{path} has {size:,} bytes, and the limit for such a file is {max_bytes:,}.")
    text = _decode(data, path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text (UTF-8), or check the path.")
    if not text.strip():
        raise InputError(f"{path} is empty. Check the path, and that the file was saved.")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes, path: Path | str) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    # With no mark, UTF-16 still shows itself: every second byte of Latin text is zero.
    even, odd = data[0:400:2], data[1:400:2]
    if marked is None and (even.count(0) > len(even) / 2) != (odd.count(0) > len(odd) / 2):
        marked = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{path} is not whole {marked.upper()} text (byte {error.start:,}). Save it again as UTF-8."
            ) from None
        if b"\0" not in data:
            logging.getLogger("dynsc_hpc").warning(
                "%s, line %d, is not UTF-8, so such letters are read as Windows-1252. "
                "If names or paths look wrong, save it as UTF-8.",
                path,
                data.count(b"\n", 0, error.start) + 1,
            )
        return data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)


def to_number(value: object) -> float:
    """A finite number, from a number or from text such as "1e4", "'2.5'" or "1.0D+12"; else ValueError."""
    if isinstance(value, str):
        text = value.strip().strip("\"'").strip()
        if not _NUMBER.fullmatch(text):
            comma = " Write it with a decimal point and no separators." if is_number(text.replace(",", "")) else ""
            raise ValueError(f"{shorten(value)} is not a number.{comma}")
        number = float(text.lower().replace("d", "e"))
    elif isinstance(value, bool) or not hasattr(value, "__float__"):
        raise ValueError(f"{shorten(value)} is not a number.")
    else:
        try:
            number = float(value)
        except (OverflowError, TypeError):
            number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{shorten(value)} is not a finite number.")
    return number


def to_integer(value: object) -> int:
    """A whole number, which may be written as 1e4 or "10"; else ValueError."""
    number = to_number(value)
    if not number.is_integer():
        raise ValueError(f"{shorten(value)} is not a whole number.")
    return value if isinstance(value, int) else int(number)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip()) is not None


def to_path(text: str, folder: Path) -> Path:
    """An absolute path from one that is relative to `folder` and may use backslashes. Touches no file."""
    path = Path(text.strip().replace("\\", "/"))
    if path.parts[:1] == ("~",):
        path = path.expanduser()
    return (folder / path).absolute()


def fold(name: str) -> str:
    """A name without its letter case, its outer spaces, or the way its accents are encoded."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def shorten(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:76]} ..."


def print_in_any_locale() -> None:
    """From now on, a character that standard output cannot encode is printed as a likeness, and ends no job."""
    codecs.register_error(_LIKENESS, _likeness)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors=_LIKENESS)


def _likeness(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a path, which goes out as it came in
        return bytes([ord(character) - 0xDC00]), error.start + 1
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN_SIGNS.get(character) or plain or "?", error.start + 1
