"""Pictures as data URLs, within a budget of bytes."""

import base64
import io
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from PIL import Image

FINE, PLAIN = 85, 65
"""Qualities of a photograph: the first if the budget allows."""
LOSSLESS_EFFORT = 25
SMALL_SIDE = 256
"""A photograph this small is shown enlarged, where any loss would be seen."""


def _encode(picture: Image.Image, scale: float | None, is_photo: bool) -> bytes:
    """Encode a picture at the best quality or, with a `scale`, smaller."""
    if scale is not None:
        size = max(1, round(picture.width * scale)), max(1, round(picture.height * scale))
        # Blending classes would invent colours that the legend lacks.
        picture = picture.resize(size, Image.Resampling.LANCZOS if is_photo else Image.Resampling.NEAREST)
    buffer = io.BytesIO()
    is_exact = not is_photo or (scale is None and max(picture.size) <= SMALL_SIDE)
    quality = LOSSLESS_EFFORT if is_exact else FINE if scale is None else PLAIN
    picture.save(buffer, "WEBP", lossless=is_exact, quality=quality, method=2)
    return buffer.getvalue()


def _url(frame: bytes) -> str:
    return f"data:image/webp;base64,{base64.b64encode(frame).decode()}"


def _fitted(
    pictures: Callable[[], Iterable[Image.Image]], budget: float, is_photo: bool, scale: float | None
) -> tuple[list[bytes], float | None]:
    """The pictures within the budget, and the scale that it took, from `scale` down."""
    while True:
        frames = [_encode(picture, scale, is_photo) for picture in pictures()]
        size = sum(len(_url(frame)) for frame in frames)
        if size <= budget or (scale or 1) < 0.01:
            return frames, scale
        scale = 1.0 if is_photo and scale is None else (scale or 1) * 0.95 * (budget / size) ** 0.6


def data_urls(pictures: Iterable[NDArray[np.uint8]], count: int, budget: int, is_photo: bool = False) -> list[str]:
    """`count` RGBA pictures, all shrunk alike until their URLs together have at most `budget` characters."""
    images = map(Image.fromarray, pictures)
    # The first tells the scale, so that the others are seldom encoded twice. They are never all held decoded.
    first = next(images)
    frames, scale = _fitted(lambda: [first], budget / count, is_photo, None)
    frames += [_encode(image, scale, is_photo) for image in images]
    size = sum(len(_url(frame)) for frame in frames)
    if size > budget:
        large = frames
        shrink = 0.95 * (budget / size) ** 0.6
        frames, _ = _fitted(lambda: (Image.open(io.BytesIO(frame)) for frame in large), budget, is_photo, shrink)
    return list(map(_url, frames))
