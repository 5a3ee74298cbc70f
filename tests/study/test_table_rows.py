"""Units, row names, labels, summaries and notes: a table's data is found, and nothing is left out in silence."""

import re

import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.tables.table import read_columns, read_table

FOUR = "run,rho,beta\n1,0.9,10\n2,1.0,20\n3,1.1,40\n4,1.2,50\n"


@pytest.fixture
def read(tmp_path):
    def read(text, names=("rho", "beta"), reader=read_table):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "table.csv", names).numbers.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "rho [1/s],Beta (GPa)\n28.125,1500\n-0.5,2e12\n",
        "rho [kg m^-3] beta (N / mm)\n28.125 1500\n-0.5 2e12\n",
        "rho in kg/m³;beta / GPa;rho/beta\n28,125;1500;1\n-0,5;2e12;1\n",
        "rho (std),rho,beta\n1,28.125,1500\n1,-0.5,2e12\n",
        "id,rho,beta\n,kg/m^3,1\n1,28.125,1500\n2,-0.5,2e12\n",
        "rho beta\n[-] [m/s]\n28.125 1500\n-0.5 2e12\n",
        "Here are rho and beta:\n```csv\nrho,beta\n28.125,1500\n-0.5,2e12\n```\nThat is 2, in all.\n",
        "| **rho** | beta |\n|---:|:-:|\n| 28.125 | 1500 |\n| -0.5 | 2e12 |\n",
        "%eval_id interface rho beta response_fn_1 response_fn_2\n1 NO_ID 28.125 1500\n2 NO_ID -0.5 2e12\n",
        "      rho    beta\n3  28.125  1500.0\n7  -0.500    2e12\n",
        '"rho" "beta"\n"1" 28.125 1500\n"2" -0.5 2e12\n',
        '"rho","beta"\n"1",28.125,1500\n"2",-0.5,2e12\n',
        "rho\tbeta\nfirst\t28.125\t1500\nsecond\t-0.5\t2e12\n",
        "specimen,rho,beta\n#1,28.125,1500\n# it's a \"comment\n#2,-0.5,2e12\n",
        "specimen rho beta\n#1 28.125 1500\nA2 -0.5 2e12\n",
        "case,rho,beta\nmax,28.125,1500\nmean,-0.5,2e12\n",
        'rho,beta\n"=""28.125""",1500\n-0.5,2e12\n',
    ],
)
def test_ordinary_forms_are_read_with_no_warning(read, text, caplog):
    assert read(text) == [[28.125, 1500], [-0.5, 2e12]] and not caplog.text


@pytest.mark.parametrize(
    "text", ['"k"\n"1" 0.9\n"2" 1.1\n', "     k\n0  0.9\n1  1.1\n", '"k"\n"a";0,9\n"b";1,1\n', "k [1/s]\n0,9\n1,1\n"]
)
def test_a_lone_column(read, text):
    assert read(text, ["k"]) == [[0.9], [1.1]]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (FOUR + "Total,4.2,120\n", "line 6 is left out: 'total'"),
        (FOUR + "\nMean:,1.05,30\nStd. dev.,0.129,18.3\nmin,0.9,10\n", "lines 7, 8, 9 are left out"),
        (FOUR + "Summe,,120\n", "line 6 is left out"),
        (FOUR + ",Average,30\n", "line 6 is left out"),
        (FOUR + ",4.2,120\n", "line 6 is left out.*sum"),
        (FOUR + "Yhteensä,4.2,120\n", "line 6 is left out.*sum"),
        (FOUR + "Source: the laboratory's log,,\n", "line 6 is left out.*note"),
        (FOUR.replace("\n3,", "\n#9,7,7\n3,"), "line 4 is left out.*remove the #"),
        (FOUR.replace("beta\n", "beta\n,density,shape\n"), "line 2 is left out.*units"),
        ("rho beta\n1 0.9 10\n2 1.0 20\n3 1.1 40\n4 1.2 50\n", "first is taken for the row's number"),
    ],
)
def test_what_is_left_out_is_named(read, text, warning, caplog):
    assert read(text) == [[0.9, 10], [1, 20], [1.1, 40], [1.2, 50]]
    assert len(caplog.messages) == 1 and re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("text", "last", "warning"),
    [
        (FOUR + "max,2,90\n", [2, 90], ""),
        ("kind,rho,beta\nmean,1,2\nlow,2,3\nlow,2,4\nlow,2,5\nmean,3,4\n", [3, 4], ""),
        ("rho,beta\n1,2\n3,4\n5,7\n9,13\n", [9, 13], "line 5 holds the sum"),
        ("rho;beta\n1.234;2.567\n", [1.234, 2.567], "may mean 1.234 or 1234"),
        ("rho;beta;other\n200.000;2;0.5\n", [200, 2], ""),
        ("rho,beta\n200.000,2\n", [200, 2], ""),
    ],
)
def test_rows_that_only_look_suspect_are_kept(read, text, last, warning, caplog):
    assert read(text)[-1] == last
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rho;beta\n200.000;1\n", "line 2, column 'rho': '200.000' may mean 200.000 or 200000"),
        ("rho\tbeta\tc\n1.234\t1\t0,5\n", "'1.234' may mean"),
        ("rho,beta\n1,5,2\n2,5,3\n", "line 2: 3 cells"),
        ("rho,beta\nNaN,NaN\n1,2\n", "line 2, column 'rho'"),
        ("rho,beta\n1.O,2 m\n1,2\n", "line 2, column 'rho'"),
        ("rho,beta\nabout 3,some 20\n1,2\n", "line 2, column 'rho'"),
        ("rho (a),rho (b),beta\n1,2,3\n", "two columns are named 'rho', as"),
        (FOUR + "Total,9,9\n", "line 6: 'total' marks a summary"),
        (FOUR + "mean,9,9\n", "line 6: 'mean' marks a summary"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,1\n2,1.5\n",
        "Ramp 2\n\nTime (s);Factor\n0;0\n0,5;1\n2;1,5\n",
        "Load,Time [s]\n0,0\n1,0.5\n1.5,2\n",
        "# t a\n0 0\n.5 1\n2 1.5\n",
        ",t,a\n0,0,0\n1,0.5,1\n2,2,1.5\n",
        "t\tp\ns\tMPa\n0\t0\n0,5\t1\n2\t1,5\n",
        "| t | a |\n|---|---|\n| 0 | 0 |\n| 0.5 | 1 |\n| 2 | 1.5 |\n",
    ],
)
def test_columns_by_their_place(read, text):
    assert read(text, ["time", "value"], read_columns) == [[0, 0], [0.5, 1], [2, 1.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("0,1,2\n1,2,3\n", "line 1: 3 numbers"), ("t,a\n0,\n1,2\n", "line 2: the column 'value'"), ("t\n", "no rows")],
)
def test_refusals_of_columns_by_their_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, ["time", "value"], read_columns)
