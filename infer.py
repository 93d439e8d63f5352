"""The same as ``lulcnet infer``."""

import sys

from lulcnet.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["infer", *sys.argv[1:]]))
