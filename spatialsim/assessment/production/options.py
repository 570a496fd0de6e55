"""The keys of the production model."""

from typing import Annotated

from pydantic import Field

from spatialsim.assessment.options import PaddedPlugin
from spatialsim.scenario.section import Positive


class ProductionOptions(PaddedPlugin):
    shape: Annotated[float, Field(gt=1, le=10)] = 2
    """2 is Schaefer's model, and Fox's is the limit at 1."""
    first_depletion: Positive = 1
    """The expected biomass in the first year, over the carrying capacity."""
    first_depletion_log_sd: Positive = 0.2
    """The uncertainty of that."""
    r_prior: tuple[Positive, Positive] | None = None
    """The median and log standard deviation of a lognormal prior on the intrinsic rate."""
