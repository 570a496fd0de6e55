"""The scenario's tables for the fleets that tow the seabed."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.seabed.gear import Gear
from spatialsim.scenario.seabed.ground import Point, Surface
from spatialsim.scenario.section import (
    EVERY_MONTH,
    Count,
    LogSd,
    Months,
    Name,
    NonNegative,
    Positive,
    SampleSize,
    Section,
    Share,
    invalid,
)

Yearly = NonNegative | list[NonNegative]
MOST_SWEEPS = 50


class Market(Section):
    """Prices by meat count and by year."""

    prices: Annotated[dict[int, Yearly], Field(min_length=1)]
    """By year: a price for each grade, from the largest meats down. Each year's prices hold until
    the next that is given, and the first also hold before it."""
    counts_per_pound: list[Positive] = Field(default=[])
    """The meat counts that part the grades, rising. [10, 20] makes three: under 10, 10 to 20, and
    the rest. By default there is one grade."""
    per: Literal["kg", "pound"] = "kg"
    """The weight that a price is for."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.counts_per_pound != sorted(set(self.counts_per_pound)):
            raise invalid("counts_per_pound", "should rise")
        grades = len(self.counts_per_pound) + 1
        for year, prices in self.prices.items():
            if (len(prices) if isinstance(prices, list) else 1) != grades:
                raise invalid(f"prices.{year}", f"give one price for each of the {grades} grades")
        return self


class Catching(Gear):
    """How a fleet catches one species, and how much of it before management starts."""

    history_f: Yearly | dict[Name, Yearly] | None = None
    """Fishing mortality on exploitable biomass: a number, one for each history year, or a table
    of either by region."""
    history_catch_t: Yearly | dict[Name, Yearly] | None = None
    """Or the catch, in the same forms. With neither, it is bycatch with no limit."""
    min_size_mm: NonNegative | Annotated[dict[int, NonNegative], Field(min_length=1)] = 0
    """Smaller animals are discarded. In a table by year, each size holds from its year on, and the
    first also holds before it."""
    max_size_mm: Positive | None = None
    """So are larger ones, which makes a slot limit."""
    discard_mortality: Share = 0
    """The share of discards that dies."""
    incidental_mortality: Share = 0
    """The share of the animals left in the dredge's path that dies."""
    price_per_kg: (
        NonNegative | Annotated[list[tuple[NonNegative, NonNegative]], Field(min_length=1)]
    ) = 1
    """One price, or [length_mm, price] pairs, each applying from its length up."""
    market: Market | None = None
    """Or prices by meat count and by year."""
    at_limit: Literal["stop", "discard"] = "stop"
    """When this species' limit is reached, the fleet stops, or goes on and discards it."""

    @property
    def legal_changes(self) -> tuple[int, ...]:
        """The years in which a new minimum size starts."""
        return tuple(sorted(self.min_size_mm)[1:]) if isinstance(self.min_size_mm, dict) else ()

    def minimum_mm_in(self, year: int) -> float:
        given = self.min_size_mm
        if not isinstance(given, dict):
            return given
        return given[max((start for start in given if start <= year), default=min(given))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("history_f", "history_catch_t", required=False)
        if self.market and self.price_per_kg != 1:
            raise invalid("market", "conflicts with price_per_kg; keep one of them")
        return self


class Targeting(Section):
    """How a fleet prefers one cell to another."""

    rule: Literal["power", "threshold"] = "power"
    """Odds in proportion to a power of a tow's value, or spatialSim's moving window."""
    power: Annotated[float, Field(ge=0, le=10)] = 1
    """For the power rule, to the nearest 1/1024. Zero is random fishing."""
    round_share: Annotated[float, Field(ge=0.001, le=1)] = 0.05
    """For the power rule: the share of its preferred ground that the fleet tows before it
    looks again."""
    above_mean_weight: Annotated[float, Field(ge=0.5, le=1)] = 0.99
    """For the threshold rule: the weight of cells above the window's mean value (spatialSim's
    ptarget). The rest have one minus this."""
    window_cells: Count = 10_000
    """For the threshold rule: the size of the window, in real tows. It moves along the ground's
    long axis."""
    window_share: Annotated[float, Field(ge=0.001, le=1)] = 0.1
    """For the threshold rule: the share of a window that is towed before it moves on."""


class Knowledge(Section):
    """What a fleet knows of a tow's value."""

    kind: Literal["perfect", "noisy", "learned"] = "perfect"
    """Every cell's value; that value with an error by block and year; or only the block means of
    its own past tows."""
    error_log_sd: LogSd = 0.5
    """For noisy knowledge."""
    memory: Share = 0.5
    """For learned knowledge: the weight that a tow keeps from one year to the next."""
    exploration: Share = 0.1
    """For learned knowledge: the share of tows made at random."""


class Fleet(Section):
    """Boats that share gear and habits."""

    catches: Annotated[dict[Name, Catching], Field(min_length=1)]
    """The species that its tows take, by name."""
    months: Months = EVERY_MONTH
    """The fishing season."""
    targeting: Targeting = Targeting()
    """How it chooses cells."""
    knowledge: Knowledge = Knowledge()
    """What it knows."""
    depth_range_m: tuple[NonNegative, NonNegative] | None = None
    """It tows only between these depths."""
    site_weight: Surface | None = None
    """A further preference among places, whatever is in them."""
    ports: list[Point] = Field(default=[])
    """Positions in the outline's coordinates. Distances are straight lines from the nearest."""
    range_km: Positive | None = None
    """It tows no farther than this from a port."""
    cost_per_km: NonNegative = 0
    """The cost of steaming, out and back, in the units of the prices."""
    cost_per_trip: NonNegative = 0
    """The cost of a trip, whatever its length."""
    tows_per_trip: Positive = 100
    """The tows that share a trip's costs."""
    tows_per_day: Positive | None = None
    """For a rule in days at sea."""
    shucked_per_day: Positive | None = None
    """The most animals that a crew can shuck in a day. Where tows land more than that, a day has
    fewer of them, and costs the same."""
    ring_mm: Positive | None = None
    """The ring size that its selectivity is for. A procedure that changes the rings needs it."""
    min_value_per_tow: NonNegative = 0
    """It makes no tow that it expects to be worth less. With a price of 1, this is in kg."""
    max_sweeps_per_year: Annotated[float, Field(gt=0, le=MOST_SWEEPS)] = 2
    """An effort cap: the area swept in a year, as a multiple of the ground open to the fleet."""
    max_tows_per_year: Count | None = None
    """An effort cap in tows."""
    efficiency_creep_per_year: Annotated[float, Field(gt=-1, le=1)] = 0
    """The yearly relative rise in efficiency from the first year, up to an efficiency of 1."""
    tow_log_sd: LogSd = 0
    """Tow-to-tow noise in the logbook."""
    bycatch_per_tow: dict[Name, NonNegative | dict[Name, NonNegative]] = Field(default={})
    """The numbers that a tow takes of animals that are not simulated, by their names. Each is one
    rate, or a table by region, zone or named area, in which later areas overrule earlier ones."""
    catch_cv: Positive = 0.05
    """Error in the reported yearly catch of each region."""
    ages_sampled: SampleSize = 100
    """Animals aged each year, in each region and species."""
    sizes_sampled: SampleSize = 200
    """Animals measured each year, in each region and species."""

    @property
    def sums(self) -> int:
        """The number of sums of a tow: the kg of each species, the animals if they are shucked, and
        their value. With one species at one price, its kg serve for all."""
        by_size = any(
            catch.market or isinstance(catch.price_per_kg, list) for catch in self.catches.values()
        )
        amounts = len(self.catches) + bool(self.shucked_per_day)
        return amounts + (by_size or amounts > 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.ports and (self.range_km or self.cost_per_km):
            raise invalid("ports", "missing; range_km and cost_per_km need at least one port")
        if self.shucked_per_day and not self.tows_per_day:
            raise invalid("tows_per_day", "missing; shucked_per_day needs it")
        if self.depth_range_m and self.depth_range_m[0] >= self.depth_range_m[1]:
            raise invalid("depth_range_m", "is empty; give [shallowest, deepest]")
        return self
