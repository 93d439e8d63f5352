"""Fits the thresholds of the fire rule to fires that the user has marked."""

from collections.abc import Sequence
from dataclasses import asdict, astuple

import numpy as np
from numpy.typing import NDArray

from lulcnet.accounting import account_for
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.fires.detection import BYTES_PER_PIXEL, HALO, Measures, Thresholds, measure, read_tile
from lulcnet.geo.rasterization import PixelShapes
from lulcnet.io.tables import find_column
from lulcnet.io.vectors import read_vectors
from lulcnet.messages import inform
from lulcnet.sensors.bands import THERMAL
from lulcnet.sensors.landsat.scenes import LandsatScene
from lulcnet.storage.locations import Location

MIN_FIRE_PIXELS = 3


def refit(thresholds: Thresholds, scenes: Sequence[LandsatScene], path: Location, runner: Runner) -> Thresholds:
    known = read_vectors(path)
    field = find_column(known, ["scene"], path, required=False)
    items, on_scenes = [], set()
    for scene in scenes:
        of_scene = known[known[field].astype(str).str.strip().str.upper() == scene.name.id] if field else known
        shapes = PixelShapes(of_scene.geometry, scene.grid, path)
        tiles = runner.tiles(scene.grid, halo=HALO, bytes_per_pixel=BYTES_PER_PIXEL)
        on_scenes.update(of_scene.index[shapes.near(scene.grid.whole)])
        items += [(scene, shapes, tile) for tile in tiles if len(shapes.near(tile.window))]
    account_for(f"known fires of {path.name}", len(known), {"lie on no scene": len(known) - len(on_scenes)})
    if not field and len({scene.name.date for scene, _, _ in items}) > 1:
        raise InputError(
            f"{path} lies on scenes of several days, but a fire burns on one. "
            "Add a column scene with each fire's product id, or name only its scene."
        )
    # Sorted, so that the sums do not depend on the tiles.
    values = np.sort(np.hstack([np.empty((3, 0)), *runner.map(_known_fires, items, "Reading known fires")]))
    fires = Measures(*values)
    count = int(thresholds.observed(fires).sum())
    if count < MIN_FIRE_PIXELS:
        raise InputError(f"{path} marks {count} pixels of the scenes. Mark at least {MIN_FIRE_PIXELS} burning ones.")
    fitted = thresholds.refitted(fires)
    shown = " ".join(f"{name}={value:.5g}" for name, value in asdict(fitted).items() if value is not None)
    inform(f"Fitted to {count} fire pixels: {shown}")
    return fitted


def _known_fires(item: tuple[LandsatScene, PixelShapes, Tile]) -> NDArray[np.float64]:
    scene, shapes, tile = item
    numbers, marked = read_tile(scene, tile), shapes.rasterize(tile.window, shapes.near(tile.window)) >= 0
    return np.array(astuple(measure(scene, *(numbers[role][marked] for role in ("nir", "swir2", THERMAL)))))
