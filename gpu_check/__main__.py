"""Runs each part of the check in a process of its own, within a time limit, and goes on past a part that fails.

    python3 -m gpu_check [scenes=FOLDER] [out=FILE] [device=cuda] [parts=doctor,tests] [seconds=520]

scenes= is a folder of real Landsat scenes; without it, scenes are simulated. device=cpu rehearses the check.
The exit code is 0 if every part passed on a GPU, 1 if a part failed, and 3 if all passed but no GPU was used.

It imports nothing outside the standard library, since the other packages are not there until it has unpacked them.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path

from gpu_check.kit import ROOT, unpack_wheels

PASSED, FAILED, BAD_INPUT, NO_GPU = 0, 1, 2, 3
DEFAULTS = {"scenes": "", "out": "gpu-check.json", "device": "cuda", "parts": "", "seconds": "520"}
SECONDS_KEPT_FOR_EACH_PART = 45
"""A part that hangs is stopped early enough to leave each later part this much."""
KEPT_LINES = 80
TESTS = ["tests/cuda_filters", "tests/gpu", "tests/models/test_classical.py", "tests/models/test_devices.py"]


@dataclass(frozen=True)
class Outcome:
    status: str
    """passed, failed or timed out."""
    seconds: float
    output: list[str]
    """The last lines that the part printed."""


def parts_of(device: str, scenes: str) -> dict[str, list[str]]:
    """Python's arguments for each part, in order."""
    # The kernels' own threads and torch's would spin against each other with more workers.
    side_by_side = ["--numprocesses=4", "--dist=loadfile"] if len(os.sched_getaffinity(0)) >= 8 and _has_xdist() else []
    return {
        "build": ["-m", "gpu_check.build"],
        "doctor": ["-m", "lulcnet", "doctor", f"device={device}"],
        "main_job": ["-m", "gpu_check.main_job", device, *filter(None, [scenes])],
        "tests": ["-m", "pytest", "-q", "-m", "gpu", "--tb=short", "-pno:cacheprovider", *side_by_side, *TESTS],
        "benchmark": ["-m", "benchmarks.bench_gpu", device],
    }


def _has_xdist() -> bool:
    return find_spec("xdist") is not None


def run_part(arguments: list[str], environment: dict[str, str], seconds: float) -> Outcome:
    started = time.monotonic()
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=ROOT, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            status = "failed" if process.wait(seconds) else "passed"
        except subprocess.TimeoutExpired:
            status = "timed out"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)  # with the workers that it has started
                process.wait()
        log.seek(0)
        lines = [line.rstrip()[:300] for line in log if line.strip()]
    return Outcome(status, round(time.monotonic() - started, 1), lines[-KEPT_LINES:])


def run_parts(parts: dict[str, list[str]], environment: dict[str, str], seconds: float, device: str, out: Path) -> int:
    """Write the results again after each part, so that a check that is cut short still leaves them."""
    deadline, outcomes = time.monotonic() + seconds, dict[str, Outcome]()
    code = FAILED
    for later_parts, (name, arguments) in zip(reversed(range(len(parts))), parts.items(), strict=True):
        left = deadline - time.monotonic()
        limit = max(left - later_parts * SECONDS_KEPT_FOR_EACH_PART, left / (later_parts + 1))
        outcome = outcomes[name] = run_part(arguments, environment, limit)
        shown = [] if name == "build" and outcome.status == "passed" else outcome.output
        print(f"## {name}: {outcome.status} in {outcome.seconds:.0f} s", *shown, "", sep="\n", flush=True)

        # Every part but the build fails on device=cuda unless it has a GPU.
        used_gpu = device != "cpu" and any(
            found.status == "passed" for part, found in outcomes.items() if part != "build"
        )
        all_passed = not later_parts and all(found.status == "passed" for found in outcomes.values())
        code = FAILED if not all_passed else PASSED if used_gpu else NO_GPU
        summary = {"format": 1, "device": device, "used_gpu": used_gpu, "all_parts_passed": all_passed}
        results = summary | {"parts": {part: asdict(found) for part, found in outcomes.items()}}
        out.write_text(json.dumps(results, indent=1, ensure_ascii=False), "utf-8")
    return code


def _parse(arguments: list[str]) -> dict[str, str]:
    keys = DEFAULTS | dict(argument.partition("=")[::2] for argument in arguments)
    if keys.keys() != DEFAULTS.keys() or not keys["seconds"].isdecimal():
        raise ValueError(str(__doc__).rpartition("\n\n")[0])
    if keys["device"].partition(":")[0] not in ("cpu", "cuda"):
        raise ValueError(f"device= takes cuda, cuda:N or cpu, not {keys['device']}.")
    if keys["scenes"] and not Path(keys["scenes"]).is_dir():
        raise ValueError(f"{keys['scenes']} is not a folder. Give scenes= a folder of scenes, or leave it out.")
    known = parts_of("", "")
    if not set(filter(None, keys["parts"].split(","))) <= known.keys():
        raise ValueError(f"parts= takes {', '.join(known)}, not {keys['parts']}.")
    return keys


def main(arguments: list[str]) -> int:
    try:
        keys = _parse(arguments)
    except ValueError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    device, out = keys["device"], Path(keys["out"]).absolute()
    out.parent.mkdir(parents=True, exist_ok=True)
    parts = parts_of(device, keys["scenes"] and str(Path(keys["scenes"]).absolute()))
    if keys["parts"]:
        parts = {name: part for name, part in parts.items() if name in ("build", *keys["parts"].split(","))}
    with tempfile.TemporaryDirectory() as site:
        print("Unpacked:", ", ".join(unpack_wheels(Path(site))) or "nothing", flush=True)
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), site, os.environ.get("PYTHONPATH")])),
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
            "PYTHONUNBUFFERED": "1",
            "HF_HUB_OFFLINE": "1",
        }
        environment.pop("LULCNET_REHEARSAL", None)
        if device == "cpu":
            environment["LULCNET_REHEARSAL"] = "1"
        code = run_parts(parts, environment, int(keys["seconds"]), device, out)
    verdicts = {
        PASSED: "Every part passed on a GPU.",
        FAILED: "A part failed.",
        NO_GPU: "Every part passed, but no GPU was used.",
    }
    print(f"{verdicts[code]} The results are in {out}.")
    return code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
