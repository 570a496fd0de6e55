"""Regression with a Matérn field, by the Laplace approximation.

The unknowns are the field at every mesh node and then the coefficients, which have a wide prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialsim.arrays import Array
from spatialsim.conditioning.likelihoods import Likelihood
from spatialsim.errors import InputError
from spatialsim.newton import find_mode
from spatialsim_mesh import Factor, MaternPrior

COEFFICIENT_SD = 10.0
TOLERANCE = 1e-6  # on the Newton step


@dataclass(frozen=True)
class LatentMode:
    """The unknowns' most likely values, the factor of their precision, and −log marginal
    likelihood."""

    values: Array
    factor: Factor
    nll: float

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Draws of the unknowns [unknown, draw]."""
        noise = random.standard_normal((len(self.values), count))
        return np.asarray(self.values[:, None] + self.factor.draw(noise))


class LatentModel:
    """`design` [station, unknown] gives the linear predictor, to which `offset` is added."""

    def __init__(self, prior: MaternPrior, design: sparse.csr_matrix, offset: Array) -> None:
        self._prior = prior
        self._design = design
        self._offset = offset
        self.start = np.zeros(design.shape[1])

    def mode(self, likelihood: Likelihood, range_m: float, sd: float) -> LatentMode:
        """Each search starts from the last one's answer."""
        field, log_determinant = self._prior.precision(range_m, sd)
        coefficients = len(self.start) - field.shape[0]
        precision = sparse.block_diag([field, sparse.eye(coefficients) / COEFFICIENT_SD**2], "csc")
        log_determinant -= 2 * coefficients * np.log(COEFFICIENT_SD)
        design = self._design

        def joint(values: Array) -> tuple[float, Array, Array]:
            nll, slope, curvature = likelihood(design @ values + self._offset)
            pull = precision @ values
            return nll.sum() + values @ pull / 2, design.T @ slope + pull, curvature

        def factorise(curvature: Array) -> Factor:
            return Factor((precision + design.T @ sparse.diags(curvature) @ design).tocsc())

        mode = find_mode(
            joint, factorise, self.start, tolerance=TOLERANCE, iterations=100, steps_per_factor=10
        )
        if mode is None:
            raise InputError(
                "the field's most likely values could not be found; check the catches and the "
                "areas swept for a few that are far too large or small"
            )
        self.start = mode.place
        correction = (mode.factor.log_determinant - log_determinant) / 2
        return LatentMode(mode.place, mode.factor, mode.value + correction)
