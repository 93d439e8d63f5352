"""The same as ``lulcnet train``."""

import sys

from lulcnet.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
