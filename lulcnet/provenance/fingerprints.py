"""One short hash of all that a result depends on. An output folder keeps it beside each file."""

import hashlib
import json
from typing import Any

from lulcnet.settings.keys import to_json
from lulcnet.version import __version__


def fingerprint_of(*parts: Any) -> str:
    """A hash of settings, stamps and other JSON values. A new release may compute otherwise, so it counts too."""
    text = json.dumps(to_json([__version__, parts], absolute=True), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
