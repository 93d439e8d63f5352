"""The manual's pages, and the code blocks in them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [page for page in sorted((ROOT / "docs").rglob("*.md")) if "make api' writes it" not in page.read_text("utf-8")]
"""All but the generated ones."""
_BLOCK = re.compile(
    r'^(?:<!-- not run: (?P<excuse>.+?) -->\n+)?```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<code>.*?)^```$',
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    excuse: str | None
    """Why the block cannot run in a test."""
    language: str
    title: str | None
    """The file that the reader is to save it as."""
    code: str

    @property
    def lines(self):
        """The words of each shell command."""
        lines = self.code.replace("\\\n", " ").splitlines() if self.language == "sh" and not self.title else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]

    @property
    def is_run(self):
        is_script = self.language == "python" and not self.title
        return not self.excuse and (is_script or any(words[0] == "lulcnet" for words in self.lines))


def blocks_of(page):
    return [Block(**found.groupdict()) for found in _BLOCK.finditer(page.read_text("utf-8"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")
