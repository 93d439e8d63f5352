"""Writes the site's files into its output folder."""

import json
from typing import Any

from lulcnet.outputs.folder import OutputFolder


def write_text(output: OutputFolder, name: str, text: str, fingerprint: str = "", job: str | None = None) -> str:
    with output.file(name, fingerprint, job) as staged:
        staged.write_bytes(text.encode(errors="replace"))
    return name


def write_data(output: OutputFolder, name: str, value: Any, fingerprint: str = "", job: str | None = None) -> str:
    """Write ``data/<name>.js``. Unlike a JSON file, a script loads in a page that was opened from the disk too."""
    text = f"receive({json.dumps(name)},{json.dumps(value, separators=(',', ':'), allow_nan=False)});\n"
    return write_text(output, f"data/{name}.js", text, fingerprint, job)
