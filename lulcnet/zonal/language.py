"""Class names and the workbooks' own words, in English or Indonesian. The columns of CSV files never change."""

from typing import Any, Literal, NamedTuple

from lulcnet.legends.legend import Legend, LegendClass, normalize_name
from lulcnet.settings.keys import key

Language = Literal["en", "id"]

_INDONESIAN = {
    "Zone": "Wilayah",
    "Zone 2": "Wilayah 2",
    "Level 1": "Tingkat 1",
    "Class": "Kelas",
    "Class name": "Nama kelas",
    "From": "Dari",
    "From name": "Nama kelas asal",
    "To": "Menjadi",
    "To name": "Nama kelas baru",
    "Area": "Luas",
    "pixels": "piksel",
    "No data": "Tidak ada data",
    "Coverage": "Tutupan",
    "Coverage level 1": "Tutupan tingkat 1",
    "Transitions": "Transisi",
    "Transitions level 1": "Transisi tingkat 1",
    "Legend": "Legenda",
    "Colour": "Warna",
    "Name": "Nama Inggris",
    "Indonesian name": "Nama Indonesia",
    "Group": "Kelompok",
    "About": "Keterangan",
    "These statistics": "Statistik ini",
    "Maps": "Peta",
    "Zones": "Wilayah",
    "Unit": "Satuan",
    "Pixels": "Piksel",
    "Empty cells": "Sel kosong",
    "Accuracy": "Akurasi",
    "Made by": "Dibuat dengan",
    "The whole map": "Seluruh peta",
    "Hectares on the WGS 84 ellipsoid": "Hektare pada elipsoid WGS 84",
    "Pixels, since the maps have no CRS": "Piksel, karena peta tidak memiliki sistem koordinat",
    "A pixel belongs to every zone that holds its centre, so overlapping zones each count it.": (
        "Piksel termasuk dalam setiap wilayah yang memuat titik pusatnya, sehingga wilayah yang tumpang tindih "
        "sama-sama menghitungnya."
    ),
    "The land inside at least one zone of the layer, counted once.": (
        "Lahan di dalam sedikitnya satu wilayah pada lapisan itu, dihitung satu kali."
    ),
    "The land outside every zone of the layer.": "Lahan di luar semua wilayah pada lapisan itu.",
    "The class or the transition does not occur.": "Kelas atau transisi itu tidak terjadi.",
    "These are mapped areas. They are not adjusted for the errors of the maps.": (
        "Ini adalah luas pada peta, yang belum dikoreksi terhadap kesalahan peta."
    ),
    "Rates": "Laju",
    "Rates by zone": "Laju per wilayah",
    "Classes": "Kelas",
    "Classes by zone": "Kelas per wilayah",
    "What replaced it": "Pengganti",
    "What replaced it by zone": "Pengganti per wilayah",
    "From year": "Dari tahun",
    "To year": "Sampai tahun",
    "Vegetation at the start (ha)": "Vegetasi awal (ha)",
    "Primary lost (ha)": "Primer hilang (ha)",
    "Secondary lost (ha)": "Sekunder hilang (ha)",
    "Loss (ha)": "Kehilangan (ha)",
    "Loss (ha a year)": "Kehilangan (ha per tahun)",
    "Loss (% a year)": "Kehilangan (% per tahun)",
    "Regrowth (ha)": "Tumbuh kembali (ha)",
    "To water or other (ha)": "Menjadi air atau lainnya (ha)",
    "Provisional": "Sementara",
    "Loss": "Kehilangan",
    "Latest class name": "Nama kelas terakhir",
    "Vegetation": "Vegetasi",
    "Secondary from the start": "Sekunder sejak awal",
    "Rule": "Aturan",
    "A loss in the second or the last year of an annual series lacks the years that would confirm it.": (
        "Kehilangan pada tahun kedua atau tahun terakhir dari seri tahunan belum memiliki tahun yang mengonfirmasinya."
    ),
    "The share of the vegetation at the start that is lost each year, compounded over the period.": (
        "Porsi vegetasi awal yang hilang setiap tahun, dihitung secara majemuk sepanjang periode."
    ),
    "Vegetation that became neither vegetation nor anthropic. It is not counted as loss.": (
        "Vegetasi yang berubah menjadi bukan vegetasi dan bukan antropik. Tidak dihitung sebagai kehilangan."
    ),
}


def language_key() -> Any:
    return key("en or id, for the class names in the tables and the words of any workbook.", "en", stored_if_set=True)


def translate(text: str, language: Language) -> str:
    return _INDONESIAN.get(text, text) if language == "id" else text


class Label(NamedTuple):
    code: int | str | None
    name: str


def _name(entry: LegendClass, language: Language) -> str:
    return entry.name_id if language == "id" and entry.name_id else entry.name


def class_name(legend: Legend, code: int, language: Language) -> str:
    return _name(legend.by_code[code], language) if legend.is_named(code) else f"{translate('Class', language)} {code}"


def parent_of(code: int, legend: Legend, language: Language = "en") -> Label:
    """A class's level-1 class; itself, if it has none."""
    parent = legend.by_code[code].parent
    if isinstance(parent, str):
        named = (entry for entry in legend.parents if normalize_name(entry.name) == normalize_name(parent))
        return next((Label(entry.code, _name(entry, language)) for entry in named), Label(parent, parent))
    parent = code if parent is None else parent
    names = (_name(entry, language) for entry in legend.parents if entry.code == parent)
    return Label(parent, next(names, class_name(legend, parent, language)))
