"""The ``run`` command."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from lulcnet.accounting import keeping_accounts
from lulcnet.errors import join_names
from lulcnet.execution.runner import Runner
from lulcnet.messages import inform, notice, show_table, stage_line
from lulcnet.outputs.folder import OutputFolder, check_out_is_no_input, open_output
from lulcnet.project.checks import check_stages
from lulcnet.project.handover import without_missing_inputs
from lulcnet.project.joins import write_joins
from lulcnet.project.keys import RunSettings, root_section
from lulcnet.project.plan import Resolve, Stage, naming_section
from lulcnet.project.planner import plan_project
from lulcnet.project.published import COLLECTION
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
    planned = plan_project(settings, root_section(layers), file, commands.resolve)
    settings = replace(settings, published=())  # a project may extend its own collection, of which it keeps a copy
    check_out_is_no_input(settings)
    stages, lacking = without_missing_inputs(planned)
    check_stages(stages, file)
    if lacking:
        missing = next(iter(lacking.values()))
        notice(f"{missing} is missing, so these stages are not brought up to date: {join_names(lacking, 8)}.")
    if settings.dry_run:
        _show_plan(stages, State(settings.out), settings.out)
        return settings.out
    report = next((stage for stage in stages if stage.command == "report"), None)
    with open_output(replace(settings, report=report and to_json(report.settings)), "run") as output:
        output.check_free([REPORT] if report else [])
        output.details["stages"] = {stage.folder: stage.command for stage in planned}
        state = State(settings.out)
        state.tidy(planned)
        state.save(output)
        _StageRunner(stages, commands, state, output, file, settings.verbose).run_all()
        write_joins(planned, output)
        if report:
            _copy_report(report.settings.out / REPORT, output)
    _say_what_to_open(stages, settings.out)
    return settings.out


def _say_what_to_open(stages: Sequence[Stage], project: Path) -> None:
    folders = {stage.command: stage.settings.out for stage in stages}
    inform(f"The collection is in {project / COLLECTION}, with one map for each year.")
    if "publish" in folders:
        inform(f"To see the site, run 'python -m http.server -d {folders['publish']}', or copy it to a web server.")
    if "report" in folders:
        inform(f"Open {project / REPORT} in a browser.")


def _pass_of(stage: Stage) -> str | None:
    """Each stage runs alone, except that infer stages in a row share one pass over the features."""
    return None if stage.command == "infer" else stage.folder


class _Outdated(NamedTuple):
    stage: Stage
    fingerprints: dict[str, str]
    heading: str


@dataclass(frozen=True)
class _StageRunner:
    stages: Sequence[Stage]
    commands: Commands
    state: State
    output: OutputFolder
    file: Location | None
    verbose: bool

    def run_all(self) -> None:
        for preparation in filter(None, (stage.preparation for stage in self.stages)):
            self._call([preparation], f"Keeping {preparation.settings.years} as published, in {preparation.folder}")
        for _, group in groupby(self.stages, _pass_of):
            outdated = [found for found in map(self._if_outdated, group) if found]
            if not outdated:
                continue
            for one in outdated:
                self.state.note(self.output, one.stage, None)
            for one in outdated[:-1]:
                inform(one.heading)
            self._call([one.stage for one in outdated], outdated[-1].heading)
            for one in outdated:
                self.state.note(self.output, one.stage, one.fingerprints)

    def _if_outdated(self, stage: Stage) -> _Outdated | None:
        heading = f"[{self.stages.index(stage) + 1}/{len(self.stages)}] {stage.command} into {stage.folder}"
        with naming_section(stage.section, self.file):
            now = stage_fingerprints(stage)
            why = self.state.why_outdated(stage, now)
            lack = why and not stage.is_asked_for and _reason_inapplicable(stage)
        if lack:
            notice(f"{stage.command} is left out: {lack}.")
            self.state.set_aside(stage.folder)
            return None
        if not why:
            inform(f"{heading}: up to date")
            return None
        return _Outdated(stage, now, f"{heading}: {why}")

    def _call(self, stages: Sequence[Stage], heading: str) -> None:
        sections = join_names(stage.section for stage in stages)
        with naming_section(sections, self.file), keeping_accounts(), stage_line(heading, self.verbose):
            if len(stages) > 1:
                from lulcnet.inference.together import infer_together

                infer_together([stage.settings for stage in stages])
            else:
                self.commands.function(stages[0].command)(stages[0].settings)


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
