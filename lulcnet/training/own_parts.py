"""Tries the user's own parts out before any data is read, so that a bad target or argument gets one error at once."""

from typing import Any

from lulcnet.errors import InputError
from lulcnet.models.base import NetworkKind
from lulcnet.models.chip_network import ChipNetwork
from lulcnet.settings.targets import Target
from lulcnet.training.settings import TrainSettings
from lulcnet.training.toolkit_settings import LightningLoggers

TRIAL_BANDS, TRIAL_CLASSES = 6, 4
_FOR_NETWORKS = ("loss", "optimizer", "lr_scheduler", "augmentation", "callbacks")


def loads_our_chips(datamodule: Target | None) -> bool:
    """Whether a data module is given lulcnet's datasets, or brings its own."""
    return datamodule is not None and datamodule.takes("train_dataset")


def check_own_parts(settings: TrainSettings) -> None:
    trainer = settings.trainer
    model = next((kind for kind in settings.kinds if isinstance(kind, NetworkKind)), settings.model)
    loggers = settings.logger.loggers if isinstance(settings.logger, LightningLoggers) else ()
    for target in filter(None, (settings.dataset, settings.datamodule, *loggers)):
        target.check_names()
    _check_source_of_data(settings)
    given = [name for name in _FOR_NETWORKS if getattr(settings, name)]
    given += ["datamodule"] * loads_our_chips(settings.datamodule) + ["trainer.num_nodes"] * (trainer.num_nodes > 1)
    if not isinstance(model, NetworkKind):
        if given:
            raise InputError(f"{given[0]}= applies to networks, not to model={model.kind}. Add model=unet.")
        return
    if isinstance(model, ChipNetwork):
        model.pretrained_encoder()
    if given or settings.network or trainer.others or trainer.strategy not in ("auto", "ddp"):
        import torch

        with torch.random.fork_rng(devices=[]):
            _try_parts(settings, model)


def _check_source_of_data(settings: TrainSettings) -> None:
    sources = {
        "dataset": settings.dataset,
        "datamodule": settings.datamodule and not loads_our_chips(settings.datamodule),
        "features": settings.features or settings.labels or settings.stable,
        "samples": settings.samples,
    }
    given = [name for name, source in sources.items() if source]
    if len(given) > 1 and given[0] in ("dataset", "datamodule"):
        advice = " A data module that takes train_dataset is given lulcnet's chips." * ("datamodule" in given)
        raise InputError(f"{given[0]}= and {given[1]}= both supply the data. Give one of them.{advice}")


def _try_parts(settings: TrainSettings, model: NetworkKind) -> None:
    import torch

    from lulcnet.models.networks.custom import build_custom_network
    from lulcnet.training import adapters
    from lulcnet.training.hardware import choose_hardware
    from lulcnet.training.quiet import quiet_lightning
    from lulcnet.training.trainer_arguments import make_trainer

    if settings.network:
        build_custom_network(settings.network, TRIAL_BANDS, TRIAL_CLASSES)
    if settings.loss:
        adapters.OwnLoss(settings.loss)
    parameters = [torch.nn.Parameter(torch.zeros(2, 2))]
    optimizer: Any = torch.optim.AdamW(parameters, model.learning_rate)
    if settings.optimizer:
        optimizer = adapters.own_optimizer(settings.optimizer, model)(parameters)
    if settings.lr_scheduler:
        adapters.own_scheduler(settings.lr_scheduler, True)(optimizer, 100)
    if settings.augmentation:
        _try_augmentation(settings.augmentation, model)
    hardware = choose_hardware(model, settings.trainer, settings.device)
    with quiet_lightning(hardware):
        callbacks = [adapters.own_callback(target) for target in settings.callbacks]
        make_trainer(settings.trainer, hardware, callbacks=callbacks, logger=False, max_epochs=1)


def _try_augmentation(target: Target, model: NetworkKind) -> None:
    from lulcnet.training.adapters import OwnAugmentation

    if OwnAugmentation(target).library and not isinstance(model, ChipNetwork):
        raise target.error(f"changes chips, and model={model.kind} takes single pixels. Use model=unet.")
