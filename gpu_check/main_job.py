"""The main job on the CPU and on a GPU: scenes, mosaics, three kinds of model, filters and integration.

The labels are spectral clusters, so that any scenes will do. The job compares devices, and says nothing of accuracy.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from sklearn.cluster import KMeans

import lulcnet
from lulcnet.simulation.landscape import YEARS, make_landscape
from lulcnet.simulation.scenes import write_year

CLUSTER_CODES = (35, 5, 3, 21, 33)
"""From the largest cluster to the smallest, so that each theme has pixels to learn from."""
SHORT_TRAINING = {"max_epochs": 2, "limit_train_batches": 20, "limit_val_batches": 2}
MODELS: dict[str, dict[str, Any]] = {
    "forest": {"model": "forest", "per_class": 300},
    "mlp": {"model": "mlp", "target": 5, "trainer": SHORT_TRAINING},
    "unet": {"model": {"kind": "unet", "chip": 32, "batch_size": 8}, "target": 35, "trainer": SHORT_TRAINING},
}
MIN_AGREEMENT = {
    "features": 1,
    "forest/raw": 1,
    "forest/from_scenes": 1,
    "forest/filtered": 1,
    "mlp/raw": 0.999,
    "mlp/from_scenes": 0.999,
    "mlp/filtered": 0.998,
    "unet/raw": 0.999,
    "unet/from_scenes": 0.999,
    "unet/filtered": 0.998,
    "unet/mixed_precision": 0.98,
    "maps": 0.997,
}
"""The kernels give the same bits on every device. A network's sums round otherwise, which may turn a tie."""


def simulate_scenes(folder: Path) -> Path:
    landscape = make_landscape(0)
    for year in YEARS[-5:]:
        write_year(landscape, 0, folder, year)
    return folder


def _rasters(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in (".tif", ".vrt"))


def _read(path: Path) -> NDArray[Any]:
    with rasterio.open(path) as dataset:
        return np.asarray(dataset.read())


def write_cluster_labels(features: Path, folder: Path) -> Path:
    """Label the year with the most observed pixels."""
    path = max(_rasters(features), key=lambda path: np.count_nonzero(_read(path)[-1] > 0))
    with rasterio.open(path) as dataset:
        bands = [dataset.descriptions.index(f"{name}_median") + 1 for name in ("red", "nir", "swir1")]
        values = dataset.read(bands, masked=True)
        grid = {"crs": dataset.crs, "transform": dataset.transform, "width": dataset.width, "height": dataset.height}
    observed = ~np.ma.getmaskarray(values).any(axis=0)
    spectra = values.data[:, observed].T.astype(np.float32)
    clusters = KMeans(len(CLUSTER_CODES), n_init=1, random_state=0).fit(spectra[:: 1 + len(spectra) // 50_000])
    found = clusters.predict(spectra)
    labels = np.zeros(observed.shape, np.uint8)
    labels[observed] = np.array(CLUSTER_CODES)[np.argsort(np.argsort(-np.bincount(found)))][found]
    folder.mkdir(parents=True)
    with rasterio.open(folder / f"{path.stem}.tif", "w", count=1, dtype="uint8", nodata=0, **grid) as dataset:
        dataset.write(labels, 1)
    return folder


def make_maps(scenes: Path, models: Path, folder: Path, device: str) -> None:
    """Everything after the mosaics in ``folder/features``, on one device."""
    for name in MODELS:
        keys: dict[str, Any] = {"checkpoint": models / name, "precision": 32, "device": device}
        raw = lulcnet.infer(**keys, features=folder / "features", out=folder / name / "raw")
        lulcnet.infer(**keys, scenes=scenes, out=folder / name / "from_scenes")
        lulcnet.filter(maps=raw, device=device, out=folder / name / "filtered")
    out = folder / "unet" / "mixed_precision"
    precision: Any = 32 if device == "cpu" else "auto"
    lulcnet.infer(checkpoint=models / "unet", features=folder / "features", precision=precision, device=device, out=out)
    basic, *themes = (folder / name / "filtered" for name in MODELS)
    lulcnet.integrate(maps=basic, themes=themes, device=device, out=folder / "maps")


def compare_devices(scenes: Path, work: Path, device: str, training_device: str | None = None) -> bool:
    """Run the job on both devices with the same models, print how far they agree, and return whether that is enough."""
    reference, checked = work / "reference", work / "checked"
    features = lulcnet.mosaic(scenes=scenes, device="cpu", out=reference / "features")
    lulcnet.mosaic(scenes=scenes, device=device, out=checked / "features")
    labels = write_cluster_labels(features, work / "labels")
    for name, keys in MODELS.items():
        started, out = time.perf_counter(), work / "models" / name
        lulcnet.train(**keys, features=features, labels=labels, logger="csv", device=training_device or device, out=out)
        print(f"Trained the {name} on {training_device or device} in {time.perf_counter() - started:.1f} s.")
    make_maps(scenes, work / "models", reference, "cpu")
    make_maps(scenes, work / "models", checked, device)

    print(f"| stage | values equal on cpu and {device} | needed | verdict |\n|---|---|---|---|")
    has_passed = True
    for stage, needed in MIN_AGREEMENT.items():
        expected, found = (np.stack([_read(path) for path in _rasters(run / stage)]) for run in (reference, checked))
        agreement = float(np.mean(expected == found))
        # Two maps of one class would agree whatever the device did.
        is_varied = len(np.unique(expected[expected != 0])) > 1
        verdict = "no variety to compare" if not is_varied else "passed" if agreement >= needed else "FAILED"
        print(f"| {stage} | {agreement:.4%} | {needed:.1%} | {verdict} |")
        has_passed &= verdict == "passed"
    return has_passed


def main(device: str, scenes: str = "") -> int:
    with tempfile.TemporaryDirectory() as work:
        print(f"Scenes: {Path(scenes).name or 'simulated'}")
        folder = Path(scenes) if scenes else simulate_scenes(Path(work) / "scenes")
        return 0 if compare_devices(folder, Path(work), device) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
