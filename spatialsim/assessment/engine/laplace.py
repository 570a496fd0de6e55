"""The marginal negative log-likelihood, its exact gradient, and a cheap estimate of its curvature.

nll(θ) = J(θ, û) + ½ log det H − (n/2) log 2π, where û minimises the joint J and H = J_uu there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.assessment.engine.banded import Cholesky
from spatialsim.assessment.engine.chain import Chain, derivatives
from spatialsim.assessment.engine.colouring import Colouring
from spatialsim.assessment.engine.parameters import Parameters
from spatialsim.compiled.compiler import jax
from spatialsim.newton import approach_mode, find_mode

INNER_TOLERANCE = 1e-8  # on the Newton step; looser serves only while the outer steps are long
INNER_ITERATIONS = 100, 25  # from a guess, and from a neighbour's mode
LONGEST_INNER_STEP = 3.0


@dataclass
class LaplacePoint:
    """The objective at some free parameters. `factor` is None if the model has no states.

    `remaining` is the Newton step in the states that was too short to take. `at_brink` marks where
    a search gave up because the states were losing their mode.
    """

    free: Array
    nll: float
    states: Array
    factor: Cholesky | None = None
    gradient: Array | None = None
    remaining: Array | None = None
    at_brink: bool = False


class Laplace:
    """A model, its data and its free parameters. With no states, the objective is J itself."""

    def __init__(self, chain: Chain, inputs: Any, parameters: Parameters) -> None:
        self.chain = chain
        self.parameters = parameters
        self._derivatives = derivatives(chain, inputs)
        self.inputs = jax.device_put(inputs)
        self.active = np.asarray(inputs.active) > 0
        self.has_states = bool(self.active.any())
        self.mapping = parameters.mapping()
        self._offset = np.where(parameters.fixed, parameters.values, 0)
        self.is_spread = np.array([parameters.scales[n].is_spread for n in parameters.free], bool)
        self.limits = (
            np.array([parameters.scales[n].limits for n in parameters.free]).reshape(-1, 2).T
        )
        self.edges = np.reshape([parameters.scales[n].edges for n in parameters.free], (-1, 2)).T
        priors = [parameters.priors.get(n, (0, 0)) for n in parameters.free]
        self._prior_mean, self._precision = np.reshape(priors, (-1, 2)).T
        self._sensitivity: Array | None = None
        self.evaluations = 0
        self.correction = np.zeros(
            (len(parameters.free),) * 2
        )  # to `curvature`, from an earlier fit
        self.saddles = 0  # searches for the states that met a Hessian not positive definite
        self._colouring = Colouring(parameters, chain.reach, len(self.active))
        self._no_seeds = jax.device_put(0 * self._colouring.seeds)
        where = parameters.values, np.zeros(self.active.shape), self.inputs
        self._derivatives.prepare(*where, self._no_seeds, self.has_states)

    @property
    def curvature_cost(self) -> int:
        """About how many evaluations are worth one estimate of the curvature."""
        return 0 if self.has_states else self._colouring.count**2 // 500

    def full(self, free: Array) -> Array:
        return np.asarray(self._offset + self.mapping @ free)

    def _prior(self, free: Array) -> tuple[float, Array]:
        """The priors' part of the objective, and its gradient."""
        pull = self._precision * (free - self._prior_mean)
        return float(pull @ (free - self._prior_mean) / 2), pull

    def prior_nll(self, free: Array) -> float:
        return self._prior(free)[0]

    def at(
        self, free: Array, near: LaplacePoint, tolerance: float = INNER_TOLERANCE
    ) -> LaplacePoint:
        """The objective, starting the search for the states from a point nearby. It may be inf."""
        self.evaluations += 1
        vector = self.full(free)
        states = near.states
        if not self.has_states:
            value, gradient = map(
                np.asarray, self._derivatives.value_and_gradient(vector, states, self.inputs)
            )
            usable = np.isfinite(value) and np.isfinite(gradient).all()
            penalty, pull = self._prior(free)
            nll = float(value) + penalty if usable else np.inf
            return LaplacePoint(free, nll, states, None, gradient @ self.mapping + pull)
        if self._sensitivity is not None:
            states = states + np.clip(self._sensitivity @ (free - near.free), -1, 1).reshape(
                states.shape
            )
        if near.factor and self._derivatives.has_dear_hessian(states.shape[1]):
            states = self._approached(vector, states, near.factor, tolerance)
        iterations = INNER_ITERATIONS[near.factor is not None]
        return self._mode(free, states, tolerance, iterations) or LaplacePoint(
            free, np.inf, near.states
        )

    def _approached(
        self, vector: Array, states: Array, nearby: Cholesky, tolerance: float
    ) -> Array:
        """The states so near their mode that one Hessian usually confirms it."""

        def evaluate(states: Array) -> tuple[float, Array]:
            value, slope = map(np.asarray, self._derivatives.slope(vector, states, self.inputs))
            return float(value), (slope * self.active).ravel()

        return approach_mode(
            evaluate, nearby, states, tolerance=tolerance / 4, longest_step=LONGEST_INNER_STEP
        )

    def _mode(
        self, free: Array, states: Array, tolerance: float, iterations: int
    ) -> LaplacePoint | None:
        """Newton's method, damped where the Hessian is not positive definite."""
        vector = self.full(free)
        saddles = self.saddles
        damping = 0.0

        def evaluate(states: Array) -> tuple[float, Array, Array]:
            value, slope, band = map(
                np.asarray, self._derivatives.newton(vector, states, self.inputs)
            )
            band = band.reshape(*band.shape[:2], *states.shape[1:] * 2)
            return float(value), (slope * self.active).ravel(), band

        def factorise(band: Array) -> Cholesky | None:
            nonlocal damping
            damping = 0.0
            while not (factor := Cholesky(band, self.active, damping)).ok:
                damping = max(4 * damping, 0.5)
                self.saddles = saddles + 1
                if damping > 1e12:
                    return None
            return factor

        mode = find_mode(
            evaluate,
            factorise,
            states,
            tolerance=tolerance,
            iterations=iterations,
            longest_step=LONGEST_INNER_STEP,
        )
        if mode is None or damping:
            return None
        constant = self.active.sum() * np.log(2 * np.pi)
        step = mode.remaining
        nll = mode.value + (mode.slope @ step + mode.factor.log_determinant() - constant) / 2
        return LaplacePoint(
            free, nll + self._prior(free)[0], mode.place, mode.factor, remaining=step
        )

    def gradient(self, point: LaplacePoint) -> Array:
        """J_θ + ½ tr(H⁻¹ H_θ) − J_θu H⁻¹ ½ tr(H⁻¹ H_u), which needs H⁻¹ only within the band."""
        if point.gradient is None:
            assert point.factor and point.remaining is not None
            where = self.full(point.free), point.states, self.inputs
            direct, through = map(
                np.asarray, self._derivatives.trace_gradient(*where, point.factor.trace_weights())
            )
            # A tight prior magnifies even the shortest remaining step, so it is allowed for.
            through = (through * self.active).ravel()
            shift = (point.factor.solve(through) - point.remaining).reshape(self.active.shape)
            point.nll += through @ point.remaining
            found = self._derivatives.products(*where, self._no_seeds, shift, 1)
            slope, change, _ = map(np.asarray, found)
            point.gradient = (direct + slope - change[0]) @ self.mapping + self._prior(point.free)[
                1
            ]
        return point.gradient

    def curvature(self, point: LaplacePoint) -> Array:
        """The Schur complement of the joint Hessian: near the true curvature, and exact without
        states.

        It overlooks log det H, which matters for standard deviations and correlations. For those,
        half of the states' correction is nearer the truth, and cross terms do harm.
        """
        where = self.full(point.free), point.states, self.inputs
        seeds = self._colouring.seeds
        count = self._colouring.count
        _, among_parameters, mixed = self._derivatives.products(
            *where, seeds, 0 * point.states, count
        )
        among_parameters, mixed = self._colouring.spread(among_parameters, mixed)
        among_parameters = self.mapping.T @ among_parameters @ self.mapping + np.diag(
            self._precision
        )
        if point.factor is None:
            return np.asarray(among_parameters)
        mixed = (mixed * self.active).reshape(len(mixed), -1).T @ self.mapping
        self._sensitivity = -point.factor.solve(mixed)
        correction = mixed.T @ self._sensitivity
        curvature = among_parameters + correction
        spread = np.flatnonzero(self.is_spread)
        curvature[spread] = curvature[:, spread] = 0
        curvature[spread, spread] = np.abs(
            among_parameters[spread, spread] + correction[spread, spread] / 2
        )
        return np.asarray(curvature)

    def sensitivity(self, point: LaplacePoint) -> Array:
        """How the states follow the parameters, dû/dθ: [year × state, free parameter]."""
        self.curvature(point)
        return (
            np.zeros((point.states.size, len(point.free)))
            if self._sensitivity is None
            else self._sensitivity
        )

    def hessian_product(
        self, point: LaplacePoint, direction: Array, central: bool = False
    ) -> Array:
        """The true curvature times a direction, by differences of the exact gradient."""
        step = (1e-4 if central else 1e-5) / np.abs(direction).max()

        def gradient_at(offset: float) -> Array:
            moved = self.at(point.free + offset * direction, point)
            return self.gradient(moved) if np.isfinite(moved.nll) else np.nan * direction

        below = gradient_at(-step) if central else self.gradient(point)
        return np.asarray((gradient_at(step) - below) / (step * (1 + central)))
