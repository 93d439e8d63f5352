import geopandas as gpd
import numpy as np
import pandas as pd

from tests.making import CRS, TRANSFORM


def figures(out, name="accuracy.csv", **where):
    """Rows by measure and class, the class as text and empty for the whole map."""
    table = pd.read_csv(out / name, dtype={"class": str, "region": str, "note": str})
    table = table.fillna({"class": "", "region": "", "note": ""})
    for column, value in ({"region": ""} | where).items():
        table = table[table[column] == value]
    assert not table.duplicated(["measure", "class"]).any()
    return {(row["measure"], row["class"]): row for _, row in table.iterrows()}


def save(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def points(path, rows, cols, crs=CRS, **columns):
    shapes = gpd.points_from_xy(*(TRANSFORM @ (np.add(cols, 0.5), np.add(rows, 0.5))))
    gpd.GeoDataFrame(pd.DataFrame(columns), geometry=shapes, crs=CRS).to_crs(crs).to_file(path)
    return path


def pixels_of(frame, transform=TRANSFORM):
    cols, rows = ~transform @ (frame.geometry.x.to_numpy(), frame.geometry.y.to_numpy())
    return rows.astype(int), cols.astype(int)
