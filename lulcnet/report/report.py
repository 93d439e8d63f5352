"""The ``report`` command."""

from pathlib import Path

from lulcnet.errors import InputError
from lulcnet.report.settings import ReportSettings

__all__ = ["ReportSettings", "report"]


def report(settings: ReportSettings) -> Path:
    """Write one HTML page about a collection, which opens offline.

    Example:
        lulcnet report maps=maps features=features language=id out=report
    """
    raise InputError("The report is not available yet.")
