"""One job on its way from tiles to finished files."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import sum_files
from lulcnet.io.qgis_styles import paletted_style
from lulcnet.io.raster_writing import Cog, Profile, sidecar_text
from lulcnet.io.vrt_writing import vrt_lines
from lulcnet.outputs.atomic import WORK_FOLDER, StagedFile, digest_of, staging
from lulcnet.outputs.folder import OutputFolder
from lulcnet.outputs.joining import DOWNLOADS_AT_ONCE, JoinTask
from lulcnet.outputs.pixel_accounts import add_counts
from lulcnet.outputs.tile_tasks import Job, Product, Task
from lulcnet.provenance.fingerprints import is_same_fingerprint
from lulcnet.series.maps import with_classes

STRIPE_TILES = 4
"""Tiles are done in stripes this wide, so that those that share the blocks of an input follow each other closely."""


def total_name(job: Job) -> str:
    """The file of a job's summed tally."""
    return f"{WORK_FOLDER}/{job.name}.npy"


class JobRun:
    def __init__(self, output: OutputFolder, runner: Runner, job: Job, fingerprint: str) -> None:
        self.output, self.job, self.fingerprint = output, job, fingerprint
        earlier = output.tiling.get(job.name, {})
        written = max((product.profile.bytes_per_pixel * len(product.names) for product in job.products), default=0)
        is_merged = all(product.merge for product in job.products)
        tiles = runner.tiles(
            job.grid,
            halo=job.halo,
            bytes_per_pixel=max(job.bytes_per_pixel, 3 * written),  # the result, its overviews and its blocks
            on_device=True,
            striped=job.striped and is_merged,
            any_side=job.halo > 0 and is_merged and not job.usual_sides,
            fixed_bytes=job.fixed_bytes,
            earlier=earlier.get("tile") if is_same_fingerprint(earlier.get("fingerprint"), fingerprint) else None,
        )
        # The holes of a VRT can only be nodata.
        covers = job.covers if all(product.merge or product.fill is None for product in job.products) else None
        wanted = [tile for tile in tiles if covers is None or covers(tile.window)] or tiles[:1]
        shape = [tiles[0].window.height, tiles[0].window.width]
        output.tiling[job.name] = {"tile": shape, "halo": job.halo, "tiles": len(wanted), "fingerprint": fingerprint}
        self.tasks = [Task(tile, job.name) for tile in wanted]
        self._stripe_width = STRIPE_TILES * shape[1]
        self._earlier_parts: dict[str, str] = {}
        """The parts that the first release left, by the names that they would have today."""
        self._styles: list[str] = []

    def missing(self) -> list[Task]:
        tasks = [task for task in self.tasks if not all(map(self._is_done, task.files(self.job)))]
        return sorted(tasks, key=lambda task: task.tile.window.col_off // self._stripe_width)

    def _is_done(self, name: str) -> bool:
        if self.output.is_current(name, self.fingerprint):
            return True
        earlier = name.removesuffix(".part") + ".tif"
        if name.endswith(".part") and self.output.is_current(earlier, self.fingerprint):
            self._earlier_parts[name] = earlier
            return True
        self.output.check_free([name])  # before any work: the user may have edited the tile
        return False

    def _stored(self, name: str) -> str:
        return self._earlier_parts.get(name, name)

    def _classes(self, index: int) -> set[int]:
        """The classes that were found in a product although its legend lacks them."""
        product = self.job.products[index]
        return self.output.classes(self._stored(name) for task in self.tasks for name in task.rasters(index, product))

    def joins(self) -> Iterator[JoinTask]:
        for index, product in enumerate(self.job.products):
            if product.merge and not self.tasks[0].is_whole:
                cog = Cog(self.job.grid, with_classes(product.profile, self._classes(index)), product.fill)
                parts = [(self._stored(task.rasters(index, product)[0]), task.tile.window) for task in self.tasks]
                for position, name in enumerate(product.names):
                    if not self.output.is_current(f"{name}.tif", self.fingerprint):
                        yield JoinTask(self.job.name, f"{name}.tif", cog, parts, position)

    def finish(self) -> set[int]:
        """Write the job's small files, let go of its parts, and return the classes that its legend lacked."""
        kept: list[str] = []
        unnamed: set[int] = set()
        for index, product in enumerate(self.job.products):
            classes = self._classes(index)
            unnamed |= classes
            kept += self._finish_product(index, product, with_classes(product.profile, classes))
        if self.job.tally_keys:
            kept.append(self._write_total())
            if self.job.products and not any(product.merge for product in self.job.products):
                kept += [task.tally for task in self.tasks]  # so that one damaged tile can be made again alone
        self._store_pixel_counts()
        self.output.finish(self.job.name, [*kept, *self._styles], optional=self._styles)
        return unnamed

    def _store_pixel_counts(self) -> None:
        job = self.job
        found = [self.output.left_out(self._stored(task.files(job)[0])) for task in self.tasks if task.files(job)]
        counts = [by_reason for by_reason in found if by_reason is not None]
        if job.pixels and len(counts) == len(self.tasks):
            layers = job.pixels.layers or (len(job.products[0].names) if job.products else 1)
            total = job.grid.width * job.grid.height
            skipped = total - sum(task.tile.window.width * task.tile.window.height for task in self.tasks)
            left_out = add_counts([*counts, {job.pixels.skipped_as: layers * skipped}])
            self.output.tiling[job.name]["pixels"] = {"total": layers * total, "left_out": left_out}

    def _finish_product(self, index: int, product: Product, profile: Profile) -> Iterator[str]:
        names = sidecar_text(profile) if profile.class_names else ""
        style = paletted_style(profile.class_names, profile.colours) if profile.class_names else ""
        for position, name in enumerate(product.names):
            if style and self.output.is_free(f"{name}.qml"):  # a style that the user has saved stays
                self._styles.append(self._write(f"{name}.qml", [style]))
            if product.merge or self.tasks[0].is_whole:
                yield f"{name}.tif"
                if names:
                    yield self._write(f"{name}.tif.aux.xml", [names])
                continue
            tiles = {task.rasters(index, product)[position]: task.tile.window for task in self.tasks}
            yield from tiles
            up = Path(*[".."] * name.count("/"))
            sources = [(up / tile, window) for tile, window in tiles.items()]
            yield self._write(f"{name}.vrt", vrt_lines(self.job.grid, profile, sources))

    def _write(self, name: str, lines: Iterable[str]) -> str:
        with staging(self.output.folder, name) as path, path.open("w", encoding="utf-8") as file:
            file.writelines(lines)
        self.output.accept([StagedFile(name, path, digest_of(path))], self.fingerprint, self.job.name, wait=False)
        return name

    def _write_total(self) -> str:
        tallies = [self.output.folder / task.tally for task in self.tasks]
        if not isinstance(self.output.folder, Path):
            with ThreadPoolExecutor(DOWNLOADS_AT_ONCE) as pool:
                tallies = list(pool.map(Path, tallies))  # local copies
        with self.output.file(total_name(self.job), self.fingerprint, self.job.name) as staged:
            sum_files(tallies, self.job.tally_keys, staged)
        return total_name(self.job)
