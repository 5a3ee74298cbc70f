"""What MkDocs needs beyond its settings: the pages that lie outside docs/, and formulas that need no script."""

import base64
import html
import io
import re
from pathlib import Path

from matplotlib import rc_context
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image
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
    return _FORMULA.sub(lambda found: found[1] + _drawn(html.unescape(found[3]).strip()) + found[4], content)


def _drawn(formula):
    """A formula as a picture from Matplotlib, which looks the same whatever fonts the reader has."""
    picture = io.BytesIO()
    with rc_context({"savefig.transparent": True}):
        depth = math_to_image(f"${formula}$", picture, FontProperties(size=13, math_fontfamily="cm"), format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="{html.escape(formula)}" style="vertical-align: {-depth:.1f}pt">'
