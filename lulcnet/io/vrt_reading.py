"""Reads the list of tiles back from a VRT that lulcnet wrote.

GDAL parses a VRT whole each time that it is opened, and a nation's has half a million sources. With the
list, a window is read from the few tiles that it meets.
"""

import io
import re
from dataclasses import dataclass
from typing import Any
from xml.sax.saxutils import unescape

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.storage.locations import Location

SOURCE = (
    '<SimpleSource><SourceFilename relativeToVRT="{}">{}</SourceFilename><SourceBand>1</SourceBand>'
    '<SrcRect xOff="0" yOff="0" {}/><DstRect xOff="{}" yOff="{}" {}/></SimpleSource>'
)
_SOURCE = re.compile(SOURCE.format("1", "([^<]+)", r'(xSize="(\d+)" ySize="(\d+)")', r"(\d+)", r"(\d+)", r"\2"))


def boxes_meeting(boxes: NDArray[Any], window: Window) -> list[int]:
    """Which rows of left, top, right and bottom meet a window."""
    left, top, right, bottom = boxes.T
    across = (left < window.col_off + window.width) & (right > window.col_off)
    found: list[int] = np.flatnonzero(
        across & (top < window.row_off + window.height) & (bottom > window.row_off)
    ).tolist()
    return found


@dataclass(frozen=True, eq=False)
class TileIndex:
    names: tuple[str, ...]
    """The tiles' file names, relative to the VRT."""
    boxes: NDArray[np.int64]

    def near(self, window: Window) -> list[tuple[str, Window]]:
        found = ((self.names[index], self.boxes[index].tolist()) for index in boxes_meeting(self.boxes, window))
        return [(name, Window(left, top, right - left, bottom - top)) for name, (left, top, right, bottom) in found]


def split_vrt(path: Location) -> tuple[str, TileIndex] | None:
    """A VRT's text without its sources, and its tiles; None unless every band is just those tiles as they are."""
    header, first, bands = [], "", 0
    with io.TextIOWrapper(path.open("rb"), encoding="utf-8", errors="replace") as file:
        if not re.fullmatch(r'<VRTDataset rasterXSize="\d+" rasterYSize="\d+">\n', file.readline(200)):
            return None
        file.seek(0)
        for line in file:
            if not line.startswith("<SimpleSource>"):
                header.append(line)
                continue
            first, bands = first or line, bands + 1
            if line != first.replace("<SourceBand>1<", f"<SourceBand>{bands}<"):
                return None
    text, sources = "".join(header), _SOURCE.findall(first)
    if not sources or _SOURCE.sub("", first).strip() or "Source" in text or text.count("<VRTRasterBand") != bands:
        return None
    sizes = np.array([source[2:] for source in sources], np.int64)
    boxes = np.column_stack([sizes[:, 2:], sizes[:, 2:] + sizes[:, :2]])
    return text, TileIndex(tuple(unescape(source[0]) for source in sources), boxes)
