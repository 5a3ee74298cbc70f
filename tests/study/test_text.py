import codecs

import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.text import MAX_TEXT_BYTES, read_text, to_integer, to_number

TEXT = "title = 'entaillée'\nstep = 1\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_text(tmp_path, caplog, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_one_stray_byte_spoils_no_other_letter(tmp_path):
    (tmp_path / "a").write_bytes("é".encode() + "ë".encode("cp1252"))
    assert read_text(tmp_path / "a") == "éë"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"CDF\x02\0\0\0\0 more of a mesh", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "not whole UTF-16"),
        (b" \n", "is empty"),
        (b"a" * (MAX_TEXT_BYTES + 7), "4,000,007 bytes"),
    ],
    ids=["binary", "cut", "empty", "large"],
)
def test_unreadable_files_are_refused(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a")


def test_numbers_as_people_type_them():
    assert [to_number(text) for text in ("1.0D+12", " '2.5' ", "-.5", "5.", 3)] == [1e12, 2.5, -0.5, 5, 3]
    assert [to_integer(text) for text in ("1e4", 1e4, 2**60 + 1)] == [10_000, 10_000, 2**60 + 1]


@pytest.mark.parametrize("value", ["nan", float("inf"), "1e999", 10**400, "1,5", "1_0", "", True, [1]])
def test_other_values_are_not_numbers(value):
    with pytest.raises(ValueError, match="number"):
        to_number(value)
