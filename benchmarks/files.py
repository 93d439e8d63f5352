"""What the file-to-file benchmarks share."""

import shutil

import rasterio
import rasterio.shutil

from benchmarks.timing import alternate
from lulcnet.messages import Reporter, reporting_to

COLUMNS = ["command", "our time", "reading and writing alone", "our time over that", "plain script", "speed-up over it"]


def write_cog(path, array, like, **options):
    """With the georeferencing of the profile `like`. It lets other threads run."""
    layout = dict(zip(("count", "height", "width"), array.shape, strict=True))
    placed = {"crs": like["crs"], "transform": like["transform"], "nodata": like["nodata"]}
    with rasterio.open("", "w+", driver="MEM", dtype=array.dtype, **layout, **placed) as memory:
        memory.write(array)
        rasterio.shutil.copy(memory, path, driver="COG", **options)


def compare(title, out, ours, bare, plain=None, tuned=None):
    """A row of `COLUMNS`. Each function writes into the folder `out`, which starts empty.

    `tuned` is `bare` with the GDAL options that lulcnet sets for itself.
    """

    def afresh(function):
        def call():
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            with reporting_to(Reporter()):
                function()

        return call

    contenders = {"ours": ours, "bare": bare, "plain": plain, "tuned": tuned}
    times = alternate({name: afresh(item) for name, item in contenders.items() if item})
    script = (times["plain"], times["plain"].over(times["ours"])) if plain else ("", "")
    ratio = times["ours"].over(times["bare"]) + (f"; tuned {times['ours'].over(times['tuned'])}" if tuned else "")
    return [title, times["ours"], times["bare"], ratio, *script]
