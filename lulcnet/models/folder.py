"""The model folder: ``model.json`` and ``weights.safetensors``. Loading runs no pickle, and trusts nothing."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from lulcnet.errors import InputError, join_names
from lulcnet.geo.regions import Regions
from lulcnet.io.band import Band
from lulcnet.io.manifest import check_finished
from lulcnet.legends.legend import MAX_CLASSES, MAX_CODE, Legend, legend_from
from lulcnet.models.base import MODEL_KINDS, ModelKind
from lulcnet.models.member import WEIGHTS, Member
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.settings.keys import to_json
from lulcnet.settings.limits import MAX_BANDS
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR
from lulcnet.storage.locations import Location, file_size

FORMAT = 1
DESCRIPTION = "model.json"
MAX_BYTES = {DESCRIPTION: 250_000_000, WEIGHTS: 16_000_000_000}
MAX_MEMBERS = 20_000


@dataclass(frozen=True)
class Model:
    settings: ModelKind
    bands: tuple[Band, ...]
    """The bands, with the scaling that they were stored in. The members take physical values."""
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
        """A hash of the weights and the description. Training again changes it only if the model differs."""
        digest = hashlib.sha256()
        for name, array in sorted(self._arrays().items()):
            digest.update(name.encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
        return fingerprint_of(self._description() | {"metrics": None}, digest.hexdigest())

    def _description(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "kind": self.settings.kind,
            "parameters": to_json(self.settings),
            "bands": self.band_names,
            "scaling": {"scale": [band.scale for band in self.bands], "offset": [band.offset for band in self.bands]},
            "radiometry": self.recipe and self.recipe["radiometry"],
            "recipe": self.recipe,
            "legend": self.legend.as_json(),
            "members": [
                {"region": member.region, "year": member.year, "classes": member.classes} for member in self.members
            ],
            "metrics": self.metrics,
            "regions": self.regions and self.regions.as_json(),
        }

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {
            f"{index}/{name}": np.require(array, requirements="C")
            for index, member in enumerate(self.members)
            for name, array in member.weights.items()
        }

    def save(self, output: OutputFolder, fingerprint: str, job: str) -> None:
        weights = safetensors.numpy.save(self._arrays())
        with output.file(WEIGHTS, fingerprint, job) as staged:
            staged.write_bytes(weights)
        with output.file(DESCRIPTION, fingerprint, job) as staged:
            staged.write_text(json.dumps(self._description(), indent=1, allow_nan=False), "utf-8")


def damaged_model_error(folder: Location, cause: object) -> InputError:
    return InputError(f"The model in {folder} is damaged: {str(cause).rstrip('.')}. Copy or train it again.")


def read_model(path: Location) -> Model:
    """The folder, checked as far as all kinds are alike. Making its classifiers checks the rest."""
    folder = path.parent if path.name in (DESCRIPTION, WEIGHTS) else path
    check_finished(folder)
    if (folder / "0" / DESCRIPTION).is_file() and not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} holds the runs of a sweep. Name one of them, such as {folder / '0'}.")
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} is not a model folder: it has no {DESCRIPTION}. Name the out= of 'lulcnet train'.")
    try:
        for name, most in MAX_BYTES.items():
            if file_size(folder / name) > most:
                raise ValueError(f"{name} is over the limit of {most:,} bytes")
        about = json.loads((folder / DESCRIPTION).read_text("utf-8-sig"))
        if isinstance(about["format"], int) and about["format"] > FORMAT:
            raise InputError(f"{folder} has format version {about['format']}, from a newer lulcnet. Upgrade lulcnet.")
        return _model(about, folder)
    except InputError:
        raise
    except KeyError as error:
        raise damaged_model_error(folder, f"{DESCRIPTION} lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, OSError, SafetensorError) as error:
        raise damaged_model_error(folder, error) from None


def _model(about: dict[str, Any], folder: Location) -> Model:
    file = folder / DESCRIPTION
    if about["format"] != FORMAT:
        raise ValueError(f"its format is not {FORMAT}")
    if about["kind"] not in MODEL_KINDS:
        raise InputError(
            f"The model in {folder} is of the kind {about['kind']}, which is none of {join_names(MODEL_KINDS)}. "
            "Install or import the plugin that it was trained with."
        )
    try:
        settings: Any = parse(MODEL_KINDS[about["kind"]], [ConfigValue(dict(about["parameters"]))], "parameters.")
    except InputError as error:
        raise damaged_model_error(folder, error) from None
    recipe, bands = about["recipe"], _bands(about)
    if recipe is not None and not isinstance(recipe["radiometry"], str):
        raise ValueError("its recipe has no radiometry")
    regions = None if about.get("regions") is None else Regions.from_json(about["regions"], file)
    legend, members = legend_from(about["legend"], file), _members(about["members"], folder, regions)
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


def _members(entries: list[dict[str, Any]], folder: Location, regions: Regions | None) -> tuple[Member, ...]:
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
        raise ValueError(f"no member serves the region {join_names(sorted(unserved))}")
    weights: dict[str, dict[str, NDArray[Any]]] = {str(index): {} for index in range(len(entries))}
    for name, array in safetensors.numpy.load((folder / WEIGHTS).read_bytes()).items():
        index, _, weight_name = name.partition("/")
        if index not in weights:
            raise ValueError(f"{WEIGHTS} has more members than {DESCRIPTION}")
        weights[index][weight_name] = array
    return tuple(
        Member(tuple(entry["classes"]), member_weights, entry["region"], entry["year"])
        for entry, member_weights in zip(entries, weights.values(), strict=True)
    )
