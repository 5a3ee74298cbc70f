"""Tables in Excel workbooks."""

import contextlib
import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.table import read_table


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_table_is_found_on_any_sheet(tmp_path):
    rows = [["Tests of May"], [], [None, "id", "Beta (GPa)", "rho"], [None, "#1", 200.125, "1,5", "a note"]]
    rows += [[None, "#2", 3, 1 / 3], [None, "Total", 203.125, 1.5 + 1 / 3]]
    table = read_table(workbook(tmp_path / "a.xlsx", notes=[["rho is a density"]], data=rows), ["rho", "beta"])
    np.testing.assert_allclose(table.numbers, [[1.5, 200.125], [1 / 3, 3]], rtol=1e-15)
    assert table.lines == [4, 5]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [["k"], [1]], "b": [["k"], [2]]}, "sheet 'a' and .* sheet 'b' both hold"),
        ({"a": [["id", "k"], [1, "=1+1"]]}, "sheet 'a', line 2: the formula in the column 'k'"),
        ({"a": [["k"], [1], ["=A2*2"]]}, "line 3: the formula in the column 'k'"),
        ({"a": [["k"], [datetime.date(2024, 5, 1)]]}, "line 2, column 'k': '2024-05-01"),
        ({"a": [["k"], [1], ["#DIV/0!"]]}, "line 3, column 'k'"),
        ({"a": [["k"], [True], [2]]}, "line 2, column 'k'"),
    ],
)
def test_refusals(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        read_table(workbook(tmp_path / "a.xlsx", **sheets), ["k"])


def test_a_workbook_that_is_old_or_too_large(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        read_table(tmp_path / "old.xls", ["k"])
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx"), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/large", bytes(50_000_000))
    with pytest.raises(InputError, match="the limit for a workbook is 50,000,000"):
        read_table(tmp_path / "a.xlsx", ["k"])


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.data())
def test_a_damaged_workbook_is_read_or_refused(tmp_path_factory, data):
    whole = workbook(tmp_path_factory.getbasetemp() / "whole.xlsx", a=[["k"], [1.5], [2]])
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(whole.with_name("damaged.xlsx"), "w") as damaged:
        victim = data.draw(st.sampled_from(["xl/workbook.xml", "xl/worksheets/sheet2.xml", "[Content_Types].xml"]))
        for name in source.namelist():
            content = source.read(name)
            if name == victim:
                at = data.draw(st.integers(0, len(content)))
                content = content[:at] + data.draw(st.sampled_from([b"", b"9", b"<", b"x"])) + content[at + 1 :]
            damaged.writestr(name, content)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_table(damaged.filename, ["k"]).numbers).all()


def test_too_many_cells_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<c/>" * 2_000_001)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="more than 2,000,000 cells"):
        read_table(tmp_path / "a.xlsx", ["k"])
