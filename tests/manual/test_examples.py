"""Each page's commands and scripts run from top to bottom, inside a copy of the demo's folder."""

import subprocess
import sys
from pathlib import Path

import pytest

from lulcnet.cli.main import main
from tests.manual.pages import PAGES, blocks_of, name_of

FILE_COMMANDS = ("cp", "mkdir", "mv", "rm")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(b.is_run for b in blocks_of(page))], ids=name_of)
def test_a_page_runs(page, inside_demo, monkeypatch):
    monkeypatch.syspath_prepend(inside_demo)
    variables = {"__name__": "__main__"}
    for block in blocks_of(page):
        if block.title:
            Path(block.title).parent.mkdir(parents=True, exist_ok=True)
            Path(block.title).write_text(block.code, "utf-8")
            monkeypatch.delitem(sys.modules, Path(block.title).stem, raising=False)
        elif block.is_run and block.language == "python":
            exec(compile(block.code, str(page), "exec"), variables)
        elif not block.excuse:
            for words in block.lines:
                _run(words, monkeypatch)


def _run(words, monkeypatch):
    program, *arguments = words
    if program == "lulcnet":
        assert main(arguments) == 0, words
    elif program == "cd":
        monkeypatch.chdir(arguments[0])
    elif program in FILE_COMMANDS:
        subprocess.run(words, check=True)
