"""The model seam. A kind of model declares its keys, fits members, and loads them as classifiers.

Nothing outside a kind's own file asks which kind it is. Training and inference go by the attributes declared here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from cuda_filters.neighbourhood import smoothing_radius
from lulcnet.datasets.chip_reader import CacheLimits
from lulcnet.datasets.scaling import Scaling
from lulcnet.execution.devices import CUPY, GpuLibrary
from lulcnet.models.classifier import Classifier
from lulcnet.models.member import Member
from lulcnet.registry import Registry
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.subsets import Subset
from lulcnet.settings.keys import key

if TYPE_CHECKING:
    from torch import nn

Precision: TypeAlias = Literal["auto", "32", "bf16", "16"]
Loss: TypeAlias = Literal["cross_entropy", "dice", "focal"]
MAX_CHIP = 4096
MAX_CONTEXT, MAX_SMOOTH = 101, 20


@dataclass(frozen=True)
class InferenceOptions:
    """The keys of ``infer`` that matter when a model is loaded."""

    precision: Precision = "auto"
    chip: int | None = None
    margin: int | None = None


@dataclass(frozen=True)
class FitContext:
    """What a kind is given to fit one member."""

    samples: Samples
    """Their ``values`` are (samples, bands) physical values, NaN where missing. Their ``codes`` are the classes."""
    seed: int = 0
    threads: int = 1
    train_network: Callable[[], Member] | None = None
    """Trains a `NetworkKind` with Lightning."""


@dataclass(frozen=True, kw_only=True)
class ModelKind(ABC):
    """Subclass it as a frozen dataclass whose fields are the keys under ``model.``, and use `register_model`."""

    kind: str
    """The name that ``model=`` takes. Give it as this field's default."""
    context: tuple[int, ...] = key(
        "Sides of square windows, such as [3,9,27]. A model of single pixels also gets each band's mean and standard "
        "deviation in each window.",
        (),
        low=3,
        high=MAX_CONTEXT,
        stored_if_set=True,
    )
    smooth: float = key(
        "Smooth the class probabilities with a Gaussian of this standard deviation, in pixels. 0 turns it off.",
        0.0,
        low=0,
        high=MAX_SMOOTH,
        stored_if_set=True,
    )

    needs_images: ClassVar[bool] = False
    """Whether it looks at a pixel's neighbours, and so can neither learn from a table nor be scored on one."""
    is_refitted: ClassVar[bool] = True
    """Whether it is fitted again to all the samples after a share of them has been held out and scored."""

    @staticmethod
    def registered_kinds() -> list[type["ModelKind"]]:
        return list(MODEL_KINDS.values())

    @abstractmethod
    def fit(self, context: FitContext) -> Member:
        """Fit one model. Its weights are saved as they are."""

    @abstractmethod
    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        """The classifier of a member that takes so many bands. Raises ValueError if the weights are damaged."""

    def check(self, bands: int, is_fine_tuning: bool) -> None:
        """Raise `InputError` if the keys cannot work, before anything is written."""
        return

    def order_bands(self, names: Sequence[str]) -> list[str]:
        """The bands in the order in which it takes them."""
        return list(names)

    def for_bands(self, names: Sequence[str]) -> Self:
        """These keys, with those filled in that follow from the bands. Raises `InputError` if the bands do not suit."""
        return self

    def input_bands(self, bands: int) -> int:
        """How many values a member takes for each pixel: the bands, and their context."""
        return bands * (1 + 2 * len(self.context))

    @property
    def reach(self) -> int:
        """How many pixels around a pixel its context and smoothing take in."""
        return max(self.context, default=0) // 2 + smoothing_radius(self.smooth)

    @property
    def looks_at_neighbours(self) -> bool:
        return self.needs_images or self.reach > 0

    def learnt_shares(self, counts: NDArray[Any]) -> NDArray[Any] | None:
        """The class mix, up to a factor, that its probabilities assume after a fit to so many samples of each class.

        None if the mix does not depend on the samples, and is therefore not corrected by default.
        """
        return counts

    def stored_ranges(self, member: Member, bands: int) -> NDArray[Any] | None:
        """Roughly the lowest and highest training value of each band, (bands, 2), as far as the weights tell.

        It serves for models of the first release, which did not record them.
        """
        if not {"mean", "spread"} <= member.weights.keys():
            return None
        return np.asarray(member.weights["mean"][:bands, None] + member.weights["spread"][:bands, None] * (-3, 3))

    def gpu_library(self) -> GpuLibrary:
        """The library through which its classifiers use a GPU."""
        return CUPY

    def band_importance(self, member: Member) -> NDArray[Any] | None:
        """A measure of the model's own. Without one, training measures the accuracy lost without each band."""
        return None

    def bands_to_keep(self) -> int | None:
        """If a number, a first fit ranks the bands by `band_importance`, and only so many are used."""
        return None


@dataclass(frozen=True)
class DatasetPlan:
    """What a network's datasets are made from, on one rank."""

    training: Subset
    validation: Subset | None
    classes: tuple[int, ...]
    scaling: Scaling
    seed: int
    batches: int
    """In an epoch, on all ranks together."""
    validation_batches: int
    cache: CacheLimits


class Datasets(NamedTuple):
    training: Any
    validation: Any
    batch_size: int | None
    """None if the datasets' items are whole batches."""


@dataclass(frozen=True, kw_only=True)
class NetworkKind(ModelKind):
    """A kind that is trained in epochs with Lightning, can be resumed, and can be fine-tuned."""

    is_refitted = False
    min_steps: ClassVar[int]
    """The fewest steps in an epoch, unless ``trainer.limit_train_batches=`` gives them."""
    gains_from_mixed_precision: ClassVar[bool]
    structure_keys: ClassVar[tuple[str, ...]]
    """The keys that fine-tuning takes from the model folder."""

    if TYPE_CHECKING:  # each kind declares these keys, with defaults of its own
        loss: tuple[Loss, ...] = ()
        learning_rate: float = 0
        weight_decay: float = 0
        batch_size: int = 0
        balance: float = 0

    def learnt_shares(self, counts: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(counts ** (1 - self.balance))

    def fit(self, context: FitContext) -> Member:
        assert context.train_network is not None
        return context.train_network()

    @abstractmethod
    def build_network(self, bands: int, classes: int, from_scratch: bool = False) -> "nn.Module":
        """A new network. Only `from_scratch`, when no weights will be loaded into it, may it download any."""

    @abstractmethod
    def items_in(self, subset: Subset) -> int:
        """How many pixels or chips make one pass over the data."""

    @abstractmethod
    def datasets(self, plan: DatasetPlan) -> Datasets:
        """torch datasets whose items have an ``image`` and a ``mask``."""


def gpu_library_of(kinds: Iterable[ModelKind]) -> GpuLibrary:
    """A network's library if there is one. The other kinds then use the GPU too if CuPy is installed."""
    libraries = [kind.gpu_library() for kind in kinds]
    return next((library for library in libraries if library is not CUPY), CUPY)


MODEL_KINDS: Registry[type[ModelKind]] = Registry("models/kinds/[!_]*.py", "lulcnet.models")
KindClass = TypeVar("KindClass", bound=type[ModelKind])


def register_model(cls: KindClass) -> KindClass:
    """A class decorator, after which ``model=`` takes the kind and ``infer`` opens its folders."""
    MODEL_KINDS.register(next(str(item.default) for item in fields(cls) if item.name == "kind"), cls)
    return cls
