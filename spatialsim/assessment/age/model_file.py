"""The model file of `spatialsim fit`, and the data as it describes them."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.assessment.age.options import AgeOptions
from spatialsim.data.asap3 import read_asap3
from spatialsim.data.fishery import FisheryData, Series, Units
from spatialsim.data.tidy import read_tidy
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.procedure import DataStep, Reference, Structure
from spatialsim.scenario.section import Count, Name, NonNegative, Section, Share, invalid

Repeats = Annotated[int, Field(ge=0, le=10_000)]
ASSUMED_TIMING = 0.5


class Layout(Section):
    """Facts about the data that their files leave out, or that you want to replace."""

    spawning_time: Share | None = None
    """The fraction of the year before spawning. Tidy tables assume 0."""
    survey_timing: Share | dict[Name, Share] | None = None
    """The fraction of the year before the surveys, or before each. Tidy tables assume 0.5."""
    survey_units: Units | dict[Name, Units] | None = None
    """The units of the indices, or of each. Tidy tables assume numbers."""
    fleet_regions: dict[Name, Name] = Field(default={})
    """The region of each fleet."""
    survey_regions: dict[Name, Name] = Field(default={})
    """The region of each survey."""
    mean_f_ages: tuple[Count, Count] | None = None
    """The first and last age of Fbar. By default the ASAP3 file's, or else the oldest age."""


class Projected(Section):
    """The projection."""

    years: Annotated[int, Field(ge=1, le=100)] = 3
    """Its length."""
    f: Literal["reference", "terminal", "average"] | NonNegative | list[NonNegative] = "reference"
    """The full F: the reference point, the last year's, the recent mean, a value, or one a year."""
    share: NonNegative = 1
    """A multiplier of that F."""
    catch: list[NonNegative] = Field(default=[])
    """Total catches for the first years, in place of the F."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.f, list) and len(self.f) != self.years:
            raise invalid("f", f"has {len(self.f)} values; give {self.years}, one for each year")
        if len(self.catch) > self.years:
            raise invalid("catch", f"has more than {self.years} values; raise years")
        return self


class Diagnostics(Section):
    """The checks that follow a fit."""

    standard_errors: bool = True
    """Compute the Hessian, test it, and give standard errors."""
    one_step_ahead: bool = True
    """Compute one-step-ahead residuals."""
    retrospective_peels: Repeats = 5
    """Refits with the last years removed."""
    jitter: Repeats = 5
    """Refits from scattered starting values."""
    self_tests: Repeats = 10
    """Refits to data simulated from the fit."""
    seed: Annotated[int, Field(ge=0)] = 1
    """For the jitter, the self-test and the randomised residuals."""


class ModelFile(Section):
    """How `spatialsim fit` treats a data set."""

    format_version: Literal[1] = 1
    """The version of this format."""
    structure: Structure = "spatial"
    """As in a procedure. By default, the regions, fleets and surveys stay as they are."""
    layout: Layout = Layout()
    """Facts about the data."""
    data: DataStep = DataStep()
    """Changes to the data."""
    model: AgeOptions = AgeOptions()
    """The model."""
    reference: Reference = Reference()
    """The reference points."""
    projection: Projected = Projected()
    """The projection."""
    diagnostics: Diagnostics = Diagnostics()
    """The checks."""


def read_data(path: Path) -> FisheryData:
    """A folder of tidy tables, or an ASAP3 file."""
    return read_tidy(path) if path.is_dir() else read_asap3(path)


def laid_out(data: FisheryData, layout: Layout) -> FisheryData:
    notes = list(data.notes)

    def changed(group: tuple[Series, ...], kind: str, key: str, field: str) -> tuple[Series, ...]:
        given: Any = getattr(layout, key)
        if not isinstance(given, dict):
            given = {} if given is None else dict.fromkeys((series.name for series in group), given)
        require_known(f"layout.{key}", given, [series.name for series in group], kind)
        for series in group if given and field == "region" else ():
            if series.name not in given:
                raise InputError(f"layout.{key}.{series.name}: missing; give every {kind} a region")
        return tuple(replace(s, **{field: given[s.name]}) if s.name in given else s for s in group)

    fleets, surveys = changed(data.fleets, "fleet", "fleet_regions", "region"), data.surveys
    for key, field in (
        ("survey_regions", "region"),
        ("survey_timing", "timing"),
        ("survey_units", "units"),
    ):
        surveys = changed(surveys, "survey", key, field)
    for survey in (survey for survey in surveys if np.isnan(survey.timing)):
        notes.append(
            f"Index {survey.name} has no timing, and is taken at mid-year, in {survey.units}."
        )
    surveys = tuple(replace(s, timing=ASSUMED_TIMING) if np.isnan(s.timing) else s for s in surveys)

    regions = tuple(dict.fromkeys(series.region for series in (*fleets, *surveys)))
    if len(data.regions) > 1:
        require_known("layout", regions, data.regions, "region")
        regions = data.regions
    elif len(regions) > 1 and data.tags:
        raise InputError("layout: with tags, give the regions in the tables' own region columns")
    copies = len(regions) // len(data.regions)
    hints = dict(data.hints) | ({"mean_f_ages": layout.mean_f_ages} if layout.mean_f_ages else {})
    first, last = hints.setdefault("mean_f_ages", (data.age_count,) * 2)
    if not first <= last <= data.age_count:
        raise InputError(f"layout.mean_f_ages: should be in order, and at most {data.age_count}")
    return replace(
        data,
        regions=regions,
        fleets=fleets,
        surveys=surveys,
        natural_mortality=data.natural_mortality.repeat(copies, axis=1),
        maturity=data.maturity.repeat(copies, axis=1),
        spawning_weight=data.spawning_weight.repeat(copies, axis=1),
        spawning_time=data.spawning_time if layout.spawning_time is None else layout.spawning_time,
        hints=hints,
        notes=tuple(notes),
    )
