"""The model folder: ``model.json`` and ``weights.safetensors``. Loading runs no pickle, and trusts nothing."""

import hashlib
import json
import math
from typing import Any

import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from lulcnet.errors import InputError, join_names
from lulcnet.geo.regions import Regions
from lulcnet.io.band import Band
from lulcnet.io.manifest import check_finished, manifest_of
from lulcnet.legends.legend import MAX_CLASSES, MAX_CODE, legend_from
from lulcnet.models.base import MODEL_KINDS, ModelKind
from lulcnet.models.calibration import Calibration
from lulcnet.models.member import WEIGHTS, Member
from lulcnet.models.model import FORMAT, Model, Part
from lulcnet.outputs.folder import OutputFolder
from lulcnet.settings.limits import MAX_BANDS
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.trust import UntrustedCodeError
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR
from lulcnet.storage.locations import Location, file_size

__all__ = ["DESCRIPTION", "Model", "check_digest", "damaged_model_error", "folder_of", "read_model", "save_model"]

DESCRIPTION = "model.json"
MAX_BYTES = {DESCRIPTION: 250_000_000, WEIGHTS: 16_000_000_000}
MAX_MEMBERS, MAX_PARTS = 20_000, 64


def save_model(model: Model, output: OutputFolder, fingerprint: str, job: str) -> None:
    weights = safetensors.numpy.save(model.arrays())
    description = model.description() | {"weights_sha256": hashlib.sha256(weights).hexdigest()}
    with output.file(WEIGHTS, fingerprint, job) as staged:
        staged.write_bytes(weights)
    with output.file(DESCRIPTION, fingerprint, job) as staged:
        staged.write_text(json.dumps(description, indent=1, allow_nan=False), "utf-8")


def folder_of(path: Location) -> Location:
    """Users also name one of the folder's two files."""
    return path.parent if path.name in (DESCRIPTION, WEIGHTS) else path


def check_digest(model: Model, folder: Location) -> None:
    """Refuse weights that are not the ones that were saved. The first release noted their digest in lulcnet.json."""
    files = manifest_of(folder).get("files")
    record = files.get(WEIGHTS) if isinstance(files, dict) else None
    expected = model.weights_digest or (record.get("digest") if isinstance(record, dict) else None)
    if expected and not hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest().startswith(str(expected)):
        raise damaged_model_error(folder, f"{WEIGHTS} has changed since it was saved")


def damaged_model_error(folder: Location, cause: object) -> InputError:
    return InputError(f"The model in {folder} is damaged: {str(cause).rstrip('.')}. Copy or train it again.")


def read_model(path: Location) -> Model:
    """The folder, checked as far as all kinds are alike. Making its classifiers checks the rest."""
    folder = folder_of(path)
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
    if about["format"] not in range(1, FORMAT + 1):
        raise ValueError(f"its format is not from 1 to {FORMAT}")
    descriptions = [about, *about.get("ensemble", ())]
    if len(descriptions) > MAX_PARTS:
        raise ValueError(f"an ensemble has at most {MAX_PARTS} models")
    kinds = [_kind(description, folder) for description in descriptions]
    recipe, bands = about["recipe"], _bands(about)
    if recipe is not None and not isinstance(recipe["radiometry"], str):
        raise ValueError("its recipe has no radiometry")
    regions = None if about.get("regions") is None else Regions.from_json(about["regions"], file)
    for description in descriptions:
        _check_members(description["members"], regions)
    weights = iter(_weights(folder, sum(len(description["members"]) for description in descriptions)))
    first, *others = (
        Part(kind, tuple(_member(entry, next(weights)) for entry in description["members"]), _weight(description))
        for kind, description in zip(kinds, descriptions, strict=True)
    )
    calibration, shares = about.get("calibration"), about.get("class_shares", {})
    return Model(
        first.settings,
        bands,
        recipe,
        legend_from(about["legend"], file),
        first.members,
        regions,
        dict(about["metrics"]),
        weight=first.weight,
        others=tuple(others),
        calibration=None if calibration is None else Calibration(**calibration),
        ranges=_ranges(about.get("ranges"), len(bands)),
        class_shares={int(code): float(share) for code, share in shares.items()},
        parent=about.get("parent") and dict(about["parent"]),
        trained_on=tuple(map(dict, about.get("trained_on", ()))),
        weights_digest=about.get("weights_sha256"),
    )


def _kind(description: dict[str, Any], folder: Location) -> ModelKind:
    name, file = description["kind"], folder / DESCRIPTION
    if name not in MODEL_KINDS:
        raise InputError(
            f"The model in {folder} is of the kind {name}, which is none of {join_names(MODEL_KINDS)}. "
            "Install or import the plugin that it was trained with."
        )
    try:
        return parse(MODEL_KINDS[name], [ConfigValue(dict(description["parameters"]), file)], "parameters.")
    except UntrustedCodeError:
        raise
    except InputError as error:
        raise damaged_model_error(folder, error) from None


def _weight(description: dict[str, Any]) -> float:
    weight = float(description.get("weight", 1))
    if not 1e-6 <= weight <= 1:
        raise ValueError(f"a model of its ensemble has the weight {weight}")
    return weight


def _ranges(stored: Any, bands: int) -> tuple[tuple[float, float], ...] | None:
    if stored is None:
        return None
    ranges = tuple((float(low), float(high)) for low, high in stored)
    if len(ranges) != bands or not all(-math.inf < low <= high < math.inf for low, high in ranges):
        raise ValueError("its ranges of values do not match its bands")
    return ranges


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


def _check_members(entries: list[dict[str, Any]], regions: Regions | None) -> None:
    if not 0 < len(entries) <= MAX_MEMBERS:
        raise ValueError(f"a model has 1 to {MAX_MEMBERS:,} members")
    names = set(regions.names if regions else ())
    for entry in entries:
        codes, year = entry["classes"], entry["year"]
        if not 0 < len(codes) <= MAX_CLASSES or not all(type(code) is int and 0 <= code <= MAX_CODE for code in codes):
            raise ValueError(f"a member has 1 to {MAX_CLASSES} classes, with codes from 0 to {MAX_CODE}")
        if codes != sorted(set(codes)):
            raise ValueError("a member's classes do not ascend")
        if entry["region"] is not None and entry["region"] not in names:
            raise ValueError(f"it has no shape for the region {entry['region']}")
        if year is not None and not (type(year) is int and FIRST_YEAR <= year <= LAST_YEAR):
            raise ValueError(f"a member has the year {year}")
    if len({(entry["region"], entry["year"]) for entry in entries}) < len(entries):
        raise ValueError("two members are for one region and year")
    served = {entry["region"] for entry in entries}
    if None not in served and names - served:
        raise ValueError(f"no member serves the region {join_names(sorted(names - served))}")


def _weights(folder: Location, members: int) -> list[dict[str, NDArray[Any]]]:
    weights: dict[str, dict[str, NDArray[Any]]] = {str(index): {} for index in range(members)}
    for name, array in safetensors.numpy.load((folder / WEIGHTS).read_bytes()).items():
        index, _, weight_name = name.partition("/")
        if index not in weights:
            raise ValueError(f"{WEIGHTS} has more members than {DESCRIPTION}")
        weights[index][weight_name] = array
    return list(weights.values())


def _member(entry: dict[str, Any], weights: dict[str, NDArray[Any]]) -> Member:
    priors = None if entry.get("priors") is None else tuple(map(float, entry["priors"]))
    if priors is not None and (len(priors) != len(entry["classes"]) or not all(0 < prior <= 1 for prior in priors)):
        raise ValueError("a member's priors do not match its classes")
    return Member(tuple(entry["classes"]), weights, entry["region"], entry["year"], priors)
