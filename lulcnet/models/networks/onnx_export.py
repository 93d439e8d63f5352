"""Translates a segmentation network with torch's ONNX exporter."""

import io
import logging
import warnings
from contextlib import redirect_stderr, redirect_stdout

import onnx
import torch
from torch import Tensor, nn

from lulcnet.datasets.chip_reader import CHIP_MULTIPLE
from lulcnet.errors import first_line
from lulcnet.models.chip_layout import ChipLayout
from lulcnet.models.classifier import NotExportableError
from lulcnet.models.networks.segmentation import logits_of
from lulcnet.models.onnx_graph import OPSET


class _Probabilities(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, chips: Tensor) -> Tensor:
        return logits_of(self.network, chips).softmax(dim=1)


def network_to_onnx(network: nn.Module, bands: int, layout: ChipLayout) -> onnx.ModelProto:
    """A model from one standardised chip to its probabilities. The chip's size is fixed unless the layout varies it."""
    rows, cols = (3 * CHIP_MULTIPLE, 4 * CHIP_MULTIPLE) if layout.shrinks else (layout.chip, layout.chip)
    varying = dict.fromkeys((2, 3) if layout.shrinks else (), torch.export.Dim.DYNAMIC)
    module, example = _Probabilities(network).eval(), torch.zeros(1, bands, rows, cols)
    level, chatter = logging.root.manager.disable, io.StringIO()
    logging.disable(logging.ERROR)  # the exporter reports each step, and prints the whole graph if one fails
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(chatter), redirect_stderr(chatter):
            exported = torch.export.export(module, (example,), dynamic_shapes=(varying,))
            program = torch.onnx.export(exported, opset_version=OPSET, dynamo=True, verbose=False)
    except Exception as error:  # the user's code may raise anything
        cause = first_line(error.__cause__ if isinstance(error.__cause__, Exception) else error).partition(
            " For more information"
        )[0]
        raise NotExportableError(f"torch cannot translate its network: {cause}") from None
    finally:
        logging.disable(level)
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    return model
