"""The change-accuracy procedure."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from pytest import approx
from rasterio.crs import CRS
from rasterio.windows import Window
from scipy.spatial.distance import pdist

from lulcnet.accuracy.change_classes import DEFORESTATION, DEGRADATION, STABLE_FOREST, STABLE_NON_FOREST
from lulcnet.accuracy.design.points import Point
from lulcnet.accuracy.design.shifting import KEPT, CirclePlacer, interval, systematic
from lulcnet.accuracy.sample_units import unit_class
from lulcnet.geo.grid import Grid
from lulcnet.geo.ground import radius_of
from tests.accuracy.helpers import figures, pixels_of, points
from tests.making import run, write_series

HUNDRED_METRES = Affine(100, 0, 495_000, 0, -100, 10_000)


def test_the_manuals_examples():
    assert radius_of(6.25) == 141
    assert (interval(147, 3), interval(243, 5), interval(97, 2)) == (49, 49, 49)
    clear = [Point(number, 0, 0, 0) for number in range(1, 151) if number not in (25, 80, 123)]
    # The manual prints 99 for the second, but the 98th clear sample is number 100.
    assert [point.id for point in systematic(clear, 3)] == [50, 100, 150]
    assert len({point.id for point in systematic(clear[:5], 3)}) == 3


@pytest.mark.parametrize(
    ("before", "after", "keys", "expected"),
    [
        (2001, 2010, {}, "deforestation"),
        (20051, 2006, {}, "deforestation"),
        (2004, 2002, {}, "forest_degradation"),
        (2002, 2005, {}, "forest_gain"),
        (2007, 20041, {}, "forest_gain"),
        (2001, 2004, {}, "stable_forest"),
        (20041, 20051, {}, "stable_forest"),
        (2006, 5001, {}, "stable_non_forest"),
        (2500, 2001, {}, None),
        (76, 13, {}, "deforestation"),
        (3, 5, {}, "stable_forest"),
        (33, 5, {}, "forest_gain"),
        (3, 27, {}, None),
        (1, 2, {"forest": "[1]"}, "deforestation"),
    ],
)
def test_change_classes(tmp_path, refused, before, after, keys, expected):
    keys = keys | {"maps": write_series(tmp_path / "maps", np.uint16([[[before]], [[after]]])), "strata": "change"}
    if expected is None:
        assert "no pixel" in refused("design", **keys, out=tmp_path / "out")
    else:
        assert pd.read_csv(run("design", **keys, out=tmp_path / "out") / "areas.csv").stratum.tolist() == [expected]


@pytest.mark.parametrize(
    ("shares", "centre", "expected"),
    [
        ({DEFORESTATION: 5, STABLE_FOREST: 5}, STABLE_FOREST, DEFORESTATION),
        ({DEFORESTATION: 6, DEGRADATION: 4}, DEGRADATION, DEFORESTATION),
        ({DEFORESTATION: 1, STABLE_FOREST: 9}, DEFORESTATION, DEFORESTATION),
        ({DEFORESTATION: 4, STABLE_FOREST: 6}, STABLE_FOREST, STABLE_FOREST),
        ({STABLE_NON_FOREST: 7, STABLE_FOREST: 3}, STABLE_FOREST, STABLE_NON_FOREST),
        ({-1: 6, STABLE_FOREST: 4}, STABLE_FOREST, -1),
    ],
)
def test_the_majority_and_centre_pixel_rule(shares, centre, expected):
    assert unit_class(np.repeat(list(shares), list(shares.values())), centre, True) == expected


def test_circles_are_labelled_from_reference_maps(tmp_path):
    maps, truth = np.full((2, 2, 20, 60), 3, np.uint8)
    maps[1, :, :30] = 21
    truth[1, 10, 10] = 21  # only the centre
    truth[1, :, 20:40], truth[1, 10, 25] = 21, 3  # all but the centre
    truth[1, :, 52:] = 21  # under half, and not the centre
    keys = {"maps": write_series(tmp_path / "maps", maps), "reference": write_series(tmp_path / "truth", truth)}
    samples = points(tmp_path / "p.gpkg", [10] * 4, [10, 25, 45, 50], id=[1, 2, 3, 4])
    labels = pd.read_csv(
        run("assess", **keys, samples=samples, change=True, radius=141, out=tmp_path / "a") / "labels.csv"
    )
    assert labels.reference.tolist() == labels["map"].tolist() == ["deforestation"] * 2 + ["stable_forest"] * 2
    whole = figures(run("assess", **keys, change=True, out=tmp_path / "b"))
    assert whole["user", "deforestation"].estimate == approx(200 / 600, 1e-4)


@dataclass
class Painted:
    groups: np.ndarray

    def read(self, window):
        padded = np.pad(self.groups, 300, constant_values=-1)
        return padded[window.row_off + 300 :, window.col_off + 300 :][: window.height, : window.width]


def field_of(groups):
    return CirclePlacer(Painted(groups), Grid(CRS.from_epsg(32648), HUNDRED_METRES, *groups.shape[::-1]), 141)


def test_shifts_come_in_the_manuals_order():
    field = field_of(np.zeros((100, 100), np.int32))
    assert not field.settle([Point(number, 0, 50, 50) for number in range(1, 19)])
    steps = [(point.row - 50, point.col - 50) for point in field.points]
    assert steps[:9] == [(0, 0), (-10, 0), (0, 10), (10, 0), (0, -10), (-7, 7), (7, 7), (7, -7), (-7, -7)]
    assert (steps[9], steps[10], steps[17]) == ((-5, 0), (0, 5), (-20, 0))


def test_the_decision_tree():
    groups = np.zeros((100, 100), np.int32)
    groups[48:53, 48:70] = 1  # a strip, with room to the east
    groups[38:43, 46:53] = 1  # another polygon, 1 km north of its end
    groups[80, 10:13] = 1  # too small for a circle
    field = field_of(groups)
    drawn = [Point(1, 1, 50, 48), Point(2, 1, 80, 10), Point(3, 1, 80, 12), Point(4, 0, 20, 20), Point(5, 0, 70, 70)]
    assert not field.settle(drawn, cloudy=[5])
    assert {point.id: (point.row, point.col, point.placement) for point in field.points} == {
        1: (50, 58, "shifted"),
        2: (80, 10, KEPT),
        3: (50, 68, "replaced"),
        4: (20, 20, "clear"),
        5: (60, 70, "shifted"),
    }


@pytest.fixture
def clearing(tmp_path):
    """Simulated maps, and the truth: of the mapped deforestation, every other row is really forest."""
    cube = np.full((2, 200, 200), 2001, np.uint16)
    cube[:, :, 120:], cube[1, :, 80:120] = 20091, 2010
    truth = np.array(["stable_forest"] * 80 + ["deforestation"] * 40 + ["stable_non_forest"] * 80)[None].repeat(200, 0)
    truth[::2, 80:120] = "stable_forest"
    maps = write_series(tmp_path / "maps", cube, transform=HUNDRED_METRES)
    return {"maps": maps, "strata": "change", "size": 150}, truth


def labelled(folder, truth, path, cloudy=()):
    frame = gpd.read_file(folder / "sample.gpkg")
    frame["reference"] = frame.reference.where(frame.reference.notna(), truth[pixels_of(frame, HUNDRED_METRES)])
    frame["cloud"] = frame.id.isin(cloudy)
    frame.to_file(path)
    return frame


@pytest.mark.parametrize("shift", [False, True])
def test_topping_up_and_mending(clearing, tmp_path, shift, refused):
    keys, truth = clearing
    first = labelled(run("design", **keys, shift=shift, out=tmp_path / "1"), truth, tmp_path / "1.gpkg")
    assert first.stratum.value_counts().tolist() == [50] * 3 and set(first.radius_m) == {141}
    found = figures(run("assess", samples=tmp_path / "1.gpkg", maps=keys["maps"], out=tmp_path / "a"))
    assert ("flatters" in found["overall", ""].note) == shift
    assert 1.96 * found["area", "deforestation"].standard_error > 0.15 * found["area", "deforestation"].estimate

    out = run("design", **keys, samples=tmp_path / "1.gpkg", out=tmp_path / "2")
    second = gpd.read_file(out / "sample.gpkg")
    assert second.reference[:150].tolist() == first.reference.tolist() and second.reference[150:].isna().all()
    assert second.geometry[:150].tolist() == first.geometry.tolist()
    assert second.stratum[150:].tolist() == ["deforestation"] * 5 and second.id[150:].tolist() == [*range(151, 156)]
    assert pdist(second.get_coordinates()).min() >= (282 if shift else 100)

    labelled(out, truth, tmp_path / "2.gpkg", cloudy=[7, 152])
    third = gpd.read_file(run("design", **keys, samples=tmp_path / "2.gpkg", out=tmp_path / "3") / "sample.gpkg")
    assert third.id[third.geometry != second.geometry].tolist() == third.id[third.reference.isna()].tolist() == [7, 152]
    assert third.stratum.tolist() == second.stratum.tolist()
    assert "other strata" in refused("design", maps=keys["maps"], samples=tmp_path / "1.gpkg", out=tmp_path / "4")


def test_topping_up_ends(clearing, tmp_path, capsys):
    keys, truth = clearing
    keys |= {"size": 30, "radius": 0}
    sizes = [len(labelled(run("design", **keys, out=tmp_path / "0"), truth, tmp_path / "0.gpkg"))]
    while len(sizes) < 2 or sizes[-1] > sizes[-2]:
        out = run("design", **keys, samples=tmp_path / f"{len(sizes) - 1}.gpkg", out=tmp_path / f"{len(sizes)}")
        sizes.append(len(labelled(out, truth, tmp_path / f"{len(sizes)}.gpkg")))
    assert 30 < sizes[-1] <= 40 and "not topped up again" in capsys.readouterr().err


def test_klhk_maps_of_west_kalimantan(data, tmp_path):
    folder, window = data / "cubes/klhk-west-kalimantan-2011-2015", Window(1500, 2500, 900, 900)
    cube = []
    for name in ("kalbar_LC11.tif", "kalbar_LC15.tif"):
        with rasterio.open(folder / name) as dataset:
            cube.append(dataset.read(1, window=window, masked=True).filled(0))
    maps = write_series(tmp_path / "maps", cube, transform=HUNDRED_METRES)
    areas = pd.read_csv(run("design", maps=maps, strata="change", size=50, out=tmp_path / "out") / "areas.csv")
    forest = [np.isin(plane, (2001, 2002, 2004, 2005, 20041, 20051)) for plane in cube]
    lost = (forest[0] & ~forest[1] & (cube[1] > 0)).sum()
    assert lost > 1000 and areas.set_index("stratum").pixels["deforestation"] == lost


def test_forest_holds_for_a_reference_without_a_legend(tmp_path, capsys):
    cube = np.array([[[1, 1, 1, 17]], [[1, 17, 17, 17]]], np.uint8)
    maps = write_series(tmp_path / "maps", cube)
    cube[1, 0, 1] = 1
    reference, legend = write_series(tmp_path / "reference", cube), tmp_path / "classes.csv"
    legend.write_text("code,name\n1,Forest\n17,Oil palm\n")
    out = run("assess", maps=maps, legend=legend, reference=reference, change=True, forest=[1], out=tmp_path / "out")
    assert figures(out)["user", "deforestation"].estimate == approx(0.5, abs=1e-3)
    assert "neutral. If its codes are not the map's, give remap=." in capsys.readouterr().err
