"""The CUDA source: constants and structs made from `layout`, and then the kernels' files."""

from functools import cache
from importlib.resources import files
from typing import Any, get_args

import numpy as np

from spatialsim_kernels import layout

FILES = ("cells.cu", "sweep.cu", "nodes.cu", "choice.cu", "planning.cu", "towing.cu")
C_TYPES = {
    "real": "real",
    "float32": "float",
    "float64": "double",
    "int64": "index_t",
    "uint32": "word_t",
}


@cache
def fields_of(struct: Any) -> dict[str, tuple[str, bool]]:
    """Each field's element type, and whether it is an array. Every field takes eight bytes."""
    scalars = {int: "int64", float: "float64"}
    return {
        name: (scalars[kind], False) if kind in scalars else (get_args(kind)[1], True)
        for name, kind in struct.__annotations__.items()
    }


@cache
def record_type(struct: Any) -> np.dtype[Any]:
    """The struct as NumPy holds it, with addresses for its arrays."""
    fields = fields_of(struct).items()
    return np.dtype([(name, "uint64" if is_array else kind) for name, (kind, is_array) in fields])


def _declaration(struct: Any) -> str:
    members = "".join(
        f"    {C_TYPES[kind]}{'*' if is_array else ''} {name};\n"
        for name, (kind, is_array) in fields_of(struct).items()
    )
    return f"struct {struct.__name__} {{\n{members}}};\n"


@cache
def source(precision: str) -> str:
    types = (
        f"typedef {C_TYPES[precision]} real;\n"
        "typedef long long index_t;\n"
        "typedef unsigned int word_t;\n"
        "typedef unsigned long long bits_t;\n"
    )
    constants = "".join(
        f"#define {name} ({value})\n"
        for name, value in vars(layout).items()
        if name.isupper() and isinstance(value, int | float)
    )
    structs = "".join(map(_declaration, layout.STRUCTS))
    kernels = "".join(files(__package__).joinpath(name).read_text("ascii") for name in FILES)
    return types + constants + structs + kernels
