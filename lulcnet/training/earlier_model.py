"""Decides what happens to a model that is in ``out=`` already: it is up to date, or it is kept aside."""

import json
from typing import Any

from lulcnet.messages import inform, notice
from lulcnet.models.folder import DESCRIPTION
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.training.settings import TrainSettings

JOB, EARLIER = "model", "earlier"


def model_fingerprint(fit: str, test: Any, priors: Any = "auto") -> str:
    """The fingerprint of a model folder. The priors are no part of `fit`, since no weight depends on them."""
    return fingerprint_of(fit, test, *([] if priors == "auto" else [priors or "none"]))


def _own_record(output: OutputFolder) -> dict[str, Any] | None:
    """What the folder's model says of its training. It is empty for the first release, and None without a model."""
    try:
        return dict(json.loads((output.folder / DESCRIPTION).read_text("utf-8-sig")).get("trained_on", [{}])[-1])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def is_up_to_date(output: OutputFolder, settings: TrainSettings, fit: str, test: Any) -> bool:
    """The first release had no priors. Its models count for ``priors=none``, and for the keys that they were given."""
    is_first_release = settings.priors in ("auto", "none", False) and _own_record(output) == {}
    if not output.keep(JOB, model_fingerprint(fit, test, "auto" if is_first_release else settings.priors)):
        return False
    inform(f"{settings.out} is up to date.")
    if is_first_release and settings.priors == "auto" and (settings.per_class or settings.stable):
        notice(
            f"{settings.out} is from the first release, which did not correct for the number of samples of each class. "
            "If the labels cover the ground, add priors=labels to train it again with that correction."
        )
    return True


def keep_aside(output: OutputFolder, fit: str) -> None:
    """Move a finished model out of the way, unless this run will arrive at the same weights."""
    record = _own_record(output)
    if record is not None and record.get("fit") != fit:
        aside = output.set_aside(JOB, EARLIER)
        notice(f"{output.folder} held another model, which is now in {aside}. Delete that if you do not need it.")
