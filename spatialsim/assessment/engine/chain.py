"""What the engine needs to know of a model, and the derivatives that it compiles from that."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from spatialsim.arrays import AnyArray
from spatialsim.compiled.compiler import jax, jnp
from spatialsim.compiled.stored import Kernel, signature

MANY_PRODUCTS = 12


class Chain(Protocol):
    """A joint negative log density of parameters [p] and latent states [year, state].

    It must be hashable, and its repr must tell it apart, since equal models share code. No term may
    link states more than `reach` years apart. `inputs` is any tree of arrays, with `active` [year,
    state] marking the states that exist. The Hessian among the first `known` states of each year
    has a closed form. The block of parameters named "f" is [year, fleet], and each reaches no
    farther than a state of its year.
    """

    def __hash__(self) -> int: ...

    @property
    def reach(self) -> int: ...

    @property
    def known(self) -> int: ...

    def joint(self, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray: ...

    def known_hessian(self, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray:
        """A band [year, lag, known, known]; later lags are zero. `known` may be several axes."""


def hessian_band(chain: Chain, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray:
    """The Hessian in the states, as a band. Entries of states that do not exist have no meaning."""
    (years, width) = states.shape
    known = chain.known
    lags = chain.reach + 1
    band = chain.known_hessian(parameters, states, inputs) if known else jnp.zeros((years, 0))
    if known == width and band.shape[1] == lags:
        return band
    band = band.reshape(*band.shape[:2], known, known)[:, :lags]
    band = jnp.pad(band, [(0, 0), (0, lags - band.shape[1]), (0, 0), (0, 0)])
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
    return band


class Derivatives:
    """For inputs of one shape. Each is compiled when first called, unless they are prepared."""

    def __init__(self, chain: Chain, shapes: str) -> None:
        self._reach = chain.reach
        self._known = chain.known
        gradient = jax.grad(chain.joint, (0, 1))

        def newton(parameters: AnyArray, states: AnyArray, inputs: Any) -> Any:
            value, slope = jax.value_and_grad(chain.joint, 1)(parameters, states, inputs)
            return value, slope, hessian_band(chain, parameters, states, inputs)

        def half_trace(
            parameters: AnyArray, states: AnyArray, inputs: Any, weights: AnyArray
        ) -> Any:
            band = hessian_band(chain, parameters, states, inputs)
            return (weights.reshape(band.shape) * band).sum() / 2

        def products(
            parameters: AnyArray,
            states: AnyArray,
            inputs: Any,
            seeds: AnyArray,
            shift: AnyArray,
            count: AnyArray,
        ) -> Any:
            (slope, _), product = jax.linearize(
                lambda *at: gradient(*at, inputs), parameters, states
            )

            def along(n: AnyArray, rows: Any) -> Any:
                found = product(seeds[n], shift)
                return [row.at[n].set(part) for row, part in zip(rows, found, strict=True)]

            empty = [jnp.zeros_like(seeds), jnp.zeros((len(seeds), *states.shape))]
            return slope, *jax.lax.fori_loop(0, count, along, empty)

        # J, J_u and the band of J_uu.
        self.newton = Kernel("newton", newton, chain)
        # J and J_u alone.
        self.slope = Kernel("slope", jax.value_and_grad(chain.joint, 1), chain)
        # Of ½ log det, given the inverse.
        self.trace_gradient = Kernel("trace", jax.grad(half_trace, (0, 1)), chain)
        # J_θ, and the joint Hessian times (seed, shift) for the first `count` seeds. One kernel
        # serves the gradient and the curvature, as it is the slowest to compile.
        self.products = Kernel("products", products, chain)
        # J and J_θ.
        self.value_and_gradient = Kernel("gradient", jax.value_and_grad(chain.joint), chain)

    def has_dear_hessian(self, width: int) -> bool:
        """Say whether the Hessian costs many gradients, with so many states in a year."""
        return (2 * self._reach + 1) * (width - self._known) > MANY_PRODUCTS

    def prepare(
        self, vector: AnyArray, states: AnyArray, inputs: Any, seeds: AnyArray, has_states: bool
    ) -> None:
        """Load or compile all that a fit needs, side by side, and the slowest first."""
        where = (vector, states, inputs)
        (years, width) = states.shape
        wanted: dict[Kernel, tuple[Any, ...]] = {self.products: (*where, seeds, states, 1)}
        if has_states:
            weights = np.zeros((years, self._reach + 1, width, width))
            wanted |= {self.trace_gradient: (*where, weights), self.newton: where}
            if self.has_dear_hessian(width):
                wanted[self.slope] = where
        else:
            wanted[self.value_and_gradient] = where
        if lacking := [compiled for compiled in wanted if not compiled.is_in_memory]:
            with ThreadPoolExecutor(len(lacking)) as pool:
                list(pool.map(lambda compiled: compiled.make_ready(*wanted[compiled]), lacking))


_derivatives = lru_cache(32)(Derivatives)


def derivatives(chain: Chain, inputs: Any) -> Derivatives:
    return _derivatives(chain, signature(inputs))
