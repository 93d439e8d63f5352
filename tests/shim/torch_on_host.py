"""Lets a network take its GPU path beside the shim, with torch computing on the host."""

import torch

from lulcnet.execution.devices import GpuLibrary
from lulcnet.models.networks import torch_devices


def keep_torch_on_host(monkeypatch):
    """Inference then batches its chips, and takes the shim's arrays through DLPack, as it does on a GPU."""
    monkeypatch.setattr(torch_devices, "torch_device", lambda name: torch.device("cpu"))
    monkeypatch.setattr("lulcnet.models.networks.chip_classifier.GPU_BATCH_PIXELS", 1 << 17)
    for method in ("find", "open", "free_bytes"):
        monkeypatch.setattr(torch_devices.TorchGpus, method, getattr(GpuLibrary, method))
