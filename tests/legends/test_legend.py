from pathlib import Path

import pytest

from lulcnet.errors import InputError
from lulcnet.legends.legend import DEFAULT, NEUTRAL, choose_legend, legend_from, load_legend
from lulcnet.messages import collected_notices


def test_a_legend_survives_being_stored():
    legend = load_legend(DEFAULT)
    assert legend_from(legend.as_json(), Path("map.tif")) == legend


def test_another_schemes_class_3_is_not_called_forest():
    assert choose_legend(None, {3, 21}, "maps").name == DEFAULT
    with collected_notices() as notices:
        legend = choose_legend(None, {3, 2001}, "maps")
    assert (legend.name, legend.name_of(3)) == (NEUTRAL, "Class 3") and "2001" in notices[0]


def test_the_notice_names_shipped_legends_that_would_fit():
    with collected_notices() as notices:
        choose_legend(None, {3, 15, 39}, "maps")
    assert "mapbiomas_brazil" in notices[0]


def test_legend_as_a_table_and_as_yaml(tmp_path):
    (tmp_path / "a.csv").write_bytes(
        "Legenda;;\r\nKode;Nama ;Warna\r\n3,0;Hutan  Alam;#0F0\r\n5;Água;\r\n".encode("cp1252")
    )
    (tmp_path / "a.yaml").write_text(
        "- {Code: 3, name: Hutan  Alam, color: '00ff00'}\n- {code: 5, name: Água}", "utf-8"
    )
    legend = load_legend(tmp_path / "a.csv")
    assert legend == load_legend(tmp_path / "a.yaml")
    assert (legend.code_of(" hutan alam"), legend.code_of("A\u0301GUA"), legend.colour_of(3)) == (3, 5, "#00ff00")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[{code: 3, name: a}, {code: 3, name: b}]", "code 3 more than once"),
        ("[{code: 70000, name: a}]", "the most is 65535"),
        ("- code: 3\n  name: a\n  colour: #00ff00", "colour in quotes"),
        ("[{code: 3, name: a, _target_: os.getcwd}]", "no key classes._target_"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_legend(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("file", "code", "name"),
    [
        ("mapbiomas-amapa-1985-2022/Codigos-da-legenda-colecao-8.csv", 3, "Forest Formation"),
        ("icraf-bungo-1990-2010/landuse_table_bungo.csv", 1, "Primary Forest"),
        ("klhk-west-kalimantan-2011-2015/lc_lookup_klhk.csv", 2001, "Hutan lahan kering primer"),
    ],
)
def test_published_tables(data, file, code, name):
    assert load_legend(data / "cubes" / file).code_of(name) == code


def test_a_table_with_only_a_header_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("code,name\n")
    with pytest.raises(InputError, match="has no rows"):
        load_legend(tmp_path / "a.csv")
