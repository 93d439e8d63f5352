"""How the commands that measure maps account for nodata, with a notice where it may really be a class."""

from collections.abc import Collection, Sequence

from lulcnet.accounting import account_for
from lulcnet.messages import notice
from lulcnet.outputs.pixel_accounts import NODATA_REASON, PixelCounts, Pixels
from lulcnet.series.maps import Maps
from lulcnet.settings.keys import Settings
from lulcnet.zonal.counting import ClassArea

MAP_PIXELS, OUTSIDE_REASON = "pixels of the maps", "outside the zones"
_MASK_VALUES = {0, 1, 2, 255}


def map_pixels(subject: str, maps: Maps, layers: int | None = None, skipped_as: str = NODATA_REASON) -> Pixels:
    """The account of a job that reads these maps."""
    expected = (OUTSIDE_REASON,) if maps.nodata_remedy else (NODATA_REASON, OUTSIDE_REASON)
    return Pixels(subject, layers, skipped_as, expected, maps.nodata_remedy)


def account_for_coverage(coverage: Sequence[ClassArea], maps: Maps, settings: Settings) -> None:
    """The same account, for a command that has counted the maps without a job."""
    account, total = map_pixels(MAP_PIXELS, maps), maps.grid.width * maps.grid.height * len(maps.years)
    counts = PixelCounts(total, {NODATA_REASON: total - sum(row.pixels for row in coverage)})
    account_for(account.subject, total, counts.left_out, expected=account.expected, remedy=account.remedy)
    notice_half_a_mask(counts, maps, settings, {row.code for row in coverage})


def notice_half_a_mask(counts: PixelCounts | None, maps: Maps, settings: Settings, classes: Collection[int]) -> None:
    """A map of one class and nodata is often a mask of two classes, one of which was tagged as nodata."""
    tags = {piece.nodata for layer in maps.series.layers.values() for piece in layer.pieces}
    gaps = counts.left_out.get(NODATA_REASON) if counts else 0
    is_tagged = settings.nodata is None and not maps.nodata_remedy
    if gaps and is_tagged and len(classes) == 1 and {*classes, *tags} <= _MASK_VALUES:
        notice(
            f"The maps hold only the class {min(classes)}, and {gaps:,} pixels of nodata, which are left out. "
            "If they are a mask whose nodata tag is its other class, give nodata=none."
        )
