"""A record of the pixels that a model and its ancestors learnt from, so that ``evaluate`` can tell them from new ones.

A pixel is known by its place, whatever file labels it again. Where there are no coordinates, it is known by its values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from lulcnet.models.folder import folder_of
from lulcnet.outputs.folder import OutputFolder
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.subsets import Subset
from lulcnet.storage.locations import Location

PLACES = "training_places.safetensors"
FORMAT = 1
EARTH_RADIUS = 6_371_000
SAME_PLACE_METRES = 22
"""From the centre of a Landsat pixel to its corner, so that a point anywhere in it counts."""


def _on_earth(samples: Samples) -> NDArray[np.float64]:
    """Metres (samples, 3) from the Earth's centre, which has no edge at 180°. NaN without coordinates."""
    if not samples.crs:
        return np.full((len(samples.table), 3), np.nan)
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        to_degrees = Transformer.from_crs(samples.crs, "EPSG:4326", always_xy=True)
    except ProjError:  # a local CRS
        return np.full((len(samples.table), 3), np.nan)
    with np.errstate(invalid="ignore"):
        east, north = np.radians(to_degrees.transform(*(samples.table[name].to_numpy(float) for name in "xy")))
        axes = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(EARTH_RADIUS * np.column_stack(axes))


def _hashes(subset: Subset, names: list[str]) -> NDArray[np.uint64]:
    """Of each sample's values and, in a chip, its row and column: three bytes alone would often match by chance."""
    import pandas as pd

    table = subset.samples.table[names].astype(np.float32).reset_index(drop=True)
    table.columns = range(len(names))
    if subset.places is not None and not subset.samples.crs:
        table = table.assign(row=subset.places[:, 1], col=subset.places[:, 2])
    return np.asarray(pd.util.hash_pandas_object(table, index=False))


@dataclass(frozen=True)
class TrainingPlaces:
    places: NDArray[np.int32]
    """Decimetres (pixels, 3) from the Earth's centre."""
    hashes: NDArray[np.uint64]
    is_complete: bool
    """False if an ancestor had no such record."""

    @classmethod
    def read(cls, checkpoint: Location) -> Self | None:
        """None for a model of the first release, or one that was shared without this file."""
        try:
            arrays = safetensors.numpy.load((folder_of(checkpoint) / PLACES).read_bytes())
            if arrays["format"].tolist() != [FORMAT]:
                return None
            return cls(arrays["places"].reshape(-1, 3), arrays["hashes"].ravel(), "lacks_ancestor" not in arrays)
        except (OSError, KeyError, ValueError, SafetensorError):
            return None

    def holds(self, subset: Subset, band_names: list[str]) -> NDArray[np.bool_]:
        """Which samples lie at a training pixel or, with no places to go by, equal one."""
        from scipy.spatial import KDTree

        points = _on_earth(subset.samples)
        is_placed = np.isfinite(points).all(axis=1) & bool(len(self.places))
        found: NDArray[np.bool_] = np.isin(_hashes(subset, band_names), self.hashes) & ~is_placed
        if is_placed.any():
            distances = KDTree(self.places / 10).query(points[is_placed], distance_upper_bound=SAME_PLACE_METRES)[0]
            found[is_placed] = np.isfinite(distances)
        return found


def write_training_places(
    output: OutputFolder, fingerprint: str, seen: Sequence[Subset | None], parent: Location | None
) -> str:
    """`seen` has the validation part too, since it chose the epoch, the calibration or the weights of an ensemble."""
    subsets = list(filter(None, seen))
    names = [band.name for band in subsets[0].samples.bands]
    points = np.concatenate([_on_earth(subset.samples) for subset in subsets])
    places: list[Any] = [np.rint(10 * points[np.isfinite(points).all(axis=1)]).astype(np.int32)]
    hashes = [_hashes(subset, names) for subset in subsets]
    inherited = TrainingPlaces.read(parent) if parent else None
    if inherited:
        places.append(inherited.places)
        hashes.append(inherited.hashes)
    arrays: dict[str, Any] = {
        "places": np.unique(np.concatenate(places), axis=0),
        "hashes": np.unique(np.concatenate(hashes)),
    }
    if parent and not (inherited and inherited.is_complete):
        arrays["lacks_ancestor"] = np.ones(1, np.uint8)
    with output.file(PLACES, fingerprint, "model") as staged:
        staged.write_bytes(safetensors.numpy.save(arrays | {"format": np.array([FORMAT])}))
    return PLACES
