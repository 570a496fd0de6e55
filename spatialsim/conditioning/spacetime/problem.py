"""What the fit needs of a model."""

from typing import NamedTuple, Protocol

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim.conditioning.spacetime.prior import Term

LANDINGS_LOG_SD = 0.05


class Predictions(NamedTuple):
    """log_density: [patch, draw, occasion, group], of what a tow catches per m².
    sums: [patch, draw, year, kind], per m², of what is observed as `Sums`."""

    log_density: Array
    sums: Array


class Landings(NamedTuple):
    """totals: [area, year], of which the positive ones are fitted. members: [area, patch]."""

    totals: Array
    members: Array


class Sums(NamedTuple):
    """Observations that each add up one kind of prediction in one year. Kind 0 is the landings.

    members: [observation, patch], the weights in the sum. year (from 0), kind and given:
    [observation]. covariance: [observation, observation], of their logs.
    """

    members: Array
    year: Array
    kind: Array
    given: Array
    covariance: Array

    @classmethod
    def none(cls, patches: int) -> "Sums":
        nothing = np.zeros(0, int)
        return cls(np.zeros((0, patches)), nothing, nothing, nothing, np.zeros((0, 0)))

    def only(self, kept: Array) -> "Sums":
        members, year, kind, given = (values[kept] for values in self[:-1])
        return Sums(members, year, kind, given, self.covariance[np.ix_(kept, kept)])

    def by_patch(self, predicted: Array) -> Array:
        """Each patch's part [patch, any, observation], of predictions [patch, any, year, kind]."""
        return np.asarray(predicted[:, :, self.year, self.kind] * self.members.T[:, None])

    def whitening(self) -> Array:
        """What turns their errors into independent standard normals."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariance)))


class PatchModel(Protocol):
    """A patch's predictions depend on its own parameters alone."""

    @property
    def patches(self) -> Patches: ...

    @property
    def terms(self) -> list[Term]: ...

    @property
    def sums(self) -> Sums: ...

    @property
    def base(self) -> Array:
        """A patch's parameters when every term is zero."""

    def predict(self, parameters: Array) -> Predictions:
        """For parameters [patch, draw, parameter]."""

    def derivatives(self, parameters: Array) -> Predictions:
        """Of the predictions at [patch, 1, parameter], with parameters in the place of draws."""

    def pulled_back(self, parameters: Array, slopes: Array) -> Array:
        """Slopes in the log densities at these parameters, as slopes in the parameters."""
