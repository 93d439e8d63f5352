"""The estimators of ``assess``, for labels in memory."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lulcnet.accuracy.assess.command import analyse
from lulcnet.accuracy.assess.inputs import AssessmentInputs
from lulcnet.accuracy.assess.results import ACCURACY_COLUMNS, accuracy_rows
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.assessments import FINEST
from lulcnet.accuracy.sample_tables import ColumnNames, read_records
from lulcnet.accuracy.strata_areas import Areas, areas_from_table
from lulcnet.api.keywords import PathLike
from lulcnet.errors import InputError
from lulcnet.legends.legend import Legend
from lulcnet.messages import notice, reporting_once


def estimate_accuracy(
    map_classes: Iterable[Any],
    reference_classes: Iterable[Any],
    areas: Mapping[Any, float] | None = None,
    *,
    strata: Iterable[Any] | None = None,
    pixels: Mapping[Any, float] | None = None,
    legend: Legend | PathLike | None = None,
) -> pd.DataFrame:
    """Estimate accuracies and class areas from a stratified random sample (Olofsson et al. 2014; Stehman 2014).

    Args:
        map_classes: The map's class at each sample, as a code or a name.
        reference_classes: The true class at each sample. A sample with None or NaN is left out, with a warning.
        areas: The area of each stratum, in any unit. Without it, the sample is taken as simple random.
        strata: Each sample's stratum, if the strata are not the map's classes.
        pixels: The pixels in each stratum, for the finite population correction.
        legend: Gives the classes their names.

    Returns:
        A row for each measure (overall, kappa, quantity, allocation) and, for each class, the rows user,
        producer and area. The columns are those of ``accuracy.csv``, from measure, class, estimate and
        standard_error to ci95_low and ci95_high. For rare classes, use wilson95_low and wilson95_high.
        Areas are in the unit of `areas`.
    """
    columns = {"map": list(map_classes), "reference": list(reference_classes)}
    if strata is not None:
        columns["stratum"] = list(strata)
    lengths = [len(values) for values in columns.values()]
    if len(set(lengths)) > 1 or not lengths[0] or any(np.ndim(values[0]) for values in columns.values()):
        raise InputError(
            f"The lists have {' and '.join(map(str, lengths))} items. Give each one value for each sample."
        )
    table, name = pd.DataFrame(columns), Path("the sample")
    chosen_legend = legend if legend is None or isinstance(legend, Legend) else Legend.load(legend)
    with reporting_once():
        unlabelled = int(table[["map", "reference"]].isna().any(axis=1).sum())
        if unlabelled:
            notice(f"{unlabelled} of {len(table)} samples lack a map class or a reference class, and are left out.")
        inputs = AssessmentInputs(read_records(table, name, ColumnNames()), _areas(areas, pixels), chosen_legend, None)
        _, assessments = analyse(inputs, AssessSettings(out=Path(), samples=name))
    rows = [row for assessment in assessments if assessment.level == FINEST for row in accuracy_rows(assessment)]
    results = pd.DataFrame(rows, columns=ACCURACY_COLUMNS, dtype=object).drop(columns=["year", "region", "level"])
    numbers = ["estimate", "standard_error", "ci95_low", "ci95_high", "samples", "wilson95_low", "wilson95_high"]
    return results.astype(dict.fromkeys(numbers, float))


def _areas(areas: Mapping[Any, float] | None, pixels: Mapping[Any, float] | None) -> Areas | None:
    given = {name: dict(sizes) for name, sizes in (("area", areas), ("pixels", pixels)) if sizes is not None}
    return areas_from_table(pd.DataFrame(given).reset_index(names="stratum"), Path("areas")) if given else None
