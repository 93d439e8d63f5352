"""Finds what a report is about: in a project's folder, or under the keys that were given."""

from dataclasses import replace
from typing import TypeVar

from lulcnet.change.deforestation import BY_ZONE
from lulcnet.errors import InputError
from lulcnet.io.manifest import check_finished, manifest_of, settings_of
from lulcnet.io.raster_search import expand_paths
from lulcnet.provenance.identity import MANIFEST, Stamp, input_identity
from lulcnet.reporting.origins import left_out_of, stored_caveats
from lulcnet.reporting.settings import ReportSettings
from lulcnet.storage.locations import Location, store_of

TABLES = {
    "changes": "changes.csv",
    "stats": "coverage.csv",
    "deforestation": "deforestation.csv",
    "accuracy": "accuracy.csv",
    "burned": "burned.csv",
}
FOLDERS = {"report": "report", "publish": "site"}
DRIFT = "drift.csv"
WRITERS = {"changes": "filter", "accuracy": "assess"}
"""The commands whose names are not those of their keys."""

S = TypeVar("S", bound=ReportSettings)


def _table(key: str, path: Location) -> Location:
    """The table that a key names, itself or by its folder."""
    table = path / TABLES[key] if path.is_dir() else path
    if not table.is_file():
        raise InputError(f"{table} does not exist. Give {key}= a folder that 'lulcnet {WRITERS.get(key, key)}' wrote.")
    check_finished(path)
    return table


def _from_project(settings: S, project: Location, command: str) -> S:
    if settings.out.resolve() == project.resolve():
        raise InputError(
            f"out={settings.out} is the project's own folder, which 'lulcnet run' keeps. "
            f"Choose a folder for its results alone, such as out={project / FOLDERS[command]}."
        )
    if not project.is_dir():
        raise InputError(f"project={project} is not a folder. Name the out= of 'lulcnet run', or give maps=.")
    if not (settings.maps or (project / "maps").is_dir()):
        raise InputError(
            f"project={project} has no folder maps. Name the out= of a finished 'lulcnet run', or give maps=."
        )

    def there(name: str, file: str = MANIFEST) -> Location | None:
        return project / name if (project / name / file).is_file() else None

    maps, features = settings.maps or (project / "maps",), there("features")
    # A project's note, such as that its data are simulated, holds for every report about it.
    report_keys = settings_of(project).get("report") or {}
    chains = [*sorted(store_of(project).glob(project / "themes/*/maps")), *maps]
    return replace(
        settings,
        maps=maps,
        title=settings.title or report_keys.get("title"),
        note=settings.note or report_keys.get("note"),
        features=settings.features or ((features,) if features else ()),
        changes=settings.changes or tuple(path for path in chains if (path / TABLES["changes"]).is_file()),
        stats=settings.stats or there("stats", TABLES["stats"]),
        deforestation=settings.deforestation or there("deforestation", TABLES["deforestation"]),
        accuracy=settings.accuracy or there("accuracy", TABLES["accuracy"]),
        burned=settings.burned or there("burned", TABLES["burned"]),
    )


def resolve_inputs(settings: S, command: str = "report") -> S:
    """The settings with every input filled in, and each key of `TABLES` as its table."""
    if settings.project:
        settings = _from_project(settings, settings.project, command)
    elif not settings.maps:
        raise InputError(f"{command} needs project= (a folder that 'lulcnet run' wrote) or maps= (class maps).")
    changes = expand_paths(settings.changes, "changes") or [
        path for path in settings.maps if (path / TABLES["changes"]).is_file() and manifest_of(path)
    ]
    return replace(
        settings,
        changes=tuple(_table("changes", path) for path in changes),
        stats=settings.stats and _table("stats", settings.stats),
        deforestation=settings.deforestation and _table("deforestation", settings.deforestation),
        accuracy=settings.accuracy and _table("accuracy", settings.accuracy),
        burned=settings.burned and _table("burned", settings.burned),
    )


def table_stamps(settings: ReportSettings) -> list[Stamp]:
    by_zone = settings.deforestation and settings.deforestation.with_name(BY_ZONE)
    drifts = (path.with_name(DRIFT) for path in settings.changes)
    tables = *settings.changes, *drifts, settings.stats, settings.deforestation, by_zone, settings.accuracy
    tables += (settings.burned.parent,) if settings.burned else ()
    return [stamp for path in tables if path for stamp in input_identity(path)]


def table_caveats(settings: ReportSettings) -> list[list[str]]:
    """What the page takes from the folders' own records, which no stamp covers."""
    tables = *settings.changes, settings.accuracy, settings.burned
    return [stored_caveats(path.parent) + left_out_of(path.parent) for path in tables if path]
