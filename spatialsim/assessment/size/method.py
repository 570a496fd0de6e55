"""The size-structured assessment as a plug-in. JAX is imported only when it is used."""

from typing import Annotated

from pydantic import Field

from spatialsim.assessment.options import PaddedPlugin
from spatialsim.contracts import Estimate
from spatialsim.data.fishery import FisheryData
from spatialsim.scenario.section import Family


class SizeStructured(PaddedPlugin):
    """Numbers by size in closed regions, with known growth and mortality, logistic selectivity,
    and random recruitment about a mean."""

    compositions: Family = "dirichlet-multinomial-linear"
    """The likelihood of size compositions."""
    lead_years: Annotated[int, Field(ge=1, le=30)] = 6
    """Years before the data, with their own recruits and one F, that make the first numbers."""

    def check(self, data: FisheryData) -> None:
        from spatialsim.assessment.size.start import set_up

        set_up(self, data, len(data.years))

    def fit(self, data: FisheryData, previous: Estimate | None = None) -> Estimate:
        from spatialsim.assessment.size.fitted import fit

        return fit(self, data, previous, max(self._years, len(data.years)))
