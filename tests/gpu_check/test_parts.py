"""The GPU check's driver, with small Python programs as its parts."""

import json
import os

import pytest

from gpu_check.__main__ import main, run_parts

PASSES, FAILS, HANGS = ["-c", "print('fine')"], ["-c", "1 / 0"], ["-c", "import time; time.sleep(600)"]


def check(tmp_path, device, seconds=300, **parts):
    code = run_parts(parts, dict(os.environ), seconds, device, tmp_path / "results.json")
    return code, json.loads((tmp_path / "results.json").read_text())


@pytest.mark.parametrize(("device", "expected"), [("cuda", 0), ("cpu", 3)])
def test_only_a_run_on_a_gpu_exits_with_zero(tmp_path, device, expected):
    code, results = check(tmp_path, device, build=PASSES, doctor=PASSES)
    assert (code, results["all_parts_passed"], results["used_gpu"]) == (expected, True, device == "cuda")


def test_it_goes_on_past_a_part_that_fails(tmp_path):
    code, results = check(tmp_path, "cuda", build=PASSES, doctor=FAILS, tests=PASSES)
    assert code == 1
    assert [part["status"] for part in results["parts"].values()] == ["passed", "failed", "passed"]
    assert "ZeroDivisionError" in results["parts"]["doctor"]["output"][-1]


def test_a_part_that_hangs_leaves_time_for_the_next(tmp_path):
    code, results = check(tmp_path, "cuda", seconds=4, tests=HANGS, benchmark=PASSES)
    assert (code, results["parts"]["tests"]["status"], list(results["parts"])) == (
        1,
        "timed out",
        ["tests", "benchmark"],
    )


@pytest.mark.parametrize("argument", ["scene=x", "scenes=missing", "device=tpu", "parts=all", "seconds=soon"])
def test_a_bad_key_is_refused_before_anything_runs(argument, capsys):
    assert main([argument]) == 2
    assert capsys.readouterr().err
