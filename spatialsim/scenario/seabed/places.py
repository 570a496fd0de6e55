"""The scenario's tables for mapped values, and for the places that they or named areas mark out."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from spatialsim.scenario.section import Name, Section, invalid

DEPTH = "depth"  # the covariate that any ground with depths has


class Where(Section):
    """Some of the ground. With both areas and a covariate, it is the ground that meets both."""

    areas: Annotated[list[Name], Field(min_length=1)] | None = None
    """Regions, zones or named areas."""
    covariate: Name | None = None
    """One of `seabed.covariates`, or "depth"."""
    at_least: float | None = None
    """The covariate's lowest value there."""
    below: float | None = None
    """The covariate is less than this there."""

    @property
    def span(self) -> tuple[float, float]:
        least = -math.inf if self.at_least is None else self.at_least
        return least, math.inf if self.below is None else self.below

    @property
    def place(self) -> str:
        """A text that is the same for any two tables that mark out the same ground."""
        return repr((self.areas, self.covariate, self.span))

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        has_limits = self.span != (-math.inf, math.inf)
        if not (self.areas or self.covariate):
            raise invalid("areas", "missing; give areas, or a covariate with at_least or below")
        if self.covariate and not has_limits:
            raise invalid("at_least", "missing; a covariate needs at_least or below")
        if has_limits and not self.covariate:
            raise invalid("covariate", "missing; at_least and below are its limits")
        return self
