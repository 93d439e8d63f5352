"""The model folder: ``model.json`` and ``weights.safetensors``. Loading runs no pickle, and trusts nothing."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from lulcnet.errors import InputError, listing
from lulcnet.execution.output import Output, fingerprint
from lulcnet.models.settings import ModelSettings
from lulcnet.raster.imagery import Band
from lulcnet.raster.legend import MAX_CLASSES, MAX_CODE, Legend, legend_from
from lulcnet.raster.manifests import check_finished
from lulcnet.raster.regions import Regions
from lulcnet.settings.keys import plain
from lulcnet.settings.limits import MAX_BANDS
from lulcnet.settings.parsing import Given, parse
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR

FORMAT = 1
DESCRIPTION, WEIGHTS = "model.json", "weights.safetensors"
MAX_BYTES = {DESCRIPTION: 250_000_000, WEIGHTS: 16_000_000_000}
MAX_MEMBERS = 20_000
KINDS = {settings.kind: settings for settings in get_args(ModelSettings)}


@dataclass(frozen=True)
class Member:
    """One fitted model, for every region and year unless it names one."""

    classes: tuple[int, ...]
    """The codes that it writes, ascending."""
    weights: dict[str, NDArray[Any]]
    """``fill`` holds each band's training median; the others belong to the kind."""
    region: str | None = None
    year: int | None = None

    @property
    def name(self) -> str:
        return " ".join(str(part) for part in (self.region, self.year) if part is not None)

    def array(self, name: str, *shape: int | None, kind: str = "f") -> NDArray[Any]:
        """One of the weights, which must be finite and of this shape; None is any length."""
        if name not in self.weights:
            raise ValueError(f"{WEIGHTS} lacks {name}")
        array = self.weights[name]
        if array.ndim != len(shape) or any(own not in (None, size) for own, size in zip(shape, array.shape)):  # noqa: B905
            raise ValueError(f"{name} has the shape {array.shape}, not {shape}".replace("None", "n"))
        if array.dtype.kind != kind or not np.isfinite(array).all():
            raise ValueError(f"{name} does not hold {'finite real' if kind == 'f' else 'whole'} numbers")
        return array


@dataclass(frozen=True)
class Model:
    settings: ModelSettings
    bands: tuple[Band, ...]
    """With the scaling that they were stored in. The members take physical values."""
    recipe: dict[str, Any] | None
    legend: Legend
    members: tuple[Member, ...]
    regions: Regions | None = None
    metrics: dict[str, Any] = field(default_factory=dict)

    @property
    def band_names(self) -> list[str]:
        return [band.name for band in self.bands]

    @property
    def classes(self) -> list[int]:
        return sorted({code for member in self.members for code in member.classes})

    @property
    def identity(self) -> str:
        """For fingerprints: a model that was trained again is another model only if it differs."""
        digest = hashlib.sha256()
        for name, array in sorted(self._arrays().items()):
            digest.update(name.encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
        return fingerprint(self._description() | {"metrics": None}, digest.hexdigest())

    def _description(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "kind": self.settings.kind,
            "parameters": plain(self.settings),
            "bands": self.band_names,
            "scaling": {"scale": [band.scale for band in self.bands], "offset": [band.offset for band in self.bands]},
            "radiometry": self.recipe and self.recipe["radiometry"],
            "recipe": self.recipe,
            "legend": self.legend.as_json(),
            "members": [{"region": own.region, "year": own.year, "classes": own.classes} for own in self.members],
            "metrics": self.metrics,
            "regions": self.regions and self.regions.as_json(),
        }

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {
            f"{index}/{name}": np.require(array, requirements="C")
            for index, member in enumerate(self.members)
            for name, array in member.weights.items()
        }

    def save(self, output: Output, mark: str, job: str) -> None:
        weights = safetensors.numpy.save(self._arrays())
        with output.file(WEIGHTS, mark, job) as draft:
            draft.write_bytes(weights)
        with output.file(DESCRIPTION, mark, job) as draft:
            draft.write_text(json.dumps(self._description(), indent=1, allow_nan=False), "utf-8")


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(f"The model in {folder} is damaged: {str(cause).rstrip('.')}. Copy or train it again.")


def load_model(path: Path) -> Model:
    """The folder, checked as far as all kinds are alike. Making its classifiers checks the rest."""
    folder = path.parent if path.name in (DESCRIPTION, WEIGHTS) else path
    check_finished(folder)
    if (folder / "0" / DESCRIPTION).is_file() and not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} holds the runs of a sweep. Name one of them, such as {folder / '0'}.")
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} is not a model folder: it has no {DESCRIPTION}. Name the out= of 'lulcnet train'.")
    try:
        for name, most in MAX_BYTES.items():
            if (folder / name).stat().st_size > most:
                raise ValueError(f"{name} is over the limit of {most:,} bytes")
        about = json.loads((folder / DESCRIPTION).read_text("utf-8-sig"))
        if isinstance(about["format"], int) and about["format"] > FORMAT:
            raise InputError(f"{folder} has format version {about['format']}, from a newer lulcnet. Upgrade lulcnet.")
        return _model(about, folder)
    except InputError:
        raise
    except KeyError as error:
        raise damaged(folder, f"{DESCRIPTION} lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, OSError, SafetensorError) as error:
        raise damaged(folder, error) from None


def _model(about: dict[str, Any], folder: Path) -> Model:
    file = folder / DESCRIPTION
    if about["format"] != FORMAT or about["kind"] not in KINDS:
        raise ValueError(f"its format is not {FORMAT}, or its kind is none of {listing(KINDS)}")
    try:
        settings: Any = parse(KINDS[about["kind"]], [Given(dict(about["parameters"]))], "parameters.")
    except InputError as error:
        raise damaged(folder, error) from None
    recipe, bands = about["recipe"], _bands(about)
    if recipe is not None and not isinstance(recipe["radiometry"], str):
        raise ValueError("its recipe has no radiometry")
    regions = None if about.get("regions") is None else Regions.from_json(about["regions"], file)
    legend, members = legend_from(about["legend"], file), _members(about["members"], folder, regions)
    for member in members:
        for name in ("fill",) if settings.kind == "forest" else ("fill", "mean", "spread"):
            if member.array(name, len(bands)).dtype != np.float32:
                raise ValueError(f"{name} is not float32")
        if "spread" in member.weights and not (member.weights["spread"] > 0).all():
            raise ValueError("a band's spread is not above 0")
    return Model(settings, bands, recipe, legend, members, regions, dict(about["metrics"]))


def _bands(about: dict[str, Any]) -> tuple[Band, ...]:
    names = about["bands"]
    if not isinstance(names, list) or not 0 < len(names) <= MAX_BANDS:
        raise ValueError(f"a model has 1 to {MAX_BANDS:,} bands")
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError("its bands do not each have a name of their own")
    scales, offsets = about["scaling"]["scale"], about["scaling"]["offset"]
    if not len(scales) == len(offsets) == len(names) or not all(map(math.isfinite, [*scales, *offsets])):
        raise ValueError("its scaling does not match its bands")
    return tuple(map(Band, names, scales, offsets))


def _members(entries: list[dict[str, Any]], folder: Path, regions: Regions | None) -> tuple[Member, ...]:
    if not 0 < len(entries) <= MAX_MEMBERS:
        raise ValueError(f"a model has 1 to {MAX_MEMBERS:,} members")
    names = regions.names if regions else ()
    for entry in entries:
        codes, year = entry["classes"], entry["year"]
        if not 0 < len(codes) <= MAX_CLASSES or not all(type(code) is int and 0 <= code <= MAX_CODE for code in codes):
            raise ValueError(f"a member has 1 to {MAX_CLASSES} classes, with codes from 0 to {MAX_CODE}")
        if codes != sorted(set(codes)):
            raise ValueError("a member's classes do not ascend")
        if entry["region"] not in (None, *names):
            raise ValueError(f"it has no shape for the region {entry['region']}")
        if year is not None and not (type(year) is int and FIRST_YEAR <= year <= LAST_YEAR):
            raise ValueError(f"a member has the year {year}")
    if len({(entry["region"], entry["year"]) for entry in entries}) < len(entries):
        raise ValueError("two members are for one region and year")
    served = {entry["region"] for entry in entries}
    if None not in served and (unserved := set(names) - served):
        raise ValueError(f"no member serves the region {listing(sorted(unserved))}")
    weights: dict[str, dict[str, NDArray[Any]]] = {str(index): {} for index in range(len(entries))}
    for name, array in safetensors.numpy.load_file(folder / WEIGHTS).items():
        index, _, own = name.partition("/")
        if index not in weights:
            raise ValueError(f"{WEIGHTS} has more members than {DESCRIPTION}")
        weights[index][own] = array
    return tuple(
        Member(tuple(entry["classes"]), own, entry["region"], entry["year"])
        for entry, own in zip(entries, weights.values(), strict=True)
    )
