"""Chooses the devices and the precision that a network is trained with."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import torch

from lulcnet.errors import InputError, count_of
from lulcnet.execution.devices import parse_device
from lulcnet.models.base import NetworkKind
from lulcnet.models.networks.torch_devices import TorchGpus, full_float32, reduced_type
from lulcnet.training.toolkit_settings import TrainerSettings


@dataclass(frozen=True)
class Hardware:
    gpus: tuple[int, ...]
    ranks: int
    """The number of training processes on each machine."""
    precision: Any
    """As Lightning spells it."""
    nodes: int = 1

    @property
    def world_size(self) -> int:
        return self.ranks * self.nodes

    @property
    def identity(self) -> Any:
        """The values that identify it in fingerprints."""
        return bool(self.gpus), self.world_size, self.precision

    def __str__(self) -> str:
        where = ", ".join(f"cuda:{index}" for index in self.gpus) or "the CPU"
        ranks = f" with {self.ranks} ranks" if self.ranks > 1 else ""
        nodes = f" on each of {self.nodes} machines" if self.nodes > 1 else ""
        return f"{where}{ranks}{nodes}, precision {self.precision}"


def choose_hardware(model: NetworkKind, trainer: TrainerSettings, device: str) -> Hardware:
    accelerator, first = parse_device(device)
    if trainer.accelerator != "auto":
        accelerator = trainer.accelerator
    count = 0 if accelerator == "cpu" else torch.cuda.device_count()
    ranks = max(1, count - first) if trainer.devices == "auto" else trainer.devices
    if accelerator != "cpu" and (count or accelerator != "auto") and first + ranks > count:
        raise InputError(
            f"Training needs {count_of(first + ranks, 'GPU')}, and torch sees {count}. "
            "Check the driver and trainer.devices=, or use device=cpu with trainer=default."
        )
    gpus = tuple(range(first, first + ranks)) if count else ()
    if trainer.precision != "auto":
        return Hardware(gpus, ranks, "32-true" if trainer.precision == "32" else trainer.precision, trainer.num_nodes)
    dtype = reduced_type(torch.device(f"cuda:{first}" if gpus else "cpu"))
    mixed = {torch.bfloat16: "bf16-mixed", torch.float16: "16-mixed"}.get(dtype, "32-true")
    return Hardware(gpus, ranks, mixed if model.gains_from_mixed_precision else "32-true", trainer.num_nodes)


@contextmanager
def torch_settings_restored(hardware: Hardware) -> Iterator[None]:
    """Lightning sets torch's determinism for the whole process, which may be the user's own program."""
    is_deterministic = torch.are_deterministic_algorithms_enabled()
    warns_only = torch.is_deterministic_algorithms_warn_only_enabled()
    cudnn = torch.backends.cudnn.benchmark, torch.backends.cudnn.deterministic
    workspace = os.environ.get("CUBLAS_WORKSPACE_CONFIG")
    TorchGpus().release_memory()  # what CuPy has cached in earlier stages
    try:
        with full_float32() if hardware.precision == "32-true" else nullcontext():
            yield
    finally:
        torch.use_deterministic_algorithms(is_deterministic, warn_only=warns_only)
        torch.backends.cudnn.benchmark, torch.backends.cudnn.deterministic = cudnn
        os.environ.pop("CUBLAS_WORKSPACE_CONFIG", None)
        if workspace is not None:
            os.environ["CUBLAS_WORKSPACE_CONFIG"] = workspace
        TorchGpus().release_memory()
