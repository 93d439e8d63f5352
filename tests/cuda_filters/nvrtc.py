"""Compiles the kernels as CuPy will, which needs no GPU."""

import re
from collections import Counter

from cuda_filters.sources import flattened

ARCHITECTURES = ("75", "80", "90", "120")
_RESOURCES = re.compile(
    r"properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) .*?Used (\d+) registers",
    re.DOTALL,
)


def _load_widths(ptx):
    """For each entry, how many of its loads from global memory have each size in bytes."""
    widths = {}
    for name, body in re.findall(r"\.entry (\w+)\((.*?)(?=\.entry |\Z)", ptx, re.DOTALL):
        loads = re.findall(r"\bld\.global(?:\.nc)?(?:\.v(\d))?\.[a-z](\d+)", body)
        widths[name] = dict(Counter(int(vector or 1) * int(bits) // 8 for vector, bits in loads))
    return widths


def compile_report(file, architecture):
    """For each entry: its registers, the bytes of its stack frame and of its spills, and the sizes of its loads."""
    from cupy_backends.cuda.libs import nvrtc

    from cuda_filters.cuda import OPTIONS

    added_by_cupy = "-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}"
    program = nvrtc.createProgram(flattened(file), file, (), ())
    try:
        nvrtc.compileProgram(program, (*OPTIONS, *added_by_cupy, "--ptxas-options=-v"))
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    log, loads = nvrtc.getProgramLog(program), _load_widths(nvrtc.getPTX(program).decode())
    nvrtc.destroyProgram(program)
    return {
        name: {"registers": int(registers), "stack": int(stack), "spills": int(out) + int(back), "loads": loads[name]}
        for name, stack, out, back, registers in _RESOURCES.findall(log)
    }
