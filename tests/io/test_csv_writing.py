import csv

import numpy as np
import pytest

from lulcnet.io.csv_writing import CsvColumn, write_csv, write_csv_columns

TEXTS = ["a\r=4+4", "=1+1", "\n=1", " @x", 'say "a;b"', "-3.5", "São José", None]
WRITTEN = ["a\r=4+4", "'=1+1", "'\n=1", "' @x", 'say "a;b"', "-3.5", "São José", ""]


@pytest.mark.parametrize("by_columns", [False, True])
def test_text_neither_splits_a_row_nor_starts_a_formula(tmp_path, by_columns):
    path, numbers = tmp_path / "out.csv", np.arange(len(TEXTS)) - 2
    if by_columns:
        labels = CsvColumn.of(TEXTS)
        chunks = [[labels.take(rows), numbers[rows]] for rows in np.split(np.arange(len(TEXTS)), [3, 3])]
        write_csv_columns(path, ["=zone", "n"], chunks)
    else:
        write_csv(path, ["=zone", "n"], zip(TEXTS, numbers, strict=True))
    with path.open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["'=zone", "n"], *map(list, zip(WRITTEN, map(str, numbers), strict=True))]


def test_nan_is_an_empty_cell_in_columns(tmp_path):
    write_csv_columns(tmp_path / "out.csv", ["a", "b"], [[np.array([1.5, np.nan]), ["x", "y"]]])
    assert (tmp_path / "out.csv").read_text() == "a,b\n1.5,x\n,y\n"
