"""The part of CuPy that the host code uses, over kernels built by g++ against cuda.h.

It refuses what CuPy refuses. It also refuses what CuPy lets through to give wrong numbers: an
argument of the wrong type, or an array that is not contiguous. `traffic` counts what a real device
would be asked to do: every array operation is a launch, and every read by the host a wait. With
the flags COUNTING, `longest_paths` has each kernel's longest serial path in any launch.
"""

import ctypes
import operator
import re
import subprocess
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

settings = SimpleNamespace(
    flags=("-O1",), backwards=False, free_bytes=8e9, device=None, compute_mode=0
)
__version__ = "emulated"
traffic, longest_paths = Counter(), Counter()
COUNTING = "-O1", "-fsanitize-coverage=trace-pc"


def _on_device(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list):
        return [_on_device(part) for part in value]
    return value._values if isinstance(value, ndarray) else value


def _launching(function):
    def launch(*arguments, **keywords):
        traffic["launches"] += 1
        return ndarray(np.asarray(function(*map(_on_device, arguments), **keywords)))

    return launch


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values):
        self._values = values

    shape = property(lambda self: self._values.shape)
    size = property(lambda self: self._values.size)
    dtype = property(lambda self: self._values.dtype)
    flags = property(lambda self: self._values.flags)
    data = property(lambda self: SimpleNamespace(ptr=self._values.ctypes.data))

    def __len__(self):
        return len(self._values)

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        raise TypeError("this would wait for the device unseen")

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        return ndarray(np.asarray(self._values[tuple(map(_on_device, parts))]))

    def __setitem__(self, index, value):
        traffic["launches"] += 1
        self._values[index] = _on_device(value)

    def reshape(self, *shape):
        return ndarray(self._values.reshape(*shape))

    copy, astype, sum = map(_launching, (np.ndarray.copy, np.ndarray.astype, np.ndarray.sum))


for _name in ("add", "sub", "mul", "truediv", "and", "gt", "neg", "iadd", "imul"):
    setattr(ndarray, f"__{_name}__", _launching(getattr(operator, f"__{_name}__")))
for _name in ("radd", "rsub", "rmul"):
    setattr(ndarray, f"__{_name}__", _launching(getattr(np.ndarray, f"__{_name}__")))

FUNCTIONS = (
    "ascontiguousarray concatenate cos exp log matmul maximum minimum sin sqrt take tanh where "
    "zeros"
)
globals().update({name: _launching(getattr(np, name)) for name in FUNCTIONS.split()})


def asarray(a):
    traffic["bytes up"] += a.nbytes
    return ndarray(np.array(a))


def asnumpy(a):
    traffic.update({"waits": 1, "bytes down": a._values.nbytes})
    return a._values.copy()


def empty(shape, dtype):
    return ndarray(np.full(shape, np.nan, dtype))


@cache
def _library(code, flags):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
    with tempfile.TemporaryDirectory() as folder:
        built, header = Path(folder) / "kernels.so", Path(__file__).with_name("cuda.h")
        compiler = [
            "g++",
            "-std=c++20",
            "-shared",
            "-fPIC",
            "-Wl,-Bsymbolic",
            *flags,
            "-include",
            header,
        ]
        subprocess.run(
            [*compiler, "-xc++", "-", "-o", built], input=code + exports, text=True, check=True
        )
        return ctypes.CDLL(str(built))


class RawKernel:
    def __init__(self, code, name):
        self._code, self._name = code, name

    def __call__(self, grid, block, args, *, shared_mem=0):
        library, sizes = _library(self._code, settings.flags), [*(*grid, 1)[:2], *(*block, 1)[:2]]
        if not all(type(size) is int and size > 0 for size in sizes):
            raise ValueError(f"invalid launch {grid} × {block}")
        if sizes[1] > 65535 or sizes[2] * sizes[3] > 1024 or shared_mem > 48 * 1024:
            raise ValueError("the launch is past the limits of a device")
        signature = library[f"{self._name}_signature"]
        signature.restype, held = ctypes.c_char_p, []
        for expected, given in zip(signature().decode().split(), args, strict=True):
            is_record = isinstance(given, np.ndarray) and given.size == 1  # it goes by value
            is_array = isinstance(given, ndarray)
            value = given if is_record else np.asarray(_on_device(given))
            if expected != value.dtype.name + "*" * is_array or not value.flags.c_contiguous:
                raise TypeError(f"{self._name} takes {expected}, not {given!r}")
            held.append(np.array(value.ctypes.data, np.uintp) if is_array else value)
        pointers = (ctypes.c_void_p * len(held))(*(value.ctypes.data for value in held))
        shape = (ctypes.c_uint * 6)(*sizes, shared_mem, settings.backwards)
        traffic.update(["launches", self._name])
        if library[f"{self._name}_launch"](shape, pointers):
            raise RuntimeError("the threads of a block did not all reach the same barrier")
        path = ctypes.c_long.in_dll(library, "longest_path").value
        longest_paths[self._name] = max(longest_paths[self._name], path)


class Device:
    def __init__(self, device):
        self.id = device

    def use(self):
        settings.device = self.id

    @property
    def mem_info(self):
        return settings.free_bytes, 16e9


cuda = SimpleNamespace(
    Device=Device,
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda device: {"name": b"emulated"},
        driverGetVersion=lambda: 12000,
        cudaDevAttrComputeMode=20,
        deviceGetAttribute=lambda attribute, device: {20: settings.compute_mode}[attribute],
    ),
)
