"""Users' text in the formats that are XML: workbooks, KML and SVG."""

import re

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_safe(text: str) -> str:
    """The text with a space for each character that XML cannot hold, even as an escape."""
    return _NOT_XML.sub(" ", text)
