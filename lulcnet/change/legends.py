"""The classes of the change products."""

from lulcnet.legends.legend import Colour, Legend, LegendClass

PRIMARY_LOSS, REGROWTH, SECONDARY_LOSS, OTHER = 4, 5, 6, 7
CHANGES = PRIMARY_LOSS, SECONDARY_LOSS, REGROWTH
VEGETATED = 2, 3, REGROWTH
"""The classes of `ANNUAL` in which vegetation stands."""


def _legend(name: str, *classes: tuple[int, str, str, str]) -> Legend:
    rows = (
        LegendClass(code=c, name=english, name_id=indonesian, colour=Colour(colour))
        for c, english, indonesian, colour in classes
    )
    return Legend(name=name, classes=tuple(rows))


ANNUAL = _legend(
    "deforestation",
    (1, "Anthropic", "Antropik", "#fff3bf"),
    (2, "Primary vegetation", "Vegetasi primer", "#1f6f3f"),
    (3, "Secondary vegetation", "Vegetasi sekunder", "#7fc97f"),
    (PRIMARY_LOSS, "Loss of primary vegetation", "Kehilangan vegetasi primer", "#e31a1c"),
    (REGROWTH, "Regrowth", "Pertumbuhan kembali", "#00c2d1"),
    (SECONDARY_LOSS, "Loss of secondary vegetation", "Kehilangan vegetasi sekunder", "#ff8c1a"),
    (7, "Other", "Lainnya", "#b8c4d6"),
)
CUMULATIVE = _legend(
    "cumulative_loss",
    (0, "No loss", "Tanpa kehilangan", "#f0f0f0"),
    (1, "Loss so far", "Kehilangan kumulatif", "#e31a1c"),
)
SECONDARY = _legend(
    "secondary_vegetation",
    (0, "Other", "Lainnya", "#f0f0f0"),
    (1, "Secondary vegetation", "Vegetasi sekunder", "#41ab5d"),
)
TYPOLOGY = _legend(
    "transition_typology",
    (0, "No change, or another", "Tanpa perubahan, atau lainnya", "#f0f0f0"),
    (1, "Anthropic to vegetation", "Antropik menjadi vegetasi", "#1a9850"),
    (2, "Water gained", "Penambahan tubuh air", "#2166ac"),
    (3, "Water lost", "Pengurangan tubuh air", "#fdae61"),
    (4, "Plantation gained", "Penambahan perkebunan", "#9065d0"),
    (5, "Vegetation to anthropic", "Vegetasi menjadi antropik", "#e31a1c"),
)
