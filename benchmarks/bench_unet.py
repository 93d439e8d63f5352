"""U-Net speed, on a GPU if there is one: inference beside a plain loop and OpenVINO, and the loading of chips."""

import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
import safetensors.torch
import segmentation_models_pytorch as smp
import torch
from affine import Affine
from rasterio.windows import Window

import lulcnet
from benchmarks.timing import alternate, optional_peer, print_table, real_data
from lulcnet.datasets.chip_reader import ChipReader
from lulcnet.datasets.chips import Augmentation, TrainingChips
from lulcnet.datasets.scaling import Scaling
from lulcnet.execution.devices import choose_device
from lulcnet.execution.runner import Runner
from lulcnet.models.networks.torch_devices import TorchGpus
from lulcnet.sampling.sample import SampleSettings
from lulcnet.sampling.training_data import open_training_data
from tests.making import read_raster

SIDE, CHIP, MARGIN, CHIPS = 2048, 320, 32, 300
PLAIN = "plain eager float32 loop"
ROOMS = {"kept in memory": (10**9, 0), "kept in the scratch file": (0, 10**9), "decoded for each chip": (0, 0)}


def write_inputs(work, side=SIDE):
    """Six bands and dense labels: a real image mirrored out to `side`, or else a simulated one."""
    if real_data():
        folder = real_data() / "labelled" / "landsat7-gewata-2001"
        with rasterio.open(folder / "landsat7_2001.tif") as image, rasterio.open(folder / "lulc_2011.tif") as labels:
            arrays = [item.read() for item in (image, labels)]
        arrays = [array[:, :side, :side] for array in arrays]
        arrays = [
            np.pad(array, [(0, 0), *((0, side - size) for size in array.shape[1:])], "reflect") for array in arrays
        ]
    else:
        random = np.random.default_rng(0)
        labels = np.kron(random.integers(1, 7, (1, side // 32, side // 32)), np.ones((32, 32))).astype(np.uint8)
        arrays = [(500.0 * labels + 200 * random.standard_normal((6, side, side), np.float32)).astype(np.int16), labels]
    profile = {"width": side, "height": side, "crs": "EPSG:32636", "transform": Affine(30, 0, 8e5, 0, -30, 8e5)}
    profile |= {"tiled": True, "compress": "deflate", "num_threads": "all_cpus"}
    for name, array, nodata in zip(("image", "labels"), arrays, (None, 0), strict=True):
        with rasterio.open(
            work / f"{name}.tif", "w", count=len(array), dtype=array.dtype, nodata=nodata, **profile
        ) as to:
            to.write(array)
    return work / "image.tif", work / "labels.tif"


def eager_network(weights):
    network = smp.Unet("tu-resnet18", 3, None, decoder_channels=(64, 32, 16), in_channels=6, classes=6).eval()
    network.load_state_dict({name[10:]: item for name, item in weights.items() if name.startswith("0/network.")})
    return network


def openvino_network(openvino, model, settings):
    """The same weights, compiled for one chip at a time, which OpenVINO spreads over the cores."""
    network, chip = eager_network(safetensors.torch.load_file(model / "weights.safetensors")), (1, 6, CHIP, CHIP)
    converted = openvino.convert_model(network, example_input=torch.zeros(chip), input=list(chip))
    compiled = openvino.Core().compile_model(converted, "CPU", settings)
    return lambda chips: [torch.from_numpy(compiled(chip[None], share_inputs=True)[0][0]) for chip in chips.numpy()]


def plain_loop(model, image, out, device, compiled=None):
    """What one writes first: eager float32 or a `compiled` network, in batches, over the same chips."""
    weights = safetensors.torch.load_file(model / "weights.safetensors")
    network = compiled or eager_network(weights).to(device)
    with rasterio.open(image) as source:
        values, profile = torch.from_numpy(source.read(out_dtype="float32")), source.profile
    side, values = values.shape[-1], values.to(device)
    weights = {name: weights[name].to(device) for name in ("0/mean", "0/spread")}
    values = ((values - weights["0/mean"][:, None, None]) / weights["0/spread"][:, None, None]).clamp(-20, 20)
    stride, classes = CHIP - 2 * MARGIN, np.zeros((side, side), np.uint8)
    starts = {middle: max(0, min(middle - MARGIN, side - CHIP)) for middle in range(0, side, stride)}
    places = list(product(starts.items(), repeat=2))
    with torch.no_grad():
        for first in range(0, len(places), 4):
            own = places[first : first + 4]
            logits = network(torch.stack([values[:, y : y + CHIP, x : x + CHIP] for (_, y), (_, x) in own]))
            for ((row, y), (col, x)), chip in zip(own, logits, strict=True):
                middle = chip[:, row - y : row - y + stride, col - x : col - x + stride]
                classes[row : row + stride, col : col + stride] = middle.max(dim=0).indices.cpu().numpy() + 1
    with rasterio.open(out, "w", **profile | {"count": 1, "dtype": "uint8"}) as to:
        to.write(classes, 1)
    return out


def train_briefly(work, image, labels, device):
    keys = {"validation": 0, "trainer": {"max_epochs": 1, "limit_train_batches": 20}, "logger": "csv"}
    keys["priors"] = "none"  # the peers apply the bare network
    return lulcnet.train(model="unet", features=image, labels=labels, **keys, device=device, out=work / "model")


def _inference(work, image, labels, openvino):
    device = choose_device("auto", TorchGpus())
    model = train_briefly(work, image, labels, device)

    def ours(precision):
        shutil.rmtree(work / "maps", ignore_errors=True)
        lulcnet.infer(checkpoint=model, features=image, precision=precision, device=device, out=work / "maps")
        return work / "maps" / "map.tif"

    loop = partial(plain_loop, model, image, work / "plain.tif")
    contenders = {
        PLAIN: partial(loop, device),
        "infer precision=32": partial(ours, "32"),
        "infer": partial(ours, "auto"),
    }
    if openvino:  # its compilation is not timed
        for name, settings in (("OpenVINO, float32", {"INFERENCE_PRECISION_HINT": "f32"}), ("OpenVINO", {})):
            contenders[name] = partial(loop, "cpu", openvino_network(openvino, model, settings))
    maps = {name: read_raster(function()) for name, function in contenders.items()}
    equal = {name: (classes == maps[PLAIN]).mean() for name, classes in maps.items()}
    assert all(share > (0.9999 if name.endswith("32") else 0.99) for name, share in equal.items()), equal
    times = alternate(contenders)
    return [
        [name, own, times[PLAIN].over(own), own.over(times["infer"]), f"{equal[name]:.3%}"]
        for name, own in times.items()
    ]


def _loading(work, image, labels):
    settings = SampleSettings(features=(image,), labels=(labels,), out=Path())
    part = open_training_data(settings, None, Runner(settings)).draw()
    classes, scaling, rows = np.unique(part.samples.codes), Scaling.of(part.samples.values), []
    for side in (64, 256):
        cutters = (ChipReader(part, classes, scaling).keep(side, memory, work, disk) for memory, disk in ROOMS.values())
        kept, filed, read = (
            TrainingChips(cutter, side, CHIPS, 0, 0.25, Augmentation(jitter=0.1)) for cutter in cutters
        )
        assert all(torch.equal(item[at]["image"], read[at]["image"]) for item in (kept, filed) for at in range(CHIPS))

        def windows(side=side):
            with rasterio.open(image) as bands, rasterio.open(labels) as mask:
                for top, left in np.random.default_rng(0).integers(SIDE - side, size=(CHIPS, 2)):
                    bands.read(window=Window(left, top, side, side)), mask.read(window=Window(left, top, side, side))

        contenders = {"bare rasterio windows, not augmented": windows}
        for name, chips in zip(ROOMS, (kept, filed, read), strict=True):
            contenders[name] = lambda chips=chips: [chips[index]["mask"].shape for index in range(CHIPS)]
        times = alternate(contenders)
        rows += [[side, name, f"{CHIPS / np.median(item.seconds):,.0f}"] for name, item in times.items()]
    return rows


def main():
    print(f"{SIDE} × {SIDE} pixels of six {'real Landsat' if real_data() else 'simulated'} bands, the default U-Net\n")
    openvino = optional_peer("openvino", "OpenVINO")
    with tempfile.TemporaryDirectory() as work, redirect_stdout(sys.stderr):
        image, labels = write_inputs(Path(work))
        inference, loading = _inference(Path(work), image, labels, openvino), _loading(Path(work), image, labels)
    print_table(["file to file", "time", "speed-up over the loop", "time over infer's", "pixels equal"], inference)
    print_table(["chip", "loading in one process", "chips a second"], loading)
