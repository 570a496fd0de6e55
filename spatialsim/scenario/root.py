"""The top level of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.procedure import Procedure, Reference
from spatialsim.scenario.regional import Regional
from spatialsim.scenario.seabed import Seabed
from spatialsim.scenario.section import Count, Name, Positive, Section, check_names, invalid

FORMAT_VERSION = 1
MOST_YEARS = 1000
MOST_REPLICATES = 1_000_000
MOST_COMBINATIONS = 5000


class Years(Section):
    """The span of a replicate."""

    first: int = 1
    """The first year of the history."""
    history: Annotated[int, Field(ge=1, le=MOST_YEARS)]
    """Years of fishing as given, which every procedure shares."""
    feedback: Annotated[int, Field(ge=0, le=MOST_YEARS)] = 0
    """Years under management. With none, each procedure's assessment is fitted once."""

    @property
    def first_feedback(self) -> int:
        return self.first + self.history

    @property
    def total(self) -> int:
        return self.history + self.feedback


class Metrics(Section):
    """How procedures are judged."""

    term_years: Count = 5
    """The short term is this many first feedback years, and the long term this many last."""
    baseline: Name | None = None
    """The procedure that the others are compared with. By default, the first."""
    reference: Literal["spr", "msy"] = "spr"
    """The true reference points: a share of unfished spawners per recruit, or MSY."""
    spr_percent: Annotated[float, Field(gt=0, lt=100)] = 40
    """That share."""
    overfished_below: Positive = 0.5
    """A stock is overfished below this share of its reference biomass."""
    limit_share_of_unfished: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The limit for `p_below_limit`, as a share of unfished SSB."""
    variation_years: Literal["managed", "all"] = "managed"
    """The years over which catch, SSB and F are said to vary."""
    summary: Literal["median-of-means", "median-of-medians", "overall-median"] = "median-of-means"
    """How values are summarised over years and replicates."""
    error_tolerance: Positive = 0.2
    """An estimate is at risk when its relative error is larger than this."""
    segments: dict[Name, list[Name]] = Field(default={})
    """Parts of the population, each a list of regions, for errors across a misplaced boundary.
    By default, the regions."""
    test_f: Positive | None = None
    """Also compare the estimated and true catch of the last year at this full F."""

    @property
    def true_reference(self) -> Reference:
        return Reference(basis=self.reference, spr_percent=self.spr_percent)


class Output(Section):
    """Outputs that are made on request."""

    tows: bool = False
    """Write every tow as Parquet."""
    maps: bool = False
    """Write yearly maps as CF NetCDF."""
    detailed_replicates: Count = 1
    """The first replicates, for which tows and maps are kept."""
    figure_formats: list[Literal["png", "pdf", "svg"]] = ["png"]
    """The formats in figures/."""


class Scenario(Section):
    """An experiment: an operating model, and the procedures to try on it."""

    format_version: Literal[1] = 1
    """The version of this format."""
    name: Name = "scenario"
    """The name in results. By default, that of the file."""
    description: str = ""
    """A line for the report."""
    seed: Annotated[int, Field(ge=0)] = 1
    """It decides every random number."""
    replicates: Annotated[int, Field(ge=1, le=MOST_REPLICATES)] = 10
    """The number of replicates."""
    years: Years
    """The history and the feedback period."""
    seabed: Seabed | None = None
    """The operating model for animals that stay put."""
    regional: Regional | None = None
    """Or the operating model for fish that move."""
    procedures: Annotated[dict[Name, Procedure], Field(min_length=1)] = {"status quo": Procedure()}
    """The procedures, by name."""
    factors: dict[Name, Annotated[dict[Name, dict[str, Any]], Field(min_length=1)]] = Field(
        default={}
    )
    """Factors to cross. `[factors.FACTOR.LEVEL]` holds the keys that the level changes."""
    only: dict[Name, Annotated[list[Name], Field(min_length=1)]] = Field(default={})
    """Run only these `procedures`, or only these levels of a factor."""
    metrics: Metrics = Metrics()
    """The terms, the baseline and the reference points by which procedures are judged."""
    output: Output = Output()
    """Outputs on request."""
    study: str | None = None
    """A built-in case whose own analysis is added to the report."""

    @property
    def chosen_procedures(self) -> dict[str, Procedure]:
        return {
            name: self.procedures[name] for name in self.only.get("procedures", self.procedures)
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("seabed", "regional")
        if self.seabed:
            self.seabed.check_history(self.years.history)
        model = self.seabed or self.regional
        for name, regions in self.metrics.segments.items():
            check_names(f"metrics.segments.{name}", regions, model and model.regions, "region")
        choices = {"procedures": self.procedures, **self.factors}
        check_names("only", self.only, choices, "factor")
        for factor, levels in self.only.items():
            check_names(f"only.{factor}", levels, choices[factor], "name")
        if self.metrics.baseline:
            check_names("metrics.baseline", [self.metrics.baseline], self.procedures, "procedure")
        for name, procedure in self.procedures.items():
            if procedure.data.lag_years >= self.years.history:
                raise invalid(
                    f"procedures.{name}.data.lag_years", "leaves no data; make the history longer"
                )
        return self
