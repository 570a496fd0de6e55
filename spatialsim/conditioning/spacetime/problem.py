"""What the fit needs of a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim.conditioning.spacetime.prior import Key, Term
from spatialsim.conditioning.spacetime.tows import FittedTows

PullBack = Callable[[Array], Array]


class Sums(NamedTuple):
    """Lognormal observations, each of which adds up one kind of prediction in one year.

    members: [observation, patch], the weights in the sum.
    year (from 0), kind and given: [observation].
    covariance: [observation, observation], of their logs.
    exact: the first so many are all but exact, and have unknowns of their own that meet them.
    """

    members: Array
    year: Array
    kind: Array
    given: Array
    covariance: Array
    exact: int = 0

    @classmethod
    def none(cls, patches: int) -> "Sums":
        nothing = np.zeros(0, int)
        return cls(np.zeros((0, patches)), nothing, nothing, np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        """Several sets of sums as one. Only the first part may have exact ones."""
        *by_observation, covariances, exact = zip(*parts, strict=True)
        members, year, kind, given = map(np.concatenate, by_observation)
        return cls(members, year, kind, given, linalg.block_diag(*covariances), exact[0])

    def of(self, predicted: Array) -> Array:
        """The sums [draw, observation], for predictions [patch, draw, year, kind]."""
        by_patch = predicted[:, :, self.year, self.kind]
        return np.asarray(np.einsum("pdo,op->do", by_patch, self.members))

    def whitening(self) -> Array:
        """What turns their errors into independent standard normals."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariance)))


class PatchModel(Protocol):
    """A model that predicts positive amounts per m², of several kinds in each year. The first kind
    is the stock, by which the fit judges that it has settled. A patch's predictions depend on its
    own parameters alone."""

    @property
    def patches(self) -> Patches: ...

    @property
    def terms(self) -> list[Term]: ...

    @property
    def tows(self) -> FittedTows: ...

    @property
    def sums(self) -> Sums: ...

    @property
    def base(self) -> Array:
        """A patch's parameters when every term is zero."""

    def trust(self, hyper: Mapping[Key, float]) -> Array:
        """The weight [survey] of its tows' likelihood, which is under one if the model is too crude
        for them to count as independent."""

    def predict(self, parameters: Array) -> tuple[Array, PullBack]:
        """Predictions [patch, draw, year, kind] for parameters [patch, draw, parameter], and the
        function that turns slopes in the first into slopes in the second."""

    def derivatives(self, parameters: Array, directions: Array) -> Iterator[Array]:
        """The derivatives of each year's predictions in turn [patch, kind, direction], at
        parameters [patch, parameter] and along directions [direction, parameter]."""
