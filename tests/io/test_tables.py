"""`read_runs` gives the clean table however it was saved, or names the line and the cause."""

import csv
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables import parsing, size_limits
from bayes_aetc.io.tables.reading import read_runs, read_table

DATA = Path(__file__).parents[3] / "shared" / "data"
CLEAN = "fine,médium,coarse\n1.25,-2.5,1500.75\nNA,0.0035,4.5\n6.125,7.75,8.0625\n"
VALUES = [[1.25, -2.5, 1500.75], [np.nan, 0.0035, 4.5], [6.125, 7.75, 8.0625]]
EXPECTED = pd.DataFrame(VALUES, columns=["fine", "médium", "coarse"])
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True)


SAME_TABLE = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "pipes": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "declared separator": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1500.75", '"1,500.75"'),
    "German thousands": GERMAN.replace("1500", "1.500"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "title": "Pilot runs, March 2024\n\n" + CLEAN,
    "padded title": "Pilot runs,,\n" + CLEAN,
    "setting": "Budget,1000\n" + CLEAN,
    "comments": f"# solver 2.1\n{CLEAN}# done in 3 s\n",
    "savetxt": "# " + CLEAN.replace(",", " "),
    "units": f"{HEADER}\n[m],[m],[m]\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\n6.125", f"\n{HEADER}\n6.125"),
    "Fortran": CLEAN.replace("0.0035", "3.5D-03").replace("1.25", "0.125d+01"),
    "Fortran without a letter": CLEAN.replace("0.0035", "0.35-002"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    **{f"missing as {w!r}": CLEAN.replace("NA", w) for w in ("", "#N/A", "nan", "-", "NULL")},
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_reads_like_the_clean_file(saved, form):
    assert_clean(read_runs(saved(SAME_TABLE[form])))


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("title", ["", "Pilot\n\n"])
def test_without_a_header_no_run_is_lost(saved, separator, title):
    frame = read_runs(saved(title + BODY.replace(",", separator)))
    assert list(frame) == ["column1", "column2", "column3"]
    np.testing.assert_array_equal(frame, VALUES)


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_r_row_labels_do_not_shift_the_names(saved, separator):
    lines = [HEADER, *(f'"{i}",{line}' for i, line in enumerate(BODY.split(), 1))]
    frame = read_runs(saved("\n".join(lines).replace(",", separator)))
    assert_clean(frame.drop(columns="Unnamed: 0"))


LONG = "9.001797,9.000994,8.920440\n9.714006,9.713352,9.496117\n" * 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("fine,coarse\n", "no row of numbers; line 1"),
        ('name,score 1,score 2\na,"[1, 2]","[3, 4]"\n', "no row of numbers; line 2"),
        ("a,b\n1.5,2.5\n3.5,oops\n4.5,5.5\n", "line 3, column 'b': 'oops' is not a number"),
        ("a,b\nfailed,failed\n2,3\n4,5\n", "line 2, column 'a': 'failed'"),
        ("a,b\n1,2\n#DIV/0!,1\n2,3\n", "line 3, column 'a': '#DIV/0!'"),
        ("a,b\n1,2\n1_2,1\n2,3\n", "line 3, column 'a': '1_2'"),
        ("a b\n****** 2.5\n1.5 2.5\n", r"line 2, column 'a': '\*+'"),
        ("a\tb\n1,234\t2,345\n", "line 2, column 'a': '1,234' could be a fraction or thousands"),
        ("a;b\n1,5;2,5\n1,25;3,5\n2.5;1,5\n", "line 4, column 'a'.* same decimal mark"),
        ("a,b\n1,5,2,5\n3,1,4,2\n", "line 1 has 2 names, but the runs below have 4"),
        ("a b\n1.5 2.5\n3.5\n4.5 5.5\n", "line 3 has 1 of 2 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n1,3\n", "line 3, column 3: '5' lies beyond"),
        ("a,a\n1.5,2.5\n", "line 1: columns 1 and 2 are both named 'a'"),
        ('a,b\n1,"2\n3,4\n5,6\n', "line 2 opens a quote"),
        ("run,a\n1,2.5\n2,3.5\nMean,3\n", "line 4 .* summary"),
        ("64,32,16\n" + LONG, "line 1 .* names or a run"),
        ("0.01,0.1,1.0\n" + LONG, "line 1 .* names or a run"),
        ("точный,b\n1.5,2.5\n".encode("cp1251"), "line 1 .* Give the encoding"),
        (b"\xd0\xcf\x11\xe0rest", "old or password-protected Excel"),
        (b"PK\x03\x04cut short", "not a readable xlsx"),
        (b"\x93NUMPYcut short", "npy file is damaged"),
        (bytes(range(1, 200)), "not a text file"),
    ],
)
def test_refusal_names_the_place_and_cause(saved, content, message):
    with pytest.raises(InputError, match=f"runs.csv: .*{message}"):
        read_runs(saved(content))


def test_options_settle_what_is_ambiguous(saved):
    path = saved("a\tb\n1,234\t2,345\n")
    assert read_runs(path, decimal=",").iloc[0].tolist() == [1.234, 2.345]
    assert read_runs(path, decimal=".").iloc[0].tolist() == [1234, 2345]
    path = saved("точный,b\n1.5,2.5\n".encode("cp1251"))
    assert list(read_runs(path, encoding="cp1251")) == ["точный", "b"]


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_runs(path)


def test_ids_and_notes_stay_text(saved):
    frame = read_runs(saved("id,fine,note\n007,1.5,ok\n008,2.5,\n"))
    assert frame["id"].tolist() == ["007", "008"]
    assert frame["note"].isna().tolist() == [False, True]


def test_ids_that_floats_would_merge_stay_text(saved):
    frame = read_runs(saved("case,run,fine\n1.1,7,1.5\n1.10,7.0,1.50\n"))
    assert frame.to_numpy().tolist() == [["1.1", 7, 1.5], ["1.10", 7, 1.5]]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "cell",
    [
        str([0.5, -1.25] * 20),
        str((1, 2, 3)),
        str(np.linspace(0, 1, 40)),
        repr(np.linspace(0, 1, 40)),
        "0.5;1.25;3",
        "-1 2 -3 4",
        '{"lift": 0.5, "drag": 1.25, "stall": 3}',
    ],
    ids=["list", "tuple", "wrapped", "repr", "semicolons", "spaces", "json"],
)
def test_a_quoted_list_is_one_cell(saved, separator, cell):
    if separator == " " and ("\n" in cell or '"' in cell):
        cell = cell.replace("\n", "").replace('"', "'")  # white space has no way to hold these
    expected = pd.DataFrame({"history": cell, "fine": [1.5, 2.5, 4.0], "residuals": cell})
    text = expected.to_csv(index=False, sep=separator, quoting=csv.QUOTE_NONNUMERIC)
    pd.testing.assert_frame_equal(read_runs(saved(text)), expected)


@pytest.mark.parametrize("separator", [",", ";", " "])
def test_a_bare_exponent_after_no_decimals(saved, separator):
    text = "a,b\n1.-100,-2.+100\n3.-101,4.E-99\n".replace(",", separator)
    assert read_runs(saved(text)).to_numpy().tolist() == [[1e-100, -2e100], [3e-101, 4e-99]]


def test_a_fault_far_down_has_its_line(saved):
    path = saved("a,b\n" + "1.5,2.5\n\n" * 1500 + "1.5,x\n")
    with pytest.raises(InputError, match="line 3002, column 'b'"):
        read_runs(path)
    assert read_table(path)["a"].tolist() == [1.5] * 1501


def test_floats_are_correctly_rounded(saved):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 2)) * 10.0 ** rng.integers(-300, 300, size=(1500, 2))
    text = "".join(f"{a!r},{b!r}\n" for a, b in values.tolist())
    np.testing.assert_array_equal(read_runs(saved(text)), values)


def long_table(late, header="id,fine,coarse,note"):
    """A table with the line `late` below those that give the dialect."""
    lines = [f"{i},{i / 7!r},{'' if i % 3 else -i / 3},ok" for i in range(1, 600)]
    return "\n".join([header, *lines[:550], late, *lines[550:], ""])


PLAIN = ["9,1e-320,NA,", "9,.5,+5.,'=1", "9,inf,1", '9,"1.5",2,"a,b"', "007,1,2,ok"]
PLAIN += ["9,1,2,ok ", "9,1,2,NA", "9,1,2,5 mm", "9,1,2,\xa0ok", f"{10**16 + 1},1,2,"]
PLAIN += [f"9,{cell},1,ok" for cell in ("1D3", "True", "1_0", "0x1", "-", '"1,5"', "1 2")]
ODD = ["", ",,,", "# note", "id,fine,coarse,note", '9,1,2,"a\nb"', "9,1,2,ok,5", "Mean,1,2,"]


@pytest.mark.parametrize("late", PLAIN + ODD)
def test_pandas_reads_plain_tables_and_none_differently(saved, monkeypatch, late):
    def outcome():
        try:
            frame = read_table(path)
        except InputError as error:
            return str(error)
        return frame.to_csv(), frame.dtypes.tolist(), frame.attrs.get(parsing.FAULTS)

    path, rewritten, parse = saved(long_table(late)), [], parsing.parse_rows
    monkeypatch.setattr(parsing, "parse_rows", lambda *a: rewritten.append(a) or parse(*a))
    found = outcome()
    assert bool(rewritten) == (late in ODD)
    monkeypatch.setattr(parsing, "has_only_runs", lambda *a: False)
    monkeypatch.setattr(parsing, "_is_final", lambda *a: False)
    assert found == outcome()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_xlsx_with_a_title_a_margin_and_numbers_as_text(tmp_path):
    rows = [list(EXPECTED), VALUES[0], [], ["#N/A", "0.0035", 4.5], VALUES[2]]
    runs = [["Pilot"], [], *([None, *row] for row in rows)]
    assert_clean(read_runs(workbook(tmp_path / "a.xlsx", about=[["Notes"]], runs=runs)))


def test_xlsx_sheets_and_formulas(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", old=[["a"], [1.234]], new=[["a", "b"], [2.5, 1.5], [1.5, "=A2"]]
    )
    assert read_runs(path, sheet="old")["a"].tolist() == [1.234]
    for sheet, message in [
        (None, "several sheets hold numbers: old, new"),
        ("nwe", "Did you mean 'new'"),
        ("new", "line 3, column B: the formula has no saved value"),
    ]:
        with pytest.raises(InputError, match=message):
            read_runs(path, sheet=sheet)


def test_a_formula_saved_as_zero_but_never_calculated_is_refused(tmp_path):
    def resaved(value, flag):
        source = workbook(tmp_path / "a.xlsx", runs=[["a", "b"], [2.5, "=A2"], [1.5, "=A3"]])
        with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
            for name in old.namelist():
                content = re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, old.read(name))
                new.writestr(name, content.replace(b'fullCalcOnLoad="1"', flag))
        return tmp_path / "b.xlsx"

    with pytest.raises(InputError, match="line 2, column B: the formula was never calculated"):
        read_runs(resaved(0, b'fullCalcOnLoad="1"'))
    assert read_runs(resaved(0, b""))["b"].tolist() == [0, 0]
    assert read_runs(resaved(3, b'fullCalcOnLoad="1"'))["b"].tolist() == [3, 3]


def test_a_formula_is_seen_where_the_xml_has_prefixes(tmp_path):
    source = workbook(tmp_path / "a.xlsx", runs=[["a", "b"], [2.5, 1.5], [1.5, "=A3"]])
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if "worksheets/" in name:
                content = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", content)
                content = content.replace(b"xmlns=", b"xmlns:x=")
            new.writestr(name, content)
    with pytest.raises(InputError, match="line 3, column B: the formula has no saved value"):
        read_runs(tmp_path / "b.xlsx")


def test_npy(tmp_path):
    path = tmp_path / "runs.npy"
    np.save(path, np.asfortranarray(VALUES, dtype=">f8"))
    np.testing.assert_array_equal(read_runs(path), VALUES)
    np.save(path, np.rec.fromarrays(np.transpose(VALUES), names=list(EXPECTED)))
    assert_clean(read_runs(path))
    for array, message in [
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros((2, 2), complex), "real number"),
        (np.array([{}], object), "pickled"),
        (np.zeros((3, 5000)), "transpose"),
    ]:
        np.save(path, array)
        with pytest.raises(InputError, match=message):
            read_runs(path)


def test_size_limits(saved, tmp_path, monkeypatch):
    with (path := saved("a\n1\n")).open("r+b") as file:
        file.truncate(size_limits.MAX_BYTES + 10**6)  # sparse: takes no space
    with pytest.raises(InputError, match="501 MB; the limit is 500 MB"):
        read_runs(path)
    with pytest.raises(InputError, match="2,001 columns"):
        read_runs(saved(",".join(["1.5"] * 2001)))
    monkeypatch.setattr(size_limits, "MAX_CELLS", 100)
    for newline in "\n\r":
        with pytest.raises(InputError, match="more than 100 cells"):
            read_runs(saved(f"1.5,2.5{newline}" * 51))
    monkeypatch.setattr(size_limits, "MAX_BYTES", 10**6)
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2 * 10**6)
    with pytest.raises(InputError, match="unpacked, the workbook holds 2 MB"):
        read_runs(path)


@pytest.mark.parametrize(
    "name", ["benzene.csv", "dakota_tabular_uq.dat", "dakota_tabular_windows.dat"]
)
def test_real_files_match_pandas(name):
    if not (path := DATA / name).exists():
        pytest.skip("the real runs are not here")
    expected = pd.read_csv(path, sep="," if name.endswith("csv") else r"\s+")
    pd.testing.assert_frame_equal(read_runs(path), expected, check_dtype=False, rtol=1e-12, atol=0)
