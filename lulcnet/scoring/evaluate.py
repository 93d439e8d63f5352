"""The ``evaluate`` command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.io.csv_writing import write_csv
from lulcnet.legends.legend import Legend
from lulcnet.legends.remapping import Remap
from lulcnet.messages import inform, show_table
from lulcnet.models.base import InferenceOptions, Precision, gpu_library_of
from lulcnet.models.model import Model
from lulcnet.models.predictor import Predictor, open_predictor
from lulcnet.outputs.folder import open_output
from lulcnet.sampling.sample import SampleSettings
from lulcnet.sampling.subsets import Subset
from lulcnet.sampling.training_data import open_training_data
from lulcnet.scoring import matching
from lulcnet.scoring.differences import SCORES, Difference, differences
from lulcnet.settings.keys import Settings, features_nodata_key, key
from lulcnet.settings.values import BandName, Sources, Years
from lulcnet.storage.locations import Location
from lulcnet.training import metrics
from lulcnet.training.evaluation import find_errors
from lulcnet.training.fine_tuning import inherited_legend

SCORE_COLUMNS = (
    *SCORES,
    *("overall_accuracy_spread", "macro_f1_spread", "calibration_error", "samples", "places", "places_trained_on"),
)
CLASS_COLUMNS = ("class", "class_name", "samples", "precision", "recall", "f1", "iou", "f1_spread")
TITLES = {"overall_accuracy": "overall accuracy", "macro_f1": "macro F1", "mean_iou": "mean IoU"}

Table = tuple[Sequence[str], Sequence[Sequence[Any]]]


@dataclass(frozen=True, kw_only=True)
class EvaluateSettings(Settings):
    checkpoint: Sources = key("A model folder that train wrote, or a list of them to compare.")
    features: Sources = key("A folder that mosaic wrote, your own imagery, or a folder of chips.", ())
    labels: Sources = key("Labels that the models have not seen: points, polygons, a table, or class rasters.", ())
    label_field: str | None = key("The labels' column of classes, as numbers or names.", None)
    samples: Location | None = key(
        "A folder that sample wrote, or any table of band values with classes. It replaces features= and labels=.", None
    )
    group_field: str | None = key(
        "A column that groups the labels into places. By default, each polygon is a place.", None
    )
    years: Years | None = key("The years to score. By default, all the years of the features.", None)
    remap: Remap = key(
        "Changes the labels' classes: basic, a mapping such as {13: 21}, or a table with the columns from and to.", None
    )
    features_nodata: float | None = features_nodata_key()
    check_units: bool = key("Refuse values that are far outside the range that a model was trained on.", True)
    precision: Precision = key(
        "The floating-point precision of a U-Net: 32, bf16 or 16. auto takes the fastest that the hardware has.", "auto"
    )

    def __post_init__(self) -> None:
        if not self.checkpoint or len(set(self.checkpoint)) < len(self.checkpoint):
            raise InputError("checkpoint= is empty, or names a model twice. Name each out= of 'lulcnet train' once.")
        if bool(self.samples) == bool(self.features or self.labels) or bool(self.features) != bool(self.labels):
            raise InputError("Give either features= with labels=, or samples=.")


def evaluate(settings: EvaluateSettings) -> Path:
    """Score stored models on new labels, and say whether one is clearly better than another.

    It writes scores.csv, classes.csv with F1 and IoU by class, matrix.csv and, for several models, differences.csv.

    Example:
        lulcnet evaluate checkpoint=[forest,unet] features=features labels=test.gpkg label_field=code out=scores
    """
    options = InferenceOptions(settings.precision)
    opened = {str(path): open_predictor(path, options) for path in settings.checkpoint}
    models = {name: predictor.model for name, predictor in opened.items()}
    for name, predictor in opened.items():
        if settings.samples and predictor.needs_images:
            raise InputError(f"{name} looks at a pixel's neighbours, which samples= lacks. Give features= and labels=.")
    runner = Runner(settings, gpu_library_of(part.settings for model in models.values() for part in model.parts))
    with open_output(settings, "evaluate") as output:
        subset, legend = matching.against_rest_if_themes(_labelled(settings, list(models.values()), runner), models)
        for name, model in models.items():
            matching.check_units(subset, model, name, settings.check_units)
        found, by_place = {}, {}
        for path, (name, predictor) in zip(settings.checkpoint, opened.items(), strict=True):
            model = matching.in_codes_of(legend, predictor.model, name)
            predictor = predictor if model is predictor.model else Predictor(model, options)
            matching.note_unknown_classes(subset, legend, model, name)
            predictor.note_fallbacks(sorted({year or None for year in subset.samples.years.tolist()}, key=str))
            errors = find_errors(predictor, _in_regions_of(model, subset, name), runner, f"the labels, for {name},")
            seen = matching.places_trained_on(subset, model, path)
            found[name], by_place[name] = _scores(errors, legend) | {"places_trained_on": seen}, errors.by_place
        gaps = list(differences(by_place))
        for file, table in _tables(found, gaps).items():
            with output.file(file) as staged:
                write_csv(staged, *table)
    _show(found, gaps)
    inform(f"Wrote the scores to {settings.out}.")
    return settings.out


def _labelled(settings: EvaluateSettings, models: Sequence[Model], runner: Runner) -> Subset:
    """The labels, with the bands of all the models. The legend with the most classes names them."""
    bands = dict.fromkeys(BandName(name) for model in models for name in model.band_names)
    shared = {item.name for item in fields(SampleSettings)} & {item.name for item in fields(settings)}
    sampling = SampleSettings(**{name: getattr(settings, name) for name in shared}, bands=tuple(bands))
    legend = inherited_legend(max(models, key=lambda model: len(model.classes)))
    return open_training_data(sampling, settings.samples, runner, legend).draw()


def _in_regions_of(model: Model, subset: Subset, name: str) -> Subset:
    if model.regions is None:
        return subset
    if not subset.images:
        if "region" not in subset.samples.table or not set(subset.samples.table["region"]) <= set(model.regions.names):
            raise InputError(f"{name} has a model for each region. Give samples= a column region with their names.")
        return subset
    grid = subset.images[0].image.grid
    if any(labelled.image.grid != grid for labelled in subset.images):
        raise InputError(f"{name} has a model for each region, and these are chips. Give features= on one grid.")
    return replace(subset, regions=model.regions.on(grid))


def _scores(errors: metrics.Errors, legend: Legend) -> dict[str, Any]:
    if not len(errors.by_place):
        raise InputError("No labelled pixel has a value in the bands of a model. Check features= and years=.")
    found = metrics.summarise(errors, legend)
    classes = [entry | {"iou": metrics.iou_of(entry["f1"])} for entry in found["classes"]]
    return found | {"classes": classes, "mean_iou": sum(entry["iou"] for entry in classes) / len(classes)}


def _tables(found: Mapping[str, Any], gaps: Sequence[Difference]) -> dict[str, Table]:
    by_class = [[name, *map(entry.get, CLASS_COLUMNS)] for name, scores in found.items() for entry in scores["classes"]]
    tables: dict[str, Table] = {
        "scores.csv": (("model", *SCORE_COLUMNS), [[name, *map(found[name].get, SCORE_COLUMNS)] for name in found]),
        "classes.csv": (("model", *CLASS_COLUMNS), by_class),
        "matrix.csv": (("model", *metrics.MATRIX_COLUMNS[1:]), metrics.matrix_rows(found)),
    }
    return tables | ({"differences.csv": (Difference._fields, gaps)} if gaps else {})


def _show(found: Mapping[str, Any], gaps: Sequence[Difference]) -> None:
    shown = ("precision", "recall", "f1", "iou")
    for name, scores in found.items():
        overall = ", ".join(f"{title} {metrics.with_spread(scores, score)}" for score, title in TITLES.items())
        lines = [
            [f"{entry['class']} {entry['class_name']}", f"{entry['samples']:,}"]
            + [metrics.with_spread(entry, score) for score in shown]
            for entry in scores["classes"]
        ]
        show_table(f"{name}: {overall}", ["class", "samples", *shown], lines)
    places = max(scores["places"] for scores in found.values())
    inform(f"± is the standard error over {places:,} places." if places > 1 else "One place gives no spread.")
    for gap in gaps:
        if gap.score != "mean_iou":
            inform(_verdict(gap))


def _verdict(gap: Difference) -> str:
    title = TITLES[gap.score]
    if not gap.difference:
        return f"{gap.model} and {gap.other_model} have the same {title}."
    ahead, behind = (gap.model, gap.other_model) if gap.difference > 0 else (gap.other_model, gap.model)
    lead = f"{ahead} is ahead of {behind} in {title} by {abs(gap.difference):.3f}"
    if gap.spread is None:
        return f"{lead}, which one place cannot confirm."
    meaning = "That exceeds the spread" if gap.exceeds_spread else "That is within the spread"
    return f"{lead} ± {gap.spread:.3f}. {meaning} over places, at 95 % confidence."
