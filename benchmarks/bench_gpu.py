"""A GPU beside the same machine's cores and beside its peers: kernels on resident data, then commands file to file.

``python -m benchmarks.bench_gpu cpu`` rehearses it on small inputs, with the CPU in the GPU's place.
"""

import shutil
import statistics
import sys
import tempfile
import traceback
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch

import cuda_filters as cf
import lulcnet
from benchmarks import bench_filters, bench_forest, bench_unet
from benchmarks.gpu_peers import PlainFilters
from benchmarks.gpu_timing import alternate_on
from benchmarks.inputs import noisy_cube, small_scenes
from benchmarks.timing import hardware, print_table
from cuda_filters.cpu import CPU
from cuda_filters.launch import release_gpu_memory
from lulcnet.execution.devices import choose_device, device_named, find_gpus
from lulcnet.models.networks.batch_norm import fold_batch_norms
from lulcnet.models.networks.torch_devices import reduced_type
from tests.making import read_raster, read_series, write_series

YEARS = 35
KERNEL_COLUMNS = [
    "work",
    "kernel time",
    "rate",
    "time over a device copy",
    "speed-up over the cores",
    "peer",
    "speed-up",
]
FILE_COLUMNS = ["file to file", "time", "time on the cores", "speed-up", "values equal"]


def median(times):
    return statistics.median(times.seconds)


def filled_out(array, side):
    """(..., rows, cols) repeated or cropped to a square."""
    repeats = [-(-side // size) for size in array.shape[-2:]]
    return np.ascontiguousarray(np.tile(array, repeats)[..., :side, :side])


def kernel_row(title, device, work, array, peer_name, peer, unit):
    """The device must first give the CPU's result. `peer` is None where it is not installed."""
    resident = device.put(array)
    expected = work(array)
    np.testing.assert_array_equal(device.get(work(resident)), expected)
    contenders = {"ours": (device, partial(work, resident)), "cores": (CPU, partial(work, array))}
    contenders["copy"] = device, resident.copy
    resident.copy()
    if peer:
        contenders["peer"] = device, peer
    times = alternate_on(contenders)
    ours = times["ours"]
    rate = f"{expected.size / median(ours) / 1e6:,.0f} million {unit} a second"
    over_peer = times["peer"].over(ours) if peer else "not installed"
    return [title, ours, rate, ours.over(times["copy"]), times["cores"].over(ours), peer_name, over_peer]


def filter_rows(device, cube):
    classes = [code for code in np.flatnonzero(np.bincount(cube[:, ::7, ::7].ravel())).tolist() if code]
    cube = np.where(np.isin(np.arange(256), classes), np.arange(256), 0).astype(np.uint8)[cube]
    plain = PlainFilters(device.xp, classes, bench_filters.VEGETATION, bench_filters.ANTHROPIC)
    library = "NumPy" if device is CPU else "CuPy"
    labelling = "scipy.ndimage.label" if device is CPU else "cupyx.scipy.ndimage.label"
    temporal, theme = bench_filters.chains(classes)
    resident = device.put(cube)
    for title, steps, peer_name, peer in (
        ("gap fill and windows", temporal, f"plain {library}", plain.gaps_and_windows),
        ("`spatial`", [cf.Spatial()], labelling, plain.spatial),
        ("`theme` chain", theme, f"plain {library} with {labelling}", plain.theme),
    ):
        work = partial(cf.apply, steps=steps)
        np.testing.assert_array_equal(device.get(peer(resident)), device.get(work(resident)))
        yield kernel_row(title, device, work, cube, peer_name, partial(peer, resident), "cells")


def forest_rows(device, side):
    _, small = bench_forest.small_features()
    fitted, nodes = bench_forest.fitted(small, 400)
    features, peer = filled_out(small, side), None
    if find_spec("nvforest"):
        import nvforest

        rows = device.put(np.ascontiguousarray(features.reshape(len(features), -1).T, np.float32))
        theirs = nvforest.load_from_sklearn(fitted, device="cpu" if device is CPU else "gpu")
        peer = partial(theirs.optimize(batch_size=min(len(rows), 1 << 20)).predict, rows)
        peer()
    title = f"forest of 100 trees of {nodes:.0f} nodes, {len(features)} bands"
    yield kernel_row(title, device, cf.Forest.from_sklearn(fitted).predict, features, "nvForest", peer, "pixels")


def run_afresh(command, out, **keys):
    shutil.rmtree(out, ignore_errors=True)
    return command(**keys, out=out)


def file_row(title, command, device, work, **keys):
    runs = {
        name: partial(run_afresh, command, work / name, device=where, **keys)
        for name, where in (("ours", device.name), ("cores", "cpu"))
    }
    equal = np.mean(read_series(runs["ours"]()) == read_series(runs["cores"]()))
    times = alternate_on({name: (CPU, run) for name, run in runs.items()})
    return [title, times["ours"], times["cores"], times["cores"].over(times["ours"]), f"{equal:.3%}"]


def file_rows(device, cube, work):
    name, scenes = small_scenes(work / "scenes")
    yield file_row(f"`mosaic`, {len(scenes)} small {name} scenes", lulcnet.mosaic, device, work, scenes=scenes)
    maps = write_series(work / "raw", cube, nodata=0, tiled=True, compress="deflate")
    yield file_row("`filter`, the same cube", lulcnet.filter, device, work, maps=maps)
    image, labels = bench_unet.write_inputs(work, cube.shape[-1])
    for kind, keys in (("forest", {}), ("mlp", {"trainer": {"max_epochs": 1}})):
        keys |= {"features": image, "labels": labels, "per_class": 500, "logger": "csv", "device": "cpu"}
        model = lulcnet.train(model=kind, **keys, out=work / kind)
        yield file_row(f"`infer`, {kind}, six bands", lulcnet.infer, device, work, checkpoint=model, features=image)


def unet_rows(device, side, work):
    """The bare network is ours too: the same type, layout and folded norms, on chips that are already there."""
    image, _ = bench_unet.write_inputs(work, side)
    (work / "small").mkdir()
    model = bench_unet.train_briefly(work, *bench_unet.write_inputs(work / "small", 512), device.name)
    where, chips = torch.device(device.name), -(-side // (bench_unet.CHIP - 2 * bench_unet.MARGIN))
    chips, dtype = chips**2, reduced_type(where)
    network = fold_batch_norms(lulcnet.load_model(model, device="cpu").module, (1, 6, 64, 64))
    network = network.to(where, dtype, memory_format=torch.channels_last)
    batch = torch.randn(min(chips, 8), 6, bench_unet.CHIP, bench_unet.CHIP)
    batch = batch.to(where, dtype, memory_format=torch.channels_last)

    def bare():
        with torch.inference_mode():
            for _ in range(-(-chips // len(batch))):
                network(batch)

    ours = partial(run_afresh, lulcnet.infer, work / "ours", checkpoint=model, features=image, device=device.name)
    eager = partial(bench_unet.plain_loop, model, image, work / "plain.tif", where)
    bare()
    equal = np.mean(read_series(ours()) == read_raster(eager()))
    times = alternate_on({"ours": (CPU, ours), "eager": (CPU, eager), "bare": (device, bare)})
    yield [f"`infer`, {side}² pixels, file to file", times["ours"], "", f"{equal:.3%} equal to the eager loop"]
    yield ["eager torch loop, file to file", times["eager"], times["eager"].over(times["ours"]), ""]
    yield [
        "bare network on resident chips",
        times["bare"],
        times["bare"].over(times["ours"]),
        f"{chips} chips, {dtype}",
    ]


def main(device_name=None):
    """A table that fails is reported, and the others still run. Returns how many failed."""
    if device_name is None and not find_gpus()[0]:
        print("There is no GPU. To rehearse: python -m benchmarks.bench_gpu cpu")
        return 0
    device = device_named(choose_device(device_name or "cuda"))
    side = 384 if device is CPU else 4096
    name, cube = noisy_cube()
    cube = filled_out(cube[:YEARS], side)
    print(f"{'A rehearsal with no GPU' if device is CPU else device.model()}; {hardware()}")
    print(f"Cube: {name}, {' × '.join(map(str, cube.shape))}\n")
    failures = 0
    for columns, rows in (
        (KERNEL_COLUMNS, lambda work: filter_rows(device, cube)),
        (KERNEL_COLUMNS, lambda work: forest_rows(device, side // 2)),
        (["U-Net", "time", "time over that of `infer`", "note"], lambda work: unet_rows(device, 2 * side, work)),
        (FILE_COLUMNS, lambda work: file_rows(device, cube, work)),
    ):
        try:
            with tempfile.TemporaryDirectory() as work, device.current():
                print_table(columns, rows(Path(work)))
        except Exception:
            traceback.print_exc()
            failures += 1
        release_gpu_memory()
    return failures


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
