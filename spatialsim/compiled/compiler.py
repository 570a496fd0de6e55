"""JAX, set up for many small float64 kernels on one core."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

# These are read when JAX starts. The kernels are too small to gain from threads or from a GPU.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("PJRT_NPROC", "1")

import jax
import jax.numpy as jnp

__all__ = ["jax", "jit", "jnp"]

# Experimental options that about halve the time to compile.
WISHES = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}

# JAX reads the variable only when it is imported, which the user may already have done.
jax.config.update("jax_platforms", os.environ["JAX_PLATFORMS"])
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)


@cache
def accepted(**wishes: Any) -> dict[str, Any]:
    """The options that this JAX knows. Given for one compilation, an unknown one only raises."""
    options = {}
    for name, value in wishes.items():
        try:
            jax.jit(jnp.negative, compiler_options={name: value}).lower(0.0).compile()
        except Exception:  # the kind of error differs between versions
            continue
        options[name] = value
    return options


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=accepted(**WISHES))
