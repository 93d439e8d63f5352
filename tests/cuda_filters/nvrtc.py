"""Compiles the kernels as CuPy will, which needs no GPU."""

import re

from cuda_filters.sources import flattened

ARCHITECTURES = ("75", "80", "90", "120")


def compile_report(file, architecture):
    """For each entry: its registers, and the bytes of its stack frame and of its spills."""
    from cupy_backends.cuda.libs import nvrtc

    from cuda_filters.cuda import OPTIONS

    added_by_cupy = "-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}"
    program = nvrtc.createProgram(flattened(file), file, (), ())
    try:
        nvrtc.compileProgram(program, (*OPTIONS, *added_by_cupy, "--ptxas-options=-v"))
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    log = nvrtc.getProgramLog(program)
    nvrtc.destroyProgram(program)
    pattern = (
        r"properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) .*?Used (\d+) registers"
    )
    return {
        name: {"registers": int(registers), "stack": int(stack), "spills": int(stores) + int(loads)}
        for name, stack, stores, loads, registers in re.findall(pattern, log, re.DOTALL)
    }
