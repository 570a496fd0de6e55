"""The surplus production assessment as a plug-in. JAX is imported only when it is used."""

from typing import Annotated

from pydantic import Field

from spatialsim.assessment.options import PaddedPlugin
from spatialsim.contracts import Estimate
from spatialsim.data.fishery import FisheryData
from spatialsim.scenario.section import Positive


class SurplusProduction(PaddedPlugin):
    """A state-space Pella-Tomlinson model of catches and biomass indices. What it reports as SSB
    is the exploitable biomass on 1 January."""

    shape: Annotated[float, Field(gt=1, le=10)] = 2
    """2 is Schaefer's model, and Fox's is the limit at 1."""
    first_depletion: Positive = 1
    """The expected biomass in the first year, over the carrying capacity."""
    first_depletion_log_sd: Positive = 0.2
    """The uncertainty of that."""
    r_prior: tuple[Positive, Positive] | None = None
    """The median and log standard deviation of a lognormal prior on the intrinsic rate."""

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.production.model import set_up

        set_up(self, data, len(data.years))

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.production.fitted import fit

        return fit(self, data, previous, max(self._years, len(data.years)))
