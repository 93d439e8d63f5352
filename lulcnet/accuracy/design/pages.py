"""The page of each interpreter of a design."""

import geopandas as gpd

from lulcnet.accuracy.change_classes import CHANGE_CLASSES
from lulcnet.accuracy.interpretation.page import FOLDER, Page, PagePoint, page_classes, places_in_degrees
from lulcnet.series.maps import Maps


def interpreter_pages(frame: gpd.GeoDataFrame, maps: Maps, interpreters: int, has_imagery: bool) -> dict[str, str]:
    """The HTML by file name. A page holds neither a point's stratum nor its class on the map."""
    is_change, design = "year_from" in frame.columns, str(frame["design"].iloc[0])
    years = [None] if is_change else maps.years
    points = [
        PagePoint(str(id_), place, has_imagery, years)
        for id_, place in zip(frame["id"].tolist(), places_in_degrees(frame), strict=True)
    ]
    pages = {}
    for number in range(1, interpreters + 1):
        page = Page(
            title=f"Interpreter {number}",
            design=design,
            storage_key=f"{design}/{number}",
            question=f"Change from {maps.years[0]} to {maps.years[-1]}" if is_change else "Class",
            classes=page_classes(CHANGE_CLASSES if is_change else list(maps.legend.by_code), maps.legend),
            points=points,
        )
        pages[f"{FOLDER}/interpreter_{number}.html"] = page.html()
    return pages
