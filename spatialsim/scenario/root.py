"""The top level of a scenario."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spatialsim.errors import InputError, require_known
from spatialsim.scenario.management.judging import (
    METRICS,
    OF_THE_SEABED,
    PARAMETER_BIAS,
    Metrics,
    Objective,
)
from spatialsim.scenario.management.procedure import Procedure
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.regional.model import Regional
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.scenario.section import (
    ALL,
    LARGEST_YEAR,
    Count,
    Name,
    Section,
    check_names,
    invalid,
)

FORMAT_VERSION = 1
MOST_YEARS = 1000
MOST_REPLICATES = 1_000_000
MOST_COMBINATIONS = 5000
WEIGHT = "weight"  # in a factor's level


class Years(Section):
    """The span of a replicate."""

    first: Annotated[int, Field(ge=-LARGEST_YEAR, le=LARGEST_YEAR)] = 1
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


class OptionalOutput(Section):
    """Outputs that are made on request."""

    tows: bool = False
    """Write every tow as Parquet."""
    maps: bool = False
    """Write yearly maps as CF NetCDF."""
    detailed_replicates: Count = 1
    """The first replicates, for which tows and maps are kept."""
    figures: Literal["all", "main"] = "all"
    """With "main", a run draws only those that a decision needs, which is quicker. The command
    `spatialsim report DIR --all-figures` adds the rest."""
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
    operating_model: Plugin | None = None
    """Or an operating model of your own."""
    procedures: Annotated[dict[Name, Procedure], Field(min_length=1)] = {"status quo": Procedure()}
    """The procedures, by name."""
    factors: dict[Name, Annotated[dict[Name, dict[str, Any]], Field(min_length=1)]] = Field(
        default={}
    )
    """Factors to cross. `[factors.FACTOR.LEVEL]` holds the keys that the level changes. Levels
    with a `weight` form the reference set, and that factor's others are robustness tests."""
    only: dict[Name, Annotated[list[Name], Field(min_length=1)]] = Field(default={})
    """Run only these `procedures`, or only these levels of a factor."""
    metrics: Metrics = Metrics()
    """The terms, the baseline and the reference points by which procedures are judged."""
    objectives: dict[Name, Objective] = Field(default={})
    """What a procedure must achieve, by name."""
    output: OptionalOutput = OptionalOutput()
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
        self._one_of("seabed", "regional", "operating_model")
        if self.seabed:
            self.seabed.check_history(self.years.history)
        model = self.seabed or self.regional
        for name, regions in self.metrics.segments.items() if model else ():
            check_names(f"metrics.segments.{name}", regions, model and model.regions, "region")
        choices = {"procedures": self.procedures, **self.factors}
        check_names("only", self.only, choices, "factor")
        for factor, levels in self.only.items():
            check_names(f"only.{factor}", levels, choices[factor], "name")
        if self.metrics.baseline:
            check_names("metrics.baseline", [self.metrics.baseline], self.procedures, "procedure")
        for name, procedure in self.procedures.items():
            for survey, change in procedure.surveys.items():
                if not self.seabed:
                    raise invalid(f"procedures.{name}.surveys", "are for the seabed; remove them")
                key = f"procedures.{name}.surveys.{survey}.catches"
                self.seabed.check_gear(key, change.catches or {})
            if procedure.data.lag_years >= self.years.history:
                raise invalid(
                    f"procedures.{name}.data.lag_years", "leaves no data; make the history longer"
                )
        return self

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        for factor, levels in self.factors.items():
            for level in (level for level in levels if WEIGHT in levels[level]):
                weight = levels[level][WEIGHT]
                if type(weight) not in (int, float) or not 0 < weight < float("inf"):
                    raise invalid(
                        f"factors.{factor}.{level}.{WEIGHT}",
                        "should be a number above 0; a robustness test has none",
                    )
        return self

    def check_places_of_objectives(self, stocks: Sequence[str], regions: Sequence[str]) -> None:
        """Given those that its operating model has."""
        merged = [name for table in self.procedures.values() for name in table.data.merge_regions]
        for name, objective in self.objectives.items():
            require_known(
                f"objectives.{name}.stock", filter(None, [objective.stock]), stocks, "stock"
            )
            is_outcome = objective.metric in self.metrics.of_outcomes
            known = [ALL, *regions, *([] if is_outcome else merged)]
            require_known(f"objectives.{name}.region", [objective.region], known, "region")

    def check_objectives(self) -> None:
        """Check that this scenario gives each objective's metric."""
        if self.seabed:
            self.check_places_of_objectives(list(self.seabed.species), list(self.seabed.regions))
        elif self.regional:
            self.check_places_of_objectives([self.regional.name], self.regional.regions)
        if not self.seabed and self.metrics.maximise in OF_THE_SEABED:
            raise InputError("metrics.maximise: only the seabed model has that; choose another")
        for name, objective in self.objectives.items():
            key = f"objectives.{name}"
            if not objective.metric.startswith(PARAMETER_BIAS):
                metrics = (*METRICS, *self.metrics.custom)
                require_known(f"{key}.metric", [objective.metric], metrics, "metric")
            if not self.seabed and objective.metric in OF_THE_SEABED:
                raise InputError(f"{key}.metric: only the seabed model has that; choose another")
            years = objective.at_most if objective.metric == "years_to_rebuild" else None
            if years is not None and 0 < self.years.feedback <= years:
                raise InputError(
                    f"{key}.at_most: {self.years.feedback} managed years cannot show that; "
                    f"raise years.feedback above {years:g}"
                )
