"""What a model takes over from the one that ``checkpoint=`` names: its structure, bands and legend."""

from dataclasses import replace

from lulcnet.errors import InputError, join_names
from lulcnet.legends.legend import Legend, normalize_name
from lulcnet.messages import notice
from lulcnet.models.base import NetworkKind
from lulcnet.models.model import Model
from lulcnet.models.value_ranges import compare_ranges
from lulcnet.sampling.sample_table import Samples
from lulcnet.settings.values import BandName
from lulcnet.training.settings import TrainSettings


def inherit_settings(settings: TrainSettings, parent: Model) -> TrainSettings:
    if parent.settings.kind != settings.model.kind:
        raise InputError(
            f"checkpoint={settings.checkpoint} is a model={parent.settings.kind}, not {settings.model.kind}."
        )
    assert isinstance(settings.model, NetworkKind)  # the settings refuse checkpoint= otherwise
    names = (
        *settings.model.structure_keys,
        *(["context"] if parent.settings.context or settings.model.context else []),
    )
    model = replace(settings.model, **{name: getattr(parent.settings, name) for name in names})
    if model != settings.model or settings.bands:
        notice(f"Fine-tuning keeps the bands of {settings.checkpoint}, and its {join_names(names)}.")
    return replace(settings, model=model, bands=tuple(map(BandName, parent.band_names)))


def inherited_legend(parent: Model | None) -> Legend | None:
    """The legend that names the new labels. That of one class against the rest cannot name them all."""
    return parent.legend if parent and parent.legend.theme is None else None


def check_parent(parent: Model, samples: Samples, settings: TrainSettings) -> None:
    """Refuse samples whose units or class codes mean something else than the parent's."""
    where = f"checkpoint={settings.checkpoint}"
    if samples.recipe and parent.recipe:
        found, expected = samples.recipe["radiometry"], parent.recipe["radiometry"]
        if found != expected:
            raise InputError(f"The features hold {found}, but checkpoint= was trained on {expected}. Use the same.")
    else:
        mismatch = compare_ranges(parent, samples.values.T)
        if mismatch and mismatch.is_certain:
            raise InputError(
                f"The features are in other units than {where} was trained on: {mismatch.text}. "
                "Rescale them, or train without checkpoint=."
            )
    if parent.legend.theme is not None and settings.target is None and len(set(samples.codes) - {*parent.classes}):
        notice(f"{where} maps one class against the rest. To keep that, add target={parent.legend.theme}.")
    for code in parent.classes if settings.target is None else ():
        name = parent.legend.name_of(code)
        is_renamed = parent.legend.is_named(code) and normalize_name(samples.legend.name_of(code)) != normalize_name(
            name
        )
        now = samples.legend.code_of(normalize_name(name))
        if is_renamed and now is not None and now in samples.codes:
            raise InputError(
                f"{name} is class {now} in the labels' legend, but class {code} in {where}. "
                "Leave legend= out, so that the model's legend holds, or use remap=."
            )
