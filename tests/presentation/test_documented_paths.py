"""docs/result-file.md against the results that the code writes."""

import math
import re

import gallery
import h5py
import pytest
import reduced_cases
from manual_pages import ROOT

import dynsc_hpc

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs" / "result-file.md").read_text(encoding="utf-8")
PLACEHOLDERS = {"METHOD": "(dynamics_sc|state_sc|exact)", "FIELD": r"\w+", "NAME": "[^/]+", "ID": r"\d+", "...": ".+"}


def documented_paths():
    """A name with no slash lies in the group of the path before it."""
    for table in re.findall(r"(?m)^\| path \|.*\n.*\n((?:\|.*\n)+)", PAGE):
        for line in table.splitlines():
            group = ""
            for name in re.findall("`(.*?)`", line.split("|")[1]):
                group = name[: name.rfind("/") + 1] or group
                yield name if "/" in name else group + name


def pattern(path):
    return "/".join(PLACEHOLDERS.get(part, part) for part in path.split("/"))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The datasets' paths and the attributes' names, in results of every kind."""
    folder = tmp_path_factory.mktemp("paths")
    files = [gallery.original(kind, tmp_path_factory.getbasetemp()) for kind in ("ode", "sheet", "solid")]
    ranges = {"k": {"uniform": [1, 2]}}
    with dynsc_hpc.propagate(
        lambda t, y, k: [-k * math.sin(y[0])], (0, 1), [1], ranges, samples=64, quiet=True
    ) as train:
        files.append(train.path)
    study = reduced_cases.cantilever(folder)
    dynsc_hpc.run(study, folder / "reduced", reduced_cases.ALONE, quiet=True)
    paths, attributes = set(), set()
    for path in [*files, folder / "reduced" / "result.h5"]:
        with h5py.File(path) as file:
            file.visititems(lambda name, item: paths.add(name) if isinstance(item, h5py.Dataset) else None)
            attributes |= {*file.attrs, *file["cost"].attrs}
    return paths, attributes


def test_all_that_is_written_is_documented(written):
    paths, attributes = written
    known = "|".join(map(pattern, documented_paths()))
    assert sorted(path for path in paths if not re.fullmatch(known, path)) == []
    assert attributes - set(re.findall("`(.*?)`", PAGE)) == set()


def test_all_that_is_documented_is_written(written):
    """A path that only a rare study has must at least be named in the code."""
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "dynsc_hpc").rglob("*.py"))
    unseen = [each for each in documented_paths() if not any(re.fullmatch(pattern(each), path) for path in written[0])]
    names = {part for path in unseen for part in path.split("/") if part not in PLACEHOLDERS}
    assert len(unseen) < 12, unseen
    assert not [name for name in names if not re.search(rf'["/]{name}["/]', source)]
