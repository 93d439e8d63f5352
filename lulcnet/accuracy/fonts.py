"""Text and colours for the pictures. They are drawn with Pillow, since a sample needs thousands of them."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import ImageFont

INK, FAINT, RULE = "#1d2327", "#697178", "#d9dde0"


@cache
def font(size: int, bold: bool = False) -> ImageFont.FreeTypeFont:
    """Matplotlib's font has the letters of most languages. Finding it is much quicker than importing Matplotlib."""
    spec = find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    folder = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf"
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return ImageFont.truetype(folder / name, size, layout_engine=ImageFont.Layout.BASIC)


def shortened(text: str, most: int = 30) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
