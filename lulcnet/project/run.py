"""The ``run`` command."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lulcnet.accounting import keeping_accounts
from lulcnet.execution.runner import Runner
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import OutputFolder, check_out_is_no_input, open_output
from lulcnet.project.checks import check_stages
from lulcnet.project.keys import RunSettings, root_section
from lulcnet.project.plan import Planner, Resolve, Stage, naming_section
from lulcnet.project.state import State, stage_fingerprints
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import stamp
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import to_json
from lulcnet.settings.parsing import ConfigValue
from lulcnet.storage.locations import Location

REPORT = "report.html"


@dataclass(frozen=True)
class Commands:
    """What the command line lends to a project, which cannot import it."""

    resolve: Resolve
    function: Callable[[str], Callable[[Any], Any]]


def run(settings: RunSettings, layers: Sequence[ConfigValue], commands: Commands) -> Path:
    """Make a whole collection from one project file. A second run redoes only what an edit has outdated.

    The file has a section for each command, with that command's keys. Any of them can also be given
    here, with dots. 'lulcnet demo' leaves a project.yaml to start from.

    Examples:
        lulcnet run config=project.yaml dry_run=true
        lulcnet run config=project.yaml themes.basic.train.per_class=500 out=results
    """
    file = next((layer.file for layer in layers if layer.file), None)
    stages = Planner(settings, root_section(layers), file, commands.resolve).plan()
    check_out_is_no_input(settings)
    check_stages(stages, file)
    if settings.dry_run:
        _show_plan(stages, State(settings.out), settings.out)
        return settings.out
    report = next((stage for stage in stages if stage.command == "report"), None)
    with open_output(replace(settings, report=report and to_json(report.settings)), "run") as output:
        output.check_free([REPORT] if report else [])
        output.details["stages"] = {stage.folder: stage.command for stage in stages}
        state = State(settings.out)
        state.tidy(stages)
        state.save(output)
        for number, stage in enumerate(stages, 1):
            heading = f"[{number}/{len(stages)}] {stage.command} into {stage.folder}"
            with naming_section(stage.section, file):
                _bring_up_to_date(stage, heading, commands.function(stage.command), state, output)
        if report:
            _copy_report(report.settings.out / REPORT, output)
    inform(f"The collection is in {settings.out / 'maps'}" + (f"; open {settings.out / REPORT}." if report else "."))
    return settings.out


def _bring_up_to_date(
    stage: Stage, heading: str, function: Callable[[Any], Any], state: State, output: OutputFolder
) -> None:
    now = stage_fingerprints(stage)
    why = state.why_outdated(stage, now)
    if not why:
        inform(f"{heading}: up to date")
    elif not stage.is_asked_for and (lack := _reason_inapplicable(stage)):
        notice(f"{stage.command} is left out: {lack}.")
        state.set_aside(stage.folder)
    else:
        inform(f"{heading}: {why}")
        state.note(output, stage, None)
        with keeping_accounts():
            function(stage.settings)
        state.note(output, stage, now)


def _reason_inapplicable(stage: Stage) -> str | None:
    """Why a change product, which the file did not ask for, cannot be made of this collection."""
    if stage.command not in ("transitions", "deforestation"):
        return None
    maps = open_maps(stage.settings.maps, Runner(stage.settings))
    if len(maps.years) < 2:
        return "the collection has one year"
    if stage.command == "deforestation" and not (maps.legend.group("vegetation") and maps.legend.group("anthropic")):
        return "the legend does not say which classes are vegetation and which anthropic"
    return None


def _copy_report(source: Path, output: OutputFolder) -> None:
    if not output.is_current(REPORT, fingerprint := fingerprint_of(stamp(source))):
        with output.file(REPORT, fingerprint) as staged:
            shutil.copyfile(source, staged)


def _show_plan(stages: Sequence[Stage], state: State, project: Path) -> None:
    rows, pending = [], dict[Location, str]()
    for stage in stages:
        why = state.why_outdated(stage, stage_fingerprints(stage))
        earlier = [pending[path] for _, path in stage.inputs if path in pending]
        if why and not (earlier or stage.is_asked_for) and (lack := _reason_inapplicable(stage)):
            rows.append([stage.folder, stage.command, f"left out: {lack}"])
            continue
        if earlier and not why:
            why = f"if {earlier[0]} changes"
        if why:
            pending[stage.settings.out] = stage.folder
        rows.append([stage.folder, stage.command, why or "up to date"])
    show_table(f"The plan for {project}", ["folder", "command", "state"], rows)
    inform(f"The project passed its checks. {len(pending)} of {len(stages)} stages are to run; nothing was written.")
