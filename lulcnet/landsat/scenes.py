"""Finds scenes among the user's files, by their names."""

import datetime
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lulcnet.errors import InputError, listing
from lulcnet.landsat.products import PRODUCTS, SENSORS, Product
from lulcnet.messages import notice
from lulcnet.raster.files import expand
from lulcnet.settings.values import Sources

_PRODUCT_ID = (
    r"L[COTE]0(?P<satellite>\d)_L\w{3}_(?P<path>\d{3})(?P<row>\d{3})_(?P<date>\d{8})_(?P<processed>\d{8})"
    r"_\d\d_(?P<tier>\w\w)"
)
_SCENE_ID = r"L[COTE](?P<satellite>\d)(?P<path>\d{3})(?P<row>\d{3})(?P<date>\d{7})[A-Z]{3}(?P<processed>\d\d)"
_FILE_NAMES = [re.compile(rf"(?P<id>{form})_(?P<end>\w+)\.tiff?", re.IGNORECASE) for form in (_PRODUCT_ID, _SCENE_ID)]


@dataclass(frozen=True, eq=False)
class Scene:
    id: str
    satellite: int
    path: int
    row: int
    date: datetime.date
    processed: int
    """Larger for a later processing of the same scene."""
    tier: str | None
    product: Product
    files: dict[str, Path]
    """By the end of their names, in lower case."""

    @property
    def overpass(self) -> tuple[datetime.date, int, int]:
        return self.date, self.satellite, self.path

    @property
    def quality(self) -> str | None:
        """The layout of the scene's quality band, which is also its key in `files`."""
        return next((layout for layout in self.product.quality if layout in self.files), None)

    @property
    def band_files(self) -> list[Path]:
        ends = [self.product.band.format(number) for number in SENSORS[self.satellite].bands]
        if missing := [end for end in ends if end not in self.files]:
            folder = next(iter(self.files.values())).parent
            raise InputError(f"The scene {self.id} in {folder} lacks {listing(missing)}. Download it again.")
        return [self.files[end] for end in ends]


def _walk(sources: Sources) -> Iterator[Path]:
    for source in expand(sources, "scenes"):
        if source.is_file():
            yield source
        for folder, _, names in os.walk(source, followlinks=True):
            yield from (Path(folder, name) for name in sorted(names))


def _date(digits: str, file: Path) -> datetime.date:
    try:
        return datetime.datetime.strptime(digits, "%Y%m%d" if len(digits) == 8 else "%Y%j").date()
    except ValueError:
        raise InputError(f"{file} has no real date in its name. Give it back the name it came with.") from None


def find_scenes(sources: Sources) -> list[Scene]:
    """The scenes in these folders, at any depth, by overpass and then by row."""
    groups: dict[str, tuple[re.Match[str], dict[str, Path]]] = {}
    for file in _walk(sources):
        if match := next(filter(None, (form.fullmatch(file.name) for form in _FILE_NAMES)), None):
            groups.setdefault(match["id"].upper(), (match, {}))[1][match["end"].lower()] = file
    scenes, unknown = [], []
    for name, (match, files) in groups.items():
        product = next((p for p in PRODUCTS if any(p.band.format(n) in files for n in range(1, 8))), None)
        if product is None or int(match["satellite"]) not in SENSORS:
            unknown.append(name)
            continue
        place = int(match["satellite"]), int(match["path"]), int(match["row"])
        date, tier = _date(match["date"], next(iter(files.values()))), match.groupdict().get("tier")
        scenes.append(Scene(name, *place, date, int(match["processed"]), tier and tier.upper(), product, files))
    products = " or ".join(product.name for product in PRODUCTS)
    if not scenes:
        raise InputError(
            f"scenes={listing(sources, 3)} holds no Landsat scenes of {products}. "
            "Name the folder of downloads, with the files named as they came."
        )
    if unknown:
        notice(f"Skipped, as they have no bands of {products}: {listing(unknown)}.")
    return sorted(scenes, key=lambda scene: (scene.overpass, scene.row, scene.id))


def superseded(scenes: list[Scene]) -> dict[Scene, Scene]:
    """Each scene of which there is a later processing, and that one."""
    newest = {(scene.overpass, scene.row): scene for scene in sorted(scenes, key=lambda scene: scene.processed)}
    return {scene: best for scene in scenes if (best := newest[scene.overpass, scene.row]) is not scene}
