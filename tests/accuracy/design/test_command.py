from collections import Counter
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from PIL import Image
from pyproj import Geod
from pytest import approx

from lulcnet.accuracy.assessments import assessments, count_units
from lulcnet.accuracy.crosswalks import ClassScheme
from lulcnet.accuracy.design.chips import ndvi_bands, ndvi_of
from lulcnet.accuracy.design.points import draw_pixels
from lulcnet.accuracy.design.sample_size import allocate, bonferroni, cochran
from lulcnet.accuracy.design.settings import DesignSettings
from lulcnet.accuracy.design.strata import Population, Strata, sample_sizes
from lulcnet.accuracy.sample_tables import Record
from lulcnet.accuracy.strata_areas import Areas, Stratum
from lulcnet.execution.runner import Runner
from lulcnet.series.open_maps import open_maps
from tests.accuracy.helpers import figures, pixels_of
from tests.making import CRS, TRANSFORM, run, write_raster, write_series

# The example of Olofsson et al. (2014).
WEIGHTS, ACCURACIES = np.array([0.02, 0.015, 0.32, 0.645]), np.array([0.7, 0.6, 0.9, 0.95])


def design(tmp_path, name="design", **keys):
    out = run("design", **keys, out=tmp_path / name)
    return gpd.read_file(out / "sample.gpkg"), pd.read_csv(out / "areas.csv", dtype={"stratum": str}).set_index(
        "stratum"
    )


def test_sample_sizes():
    assert cochran(WEIGHTS, ACCURACIES, 0.01) == 641
    # The textbook 1,067.07 and 277.7 for two classes; for 11, z is 2.807.
    assert [bonferroni(10**9, 2, 0.03), bonferroni(1000, 2, 0.05), bonferroni(10**9, 11, 0.03)] == [1068, 278, 2189]


@pytest.mark.parametrize(
    ("method", "floor", "expected"),
    [
        ("equal", 0, [160] * 4),
        ("proportional", 0, [13, 9, 205, 413]),
        ("proportional", 75, [75, 75, 162, 328]),
        ("optimal", 0, [23, 19, 243, 355]),
    ],
)
def test_allocations(method, floor, expected):
    assert allocate(640, method, WEIGHTS, ACCURACIES, np.full(4, 10**6), floor).tolist() == expected


def test_a_stratum_gives_no_more_than_its_pixels():
    assert allocate(100, "equal", WEIGHTS, ACCURACIES, np.array([1, 9, 500, 500]), 20).tolist() == [1, 9, 45, 45]


def test_points_lie_in_their_strata_whatever_the_tiles(stripes, tmp_path):
    keys = {"maps": stripes[0], "size": 220, "min_per_stratum": 30}
    frame, areas = design(tmp_path, **keys)
    rows, cols = pixels_of(frame)
    assert areas.pixels.to_dict() == {"3": 3000, "21": 1800, "33": 480, "35": 600}
    assert areas.area.to_numpy() == approx(areas.pixels.to_numpy() * 0.09, 1e-3)
    assert frame.stratum.value_counts().sort_index().tolist() == areas.samples.tolist() == [100, 60, 30, 30]
    assert (stripes[1][[0, 1, 1]][:, rows, cols] == frame[["map_2000", "map_2001", "stratum"]].to_numpy().T).all()
    assert frame.reference_2000.isna().all() and not frame.geometry.duplicated().any()
    pd.testing.assert_frame_equal(design(tmp_path, "tiled", **keys, tile=17, workers=2)[0], frame)
    assert frame.geometry.isin(design(tmp_path, "other", **keys, seed=1)[0].geometry).mean() < 0.15


def test_one_sample_serves_every_year(stripes, tmp_path):
    _, areas = design(tmp_path, maps=stripes[0], size=40, hide_map=True)
    truth = write_series(tmp_path / "truth", stripes[1][::-1], nodata=0)
    out = run("assess", samples=tmp_path / "design/sample.gpkg", reference=truth, out=tmp_path / "out")
    for year, forest in ((2000, ["3"]), (2001, ["3", "35"])):
        assert figures(out, year=year)["overall", ""].estimate == approx(88 / 98, 1e-4)
        assert figures(out, year=year)["area", "3"].estimate == approx(areas.area[forest].sum())


def test_only_changed_inputs_draw_again(stripes, tmp_path, capsys):
    before, _ = design(tmp_path, maps=stripes[0], size=20)
    design(tmp_path, maps=stripes[0], size=20, tile=32)
    assert "up to date" in capsys.readouterr().out
    write_raster(stripes[0] / "2001.tif", stripes[1][0], nodata=0)
    assert set(before.stratum) - set(design(tmp_path, maps=stripes[0], size=20)[0].stratum) == {35}


def test_a_gap_in_the_last_year_can_still_be_drawn(tmp_path):
    cube = np.full((2, 20, 20), 3, np.uint8)
    cube[1, :5], cube[:, :1] = 27, 0
    _, areas = design(tmp_path, maps=write_series(tmp_path / "maps", cube), size=20)
    assert areas.pixels.to_dict() == {"3": 300, "gap in 2001": 80}


def test_every_hectare_has_the_same_chance_in_degrees(tmp_path):
    transform = Affine(0.1, 0, 0, 0, -0.1, 80)
    path = write_raster(tmp_path / "map.tif", np.full((800, 200), 3, np.uint8), crs="EPSG:4326", transform=transform)
    frame, _ = design(tmp_path, maps=path, size=3000)
    assert (frame.geometry.y < 40).mean() == approx(np.sin(np.radians(40)) / np.sin(np.radians(80)), abs=0.03)


def test_region_by_slope(stripes, tmp_path):
    left, top = TRANSFORM @ (0, 0)
    boxes = [shapely.box(left, top - 600 * (n + 1), left + 3000, top - 600 * n) for n in (0, 1)]
    gpd.GeoDataFrame({"name": ["A", "B"]}, geometry=boxes, crs=CRS).to_file(tmp_path / "r.gpkg")
    # Flat, then 30 %. The column at the foot has 15 %.
    dem = write_raster(tmp_path / "dem.tif", np.tile(9.0 * (np.arange(100) - 50).clip(0), (60, 1)))
    keys = {"strata": "slope", "regions": tmp_path / "r.gpkg", "dem": dem, "margin": 0.2, "min_per_stratum": 10}
    frame, areas = design(tmp_path, maps=stripes[0], years=2000, **keys)
    slopes = {"slope 0-3 %": 1000, "slope 8-20 %": 20, "slope 20-45 %": 940}
    assert areas.pixels.to_dict() == {f"{region} / {name}": size for region in "AB" for name, size in slopes.items()}
    assert frame.region.value_counts().to_dict() == {"A": 500, "B": 500}
    assert np.array(["A", "B"])[pixels_of(frame)[0] // 20].tolist() == frame.region.tolist()


def test_the_users_raster_on_another_grid(stripes, tmp_path):
    zones = np.repeat(np.uint8([0, 27]), [10, 15])[:, None] * np.ones(50, np.uint8)
    path = write_raster(tmp_path / "zones.tif", zones, transform=TRANSFORM @ Affine.scale(2))
    _, areas = design(tmp_path, maps=stripes[0], strata=path, size=90, allocation="equal")
    assert areas.pixels.to_dict() == {"0": 20 * 98, "27": 30 * 98, "outside the strata": 10 * 98}
    assert areas.samples.tolist() == [30, 30, 30]


@pytest.mark.parametrize(
    ("crs", "transform"),
    [(CRS, TRANSFORM), ("EPSG:4326", Affine(0.0003, 0, 20, 0, -0.0003, 50))],
    ids=["utm", "degrees"],
)
def test_the_grid_is_2_km_with_circles_of_200_m(tmp_path, crs, transform):
    path = write_raster(tmp_path / "map.tif", np.full((400, 400), 3, np.uint8), crs=crs, transform=transform)
    frame, areas = design(tmp_path, maps=path, strata="grid")
    earth, places = Geod(ellps="WGS84"), frame.to_crs(4326).get_coordinates().to_numpy()
    nearest = [np.sort(earth.inv(*np.broadcast_to(one, places.shape).T, *places.T)[2])[1] for one in places]
    assert nearest == approx(np.full(len(frame), 2000), abs=40)
    assert len(frame) == approx(areas.area.sum() / 400, 0.3)
    circle = gpd.read_file(tmp_path / "design/circles.gpkg").to_crs(4326).geometry[0]
    assert abs(earth.geometry_area_perimeter(circle)[0]) == approx(np.pi * 200**2, 1e-3)


def test_a_hidden_sample_goes_through_a_team_and_back(stripes, tmp_path, refused):
    keys = {"maps": stripes[0], "years": 2001, "size": 80, "hide_map": True, "interpreters": 3}
    frame, areas = design(tmp_path, **keys)
    assert not {"map", "stratum"} & set(frame.columns)
    form = ElementTree.parse(tmp_path / "design/sample.qml")
    assert form.find(".//field[@name='interpreter_2']//Option[@name='35 Oil Palm']").get("value") == "35"
    truth = stripes[1][0][pixels_of(frame)]
    filled = frame.assign(interpreter_1=truth, interpreter_2=33, interpreter_3=truth)
    filled.to_file(tmp_path / "design/sample.gpkg", layer="sample")
    filled.to_file(tmp_path / "returned.gpkg")
    returned = {"samples": tmp_path / "returned.gpkg", "out": tmp_path / "out"}
    assert "areas=" in refused("assess", **returned)
    for given in ({"samples": tmp_path / "design/sample.gpkg"}, {"areas": tmp_path / "design/areas.csv"}):
        found = figures(run("assess", **returned | given))
        assert found["area", "3"].estimate == approx(areas.area[["3", "35"]].sum())
        assert (found["user", "35"].estimate, found["user", "35"].class_name) == (0, "Oil Palm")
    design(tmp_path, "second", **keys, seed=1)
    assert "not the sample" in refused("assess", **returned, areas=tmp_path / "second/areas.csv")
    # Running again never costs the interpreters their work.
    assert design(tmp_path, **keys)[0].interpreter_1.tolist() == truth.tolist()
    assert "has labels in it" in refused("design", **keys, seed=1, out=tmp_path / "design")
    assert gpd.read_file(tmp_path / "design/sample.gpkg").interpreter_1.tolist() == truth.tolist()


def test_chips_show_each_year_at_the_point(stripes, tmp_path):
    forest, bare = np.int16([[1200, 3000, 300], [3000, 1500, 2000]])[..., None, None]
    for year, plane in enumerate(stripes[1], 2000):
        write_raster(
            tmp_path / f"features/{year}.tif", np.where(plane == 3, forest, bare), names=["swir1", "nir", "red"]
        )
    frame, _ = design(tmp_path, maps=stripes[0], features=tmp_path / "features", size=12)
    for point in frame.itertuples():
        picture = np.asarray(Image.open(tmp_path / "design" / point.chips), int)
        is_green = [picture[46 + 82, left + 82, 1] > picture[46 + 82, left + 82, 0] for left in (6, 176)]
        assert is_green == [point.map_2000 == 3, point.map_2001 == 3]
        dots = [np.nonzero((picture[:, x] == (0x1F, 0x8D, 0x49)).all(axis=1))[0].mean() for x in (60, 476)]
        assert (dots[1] - dots[0] > 100) == (point.map_2001 == 35)
    assert ndvi_bands(["Red", "NIR"]) == ["NIR", "Red"] and ndvi_of(np.array([0.35, 0.03])) == approx(0.842, abs=1e-3)


def test_bad_input(stripes, tmp_path, refused):
    keys = {"maps": stripes[0], "out": tmp_path / "out"}
    assert "Did you mean change" in refused("design", **keys, strata="chnge")
    assert "dem=" in refused("design", **keys, strata="slope")
    assert "floors add up to 120" in refused("design", **keys, size=100, min_per_stratum=30)
    assert "two years" in refused("design", **keys, strata="change", years=2000)
    assert "share from 0 to 1" in refused("design", **keys, expected_accuracy="{3: 90}")
    assert "spacing=" in refused("design", **keys, strata="grid", spacing=1e7)
    empty = write_raster(tmp_path / "empty.tif", np.zeros((5, 5), np.uint8))
    assert "no pixel" in refused("design", maps=empty, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_intervals_cover_the_true_areas_of_a_real_map(data, tmp_path):
    """Amapá's map of 2005 stands as the map, and that of 2022 as the truth. A benchmark runs the whole commands."""
    with rasterio.open(data / "cubes/mapbiomas-amapa-1985-2022/utm_cover_UHEFerreiraGomes_85a22.tif") as dataset:
        mapped, truth = dataset.read([21, 38])[:, ::16, ::16]
    settings = DesignSettings(maps=(write_raster(tmp_path / "map.tif", mapped),), size=1500, workers=1, out=tmp_path)
    runner = Runner(settings)
    population = Population.of(Strata.of(settings, open_maps(settings.maps, runner), runner), runner)
    sizes = sample_sizes(population, settings, runner)
    strata = {
        group: Stratum(group, size, size) for group, size in zip(population.groups, population.pixels, strict=True)
    }
    areas, same = Areas("", "", {None: strata}), {code: code for code in range(256)}
    scheme, hits, samples, true = (
        ClassScheme(None, same, same),
        np.zeros(256),
        np.zeros(256),
        np.bincount(truth.ravel(), None, 256),
    )
    for seed in range(500):
        pixels = draw_pixels(population, sizes, seed, runner)
        pairs = Counter((group, truth.item(row, col)) for group, row, col in pixels)
        records = [Record(0, None, group, (), true, group, count=count) for (group, true), count in pairs.items()]
        (found,) = assessments(count_units(records, scheme, False, False), areas, None, scheme)
        for one in (one for one in found.estimates if one.measure == "area"):
            code = found.classes[one.index]
            samples[code] += one.samples
            hits[code] += abs(one.value - true[code]) <= 1.96 * (one.error or 0)
    covered = hits[samples / 500 >= 100] / 500
    assert len(covered) >= 3 and ((covered >= 0.92) & (covered <= 0.98)).all(), (hits[hits > 0], samples[hits > 0])


def test_assess_takes_the_designs_folder(tmp_path):
    maps = write_series(tmp_path / "maps", np.repeat([[[3] * 15 + [35] * 5]], 10, axis=1).astype(np.uint8))
    folder = run("design", maps=maps, size=20, allocation="equal", out=tmp_path / "design")
    found = figures(run("assess", samples=folder, reference=maps, out=tmp_path / "out"))
    assert found["area", "35"].estimate == approx(50 * 0.09, rel=2e-3)
