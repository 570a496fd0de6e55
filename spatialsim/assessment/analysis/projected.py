"""A model file's keys for its projection."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.arrays import AnyArray
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.section import Name, NonNegative, Section, invalid

ByAge = NonNegative | list[NonNegative] | list[list[NonNegative]]
FOR_AGES_ALONE = (
    "natural_mortality_per_year",
    "maturity",
    "weight_kg",
    "catch_weight_kg",
    "recruitment",
    "covariates",
)


class Projected(Section):
    """The projection. Biology is by default its recent mean. If it is given, it is one number, one
    for each age, or a row of those for each year, and the last row holds from then on."""

    years: Annotated[int, Field(ge=1, le=100)] = 3
    """Its length."""
    f: Literal["reference", "terminal", "average"] | NonNegative | list[NonNegative] = "reference"
    """The full F: the reference point, the last year's, the recent mean, a value, or one a year."""
    share: NonNegative = 1
    """A multiplier of that F."""
    catch: list[NonNegative] | dict[Name, list[NonNegative]] = Field(default=[])
    """Total catches for the first years, in place of the F. An age model also takes a table with
    a list for each fleet."""
    natural_mortality_per_year: ByAge | dict[Name, ByAge] | None = None
    """Natural mortality, or a table of it by region."""
    maturity: ByAge | dict[Name, ByAge] | None = None
    """Maturity, in the same forms."""
    weight_kg: ByAge | dict[Name, ByAge] | None = None
    """The weight of spawners, in the same forms."""
    catch_weight_kg: ByAge | dict[Name, ByAge] | None = None
    """The weight of the catch, or a table of it by fleet."""
    recruitment: list[NonNegative] | dict[Name, list[NonNegative]] | None = None
    """The recruits of the first years, in the fit's units; or a table of them for every stock."""
    covariates: dict[Name, list[float]] = Field(default={})
    """The values of covariates in the first years, in the units of the data."""

    @property
    def total_catch(self) -> list[float]:
        if isinstance(self.catch, dict):
            return [sum(year) for year in zip(*self.catch.values(), strict=True)]
        return self.catch

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.f, list) and len(self.f) != self.years:
            raise invalid("f", f"has {len(self.f)} values; give {self.years}, one for each year")
        for key in ("catch", "recruitment", "covariates"):
            given = getattr(self, key) or []
            lengths = set(map(len, given.values() if isinstance(given, dict) else [given]))
            if max(lengths) > self.years:
                raise invalid(key, f"has more than {self.years} values; raise years")
            if len(lengths) > 1 and key != "covariates":
                raise invalid(key, "has lists of different lengths; give each the same years")
        return self

    def catches(self, data: FisheryData) -> list[Any]:
        """For each of the first years, a total or an array [fleet]."""
        if not isinstance(self.catch, dict):
            return self.catch
        fleets = [fleet.name for fleet in data.fleets]
        require_known("projection.catch", self.catch, fleets, "fleet")
        for name in fleets:
            if name not in self.catch:
                raise InputError(
                    f"projection.catch.{name}: missing; give every fleet's catch, or 0"
                )
        return list(np.array([self.catch[name] for name in fleets], float).T)

    def require_no_ages(self) -> None:
        by_fleet = ["catch"] if isinstance(self.catch, dict) else []
        keys = [*by_fleet, *(key for key in FOR_AGES_ALONE if key in self.model_fields_set)]
        if keys:
            raise InputError(f"projection.{keys[0]}: in this form is for the age model; remove it")

    def yearly_f(self, points: ReferencePoints, past: AnyArray, average_years: int) -> list[Any]:
        """Each year's F, given the reference point and past years' full F; None for a catch."""
        named = {"reference": points.as_projected, "terminal": past[-1]}
        named["average"] = past[-average_years:].mean()
        f = self.f if isinstance(self.f, list) else [named.get(str(self.f), self.f)] * self.years
        given = len(self.total_catch)
        return [None] * given + [self.share * each for each in f[given:]]
