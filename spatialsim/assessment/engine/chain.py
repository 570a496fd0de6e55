"""What the engine needs to know of a model, and the derivatives that it compiles from that."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from spatialsim.arrays import AnyArray
from spatialsim.assessment.engine.compiler import jax, jit, jnp


class Chain(Protocol):
    """A joint negative log density of parameters [p] and latent states [year, state].

    It must be hashable, and equal models share compiled code. No term may link states more than
    `reach` years apart. `inputs` is any tree of arrays, with `active` [year, state] marking the
    states that exist. The Hessian among the first `known` states of each year has a closed form.
    """

    @property
    def reach(self) -> int: ...

    @property
    def known(self) -> int: ...

    def joint(self, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray: ...

    def known_hessian(self, parameters: AnyArray, states: AnyArray, inputs: Any) -> list[AnyArray]:
        """Blocks [year, known, known] for lags 0, 1 and so on; later lags are zero."""


def hessian_band(chain: Chain, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray:
    """The Hessian in the states, as a band. A state that does not exist gets a one on the diagonal."""
    (years, width), known, lags = states.shape, chain.known, chain.reach + 1
    blocks = chain.known_hessian(parameters, states, inputs) if known else []
    blocks += [jnp.zeros((years, known, known))] * (lags - len(blocks))
    band = jnp.stack(blocks, axis=1)
    year, lag = np.indices((years, lags))
    earlier = np.maximum(year - lag, 0)
    if known < width:
        # Years far enough apart share no term, so one product gives the columns of them all.
        period = min(2 * lags - 1, years)
        in_phase = np.arange(years) % period == np.arange(period)[:, None]
        seeds = in_phase[:, None, :, None] * np.eye(width)[known:, None, :]
        product = jax.linearize(lambda u: jax.grad(chain.joint, 1)(parameters, u, inputs), states)[
            1
        ]
        columns = jax.vmap(product)(seeds.reshape(-1, years, width)).reshape(seeds.shape)
        right = columns[earlier % period, :, year].swapaxes(2, 3)
        band = jnp.concatenate([band, columns[year % period, :, earlier, :known]], axis=2)
        band = jnp.concatenate([band, right], axis=3)
    active = inputs.active
    band = band * active[:, None, :, None] * active[earlier][:, :, None, :]
    return band + (1 - active)[:, None, :, None] * (lag == 0)[..., None, None] * np.eye(width)


class Derivatives:
    """Each is compiled when first called."""

    def __init__(self, chain: Chain) -> None:
        gradient = jax.grad(chain.joint, (0, 1))

        def newton(parameters: AnyArray, states: AnyArray, inputs: Any) -> Any:
            value, slope = jax.value_and_grad(chain.joint, 1)(parameters, states, inputs)
            return value, slope, hessian_band(chain, parameters, states, inputs)

        def half_trace(
            parameters: AnyArray, states: AnyArray, inputs: Any, weights: AnyArray
        ) -> Any:
            return (weights * hessian_band(chain, parameters, states, inputs)).sum() / 2

        def corrected(parameters: AnyArray, states: AnyArray, inputs: Any, shift: AnyArray) -> Any:
            value, change = jax.jvp(
                lambda u: gradient(parameters, u, inputs)[0], (states,), (shift,)
            )
            return value - change

        def columns(parameters: AnyArray, states: AnyArray, inputs: Any) -> Any:
            product = jax.linearize(lambda p: gradient(p, states, inputs), parameters)[1]
            return jax.vmap(product)(jnp.eye(len(parameters)))

        self.newton = jit(newton)  # J, J_u and the band of J_uu
        self.trace_gradient = jit(jax.grad(half_trace, (0, 1)))  # of ½ log det, given the inverse
        self.corrected_gradient = jit(corrected)  # J_θ − J_θu shift
        self.columns = jit(columns)  # J_θθ and J_θu
        self.value_and_gradient = jit(jax.value_and_grad(chain.joint))  # J and J_θ


derivatives = lru_cache(32)(Derivatives)
