"""The model file of `spatialsim fit`, and the data as it describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.arrays import AnyArray
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.production.options import ProductionOptions
from spatialsim.assessment.size.options import SizeOptions
from spatialsim.biology.growth import growth_matrix
from spatialsim.data.asap3 import read_asap3, read_asap3_regions
from spatialsim.data.fishery import FisheryData, Series, SizeBiology, Units
from spatialsim.data.lowestoft import find_files, read_lowestoft
from spatialsim.data.tidy import read_tidy
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.procedure import DataStep, Reference, Structure
from spatialsim.scenario.reading import under
from spatialsim.scenario.section import Count, Name, NonNegative, Section, Share, invalid, validate
from spatialsim.scenario.species import Growth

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
    growth: Growth | None = None
    """For the size model: the growth between the classes of sizes.csv."""
    steps_per_year: Annotated[int, Field(ge=1, le=52)] = 4
    """For the size model: the steps that this growth is taken in."""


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

    def yearly_f(self, reference: AnyArray, past: AnyArray, average_years: int) -> list[Any]:
        """Each year's full F, given the reference point's and past years'; None for a catch."""
        named = {"reference": reference, "terminal": past[-1]}
        named["average"] = past[-average_years:].mean()
        f = self.f if isinstance(self.f, list) else [named.get(str(self.f), self.f)] * self.years
        return [None] * len(self.catch) + [self.share * each for each in f[len(self.catch) :]]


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


class AgeModelKeys(AgeOptions):
    """The keys of [AgeStructured](#agestructured), in a model file."""

    method: Literal["age-structured"] = "age-structured"
    """The default for data with ages."""


class SizeModelKeys(SizeOptions):
    """The keys of [SizeStructured](#sizestructured), in a model file."""

    method: Literal["size-structured"]
    """The default for data with sizes and no ages."""


class ProductionModelKeys(ProductionOptions):
    """The keys of [SurplusProduction](#surplusproduction), in a model file."""

    method: Literal["surplus-production"]
    """The default for data with neither."""


METHODS: dict[str, type[AgeModelKeys | SizeModelKeys | ProductionModelKeys]] = {
    "age-structured": AgeModelKeys,
    "size-structured": SizeModelKeys,
    "surplus-production": ProductionModelKeys,
}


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
    model: AgeModelKeys | SizeModelKeys | ProductionModelKeys = AgeModelKeys()
    """The model."""
    reference: Reference = Reference()
    """The reference points."""
    projection: Projected = Projected()
    """The projection."""
    diagnostics: Diagnostics = Diagnostics()
    """The checks."""


def model_for(table: Mapping[str, Any], data: FisheryData) -> ModelFile:
    """A model file's keys. Its method is by default the fullest that the data allow."""
    model = table.get("model", {})
    if not isinstance(model, Mapping):
        raise InputError("model: should be a table; write [model], and its keys under it")
    usual = "size-structured" if data.size_biology else "surplus-production"
    method = str(model.get("method", "age-structured" if data.age_count > 1 else usual))
    require_known("model.method", [method], METHODS, "method")
    with under("model"):
        keys = validate(METHODS[method], {**model, "method": method})
    return validate(ModelFile, {**table, "model": {}}).model_copy(update={"model": keys})


def read_data(paths: Sequence[Path]) -> FisheryData:
    """A folder of tidy tables or of Lowestoft files, or an ASAP3 file for each region."""
    if len(paths) > 1:
        for folder in filter(Path.is_dir, paths):
            raise InputError(f"{folder}: is a folder; give one folder, or several ASAP3 files")
        return read_asap3_regions(paths)
    (path,) = paths
    if not path.is_dir():
        return read_asap3(path)
    is_tidy = any(own.stem.lower() == "catch" for own in path.iterdir())
    is_lowestoft = "cn" in (found := find_files(path)) or (len(found) > 2 and not is_tidy)
    return read_lowestoft(path) if is_lowestoft else read_tidy(path)


def _with_growth(biology: SizeBiology | None, layout: Layout) -> SizeBiology | None:
    """Recruits then settle evenly through the year."""
    given, steps = layout.growth, layout.steps_per_year
    if given is None:
        return biology
    if biology is None:
        raise InputError("layout.growth: the data have no sizes; add sizes.csv, or remove it")
    lengths, matrix = biology.lengths_mm, np.array(given.matrix)
    half = (lengths[1] - lengths[0]) / 2
    if given.linf_mm and given.k_per_year:
        matrix = growth_matrix(
            edges=np.append(lengths - half, lengths[-1] + half),
            linf=given.linf_mm,
            k=given.k_per_year,
            years=1 / steps,
            spread=given.spread,
            increments=given.increments,
        )
    if len(matrix) != len(lengths):
        raise InputError(f"layout.growth.matrix: give {len(lengths)} rows, one for each size")
    evenly = np.full(steps, 1 / steps)
    return replace(biology, growth=matrix / matrix.sum(axis=0), recruit_steps=evenly)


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
        size_biology=_with_growth(data.size_biology, layout),
        hints=hints,
        notes=tuple(notes),
    )
