"""The tables for population structure and movement, in the regional model and in assessments."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.section import Count, Name, NonNegative, Positive, Section, Share, invalid

Seasons = (
    Annotated[int, Field(ge=1, le=52)] | Annotated[list[Share], Field(min_length=1, max_length=52)]
)
EffectCorrelation = Literal["independent", "year", "age", "age-and-year"]


def season_lengths(seasons: int | list[float]) -> tuple[float, ...]:
    """Turns a number of equal seasons, or their lengths, into lengths, for a validator."""
    if isinstance(seasons, int):
        return (1 / seasons,) * seasons
    if abs(sum(seasons) - 1) > 1e-3:
        raise invalid(
            "seasons", f"sum to {sum(seasons):.4g}; give fractions of a year that sum to 1"
        )
    return tuple(length / sum(seasons) for length in seasons)


def flow_name(source: str, to: str, stock: str | None = None, season: int = -1) -> str:
    """What a table of effects calls a flow. Seasons count from zero, and −1 stands for all."""
    return (
        f"{source} to {to}"
        + (f", {stock}" if stock else "")
        + (f", season {season + 1}" if season >= 0 else "")
    )


class AgeCurve(Section):
    """A curve in age."""

    form: Literal["logistic", "decreasing-logistic", "double-logistic"] = "logistic"
    """Rising, falling, or rising and then falling."""
    a50: float
    """The age at half height."""
    width: Positive = 1
    """The reciprocal of the slope, in years: larger is flatter."""
    falling_a50: float | None = None
    """For the double logistic: the age at half height on the way down."""
    falling_width: Positive = 1
    """For the double logistic: the width on the way down."""

    @property
    def parameters(self) -> list[float]:
        falling = [] if self.falling_a50 is None else [self.falling_a50, self.falling_width]
        return [self.a50, self.width, *falling]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.form == "double-logistic") != (self.falling_a50 is not None):
            raise invalid("falling_a50", 'goes with form = "double-logistic"; give both or neither')
        return self


class Flow(Section):
    """Movement from one region to another. A later flow replaces an earlier one."""

    source: Name
    """Where the fish leave."""
    to: Name
    """Where they arrive."""
    rate: NonNegative | list[NonNegative]
    """One rate, or one for each age."""
    stocks: list[Name] | None = None
    """Under natal homing, the stocks that it applies to. By default, all."""
    seasons: list[Count] | None = None
    """By default, the movement's seasons."""


class Movement(Section):
    """Movement between regions. A rate is a probability in each season, or a rate per year if
    movement is simultaneous with mortality."""

    preset: Literal["everywhere", "neighbours", "one-way", "into-last"] | None = None
    """`rate` from each region: shared among all others; to each next in the list; to the next
    alone; or to the last region."""
    rate: NonNegative = 0.1
    """The preset's rate."""
    rates: dict[Name, dict[Name, NonNegative]] = Field(default={})
    """Rates by origin and then destination."""
    flows: list[Flow] = Field(default=[])
    """Rates for some stocks, seasons or ages only."""
    by_age: AgeCurve | list[NonNegative] | None = None
    """Multiplies every rate: a curve, or a value for each age."""
    timing: Literal["after-mortality", "simultaneous"] = "after-mortality"
    """At the end of each season, or all through it. To move first, start with a season of length
    0."""
    seasons: list[Count] | None = None
    """The seasons with movement. By default all; under natal homing, all but the spawning season
    and the one before, at whose end the fish go home."""
    straying: Share = 0
    """Under natal homing, the share of the fish that are away that stays away."""
