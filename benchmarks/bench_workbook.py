"""The workbook's writer against XlsxWriter, on a simulated sheet of 10,000 zones and 40 years."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter

from benchmarks.timing import alternate, print_table
from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.zonal.columns import Labels
from lulcnet.zonal.sheets import Sheet
from lulcnet.zonal.workbook import write_workbook

NAMES = [f"Village {number}" for number in range(10_000)]
HEADERS = ["Zone", *(f"{year} (ha)" for year in range(1985, 2025))]


def with_lulcnet(path, areas):
    sheet = Sheet("Coverage", HEADERS, lambda: [[Labels(NAMES).at(np.arange(len(NAMES))), areas]])
    write_workbook(path, [sheet], load_legend(DEFAULT), [], "en")


def with_xlsxwriter(path, areas):
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        sheet, style = book.add_worksheet("Coverage"), book.add_format({"num_format": "#,##0.00"})
        sheet.write_row(0, 0, HEADERS)
        for row, (name, values) in enumerate(zip(NAMES, areas.tolist(), strict=True), 1):
            sheet.write_string(row, 0, name)
            for column, value in enumerate(values, 1):
                sheet.write_number(row, column, value, style)


def main():
    areas = np.random.default_rng(0).uniform(0, 1000, (len(NAMES), len(HEADERS) - 1)).round(6)
    with tempfile.TemporaryDirectory() as name:
        ours, theirs = Path(name) / "ours.xlsx", Path(name) / "theirs.xlsx"
        times = alternate(
            {"lulcnet": lambda: with_lulcnet(ours, areas), "XlsxWriter": lambda: with_xlsxwriter(theirs, areas)}
        )
        pd.testing.assert_frame_equal(*(pd.read_excel(path, nrows=500) for path in (ours, theirs)))
    rows = [[writer, item, item.over(times["lulcnet"])] for writer, item in times.items()]
    print_table(["writer", "time", "over lulcnet's"], rows)
