"""Work that Dask's workers can import."""

import os
from dataclasses import dataclass

import numpy as np

from lulcnet.errors import InputError
from lulcnet.messages import notice

unpacked = []


@dataclass
class Heavy:
    weights: np.ndarray

    def __setstate__(self, state):
        unpacked.append(self)

    def __call__(self, item):
        if item == 7:
            notice("seven")
        return item, os.getpid(), len(unpacked)


def refuse(item):
    raise InputError("no such tile")


def set_variables(variables):
    os.environ.update(variables)
