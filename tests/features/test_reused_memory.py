import numpy as np

from lulcnet.execution.scratch import ScratchPool
from lulcnet.features.reused_memory import empty_features


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    with ScratchPool().lend():
        view = empty_features((3, 4, 5))[:2].reshape(-1)[:9].view(np.uint8)
        address = view.ctypes.data
        assert not np.shares_memory(view, empty_features((3, 4, 5)))
        del view
        assert empty_features((2, 4, 5)).ctypes.data == address
