"""A user's own segmentation network, which ``network._target_=`` names."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from lulcnet.errors import InputError
from lulcnet.messages import notice
from lulcnet.models.base import register_model
from lulcnet.models.chip_network import ChipNetwork, FieldOfView
from lulcnet.models.member import Member
from lulcnet.settings.keys import key
from lulcnet.settings.targets import DIGEST, Target

if TYPE_CHECKING:
    from torch import nn


@register_model
@dataclass(frozen=True, kw_only=True)
class CustomNetwork(ChipNetwork):
    kind: Literal["custom"] = "custom"
    network: Target | None = key(
        "A torch module from (batch, bands, rows, cols) to logits, as a _target_. network= is the same key.", None
    )

    structure_keys = ("network",)

    @property
    def _target(self) -> Target:
        if self.network is None:
            raise InputError("model=custom needs a network. Give network._target_=module.Class, and trust_code=true.")
        return Target(self.network, "network")

    def build_network(self, bands: int, classes: int, from_scratch: bool = False) -> "nn.Module":
        from lulcnet.models.networks.custom import build_custom_network

        return build_custom_network(self._target, bands, classes, self.chip)

    def check(self, bands: int, is_fine_tuning: bool) -> None:
        from lulcnet.models.networks.custom import try_custom_network

        try_custom_network(self._target, bands, None, self.chip)

    def check_output(self, bands: int, classes: int) -> None:
        from lulcnet.models.networks.custom import try_custom_network

        try_custom_network(self._target, bands, classes, self.chip)

    def code_identity(self) -> str | None:
        return self._target.source_digest()

    def field_of_view(self, member: Member, bands: int) -> FieldOfView:
        from lulcnet.models.networks.custom import measure_reach
        from lulcnet.models.networks.weights import restore_network

        if self._target.get(DIGEST) not in (None, self.code_identity()):
            notice(f"The file that defines {self._target.name} has changed since the model was trained.")
        margin = measure_reach(restore_network(self, member, bands), bands)
        return FieldOfView(self.chip // 4, is_local=False) if margin is None else FieldOfView(margin, is_local=True)
