"""The site's STAC catalogue. Its links are relative, so it is valid wherever the site is hosted."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from lulcnet.geo.grid import Grid
from lulcnet.geo.ground import to_degrees
from lulcnet.reporting.publishing.downloads import Download
from lulcnet.reporting.publishing.settings import PublishSettings
from lulcnet.reporting.translation import Translator
from lulcnet.series.maps import Maps
from lulcnet.settings.values import Years

CATALOG, COLLECTION = "catalog.json", "stac/collection.json"
VERSION = "1.1.0"
FILE, PROJECTION, CLASSIFICATION = (
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("file/v2.1.0", "projection/v2.0.0", "classification/v2.0.0")
)
SHA256_MULTIHASH = "1220"
MEDIA_TYPES = {
    ".tif": "image/tiff; application=geotiff; profile=cloud-optimized",
    ".csv": "text/csv",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".html": "text/html",
}
EDGE_POINTS = 8


def _slug(text: str, otherwise: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:60] or otherwise


def _spdx(licence: str | None) -> str:
    """STAC takes an SPDX name or ``other``. "CC BY-SA 4.0" is how people write CC-BY-SA-4.0."""
    text = (licence or "").strip()
    text = (
        re.sub(r"\s+", "-", text).upper()
        if re.fullmatch(r"(?i)cc[ -]?(0|by([ -](nc|nd|sa))*)[ -]\d\.\d", text)
        else text
    )
    return text if re.fullmatch(r"[A-Za-z0-9.+-]+", text) and (re.search(r"\d", text) or text == "MIT") else "other"


def _link(rel: str, href: str, kind: str = "application/json") -> dict[str, str]:
    return {"rel": rel, "href": href, "type": kind}


def _asset(file: Download, *roles: str) -> dict[str, Any]:
    return {
        "href": f"../{file.name}",
        "type": MEDIA_TYPES[PurePosixPath(file.name).suffix],
        "roles": list(roles),
        "file:size": file.size,
        "file:checksum": SHA256_MULTIHASH + file.sha256,
    }


def footprint(grid: Grid) -> tuple[dict[str, Any], list[float]]:
    """The GeoJSON geometry and the box of a grid. Across 180°, it is in two parts, and west is greater than east."""
    import shapely
    from shapely.affinity import translate

    frame = shapely.segmentize(shapely.box(0, 0, 1, 1), 1 / EDGE_POINTS)
    across, down = shapely.get_coordinates(frame).T
    longitudes, latitudes = to_degrees(grid, across * grid.width, down * grid.height)
    is_known = np.isfinite(longitudes + latitudes)
    longitudes = np.unwrap(longitudes[is_known], period=360)
    longitudes -= 360 * np.floor((longitudes.min() + 180) / 360)
    outline = shapely.convex_hull(shapely.multipoints(np.column_stack([longitudes, latitudes[is_known]]).round(6)))
    west, south, east, north = outline.bounds
    if east > 180:
        world = shapely.box(-180, -90, 180, 90)
        outline, east = (outline & world) | (translate(outline, -360) & world), east - 360
    return shapely.geometry.mapping(shapely.orient_polygons(outline)), [west, south, east, north]


def _projection(grid: Grid) -> dict[str, Any]:
    code = grid.crs.to_epsg() if grid.crs else None
    fields: dict[str, Any] = {"proj:code": f"EPSG:{code}" if code else None}
    fields |= {"proj:wkt2": grid.crs.to_wkt(version="WKT2_2019")} if grid.crs and not code else {}
    return fields | {"proj:shape": [grid.height, grid.width], "proj:transform": list(grid.transform)[:6]}


def catalogue(
    settings: PublishSettings,
    title: str,
    maps: Maps,
    classes: Sequence[int],
    files: Mapping[str, Download],
    translator: Translator,
) -> dict[str, str]:
    """The text of each file: the catalogue, its one collection, and an item for each year."""
    years, legend, name = Years.among(maps.years), maps.legend, _slug(title, "land-cover")
    geometry, box = footprint(maps.grid) if translator.in_hectares else (None, None)
    entries = [
        {
            "value": code,
            "name": _slug(legend.name_of(code), f"class-{code}"),
            "title": translator.class_name(legend, code),
            "color_hint": legend.colour_of(code)[1:].upper(),
        }
        for code in sorted({*classes, *legend.group("not_observed")})
    ]
    root, parent = _link("root", f"../{CATALOG}"), "./collection.json"
    documents: dict[str, dict[str, Any]] = {}
    for year in years:
        data = _asset(files[f"maps/{year}.tif"], "data") | {"data_type": maps.dtype, "nodata": maps.nodata}
        prints = {path: file for path, file in files.items() if path.startswith(f"print/map_{year}.")}
        times = {"start_datetime": f"{year}-01-01T00:00:00Z", "end_datetime": f"{year}-12-31T23:59:59Z"}
        documents[f"stac/{year}.json"] = {
            "type": "Feature",
            "stac_version": VERSION,
            "stac_extensions": [FILE, PROJECTION, CLASSIFICATION],
            "id": f"{name}-{year}",
            "collection": name,
            "geometry": geometry,
            **({"bbox": box} if box else {}),
            "properties": {"title": f"{title} {year}", "datetime": times["start_datetime"], **times}
            | _projection(maps.grid),
            "assets": {"map": data | {"classification:classes": entries}}
            | {f"print_{path[-3:]}": _asset(file, "overview") for path, file in prints.items()},
            "links": [root, _link("parent", parent), _link("collection", parent)],
        }
    sentences = [
        translator("site_description", first=years[0], last=years[-1]),
        settings.note,
        settings.licence and f"{translator('site_licence')}: {settings.licence}",
    ]
    about = {"stac_version": VERSION, "title": title, "description": "\n\n".join(filter(None, sentences))}
    others = {path: file for path, file in files.items() if not path.startswith(("maps/", "print/map_"))}
    documents[COLLECTION] = {
        "type": "Collection",
        "id": name,
        **about,
        "stac_extensions": [FILE],
        "license": _spdx(settings.licence),
        **({"providers": [{"name": settings.credit, "roles": ["producer", "licensor"]}]} if settings.credit else {}),
        "extent": {
            "spatial": {"bbox": [box or [-180, -90, 180, 90]]},
            "temporal": {"interval": [[f"{years[0]}-01-01T00:00:00Z", f"{years[-1]}-12-31T23:59:59Z"]]},
        },
        "assets": {
            re.sub(r"\W", "_", path): _asset(file, "overview" if path.startswith("print/") else "metadata")
            for path, file in others.items()
        },
        "links": [
            *(root, _link("parent", f"../{CATALOG}"), _link("license", "../index.html#about", "text/html")),
            *(_link("item", f"./{year}.json", "application/geo+json") for year in years),
        ],
    }
    links = [_link("root", f"./{CATALOG}"), _link("child", f"./{COLLECTION}")]
    documents[CATALOG] = {"type": "Catalog", "id": f"{name}-catalog", **about, "links": links}
    return {path: json.dumps(document, indent=1) + "\n" for path, document in documents.items()}
