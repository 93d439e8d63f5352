"""A trained model, applied to arrays in memory."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cuda_filters.neighbourhood import with_context
from lulcnet.api.keywords import PathLike
from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.execution.devices import choose_device, reporting_device_errors
from lulcnet.execution.tiles import Tile
from lulcnet.io.raster_reading import has_value
from lulcnet.legends.legend import Legend
from lulcnet.messages import notice
from lulcnet.models.array_image import ArrayImage
from lulcnet.models.base import InferenceOptions, NetworkKind, Precision
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.predictor import Predictor, open_predictor
from lulcnet.models.value_ranges import compare_ranges
from lulcnet.series.imagery import CLEAR_COUNT, Image
from lulcnet.series.maps import storage_for
from lulcnet.settings.parsing import ConfigValue, convert
from lulcnet.settings.trust import trusting_code
from lulcnet.storage.locations import Location

TILE_SIDE = 1024


def load_model(
    checkpoint: PathLike,
    *,
    device: str = "auto",
    precision: Literal["auto", "32", "bf16", "16", 32, 16] = "auto",
    trust_code: bool = False,
) -> "TrainedModel":
    """Open a model folder that ``train`` wrote. Loading downloads nothing.

    Args:
        checkpoint: The model folder.
        device: Where to predict: auto, cpu, cuda or cuda:N.
        precision: Of a U-Net; auto is the narrowest that the hardware has, as in ``infer``.
        trust_code: Allow the folder to name a network of your own, whose code is then imported and run.
    """
    options = InferenceOptions(convert(Precision, ConfigValue(precision), "precision"))
    with trusting_code(trust_code):
        predictor = open_predictor(convert(Location, ConfigValue(checkpoint), "checkpoint"), options)
    return TrainedModel(predictor, choose_device(device, predictor.gpu_library()))


class TrainedModel:
    """What `load_model` returns.

    Its methods take ``values``: physical values of the shape (bands, rows, cols), NaN or masked where missing.
    A plain array has the bands in the order of `bands`. From an xarray object, such as one year of
    `open_features`, the bands are picked by name.

    A model that was trained for each year or region also needs ``year=`` or ``region=``.

    Attributes:
        classes: The class codes that it can predict, ascending.
        bands: The names of the bands that it takes.
        legend: The names and colours of the classes.
        nodata: What `predict` gives a pixel with no observation. It is none of the classes.
    """

    def __init__(self, predictor: Predictor, device_name: str) -> None:
        predictor.prepare(device_name)
        self._predictor, self._model, self._device_name = predictor, predictor.model, device_name
        self.classes: list[int] = self._model.classes
        self.bands: list[str] = self._model.band_names
        self.legend: Legend = self._model.legend
        self._dtype, self.nodata = storage_for({*self.classes, *self.legend.by_code})

    def __repr__(self) -> str:
        return f"<lulcnet model: {self._model.settings.kind}, {len(self.bands)} bands, classes {self.classes}>"

    def predict(self, values: ArrayLike, *, year: int | None = None, region: str | None = None) -> NDArray[Any]:
        """The class code of each pixel, (rows, cols). It is the map that ``infer`` writes."""
        image, year = self._image(values), self._year(values, year, region)
        codes = np.full(image.observed.shape, self.nodata, self._dtype)
        with reporting_device_errors(), one_blas_thread():
            for tile in self._tiles(image):
                found = self._predictor.classify(image, year, tile, region)
                codes[tile.window.toslices()][found.classified] = found.codes[found.classified]
        return codes

    def predict_proba(
        self, values: ArrayLike, *, year: int | None = None, region: str | None = None
    ) -> NDArray[np.float32]:
        """The probabilities (classes, rows, cols), in the order of `classes`. They are NaN with no observation.

        They are those that ``infer`` writes: corrected for priors, smoothed and calibrated, if the model is.
        """
        image, year = self._image(values), self._year(values, year, region)
        probabilities = np.zeros((len(self.classes), *image.observed.shape), np.float32)
        with reporting_device_errors(), one_blas_thread():
            for tile in self._tiles(image):
                features = self._predictor.read(image, tile)
                found = self._predictor.classify_features(features, year, tile, region, probabilities=True)
                probabilities[:, *tile.window.toslices()] = tile.device.get(found.probabilities)
        probabilities[:, ~image.observed] = np.nan
        return probabilities

    @cached_property
    def module(self) -> Any:
        """A network's ``torch.nn.Module``, from `standardize`-d values to logits. None for other kinds.

        It is a copy on the CPU, in evaluation mode. For a model with several members it is a ``ModuleDict``,
        with keys such as "2020" or "Sumatra 2020". Of an ensemble, it is the first network.
        """
        kind, members = self._model.settings, self._model.members
        if not isinstance(kind, NetworkKind):
            return None
        from lulcnet.models.networks.weights import restore_networks

        return restore_networks(kind, members, kind.input_bands(len(self.bands)))

    def standardize(
        self, values: ArrayLike, *, year: int | None = None, region: str | None = None
    ) -> NDArray[np.float32]:
        """What `module` takes: gaps filled, and each band in standard deviations from its training mean."""
        if not isinstance(self._model.settings, NetworkKind):
            raise InputError(f"A {self._model.settings.kind} model is no network. Give the values to predict().")
        kind, planes = self._model.settings, self._physical(values)[0]
        member = self._model.members[self._predictor.member_for(region, self._year(values, year, region))]
        if kind.context:
            as_they_are, whole = np.tile([1.0, 0.0], (len(planes), 1)), (slice(None), slice(None))
            planes = with_context(np.ascontiguousarray(planes), as_they_are, kind.context, whole)
        return member.scaling(len(planes)).standard(planes)

    def _year(self, values: Any, year: int | None, region: str | None) -> int | None:
        """The year of the values. Raises InputError unless it and the region pick a member."""
        if year is None and "year" in getattr(values, "coords", ()) and values["year"].ndim == 0:
            year = int(values["year"])
        self._predictor.check_stratum(region, year)
        return year

    def _physical(self, values: Any) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The model's bands with NaN for what is missing, and which pixels have any observation."""
        names = self.bands
        if "band" in getattr(values, "dims", ()):
            values, names = self._by_name(values)
        planes = np.ma.asarray(getattr(values, "values", values), np.float32).filled(np.nan)
        if planes.ndim != 3 or len(planes) != len(names):
            raise InputError(
                f"The values have the shape {planes.shape}, but the model takes ({len(self.bands)}, rows, cols): "
                f"one year of the bands {join_names(self.bands)}."
            )
        planes = np.where(has_value(planes, None), planes, np.float32(np.nan))
        observed = planes[names.index(CLEAR_COUNT)] > 0 if CLEAR_COUNT in names else ~np.isnan(planes).all(axis=0)
        return planes[: len(self.bands)], np.asarray(observed)

    def _by_name(self, values: Any) -> tuple[Any, list[str]]:
        """An xarray object with the model's bands first, and then the count of observations if it has one."""
        values, present = values.transpose("band", ...), values["band"].values.tolist()
        if not all(isinstance(name, str) for name in present):  # numbered, as rioxarray opens them
            return values, self.bands
        missing = [name for name in self.bands if name not in present]
        if missing:
            raise InputError(f"The values lack the band {join_names(missing)}. {suggestion(missing[0], present)}")
        names = list(dict.fromkeys([*self.bands, *({CLEAR_COUNT} & set(present))]))
        return values.sel(band=names), names

    def _image(self, values: Any) -> ArrayImage:
        planes, observed = self._physical(values)
        mismatch = compare_ranges(self._model, planes.reshape(len(planes), -1))
        if mismatch and mismatch.is_certain:
            notice(f"The values seem to be in other units than the model was trained on: {mismatch.text}.")
        return ArrayImage(planes, observed, self.bands)

    def _tiles(self, image: Image) -> list[Tile]:
        return Tile(image.grid, image.grid.whole, self._predictor.halo, self._device_name).cut(TILE_SIDE, TILE_SIDE)
