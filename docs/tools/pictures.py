"""Draw the pictures of the README, the tutorials and the gallery again. Name some groups to draw only those.

This takes some minutes, and the notebook's screenshot needs Chromium. drivers/ draws the pictures of results.md.
"""

import base64
import io
import os
import shlex
import sys
import tempfile
from functools import partial
from pathlib import Path

from PIL import Image, ImageChops

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))
from manual_pages import blocks, follow, run_notebook, shell  # noqa: E402

GALLERY = {
    "neuron": "state-bands",
    "epidemic": "state-bands",
    "oscillator": "state-bands",
    "reaction_diffusion": "state-spread",
    "stiff_diffusion": "state-mean",
    "taylor_bar": "deformed",
    "cantilever": "deformed",
    "slow_tension": "von_mises-peak",
}
"""For each example, the figure of its report that is shown."""
_NOTEBOOK_STYLE = "body { font: 14px sans-serif } td { padding: 3px 10px } tr:nth-child(odd) { background: #f5f5f5 }"


def keep(source, name):
    """Store a picture without its white margin, and with a palette, which makes it several times smaller."""
    image = Image.open(source).convert("RGB")
    image = image.crop(ImageChops.invert(image).getbbox())
    image = image.quantize(256, Image.Quantize.FASTOCTREE)
    image.putpalette([255 if level > 248 else level for level in image.getpalette()])  # white stays white
    image.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)


def figure(result, name):
    return min((result / "report-figures").glob(f"*-{name}.png"))


def readme(folder):
    shell(f"python -c {shlex.quote(dict(blocks('README.md'))['python'])}", folder)
    keep(folder / "pendulum.png", "pendulum")


def notebook(folder):
    cells = run_notebook("docs/tutorials/notebook.md", folder)[0].cells
    summary, plot = (cell.outputs[-1].data for cell in cells[2:4])
    keep(io.BytesIO(base64.b64decode(plot["image/png"])), "notebook-hottest")
    (folder / "cell.html").write_text(f"<meta charset=utf-8><style>{_NOTEBOOK_STYLE}</style>{summary['text/html']}")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --no-sandbox" if os.geteuid() == 0 else " --disable-component-update"
    shell(f"chromium {flags} --user-data-dir=profile --window-size=1000,900 --screenshot=cell.png cell.html", folder)
    keep(folder / "cell.png", "notebook-result")


def part(folder):
    print(follow("docs/tutorials/part.md", folder, "shelf.toml"))
    keep(folder / "stress.png", "bracket-probability")
    for name, picture in (
        ("mesh", "bracket-mesh"),
        ("von_mises-peak", "bracket-stress"),
        ("deformed", "example-bracket"),
    ):
        keep(figure(folder / "shelf", name), picture)


def cluster(folder):
    (folder / "herd.toml").write_text(dict(blocks("docs/tutorials/cluster.md"))["toml"])
    shell("dynsc example predator_prey_command; dynsc run herd.toml -o herd; dynsc report herd", folder)
    keep(figure(folder / "herd", "state-bands"), "cluster-bands")


def example(name, folder):
    done = shell(f"dynsc example {name}; dynsc run {name}.toml -o out --set samples.exact=0; dynsc report out", folder)
    print(done.stdout, done.stderr)
    keep(figure(folder / "out", GALLERY[name]), f"example-{name}")


if __name__ == "__main__":
    groups = {each.__name__: each for each in (readme, notebook, part, cluster)}
    groups |= {name: partial(example, name) for name in GALLERY}
    for name in sys.argv[1:] or groups:
        with tempfile.TemporaryDirectory() as scratch:
            groups[name](Path(scratch))
