"""Columns of the joint Hessian for many yearly parameters from few products.

Parameters of years far enough apart share no term, so one direction can carry them all.
"""

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.assessment.engine.parameters import Parameters

YEARLY = "f"


class Colouring:
    """`seeds` [direction, parameter] depend on the model's form alone, so they are compiled
    once."""

    def __init__(self, parameters: Parameters, reach: int, years: int) -> None:
        count = len(parameters.names)
        period = 2 * reach + 1
        colour = np.arange(count)
        year = np.full(count, -1)
        if period < years and YEARLY in dict(parameters.shapes):
            block = parameters.block(YEARLY)
            colour[block] = block[np.arange(years) % period]
            year[block] = np.arange(years)[:, None]
        size = len(set(colour))
        self._yearly = year >= 0
        # Colours that carry no free parameter come last, and are skipped.
        wanted = np.isin(colour, colour[~parameters.fixed])
        self._colour = np.unique(colour + count * ~wanted, return_inverse=True)[1]
        self.count = len(set(colour[wanted]))
        self.seeds = np.ascontiguousarray(np.eye(size)[self._colour].T)
        plain = ~self._yearly[:, None]
        self._own = plain | (self._yearly & (np.abs(year[:, None] - year) <= reach))
        self._mixed = plain | (np.abs(year[:, None] - np.arange(years)) <= reach)

    def spread(self, curvature: AnyArray, mixed: AnyArray) -> tuple[Array, Array]:
        """J_θθ and J_θu [parameter, year, state], from their products with the seeds."""
        curvature, mixed = (np.asarray(part)[self._colour] for part in (curvature, mixed))
        curvature = curvature * self._own
        curvature = np.where(self._yearly[:, None] & ~self._yearly, curvature.T, curvature)
        return curvature, mixed * self._mixed[..., None]
