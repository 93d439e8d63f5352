import csv
import json
from collections import Counter

import numpy as np
import pytest
import rasterio

import cuda_filters as cf
from tests.making import TRANSFORM, patchy_cube, read_raster, read_series, run, write_raster, write_series, year_files
from tests.references import filters as reference

ORDER = [3, 13, 9, 21, 25, 31, 33]
WINDOWS = [cf.Window(years, ORDER) for years in (3, 4, 5)]
CHAINS = {
    "theme": [
        *(cf.GapFill(), cf.FirstYear([3]), *WINDOWS, cf.LastYear([13, 9, 21, 25, 31])),
        *(cf.Frequency(), cf.Incidence(), cf.Spatial()),
    ],
    "integrated": [cf.Frequency(), cf.Spatial()],
    "collection41": [
        cf.Window(3, ORDER, exclude=[31, 33]),
        cf.Canopy(),
        *WINDOWS[1:],
        cf.MinTransition(),
        cf.Stabilise(),
    ],
}
CUBE = patchy_cube(0, (14, 41, 53), ORDER, noise=0.5)
HEIGHT = np.random.default_rng(0).uniform(0, 30, CUBE.shape[1:]).astype(np.float32)


@pytest.fixture
def raw(tmp_path):
    return write_series(tmp_path / "raw", CUBE, nodata=0)


def changes_in(folder):
    with (folder / "changes.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("tile", [16, 1024])
@pytest.mark.parametrize("chain", CHAINS)
def test_shipped_chains_and_their_changes(raw, tmp_path, chain, tile):
    height = write_raster(tmp_path / "height.tif", HEIGHT)
    out = run("filter", maps=raw, chain=chain, canopy_height=height, tile=tile, out=tmp_path / "out")
    cube, expected = CUBE, Counter()
    for position, step in enumerate(CHAINS[chain], 1):
        before, cube = cube, reference.apply(cube, [step], canopy_height=HEIGHT)
        changed = before != cube
        expected.update(
            (position, 2000 + t, *pair)
            for t, *pair in zip(changed.nonzero()[0], before[changed], cube[changed], strict=True)
        )
    np.testing.assert_array_equal(read_series(out), cube)
    keys = "position", "year", "class_from", "class_to"
    assert {tuple(int(row[key]) for key in keys): int(row["pixels"]) for row in changes_in(out)} == expected


def test_guards_take_calendar_years_and_the_users_codes(raw, tmp_path):
    chain = tmp_path / "chain.yaml"
    chain.write_text(
        "- gap_fill: {skip_years: 2003-2004}\n- spatial: {exclude: [33], connectivity: 4, min_pixels: 8}\n"
    )
    out = run("filter", maps=raw, chain=chain, keep_years="[2000,2013]", tile=20, out=tmp_path / "out")
    steps = [cf.GapFill(skip_years=[3, 4]), cf.Spatial(8, exclude=[33], connectivity=4)]
    np.testing.assert_array_equal(read_series(out), reference.apply(CUBE, steps, keep_years=[0, 13]))


def test_a_year_is_appended_to_a_published_collection(tmp_path):
    published = write_series(tmp_path / "published", CUBE[:-1], nodata=0)
    new = write_series(tmp_path / "new", CUBE[-1:], 2013, nodata=0)
    out = read_series(run("filter", maps=f"[{published},{new}]", keep_years="2000-2012", out=tmp_path / "out"))
    np.testing.assert_array_equal(out[:-1], CUBE[:-1])
    assert (out[-1] != CUBE[-1]).any()
    np.testing.assert_array_equal(out, reference.apply(CUBE, CHAINS["theme"], keep_years=range(13)))


@pytest.mark.parametrize(("connectivity", "left"), [(8, 6), (4, 0)])
def test_six_pixels_on_a_diagonal_across_a_tile_border(tmp_path, connectivity, left):
    plane = np.full((32, 32), 3, np.uint8)
    plane[range(13, 19), range(13, 19)] = 21
    chain = f"[{{spatial: {{min_pixels: 6, connectivity: {connectivity}}}}}]"
    out = run("filter", maps=write_series(tmp_path / "raw", [plane]), chain=chain, tile=16, out=tmp_path / "out")
    assert (read_series(out) == 21).sum() == left


def test_not_observed_is_a_gap_and_a_pixel_never_observed_stays(tmp_path):
    cube = np.array([[[3, 27, 255]], [[27, 27, 255]], [[255, 27, 255]]], np.uint8)
    out = run("filter", maps=write_series(tmp_path / "raw", cube, nodata=255), chain="gap_fill", out=tmp_path / "out")
    assert read_series(out)[:, 0].tolist() == [[3, 27, 255]] * 3


def test_canopy_height_on_another_grid_and_with_a_scale(tmp_path):
    maps = write_series(tmp_path / "raw", np.full((1, 4, 4), 13, np.uint8))
    centimetres = np.array([[1600, 1500], [65535, 900]], np.uint16)
    height = write_raster(tmp_path / "height.tif", centimetres, nodata=65535, transform=TRANSFORM @ TRANSFORM.scale(2))
    with rasterio.open(height, "r+") as dataset:
        dataset.scales = [0.01]
    out = run("filter", maps=maps, chain="canopy", canopy_height=height, out=tmp_path / "out")
    np.testing.assert_array_equal(read_series(out)[0], np.kron([[3, 13], [13, 13]], np.ones((2, 2))))


def test_canopy_without_a_height_is_skipped_with_a_notice(raw, tmp_path, capsys):
    out = run("filter", maps=raw, chain="collection41", out=tmp_path / "out")
    assert "canopy is skipped" in capsys.readouterr().err
    assert "canopy" not in {row["step"] for row in changes_in(out)}


def test_a_changed_rule_redoes_the_maps(raw, tmp_path):
    run("filter", maps=raw, chain="theme", tile=32, out=tmp_path / "out")
    out = run("filter", maps=raw, chain="integrated", years="2002-2013", merge=False, tile=32, out=tmp_path / "out")
    np.testing.assert_array_equal(read_series(out), reference.apply(CUBE[2:], CHAINS["integrated"]))


@pytest.mark.parametrize(
    ("source", "years", "count", "changes"),
    [
        ("icraf-bungo-1990-2010", None, 4, None),
        ("klhk-west-kalimantan-2011-2015", "[2011,2015]", 2, None),
        pytest.param("mapbiomas-amapa-1985-2022", None, 38, 3_009_271, marks=pytest.mark.slow),
        ("modis-itanhanga-2001-2016", "2001-2016", 16, 256_058),
    ],
)
def test_real_series(data, tmp_path, source, years, count, changes):
    folder = data / "cubes" / source
    out = run("filter", maps=folder, out=tmp_path, **({"years": years} if years else {}))
    assert len(year_files(out)) == count

    def with_gaps(paths, window):
        parts = []
        for path in paths:
            with rasterio.open(path) as dataset:
                # Shifted by one, since 0 is a class in the KLHK maps.
                parts.append(
                    (dataset.read(window=window, masked=True).astype(np.float64) + 1).filled(0).astype(np.uint16)
                )
        return np.concatenate(parts)

    with rasterio.open(year_files(out)[0]) as dataset:
        assert json.loads(dataset.tags()["LULCNET_LEGEND"])["name"] == "neutral"
        top, left = dataset.height // 2 - 40, dataset.width // 2 - 40
    window, inner = ((top, top + 80), (left, left + 80)), np.s_[:, 10:-10, 10:-10]
    inputs = [path for path in year_files(folder) if "zone" not in path.name]
    chain = [cf.GapFill(), *map(cf.Window, (3, 4, 5)), cf.Frequency(), cf.Incidence(), cf.Spatial()]
    expected = reference.apply(with_gaps(inputs, window), chain)
    np.testing.assert_array_equal(with_gaps(year_files(out), window)[inner], expected[inner])
    if changes:
        clean = read_series(out)
        assert 0 < np.count_nonzero(clean[1:] != clean[:-1]) < changes


def test_nodata_that_differs_by_year_is_a_gap_in_each(data, tmp_path):
    out = run("filter", maps=data / "cubes" / "icraf-bungo-1990-2010", chain="gap_fill", out=tmp_path)
    filled = Counter()
    for row in changes_in(out):
        filled[int(row["year"])] += int(row["pixels"])
    for year, valid in {1990: 438_829, 2000: 450_549, 2005: 459_796, 2010: 459_937}.items():
        assert np.count_nonzero(read_raster(out / f"{year}.tif")) == valid + filled[year]


def test_bad_input(raw, tmp_path, refused):
    out = tmp_path / "out"
    assert "does not exist" in refused("filter", maps=tmp_path / "nowhere", out=out)
    assert "2000-2013" in refused("filter", maps=raw, years=1990, out=out)
    assert "keep_years" in refused("filter", maps=raw, keep_years=1990, out=out)
    assert "Did you mean theme?" in refused("filter", maps=raw, chain="thme", out=out)
    assert "whole numbers" in refused("filter", maps=write_raster(tmp_path / "ndvi.tif", HEIGHT), out=out)
    assert not out.exists()
