"""The model folder: ``model.json`` and ``weights.safetensors``. Loading runs no pickle."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from lulcnet.errors import InputError
from lulcnet.execution.output import Output, fingerprint
from lulcnet.raster.imagery import Band
from lulcnet.raster.legend import Legend, legend_from

FORMAT = 1
DESCRIPTION, WEIGHTS = "model.json", "weights.safetensors"


@dataclass(frozen=True)
class Member:
    """One fitted model, for every region and year unless it names one."""

    classes: tuple[int, ...]
    """The codes that it writes, ascending."""
    weights: dict[str, NDArray[Any]]
    """``fill`` holds each band's training median; the others belong to the kind."""
    region: str | None = None
    year: int | None = None


@dataclass(frozen=True)
class Model:
    kind: str
    parameters: dict[str, Any]
    bands: tuple[Band, ...]
    """With the scaling that they were stored in. The members take physical values."""
    recipe: dict[str, Any] | None
    legend: Legend
    members: tuple[Member, ...]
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
        return fingerprint(self._description(), hashlib.sha256(self._weights()).hexdigest())

    def _description(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "kind": self.kind,
            "parameters": self.parameters,
            "bands": self.band_names,
            "scaling": {"scale": [band.scale for band in self.bands], "offset": [band.offset for band in self.bands]},
            "radiometry": self.recipe and self.recipe["radiometry"],
            "recipe": self.recipe,
            "legend": self.legend.as_json(),
            "members": [{"region": own.region, "year": own.year, "classes": own.classes} for own in self.members],
            "metrics": self.metrics,
        }

    def _weights(self) -> bytes:
        arrays = {
            f"{index}/{name}": array.copy(order="C")
            for index, member in enumerate(self.members)
            for name, array in member.weights.items()
        }
        return safetensors.numpy.save(arrays)

    def save(self, output: Output, mark: str) -> None:
        with output.file(WEIGHTS, mark) as draft:
            draft.write_bytes(self._weights())
        with output.file(DESCRIPTION, mark) as draft:
            draft.write_text(json.dumps(self._description(), indent=1, allow_nan=False), "utf-8")


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(f"The model in {folder} is damaged: {cause}. Copy or train it again.")


def load_model(path: Path) -> Model:
    folder = path.parent if path.name in (DESCRIPTION, WEIGHTS) else path
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} is not a model folder: it has no {DESCRIPTION}. Name the out= of 'lulcnet train'.")
    try:
        about = json.loads((folder / DESCRIPTION).read_text("utf-8-sig"))
        if about["format"] != FORMAT:
            raise InputError(f"{folder} has format version {about['format']}, from a newer lulcnet. Upgrade lulcnet.")
        arrays = safetensors.numpy.load_file(folder / WEIGHTS)
        members = tuple(
            Member(
                tuple(map(int, member["classes"])),
                {name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"{index}/")},
                member["region"],
                member["year"],
            )
            for index, member in enumerate(about["members"])
        )
        scaling = zip(about["bands"], about["scaling"]["scale"], about["scaling"]["offset"], strict=True)
        bands = tuple(Band(*band) for band in scaling)
        legend = legend_from(about["legend"], folder / DESCRIPTION)
        return Model(about["kind"], about["parameters"], bands, about["recipe"], legend, members, about["metrics"])
    except InputError:
        raise
    except KeyError as error:
        raise damaged(folder, f"{DESCRIPTION} lacks {error}") from None
    except (ValueError, TypeError, OSError, SafetensorError) as error:
        raise damaged(folder, error) from None
