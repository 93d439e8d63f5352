"""A real ``dask scheduler`` and two ``dask worker`` processes, on loopback."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from distributed.comm.core import CommClosedError

from lulcnet.errors import InputError
from lulcnet.execution import cluster as dask_pool
from lulcnet.execution.runner import Runner
from lulcnet.messages import collected_notices
from lulcnet.outputs.folder import OutputFolder
from lulcnet.settings.keys import Settings
from lulcnet.storage.local_copies import temporary_folder
from tests.execution import works
from tests.making import run
from tests.tiled_commands import contents

ROOT = Path(__file__).parents[2]


@dataclass
class Cluster:
    folder: Path
    processes: list

    def start(self, *arguments):
        keys = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *keys, "--scheduler-file", str(self.file)]
        environment = os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL))

    def add_workers(self, count):
        for _ in range(count):
            self.start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "2GB")
        with Client(scheduler_file=self.file, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

    @property
    def file(self):
        return self.folder / "scheduler.json"

    @property
    def address(self):
        return json.loads(self.file.read_text())["address"]

    def runner(self):
        return Runner(Settings(out=self.folder, scheduler=self.address))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"), [])
    try:
        cluster.start("scheduler", "--port", "0")
        cluster.add_workers(2)
        yield cluster
    finally:
        dask_pool.disconnect()
        for process in cluster.processes:
            process.kill()
            process.wait()


def test_every_command_equals_a_local_run(cluster, commands, clean, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere
    for command, keys in commands.items():
        relative = {name: os.path.relpath(value) if isinstance(value, Path) else value for name, value in keys.items()}
        assert contents(run(command, **relative, tile=70, scheduler=cluster.file, out=command)) == clean(command)


@pytest.mark.slow
def test_with_a_bucket_the_workers_need_no_shared_disk(cluster, commands, clean, bucket, tmp_path, monkeypatch):
    with Client(cluster.address, set_as_default=False) as client:
        client.run(works.set_variables, {name: os.environ[name] for name in os.environ if name.startswith("AWS_")})
    accept, places = OutputFolder.accept, []

    def accept_and_note(output, staged_files, *arguments, **options):
        places.extend(staged.path for staged in staged_files if not isinstance(output.folder, Path))
        accept(output, staged_files, *arguments, **options)

    monkeypatch.setattr(OutputFolder, "accept", accept_and_note)
    for command in ("mosaic", "filter", "stats"):
        keys = bucket.upload_keys(commands[command])
        out = run(command, **keys, tile=70, scheduler=cluster.address, out=bucket.url / command)
        assert contents(bucket.download(out, tmp_path / command)) == clean(command)
    on_disk = [place for place in places if isinstance(place, Path)]
    assert len(on_disk) < len(places) and all(place.is_relative_to(temporary_folder()) for place in on_disk)


def test_work_goes_to_each_worker_once_and_the_graph_stays_small(cluster):
    work, largest = works.Heavy(np.zeros(1_000_000)), 0
    with Client(cluster.address, set_as_default=False) as client, collected_notices() as notices:
        results = []
        for result in cluster.runner().map(work, range(100_000), "Counting"):
            results.append(result)
            if len(results) % 20 == 0:
                largest = max(largest, client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
            if len(results) == 100:
                break
    assert [item for item, *_ in results] == list(range(100)) and 1 < largest < 30
    assert len({process for _, process, _ in results}) == 2 and {copies for *_, copies in results} == {1}
    assert notices == ["seven"]


def test_errors_and_the_choice_of_device_come_from_the_workers(cluster, commands, tmp_path, refused, monkeypatch):
    with pytest.raises(InputError, match="no such tile"):
        list(cluster.runner().map(works.refuse, [1], "Failing"))
    monkeypatch.setattr("lulcnet.execution.pools.choose_devices", None)
    message = refused("filter", **commands["filter"], device="cuda:63", scheduler=cluster.address, out=tmp_path)
    assert "On the worker tcp://127.0.0.1" in message and "needs a usable GPU" in message


@pytest.mark.parametrize("fault", ["closed", "not yet noticed"])
def test_a_connection_is_reported_as_lost_at_any_moment(cluster, monkeypatch, fault):
    def broken(*_, **__):
        raise CommClosedError("Stream is closed")

    with pytest.raises(InputError, match="was lost"):
        for _ in cluster.runner().map(abs, range(1000), "Counting"):
            dask_pool.disconnect() if fault == "closed" else monkeypatch.setattr(Client, "submit", broken)


def test_killed_workers_lose_nothing(cluster, commands, clean, tmp_path, monkeypatch):
    expected, accept, accepted = clean("filter"), OutputFolder.accept, []

    def accept_and_kill(*arguments, **options):
        accepted.append(accept(*arguments, **options))
        if len(accepted) in (4, 10):  # first one, then the last
            cluster.processes[1 if len(accepted) == 4 else 2].kill()
        if len(accepted) == 10:
            cluster.start("worker", "--nthreads", "2", "--no-nanny")

    monkeypatch.setattr(OutputFolder, "accept", accept_and_kill)
    assert contents(run("filter", **commands["filter"], tile=24, scheduler=cluster.address, out=tmp_path)) == expected
    assert [process.wait(60) for process in cluster.processes[1:3]] == [-9, -9]


def test_a_lost_scheduler_is_reported(cluster, refused, commands, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 2)
    dask_pool.disconnect()
    with pytest.raises(InputError, match=r"was lost\. Run the same command again"):
        for _ in cluster.runner().map(time.sleep, [0.01] * 1000, "Waiting"):
            cluster.processes[0].kill()
    assert "cannot be reached" in refused("filter", **commands["filter"], scheduler=cluster.address, out=tmp_path)
