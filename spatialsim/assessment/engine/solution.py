"""A fit from start to verdict, and standard errors by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.assessment.engine.definiteness import lower_bound
from spatialsim.assessment.engine.laplace import Laplace, LaplacePoint
from spatialsim.assessment.engine.optimiser import minimise, movable, updated
from spatialsim.assessment.engine.parameters import SD
from spatialsim.compiled.compiler import jax, jit

CONVERGED_GRADIENT = 1e-3
SMALLEST_EIGENVALUE = 1e-7  # of the Hessian scaled to a unit diagonal
FLAT = 1e-4  # curvature below this is a standard error above 100
SMALLEST_F = 1e-4
ROWS_AT_ONCE = 64


@dataclass
class Solution:
    """`covariance` is of the free parameters; those at a bound are taken as fixed there.

    correction: by named parameters, what the strict test found lacking in the cheap curvature.
    """

    objective: Laplace
    point: LaplacePoint
    converged: bool = False
    reason: str = ""
    max_gradient: float = np.nan
    at_bound: list[str] = field(default_factory=list)
    covariance: Array | None = None
    correction: tuple[list[str], Array] | None = None

    @property
    def vector(self) -> Array:
        """All parameters, on the scale of estimation."""
        return self.objective.full(self.point.free)

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(self.objective.parameters.names, self.vector.tolist(), strict=True))

    @property
    def aic(self) -> float:
        return 2 * self.point.nll + 2 * len(self.point.free)

    @property
    def details(self) -> dict[str, float | str]:
        return {
            "nll": self.point.nll,
            "max_gradient": self.max_gradient,
            "at_bound": "; ".join(self.at_bound),
        }

    def hand_on(self, objective: Laplace) -> None:
        """Tell a later fit how the cheap estimate of the curvature erred in this one."""
        if self.correction:
            names, matrix = self.correction
            later = [objective.parameters.names[n] for n in objective.parameters.free]
            is_same = np.equal.outer(np.array(later, object), np.array(names, object)) * 1.0
            objective.correction = is_same @ matrix @ is_same.T

    def judge(self, hessian: bool, precise: bool = False) -> "Solution":
        """Give the verdict: on the gradient, and if asked on a positive-definite Hessian too."""
        objective = self.objective
        point = self.point
        if not np.isfinite(point.nll) or not np.isfinite(objective.gradient(point)).all():
            self.reason = "the likelihood is not finite at the starting values"
            return self
        parameters = objective.parameters
        names = np.array([parameters.names[n] for n in parameters.free], object)
        low, high = objective.edges
        inside = (low < point.free) & (point.free < high)
        self.at_bound = names[~inside].tolist()
        gradient = np.abs(objective.gradient(point)) * movable(objective, point)
        self.max_gradient = float(gradient.max(initial=0))
        self.reason = ""
        runaway = [
            names[n]
            for n in np.flatnonzero(~inside)
            if parameters.scales[parameters.free[n]].must_stay_inside(point.free[n])
        ]
        if point.at_brink and self.max_gradient > CONVERGED_GRADIENT:
            sds = [parameters.scales[n] is SD for n in parameters.free]
            growing = names[np.where(sds, objective.gradient(point), np.inf).argmin()]
            self.reason = "the random effects have no single mode" + any(sds) * (
                f"; not identified: {growing}; fix it, or give it a prior"
            )
        elif self.max_gradient > CONVERGED_GRADIENT:
            self.reason = (
                f"the gradient is still {self.max_gradient:.2g}, for {names[gradient.argmax()]}"
            )
        elif runaway:
            self.reason = f"no finite estimate of {', '.join(runaway[:4])}"
        elif self._has_no_scale():
            self.reason = "no finite estimate of the stock's size: F is near zero in every year"
        elif hessian:
            self.reason = self._examine(np.flatnonzero(inside), names, precise)
        if self.reason and self.at_bound:
            self.reason += f"; at a bound: {', '.join(self.at_bound[:6])}"
        self.converged = not self.reason
        return self

    def _has_no_scale(self) -> bool:
        """Says whether the stock has grown until catches leave no mark, where the likelihood is
        flat."""
        parameters = self.objective.parameters
        if not {"f", "catchability"} <= dict(parameters.shapes).keys():
            return False
        f = parameters.block("f")
        catchability = parameters.block("catchability")
        log_f = self.vector[f[~parameters.fixed[f]]]
        is_pinned = parameters.fixed[catchability].any() or parameters.priors
        return bool(log_f.size and not is_pinned and log_f.max() < np.log(SMALLEST_F))

    def _examine(self, among: Array, names: Array, precise: bool) -> str:
        """Why the Hessian among some parameters fails, if it does. Only if `precise` is it always
        formed."""
        objective = self.objective
        point = self.point
        unit = np.eye(len(names))[among]
        # This also predicts the states, so that a difference needs no Newton step.
        hessian = unit @ objective.curvature(point) @ unit.T
        products = []

        def product(direction: Array) -> Array:
            image = objective.hessian_product(point, direction @ unit, precise)[among]
            products.append((direction, image))
            return image

        if objective.has_states:
            estimate = hessian + objective.correction[np.ix_(among, among)]
            bound = None if precise else lower_bound(product, estimate)
            if bound is not None and not self._invert(bound, among, names):
                for pair in products:
                    estimate = updated(estimate, *pair)
                self.covariance = None
                self.correction = (names[among].tolist(), estimate - hessian)
                return ""
            hessian = np.reshape([product(each) for each in np.eye(len(among))], hessian.shape)
        return self._invert((hessian + hessian.T) / 2, among, names)

    def _invert(self, hessian: Array, among: Array, names: Array) -> str:
        flat = ~(hessian.diagonal() > FLAT) | ~np.isfinite(hessian).all(axis=0)
        if not flat.any():
            scale = np.outer(*[np.sqrt(hessian.diagonal())] * 2)
            values, vectors = np.linalg.eigh(hessian / scale)
            if values.min(initial=1) > SMALLEST_EIGENVALUE:
                self.covariance = np.zeros((len(names),) * 2)
                self.covariance[np.ix_(among, among)] = (vectors / values) @ vectors.T / scale
                return ""
            loading = np.abs(vectors[:, 0])
            among = among[np.argsort(-loading)]
            flat = np.sort(loading)[::-1] > 0.3 * loading.max()
        return (
            "the Hessian is not positive definite; not identified: "
            f"{', '.join(names[among[flat]][:6])}"
        )

    def standard_errors(self, quantities: Callable[[AnyArray, AnyArray, Any], AnyArray]) -> Array:
        """The standard errors of a vector g(θ, u): var g = g_u H⁻¹ g_uᵀ + d V dᵀ, where d = g_θ +
        g_u dû/dθ."""
        assert self.covariance is not None
        objective = self.objective
        where = (self.vector, self.point.states)
        sensitivity = objective.sensitivity(self.point)
        count = jax.eval_shape(quantities, *where, objective.inputs).shape[0]

        @jit
        def rows(vector: AnyArray, states: AnyArray, inputs: Any, seeds: AnyArray) -> Any:
            return jax.vmap(jax.vjp(lambda p, u: quantities(p, u, inputs), vector, states)[1])(
                seeds
            )

        variances = []
        for start in range(0, count, ROWS_AT_ONCE):
            direct, through = map(
                np.asarray, rows(*where, objective.inputs, np.eye(ROWS_AT_ONCE, count, start))
            )
            variances.append(self._variances(direct @ objective.mapping, through, sensitivity))
        return np.asarray(np.sqrt(np.concatenate(variances)[:count]))

    def standard_errors_by_differences(
        self,
        quantities: Callable[[Array, Array], Array],
        nudge: float = 1e-4,
        local: tuple[Array, Array] | None = None,
    ) -> Array:
        """The standard errors with nothing to compile, which is quicker if there are not too many
        states.

        local: the states [year, state] that bear only on the quantities of their own year, and the
        index of each quantity's year, or −1. Such a state is nudged in all its years at once.
        """
        objective = self.objective
        vector = self.vector
        states = self.point.states
        centre = quantities(vector, states)
        direct = [
            quantities(vector + nudge * direction, states) - centre
            for direction in objective.mapping.T
        ]
        is_local, year_of = local or (np.zeros(states.shape, bool), np.full(len(centre), -1))
        through = np.zeros((len(centre), *states.shape))
        for year, state in np.argwhere((objective.active > 0) & ~is_local):
            nudged = states.copy()
            nudged[year, state] += nudge
            through[:, year, state] = quantities(vector, nudged) - centre
        for state in np.flatnonzero(is_local.any(axis=0)):
            nudged = states.copy()
            nudged[is_local[:, state], state] += nudge
            moved = np.flatnonzero((year_of >= 0) & is_local[year_of, state])
            through[moved, year_of[moved], state] = (quantities(vector, nudged) - centre)[moved]
        sensitivity = objective.sensitivity(self.point)
        return np.asarray(
            np.sqrt(self._variances(np.transpose(direct), through, sensitivity)) / nudge
        )

    def _variances(self, direct: Array, through: Array, sensitivity: Array) -> Array:
        """The variances, from slopes in the free parameters [quantity, parameter], and in the
        states."""
        through = (through * self.objective.active).reshape(len(direct), -1)
        total = direct + through @ sensitivity
        variances = ((total @ self.covariance) * total).sum(axis=1)
        if self.point.factor:
            variances += (through.T * self.point.factor.solve(through.T)).sum(axis=0)
        return np.asarray(variances)


def solve(objective: Laplace, states: Array, hessian: bool, late: Array | None = None) -> Solution:
    """Fit from the parameters' starting values. If the gradient does not vanish, try again in two
    stages, holding the spreads and the `late` parameters in the first."""
    parameters = objective.parameters
    start = LaplacePoint(parameters.values[parameters.free], np.inf, states)
    solution = Solution(objective, minimise(objective, start)).judge(False)
    if not solution.converged:
        held = objective.is_spread | np.isin(parameters.free, [] if late is None else late)
        staged = Solution(objective, minimise(objective, minimise(objective, start, held))).judge(
            False
        )
        if staged.converged or staged.point.nll < solution.point.nll:
            solution = staged
    return solution.judge(True) if hessian and solution.converged else solution
