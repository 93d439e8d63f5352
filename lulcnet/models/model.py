"""A trained model as plain data. `lulcnet.models.folder` saves and reads it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.geo.regions import Regions
from lulcnet.io.band import Band
from lulcnet.legends.legend import Legend
from lulcnet.models.base import ModelKind
from lulcnet.models.calibration import Calibration
from lulcnet.models.member import Member
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.settings.keys import to_json

FORMAT = 2
"""Format 2 adds ensembles, priors, context and smoothing. A model without them is still saved in format 1."""


@dataclass(frozen=True)
class Part:
    """One model of an ensemble, with a member for each region and year. Most models have only one part."""

    settings: ModelKind
    members: tuple[Member, ...]
    weight: float = 1
    """Its share in the ensemble's probabilities."""

    @property
    def is_plain(self) -> bool:
        """Whether its members' own winners are its map, without priors or smoothing."""
        return not self.settings.smooth and all(member.priors is None for member in self.members)

    def description(self) -> dict[str, Any]:
        members = [
            {"region": member.region, "year": member.year, "classes": member.classes}
            | ({} if member.priors is None else {"priors": member.priors})
            for member in self.members
        ]
        about = {"kind": self.settings.kind, "parameters": to_json(self.settings), "members": members}
        return about if self.weight == 1 else about | {"weight": self.weight}


@dataclass(frozen=True)
class Model:
    """`settings`, `members` and `weight` are those of its first part."""

    settings: ModelKind
    bands: tuple[Band, ...]
    """The bands, with the scaling that they were stored in. The members take physical values."""
    recipe: dict[str, Any] | None
    legend: Legend
    members: tuple[Member, ...]
    regions: Regions | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    weight: float = 1
    others: tuple[Part, ...] = ()
    """The further parts of an ensemble."""
    calibration: Calibration | None = None
    ranges: tuple[tuple[float, float], ...] | None = None
    """The lowest and highest training value of each band, without outliers."""
    class_shares: dict[int, float] = field(default_factory=dict)
    """The class mix that its probabilities assume."""
    parent: dict[str, Any] | None = None
    """The ``path`` and ``identity`` of the model that was fine-tuned."""
    trained_on: tuple[dict[str, Any], ...] = ()
    """A record of the labels that it and its ancestors were trained on, its own last."""
    weights_digest: str | None = None
    """What the folder that it was read from says of its weights file."""

    @property
    def parts(self) -> tuple[Part, ...]:
        return Part(self.settings, self.members, self.weight), *self.others

    def with_parts(self, parts: Sequence[Part]) -> Self:
        first, *others = parts
        return replace(self, settings=first.settings, members=first.members, weight=first.weight, others=tuple(others))

    @property
    def band_names(self) -> list[str]:
        return [band.name for band in self.bands]

    @property
    def classes(self) -> list[int]:
        return sorted({code for part in self.parts for member in part.members for code in member.classes})

    @property
    def is_plain(self) -> bool:
        """Whether it is one part, whose members' own winners are the map."""
        return not self.others and self.parts[0].is_plain

    @property
    def identity(self) -> str:
        """A hash of all that its results depend on. Training again changes it only if the model differs."""
        digest = hashlib.sha256()
        for name, array in sorted(self.arrays().items()):
            digest.update(name.encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
        return fingerprint_of(self._definition() | {"metrics": None}, digest.hexdigest())

    def _definition(self) -> dict[str, Any]:
        first = self.parts[0].description()
        definition = {
            "format": 1 if self.is_plain and not self.settings.context else FORMAT,
            "kind": first.pop("kind"),
            "parameters": first.pop("parameters"),
            "bands": self.band_names,
            "scaling": {"scale": [band.scale for band in self.bands], "offset": [band.offset for band in self.bands]},
            "radiometry": self.recipe and self.recipe["radiometry"],
            "recipe": self.recipe,
            "legend": self.legend.as_json(),
            **first,
            "metrics": self.metrics,
            "regions": self.regions and self.regions.as_json(),
        }
        optional = {"ensemble": [part.description() for part in self.others], "calibration": to_json(self.calibration)}
        return definition | {name: value for name, value in optional.items() if value}

    def description(self) -> dict[str, Any]:
        """What ``model.json`` holds."""
        records = {
            "ranges": self.ranges,
            "class_shares": self.class_shares,
            "parent": self.parent,
            "trained_on": self.trained_on,
        }
        return self._definition() | {name: value for name, value in records.items() if value}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """All the weights, by the number of their member and their name."""
        members = [member for part in self.parts for member in part.members]
        return {
            f"{index}/{name}": np.require(array, requirements="C")
            for index, member in enumerate(members)
            for name, array in member.weights.items()
        }
