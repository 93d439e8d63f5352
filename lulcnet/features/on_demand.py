"""A folder of features that holds no pixels, only the keys from which they are computed when they are read."""

import json
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from rasterio.crs import CRS

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.features.annual_mosaic import Mosaic
from lulcnet.features.keys import MosaicSettings
from lulcnet.features.plan import MosaicPlan, plan_for
from lulcnet.io.manifest import check_finished
from lulcnet.messages import Reporter, reporting_to
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.imagery import ON_DEMAND_FILE, OPENERS, Image, Imagery
from lulcnet.series.years import Year, select_years
from lulcnet.settings.keys import Settings, to_json
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

FORMAT = 1


class _WithoutNotices(Reporter):
    """``mosaic`` has given the notices about the scenes already."""

    def show_notice(self, text: str) -> None:
        pass


def describe(settings: MosaicSettings, plan: MosaicPlan, names: list[str]) -> dict[str, Any]:
    """The contents of the folder's file. They change with the scenes, so that what was made from it is redone."""
    shared = {item.name for item in fields(Settings)}
    keys = {item.name: getattr(settings, item.name) for item in fields(settings) if item.name not in shared}
    crs = plan.first.grid.crs
    return {
        "format": FORMAT,
        "keys": {name: to_json(_relative(value, settings.out)) for name, value in keys.items() if value is not None},
        "crs": crs and crs.to_wkt(),
        "bands": names,
        "years": {str(year): fingerprint_of(image.identity) for year, image in plan.mosaics.items()},
    }


def _relative(value: Any, folder: Location) -> Any:
    """Paths are stored relative to the folder, so that a project can be moved as a whole."""
    if type(value) is tuple:
        return [_relative(item, folder) for item in value]
    if not isinstance(value, Path):
        return value
    if not isinstance(folder, Path):
        return value.absolute()
    # It starts with a dot, so that it is never taken for a preset or a map sheet.
    return f"./{Path(os.path.relpath(value.resolve(), folder.resolve())).as_posix()}"


def open_on_demand(folder: Location, key: str = "features", years: Years | None = None) -> Imagery:
    """The mosaics that the folder describes, with the bands that ``keep=true`` would have written."""
    check_finished(folder)
    path = folder / ON_DEMAND_FILE
    try:
        stored = json.loads(path.read_text("utf-8"))
        if stored["format"] != FORMAT:
            raise InputError(f"{path} has format version {stored['format']}, from a newer lulcnet. Upgrade lulcnet.")
        keys, crs = dict(stored["keys"]), CRS.from_wkt(stored["crs"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run 'lulcnet mosaic keep=false' again.") from None
    settings = parse(MosaicSettings, [ConfigValue(keys | {"out": "."}, path.resolve())])
    with reporting_to(_WithoutNotices()):
        plan, names = plan_for(settings, Runner(replace(settings, out=Path())), crs)
    first = plan.first
    method = replace(first.method, bands={name: first.bands[name] for name in names})
    images: dict[Year, Image] = {
        year: Mosaic(year, image.scenes, image.grid, method, image.outline) for year, image in plan.mosaics.items()
    }
    return Imagery(first.grid, select_years(images, years, f"{key}={folder}"))


OPENERS.register(ON_DEMAND_FILE, open_on_demand)
