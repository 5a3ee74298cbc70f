"""The syntax of an Abaqus or CalculiX input file: keyword lines, their data lines, and included files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.numbers import MAX_FILE_BYTES, TextNumbers, refuse_large
from dynsc_hpc.text import read_text, shorten, to_integer, to_number, to_path

_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.MULTILINE)
_OPTIONS = r"[^\n]*=[^\n]*|[ \t]*(?:generate|nlgeom|internal|direct|explicit)[ \t,]*$"
_CONTINUATION = rf"(?<=,)[ \t]*\n(?![ \t]*\*)(?:{_OPTIONS})"  # after a comma, a line of options and not of data
_KEYWORD_LINE = re.compile(rf"^[ \t]*\*((?:[^\n]*\S)?(?:{_CONTINUATION})*)", re.MULTILINE | re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
_EMPTY_FIELD = re.compile(r",(?=[ \t]*,[ \t,]*[^\s,])")
_DEEPEST_INCLUDE = 20
MOST_INCLUDES = 5000


def to_name(text: str) -> str:
    """A name as Abaqus compares it: in upper case, and without its quotes."""
    return re.sub('["“”]', "", text).strip().upper()


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return [each.strip() for each in line.split(",")]
    fields, position = [], 0
    while position <= len(line) and (found := _FIELD.match(line, position)):
        fields.append(found[0].strip())
        position = found.end() + 1
    return fields


class CardRow(NamedTuple):
    """One data line."""

    fields: list[str]
    place: str
    """The file, the line and the keyword, for messages."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def text(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def number(self, index: int, default: float | None = None) -> float:
        """The number in a field. One that is empty has the `default`, if there is one."""
        if not self.text(index):
            if default is None:
                raise self.error(f"field {index + 1} needs a number. Commas separate the fields.")
            return default
        try:
            return to_number(self.fields[index])
        except ValueError as error:
            raise self.error(str(error)) from None

    def integer(self, index: int, default: int | None = None) -> int:
        try:
            return to_integer(self.number(index, default))
        except ValueError as error:
            raise self.error(str(error)) from None


class DataLines(NamedTuple):
    path: Path
    first_line: int
    text: str

    def numbers(self) -> TextNumbers:
        """The fields, all of which are numbers. An empty field before another is zero."""
        text = _EMPTY_FIELD.sub(",0", self.text).replace(",", " ")
        return TextNumbers(text.encode(), self.path, self.first_line)


@dataclass(eq=False)
class Card:
    """A keyword line and the data lines after it."""

    title: str
    """The keyword as messages show it, such as *SOLID SECTION."""
    options: dict[str, str]
    """Each option's value as written, or "". Names are in upper case, without spaces."""
    path: Path
    line: int
    data: list[DataLines] = field(default_factory=list)

    @property
    def keyword(self) -> str:
        """The keyword in upper case, without spaces, which Abaqus ignores."""
        return self.title[1:].replace(" ", "")

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}: {self.title}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def choice(self, option: str, default: str = "") -> str:
        """An option's value in upper case, without spaces."""
        return to_name(self.options.get(option, "")).replace(" ", "") or default

    def name(self, option: str) -> str:
        """The name that an option must give."""
        if not (name := to_name(self.options.get(option, ""))):
            raise self.error(f"it needs {option}=, with a name.")
        return name

    def number(self, option: str, default: float) -> float:
        """The number that an option gives."""
        return CardRow([self.options.get(option, "")], f"{self.place}, {option}").number(0, default)

    def rows(self) -> Iterator[CardRow]:
        """The data lines that are not empty, without the empty fields at their ends."""
        for path, first_line, text in self.data:
            for number, line in enumerate(text.split("\n"), start=first_line):
                if line := line.rstrip(", \t"):
                    yield CardRow(_fields(line), f"{path}, line {number}: {self.title}")


class InputFile:
    """The `cards` of a file, with those of each included file in their place. `paths` lists all the files."""

    def __init__(self, path: Path) -> None:
        self.cards: list[Card] = []
        self.paths: list[Path] = []
        self._bytes = 0
        self._read(path, depth=0)
        if not self.cards:
            raise InputError(f"{path} has no keyword lines, such as *NODE, so it is no Abaqus or CalculiX file.")

    def _read(self, path: Path, depth: int) -> None:
        self.paths.append(path)
        if path.is_file():
            self._bytes += path.stat().st_size
            refuse_large(f"{self.paths[0]}, with what it includes," if depth else path, self._bytes)
            if depth and not path.stat().st_size:
                return
        text = _COMMENT.sub("", read_text(path, MAX_FILE_BYTES))
        position, line = 0, 1
        for found in _KEYWORD_LINE.finditer(text):
            self._add_data(DataLines(path, line, text[position : found.start()]))
            line += text.count("\n", position, found.start())
            self._add_card(found[1], path, line, depth)
            position, line = found.end(), line + found[0].count("\n")
        self._add_data(DataLines(path, line, text[position:]))

    def _add_data(self, data: DataLines) -> None:
        if self.cards and data.text.strip():  # text before the first keyword is a title
            self.cards[-1].data.append(data)

    def _add_card(self, text: str, path: Path, line: int, depth: int) -> None:
        keyword, *settings = _fields(re.sub("[“”]", '"', text).replace("\n", " "))
        pairs = (setting.partition("=") for setting in settings if setting)
        options = {"".join(name.upper().split()): value.strip() for name, _, value in pairs}
        card = Card("*" + " ".join(keyword.upper().split())[:80], options, path, line)
        if "=" in keyword:
            raise card.error("a comma must separate the keyword from its options.")
        if card.keyword != "INCLUDE":
            self.cards.append(card)
        if card.keyword == "INCLUDE" or (card.keyword in ("NODE", "ELEMENT", "AMPLITUDE") and "INPUT" in options):
            if depth >= _DEEPEST_INCLUDE:
                raise card.error("the files include each other without end. Remove this line.")
            if len(self.paths) > MOST_INCLUDES:
                raise card.error(f"files are included more than {MOST_INCLUDES:,} times, which is the limit.")
            self._read(self._included(card), depth + 1)

    def _included(self, card: Card) -> Path:
        """The file that a card names, beside the main file or else beside the file that names it."""
        card.name("INPUT")
        written = card.options.pop("INPUT").strip("\"'")
        for folder in (self.paths[0].parent, card.path.parent):
            try:
                if (path := to_path(written, folder)).is_file():
                    return path
            except (OSError, RuntimeError):
                break
        raise card.error(f"there is no file {shorten(written)} in {self.paths[0].parent.absolute()}. Check the path.")
