"""What NVRTC makes of each entry. It needs CuPy, but no GPU."""

from importlib.util import find_spec

from benchmarks.timing import print_table
from cuda_filters.sources import entries
from tests.cuda_filters.nvrtc import ARCHITECTURES, compile_report


def rows():
    for file in sorted({entry.file for entry in entries().values()}):
        reports = [compile_report(file, architecture) for architecture in ARCHITECTURES]
        for name in sorted(reports[0]):
            widest = max(reports[0][name]["loads"])
            yield [name, *("{registers} / {stack} / {spills}".format(**report[name]) for report in reports), widest]


def main():
    if not find_spec("cupy"):
        print("Skipped: it needs CuPy (make bench EXTRAS=dev,cuda13).")
        return
    print("Registers / bytes of stack frame / bytes spilled\n")
    print_table(["entry", *(f"sm_{architecture}" for architecture in ARCHITECTURES), "widest load, bytes"], rows())
