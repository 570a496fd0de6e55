"""The keys of the size model."""

from typing import Annotated

from pydantic import Field

from spatialsim.assessment.options import PaddedPlugin
from spatialsim.scenario.section import UncorrelatedFamily


class SizeOptions(PaddedPlugin):
    compositions: UncorrelatedFamily = "dirichlet-multinomial-linear"
    """The likelihood of size compositions."""
    lead_years: Annotated[int, Field(ge=1, le=30)] = 6
    """Years before the data, with their own recruits and one F, that make the first numbers."""
    efficiency_log_sd: Annotated[float, Field(gt=0, le=2)] | None = None
    """The width of a lognormal prior that holds a seabed survey's catchability near its stated
    efficiency. By default it is 0.3 if over two years have no sizes. Otherwise there is none."""
