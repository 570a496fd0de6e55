"""ln Γ and its derivatives as short series. JAX's own polygamma is many times slower."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from spatialsim.arrays import AnyArray, namespace
from spatialsim.compiled.compiler import jax, jnp

SHIFT = 8  # the asymptotic series is used at x + SHIFT, where it is good to 1e-12
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


def _series(order: int, z: AnyArray) -> AnyArray:
    series = 0.0
    for k in range(len(BERNOULLI), 0, -1):
        coefficient = BERNOULLI[k - 1] * math.factorial(2 * k + order - 2) / math.factorial(2 * k)
        series = series / z**2 + coefficient
    return series / z ** (order + 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(order: int, x: AnyArray) -> AnyArray:
    """The derivative of ln Γ of this order, for x > 0."""
    z = x + SHIFT
    series = _series(order, x + SHIFT)
    if order == 0:
        passed = math.prod((x + n) / z for n in range(SHIFT))
        return (x - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series - jnp.log(passed)
    passed = sum((x + n) ** -order for n in range(SHIFT)) + z**-order / 2
    leading = -jnp.log(z) if order == 1 else math.factorial(order - 2) * z ** (1 - order)
    return (-1) ** order * (leading + math.factorial(order - 1) * passed + series)


@_derivative.defjvp
def _(order: int, primals: Any, tangents: Any) -> Any:
    return _derivative(order, *primals), _derivative(order + 1, *primals) * tangents[0]


def log_gamma(x: AnyArray) -> AnyArray:
    return special.gammaln(x) if namespace(x) is np else _derivative(0, x)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _rise(order: int, x: AnyArray, n: AnyArray) -> AnyArray:
    """That derivative at x + n, less that at x. The first two are arranged so that nothing large
    cancels."""
    if order > 1:
        return _derivative(order, x + n) - _derivative(order, x)
    z = x + SHIFT
    series = _series(order, z + n) - _series(order, z)
    if order == 1:
        passed = sum(n / ((x + k) * (x + n + k)) for k in range(SHIFT)) + n / (2 * z * (z + n))
        return jnp.log1p(n / z) + passed - series
    passed = math.prod(1 + n / (x + k) for k in range(SHIFT))
    return (z - 0.5) * jnp.log1p(n / z) + n * jnp.log(z + n) - n + series - jnp.log(passed)


@_rise.defjvp
def _(order: int, primals: Any, tangents: Any) -> Any:
    return _rise(order, *primals), _rise(order + 1, *primals) * tangents[0]


def log_rising(x: AnyArray, n: AnyArray) -> AnyArray:
    """ln Γ(x + n) − ln Γ(x), for data n. It stays exact as x grows, as it does without
    overdispersion."""
    if namespace(x, n) is np:  # on its own, JAX would compile each operation
        return np.where(n > 0, special.gammaln(n + (n == 0)) - special.betaln(x, n + (n == 0)), 0)
    return _rise(0, x, n)
