"""``python -m benchmarks [NAME ...]`` runs ``main()`` of each ``bench_NAME.py``, by default of all."""

import sys
from importlib import import_module
from pathlib import Path

from benchmarks.timing import hardware

if __name__ == "__main__":
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no benchmark {min(unknown)}. Choose from: {', '.join(known)}.")
    print(hardware())
    for name in sys.argv[1:] or known:
        print(f"\n## {name}\n", flush=True)
        import_module(f"benchmarks.bench_{name}").main()
