"""The scenario's table for the seabed operating model, and its random fields."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.arrays import Array
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.seabed.climate import SeabedCovariate
from spatialsim.scenario.seabed.fleets import Fleet
from spatialsim.scenario.seabed.gear import Gear
from spatialsim.scenario.seabed.ground import Area, Ground
from spatialsim.scenario.seabed.places import DEPTH
from spatialsim.scenario.seabed.species import Species
from spatialsim.scenario.seabed.surveys import Survey
from spatialsim.scenario.section import (
    ALL,
    Correlation,
    LogSd,
    Month,
    Name,
    Positive,
    Section,
    Share,
    check_names,
    invalid,
)

WHOLE_GROUND = "ground"  # the one region, if none is given


class RandomField(Section):
    """A Matérn field that multiplies a rate. The multiplier averages one at every node."""

    range_km: Positive
    """The distance at which correlation falls to about 0.14."""
    log_sd: LogSd | dict[Name, LogSd]
    """The field's standard deviation: one value, or one for each species."""
    redrawn: Literal["yearly", "each-step"] = "yearly"
    """How often the field changes."""
    time_correlation: Correlation = 0
    """The AR(1) correlation from one draw to the next."""
    species_correlation: Correlation | list[list[float]] = 0.0
    """One correlation for every pair of species, or their matrix."""
    anisotropy: Annotated[float, Field(ge=1, le=100)] = 1
    """The range along the bearing over the range across it; range_km is their geometric mean."""
    bearing_deg: float = 0
    """The direction of the longest range, clockwise from north."""
    barrier: bool = False
    """Whether correlation must go around the ground's `land`."""
    transform: Literal["lognormal", "logistic"] = "lognormal"
    """The multiplier is exp(x − σ²/2), or 2 / (1 + exp(−x)), which is spatialSim's form."""

    def log_sd_of(self, species: str) -> float:
        return self.log_sd[species] if isinstance(self.log_sd, dict) else self.log_sd

    def species_matrix(self, species: int) -> Array:
        if isinstance(self.species_correlation, list):
            return np.array(self.species_correlation)
        return np.where(np.eye(species, dtype=bool), 1.0, self.species_correlation)


class MortalityField(RandomField):
    """A Matérn field that multiplies natural mortality."""

    size_correlation: Annotated[float, Field(gt=-1, le=1)] = 1
    """The AR(1) correlation between neighbouring sizes. At 1, all sizes share a field."""


class MortalitySeries(Section):
    """A yearly lognormal multiplier of natural mortality, shared by all places and species."""

    log_sd: LogSd
    """Its standard deviation."""
    time_correlation: Correlation = 0
    """Its AR(1) correlation."""


class DieOff(Section):
    """A mass mortality, in given years or at random."""

    killed: Share
    """The share of the animals that dies."""
    years: list[int] = Field(default=[])
    """Years in which it happens."""
    yearly_probability: Share = 0
    """Its chance in any other year."""
    month: Month = 8
    """When it happens."""
    species: list[Name] | None = None
    """By default, every species."""
    areas: list[Name] | None = None
    """Regions, zones or named areas. By default, the whole ground."""
    radius_km: Positive | None = None
    """Confines it to a circle around a random place within those areas."""


class Seabed(Section):
    """Animals that stay put, by size, on a mesh."""

    ground: Ground
    """The outline, mesh, cells, depth and zones."""
    regions: Annotated[dict[Name, Area], Field(min_length=1)] = {WHOLE_GROUND: "rest"}
    """The regions for data, quotas and results. Each is a list of zones, a shape, or "rest"."""
    areas: dict[Name, Area] = Field(default={})
    """Further named areas, as for closures, die-offs and local growth. They may overlap."""
    covariates: dict[Name, SeabedCovariate] = Field(default={})
    """Values by place and year, by name, such as the temperature at the bottom."""
    species: Annotated[dict[Name, Species], Field(min_length=1, max_length=50)]
    """The species, by name."""
    fleets: dict[Name, Fleet] = Field(default={})
    """The fleets, by name. Within a step they fish in this order."""
    surveys: dict[Name, Survey] = Field(default={})
    """The surveys, by name."""
    closures: list[Closure] = Field(default=[])
    """Closures that hold in the history and under every procedure."""
    recruitment_field: RandomField | None = None
    """Variation in recruitment."""
    mortality_field: MortalityField | None = None
    """Variation in natural mortality from place to place."""
    mortality_series: MortalitySeries | None = None
    """Variation in natural mortality from year to year."""
    die_offs: list[DieOff] = Field(default=[])
    """Mass mortalities."""
    steps_per_year: Annotated[int, Field(ge=1, le=52)] = 4
    """Each step is harvest, then mortality and growth, then recruitment."""
    burn_in_years: Annotated[int, Field(ge=0, le=1000)] = 20
    """Unfished years, with the fields running, before the history."""
    depletion: Literal["cell", "node"] = "cell"
    """Towed cells keep their own state, or a tow's removal is spread over three nodes."""
    precision: Literal["float32", "float64"] = "float32"
    """The precision of the state. Totals are always summed in float64."""
    block_km: Positive | None = None
    """The side of the squares for logbooks and fleets' knowledge. By default about 100 cover
    the ground."""

    @property
    def most_sums(self) -> int:
        """The most numbers that a fleet keeps of a tow: the kg of each species, and their value."""
        return max((fleet.sums for fleet in self.fleets.values()), default=1)

    @property
    def fields(self) -> dict[str, RandomField]:
        named = {
            "recruitment_field": self.recruitment_field,
            "mortality_field": self.mortality_field,
        }
        return {key: field for key, field in named.items() if field}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if ALL in self.regions:
            raise invalid(f"regions.{ALL}", "that name stands for the total; choose another")
        if DEPTH in self.covariates:
            raise invalid(f"covariates.{DEPTH}", "is the ground's own; give it as ground.depth")
        for name in self.areas:
            if name in self.regions:
                raise invalid(f"areas.{name}", "a region has that name; choose another")
        for name, survey in self.surveys.items():
            self.check_gear(f"surveys.{name}.catches", survey.catches)
        for name, fleet in self.fleets.items():
            self.check_gear(f"fleets.{name}.catches", fleet.catches)
        for name, species in self.species.items():
            covariates = [response.covariate for response in species.responses]
            check_names(f"species.{name}.responses", covariates, self.covariates, "covariate")
        for number, closure in enumerate(self.closures, start=1):
            check_names(f"closures[{number}].fleets", closure.fleets or [], self.fleets, "fleet")
        for number, event in enumerate(self.die_offs, start=1):
            check_names(f"die_offs[{number}].species", event.species or [], self.species, "species")
        for name, species in self.species.items():
            for source, shares in (species.recruitment.connectivity or {}).items():
                key = f"species.{name}.recruitment.connectivity"
                check_names(key, [source, *shares], self.regions, "region")
                if sum(shares.values()) > 1.001:
                    raise invalid(f"{key}.{source}", "sums to more than 1; give shares of larvae")
        return self

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        count = len(self.species)
        for key, field in self.fields.items():
            if isinstance(field.log_sd, dict):
                check_names(f"{key}.log_sd", field.log_sd, self.species, "species")
                for name in self.species:
                    if name not in field.log_sd:
                        raise invalid(f"{key}.log_sd.{name}", "missing; add it")
            if field.barrier and self.ground.land is None:
                raise invalid(f"{key}.barrier", "needs land to go around; give ground.land")
            given = field.species_correlation
            square = not isinstance(given, list) or [len(row) for row in given] == [count] * count
            matrix = field.species_matrix(count) if square else np.zeros((1, 1))
            symmetric = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
            if not symmetric or np.linalg.eigvalsh(matrix).min() <= 1e-9:
                raise invalid(
                    f"{key}.species_correlation",
                    f"should give a positive-definite {count} × {count} correlation matrix",
                )
        return self

    @property
    def extension_km(self) -> float | None:
        """The extension of the mesh; None for its usual margin, where the fields' ranges are not
        known yet."""
        if self.ground.extension_km is not None or any(s.fitted for s in self.species.values()):
            return self.ground.extension_km
        ranges = (
            field_keys.range_km * math.sqrt(field_keys.anisotropy)
            for field_keys in self.fields.values()
        )
        return max(ranges, default=0)

    def check_gear(self, key: str, catches: Mapping[str, Gear]) -> None:
        """Checks the gear, in a validator."""
        check_names(key, catches, self.species, "species")
        for name, gear in catches.items():
            gear.check_sizes(f"{key}.{name}", self.species[name].sizes)

    def check_history(self, years: int) -> None:
        """Every history must have a value for each year, and for each region if any."""
        for name, fleet in self.fleets.items():
            for species, catching in fleet.catches.items():
                for kind in ("history_f", "history_catch_t"):
                    key = f"seabed.fleets.{name}.catches.{species}.{kind}"
                    history = getattr(catching, kind)
                    if isinstance(history, dict):
                        check_names(key, history, self.regions, "region")
                        for region in self.regions:
                            if region not in history:
                                raise invalid(
                                    f"{key}.{region}", "missing; give 0 if it is unfished"
                                )
                    for values in history.values() if isinstance(history, dict) else [history]:
                        if isinstance(values, list) and len(values) != years:
                            raise invalid(
                                key, f"has {len(values)} values; give {years}, as in years.history"
                            )
