"""Pictures as data URLs, within a budget of bytes."""

import base64
import io
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from PIL import Image

FINE, PLAIN = 85, 65
"""Qualities of a photograph: the first if the budget allows."""


def _encode(picture: Image.Image, is_photo: bool, quality: int) -> bytes:
    buffer = io.BytesIO()
    # Without loss, quality is the effort spent.
    picture.save(buffer, "WEBP", lossless=not is_photo, quality=quality if is_photo else 25, method=2)
    return buffer.getvalue()


def _shrunk(frame: bytes, factor: float, is_photo: bool) -> bytes:
    picture = Image.open(io.BytesIO(frame))
    size = max(1, round(picture.width * factor)), max(1, round(picture.height * factor))
    # Blending classes would invent colours that the legend lacks.
    resampling = Image.Resampling.LANCZOS if is_photo else Image.Resampling.NEAREST
    return _encode(picture.resize(size, resampling), is_photo, PLAIN)


def data_urls(pictures: Iterable[NDArray[np.uint8]], budget: int, is_photo: bool = False) -> list[str]:
    """RGBA pictures, all shrunk alike until their URLs together have at most `budget` characters."""
    frames = originals = [_encode(Image.fromarray(picture), is_photo, FINE) for picture in pictures]
    factor = 1.0
    while True:
        urls = [f"data:image/webp;base64,{base64.b64encode(frame).decode()}" for frame in frames]
        size = sum(map(len, urls))
        if size <= budget or factor < 0.01:
            return urls
        saving = 0.6 if is_photo and frames is originals else 1  # by the lower quality alone
        factor *= 0.95 * min(budget / (saving * size), 1) ** 0.6
        frames = [_shrunk(frame, factor, is_photo) for frame in originals]
