import gzip
import zipfile
from unittest.mock import patch

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lulcnet.errors import InputError
from lulcnet.io import table_layout as cells
from lulcnet.io.csv_writing import write_csv
from lulcnet.io.tables import column, read_table, to_numbers

CLEAN = "id,lon,class,zone,area\n001,101.25,3,São José,1234.5\n002,-0.375,21,NA,20\n010,7,3,Tebo,\n"
COMMAS = "id;lon;class;zone;area\n001;101,25;3;São José;1.234,5\n002;-0,375;21;NA;20\n010;7;3;Tebo;\n"
ROWS = [["001", 101.25, 3, "São José", 1234.5], ["002", -0.375, 21, "NA", 20], ["010", 7, 3, "Tebo", None]]
NAMES = ["id", "lon", "class", "zone", "area"]
SAVED = {
    "clean": CLEAN.encode(),
    "Indonesian Excel": COMMAS.replace("\n", "\r\n").encode("cp1252"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "title": ("Titik sampel, Jambi;;;;\n;;;;\n" + COMMAS + ";;;;\n").encode(),
    "notes": ("Source,KLHK\nExported,2024\n\n" + CLEAN).encode(),
    "sep line": ("sep=;\n" + COMMAS).encode(),
    "spaces and case": CLEAN.replace(",", " , ").replace("zone", "ZONE").replace("\n0", "\n\n0").encode(),
    "3.0 for 3": CLEAN.replace(",3,", ",3.0,").encode(),
    "quoted commas": b"\n".join(b'"' + line.replace(b";", b'","') + b'"' for line in COMMAS.encode().splitlines()),
    "separate accents, typographic minus": CLEAN.replace("ã", "a\u0303").replace("-", "−").encode(),
    "totals": (CLEAN + "Total,,,,1254.5\n").encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
    "n/a": CLEAN.replace("Tebo,", "Tebo,n/a").encode(),
}


def values_of(path):
    table = read_table(path)
    assert column(table, ["class"], path).dtype == "int64"
    own = pd.concat([column(table, [name], path) for name in NAMES], axis=1)
    return own.astype(object).where(own.notna(), None).to_numpy().tolist()


def saved(tmp_path, data):
    (path := tmp_path / "table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(tmp_path, way):
    assert values_of(saved(tmp_path, SAVED[way])) == ROWS


def test_workbook_with_notes_a_title_and_numbers_typed_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in [["Samples"], [], NAMES, ["001", "101,25", "3", "São José ", 1234.5], *ROWS[1:]]:
        sheet.append([None, *row])
    book.save(tmp_path / "table.xlsx")
    assert values_of(tmp_path / "table.xlsx") == ROWS
    sheet["F4"] = "=1+1"
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(InputError, match="formula with no value in F4"):
        read_table(tmp_path / "table.xlsx")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1.234;0,5\n2;1\n", [1234, 2]),
        ("a;b\n1.234;0.5\n2;1\n", [1.234, 2]),
        ("a,b\n1.234,x\n2,y\n", [1.234, 2]),
        ("a;b\n1,234;x\n2;y\n", [1.234, 2]),
        ('a,b\n"1,234",0.5\n2,1\n', [1234, 2]),
        ("a;b\n1.234.567;x\n2.000;y\n", [1234567, 2000]),
        ("a\n03\n12\n", [3, 12]),
        ("Source,KLHK\n\na,b\n1,5\n2,6\n", [1, 2]),
        (",a,b\nx,1,2\ny,3,4\n", [1, 3]),
    ],
)
def test_marks_are_settled_by_the_whole_table(tmp_path, text, expected):
    path = saved(tmp_path, text)
    assert to_numbers(read_table(path)["a"], path).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;b\n40.000;x\n30.000;y\n", "'40.000' in the column a, so it is unclear"),
        ('a,b\n"1,234",x\n', "unclear"),
        ("a;b\n1,5;x\n2.5;y\n", "'1,5'"),
        ("a,b\n1,x\n#DIV/0!,y\n", "'#DIV/0!' in the column a"),
        ("a,b\n1,5,x\n2,5,y\n", "3 cells in row 2, but 2 in its header"),
        ('a,b\n1,"x\n2,y\n', "never closed"),
        ("a,a\n1,2\n", "two columns named a"),
        ("a,b\nha,m\n1,2\n3,4\n", "row of units"),
        ("", "is empty"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        (b"PK\3\4cut short", "cannot be read as a workbook"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, text, cause):
    path = saved(tmp_path, text)
    with pytest.raises(InputError, match=cause) as error:
        to_numbers(read_table(path)["a"], path)
    assert str(path) in str(error.value)


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 5,000,000"):
        read_table(saved(tmp_path, "a\n" + "1\n" * 5_000_100))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 100_000)
    monkeypatch.setattr(cells, "MAX_TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match="once unpacked"):
        read_table(tmp_path / "packed.xlsx")


def test_formulas_are_written_as_text_and_read_back_as_they_were(tmp_path):
    write_csv(path := tmp_path / "out.csv", ["zone", "n"], [["=1+1", -2], ["@home", 3]])
    assert path.read_text() == "zone,n\n'=1+1,-2\n'@home,3\n"
    assert read_table(path).to_numpy().tolist() == [["=1+1", -2], ["@home", 3]]


def test_identifiers_stay_as_typed(tmp_path):
    path = saved(tmp_path, "Kode Wilayah,n,whole\n11.10,1,3.0\n11.1,2,\n007,3,12.0\n")
    table = read_table(path, text=["kode_wilayah", "whole", "absent"])
    assert table["Kode Wilayah"].tolist() == ["11.10", "11.1", "007"] and table["n"].tolist() == [1, 2, 3]
    assert table["whole"].dropna().tolist() == ["3", "12"]

    book = openpyxl.Workbook()
    for row in [["code", "n"], [11.1, 1], [7, 2], ["11.20", 3], [11.125, 4]]:
        book.active.append(row)
    for cell, number_format in {"A2": "0.00", "A3": "000", "A5": "0.00"}.items():
        book.active[cell].number_format = number_format
    book.save(tmp_path / "table.xlsx")
    assert read_table(tmp_path / "table.xlsx", text=True)["code"].tolist() == ["11.10", "007", "11.20", "11.125"]


def test_a_repeated_name_matters_only_if_its_column_is_used(tmp_path):
    table = read_table(path := saved(tmp_path, "code,note,note\n3,a,b\n5,c,d\n"), allow_repeats=True)
    assert column(table, ["code"], path).tolist() == [3, 5]
    with pytest.raises(InputError, match="two columns named note"):
        column(table, ["Note"], path)


def test_packed_tables(tmp_path):
    (tmp_path / "table.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("Readme.txt", "About this table")
        archive.writestr("folder/table.csv", CLEAN)
    assert values_of(tmp_path / "table.csv.gz") == values_of(tmp_path / "table.zip") == ROWS
    (tmp_path / "table.csv.gz").write_bytes(gzip.compress(CLEAN.encode())[:-20])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_table(tmp_path / "table.csv.gz")


@settings(max_examples=25)
@given(
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Samples of Jambi\n\n"]),
    st.sampled_from(["", "\n", ",,,,,\n", "Total,,,,,9\n"]),
    st.sampled_from([0, cells.LARGE_BYTES]),
)
def test_a_files_variants_give_the_clean_files_result(tmp_path, separator, end, encoding, title, tail, large):
    """Whether Arrow reads them, as it does large files, or not."""
    rows = [[f"{row:03}", f"11.{row}0", row / 8, row - 30, "São José" if row % 2 else "NA", 1.234] for row in range(70)]
    text = title + "id,region,x,n,zone,odd\n" + "".join(",".join(map(str, row)) + "\n" for row in rows) + tail
    path = saved(tmp_path, text.replace(",", separator).replace("\n", end).encode(encoding))
    with patch.object(cells, "LARGE_BYTES", large):
        table = read_table(path, text=["region"])
    assert table.to_numpy().tolist() == rows and table["n"].dtype == "int64"


@pytest.mark.parametrize("large", [0, cells.LARGE_BYTES])
def test_decimal_commas_settle_the_thousands_of_a_large_file_too(tmp_path, large):
    path = saved(tmp_path, "red;area;zone\n" + "0,125;1.234;Aceh\u00a0Selatan\n" * 70)
    with patch.object(cells, "LARGE_BYTES", large):
        assert read_table(path).to_numpy().tolist() == [[0.125, 1234, "Aceh Selatan"]] * 70
