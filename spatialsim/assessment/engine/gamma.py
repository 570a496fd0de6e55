"""ln Γ and its derivatives as short series. JAX's own polygamma is many times slower."""

import math
from functools import partial
from typing import Any

from spatialsim.arrays import AnyArray
from spatialsim.assessment.engine.compiler import jax, jnp

SHIFT = 8  # the asymptotic series is used at x + SHIFT, where it is good to 1e-12
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(order: int, x: AnyArray) -> AnyArray:
    """The derivative of ln Γ of this order, for x > 0."""
    z = x + SHIFT
    series = 0.0
    for k in range(len(BERNOULLI), 0, -1):
        coefficient = BERNOULLI[k - 1] * math.factorial(2 * k + order - 2) / math.factorial(2 * k)
        series = series / z**2 + coefficient
    series = series / z ** (order + 1)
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
    return _derivative(0, x)
