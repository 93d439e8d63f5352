"""Land-cover kernels with one source for the CPU and the GPU.

NumPy in, NumPy out on the CPU; CuPy in, CuPy out on the GPU. Inputs are never modified.
"""

from cuda_filters import launch, selfcheck
from cuda_filters.chain import apply
from cuda_filters.forest import Forest
from cuda_filters.steps import (
    Canopy,
    Closing,
    FillHoles,
    FirstYear,
    Frequency,
    GapFill,
    Incidence,
    LastYear,
    MinTransition,
    Opening,
    RemoveSmall,
    Spatial,
    Stabilise,
    Window,
)

launch.first_use_checks.append(selfcheck.check_kernel_file)

__all__ = [
    "Canopy",
    "Closing",
    "FillHoles",
    "FirstYear",
    "Forest",
    "Frequency",
    "GapFill",
    "Incidence",
    "LastYear",
    "MinTransition",
    "Opening",
    "RemoveSmall",
    "Spatial",
    "Stabilise",
    "Window",
    "apply",
]
