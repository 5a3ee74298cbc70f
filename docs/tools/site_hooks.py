"""What MkDocs needs beyond its settings: the pages that lie outside docs/, and formulas that need no script."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


def on_files(files, config):
    for source, page in OUTSIDE_PAGES.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown, **_):
    """Links are written to work in the repository, where the outside pages are one folder up."""
    for source, page in OUTSIDE_PAGES.items():
        markdown = re.sub(rf"\]\((?:\.\./)?((?:\.\./)*){source}", rf"](\1{page}", markdown)
    return markdown


def on_page_content(content, **_):
    """Browsers draw MathML by themselves."""

    def as_mathml(found):
        display = "block" if found[2] == "div" else "inline"
        return found[1] + convert(html.unescape(found[3]), display=display) + found[4]

    return _FORMULA.sub(as_mathml, content)
