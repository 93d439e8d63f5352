"""What the kinds of network that look at whole chips share: their keys, their datasets and their inference."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lulcnet.datasets.chip_reader import CHIP_MULTIPLE, ChipReader, round_up_to_chip_multiple
from lulcnet.errors import InputError
from lulcnet.execution.devices import GpuLibrary
from lulcnet.models.base import MAX_CHIP, DatasetPlan, Datasets, InferenceOptions, Loss, NetworkKind
from lulcnet.models.chip_layout import ChipLayout
from lulcnet.models.classifier import Classifier
from lulcnet.models.member import Member
from lulcnet.sampling.subsets import Subset
from lulcnet.settings.keys import key
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    from lulcnet.models.networks.pretrained import PretrainedEncoder


@dataclass(frozen=True)
class FieldOfView:
    """How far a network looks."""

    margin: int
    """The border of a chip whose classes are not used, for lack of context."""
    is_local: bool
    """Whether a pixel's class depends only on what is near it, so that chips of any size give the same map."""


@dataclass(frozen=True, kw_only=True)
class ChipNetwork(NetworkKind):
    chip: int = key(f"Side of a training chip, a multiple of {CHIP_MULTIPLE}.", 64, low=CHIP_MULTIPLE, high=MAX_CHIP)
    loss: tuple[Loss, ...] = key(
        "The loss: cross_entropy, dice, focal, or a list of these to add up.", ("cross_entropy",)
    )
    learning_rate: float = key("The peak learning rate of the AdamW optimiser.", 0.002, low=0)
    weight_decay: float = key("The weight decay of the AdamW optimiser.", 0.01, low=0)
    batch_size: int = key("The number of chips in a batch, on each device.", 16, low=2, high=1 << 14)
    balance: float = key(
        "Class balancing: 0 centres chips on the classes as often as they occur, and 1 equally often.",
        0.0,
        low=0,
        high=1,
    )
    augment: bool = key("Flip and rotate the training chips at random.", True, stored_as="turns")
    jitter: float = key(
        "Augmentation: the random change of each chip's gain and offset, in standard deviations of a band.",
        0.1,
        low=0,
        high=1,
    )

    needs_images = True
    min_steps = 20  # trained longer on a small area, it learns the places by heart, and maps their neighbours worse
    gains_from_mixed_precision = True

    def __post_init__(self) -> None:
        if self.chip % CHIP_MULTIPLE:
            raise InputError(f"model.chip={self.chip} is no multiple of {CHIP_MULTIPLE}. Try {self.chip // 32 * 32}.")
        if not self.loss:
            raise InputError("model.loss= takes at least one of cross_entropy, dice and focal.")

    @abstractmethod
    def field_of_view(self, member: Member, bands: int) -> FieldOfView: ...

    @property
    def validation_margin(self) -> int:
        """The context round a validation chip."""
        return 0

    def gpu_library(self) -> GpuLibrary:
        from lulcnet.models.networks.torch_devices import TorchGpus

        return TorchGpus()

    def items_in(self, subset: Subset) -> int:
        return len(subset.cells(self.chip))

    def datasets(self, plan: DatasetPlan) -> Datasets:
        from lulcnet.datasets.chips import Augmentation, TrainingChips, ValidationChips

        reader = ChipReader(plan.training, plan.classes, plan.scaling).keep(self.chip, *plan.cache)
        augmentation, length = Augmentation(self.augment, self.jitter), plan.batches * self.batch_size
        training = TrainingChips(reader, self.chip, length, plan.seed, self.balance, augmentation)
        if not plan.validation:
            return Datasets(training, None, self.batch_size)
        margin = self.validation_margin
        reader = ChipReader(plan.validation, plan.classes, plan.scaling).keep(self.chip + 2 * margin, *plan.cache)
        validation = ValidationChips(reader, self.chip, margin, plan.validation_batches * self.batch_size, plan.seed)
        return Datasets(training, validation, self.batch_size)

    def check_output(self, bands: int, classes: int) -> None:
        """Raise `InputError` if the network does not give logits of so many classes."""
        return

    def weight_files(self) -> tuple[Location, ...]:
        """The files that a new network starts from."""
        return ()

    def pretrained_encoder(self) -> "PretrainedEncoder | None":
        """The weights for a new network's ``encoder``, with the scaling that they expect."""
        return None

    def code_identity(self) -> str | None:
        """For a network that the user's code defines: what tells one version of that code from the next."""
        return None

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        from lulcnet.models.networks.chip_classifier import ChipClassifier
        from lulcnet.models.networks.weights import check_weights

        scaling = member.scaling(bands)
        check_weights(self, member, bands)
        layout = self._chip_layout(self.field_of_view(member, bands), options)
        return ChipClassifier(member, scaling, self, layout, options.precision)

    def _chip_layout(self, view: FieldOfView, options: InferenceOptions) -> ChipLayout:
        """By default the chips' middles are a power of two, so they fill the tiles and no chip is computed twice."""
        margin = view.margin if options.margin is None else options.margin
        default_chip = round_up_to_chip_multiple(max(256, 8 * margin) + 2 * margin) if view.is_local else self.chip
        chip = options.chip or default_chip
        if options.margin is None:
            margin = min(margin, chip // 4)
        if chip % CHIP_MULTIPLE or 2 * margin >= chip:
            raise InputError(f"chip={chip} must be a multiple of {CHIP_MULTIPLE}, and more than twice margin={margin}.")
        return ChipLayout(chip, margin, view.is_local, 640 if view.is_local and not options.chip else 0)
