"""Device arrays. They never mix with host arrays, nor with those of another device than the current one."""

import operator

import numpy as np

from cupy._runtime import Device, allocate, drain, enqueue, shim


def _operand(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(_operand, value))
    return value.ready() if isinstance(value, ndarray) else value


def on_device(function):
    """A NumPy function as CuPy's of the same name."""

    def call(*arguments, **keys):
        result = function(*_operand(arguments), **{name: _operand(value) for name, value in keys.items()})
        return keys["out"] if "out" in keys else copy_of(np.asarray(result))

    return call


def _arithmetic(function):
    def method(self, *others, **keys):
        if self.dtype in (np.uint8, np.int16):
            raise TypeError("arithmetic on class maps and stored features belongs in kernels")
        return on_device(function)(self, *others, **keys)

    return method


class ndarray:
    __array_ufunc__ = None
    __module__ = "cupy"

    def __init__(self, memory, device):
        self._memory, self.device = memory, device

    def ready(self):
        """The values, for an operation on the current device."""
        if self.device.id != Device().id:
            raise ValueError(f"the array is on device {self.device.id}, but device {Device().id} is current")
        drain()
        return self._memory

    def __getattr__(self, name):
        if name not in ("shape", "dtype", "size", "ndim", "nbytes", "flags", "itemsize"):
            raise AttributeError(f"the shim's arrays have no {name}")
        return getattr(self._memory, name)

    def __array__(self, *arguments, **keys):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __dlpack__(self, **keys):
        return self.ready().__dlpack__(**keys)

    def __dlpack_device__(self):
        return self._memory.__dlpack_device__()

    def __bool__(self):
        raise TypeError("a truth value would wait for the device")

    def __len__(self):
        return len(self._memory)

    def _view(self, function):
        view = function(self._memory)
        if view.size and not np.may_share_memory(view, self._memory):
            return copy_of(function(self.ready()))
        return ndarray(view, self.device)

    def __getitem__(self, index):
        return self._view(lambda memory: memory[_operand(index)])

    def __setitem__(self, index, value):
        self.ready()[_operand(index)] = _operand(value)

    def reshape(self, *shape):
        return self._view(lambda memory: memory.reshape(*shape))

    def swapaxes(self, first, second):
        return self._view(lambda memory: memory.swapaxes(first, second))

    @property
    def T(self):
        return self._view(np.transpose)

    def copy(self):
        return copy_of(self.ready())

    def astype(self, dtype, copy=True):
        return self if dtype == self.dtype and not copy else copy_of(self.ready().astype(dtype))

    def _check_copy(self, host):
        if (host.shape, host.dtype) != (self.shape, self.dtype) or not self.flags.c_contiguous:
            raise ValueError("a copy needs contiguous arrays of one shape and type")
        if self.device.id != Device().id:
            raise ValueError("a copy needs the array's device to be current")

    def set(self, arr):
        self._check_copy(arr)
        shim.bytes_up += self.nbytes
        enqueue(lambda: np.copyto(self._memory, arr))

    def get(self, out=None, blocking=True):
        shim.bytes_down += self.nbytes
        if out is None:
            return self.ready().copy()
        self._check_copy(out)
        enqueue(lambda: np.copyto(out, self._memory))
        if blocking:
            drain()
        return out


for _name in ("add", "sub", "mul", "truediv", "matmul", "pow", "gt", "eq", "ne", "neg"):
    _function = getattr(operator, _name)
    setattr(ndarray, f"__{_name}__", _arithmetic(_function))
    if _name in ("add", "sub", "mul", "truediv"):
        setattr(ndarray, f"__r{_name}__", _arithmetic(lambda a, b, function=_function: function(b, a)))
for _name in ("sum", "max", "min", "argmax"):
    setattr(ndarray, _name, _arithmetic(getattr(np, _name)))


def empty(shape, dtype=float):
    return ndarray(allocate(shape, dtype), Device())


def copy_of(values):
    array = empty(values.shape, values.dtype)
    array._memory[...] = values
    return array


def zeros(shape, dtype=float):
    return copy_of(np.zeros(shape, dtype))


def asarray(a, dtype=None, order=None):
    if not isinstance(a, ndarray):
        shim.bytes_up += a.nbytes
        return copy_of(a)
    if a.flags.c_contiguous and a.device.id == Device().id:
        return a
    drain()
    return copy_of(a._memory)


def from_dlpack(tensor):
    return ndarray(np.from_dlpack(tensor), Device())


def asnumpy(a):
    if not isinstance(a, ndarray):
        return np.asarray(a)
    with a.device:
        return a.get()
