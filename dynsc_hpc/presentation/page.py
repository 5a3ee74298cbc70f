"""One HTML page that needs no other file, runs no script, and treats all that it is given as text."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from dynsc_hpc.presentation.canvas import png
from dynsc_hpc.presentation.text import escaped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
nav a { margin-right: 1rem; color: #1f6fb2; display: inline-block; }
figure { margin: 1.5rem 0; break-inside: avoid; }
figcaption { color: #555; font-size: 0.9rem; }
img { max-width: 100%; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 0.2rem 1.2rem 0.2rem 0; border-bottom: 1px solid #e4e4e4; }
pre { background: #f5f5f5; padding: 0.8rem; white-space: pre-wrap; font-size: 0.85rem; }
.warning, .finding { padding: 0.4rem 0.8rem; margin: 0.4rem 0; border-left: 4px solid #1f6fb2; background: #f1f6fb; }
.warning { border-color: #c0392b; background: #fdf0ee; }
"""


def embedded(image: bytes) -> str:
    """The attribute that holds a PNG image in a page."""
    return f'src="data:image/png;base64,{base64.b64encode(image).decode()}"'


class Page:
    def __init__(self, title: str) -> None:
        self.images: dict[str, bytes] = {}
        """By file name."""
        self._title = escaped(title)
        self._parts: list[str] = []
        self._headings: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f'<h2 id="s{len(self._headings)}">{escaped(text)}</h2>')
        self._headings.append(text)

    def subheading(self, text: str) -> None:
        self._parts.append(f"<h3>{escaped(text)}</h3>")

    def paragraph(self, text: str, style: str = "") -> None:
        self._parts.append(f'<p class="{style}">{escaped(text)}</p>')

    def listing(self, text: str) -> None:
        self._parts.append(f"<pre>{escaped(text)}</pre>")

    def table(self, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
        def line(cells: Sequence[object], tag: str) -> str:
            texts = (f"{cell:.4g}".replace("nan", "unknown") if isinstance(cell, float) else cell for cell in cells)
            return "<tr>" + "".join(f"<{tag}>{escaped(text)}</{tag}>" for text in texts) + "</tr>"

        self._parts += ["<table>", *[line(header, "th")] * bool(header), *(line(row, "td") for row in rows), "</table>"]

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """`name` goes into a file's name, so it is never the user's."""
        image = self.images[f"{len(self.images) + 1:02}-{name}.png"] = png(figure)
        text = escaped(caption)
        self._parts.append(f'<figure><img {embedded(image)} alt="{text}"><figcaption>{text}</figcaption></figure>')

    def html(self) -> str:
        links = "".join(f'<a href="#s{number}">{escaped(text)}</a>' for number, text in enumerate(self._headings))
        head = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>"
        )
        return "\n".join([head, f"<body><h1>{self._title}</h1><nav>{links}</nav>", *self._parts, "</body></html>\n"])
