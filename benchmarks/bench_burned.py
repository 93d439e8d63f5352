"""How well ``experiment=burned_area`` and the chains for burns do on real fires. It needs the real data."""

import tempfile
from pathlib import Path

from benchmarks.bench_balanced import with_range
from benchmarks.timing import print_table, real_data
from lulcnet.messages import collected_notices
from tests.fires.real_burns import CHAINS, california, cerrado, chile, f1

SEEDS = 3
MODELS = {"as shipped": {}, "model.smooth=2": {"model": {"kind": "mlp", "smooth": 2}}}


def california_rows(data, folder):
    for number, (name, keys) in enumerate(MODELS.items()):
        scores = [california(data, folder / f"{number}_{seed}", seed=seed, **keys) for seed in range(SEEDS)]
        yield name, *(with_range([score[maps] for score in scores], ".3f") for maps in ("raw", *CHAINS))


def cerrado_rows(data, folder):
    trained = [cerrado(data, folder / f"cerrado_{seed}", seed=seed) for seed in range(SEEDS)]
    models, accuracies = zip(*trained, strict=True)
    yield "Cerrado, 2018: overall accuracy", with_range(accuracies, ".3f")
    maps = [chile(data, folder / f"chile_{seed}", model) for seed, model in enumerate(models)]
    found = [(after & scar).sum() / scar.sum() for scar, _, after in maps]
    yield "Chile, by the Cerrado's model: share of the scar found", with_range(found, ".2f")
    yield "Chile: burned F1", with_range([f1(after, scar) for scar, _, after in maps], ".2f")
    yield "Chile: pixels mapped before the fire", with_range([before.sum() for _, before, _ in maps], ".0f")


def main():
    data = real_data()
    if data is None:
        print("Skipped: it needs LULCNET_TEST_DATA.")
        return
    with tempfile.TemporaryDirectory() as name, collected_notices():
        print(f"Burned F1 on the last 5 fires of California, {SEEDS} seeds: mean and range\n")
        print_table(["model", "raw", *CHAINS], california_rows(data, Path(name)))
        print_table(["measure", f"{SEEDS} seeds: mean and range"], cerrado_rows(data, Path(name)))
