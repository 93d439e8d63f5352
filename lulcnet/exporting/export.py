"""The ``export`` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError, first_line
from lulcnet.execution.tiles import Tile
from lulcnet.messages import inform
from lulcnet.models.array_image import ArrayImage
from lulcnet.models.base import InferenceOptions
from lulcnet.models.classifier import NotExportableError
from lulcnet.models.predictor import Predictor, open_predictor
from lulcnet.models.value_ranges import known_ranges
from lulcnet.outputs.folder import open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR
from lulcnet.storage.locations import Location

FILE = "model.onnx"
MAX_BYTES = 2**31 - 1
"""The most that one ONNX file can hold."""
TRIAL_SHAPE, TRIAL_TOLERANCE, TRIAL_SHARE = (45, 70), 0.01, 0.99


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    checkpoint: Location = key("A model folder that train wrote.")
    format: Literal["onnx"] = key("The format of the exported model.", "onnx")
    year: int | None = key(
        "Of a model that was trained with per_year=true, the year to export.", None, low=FIRST_YEAR, high=LAST_YEAR
    )
    region: str | None = key("Of a model that was trained with regions=, the region to export.", None)


def export(settings: ExportSettings) -> Path:
    """Write a model as one ONNX file, which other programs can run without lulcnet.

    The file takes the bands' physical values, and gives the probability of each class.

    Example:
        lulcnet export checkpoint=model out=exported
    """
    predictor = open_predictor(settings.checkpoint, InferenceOptions("32"))
    predictor.check_stratum(settings.region, settings.year)
    predictor.note_fallbacks([settings.year])
    code = predictor.prepare("cpu")
    fingerprint = fingerprint_of(predictor.model.identity, code, settings.region, settings.year)
    with open_output(settings, "export") as output:
        if output.is_current(FILE, fingerprint):
            inform(f"{settings.out} is up to date.")
            return settings.out
        output.check_free([FILE])
        try:
            data = _checked_onnx(predictor, settings)
        except NotExportableError as error:
            raise InputError(
                f"ONNX cannot hold the model in {settings.checkpoint}: {str(error).rstrip('.')}. "
                "Apply it with 'lulcnet infer' or lulcnet.load_model()."
            ) from None
        with output.file(FILE, fingerprint) as staged:
            staged.write_bytes(data)
    bands, classes = len(predictor.model.bands), len(predictor.classes)
    inform(f"Wrote {settings.out / FILE}, from {bands} bands to the probabilities of {classes} classes.")
    return settings.out


def _checked_onnx(predictor: Predictor, settings: ExportSettings) -> bytes:
    """The file's bytes. A user's network may be translated wrongly without any error, so the result is tried out."""
    import onnxruntime
    from google.protobuf.message import EncodeError

    from lulcnet.exporting.onnx_model import INPUT, to_onnx

    try:
        data: bytes = to_onnx(predictor, settings.region, settings.year).SerializeToString()
    except EncodeError:
        data = b""
    if not 0 < len(data) <= MAX_BYTES:
        raise NotExportableError("it is larger than the format's limit of 2 GB")
    values, options = _trial_values(predictor), onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    try:
        session = onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])
        (found,) = session.run(None, {INPUT: values[None]})[0]
    except Exception as error:  # ONNX Runtime's errors share no base class
        raise NotExportableError(f"ONNX Runtime fails on it: {first_line(error)}") from None
    is_observed = ~np.isnan(found[0])
    image = ArrayImage(values, is_observed, predictor.model.band_names)
    tile = Tile(image.grid, image.grid.whole, predictor.halo)
    features = predictor.read(image, tile)
    expected = predictor.classify_features(features, settings.year, tile, settings.region, probabilities=True)
    agrees = (abs(found - expected.probabilities) <= TRIAL_TOLERANCE).all(axis=0)
    if is_observed.mean() < 0.5 or agrees[is_observed].mean() < TRIAL_SHARE:
        raise NotExportableError("on a trial image, ONNX Runtime gives other probabilities than lulcnet")
    return data


def _trial_values(predictor: Predictor) -> NDArray[np.float32]:
    """Random values within the training ranges, with some missing."""
    bands, random = len(predictor.model.bands), np.random.default_rng(0)
    ranges = known_ranges(predictor.model)
    low, high = (0, 1) if ranges is None else ranges.T[..., None, None]
    values = random.uniform(low, high, (bands, *TRIAL_SHAPE))
    return np.where(random.random(values.shape) < 0.02, np.nan, values).astype(np.float32)
