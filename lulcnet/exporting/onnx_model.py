"""A whole model as one ONNX graph: its parts with their priors and smoothing, their blend, and the calibration."""

import json
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
import onnx

from lulcnet.models.calibration import POSSIBLE, Calibration
from lulcnet.models.model import Model
from lulcnet.models.onnx_graph import OnnxGraph, OnnxValue
from lulcnet.models.onnx_steps import smoothed
from lulcnet.models.part_predictor import PartPredictor
from lulcnet.models.predictor import Predictor
from lulcnet.series.imagery import CLEAR_COUNT
from lulcnet.series.years import Year
from lulcnet.version import __version__

INPUT, OUTPUT = "values", "probabilities"
FORMAT = 1
LARGEST = 1e30
"""As when a raster is read, a value from here on is a nodata marker."""


def to_onnx(predictor: Predictor, region: str | None, year: Year) -> onnx.ModelProto:
    """It gives what `TrainedModel.predict_proba` gives for this region and year."""
    model, graph = predictor.model, OnnxGraph()
    given = OnnxValue(graph, INPUT)
    is_present = given.op("Abs") < LARGEST
    values = is_present.choose(given, float("nan"))
    if CLEAR_COUNT in model.band_names:
        index = model.band_names.index(CLEAR_COUNT)
        is_observed = values.slice(1, index, index + 1) > 0.0
    else:
        is_observed = is_present.astype(np.float32).op("ReduceMax", [1]) > 0.0
    shares = [
        _share(part, part.member_for(region, year), model.classes, values, is_observed) for part in predictor.parts
    ]
    total = reduce(add, shares)
    if model.calibration:
        total = _calibrated(total, model.calibration)
    result = is_observed.choose(total, float("nan"))
    proto = graph.finish(given, len(model.bands), result, OUTPUT, len(model.classes))
    proto.producer_name, proto.producer_version = "lulcnet", __version__
    proto.doc_string = (
        f"{INPUT}: float32 (batch, bands, rows, cols), physical values, NaN where missing. "
        f"{OUTPUT}: float32 (batch, classes, rows, cols), NaN where a pixel has no value."
    )
    onnx.helper.set_model_props(proto, _metadata(model, region, year))
    return proto


def _share(
    part: PartPredictor, index: int, classes: Sequence[int], values: OnnxValue, is_observed: OnnxValue
) -> OnnxValue:
    """What `PartPredictor.add_probabilities` adds, with the member of this index."""
    member, sigma, weight = part.part.members[index], part.part.settings.smooth, float(part.part.weight)
    found = part.classifiers[index].to_onnx(values)
    if member.priors:
        found = found * np.array(member.priors, np.float32)[:, None, None]
    found = (_adding_up_to_one(found) * (1.0 if sigma else weight)).op("Max", POSSIBLE)
    if list(member.classes) != list(classes):  # a class that it lacks takes a plane of zeros
        planes = [member.classes.index(code) if code in member.classes else -1 for code in classes]
        found = found.op("Pad", [0, 1], None, [1]).op("Gather", planes, axis=1)
    return _adding_up_to_one(smoothed(is_observed.choose(found, 0.0), sigma)) * weight if sigma else found


def _adding_up_to_one(planes: OnnxValue) -> OnnxValue:
    # A running sum adds the classes in order, as the kernel does. Another order could break a tied vote otherwise.
    return planes / planes.op("CumSum", 1).slice(1, -1)


def _calibrated(total: OnnxValue, calibration: Calibration) -> OnnxValue:
    raised = (total.astype(np.float64) + np.float64(calibration.floor)).op(
        "Pow", np.float64(1 / calibration.temperature)
    )
    return _adding_up_to_one((total > 0.0).choose(raised.astype(np.float32), 0.0))


def _metadata(model: Model, region: str | None, year: Year) -> dict[str, str]:
    """Each entry is JSON."""
    entries = {
        "format": FORMAT,
        "bands": model.band_names,
        "classes": model.classes,
        "class_names": [model.legend.name_of(code) for code in model.classes],
        "legend": model.legend.as_json(),
        "recipe": model.recipe,
        "kinds": [part.settings.kind for part in model.parts],
        "region": region,
        "year": year,
    }
    return {name: json.dumps(value, ensure_ascii=False) for name, value in entries.items()}
