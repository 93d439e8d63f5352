"""How the commands that measure maps account for nodata, with a notice where it may really be a class."""

from collections.abc import Collection

from lulcnet.messages import notice
from lulcnet.outputs.pixel_accounts import NODATA_REASON, PixelCounts, Pixels
from lulcnet.series.maps import Maps
from lulcnet.settings.keys import Settings

OUTSIDE_REASON = "outside the zones"
_MASK_VALUES = {0, 1, 2, 255}


def is_zero_assumed(maps: Maps, settings: Settings) -> bool:
    """Whether 0 counts as nodata only because a file has no nodata tag."""
    pieces = (piece for layer in maps.series.layers.values() for piece in layer.pieces)
    return settings.nodata is None and any(piece.file.nodata[piece.index - 1] is None for piece in pieces)


def map_pixels(
    subject: str, maps: Maps, settings: Settings, layers: int | None = None, skipped_as: str = NODATA_REASON
) -> Pixels:
    """The account of a job that reads these maps."""
    if not is_zero_assumed(maps, settings):
        return Pixels(subject, layers, skipped_as, (NODATA_REASON, OUTSIDE_REASON))
    remedy = "The maps have no nodata tag, so 0 is taken as nodata. If 0 is a class, give nodata=none."
    return Pixels(subject, layers, skipped_as, (OUTSIDE_REASON,), remedy)


def notice_half_a_mask(counts: PixelCounts | None, maps: Maps, settings: Settings, classes: Collection[int]) -> None:
    """A map of one class and nodata is often a mask of two classes, one of which was tagged as nodata."""
    tags = {piece.nodata for layer in maps.series.layers.values() for piece in layer.pieces}
    gaps = counts.left_out.get(NODATA_REASON) if counts else 0
    is_tagged = settings.nodata is None and not is_zero_assumed(maps, settings)
    if gaps and is_tagged and len(classes) == 1 and {*classes, *tags} <= _MASK_VALUES:
        notice(
            f"The maps hold only the class {min(classes)}, and {gaps:,} pixels of nodata, which are left out. "
            "If they are a mask whose nodata tag is its other class, give nodata=none."
        )
