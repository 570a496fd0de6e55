"""What the fit needs of a model."""

from typing import NamedTuple, Protocol

from spatialsim.arrays import Array
from spatialsim.conditioning.spacetime.patches import Patches
from spatialsim.conditioning.spacetime.prior import Term


class Predictions(NamedTuple):
    """log_density: [patch, draw, year, group], of what a tow catches per m².
    landings: [patch, draw, year], in the units of `Landings.totals`."""

    log_density: Array
    landings: Array


class Landings(NamedTuple):
    """totals: [area, year], of which the positive ones are fitted. members: [area, patch]."""

    totals: Array
    members: Array


class PatchModel(Protocol):
    """A patch's predictions depend on its own parameters alone."""

    @property
    def patches(self) -> Patches: ...

    @property
    def terms(self) -> list[Term]: ...

    @property
    def landings(self) -> Landings: ...

    @property
    def base(self) -> Array:
        """A patch's parameters when every term is zero."""

    def predict(self, parameters: Array) -> Predictions:
        """For parameters [patch, draw, parameter]."""

    def derivatives(self, parameters: Array) -> Predictions:
        """Of the predictions at [patch, 1, parameter], with parameters in the place of draws."""

    def pulled_back(self, parameters: Array, slopes: Array) -> Array:
        """Slopes in the log densities at these parameters, as slopes in the parameters."""
