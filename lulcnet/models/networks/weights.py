"""Between a torch network's state and the plain arrays of a member."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lulcnet.errors import InputError, first_line
from lulcnet.models.base import NetworkKind
from lulcnet.models.member import Member

PREFIX = "network."


def weights_of(state: Mapping[str, Tensor]) -> dict[str, NDArray[Any]]:
    return {PREFIX + name: tensor.cpu().contiguous().numpy() for name, tensor in state.items()}


def state_of(member: Member) -> dict[str, Tensor]:
    names = [name for name in member.weights if name.startswith(PREFIX)]
    return {name.removeprefix(PREFIX): torch.from_numpy(np.array(member.weights[name])) for name in names}


def restore_network(kind: NetworkKind, member: Member, bands: int) -> nn.Module:
    """A member's network on the CPU, ready for inference."""
    network = kind.build_network(bands, len(member.classes))
    network.load_state_dict(state_of(member))
    return network.eval()


def restore_networks(kind: NetworkKind, members: Sequence[Member], bands: int) -> nn.Module:
    """The only member's network, or else all of them by the members' names."""
    networks = {member.name.replace(".", "_") or "all": restore_network(kind, member, bands) for member in members}
    return nn.ModuleDict(networks).eval() if len(networks) > 1 else networks.popitem()[1]


def check_weights(kind: NetworkKind, member: Member, bands: int) -> None:
    """Raise ValueError unless the weights are the network's. On the meta device, a network takes no memory."""
    try:
        try:
            with torch.device("meta"):
                expected = kind.build_network(bands, len(member.classes)).state_dict()
        except (RuntimeError, NotImplementedError, InputError):  # a few networks compute their own sizes with tensors
            expected = kind.build_network(bands, len(member.classes)).state_dict()
    except InputError:
        raise
    except Exception as error:
        raise ValueError(f"its network cannot be built: {first_line(error)}") from None
    for name, tensor in expected.items():
        member.array(PREFIX + name, *tensor.shape, kind=torch.empty(0, dtype=tensor.dtype).numpy().dtype.kind)
    if len(expected) != sum(name.startswith(PREFIX) for name in member.weights):
        raise ValueError("it has weights that its network lacks")


def start_from(network: nn.Module, member: Member, classes: tuple[int, ...]) -> None:
    """Load a member's weights. The head keeps those of the classes that both have."""
    stored, fresh = state_of(member), network.state_dict()
    heads = [
        name
        for name, module in network.named_modules()
        if isinstance(module, nn.Conv2d | nn.Linear) and len(module.weight) == len(classes)
    ]
    # Any other layer whose shape follows the classes, such as an auxiliary head, starts afresh.
    state = {name: stored[name] if stored[name].shape == fresh[name].shape else fresh[name] for name in fresh}
    for name in {f"{head}.{part}".lstrip(".") for head in heads[-1:] for part in ("weight", "bias")} & set(fresh):
        rows = fresh[name].clone()
        for index, code in enumerate(classes):
            if code in member.classes:
                rows[index] = stored[name][member.classes.index(code)]
        state[name] = rows
    network.load_state_dict(state)
