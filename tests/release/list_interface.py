"""Prints every public name and every key, from the help. ``interface_1.txt`` is its output at commit 273ea10."""

import re
import subprocess
import sys

import cuda_filters
import lulcnet


def main():
    for package in (lulcnet, cuda_filters):
        for name in package.__all__:
            print(f"{package.__name__}.{name}")
    for command in (name for name in lulcnet.__all__ if name.islower()):
        text = subprocess.check_output([sys.executable, "-m", "lulcnet", command, "--help"], text=True)
        for key in dict.fromkeys(re.findall(r"^  ([a-z][\w.]*) ", text.partition("Keys:")[2], re.MULTILINE)):
            print(command, key)


if __name__ == "__main__":
    main()
