import base64
import html
import io
import json
import re
import subprocess

import gallery
import h5py
import needs
import numpy as np
import pytest
from PIL import Image

import dynsc_hpc
from dynsc_hpc.presentation.accuracy import draw_error_history
from dynsc_hpc.presentation.charts import draw_bands
from dynsc_hpc.presentation.output_folders import file_report
from dynsc_hpc.presentation.page import Page
from dynsc_hpc.presentation.phase_space import draw_sparse_grids
from dynsc_hpc.presentation.shown_data import BestKnownFields, ready_times

LEARNED = ["Learned dynamics", "Cost", "Study"]
STRESSES = ["Principal stress", "Strain", "Stress", "Von Mises stress", "The exact run at the centre of the parameters"]
MOTION = ["Displacement", "Velocity"]


@pytest.mark.parametrize(
    ("kind", "sections", "says"),
    [
        ("failing", ["Accuracy", "State", *LEARNED], "samples blew up"),
        ("unfinished", [*MOTION, "Study"], "saved up to t = 2, of 4"),
        ("sheet", ["Accuracy", "State", *LEARNED], "only estimated"),
        ("solid", ["Accuracy", *MOTION, *STRESSES, *LEARNED], "stress is above 0.004"),
        ("lone", [*MOTION, "Shape and stress", "Cost", "Study"], "no surrogate was used"),
    ],
)
def test_each_kind_of_result_gets_its_sections(result_of, kind, sections, says):
    folder = result_of(kind)
    assert dynsc_hpc.report(folder) == folder / "report.html"
    page = (folder / "report.html").read_text()
    assert re.findall("<h2[^>]*>(.*?)</h2>", page) == ["Answer", *sections] and says in page
    inside = [base64.b64decode(text) for text in re.findall('src="data:image/png;base64,(.*?)"', page)]
    assert inside == [path.read_bytes() for path in sorted((folder / "report-figures").iterdir())]
    assert len(inside) == page.count("src=") and all(link[0] == "#" for link in re.findall('href="(.*?)"', page))
    assert all(np.asarray(Image.open(io.BytesIO(image))).std() > 5 for image in inside)


_PROBE = """<iframe src="report.html" width="800" onload="
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
document.body.textContent = JSON.stringify({
  title: page.title, heading: all('h1')[0].textContent, text: page.body.textContent,
  tags: all('body *').map(each => each.localName), widths: all('img').map(each => each.naturalWidth),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})"></iframe>"""


@pytest.mark.system
def test_a_browser_shows_hostile_text_as_text(result_of):
    browser, folder = needs.program("chromium"), result_of("ode")
    with h5py.File(folder / "result.h5", "r+") as file:
        file.attrs["components"] = [gallery.HOSTILE, "$\\x$"]
        file["parameters/names"][0] = file["learning/equations"][0] = file["surrogate/terms"][0] = gallery.HOSTILE
        file["quantities/top"].attrs["description"] = gallery.HOSTILE
    dynsc_hpc.report(folder)
    (folder / "probe.html").write_text(_PROBE)
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files", *offline]
    command = [browser, *flags, f"--user-data-dir={folder / 'profile'}", "--dump-dom", (folder / "probe.html").as_uri()]
    document = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", document, re.DOTALL)[1]))

    shown = gallery.HOSTILE.replace("\x0b", "\ufffd")
    assert seen["title"] == seen["heading"] == shown and seen["text"].count(shown) >= 6
    assert "script" not in seen["tags"] and "probability above 0.75" in seen["text"]
    assert seen["widths"] == [1100] * len(list((folder / "report-figures").iterdir())) and seen["overflow"] == 0


def test_bands_are_those_of_the_samples_where_they_spread_most(result_of):
    with dynsc_hpc.Result(result_of("bar")) as result:
        samples, source, ready = (
            result["trajectories/dynamics_sc/velocity"][..., 0],
            BestKnownFields(result),
            ready_times(result),
        )
        points = source.notable("velocity", ready, 3)
        axes = draw_bands(source, ready, points).axes[0]
    node = samples.std(axis=1).max(axis=0).argmax()
    assert points[0][0] == node and min(np.diff(sorted(each for each, _ in points))) > 1
    np.testing.assert_allclose(axes.lines[0].get_ydata(), samples[:, :, node].mean(axis=1), atol=1e-14)
    outline = axes.collections[1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([outline.min(), outline.max()], [samples[..., node].min(), samples[..., node].max()])


def test_an_unknown_estimate_is_marked_and_not_drawn_as_small(result_of):
    folder = result_of("failing")
    with h5py.File(folder / "result.h5", "r+") as file:
        file["estimates/state"][:] = file["surrogate/grid_error/state"][:] = np.nan
        file.attrs.update(estimated_error=np.nan, accuracy_met=False)
    with dynsc_hpc.Result(folder) as result:
        figure = draw_error_history({"": result})
    assert "estimate unknown" in [text.get_text() for text in figure.legends[0].texts]
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).all()
    assert "Warning: The error is unknown" in dynsc_hpc.report(folder).read_text()


def test_a_report_reads_no_sample(result_of, monkeypatch):
    folder, read, original = result_of("bar"), set(), h5py.Dataset.__getitem__

    def spy(dataset, *index, **options):
        read.add(dataset.name.split("/")[1])
        return original(dataset, *index, **options)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", spy)
    dynsc_hpc.report(folder)
    assert {"statistics", "errors"} <= read and "trajectories" not in read


def page_of(title, *levels):
    page = Page(title)
    for level in levels:
        page.figure("grid", draw_sparse_grids([level]), "")
    return page


def test_only_an_untouched_report_and_its_own_figures_are_replaced(tmp_path, caplog):
    path, figures = file_report(page_of("first", 1, 2, 3), tmp_path), tmp_path / "report-figures"
    (figures / "01-grid.png").write_text("retouched")
    (figures / "photo.png").write_text("mine")
    second = page_of("second", 2, 1)
    assert file_report(second, tmp_path) == path and "second" in path.read_text()
    left = {each.name: each.read_bytes() for each in figures.iterdir()}
    assert left == {"01-grid.png": b"retouched", "photo.png": b"mine", "02-grid.png": second.images["02-grid.png"]}
    assert "01-grid.png" in caplog.text

    path.write_text(edited := path.read_text().replace("second", "my notes"))
    for _ in range(2):
        assert file_report(page_of("third"), tmp_path) == tmp_path / "report-2.html"
    assert path.read_text() == edited and (figures / "02-grid.png").exists()
