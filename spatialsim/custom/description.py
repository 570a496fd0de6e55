"""The attributes by which a user's operating model describes itself, and its data."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.arrays import Array, ratio
from spatialsim.custom.year import SimulatedYear
from spatialsim.data.fishery.records import Composition, DataSeries, FisheryData, log_sd_from_cv
from spatialsim.scenario.files.code import with_code_named
from spatialsim.scenario.section import (
    ALL,
    Name,
    NonNegative,
    Positive,
    Section,
    Share,
    invalid,
    validate,
)

ByRegion = NonNegative | list[NonNegative]
BY_AGE = "weight_kg", "maturity", "natural_mortality_per_year"


class CustomSurvey(Section):
    cv: Positive
    timing: Share = 0
    catchability: Positive | None = None


class Description(Section):
    """The attributes of a user's model, which docs/plugins.md describes."""

    stock: Name = "stock"
    regions: Annotated[list[Name], Field(min_length=1)] = Field(default=["1"])
    surveys: dict[Name, CustomSurvey] = Field(default={})
    catch_cv: Positive = 0.05
    unfished_ssb: ByRegion
    reference_ssb: ByRegion
    reference_f: ByRegion
    weight_kg: list[NonNegative] = Field(default=[1])
    maturity: list[Share] = Field(default=[1])
    natural_mortality_per_year: list[NonNegative] | None = None

    @classmethod
    def of(cls, model: Any) -> "Description":
        given = {name: getattr(model, name) for name in cls.model_fields if hasattr(model, name)}
        return validate(cls, with_code_named(given, {}))

    @property
    def ages(self) -> int:
        return len(self.weight_kg)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if ALL in self.regions or len(set(self.regions)) < len(self.regions):
            raise invalid("regions", f'should be different names, and none "{ALL}"')
        for key in ("unfished_ssb", "reference_ssb", "reference_f"):
            if np.size(getattr(self, key)) != len(self.regions):
                raise invalid(key, f"should have {len(self.regions)} values, one for each region")
        for key in BY_AGE if self.model_fields_set & set(BY_AGE) else ():
            if len(getattr(self, key) or []) != self.ages or key not in self.model_fields_set:
                raise invalid(
                    key, f"should have a value for each age, as {', '.join(BY_AGE)} all do"
                )
        return self

    def fishery_data(self, first_year: int, years: list[SimulatedYear]) -> FisheryData:
        """Each region has one fleet, and each of the surveys."""
        shape = len(years), len(self.regions), self.ages

        def by_region(
            gear: str, totals: list[Array], counts: list[Array], cv: float, **facts: Any
        ) -> list[DataSeries]:
            samples = np.array(counts)
            sizes = samples.sum(axis=2)
            return [
                DataSeries(
                    name=f"{gear}:{region}" if len(self.regions) > 1 else gear,
                    region=region,
                    gear=gear,
                    total=np.array(totals)[:, n],
                    log_sd=np.full(len(years), log_sd_from_cv(cv)),
                    weight=np.tile(self.weight_kg, (len(years), 1)),
                    ages=Composition(ratio(samples[:, n], sizes[:, n, None]), sizes[:, n])
                    if self.ages > 1
                    else None,
                    **facts,
                )
                for n, region in enumerate(self.regions)
            ]

        fleets = by_region(
            gear="fleet",
            totals=[year.reported_catch for year in years],
            counts=[year.catch_ages for year in years],
            cv=self.catch_cv,
        )
        surveys = [
            series
            for name, survey in self.surveys.items()
            for series in by_region(
                gear=name,
                totals=[year.indices[name] for year in years],
                counts=[year.index_ages[name] for year in years],
                cv=survey.cv,
                timing=survey.timing,
                efficiency=survey.catchability,
            )
        ]
        return FisheryData(
            years=first_year + np.arange(len(years)),
            regions=tuple(self.regions),
            fleets=tuple(fleets),
            surveys=tuple(surveys),
            natural_mortality=np.full(shape, self.natural_mortality_per_year or np.nan, float),
            maturity=np.full(shape, self.maturity, float),
            spawning_weight=np.full(shape, self.weight_kg, float),
        )
