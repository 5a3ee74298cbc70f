import contextlib
import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.table import read_table, write_csv

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "my samples é.csv"

    def read(text, numbers=("rho", "beta"), texts=()):
        path.write_text(text, encoding="utf-8")
        return read_table(path, numbers, texts)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "rho,beta\n28.125,1500\n-0.5,2e12",
        "Beta , note, RHO\n1500, first try, 28.125\n2e12,,-0.5\n",
        '"rho","beta"\n"28.125","1,500"\n"-0.5","2.0D+12"\n',
        "sep=;\nrho;beta\n28,125;1.500,0\n-0,5;2,00E+12\n;\n",
        'rho,beta\n"28,125",1500\n"-0,5",2e12\n',
        "Samples of rho and beta\n\nrho\tbeta\n28.125\t1500\n\n-0.5\t2e12\n",
        "Calibration, May,\n,,\n,rho,beta\n,28.125,1500,\n,-0.5,2e12,\n",
        "%eval_id interface  rho  beta  response_fn_1\n1   NO_ID  28.125  1500  7\n2\tNO_ID -0.5 2e12  8 \n",
        "# rho beta\n28.125 1500\n# 1 2\n-0.5 2e12\n",
        'rho,beta,note\n28.125,1500,"two\nlines"\nrho,beta,note\n\u22120.5,2e12\n',
    ],
)
def test_every_form_gives_the_same_numbers(read, text):
    assert read(text).numbers.tolist() == [[28.125, 1500], [-0.5, 2e12]]


def test_texts_and_names_that_differ_in_case_alone(read):
    table = read("k;File;K\n1,125;run 1.e;3\n", ["K", "k"], ["file"])
    assert (table.numbers.tolist(), table.texts) == ([[3, 1.125]], {"file": ["run 1.e"]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rho,betta\n1,2\n", "no column 'beta'.*Did you mean 'betta'"),
        ("1,2\n3,4\n", "no column 'rho'"),
        ("rho,beta\n", "no rows"),
        ("rho,beta,rho\n1,2,3\n", "two columns are named 'rho'"),
        ("rho,beta\n1,2\n\n3,NaN\n", "line 4, column 'beta'"),
        ("rho,beta\n1,2\n#N/A,3\n", "line 3, column 'rho'"),
        ("rho,beta\n1,2\n3\n", "line 3: the column 'beta' is empty"),
        ("rho,beta\n1,5,2,5\n", "line 2: 4 cells.*semicolons"),
        ("id rho beta extra\n1 2 3\n", "line 2: 3 cells"),
        ("rho;beta\n1,5;1.234\n", "'1.234' may mean 1.234 or 1234"),
        ("rho\tbeta\n1,234\t2\n", "'1,234' may mean"),
        ('rho,beta,note\n1,2,"a\n3,4,b\n', "never closed"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@SEEDED
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    st.permutations(["rho", "beta", "id"]),
)
def test_numbers_survive_any_layout(read, rows, marks, order):
    delimiter, point = marks
    cells = [{"rho": f"{a:.17e}", "beta": f"{b:.17E}", "id": "7"} for a, b in rows]
    lines = [order, *([row[name].replace(".", point) for name in order] for row in cells)]
    np.testing.assert_array_equal(read("\n".join(map(delimiter.join, lines))).numbers, rows)


@SEEDED
@given(st.sampled_from(["", "rho,beta\n", "rho;beta\n", "rho beta\n"]), st.text('012.,; \t\n"#%eD-n|[]`', max_size=30))
def test_any_text_is_read_or_refused(read, header, body):
    with contextlib.suppress(InputError):
        numbers = read(header + body).numbers
        assert numbers.shape[1] == 2
        assert np.isfinite(numbers).all()


def test_written_names_are_never_formulas(tmp_path):
    names = ["=1+1", "+a", " -a", "@a", "\ta", 'a,"b"', "a;=1", "plain"]
    write_csv(tmp_path / "a.csv", names, [[np.float64(-0.1), 1 / 3, -2, -np.inf, None, "-1.5", "=a", "é"]])
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        header, row = csv.reader(file)
    assert header == ["'" + name for name in names[:5]] + names[5:]
    assert row == ["-0.1", repr(1 / 3), "-2", "-inf", "", "-1.5", "'=a", "é"]
