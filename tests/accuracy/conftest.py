import numpy as np
import pytest

from tests.making import write_series


@pytest.fixture
def stripes(tmp_path):
    """A map of 60 × 100 pixels: 60 columns of 3, 30 of 21, 8 of 33 and 2 of nodata. In 2001, ten of 3 are 35."""
    cube = np.tile(np.repeat(np.uint8([3, 21, 33, 0]), [60, 30, 8, 2]), (2, 60, 1))
    cube[1, :, 50:60] = 35
    return write_series(tmp_path / "maps", cube, nodata=0), cube
