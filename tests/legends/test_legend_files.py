import openpyxl
import pytest

from lulcnet import InputError, Legend
from lulcnet.legends.legend import load_legend
from lulcnet.legends.remapping import load_remap, resolve_classes
from lulcnet.messages import collected_notices

EXPECTED = [(3, "Forest, primary", "#1f8d49"), (35, "Oil palm", "#9065d0")]
HEAD = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n<qgis>{}</qgis>"
UNNAMED = "".join(f'<paletteEntry value="{n}" label="{n}" color="#000000"/>' for n in set(range(256)) - {3, 35})
SYMBOL = '<symbol name="{}"><layer><Option type="Map"><Option name="color" value="{}"/></Option></layer></symbol>'


def items(tag, value="value"):
    return "".join(f'<{tag} {value}="{code}" label="{name}" color="{colour}"/>' for code, name, colour in EXPECTED)


STYLES = {
    "palette.qml": HEAD.format(f"<pipe><rasterrenderer>{items('paletteEntry')}{UNNAMED}</rasterrenderer></pipe>"),
    "ramp.qml": HEAD.format(f"<rasterrenderer><colorrampshader>{items('item')}</colorrampshader></rasterrenderer>"),
    "categories.qml": HEAD.format(
        '<renderer-v2><categories><category value="3" label="Forest, primary" symbol="0"/>'
        '<category value="35" label="Oil palm" symbol="1"/><category value="" label="" symbol="2"/></categories>'
        f"<symbols>{SYMBOL.format(0, '31,141,73,255')}{SYMBOL.format(1, '144,101,208,255,rgb:0.5')}</symbols>"
        "</renderer-v2>"
    ),
    "style.sld": f'<Style xmlns="http://www.opengis.net/sld">{items("ColorMapEntry", "quantity")}</Style>',
    "qgis.clr": "3 31 141 73 255 Forest, primary\r\n35 144 101 208 255 Oil palm\r\n",
    "gdal.txt": "nv 0 0 0 0\n3\t31 141 73 Forest, primary\n35\t144 101 208 Oil palm\n",
    "qgis.txt": "# QGIS Generated Color Map Export File\nINTERPOLATION:EXACT\n"
    "3.000000,31,141,73,255,Forest, primary\n35,144,101,208,255,Oil palm\n",
    "table.txt": "code\tname\tcolour\n3\tForest, primary\t#1f8d49\n35\tOil palm\t#9065d0\n",
}


def classes_of(path):
    return [(entry.code, entry.name, entry.colour) for entry in Legend.load(path).classes]


@pytest.mark.parametrize("name", STYLES)
def test_styles_and_colour_maps(tmp_path, name):
    (tmp_path / name).write_text(STYLES[name])
    assert classes_of(tmp_path / name) == EXPECTED


def test_a_colour_map_with_no_names(tmp_path):
    (tmp_path / "a.clr").write_text("3 31 141 73\n")
    assert classes_of(tmp_path / "a.clr") == [(3, "Class 3", "#1f8d49")]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("a.qml", "<qgis>", "cannot be read"), ("a.qml", "<qgis/>", "lists no classes"), ("a.clr", "3 red", "no value")],
)
def test_refusals(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        Legend.load(tmp_path / name)


def test_a_workbook_in_which_an_unused_name_repeats(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Code", "Name", "Colour", "Note", "Note"), *((*row, "a", "b") for row in EXPECTED)]:
        book.active.append(row)
    book.save(tmp_path / "legend.xlsx")
    assert classes_of(tmp_path / "legend.xlsx") == EXPECTED


def test_shipped_legends_know_natural_secondary_and_solar_classes():
    earlier, latest = Legend.load("mapbiomas_indonesia_1_to_4"), Legend.load("mapbiomas_indonesia")
    assert set(earlier.group("vegetation")) == {3, 5, 76, 13} and 13 in latest.group("anthropic")
    assert earlier.by_code.keys() == latest.by_code.keys()
    assert Legend.load("klhk").secondary_classes == (2002, 20041, 20051)
    assert 75 in Legend.load("mapbiomas_brazil").group("anthropic")


def test_a_mistyped_or_empty_remap_is_named(tmp_path):
    (tmp_path / "remap.csv").write_text("from,to\nforst,3\nMangrove,3\nwater,\n")
    with collected_notices() as notices:
        classes = resolve_classes(["forest", 5, "water"], None, {"forest": "3", "water": None}, "labels")
        assert classes.codes == {"forest": 3, 5: 5, "water": -1} and not notices
        resolve_classes(["Forest Formation", 5, "water"], None, tmp_path / "remap.csv", "labels")
    assert "nothing under to for the class water" in notices[0] and "the class forst, which labels lacks" in notices[1]


@pytest.mark.parametrize(
    "text",
    ["new,old\n5,3", "To Class,From Class\n5,3", "note,newCode,oldCode\nx,5,3", "baru,kode\n5,3", "klhk,mine\n3,5"],
)
def test_the_header_of_a_remap_says_which_way_it_goes(tmp_path, caplog, text):
    (tmp_path / "remap.csv").write_text(text)
    assert load_remap(tmp_path / "remap.csv", None) == {3: 5}
    assert ("its column klhk is changed to mine" in caplog.text) == text.startswith("klhk")


def test_a_remap_keeps_dotted_codes_apart_and_refuses_two_targets(tmp_path):
    (tmp_path / "remap.csv").write_text("from,to\n2.1,3\n2.10,35")
    assert load_remap(tmp_path / "remap.csv", None) == {"2.1": 3, "2.10": 35}
    with pytest.raises(InputError, match="sends one class to several: 3"):
        load_remap({"3": "5", "3.0": "21"}, None)


def test_an_attribute_table_gives_names_and_colours(tmp_path):
    (tmp_path / "a.csv").write_text("Value,Count,Tutupan,Red,Green,Blue\n3,50,Hutan\vprimer,0,100,255")
    legend = load_legend(tmp_path / "a.csv")
    assert (legend.name_of(3), legend.colour_of(3)) == ("Hutan primer", "#0064ff")


def test_one_mistyped_name_does_not_renumber_the_classes_unnoticed(caplog):
    assert resolve_classes(["Mangrove", "Oil Plam"], None, None, "a.csv").codes == {"Mangrove": 1, "Oil Plam": 2}
    assert "numbered from 1. Did you mean Oil Palm?" in caplog.text
