"""Starts an encoder from torchgeo's Landsat and Sentinel weights, or from a local file."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from lulcnet.datasets.scaling import Scaling
from lulcnet.errors import InputError, first_line, join_names, suggestion
from lulcnet.messages import notice
from lulcnet.sampling.sample_table import Samples
from lulcnet.storage.locations import Location

_TM = {"B1": "blue", "B2": "green", "B3": "red", "B4": "nir", "B5": "swir1", "B6": "temp", "B6_VCID_1": "temp"}
_TM |= {"B7": "swir2", "B8": "pan"}
_OLI = {"B1": "coastal", "B2": "blue", "B3": "green", "B4": "red", "B5": "nir", "B6": "swir1", "B7": "swir2"}
_OLI |= {"B8": "pan", "B9": "cirrus", "B10": "temp"}
_MSI = {"B1": "coastal", "B2": "blue", "B3": "green", "B4": "red", "B5": "rededge1", "B6": "rededge2"}
_MSI |= {"B7": "rededge3", "B8": "nir", "B8A": "nir08", "B9": "nir09", "B10": "cirrus", "B11": "swir1", "B12": "swir2"}
COMMON_NAMES = {"LANDSAT_TM": _TM, "LANDSAT_ETM": _TM, "LANDSAT_OLI": _OLI, "SENTINEL2": _MSI, "SENTINEL1": {}}
"""By the start of the weights' name: what lulcnet calls each of the sensor's bands."""
SSL4EO_KELVIN = 248.15, 318.15
SSL4EO_BRIGHTEST = {"SR": 0.3, "TOA": 0.4}
"""SSL4EO-L stored reflectance from 0 to this, and temperatures in that range, as 0 to 255."""
_UNKNOWN_UNITS = re.compile("SATLAS|RGB_SECO|NDVI")


def _torchgeo_weights() -> dict[str, Any]:
    from torchgeo.models import ResNet18_Weights, ResNet50_Weights

    every = {str(weights): weights for weights in (*ResNet18_Weights, *ResNet50_Weights)}
    return {
        name: weights
        for name, weights in every.items()
        if weights.name.startswith(tuple(COMMON_NAMES)) and not _UNKNOWN_UNITS.search(name)
    }


def _spelt(band: str) -> str:
    """``SR_B04``, ``b4`` and ``B4_median`` are all ``B4``."""
    return re.sub(r"^(SR_|ST_)?B0?(?=\d)", "B", band.upper().removesuffix("_MEDIAN"))


@dataclass(frozen=True)
class PretrainedEncoder:
    """torchgeo's entry says which bands and scaling the weights expect. A file alone says neither."""

    entry: Any
    file: Location | None

    @classmethod
    def find(cls, name: str | None, file: Location | None) -> "PretrainedEncoder":
        if file is not None and not file.is_file():
            raise InputError(f"The weights' file {file} does not exist. Check the path.")
        known = _torchgeo_weights()
        if name is None:
            assert file is not None
            return cls(next((entry for entry in known.values() if entry.url.endswith(f"/{file.name}")), None), file)
        if name not in known:
            raise InputError(
                f"model.weights={name} is none of torchgeo's that lulcnet knows. {suggestion(name, known)}"
            )
        return cls(known[name], file)

    def state(self) -> dict[str, Tensor]:
        """No pickle is run. Without a file, the weights are downloaded once into torch's cache."""
        try:
            if self.file is None:
                state = self.entry.get_state_dict(progress=False, weights_only=True, map_location="cpu")
            elif self.file.suffix == ".safetensors":
                state = safetensors.torch.load(self.file.read_bytes())
            else:
                state = torch.load(io.BytesIO(self.file.read_bytes()), "cpu", weights_only=True)
            state = state.get("state_dict", state)
            return {name: tensor for name, tensor in state.items() if isinstance(tensor, Tensor)}
        except Exception as error:  # torch raises anything from URLError to UnpicklingError
            if self.file is None:
                raise InputError(
                    f"model.weights={self.entry} cannot be downloaded: {first_line(error)} "
                    f"Fetch {self.entry.url} elsewhere, and give it as model.weights_file=."
                ) from None
            raise InputError(f"{self.file} holds no plain weights. Save a state_dict, or use safetensors.") from None

    def _common_name(self, band: str) -> str:
        names = next(names for start, names in COMMON_NAMES.items() if self.entry.name.startswith(start))
        return names.get(_spelt(band), band.lower())

    def channels(self, bands: Sequence[str]) -> dict[int, int]:
        """For each of the features' bands that the weights know: its place among the weights' bands."""
        theirs = self.entry.meta["bands"]
        found = {}
        for channel, band in enumerate(theirs):
            names = _spelt(band), _spelt(self._common_name(band))
            index = next((index for index, own in enumerate(bands) if _spelt(own) in names), None)
            if index is not None:
                found[index] = channel
        if not found:
            raise InputError(
                f"model.weights={self.entry} takes the bands {join_names(map(self._common_name, theirs), 20)}, and the "
                f"features have {join_names(bands)}. Name their bands so, or choose other weights."
            )
        lacking = [self._common_name(band) for channel, band in enumerate(theirs) if channel not in found.values()]
        if lacking:
            notice(f"The features lack {join_names(lacking)} of the bands of {self.entry}, which does without them.")
        return found

    def scaling(self, samples: Samples) -> Scaling:
        """The weights' own scaling for the bands that they know, and standardisation for the others."""
        usual = Scaling.of(samples.values)
        if self.entry is None:
            return usual
        channels, theirs = self.channels([band.name for band in samples.bands]), self.entry.meta["bands"]
        is_optical = not self.entry.name.startswith("SENTINEL1")
        optical = [index for index in channels if is_optical and self._common_name(theirs[channels[index]]) != "temp"]
        white = self._white(samples.values[:, optical]) if optical else 1
        mean, spread = usual.mean.copy(), usual.spread.copy()
        for index, channel in channels.items():
            zero, step = self._stored_units(white if index in optical else None)
            for normalize in (module for module in self.entry.transforms.modules() if hasattr(module, "std")):
                zero += step * normalize.mean[channel % len(normalize.mean)]
                step *= normalize.std[channel % len(normalize.std)]
            mean[index], spread[index] = zero, step
        return replace(usual, mean=mean, spread=spread)

    def _stored_units(self, white: float | None) -> tuple[float, float]:
        """The features' value that the pretraining data stored as 0, and the change that it stored as 1."""
        name = self.entry.name
        if name.startswith("SENTINEL"):
            return 0, white / 10_000 if white else 1
        if white is None:
            return SSL4EO_KELVIN[0], (SSL4EO_KELVIN[1] - SSL4EO_KELVIN[0]) / 255
        return 0, white * SSL4EO_BRIGHTEST["SR" if "_SR_" in name else "TOA"] / 255

    def _white(self, values: Any) -> float:
        """The features' value for a reflectance of 1."""
        dark, bright = np.nanpercentile(values, (1, 90))
        if bright <= 1.5:
            return 1
        if bright > 255 and dark < 5000:  # Landsat's own numbers start above 7,000
            notice(f"For {self.entry}, the features are taken to be reflectance × 10,000.")
            return 10_000
        raise InputError(
            f"model.weights={self.entry} needs reflectance, from 0 to 1 or to 10,000, but the features lie from "
            f"{dark:g} to {bright:g}. Give their files a scale and an offset, or use model.pretrained=true."
        )

    def load_into(self, encoder: nn.Module, bands: Sequence[str]) -> None:
        """A band that the weights do not know starts with no effect."""
        source = self.file or self.entry
        # smp keeps a timm encoder in its attribute "model".
        target = getattr(encoder, "model", encoder)
        wanted = target.state_dict()
        first = next(name for name, tensor in wanted.items() if tensor.ndim == 4)
        state = _without_prefix(self.state(), first)
        lacking = [name for name in wanted if name not in state and not name.endswith("num_batches_tracked")]
        if lacking:
            raise InputError(
                f"{source} lacks the encoder's {join_names(lacking, 3)}. Give model.encoder= as it was saved."
            )
        expected = len(self.entry.meta["bands"]) if self.entry else len(bands)
        if state[first].shape[1] != expected:
            raise InputError(
                f"{source} takes {state[first].shape[1]} bands, not {expected}. Pick them in its order with bands=, "
                "or name its entry in torchgeo with model.weights= and give the file as model.weights_file=."
            )
        if self.entry:
            channels, theirs = self.channels(bands), state[first]
            state[first] = theirs.new_zeros((len(theirs), len(bands), *theirs.shape[2:]))
            state[first][:, list(channels)] = theirs[:, list(channels.values())]
        unfit = [name for name, tensor in wanted.items() if state.get(name, tensor).shape != tensor.shape]
        if unfit:
            raise InputError(
                f"{source} has another shape of {join_names(unfit, 3)}. Give model.encoder= as it was saved."
            )
        target.load_state_dict({name: state.get(name, tensor) for name, tensor in wanted.items()})


def _without_prefix(state: Mapping[str, Tensor], first: str) -> dict[str, Tensor]:
    """A checkpoint may keep the encoder under a name such as ``module.backbone.``."""
    prefix = min((name.removesuffix(first) for name in state if name.endswith(first)), key=len, default="")
    return {name.removeprefix(prefix): tensor for name, tensor in state.items() if name.startswith(prefix)}
