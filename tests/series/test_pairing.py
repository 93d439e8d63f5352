"""Files that do not belong together are refused or named, and nothing that a file says is ignored silently."""

import json

import numpy as np
import pytest
import rasterio
from affine import Affine

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.legends.legend import load_legend
from lulcnet.series.imagery import open_imagery
from lulcnet.series.maps import LEGEND_TAG
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import open_series
from lulcnet.settings.keys import Settings
from lulcnet.settings.values import Years
from tests.making import TRANSFORM, write_raster

FOREST = np.full((4, 4), 3, np.uint8)


def opened(folder, **keys):
    return open_maps((folder,), Runner(Settings(out=folder / "out", workers=1, device="cpu")), **keys)


def tagged(path, **tags):
    with rasterio.open(write_raster(path, FOREST, nodata=0), "r+") as dataset:
        dataset.update_tags(**tags)


@pytest.mark.parametrize(
    "name", ["lc_{0}0101", "lc_{0}-{1}", "lc_{0}06_{1}05", "MCD12Q1.A{0}001.2022169161028", "{0}-06-04T00_{1}-05-26T00"]
)
def test_the_first_date_in_a_name_gives_its_year(tmp_path, caplog, name):
    paths = {year: write_raster(tmp_path / f"{name.format(year, year + 1)}.tif", FOREST) for year in (2020, 2021)}
    layers = open_series((tmp_path,), "maps").layers
    assert {year: layer.pieces[0].file.path for year, layer in layers.items()} == paths
    assert "first date in each name" in caplog.text
    assert list(open_series((tmp_path,), "maps", Years([2021])).layers) == [2021]


@pytest.mark.parametrize("open_", [open_series, open_imagery])
def test_years_for_a_folder_say_how_they_were_paired(tmp_path, caplog, open_):
    files = tuple(write_raster(tmp_path / f"{name}.tif", FOREST) for name in ("before", "after"))
    open_(files, "maps", Years([2000, 2020]))
    assert not caplog.text
    open_((tmp_path,), "maps", Years([2000, 2020]))
    assert "after.tif is 2000, before.tif is 2020" in caplog.text


def test_a_stray_file_of_another_year_is_named(tmp_path, caplog):
    for year in (2001, 2002):
        write_raster(tmp_path / f"riau_{year}.tif", FOREST)
        write_raster(tmp_path / f"jambi_{year}.tif", FOREST, transform=TRANSFORM @ Affine.translation(4, 0))
    open_series((tmp_path,), "maps")
    assert not caplog.text
    write_raster(tmp_path / "dem2000.tif", FOREST)
    open_series((tmp_path,), "maps")
    assert "several kinds (dem2000.tif" in caplog.text


def test_years_with_different_legends_are_refused(tmp_path):
    for year, name in ((2001, "mapbiomas_indonesia"), (2002, "mapbiomas_indonesia_1_to_4")):
        tagged(tmp_path / f"{year}.tif", **{LEGEND_TAG: json.dumps(load_legend(name).as_json())})
    assert opened(tmp_path).legend.name == "mapbiomas_indonesia"
    tagged(tmp_path / "2003.tif", **{LEGEND_TAG: json.dumps(load_legend("masegfil").as_json())})
    with pytest.raises(InputError, match=r"mixes two legends: in .*2003.tif, 3 is Wetland Forest"):
        opened(tmp_path)
    assert opened(tmp_path, legend=load_legend("masegfil")).years == [2001, 2002, 2003]


@pytest.mark.parametrize(
    "names",
    [
        "<CategoryNames><Category/><Category/><Category/><Category>Water</Category></CategoryNames>",
        '<GDALRasterAttributeTable><FieldDefn index="0"><Name>Value</Name><Type>0</Type></FieldDefn><FieldDefn '
        'index="1"><Name>Class_Name</Name><Type>2</Type></FieldDefn><Row index="0"><F>3</F><F>Water</F></Row>'
        "</GDALRasterAttributeTable>",
    ],
)
def test_class_names_beside_a_map_are_offered(tmp_path, caplog, names):
    write_raster(tmp_path / "2001.tif", FOREST, nodata=0)
    beside = tmp_path / "2001.tif.aux.xml"
    beside.write_text(f'<PAMDataset><PAMRasterBand band="1">{names}</PAMRasterBand></PAMDataset>')
    opened(tmp_path)
    assert f"(3 is Water, not Forest Formation). For those, give legend={beside}" in caplog.text
    assert load_legend(beside).name_of(3) == "Water"


def test_a_scale_or_another_year_in_a_class_map_is_named(tmp_path, caplog):
    with rasterio.open(write_raster(tmp_path / "2020.tif", FOREST, names=["classification_2019"]), "r+") as dataset:
        dataset.scales = (0.1,)
    assert "nodata=none" in opened(tmp_path).nodata_remedy
    assert "scale of 0.1" in caplog.text and "its band is named for 2019" in caplog.text


def test_tiles_with_different_scales_are_refused(tmp_path):
    write_raster(tmp_path / "a.tif", FOREST)
    write_raster(tmp_path / "b.tif", FOREST, transform=TRANSFORM @ Affine.translation(4, 0))
    with rasterio.open(tmp_path / "b.tif", "r+") as dataset:
        dataset.scales = (1e-4,)
    with pytest.raises(InputError, match="different scales"):
        open_imagery((tmp_path,))


def test_unnamed_bands_of_other_counts_are_named(tmp_path, caplog):
    write_raster(tmp_path / "2011.tif", [FOREST] * 2)
    write_raster(tmp_path / "2013.tif", [FOREST] * 3)
    open_imagery((tmp_path,))
    assert "(2 in 2011, 3 in 2013)" in caplog.text


@pytest.mark.parametrize("recipe", ["{", "5"])
def test_a_damaged_recipe_is_refused(tmp_path, recipe):
    tagged(tmp_path / "2001.tif", LULCNET_RECIPE=recipe)
    with pytest.raises(InputError, match="is damaged"):
        open_imagery((tmp_path,))
